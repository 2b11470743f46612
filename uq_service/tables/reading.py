"""From a file to a DataTable."""

import re
import unicodedata
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from math import isclose
from pathlib import Path

from uq_service.errors import InputError
from uq_service.tables.decoding import decode
from uq_service.tables.delimited import WHITESPACE, Row, split_text
from uq_service.tables.format import (
    HEAD_ROWS,
    MOST_BYTES,
    MOST_CELLS,
    MOST_COLUMNS,
    MOST_ROWS,
    TableFormat,
    too_large,
)
from uq_service.tables.frames import CSV_FORMAT, Frame, as_csv, is_frame
from uq_service.tables.header import find_header, is_comment
from uq_service.tables.names import folded
from uq_service.tables.numbers import any_number
from uq_service.tables.table import DataTable
from uq_service.tables.workbook import split_workbook
from uq_service.tables.writing import unguard

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_RULE = re.compile(r"[-=_+:| ]*(---|===)[-=_+:| ]*")
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg):?", re.IGNORECASE)
# On their own, these could as well name load cases.
_SUMMARY = re.compile(rf"{_TOTAL.pattern}|(median|min|max|std|stdev):?", re.IGNORECASE)
_MOST_SUMMARY_ROWS = 8


def read_table(
    source: Path | str | Frame,
    *,
    expect: Iterable[str] = (),
    format: TableFormat | None = None,
) -> DataTable:
    """Read CSV, TSV, whitespace-separated text or xlsx, whatever the file is called; or a frame.

    `expect` lists the columns that will be asked for, which helps to find the header.
    """
    if is_frame(source):
        if format and (given := [key for key in TableFormat.model_fields if getattr(format, key)]):
            raise InputError("applies to a file, not to a frame. Remove it.", key=(given[0],))
        written = TableFormat.read(CSV_FORMAT)
        return parse_table(as_csv(source), "the frame", expect=expect, format=written)
    path = Path(source)
    try:
        if path.exists() and not path.is_file():
            raise InputError("this is not a file. Name the table itself.", file=path.name)
        if path.stat().st_size > MOST_BYTES:
            raise too_large(path.name, f"{MOST_BYTES >> 20} MB")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.", file=str(path)) from None
    return parse_table(data, path.name, expect=expect, format=format)


def parse_table(
    data: bytes, name: str, *, expect: Iterable[str] = (), format: TableFormat | None = None
) -> DataTable:
    """As `read_table`, for the content of the file `name`."""
    options = format or TableFormat.read({})
    expect = tuple(expect)
    expected = frozenset(map(folded, chain(expect, options.columns or ())))
    rows, separator, warnings = _split(data, name, expected, options)
    head = _head(rows, name, separator)
    stripped = [(line, [cell.strip() for cell in cells]) for line, cells in head]
    header = find_header(stripped, name, expected, options)
    below = head[header.start :]
    written = header.names or [""] * max((len(cells) for _, cells in below[:1]), default=0)
    cells, lines = _gather(chain(below, rows), written, name, separator, warnings)
    if not lines:
        raise InputError("the table has a header but no rows. Add the data.", file=name)

    headers = [unguard(unicodedata.normalize("NFC", text)) for text in written]
    units = [*header.units, *[""] * len(headers)][: len(headers)]
    used = [at for at, text in enumerate(headers) if text or any(map(str.strip, cells[at]))]
    if options.columns or header.names is None:
        names = options.columns or [f"x{number}" for number in range(1, len(used) + 1)]
        if len(names) != len(used):
            raise InputError(
                f"`columns` has {len(names)} names, but the table has {len(used)} columns. "
                "Name each of them, in order.",
                file=name,
            )
        for at, text in zip(used, names, strict=True):
            headers[at] = text
    named = bool(options.columns or header.names)
    if not named:
        warnings.append(f"{name} has no header, so its columns are called x1 to x{len(used)}.")
    warnings += header.warnings
    warnings += _drop_summary(headers, cells, lines, name, expected)
    return DataTable(
        name, headers, cells, lines, units, separator, options.decimal, expect, named, warnings
    )


def _split(
    data: bytes, name: str, expected: frozenset[str], options: TableFormat
) -> tuple[Iterator[Row], str | None, list[str]]:
    if len(data) > MOST_BYTES:
        raise too_large(name, f"{MOST_BYTES >> 20} MB")
    if data.startswith(_OLD_OFFICE):
        raise InputError(
            "this is an old xls workbook, or one with a password. Save it as plain xlsx or CSV.",
            file=name,
        )
    if data.startswith(_ZIP):
        if options.encoding:
            raise InputError("`encoding` does not apply to a workbook. Remove it.", file=name)
        return iter(split_workbook(data, name, options.sheet, expected)), None, []
    if options.sheet is not None:
        raise InputError("`sheet` applies only to an xlsx workbook. Remove it.", file=name)
    text, guessed = decode(data, name, options.encoding)
    note = (
        f"{name} is not UTF-8 and was read as Windows-1252; if names look wrong, give `encoding`."
    )
    return *split_text(text, name, expected), [note] * guessed


