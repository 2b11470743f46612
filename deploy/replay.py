"""Builds the Dockerfile without a container engine, and tries the image as it would be used.

    sudo .venv/bin/python deploy/replay.py FOLDER

It needs Linux, root, mmdebstrap, iproute2 and 5 GB in FOLDER, where the image is kept for later
trials. The trials see no network but a loopback of their own.
"""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import httpx
import psutil
from replay_image import Image, build
from ruamel.yaml import YAML

PROJECT = Path(__file__).resolve().parents[1]
PATIENCE = 600

SLOW_MODEL = """\
import time

def twice(x):
    time.sleep(0.5)
    with open("/workspace/calls", "a") as file:
        print(x, file=file)
    return 2 * x
"""
SLOW_STUDY = """\
inputs: {x: {distribution: uniform, low: 0, high: 1}}
model: {python: "slow.py:twice", outputs: [y]}
steps: {runs: {method: design, size: 20}, fit: {method: pce, data: runs}}
"""


def expect(claim, holds):
    print(f"{'ok' if holds else 'FAILED'}: {claim}", flush=True)
    if not holds:
        sys.exit(1)


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        if value := condition():
            return value
        time.sleep(0.5)
    sys.exit("FAILED: waited in vain")


class Container:
    """The image with a read-only root, and a new volume that outlives each start."""

    def __init__(self, image, folder, mounts=()):
        self.image, self.volume = image, folder
        (place,) = image.volumes
        # As an engine does, which gives the volume the owner of the image's folder.
        subprocess.run(["cp", "-a", image.inside(place), folder], check=True)
        self.mounts = [(folder, place, "rw"), *mounts]

    @contextmanager
    def start(self, *arguments, entrypoint=None, environment=()):
        words = [*(self.image.entrypoint if entrypoint is None else entrypoint), *arguments]
        command = self.image.command(words, environment=environment, mounts=self.mounts)
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                yield process
            finally:
                process.kill()

    def run(self, *arguments, **options):
        with self.start(*arguments, **options) as process:
            output = process.communicate(timeout=PATIENCE)[0]
            return process.returncode, output

    def result(self, *arguments):
        status, output = self.run("run", *arguments, "--json")
        expect(f"`uq run {' '.join(arguments)}` ends with status 0", status == 0)
        return json.loads(output)


def stop(process):
    """Send SIGTERM to process 1 alone, as an engine does; return the status and the output."""
    (first,) = psutil.Process(process.pid).children()
    first.terminate()
    output = process.communicate(timeout=PATIENCE)[0]
    return process.returncode, output


def try_main_job(image, folder):
    container = Container(image, folder / "main")
    user = container.run("id", "-u", entrypoint=())[1].strip()
    expect(f"the user is {user}, not root", user.isdigit() and user != "0")
    writable = container.run("touch", "/var/tmp/file", entrypoint=())[0] == 0
    expect("the root is read-only", not writable)
    container.run("init", "bleed_air")
    result = container.result("bleed_air.yaml", "--parallel", "ray")
    print(result["versions"], result["execution"])
    expect("it ran on Ray", result["execution"]["ray"])
    expect("MLflow took it, with no warning", result["mlflow_run_id"] and not result["warnings"])
    report = container.volume / "runs" / Path(result["folder"]).name / "report.html"
    expect("its report has pictures", "data:image/png" in report.read_text())
    for pattern in ("numba/**/*.nbi", "matplotlib/fontlist*"):
        expect(f"the volume caches {pattern}", any(container.volume.glob(f".cache/{pattern}")))


