import csv
from pathlib import Path

import pytest
from scipy import stats

from uq_service.errors import InputError

TRUTH = stats.norm.sf(3.5)


@pytest.fixture
def study(normals):
    def study(**steps):
        model = {"formula": {"y": "exp((x1 + x2)/sqrt(2)/2)"}}
        events = {"high": "y > exp(1.75)"}
        return {"inputs": normals(2), "model": model, "events": events, "steps": steps}

    return study


def rows(result, step, name):
    (path,) = [file for file in result["steps"][step]["files"] if file.endswith(name)]
    with (Path(result["folder"]) / path).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_each_step_says_what_it_rests_on(run, study):
    on_surface = {"event": "high", "using": "surface"}
    result = run(
        study(
            doe={"method": "design", "kind": "lhs", "size": 20},
            surface={"method": "quadratic", "data": "doe"},
            bare={"method": "subset_simulation", **on_surface},
            checked={"method": "subset_simulation", "verify": 200, **on_surface},
            learnt={"method": "active_learning", "event": "high", "data": "doe"},
            both={"method": "active_learning", "event": "high", "budget": 30, "verify": 100},
            chosen={"method": "failure_probability", "event": "high", "budget": 150},
        )
    )
    steps = result["steps"]
    for name in ("bare", "learnt"):
        assert steps[name]["basis"] == "surrogate"
        assert "unverified" in steps[name]["summary"][0]
        assert any("verify" in warning for warning in steps[name]["warnings"])
    for name in ("checked", "both", "chosen"):
        assert steps[name]["basis"] == "verified" and steps[name]["converged"]
        assert steps[name]["interval"][0] <= TRUTH <= steps[name]["interval"][1]
        assert not any("unverified" in warning for warning in steps[name]["warnings"])
    assert steps["checked"]["model_calls"] == 200
    assert steps["checked"]["verification"]["ratio"] < 0.5
    assert "times too low" in steps["checked"]["summary"][1]
    assert steps["both"]["model_calls"] <= 130
    assert steps["chosen"]["reason"] in steps["chosen"]["summary"][1]
    for name in ("checked", "learnt", "both", "chosen"):
        assert steps[name]["most_likely_point"]["distance"] == pytest.approx(3.5, abs=0.1)
        assert steps[name]["drivers"]["x1"]["importance"] == pytest.approx(0.5, abs=0.15)
        for row in rows(result, name, "failures.csv"):
            rerun = 2.718281828459045 ** ((float(row["x1"]) + float(row["x2"])) / 8**0.5)
            assert float(row["y"]) == pytest.approx(rerun)


def test_a_larger_budget_pays_only_for_the_new_runs(run, study, tmp_path):
    (tmp_path / "model.py").write_text("def y(x1, x2):\n    return 3 - x1 - abs(x2) / 2\n")

    def step(budget):
        written = study(risk={"method": "active_learning", "event": "y < 0", "budget": budget})
        written["model"] = {"python": f"{tmp_path / 'model.py'}:y", "outputs": ["y"]}
        return run(written)["steps"]["risk"]

    first, second, third = step(14), step(22), step(22)
    assert [each["reused"] for each in (first, second, third)] == [0, 14, 22]
    assert third["interval"] == second["interval"]


def test_on_a_surrogate_the_budget_goes_to_the_check(run, study):
    on_surface = {"method": "failure_probability", "event": "high", "using": "surface"}
    steps = run(
        study(
            doe={"method": "design", "kind": "lhs", "size": 20},
            surface={"method": "quadratic", "data": "doe"},
            bare=on_surface,
            checked={**on_surface, "budget": 120},
        )
    )["steps"]
    assert (steps["bare"]["basis"], steps["bare"]["model_calls"]) == ("surrogate", 0)
    assert (steps["checked"]["basis"], steps["checked"]["model_calls"]) == ("verified", 120)
    assert steps["checked"]["interval"][0] <= TRUTH <= steps["checked"]["interval"][1]


def test_workers_change_nothing_but_a_warning(run, study, tmp_path):
    (tmp_path / "model.py").write_text("def y(x1, x2):\n    return 3 - x1 - x2**2 / 9\n")
    written = study(risk={"method": "active_learning", "event": "y < 0", "batch": 3, "budget": 18})
    written["model"] = {"python": f"{tmp_path / 'model.py'}:y", "outputs": ["y"]}
    alone = run(written)["steps"]["risk"]
    shared = run(written, parallel="ray", workers=2, workspace=tmp_path / "other")["steps"]["risk"]
    assert shared["stages"] == alone["stages"]
    (added,) = set(shared["warnings"]) - set(alone["warnings"])
    assert "Set `batch: 2`" in added


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ({"method": "active_learning", "data": "risk"}, "not an earlier step"),
        ({"method": "active_learning", "verify": 3}, "verify"),
        ({"method": "active_learning", "using": "doe"}, "unknown key 'using'"),
        ({"method": "failure_probability", "budget": 10**6, "batch": 8}, "rules out"),
        ({"method": "subset_simulation", "verify": 100}, "rests on a surrogate"),
    ],
)
def test_refusals(run, study, step, words):
    with pytest.raises(InputError, match=words):
        run(study(risk={"event": "high", **step}))
