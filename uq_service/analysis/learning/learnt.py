"""A learner's estimate as a result: what its processes say, before any check."""

from dataclasses import replace

import numpy as np

from uq_service.analysis.probability.estimate import (
    FailureSample,
    cov_of,
    unseen_bound,
    with_failed_runs,
)
from uq_service.analysis.probability.label_search import with_label_doubts
from uq_service.errors import RunError
from uq_service.exhibits.wording import counted
from uq_service.models.dataset import Dataset
from .event_process import MOST_RUNS, EventProcess
from .event_survey import Survey, predicted_curves
from .learner import Learner
from .results import LearningResult, Stage

#: The last batches that have a say in an estimate that has not settled.
_RECENT = 5
#: Bounds that no runs have borne out reach at least this factor from the estimate.
_UNTESTED = 2.0


def learnt(learner: Learner) -> LearningResult:
    process, pool, limit_state = learner.process, learner.large, learner.limit_state
    if process.failed.all() and len(process.u) > 1:
        raise RunError(
            f"all {len(process.u):,} runs of the model failed. Try it at its nominal point."
        )
    region = pool.region
    probability, low, high = learner.bounds(region)
    warnings = list(learner.notes)
    if learner.obstacle:
        remedy = "Raise `budget`: the runs so far are retraced, and read from the store."
        if len(process.u) >= MOST_RUNS:
            remedy = "A Gaussian process takes no more; use failure_probability."
        warnings.append(f"After {counted(len(process.u), 'run')}, {learner.obstacle}. {remedy}")
        if len(learner.stages) > 2 * _RECENT and probability:
            # On a rough margin one fit can go astray, so the last few have a say.
            recent = [probability, *(stage.probability for stage in learner.stages[-_RECENT:-1])]
            probability = float(np.median(recent)) or probability
            low, high = min(low, *recent), max(high, *recent)
        if not learner.confirmed and not region.complement:
            # Bounds that nothing has borne out must not look tight.
            low, high = (
                min(low, probability / _UNTESTED),
                max(high, min(_UNTESTED * probability, 1.0)),
            )
        high = min(high + learner.unmapped, 1.0)
    elif all(each.unreached and not each.complement for each in pool.regions):
        warnings.append(
            f"The event is out of reach. Its probability is below {high:.2g}, unless it lies "
            "where the margin gives no hint of it."
        )
    if any(margin.flag for margin in process.margins):
        warnings.append(
            "The output is flat beside its limit, so only each run's side of it was used. "
            "A continuous output needs far fewer runs."
        )
    warnings += noise_caveat(learner)
    model, rows = limit_state.model, np.flatnonzero(process.inside)
    observed = limit_state.failure_sample(
        process.u[rows], process.y[rows], np.ones(len(rows)), rows
    )
    result = LearningResult(
        probability=probability,
        interval=(low, high),
        cov=cov_of(probability, (low, high)),
        converged=not learner.obstacle and probability > 0,
        basis="surrogate",
        model_calls=limit_state.calls,
        warnings=tuple(warnings),
        failures=_predicted_failures(process, pool) if len(rows) and probability else None,
        trace=tuple if learner.obstacle else predicted_curves(process, pool),
        stages=(*learner.stages[:-1], Stage(learner.stages[-1].runs, probability, low, high)),
        runs=Dataset(
            model.input_names, model.output_names, process.x, process.y, categories=model.categories
        ),
        observed=observed and replace(observed, x=process.x[rows]),
        surrogate_calls=process.predictions,
        problem=limit_state.problem,
        search=learner.search,
    )
    if len(pool.regions) > 1:
        region = pool.regions[1]
        worst, _, high = region.as_event(region.mass, *region.interval)
        result = with_failed_runs(result, worst, high, int(process.failed.sum()))
    return with_label_doubts(result, learner.labels_in_doubt(pool))


def noise_caveat(learner: Learner) -> list[str]:
    """No run can be steered into a model's own random numbers, so their tail stays unseen."""
    if not learner.limit_state.stochastic:
        return []
    rarest = unseen_bound(len(learner.process.u))
    return [
        "The model's own noise is taken as normal, and of one size. If it has a long tail, or a "
        f"shock in under {rarest:.1%} of runs, the probability may be far higher: only "
        "monte_carlo would show that."
    ]


def _predicted_failures(process: EventProcess, pool: Survey) -> FailureSample | None:
    rows = np.flatnonzero(pool.belief.score <= 0)
    y = np.broadcast_to(np.nan, (len(rows), process.y.shape[1]))
    return process.limit_state.failure_sample(pool.u[rows], y, pool.weights[rows], rows)
