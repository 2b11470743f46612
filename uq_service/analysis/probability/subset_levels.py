"""The levels of a subset simulation, and the error of their product."""

from dataclasses import dataclass
from functools import partial, reduce
from math import ceil, exp, expm1, log, log1p, sqrt

import numpy as np

from uq_service.analysis.arguments import fraction, whole_number
from uq_service.errors import InputError
from uq_service.events import Event
from uq_service.exhibits.kinds import Findings, Layer
from uq_service.exhibits.wording import counted
from uq_service.models.protocol import Array
from .conditional_sampling import HalfSpace, Indices, Moves, Population, Region, grow
from .estimate import Interval, binomial_interval, log_interval
from .limit_state import LimitState, settle
from .result import Probability, stages
from .threshold_curve import Curve, weighted_curves

#: A level's margins, ancestors and probability, and the rows that went on to the next.
Shell = tuple[Array, Indices, float, Indices]

MOST_POINTS = 10_000_000
#: The most points times random inputs in a level, which is held in memory.
MOST_NUMBERS = 100_000_000
#: The search gives up below this probability.
SMALLEST = 1e-30
#: It also gives up when the probability has fallen by this factor and no margin has moved.
_FLAT_FALL = 1e-8
#: With fewer effective ancestors than this, the estimate's own error is not known.
FEWEST_FAMILIES = 3
#: With fewer than this, their scatter is backed by the levels' own.
_MANY_FAMILIES = 20
#: One family alone would give an infinite variance; it is taken as this share of the points.
_MOST_CONCENTRATED = 0.75
#: Levels that the progress bar expects at first.
USUAL_LEVELS = 4
#: A curve that ends within this factor of its goal needs no further level.
_NEAR_ENOUGH = 1.5
#: Where no half-space fits, one is tried again after so many levels.
_PLANE_RETRY = 3
#: A margin levels off if, over a fall of the probability by `_FALL`, it gains under `_STALLED` of
#: what is left to go, and under `_LEVELLING` of its gain over the fall before.
_FALL, _STALLED, _LEVELLING = 0.02, 1e-3, 0.1
#: Standard errors in the bound on an unreached event; chains are less independent than they seem.
_CEILING_ERRORS = 3
#: Keeps an exponential finite.
_LARGEST_LOG = 100
FLAT = "the margin is flat as far out as the search went"


@dataclass(frozen=True)
class Level:
    """One conditional probability."""

    #: The margin that bounds the next level; 0 at the last. Free of units if there are several.
    threshold: float
    conditional_probability: float
    #: The product of the conditional probabilities so far.
    probability: float
    #: The share of Markov chain moves accepted; None at the first level, which has no chains.
    acceptance: float | None


@dataclass(frozen=True, kw_only=True)
class SubsetResult(Probability):
    levels: tuple[Level, ...]
    #: Whether the levels missed or barely met a region, so that importance sampling took over.
    reweighed: bool = False

    def own_findings(self) -> Findings:
        note = (
            "The levels missed a part of the event, or met it by luck, so the estimate comes from "
            "importance sampling of all the regions found."
        )
        own = Findings({"reweighed": self.reweighed}, [note] * self.reweighed)
        return own + stages("level", self.levels, ("threshold", "probability"))

    def marks(self, curve: Curve, event: Event) -> list[Layer]:
        if len(self.levels) < 2 or self.reweighed:
            return []
        levels = [level for level in self.levels[:-1] if level.threshold > 0]
        probabilities = [level.probability for level in levels]
        if len(event.comparisons) > 1:
            # A level then moves all the limits at once, so only its probability can be drawn.
            return [Layer("hline", y=probabilities, label="subset levels", tone="muted")]
        thresholds = curve.limit.moved(np.array([level.threshold for level in levels]))
        return [Layer("points", thresholds, probabilities, "subset levels")]


