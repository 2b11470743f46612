"""The `failure_probability` step."""

from dataclasses import asdict, replace

from pydantic import Field

from uq_service.analysis.learning.active_learning import BATCH
from uq_service.analysis.learning.failure_probability import (
    BUDGET,
    LEAST_BUDGET,
    MOST_BUDGET,
    failure_probability,
    learns,
)
from uq_service.analysis.learning.verification import LEAST_SIZE, MOST_SIZE
from uq_service.errors import InputError
from uq_service.exhibits.kinds import Table
from uq_service.study.methods._learning import BATCH_OPTION, convergence, described, idle_workers
from uq_service.study.methods._probability import EVENT, Sampling, joined
from uq_service.study.step import Context, Outcome, Plan, Promise

#: The budget on a surrogate, whose calls cost next to nothing.
_ON_SURROGATE = 300_000


class Method(Sampling):
    """An event's probability within a budget of runs; the method is chosen for you."""

    event: str = Field(description=EVENT)
    budget: int | None = Field(
        None,
        ge=LEAST_BUDGET,
        le=MOST_BUDGET,
        description=f"The most calls of the true model; {BUDGET} unless `using` is given.",
    )
    batch: int = BATCH_OPTION

    @property
    def _calls(self) -> int:
        """The most calls of whichever model is sampled."""
        return _ON_SURROGATE if self.using else (self.budget or BUDGET) + (self.verify or 0)

    @property
    def _sampling(self) -> "Method":
        """On a surrogate the budget goes to the check; on the model a check is built in."""
        if not self.using:
            return self.model_copy(update={"verify": None})
        size = self.verify or (self.budget and min(self.budget, MOST_SIZE))
        return self.model_copy(update={"verify": size})

    def check(self, plan: Plan) -> Promise:
        size = self._sampling.verify
        if size and self.budget and not LEAST_SIZE <= size <= self.budget:
            raise InputError(
                f"checking the surrogate takes {max(size, LEAST_SIZE)} true runs. Raise `budget`.",
                key=("budget",),
            )
        promise = self._sampling.promise(plan, self.event, min(self._calls, 20), self._calls)
        if self.batch != BATCH and not learns(self._calls, plan.inputs.dimension):
            raise InputError(
                "`batch` is for active learning, which `using`, this budget or the number of "
                "inputs rules out. Leave it out.",
                key=("batch",),
            )
        return promise

    def run(self, context: Context) -> Outcome:
        event = context.plan.event(self.event, self.using)
        result = failure_probability(
            context.model(self.using),
            context.inputs,
            event=event,
            budget=self._calls,
            batch=self.batch,
            seed=context.seed,
        )
        context.own_surrogate_calls += result.surrogate_calls
        if self.using:
            result = replace(result, reason=f"The surrogate '{self.using}' is cheap to sample.")
            outcome = self._sampling.outcome(result.source, context, event, Outcome({}, []))
        else:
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
        how += ", checked by further true runs" * (outcome.fields["basis"] == "verified")
        calls = true_model.calls if (true_model := context.evaluators.get(None)) else 0
        choice = f"Chosen: {how} ({calls:,} runs of the model). {result.reason}"
        summary = [outcome.summary[0], choice, *outcome.summary[1:]]
        outcome = joined(replace(outcome, summary=summary), own)
        return joined(outcome, convergence(result.stages, result)) if result.stages else outcome
