"""The probability that an event's processes give, with its bounds, from a weighted pool."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from math import hypot, sqrt

import numpy as np

from surrogates.activity import doing
from uq_service.analysis.probability.threshold_curve import Curve, weighted_curves
from uq_service.events import Event
from uq_service.models.protocol import Array
from .event_process import Belief, EventProcess
from .weighted_pool import Proposal, Target, effective_size

#: The bounds move every margin by this many standard deviations, all the same way.
BAND = 2.0
#: Beyond this score a point's side is taken as known.
_KNOWN = 3.0
#: A probability below this counts as out of reach.
NEGLIGIBLE = 1e-14
#: The bound given for such an event, because no run looks further than about this.
BEYOND_PROBES = 1e-10
#: The pool of each batch. It is drawn again, so often at most, while too few of its points count.
SMALL_POOL, _FEWEST_EFFECTIVE, _MOST_ADAPTATIONS = 2048, 40, 4
#: A new branch needs so many pools to be found and followed.
_ADAPTATIONS_TO_BRANCH = 3
#: Each branch of the event gets clusters of its own, however little of it the last pool saw.
_BRANCH_CLUSTERS, _LEAST_BRANCH_SHARE, _MOST_BRANCHES = 2, 0.2, 32
#: The pool of the final estimate, and a larger one where that leaves a CoV above `_FINE`.
_LARGE_POOL, _LARGEST_POOL, _FINE = 16_384, 65_536, 0.015
#: A curve stays within this factor of the estimate, since no run was made far from the limit, and
#: ends where its band is this wide.
_CURVE_REACH, _WIDEST_BAND = 1e3, 4


@dataclass(frozen=True)
class Region:
    """The rarer side of a limit: the event, or its complement if the event is the usual thing."""

    weights: Array
    #: At most 0 on the rarer side.
    score: Array
    complement: bool

    @classmethod
    def of(cls, weights: Array, score: Array) -> "Region":
        inside = score <= 0
        complement = bool(weights @ inside > weights @ ~inside)
        return cls(weights, -score if complement else score, complement)

    @cached_property
    def inside(self) -> Array:
        """The weights, and 0 outside."""
        return self.weights * (self.score <= 0)

    @cached_property
    def doubt(self) -> Array:
        """The weights times the chance that a point is on the other side than predicted."""
        from scipy.special import ndtr

        return self.weights * ndtr(-abs(self.score)) * (abs(self.score) < _KNOWN)

    @cached_property
    def mass(self) -> float:
        return float(self.inside.sum())

    @cached_property
    def bounds(self) -> tuple[float, float]:
        low, high = (float(self.weights @ (self.score <= edge)) for edge in (-BAND, BAND))
        return low, min(high + float(self.doubt @ (self.score > BAND)), 1.0)

    @property
    def width(self) -> float:
        """Half the distance between the bounds, over the estimate."""
        return (self.bounds[1] - self.bounds[0]) / (2 * self.mass) if self.mass else np.inf

    @property
    def error(self) -> float:
        """The standard error of `mass`, at most: the points are more even than random ones."""
        return sqrt(max(float(self.inside @ self.inside) - self.mass**2 / len(self.weights), 0))

    @property
    def interval(self) -> tuple[float, float]:
        """The bounds, widened by the pool's own error."""
        mass, (low, high), error = self.mass, self.bounds, 1.96 * self.error
        return mass - hypot(mass - low, error), mass + hypot(high - mass, error)

    @property
    def unreached(self) -> bool:
        return self.bounds[1] < NEGLIGIBLE

    def as_event(self, mass: float, low: float, high: float) -> tuple[float, float, float]:
        """Three figures of this side, as the event's probability and interval."""
        mass, low, high = (min(max(float(each), 0.0), 1.0) for each in (mass, low, high))
        return (1 - mass, 1 - high, 1 - low) if self.complement else (mass, low, high)


