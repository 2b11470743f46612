"""A surrogate's probability, corrected by true runs at random points of its pool.

Each point is drawn with a known chance, so the weighted sum of the surrogate's mistakes corrects
it without bias, however poor it is (a difference estimator; Horvitz and Thompson's weights).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import hypot

import numpy as np
from numpy.typing import NDArray

from uq_service.analysis.probability.estimate import (
    Interval,
    cov_of,
    unseen_bound,
    with_failed_runs,
)
from uq_service.analysis.probability.limit_state import settle
from uq_service.analysis.probability.result import Probability
from uq_service.analysis.probability.threshold_curve import weighted_curves
from uq_service.models.protocol import Array
from .event_process import EventProcess, classes
from .event_survey import Survey
from .points import Mask
from .residuals import by_residuals
from .weighted_pool import systematic

#: The band beyond the edge holds this many times the predicted probability.
_BEYOND = 30
#: The runs' shares: where the side is in doubt, inside, beyond the edge, and anywhere.
_SHARES = (0.3, 0.3, 0.36, 0.04)
#: A further share goes where runs may fail, since that sets the bounds.
_CRASH_SHARE = 0.25
#: Doubt under this share of the probability gets less than its share of the runs.
_LITTLE_DOUBT = 1 / 30
#: The band's runs thin out by this power of the probability passed: misses are mostly near.
_THINNING = 1.5
#: An interval whose ends differ by more than this factor does not count as converged.
WIDEST = 3.0
_FEWEST_CONFIRMED = 3
_TAIL = 0.025
#: A mistake at a score beyond this is a surprise.
_SURE = 3.0
#: Chance seldom gives this many times the expected mistakes, and one more.
_TOO_MANY = 3.0
#: An error of so many standard deviations is no longer one of the fit's own.
_OFF_THE_FIT = 20.0


@dataclass(frozen=True)
class Correction:
    estimate: Probability
    u: Array
    y: Array
    #: The runs whose side the processes had wrong, though they were sure of it.
    surprising: Mask
    #: Whether one of the surprising runs lies beyond the band that the sample covers closely.
    distant: bool
    #: The estimate and interval from the runs' values, if they give one.
    by_values: tuple[float, Interval] | None
    #: Widens an estimate that took failed runs as safe.
    with_failed: Callable[[Probability], Probability]


def correct(
    process: EventProcess, pool: Survey, size: int, rng: np.random.Generator, looks: int = 1
) -> Correction:
    """Run the model at `size` points of the pool.

    The interval holds at 95% even if it is chosen from as many as `looks`.
    """
    from scipy.special import ndtr, ndtri

    if any(limit.scatter for limit in process.limits):
        pool = Survey(pool.u, pool.weights, process.predict(pool.u))
    tail = _TAIL / looks
    limit_state, region = process.limit_state, pool.region
    order, beyond = _ranked(process, pool)
    chances = _chances(pool, beyond, size)
    rows = order[systematic(chances[order], size, rng)]
    limit_state.expect(size)
    u = pool.u[rows]
    margin, y = limit_state(u)
    inside, failed = classes(limit_state.event, margin)
    stands_for = pool.weights / np.maximum(chances, 1e-300)
    weights, rare, predicted = stands_for[rows], inside != region.complement, region.score <= 0

    # A kind of mistake that no run met may still exist; it would weigh about this much.
    near = pool.weights * (beyond > 0) * (beyond < region.mass / 2)
    unseen_miss = max(_mean(stands_for, near), _mean(stands_for, region.doubt * ~predicted))
    missed = _Total.of(weights[rare & ~predicted[rows]], unseen_miss, tail)
    false = _Total.of(weights[~rare & predicted[rows]], _mean(stands_for, region.inside), tail)
    mass, error = region.mass + missed.value - false.value, -ndtri(tail) * region.error
    low = mass - hypot(missed.below, false.above, error)
    high = mass + hypot(missed.above, false.below, error)
    plain = _Total.of(weights[rare], max(unseen_miss, _mean(stands_for, region.inside)), tail)
    if mass <= 0 or plain.below + plain.above < high - low:
        # The surrogate is wrong so often that it only adds noise.
        mass, low = plain.value, plain.value - hypot(plain.below, error)
        high = plain.value + hypot(plain.above, error)
    if low < mass / WIDEST:
        low = max(min(plain.value - plain.below, mass / WIDEST), low, 0.0)

    probability, low, high = region.as_event(mass, low, high)
    found = np.flatnonzero(inside)
    astray = not region.complement and high / WIDEST > low > WIDEST * region.mass
    if len(found) < _FEWEST_CONFIRMED or astray:
        # The event is not where the pool is dense, so only the number of runs bounds it.
        high = max(high, unseen_bound(size))
    sample = ([settle(margin)], [weights], [np.arange(size)], size)
    estimate = Probability(
        probability=probability,
        interval=(low, high),
        cov=cov_of(probability, (low, high)),
        converged=high <= WIDEST * low and len(found) >= _FEWEST_CONFIRMED,
        basis="verified",
        model_calls=size,
        failures=limit_state.failure_sample(u[found], y[found], weights[found], found),
        trace=partial(weighted_curves, limit_state.event, *sample, up_to=_BEYOND * probability),
        problem=limit_state.problem,
    )
    widened = partial(_with_failed, pool, weights, failed, limit_state.failed)
    # A run that fails where the processes allowed for that is no mistake of theirs.
    worst = pool.belief.worst
    mistaken = (rare != predicted[rows]) | (failed & (worst is None or worst[rows] > _SURE))
    errors = process.errors(u, y, pool.belief.mean[rows], pool.belief.std[rows])
    # Beyond a jump inside the event, a run's value says nothing of where the limit lies.
    errors[(errors < -_OFF_THE_FIT) & (inside & ~mistaken)[:, None]] = np.nan
    close = beyond[rows] < _BEYOND * region.mass
    surprising = mistaken & (abs(region.score[rows]) > _SURE)
    # A sure mistake that gave no value to learn from tells against the other values too.
    unmeasured = surprising & ~failed & (~close | np.isnan(errors).all(axis=1))
    # So do far more mistakes than the fit's own doubt allows, however near each of them was.
    allowed = _TOO_MANY * (1 + ndtr(-abs(region.score[rows])).sum())
    refuted = unmeasured.any() or (mistaken & ~failed).sum() > allowed
    sharper = None if refuted else by_residuals(process, pool, rows[close], errors[close], tail)
    return Correction(
        estimate, u, y, surprising, bool((surprising & ~close).any()), sharper, widened
    )


def _with_failed(
    pool: Survey, weights: Array, failed: Mask, count: int, estimate: Probability
) -> Probability:
    if not count:
        return estimate
    assert estimate.interval
    lost = _Total.of(weights[failed], _mean(weights, failed.astype(float)))
    worst = estimate.probability + lost.value
    high = worst + hypot(estimate.interval[1] - estimate.probability, lost.above)
    if pool.belief.worst is not None and not failed.any():
        # Runs failed earlier, and none of these: only the processes say how much that matters.
        extra = float(pool.weights @ ((pool.belief.worst <= 0) & (pool.belief.score > 0)))
        worst, high = worst + extra, high + 2 * extra
    return with_failed_runs(estimate, min(worst, 1.0), min(high, 1.0), count)


@dataclass(frozen=True)
class _Total:
    """A sum of weighted rare counts, and how far its 95% interval reaches (Fay and Feuer)."""

    value: float
    below: float
    above: float

    @classmethod
    def of(cls, weights: Array, unseen: float, tail: float = _TAIL) -> "_Total":
        from scipy.special import gammaincinv

        def quantile(terms: Array, level: float) -> float:
            if not (total := float(terms.sum())):
                return 0.0
            shape = 1 / float(np.square(terms / total).sum())
            return float(gammaincinv(shape, level)) * total / shape

        value, extra = float(weights.sum()), max(unseen, float(weights.max(initial=0)))
        high = quantile(np.append(weights, extra), 1 - tail)
        return cls(value, value - quantile(weights, tail), high - value)


def _mean(values: Array, weights: Array) -> float:
    return float(values @ (weights / weights.sum())) if weights.any() else 0.0


def _ranked(process: EventProcess, pool: Survey) -> tuple[NDArray[np.intp], Array]:
    """The points by predicted margin, and the probability between the edge and each outer one."""
    region, margin = pool.region, process.combine(pool.belief.mean / pool.spreads)
    order = np.argsort(-margin if region.complement else margin, kind="stable")
    outer = pool.weights - region.inside
    beyond = np.empty(len(order))
    beyond[order] = np.cumsum(outer[order])
    return order, beyond * (outer > 0)


def _chances(pool: Survey, beyond: Array, size: int) -> Array:
    """Each point's chance of being run; they add up to `size`."""
    region = pool.region
    scale = region.mass + float(region.doubt.sum())
    band = (
        pool.weights * (beyond > 0) * (beyond < _BEYOND * scale) / (1 + beyond / scale) ** _THINNING
    )
    # Where hardly anything is in doubt, those runs are better spent on the other parts.
    doubted = min(region.doubt.sum() / (_LITTLE_DOUBT * scale), 1) ** 0.5
    shares = [_SHARES[0] * doubted, *_SHARES[1:]]
    parts = [region.doubt, region.inside, band, pool.weights]
    if (worst := pool.belief.worst) is not None:
        parts.append(pool.weights * (worst <= 1) * (pool.belief.score > 0))
        shares.append(_CRASH_SHARE)
    wanted = np.full(len(beyond), 1e-12 / len(beyond))
    for part, share in zip(parts, shares, strict=True):
        if part.any():
            wanted += share * part / part.sum()
    certain = np.zeros(len(wanted), dtype=bool)
    while True:
        chances = np.where(certain, 1.0, wanted * (size - certain.sum()) / wanted[~certain].sum())
        if chances.max() <= 1:
            return chances
        certain |= chances > 1
