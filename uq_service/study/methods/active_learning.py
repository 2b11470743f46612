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
from uq_service.errors import InputError
from uq_service.events import Event
from uq_service.study.methods._probability import BATCH_OPTION, EVENT, REQUIRE, VERIFY, idle_workers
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
            self._check_data(plan, self.data, event)
        extra = self.verify or 0
        return Promise(model_calls=(extra, min(self.budget, MOST_RUNS + 1) + extra))

    def _check_data(self, plan: Plan, name: str, event: Event) -> None:
        data = plan.earlier(name, "data", key="data")
        if unknown := [each for each in data.input_names if each not in plan.inputs.names]:
            raise InputError(
                f"'{name}' varies '{unknown[0]}', which is not under `inputs`. Add it.",
                key=("data",),
            )
        given = (*data.input_names, *data.output_names, *plan.inputs.fixed)
        given += plan.derived.over(given).names
        for needed in (*plan.inputs.random_names, *event.formula.names):
            if needed not in given:
                raise InputError(f"'{name}' lacks '{needed}'. Add it.", key=("data",))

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
