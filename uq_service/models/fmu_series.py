"""Inputs of an FMU that vary with time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from uq_service.formulas import Formula
from uq_service.models.fmu_description import Target
from uq_service.models.host import RunFailed
from uq_service.models.protocol import Array


@dataclass(frozen=True)
class Series:
    """Rows of a time and a value: `scale` × value + `offset`. Two rows at one time are a jump."""

    target: Target
    #: `(rows, 2)`, as numbers or as formulas of the inputs.
    rows: Array | Sequence[tuple[Formula, Formula]]
    scale: Formula
    offset: Formula

    @property
    def formulas(self) -> list[Formula]:
        cells = [] if isinstance(self.rows, np.ndarray) else [f for row in self.rows for f in row]
        return [*cells, self.scale, self.offset]

    def at(self, inputs: Mapping[str, float]) -> tuple[Array, Array]:
        """The times and values in one run."""
        rows = self.rows
        if not isinstance(rows, np.ndarray):
            rows = np.array([[float(cell(inputs)) for cell in row] for row in rows])
        time, values = rows[:, 0], rows[:, 1] * self.scale(inputs) + self.offset(inputs)
        if not (np.isfinite(time).all() and np.isfinite(values).all()):
            raise RunFailed(f"the series for '{self.target.written}' is NaN or infinite")
        if (np.diff(time) < 0).any():
            raise RunFailed(f"the times of the series for '{self.target.written}' fall")
        return time, values


def signals(
    histories: Sequence[tuple[Target, Array, Array]], start: float, stop: float
) -> np.ndarray:
    """FMPy's table of inputs, with a row just before and a row just after each time.

    FMPy takes such a pair for an event and ends a step there, so no short pulse is stepped over.
    """
    times = np.unique(np.concatenate([time for _, time, _ in histories]))
    grid = np.concatenate([[start], times[(times > start) & (times < stop)], [stop]])
    columns = [np.repeat(grid, 2)[1:-1]]
    for target, time, values in histories:
        held = not target.variable.continuous
        sides = [_limits(time, values, grid, after, held) for after in (False, True)]
        columns.append(np.column_stack(sides).ravel()[1:-1])
    # No variable can have the name of the first column.
    names = [" time", *(target.variable.name for target, _, _ in histories)]
    table = np.empty(len(columns[0]), [(name, float) for name in names])
    for name, column in zip(names, columns, strict=True):
        table[name] = column
    return table


def _limits(time: Array, values: Array, grid: Array, after: bool, held: bool) -> Array:
    """The values just before or just after each of `grid`. The first and the last are held."""
    following = np.searchsorted(time, grid, side="right" if after else "left")
    low, high = np.maximum(following - 1, 0), np.minimum(following, len(time) - 1)
    if held:
        return values[low]
    span = time[high] - time[low]
    share = np.divide(grid - time[low], span, out=np.zeros(len(grid)), where=span > 0)
    return values[low] + share * (values[high] - values[low])
