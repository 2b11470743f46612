"""Submitting, following and cancelling jobs, and fetching what they give."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.service import is_gone, noted_study, until
from support.small_study import PROBABILITY, numbers, small_study

from uq_service.study import examples

TABLE_STUDY = """\
steps:
  runs: {method: table, file: data/runs.csv, inputs: [x], outputs: [y]}
  fit: {method: quadratic, data: runs}
"""
RUNS = "x,y\n" + "".join(f"{x},{3 * x * x + 1}\n" for x in range(10))


def predict(service, job, points, step="fit"):
    return service.client.post(f"/jobs/{job}/steps/{step}/predict", json={"points": points})


def test_a_job_gives_what_the_command_gives(service, run):
    answer = service.post(small_study())
    job = answer.json()["id"]
    assert (answer.status_code, answer.headers["location"]) == (202, f"/jobs/{job}")
    result = service.result(job)
    assert result["steps"]["risk"]["probability"] == pytest.approx(PROBABILITY, rel=0.25)
    ours, theirs = (numbers(each)["risk"] for each in (result, run(small_study())))
    assert ours == theirs
    report = service.client.get(f"/jobs/{job}/report")
    assert report.headers["content-type"].startswith("text/html")
    assert "data:image/png" in report.text


@pytest.mark.parametrize("sent_as", ["data/runs.csv", "runs.csv"])
def test_an_uploaded_table_is_fitted_and_predicts(service, sent_as):
    parts = [("study", ("parabola.yaml", TABLE_STUDY)), ("files", (sent_as, RUNS.encode("utf-16")))]
    job = service.client.post("/jobs", files=parts).json()["id"]
    assert service.result(job)["name"] == "parabola"
    answer = predict(service, job, [{"x": 2.5}, {"x": 500}, {"x": 1e300}]).json()
    near, far, huge = answer["rows"]
    assert near["y"] == pytest.approx(3 * 2.5**2 + 1)
    assert near["y_low"] <= near["y"] <= near["y_high"]
    assert (near["far_outside"], far["far_outside"], huge["y"]) == (False, True, None)
    assert near["far_outside"] is False
    assert any("At 2 of 3 points" in text for text in answer["warnings"])


def test_a_category_is_predicted_from_its_text(service):
    runs = "m,x,y\n" + "".join(
        f"{m},{x},{k * x}\n" for m, k in (("a", 2), ("b", 5)) for x in range(6)
    )
    study = TABLE_STUDY.replace("[x]", "[m, x]")
    parts = [("study", ("lines.yaml", study)), ("files", ("runs.csv", runs))]
    job = service.client.post("/jobs", files=parts).json()["id"]
    service.result(job)
    answer = predict(service, job, [{"m": "b", "x": 1.5}, {"m": "a", "x": -1}]).json()
    assert [row["y"] for row in answer["rows"]] == pytest.approx([7.5, -2])
    assert any("negative 'y'" in text for text in answer["warnings"])
    for point, said in (({"m": "c", "x": 1}, "is 'c'"), ({"m": "a", "x": "1"}, "a number")):
        refused = predict(service, job, [point])
        assert refused.status_code == 422 and said in refused.text


def test_tables_are_listed_and_fetched(service, fitted):
    files = {file["path"]: file for file in service.client.get(f"/jobs/{fitted}/files").json()}
    table = service.client.get(files["steps/doe/runs.csv"]["url"])
    assert len(table.content) == files["steps/doe/runs.csv"]["bytes"]
    rows = list(csv.reader(table.content.decode("utf-8-sig").splitlines()))[1:]
    assert len(rows) == 20
    assert all(float(R) - float(S) == pytest.approx(float(g)) for *_, R, S, g in rows)


@pytest.mark.parametrize(
    ("step", "points", "status", "said"),
    [
        ("fit", [{"R": 1}], 422, "points.0: 'S' is missing"),
        ("fit", [{"R": 1, "S": 1}, {"R": 1, "s": 1}], 422, "Did you mean 'S'"),
        ("fit", [{"R": True, "S": 1}], 422, "points.0.R"),
        ("fit", [], 422, "at least 1"),
        ("fit", [{"R": 1, "S": 1}] * 10_001, 422, "at most 10000"),
        ("doe", [{"R": 1, "S": 1}], 404, "Choose from: fit"),
    ],
)
def test_bad_predictions_are_refused(service, fitted, step, points, status, said):
    answer = predict(service, fitted, points, step)
    assert answer.status_code == status
    assert said in answer.json()["detail"]


def test_check_gives_the_cost_and_makes_no_job(service):
    before = service.client.get("/jobs").json()
    checked = service.post(noted_study(1, size=7), route="/check").json()
    assert (checked["steps"], checked["model_calls"]) == (["runs"], [7, 7])
    assert service.client.get("/jobs").json() == before


def test_every_listed_example_is_admitted(service):
    names = [example["name"] for example in service.client.get("/examples").json()]
    assert "bleed_air" in names
    assert names == [name for name in examples.descriptions() if name in names]
    assert "python_model" in examples.descriptions().keys() - names
    for name in names:
        text = service.client.get(f"/examples/{name}").json()["study"]
        answer = service.post(text, route="/check", example=name)
        assert answer.status_code == 200, (name, answer.text)


def test_one_key_makes_one_job_even_at_once(service):
    study = noted_study(2)
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: service.post(study, key="once"), range(4)))
    assert sorted(answer.status_code for answer in answers) == [200, 200, 200, 202]
    (job,) = {answer.json()["id"] for answer in answers}
    assert service.wait(job)["attempts"] == 1
    folders = {path.name for path in (service.workspace / "service/jobs").iterdir()}
    assert folders == {job["id"] for job in service.client.get("/jobs").json()["jobs"]}
    other = service.post(noted_study(2, size=5), key="once")
    assert other.status_code == 409
    assert job in other.json()["detail"]


def test_a_full_queue_progress_and_cancelling(service):
    running, model = service.hold(3, after=2)
    first, second = (service.submit(noted_study(4), key=f"queue-{n}") for n in range(2))
    full = service.post(noted_study(4))
    assert (full.status_code, full.headers["retry-after"]) == (429, "2")
    assert service.post(noted_study(4), key="queue-0").json()["id"] == first

    progress = until(lambda: (now := service.job(running)["progress"])["done"] == 2 and now)
    assert (progress["step"], progress["steps"], progress["expected"]) == ("runs", 1, 4)
    until(lambda: service.job(running)["progress"]["seconds"] > progress["seconds"])
    queued = service.client.get("/jobs", params={"status": "queued"}).json()["jobs"]
    assert [job["id"] for job in queued] == [second, first]
    assert service.client.get(f"/jobs/{running}/result").status_code == 409
    assert service.client.delete(f"/jobs/{running}").status_code == 409

    assert service.client.post(f"/jobs/{first}/cancel").json()["status"] == "cancelled"
    assert service.client.get(f"/jobs/{first}/report").status_code == 404
    assert service.client.post(f"/jobs/{running}/cancel").status_code == 202
    assert service.wait(running)["status"] == "cancelled"
    assert service.client.get(f"/jobs/{running}/result").json()["status"] == "interrupted"
    until(lambda: is_gone(model))
    assert service.wait(second)["status"] == "finished"
    assert service.job(first)["attempts"] == 0
    assert service.client.post(f"/jobs/{second}/cancel").status_code == 409


def test_jobs_are_paged_and_deleted(service, fitted):
    job = service.submit(noted_study(5))
    folder = service.workspace / "runs" / service.result(job)["folder"]
    page = service.client.get("/jobs", params={"limit": 1}).json()
    rest = service.client.get("/jobs", params={"before": page["next"]}).json()
    assert page["jobs"] + rest["jobs"] == service.client.get("/jobs").json()["jobs"]
    assert (page["jobs"][0]["id"], rest["next"]) == (job, None)
    assert folder.exists()
    assert service.client.delete(f"/jobs/{job}").status_code == 204
    assert service.client.get(f"/jobs/{job}").status_code == 404
    assert not folder.exists()


def test_a_fault_in_a_study_has_its_line(service):
    answer = service.post("inputs: {x: 1}\nsteps:\n  a: {method: monte_karlo}\n")
    problem = answer.json()
    assert (answer.status_code, problem["file"], problem["line"]) == (422, "study.yaml", 3)
    assert problem["key"] == ["steps", "a", "method"]
    assert "Did you mean 'monte_carlo'" in problem["detail"]


def test_a_fault_in_an_upload_has_its_line(service):
    answer = service.post(TABLE_STUDY, files={"data/runs.csv": RUNS + "ten,301\n"})
    assert (answer.json()["file"], answer.json()["line"]) == ("runs.csv", 12)
    assert str(service.workspace) not in answer.text


@pytest.mark.parametrize(
    ("sent", "status", "said"),
    [
        ({"content": "steps: {}"}, 415, "curl -F"),
        ({"content": "{", "headers": {"Content-Type": "application/json"}}, 400, "not JSON"),
        ({"content": "[" * 10**5, "headers": {"Content-Type": "application/json"}}, 400, "JSON"),
        ({"json": small_study()}, 422, "inside the body"),
        ({"json": {"study": "", "tracking_uri": "x"}}, 422, "unknown key 'tracking_uri'"),
        ({"files": {"stdy": json.dumps(small_study())}}, 422, "Did you mean 'study'"),
        ({"json": {"study": TABLE_STUDY}}, 422, "'data/runs.csv' was not sent"),
        ({"json": {"study": small_study(), "files": {"a.csv": ""}}}, 422, "does not read 'a.csv'"),
        ({"json": {"study": "", "files": {"a": "", "a/b": ""}}}, 422, "clashes"),
        ({"json": {"study": "", "example": "../x"}}, 422, "unknown example"),
    ],
)
def test_bad_submissions_are_refused(service, sent, status, said):
    answer = service.client.post("/jobs", **sent)
    assert answer.status_code == status
    assert said in answer.json()["detail"]


def test_one_upload_cannot_stand_for_two_files(service):
    steps = {name: {"method": "table", "file": f"{name}/runs.csv"} for name in "ab"}
    answer = service.post({"steps": steps}, files={"runs.csv": RUNS})
    assert "one file was sent for both" in answer.json()["detail"]


def test_a_curve_is_predicted_as_lists_along_its_axis(service):
    runs = "x,T[t=0],T[t=1],T[t=3]\n" + "".join(f"{x},1,{1 + x},{1 + 3 * x}\n" for x in range(8))
    study = TABLE_STUDY.replace("[y]", "[T]")
    parts = [("study", ("lines.yaml", study)), ("files", ("runs.csv", runs))]
    job = service.client.post("/jobs", files=parts).json()["id"]
    service.result(job)
    answer = predict(service, job, [{"x": 2.5}]).json()
    assert answer["axes"] == {"t": [0, 1, 3]}
    assert answer["curves"][0]["T"] == pytest.approx([1, 3.5, 8.5])
    assert answer["curves"][0]["T_low"] == pytest.approx([1, 3.5, 8.5])