@dataclass(frozen=True)
class SubsetSettings:
    size: int = 2000
    level_probability: float = 0.1
    #: The most calls.
    budget: int | None = None
    #: Go on past the event, until the threshold curve reaches this probability.
    curve_to: float | None = None

    def checked(self, dimension: int) -> "SubsetSettings":
        size = whole_number("size", self.size, 10, min(MOST_POINTS, MOST_NUMBERS // dimension))
        share = fraction("level_probability", self.level_probability, 0.001, 0.9)
        if round(size * share) < 1:
            raise InputError(
                f"{size} points leave no seed for the next level. Use at least {ceil(1 / share)}, "
                "or raise level_probability.",
                key=("size",),
            )
        budget, curve_to = self.budget, self.curve_to
        return SubsetSettings(
            size,
            share,
            None if budget is None else whole_number("budget", budget, size, 10**12),
            None if curve_to is None else fraction("curve_to", curve_to, 1e-20, 0.1),
        )

    @property
    def seeds(self) -> int:
        return round(self.size * self.level_probability)

    @property
    def most_calls(self) -> int:
        """Enough to reach the smallest probability."""
        levels = ceil(log(SMALLEST) / log(self.seeds / self.size))
        return self.budget or self.size + levels * (self.size - self.seeds)


class Descent:
    """The levels of one run, from the inputs' own distribution down to the event."""

    def __init__(
        self,
        limit_state: LimitState,
        settings: SubsetSettings,
        first: Population,
        last_call: int,
        rng: np.random.Generator,
        region: Region,
    ) -> None:
        self.limit_state, self.settings = limit_state, settings
        self.last_call, self.rng = last_call, rng
        self.region = region
        self.points = first
        self.values = self.region.values(first.margin)
        #: The probability of the current region.
        self.mass = 1.0
        #: The descent gives up below this probability.
        self.floor = SMALLEST
        self.moves = Moves()
        #: Where none fits, it is not tried at every level.
        self.half_space: HalfSpace | None = None
        self.acceptance: float | None = None
        self.levels: list[Level] = []
        #: The rows of the last level that the estimate counts, and why it ended short, if it did.
        self.counted = np.empty(0, np.intp)
        self.reason: str | None = None
        self.regions: list[Region] = []
        #: The chain of each point, at each earlier level.
        self.chains: list[Indices] = []
        self.left_behind: list[Shell] = []

    def estimate(self, apart_from: Region | None = None) -> SubsetResult:
        """The probability of the region's branches, less what the others' already count."""
        size, flat, guided = self.settings.size, False, 0
        while True:
            rows = np.flatnonzero(reduce(np.minimum, self.values.T) <= 0)
            if len(rows) >= self.settings.seeds:
                reason = None
                break
            if not flat:
                # Outward from a plateau is a guess, which must not tighten the upper bound.
                guided = len(self.levels)
            if (reason := self._obstacle()) or (reason := self._descend()):
                break
            flat = flat or self.region.on_plateau
        if apart_from:
            rows = rows[apart_from.values(self.points.margin[rows]).min(axis=1) > 0]
        self.counted, self.reason = rows, reason
        probability = self.mass * len(rows) / size
        warnings = []
        if len(rows):
            interval, cov, families = self._error(rows)
        else:
            ceiling = self._ceiling(guided)
            interval, cov, families = (0.0, ceiling), None, 0.0
            warnings.append(
                f"No point reached the event: {reason}. Its probability is below {ceiling:.2g}, "
                "unless it lies where the margin gives no hint of it."
            )
        if len(rows) and reason:
            warnings.append(
                f"The last level has only {counted(len(rows), 'point')} in the event: {reason}."
            )
        sound = not self.levels or families >= FEWEST_FAMILIES
        if len(rows) and not sound:
            warnings.append(
                "Nearly all the failure points descend from one or two points of the first level, "
                "so the interval is rough and part of the event may be missing. Raise `size`."
            )
        last = Level(0.0, len(rows) / size, probability, self.acceptance)
        points = self.points
        return SubsetResult(
            probability=probability,
            interval=interval,
            cov=cov,
            converged=reason is None and sound,
            model_calls=0,
            warnings=tuple(warnings),
            failures=self.limit_state.failure_sample(
                points.u.take(rows, 0),
                points.y.take(rows, 0),
                np.ones(len(rows)),
                points.ancestors[rows],
            ),
            trace=partial(curves, self.limit_state.event, self.shells()),
            levels=(*self.levels, last),
            problem=self.limit_state.problem,
        )

    def extend(self, probability: float) -> str | None:
        """Add levels until their points reach this probability, or say why not."""
        reason = None
        while (
            self.mass * self.settings.level_probability > _NEAR_ENOUGH * probability and not reason
        ):
            reason = self._obstacle() or self._descend()
        return reason

    def _descend(self) -> str | None:
        """Go one level down, or say why not."""
        size, points = self.settings.size, self.points
        region = self.region.narrowed(points.u, self.values, self.settings.seeds)
        rows = np.flatnonzero(region.holds(points.u, self.values))
        if len(rows) == size:
            return "the chains have stopped moving (raise `size`)"
        if self.limit_state.calls + size - len(rows) > self.last_call:
            return f"the budget of {self.settings.most_calls:,} calls is spent"
        self.chains.append(points.chains)
        self.left_behind.append((points.margin, points.ancestors, self.mass, rows))
        self.mass *= len(rows) / size
        threshold = min(bound for bound, _ in region.bounds)
        self.levels.append(Level(threshold, len(rows) / size, self.mass, self.acceptance))
        self.regions.append(region)
        if len(self.levels) >= USUAL_LEVELS:
            self.limit_state.expect(size - len(rows))
        if size % len(rows):
            rows = self.rng.permutation(rows)
        self.region = region
        if len(region.bounds) == 1 and (self.half_space or len(self.levels) % _PLANE_RETRY == 1):
            self.half_space = HalfSpace.around(points.u, self.values[:, 0], rows, self.mass)
        moves = Moves(self.moves.plain_step, self.moves.leap_step, self.half_space)
        self.points, self.moves, self.acceptance = grow(
            self.limit_state, region, points.take(rows), size, moves, self.rng
        )
        self.values = region.values(self.points.margin)
        return None

    def _obstacle(self) -> str | None:
        if self.mass * self.settings.level_probability < self.floor:
            return f"the search ends at a probability of {self.floor:g}"
        if len(self.levels) <= 2:
            return None
        previous, latest = (level.threshold for level in self.levels[-2:])
        if previous - latest > _STALLED * abs(latest):
            return None
        # Compare the bounds over equal falls of the probability, whatever a level's share is.
        masses = np.array([level.probability for level in self.levels])

        def bounds(fall: float) -> Array | None:
            earlier = np.flatnonzero(masses * fall >= self.mass)
            return np.array(self.regions[earlier[-1]].bounds)[:, 0] if len(earlier) else None

        now, before, long_before, flat = map(bounds, (1, _FALL, _FALL**2, _FLAT_FALL))
        if now is None or before is None or long_before is None:
            return None
        if flat is not None and (flat == now).all():
            return FLAT
        with np.errstate(invalid="ignore"):
            gain, earlier_gain = before - now, long_before - before
            if (
                (gain > 0) & (gain < _LEVELLING * earlier_gain) & (gain < _STALLED * abs(now))
            ).all():
                return "the margin levels off short of the limit"
        return None

    def _level_variance(self, count: int) -> float:
        """The variance of the log of the first levels' product, if chains were independent."""
        earlier = zip(self.chains[:count], self.left_behind, strict=False)
        return sum(_squared_cov(chains, shell[3]) for chains, shell in earlier)

    def _error(self, rows: Indices) -> tuple[Interval, float, float]:
        """The interval and CoV of the probability of `rows`, and their effective ancestors.

        Points that descend from different first-level points are nearly independent. The scatter
        among these families includes the correlation within chains and between levels.
        """
        size, count = self.settings.size, len(rows)
        if not self.levels:
            return binomial_interval(count, size), sqrt(1 / count - 1 / size), count
        shares = np.bincount(self.points.ancestors[rows]) / count
        concentration = float(shares @ shares)
        variance = log1p(-1 / size) - log1p(-min(concentration, _MOST_CONCENTRATED))
        if (families := 1 / concentration) < _MANY_FAMILIES:
            earlier = self._level_variance(len(self.levels))
            variance = max(variance, earlier + _squared_cov(self.points.chains, rows))
        interval = log_interval(self.mass * count / size, variance, max(families - 1, 2))
        if families < FEWEST_FAMILIES:
            # However rough the rest, the event lies within the first region, which is well known.
            outer = binomial_interval(len(self.left_behind[0][3]), size)[1]
            interval = interval[0], min(interval[1], outer)
        return interval, sqrt(expm1(min(variance, _LARGEST_LOG))), families

    def _ceiling(self, count: int) -> float:
        """An upper bound on an event that was never reached, from the first `count` levels."""
        if not count:
            return binomial_interval(0, self.settings.size)[1]
        factor = exp(min(_CEILING_ERRORS * sqrt(self._level_variance(count)), _LARGEST_LOG))
        return min(self.levels[count - 1].probability * factor, 1.0)

    def shells(self) -> list[Shell]:
        last = (self.points.margin, self.points.ancestors, self.mass, np.empty(0, np.intp))
        return [*self.left_behind, last]


def _squared_cov(chains: Indices, rows: Indices) -> float:
    """Of the share of a level's points that are in `rows`."""
    size, lengths = len(chains), np.bincount(chains)
    excess = np.bincount(chains[rows], minlength=len(lengths)) / len(rows) - lengths / size
    return max(float(excess @ excess), 1 / len(rows) - 1 / size)


def curves(event: Event, levels: list[Shell]) -> tuple[Curve, ...]:
    return weighted_curves(event, *weighted_sample(levels), len(levels[0][0]))


def weighted_sample(levels: list[Shell]) -> tuple[list[Array], list[Array], list[Indices]]:
    """Margins, weights and ancestors; each level stands for the shell outside the next."""
    size = len(levels[0][0])
    margins = [settle(np.delete(margin, rows, axis=0)) for margin, _, _, rows in levels]
    groups = [np.delete(ancestors, rows) for _, ancestors, _, rows in levels]
    weights = [np.full(size - len(rows), mass / size) for _, _, mass, rows in levels]
    return margins, weights, groups
