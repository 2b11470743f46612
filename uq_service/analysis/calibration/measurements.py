"""`measured`: a table with a column for each measured output, and for each condition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np

from uq_service.curves import Axis, quantity_of
from uq_service.errors import InputError, meant_by, suggest, under
from uq_service.exhibits.wording import listing
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array
from uq_service.models.resampling import units_agree
from uq_service.tables import DataTable, TableFormat, parse_table, read_table
from uq_service.tables.columns import Column
from uq_service.tables.frames import CSV_FORMAT, columns_as_csv
from uq_service.tables.names import brackets_agree, split_unit
from uq_service.tables.roles import Roles
from .observed import Indices

#: Each posterior sample predicts every reading, so memory and time grow with them.
MOST_READINGS = 20_000
#: A reading may lie this share of an axis's length off one of its points, for rounding.
ON_AXIS = 1e-9
_IN_MEMORY = "the measurements"


@dataclass(frozen=True)
class Readings:
    """One output's filled cells."""

    values: Array
    #: Each one's row of the table, from 0.
    rows: Indices
    #: Each one's conditions, by input or axis. A category is its label's position.
    conditions: Mapping[str, Array]

    @cached_property
    def setting(self) -> Indices:
        """A number for each reading, from 0, which repeats share."""
        return self.series(None)

    @property
    def varied(self) -> dict[str, Array]:
        """The conditions that are not the same for all, those with the most values first."""
        counts = {name: len(np.unique(each)) for name, each in self.conditions.items()}
        ranked = sorted(counts, key=counts.__getitem__, reverse=True)
        return {name: self.conditions[name] for name in ranked if counts[name] > 1}

    def series(self, along: str | None) -> Indices:
        """A number for each reading, shared by those that differ only in the condition `along`."""
        others = [each for name, each in self.conditions.items() if name != along]
        columns = np.column_stack([np.zeros(len(self.values)), *others])
        return np.unique(columns, axis=0, return_inverse=True)[1].ravel()


@dataclass(frozen=True)
class Measurements:
    """The readings by output."""

    readings: Mapping[str, Readings]
    #: The inputs that the table sets, and their distinct values `(cases, inputs)`.
    set_inputs: tuple[str, ...]
    cases: Array
    #: For each row of the table with a reading, which of the `cases` it is.
    case: Indices
    categories: Mapping[str, tuple[str, ...]]
    #: As the table states them.
    units: Mapping[str, str]
    file: str
    #: The file's line for each row; None for a table in memory.
    lines: Sequence[int] | None
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return sum(len(each.values) for each in self.readings.values())

    @property
    def cost_advice(self) -> str:
        """Why a point of the parameters takes several calls, and how it might take one."""
        varied = [n for n, each in zip(self.set_inputs, self.cases.T, strict=True) if np.ptp(each)]
        advice = f"Each point takes {len(self.cases):,} calls, one for each setting of "
        advice += f"{listing(varied)}."
        if len(varied) == 1 and varied[0] not in self.categories:
            advice += f" If one run can give them all, make {varied[0]} an axis: it then takes one."
        return advice

    def place(self, name: str, reading: int) -> str:
        row = int(self.readings[name].rows[reading])
        return f"line {self.lines[row]} of {self.file}" if self.lines else f"row {row} (from 0)"


def check_units(stated: Mapping[str, str], study: Mapping[str, str], file: str) -> None:
    """Nothing is converted, and a posterior in the wrong unit would look right."""
    for name, theirs in stated.items():
        ours = study.get(name) or ""
        if not (units_agree(ours, theirs) or brackets_agree(f"x [{ours}]", f"x [{theirs}]")):
            raise InputError(
                f"{name} is in {theirs} here, but in {ours} in the study. Convert the column, or "
                "spell both alike if they are one unit.",
                file=file,
            )


def as_table(measured: Any, expect: Sequence[str], format: TableFormat | None = None) -> DataTable:
    """From a file's path, a frame, or a dict of columns."""
    if isinstance(measured, str | PathLike):
        return read_table(measured, expect=expect, format=format)
    with under("measured"):
        written = TableFormat.read(CSV_FORMAT)
        return parse_table(columns_as_csv(measured), _IN_MEMORY, expect=expect, format=written)


