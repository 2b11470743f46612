import json

import pytest
from support.small_study import PROBABILITY, numbers, small_study

import uq_service
from uq_service.report.run_folder import RunFolder

DESIGN = {"method": "design", "kind": "lhs", "size": 12}
SAMPLE = {"method": "monte_carlo", "event": "fails", "size": 20_000}


def test_run_study_returns_the_result_file(tmp_path):
    result = uq_service.run_study(small_study(), workspace=tmp_path, tracking=False)
    (folder,) = (tmp_path / "runs").iterdir()
    assert result == json.loads((folder / "result.json").read_text())
    assert (result["format"], result["status"], result["warnings"]) == (1, "finished", [])
    low, high = result["steps"]["risk"]["interval"]
    assert abs(result["steps"]["risk"]["probability"] - PROBABILITY) < high - low
    assert (folder / "report.html").exists()


def test_a_step_depends_on_the_seed_and_its_own_name_alone(run):
    alone = numbers(run(small_study(steps={"a": SAMPLE})))
    among = numbers(run(small_study(steps={"doe": DESIGN, "b": SAMPLE, "a": SAMPLE})))
    assert among["a"] == alone["a"]
    assert among["b"]["statistics"] != alone["a"]["statistics"]
    assert numbers(run(small_study(steps={"a": SAMPLE}), seed=0)) != alone


def test_calls_are_counted_apart_and_derived_outputs_reach_surrogates(run):
    steps = {
        "doe": DESIGN,
        "fit": {"method": "quadratic", "data": "doe"},
        "risk": SAMPLE | {"using": "fit"},
    }
    study = small_study(steps=steps, derived={"load": "R - g"}, events={"fails": "load >= R"})
    doe, _, risk = run(study)["steps"].values()
    assert (doe["model_calls"], doe["surrogate_calls"]) == (12, 0)
    assert (risk["model_calls"], risk["surrogate_calls"]) == (0, 20_000)
    assert risk["probability"] == pytest.approx(PROBABILITY, rel=4 * risk["cov"])


def test_what_is_not_finite_is_null_with_a_warning(run):
    study = small_study(
        model={"formula": {"g": "1 / (R - 4)"}}, steps={"e": {"method": "evaluate"}}
    )
    step = run(study)["steps"]["e"]
    assert step["rows"][0]["outputs"] == {"g": None}
    assert any("infinite" in warning for warning in step["warnings"])


def test_a_failed_run_keeps_its_finished_steps(tmp_path):
    study = small_study(
        model={"formula": {"g": "where(R > 4.5, R, sqrt(-1))"}},
        steps={"doe": DESIGN, "fit": {"method": "quadratic", "data": "doe"}},
    )
    with pytest.raises(uq_service.RunError):
        uq_service.run_study(study, workspace=tmp_path, tracking=False)
    folder = RunFolder.find(tmp_path, None)
    assert (folder.result()["status"], list(folder.result()["steps"])) == ("failed", ["doe"])
    assert "did not finish" in folder.report.read_text()


def test_a_run_from_a_later_release_is_refused_by_name(tmp_path):
    (tmp_path / "result.json").write_text('{"format": 2}')
    with pytest.raises(uq_service.InputError, match="format 1, not 2"):
        RunFolder(tmp_path).result()


def test_a_column_that_takes_the_place_of_a_derived_output_is_reported(run, tmp_path):
    (tmp_path / "runs.csv").write_text("x,y\n1,10\n2,20\n")
    table = {"method": "table", "file": tmp_path / "runs.csv", "outputs": ["y"]}
    (warning,) = run({"derived": {"y": "2 * x"}, "steps": {"t": table}})["steps"]["t"]["warnings"]
    assert "`derived` is not applied" in warning
