"""Subset simulation: a small probability as a product of larger conditional ones."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import hypot

import numpy as np

from uq_service.analysis.problem import InputsLike, ModelLike, bind
from uq_service.events import Event
from uq_service.exhibits.bars import with_bar
from uq_service.streams import stream
from .conditional_sampling import Population, Region
from .estimate import check_require, with_failed_runs
from .limit_state import Branches, LimitState, ModelLimitState, settle
from .subset_levels import (
    FLAT,
    Descent,
    Shell,
    SubsetResult,
    SubsetSettings,
    curves,
    weighted_sample,
)
from .threshold_curve import Curve, weighted_curves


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
    return replace(result, require=require)


def sample_subsets(
    limit_state: LimitState, settings: SubsetSettings | None = None, *, seed: int = 0
) -> SubsetResult:
    """Subset simulation on a limit state in standard normal space."""
    settings = (settings or SubsetSettings()).checked(limit_state.dimension)
    size, calls, failed = settings.size, limit_state.calls, limit_state.failed
    last_call = calls + settings.most_calls
    limit_state.expect(min(4 * size, settings.most_calls))
    rng = stream(seed, "subsets")
    u = rng.standard_normal((size, limit_state.dimension))
    first = Population(u, *limit_state(u), np.arange(size), np.arange(size))
    start = partial(Descent, limit_state, settings, first, last_call, rng)
    branches = Branches(limit_state.event, first.margin)
    result = _estimate(start, Region.everywhere(branches, False), first, settings.curve_to)
    if limit_state.failed > failed:
        worst = _estimate(start, Region.everywhere(branches, True), first, None)
        assert worst.interval is not None
        high = worst.interval[1]
        estimate = worst.probability or high
        result = with_failed_runs(result, estimate, high, limit_state.failed - failed)
    return replace(result, model_calls=limit_state.calls - calls)


def _estimate(
    start: Callable[[Region], Descent], whole: Region, first: Population, curve_to: float | None
) -> SubsetResult:
    # Beside a margin that leads the way, a yes/no branch would get too few chains to be found.
    flat = np.zeros(1, dtype=bool)
    if len(whole.bounds) > 1:
        low, middle = np.quantile(whole.values(first.margin), [0.05, 0.5], axis=0, method="lower")
        flat = (low == middle) & (low > 0)
    apart = flat.any() and not flat.all()
    sloped = whole.only(~flat) if apart else whole
    main = start(sloped)
    result = main.estimate()
    if apart:
        rest = start(whole.only(flat))
        result = _added(result, rest.estimate(apart_from=sloped), main, rest)
    if curve_to and (reason := main.extend(curve_to)):
        warning = f"The threshold curve may stop short of {curve_to:g}: {reason}."
        result = replace(result, warnings=(*result.warnings, warning))
    event = main.limit_state.event
    if not apart:
        return replace(result, trace=partial(curves, event, main.shells())) if curve_to else result
    extra = rest.points.take(rest.counted), rest.mass
    trace = partial(_joint_curves, event, main.shells(), sloped, whole.only(flat), *extra)
    return replace(result, trace=trace)


def _added(one: SubsetResult, other: SubsetResult, main: Descent, rest: Descent) -> SubsetResult:
    """The sum of the event's sloped part and of what its flat part adds."""
    total = one.probability + other.probability
    if not other.probability and rest.reason in (None, FLAT):
        unseen = (
            "A yes/no part of the event was never met, although the search went far out; "
            "it is taken to add nothing."
        )
        return replace(one, warnings=one.warnings + (unseen,) * bool(rest.reason))
    assert one.interval and other.interval
    parts = np.array([one.probability, other.probability])
    lows, highs = np.array([one.interval, other.interval]).T
    # Each side's errors add in quadrature, which keeps the intervals' skew.
    interval = (total - hypot(*(parts - lows)), min(total + hypot(*(highs - parts)), 1.0))
    # A rough estimate of a part that is far the smaller one does not spoil the sum.
    reach = np.where(parts > 0, 20 * parts, highs)
    weighty = [part for part, most in zip((one, other), reach, strict=True) if most > total / 2]
    spread = hypot(*(part.probability * (part.cov or 0) for part in (one, other)))
    samples = [(part.failures, part.probability) for part in (one, other) if part.failures]
    failures = None
    if samples:
        failures = main.limit_state.failure_sample(
            np.concatenate([sample.u for sample, _ in samples]),
            np.concatenate([sample.y for sample, _ in samples]),
            np.concatenate([sample.weights * share for sample, share in samples]),
            np.concatenate([sample.groups for sample, _ in samples]),
        )
    return replace(
        one,
        probability=min(total, 1.0),
        interval=interval,
        cov=spread / total if total else None,
        converged=all(part.converged for part in weighty),
        warnings=tuple(dict.fromkeys(warning for part in weighty for warning in part.warnings)),
        failures=failures,
        levels=one.levels + other.levels,
    )


def _joint_curves(
    event: Event, shells: list[Shell], sloped: Region, flat: Region, extra: Population, mass: float
) -> tuple[Curve, ...]:
    margins, weights, groups = weighted_sample(shells)
    for margin, weight in zip(margins, weights, strict=True):
        # The second descent stands for these points.
        weight[(flat.values(margin).min(axis=1) <= 0) & (sloped.values(margin).min(axis=1) > 0)] = 0
    size = len(shells[0][0])
    margins.append(settle(extra.margin))
    weights.append(np.full(len(extra.u), mass / size))
    return weighted_curves(event, margins, weights, [*groups, extra.ancestors], size)
