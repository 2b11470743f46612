"""How a set of runs is shown, whether a design made it or a table held it."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from uq_service.curves import Axis, grouped
from uq_service.exhibits.along import curve_panel, traces
from uq_service.exhibits.grids import cell_text
from uq_service.exhibits.kinds import MOST_PANELS, Chart, Exhibits, Findings, Layer, Panel, Table
from uq_service.exhibits.many import are_many, curves_cut, heat_map, most_varied
from uq_service.exhibits.wording import Units, counted
from uq_service.formulas import FormulaSet
from uq_service.formulas.labels import labelled
from uq_service.models.dataset import Dataset, output_headings
from uq_service.models.protocol import Array

#: The column that carries a sparse grid's weights through a CSV file.
WEIGHT_COLUMN = "quadrature weight"

_MOST_POINTS = 2_000
_MOST_RANGES = 4
_MOST_TRACES = 12
#: About 40 MB of text.
_MOST_VALUES_WRITTEN = 2_000_000


def describe(runs: Dataset, opening: str, units: Units, derived: FormulaSet | None) -> Findings:
    """The runs' number and spans, with the runs as a table and charts; `opening` names them."""
    units = Units({**units, **runs.units})
    blocks = [(output_headings(runs.output_names, runs.input_names), runs.y)]
    if (
        runs.output_names
        and derived
        and (derived := derived.over(runs.input_names + blocks[0][0])).names
    ):
        blocks.append((derived.names, derived(np.hstack([runs.x, runs.y]))))
        units = Units({**{name: axis.unit for name, axis in derived.axes.items()}, **units})
    found = [(each, each.of(y)) for names, y in blocks for each in grouped(names, units).values()]
    curves = {each.name: (each.axis, values) for each, values in found if each.axis}
    numbers = {each.name: values for each, values in found if not each.axis}
    outputs = tuple(numbers)
    columns = (
        labelled(dict(zip(runs.input_names, runs.x.T, strict=True)), runs.categories) | numbers
    )
    if runs.weights is not None:
        columns[WEIGHT_COLUMN] = runs.weights
    failed = np.asarray(np.isnan(runs.y).any(axis=1))
    opening += f"; {failed.sum():,} failed." if failed.any() else "."
    charts = _scatter(units, columns, runs.input_names, outputs, failed)
    findings = Findings(
        {"size": len(runs.x), "failed": int(failed.sum())},
        [opening, *_ranges(units, columns, outputs)],
        exhibits={"runs": Table("Runs", columns), **charts},
    )
    return findings + _curves(runs, curves, units) if curves else findings


def _curves(runs: Dataset, curves: Mapping[str, tuple[Axis, Array]], units: Units) -> Findings:
    """Curves have a chart and a file of their own, so that the table of runs stays readable."""
    sentences, panels = [], []
    # A failed run leaves a gap in every curve, which tells none of them apart.
    ran = np.isfinite(runs.y).any(axis=1)
    shown = (
        most_varied({name: values[ran] for name, (_, values) in curves.items()})
        if ran.any()
        else []
    )
    for name in shown:
        axis, values = curves[name]
        if len(whole := np.flatnonzero(np.isfinite(values).all(axis=1))):
            panels.append(_traces(name, axis, values, whole, units))
            low, high = (f(f(values, axis=1)[whole]) for f in (np.min, np.max))
            span = f"{cell_text(low, 5)} to {cell_text(high, 5)} {units[name]}".rstrip()
            sentences.append(f"{name} ranges from {span}, over {axis}.")
    exhibits: Exhibits = {}
    if panels:
        exhibits["curves"] = Chart("The runs' curves", panels, curves_cut(panels, curves))
    warnings = []
    if runs.curves:
        rows = _MOST_VALUES_WRITTEN // len(runs.output_names)
        table = {name: column[:rows] for name, column in runs.labelled_columns.items()}
        if runs.weights is not None:
            table[WEIGHT_COLUMN] = runs.weights[:rows]
        exhibits["curve_values"] = Table("Runs with their curves", table, shown=False)
        if rows < len(runs.x):
            warnings.append(
                f"The file of curves holds only the first {rows:,} runs, to keep it small. Later "
                "steps use them all, and `uq store export` writes every stored run."
            )
    return Findings({}, sentences[:_MOST_RANGES], warnings, exhibits)


