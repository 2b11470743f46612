"""The points of a sweep: nominal values, changed by `at` and varied by `over`."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite, prod
from numbers import Real
from typing import Any, Literal

import numpy as np
from pydantic import Field

from uq_service.errors import InputError, suggest, under
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array
from uq_service.options import Options
from uq_service.tables.frames import as_dict, is_frame, is_series, numeric_columns

MOST_ROWS = 100_000
#: The most numbers that the rows of one result may hold.
MOST_NUMBERS = 5_000_000


class Span(Options):
    """Evenly spaced values, both ends included."""

    first: float = Field(alias="from", description="The first value.")
    last: float = Field(alias="to", description="The last value.")
    size: int = Field(51, ge=2, le=MOST_ROWS, description="The number of values.")
    spacing: Literal["linear", "log"] = Field("linear", description="Equal steps or equal ratios.")

    def values(self) -> Array:
        if self.spacing == "log" and min(self.first, self.last) <= 0:
            raise InputError("log spacing needs `from` and `to` above 0.", key=("spacing",))
        space = np.linspace if self.spacing == "linear" else np.geomspace
        spaced = space(self.first, self.last, self.size)
        # 0.3 and not 0.30000000000000004, which is on the other side of a limit at 0.3.
        return np.array([float(f"{value:.15g}") for value in spaced])


@dataclass(frozen=True)
class Grid:
    """Rows run through every combination, the last axis fastest; or through each axis in turn."""

    axes: Mapping[str, Array]
    one_at_a_time: bool
    #: The values that differ from nominal in every row.
    at: Mapping[str, float]
    #: Whether the axes are a table's columns, which give the rows as they stand.
    listed: bool = False

    @property
    def size(self) -> int:
        sizes = [len(values) for values in self.axes.values()][: 1 if self.listed else None]
        return sum(sizes) if self.one_at_a_time else prod(sizes)

    def points(self, inputs: Inputs) -> Array:
        x = np.tile(inputs.nominal, (self.size, 1))
        for name, value in self.at.items():
            x[:, inputs.names.index(name)] = value
        before = 1
        first = 0
        for name, values in self.axes.items():
            column = inputs.names.index(name)
            if self.listed:
                x[:, column] = values
            elif self.one_at_a_time:
                x[first : first + len(values), column] = values
                first += len(values)
            else:
                x.reshape(before, len(values), -1, x.shape[1])[..., column] = values[:, None]
                before *= len(values)
        return x


def read_grid(
    inputs: Inputs,
    at: Mapping[str, float] | None,
    over: Mapping[str, Any] | None,
    one_at_a_time: bool = False,
) -> Grid:
    """Check `at` and `over` against the inputs."""
    fixed, axes = {}, {}
    for name, value in as_dict(at).items():
        with under("at", name):
            known_input(name, inputs)
            fixed[name] = finite(value)
    if is_series(over):
        raise InputError("say which input these values are for: {NAME: values}.", key=("over",))
    for name, values in (
        numeric_columns(over, "over") if is_frame(over) else as_dict(over)
    ).items():
        with under("over", name):
            known_input(name, inputs)
            if name in fixed and not one_at_a_time:
                raise InputError(f"'{name}' is under `at` too. Keep one.")
            axes[name] = _axis(values)
    if one_at_a_time and not axes:
        raise InputError("this applies to the inputs of `over`. Add them.", key=("one_at_a_time",))
    grid = Grid(axes, one_at_a_time, fixed, is_frame(over) and not one_at_a_time)
    if grid.size > MOST_ROWS:
        raise InputError(
            f"the grid has more than {MOST_ROWS:,} points. Take fewer values.", key=("over",)
        )
    check_numbers(grid, len(inputs.names))
    return grid


def check_numbers(grid: Grid, per_row: int) -> None:
    if grid.size * per_row > MOST_NUMBERS:
        raise InputError(
            f"the result would hold more than {MOST_NUMBERS:,} numbers. Take fewer values, "
            "outputs or derivatives.",
            key=("over",),
        )


def known_input(name: str, inputs: Inputs) -> None:
    if name not in inputs.names:
        raise InputError(f"'{name}' is not an input. {suggest(name, inputs.names)}")


def finite(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not isfinite(value):
        raise InputError(f"should be a finite number; found {value!r:.60}.")
    return float(value)


def _axis(values: Any) -> Array:
    if isinstance(values, Span | Mapping):
        return (values if isinstance(values, Span) else Span.read(dict(values))).values()
    if hasattr(values, "to_numpy"):
        values = values.to_numpy()
    if not isinstance(values, list | tuple | range | np.ndarray) or not np.size(values):
        raise InputError("give a list of values, or {from: ..., to: ..., size: ...}.")
    return np.array([finite(value) for value in values])
