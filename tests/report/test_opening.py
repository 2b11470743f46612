"""Which estimate a run opens with, and what is said beside it."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

import uq_service
from uq_service.analysis.probability.estimate import Estimate, with_failed_runs
from uq_service.analysis.probability.exploration import Exploration
from uq_service.report.estimate_table import estimate_table
from uq_service.report.opening import opening
from uq_service.report.run_folder import RunFolder

RELEASED = sorted(Path(__file__).parents[1].glob("released/releases/*/project/workspace/runs/*"))


def estimate(p, ends="tight", **fields):
    """A step's result and options in one."""
    ends = [p / 1.1, p * 1.1] if ends == "tight" else ends
    return {
        "method": "importance_sampling",
        "event": "g <= 0",
        "probability": p,
        "interval": ends,
        "converged": True,
        "basis": "model",
        "model_calls": 1000,
    } | fields


def fit(q2):
    return {"method": "gp", "data": "runs", "size": 30, "validation": {"g": {"q2": q2}}}


def stored(steps, unfinished=None):
    keys = ("method", "event", "using", "given", "require", "data")
    options = {
        name: {key: step[key] for key in keys if isinstance(step.get(key), str | float)}
        for name, step in steps.items()
    }
    result = {
        "status": "failed" if unfinished else "finished",
        "steps": {name: {"summary": ["Said."], "warnings": []} | s for name, s in steps.items()},
    }
    study = {"model": {"formula": "g"}, "steps": options | (unfinished or {})}
    return result, {"study": study, "steps": {n: {"options": o} for n, o in options.items()}}


def answers(**steps):
    return opening(*stored(steps))["answers"]


def line(answer, label):
    return next(each["text"] for each in answer["lines"] if each["label"] == label)


#: The best supported first. Each later one has the tighter interval, or the higher value.
LADDER = {
    "verified": estimate(1e-4, [8e-5, 1.3e-4], basis="verified", using="poor"),
    "wider": estimate(1.1e-4, [5e-5, 2e-4]),
    "unconverged": estimate(1.2e-4, converged=False),
    "none_found": estimate(0.0, [0.0, 4e-3], converged=False),
    "form": estimate(2e-4, None),
    "on_good_fit": estimate(1e-6, basis="surrogate", using="good"),
    "on_poor_fit": estimate(1e-3, [9.99e-4, 1.001e-3], basis="surrogate", using="poor"),
    "undefined": estimate(None, None, converged=False),
}


@pytest.mark.parametrize("seed", range(40))
def test_the_best_supported_estimate_is_quoted_whatever_the_order_of_the_steps(seed):
    rng = np.random.default_rng(seed)
    names = rng.permutation(list(LADDER))[: rng.integers(1, 5)].tolist()
    run = stored({"good": fit(0.999), "poor": fit(0.9)} | {name: LADDER[name] for name in names})
    found = opening(*run)
    assert found["answers"][0]["step"] == min(names, key=list(LADDER).index)
    assert json.loads(json.dumps(found, allow_nan=False)) == found
    table = estimate_table(*run)
    places = [at for row in table.rows for at in (row.low, row.high, row.point)] if table else []
    assert all(0 <= at <= 100 for at in places if at is not None)


@pytest.mark.parametrize(
    ("name", "value", "trusted", "advice"),
    [
        ("wider", "1.10e-4", True, "`require`"),
        ("unconverged", "1.20e-4", False, "converge"),
        ("none_found", "below 4.00e-3", False, "more runs"),
        ("form", "2.00e-4", False, "For an interval"),
        ("on_good_fit", "1.00e-6", False, "`verify: 300`"),
        ("undefined", "no estimate", False, "warnings"),
    ],
)
def test_each_kind_of_estimate_says_what_it_lacks(name, value, trusted, advice):
    answer = answers(good=fit(0.999), risk=LADDER[name])[0]
    assert (answer["value"], answer["trusted"]) == (value, trusted)
    assert advice in line(answer, "Next")


