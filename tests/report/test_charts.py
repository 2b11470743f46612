"""What a chart shows can be read, and says what it rests on."""

from itertools import pairwise

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

import uq_service as uq
from uq_service.exhibits.charts import STYLE, draw_chart
from uq_service.exhibits.kinds import Chart, Layer, Panel
from uq_service.exhibits.plain import strict
from uq_service.report.run_folder import RunFolder

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


def drawn(panels):
    with rc_context(STYLE):
        figure = draw_chart(strict(Chart("Title", panels)), Figure)
        figure.draw_without_rendering()
    return figure.axes


def test_long_numbers_on_a_narrow_axis_do_not_collide():
    ranges = [(0.0009, 0.0011), (-1_250_000, -1_050_000), (1.00001, 1.00009)]
    for axes in drawn([Panel([Layer("points", ends, [4e5, 5e5])], "x", "y") for ends in ranges]):
        low, high = axes.get_xlim()
        shown = [each for each in axes.get_xticklabels() if low <= each.get_position()[0] <= high]
        boxes = [each.get_window_extent() for each in shown]
        assert len(boxes) >= 2 and all(left.x1 < right.x0 for left, right in pairwise(boxes))


def test_a_legend_of_its_own_lies_below_a_panel_and_its_label():
    panels = [Panel([Layer("line", [0, 1], [1, 1], name)], "time") for name in ("one", "other")]
    for axes in drawn(panels):
        assert axes.get_legend().get_window_extent().y0 >= 0
        assert axes.get_legend().get_window_extent().y1 < axes.xaxis.label.get_window_extent().y0


def test_a_curve_that_ends_short_of_the_limit_shows_the_estimate_there():
    inputs = uq.Inputs({"a": NORMAL})
    few, many = (
        uq.monte_carlo(lambda a: a, inputs, event="y > 2.5", size=size, seed=1)
        for size in (600, 6000)
    )
    chart = few.findings.exhibits["threshold_curve"]
    (point,) = (each for each in chart.panels[0].layers if each.label == "the estimate")
    assert (point.x, point.y) == ([2.5], [few.estimate.probability])
    assert (*point.low, *point.high) == few.estimate.interval
    assert "Too few runs" in chart.caption
    assert many.findings.exhibits["threshold_curve"].caption == "The band is a 95% interval."


def exhibits_of(study, workspace):
    result = uq.run_study(study, workspace=workspace, tracking=False, parallel="off")
    steps = RunFolder(workspace / result["folder"]).record()["steps"]
    return result, {
        name: {each["title"]: each for each in step["exhibits"] if each["kind"] == "chart"}
        for name, step in steps.items()
    }


def test_a_verified_step_marks_what_is_the_surrogates_and_what_takes_fits_as_exact(tmp_path):
    measured = {"distribution": "normal", "data": np.linspace(-1.7, 1.7, 20).tolist()}
    risk = {"method": "monte_carlo", "event": "g > 1", "size": 2000}
    study = {
        "inputs": {"a": measured},
        "model": {"formula": {"g": "a", "p": "1e6 + a"}},
        "steps": {
            "runs": {"method": "design", "size": 10},
            "fit": {"method": "quadratic", "data": "runs"},
            "risk": risk | {"using": "fit", "verify": 60},
        },
    }
    result, shown = exhibits_of(study, tmp_path)
    assert "Convergence, on the surrogate alone" in shown["risk"]
    assert "taken as exact" in shown["risk"]["Probability over the threshold"]["caption"]
    assert result["steps"]["runs"]["summary"][2].startswith("p ranges from 999,99")


def test_of_many_curves_the_worst_are_drawn(tmp_path):
    formulas = {f"y_{k}": f"100 + t * a * {k + 1}" for k in range(25)}
    formulas["y_20"] += " + 30 * sin(40 * a * b)"
    study = {
        "inputs": {"a": NORMAL, "b": NORMAL},
        "axes": {"t": {"from": 0.1, "to": 0.5, "count": 3}},
        "model": {"formula": formulas},
        "steps": {
            "runs": {"method": "design", "size": 20},
            "sweep": {"method": "evaluate", "over": {"a": [0, 1]}},
            "scatter": {"method": "monte_carlo", "size": 200, "event": "max(y_1) > 101"},
            "shares": {"method": "sobol", "size": 64},
        },
    }
    _, shown = exhibits_of(study, tmp_path)

    def names(step, title):
        assert "Of 25 curves, these 12" in shown[step][title]["caption"]
        return [int(panel["y_label"][2:]) for panel in shown[step][title]["panels"]]

    assert names("sweep", "The curves") == list(range(24, 12, -1))
    assert names("runs", "The runs' curves")[:2] == [20, 24]
    assert names("scatter", "The curves' scatter")[:3] == [1, 20, 24]
    along = [title for title in shown["shares"] if "along" in title]
    assert along == ["Sobol' indices of y_20 along t"]
