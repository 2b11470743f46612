"""The `solve` step."""

from pydantic import Field

from uq_service.analysis.sweeps import solve as analysis
from uq_service.analysis.sweeps.curves import setting, spread_out
from uq_service.errors import InputError
from uq_service.formulas.labels import labelled
from uq_service.models.protocol import Array
from uq_service.study.methods._sweeps import ChecksPoints, SweepStep
from uq_service.study.step import Context, Outcome, Plan, Promise, resting_on

_MOST_CHECKED = 50  # rows


class Method(SweepStep):
    """The value of one input at which an output meets a target: a cut-off or break-even."""

    output: str | None = Field(None, description="The output to meet; needed if there are several.")
    equals: float = Field(description="The target.")
    unknown: str = Field(alias="for", description="The input to solve for.")
    between: list[float] = Field(description="The range to search: [lowest, highest].")
    scan: int = Field(
        analysis.SCAN,
        ge=2,
        le=analysis.MOST_SCAN,
        description="Points at which the range is scanned for roots.",
    )

    def check(self, plan: Plan) -> Promise:
        analysis.output_column(self.output, plan.outputs(self.using))
        analysis.check_model(plan.stochastic(self.using))
        grid, scanned = analysis.read_search(
            plan.inputs, self.unknown, self.between, self.at, self.over, self.scan
        )
        if self.using is None and isinstance(plan.model, ChecksPoints):
            self._check_points(plan, plan.model, grid.points(plan.inputs), scanned)
        size = len(scanned)
        return Promise.of(self.using, grid.size * size, grid.size * analysis.most_calls(size))

    def _check_points(self, plan: Plan, model: ChecksPoints, x: Array, scanned: Array) -> None:
        """Refuse a row that makes no sense at any value of the unknown."""
        names, values = plan.inputs.names, spread_out(scanned.tolist(), analysis.SCAN)
        for point in spread_out(list(x), _MOST_CHECKED):
            for value in values:
                point[names.index(self.unknown)] = value
                try:
                    model.check_points(plan.scope, point[None])
                    break
                except InputError as error:
                    cause = error.message
            else:
                held = {name: point[names.index(name)] for name in self.over}
                row = setting(labelled(held, plan.inputs.categories))
                key = "over" if self.over else "at" if self.at else "between"
                raise InputError(f"with {row}, {cause}" if row else cause, key=(key,))

    def run(self, context: Context) -> Outcome:
        options = self.arguments("equals", "between", "output", "at", "over", "scan")
        solution = analysis.solve(
            context.model(self.using), context.inputs, for_=self.unknown, **options
        )
        return resting_on(self.using, solution.findings, ", and leaves out its own error")
