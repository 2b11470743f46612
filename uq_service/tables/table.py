"""A table that has been read, and its columns as numbers, text or months."""

import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from uq_service.errors import InputError
from uq_service.tables.cells import Cells
from uq_service.tables.format import Ambiguous, Layout
from uq_service.tables.months import read_months
from uq_service.tables.names import (
    SPELLINGS,
    brackets_agree,
    matching,
    may_differ_in_unit,
    offer,
    split_unit,
)
from uq_service.tables.numbers import DOUBTFUL, PROOFS, any_number, read_number
from uq_service.tables.workbook import NATIVE, UNSAVED
from uq_service.tables.writing import unguard

Array = NDArray[np.float64]


@dataclass
class DataTable:
    """Columns by name. A name matches whatever its letter case and spacing, and without its unit.

    Rows are counted from 0; errors give the file's own line numbers.
    """

    file: str
    #: The names as written, units included; empty for a column with none.
    headers: Sequence[str]
    cells: Cells = field(repr=False)
    lines: Sequence[int] = field(repr=False)
    units: list[str]
    #: None for a workbook.
    separator: str | None
    decimal: str | None
    #: The names that the caller said it would ask for.
    expected: Sequence[str]
    #: False if the names were made up, as x1, x2 and so on.
    named: bool
    #: What was assumed. Reading a column may add to it.
    warnings: list[str]
    #: Further names that each column answers to, where no header does.
    aliases: Sequence[Sequence[str]] = ()
    #: The decimal marks that were settled in doubt, by column; the pieces of a file share them.
    marks: dict[int, str] = field(default_factory=dict)
    layout: Layout = field(default_factory=Layout)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The columns that have a name, without their units where that keeps them apart."""
        headers = [header for header in self.headers if header]
        bare = [split_unit(header)[0] for header in headers]
        return tuple(bare if len(set(bare)) == len(set(headers)) else headers)

    @cached_property
    def _spelt(self) -> list[dict[str, list[int]]]:
        indexes: list[dict[str, list[int]]] = [{} for _ in SPELLINGS]
        for index, spell in zip(indexes, SPELLINGS, strict=True):
            for at, header in enumerate(self.headers):
                if header:
                    index.setdefault(spell(header), []).append(at)
        return indexes

    def _matches(self, name: str) -> list[int]:
        return (
            self._spelt_like(name, brackets_agree)
            or self._spelt_like(name, may_differ_in_unit)
            or [at for at, others in enumerate(self.aliases) if others and matching(name, others)]
        )

    def _spelt_like(self, name: str, suits: Callable[[str, str], bool]) -> list[int]:
        for index, spell in zip(self._spelt, SPELLINGS, strict=True):
            spelt = index.get(spell(name), ())
            if found := [at for at in spelt if suits(name, self.headers[at])]:
                # A column `d` does not also answer for `D` when both are wanted.
                own = {split_unit(self.headers[at])[0] for at in found}
                taken = spell is SPELLINGS[-1] and own <= set(self.expected) - {name}
                return [] if taken else found
        return []

    def index(self, name: str | int) -> int:
        """Where the column stands, from 0. A number is that place itself."""
        if isinstance(name, int):
            return name
        at = self._only(name, self._matches(name))
        if not brackets_agree(name, header := self.headers[at]):
            self.warn(
                f"Column '{header}' of {self.file} is read as '{name}'; nothing was converted."
            )
        return at

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def _only(self, name: str, found: list[int]) -> int:
        if len(found) == 1:
            return found[0]
        if found:
            places = " and ".join(str(at + 1) for at in found[:5])
            message = f"columns {places} could each be '{name}'. Rename all but one."
        elif self.named:
            known = filter(None, self.headers) if split_unit(name)[1] else self.names
            message = f"there is no column '{name}'. {offer(name, known)}"
        else:
            message = f"there is no column '{name}', and no header. Add one, or give `columns`."
        raise InputError(message, file=self.file)

    def position(self, written: str) -> int:
        """Where a solver's column stands. Digits count from 1, unless they are names."""
        if not written.isdecimal() or any(name.isdecimal() for name in self.names):
            return self.index(written)
        if not 1 <= float(written) <= len(self.headers):
            message = f"there is no column {written}: they count from 1 to {len(self.headers)}."
            raise InputError(message, file=self.file, line=self.lines[0])
        return int(written) - 1

    def unit(self, name: str | int) -> str:
        """The unit in the column's header or in the row of units, or an empty string."""
        at = self.index(name)
        return split_unit(self.headers[at])[1] or self.units[at]

    def error(self, row: int, name: str | int, message: str) -> InputError:
        """An error placed at one cell."""
        at = self.index(name)
        place = f"column {at + 1} ('{self.headers[at][:60]}')"
        return InputError(f"{place}: {message}", file=self.file, line=self.lines[row])

    def text(self, name: str | int, *, missing: bool = False) -> list[str]:
        """The cells, stripped. An empty one is refused unless `missing`."""
        cells = list(map(str.strip, self.cells[self.index(name)]))
        joined = "".join(cells)
        if not joined.isascii():
            cells = [unicodedata.normalize("NFC", cell) for cell in cells]
        if "'" in joined:
            cells = list(map(unguard, cells))
        if UNSAVED in joined:
            raise self._refusal(cells.index(UNSAVED), name)
        if not missing and not all(cells):
            raise self.error(cells.index(""), name, "the cell is empty. Fill it in.")
        return cells

    def numbers(self, name: str | int, *, missing: bool = False) -> Array:
        """Finite numbers. With `missing`, a blank, NaN, infinity or error mark gives NaN."""
        values, text = self.numbers_or_text(name, missing=missing)
        if text:
            raise self._refusal(min(text), name)
        return values

    def numbers_or_text(
        self, name: str | int, *, missing: bool = False
    ) -> tuple[Array, dict[int, str]]:
        """The numbers, with NaN where a cell holds other text, and that text by row."""
        cells = self.cells[self.index(name)]
        joined = "\n".join(cells)
        decimal = self._decimal_mark(name, joined)
        values = self._plain_numbers(cells, joined, decimal)

        # A long column of formulas or of failed runs has few different cells.
        @cache
        def read(cell: str) -> float | str:
            value = read_number(cell, decimal)
            if value is None and not self.decimal:
                value = any_number(cell)
            return unguard(cell.strip()) if value is None else value

        text = {}
        rows = np.flatnonzero(~np.isfinite(values))
        values[rows] = np.nan
        for row in rows.tolist():
            value = read(cells[row])
            if value == UNSAVED or (value != value and not missing):
                raise self._refusal(row, name)
            if isinstance(value, str):
                text[row] = value
            else:
                values[row] = value
        return values, text

    def decimal_mark(self, name: str | int) -> str:
        """The mark under which the column is read."""
        return self._decimal_mark(name, "\n".join(self.cells[self.index(name)]))

    def note_counts(self, name: str) -> None:
        """Say that a column holds whole numbers: 1,663 there shows the file's thousands mark."""
        for doubt in DOUBTFUL.finditer("\n".join(self.cells[self.index(name)])):
            if not doubt[0].rstrip().endswith("000"):
                self._proved_by_table["point" if doubt[1] == "," else "comma"] = True

    def months(self, name: str) -> NDArray[np.datetime64]:
        """The month in which each date falls, as `datetime64[M]`."""
        days = read_months(self.text(name), lambda row, message: self.error(row, name, message))
        return np.array(days, dtype="datetime64[M]")

    def _plain_numbers(self, cells: list[str], joined: str, decimal: str) -> Array:
        """What `float` reads rightly, at its speed; NaN for the rest."""
        if decimal == "comma":
            cells = [
                "" if "." in cell and cell[-1] != NATIVE else cell.replace(",", ".")
                for cell in cells
            ]
        if "_" in joined:
            cells = ["" if "_" in cell else cell for cell in cells]
        with suppress(ValueError):
            return np.fromiter(map(float, cells), float, len(cells))
        return np.fromiter(map(cache(_float_or_nan), cells), float, len(cells))

    def _refusal(self, row: int, name: str | int) -> InputError:
        cell = self.cells[self.index(name)][row].strip()
        if cell == UNSAVED:
            message = "the formula has no saved value. Open the workbook and save it again."
        elif not cell:
            message = "the cell is empty. Fill it in, or remove the row."
        else:
            mark = f" with a decimal {self.decimal}" if self.decimal else ""
            message = f"{cell[:40]!r} is not a number{mark}. Write it like -1.5e3, with no unit."
        return self.error(row, name, message)

    def _decimal_mark(self, name: str | int, joined: str) -> str:
        """The mark under which this column's cells such as 1,234 and 1.234 are read."""
        if self.decimal:
            return self.decimal
        if "," not in joined and self.separator != ";" and not self._has_commas:
            return "point"
        doubts = {match[1]: match for match in reversed([*DOUBTFUL.finditer(joined)])}
        if not doubts:
            return "comma" if "," in joined and "." not in joined else "point"
        proved = self._proved([joined]) or self._proved_by_table
        settled = None
        if len(proved) == 1:
            ((mark, grouped),) = proved.items()
            other = "," if mark == "point" else "."
            if grouped or other not in doubts or self.separator == other:
                settled = mark
        elif not proved and set(doubts) == {"."} and self.separator != ";":
            settled = "point"
        elif not proved and self.index(name) in self.marks:
            settled = self.marks[self.index(name)]
        elif not proved and set(doubts) == {","} and self.separator == ";":
            self.warn(f"The commas in {self.file} were read as decimal marks, not as thousands.")
            settled = "comma"
        if settled and self.marks.setdefault(self.index(name), settled) == settled:
            return settled
        cell = doubts.get(",", doubts.get("."))
        assert cell is not None
        written = cell[0].strip()
        fraction, whole = written.replace(",", "."), written.replace(cell[1], "")
        point, comma = (fraction, whole) if cell[1] == "." else (whole, fraction)
        refusal = self.error(
            [text.strip() for text in self.cells[self.index(name)]].index(written),
            name,
            f"{written!r} could be {fraction} or {whole}. Give `decimal: point` or "
            "`decimal: comma`, or save the numbers without thousands marks.",
        )
        raise Ambiguous(refusal.message, file=self.file, line=refusal.line).settled_by(
            "decimal", {"point": f"Decimal point: {point}", "comma": f"Decimal comma: {comma}"}
        )

    @cached_property
    def _has_commas(self) -> bool:
        return self.cells.hold(",")

    @cached_property
    def _proved_by_table(self) -> dict[str, bool]:
        return self._proved("\n".join(cells) for cells in self.cells)

    def _proved(self, columns: Iterable[str]) -> dict[str, bool]:
        """The decimal marks that some cell proves, and whether one has grouped thousands."""
        proved: dict[str, bool] = {}
        for joined in columns:
            for mark, (decimal, grouped) in PROOFS.items():
                if not proved.get(mark) and grouped.search(joined):
                    proved[mark] = True
                elif mark not in proved and decimal.search(joined):
                    proved[mark] = False
        return proved


def _float_or_nan(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan
