"""The deployment files agree with the product."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
from ruamel.yaml import YAML
from support.service import PATIENCE, until
from typer.main import get_command

from uq_service.cli.app import build_app
from uq_service.execution.cores import usable_cores
from uq_service.tracking.environment import QUIET

PROJECT = Path(__file__).resolve().parents[2]


def documents(name):
    return list(YAML(typ="safe").load_all(PROJECT / name))


def parsed(arguments):
    name, *rest = arguments
    return get_command(build_app(arguments)).commands[name].make_context(name, rest).params


def test_compose_starts_the_service_and_a_quiet_mlflow():
    services = documents("compose.yaml")[0]["services"]
    assert parsed(services["uq"]["command"])["port"] == 8000
    address = services["uq"]["environment"]["MLFLOW_TRACKING_URI"].removeprefix("http://")
    options = dict(word.split("=") for word in services["mlflow"]["command"][1:])
    assert address in options["--allowed-hosts"].split(",")
    guards = {name: value for name, value in QUIET.items() if not re.search("BAR|STDOUT", name)}
    assert services["mlflow"]["environment"] == guards
    assert all(port.startswith("127.0.0.1:") for one in services.values() for port in one["ports"])


def test_the_manifests_run_this_release():
    job = documents("deploy/kubernetes-job.yaml")[-1]
    (container,) = job["spec"]["template"]["spec"]["containers"]
    assert container["image"] == f"uq-service:{version('uq-service')}"
    assert str(parsed(container["args"])["study"]) == "/study/study.yaml"
    ray = documents("deploy/kuberay-job.yaml")[-1]["spec"]
    assert parsed(shlex.split(ray["entrypoint"])[1:])["ray_address"] == "auto"
    pinned = (PROJECT / "constraints.txt").read_text().split()
    assert f"ray=={ray['rayClusterSpec']['rayVersion']}" in pinned


@pytest.mark.parametrize(
    ("flags", "workers", "workspace"),
    [
        ("--parallel off --workspace mine", None, "mine"),
        ("--workers 3 --workspace=mine", 3, "mine"),
        ("", None, "uq-results"),
    ],
)
def test_the_slurm_script_leaves_the_users_options_alone(tmp_path, flags, workers, workspace):
    (tmp_path / "uq").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    (tmp_path / "uq").chmod(0o755)
    job = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}", "SLURM_CPUS_PER_TASK": "16"}
    script = ["bash", PROJECT / "deploy/slurm.sh", "study.yaml", *flags.split()]
    printed = subprocess.check_output(script, cwd=tmp_path, env=os.environ | job, text=True)
    options = parsed(printed.splitlines())
    assert (options["workers"], str(options["workspace"])) == (workers, workspace)


def test_a_slurm_jobs_cpus_limit_the_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "32")
    assert usable_cores(tmp_path) == 32
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "16")
    assert usable_cores(tmp_path) == 16


def test_the_slurm_script_stops_in_time_and_asks_to_be_queued_again(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import pathlib, time\n"
        "def f(x):\n"
        f"    pathlib.Path({str(tmp_path / 'started')!r}).touch()\n"
        "    time.sleep(600)\n"
    )
    study = {
        "inputs": {"x": 1},
        "model": {"python": "slow.py:f", "outputs": ["y"]},
        "steps": {"one": {"method": "evaluate"}},
    }
    (tmp_path / "study.yaml").write_text(json.dumps(study))
    (tmp_path / "scontrol").write_text('#!/bin/sh\necho "$@" > asked\n')
    (tmp_path / "scontrol").chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
    with subprocess.Popen(
        ["bash", PROJECT / "deploy/slurm.sh", "study.yaml", "--no-tracking", "--json"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "SLURM_JOB_ID": "7", "SLURM_CPUS_PER_TASK": "1"},
        stdout=subprocess.PIPE,
    ) as script:
        until(lambda: (tmp_path / "started").exists() or script.poll() is not None)
        script.send_signal(signal.SIGUSR1)
        result = json.loads(script.communicate(timeout=PATIENCE)[0])
    assert (script.returncode, result["status"]) == (130, "interrupted")
    assert (tmp_path / "asked").read_text() == "requeue 7\n"
