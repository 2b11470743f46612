"""A model's values and derivatives over a grid, and what is said of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from uq_service.curves import Axis
from uq_service.exhibits.grids import cell_text
from uq_service.exhibits.kinds import MOST_PANELS, Chart, Exhibits, Findings, Layer, Panel, Table
from uq_service.exhibits.many import (
    MOST_COLUMNS,
    WORST,
    are_many,
    departures,
    heat_map,
    led_by_worst,
    worst_first,
)
from uq_service.exhibits.result import Result
from uq_service.exhibits.wording import Units, counted, listing
from uq_service.models.dataset import side_by_side
from uq_service.models.protocol import Array
from . import curves as shared
from .along import curve_findings, curve_table, numbers
from .curves import MOST_LINES
from .grid import Grid

#: By output and input, a value for each row.
Slopes = Mapping[str, Mapping[str, Array]]

_MOST_BARS = 20
_MOST_RANKED = 3
_MOST_SENTENCES = 8
_CUT = "Not every curve may be drawn; the tables hold them all."


@dataclass(frozen=True)
class Sweep(Result):
    """Every array has one value for each row of the grid; a curve's is `(rows, points)`."""

    inputs: Mapping[str, Array]
    outputs: Mapping[str, Array]
    derivatives: Slopes
    #: Estimates of the derivatives' absolute errors.
    derivative_errors: Slopes
    #: The relative change of an output for a relative change of an input.
    elasticities: Slopes
    grid: Grid
    warnings: tuple[str, ...]
    units: Units = field(default_factory=Units, repr=False)
    #: By curve.
    axes: Mapping[str, Axis] = field(default_factory=dict, repr=False)

    def _main_table(self) -> Table:
        if not (outputs := numbers(self.outputs)):
            name, axis = next(iter(self.axes.items()))
            return curve_table(name, axis, self.outputs[name], self.derivatives, self.inputs)
        return Table("Outputs", side_by_side(self.inputs, outputs))

    @cached_property
    def findings(self) -> Findings:
        parts = ("inputs", "outputs", "derivatives", "derivative_errors", "elasticities")
        rows = shared.rows({part: getattr(self, part) for part in parts}, self.grid.size)
        found = Findings({"rows": rows}, warnings=self.warnings)
        if outputs := numbers(self.outputs):
            slopes = {name: self.derivatives[name] for name in outputs if self.derivatives}
            found += replace(self, outputs=outputs, derivatives=slopes)._of_numbers()
        varied = {name: self.inputs[name] for name in self.grid.axes}
        return found + curve_findings(self.axes, self.outputs, self.derivatives, varied, self.units)

    def _of_numbers(self) -> Findings:
        given = {name: self.inputs[name] for name in [*self.grid.at, *self.grid.axes]}
        slopes = {
            f"d{output}/d{name}": values
            for output, by_input in self.derivatives.items()
            for name, values in by_input.items()
        }
        exhibits: Exhibits = {"rows": _values_table(self.units, self, given)}
        if self.derivatives:
            exhibits["derivatives"] = _slopes_table(self)
        series = shared.series(self.grid, self.inputs, {**self.outputs, **slopes})
        found = Findings(exhibits=exhibits, series=series)
        if not are_many(self.outputs):
            return found + self._one_by_one()
        ranked, opening, charts = _overview(self)
        worst = replace(self, outputs={name: self.outputs[name] for name in ranked[:WORST]})
        found += Findings(exhibits=charts) + worst._one_by_one()
        return led_by_worst(found, ranked, opening)

    def _one_by_one(self) -> Findings:
        charts = _curves(self.units, self) if self.grid.size > 1 else _ranking(self)
        return Findings(summary=_summary(self.units, self), exhibits=charts)


