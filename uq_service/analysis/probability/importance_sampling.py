"""Adaptive importance sampling with a Gaussian mixture.

A small subset simulation follows the margin to the event, and a search looks for regions that the
margin does not lead to. A mixture is fitted to what both find and refined. The estimate comes from
a fresh sample of the final mixture, so the adaptation does not bias it.
"""

from dataclasses import dataclass, replace

from uq_service.analysis.arguments import fraction, whole_number
from uq_service.analysis.problem import InputsLike, ModelLike, bind
from uq_service.errors import InputError
from uq_service.events import Event
from uq_service.exhibits.bars import with_bar
from uq_service.streams import stream
from .estimate import binomial_interval, check_require, with_failed_runs
from .importance_draws import MOST_NUMBERS, ImportanceResult
from .importance_rounds import LEAST_BUDGET as LEAST_BUDGET
from .importance_rounds import MOST_INPUTS as MOST_INPUTS
from .importance_rounds import Rounds
from .label_search import calls_for_labels, with_labels_tried
from .limit_state import LimitState, ModelLimitState, Settled
from .subset_descents import Descents, first_level
from .subset_levels import SubsetSettings

MOST_POINTS = 1_000_000
LEAST_SIZE = 128
#: The default budget is the largest of: this, so many calls an input, and so many final samples.
_BUDGET, _CALLS_PER_INPUT, _FINAL_SAMPLES = 100_000, 1_500, 10
#: A level of the guiding subset simulation: its fewest points, and its points for each input.
_GUIDE_SIZE, _GUIDE_PER_INPUT = 400, 20
#: Half the budget must pay for the guide, which takes eight levels to reach one in 10⁸.
_GUIDE_LEVELS = 8
#: Scouts for each of the guide's calls, and their limits: a rarer event is harder to hit.
_SCOUT_SHARE, _SCOUTS = 0.25, (400, 2_000)
#: Failed runs below this share of the probability need no estimate of their own.
_FEW_UNDECIDED = 0.01
#: Their probability, from the few points that met them, may be too low by about this factor.
_UNDECIDED_DOUBT = 3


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
        most = min(MOST_POINTS, MOST_NUMBERS // dimension)
        size = whole_number("size", self.size, LEAST_SIZE, most)
        budget = self.budget
        if budget is None:
            budget = max(_BUDGET, _CALLS_PER_INPUT * dimension, _FINAL_SAMPLES * size)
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
    return result.concluded(require)


def sample_importance(
    limit_state: LimitState, settings: ImportanceSettings | None = None, *, seed: int = 0
) -> ImportanceResult:
    """Importance sampling on a limit state in standard normal space."""
    settings = (settings or ImportanceSettings()).checked(limit_state.dimension)
    calls, failed = limit_state.calls, limit_state.failed
    assert settings.budget
    last_call = calls + settings.budget - calls_for_labels(limit_state, settings.budget)
    guide = _follow_margin(Settled(limit_state, failed_is_failure=False), last_call, seed)
    on_the_way = limit_state.failed - failed
    rounds = _scouted(guide, last_call, seed)
    result = rounds.estimate(settings.size, settings.target_cov)
    if limit_state.failed > failed:
        assert result.interval
        unknown = rounds.draws.undecided_probability()
        worst, high = result.probability + unknown, result.interval[1] + _UNDECIDED_DOUBT * unknown
        matters = on_the_way or unknown > _FEW_UNDECIDED * result.probability
        if matters and last_call - limit_state.calls >= LEAST_BUDGET:
            worse = _follow_margin(Settled(limit_state, failed_is_failure=True), last_call, seed)
            other = _scouted(worse, last_call, seed).estimate(settings.size, settings.target_cov)
            assert other.interval
            worst, high = other.probability or other.interval[1], other.interval[1]
        elif on_the_way:
            # No calls are left to measure them; the plain random points still bound their share.
            size = len(guide.first.u)
            high += binomial_interval(min(on_the_way, size), size)[1]
        result = with_failed_runs(result, min(worst, 1), min(high, 1), limit_state.failed - failed)
    result = with_labels_tried(result, limit_state, calls + settings.budget)
    return replace(result, model_calls=limit_state.calls - calls, problem=limit_state.problem)


def _follow_margin(limit_state: Settled, last_call: int, seed: int) -> Descents:
    dimension, half = limit_state.dimension, (last_call - limit_state.calls) // 2
    size = min(max(_GUIDE_SIZE, _GUIDE_PER_INPUT * dimension), half // _GUIDE_LEVELS)
    rng, guide_ends = stream(seed, "guide"), limit_state.calls + half
    limit_state.expect(size)
    first = first_level(limit_state, size, rng)
    return Descents(limit_state, SubsetSettings(size, budget=half), first, guide_ends, rng)


def _scouted(guide: Descents, last_call: int, seed: int) -> Rounds:
    scouts = min(max(int(_SCOUT_SHARE * guide.calls), _SCOUTS[0]), _SCOUTS[1])
    return Rounds(guide, guide.explore(scouts, last_call), seed)