def _traces(name: str, axis: Axis, values: Array, whole: NDArray[np.intp], units: Units) -> Panel:
    rows = values if len(whole) == len(values) else values[whole]
    span = Layer("band", axis.values, low=rows.min(axis=0), high=rows.max(axis=0), label="all runs")
    some = rows[:: -(-len(rows) // _MOST_TRACES)]
    layers = [span, *traces(axis.values, some, counted(len(some), "run"))]
    return curve_panel(layers, units.label(axis.name), units.label(name))


def _scatter(
    units: Units,
    columns: Mapping[str, Array],
    inputs: Sequence[str],
    outputs: Sequence[str],
    failed: NDArray[np.bool_],
) -> dict[str, Chart]:
    """Outputs against inputs; without outputs, or where runs failed, inputs against each other."""
    every = -(-len(failed) // _MOST_POINTS)
    shown = np.zeros(len(failed), dtype=bool)
    shown[::every] = True
    varied = [name for name in inputs if (columns[name] != columns[name][0]).any()] or list(inputs)

    def chart(title: str, pairs: list[tuple[str, str]], *, mark_failed: bool) -> Chart:
        panels = []
        for across, up in pairs[:MOST_PANELS]:
            x, y = columns[across], columns[up]
            good = shown & (~failed if mark_failed else np.isfinite(y) if up in outputs else True)
            layers = [Layer("points", x[good], y[good])]
            if mark_failed:
                bad = np.flatnonzero(failed)[:_MOST_POINTS]
                layers.append(Layer("points", x[bad], y[bad], label="failed", tone="alert"))
            panels.append(Panel(layers, units.label(across), units.label(up)))
        notes = [f"One run in {every} is shown."] if every > 1 else []
        if len(pairs) > MOST_PANELS:
            notes.append(f"The first {MOST_PANELS} pairs are shown; the table has every column.")
        return Chart(title, panels, " ".join(notes))

    charts = {}
    numeric = {name: columns[name][shown] for name in varied if columns[name].dtype.kind != "U"}
    if are_many(outputs) and numeric:
        charts["scatter"] = _correlations(numeric, {name: columns[name][shown] for name in outputs})
    elif outputs:
        pairs = [(name, output) for output in outputs[:MOST_PANELS] for name in varied]
        charts["scatter"] = chart("Outputs against inputs", pairs, mark_failed=False)
    if len(varied) > 1 and (failed.any() or not outputs):
        first = varied[:MOST_PANELS]
        pairs = [(name, other) for at, other in enumerate(first) for name in first[:at]]
        # Only the horizontal axis can hold text.
        pairs = [(b, a) if columns[b].dtype.kind == "U" else (a, b) for a, b in pairs]
        pairs = [pair for pair in pairs if columns[pair[1]].dtype.kind != "U"]
        charts["coverage"] = chart("Where the runs lie", pairs, mark_failed=bool(failed.any()))
    return {name: each for name, each in charts.items() if each.panels}


def _correlations(inputs: Mapping[str, Array], outputs: Mapping[str, Array]) -> Chart:
    x, rows = np.column_stack(list(inputs.values())), {}
    for name, y in outputs.items():
        good = np.isfinite(y) & np.isfinite(x).all(axis=1)
        rows[name] = np.full(len(inputs), np.nan)
        if good.any() and np.ptp(y[good]):
            across, up = x[good] - x[good].mean(axis=0), y[good] - y[good].mean()
            with np.errstate(all="ignore"):
                rows[name] = up @ across / np.linalg.norm(across, axis=0) / np.linalg.norm(up)
    caption = "A correlation shows only a trend: an input with none may still matter."
    return heat_map("Outputs against inputs", rows, list(inputs), "correlation", caption)


def _ranges(units: Units, columns: Mapping[str, Array], outputs: Sequence[str]) -> list[str]:
    """A sentence on the span of each of the first outputs."""
    sentences = []
    for name in outputs[:_MOST_RANGES]:
        if len(values := columns[name][np.isfinite(columns[name])]):
            low, high = (cell_text(float(end), 5) for end in (values.min(), values.max()))
            span = f"is {low}" if low == high else f"ranges from {low} to {high}"
            infinite = int(np.isinf(columns[name]).sum())
            rest = f", but for {counted(infinite, 'run')} in which it is infinite" * bool(infinite)
            sentences.append(f"{name} {span} {units[name]}".rstrip() + f"{rest}.")
        elif np.isinf(columns[name]).any():
            sentences.append(f"{name} is infinite in every run that gives it.")
    return sentences