def _overview(sweep: Sweep) -> tuple[list[str], str, dict[str, Chart]]:
    """Many outputs: undefined or most changed first, a sentence on them all, and their map."""
    grid, outputs = sweep.grid, sweep.outputs
    if grid.size > 1:
        rows = {name: departures(values, values[0]) for name, values in outputs.items()}
        kept = shared.spread_out(range(grid.size), MOST_COLUMNS)
        columns = [f"row {row + 1}" for row in kept]
        if len(grid.axes) == 1:
            ((name, values),) = ((name, sweep.inputs[name]) for name in grid.axes)
            columns = [f"{name} {cell_text(values[row].item(), 4)}" for row in kept]
        leads, scale = "change most for their size", "change from the first row, for its size"
    else:
        columns = list(next(iter(sweep.derivatives.values()), ()))
        found = {name: _ranked(sweep, name) for name in outputs}
        rows = {n: np.array([found[n].get(by, np.nan) for by in columns]) for n in outputs}
        kept, leads, scale = list(range(len(columns))), "are most elastic", "elasticity"
    ranked = worst_first({name: np.fmax.reduce(abs(row), initial=0) for name, row in rows.items()})
    lacking = [name for name in ranked if not np.isfinite(outputs[name]).all()]
    clauses = [f"{listing(ranked[:_MOST_RANKED])} {leads}"] if columns else []
    if lacking or not columns:
        clauses.append(f"a value is missing in {listing(lacking or ['none'])}")
    opening = f"Of {len(outputs):,} outputs, {'; '.join(clauses)}."
    ranked = list(dict.fromkeys([*lacking, *ranked]))
    if not columns:
        return ranked, opening, {}
    cells = {name: rows[name][kept] for name in ranked}
    chart = heat_map("Every output, the most changed first", cells, columns, scale, "")
    return ranked, opening, {"change_by_output": chart}


def _values_table(units: Units, sweep: Sweep, given: dict[str, Array]) -> Table:
    columns = {units.label(n): values for n, values in side_by_side(given, sweep.outputs).items()}
    if sweep.grid.size > 1:
        return Table("Outputs", columns)
    return Table(
        "Outputs", {"name": list(columns), "value": [v[0].item() for v in columns.values()]}
    )


def _slopes_table(sweep: Sweep) -> Table:
    pairs = [(output, name) for output, by in sweep.derivatives.items() for name in by]
    size = sweep.grid.size
    columns = {f"at {name}": np.tile(sweep.inputs[name], len(pairs)) for name in sweep.grid.axes}
    columns["output"], columns["input"] = np.repeat(pairs, size, axis=0).T
    for heading, slopes in (
        ("derivative", sweep.derivatives),
        ("error", sweep.derivative_errors),
        ("elasticity", sweep.elasticities),
    ):
        columns[heading] = np.concatenate([slopes[output][name] for output, name in pairs])
    return Table("Derivatives", {name: values.tolist() for name, values in columns.items()})


def _curves(units: Units, sweep: Sweep) -> dict[str, Chart]:
    grid = sweep.grid
    drawn = [name for name, values in sweep.outputs.items() if np.isfinite(values).any()]
    varying = [name for name in drawn if len(np.unique(sweep.outputs[name])) > 1] or drawn
    panels = [
        shared.curve_panel(units, grid, sweep.inputs, sweep.outputs[name], units.label(name))
        for name in varying[:MOST_PANELS]
    ]
    curves = list(shared.lines(grid))
    cut = len(curves) > MOST_LINES or len(varying) > MOST_PANELS
    caption = _CUT if cut else ""
    against = "each input in turn" if grid.one_at_a_time else shared.main_axis(grid)
    subject = ", ".join(varying) if len(varying) <= _MOST_RANKED else "The outputs"
    charts = {"curves": Chart(f"{subject} against {against}", panels, caption)}
    panels = list(_slope_panels(units, sweep, varying))[:MOST_PANELS] if sweep.derivatives else []
    cut = (
        cut
        or len(panels) == MOST_PANELS
        or max(map(len, sweep.derivatives.values()), default=0) > MOST_LINES
    )
    caption = _CUT if cut else ""
    charts["slopes"] = Chart(f"Derivatives against {against}", panels, caption)
    return {name: chart for name, chart in charts.items() if chart.panels}


