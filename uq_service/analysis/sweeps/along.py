"""The curves that a model gives at the rows of a grid."""

from collections.abc import Mapping

import numpy as np

from uq_service.curves import Axis
from uq_service.exhibits.along import axis_fields, axis_label, curve_panel, place
from uq_service.exhibits.kinds import MOST_PANELS, Chart, Exhibits, Findings, Layer, Panel, Table
from uq_service.exhibits.many import curves_cut, most_varied
from uq_service.exhibits.wording import Units
from uq_service.models.protocol import Array
from .curves import amount, setting, spread_out

_MOST_ROWS_DRAWN = 8


def numbers(outputs: Mapping[str, Array]) -> dict[str, Array]:
    return {name: values for name, values in outputs.items() if values.ndim == 1}


def curve_findings(
    axes: Mapping[str, Axis],
    outputs: Mapping[str, Array],
    derivatives: Mapping[str, Mapping[str, Array]],
    varied: Mapping[str, Array],
    units: Units,
) -> Findings:
    """Each array is `(rows, points)`; the `varied` inputs tell the rows apart."""
    if not axes:
        return Findings()
    size = len(outputs[next(iter(axes))])
    rows = spread_out(range(size), _MOST_ROWS_DRAWN)
    labels = [setting({name: values[row] for name, values in varied.items()}) for row in rows]

    def panel(axis: Axis, values: Array, label: str) -> Panel:
        lines = zip(values[rows], labels, strict=True)
        layers = [Layer("line", axis.values, y, text or None) for y, text in lines]
        return curve_panel(layers, axis_label(axis), label)

    caption = f"{len(rows)} of the {size:,} rows; the tables hold them all." * (len(rows) < size)
    known = {name: outputs[name] for name in axes if np.isfinite(outputs[name]).any()}
    drawn = most_varied(known)
    caption = f"{curves_cut(drawn, known)} {caption}".strip()
    slopes = [(name, *pair) for name in drawn for pair in derivatives.get(name, {}).items()]
    panels = {
        "along": [panel(axes[name], outputs[name], units.label(name)) for name in drawn],
        "slopes_along": [panel(axes[n], v, f"d{n}/d{by}") for n, by, v in slopes[:MOST_PANELS]],
    }
    titles = {"along": "The curves", "slopes_along": "The curves' derivatives"}
    exhibits: Exhibits = {k: Chart(titles[k], each, caption) for k, each in panels.items() if each}
    for name, axis in axes.items():
        exhibits[f"along_{name}"] = curve_table(name, axis, outputs[name], derivatives, varied)
    summary = [_sentence(name, axes[name], outputs[name], units) for name in drawn]
    return Findings(axis_fields(axes), summary, exhibits=exhibits)


def curve_table(
    name: str,
    axis: Axis,
    values: Array,
    derivatives: Mapping[str, Mapping[str, Array]],
    varied: Mapping[str, Array],
) -> Table:
    """In long form: one line for each row of the grid and value of the axis."""
    columns = {input_: np.repeat(each, len(axis)) for input_, each in varied.items()}
    columns |= {axis.name: np.tile(axis.values, len(values)), name: values.ravel()}
    columns |= {f"d{name}/d{by}": each.ravel() for by, each in derivatives.get(name, {}).items()}
    return Table(f"{name} along {axis.name}", columns, shown=False)


def _sentence(name: str, axis: Axis, values: Array, units: Units) -> str:
    ends = [
        f"{amount(units, name, values.flat[at])} (at {place(axis, int(at) % len(axis))})"
        for at in (np.nanargmin(values), np.nanargmax(values))
    ]
    return f"{name} lies between {ends[0]} and {ends[1]}{' over all rows' * (len(values) > 1)}."