def test_of_estimates_that_disagree_the_higher_is_quoted_and_the_other_named():
    (answer,) = answers(missed=estimate(1e-5, [9.9e-6, 1.01e-5]), whole=estimate(1e-3))
    assert answer["step"] == "whole" and not answer["trusted"]
    assert "DISAGREE: 'missed' gives 1.00e-5" in answer["cautions"][0]
    # Three failures in 1,000 have not converged, and still belie 1e-5.
    few = estimate(3e-3, [6e-4, 9e-3], converged=False)
    (answer,) = answers(missed=estimate(1e-5), few=few)
    assert not answer["trusted"] and "'few' gives 3.00e-3" in answer["cautions"][0]
    (answer,) = answers(one=estimate(1e-3), other=estimate(1.1e-3, [8e-4, 2e-3]))
    assert answer["trusted"] and line(answer, "Others") == "'other' agrees."


def test_a_question_is_its_condition_and_its_inputs():
    found = answers(
        before=estimate(0.4),
        respelt=estimate(0.41, event="g<=0"),
        tests={"method": "calibrate", "converged": False},
        after=estimate(1e-3, given="tests"),
        other=estimate(1e-6, event="g <= -1"),
    )
    titles = ["P(g <= 0, given tests)", "P(g <= 0)", "P(g <= -1)", "tests"]
    assert [each["title"].replace("g<=0", "g <= 0") for each in found] == titles
    assert found[0]["cautions"] == ["'tests', which sets the inputs, has not converged."]
    assert found[1]["context"] == "with the inputs as written" and not found[1]["cautions"]


def test_no_verdict_is_hidden_by_the_choice_of_a_step():
    met = estimate(1e-4, require=1e-3, verdict="met")
    strict = estimate(1e-4, [5e-5, 2e-4], require=1e-5, verdict="not met")
    found = answers(calm=estimate(1e-9, event="g <= -1"), loose=met, strict=strict)
    assert (found[0]["step"], found[0]["verdict"]) == ("loose", "not met")
    assert found[0]["requirements"] == [
        {"verdict": "not met", "text": "at most 1e-5, in 'strict'"},
        {"verdict": "met", "text": "at most 1e-3, in 'loose'"},
    ]
    assert answers(loose=met, unjudged=estimate(1e-2))[0]["verdict"] == "undecided"


def test_a_met_that_a_count_belies_is_undecided_everywhere(uq_here, tmp_path):
    """Nothing slopes towards the narrow band, which holds 4.8e-5; the plane holds 2.9e-7."""
    study = {
        "inputs": {name: {"distribution": "normal", "mean": 0, "std": 1} for name in "ab"},
        "model": {"formula": {"g": "where(abs(b - 1) < 1e-4, -1, 5 - a)"}},
        "steps": {
            "aimed": {"method": "importance_sampling", "event": "g <= 0", "require": 1e-5},
            "counted": {"method": "monte_carlo", "event": "g <= 0", "size": 1_000_000},
        },
    }
    (tmp_path / "band.yaml").write_text(json.dumps(study))
    done = uq_here("run", "band.yaml", "--no-tracking", "--parallel", "off")
    (folder,) = (path.parent for path in tmp_path.rglob("result.json"))
    assert RunFolder(folder).result()["steps"]["aimed"]["verdict"] == "met"
    assert done.returncode == 3
    assert "UNDECIDED: at most 1e-5: met in 'aimed', not in 'counted'" in done.stdout
    assert done.stdout.partition("\nRequirements")[2].split("\n")[2].endswith("undecided")
    assert ">undecided, for 1e-5</td>" in (folder / "report.html").read_text()


def test_a_requirement_that_is_not_met_always_says_what_comes_next():
    (answer,) = answers(risk=estimate(0.5, require=1e-3, verdict="not met"))
    assert line(answer, "Next") == "The design or the limit must change."


def test_the_table_of_estimates_says_what_the_answer_does():
    bound = estimate(0.0, [0.0, 2e-3], converged=False, require=1e-2, verdict="met")
    form = estimate(1e-4, None, data_interval=[9e-5, 2e-4])
    bounded, formed = (
        row.estimate for row in estimate_table(*stored({"a": bound, "b": form})).rows
    )
    assert (bounded.value, formed.range) == ("0", "9.00e-5 to 2.00e-4 from the data alone")


def test_a_design_is_not_called_met_against_a_later_check():
    own = estimate(1e-4, basis="verified", target=1e-4, met=True)
    best = {"method": "optimize", "feasible": True, "converged": True, "blocking": []}
    best |= {"model_calls": 200, "probabilities": {"g <= 0": own}}
    (met,) = answers(best=best, check=estimate(1e-4, given="best"))[1]["requirements"]
    assert met == {"verdict": "met", "text": "target 1e-4, with 10% allowed over it"}
    design, check = answers(best=best, check=estimate(1e-3, given="best"))
    assert (design["step"], check["step"], check["verdict"]) == ("best", "check", "undecided")


