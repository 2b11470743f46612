"""The charts of a design: the price of reliability, and the feasible region."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from uq_service.exhibits.kinds import Chart, Exhibits, Layer, Panel
from uq_service.exhibits.wording import Units, limit_text
from uq_service.models.protocol import Array
from .optimum import Optimum
from .outlook import Region
from .statement import Statement

#: More lines for a variable's listed values would hide the region.
_MOST_LISTED = 20
#: A longer formula is not spelt out in sentences and on axes.
_LONGEST_FORMULA = 32


def objective_label(statement: Statement, units: Units | None = None) -> str:
    objective = statement.objective
    text = units.label(objective.formula.text) if units else objective.formula.text
    text = "the objective" if len(objective.formula.text) > _LONGEST_FORMULA else text
    if objective.kind == "formula" or not statement.dimension:
        return text
    return f"the {f'{objective.level:g} ' if objective.level else ''}{objective.kind} of {text}"


def pictures(result: Optimum) -> Exhibits:
    charts = {"price": _price(result), "region": result.region and _region(result, result.region)}
    charts["moves"] = None if result.region else _moves(result)
    return {name: chart for name, chart in charts.items() if chart}


def _price(result: Optimum) -> Chart | None:
    reached = [each for each in result.prices if each.objective is not None]
    if len(reached) < 2:
        return None
    events = (result.statement.limits[number] for number in result.statement.uncertain)
    limit = max(events, key=lambda each: result.probabilities[each.name].probability / each.target)
    x, y = np.array([(each.factor * limit.target, each.objective) for each in reached]).T
    layers = [
        Layer("line", x, y, "best design for the target"),
        Layer("points", [limit.target], [result.objective], "this design", tone="alert"),
    ]
    if any(vague := [each.extrapolated for each in reached]):
        layers.append(Layer("points", x[vague], y[vague], "extrapolated"))
    if beyond := [each.factor * limit.target for each in result.prices if each.objective is None]:
        layers.append(Layer("vline", beyond[:1], label="out of reach"))
    label = objective_label(result.statement, result.units)
    panel = Panel(layers, f"target probability of {limit.name}", label, log_x=True)
    caption = f"Only the design for {limit_text(limit.target)} was put to the model; the others "
    caption += "are the surrogate's, and less sure the further they lie."
    caption += " Every target moves by the same factor." * (len(result.statement.uncertain) > 1)
    return Chart("The price of reliability", [panel], caption)


def _region(result: Optimum, region: Region) -> Chart:
    statement, slack = result.statement, region.slack
    names = [each.name for each in statement.limits] + [each.name for each in statement.constraints]
    level = _level(region, np.ma.masked_invalid(region.objective), result.objective)
    feasible = _above_zero(region, slack.min(axis=2, initial=1.0))
    box = region.x[[0, -1, -1, 0, 0]], region.y[[0, 0, -1, -1, 0]]
    outlines = [
        Layer("trace", *box, tone="muted"),
        Layer("area", *feasible, "feasible", tone="accent"),
        *(Layer("line", *_level(region, slack[..., n], 0), name) for n, name in enumerate(names)),
        Layer("trace", *level, "the same objective", tone="muted"),
    ]
    layers = [each for each in outlines if np.size(each.x)]
    first, second = statement.variables
    if 0 < len(first.values) <= _MOST_LISTED:
        layers.append(Layer("vline", x=first.values))
    if 0 < len(second.values) <= _MOST_LISTED:
        layers.append(Layer("hline", y=second.values))

    def place(design: dict[str, float]) -> tuple[list[float], list[float]]:
        return [design[first.name]], [design[second.name]]

    chosen = "this design" if result.reachable else "nearest design"
    layers.append(Layer("points", *place(result.start.design), "start"))
    layers.append(Layer("points", *place(result.design), chosen, tone="alert"))
    panel = Panel(layers, result.units.label(first.name), result.units.label(second.name))
    caption = "Each line is where a condition is only just met. They are the surrogate's, which "
    caption += "was refined near the design and is rough elsewhere."
    caption += " No feasible part is large enough to draw." * (not len(feasible[0]))
    caption += " Dashes mark listed values." * any(each.kind[0] in "vh" for each in layers)
    return Chart("The feasible region", [panel], caption)


def _contours(region: Region, values: Array) -> Any:
    from contourpy import contour_generator

    return contour_generator(
        region.x, region.y, values, line_type="Separate", fill_type="OuterOffset"
    )


def _level(region: Region, values: Array, level: float) -> tuple[Array, Array]:
    return _joined(_contours(region, values).lines(level))


def _above_zero(region: Region, values: Array) -> tuple[Array, Array]:
    shapes = zip(*_contours(region, values).filled(0, np.inf), strict=True)
    return _joined(ring for points, starts in shapes for ring in np.split(points, starts[1:-1]))


def _joined(lines: Iterable[Array]) -> tuple[Array, Array]:
    """`x` and `y`, with NaN between the lines."""
    parts = [part for line in lines for part in (line, np.full((1, 2), np.nan))]
    x, y = np.vstack([np.empty((0, 2)), *parts[:-1]]).T
    return x, y


def _moves(result: Optimum) -> Chart:
    statement = result.statement

    def placed(design: dict[str, float]) -> Array:
        return (np.array([*design.values()]) - statement.low) / (statement.high - statement.low)

    layers = [
        Layer("vline", [0, 1]),
        Layer("intervals", statement.names, placed(result.start.design), "start", tone="muted"),
        Layer("intervals", statement.names, placed(result.design), "this design", tone="alert"),
    ]
    return Chart("The start and the design", [Panel(layers, "place between the bounds")])
