"""Adaptive importance sampling with a Gaussian mixture.

A small subset simulation follows the margin to the event, and a wide scatter of points looks for
regions that the margin does not lead to. A mixture is fitted to what both find and refined. The
estimate comes from a fresh sample of the final mixture, so the adaptation does not bias it.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import log1p, sqrt

import numpy as np
from numpy.typing import NDArray

from uq_service.analysis.arguments import fraction, whole_number
from uq_service.analysis.problem import InputsLike, ModelLike, bind
from uq_service.errors import InputError
from uq_service.events import Event
from uq_service.exhibits.bars import with_bar
from uq_service.exhibits.kinds import Findings
from uq_service.models.protocol import Array
from uq_service.streams import derive, stream
from .design_points import behind, find_design_points
from .estimate import binomial_interval, check_require, log_interval, with_failed_runs
from .limit_state import Branches, LimitState, ModelLimitState, Settled
from .mixture import Cloud, Component, Mixture, fit_mixture, scattered_regions
from .result import Probability, stages
from .subset_levels import SubsetResult, SubsetSettings
from .subset_simulation import sample_subsets
from .threshold_curve import weighted_curves

MOST_POINTS = 1_000_000
MOST_INPUTS = 300
LEAST_SIZE = 128
LEAST_BUDGET = 1_000
_MOST_NUMBERS = 30_000_000
#: Independently shifted copies of the Sobol' points; their scatter gives the interval.
_REPLICATES = 32
_SOBOL_DIMENSIONS = 16
#: From this probability up, the inputs' own distribution is as good a proposal as any.
_COMMON = 0.3
#: Weights count as collapsed with fewer effective points, or one point with a larger share.
_FEWEST_EFFECTIVE = 30
_LARGEST_SHARE = 0.1
_MOST_FITTED = 3_000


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
class ImportanceSettings:
    #: Points in the final sample, which is drawn again, larger, while its CoV is above the target.
    size: int = 4096
    target_cov: float = 0.05
    budget: int | None = None

    def checked(self, dimension: int) -> "ImportanceSettings":
        if dimension > MOST_INPUTS:
            raise InputError(
                f"importance sampling takes at most {MOST_INPUTS} random inputs. "
                "Use subset_simulation."
            )
        most = min(MOST_POINTS, _MOST_NUMBERS // dimension)
        size = whole_number("size", self.size, LEAST_SIZE, most)
        budget = self.budget
        if budget is None:
            budget = max(100_000, 1_500 * dimension, 10 * size)
        budget = whole_number("budget", budget, LEAST_BUDGET, 10**9)
        return ImportanceSettings(size, fraction("target_cov", self.target_cov, 1e-4, 0.5), budget)


@with_bar
def importance_sampling(
    model: ModelLike,
    inputs: InputsLike,
    *,
    event: Event | str | None = None,
    size: int = 4096,
    target_cov: float = 0.05,
    budget: int | None = None,
    require: float | None = None,
    seed: int = 0,
    vectorized: bool = True,
    stochastic: bool = False,
) -> ImportanceResult:
    """The probability of a rare event to a few per cent, by sampling where it happens.

    Parameters
    ----------
    model : callable
        Takes an array for each input by name, or one array ``(n, inputs)``. Returns an array
        ``(n,)``, named ``y``, or a dict or frame of outputs. NaN marks a failed run.
    inputs : dict, pandas.Series or Inputs
        Numbers and distributions by name; see `Inputs`.
    event : str, optional
        A condition such as ``"stress > 250 or sag > 0.1"``. By default, the only output <= 0.
    size : int
        The points of the final sample.
    target_cov : float
        Larger samples follow until the coefficient of variation is at most this.
    budget : int, optional
        The most calls of `model`; by default 100,000, or more for many inputs or a large `size`.
    require : float, optional
        The most that the probability may be. The result's `verdict` is then ``"met"``,
        ``"not met"`` or ``"undecided"``.
    seed : int
        Fixes every random draw.
    vectorized : bool
        If False, `model` is called for one point at a time, with floats.
    stochastic : bool
        If True, `model` draws its own random numbers. Each call is handed an int `seed` if it takes
        one; given arrays, it must draw afresh for every point.

    Returns
    -------
    ImportanceResult
        `probability`, its 95% `interval`, `cov`, `converged`, `model_calls` and `warnings`; the
        `rounds` of sampling; and `curves` of the probability over each threshold.

    Notes
    -----
    Cost: usually 6,000 to 20,000 calls. A Gaussian mixture is fitted to weighted failures, as in
    [1]_, and a fresh sample of it gives the estimate.

    References
    ----------
    .. [1] N. Kurtz and J. Song, "Cross-entropy-based adaptive importance sampling using Gaussian
           mixture", Structural Safety 42, 35-44, 2013.

    Examples
    --------
    A standard normal variable can leave its band on either side.

    >>> from math import isclose
    >>> import uq_service as uq
    >>> from scipy import stats
    >>> risk = uq.importance_sampling(lambda x: x, {"x": stats.norm()}, event="y < -4 or y > 4")
    >>> isclose(risk.probability, 2 * stats.norm.cdf(-4), rel_tol=0.2)
    True
    """
    settings = ImportanceSettings(size, target_cov, budget)
    require = check_require(require)
    bound = bind(model, inputs, vectorized, stochastic=stochastic, seed=seed)
    result = sample_importance(ModelLimitState(*bound, event), settings, seed=seed)
    return replace(result, require=require)


def sample_importance(
    limit_state: LimitState, settings: ImportanceSettings | None = None, *, seed: int = 0
) -> ImportanceResult:
    """Importance sampling on a limit state in standard normal space."""
    settings = (settings or ImportanceSettings()).checked(limit_state.dimension)
    calls, failed = limit_state.calls, limit_state.failed
    assert settings.budget
    last_call = calls + settings.budget
    search = _Search(Settled(limit_state, failed_is_failure=False), settings, last_call, seed)
    result = search.estimate()
    if limit_state.failed > failed:
        assert result.interval
        unknown = search.undecided_probability()
        worst, high = result.probability + unknown, result.interval[1] + 3 * unknown
        matters = search.failed_on_the_way or unknown > 0.01 * result.probability
        if matters and last_call - limit_state.calls >= LEAST_BUDGET:
            worse = Settled(limit_state, failed_is_failure=True)
            other = _Search(worse, settings, last_call, seed).estimate()
            assert other.interval
            worst, high = other.probability or other.interval[1], other.interval[1]
        elif search.failed_on_the_way:
            # No calls are left to measure them; the plain random points still bound their share.
            high += search.undecided_bound
        result = with_failed_runs(result, min(worst, 1), min(high, 1), limit_state.failed - failed)
    return replace(result, model_calls=limit_state.calls - calls, problem=limit_state.problem)


@dataclass(frozen=True)
class _Draw:
    proposal: Mixture
    u: Array
    margin: Array
    y: Array
    inside: NDArray[np.bool_]
    undecided: NDArray[np.bool_]
    weights: Array

    @property
    def round(self) -> Round:
        weights = self.weights[self.inside]
        if not (total := float(weights.sum())):
            return Round(len(self.u), 0.0, 0.0)
        return Round(len(self.u), total / len(self.u), 1 / float(np.square(weights / total).sum()))


class _Search:
    def __init__(
        self, limit_state: Settled, settings: ImportanceSettings, last_call: int, seed: int
    ) -> None:
        self.limit_state, self.settings = limit_state, settings
        self.last_call, self.seed = last_call, seed
        self.dimension = limit_state.dimension
        self.draws: list[_Draw] = []
        self.fitted: Mixture | None = None
        #: A unit Gaussian at each design point; they stay in every proposal.
        self.anchors: Mixture | None = None
        self.failed_on_the_way = False
        self.undecided_bound = 0.0

    @property
    def left(self) -> int:
        return self.last_call - self.limit_state.source.calls

    def estimate(self) -> ImportanceResult:
        guide = self._follow_margin()
        origin = np.zeros(self.dimension)
        size = self.settings.size
        if guide.probability >= _COMMON:
            proposal = Mixture.of([Component.round(origin)])
        else:
            beta = guide.reliability_index or 6.0
            self.wide = Mixture.of([Component.round(origin, float(np.clip(beta / 1.7, 1.5, 5)))])
            scouts = self._draw(
                self.wide, min(max(320, 40 * min(self.dimension, 20)), self.left // 6)
            )
            if guide.failures is None and not scouts.inside.any():
                return ImportanceResult(
                    probability=0.0,
                    interval=guide.interval,
                    cov=None,
                    converged=False,
                    model_calls=0,
                    warnings=guide.warnings,
                    rounds=(scouts.round,),
                    proposal=None,
                )
            proposal = self._adapt(guide, scouts)
        while True:
            size = min(size, self.left, _MOST_NUMBERS // self.dimension)
            result = self._judge(self._draw(proposal, size), guide)
            if result.converged or self.left < size:
                return result
            shortfall = ((result.cov or 1) / self.settings.target_cov) ** 2
            size = int(size * np.clip(1.3 * shortfall, 1.5, 3))
            if guide.probability < _COMMON:
                proposal = self._fit(guide)

    def _follow_margin(self) -> SubsetResult:
        size = min(max(400, 20 * self.dimension), self.left // 16)
        failed = self.limit_state.source.failed
        settings = SubsetSettings(size, 0.1, budget=self.left // 2)
        guide = sample_subsets(self.limit_state, settings, seed=derive(self.seed, "guide"))
        failed = self.limit_state.source.failed - failed
        self.failed_on_the_way = failed > 0
        self.undecided_bound = binomial_interval(min(failed, size), size)[1]
        return guide

    def _adapt(self, guide: SubsetResult, scouts: _Draw) -> Mixture:
        starts = scouts.u[scouts.inside]
        starts = starts[np.argsort(np.einsum("ij,ij->i", starts, starts))]
        centres = np.empty((0, self.dimension))
        if guide.failures:
            self.fitted = fit_mixture(_chain_cloud(guide))
            centres = np.array([component.mean for component in self.fitted.components])
        branches = Branches(self.limit_state.event, scouts.margin)
        points = find_design_points(
            self.limit_state, branches, np.vstack([centres, starts]), self.left // 5
        )
        if len(points):
            squares = np.einsum("ij,ij->i", points, points)
            shares = np.exp(-0.35 * (squares - squares.min())) + 1e-3
            self.anchors = Mixture.of([Component.round(point) for point in points], shares)
        others = scattered_regions(starts[~behind(starts, np.vstack([points, centres]))])
        proposal = Mixture.blend(
            (self.fitted, 0.3),
            (self.fitted and self.fitted.widened(), 0.2),
            (self.anchors, 0.5),
            (others, 0.25),
        )
        for number in range(8):
            size = min(max(512, 16 * self.dimension), self.left // 4)
            enough = self._draw(proposal, size).round.effective_size >= size / 8
            proposal = self._fit(guide)
            if (
                enough and (number or not others or self.anchors)
            ) or self.left < 2 * self.settings.size:
                break
        return proposal

    def _pooled(self, rows: list[NDArray[np.bool_]]) -> tuple[Array, Array]:
        """These points of all draws, weighted as one sample of all their mixtures together."""
        u = np.concatenate([draw.u[row] for draw, row in zip(self.draws, rows, strict=True)])
        every = -(-len(u) // _MOST_FITTED) or 1
        if every > 1:
            # Thin the ordinary points only: a heavy one marks what the mixtures cover badly.
            own = np.concatenate([d.weights[row] for d, row in zip(self.draws, rows, strict=True)])
            heavy = own > np.quantile(own, 1 - 0.1 / every)
            kept = heavy | (stream(self.seed, "thin").random(len(u)) * every < 1)
            u, factor = u[kept], np.where(heavy, 1.0, every)[kept]
        else:
            factor = np.ones(len(u))
        together = Mixture.blend(*((draw.proposal, len(draw.u)) for draw in self.draws))
        total = sum(len(draw.u) for draw in self.draws)
        return u, factor * np.exp(together.log_ratio(u)) / total

    def _fit(self, guide: SubsetResult) -> Mixture:
        u, weights = self._pooled([draw.inside for draw in self.draws])
        clouds = [_chain_cloud(guide)] if guide.failures else []
        if weights.any():
            ones = np.ones(len(u))
            drawn = Cloud(u, weights, ones, np.arange(len(u))).part(ones)
            if drawn.effective_size < 10 * self.dimension:
                drawn = drawn.clipped()
            clouds = [drawn, *(c for c in clouds if 3 * c.effective_size > drawn.effective_size)]
        if not clouds:
            return self.wide
        anchored = self._anchors_share()
        self.fitted = fit_mixture(Cloud.join(clouds))
        return Mixture.blend(
            (self.fitted, 0.8 * (1 - anchored)),
            (self.fitted.widened(), 0.2 * (1 - anchored)),
            (self.anchors, anchored),
            (self.wide, 0.05),
        )

    def _anchors_share(self) -> float:
        """How the design points compare with the last fit, on points that neither has seen."""
        draw = self.draws[-1]
        u, weights = draw.u[draw.inside], draw.weights[draw.inside]
        if not self.anchors:
            return 0.0
        if not self.fitted or not weights.any():
            return 0.5
        odds = np.exp(np.clip(self.anchors.log_ratio(u) - self.fitted.log_ratio(u), -50, 50))
        share = 0.5
        for _ in range(10):
            share = float(np.average(share / (share + (1 - share) * odds), weights=weights))
        # The new fit has more points than the one on trial.
        return float(np.clip(0.8 * share, 0.1, 0.8))

    def _draw(self, proposal: Mixture, size: int) -> _Draw:
        size = max(size // _REPLICATES, 1) * _REPLICATES
        self.limit_state.expect(size)
        rng = stream(self.seed, "draw", len(self.draws))
        u = proposal.transform(*_replicated_sobol(size, self.dimension, rng))
        margin, y = self.limit_state(u)
        inside = self.limit_state.event.combine(margin) <= 0
        weights = np.exp(proposal.log_ratio(u))
        draw = _Draw(proposal, u, margin, y, inside, self.limit_state.undecided, weights)
        self.draws.append(draw)
        return draw

    def undecided_probability(self) -> float:
        return float(self._pooled([draw.undecided for draw in self.draws])[1].sum())

    def _judge(self, draw: _Draw, guide: SubsetResult) -> ImportanceResult:
        size, probability, effective = vars(draw.round).values()
        terms = np.where(draw.inside, draw.weights, 0.0)
        assert guide.interval
        interval, cov, doubt = (0.0, guide.interval[1]), None, None
        if probability:
            means = terms.reshape(_REPLICATES, -1).mean(axis=1) / probability
            # The replicates can agree by chance, but not to better than one point's worth.
            cov = max(float(means.std(ddof=1)) / sqrt(_REPLICATES), 0.5 / effective)
            interval = log_interval(min(probability, 1), log1p(cov**2), _REPLICATES - 1)
        if draw.inside.all() and guide.probability >= _COMMON:
            probability, cov, interval = 1.0, 0.0, binomial_interval(size, size)
        if effective < _FEWEST_EFFECTIVE or terms.max() > _LARGEST_SHARE * terms.sum():
            doubt = f"the weights have collapsed onto about {effective:.0f} points"
        elif guide.interval[0] > 2 * interval[1]:
            doubt = f"a first subset simulation gave {guide.probability:.2g}, far more"
        elif (pooled := self._pooled([d.inside for d in self.draws])[1].sum()) > 1.5 * interval[1]:
            doubt = f"all the rounds together give {pooled:.2g}, far more"
        warnings = []
        if doubt:
            interval = (min(interval[0], guide.interval[0]), max(interval[1], guide.interval[1]))
            warnings.append(
                f"The mixture may miss part of the event: {doubt}. Do not rely on this estimate; "
                "raise `budget`, or use subset_simulation."
            )
        elif cov and cov > self.settings.target_cov:
            warnings.append(
                f"The calls ran out at a CoV of {cov:.2g}, above the target of "
                f"{self.settings.target_cov:g}. Raise `budget`."
            )
        rows = np.flatnonzero(terms)
        sample = ([draw.margin], [draw.weights / size], [np.arange(size)], size)
        return ImportanceResult(
            probability=min(probability, 1.0),
            interval=interval,
            cov=cov,
            converged=not warnings,
            model_calls=0,
            warnings=tuple(warnings),
            failures=self.limit_state.failure_sample(draw.u[rows], draw.y[rows], terms[rows], rows),
            trace=partial(weighted_curves, self.limit_state.event, *sample, up_to=30 * probability),
            rounds=tuple(each.round for each in self.draws),
            proposal=draw.proposal,
        )


def _chain_cloud(guide: SubsetResult) -> Cloud:
    assert guide.failures
    u, groups = guide.failures.u, guide.failures.groups
    # Successive points of a chain are alike, and so, less, are the chains of one family.
    family = np.bincount(groups)[groups]
    return Cloud(u, np.ones(len(u)), np.maximum(np.minimum(family, 4), family / 8), groups)


def _replicated_sobol(size: int, dimension: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Uniform numbers and standard normal points, as equal blocks that are independent."""
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    each, even = size // _REPLICATES, min(dimension, _SOBOL_DIMENSIONS)
    net = Sobol(even + 1, bits=30, rng=rng).random_base2((each - 1).bit_length())[:each]
    shifts = rng.integers(2**30, size=(_REPLICATES, 1, even + 1))
    cells = ((net * 2**30).astype(np.int64) ^ shifts).reshape(size, even + 1)
    cube = (cells + 0.5) / 2**30
    rest = rng.standard_normal((size, dimension - even))
    return cube[:, 0], np.hstack([ndtri(cube[:, 1:]), rest])
