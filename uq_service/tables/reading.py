"""From a file to a DataTable."""

import re
import unicodedata
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from io import SEEK_END, BytesIO
from itertools import chain, islice
from math import ceil, inf, isclose
from pathlib import Path
from typing import BinaryIO

from surrogates.activity import counting, doing
from uq_service.errors import InputError
from uq_service.tables.cells import Cells
from uq_service.tables.decoding import decode
from uq_service.tables.delimited import WHITESPACE, Row, split_text
from uq_service.tables.design_points import holds_design_points, other_spellings, standing_points
from uq_service.tables.format import (
    HEAD_ROWS,
    MOST_BYTES,
    MOST_CELLS,
    MOST_COLUMNS,
    MOST_ROWS,
    Layout,
    TableFormat,
    too_large,
)
from uq_service.tables.frames import CSV_FORMAT, Frame, as_csv, is_frame
from uq_service.tables.header import Header, find_header, is_comment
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
# Some megabytes as strings, and rows enough to show a decimal mark.
_CELLS_AT_ONCE = 100_000

#: Cells row after row, the rows' lines, and whether they end the table.
_Batch = tuple[list[str], list[int], bool]


def read_table(
    source: Path | str | Frame,
    *,
    expect: Iterable[str] = (),
    format: TableFormat | None = None,
    unnamed: str = "x",
) -> DataTable:
    """Read CSV, TSV, whitespace-separated text or xlsx, whatever the file is called; or a frame.

    `expect` lists the columns that will be asked for, which helps to find the header.
    Where there is none, the columns are called `unnamed` and their number.
    """
    if is_frame(source):
        if format and (given := [key for key in TableFormat.model_fields if getattr(format, key)]):
            raise InputError("applies to a file, not to a frame. Remove it.", key=(given[0],))
        written = TableFormat.read(CSV_FORMAT)
        return parse_table(as_csv(source), "the frame", expect=expect, format=written)
    with _opened(Path(source)) as stream:
        (table,) = _tables(stream, Path(source).name, tuple(expect), format, unnamed=unnamed)
    return table


def parse_table(
    data: bytes, name: str, *, expect: Iterable[str] = (), format: TableFormat | None = None
) -> DataTable:
    """As `read_table`, for the content of the file `name`."""
    (table,) = _tables(BytesIO(data), name, tuple(expect), format)
    return table


def read_pieces(
    path: Path, *, expect: Iterable[str] = (), format: TableFormat | None = None
) -> Iterator[DataTable]:
    """As `read_table`, some thousands of rows at a time, so that text may be of any length.

    The pieces share one list of warnings.
    """
    with _opened(path) as stream, doing("megabyte", 0, ceil(path.stat().st_size / 1e6)) as read:
        for piece in _tables(stream, path.name, tuple(expect), format, whole=False):
            read.done = max(stream.tell() - 1, 0) // 10**6
            yield piece


def _opened(path: Path) -> BinaryIO:
    try:
        if path.exists() and not path.is_file():
            raise InputError("this is not a file. Name the table itself.", file=path.name)
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.", file=str(path)) from None


