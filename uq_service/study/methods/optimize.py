"""The `optimize` step."""

from typing import Any

from pydantic import Field, model_validator

from uq_service.analysis.optimization import optimize as analysis
from uq_service.analysis.optimization.reading import read_statement
from uq_service.analysis.optimization.search import Search
from uq_service.analysis.optimization.statement import Statement
from uq_service.errors import InputError
from uq_service.study.methods._probability import BATCH_OPTION, idle_workers
from uq_service.study.step import Context, Outcome, Plan, Promise, Step


class Method(Step):
    """The cheapest design that keeps each event under its target probability."""

    vary: dict[str, Any] = Field(
        description="For each fixed input to vary, [lowest, highest] or {values: [...]}."
    )
    minimize: str | dict[str, Any] = Field(
        description="A formula, {mean: OUTPUT}, {std: OUTPUT} or {quantile: [OUTPUT, 0.95]}."
    )
    subject_to: dict[str, Any] = Field(
        {}, description="Events, and the most probability that each may have."
    )
    constraints: list[str] = Field([], description="Conditions that the design must meet.")
    budget: int = Field(
        analysis.BUDGET,
        ge=analysis.LEAST_BUDGET,
        le=analysis.MOST_BUDGET,
        description="The most calls of the model, for the search and its verification together.",
    )
    batch: int = BATCH_OPTION

    @model_validator(mode="before")
    @classmethod
    def _refuse_maximize(cls, entries: Any) -> Any:
        for key in ("maximize", "maximise"):
            if isinstance(entries, dict) and key in entries:
                raise InputError("to maximise, negate: `minimize: -power`.", key=(key,))
        return entries

    def _statement(self, plan: Plan, unread: frozenset[str] = frozenset()) -> Statement:
        return read_statement(
            plan.inputs,
            plan.outputs(None),
            **self.arguments("vary", "minimize", "subject_to", "constraints"),
            events=plan.events,
            derived=plan.derived,
            unread=unread,
        )

    def check(self, plan: Plan) -> Promise:
        statement = self._statement(plan)
        for limit in statement.limits:
            plan.check_horizon(limit.event, plan.derived)
        analysis.check_problem(statement, stochastic=plan.stochastic(None))
        most = self.budget * statement.needs_runs
        calls = min(most, analysis.LEAST_BUDGET), most
        return Promise(model_calls=calls, provides="optimum", input_names=statement.names)

    def run(self, context: Context) -> Outcome:
        model = context.model()
        statement = self._statement(context.plan, model.model.unread)
        search = Search(statement, model, batch=self.batch, seed=context.seed)
        result = analysis.optimized(search, model.calls, self.budget)
        context.own_surrogate_calls += result.surrogate_calls
        return Outcome(result.findings + idle_workers(context, self.batch), product=result.inputs)
