"""Samples of Gaussian mixtures, and the estimate that the last one gives."""

from dataclasses import dataclass
from functools import partial
from math import log1p, sqrt

import numpy as np
from numpy.typing import NDArray

from uq_service.exhibits.kinds import Findings
from uq_service.exhibits.wording import counted
from uq_service.models.protocol import Array
from uq_service.streams import stream
from .estimate import binomial_interval, log_interval
from .exploration import ROUGHNESS, Exploration
from .mixture import Mixture
from .result import Probability, stages
from .threshold_curve import weighted_curves

#: The most points times random inputs in a sample, which is held in memory.
MOST_NUMBERS = 30_000_000
#: Independently shifted copies of the Sobol' points; their scatter gives the interval.
REPLICATES = 32
#: Further inputs gain nothing from even points, and are drawn at random.
_SOBOL_DIMENSIONS = 16
_BITS = 30
#: Weights count as collapsed with fewer effective points, or one point with a larger share.
_FEWEST_EFFECTIVE = 30
_LARGEST_SHARE = 0.1
#: More points than this slow a fit and do not improve it.
_MOST_FITTED = 3_000
#: The share of those that are the heaviest points, which are never thinned out.
_HEAVY = 0.1
#: Chance does not put the guide, or all the rounds together, so far above the interval.
_GUIDE_EXCESS, _POOLED_EXCESS = 2, 1.5
#: A known part of the event with this share of its probability must be well sampled.
_WEIGHTY = 0.1
#: So many of a part's points show whether it is.
_TRIED = 50
#: The sample says little of events more than this many times as likely.
_CURVE_REACH = 30


@dataclass(frozen=True)
class Round:
    """One sample of one mixture."""

    size: int
    probability: float
    #: The number of equally weighted failure points that would be as informative.
    effective_size: float


@dataclass(frozen=True, kw_only=True)
class ImportanceResult(Probability):
    #: The last one gives the estimate.
    rounds: tuple[Round, ...]
    #: The mixture of the last round; None if the event was never reached.
    proposal: Mixture | None

    def own_findings(self) -> Findings:
        return stages("round", self.rounds, ("probability", "effective_size"))


@dataclass(frozen=True)
class Draw:
    proposal: Mixture
    u: Array
    margin: Array
    #: The outputs at the points `kept`: all of them, unless their curves would fill the memory.
    y: Array
    kept: NDArray[np.intp]
    inside: NDArray[np.bool_]
    undecided: NDArray[np.bool_]
    weights: Array

    @property
    def round(self) -> Round:
        weights = self.weights[self.inside]
        if not (total := float(weights.sum())):
            return Round(len(self.u), 0.0, 0.0)
        return Round(len(self.u), total / len(self.u), 1 / float(np.square(weights / total).sum()))


