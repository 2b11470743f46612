"""`uq predict`."""

from __future__ import annotations

import json
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from uq_service.cli import flags
from uq_service.cli.commands import _table_flags as table_flags
from uq_service.errors import InputError

if TYPE_CHECKING:
    from uq_service.tables import DataTable


def command(
    surrogate: Annotated[Path, Argument(metavar="SURROGATE", help="A .surrogate.json file.")],
    table: Annotated[Path, Argument(metavar="TABLE", help="Points, in a CSV, text or xlsx file.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the CSV here instead of printing it.")
    ] = None,
    sheet: table_flags.Sheet = None,
    decimal: table_flags.Decimal = None,
    encoding: table_flags.Encoding = None,
    header_row: table_flags.HeaderRow = None,
    columns: table_flags.Columns = None,
    as_json: flags.Json = False,
) -> None:
    """Predict at a table of points, each with its standard deviation and 95% band."""
    import numpy as np

    from uq_service.exhibits.wording import plain
    from uq_service.models.surrogate import (
        FAR_OUTSIDE,
        SurrogateModel,
        prediction_columns,
        unused_name,
    )
    from uq_service.tables import TableFormat, read_table
    from uq_service.tables.writing import csv_bytes

    if out and out.exists() and any(f.exists() and out.samefile(f) for f in (surrogate, table)):
        raise InputError(f"--out would overwrite {out}. Name another file.")
    if out and (out.is_dir() or not out.parent.is_dir() or out.suffix.lower() == ".xlsx"):
        raise InputError(
            f"cannot write CSV to {out}. Give --out a .csv file in an existing folder."
        )
    whole = SurrogateModel.load(surrogate)
    layout = TableFormat.read(
        table_flags.table_format(sheet, decimal, encoding, header_row, columns)
    )
    points = read_table(table, expect=whole.input_names, format=layout)
    found = {name: _column(points, name) for name in whole.input_names}
    constants = whole.surrogate.constants
    given = {name: at for name, at in found.items() if at in points or name not in constants}
    for name, column in given.items():
        ours, theirs = whole.units.get(name), points.unit(column)
        if ours and theirs and ours != theirs:
            raise InputError(
                f"'{column}' is in {theirs}, but the surrogate was fitted in {ours}. Convert it.",
                file=points.file,
            )
    inputs = {name: points.numbers(column) for name, column in given.items()}
    x = np.array(list(inputs.values())).reshape(len(given), len(points)).T
    predicted = prediction_columns(SurrogateModel(whole.surrogate, tuple(given)), x)

    result: dict[str, Any] = dict(inputs)
    # The other columns stay, so that labels and measured values can be set beside predictions.
    used = {points.index(column) for column in given.values()}
    for name in points.names:
        if points.index(name) not in used:
            label = f"{name}_given" if name in predicted else name
            result[unused_name(label, [*result, *predicted])] = _as_given(points, name)
    result |= predicted

    warnings = [*whole.warnings, *points.warnings]
    if far := int(list(predicted.values())[-1].sum()):
        warnings.append(f"At {far:,} of {len(points):,} points, {FAR_OUTSIDE}.")
    if out:
        out.write_bytes(csv_bytes(result))
    if as_json:
        print(json.dumps({"format": 1, "rows": _rows(result), "warnings": warnings}))
    elif out:
        print(plain(f"Wrote predictions at {len(points):,} points to {out}."))
    elif sys.stdout.isatty():
        print(plain(csv_bytes(result).decode("utf-8-sig")), end="")
    else:
        sys.stdout.buffer.write(csv_bytes(result))
    for warning in warnings:
        print(plain(f"warning: {warning}"), file=sys.stderr)


def _column(table: DataTable, name: str) -> str:
    """The column that a fit would have called `name`, which has `_` for signs such as `/`."""
    if name in table:
        return name
    alike = [c for c in table.names if re.sub(r"\W+", "_", c).strip("_") == name.strip("_")]
    return alike[0] if len(alike) == 1 else name


def _as_given(table: DataTable, name: str) -> Any:
    """A column that is only carried along. Digits alone may be a serial number, such as 007."""
    cells = table.text(name, missing=True)
    if all(cell.isascii() and cell.isdigit() for cell in cells):
        plain = all(len(cell) < 16 and str(int(cell)) == cell for cell in cells)
        return list(map(int, cells)) if plain else cells
    values, text = table.numbers_or_text(name, missing=True)
    return cells if text else values


def _rows(columns: dict[str, Any]) -> list[dict[str, Any]]:
    """Strict JSON has no NaN or infinity."""
    lists = [column if isinstance(column, list) else column.tolist() for column in columns.values()]
    return [
        {
            name: None if isinstance(cell, float) and not abs(cell) < float("inf") else cell
            for name, cell in zip(columns, row, strict=True)
        }
        for row in zip(*lists, strict=True)
    ]
