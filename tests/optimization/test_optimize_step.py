"""The `optimize` step: its check, the store, Ray, and the steps that follow it."""

import json

import pytest
from scipy.stats import norm

from uq_service import InputError
from uq_service.study.loader import load_study

BEST = {"method": "optimize", "vary": {"d": [20, 60]}, "minimize": "d", "budget": 120}
BEST |= {"subject_to": {"breaks": 1e-3}}


@pytest.fixture
def study(tmp_path):
    (tmp_path / "model.py").write_text("def g(R, S):\n    return R - S\n")
    return {
        "inputs": {
            "d": {"value": 25, "unit": "kN"},
            "R": {"distribution": "normal", "mean": "d", "std": 3},
            "S": {"distribution": "normal", "mean": 20, "std": 4},
        },
        "model": {"python": f"{tmp_path / 'model.py'}:g", "outputs": ["g"]},
        "events": {"breaks": "g < 0"},
        "steps": {"best": BEST},
    }


def test_the_store_and_workers_change_nothing(run, study, tmp_path):
    first, again = (run(study)["steps"]["best"] for _ in range(2))
    shared = run(study, parallel="ray", workers=2, workspace=tmp_path / "other")["steps"]["best"]
    assert first["converged"] and not first["warnings"] and "35.4" in first["summary"][0]
    assert first["search_calls"] + first["verification_calls"] == first["model_calls"]
    assert again["reused"] == again["model_calls"]
    for other in (again, shared):
        assert (other["design"], other["probabilities"]) == (
            first["design"],
            first["probabilities"],
        )


def test_a_later_step_runs_at_the_design_only_if_it_is_given(run, study):
    study["model"] = {"formula": {"g": "R - S"}}
    form = {"method": "form", "event": "breaks"}
    study["steps"] |= {"after": form | {"given": "best"}, "before": form}
    steps = run(study)["steps"]
    assert steps["after"]["probability"] == pytest.approx(1e-3, rel=0.04)
    assert steps["before"]["probability"] == pytest.approx(norm.cdf(-1), rel=1e-3)
    study["steps"]["best"] = BEST | {"budget": 10}
    assert "which has not converged" in run(study)["steps"]["after"]["warnings"][0]


def test_a_design_that_misses_its_target_closes_the_summary_and_opens_the_report(
    uq_here, study, tmp_path
):
    study["model"] = {"formula": {"g": "R - S"}}
    after = {"method": "form", "event": "breaks", "given": "best"}
    study["steps"] = {"best": BEST | {"vary": {"d": [20, 30]}}, "after": after}
    (tmp_path / "study.yaml").write_text(json.dumps(study))
    done = uq_here("run", "study.yaml", "--no-tracking")
    alarm = "is NOT FEASIBLE: it misses breaks."
    assert done.returncode == 0 and done.stdout.split("\n\n")[-2].endswith(alarm)
    assert "design of 'best', which is not feasible" in done.stdout
    page = next(tmp_path.rglob("report.html")).read_text(encoding="utf-8")
    assert page.index(alarm) < page.index("<h2>")


def test_the_check_counts_the_budget(study):
    assert load_study(study).plan.promises["best"].model_calls[1] == 120


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"subject_to": {"break": 1e-3}}, "steps.best.subject_to.break: .*Did you mean 'breaks'"),
        ({"vary": {"R": [1, 2]}}, "steps.best.vary.R: 'R' has a distribution"),
        ({"minimize": {"mean": "h"}}, "steps.best.minimize.mean: unknown name 'h'"),
        ({"maximize": "d"}, "steps.best.maximize: to maximise, negate"),
        ({"budget": 2}, "steps.best.budget"),
    ],
)
def test_refusals_name_their_place(study, change, words):
    with pytest.raises(InputError, match=words):
        load_study(study | {"steps": {"best": BEST | change}})
