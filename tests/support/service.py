"""A real `uq serve` on loopback, and a client for it."""

import os
import re
import subprocess
import sys
import time
from contextlib import suppress

import httpx
import psutil

PATIENCE = 240

_MODEL = '''\
import os
import time
from pathlib import Path

HERE = Path(__file__).parent
# A-SECRET-IN-THE-SOURCE


def noted(x, tag, gate=-1, megabytes=0, private=0):
    """2x. It waits while the file `gate-TAG` exists, once `gate` calls have been noted."""
    calls = HERE / f"calls-{tag:g}"
    if calls.exists() and len(calls.read_text().splitlines()) >= gate >= 0:
        (HERE / f"waiting-{tag:g}").write_text(str(os.getpid()))
        while (HERE / f"gate-{tag:g}").exists():
            time.sleep(0.05)
    if megabytes:
        ballast = b"x" * int(megabytes * 1e6)
        time.sleep(60)
        del ballast
    with calls.open("a") as file:
        print(x, file=file)
    return {"y": 2 * x, "sees_token": float("UQ_TOKEN" in os.environ)}


def ramp(x, t, private=0):
    return x * t + private


def graded(x, alloy, factor=1):
    return factor * x * {"steel": 1, "no": 2}[alloy]


def broken(x):
    raise ValueError("no convergence")  # A-SECRET-IN-THE-SOURCE
'''
_REGISTRY = """\
models:
  noted:
    description: Twice x
    inputs: [x, tag, gate, megabytes]
    model: {python: "simulator.py:noted", outputs: [y, sees_token]}
  ramp:
    inputs: [x]
    axes: {t: [0, 1, 2]}
    model: {python: "simulator.py:ramp", outputs: {T: {over: t}}}
  graded:
    description: A category's multiple of x
    inputs: [x, alloy, factor]
    categories: {alloy: [steel, "no"]}
    model: {python: "simulator.py:graded", outputs: [y]}
  broken:
    inputs: [x]
    model: {python: "simulator.py:broken", outputs: [y]}
"""


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return value


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def noted_study(tag, size=4, **inputs):
    return {
        "name": f"noted-{tag}",
        "inputs": {"x": {"distribution": "uniform", "low": 0, "high": 1}, "tag": tag, **inputs},
        "model": {"registered": "noted"},
        "steps": {"runs": {"method": "monte_carlo", "size": size}},
    }


class Service:
    """It has the registered models `noted` and `broken`. `start` works again after `kill`."""

    def __init__(self, folder, *flags, token=None):
        self.folder, self.token = folder, token
        self.workspace, self.models = folder / "workspace", folder / "models"
        self.models.mkdir(exist_ok=True)
        (self.models / "simulator.py").write_text(_MODEL)
        (self.models / "models.yaml").write_text(_REGISTRY)
        self.flags = ["--workspace", self.workspace, "--models", self.models / "models.yaml"]
        self.flags += ["--port", 0, "--max-check-seconds", 120, *flags]

    def start(self, *flags):
        with (self.folder / "server.log").open("a") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "uq_service", "serve", *map(str, [*self.flags, *flags])],
                cwd=self.folder,
                env=os.environ | ({"UQ_TOKEN": self.token} if self.token else {}),
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        with self.process.stdout as output:
            found = re.search(r"http://\S+", output.readline())
        assert found, self.log()
        self.url = found[0]
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        self.client = httpx.Client(
            base_url=self.url, headers=headers, timeout=PATIENCE, trust_env=False
        )
        return self

    __enter__ = start

    def __exit__(self, *_):
        self.stop()

    def log(self):
        return (self.folder / "server.log").read_text()

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def stop(self):
        self.client.close()
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            return self.process.wait(PATIENCE)
        self.kill()
        raise AssertionError("the server ignored SIGTERM")

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.client.close()

    def post(self, study, *, key=None, route="/jobs", **fields):
        headers = {"Idempotency-Key": key} if key else {}
        return self.client.post(route, json={"study": study, **fields}, headers=headers)

    def submit(self, study, **options):
        answer = self.post(study, **options)
        assert answer.status_code == 202, answer.text
        return answer.json()["id"]

    def job(self, job, wait=0):
        return self.client.get(f"/jobs/{job}", params={"wait": wait}).json()

    def wait(self, job):
        return until(lambda: (found := self.job(job, 30))["ended"] and found)

    def result(self, job):
        ended = self.wait(job)
        assert ended["status"] == "finished", ended["error"]
        return self.client.get(ended["links"]["result"]).json()

    def hold(self, tag, after=1, size=4):
        """Submit a job that stops after so many model calls, until `release`."""
        (self.models / f"gate-{tag}").touch()
        job = self.submit(noted_study(tag, size, gate=after))
        return job, self.waiting_model(tag)

    def waiting_model(self, tag):
        mark = self.models / f"waiting-{tag}"
        model = psutil.Process(int(until(lambda: mark.exists() and mark.read_text())))
        mark.unlink()
        return model

    def release(self, tag):
        (self.models / f"gate-{tag}").unlink()

    def calls(self, tag):
        return (self.models / f"calls-{tag}").read_text().split()
