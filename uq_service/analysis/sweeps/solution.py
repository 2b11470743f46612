"""The roots of an output over a grid, and what is said of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from uq_service.curves import Axis
from uq_service.exhibits.kinds import Chart, Exhibits, Findings, Layer, Table
from uq_service.exhibits.result import Result
from uq_service.exhibits.wording import Units
from uq_service.models.dataset import side_by_side
from uq_service.models.protocol import Array
from . import curves as shared
from .along import curve_findings, numbers
from .grid import Grid

_MOST_SENTENCES = 6


@dataclass(frozen=True)
class Solution(Result):
    """For each row of the grid, the inputs and outputs at the lowest root; NaN without one."""

    inputs: Mapping[str, Array]
    outputs: Mapping[str, Array]
    #: Every root found in each row, in rising order.
    roots: tuple[tuple[float, ...], ...]
    grid: Grid
    #: The values that were scanned, and the output `(rows, scanned)` there.
    scanned: Array
    curves: Array
    warnings: tuple[str, ...]
    #: The input that was solved for, so that this output equals this number.
    unknown: str
    output: str
    equals: float
    units: Units = field(repr=False)
    #: By output that is a curve, whose array is `(rows, points)`.
    axes: Mapping[str, Axis] = field(default_factory=dict, repr=False)

    def _main_table(self) -> Table:
        return Table("Solutions", side_by_side(self.inputs, numbers(self.outputs)))

    @cached_property
    def findings(self) -> Findings:
        grid = self.grid
        rows = shared.rows({"inputs": self.inputs, "outputs": self.outputs}, grid.size)
        for row, roots in zip(rows, self.roots, strict=True):
            row["roots"] = roots
        columns = {name: self.inputs[name] for name in [*self.grid.axes, self.unknown]}
        table = {
            self.units.label(n): values
            for n, values in side_by_side(columns, numbers(self.outputs)).items()
        }
        exhibits: Exhibits = {
            "rows": Table("Solutions", table | {"roots found": list(map(len, self.roots))}),
            "roots": self._chart(),
        }
        said = [self._sentence(row) for row in range(grid.size)[:_MOST_SENTENCES]]
        summary = [" ".join(said)]
        if grid.size > len(said):
            summary.append(f"The table holds all {grid.size:,} rows.")
        series = shared.series(grid, self.inputs, {self.unknown: columns[self.unknown]})
        return Findings({"rows": rows}, summary, self.warnings, exhibits, series) + curve_findings(
            self.axes, self.outputs, {}, columns, self.units
        )

    def _setting(self, row: int) -> str:
        return shared.setting({name: self.inputs[name][row] for name in self.grid.axes})

    def _sentence(self, row: int) -> str:
        goal = f"{self.output} = {shared.amount(self.units, self.output, self.equals, 10)}"
        lead = f"With {self._setting(row)}, " if self.grid.axes else ""
        if not (roots := self.roots[row]):
            low, high = self.scanned[[0, -1]]
            return f"{lead}{goal} at no {self.unknown} from {low:g} to {high:g}."
        others = f" (the lowest of {len(roots)} roots)" if len(roots) > 1 else ""
        root = shared.amount(self.units, self.unknown, roots[0], 9)
        return f"{lead}{goal} at {self.unknown} = {root}{others}."

    def _chart(self) -> Chart:
        shown = shared.spread_out(range(self.grid.size), shared.MOST_LINES)
        layers = [shared.line(self.scanned, self.curves[row], self._setting(row)) for row in shown]
        roots = [root for row in shown for root in self.roots[row]][: shared.MOST_MARKS]
        layers.append(Layer("hline", y=[self.equals], label="target"))
        if roots:
            layers.append(Layer("points", roots, [self.equals] * len(roots), "root", tone="alert"))
        panels = [
            shared.panel(layers, self.units.label(self.unknown), self.units.label(self.output))
        ]
        values = self.inputs[self.unknown]
        if self.grid.size > 1 and np.isfinite(values).any():
            label = self.units.label(self.unknown)
            panels.append(shared.curve_panel(self.units, self.grid, self.inputs, values, label))
        return Chart(f"Where {self.output} = {self.equals:g}", panels)