class Draws(list[Draw]):
    def __init__(self, guide: Probability, known: Exploration, seed: int) -> None:
        super().__init__()
        self.guide = guide
        self.known, self.limit_state, self.seed = known, known.limit_state, seed

    def add(self, proposal: Mixture, size: int) -> Draw:
        size = max(size // REPLICATES, 1) * REPLICATES
        self.limit_state.expect(size)
        rng = stream(self.seed, "draw", len(self))
        u = proposal.transform(*_replicated_sobol(size, proposal.dimension, rng))
        margin, undecided, y, kept = self._run(u, rng)
        inside = self.limit_state.event.combine(margin) <= 0
        weights = np.exp(proposal.log_ratio(u))
        self.append(Draw(proposal, u, margin, y, kept, inside, undecided, weights))
        return self[-1]

    def _run(
        self, u: Array, rng: np.random.Generator
    ) -> tuple[Array, NDArray[np.bool_], Array, NDArray[np.intp]]:
        """Of too many curves, a random share is kept, and that of the likeliest failure."""
        limit_state = self.limit_state
        if len(u) <= (size := limit_state.most_held or len(u)):
            margin, y = limit_state(u)
            return margin, limit_state.undecided, y, np.arange(len(u))
        margins, undecided, outputs = [], [], {}
        drawn, distance = rng.random(len(u)) * len(u) < size, np.square(u).sum(axis=1)
        likeliest: tuple[int, Array] | None = None
        for start in range(0, len(u), size):
            margin, y = limit_state(u[start : start + size])
            margins.append(margin.copy())
            undecided.append(limit_state.undecided)
            for row in start + np.flatnonzero(limit_state.event.combine(margin) <= 0):
                if drawn[row]:
                    outputs[int(row)] = y[row - start].copy()
                if likeliest is None or distance[row] < distance[likeliest[0]]:
                    likeliest = int(row), y[row - start].copy()
        outputs.update([likeliest] if likeliest else [])
        kept = np.array(sorted(outputs), np.intp)
        y = np.reshape([outputs[row] for row in kept], (len(kept), y.shape[1]))
        return np.concatenate(margins), np.concatenate(undecided), y, kept

    def failures(self) -> tuple[Array, Array]:
        return self._pooled([draw.inside for draw in self])

    def size_for(self, proposal: Mixture, cov: float) -> int:
        """How many random points of `proposal` give this CoV, going by all the draws so far."""
        if not any(draw.round.probability for draw in self):
            return 0
        u, weights = self.failures()
        second_moment = weights @ np.exp(proposal.log_ratio(u)) / weights.sum() ** 2
        return int((second_moment - 1) / cov**2)

    def undecided_probability(self) -> float:
        drawn = float(self._pooled([draw.undecided for draw in self])[1].sum())
        return max(drawn, self.known.search.undecided if self.known.search else 0.0)

    def _pooled(self, rows: list[NDArray[np.bool_]]) -> tuple[Array, Array]:
        """These points of all draws, weighted as one sample of all their mixtures together."""
        u = np.concatenate([draw.u[row] for draw, row in zip(self, rows, strict=True)])
        every, factor = -(-len(u) // _MOST_FITTED), np.ones(len(u))
        if every > 1:
            # Thin the ordinary points only: a heavy one marks what the mixtures cover badly.
            own = np.concatenate([d.weights[row] for d, row in zip(self, rows, strict=True)])
            heavy = own > np.quantile(own, 1 - _HEAVY / every)
            kept = heavy | (stream(self.seed, "thin").random(len(u)) * every < 1)
            u, factor = u[kept], np.where(heavy, 1.0, every)[kept]
        together = Mixture.blend(*((draw.proposal, len(draw.u)) for draw in self))
        return u, factor * np.exp(together.log_ratio(u)) / sum(len(draw.u) for draw in self)

    def result(self, target_cov: float) -> ImportanceResult:
        draw, guide = self[-1], self.guide
        size, probability, effective = vars(draw.round).values()
        terms = np.where(draw.inside, draw.weights, 0.0)
        assert guide.interval
        interval, cov = (0.0, guide.interval[1]), None
        if probability:
            means = terms.reshape(REPLICATES, -1).mean(axis=1) / probability
            # The replicates can agree by chance, but not to better than one point's worth.
            cov = max(float(means.std(ddof=1)) / sqrt(REPLICATES), 0.5 / effective)
            low, high = log_interval(min(probability, 1), log1p(cov**2), REPLICATES - 1)
            # Skewed weights err low: a corner as heavy as the heaviest point may be unsampled.
            interval = low, min(high + float(terms.max()) / size, 1.0)
        if draw.inside.all() and guide.probability > 0.5:
            probability, cov, interval = 1.0, 0.0, binomial_interval(size, size)
        warnings = []
        if doubt := self._doubt(terms, interval[1]):
            high = max(interval[1], guide.interval[1], ROUGHNESS * self.known.probability)
            interval = min(interval[0], guide.interval[0]), min(high, 1.0)
            warnings.append(
                f"The mixture may miss part of the event: {doubt}. Do not rely on this estimate; "
                "raise `budget`, or use subset_simulation."
            )
        elif cov and cov > target_cov:
            warnings.append(
                f"The calls ran out at a CoV of {cov:.2g}, above the target of "
                f"{target_cov:g}. Raise `budget`."
            )
        failing, event = terms[draw.kept] != 0, self.limit_state.event
        rows = draw.kept[failing]
        sample = ([draw.margin], [draw.weights / size], [np.arange(size)], size)
        return ImportanceResult(
            probability=min(probability, 1.0),
            interval=interval,
            cov=cov,
            converged=not warnings,
            model_calls=0,
            warnings=tuple(warnings),
            failures=self.limit_state.failure_sample(
                draw.u[rows], draw.y[failing], terms[rows], rows
            ),
            trace=partial(weighted_curves, event, *sample, up_to=_CURVE_REACH * probability),
            rounds=tuple(each.round for each in self),
            proposal=draw.proposal,
        )

    def _doubt(self, terms: Array, high: float) -> str | None:
        draw, guide = self[-1], self.guide
        effective, heaviest = draw.round.effective_size, _LARGEST_SHARE * terms.sum()
        if effective < _FEWEST_EFFECTIVE or terms.max() > heaviest:
            return f"the weights have collapsed onto about {counted(round(effective), 'point')}"
        assert guide.interval
        if not self.known.mapped and guide.interval[0] > _GUIDE_EXCESS * high:
            return f"a first subset simulation gave {guide.probability:.2g}, far more"
        if (pooled := self.failures()[1].sum()) > _POOLED_EXCESS * high:
            return f"all the rounds together give {pooled:.2g}, far more"
        for part in self.known.parts:
            ratios = draw.proposal.log_ratio(part.u[:: -(-len(part.u) // _TRIED)])
            unsampled = part.probability * np.mean(ratios > np.log(heaviest))
            if unsampled > _WEIGHTY * terms.mean():
                return f"it seldom samples a part with a probability of roughly {unsampled:.1g}"
        return None


def _replicated_sobol(size: int, dimension: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Uniform numbers and standard normal points, as equal blocks that are independent."""
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    each, even = size // REPLICATES, min(dimension, _SOBOL_DIMENSIONS)
    net = Sobol(even + 1, bits=_BITS, rng=rng).random_base2((each - 1).bit_length())[:each]
    shifts = rng.integers(2**_BITS, size=(REPLICATES, 1, even + 1))
    cells = ((net * 2**_BITS).astype(np.int64) ^ shifts).reshape(size, even + 1)
    cube = (cells + 0.5) / 2**_BITS
    rest = rng.standard_normal((size, dimension - even))
    return cube[:, 0], np.hstack([ndtri(cube[:, 1:]), rest])
