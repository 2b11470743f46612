"""`uq predict`."""

from __future__ import annotations

import json
import re
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from shutil import copyfileobj
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from uq_service.cli import flags
from uq_service.cli.commands import _table_flags as table_flags
from uq_service.errors import InputError

if TYPE_CHECKING:
    from uq_service.curves import Axis
    from uq_service.models.surrogate import Prediction, SurrogateModel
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
    long: Annotated[
        bool, Option("--long", help="Give a curve a row for each value of its axis, not a column.")
    ] = False,
    as_json: flags.Json = False,
) -> None:
    """Predict at a table of points, each with its standard deviation and 95% band."""
    from surrogates.activity import doing
    from uq_service.exhibits.bars import show_doing
    from uq_service.exhibits.wording import counted, plain
    from uq_service.models.surrogate import SurrogateModel
    from uq_service.tables import TableFormat
    from uq_service.tables.reading import read_pieces
    from uq_service.tables.writing import Spool, csv_lines, json_rows

    if out and out.exists() and any(f.exists() and out.samefile(f) for f in (surrogate, table)):
        raise InputError(f"--out would overwrite {out}. Name another file.")
    if out and (out.is_dir() or not out.parent.is_dir() or out.suffix.lower() == ".xlsx"):
        raise InputError(
            f"cannot write CSV to {out}. Give --out a .csv file in an existing folder."
        )
    with show_doing("reading the surrogate"):
        whole = SurrogateModel.load(surrogate)
    axes = {axis.name: axis.values.tolist() for axis in whole.curves.values()}
    if long and len(set(whole.curves.values())) != 1:
        have = "several axes" if axes else "none"
        raise InputError(
            f"--long needs curves over one axis, and the surrogate has {have}. Remove it."
        )
    layout = TableFormat.read(
        table_flags.table_format(sheet, decimal, encoding, header_row, columns)
    )
    size, remarks = 0, Counter[str]()
    # Nothing is handed out before the last row has been read and predicted.
    with Spool(out and out.parent) as csv, Spool() as rows:
        with show_doing("predicting"), doing("point", done=0) as point:
            for points in read_pieces(table, expect=whole.input_names, format=layout):
                for given, found in _predicted(whole, points, remarks):
                    if out or not as_json:
                        flat = _long(given, found) if long and found.axes else given | found.columns
                        csv.write(csv_lines(flat, header=not size))
                    if as_json:
                        text = json.dumps(json_rows(given | found.values))
                        rows.write([", " * bool(size), text[1:-1]])
                    point.done = size = size + len(found.y)
        warnings = [*whole.warnings, *points.warnings]
        warnings += [f"At {n:,} of {size:,} points, {text}." for text, n in remarks.items() if n]
        if out:
            csv.save(out)
        if as_json:
            sys.stdout.buffer.write(b'{"format": 1, "rows": [')
            copyfileobj(rows.rewound(), sys.stdout.buffer)
            rest = json.dumps(({"axes": axes} if axes else {}) | {"warnings": warnings})
            sys.stdout.buffer.write(f"], {rest[1:]}\n".encode())
        elif out:
            print(plain(f"Wrote predictions at {counted(size, 'point')} to {out}."))
        elif sys.stdout.isatty():
            sys.stdout.writelines(plain(line.decode("utf-8-sig")) for line in csv.rewound())
        else:
            copyfileobj(csv.rewound(), sys.stdout.buffer)
    sys.stdout.flush()
    for warning in warnings:
        print(plain(f"warning: {warning}"), file=sys.stderr)


def _predicted(
    whole: SurrogateModel, points: DataTable, remarks: Counter[str]
) -> Iterator[tuple[dict[str, Any], Prediction]]:
    """The points' columns and the predictions, in batches. Doubts are counted in `remarks`."""
    import numpy as np

    from uq_service.curves import batch_rows, quantity_of
    from uq_service.models.surrogate import Prediction, SurrogateModel, unused_name
    from uq_service.tables.columns import Column
    from uq_service.tables.names import same_unit

    found = {name: _column(points, name) for name in whole.input_names}
    constants = whole.surrogate.constants
    given = {name: at for name, at in found.items() if at in points or name not in constants}
    x = np.empty((len(points), len(given)))
    result: dict[str, Any] = {}
    for at, (name, heading) in enumerate(given.items()):
        column = Column(points, heading)
        if name in whole.categories:
            x[:, at] = column.positions(whole.categories[name], "the surrogate")
            result[name] = column.cells
            continue
        x[:, at] = result[name] = column.numbers()
        ours, theirs = whole.units.get(name), points.unit(heading)
        if ours and theirs and not same_unit(ours, theirs):
            raise InputError(
                f"'{heading}' is in {theirs}, but the surrogate was fitted in {ours}. Convert it.",
                file=points.file,
            )
    model = SurrogateModel(whole.surrogate, tuple(given))
    first = Prediction.of(model, x[:1])
    places = None
    if steps := _places(points, set(first.axes.values())):
        name, heading, places = steps
        given[name], result[name] = heading, places
    predicted = {*first.values, *first.columns, *(axis.name for axis in first.axes.values())}

    # The other columns stay, so that labels and measured values can be set beside predictions.
    used, taken = {points.index(heading) for heading in given.values()}, predicted | set(result)
    for name in points.names:
        if points.index(name) not in used:
            # The point of a curve stays one: T_given[t=0].
            stem = quantity_of(name)
            label = f"{stem}_given{name[len(stem) :]}" if {name, stem} & predicted else name
            taken.add(label := unused_name(label, taken))
            result[label] = _as_given(points, name)
    rows = batch_rows(len(model.output_names), len(x))
    for start in range(0, len(x), rows):
        some = slice(start, start + rows)
        prediction = (
            Prediction.of(model, x[some])
            if places is None
            else Prediction.at(model, x[some], places[some])
        )
        remarks.update(model.remarks(x[some], prediction.y))
        yield {name: column[some] for name, column in result.items()}, prediction


def _places(points: DataTable, axes: set[Axis]) -> tuple[str, str, Any] | None:
    """In a long table: the curves' one axis, its column, and the place that each row asks about."""
    from uq_service.models.resampling import units_agree
    from uq_service.tables.columns import Column
    from uq_service.tables.names import as_name, split_unit

    # By its very name, since the columns of a curve T would answer to t too.
    found = [(a, h) for a in axes for h in points.headers if as_name(split_unit(h)[0]) == a.name]
    if len(axes) != 1 or len(found) != 1:
        return None
    ((axis, heading),) = found
    places, unit = Column(points, heading).numbers(), points.unit(heading)
    if not units_agree(unit, axis.unit):
        message = f"'{heading}' is in {unit}, but the surrogate's axis in {axis.unit}. Convert it."
        raise InputError(message, file=points.file)
    if (outside := (places < axis.values[0]) | (places > axis.values[-1])).any():
        row = int(outside.argmax())
        message = f"{places[row]:g} is outside the {axis}, and a curve is never extrapolated."
        raise points.error(row, heading, f"{message} Remove the row.")
    return axis.name, heading, places


def _long(given: dict[str, Any], found: Prediction) -> dict[str, Any]:
    """A row for each point and each value of the one axis."""
    import numpy as np

    axis = next(iter(found.axes.values()))

    def spread(columns: dict[str, Any]) -> dict[str, Any]:
        return {
            name: part.ravel() if name in found.axes else np.repeat(part, len(axis))
            for name, part in columns.items()
        }

    return spread(given) | {axis.name: np.tile(axis.values, len(found.y))} | spread(found.values)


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
