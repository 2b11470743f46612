"""From a curve to a number. A curve is `(axis, n)`, and runs straight between its values."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from uq_service.curves import Array, Axis
from uq_service.formulas.shapes import within


def integral(axis: Axis, curve: Array) -> Array:
    return axis.weights @ curve


def mean(axis: Axis, curve: Array) -> Array:
    return integral(axis, curve) / (axis.values[-1] - axis.values[0])


def at(axis: Axis, curve: Array, place: Any) -> Array:
    """NaN outside the axis."""
    place, point = np.broadcast_arrays(place, np.arange(curve.shape[1]))
    step = np.clip(np.searchsorted(axis.values, place, "right") - 1, 0, len(axis) - 2)
    left, right = axis.values[step], axis.values[step + 1]
    before, after = curve[step, point], curve[step + 1, point]
    between = before + (place - left) / (right - left) * (after - before)
    value = np.where(place <= left, before, np.where(place >= right, after, between))
    return np.where(within(axis, place), value, np.nan)


def first(axis: Axis, gaps: Sequence[Array], holds: Callable[[Sequence[Array]], Array]) -> Array:
    """Where a condition starts to hold: inf if it never does, and NaN if it is ever undefined.

    Each comparison has a gap, its left side less its right. `holds` gives the condition's truth
    from the gaps' signs. That can change only where a gap is 0, so each such place is tried, and
    so is the instant after it. A curve that crosses a narrow band within one step is thus seen.
    """
    gaps = np.broadcast_arrays(*gaps)
    signs = [np.sign(gap) for gap in gaps]
    truth = holds(signs)
    met = truth == 1
    found = np.where(met.any(axis=0), axis.values[met.argmax(axis=0)], np.inf)
    step, point = np.nonzero(reduce(np.logical_or, [sign[:-1] != sign[1:] for sign in signs]))
    ends = [(gap[step, point], gap[step + 1, point]) for gap in gaps]
    # The share of the step at which each gap is 0. An infinite gap lasts the whole step.
    zeros = [np.where(np.isinf(a), 1.0, a / (a - b)) for a, b in ends]
    for share in zeros:
        there, just_after = [], []
        for (a, b), zero in zip(ends, zeros, strict=True):
            sign = np.where(a == b, np.sign(a), np.sign(share - zero) * np.sign(b - a))
            there.append(sign)
            just_after.append(np.where((sign == 0) & (share < 1), np.sign(b - a), sign))
        starts = (share >= 0) & (share <= 1) & ((holds(there) == 1) | (holds(just_after) == 1))
        place = (1 - share) * axis.values[step] + share * axis.values[step + 1]
        np.minimum.at(found, point[starts], place[starts])
    return np.where(np.isnan(truth).any(axis=0), np.nan, found)


#: Those whose arguments are plain values.
OF_VALUES: dict[str, Callable[..., Array]] = {
    "max": lambda axis, curve: curve.max(axis=0),
    "min": lambda axis, curve: curve.min(axis=0),
    "mean": mean,
    "integral": integral,
    "at": at,
}