def _is_empty(cells: Sequence[str]) -> bool:
    joined = "".join(cells).strip()
    return not joined or (len(joined) < 1000 and bool(_RULE.fullmatch(" ".join(cells))))


def _head(rows: Iterator[Row], name: str, separator: str | None) -> list[Row]:
    head: list[Row] = []
    for line, cells in islice((row for row in rows if not _is_empty(row[1])), HEAD_ROWS):
        if len(cells) > MOST_COLUMNS:
            if "".join(cells[MOST_COLUMNS:]).strip():
                raise too_large(name, f"{MOST_COLUMNS:,} columns", line)
            del cells[MOST_COLUMNS:]
        if separator == WHITESPACE and not cells[0].strip("#") and len(cells) > 1:
            cells[:2] = [f"# {cells[1]}"]
        head.append((line, cells))
    if not head:
        raise InputError("the file is empty. Export the table again.", file=name)
    if separator is None:
        # A sheet does not store the empty cells that end a row.
        width = max(len(cells) for _, cells in head)
        head = [(line, cells + [""] * (width - len(cells))) for line, cells in head]
    return head


def _gather(
    rows: Iterable[Row], header: list[str], name: str, separator: str | None, warnings: list[str]
) -> tuple[list[list[str]], "array[int]"]:
    """The cells column by column, and each row's line."""
    width = len(header)
    named = max((at + 1 for at, text in enumerate(header) if text), default=width)
    flat: list[str] = []
    lines = array("i")
    short, commented = [], []
    most = min(MOST_ROWS, MOST_CELLS // max(width, 1))
    for line, cells in rows:
        # Nearly every row passes this one test.
        if len(cells) != width or cells[0][:1] in " \t#-=" or cells[0] == header[0]:
            if _is_empty(cells) or (named > 1 and [cell.strip() for cell in cells] == header):
                continue
            if is_comment(cells) and (len(cells) < named or cells[0][1:2] in " "):
                commented += [line] * (len(cells) == width > 1)
                continue
            if "".join(cells[width:]).strip() or (separator == WHITESPACE and len(cells) < width):
                raise _ragged(cells, width, name, line, separator)
            if len(cells) < named and separator is not None:
                short.append(line)
            cells = cells[:width] + [""] * (width - len(cells))
        flat += cells
        lines.append(line)
        if len(lines) > most:
            raise too_large(name, f"{MOST_ROWS:,} rows and {MOST_CELLS:,} cells", line)
    if short:
        warnings.append(f"{_lines(short, name)} ended early; the last cells were taken as empty.")
    if commented:
        warnings.append(f"{_lines(commented, name)} began with # and did not count as data.")
    return [flat[at::width] for at in range(width)], lines


def _lines(lines: list[int], name: str) -> str:
    return f"Line {lines[0]} of {name}" + (f" and {len(lines) - 1:,} more" if lines[1:] else "")


def _ragged(
    cells: list[str], width: int, name: str, line: int, separator: str | None
) -> InputError:
    remedy = {
        WHITESPACE: "Write NaN for a missing value, and no space inside a name.",
        ",": "Use decimal points, and put quotes around text that holds a comma.",
    }.get(separator or "", "Name the further columns, or remove them.")
    return InputError(
        f"column {min(len(cells), width) + 1}: this row has {len(cells)} cells, but the table has "
        f"{width} columns. {remedy}",
        file=name,
        line=line,
    )


def _drop_summary(
    headers: list[str],
    cells: list[list[str]],
    lines: "array[int]",
    name: str,
    expected: frozenset[str],
) -> list[str]:
    """Remove the rows of totals or means that end a table, and say so."""
    notes: list[str] = []
    while len(lines) > 2 and len(notes) < _MOST_SUMMARY_ROWS:
        words = [at for at, column in enumerate(cells) if any_number(column[-1]) is None]
        if len(words) != 1 or not _SUMMARY.fullmatch(label := cells[words[0]][-1].strip()):
            break
        labels = cells[words[0]]
        if not notes and not any(_TOTAL.fullmatch(text) for text in labels[-_MOST_SUMMARY_ROWS:]):
            break
        # In a column that the caller reads, "average" may be a name like any other.
        if labels.count(labels[-1]) > 1 or (
            folded(headers[words[0]]) in expected and not any(map(_ends_in_sum, cells))
        ):
            break
        notes.append(f"Line {lines.pop()} of {name} ('{label}') sums up the rest and was left out.")
        for column in cells:
            column.pop()
    return notes


def _ends_in_sum(column: list[str]) -> bool:
    if not (total := any_number(column[-1])):
        return False
    return isclose(total, sum(any_number(cell) or 0 for cell in column[:-1]), rel_tol=1e-6)