def try_stop_and_resume(image, folder):
    study, group = folder / "study", folder / "cgroup"
    for place in (study, group):
        place.mkdir()
    (study / "slow.py").write_text(SLOW_MODEL)
    (study / "study.yaml").write_text(SLOW_STUDY)
    # What a container with one CPU sees. No real control group is made.
    (group / "cpu.max").write_text("100000 100000\n")
    (image.root / "sys/fs/cgroup").mkdir(parents=True, exist_ok=True)
    mounts = [(study, "/study", "ro"), (group, "/sys/fs/cgroup", "ro")]
    # With `--user`, the user has no name in the image.
    container = Container(replace(image, user="12345:0"), folder / "resumed", mounts)
    calls = container.volume / "calls"
    arguments = ("/study/study.yaml", "--parallel", "ray")
    with container.start("run", *arguments, "--json") as process:
        until(lambda: calls.exists() and len(calls.read_text().split()) >= 5)
        status, output = stop(process)
    expect("SIGTERM gives status 130", status == 130)
    expect("and a saved result", json.loads(output)["status"] == "interrupted")
    result = container.result(*arguments)
    reused, made = result["steps"]["runs"]["reused"], calls.read_text().split()
    expect(f"the retry took {reused} of 20 runs from the store", 4 <= reused < 20)
    # One may have ended in its worker as the signal came.
    expect(f"{len(made)} runs were made in all", len(set(made)) == 20 and len(made) <= 21)
    expect("MLflow took the run of a user with no name", result["mlflow_run_id"])
    execution = result["execution"]
    expect(
        "a limit of one CPU gives one Ray worker", execution["ray"] and execution["workers"] == 1
    )


def try_compose(image, folder):
    token = secrets.token_hex(24)
    text = re.sub(r"\$\{UQ_TOKEN:.*?\}", token, (PROJECT / "compose.yaml").read_text())
    services = YAML(typ="safe").load(text.replace("0.0.0.0", "127.0.0.1"))["services"]
    hosts = folder / "hosts"
    hosts.write_text(f"127.0.0.1 localhost {' '.join(services)} {os.uname().nodename}\n")
    with ExitStack() as stack:
        processes = {}
        for name in ("mlflow", "uq"):
            service = services[name]
            container = Container(image, folder / name, [(hosts, "/etc/hosts", "ro")])
            options = {key: service[key] for key in ("entrypoint", "environment") if key in service}
            processes[name] = stack.enter_context(container.start(*service["command"], **options))
            wait_for_health(processes[name], service["ports"][0].rpartition(":")[0])
            status, _ = container.run(*service["healthcheck"]["test"][1:], entrypoint=())
            expect(f"the Compose service {name} passes its health check", status == 0)
        client = stack.enter_context(httpx.Client(timeout=PATIENCE, trust_env=False))
        signed = {"Authorization": f"Bearer {token}"}
        study = client.get("http://127.0.0.1:8000/examples/bleed_air", headers=signed).json()
        sent = client.post(
            "http://127.0.0.1:8000/jobs", json={"study": study["study"]}, headers=signed
        )
        job = f"http://127.0.0.1:8000{sent.headers['location']}"
        until(lambda: client.get(f"{job}?wait=60", headers=signed).json()["ended"])
        result = client.get(f"{job}/result", headers=signed).json()
        expect("the service ran the main job", result["status"] == "finished")
        expect(f"with no warning {result['warnings']}", not result["warnings"])
        mlflow, run = "http://127.0.0.1:5000", {"run_id": result["mlflow_run_id"]}
        record = client.get(f"{mlflow}/api/2.0/mlflow/runs/get", params=run).json()
        expect("the MLflow server has its run", record["run"]["info"]["status"] == "FINISHED")
        report = client.get(f"{mlflow}/get-artifact", params=run | {"path": "report.html"})
        expect("and its report", report.text == client.get(f"{job}/report", headers=signed).text)
        expect("SIGTERM stops the service with status 0", stop(processes["uq"])[0] == 0)
        print(f"SIGTERM stops MLflow with status {stop(processes['mlflow'])[0]}")


def wait_for_health(process, address):
    def answers():
        with suppress(httpx.TransportError):
            return httpx.get(f"http://{address}/health", trust_env=False).is_success
        return process.poll() is not None

    until(answers)


def main(folder, isolated=None):
    folder = Path(folder).resolve()
    kept = folder / "image.json"
    if not kept.exists():
        folder.mkdir()
        kept.write_text(json.dumps(vars(build(PROJECT, folder)), default=str))
    if not isolated:
        os.execvp("unshare", ["unshare", "--net", sys.executable, __file__, folder, "isolated"])
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    image, trials = Image(**json.loads(kept.read_text())), folder / "trials"
    image.root = Path(image.root)
    shutil.rmtree(trials, ignore_errors=True)
    trials.mkdir()
    for trial in (try_main_job, try_stop_and_resume, try_compose):
        trial(image, trials)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
