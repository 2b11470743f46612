"""A stored table as text that fits the width of a printed page."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

_PAGE_CHARACTERS = 118
_NARROWEST_TEXT, _WIDEST_TEXT = 16, 30
_PADDING = 3
_BOLD = 1.1  # a heading's letters are so much wider
_MOST_BLOCKS = 5
_LONGEST_OPEN = 20  # rows


@dataclass(frozen=True)
class Column:
    heading: str
    cells: list[str]
    numeric: bool
    #: Whether it holds the intervals of the column before it.
    of_the_last: bool = False

    @property
    def wraps(self) -> bool:
        """A few words keep to one line, for which `width` has made room."""
        return any(len(cell) > _NARROWEST_TEXT for cell in self.cells)

    @property
    def width(self) -> float:
        cells = self.cells if self.numeric else [_first_line(cell) for cell in self.cells]
        heading = _BOLD * max(map(len, self.heading.split()), default=0)
        return min(max([heading, *map(len, cells)]), _WIDEST_TEXT) + _PADDING


def _first_line(text: str) -> str:
    """As much of a text as its column must make room for; a sentence can wrap."""
    return max([text[:_NARROWEST_TEXT], *text.split()], key=len)


def cell_text(value: Any, digits: int = 6) -> str:
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if 1e4 <= abs(value) < 1e12:
            return f"{float(f'{value:.{max(digits, 6)}g}'):,.12g}"
        return f"{value:.{digits}g}".replace("e-0", "e-")
    if isinstance(value, int):
        return f"{value:,}" if abs(value) >= 10_000 else str(value)
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def blocks(table: Mapping[str, Any]) -> list[list[Column]]:
    """The columns in groups that each fit a page, with the naming columns repeated in each."""
    columns = _columns(table)
    naming = 1
    while naming < min(len(columns) - 1, 3) and _helps_to_name(columns, naming):
        naming += 1
    found = _split(columns, naming)
    if len(found) > 1 and _rows_alike(columns[:naming]):
        numbers = [str(row + 1) for row in range(len(table["rows"]))]
        found = _split([Column("row", numbers, numeric=True), *columns], 1)
    return found[:_MOST_BLOCKS]


def _split(columns: list[Column], naming: int) -> list[list[Column]]:
    found = [columns[:naming]]
    for column, following in zip_longest(columns[naming:], columns[naming + 1 :]):
        together = [column, following] if following and following.of_the_last else [column]
        fits = sum(each.width for each in found[-1] + together) <= _PAGE_CHARACTERS
        if len(found[-1]) > naming and not (fits or column.of_the_last):
            found.append(columns[:naming])
        found[-1].append(column)
    return found


def _rows_alike(columns: list[Column]) -> bool:
    rows = list(zip(*(column.cells for column in columns), strict=True))
    return len(set(rows)) < len(rows)


def _helps_to_name(columns: list[Column], at: int) -> bool:
    """A text does; so does a plain number, while the columns before it leave rows alike."""
    plain = not (columns[at].of_the_last or columns[at + 1].of_the_last)
    return not columns[at].numeric or (plain and _rows_alike(columns[:at]))


def is_cut(table: Mapping[str, Any]) -> bool:
    """Whether the page shows less than the CSV file holds."""
    last_shown = blocks(table)[-1][-1]
    return table["size"] > len(table["rows"]) or last_shown != _columns(table)[-1]


def is_long(table: Mapping[str, Any]) -> bool:
    """Whether it takes so much of a screen that it is better folded."""
    return len(table["rows"]) * len(blocks(table)) > _LONGEST_OPEN


def _columns(table: Mapping[str, Any]) -> list[Column]:
    """`X_low` and `X_high`, next to a column X, become one column of intervals."""
    values = dict(zip(table["header"], zip(*table["rows"], strict=True), strict=True))
    paired = [name for name in values if f"{name}_low" in values and f"{name}_high" in values]
    columns: list[Column] = []
    for name, cells in values.items():
        stem, _, end = name.rpartition("_")
        if columns and len(cells) == table["size"] and all(cell == "" for cell in cells):
            continue
        if stem not in paired or end not in ("low", "high"):
            numeric = not any(isinstance(cell, str) and "∞" not in cell for cell in cells)
            digits = 4 if name in paired else 6
            columns.append(Column(name, [cell_text(cell, digits) for cell in cells], numeric))
        elif end == "low":
            spans = [
                _span(low, high) for low, high in zip(cells, values[f"{stem}_high"], strict=True)
            ]
            columns.append(Column(f"{stem} interval", spans, numeric=True, of_the_last=True))
    return columns


def _span(low: Any, high: Any) -> str:
    """With a digit or two more where four would make the ends alike."""
    if low is None is high:
        return "–"
    digits = next((n for n in (4, 5) if cell_text(low, n) != cell_text(high, n)), 6)
    return f"{cell_text(low, digits)} to {cell_text(high, digits)}"
