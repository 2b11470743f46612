"""Curves: blocks of ordinary output columns, one for each value of an axis.

A column's name, such as `T[t=0.5]`, holds its curve, its axis and its exact place. So whatever
carries the names of outputs carries their curves, and a column of one axis never passes for one of
another. Units go by the curve's name and the axis's.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uq_service.errors import InputError

Array = NDArray[np.float64]

MOST_POINTS = 10_001
#: The columns of all of a model's outputs, and again of all derived ones.
MOST_COLUMNS = 100_100
#: The values of all the runs that a step keeps whole: 800 MB.
MOST_HELD = 100_100_000
#: A batch of curves holds about so many values: 2 MB, which stays in a core's cache.
_VALUES_A_BATCH = 2**18
_COLUMN = re.compile(r"([^\W\d]\w*)\[([^\W\d]\w*)=(-?[0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?)\]")


@dataclass(frozen=True, eq=False)
class Axis:
    """The rising places at which a curve has values. The unit has no say in equality."""

    name: str
    values: Array = field(repr=False)
    unit: str = ""

    def __post_init__(self) -> None:
        check_length(len(self.values))
        values = np.array(self.values, dtype=float) + 0.0
        if values.ndim != 1 or not np.isfinite(values).all():
            raise InputError("an axis takes a flat list of finite numbers.")
        for at in np.flatnonzero(np.diff(values) <= 0):
            raise InputError(
                f"an axis must rise all the way, but {_label(values[at + 1])} follows "
                f"{_label(values[at])}. Sort its values, and give each once."
            )
        values.flags.writeable = False
        object.__setattr__(self, "values", values)

    @classmethod
    def spaced(cls, name: str, start: float, stop: float, count: int, unit: str = "") -> "Axis":
        """Evenly spaced, and rounded so that 0.1 + 0.2 is called 0.3."""
        check_length(count)
        if not start < stop:
            raise InputError(f"an axis must rise, but this runs from {start:g} to {stop:g}.")
        inner = np.linspace(start, stop, count)[1:-1].tolist()
        decimals = 14 - int(np.floor(np.log10(max(abs(start), abs(stop)))))
        return cls(name, np.array([start, *(round(each, decimals) for each in inner), stop]), unit)

    def __len__(self) -> int:
        return len(self.values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Axis) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return Axis, (self.name, self.values, self.unit)

    def __str__(self) -> str:
        span = f"from {self.values[0]:g} to {self.values[-1]:g} {self.unit}".rstrip()
        return f"{len(self):,} values of {self.name} {span}"

    @cached_property
    def _identity(self) -> tuple[str, bytes]:
        return self.name, self.values.tobytes()

    @cached_property
    def weights(self) -> Array:
        """The trapezoidal rule's: `curve @ weights` is the integral."""
        halves = np.diff(self.values) / 2
        return np.append(halves, 0) + np.append(0, halves)

    def columns(self, curve: str) -> tuple[str, ...]:
        """The names of the columns of a curve over this axis."""
        return _columns(curve, self)


Axes = Mapping[str, Axis]


def check_length(count: int) -> None:
    if not 2 <= count <= MOST_POINTS:
        advice = " Take fewer: a solver's own steps are interpolated." * (count > MOST_POINTS)
        raise InputError(f"an axis has 2 to {MOST_POINTS:,} values; found {count:,}.{advice}")


def _label(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


@lru_cache(maxsize=64)
def _columns(curve: str, axis: Axis) -> tuple[str, ...]:
    return tuple(f"{curve}[{axis.name}={_label(value)}]" for value in axis.values.tolist())


def columns_of(outputs: Mapping[str, Axis | None]) -> tuple[str, ...]:
    """The columns of these outputs, each a curve over its axis or else a number."""
    if (count := sum(len(axis) for axis in outputs.values() if axis)) > MOST_COLUMNS:
        raise InputError(
            f"the curves have {count:,} values together, and may have {MOST_COLUMNS:,}. "
            "Take fewer curves, or fewer values on their axes."
        )
    return tuple(
        column
        for name, axis in outputs.items()
        for column in (axis.columns(name) if axis else [name])
    )


@dataclass(frozen=True)
class Quantity:
    """A number or a curve, and where it stands among the columns."""

    name: str
    start: int
    axis: Axis | None = None

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + (len(self.axis) if self.axis else 1))

    @property
    def columns(self) -> tuple[str, ...]:
        return self.axis.columns(self.name) if self.axis else (self.name,)

    def of(self, y: Array) -> Array:
        """A view of its part of `y (..., columns)`: `(...)` for a number, `(..., axis)` if not."""
        return y[..., self.span if self.axis else self.start]


def grouped(columns: Iterable[str], units: Mapping[str, str] | None = None) -> dict[str, Quantity]:
    """The numbers and curves that these columns make up, by name and in order."""
    found = dict(_grouped(tuple(columns)))
    if not units:
        return found
    for name, each in found.items():
        if each.axis and (unit := units.get(each.axis.name)):
            found[name] = replace(each, axis=replace(each.axis, unit=unit))
    return found


def curves_in(columns: Iterable[str], units: Mapping[str, str] | None = None) -> dict[str, Axis]:
    """The axis of each curve among these columns."""
    return {name: each.axis for name, each in grouped(columns, units).items() if each.axis}


def by_name(
    columns: Iterable[str], y: Array, only: Iterable[str] | None = None
) -> dict[str, Array]:
    """Views of `y (..., columns)`: each number `(...)`, and each curve `(..., axis)`."""
    found = _grouped(tuple(columns))
    return {name: found[name].of(y) for name in (found if only is None else only) if name in found}


def quantity_of(column: str) -> str:
    """`T` for `T[t=0.5]`; a number's name stays as it is."""
    return match[1] if (match := _COLUMN.fullmatch(column)) else column


def batch_rows(columns: int, most: int) -> int:
    """How many runs of so many columns to handle at once."""
    return max(1, min(most, _VALUES_A_BATCH // max(columns, 1)))


def check_held(runs: int, columns: tuple[str, ...]) -> None:
    """Refuse to hold the curves of more runs than fit in memory."""
    if runs * len(columns) > MOST_HELD and curves_in(columns):
        raise InputError(
            f"{runs:,} runs of {len(columns):,} values each would be held at once, and at most "
            f"{MOST_HELD:,} values may be. Take {MOST_HELD // len(columns):,} runs or fewer, or "
            "fewer values on the axes."
        )


@lru_cache(maxsize=32)
def _grouped(columns: tuple[str, ...]) -> dict[str, Quantity]:
    """Columns are a curve only if they are just what an axis would call them."""
    found: dict[str, Quantity] = {}
    matches = [(at, _COLUMN.fullmatch(column)) for at, column in enumerate(columns)]
    for names, members in groupby(matches, lambda pair: pair[1] and pair[1].group(1, 2)):
        block = list(members)
        span = slice(block[0][0], block[-1][0] + 1)
        if names and names[0] not in found and 2 <= len(block) <= MOST_POINTS:
            values = np.array([float(match[3]) for _, match in block if match])
            if np.isfinite(values).all() and (np.diff(values) > 0).all():
                axis = Axis(names[1], values)
                if axis.columns(names[0]) == columns[span]:
                    found[names[0]] = Quantity(names[0], span.start, axis)
                    continue
        found |= {columns[at]: Quantity(columns[at], at) for at, _ in block}
    return found
