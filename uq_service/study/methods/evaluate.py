"""The `evaluate` step."""

from pydantic import Field

from uq_service.analysis.sweeps.differences import most_calls
from uq_service.analysis.sweeps.evaluate import (
    check_derivatives,
    check_outputs,
    evaluate,
    slope_columns,
)
from uq_service.analysis.sweeps.grid import read_grid
from uq_service.errors import InputError
from uq_service.study.methods._sweeps import ChecksPoints, SweepStep
from uq_service.study.model_kinds import formula, markov
from uq_service.study.step import Context, Outcome, Plan, Promise, resting_on

#: In model calls, of a model that gives its own derivatives without being called.
_WORK_OF_A_SLOPE = 10


class Method(SweepStep):
    """The model at chosen points or over a grid, with derivatives and elasticities."""

    one_at_a_time: bool = Field(
        False, description="Vary each input of `over` alone, instead of in every combination."
    )
    derivatives: list[str] = Field([], description="The inputs to differentiate by.")
    outputs: list[str] | None = Field(None, description="The outputs to report; all by default.")

    def check(self, plan: Plan) -> Promise:
        available = plan.outputs(self.using)
        grid = read_grid(plan.inputs, self.at, self.over, self.one_at_a_time)
        count = len(slope_columns(self.derivatives, plan.inputs))
        check_derivatives(self.derivatives, plan.stochastic(self.using))
        check_outputs(grid, plan.inputs, available, self.outputs, count)
        if self.using is None and isinstance(plan.model, ChecksPoints):
            try:
                plan.model.check_points(plan.scope, grid.points(plan.inputs))
            except InputError as error:
                raise InputError(error.message, key=("over" if self.over else "at",)) from None
        if self.using is None and isinstance(plan.model, formula.Kind | markov.Kind):
            return Promise((grid.size, grid.size), grid.size * count * _WORK_OF_A_SLOPE)
        return Promise.of(self.using, grid.size, grid.size * (1 + count * most_calls(costly=False)))

    def run(self, context: Context) -> Outcome:
        options = self.arguments("at", "over", "one_at_a_time", "derivatives", "outputs")
        sweep = evaluate(context.model(self.using), context.inputs, **options)
        return resting_on(self.using, sweep.findings, ", and leaves out its own error")
