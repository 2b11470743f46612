"""The `active_learning` step."""

from dataclasses import replace

from pydantic import Field

from uq_service.analysis.learning import active_learning as analysis
from uq_service.analysis.learning.check import checked_by
from uq_service.analysis.learning.event_process import MOST_RUNS, EventProcess
from uq_service.analysis.learning.learner import Learner
from uq_service.analysis.learning.learnt import learnt as result_of
from uq_service.analysis.learning.results import comparison
from uq_service.analysis.probability.limit_state import ModelLimitState
from uq_service.study.methods._probability import (
    BATCH_OPTION,
    EVENT,
    REQUIRE,
    VERIFY,
    check_earlier_runs,
    idle_workers,
)
from uq_service.study.step import Context, Outcome, Plan, Promise, Step


class Method(Step):
    """Active learning: a probability from a few dozen runs, placed near the event's limit."""

    event: str = Field(description=EVENT)
    budget: int = Field(
        analysis.BUDGET,
        ge=1,
        le=analysis.MOST_BUDGET,
        description="The most calls, before `verify`.",
    )
    batch: int = BATCH_OPTION
    tolerance: float = Field(
        analysis.TOLERANCE,
        ge=0.001,
        le=0.5,
        description="Stop when the bounds are within this share.",
    )
    data: str | None = Field(None, description="An earlier design or table to start from.")
    verify: int | None = VERIFY
    require: float | None = REQUIRE

    def check(self, plan: Plan) -> Promise:
        plan.need_scatter()
        event = plan.event(self.event, None)
        analysis.check_dimension(plan.inputs.dimension)
        if self.data is not None:
            check_earlier_runs(plan, self.data, event.formula.names)
        extra = self.verify or 0
        return Promise(model_calls=(extra, min(self.budget, MOST_RUNS + 1) + extra))

    def run(self, context: Context) -> Outcome:
        event = context.plan.event(self.event, None)
        process = EventProcess(ModelLimitState(context.model(), context.inputs, event))
        learner = Learner(process, self.batch, self.tolerance, context.seed)
        learner.learn(self.budget, context.data(self.data) if self.data else None)
        if not self.verify:
            learner.visit_likeliest(self.budget)
        learnt = replace(result_of(learner), require=self.require)
        if self.verify:
            result = checked_by(learner, self.verify, self.require)
            result = replace(result, warnings=(*learner.notes, *result.warnings))
            found = result.common_findings() + comparison(learnt.probability, result, self.verify)
            found += learnt.own_findings(result)
        else:
            found = learnt.common_findings("Add `verify: 300` to check it.") + learnt.own_findings()
        context.own_surrogate_calls += process.predictions
        return Outcome(found + idle_workers(context, self.batch))
