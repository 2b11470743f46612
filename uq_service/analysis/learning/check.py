"""A fit and a random sample of true runs, joined into one estimate.

The sample is drawn before the fit has seen it, and corrects the fit twice over: by a count of its
mistakes, which holds however poor it is, and by the size of its errors, which is far sharper. The
second stands where it agrees with the first, and with the fit that has learnt from the sample.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import log

import numpy as np

from surrogates.activity import doing
from uq_service.analysis.probability.estimate import FailureSample, Interval, cov_of, unseen_bound
from uq_service.analysis.probability.label_search import with_label_doubts
from uq_service.analysis.probability.result import Probability
from uq_service.analysis.probability.threshold_curve import Curve
from uq_service.models.protocol import Array
from uq_service.streams import stream
from . import next_runs
from .correction import WIDEST, Correction, correct
from .event_process import MOST_RUNS
from .event_survey import Survey, predicted_curves, survey
from .learner import Learner
from .learnt import learnt, noise_caveat
from .margin import HALF_KNOWN, Purpose
from .results import LearningResult

LEAST_SIZE = 20
#: Of the calls of a check, the share that scouts get, and the most of them.
_SCOUT_SHARE, _MOST_SCOUTS = 0.3, 240
#: The share that is kept for the sample, however much is left to learn.
_SAMPLE_SHARE = 0.4
#: A process that has not settled is often surer than it should be, so its sample is spread wider.
_WARINESS = 2.0
#: The pool has this many points for each run of the sample.
_POOL_A_RUN = 16
#: The fit takes in at most so many of the sample's runs, its mistakes first.
_MOST_LEARNT = 120
#: A fit's bounds move every margin the same way, and so are about this much wider than its error.
_CAUTIOUS = 2.0
#: A fit that rises to this multiple of the sample's upper end has learnt of a further region.
_REVEALING = 1.5
#: The allowance for one more run is 1 / size, which must leave room for the other errors.
_ONE_MORE = 2.0
#: With fewer errors than this, their own scatter is so uncertain that a second try is often needed.
_TELLING = 30
#: An interval must not look tight while the search is unfinished, so its upper end is so raised.
_UNSEARCHED = 2.0


def checked_by(learner: Learner, size: int, require: float | None = None) -> Probability:
    """The learner's estimate after exactly `size` more calls: scouts, learning and a sample."""
    last_call = learner.limit_state.calls + size
    before = last_call - int(np.ceil(_SAMPLE_SHARE * size))
    learner.prepare_for_check(min(int(_SCOUT_SHARE * size), _MOST_SCOUTS), before, None)
    learner.learn(before)
    return check(learner, last_call - learner.limit_state.calls).concluded(require)


def size_needed(learner: Learner, precision: float) -> float:
    """About how many runs of a sample bring the interval within `precision`."""
    pool = learner.large
    if any(limit.scatter for limit in learner.process.limits):
        pool = Survey(pool.u, pool.weights, learner.process.predict(pool.u))
    return max(_TELLING, _ONE_MORE / precision, (_CAUTIOUS * pool.region.width / precision) ** 2)


@doing("checking on the model")
def check(learner: Learner, size: int, looks: int = 1, spare: int = 0) -> Probability:
    """The learner's estimate, tested by exactly `size` calls; see `correct` for `looks`.

    Up to `spare` further calls follow any lead that the sample gives.
    """
    process, limit_state = learner.process, learner.limit_state
    last_call = limit_state.calls + size
    rng = stream(learner.seed, "check", limit_state.calls)
    if learner.large.region.unreached:
        return _searched_further(learner, size, rng)
    pool, before = learner.large, learnt(learner)
    # With a true run at the most likely point, the sample need not happen to come near it.
    process.run(next_runs.likeliest_run(process, pool, rng)[: size - 1])
    size = last_call - limit_state.calls
    if learner.rough or len(pool.u) < _POOL_A_RUN * size:
        process.wariness = _WARINESS if learner.rough else 1.0
        count = max(1 << (_POOL_A_RUN * size).bit_length(), len(pool.u))
        pool = survey(process, survey(process, pool, rng), rng, count)
    known = [values[process.inside] for values in (process.u, process.x, process.y)]
    sample, process.wariness = correct(process, pool, size, rng, looks), 1.0
    _learn_from(sample, learner, spare, rng)
    result = sample.with_failed(_joined(before, sample, learner))
    if not result.probability and process.inside.any() and result.interval:
        # The sample has missed an event that other runs met, so the fit is all there is to go by.
        fitted = min(learner.stages[-1].probability, result.interval[1])
        result = replace(result, probability=fitted, converged=False, bounded=False)
    result = replace(result, warnings=(*result.warnings, *noise_caveat(learner)))
    result = replace(result, search=learner.search, search_is_brief=learner.scouts.brief)
    result = _with_doubts(_with_nearest(result, *known), learner)
    return with_label_doubts(result, learner.labels_in_doubt(learner.large))


def _searched_further(learner: Learner, size: int, rng: np.random.Generator) -> Probability:
    """There is no region to sample, so the calls go on looking for one."""
    process, limit_state = learner.process, learner.limit_state
    last_call = limit_state.calls + size
    process.run(next_runs.scattered_runs(size, process.dimension, rng), Purpose.SCOUTING)
    learner.learn(last_call)
    found = learnt(learner)
    # The search that stands behind any other estimate stands behind this bound too.
    unsure = learner.obstacle or learner.flat or learner.blind or limit_state.stochastic
    unsure = unsure or bool(learner.labels_in_doubt(learner.large))
    found = replace(found, basis="verified", failures=None, bounded=not unsure)
    return replace(found, converged=found.probability == 1, search_is_brief=learner.scouts.brief)


