"""The `table` step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field, PrivateAttr

from uq_service.analysis.designs.runs import WEIGHT_COLUMN, describe
from uq_service.axes import Output, axes_of
from uq_service.curves import columns_of, curves_in, grouped
from uq_service.errors import InputError, under
from uq_service.exhibits.kinds import Findings
from uq_service.exhibits.wording import counted
from uq_service.formulas import check_name
from uq_service.models.curve_tables import Curve, Reduced, Wanted, most_varied, reduced
from uq_service.models.dataset import Dataset
from uq_service.models.protocol import Array
from uq_service.study.step import Context, Outcome, Plan, Promise, Step
from uq_service.tables import DataTable, TableFormat, read_table
from uq_service.tables.failure_codes import is_code, suspected_code
from uq_service.tables.names import as_name
from uq_service.tables.pairing import paired
from uq_service.tables.roles import Roles

Columns = list[str] | dict[str, str]

# Half of a column beyond this normal score is a mistake, most often of units.
_IMPLAUSIBLE_SCORE = 6.0
_MOST_LISTED = 8


class TableOutput(Output):
    column: str | None = Field(None, description="Its column or columns; by default its own name.")
    along: str | None = Field(
        None,
        description="For a curve in long form: the column of its steps, if not the axis's name.",
    )


@dataclass(frozen=True)
class Reading:
    """The runs, and how they were taken from the table."""

    runs: Dataset
    #: The columns, by name.
    inputs: dict[str, str]
    outputs: dict[str, str]
    #: The columns that a default passed over, and why.
    left_out: dict[str, str]
    #: Of the inputs, and of the outputs; mostly the same.
    files: tuple[str, str]
    #: Each run's line in the file of the outputs.
    lines: Sequence[int]
    warnings: list[str]


class Method(TableFormat, Step):
    """Read runs that were made elsewhere from a CSV, TSV, text or xlsx file."""

    file: str = Field(description="The table, with a row for each run.")
    outputs_file: str | None = Field(
        None, description="A second table that holds the outputs, row for row."
    )
    inputs: Columns | None = Field(
        None, description="The input columns, or {name: column}; by default the study's inputs."
    )
    outputs: list[str] | dict[str, str | TableOutput] | None = Field(
        None, description="The output columns, or {name: column}; by default the other columns."
    )
    along: str | None = Field(
        None, description="The column of steps, where each run has a row for each step of a curve."
    )
    categories: list[str] = Field(
        [], description="Inputs whose cells are labels, even where they look like numbers."
    )
    failed_value: float | None = Field(
        None, description="A row with this value in an output is a failed run."
    )
    representative: bool | None = Field(
        None, description="Whether the rows are a fair sample of the inputs' distribution."
    )

    # The check reads the file, and the run uses what was checked.
    _reading: Reading | None = PrivateAttr(None)

    def check(self, plan: Plan) -> Promise:
        self._reading = None
        runs = self.reading(plan).runs
        return Promise(
            provides="data",
            input_names=runs.input_names,
            output_names=runs.output_names,
            size=len(runs.x),
            weighted=runs.weights is not None,
        )

    def run(self, context: Context) -> Outcome:
        reading = self.reading(context.plan)
        runs = reading.runs
        warnings = [*reading.warnings, *_mismatches(context, reading), *self.failures(reading)]
        opening = (
            f"{counted(len(runs.x), 'run')} read from {' and '.join(dict.fromkeys(reading.files))}"
            f", giving {_listed(list(reading.outputs))} from {_listed(runs.input_names)}"
        )
        found = describe(runs, opening, context.units, context.plan.derived)
        fields = {
            "inputs": list(runs.input_names),
            "outputs": list(reading.outputs),
            "categories": {name: list(labels) for name, labels in runs.categories.items()},
            "left_out": reading.left_out,
        }
        sentences = [f"{name} is one of {_listed(of)}." for name, of in runs.categories.items()]
        if passed := [f"{name} {why}" for name, why in reading.left_out.items()]:
            sentences.append(f"Left out: {_listed(passed)}.")
        return Outcome(found + Findings(fields, sentences, warnings), product=runs)

    def reading(self, plan: Plan) -> Reading:
        self._reading = self._reading or self.read_runs(plan)
        return self._reading

    def read_runs(self, plan: Plan, show: Callable[[Reduced], None] = lambda _: None) -> Reading:
        """`show` sees the outputs' table as read, and then with a row for each run."""
        inputs, outputs = _by_name(self.inputs, "inputs"), _by_name(self._columns, "outputs")
        first, results = self._tables(plan, inputs, outputs, show)
        second, curves = results.table, results.curves
        if inputs is None and any(name in first for name in plan.inputs.names):
            names = [n for n in plan.inputs.names if n in plan.inputs.marginals or n in first]
            inputs = {name: name for name in names}
        if outputs is None and (
            known := [name for name in grouped(plan.model_outputs) if name in second]
        ):
            outputs = {name: name for name in known}

        shared = [] if first is second else paired(first, second)
        taken = [*(inputs or {}).values(), *(outputs or {}).values()]
        taken += [WEIGHT_COLUMN, *grouped(plan.derived.names)]
        with under("categories"):
            labelled = [(inputs or {}).get(name, name) for name in self.categories]
            left = Roles(first, taken, labelled)
        right = left if first is second else Roles(second, [*taken, *shared], ())
        unsaid = {left: "input"} if inputs is None else {}
        if outputs is None:
            unsaid.setdefault(right, "output")
            last_only = inputs is None and first is second
            if curves and last_only:
                chosen = right.take(_beside_curves(results, right))
            else:
                chosen = right.outputs(last_only=last_only)
            outputs = _by_name(chosen, "outputs") or {}
        y = self._results(right, list(outputs.values()))
        beside = list(outputs.values()) if first is second else []
        inputs = inputs or _by_name(left.inputs(beside, list(y.T)), "inputs") or {}
        for roles, role in unsaid.items():
            roles.leave_the_rest(role, list(y.T))
        for name in outputs:
            if name in inputs or name in plan.inputs.names:
                raise InputError(f"'{name}' is an input too. Keep one.", key=("outputs",))
        _refuse_twice(first, [*inputs.values(), *beside])
        _refuse_twice(second, list(outputs.values()))
        if idle := set(map(first.index, labelled)) - set(map(first.index, inputs.values())):
            message = f"'{first.headers[min(idle)]}' is not an input. Make it one, or remove it."
            raise InputError(message, key=("categories",))

        for name, column in inputs.items():
            if first is second and first.index(column) in curves:
                raise InputError(
                    f"'{name}' is a curve, and an input is one number for each run. Name the "
                    "`outputs` and the `inputs`.",
                    file=first.file,
                )
        x, categories = _points(left, inputs, plan)
        over = {name: curves.get(second.index(column)) for name, column in outputs.items()}
        y = np.column_stack([c.values if c else y[:, k] for k, c in enumerate(over.values())])
        if self.failed_value is not None and curves:
            y[np.isnan(y).any(axis=1)] = np.nan
        axes = {name: curve.axis if curve else None for name, curve in over.items()}
        units = {name: first.unit(column) for name, column in inputs.items()}
        units |= {name: second.unit(column) for name, column in outputs.items()}
        units |= {name: each.unit for name, each in self._described.items() if not units[name]}
        units |= {axis.name: axis.unit for axis in axes.values() if axis}
        units = {name: unit for name, unit in units.items() if unit and name not in categories}
        runs = Dataset(
            tuple(inputs), columns_of(axes), x, y, None, self.representative, units, categories
        )
        if WEIGHT_COLUMN in first:
            runs = replace(runs, weights=_weights(first), representative=False)
        left_out, files = left.left_out | right.left_out, (first.file, second.file)
        warnings = list(dict.fromkeys(first.warnings + second.warnings))
        warnings += _faults(second, [curve for curve in over.values() if curve])
        return Reading(runs, inputs, outputs, left_out, files, second.lines, warnings)

    @property
    def _described(self) -> dict[str, TableOutput]:
        written = self.outputs.items() if isinstance(self.outputs, dict) else ()
        return {name: each for name, each in written if isinstance(each, TableOutput)}

    @property
    def _columns(self) -> Columns | None:
        if not isinstance(self.outputs, dict):
            return self.outputs
        return {
            name: each if isinstance(each, str) else each.column or name
            for name, each in self.outputs.items()
        }

    def _wanted(self, plan: Plan, outputs: dict[str, str] | None) -> dict[str, Wanted]:
        """The curves that the step or the model speaks of, by their columns."""
        known = curves_in(plan.model_outputs, {k: axis.unit for k, axis in plan.axes.items()})
        with under("outputs"):
            known |= {k: axis for k, axis in axes_of(self._described, plan.axes).items() if axis}
        steps = {name: each.along for name, each in self._described.items() if each.along}
        return {
            column: Wanted(known.get(name), steps.get(name))
            for name, column in (outputs or {name: name for name in known}).items()
            if name in known or name in steps
        }

    def _tables(
        self,
        plan: Plan,
        inputs: dict[str, str] | None,
        outputs: dict[str, str] | None,
        show: Callable[[Reduced], None],
    ) -> tuple[DataTable, Reduced]:
        """The table of the inputs, and that of the outputs with a row for each run."""
        given = [*(inputs.values() if inputs else plan.inputs.names)]
        curves = self._wanted(plan, outputs)
        wanted = [*given, *(outputs or {}).values(), *curves, *filter(None, [self.along])]
        with under("file"):
            path = plan.files.find(self.file)
        first = second = read_table(path, expect=wanted, format=self)
        if self.outputs_file is not None:
            with under("outputs_file"):
                path = plan.files.find(self.outputs_file)
            alike = TableFormat.read(self.arguments("decimal", "encoding"))
            second = read_table(path, expect=wanted, format=alike, unnamed="y")
        options = self.arguments("along", "failed_value")
        options["outputs"] = (outputs or {}).values()
        show(Reduced(second, {}))
        results = reduced(second, curves, plan.axes, inputs=given, named=wanted, **options)
        show(results)
        return results.table if first is second else first, results

    def _results(self, roles: Roles, columns: list[str]) -> Array:
        """The outputs, in which NaN marks a failed run."""
        y = np.column_stack([roles.column(name).numbers(missing=True) for name in columns])
        if self.failed_value is not None:
            y[is_code(y, self.failed_value).any(axis=1)] = np.nan
        for name, values in zip(columns, y.T, strict=True):
            if np.isnan(values).all():
                raise InputError(
                    f"column '{name}' holds no result. Fill it in, or leave it out of the outputs.",
                    file=roles.table.file,
                )
        return y

    def failures(self, reading: Reading) -> list[str]:
        """Warnings of runs that failed, or seem to have."""
        y, lines, warnings = reading.runs.y, np.array(reading.lines), []
        if failed := lines[np.isnan(y).any(axis=1)].tolist():
            code = "" if self.failed_value is None else f", or {self.failed_value:g},"
            warnings.append(
                f"{len(failed):,} of {len(y):,} runs have a blank or undefined output{code} and "
                f"count as failed (line {_listed(failed)} of {reading.files[1]})."
            )
        # A curve may rest at one value for long, so its liveliest point speaks for it.
        found = grouped(reading.runs.output_names).values()
        y = y[:, [each.start + (most_varied(each.of(y)) if each.axis else 0) for each in found]]
        if suspect := suspected_code(y):
            value, rows = suspect
            holding = np.array(list(reading.outputs))[(y[rows] == value).any(axis=0)]
            warnings.append(
                f"{rows.sum():,} of {len(y):,} runs give exactly {value:.9g} for "
                f"{_listed(holding.tolist())} (line {_listed(lines[rows].tolist())} of "
                f"{reading.files[1]}), and count as results. If that marks a failed run, give "
                f"`failed_value: {value:.9g}`, or --failed-value to `uq fit`."
            )
        return warnings


