"""A job's running estimates, its study as it was sent, and two jobs side by side."""

import json

import httpx
import pytest
from scipy.stats import binomtest
from support.service import noted_study, until
from support.small_study import small_study

from uq_service.server.running_estimates import FILE, EstimateLog, running_estimates


def test_an_estimate_is_followed_run_by_run_and_ends_at_the_result(service):
    (service.models / "gate-50").touch()
    study = noted_study(50, gate=12)
    study["steps"] = {"risk": {"method": "monte_carlo", "event": "y > 1", "size": 30}}
    job = service.submit(study)

    def points():
        steps = service.client.get(f"/jobs/{job}/estimates").json()
        return {point["calls"]: point for step in steps for point in step["points"]}

    try:
        so_far = until(lambda: points().get(12))
    finally:
        service.release(50)
    step = service.result(job)["steps"]["risk"]
    hits = sum(float(x) > 0.5 for x in service.calls(50)[:12])
    assert so_far["probability"] == hits / 12
    assert so_far["interval"] == pytest.approx(binomtest(hits, 12).proportion_ci())
    (kept,) = service.client.get(f"/jobs/{job}/estimates").json()
    assert (kept["step"], kept["event"], kept["final"]) == ("risk", "y > 1", True)
    assert so_far in kept["points"]
    answer = {key: step[key] for key in ("probability", "interval")}
    assert kept["points"][-1] == {"calls": 30, **answer}


def test_many_estimates_are_thinned_and_half_a_line_is_passed_over(tmp_path):
    log = EstimateLog(tmp_path)
    log.start("risk", "fails", 1e-3)
    for calls in range(1, 100_001):
        log.add(calls, 0.5, (0.0, float("inf")))
    with (tmp_path / FILE).open("a") as file:
        file.write('{"calls": 100')
    (found,) = running_estimates(tmp_path, {})
    assert len(found.points) < 500
    assert found.points[-1].calls > 98_000
    assert (found.points[-1].interval, found.final) == ([0, None], False)


def test_a_study_and_its_files_come_back_as_they_were_sent(service):
    study = "# Prüfstand\nsteps:\n  runs: {method: table, file: 'test data/runs #1.csv'}\n"
    table = "x,y\n1,2\n3,4\n".encode("utf-16")
    parts = [("study", ("a.yaml", study)), ("files", ("test data/runs #1.csv", table))]
    job = service.wait(service.client.post("/jobs", files=parts).json()["id"])
    home = f"/jobs/{job['id']}"
    sent = service.client.get(f"{home}/study").json()
    (file,) = sent["files"]
    assert (sent["study"], file["path"]) == (study, "test data/runs #1.csv")
    assert service.client.get(file["url"]).content == table
    for outside in ("..%2Flog", "..%2Fstudy", "%2Fetc%2Fpasswd"):
        assert service.client.get(f"{home}/study/files/{outside}").status_code == 404

    key = httpx.URL(job["links"]["result"]).params
    with httpx.Client(base_url=service.url, params=key, trust_env=False) as colleague:
        assert colleague.get(f"{home}/result").status_code == 200
        closed = ["study", "estimates", "answers", f"compare/{job['id']}"]
        for path in (file["url"], *(f"{home}/{rest}" for rest in closed)):
            assert colleague.get(path).status_code == 401


def test_two_jobs_are_compared(service):
    def evaluated(load):
        study = small_study(inputs={"R": 4, "S": load}, steps={"at": {"method": "evaluate"}})
        job = service.submit(study)
        service.result(job)
        assert json.loads(service.client.get(f"/jobs/{job}/study").json()["study"]) == study
        return job

    first, second = evaluated(1.5), evaluated(2.5)
    found = service.client.get(f"/jobs/{first}/compare/{second}").json()
    assert found["settings"] == [{"path": "inputs.S", "texts": ["1.5", "2.5"]}]
    assert {"path": "at.rows.0.outputs.g", "texts": ["2.5", "1.5"]} in found["results"]
    assert service.client.get(f"/jobs/{first}/compare/nothing").status_code == 404