def test_a_designs_wider_interval_is_not_put_down_to_a_calibration():
    own = estimate(1e-4, basis="verified", target=1e-4, met=True, data_interval=[1e-5, 9e-4])
    best = {"method": "optimize", "feasible": True, "converged": True, "blocking": []}
    best |= {"model_calls": 200, "probabilities": {"g <= 0": own}}
    detail = answers(best=best, check=estimate(1e-4, None, given="best"))[1]["detail"]
    assert detail.endswith("1.0e-5 to 9.0e-4 with the data counted")


def test_limited_data_and_failed_runs_show_in_the_answer():
    data = {"supported": True, "widest": "load"}
    (answer,) = answers(risk=estimate(7e-6, data_interval=[5e-7, 1.4e-4], data=data))
    assert (answer["value"], answer["is_point"]) == ("5.0e-7 to 1.4e-4", False)
    assert "More data on load" in line(answer, "Next")
    (answer,) = answers(risk=estimate(1e-4, [9e-5, 2e-4], bounds=[1e-4, 1.8e-4], failed=9))
    assert "1.80e-4 if they are failures" in answer["cautions"][0] and not answer["trusted"]


def test_a_run_that_broke_off_meets_no_requirement_that_it_did_not_reach():
    later = {"check": {"method": "monte_carlo", "event": "g<=0", "require": 1e-6}}
    found = opening(*stored({"first": estimate(1e-4, require=1e-3, verdict="met")}, later))
    assert "did not finish" in found["alarms"][0] and "'check' was not judged" in found["alarms"][0]
    assert found["answers"][0]["verdict"] == "undecided" and not found["answers"][0]["trusted"]


def test_a_study_without_events_opens_with_its_fit_and_not_with_its_runs():
    (answer,) = answers(runs={"method": "design"}, surface=fit(0.5))
    assert (answer["step"], answer["sentences"], answer["trusted"]) == ("surface", ["Said."], False)


@pytest.mark.parametrize("folder", RELEASED, ids=lambda path: path.name)
def test_a_released_run_has_an_opening(folder):
    result, record = RunFolder(folder).result(), RunFolder(folder).record()
    found = opening(result, record)
    assert list(result["steps"])[-1] in [each["step"] for each in found["answers"]]
    assert bool(found["alarms"]) == (result["status"] != "finished")


def test_a_real_run_gives_its_drivers_its_remedy_and_why_it_is_undecided(tmp_path):
    law = {"distribution": "normal", "mean": 0}
    exact = float(norm.cdf(-2))
    sampled = {"method": "monte_carlo", "size": 20_000}
    study = {
        "inputs": {"a": law | {"std": 4}, "b": law | {"std": 3}},
        "model": {"formula": {"g": "10 - a - b"}},
        "steps": {
            "free": sampled | {"event": "g <= 0"},
            "close": sampled | {"event": "g >= 20", "require": exact},
        },
    }
    run = RunFolder(Path(uq_service.run_study(study, workspace=tmp_path, tracking=False)["folder"]))
    close, free = opening(run.result(), run.record())["answers"]
    assert line(close, "Next").startswith("Undecided: it lies within the interval")
    assert "smaller standard deviation of a" in line(free, "Next")
    name, share, *_ = line(free, "Driven by").split()
    assert (name, int(share[:-1])) == ("a", pytest.approx(64, abs=8))


def test_one_failed_run_is_one_point():
    safe = Estimate(
        probability=1e-3, interval=(9e-4, 1.1e-3), cov=0.05, converged=True, model_calls=9
    )
    (same,) = with_failed_runs(safe, 1e-3, 1.1e-3, failed=1).warnings
    assert same.startswith("At 1 point a") and same.count("1.00e-3") == 1
    (apart,) = with_failed_runs(safe, 2e-3, 2.2e-3, failed=2).warnings
    assert apart.startswith("At 2 points a") and "2.00e-3 if they are all in" in apart


def test_a_search_of_one_run_says_so():
    exploration = SimpleNamespace(search=SimpleNamespace(runs=1), missed=True)
    assert "1 run looked" in repr(Exploration.account(exploration, counted=False))
