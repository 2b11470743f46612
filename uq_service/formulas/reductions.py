"""From a curve to a number. A curve is `(axis, n)`, and runs straight between its values."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uq_service.curves import Array, Axis
from uq_service.formulas.shapes import is_test, within
from uq_service.formulas.syntax import Reduction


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


class Condition:
    """Comparisons of curves, followed between the axis's values.

    Each comparison has a gap, its left side less its right. `holds` gives the condition's truth
    from the gaps' signs. That can change only where a gap is 0, so a step in which one is gets cut
    there. A curve that crosses a narrow band within one step is thus seen. A run in which the
    condition is undefined anywhere gives NaN.
    """

    def __init__(
        self, axis: Axis, gaps: Sequence[Array], holds: Callable[[Sequence[Array]], Array]
    ) -> None:
        self.axis, self.holds = axis, holds
        gaps = np.broadcast_arrays(*gaps)
        signs = [np.sign(gap) for gap in gaps]
        self.truth = holds(signs)
        changes = reduce(np.logical_or, [sign[:-1] != sign[1:] for sign in signs])
        self.step, self.point = np.nonzero(changes)
        self.ends = [(gap[self.step, self.point], gap[self.step + 1, self.point]) for gap in gaps]
        #: The share of the step at which each gap is 0. An infinite gap lasts the whole step.
        self.zeros = [np.where(np.isinf(a), 1.0, a / (a - b)) for a, b in self.ends]
        whole = np.zeros(len(self.step)), np.ones(len(self.step))
        self.cuts = np.sort([*whole, *np.clip(np.nan_to_num(self.zeros), 0, 1)], axis=0)

    def _met(self, shares: Array) -> NDArray[np.bool_]:
        signs = [
            np.where(a == b, np.sign(a), np.sign(shares - zero) * np.sign(b - a))
            for (a, b), zero in zip(self.ends, self.zeros, strict=True)
        ]
        return self.holds(signs) == 1

    def _between_cuts(self) -> NDArray[np.bool_]:
        return self._met((self.cuts[:-1] + self.cuts[1:]) / 2)

    def _unless_undefined(self, found: Array) -> Array:
        return np.where(np.isnan(self.truth).any(axis=0), np.nan, found)

    def first(self) -> Array:
        """Where it starts to hold; inf if it never does."""
        places, met = self.axis.values, self.truth == 1
        found = np.where(met.any(axis=0), places[met.argmax(axis=0)], np.inf)
        shares = self.cuts[:-1]
        starts = (1 - shares) * places[self.step] + shares * places[self.step + 1]
        starts[~(self._met(shares) | self._between_cuts())] = np.inf
        np.minimum.at(found, self.point, starts.min(axis=0))
        return self._unless_undefined(found)

    def integral(self) -> Array:
        """For how long it holds."""
        shares = np.array(self.truth[:-1])
        pieces = np.diff(self.cuts, axis=0) * self._between_cuts()
        shares[self.step, self.point] = pieces.sum(axis=0)
        return self._unless_undefined(np.diff(self.axis.values) @ shares)

    def mean(self) -> Array:
        return self.integral() / (self.axis.values[-1] - self.axis.values[0])


OF_CONDITIONS: dict[str, Callable[[Condition], Array]] = {
    "first": Condition.first,
    "integral": Condition.integral,
    "mean": Condition.mean,
}
OF_VALUES: dict[str, Callable[..., Array]] = {
    "max": lambda axis, curve: curve.max(axis=0),
    "min": lambda axis, curve: curve.min(axis=0),
    "mean": mean,
    "integral": integral,
    "at": at,
}


def follows_condition(node: Reduction) -> bool:
    return node.function in OF_CONDITIONS and is_test(node.arguments[0])