@dataclass(frozen=True)
class Survey:
    u: Array
    weights: Array
    belief: Belief

    @cached_property
    def regions(self) -> list[Region]:
        """With failed runs as safe and, if there are any, as in the event."""
        scores = (self.belief.score, self.belief.worst)
        return [Region.of(self.weights, score) for score in scores if score is not None]

    @property
    def region(self) -> Region:
        return self.regions[0]

    @property
    def spreads(self) -> Array:
        """The standard deviation of each predicted margin, which frees it of its unit."""
        mean, shares = self.belief.mean, self.weights / self.weights.sum()
        spread = np.sqrt(shares @ np.square(mean - shares @ mean))
        return np.where(spread > 1e-9, spread, 1e-9)

    @property
    def targets(self) -> list[Target]:
        targets = [Target(w) for region in self.regions for w in (region.inside, region.doubt)]
        if self.belief.branches.shape[1] > 1 and not self.region.complement:
            parts = [Region(self.weights, score, False) for score in self.belief.branches.T]
            weights = sorted((part.inside + part.doubt for part in parts), key=np.sum, reverse=True)
            whole = float(np.sum(weights)) or 1.0
            targets += [
                Target(each, max(sqrt(each.sum() / whole), _LEAST_BRANCH_SHARE), _BRANCH_CLUSTERS)
                for each in weights[:_MOST_BRANCHES]
            ]
        return targets


@doing("estimating on the surrogate")
def survey(
    process: EventProcess, last: Survey | None, rng: np.random.Generator, size: int = SMALL_POOL
) -> Survey:
    """Draw a pool where the last one found the event, and again while too few points count.

    Among many inputs it is drawn along the limits' directions, and is ordinary in the others.
    """
    axes, needed = process.axes, 1
    for number in range(1, _MOST_ADAPTATIONS + 1):
        proposal = Proposal.wide(process.dimension if axes is None else axes.shape[1])
        if last:
            known = [last.u, process.u[process.inside != last.region.complement]]
            pooled, runs = known if axes is None else [each @ axes for each in known]
            proposal = Proposal.covering(pooled, last.targets, runs, rng)
        u, weights = proposal.draw(size, rng)
        if axes is not None:
            others = rng.standard_normal((size, process.dimension))
            u = others + (u - others @ axes) @ axes.T
        belief = process.predict(u, rng)
        if not last or belief.branches.shape[1] != last.belief.branches.shape[1]:
            needed = min(_ADAPTATIONS_TO_BRANCH, 1 + belief.branches.shape[1])
        last = Survey(u, weights, belief)
        counted = [effective_size(r.inside + r.doubt) for r in last.regions if not r.unreached]
        enough = min(counted, default=np.inf) >= _FEWEST_EFFECTIVE
        if size > SMALL_POOL or (number >= needed and enough):
            break
    assert last
    return last


def large_survey(process: EventProcess, last: Survey, rng: np.random.Generator) -> Survey:
    """A pool for the final estimate."""
    found = survey(process, last, rng, _LARGE_POOL)
    if found.region.error > _FINE * found.region.mass > NEGLIGIBLE and process.axes is None:
        found = survey(process, found, rng, _LARGEST_POOL)
    return found


def predicted_curves(process: EventProcess, pool: Survey) -> Callable[[], tuple[Curve, ...]]:
    """The probability over each threshold, if the processes predict the event's own margins."""
    event, margins, belief = process.limit_state.event, process.margins, pool.belief
    own = len(process.limits) == len(event.comparisons) == len(margins) and all(
        len(each.pieces) == 1 and each.pieces[0].process.faithful and not each.levels.flat.any()
        for each in margins
    )
    if not own or pool.region.complement:
        return tuple
    warps = [margin.pieces[0].process.warp for margin in margins]
    shifted = [
        np.column_stack([warp.inverse(v) for warp, v in zip(warps, values.T, strict=True)])
        for values in (belief.mean + edge * belief.std for edge in (0, BAND, -BAND))
    ]
    return partial(_curves, event, shifted, pool.weights, _CURVE_REACH * pool.region.mass)


def _curves(event: Event, shifted: list[Array], weights: Array, most: float) -> tuple[Curve, ...]:
    """Each band holds the processes' error; `most` is the largest probability drawn."""
    size, curves = len(weights), []
    groups = [np.arange(size)]
    middle, lower, upper = (
        {c.limit: c for c in weighted_curves(event, [margin], [weights], groups, size, up_to=most)}
        for margin in shifted
    )
    for limit in [limit for limit in middle if limit in lower and limit in upper]:
        curve, sign = middle[limit], -1 if limit.operator[0] == ">" else 1
        at = sign * curve.thresholds
        low = np.interp(at, sign * lower[limit].thresholds, lower[limit].low, left=0)
        high = np.interp(at, sign * upper[limit].thresholds, upper[limit].high, right=1)
        low, high = np.minimum(low, curve.low), np.maximum(high, curve.high)
        kept = (high < _WIDEST_BAND * low) & (curve.probability > most / _CURVE_REACH**2)
        if kept.sum() > 1:
            columns = (curve.thresholds, curve.probability, low, high)
            curves.append(Curve(limit, *(column[kept] for column in columns)))
    return tuple(curves)
