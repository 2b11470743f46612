"""Kills, stops and limits, with real processes, Ray and MLflow."""

import socket
import sqlite3
from contextlib import closing

import pytest
from support.service import Service, is_gone, noted_study, until
from support.small_study import small_study

from uq_service.errors import InputError
from uq_service.server.job_store import JobStore


def query(file, statement, *values):
    with closing(sqlite3.connect(file)) as connection, connection:
        return connection.execute(statement, values).fetchall()


def test_jobs_survive_a_kill_and_a_stop(tmp_path, uq):
    with Service(tmp_path, "--no-tracking", "--parallel", "off", "--max-jobs", 1) as service:
        done = service.submit(small_study())
        result = service.result(done)
        held, model = service.hold(1, after=3, size=8)
        waiting = service.submit(noted_study(2), key="kept")
        second = uq("serve", "--workspace", service.workspace, "--port", 0)
        assert second.returncode == 2
        assert "another `uq serve`" in second.stderr

        processes = service.descendants()
        assert model in processes
        service.kill()
        until(lambda: all(map(is_gone, processes)))
        # As if the server had died after the job's last step, before it could note that.
        jobs = service.workspace / "service/jobs.sqlite"
        query(jobs, "UPDATE jobs SET status = 'running', ended = NULL WHERE id = ?", done)

        service.start()
        assert service.result(done) == result
        assert service.post(noted_study(2), key="kept").json()["id"] == waiting
        service.waiting_model(1)
        processes = service.descendants()
        assert service.stop() == 0
        until(lambda: all(map(is_gone, processes)))

        service.release(1)
        service.start("--max-check-seconds", 0.1)
        slow = "steps: {}\ndescription: [" + "1," * 190_000 + "]"
        for route in ("/jobs", "/form"):
            assert "limit of 0.1 s" in service.post(slow, route=route).json()["detail"]
        step = service.result(held)["steps"]["runs"]
        assert (step["model_calls"], step["reused"], service.job(held)["attempts"]) == (8, 3, 3)
        assert len(service.calls(1)) == len(set(service.calls(1))) == 8
        assert service.wait(waiting)["attempts"] == 1
        assert len(list((service.workspace / "runs").iterdir())) == 3
    assert "Traceback" not in service.log()


def test_a_job_whose_process_is_killed_is_tried_once_more(service):
    job, _ = service.hold(20)
    for last in (False, True):
        lock = str(service.workspace / "service/jobs" / job / "lock")
        (holder,) = (
            process
            for process in service.descendants()
            if not is_gone(process) and lock in [file.path for file in process.open_files()]
        )
        holder.kill()
        if not last:
            service.waiting_model(20)
    assert "ended unexpectedly (Killed" in service.wait(job)["error"]
    assert service.client.get(f"/jobs/{job}/result").json()["status"] == "failed"


def test_the_limit_of_memory(service):
    job = service.wait(service.submit(noted_study(21, megabytes=800)))
    assert job["status"] == "failed"
    assert "limit of 700 MB of memory" in job["error"]


def test_the_limit_of_time_and_a_tracking_server_that_is_down(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        flags = ["--tracking-uri", f"http://127.0.0.1:{deaf.getsockname()[1]}"]
        with Service(tmp_path, *flags, "--parallel", "off", "--max-seconds", 3) as service:
            (service.models / "gate-1").touch()
            job = service.wait(service.submit(noted_study(1, gate=1)))
            result = service.client.get(job["links"]["result"]).json()
    assert job["status"] == result["status"] == "failed"
    assert "limit of 3 s" in job["error"]
    assert result["error"] == job["error"]
    assert "not in MLflow" in result["warnings"][0]


def test_jobs_use_ray_and_mlflow(tmp_path):
    with Service(tmp_path, "--parallel", "ray", "--workers", 1, "--max-jobs", 1) as service:
        on_ray = service.result(service.submit(noted_study(1)))
        assert on_ray["execution"]["ray"]
        design = {"steps": {"doe": {"method": "design", "size": 4}}, "model": None, "events": None}
        second = service.result(service.submit(small_study(**design)))
    for result in (on_ray, second):
        statement = "SELECT name, status FROM runs WHERE run_uuid = ?"
        tracked = query(service.workspace / "mlflow.db", statement, result["mlflow_run_id"])
        assert tracked == [(result["name"], "FINISHED")]


def test_a_newer_or_damaged_database_is_refused(tmp_path):
    file = tmp_path / "jobs.sqlite"
    query(file, "PRAGMA user_version = 2")
    with pytest.raises(InputError, match="job format 1, not 2"):
        JobStore(file, 1)
    file.write_text("no database" * 100)
    with pytest.raises(InputError, match="cannot be read"):
        JobStore(file, 1)