def read_measurements(
    table: DataTable,
    inputs: Inputs,
    parameters: Sequence[str],
    outputs: Mapping[str, Axis | None],
    ignore: Sequence[str] = (),
) -> Measurements:
    """`outputs` are all that the model gives, each curve with its axis."""
    axes = {axis.name: axis for axis in outputs.values() if axis}
    columns = _columns(table, [*outputs, *axes, *inputs.names], ignore)
    for name in parameters:
        if name in columns and name not in outputs:
            raise InputError(
                f"'{name}' is a parameter, whose value is unknown, so the table cannot set it. "
                "Take it out of `parameters`, or list the column under `ignore`.",
                file=table.file,
            )
    values = {name: columns[name].numbers(missing=True) for name in columns if name in outputs}
    filled = {name: np.flatnonzero(np.isfinite(each)) for name, each in values.items()}
    _check_filled(table, filled, outputs)
    filled = {name: rows for name, rows in filled.items() if len(rows)}
    used = np.unique(np.concatenate(list(filled.values())))
    settings = {
        name: _filled(columns[name], used, inputs.categories.get(name))
        for name in sorted(columns, key=table.index)
        if name in inputs.names and name not in outputs
    }
    numeric = [name for name in columns if name not in inputs.categories]
    units = {name: unit for name in numeric if (unit := _unit(columns[name]))}
    check_units(units, {name: axis.unit for name, axis in axes.items()} | inputs.units, table.file)
    readings = {}
    for name, rows in filled.items():
        conditions = {}
        if axis := outputs[name]:
            conditions[axis.name] = _along(table, columns.get(axis.name), rows, axis, name)
        conditions |= {each: column[rows] for each, column in settings.items()}
        readings[name] = Readings(values[name][rows], rows, conditions)
    points = np.reshape(list(settings.values()), (len(settings), len(table))).T
    case = np.zeros(len(table), np.intp)
    cases, case[used] = np.unique(points[used], axis=0, return_inverse=True)
    return Measurements(
        readings,
        tuple(settings),
        cases,
        case,
        inputs.categories,
        units,
        table.file,
        None if table.file == _IN_MEMORY else table.lines,
        tuple(table.warnings),
    )


def _columns(table: DataTable, known: Sequence[str], ignore: Sequence[str]) -> dict[str, Column]:
    """By the study's names. An unknown column may be a condition, so none is dropped in silence."""
    for header in table.headers:
        if (curve := quantity_of(header)) != header and curve in known:
            raise InputError(
                f"the column '{header}' is one point of a curve. Give a row for each reading, with "
                f"one column for {curve} and one for its axis.",
                file=table.file,
            )
    with under("ignore"):
        for name in ignore:
            if name not in table:
                raise InputError(f"there is no column '{name}'. {suggest(name, table.names)}")
    taken = {table.index(name): name for name in ignore}
    columns = {}
    for name in dict.fromkeys(known):
        if name in table and taken.setdefault(table.index(name), name) not in ignore:
            if (other := taken[table.index(name)]) != name:
                message = f"one column could be '{other}' or '{name}'. Spell it as one of them."
                raise InputError(message, file=table.file)
            columns[name] = Column(table, name)
    if not columns and not table.named:
        raise InputError(
            f"there is no header. Add one with names from {listing(known)}, or give `columns`.",
            file=table.file,
        )
    absent = [name for name in known if name not in columns]
    for name, fault in Roles(table, [*columns, *ignore], ()).unclaimed().items():
        header = table.headers[table.index(name)]
        if not fault or (fault != "is empty" and meant_by(split_unit(name)[0], absent)):
            raise InputError(
                f"the column '{header[:60]}' is no output, input or axis. "
                f"{suggest(name, absent or known)} To leave it out, list it under `ignore`.",
                file=table.file,
            )
        if fault.startswith("holds text"):
            table.warn(f"Column '{header}' of {table.file} {fault} and was left out.")
    return columns


def _check_filled(
    table: DataTable, filled: Mapping[str, Indices], outputs: Mapping[str, object]
) -> None:
    if not (count := sum(map(len, filled.values()))):
        raise InputError(
            f"nothing is measured. Give a column of numbers for any of {listing(list(outputs))}.",
            file=table.file,
        )
    if count > MOST_READINGS:
        raise InputError(
            f"at most {MOST_READINGS:,} readings are supported; found {count:,}. Average "
            "neighbouring ones, whose errors are seldom independent anyway.",
            file=table.file,
        )
    for name, rows in filled.items():
        if not len(rows):
            table.warn(f"Column '{name}' of {table.file} holds no reading.")


def condition(column: Column, labels: Sequence[str] | None) -> Array:
    """Numbers, or the positions of a category's labels; NaN for a blank."""
    if labels:
        return column.positions(labels, f"the input {column.name}", missing=True)
    return column.numbers(missing=True)


def _unit(column: Column) -> str:
    """In the header, or else in the cells, from which reading them lifts it."""
    column.numbers(missing=True)
    return column.table.unit(column.name)


def _filled(column: Column, rows: Indices, labels: Sequence[str] | None = None) -> Array:
    """A whole condition, which these rows must give: a blank might mean "as above"."""
    values = condition(column, labels)
    if len(empty := rows[np.isnan(values[rows])]):
        message = "a reading needs its condition, and this cell has none. Fill it in."
        raise column.table.error(int(empty[0]), column.name, message)
    return values


def _along(table: DataTable, column: Column | None, rows: Indices, axis: Axis, name: str) -> Array:
    if column is None:
        raise InputError(
            f"{name} is a curve over {axis.name}. Add a column '{axis.name}' that says where each "
            "reading was taken.",
            file=table.file,
        )
    at, low, high = _filled(column, rows)[rows], min(axis.values), max(axis.values)
    inside = np.clip(at, low, high)
    if (outside := abs(at - inside) > ON_AXIS * (high - low)).any():
        raise table.error(
            int(rows[outside.argmax()]),
            column.name,
            f"{at[outside.argmax()]:.12g} is outside the axis {axis.name}, which runs from "
            f"{low:.12g} to {high:.12g}. Extend the axis, or remove the row.",
        )
    return inside
