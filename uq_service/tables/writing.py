"""CSV that keeps every digit and is safe to open in a spreadsheet."""

import os
import re
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from shutil import copyfileobj, copymode
from tempfile import SpooledTemporaryFile
from typing import IO, Any, Self
from uuid import uuid4

import numpy as np

from surrogates.activity import counting

# A spreadsheet may start a cell after a semicolon, tab or line end, whatever the quoting.
_CELL_START = r"(^|[;\t\n\r])"
_FORMULA_AHEAD = r"(?=[ '\"]{0,200}[=+\-@\t\r])"
_UNGUARDED = re.compile(_CELL_START + _FORMULA_AHEAD)
_GUARDED = re.compile(_CELL_START + "'" + _FORMULA_AHEAD)
_PLAIN_NUMBER = re.compile(r"-\d+(\.\d*)?([eE][-+]?\d+)?")
_NEEDS_QUOTES = re.compile(r'[,;|"\t\n\r]|^[\s#]|\s$')
_ROWS_AT_ONCE = 20_000
_BYTES_IN_MEMORY = 4 * 2**20


def write_csv(path: Path | str, columns: Mapping[str, Any]) -> None:
    """Write `columns`, a mapping of header to sequence, as UTF-8. None is an empty cell.

    Text that a spreadsheet would run as a formula gets an apostrophe, which our reader removes.
    """
    with Spool(Path(path).parent) as spool:
        spool.write(csv_lines(columns))
        spool.save(Path(path))


def csv_bytes(columns: Mapping[str, Any]) -> bytes:
    """The content that `write_csv` writes."""
    with Spool() as spool:
        spool.write(csv_lines(columns))
        return spool.rewound().read()


def csv_lines(columns: Mapping[str, Any], *, header: bool = True) -> Iterator[str]:
    """That content as text, some thousands of lines at a time."""
    values = [part if isinstance(part, np.ndarray) else list(part) for part in columns.values()]
    if header:
        yield ",".join(_text(str(name)) for name in columns) + "\n"
    starts = range(0, max(map(len, values), default=0), _ROWS_AT_ONCE)
    for start in counting(starts, "block of rows"):
        cells = [_cells(column[start : start + _ROWS_AT_ONCE]) for column in values]
        yield "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"


def json_rows(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The columns row by row, for strict JSON, which has no NaN or infinity."""
    rows = zip(*map(_as_list, columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _as_list(values: Any) -> list[Any]:
    if isinstance(values, list):
        return values
    if values.dtype.kind == "f" and (lost := ~np.isfinite(values)).any():
        values = values.astype(object)
        values[lost] = None
    return list(values.tolist())


class Spool:
    """Text of any length, held back in a temporary file until all of it is there."""

    def __init__(self, folder: Path | None = None) -> None:
        # The system's own temporary folder may be small, or in memory.
        beside = str(folder) if folder and os.access(folder, os.W_OK) else None
        self._file = SpooledTemporaryFile(_BYTES_IN_MEMORY, dir=beside)  # noqa: SIM115
        self._file.write(BOM_UTF8)
        self._ascii = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def write(self, texts: Iterable[str]) -> None:
        for text in texts:
            self._file.write(text.encode(errors="replace"))
            self._ascii &= text.isascii()

    def rewound(self) -> IO[bytes]:
        """As UTF-8. Without the mark, Excel would read that in the local code page."""
        self._file.seek(len(BOM_UTF8) if self._ascii else 0)
        return self._file

    def save(self, path: Path) -> None:
        """A file is replaced whole or not at all; a pipe or device is written to."""
        target = path.resolve()
        if (path.exists() and not path.is_file()) or not os.access(target.parent, os.W_OK):
            return self._copy_to(path)
        partial = target.with_name(f".{uuid4().hex}.partial")
        try:
            self._copy_to(partial)
            if target.exists():
                copymode(target, partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)

    def _copy_to(self, path: Path) -> None:
        with path.open("wb") as file:
            copyfileobj(self.rewound(), file)


def unguard(text: str) -> str:
    """Remove the apostrophes that keep text from being run as a formula."""
    return _GUARDED.sub(r"\1", text) if "'" in text else text


def _cells(column: Any) -> Iterable[str]:
    if isinstance(column, np.ndarray):
        if column.ndim == 1 and column.dtype.kind in "fiu" and not np.isnan(column).any():
            return map(repr, column.tolist())
        column = column.tolist()
    return map(_cell, column)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return _text(value)
    if value is None:
        return ""
    if isinstance(value, float | np.floating):
        return "NaN" if value != value else repr(float(value))
    return _text(str(value))


def _text(text: str) -> str:
    if text.isidentifier():
        return text
    if not _PLAIN_NUMBER.fullmatch(text):
        text = _UNGUARDED.sub(r"\1'", text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