def _tables(
    stream: BinaryIO,
    name: str,
    expect: tuple[str, ...],
    format: TableFormat | None,
    *,
    whole: bool = True,
    unnamed: str = "x",
) -> Iterator[DataTable]:
    options = format or TableFormat.read({})
    expected = frozenset(map(folded, chain(expect, options.columns or ())))
    rows, separator, warnings, layout = _split(stream, name, expected, options, whole)
    header, below, legend = _below_header(rows, name, separator, expected, options, warnings)
    first = list(islice(below, 1))
    if not first:
        raise _no_rows(name)
    written = header.names or [""] * len(first[0][1])
    found = counting(chain(first, below), "row") if whole else chain(first, below)
    batches = _gather(found, written, name, separator, warnings, whole)

    table = None
    for cells, lines, last in _pieces(batches, len(written), whole):
        if not lines:
            raise _no_rows(name)
        if table is None:
            named = bool(options.columns or header.names)
            headers = _headers(written, cells, name, options.columns, "" if named else unnamed)
            if not named:
                first_name, *others = [*filter(None, headers)] or [unnamed]
                called = (
                    f"columns are called {first_name} to {others[-1]}"
                    if others
                    else f"column is called {first_name}"
                )
                warnings.append(f"{name} has no header, so its {called}.")
            units = [*header.units, *[""] * len(headers)][: len(headers)]
            aliases = [other_spellings(legend.get(text, text)) for text in written]
            warnings += header.warnings
            facts = (units, separator, options.decimal, expect, named, warnings, aliases)
            table = DataTable(name, headers, cells, lines, *facts)
            table.layout = replace(layout, header_row=header.line)
        if last:
            warnings += _drop_summary(table.headers, cells, lines, name, expected)
        yield replace(table, cells=cells, lines=lines, units=list(table.units))


def _no_rows(name: str) -> InputError:
    return InputError("the table has a header but no rows. Add the data.", file=name)


def _split(
    stream: BinaryIO, name: str, expected: frozenset[str], options: TableFormat, whole: bool
) -> tuple[Iterator[Row], str | None, list[str], Layout]:
    start = stream.read(len(_ZIP))
    if stream.seek(0, SEEK_END) > MOST_BYTES and (whole or start == _ZIP):
        raise too_large(name, f"{MOST_BYTES >> 20} MB")
    if start == _OLD_OFFICE:
        raise InputError(
            "this is an old xls workbook, or one with a password. Save it as plain xlsx or CSV.",
            file=name,
        )
    if start == _ZIP:
        if options.encoding:
            raise InputError("`encoding` does not apply to a workbook. Remove it.", file=name)
        stream.seek(0)
        rows, layout = split_workbook(stream.read(), name, options.sheet, expected)
        return iter(rows), None, [], layout
    if options.sheet is not None:
        raise InputError("`sheet` applies only to an xlsx workbook. Remove it.", file=name)
    blocks, guessed = decode(stream, name, options.encoding)
    note = (
        f"{name} is not UTF-8 and was read as Windows-1252; if names look wrong, give `encoding`."
    )
    return *split_text(blocks, name, expected, limited=whole), [note] * guessed, Layout()


def _below_header(
    rows: Iterator[Row],
    name: str,
    separator: str | None,
    expected: frozenset[str],
    options: TableFormat,
    warnings: list[str],
) -> tuple[Header, Iterator[Row], dict[str, str]]:
    """The header, the rows below it, and the fuller names that a comment gives its columns."""
    head = _head(rows, name, separator)
    if not holds_design_points(_stripped(head)):
        header = find_header(_stripped(head), name, expected, options)
        return header, chain(head[header.start :], rows), {}
    filled = (row for row in chain(head, rows) if not _is_empty(row[1]))
    points, notes = standing_points(filled, name)
    warnings += notes
    head = _stripped([points.header, *points.rows[:HEAD_ROWS]])
    header = find_header(
        head, name, expected, options.model_copy(update={"header_row": head[0][0]})
    )
    units = [points.units.get(text, "") for text in points.header[1]]
    header = replace(header, units=header.units or units)
    return header, iter(points.rows[header.start - 1 :]), points.legend


def _stripped(rows: list[Row]) -> list[Row]:
    return [(line, [cell.strip() for cell in cells]) for line, cells in rows]


def _pieces(
    batches: Iterator[_Batch], width: int, whole: bool
) -> Iterator[tuple[Cells, "array[int]", bool]]:
    """The cells, their lines, and whether they end the table. The last piece is never a stub."""
    cells, lines = Cells(width), array("q")
    for flat, numbers, last in batches:
        if lines and not whole and not last:
            yield cells, lines, False
            cells, lines = Cells(width), array("q")
        cells.extend(flat[at::width] for at in range(width))
        lines.extend(numbers)
    yield cells, lines, True


