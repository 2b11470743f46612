"""Subset simulation: a small probability as a product of larger conditional ones."""

from dataclasses import replace

from uq_service.analysis.problem import InputsLike, ModelLike, bind
from uq_service.events import Event
from uq_service.exhibits.bars import with_bar
from uq_service.streams import stream
from .estimate import Interval, check_require, with_failed_runs
from .exploration import ROUGHNESS, SIGNIFICANT
from .importance_rounds import LEAST_BUDGET, MOST_INPUTS, Rounds
from .label_search import calls_for_labels, with_labels_tried
from .limit_state import LimitState, ModelLimitState
from .subset_descents import Descents, first_level
from .subset_levels import USUAL_LEVELS, SubsetResult, SubsetSettings

#: Scouts for each call of the levels, and their limits: they add 4% to the error for a given cost.
_SCOUT_SHARE = 0.08
_SCOUTS = (40, 4_000)
#: Placing the regions that the search meets may cost as much as so many levels.
_FURTHER_LEVELS = 4
#: The check of the regions that the levels reached has a level's points over this.
_CHECK_SHARE = 10
#: A CoV above this means that under about ten families met the event, which is largely luck...
_ROUGH_COV = 0.33
#: ...unless the levels are smaller than this, and have few families whatever the event.
_TELLING_SIZE = 500
#: Standard errors by which the check must exceed the levels to overturn them on its own.
_BEYOND_CHANCE = 3
#: Importance sampling that takes over aims at the CoV of a good subset simulation.
_TARGET_COV = 0.1


@with_bar
def subset_simulation(
    model: ModelLike,
    inputs: InputsLike,
    *,
    event: Event | str | None = None,
    size: int = 2000,
    level_probability: float = 0.1,
    budget: int | None = None,
    curve_to: float | None = None,
    require: float | None = None,
    seed: int = 0,
    vectorized: bool = True,
    stochastic: bool = False,
) -> SubsetResult:
    """The probability of a rare event, as a product of larger conditional ones.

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
        The points of each level.
    level_probability : float
        The share of a level that seeds the next.
    budget : int, optional
        The most calls of `model`.
    curve_to : float, optional
        Add levels until the result's `curves` reach this probability.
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
    SubsetResult
        `probability`, its 95% `interval`, `cov`, `converged`, `model_calls` and `warnings`; the
        `levels`; and `curves` of the probability over each threshold.

    Notes
    -----
    Cost: about `size` calls for each factor of `level_probability`, whatever the number of inputs.
    The method is that of [1]_, with the adaptive conditional sampling of [2]_. It follows the
    output's slope, and can miss a region that the slope does not lead to.

    References
    ----------
    .. [1] S.-K. Au and J. L. Beck, "Estimation of small failure probabilities in high dimensions by
           subset simulation", Probabilistic Engineering Mechanics 16(4), 263-277, 2001.
    .. [2] I. Papaioannou, W. Betz, K. Zwirglmaier and D. Straub, "MCMC algorithms for subset
           simulation", Probabilistic Engineering Mechanics 41, 2015.

    Examples
    --------
    ``R - S`` is normal, with a mean of three standard deviations.

    >>> from math import isclose
    >>> import uq_service as uq
    >>> from scipy import stats
    >>> inputs = {"R": stats.norm(35, 3), "S": stats.norm(20, 4)}
    >>> risk = uq.subset_simulation(lambda R, S: R - S, inputs)
    >>> isclose(risk.probability, stats.norm.cdf(-3), rel_tol=0.5)
    True
    """
    settings = SubsetSettings(size, level_probability, budget, curve_to)
    require = check_require(require)
    bound = bind(model, inputs, vectorized, stochastic=stochastic, seed=seed)
    result = sample_subsets(ModelLimitState(*bound, event), settings, seed=seed)
    return result.concluded(require)


def sample_subsets(
    limit_state: LimitState, settings: SubsetSettings | None = None, *, seed: int = 0
) -> SubsetResult:
    """Subset simulation on a limit state in standard normal space."""
    settings = (settings or SubsetSettings()).checked(limit_state.dimension)
    calls, failed = limit_state.calls, limit_state.failed
    last_call = calls + settings.most_calls - calls_for_labels(limit_state, settings.most_calls)
    limit_state.expect(min(USUAL_LEVELS * settings.size, settings.most_calls))
    rng = stream(seed, "subsets")
    first = first_level(limit_state, settings.size, rng)
    safe = worst = Descents(limit_state, settings, first, last_call, rng)
    if limit_state.failed > failed:
        plain = replace(settings, curve_to=None)
        worst = Descents(limit_state, plain, first, last_call, rng, failed_is_failure=True)
    result = _searched(safe, last_call, seed, failed_is_failure=False)
    if limit_state.failed > failed:
        other = _searched(worst, last_call, seed, failed_is_failure=True)
        assert other.interval is not None
        high = other.interval[1]
        estimate = other.probability or high
        result = with_failed_runs(result, estimate, high, limit_state.failed - failed)
    result = with_labels_tried(result, limit_state, calls + settings.most_calls)
    return replace(result, model_calls=limit_state.calls - calls)


def _searched(
    descents: Descents, last_call: int, seed: int, *, failed_is_failure: bool
) -> SubsetResult:
    """The descents' result, unless a search shows that their levels do not measure the event."""
    result, size = descents.result, descents.settings.size
    scouts = min(max(int(_SCOUT_SHARE * descents.calls), _SCOUTS[0]), _SCOUTS[1])
    known = descents.explore(scouts, last_call, failed_is_failure)
    if not known.search:
        return descents.judged(result, known, counted=False)
    known.place(size)
    further = known.look_further(_FURTHER_LEVELS * size)
    dispute = 0.0 if further else known.check(size // _CHECK_SHARE)
    lucky = size >= _TELLING_SIZE and (result.cov or 0) > _ROUGH_COV
    able = known.limit_state.dimension <= MOST_INPUTS and known.left >= LEAST_BUDGET
    if able and (further or (known.mapped and lucky) or abs(dispute) > SIGNIFICANT):
        sampled = Rounds(descents, known, seed).estimate(max(size, LEAST_BUDGET), _TARGET_COV)
        if sampled.converged:
            taken = ("probability", "interval", "cov", "converged", "failures", "trace", "search")
            short = "The threshold curve may stop short: importance sampling gave the estimate."
            return replace(
                result,
                **{name: getattr(sampled, name) for name in taken},
                warnings=(short,) if descents.settings.curve_to else (),
                reweighed=True,
            )
        assert result.interval and sampled.interval
        if sampled.interval[1] < result.interval[0] or sampled.interval[0] > result.interval[1]:
            result = _disputed(result, sampled.interval)
    elif dispute > _BEYOND_CHANCE:
        assert result.interval
        result = _disputed(result, (result.probability, ROUGHNESS * result.interval[1]))
    return descents.judged(result, known, counted=False)


def _disputed(result: SubsetResult, other: Interval) -> SubsetResult:
    assert result.interval
    warning = (
        "A sample around the failure points disagrees with the levels, so the interval is widened. "
        "Raise `size` and `budget`, or use importance_sampling."
    )
    interval = min(result.interval[0], other[0]), min(max(result.interval[1], other[1]), 1.0)
    return replace(result, interval=interval, converged=False, warnings=(*result.warnings, warning))
