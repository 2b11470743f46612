"""However a report is cut short, the job, its result and its report say the same."""

import json
import time

from support.service import PATIENCE, Service, is_gone
from support.small_study import small_study

from uq_service.report.run_folder import RunFolder
from uq_service.server.admission import Submitted
from uq_service.server.job_process import run_job

STEPS = {f"risk{n}": {"method": "monte_carlo", "event": "fails", "size": 200} for n in range(3)}
#: It passes the check, and fails when it has no run to fit.
DOOMED = {
    "model": {"formula": {"g": "R - S", "h": "sqrt(-1 - R * R)"}},
    "steps": STEPS
    | {
        "doe": {"method": "design", "size": 12},
        "doomed": {"method": "quadratic", "data": "doe", "outputs": ["h"]},
    },
}


def freeze_in_report(service, name, **changes):
    """Submit a study of many pictures, and suspend its process when its steps have ended."""
    job = service.submit(small_study(name=name, steps=STEPS) | changes)
    lock = str(service.workspace / "service/jobs" / job / "lock")
    deadline = time.monotonic() + PATIENCE
    while True:
        assert time.monotonic() < deadline
        file = next(service.workspace.glob(f"runs/{name}-*/result.json"), None)
        if file and json.loads(file.read_text())["status"] != "running":
            break
        time.sleep(0.005)
    for process in service.descendants():
        if not is_gone(process) and lock in [each.path for each in process.open_files()]:
            process.suspend()
            return job, process, file.parent
    raise AssertionError("the report was done before it could be cut short")


def cancel(service, job, process):
    service.client.post(f"/jobs/{job}/cancel")
    # The server would do this after five seconds; left to run, the report might be done by then.
    process.kill()


def outcome(service, job):
    ended = service.wait(job)
    result = service.client.get(ended["links"]["result"]).json()
    assert (ended["status"], ended["error"]) == (result["status"], result["error"])
    return result, service.client.get(ended["links"]["report"]).text


def test_a_job_cancelled_in_its_report_is_finished_and_says_what_is_missing(service, uq):
    job, process, folder = freeze_in_report(service, "cancelled-late")
    cancel(service, job, process)
    result, report = outcome(service, job)
    (warning,) = result["warnings"]
    assert (result["status"], list(result["steps"])) == ("finished", list(STEPS))
    assert "were not drawn, because the job was cancelled" in warning
    assert warning.partition("`")[0] in report
    assert "did not finish" not in report

    drawn = len(list(folder.rglob("*.png")))
    assert uq("report", folder.name, "--workspace", service.workspace).returncode == 0
    total = len(list(folder.rglob("*.png")))
    assert f" {total - drawn} of {total} " in warning
    result, report = outcome(service, job)
    assert not result["warnings"]
    assert "Pictures are missing" not in report


def test_a_failure_is_not_hidden_by_a_cancel_in_its_report(service):
    job, process, _ = freeze_in_report(service, "failed-early", **DOOMED)
    cancel(service, job, process)
    result, report = outcome(service, job)
    assert result["status"] == "failed"
    assert "doomed" in result["error"]
    assert "Pictures are missing" in report


def test_a_stop_and_then_a_limit_in_the_report(tmp_path):
    with Service(tmp_path, "--no-tracking", "--parallel", "off", "--max-jobs", 1) as service:
        job, _, folder = freeze_in_report(service, "limited")
        service.stop()
        service.start("--max-seconds", 0.1)
        result, report = outcome(service, job)
    assert result["status"] == "finished"
    assert "limit of time" in result["warnings"][0]
    assert "Pictures are missing" in report
    assert "Traceback" not in service.log()

    # As after a restart with time enough, which would cost a third server.
    run = RunFolder(folder)
    run_job(Submitted(service.workspace / "service/jobs" / job, None, {}, 0), run, None, None)
    assert (run.result()["steps"], run.result()["warnings"]) == (result["steps"], [])
    assert "Pictures are missing" not in run.report.read_text(encoding="utf-8")