def _learn_from(sample: Correction, learner: Learner, spare: int, rng: np.random.Generator) -> None:
    """Fit the sample's runs, and follow their leads with up to `spare` calls."""
    process, limit_state = learner.process, learner.limit_state
    searched, tested = learner.searched, list(process.limits)
    room = max(min(_MOST_LEARNT, MOST_RUNS - len(process.u)), 1)
    rows = np.lexsort([rng.random(len(sample.u)), ~sample.surprising])[:room]
    earlier = set(process.strays)
    process.add(sample.u[rows], limit_state.points(sample.u[rows]), sample.y[rows])
    # A run far inside the predicted region changes nothing, however far below the fit it lies.
    process.fit()
    process.followed.update(set(process.strays) - set(process.unexplained))
    learner.follow_leads(limit_state.calls + spare, rng)
    for piece in [piece for margin in process.margins for piece in margin.pieces]:
        # The sample tests a piece where it matters, so what it meets there needs no climb.
        piece.climbed |= searched and (piece in tested or not sample.distant)
    # A sharper fit turns up strays among the runs that the search had passed.
    grave = {row for each in process.margins for row in each.strays if row not in each.mild}
    process.excused |= set(process.strays) - earlier - grave
    learner.learn(limit_state.calls)


def _joined(before: LearningResult, sample: Correction, learner: Learner) -> Probability:
    """`before` is the fit's estimate from before the sample, which the learner now knows."""
    result, after = sample.estimate, learner.stages[-1]
    assert result.interval
    low, high = result.interval
    if after.probability > _REVEALING * high:
        # A run far inside a region that the pool hardly covers weighs little, yet reveals much.
        return replace(result, interval=(low, max(after.high, high)), converged=False)
    counted = low, high
    traces = [result.trace, predicted_curves(learner.process, learner.large)]
    margins = learner.process.margins
    unfinished = bool(learner.obstacle) and not learner.close
    further = [each.roughness(piece) for each in margins for piece in each.pieces[1:]]
    # Errors near the limit say nothing of what true runs have not confirmed, or the fit has missed.
    testable = low > 0 and not (unfinished and max(further, default=0) > HALF_KNOWN)
    if sample.by_values and testable and not sample.surprising.any():
        p, own = sample.by_values
        least, most = max(low, after.low / _REVEALING), min(high, _REVEALING * after.high)
        if least <= own[1] and 0 < own[0] <= most and own[1] - own[0] < high - low:
            traces.reverse()
            result, (low, high) = replace(result, mapped=before.failures), own
            result = replace(result, probability=p, converged=True)
    p, (low, high) = _weighed(result.probability, (low, high), counted, learner)
    if low and further and unfinished:
        # The sample follows the fit, and so sees little of a piece that is still half known.
        high = max(high, learner.bounds(learner.large.region)[2])
    converged = result.converged and high <= WIDEST * low
    result = replace(result, probability=p, interval=(low, high), cov=cov_of(p, (low, high)))
    trace = partial(_first_curves, traces) if converged else result.trace
    return replace(result, converged=converged, trace=trace)


def _weighed(
    p: float, interval: Interval, counted: Interval, learner: Learner
) -> tuple[float, Interval]:
    """The fit has now seen every run, and is heard the more, the rougher the sample is.

    The interval moves with the estimate, unless it is the `counted` one.
    """
    (low, high), (fitted, least, most) = interval, learner.bounds(learner.large.region)
    if not (low and counted[0] <= fitted <= counted[1] and 0 < least < most):
        return p, interval
    trust = 1 / (1 + (log(most / least) / (_CAUTIOUS**2 * log(high / low))) ** 2)
    # Noise moves every run's value, and only the fit averages it over all the runs.
    trust = max(trust, float(any(limit.scatter for limit in learner.process.limits)))
    weighed = trust * fitted + (1 - trust) * p
    if interval == counted:
        return weighed, interval
    moved = weighed / p
    down, up = (min(moved, 1), max(moved, 1)) if learner.obstacle else (moved, moved)
    return weighed, (low * down, min(high * up, 1.0))


def _first_curves(traces: list[Callable[[], tuple[Curve, ...]]]) -> tuple[Curve, ...]:
    """A small sample gives no curve, nor does a fit of several pieces."""
    return next(filter(None, (trace() for trace in traces)), ())


def _with_doubts(result: Probability, learner: Learner) -> Probability:
    assert result.interval
    (low, high), doubt = result.interval, "the interval is too wide"
    if unmapped := learner.unmapped:
        doubt = "they met a branch of the model that they were too few to map"
        result = replace(result, interval=(low, min(high + unmapped, 1.0)), converged=False)
    elif not learner.searched:
        doubt = "too few were left to finish the search for further failure regions"
        result = replace(result, interval=(low, min(_UNSEARCHED * high, 1.0)), converged=False)
    elif learner.blind and not result.converged:
        # The sample followed a fit that may point the wrong way, so only its size bounds the event.
        result = replace(result, interval=(low, max(high, unseen_bound(len(learner.process.u)))))
    if result.converged or (result.bounds and result.bounds[1] > 2 * result.bounds[0]):
        return result
    warning = (
        f"The true runs could not pin the probability down: {doubt}. Allow more of them, or run "
        "importance_sampling or subset_simulation on the model itself."
    )
    return replace(result, warnings=(*result.warnings, warning))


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
