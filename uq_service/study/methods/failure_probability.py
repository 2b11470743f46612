"""The `failure_probability` step."""

from dataclasses import replace

from pydantic import Field

from uq_service.analysis.learning import failure_probability as analysis
from uq_service.analysis.learning.check import LEAST_SIZE
from uq_service.analysis.learning.learner import BATCH
from uq_service.analysis.learning.verification import MOST_SIZE
from uq_service.errors import InputError
from uq_service.exhibits.kinds import Findings
from uq_service.study.methods._probability import BATCH_OPTION, EVENT, Sampling, idle_workers
from uq_service.study.step import Context, Outcome, Plan, Promise

#: The budget on a surrogate, whose calls cost next to nothing.
_ON_SURROGATE = 300_000


class Method(Sampling):
    """An event's probability within a budget of runs; the method is chosen for you."""

    event: str = Field(description=EVENT)
    budget: int | None = Field(
        None,
        ge=analysis.LEAST_BUDGET,
        le=analysis.MOST_BUDGET,
        description=f"The most calls of the true model; {analysis.BUDGET} unless `using` is given.",
    )
    batch: int = BATCH_OPTION
    precision: float | None = Field(
        None,
        ge=analysis.PRECISIONS[0],
        le=analysis.PRECISIONS[1],
        description="Stop once the interval lies within this share of the estimate, and the search "
        "for further regions is done.",
    )

    @property
    def _calls(self) -> int:
        """The most calls of whichever model is sampled."""
        return (
            _ON_SURROGATE if self.using else (self.budget or analysis.BUDGET) + (self.verify or 0)
        )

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
        if self.precision and self.using:
            raise InputError(
                "with `using`, the check spends a fixed number of runs. Leave one of them out.",
                key=("precision",),
            )
        promise = self._sampling.promise(plan, self.event, min(self._calls, 20), self._calls)
        if self.batch != BATCH and not analysis.learns(self._calls, plan.inputs.dimension):
            raise InputError(
                "`batch` is for active learning, which `using`, this budget or the number of "
                "inputs rules out. Leave it out.",
                key=("batch",),
            )
        return promise

    def run(self, context: Context) -> Outcome:
        model, event = context.model(self.using), context.plan.event(self.event, self.using)
        result = analysis.failure_probability(
            model,
            context.inputs,
            event=event,
            budget=self._calls,
            batch=self.batch,
            precision=self.precision,
            require=None if self.using else self.require,
            seed=context.seed,
        )
        context.own_surrogate_calls += result.surrogate_calls
        if not self.using:
            idle = idle_workers(context, self.batch) if result.stages else Findings()
            return Outcome(result.findings + idle)
        common = self._sampling.outcome(result.source, context, Findings()).findings
        calls = true_model.calls if (true_model := context.evaluators.get(None)) else 0
        reason = f"The surrogate '{self.using}' is cheap to sample."
        return Outcome(replace(result, reason=reason, model_calls=calls).explained(common))