def _beside_curves(results: Reduced, roles: Roles) -> list[str]:
    """The curves and, in a wide table that starts with its inputs, the numbers after them."""
    table, first = results.table, min(results.curves)
    before = any(table.index(name) < first for name in roles.usable("input"))
    return [
        name
        for name in roles.usable("output")
        if (at := table.index(name)) in results.curves
        or (at > first and before and not results.long)
    ]


def _faults(table: DataTable, curves: list[Curve]) -> list[str]:
    lines: dict[str, list[int]] = {}
    for curve in curves:
        for row, fault in curve.faults.items():
            lines.setdefault(fault, []).append(table.lines[row])
    return [
        f"In {counted(len(at), 'run')}, {fault} (from line {_listed(at)} of {table.file}). Such a "
        "run counts as failed: a curve is never extrapolated or patched."
        for fault, at in lines.items()
    ]


def _points(
    roles: Roles, inputs: dict[str, str], plan: Plan
) -> tuple[Array, dict[str, tuple[str, ...]]]:
    """The inputs, and the labels of those that are categories."""
    x, categories = np.empty((len(roles.table), len(inputs))), {}
    for at, (name, heading) in enumerate(inputs.items()):
        column, declared = roles.column(heading), name in plan.inputs.names
        if name in plan.inputs.categories or (not declared and roles.is_category(heading)):
            categories[name] = labels = plan.inputs.categories.get(name) or column.labels()
            x[:, at] = column.positions(labels, f"the study's input {name}")
            counts = np.bincount(x[:, at].astype(int))
            if not declared and 1 in counts and np.median(counts) > 2:
                lone = [label for label, count in zip(labels, counts, strict=True) if count == 1]
                roles.table.warn(f"Only one run has {name} = {_listed(lone)}. Check the spelling.")
        else:
            advice = "" if declared else ", or list a column of labels under `categories`"
            x[:, at] = column.numbers(otherwise=advice)
    return x, categories


