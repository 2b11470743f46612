"""Indices along a curve's axis: fields, a clause, a chart and a table."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby
from types import SimpleNamespace
from typing import Any

import numpy as np

from uq_service.curves import Axis
from uq_service.exhibits.along import axis_fields, axis_label, curve_panel, or_null, place
from uq_service.exhibits.kinds import MOST_PANELS, Chart, Exhibits, Findings, Layer, Table
from uq_service.exhibits.many import are_many, worst_first
from uq_service.exhibits.result import Result
from uq_service.exhibits.wording import Units, listing
from uq_service.models.protocol import Array

_MOST_LINES = 8
_MOST_PHASES = 4
#: An input is drawn if its index somewhere passes this share of the largest.
_VISIBLE = 0.02
_CAPTION = "Bands are 95% intervals. A line has a gap where the curve does not vary."


@dataclass(frozen=True, kw_only=True)
class IndicesResult(Result):
    """A result whose `indices` of a curve are those of the whole curve."""

    #: By curve, then by input: the fields of its index as arrays along the axis; NaN where the
    #: curve does not vary. An interval is `(points, 2)`.
    along: Mapping[str, Mapping[str, SimpleNamespace]] = field(default_factory=dict, repr=False)
    #: By curve.
    axes: Mapping[str, Axis] = field(default_factory=dict, repr=False)
    units: Units = field(default_factory=Units, repr=False)

    def _phases(self, output: str, by: str) -> str:
        """The clause that says which input leads where; nothing for a number."""
        if output not in self.along:
            return ""
        return _phases(self.axes[output], self.along[output], by)

    def _along_findings(
        self, title: str, shown: Mapping[str, str], variance: Mapping[str, Any]
    ) -> Findings:
        """`shown` maps fields to their labels, in which {} stands for the curve and its unit."""
        if not self.along:
            return Findings()
        exhibits: Exhibits = {}
        by = next(iter(shown))
        ranked = worst_first({name: _doubt(each, by) for name, each in self.along.items()})
        charted = ranked[: 1 if are_many(ranked) else MOST_PANELS]
        for name, indices in self.along.items():
            axis, heading = self.axes[name], f"{title} of {name} along {self.axes[name].name}"
            std = np.sqrt(variance[name]) if name in variance else None
            if name in charted and (drawn := _drawn(indices, by)):
                chart = _chart(heading, self.units.label(name), axis, drawn, shown, std)
                exhibits[f"along_{name}"] = chart
            exhibits[f"along_{name}_table"] = _table(heading, axis, indices)
        along = {
            name: {
                input_: {key: or_null(values) for key, values in vars(index).items()}
                for input_, index in indices.items()
            }
            for name, indices in self.along.items()
        }
        return Findings({"along": along, **axis_fields(self.axes)}, exhibits=exhibits)


def _phases(axis: Axis, indices: Mapping[str, SimpleNamespace], by: str) -> str:
    names = list(indices)
    values = np.nan_to_num([getattr(index, by) for index in indices.values()], nan=-1)
    lows = np.array([getattr(index, f"{by}_interval")[:, 0] for index in indices.values()])
    undefined = np.flatnonzero((values < 0).all(axis=0))
    if len(undefined) == len(axis):
        return ""
    leaders = values.argmax(axis=0)
    # Where two are within the error of each other, the lead would flicker.
    rivals = np.sort(np.vstack([values, np.zeros(len(axis))]), axis=0)[-2]
    clear = np.flatnonzero(lows[leaders, np.arange(len(axis))] > rivals).tolist()
    phases = [(names[k], list(points)) for k, points in groupby(clear, leaders.__getitem__)]
    clause = ""
    if len(phases) > _MOST_PHASES:
        turns = listing(list(dict.fromkeys(name for name, _ in phases)))
        clause = f". Along {axis.name}, the lead passes between {turns}"
    elif phases and len(names) > 1:
        spans = [
            f"{name}{' leads' * (not number)} {_span(axis, points[0], points[-1])}"
            for number, (name, points) in enumerate(phases)
        ]
        clause = f". Along {axis.name}, {listing(spans)}"
    if len(undefined):
        others = f" and {len(undefined) - 1:,} more" * (len(undefined) > 1)
        clause += f". It has no index at {place(axis, undefined[0])}{others}"
    return clause


def _doubt(indices: Mapping[str, SimpleNamespace], by: str) -> float:
    """The widest interval of any index, anywhere along the axis."""
    widths = [np.ptp(getattr(index, f"{by}_interval"), axis=1) for index in indices.values()]
    return float(np.fmax.reduce(widths, axis=None))


def _span(axis: Axis, first: int, last: int) -> str:
    start = "at" if first == last else f"from {axis.values[first]:.4g} to"
    return f"{start} {axis.values[last]:.4g} {axis.unit}".rstrip()


def _drawn(indices: Mapping[str, SimpleNamespace], by: str) -> dict[str, SimpleNamespace]:
    peaks = {name: np.fmax.reduce(getattr(index, by)) for name, index in indices.items()}
    least = _VISIBLE * np.fmax.reduce(list(peaks.values()))
    visible = sorted((name for name in peaks if peaks[name] > least), key=lambda n: -peaks[n])
    # In the inputs' order, so that colours agree between charts as far as they can.
    return {name: index for name, index in indices.items() if name in visible[:_MOST_LINES]}


def _chart(
    title: str,
    label: str,
    axis: Axis,
    indices: Mapping[str, SimpleNamespace],
    shown: Mapping[str, str],
    std: Array | None,
) -> Chart:
    x, panels = axis.values, []
    for key, y_label in shown.items():
        layers = []
        for name, index in indices.items():
            ends = getattr(index, f"{key}_interval", None)
            low, high = (None, None) if ends is None else ends.T
            layers.append(Layer("line", x, getattr(index, key), name, low, high))
        panels.append(curve_panel(layers, axis_label(axis), y_label.format(label)))
    if std is not None:
        line = Layer("line", x, std, tone="muted")
        panels.append(curve_panel([line], axis_label(axis), f"std of {label}"))
    return Chart(title, panels, _CAPTION)


def _table(title: str, axis: Axis, indices: Mapping[str, SimpleNamespace]) -> Table:
    columns = {axis.name: axis.values}
    for name, index in indices.items():
        for key, values in vars(index).items():
            heading = f"{name} {key.removesuffix('_interval')}"
            if values.ndim == 1:
                columns[heading] = values
            else:
                columns[f"{heading}_low"], columns[f"{heading}_high"] = values.T
    return Table(title, columns, shown=False)
