"""How a set of runs is shown, whether a design made it or a table held it."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from uq_service.exhibits.kinds import Chart, Layer, Panel, Table
from uq_service.models.dataset import Dataset
from uq_service.models.protocol import Array
from uq_service.study.step import Context

#: The column that carries a sparse grid's weights through a CSV file.
WEIGHT_COLUMN = "quadrature weight"

_MOST_PANELS = 12
_MOST_POINTS = 2_000
_MOST_RANGES = 4


def describe(context: Context, runs: Dataset) -> tuple[int, list[str], dict[str, Table | Chart]]:
    """The number of failed runs, sentences on the outputs, and the runs as a table and charts."""
    names, values = runs.input_names + runs.output_names, np.hstack([runs.x, runs.y])
    outputs = runs.output_names
    if outputs and (derived := context.plan.derived.over(names)).names:
        values = np.hstack([values, derived(values)])
        outputs += derived.names
    columns = dict(zip(runs.input_names + outputs, values.T, strict=True))
    if runs.weights is not None:
        columns[WEIGHT_COLUMN] = runs.weights
    failed = np.asarray(np.isnan(runs.y).any(axis=1))
    exhibits: dict[str, Table | Chart] = {"runs": Table("Runs", columns)}
    units = {name: runs.units.get(name) or context.unit(name) for name in columns}
    exhibits |= _scatter(units, columns, runs.input_names, outputs, failed)
    return int(failed.sum()), _ranges(units, columns, outputs), exhibits


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _scatter(
    units: Mapping[str, str],
    columns: Mapping[str, Array],
    inputs: Sequence[str],
    outputs: Sequence[str],
    failed: NDArray[np.bool_],
) -> dict[str, Chart]:
    """Outputs against inputs; without outputs, or where runs failed, inputs against each other."""
    labels = {name: f"{name} ({unit})" if unit else name for name, unit in units.items()}
    every = -(-len(failed) // _MOST_POINTS)
    shown = np.zeros(len(failed), dtype=bool)
    shown[::every] = True
    varied = [name for name in inputs if np.ptp(columns[name]) > 0] or list(inputs)

    def chart(title: str, pairs: list[tuple[str, str]], *, mark_failed: bool) -> Chart:
        panels = []
        for across, up in pairs[:_MOST_PANELS]:
            x, y = columns[across], columns[up]
            good = shown & np.isfinite(y) & ~(failed if mark_failed else np.zeros_like(shown))
            layers = [Layer("points", x[good], y[good])]
            if mark_failed:
                bad = np.flatnonzero(failed)[:_MOST_POINTS]
                layers.append(Layer("points", x[bad], y[bad], label="failed", tone="alert"))
            panels.append(Panel(layers, labels[across], labels[up]))
        notes = [f"One run in {every} is shown."] if every > 1 else []
        if len(pairs) > _MOST_PANELS:
            notes.append(f"The first {_MOST_PANELS} pairs are shown; the table has every column.")
        return Chart(title, panels, " ".join(notes))

    charts = {}
    if outputs:
        pairs = [(name, output) for output in outputs[:_MOST_PANELS] for name in varied]
        charts["scatter"] = chart("Outputs against inputs", pairs, mark_failed=False)
    if len(varied) > 1 and (failed.any() or not outputs):
        first = varied[:_MOST_PANELS]
        pairs = [(name, other) for at, other in enumerate(first) for name in first[:at]]
        charts["coverage"] = chart("Where the runs lie", pairs, mark_failed=bool(failed.any()))
    return charts


def _ranges(
    units: Mapping[str, str], columns: Mapping[str, Array], outputs: Sequence[str]
) -> list[str]:
    """A sentence on the span of each of the first outputs."""
    sentences = []
    for name in outputs[:_MOST_RANGES]:
        if len(values := columns[name][np.isfinite(columns[name])]):
            low, high = f"{values.min():.5g}", f"{values.max():.5g}"
            span = f"is {low}" if low == high else f"ranges from {low} to {high}"
            sentences.append(f"{name} {span} {units[name]}".rstrip() + ".")
    return sentences
