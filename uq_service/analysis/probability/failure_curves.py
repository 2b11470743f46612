"""The curves of the most likely failure, from runs that were already made."""

import numpy as np

from uq_service.analysis.problem import Problem
from uq_service.curves import by_name, grouped
from uq_service.exhibits.along import axis_fields, axis_label, curve_panel, traces
from uq_service.exhibits.kinds import MOST_PANELS, Chart, Findings, Layer, Panel
from uq_service.models.protocol import Array
from .estimate import Estimate
from .threshold_curve import limits

_OTHERS = 8


def failure_curves(result: Estimate, problem: Problem, x: Array, y: Array) -> Findings:
    """`x` and `y` are those of the most likely point."""
    curves = [each for each in grouped(problem.output_names, problem.units).values() if each.axis]
    others = _others(result, len(y))
    panels, axes = list[Panel](), {}
    for curve in curves:
        assert curve.axis
        axes[curve.name], along = curve.axis, curve.axis.values
        if len(panels) < MOST_PANELS and np.isfinite(values := curve.of(y)).any():
            layers = [
                Layer("line", along, values, "most likely failure", tone="alert"),
                *traces(along, curve.of(others), "other failures"),
            ]
            if levels := _limits_on(values, problem, x, y):
                layers.append(Layer("hline", y=levels, label="limit"))
            label = problem.units.label(curve.name)
            panels.append(curve_panel(layers, axis_label(curve.axis), label))
    source = ", as the surrogate predicts it" * (result.basis == "surrogate")
    chart = Chart(f"The most likely failure{source}", panels)
    return Findings(axis_fields(axes), exhibits={"failure_curves": chart} if panels else {})


def _others(result: Estimate, columns: int) -> Array:
    """A few outputs that follow the inputs given the event; none where they were not run."""
    if (failures := result.failures) is None:
        return np.empty((0, columns))
    drawn = np.random.default_rng(0).choice(len(failures.y), _OTHERS, p=failures.weights)
    y = failures.y[np.unique(drawn)]
    return y[np.isfinite(y).any(axis=1)]


def _limits_on(curve: Array, problem: Problem, x: Array, y: Array) -> list[float]:
    """The event's limits on a number that is this curve's highest or lowest value."""
    extremes, found = (np.nanmin(curve), np.nanmax(curve)), []
    values = by_name(problem.inputs.names, x[None]) | by_name(problem.output_names, y[None])
    for limit in limits(problem.event):
        margin = problem.event.margins(values, 1)[0, limit.index]
        if np.isclose(limit.moved(margin), extremes, rtol=1e-12, atol=0).any():
            found.append(limit.value)
    return found