def _headers(
    written: list[str], cells: Cells, name: str, given: Sequence[str] | None, letter: str
) -> list[str]:
    """Those `given`, or else a `letter` with numbers, or else those written."""
    headers = [unguard(unicodedata.normalize("NFC", text)) for text in written]
    if not given and not letter:
        return headers
    used = [at for at, text in enumerate(headers) if text or any(map(str.strip, cells[at]))]
    numbered = [f"{letter}{number}" for number in range(1, len(used) + 1)]
    # A lone output is called y, as a function's is.
    names = given or (["y"] if numbered == ["y1"] else numbered)
    if len(names) != len(used):
        raise InputError(
            f"`columns` has {len(names)} names, but the table has {len(used)} columns. "
            "Name each of them, in order.",
            file=name,
        )
    for at, text in zip(used, names, strict=True):
        headers[at] = text
    return headers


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
        # MATLAB and COMSOL open a file with comments that start with %; further down it is a unit.
        opening = cells[0] == "%" and all(is_comment(above) for _, above in head)
        if separator == WHITESPACE and (opening or not cells[0].strip("#")) and len(cells) > 1:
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
    rows: Iterable[Row],
    header: list[str],
    name: str,
    separator: str | None,
    warnings: list[str],
    limited: bool,
) -> Iterator[_Batch]:
    width = len(header)
    named = max((at + 1 for at, text in enumerate(header) if text), default=width)
    flat: list[str] = []
    lines: list[int] = []
    short, commented = _Lines(), _Lines()
    room = min(MOST_ROWS, MOST_CELLS // max(width, 1)) if limited else inf
    for line, cells in rows:
        # Nearly every row passes this one test.
        if len(cells) != width or cells[0][:1] in " \t#-=" or cells[0] == header[0]:
            if _is_empty(cells) or (named > 1 and [cell.strip() for cell in cells] == header):
                continue
            if is_comment(cells) and (len(cells) < named or cells[0][1:2] in " "):
                if len(cells) == width > 1:
                    commented.add(line)
                continue
            if "".join(cells[width:]).strip() or (separator == WHITESPACE and len(cells) < width):
                raise _ragged(cells, width, name, line, separator)
            if len(cells) < named and separator is not None:
                short.add(line)
            cells = cells[:width] + [""] * (width - len(cells))
        flat += cells
        lines.append(line)
        if len(lines) > room:
            raise too_large(name, f"{MOST_ROWS:,} rows and {MOST_CELLS:,} cells", line)
        if len(flat) >= _CELLS_AT_ONCE:
            yield flat, lines, False
            flat, lines, room = [], [], room - len(lines)
    warnings += short.warning(name, "ended early; the last cells were taken as empty")
    warnings += commented.warning(name, "began with # and did not count as data")
    yield flat, lines, True


@dataclass
class _Lines:
    """Lines with one fault."""

    first: int = 0
    count: int = 0

    def add(self, line: int) -> None:
        self.first, self.count = self.first or line, self.count + 1

    def warning(self, name: str, fault: str) -> list[str]:
        more = f" and {self.count - 1:,} more" if self.count > 1 else ""
        return [f"Line {self.first} of {name}{more} {fault}."] if self.count else []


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
    headers: Sequence[str],
    cells: Cells,
    lines: "array[int]",
    name: str,
    expected: frozenset[str],
) -> list[str]:
    """Remove the rows of totals or means that end a table, and say so."""
    notes: list[str] = []
    while len(lines) > 2 and len(notes) < _MOST_SUMMARY_ROWS:
        row = cells.last_row()
        words = [at for at, cell in enumerate(row) if any_number(cell) is None]
        if len(words) != 1 or not _SUMMARY.fullmatch(label := row[words[0]].strip()):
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
        cells.drop_last_row()
    return notes


def _ends_in_sum(column: list[str]) -> bool:
    if not (total := any_number(column[-1])):
        return False
    return isclose(total, sum(any_number(cell) or 0 for cell in column[:-1]), rel_tol=1e-6)
