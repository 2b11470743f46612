"""The `failure_probability` step."""

from dataclasses import asdict, replace

from pydantic import Field

from uq_service.analysis.active_learning import BATCH
from uq_service.analysis.failure_probability import (
    BUDGET,
    LEAST_BUDGET,
    MOST_BUDGET,
    failure_probability,
    learns,
)
from uq_service.errors import InputError
from uq_service.report.exhibits import Table
from uq_service.study.methods._learning import BATCH_OPTION, convergence, described, idle_workers
from uq_service.study.methods._probability import EVENT, joined
from uq_service.study.step import Context, Outcome, Plan, Promise, Step


class Method(Step):
    """An event's probability within a budget of runs; the method is chosen for you."""

    event: str = Field(description=EVENT)
    budget: int = Field(
        BUDGET, ge=LEAST_BUDGET, le=MOST_BUDGET, description="The most calls of the model."
    )
    batch: int = BATCH_OPTION

    def check(self, plan: Plan) -> Promise:
        plan.need_scatter()
        plan.event(self.event, None)
        if self.batch != BATCH and not learns(self.budget, plan.inputs.dimension):
            raise InputError(
                "`batch` is for active learning, which this budget or number of inputs rules out. "
                "Leave it out.",
                key=("batch",),
            )
        return Promise(model_calls=(min(self.budget, 20), self.budget))

    def run(self, context: Context) -> Outcome:
        event = context.plan.event(self.event, None)
        result = failure_probability(
            context.model(),
            context.inputs,
            event=event,
            budget=self.budget,
            batch=self.batch,
            seed=context.seed,
        )
        context.own_surrogate_calls += result.surrogate_calls
        outcome = described(result.source, context, event, "Raise `budget` to have it checked.")
        attempts = [asdict(attempt) for attempt in result.attempts]
        columns = {
            "method": [each.method for each in result.attempts],
            "calls": [each.model_calls for each in result.attempts],
            "probability": [each.probability for each in result.attempts],
            "probability_low": [each.interval[0] for each in result.attempts],
            "probability_high": [each.interval[1] for each in result.attempts],
            "converged": ["yes" if each.converged else "no" for each in result.attempts],
        }
        own = Outcome(
            {"chosen": result.chosen, "reason": result.reason, "attempts": attempts},
            [],
            idle_workers(context, self.batch) if result.stages else [],
            {"attempts": Table("What was tried, in order", columns)},
        )
        how = result.chosen.replace("_", " ").replace("monte carlo", "Monte Carlo")
        how += ", checked by further true runs" * (result.basis == "verified")
        choice = f"Chosen: {how} ({result.model_calls:,} calls in all). {result.reason}"
        summary = [outcome.summary[0], choice, *outcome.summary[1:]]
        outcome = joined(replace(outcome, summary=summary), own)
        return joined(outcome, convergence(result.stages, result)) if result.stages else outcome
