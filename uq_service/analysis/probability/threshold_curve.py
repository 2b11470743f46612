"""The probability of an event as one of its limits moves and the others stay."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from uq_service.events import Comparison, Event
from uq_service.formulas.formula import evaluate, names_in
from uq_service.models.protocol import Array

POINTS = 120
#: A curve ends where fewer points than this lie beyond it.
LEAST_SUPPORT = 10
_FEWEST_EFFECTIVE = 3
_MOST_CURVES = 6


@dataclass(frozen=True)
class Limit:
    """A comparison read as `quantity operator value`."""

    #: Its place among the event's comparisons.
    index: int
    #: An input or output; None for a longer formula, or for the difference of the two sides.
    quantity: str | None
    operator: str
    value: float

    def moved(self, margin: Array) -> Array:
        """The values of the limit at which points with these margins lie on it."""
        return self.value - margin if self.operator[0] == ">" else self.value + margin


@dataclass(frozen=True)
class Curve:
    """The probability, rising, with a 95% interval at each threshold."""

    limit: Limit
    thresholds: Array
    probability: Array
    low: Array
    high: Array

    def threshold_at(self, probability: float) -> float | None:
        """The value of the limit that gives this probability; None beyond the curve's ends."""
        if not self.probability[0] <= probability <= self.probability[-1]:
            return None
        return float(np.interp(np.log(probability), np.log(self.probability), self.thresholds))


def limits(event: Event) -> list[Limit]:
    """The first few inequalities of an event."""
    found = [
        _read(index, comparison)
        for index, comparison in enumerate(event.comparisons)
        if comparison.operator[0] in "<>"
    ]
    return found[:_MOST_CURVES]


def _read(index: int, comparison: Comparison) -> Limit:
    mirrored = comparison.operator.translate(str.maketrans("<>", "><"))
    for side, operator, other in (
        (comparison.left, comparison.operator, comparison.right),
        (comparison.right, mirrored, comparison.left),
    ):
        if not any(names_in(other)):
            with np.errstate(all="ignore"):
                value = float(evaluate(other, {}))
            return Limit(index, side if isinstance(side, str) else None, operator, value)
    return Limit(index, None, comparison.operator, 0.0)


def deciding_margin(event: Event, margins: Array, limit: Limit) -> Array:
    """The limit's margin where it decides the event; -inf or inf where the others do."""
    if margins.shape[1] == 1:
        return margins[:, 0]
    others = np.where(margins <= 0, -np.inf, np.inf)
    others[:, limit.index] = margins[:, limit.index]
    return event.combine(others)


def weighted_curves(
    event: Event,
    margins: Sequence[Array],
    weights: Sequence[Array],
    groups: Sequence[NDArray[np.intp]],
    size: int,
    *,
    up_to: float = 1.0,
) -> tuple[Curve, ...]:
    """Curves from the parts of a weighted sample that descends from `size` independent points.

    The weights of the points in any set add up to an estimate of its probability. The sample
    says nothing of probabilities above `up_to`.
    """
    margin, weight, group = np.concatenate(margins), np.concatenate(weights), np.concatenate(groups)
    curves = (
        _weighted_curve(limit, deciding_margin(event, margin, limit), weight, group, size, up_to)
        for limit in limits(event)
    )
    return tuple(curve for curve in curves if curve)


def _weighted_curve(
    limit: Limit, margin: Array, weight: Array, group: NDArray[np.intp], size: int, up_to: float
) -> Curve | None:
    from scipy.special import stdtrit

    order = np.argsort(margin, kind="stable")
    margin, weight, group = margin[order], weight[order], group[order]
    cumulative = np.cumsum(weight)
    usable = np.flatnonzero(
        np.isfinite(margin) & (cumulative > 0) & (cumulative <= min(up_to, 1) + 1e-9)
    )
    usable = usable[usable >= LEAST_SUPPORT - 1]
    if len(usable) < 2:
        return None
    wanted = np.geomspace(cumulative[usable[0]], cumulative[usable[-1]], POINTS)
    picked = usable[np.minimum(np.searchsorted(cumulative[usable], wanted), len(usable) - 1)]
    at = np.unique(margin[picked])
    if at[0] < 0 < at[-1]:
        at = np.union1d(at, [0.0])
    ends = np.searchsorted(margin, at, side="right")
    totals, squares = np.zeros(size), np.empty(len(at))
    for row, (start, end) in enumerate(zip([0, *ends[:-1]], ends, strict=True)):
        np.add.at(totals, group[start:end], weight[start:end])
        shares = totals / cumulative[end - 1]
        squares[row] = shares @ shares
    probability = np.minimum(cumulative[ends - 1], 1)
    spread = np.sqrt(np.maximum(squares - 1 / size, 0))
    factor = np.exp(stdtrit(np.maximum(1 / squares - 1, 2), 0.975) * spread)
    high = np.minimum(probability * factor, 1)
    # Where a few independent points carry the weight, not even the interval can be trusted.
    if (sound := squares <= 1 / _FEWEST_EFFECTIVE).sum() < 2:
        return None
    columns = (limit.moved(at), probability, probability / factor, high)
    return Curve(limit, *(column[sound] for column in columns))
