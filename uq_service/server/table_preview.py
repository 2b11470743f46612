"""How `uq fit` would read a table. This runs in a process of its own, under the limits."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from uq_service.curves import grouped
from uq_service.errors import InputError
from uq_service.exhibits.wording import defined
from uq_service.formulas import FormulaSet
from uq_service.inputs import Inputs
from uq_service.models.curve_tables import Reduced
from uq_service.models.protocol import Array
from uq_service.server.admission import Submitted
from uq_service.server.processes import Send
from uq_service.server.submission import FILES
from uq_service.study.document import write_document
from uq_service.study.files import Files
from uq_service.study.fit_study import RUNS, FitMethod, fit_study
from uq_service.study.methods.table import Method, Reading
from uq_service.study.step import Plan
from uq_service.tables import DataTable, TableFormat
from uq_service.tables.columns import Column
from uq_service.tables.format import Ambiguous
from uq_service.tables.roles import Roles

_ROWS_SHOWN = 6
_LABELS_SHOWN = 8
_LONGEST_CELL = 60


class FitOptions(TableFormat):
    """As the flags of `uq fit`; whatever is left out is found from the file."""

    inputs: list[str] | None = None
    outputs: list[str] | None = None
    categories: list[str] | None = None
    along: str | None = None
    failed_value: float | None = None
    method: FitMethod = "best_surrogate"
    transform: Literal["auto", "log", "none"] | None = None


class TableColumn(BaseModel):
    name: str = Field(description="As `inputs` and `outputs` take it.")
    unit: str = ""
    kind: Literal["numbers", "text", "curve", "nothing", "unclear"] = "unclear"
    role: Literal["input", "category", "output", "ignored"] | None = Field(
        default=None, description="Null while there is an obstacle."
    )
    left_out: str = Field(default="", description="Why it was left out unasked.")
    low: float | None = None
    high: float | None = None
    distinct: int = 0
    missing: int = Field(default=0, description="The runs that have no number, or no text.")
    labels: list[str] = Field(default=[], description="The first few, if it holds text or labels.")
    axis: str = Field(default="", description="What a curve runs over, in words.")
    first_cells: list[float | str | None] = Field(
        default=[], description="Its first cells, as read."
    )


class TableContent(BaseModel):
    separator: str | None = Field(description="A space for any white space; null in a workbook.")
    decimal: Literal["point", "comma"] | None = Field(description="Null while it is in doubt.")
    header_row: int | None = Field(description="Null if the file has no names.")
    sheet: str | None
    sheets: list[str]
    rows: int = Field(description="The rows of data.")
    line_span: list[int] = Field(description="The lines of the first and the last of them.")
    runs: int = Field(description="Fewer than the rows, if a curve has a row for each step.")
    failed_runs: int | None = Field(
        description="The runs that a fit leaves out, for want of a result."
    )
    columns: list[TableColumn]
    first_lines: list[int] = Field(description="The lines of the columns' first cells.")


class TableAnswer(BaseModel):
    option: str
    value: str | int
    meaning: str


class TableObstacle(BaseModel):
    detail: str = Field(description="The place, the cause and the remedy.")
    answers: list[TableAnswer] = Field(description="Where the file is ambiguous: each settles it.")


class TablePreview(BaseModel):
    table: TableContent | None = Field(description="Null if no table could be found in the file.")
    notes: list[str] = Field(description="What was assumed, and what is doubtful.")
    obstacle: TableObstacle | None = Field(description="Why it cannot be fitted as it stands.")
    study: str | None = Field(description="Submit it with the table to fit it.")


def preview(file: str, options: FitOptions, submitted: Submitted, _: Send) -> TablePreview:
    given = options.model_dump(mode="json")
    fitting = {key: given.pop(key) for key in ("method", "transform")}
    study = fit_study({"file": file, **given}, fitting)
    files = Files(submitted.folder / FILES, confined=True)
    plan = Plan(Inputs({}), files, None, (), FormulaSet({}, ()), {}, {})
    seen: list[Reduced] = []
    try:
        step = Method.read(study["steps"][RUNS])
        reading = step.read_runs(plan, seen.append)
    except InputError as error:
        return TablePreview(
            table=_content(seen[0].table, seen[-1], None) if seen else None,
            notes=seen[-1].table.warnings if seen else [],
            obstacle=_obstacle(error),
            study=None,
        )
    doubts = _doubtful_inputs(seen[-1].table, reading) if options.inputs else []
    return TablePreview(
        table=_content(seen[0].table, seen[-1], reading),
        notes=[*reading.warnings, *doubts, *step.failures(reading)],
        obstacle=None,
        study=write_document(study),
    )


def _doubtful_inputs(table: DataTable, reading: Reading) -> list[str]:
    """The reader trusts inputs that are named, but the page names them all at the first click."""
    runs = reading.runs
    roles = Roles(table, (), [reading.inputs[name] for name in runs.categories])
    inputs = sorted(reading.inputs.values(), key=table.index)
    results = [runs.y[:, each.span][:, -1] for each in grouped(runs.output_names).values()]
    return [
        f"{doubt} A result among the inputs makes a fit look better than it is."
        for doubt in roles.doubts(inputs, list(reading.outputs.values()), results)
    ]


def _obstacle(error: InputError) -> TableObstacle:
    answers = []
    if isinstance(error, Ambiguous):
        answers = [
            TableAnswer(option=error.option, value=value, meaning=meaning)
            for value, meaning in error.answers.items()
        ]
    return TableObstacle(detail=str(error), answers=answers)


def _content(written: DataTable, runs: Reduced, reading: Reading | None) -> TableContent:
    table, layout = runs.table, written.layout
    places = [at for at, header in enumerate(table.headers) if header]
    columns = {at: _column(runs, at, name) for at, name in zip(places, table.names, strict=True)}
    if reading:
        for column in columns.values():
            column.role, column.left_out = "ignored", reading.left_out.get(column.name, "")
        for heading in reading.outputs.values():
            columns[table.index(heading)].role = "output"
        for name, heading in reading.inputs.items():
            column = columns[table.index(heading)]
            column.role = "input"
            # The reader takes `Steel` and `steel` for one label.
            if labels := reading.runs.categories.get(name):
                column.role, column.labels, column.distinct = "category", _few(labels), len(labels)
    numeric = [at for at, column in columns.items() if column.kind not in ("text", "nothing")]
    return TableContent(
        separator=written.separator,
        decimal=_decimal(written, numeric),
        header_row=layout.header_row,
        sheet=layout.sheet,
        sheets=list(layout.sheets),
        rows=len(written),
        line_span=[written.lines[0], written.lines[-1]],
        runs=len(table),
        failed_runs=int(np.isnan(reading.runs.y).any(axis=1).sum()) if reading else None,
        columns=list(columns.values()),
        first_lines=list(table.lines[:_ROWS_SHOWN]),
    )


def _decimal(table: DataTable, columns: list[int]) -> Literal["point", "comma"] | None:
    with suppress(InputError):
        return "comma" if "comma" in set(map(table.decimal_mark, columns)) else "point"
    return None


def _column(runs: Reduced, at: int, name: str) -> TableColumn:
    table, column = runs.table, Column(runs.table, at)
    found: dict[str, Any] = {
        "first_cells": [cell.strip()[:_LONGEST_CELL] for cell in table.cells[at][:_ROWS_SHOWN]]
    }
    # The cells stay as they were written while the column's decimal mark is in doubt.
    with suppress(InputError):
        if curve := runs.curves.get(at):
            found = {"kind": "curve", "axis": str(curve.axis), **_span(curve.values)}
        elif column.holds == "numbers":
            values = map(defined, column.values[:_ROWS_SHOWN])
            first = [
                cell if v is None else v
                for cell, v in zip(found["first_cells"], values, strict=True)
            ]
            found = {"kind": "numbers", "first_cells": first, **_span(column.values[:, None])}
        else:
            labels = [label for label in dict.fromkeys(column.cells) if label]
            found |= {
                "kind": column.holds,
                "labels": _few(labels),
                "distinct": len(labels),
                "missing": column.cells.count(""),
            }
    return TableColumn(name=name, unit=table.unit(at), **found)


def _few(labels: Sequence[str]) -> list[str]:
    return [label[:_LONGEST_CELL] for label in labels[:_LABELS_SHOWN]]


def _span(values: Array) -> dict[str, Any]:
    """Of `(runs, points)`."""
    lacking = np.isnan(values)
    known = np.unique(values[~lacking])
    ends = {"low": known[0], "high": known[-1]} if len(known) else {}
    return ends | {"distinct": len(known), "missing": int(lacking.any(axis=1).sum())}