def _refuse_twice(table: DataTable, columns: list[str]) -> None:
    owners: dict[int, str] = {}
    for name in columns:
        if (at := table.index(name)) in owners:
            raise InputError(
                f"column {at + 1} is wanted twice, as '{owners[at]}' and as '{name}'. Keep one.",
                file=table.file,
            )
        owners[at] = name


def _weights(table: DataTable) -> Array:
    weights = table.numbers(WEIGHT_COLUMN)
    if abs(weights.sum() - 1) > 1e-9 * np.abs(weights).sum():
        raise InputError(
            f"'{WEIGHT_COLUMN}' sums to {weights.sum():.12g}, not 1. Keep every row and "
            "digit of the sparse grid, or remove the column.",
            file=table.file,
        )
    return weights


def _by_name(written: Columns | None, key: str) -> dict[str, str] | None:
    """Each column under a name that a formula can use."""
    if written is None:
        return None
    if not written:
        raise InputError(f"no column is left for the {key}. Name at least one.", key=(key,))
    pairs = written.items() if isinstance(written, dict) else ((as_name(c), c) for c in written)
    columns: dict[str, str] = {}
    for name, column in pairs:
        with under(key):
            check_name(name)
            if name in columns:
                raise InputError(f"two columns would be called '{name}'. Keep or rename one.")
        columns[name] = column
    return columns


