import csv

import pytest
from scipy.stats import norm

from uq_service.errors import InputError

METHODS = {
    "monte_carlo": {"size": 100_000},
    "subset_simulation": {},
    "importance_sampling": {},
    "form": {},
}
every = pytest.mark.parametrize("method", METHODS)
SURROGATE = {
    "doe": {"method": "design", "size": 20},
    "fit": {"method": "quadratic", "data": "doe"},
}


def study(method, before=None, **options):
    return {
        "inputs": {
            "R": {"distribution": "normal", "mean": 450, "std": 40, "unit": "MPa"},
            "S": {"distribution": "normal", "mean": 300, "std": 30, "unit": "MPa"},
            "weight": 1,
        },
        "model": {"formula": {"g": "R - weight*S"}},
        "steps": {
            **(before or {}),
            "risk": {"method": method, "event": "g <= 0", **METHODS[method], **options},
        },
    }


@every
def test_result_fields(run, method):
    step = run(study(method))["steps"]["risk"]
    assert step["probability"] == pytest.approx(norm.sf(3), rel=0.4)
    assert step["reliability_index"] == pytest.approx(norm.isf(step["probability"]))
    assert (step["basis"], step["converged"], step["warnings"]) == ("model", True, [])
    assert (step["interval"] is None) == (method == "form")
    point = step["most_likely_point"]["inputs"]
    assert point == pytest.approx({"R": 354, "S": 354, "weight": 1}, abs=12)


@pytest.mark.parametrize("method", list(METHODS)[:3])
def test_saved_failure_points_repeat_their_outputs(run, tmp_path, method):
    step = run(study(method))["steps"]["risk"]
    (path,) = tmp_path.glob("workspace/runs/*/steps/risk/failures.csv")
    with path.open(encoding="utf-8-sig") as file:
        rows = [{key: float(text) for key, text in row.items()} for row in csv.DictReader(file)]
    assert all(row["R"] - row["S"] == row["g"] <= 0 for row in rows)
    assert sum(row["sample_weight"] for row in rows) == pytest.approx(1)
    limits = {entry["probability"]: entry["limit"] for entry in step["thresholds"][0]["at"]}
    assert limits[0.01] == pytest.approx(norm.ppf(0.01, 150, 50), abs=4)


@every
def test_an_estimate_from_a_surrogate_says_so(run, method):
    step = run(study(method, SURROGATE, using="fit"))["steps"]["risk"]
    assert (step["basis"], step["model_calls"]) == ("surrogate", 0)
    assert any("unverified" in warning for warning in step["warnings"])


@every
def test_verify_runs_the_true_model(run, method):
    step = run(study(method, SURROGATE, using="fit", verify=100))["steps"]["risk"]
    assert (step["basis"], step["model_calls"]) == ("verified", 100)
    assert step["interval"][0] < norm.sf(3) < step["interval"][1]
    assert not any("unverified" in warning for warning in step["warnings"])


@every
@pytest.mark.parametrize("event", ["g < 5000", "1 + g**2 <= 0", "log(g - 100) < 0"])
def test_extreme_events_give_a_result(run, method, event):
    step = run(study(method, event=event))["steps"]["risk"]
    assert step["converged"] == (event == "g < 5000")
    assert step["warnings"]


@every
@pytest.mark.parametrize(
    ("options", "cause"),
    [({"verify": 100}, "`using`"), ({"event": "hot"}, "unknown event"), ({"levels": 3}, "unknown")],
)
def test_refusals(run, method, options, cause):
    with pytest.raises(InputError, match=cause):
        run(study(method, **options))


def test_statistics_without_an_event(run):
    step = run(study("monte_carlo", event=None))["steps"]["risk"]
    assert "probability" not in step
    found = step["statistics"]["g"]
    assert (found["mean"], found["std"]) == pytest.approx((150, 50), abs=0.6)
    assert found["quantiles"]["0.95"] == pytest.approx(norm.ppf(0.95, 150, 50), abs=1.2)


def test_verify_with_too_many_inputs_is_refused_at_once(run):
    wide = study("subset_simulation", SURROGATE, using="fit", verify=100)
    wide["inputs"] |= {f"x{number}": wide["inputs"]["R"] for number in range(300)}
    wide["steps"]["doe"] = {"method": "design", "size": 700}
    wide["steps"]["fit"] = {**SURROGATE["fit"], "cross_terms": False}
    with pytest.raises(InputError, match="verify"):
        run(wide)
