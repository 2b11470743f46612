"""Sweeps of curves, and what the front doors make of a curve's results."""

import json
from pathlib import Path

import numpy as np
import pytest

import uq_service as uq
from uq_service.errors import InputError
from uq_service.report.along import with_curves_as
from uq_service.report.comparison import compare
from uq_service.report.run_folder import RunFolder
from uq_service.tracking.keys import numbers


def cup(count, steps):
    return {
        "inputs": {
            "k": {"distribution": "uniform", "low": 0.025, "high": 0.075},
            "Te": {"distribution": "uniform", "low": 15, "high": 25},
        },
        "axes": {"t": {"from": 0, "to": 100, "count": count, "unit": "s"}},
        "model": {"formula": {"T": "Te + (95 - Te) * exp(-k * t)"}},
        "derived": {"late": "at(T, 50)"},
        "steps": steps,
    }


STEPS = {
    "scatter": {"method": "monte_carlo", "size": 300, "event": "late > 35"},
    "sobol": {"method": "sobol", "size": 64},
    "morris": {"method": "morris"},
    "shapley": {"method": "shapley", "size": 64},
    "runs": {"method": "design", "size": 60},
    "given": {"method": "given_data", "data": "runs"},
    "sweep": {"method": "evaluate", "over": {"k": [0.03, 0.06]}, "derivatives": ["k"]},
    "root": {"method": "solve", "for": "k", "output": "late", "equals": 30, "between": [0.01, 1]},
}


def test_nothing_that_is_shown_grows_with_the_axis(run):
    sizes = []
    for count in (3, 101):
        result = run(cup(count, STEPS))
        folder = RunFolder(Path(result["folder"]))
        shown = {}
        for name, step in result["steps"].items():
            exhibits = folder.record()["steps"][name]["exhibits"]
            metrics = [key for key, _ in numbers(with_curves_as(step, lambda *_: None))]
            cells = [len(each.get("rows", ())) * len(each.get("header", ())) for each in exhibits]
            words = len(step["summary"]), len(step["warnings"])
            shown[name] = words, metrics, cells
            assert "T[" not in json.dumps([step["summary"], step["warnings"], metrics])
        sizes.append((shown, list(compare([folder, folder], everything=True).results)))
    assert sizes[0] == sizes[1]
    assert "indices.T.k.first_interval.low" in sizes[0][0]["sobol"][1]

    t, steps = np.linspace(0, 100, 101), result["steps"]
    assert steps["scatter"]["axes"] == {"T": {"name": "t", "values": t.tolist(), "unit": "s"}}
    assert steps["sobol"]["along"]["T"]["k"]["first"][0] is None
    row = steps["sweep"]["rows"][1]
    assert row["outputs"]["T"] == pytest.approx(20 + 75 * np.exp(-0.06 * t))
    assert row["derivatives"]["T"]["k"] == pytest.approx(-75 * t * np.exp(-0.06 * t))
    assert steps["root"]["rows"][0]["outputs"]["T"] == pytest.approx(20 + 75 / 7.5 ** (t / 50))


def test_a_short_fitted_curve_gives_no_metric_for_its_points(run):
    steps = {
        "runs": {"method": "design", "size": 15},
        "fit": {"method": "quadratic", "data": "runs"},
    }
    fit = run(cup(3, steps))["steps"]["fit"]
    keys = [key for key, _ in numbers(with_curves_as(fit, lambda *_: None))]
    assert "validation.T.q2" in keys and not [key for key in keys if key.endswith(".0")]


def test_a_comparison_says_where_a_curve_changed_most(run):
    study = cup(101, {"at": {"method": "evaluate"}})
    warmer = {"inputs.Te.high": 35}
    results = [run(study), run(study, overrides=warmer), run(cup(11, study["steps"]))]
    found = compare([RunFolder(Path(each["folder"])) for each in results])
    assert found.results["at.rows.0.outputs.T"] == [
        "curve, 20.51 to 95",
        "curve, 25.47 to 95; most changed at 100, by +4.97",
        "curve, 20.51 to 95; another axis",
    ]


def test_a_functions_curve_is_differentiated_but_not_solved_for():
    t = np.linspace(0, 6, 31)
    model = uq.with_axes(lambda w, t: np.sin(np.outer(w, t)), {"t": t})
    sweep = uq.evaluate(model, {"w": 1}, over={"w": [1, np.pi / 2]}, derivatives=["w"])
    assert not sweep.warnings and sweep.to_frame().shape == (62, 4)
    assert sweep.derivatives["y"]["w"][0] == pytest.approx(t * np.cos(t), abs=1e-8)
    with pytest.raises(InputError, match=r"'y' is a curve.*max\(y\)"):
        uq.solve(model, {"w": 1}, for_="w", equals=0.5, between=(0, 1))
