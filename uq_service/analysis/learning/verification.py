"""Checking a surrogate's probability on the true model, and correcting it.

The first runs teach a Gaussian process the surrogate's error around the limit. Scouts then look
far from it. The last runs are a random sample, and the interval comes from them alone.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from uq_service.analysis.arguments import whole_number
from uq_service.analysis.probability.estimate import FailureSample, unseen_bound
from uq_service.analysis.probability.importance_sampling import (
    ImportanceSettings,
    sample_importance,
)
from uq_service.analysis.probability.limit_state import ModelLimitState, settle
from uq_service.analysis.probability.result import Probability
from uq_service.analysis.probability.subset_levels import SubsetSettings
from uq_service.analysis.probability.subset_simulation import sample_subsets
from uq_service.analysis.problem import InputsLike, ModelLike, bind, margins
from uq_service.errors import InputError
from uq_service.events import Event
from uq_service.exhibits.bars import with_bar
from uq_service.models.protocol import Array
from uq_service.progress import Progress
from uq_service.streams import derive, stream
from . import next_runs
from .active_learning import BATCH, TOLERANCE_BEFORE_CHECK, Learner
from .correction import correct
from .event_process import MOST_INPUTS, EventProcess
from .event_survey import Survey, large_survey, survey
from .results import VerifiedResult
from .scouting import scout, scout_many_inputs
from .weighted_pool import Proposal, effective_size

LEAST_SIZE = 20
MOST_SIZE = 10_000
MOST_VERIFIED_INPUTS = 300
#: The shares of the calls that may go to learning, and to scouts; the rest are the sample.
_LEARNING_SHARE = 0.4
_SCOUT_SHARE = 0.16
_MOST_LEARNT = 240
_MOST_SCOUTS = 400
_WARINESS = 2.0
_FEWEST_EFFECTIVE = 8
_UNMAPPED = "they met a part of the event that the surrogate lacks, and were too few to map it"


def check_size(size: int, dimension: int) -> int:
    if dimension > MOST_VERIFIED_INPUTS:
        raise InputError(
            f"a check takes at most {MOST_VERIFIED_INPUTS} random inputs. Run subset_simulation "
            "on the model itself."
        )
    return whole_number("size", size, LEAST_SIZE, MOST_SIZE)


@with_bar
def verify(
    surrogate: ModelLike,
    model: ModelLike,
    inputs: InputsLike,
    *,
    event: Event | str | None = None,
    size: int = 300,
    estimate: float | None = None,
    seed: int = 0,
    vectorized: bool = True,
) -> VerifiedResult:
    """The probability of an event from `surrogate`, corrected by `size` calls of `model`.

    Parameters
    ----------
    surrogate : callable
        A cheap stand-in for `model`, such as a fit's `predict`. It takes the same inputs, and gives
        the outputs that the event names.
    model : callable
        Takes an array for each input by name, or one array ``(n, inputs)``. Returns an array
        ``(n,)``, named ``y``, or a dict or frame of outputs. NaN marks a failed run.
    inputs : dict, pandas.Series or Inputs
        Numbers and distributions by name; see `Inputs`.
    event : str, optional
        A condition such as ``"stress > 250 or sag > 0.1"``. By default, the only output <= 0.
    size : int
        The calls of `model` to spend.
    estimate : float, optional
        The surrogate's own probability, if it is already known.
    seed : int
        Fixes every random draw.
    vectorized : bool
        If False, `model` is called for one point at a time, with floats; `surrogate` may then take
        floats or arrays.

    Returns
    -------
    VerifiedResult
        The corrected `probability`, its 95% `interval`, `converged`, `model_calls` and `warnings`;
        and the `surrogate_probability`, with the runs that it `missed` and its `false_alarms`.

    Notes
    -----
    Cost: `size` calls of `model`, and thousands of `surrogate`. True runs correct a surrogate's
    estimate as in [1]_, with the weights of [2]_.

    References
    ----------
    .. [1] V. Dubourg, B. Sudret and F. Deheeger, "Metamodel-based importance sampling for
           structural reliability analysis", Probabilistic Engineering Mechanics 33, 47-57, 2013.
    .. [2] D. G. Horvitz and D. J. Thompson, "A generalization of sampling without replacement from
           a finite universe", Journal of the American Statistical Association 47(260), 663-685,
           1952.

    Examples
    --------
    ``R - S`` is normal, with a mean of three standard deviations. This surrogate's probability is
    half the true one.

    >>> from math import isclose
    >>> import uq_service as uq
    >>> from scipy import stats
    >>> inputs = {"R": stats.norm(35, 3), "S": stats.norm(20, 4)}
    >>> risk = uq.verify(lambda R, S: R - S + 1, lambda R, S: R - S, inputs, size=100)
    >>> isclose(risk.probability, stats.norm.cdf(-3), rel_tol=0.3)
    True
    """
    true = _Recorded(*bind(model, inputs, vectorized), event)
    # Beside a model of floats, the surrogate may be of either kind; its calls are not counted.
    cheap = ModelLimitState(*bind(surrogate, true.inputs, vectorized or None, Progress()), event)
    size, dimension = check_size(size, true.dimension), true.dimension

    def guide(pieces: Event, x: Array) -> Array:
        y = cheap.model(x)
        # Without an event, each model's only output is meant, whatever its name.
        return margins(cheap.event if event is None else pieces, cheap.model, x, y)

    process, rng = EventProcess(true, guide), stream(seed, "verify")
    if dimension > MOST_INPUTS:
        own, result = _verify_in_many_inputs(cheap, process, size, seed)
    else:
        own = sample_subsets(cheap, SubsetSettings(1000), seed=derive(seed, "surrogate"))
        points = next_runs.first_runs(dimension, BATCH, rng)[: size // 5]
        if own.failures:
            rows = rng.integers(len(own.failures.u), size=max(min(size // 30, 12), 2))
            points = np.vstack([points, np.unique(own.failures.u[rows], axis=0)])
        process.run(points)
        learnt = min(int(_LEARNING_SHARE * size), _MOST_LEARNT)
        learner = Learner(process, max(learnt // 8, 1), TOLERANCE_BEFORE_CHECK, seed)
        learner.learn(learnt)
        result = checked(learner, size - true.calls)
    u, margin = (np.concatenate(part) for part in zip(*true.record, strict=True))
    predicted = cheap.event.combine(settle(cheap(u)[0])) <= 0
    actual = true.event.combine(margin)
    return VerifiedResult(
        **common_fields(replace(result, model_calls=true.calls)),
        surrogate_probability=own.probability if estimate is None else estimate,
        missed=int(((actual <= 0) & ~predicted).sum()),
        false_alarms=int(((actual > 0) & predicted).sum()),
    )


def common_fields(result: Probability) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in fields(Probability)}


class _Recorded(ModelLimitState):
    """Keeps every point with its margins."""

    def __init__(self, model: ModelLike, inputs: InputsLike, event: Event | str | None) -> None:
        super().__init__(model, inputs, event)
        self.record: list[tuple[Array, Array]] = []

    def _evaluate(self, u: Array) -> tuple[Array, Array]:
        margin, y = super()._evaluate(u)
        self.record.append((u, margin))
        return margin, y


def checked(learner: Learner, size: int) -> Probability:
    """The learner's estimate, verified by `size` further calls."""
    process, limit_state = learner.process, learner.limit_state
    last_call = limit_state.calls + size
    rng = stream(learner.seed, "check", limit_state.calls)
    scout(learner, min(int(_SCOUT_SHARE * size), _MOST_SCOUTS), size // 3, rng)
    if learner.large.region.unreached and not learner.leads:
        left = last_call - limit_state.calls
        scout(learner, left // 2, left // 4, rng)
    if learner.large.region.unreached and not learner.leads:
        scout(learner, last_call - limit_state.calls, 0, rng)
        return replace(learner.result(), basis="verified", failures=None)
    pool, leads = learner.large, learner.leads
    if rough := learner.rough:
        # Such a process is often surer than it should be, so the sample is spread wider.
        process.wariness = _WARINESS
    if leads or rough:
        pool = large_survey(process, survey(process, pool, rng, leads=leads), rng, leads)
    # With a true run at the most likely point, the sample need not happen to come near it.
    likeliest = np.vstack([next_runs.likeliest_run(process, learner.large, rng), *leads])
    likeliest[len(likeliest) - len(leads) :] *= 1.02
    likeliest = likeliest[np.argsort(np.square(likeliest).sum(axis=1))[:1]]
    known = [values[process.inside] for values in (process.u, process.x, process.y)]
    if len(likeliest):
        margin, y = limit_state(likeliest)
        if limit_state.event.combine(margin)[0] <= 0:
            found = (likeliest, limit_state.points(likeliest), y)
            known = [np.vstack(pair) for pair in zip(known, found, strict=True)]
    size = last_call - limit_state.calls
    if len(pool.u) < 16 * size:
        pool = survey(process, pool, rng, 1 << (16 * size).bit_length(), leads)
    correction, process.wariness = correct(process, pool, size, rng), 1.0
    result = _with_nearest(correction.estimate, *known)
    assert result.interval
    (low, high), doubt = result.interval, "the interval is too wide"
    if len(rows := np.flatnonzero(correction.surprising)[:40]):
        # A run far inside a region that the pool hardly covers weighs little, yet reveals much.
        u = correction.u[rows]
        process.add(u, limit_state.points(u), correction.y[rows])
        learner.learn(limit_state.calls)
        if (seen := learner.stages[-1].probability) > 1.5 * high:
            doubt = "the last runs met a part of the event that the surrogate does not know"
            result = replace(result, interval=(low, min(2 * seen, 1.0)), converged=False)
    if learner.unmapped > 0.5 * high and not pool.region.complement:
        result, doubt = _with_unmapped(result, learner.unmapped), _UNMAPPED
    return _with_remedy(result, correction.estimate, doubt)


def _with_nearest(result: Probability, u: Array, x: Array, y: Array) -> Probability:
    """Add the nearest of these other runs in the event, with next to no weight."""
    if (sample := result.failures) is None or not len(u):
        return result
    row = np.square(u).sum(axis=1).argmin()
    extended = FailureSample(
        np.vstack([sample.u, u[row]]),
        np.vstack([sample.x, x[row]]),
        np.vstack([sample.y, y[row]]),
        np.append(sample.weights, 1e-15),
        np.append(sample.groups, sample.groups.max() + 1),
    )
    return replace(result, failures=extended)


def _with_unmapped(result: Probability, bound: float) -> Probability:
    assert result.interval
    low, high = result.interval
    return replace(result, interval=(low, min(high + bound, 1.0)), converged=False)


def _with_remedy(result: Probability, sampled: Probability, doubt: str) -> Probability:
    if result.converged or (sampled.bounds and sampled.bounds[1] > 2 * sampled.bounds[0]):
        return result
    warning = (
        f"The true runs could not pin the probability down: {doubt}. Allow more of them, or run "
        "importance_sampling or subset_simulation on the model itself."
    )
    return replace(result, warnings=(*result.warnings, warning))


def _verify_in_many_inputs(
    cheap: ModelLimitState, process: EventProcess, size: int, seed: int
) -> tuple[Probability, Probability]:
    """Here the true margin is learnt as a function of the surrogate's alone, with scatter."""
    own = sample_importance(cheap, ImportanceSettings(), seed=derive(seed, "surrogate"))
    rng, proposal = stream(seed, "many inputs"), Proposal.wide(process.dimension)
    parts = [(replace(proposal, spreads=np.array([1.0, 1.0, 1.1])), 0.15)]
    if own.proposal:
        components = own.proposal.components
        centres = np.array([each.mean for each in components])
        spreads = np.array([each.rest for each in components])
        parts += [
            (Proposal(k * centres, spreads, own.proposal.shares), 0.28) for k in (1, 0.8, 1.2)
        ]
    proposal = Proposal.blend(parts)
    process.run(proposal.draw(128, rng)[0][: size // 4])
    process.fit()
    u, weights = proposal.draw(max(16_384, 1 << (2 * size).bit_length()), rng)
    pool = Survey(u, weights, process.predict(u))
    if pool.region.unreached:
        # Nothing is in doubt, which only plain random points can test.
        doubtful = np.ones(len(u)) * (-1 if pool.region.complement else 1)
        pool = Survey(u, weights, replace(pool.belief, score=doubtful))
    limit_state, region, unmapped = process.limit_state, pool.region, 0.0
    if own.proposal and region.mass and not region.complement:
        count = min(int(_SCOUT_SHARE * size), _MOST_SCOUTS)
        unmapped = scout_many_inputs(cheap, process, centres, count, region.mass, rng)
    estimate = correct(process, pool, size - limit_state.calls, rng).estimate
    if unmapped:
        return own, _with_remedy(_with_unmapped(estimate, unmapped), estimate, _UNMAPPED)
    confirmed = effective_size(estimate.failures.weights) if estimate.failures else 0
    if region.complement or (estimate.converged and confirmed >= _FEWEST_EFFECTIVE):
        return own, _with_remedy(estimate, estimate, "the interval is too wide")
    # The pool follows the surrogate, so it may hold little of the event.
    widened = _with_unmapped(estimate, unseen_bound(size))
    return own, _with_remedy(widened, estimate, "the surrogate is too poor a guide to the event")