def _slope_panels(units: Units, sweep: Sweep, outputs: list[str]) -> Iterator[Panel]:
    grid = sweep.grid
    curves = list(shared.lines(grid))
    for output in outputs:
        slopes = sweep.derivatives[output]
        if grid.one_at_a_time and (own := [curve for curve in curves if curve[1] in slopes]):
            layers = [shared.line(sweep.inputs[n][at], slopes[n][at], n) for _, n, at in own]
            label = f"derivative of {output} by the varied input"
            yield shared.panel(layers[:MOST_LINES], "value of the varied input", label)
        elif len(curves) == 1:
            ((_, along, at),) = curves
            layers = [shared.line(sweep.inputs[along][at], slopes[n][at], n) for n in slopes]
            label = f"derivative of {output}"
            yield shared.panel(layers[:MOST_LINES], units.label(along), label)
        else:
            for name, values in slopes.items():
                yield shared.curve_panel(units, grid, sweep.inputs, values, f"d{output}/d{name}")


def _ranked(sweep: Sweep, output: str) -> dict[str, float]:
    """The first row's elasticities, largest in size first; 0 where the sign is not sure."""
    values = {name: float(v[0]) for name, v in sweep.elasticities.get(output, {}).items()}
    for name in values:
        if abs(sweep.derivatives[output][name][0]) <= sweep.derivative_errors[output][name][0]:
            values[name] *= 0
    defined = [name for name in values if np.isfinite(values[name])]
    return {n: values[n] for n in sorted(defined, key=lambda n: -float(f"{abs(values[n]):.9g}"))}


def _ranking(sweep: Sweep) -> dict[str, Chart]:
    panels = []
    for output in sweep.outputs:
        if any((ranked := _ranked(sweep, output)).values()):
            names, values = list(ranked)[:_MOST_BARS], list(ranked.values())[:_MOST_BARS]
            panels.append(Panel([Layer("bars", names, values)], "elasticity", title=output))
    caption = "The change of the output in percent, for 1% more of the input."
    return {"elasticities": Chart("Elasticities", panels[:MOST_PANELS], caption)} if panels else {}


def _summary(units: Units, sweep: Sweep) -> list[str]:
    grid = sweep.grid
    outputs = list(sweep.outputs.items())[:_MOST_SENTENCES]
    more = len(sweep.outputs) - len(outputs)
    ending = f", and {counted(more, 'more output')}." if more else "."
    if grid.size > 1:
        ranges = [f"{name} {_range(units, name, values)}" for name, values in outputs]
        varied = (
            ", ".join(grid.axes) if len(grid.axes) <= _MOST_RANKED else f"{len(grid.axes)} inputs"
        )
        held = shared.setting({name: sweep.inputs[name][0] for name in grid.at})
        over = f"At {held}, over" if held else "Over"
        return [f"{over} {grid.size:,} values of {varied}: {'; '.join(ranges)}{ending}"]
    given = {name: sweep.inputs[name][0] for name in [*grid.at, *grid.axes]}
    values = [f"{name} = {shared.amount(units, name, value[0])}" for name, value in outputs]
    sentences = [f"At {shared.setting(given) or 'nominal inputs'}: {', '.join(values)}{ending}"]
    for name, _ in outputs:
        top = list(_ranked(sweep, name).items())[:_MOST_RANKED]
        if clauses := [f"{by} ({value:+.3g})" for by, value in top if value]:
            sentences.append(f"{name} is most elastic to {', '.join(clauses)}.")
    return sentences


def _range(units: Units, name: str, values: Array) -> str:
    defined = values[~np.isnan(values)]
    if not len(defined):
        return "is undefined"
    low, high = (shared.amount(units, name, end) for end in (defined.min(), defined.max()))
    return f"is {low}" if low == high else f"lies between {low} and {high}"
