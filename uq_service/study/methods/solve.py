"""The `solve` step."""

import numpy as np
from pydantic import Field

from uq_service.analysis.sweeps.solve import (
    MOST_SCAN,
    SCAN,
    Solution,
    most_calls,
    output_column,
    read_search,
    solve,
)
from uq_service.errors import InputError
from uq_service.exhibits.kinds import Chart, Layer, Table
from uq_service.models.protocol import Array
from uq_service.study.methods import _sweeps as shared
from uq_service.study.model_kind import Scope
from uq_service.study.step import Context, Outcome, Plan, Promise

_MOST_SENTENCES = 6
_MOST_CHECKED = 50  # rows


class Method(shared.SweepStep):
    """The value of one input at which an output meets a target: a cut-off or break-even."""

    output: str | None = Field(None, description="The output to meet; needed if there are several.")
    equals: float = Field(description="The target.")
    unknown: str = Field(alias="for", description="The input to solve for.")
    between: list[float] = Field(description="The range to search: [lowest, highest].")
    scan: int = Field(
        SCAN, ge=2, le=MOST_SCAN, description="Points at which the range is scanned for roots."
    )

    def check(self, plan: Plan) -> Promise:
        output_column(self.output, plan.outputs(self.using))
        grid, scanned = read_search(
            plan.inputs, self.unknown, self.between, self.at, self.over, self.scan
        )
        if self.using is None and isinstance(plan.model, shared.ChecksPoints):
            self._check_points(plan, plan.model, grid.points(plan.inputs), scanned)
        size = len(scanned)
        return Promise.of(self.using, grid.size * size, grid.size * most_calls(size))

    def _check_points(
        self, plan: Plan, model: shared.ChecksPoints, x: Array, scanned: Array
    ) -> None:
        """Refuse a row that makes no sense at any value of the unknown."""
        names, values = plan.inputs.names, shared.spread_out(scanned.tolist(), SCAN)
        for point in shared.spread_out(list(x), _MOST_CHECKED):
            for value in values:
                point[names.index(self.unknown)] = value
                try:
                    model.check_points(Scope(plan.inputs, plan.files), point[None])
                    break
                except InputError as error:
                    cause = error.message
            else:
                setting = shared.setting({name: point[names.index(name)] for name in self.over})
                key = "over" if self.over else "at" if self.at else "between"
                raise InputError(f"with {setting}, {cause}" if setting else cause, key=(key,))

    def run(self, context: Context) -> Outcome:
        model = context.model(self.using)
        solution = solve(
            model,
            context.inputs,
            for_=self.unknown,
            equals=self.equals,
            between=self.between,
            output=self.output,
            at=self.at,
            over=self.over,
            scan=self.scan,
        )
        output = self.output or model.output_names[0]
        grid = solution.grid
        rows = shared.rows({"inputs": solution.inputs, "outputs": solution.outputs}, grid.size)
        for row, roots in zip(rows, solution.roots, strict=True):
            row["roots"] = roots
        columns = {name: solution.inputs[name] for name in [*self.over, self.unknown]}
        table = {context.label(n): values for n, values in (columns | {**solution.outputs}).items()}
        exhibits: dict[str, Table | Chart] = {
            "rows": Table("Solutions", table | {"roots found": list(map(len, solution.roots))}),
            "roots": self._chart(context, solution, output),
        }
        said = [
            self._sentence(context, solution, output, row)
            for row in range(grid.size)[:_MOST_SENTENCES]
        ]
        summary = [" ".join(said)]
        if grid.size > len(said):
            summary.append(f"The table holds all {grid.size:,} rows.")
        series = shared.series(grid, solution.inputs, {self.unknown: columns[self.unknown]})
        return self.with_basis(
            Outcome({"rows": rows}, summary, solution.warnings, exhibits, series)
        )

    def _setting(self, solution: Solution, row: int) -> str:
        return shared.setting({name: solution.inputs[name][row] for name in self.over})

    def _sentence(self, context: Context, solution: Solution, output: str, row: int) -> str:
        goal = f"{output} = {shared.amount(context, output, self.equals, 10)}"
        lead = f"With {self._setting(solution, row)}, " if self.over else ""
        if not (roots := solution.roots[row]):
            low, high = self.between
            return f"{lead}{goal} at no {self.unknown} from {low:g} to {high:g}."
        others = f" (the lowest of {len(roots)} roots)" if len(roots) > 1 else ""
        root = shared.amount(context, self.unknown, roots[0], 9)
        return f"{lead}{goal} at {self.unknown} = {root}{others}."

    def _chart(self, context: Context, solution: Solution, output: str) -> Chart:
        shown = shared.spread_out(range(solution.grid.size), shared.MOST_LINES)
        layers = [
            shared.line(solution.scanned, solution.curves[row], self._setting(solution, row))
            for row in shown
        ]
        roots = [root for row in shown for root in solution.roots[row]][: shared.MOST_MARKS]
        layers.append(Layer("hline", y=[self.equals], label="target"))
        if roots:
            layers.append(Layer("points", roots, [self.equals] * len(roots), "root", tone="alert"))
        panels = [shared.panel(layers, context.label(self.unknown), context.label(output))]
        values = solution.inputs[self.unknown]
        if solution.grid.size > 1 and np.isfinite(values).any():
            label = context.label(self.unknown)
            panels.append(
                shared.curve_panel(context, solution.grid, solution.inputs, values, label)
            )
        return Chart(f"Where {output} = {self.equals:g}", panels)
