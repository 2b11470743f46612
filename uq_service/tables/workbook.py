"""Rows of cells from an xlsx workbook."""

import re
import warnings
from collections.abc import Iterator
from datetime import date
from io import BytesIO
from itertools import islice, repeat
from typing import Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

from uq_service.errors import InputError, suggest
from uq_service.tables.delimited import Row
from uq_service.tables.format import (
    HEAD_ROWS,
    MOST_COLUMNS,
    MOST_ROWS,
    Ambiguous,
    Layout,
    too_large,
)
from uq_service.tables.names import count_known
from uq_service.tables.numbers import is_number

MOST_UNPACKED_BYTES = 128 * 2**20
MOST_WORKBOOK_CELLS = 5_000_000
_MOST_PARTS = 2_000
# Real sheets shrink about tenfold; a small file may shrink by any factor.
_MOST_COMPRESSION = 100
_SMALL = 4 * 2**20
# A sheet of remarks may hold a year or a version; two rows of two numbers may be a table.
_FEWEST_NUMBERS = 4
_ABOUT = re.compile(r"read[ _-]?me|notes?|about|info|instructions|legend|cover|metadata", re.I)
_UNSAVED_FORMULA = re.compile(rb"(?:</f>|<f [^<>]{0,200}/>)(?:<v ?/>|<v></v>)?</c>")
UNSAVED = "=(a formula with no saved value)"
#: Ends a number that the workbook holds as one, and not as text: its point is never in doubt.
NATIVE = "\f"


def split_workbook(
    data: bytes, file: str, sheet: str | None, expected: frozenset[str]
) -> tuple[list[Row], Layout]:
    """The rows of the named sheet, or of the only one that can be meant."""
    from openpyxl import load_workbook

    try:
        unsaved = _inspect(data, file)
        with warnings.catch_warnings():
            # They are about styles and extensions, which hold no values.
            warnings.simplefilter("ignore")
            book = load_workbook(BytesIO(data), read_only=True, data_only=True, keep_links=False)
            chosen = _choose(book.worksheets, file, sheet, expected)
            formulas = None
            if unsaved:
                formulas = load_workbook(BytesIO(data), read_only=True)[chosen.title]
            titles = tuple(each.title for each in _visible(book.worksheets))
            return list(_rows(chosen, file, formulas)), Layout(sheet=chosen.title, sheets=titles)
    except InputError:
        raise
    # A damaged workbook fails in zipfile, zlib, the XML parser or openpyxl, each in its own way.
    except Exception as error:
        raise InputError(
            f"this is not a readable xlsx workbook ({str(error)[:80]}). Save it as xlsx or CSV.",
            file=file,
        ) from None


def _inspect(data: bytes, file: str) -> bool:
    """Refuse an archive that swells when read; say whether a formula may lack its value."""
    with ZipFile(BytesIO(data)) as archive:
        parts = archive.infolist()
        unpacked = sum(part.file_size for part in parts)
        if len(parts) > _MOST_PARTS:
            raise too_large(file, f"{_MOST_PARTS:,} parts in its workbook")
        if unpacked > min(MOST_UNPACKED_BYTES, max(_SMALL, _MOST_COMPRESSION * len(data))):
            raise InputError(
                f"the workbook unpacks to {unpacked / 2**20:,.0f} MB; the limit is "
                f"{MOST_UNPACKED_BYTES >> 20} MB, and {_MOST_COMPRESSION} times its own size. "
                "Save the sheet as CSV.",
                file=file,
            )
        unsaved = False
        for part in parts:
            if part.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
                raise ValueError("unusual compression")
            with archive.open(part) as packed:
                # Asking for a length bounds the work even if the stated size is false.
                content = packed.read(part.file_size + 1)
            if b"<!ENTITY" in content.replace(b"\0", b""):
                raise ValueError("it declares XML entities")
            if content.count(b"<c") > MOST_WORKBOOK_CELLS:
                raise too_large(file, f"{MOST_WORKBOOK_CELLS:,} cells in a workbook")
            unsaved = unsaved or (b"<f" in content and bool(_UNSAVED_FORMULA.search(content)))
        return unsaved


def _visible(sheets: list[Any]) -> list[Any]:
    return [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets


def _choose(sheets: list[Any], file: str, name: str | None, expected: frozenset[str]) -> Any:
    if name is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == name.strip().casefold():
                return sheet
        advice = suggest(name, [sheet.title for sheet in sheets])
        raise InputError(f"there is no sheet '{name}'. {advice}", file=file)
    visible = _visible(sheets)
    if len(visible) == 1:
        return visible[0]
    known, prose = {}, set()
    for sheet in visible:
        if head := list(islice(_rows(sheet, file), HEAD_ROWS)):
            known[sheet] = max(count_known(cells, expected) for _, cells in head)
            numbers = sum(is_number(cell) for _, cells in head for cell in cells)
            if numbers < _FEWEST_NUMBERS or _ABOUT.fullmatch(sheet.title.strip()):
                prose.add(sheet)
    best = [sheet for sheet, count in known.items() if count == max(known.values())]
    best = [sheet for sheet in best if sheet not in prose] or best
    if len(best) > 1:
        titles = ", ".join(f"'{sheet.title}'" for sheet in best[:10])
        raise Ambiguous(
            f"several sheets could hold the table ({titles}). Name one with `sheet`.", file=file
        ).settled_by("sheet", {sheet.title: sheet.title for sheet in best})
    return (best or visible)[0]


def _rows(sheet: Any, file: str, formulas: Any = None) -> Iterator[Row]:
    # Some programs state a wrong extent, which would cut the table short.
    sheet.reset_dimensions()
    written: Any = repeat(())
    if formulas is not None:
        formulas.reset_dimensions()
        written = formulas.iter_rows()
    seen = 0
    for line, (row, sources) in enumerate(zip(sheet.iter_rows(), written, strict=False), start=1):
        seen += len(row)
        if seen > MOST_WORKBOOK_CELLS or line > MOST_ROWS:
            limit = f"{MOST_WORKBOOK_CELLS:,} cells and {MOST_ROWS:,} rows in a workbook"
            raise too_large(file, limit, line)
        cells = [_text(cell.value) for cell in row]
        for at, source in enumerate(sources):
            if source.data_type == "f" and not cells[at] and row[at].data_type == "n":
                cells[at] = UNSAVED
        if any(cells[MOST_COLUMNS:]):
            raise too_large(file, f"{MOST_COLUMNS:,} columns", line)
        if any(cells):
            yield line, cells[:MOST_COLUMNS]


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value!r}{NATIVE}"
    return f"{value:%Y-%m-%d}" if isinstance(value, date) else str(value)
