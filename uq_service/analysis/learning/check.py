"""A fit and a random sample of true runs, joined into one estimate.

The sample is drawn before the fit has seen it, and corrects the fit twice over: by a count of its
mistakes, which holds however poor it is, and by the size of its errors, which is far sharper. The
second stands where it agrees with the first, and with the fit that has learnt from the sample.
"""

from dataclasses import replace
from math import log

import numpy as np

from uq_service.analysis.probability.estimate import FailureSample, cov_of
from uq_service.analysis.probability.result import Probability
from uq_service.models.protocol import Array
from uq_service.streams import stream
from . import next_runs
from .active_learning import Learner
from .correction import WIDEST, Correction, correct
from .event_process import MOST_RUNS
from .event_survey import survey
from .results import LearningResult, Stage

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


def checked_by(learner: Learner, size: int) -> Probability:
    """The learner's estimate after exactly `size` more calls: scouts, learning and a sample."""
    last_call = learner.limit_state.calls + size
    learnt = last_call - int(np.ceil(_SAMPLE_SHARE * size))
    learner.prepare_for_check(min(int(_SCOUT_SHARE * size), _MOST_SCOUTS), learnt)
    learner.learn(learnt)
    return check(learner, last_call - learner.limit_state.calls)


def check(learner: Learner, size: int, looks: int = 1) -> Probability:
    """The learner's estimate, tested by exactly `size` calls; see `correct` for `looks`."""
    process, limit_state = learner.process, learner.limit_state
    last_call = limit_state.calls + size
    rng = stream(learner.seed, "check", limit_state.calls)
    if learner.large.region.unreached:
        # There is no region to sample, so the calls go on looking for one.
        process.run(next_runs.scattered_runs(size, process.dimension, rng))
        learner.learn(last_call)
        learnt = learner.result()
        return replace(learnt, basis="verified", failures=None, converged=learnt.probability == 1)
    pool, before = learner.large, learner.result()
    if size > 1:
        # With a true run at the most likely point, the sample need not happen to come near it.
        process.run(next_runs.likeliest_run(process, pool, rng))
    size = last_call - limit_state.calls
    if learner.rough or len(pool.u) < _POOL_A_RUN * size:
        process.wariness = _WARINESS if learner.rough else 1.0
        count = max(1 << (_POOL_A_RUN * size).bit_length(), len(pool.u))
        pool = survey(process, survey(process, pool, rng), rng, count)
    known = [values[process.inside] for values in (process.u, process.x, process.y)]
    sample, process.wariness = correct(process, pool, size, rng, looks), 1.0
    room = max(min(_MOST_LEARNT, MOST_RUNS - len(process.u)), 1)
    rows = np.lexsort([rng.random(size), ~sample.surprising])[:room]
    process.add(sample.u[rows], limit_state.points(sample.u[rows]), sample.y[rows])
    learner.learn(limit_state.calls)
    result = _joined(before, sample, learner.stages[-1])
    result = replace(_with_nearest(result, *known), search=learner.search)
    assert result.interval
    doubt = "the interval is too wide"
    if process.strays:
        doubt = "they met a branch of the model that they were too few to map"
        high = min(result.interval[1] + learner.unmapped, 1.0)
        result = replace(result, interval=(result.interval[0], high), converged=False)
    elif not learner.scouted:
        doubt = "too few were left to look for further failure regions"
        result = replace(result, converged=False)
    if result.converged or (result.bounds and result.bounds[1] > 2 * result.bounds[0]):
        return result
    warning = (
        f"The true runs could not pin the probability down: {doubt}. Allow more of them, or run "
        "importance_sampling or subset_simulation on the model itself."
    )
    return replace(result, warnings=(*result.warnings, warning))


def _joined(fit: LearningResult, sample: Correction, after: Stage) -> Probability:
    """`fit` is from before the sample, and `after` from once the fit has learnt it."""
    counted = sample.estimate
    assert counted.interval and fit.interval
    low, high = counted.interval
    if after.probability > _REVEALING * high:
        # A run far inside a region that the pool hardly covers weighs little, yet reveals much.
        return sample.with_failed(
            replace(counted, interval=(low, max(after.high, high)), converged=False)
        )
    if sample.by_values:
        p, own = sample.by_values
        agreed = max(low, after.low / _REVEALING) <= own[1] and own[0] <= min(
            high, _REVEALING * after.high
        )
        if agreed and 0 < own[0] < own[1] < own[0] + high - low:
            sharp = replace(
                counted,
                probability=p,
                interval=own,
                cov=cov_of(p, own),
                converged=own[1] <= WIDEST * own[0],
                mapped=fit.failures,
                trace=counted.trace if fit.trace is tuple else fit.trace,
            )
            return sample.with_failed(sharp)
    if not (0 < low <= after.probability <= high and 0 < after.low < after.high):
        return sample.with_failed(counted)
    widths = log(after.high / after.low) / _CAUTIOUS, log(high / low)
    trust = widths[1] ** 2 / (widths[0] ** 2 + widths[1] ** 2)
    mixed = trust * after.probability + (1 - trust) * counted.probability
    return sample.with_failed(replace(counted, probability=mixed))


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
