"""The `table` step."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field, PrivateAttr

from uq_service.analysis.designs.runs import WEIGHT_COLUMN, describe
from uq_service.errors import InputError, under
from uq_service.exhibits.kinds import Findings
from uq_service.exhibits.wording import counted
from uq_service.formulas import check_name
from uq_service.models.dataset import Dataset
from uq_service.study.step import Context, Outcome, Plan, Promise, Step
from uq_service.tables import DataTable, TableFormat, read_table
from uq_service.tables.runs import read_runs

Columns = list[str] | dict[str, str]

# Half of a column beyond this normal score is a mistake, most often of units.
_IMPLAUSIBLE_SCORE = 6.0
_MOST_LISTED = 8


class Method(TableFormat, Step):
    """Read runs that were made elsewhere from a CSV, TSV, text or xlsx file."""

    file: str = Field(description="The table, with a row for each run.")
    inputs: Columns | None = Field(
        None, description="The input columns, or {name: column}; by default the study's inputs."
    )
    outputs: Columns | None = Field(
        None, description="The output columns, or {name: column}; by default the other columns."
    )
    representative: bool | None = Field(
        None, description="Whether the rows are a fair sample of the inputs' distribution."
    )

    # The check reads the file, and the run uses what was checked.
    _loaded: tuple[DataTable, Dataset] | None = PrivateAttr(None)

    def check(self, plan: Plan) -> Promise:
        self._loaded = self._load(plan)
        runs = self._loaded[1]
        return Promise(
            provides="data",
            input_names=runs.input_names,
            output_names=runs.output_names,
            size=len(runs.x),
            weighted=runs.weights is not None,
        )

    def run(self, context: Context) -> Outcome:
        table, runs = self._loaded or self._load(context.plan)
        warnings = [*table.warnings, *_mismatches(context, table, runs)]
        if lines := np.array(table.lines)[np.isnan(runs.y).any(axis=1)].tolist():
            warnings.append(
                f"{len(lines):,} of {len(table):,} runs have a blank or undefined output and count "
                f"as failed (line {_listed(lines)} of {table.file})."
            )
        opening = (
            f"{counted(len(table), 'run')} read from {table.file}, giving "
            f"{_listed(runs.output_names)} from {_listed(runs.input_names)}"
        )
        found = describe(runs, opening, context.units, context.plan.derived)
        fields = {"inputs": list(runs.input_names), "outputs": list(runs.output_names)}
        return Outcome(found + Findings(fields, warnings=warnings), product=runs)

    def _load(self, plan: Plan) -> tuple[DataTable, Dataset]:
        """The table and its runs."""
        inputs, outputs = _by_name(self.inputs, "inputs"), _by_name(self.outputs, "outputs")
        wanted = [*(inputs.values() if inputs else plan.inputs.names), *(outputs or {}).values()]
        with under("file"):
            path = plan.files.find(self.file)
        table = read_table(path, expect=wanted, format=self)

        if inputs is None and any(name in table for name in plan.inputs.names):
            names = [n for n in plan.inputs.names if n in plan.inputs.marginals or n in table]
            inputs = {name: name for name in names}
        if outputs is None and (known := [name for name in plan.model_outputs if name in table]):
            outputs = {name: name for name in known}
        if inputs is None or outputs is None:
            taken = [*(inputs or {}).values(), *(outputs or {}).values()]
            others = _others(table, [*taken, WEIGHT_COLUMN, *plan.derived.names])
            if outputs is None:
                outputs = _by_name(others if inputs else others[-1:], "outputs") or {}
                others = others[:-1]
            inputs = inputs or _by_name(others, "inputs") or {}
        for name in outputs:
            if name in inputs or name in plan.inputs.names:
                raise InputError(f"'{name}' is an input too. Keep one.", key=("outputs",))

        _, _, x, y = read_runs(table, list(inputs.values()), list(outputs.values()))
        columns = inputs | outputs
        units = {name: unit for name, column in columns.items() if (unit := table.unit(column))}
        runs = Dataset(tuple(inputs), tuple(outputs), x, y, None, self.representative, units)
        if WEIGHT_COLUMN in table:
            weights = table.numbers(WEIGHT_COLUMN)
            if abs(weights.sum() - 1) > 1e-9 * np.abs(weights).sum():
                raise InputError(
                    f"'{WEIGHT_COLUMN}' sums to {weights.sum():.12g}, not 1. Keep every row and "
                    "digit of the sparse grid, or remove the column.",
                    file=table.file,
                )
            runs = replace(runs, weights=weights, representative=False)
        return table, runs


def _by_name(written: Columns | None, key: str) -> dict[str, str] | None:
    """Each column under a name that a formula can use: `Sound level` becomes `Sound_level`."""
    if written is None:
        return None
    if not written:
        raise InputError(f"no column is left for the {key}. Name at least one.", key=(key,))
    pairs = written.items() if isinstance(written, dict) else ((_name(c), c) for c in written)
    columns: dict[str, str] = {}
    for name, column in pairs:
        with under(key):
            check_name(name)
            if name in columns:
                raise InputError(f"two columns would be called '{name}'. Keep or rename one.")
        columns[name] = column
    return columns


def _name(column: str) -> str:
    name = column if column.isidentifier() else re.sub(r"\W+", "_", column).strip("_")
    return name if name[:1].isalpha() or name[:1] == "_" else f"_{name}"


def _others(table: DataTable, taken: Sequence[str]) -> list[str]:
    """The columns not yet spoken for. One with no number at all is a label or a note."""
    used = {table.index(name) for name in taken if name in table}
    others = []
    for name in table.names:
        if table.index(name) not in used:
            values, text = table.numbers_or_text(name, missing=True)
            if text and np.isnan(values).all():
                table.warnings.append(f"Column '{name}' holds text and was left out.")
            else:
                others.append(name)
    return others


def _mismatches(context: Context, table: DataTable, runs: Dataset) -> list[str]:
    """Signs that a column is not the quantity that the study takes it for."""
    warnings = [
        f"{name} is read from {table.file}, so its formula under `derived` is not applied to it."
        for name in runs.input_names + runs.output_names
        if name in context.plan.derived.names
    ]
    for name, theirs in runs.units.items():
        if (ours := context.units[name]) and theirs != ours:
            warnings.append(
                f"{name} is in {theirs} in {table.file} but in {ours} in the study; "
                "nothing was converted."
            )
    for name, values in zip(runs.input_names, runs.x.T, strict=True):
        middle = np.median(values)
        if marginal := context.inputs.marginals.get(name):
            if np.ptp(values) and abs(marginal.to_standard([middle])[0]) > _IMPLAUSIBLE_SCORE:
                warnings.append(
                    f"{name} is about {middle:.4g} in {table.file}, far outside its distribution "
                    "in the study. Check its unit."
                )
        elif (fixed := context.inputs.fixed.get(name)) is not None and not (
            values.min() - 1e-6 * abs(fixed) <= fixed <= values.max() + 1e-6 * abs(fixed)
        ):
            warnings.append(f"{name} is about {middle:.4g} in {table.file}, but {fixed:g} here.")
    return warnings


def _listed(items: Sequence[object]) -> str:
    return ", ".join(map(str, items[:_MOST_LISTED])) + (", ..." if items[_MOST_LISTED:] else "")
