"""A grid's values as rows, curves and series."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import isfinite
from typing import Any

import numpy as np

from uq_service.exhibits.along import or_null
from uq_service.exhibits.kinds import Layer, Panel
from uq_service.exhibits.wording import Units
from uq_service.formulas.labels import labelled
from uq_service.models.protocol import Array
from .grid import Grid

MOST_LINES = 12
MOST_MARKS = 2_000
_MOST_SERIES = 200


def rows(columns: Mapping[str, Any], size: int) -> list[dict[str, Any]]:
    """Nested columns as one nested mapping a row, with null for what is not finite."""
    entries = {
        name: rows(column, size)
        if isinstance(column, Mapping)
        else or_null(column).tolist()
        if column.ndim > 1
        else [v if isinstance(v, str) or isfinite(v) else None for v in column.tolist()]
        for name, column in columns.items()
    }
    return [{name: entry[row] for name, entry in entries.items()} for row in range(size)]


def amount(units: Units, name: str, value: float, digits: int = 6) -> str:
    """A value with its unit."""
    if not isfinite(value):
        return "undefined" if np.isnan(value) else "infinity" if value > 0 else "minus infinity"
    # Six digits would round an availability of 1 - 1e-9 to 1.
    text = f"1 - {1 - value:.3g}" if 5e-13 < 1 - value < 1e-5 else f"{value:.{digits}g}"
    return f"{text} {units[name]}".strip()


def setting(values: Mapping[str, float | str]) -> str:
    return ", ".join(
        f"{name} = {value}" if isinstance(value, str) else f"{name} = {value:.10g}"
        for name, value in values.items()
    )


def main_axis(grid: Grid) -> str:
    """The input along which curves are drawn: that with the most values, if possible numbers."""
    sizes = {name: (name not in grid.categories, len(each)) for name, each in grid.axes.items()}
    return max(reversed(sizes), key=sizes.__getitem__)


def lines(grid: Grid) -> Iterator[tuple[str, str, Any]]:
    """Each curve's label, the input along it, and its rows in that input's rising order."""
    if grid.one_at_a_time:
        first = 0
        for name, values in grid.axes.items():
            yield name, name, first + np.argsort(values)
            first += len(values)
    elif grid.listed and grid.axes:
        along = main_axis(grid)
        yield "", along, np.argsort(grid.axes[along])
    elif grid.axes:
        along = main_axis(grid)
        others = {name: values for name, values in grid.axes.items() if name != along}
        numbers = np.arange(grid.size).reshape([len(values) for values in grid.axes.values()])
        numbers = np.moveaxis(numbers, list(grid.axes).index(along), -1)
        order = np.argsort(grid.axes[along])
        for index in np.ndindex(numbers.shape[:-1]):
            held = {name: others[name][i] for name, i in zip(others, index, strict=True)}
            yield setting(labelled(held, grid.categories)), along, numbers[index][order]


def series(
    grid: Grid, inputs: Mapping[str, Array], columns: Mapping[str, Array]
) -> dict[str, Sequence[float]]:
    """The input along the curves, and each curve of each column; if too many, whole columns."""
    curves = list(lines(grid))
    if not curves:
        return {}
    if len(curves) * len(columns) > _MOST_SERIES:
        whole = {n: inputs[n] for n in grid.axes if n not in grid.categories} | dict(columns)
        return {name: column.tolist() for name, column in whole.items()}
    result = {
        along: inputs[along][numbers].tolist()
        for _, along, numbers in curves
        if along not in grid.categories
    }
    for label, _, numbers in curves:
        suffix = f".{label.replace(' = ', ' ').replace(',', '')}" if label else ""
        result |= {name + suffix: column[numbers].tolist() for name, column in columns.items()}
    return result


def spread_out(items: Sequence[Any], most: int) -> list[Any]:
    """At most `most` of the items, evenly spaced, both ends included."""
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def curve_panel(
    units: Units, grid: Grid, inputs: Mapping[str, Array], values: Array, label: str
) -> Panel:
    """`values` along the grid. Inputs that vary one at a time share the axis."""
    curves = spread_out(list(lines(grid)), MOST_LINES)
    layers = [line(inputs[along][at], values[at], name) for name, along, at in curves]
    if grid.listed and len(grid.axes) > 1:
        # Other inputs change from row to row, so no curve joins them.
        layers = [replace(layer, kind="points") for layer in layers]
    along = {along for _, along, _ in curves}
    x_label = units.label(along.pop()) if len(along) == 1 else "value of the varied input"
    return panel(layers, x_label, label)


def line(x: Array, y: Array, label: str = "") -> Layer:
    kept = spread_out(range(len(x)), MOST_MARKS)
    return Layer("line", x[kept], y[kept], label or None)


def panel(layers: Sequence[Layer], x_label: str, y_label: str) -> Panel:
    """An axis is logarithmic where a linear one would crowd most values into a corner."""

    def crowded(parts: list[Any]) -> bool:
        values = np.concatenate([np.empty(0), *parts])
        values = values[np.isfinite(values)]
        if not len(values) or values.min() <= 0:
            return False
        return bool(values.max() > 99 * values.min() and values.max() > 9 * np.median(values))

    if numeric := [layer for layer in layers if np.asarray(layer.x).dtype.kind != "U"]:
        # Labels cannot share an axis with numbers.
        layers = numeric
    else:
        return Panel([replace(each, kind="intervals") for each in layers], y_label, x_label)
    log_x, log_y = crowded([each.x for each in layers]), crowded([each.y for each in layers])
    return Panel(_merged(layers), x_label, y_label, log_x=log_x, log_y=log_y)


def _merged(layers: Sequence[Layer]) -> list[Layer]:
    """Equal curves would hide each other, so they become one with every label."""
    kept: list[Layer] = []
    for layer in layers:
        for number, other in enumerate(kept):
            if layer.kind == other.kind == "line" and _coincide(layer, other):
                kept[number] = replace(other, label=f"{other.label}; {layer.label}")
                break
        else:
            kept.append(layer)
    return kept


def _coincide(one: Layer, other: Layer) -> bool:
    return np.array_equal(one.x, other.x) and np.allclose(one.y, other.y, 1e-9, 0, equal_nan=True)
