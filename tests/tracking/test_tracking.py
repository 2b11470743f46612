import json
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import unquote

import httpx
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.small_study import numbers, save, small_study

from uq_service.tracking.keys import accepted

UQ = [sys.executable, "-m", "uq_service"]
STEPS = {
    "doe": {"method": "design", "kind": "lhs", "size": 12},
    "fit": {"method": "quadratic", "data": "doe"},
    "risk": {"method": "subset_simulation", "event": "g <= -2", "size": 500, "require": 0.5},
}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        return holder.getsockname()[1]


def client(address):
    from mlflow import MlflowClient

    return MlflowClient(address)


def children(tracking, run_id):
    experiment = tracking.get_run(run_id).info.experiment_id
    found = tracking.search_runs([experiment], f"tags.mlflow.parentRunId = '{run_id}'")
    return {run.info.run_name: run for run in found}


@pytest.fixture(scope="module")
def tracked(tmp_path_factory):
    """Two studies started at once in a new workspace; the second fails in its second step."""
    folder = tmp_path_factory.mktemp("tracked")
    workspace = folder / "my results é"
    # What a run leaves when it is killed while it creates the store.
    workspace.mkdir()
    (workspace / "mlflow.db.new").write_text("half a store")
    path = save(folder, small_study(steps=STEPS))
    command = [*UQ, "run", path, "--json", "--workspace", workspace, "--parallel", "off"]
    breaking = ["--set", "model.formula.g=where(R > 4.5, R, sqrt(-1))"]
    started = [
        subprocess.Popen(command + more, cwd=folder, stdout=subprocess.PIPE)
        for more in ([], breaking)
    ]
    good, bad = (json.loads(process.communicate(timeout=300)[0]) for process in started)
    assert started[0].returncode == 0
    assert started[1].returncode == 1
    assert sorted(path.name for path in folder.iterdir()) == [workspace.name, "study.yaml"]
    assert not (workspace / "mlflow.db.new").exists()
    return workspace, good, bad


def test_a_parent_for_the_study_and_a_child_for_each_step(tracked):
    workspace, result, _ = tracked
    assert result["warnings"] == []
    tracking = client(f"sqlite:///{workspace}/mlflow.db")
    parent = tracking.get_run(result["mlflow_run_id"])
    risk = result["steps"]["risk"]
    assert parent.info.status == "FINISHED"
    child = children(tracking, parent.info.run_id)["risk"]
    assert parent.data.tags["verdict"] == child.data.tags["verdict"] == "met"
    assert parent.data.metrics["risk.require"] == 0.5
    assert (parent.data.params["seed"], parent.data.params["inputs.R.mean"]) == ("3", "4")
    assert parent.data.tags["version.numpy"] == result["versions"]["numpy"]
    assert parent.data.metrics["risk.probability"] == risk["probability"]
    files = {entry.path for entry in tracking.list_artifacts(parent.info.run_id)}
    assert {"report.html", "result.json", "sources"} <= files

    steps = children(tracking, parent.info.run_id)
    assert set(steps) == set(STEPS)
    child = steps["risk"]
    assert child.data.params["size"] == "500"
    assert child.data.metrics["interval.high"] == risk["interval"][1]
    lengths = [
        len(tracking.get_metric_history(child.info.run_id, key)) for key in child.data.metrics
    ]
    assert max(lengths) > 1
    kinds = {entry.path.rpartition(".")[2] for entry in tracking.list_artifacts(child.info.run_id)}
    assert {"png", "csv"} <= kinds
    (model,) = tracking.search_logged_models([parent.info.experiment_id])
    assert model.source_run_id == steps["fit"].info.run_id


def test_a_copied_workspace_keeps_its_files_to_itself(tracked, tmp_path, uq):
    workspace, result, _ = tracked
    before = sorted(workspace.rglob("*"))
    copy = shutil.copytree(workspace, tmp_path / "copy 100% é")
    study = workspace.parent / "study.yaml"
    later = json.loads(uq("run", study, "--json", "--workspace", copy, "--parallel", "off").stdout)
    assert later["warnings"] == [] and sorted(workspace.rglob("*")) == before
    with closing(sqlite3.connect(copy / "mlflow.db")) as store:
        assert workspace.as_uri() not in "".join(store.iterdump())
        places = dict(store.execute("SELECT run_uuid, artifact_uri FROM runs"))
    for run in (result, later):
        place = Path(unquote(places[run["mlflow_run_id"]].removeprefix("file://")))
        assert place.is_relative_to(copy)
        assert json.loads((place / "result.json").read_text())["started"] == run["started"]


def test_a_failed_run_is_marked_failed(tracked):
    workspace, _, result = tracked
    tracking = client(f"sqlite:///{workspace}/mlflow.db")
    assert tracking.get_run(result["mlflow_run_id"]).info.status == "FAILED"
    steps = children(tracking, result["mlflow_run_id"])
    assert {name: run.info.status for name, run in steps.items()} == {
        "doe": "FINISHED",
        "fit": "FAILED",
    }


@contextmanager
def mlflow_server(workspace):
    """A real server on loopback, through `uq ui`, which must leave no process behind."""
    port = free_port()
    command = [*UQ, "ui", "--workspace", workspace, "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as viewer:
        try:
            address = f"http://127.0.0.1:{port}"
            assert address in viewer.stdout.readline()
            family = psutil.Process(viewer.pid).children(recursive=True)
            listening = [
                link.laddr.ip
                for process in family
                for link in process.net_connections()
                if link.status == "LISTEN"
            ]
            assert set(listening) == {"127.0.0.1"}
            yield address
        finally:
            viewer.send_signal(signal.SIGINT)
            viewer.wait(60)
    alive = psutil.wait_procs(family, timeout=10)[1]
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in alive)


def test_a_run_that_met_a_silent_server_is_sent_later_and_repeats_from_its_id(
    tracked, uq, tmp_path
):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        dead = f"http://user:secret@127.0.0.1:{silent.getsockname()[1]}"
        path = save(tmp_path, small_study(steps=STEPS))
        done = uq("run", path, "--json", env={"MLFLOW_TRACKING_URI": dead})
    result = json.loads(done.stdout)
    assert (done.returncode, result["status"], result["mlflow_run_id"]) == (0, "finished", None)
    assert "uq track" in result["warnings"][0]
    assert "--tracking-uri http://127.0.0.1:" in result["warnings"][0]
    assert "secret" not in done.stdout + done.stderr

    with mlflow_server(tracked[0]) as address:
        assert "MLflow" in httpx.get(address, trust_env=False).text
        assert uq("track", "--tracking-uri", address).returncode == 0
        assert "No run" in uq("track", "--tracking-uri", address).stdout
        sent = json.loads((tmp_path / result["folder"] / "result.json").read_text())
        assert sent["warnings"] == []
        assert set(children(client(address), sent["mlflow_run_id"])) == set(STEPS)
        options = ["--tracking-uri", address, "--workspace", "new", "--no-tracking", "--json"]
        again = uq("repeat", sent["mlflow_run_id"], *options)
    assert numbers(json.loads(again.stdout)) == numbers(result)


@given(st.lists(st.text("a.[]/°%= é_", max_size=4), max_size=6))
def test_any_names_become_distinct_keys_that_mlflow_takes(names):
    from mlflow.utils.validation import _validate_metric_name

    keys = accepted((name, 0) for name in names)
    assert len(keys) == len(names)
    for key in keys:
        _validate_metric_name(key)
