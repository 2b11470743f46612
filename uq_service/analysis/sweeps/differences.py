"""Derivatives of any model by Richardson extrapolation of differences, after Ridders (1982).

Steps shrink until the estimate settles. Forward, backward and central quotients are kept side
by side, which finds kinks and serves at the edge of a model's domain.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from uq_service.models.protocol import Array

Flags = NDArray[np.bool_]

FEWEST_LEVELS = 3
_LEVELS, _COSTLY_LEVELS = 30, 6
_RATIO = 2.7  # not a whole number, so that no period divides every step
_HIGHEST_ORDER = 6
_ROUNDING = 4 * np.finfo(float).eps
_SETTLED = 1e-10
_CREDIBLE = 0.02
_UNIT_STEP = 0.125


def most_calls(costly: bool) -> int:
    """For one point and one input."""
    return 2 * _COSTLY_LEVELS if costly else 3 * _LEVELS


def differentiate(
    function: Callable[[Array], Array],
    x: Array,
    y: Array,
    column: int,
    *,
    spread: float | None,
    support: tuple[float, float],
    costly: bool,
) -> tuple[Array, Array]:
    """The derivatives of `y = function(x)` by one column, and their errors; NaN at a jump."""
    value = x[:, column]
    size = np.abs(value)
    if spread:
        step = np.maximum(spread / 2, 1e-6 * size)
    else:
        step = _UNIT_STEP * np.where(size > 0, size, 1.0)
    room = np.array([support[1] - value, value - support[0]])
    # A point outside the distribution's range was asked for on purpose.
    room[:, (room < 0).any(axis=0)] = np.inf
    sides = room > 0
    step = np.minimum(step, np.where(sides, room, np.inf).min(axis=0) / 2)
    levels = _COSTLY_LEVELS if costly else _LEVELS
    slope, error = _descend(function, x, y, column, step, sides, levels)

    # A tiny input, such as a rate of 1e-9 beside others of 1, moves the output by little more
    # than rounding. Far longer steps away from zero do better, if they agree.
    ahead = np.where(value >= 0, room[0], room[1])
    longer = np.minimum(_UNIT_STEP, ahead / 2)
    again = (error > 100 * _SETTLED * np.abs(slope)).any(axis=1) & (longer > 100 * step)
    if again.any() and not costly:
        outward = np.array([value >= 0, value < 0])[:, again]
        other, its_error = _descend(
            function, x[again], y[again], column, longer[again], outward, levels
        )
        better = (its_error < error[again]) & (np.abs(other - slope[again]) <= 4 * error[again])
        slope[again] = np.where(better, other, slope[again])
        error[again] = np.where(better, its_error, error[again])
    return slope, error


class _Tableau:
    """Extrapolates quotients whose error is a series in `step**power`, keeping the best."""

    def __init__(self, shape: tuple[int, ...], power: int) -> None:
        self.power = power
        self.row: list[Array] = []
        self.slope = np.full(shape, np.nan)
        self.error = np.full(shape, np.inf)
        self.done = np.zeros(shape, dtype=bool)
        self.idle = np.zeros(shape, dtype=int)

    def add(self, quotient: Array, rounding: Array) -> None:
        credible = self.error < _CREDIBLE * np.abs(self.slope)
        # The steps are now too short to change the digits that the model prints.
        self.done |= credible & (quotient == 0)
        self.idle += credible
        row = [quotient]
        for order, earlier in enumerate(self.row[:_HIGHEST_ORDER], 1):
            factor = _RATIO ** (self.power * order)
            row.append(row[-1] + (row[-1] - earlier) / (factor - 1))
            if order == len(self.row):
                continue
            slope = row[-1]
            change = np.maximum(np.abs(slope - row[-2]), np.abs(slope - self.row[order]))
            error = change + rounding
            closer = error < self.error
            # Steps far too long give small quotients that agree in size but in no digit.
            surer = ~credible & (error * np.abs(self.slope) < self.error * np.abs(slope))
            flat = ~credible & (change <= rounding)
            take = ~self.done & np.isfinite(error) & (closer | surer | flat)
            self.slope[take], self.error[take], self.idle[take] = slope[take], error[take], 0
        self.row = row
        settled = self.error <= _SETTLED * np.abs(self.slope) + 2 * rounding
        self.done |= settled | (self.idle >= 2)


def _descend(
    function: Callable[[Array], Array],
    x: Array,
    y: Array,
    column: int,
    step: Array,
    sides: Flags,
    levels: int,
) -> tuple[Array, Array]:
    forward, backward, central = (_Tableau(y.shape, power) for power in (1, 1, 2))
    defined = np.isfinite(y)
    active = defined.any(axis=1)
    first, last = np.full(y.shape, np.nan), np.full(y.shape, np.nan)
    for level in range(levels):
        moved = np.array([x, x])
        moved[..., column] += np.array([step, -step]) / _RATIO**level
        shift = (moved[..., column] - x[:, column])[..., None]
        active &= (shift != 0).all(axis=(0, 2))
        if not active.any():
            break
        there = np.full((2, *y.shape), np.nan)
        there[sides & active] = function(moved[sides & active])
        with np.errstate(all="ignore"):
            there[np.isinf(there)] = np.nan
            rise = there - y
            rounding = _ROUNDING * np.fmax(np.abs(y), np.fmax(*np.abs(there))) / shift[0]
            forward.add(rise[0] / shift[0], 4 * rounding)
            backward.add(rise[1] / shift[1], 4 * rounding)
            central.add((there[0] - there[1]) / (shift[0] - shift[1]), rounding)
        largest = np.fmax(*np.abs(rise))
        first = np.where(np.isnan(first), largest, first)
        last = np.where(np.isnan(largest), last, largest)
        lopsided = np.isnan(there).any(axis=0) & (forward.done | backward.done)
        active &= (defined & ~central.done & ~lopsided).any(axis=1)

    with np.errstate(all="ignore"):
        ahead = forward.error <= backward.error
        both = np.isfinite(central.error)
        slope = np.where(both, central.slope, np.where(ahead, forward.slope, backward.slope))
        error = np.where(both, central.error, np.minimum(forward.error, backward.error))
        gap = np.abs(forward.slope - backward.slope)
        kink = gap > 4 * (forward.error + backward.error)
        error = np.where(kink, np.maximum(error, gap / 2), error)
        jump = (last > first / 2) & (last > 1e-6 * np.abs(y)) & (error > _CREDIBLE * np.abs(slope))
    undefined = jump | ~defined | np.isnan(slope)
    return np.where(undefined, np.nan, slope), np.where(undefined, np.nan, error)
