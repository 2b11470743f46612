"""A table's curves, placed on their axis."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from uq_service.curves import Axis
from uq_service.errors import InputError
from uq_service.models.host import RunFailed
from uq_service.models.protocol import Array
from uq_service.models.resampling import resampled, units_agree
from uq_service.tables import DataTable


@dataclass(frozen=True)
class Wanted:
    """What is known of a curve before its table is read."""

    axis: Axis | None = None
    #: The column of its steps, in long form.
    along: str | None = None


@dataclass(frozen=True)
class Curve:
    axis: Axis
    #: `(runs, axis)`, with NaN for a failed run.
    values: Array
    #: Why each run failed that has values, by its row among the runs.
    faults: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Reduced:
    table: DataTable
    #: By the place of the column that stands for each.
    curves: dict[int, Curve]
    long: bool = False


def most_varied(curves: Array) -> int:
    """The point at which the finished runs differ most."""
    finished = curves[np.isfinite(curves).all(axis=1)]
    return int(np.ptp(finished, axis=0).argmax()) if len(finished) else 0


def in_unit(table: DataTable, axis: Axis, unit: str) -> Axis:
    if not units_agree(unit, axis.unit):
        raise InputError(
            f"its steps are in {unit}, but the axis {axis.name} is in {axis.unit}. Convert them.",
            file=table.file,
        )
    return replace(axis, unit=axis.unit or unit)


def on_axis(table: DataTable, name: str, axis: Axis, runs: Sequence[tuple[Array, Array]]) -> Curve:
    curve, details = Curve(axis, np.full((len(runs), len(axis)), np.nan)), []
    for row, (steps, values) in enumerate(runs):
        try:
            curve.values[row] = resampled(name, steps, values, axis)
        except RunFailed as failure:
            if np.isfinite(values).all():
                curve.faults[row] = failure.failure.cause
                details.append(f"{failure.failure.cause}. {failure.failure.message}")
    if details and np.isnan(curve.values).all():
        raise InputError(f"no run has a whole curve: {details[0]}", file=table.file)
    return curve
