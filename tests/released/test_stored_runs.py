"""A release's evaluation store and run folders open, whole."""

import csv
import html
import json

import pytest
from released.archive import ELSEWHERE
from released.running import calls, command, printed, run


def old_run(project, name):
    (folder,) = project.glob(f"workspace/runs/{name}-*")
    return folder, json.loads((folder / "result.json").read_text())


def values(result):
    return [(row["inputs"], row["outputs"]) for row in result["steps"]["grid"]["rows"]]


@pytest.mark.parametrize("model", ["python", "command"])
def test_stored_runs_answer_their_study(project, model):
    _, old = old_run(project, model)
    new = run(project, "run", f"{model}.yaml")
    assert calls(project) == []
    assert new["steps"]["grid"]["reused"] == new["steps"]["grid"]["model_calls"] == len(values(old))
    assert values(new) == values(old)


def test_a_run_is_repeated_from_its_own_sources_and_compared(project):
    folder, old = old_run(project, "command")
    (project / "solver").unlink()
    new = run(project, "repeat", folder, "--fresh")
    # Also the control for the test above: a model that does run is noticed.
    assert len(calls(project)) == len(values(old))
    assert values(new) == values(old)

    results = printed(project, "compare", folder, new["folder"], "--all")["results"]
    assert results["grid.model_calls"] == [len(values(old))] * 2


def test_the_store_is_listed_and_exported_whole(project, answers):
    listed = {model["id"]: model for model in printed(project, "store", "list")["models"]}
    for model in answers["store"]:
        same = model | {"seconds": pytest.approx(model["seconds"])}
        assert {field: listed[model["id"]].get(field) for field in model} == same
        exported = command(project, "store", "export", model["id"]).replace(str(project), ELSEWHERE)
        rows = csv.DictReader(exported.splitlines())
        for old, new in zip(csv.DictReader(answers["exports"][model["id"]]), rows, strict=True):
            assert {column: new.get(column) for column in old} == old


def test_a_report_is_rebuilt_with_every_step_and_picture(project):
    folder, old = old_run(project, "fits")
    steps = json.loads((folder / "record.json").read_text())["steps"]
    command(project, "report", "fits")
    page = html.unescape((folder / "report.html").read_text(encoding="utf-8"))
    assert all(name in page for name in old["steps"])
    for exhibit in (exhibit for step in steps.values() for exhibit in step["exhibits"]):
        assert exhibit["title"] in page
        assert (folder / exhibit["file"]).is_file()