def _mismatches(context: Context, reading: Reading) -> list[str]:
    """Signs that a column is not the quantity that the study takes it for."""
    runs, file = reading.runs, " or ".join(dict.fromkeys(reading.files))
    warnings = [
        f"{name} is read from {file}, so its formula under `derived` is not applied to it."
        for name in (*runs.input_names, *reading.outputs)
        if name in context.plan.derived.formulas
    ]
    for name, theirs in runs.units.items():
        if (ours := context.units[name]) and theirs != ours:
            warnings.append(
                f"{name} is in {theirs} in {file} but in {ours} in the study; "
                "nothing was converted."
            )
    for name, values in zip(runs.input_names, runs.x.T, strict=True):
        if name in runs.categories:
            continue
        middle = np.median(values)
        if marginal := context.inputs.marginals.get(name):
            if np.ptp(values) and abs(marginal.to_standard([middle])[0]) > _IMPLAUSIBLE_SCORE:
                warnings.append(
                    f"{name} is about {middle:.4g} in {file}, far outside its distribution "
                    "in the study. Check its unit."
                )
        elif (fixed := context.inputs.fixed.get(name)) is not None and not (
            values.min() - 1e-6 * abs(fixed) <= fixed <= values.max() + 1e-6 * abs(fixed)
        ):
            warnings.append(f"{name} is about {middle:.4g} in {file}, but {fixed:g} here.")
    return warnings


def _listed(items: Sequence[object]) -> str:
    more = f" and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(map(str, items[:_MOST_LISTED])) + more
