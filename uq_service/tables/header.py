"""Finds the column names, and the row of units, among a table's first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from uq_service.errors import InputError
from uq_service.tables.delimited import Row
from uq_service.tables.format import Ambiguous, TableFormat
from uq_service.tables.names import count_known
from uq_service.tables.numbers import any_number, is_number

_SYMBOL = (
    r"(?:[nµμumcdhkMG]?(?:m|g|s|N|Pa|J|W|V|A|Hz|Wh|Nm|bar|mol|[lL]|rad|Ω)|K|°[CFR]?|[CF%1]|dBA?"
    r"|(?i:deg ?[CFK]?|degrees?|psi[ag]?|ksi|atm|rpm|in|ft|lb[fm]?|kts?|t|h|hrs?|hours?|min|sec|d"
    r"|days?|yr|years?|cycles?|count|events?|number|no\.?|pcs|units?|usd|eur|e?fh|ohm|ppm)|[$€£])"
    r"(?:\^?-?\d|[²³])?"
)
_UNIT = re.compile(rf"{_SYMBOL}(?:[ /*·.]\(?{_SYMBOL}\)?){{0,5}}")
_NO_UNIT = re.compile(
    r"[-–—/]*|\[.*\]|\(.*\)|(?i:text|date|name|units?:?|[ymd]{2,4}[-/.][-/.ymd]+)"
)
#: A value that is only known to lie beyond a limit: <0.5, >=3000 or 3000+.
_LIMIT = re.compile(r"[<>≤≥]=?(.+)|(.+)\+")
_ROWS_SAMPLED = 20
_LONGEST_QUOTE = 60


@dataclass(frozen=True)
class Header:
    """The names (None if the file has none) and units, and where the data starts in the head."""

    names: list[str] | None
    units: list[str]
    start: int
    warnings: tuple[str, ...] = ()
    #: The line that holds the names.
    line: int | None = None


def is_comment(cells: Sequence[str]) -> bool:
    """Whether a row starts with `#`, other than in a spreadsheet's error such as #N/A."""
    return cells[0].startswith("#") and any_number(cells[0]) is None


def is_unit(text: str) -> bool:
    return text == "°" or (text != "1" and bool(_UNIT.fullmatch(text)))


def find_header(
    head: list[Row], file: str, expected: frozenset[str], options: TableFormat
) -> Header:
    """`head` holds the first rows that are not empty, with their cells stripped."""
    body = [cells for _, cells in head if not is_comment(cells)] or [head[-1][1]]
    sample = body[len(body) // 2 :][-_ROWS_SAMPLED:]
    width = sorted(map(_extent, sample))[(len(sample) - 1) // 2]
    numeric = [at for at in range(width) if _holds_numbers([_cell(row, at) for row in sample])]

    at = _named_row(head, file, expected, width, options.header_row)
    if at is None:
        # In the first row, limits such as <10 are the names of classes.
        rows = (_limits_as_numbers(cells) if at else cells for at, (_, cells) in enumerate(head))
        data = (at for at, cells in enumerate(rows) if _is_data(cells, numeric, width))
        first = next(data, None)
        if first is None:
            # With no numbers to go by, the first full row has the names.
            full = (at for at, (_, cells) in enumerate(head) if _filled(cells) >= width)
            at = next((at for at in full if not is_comment(head[at][1])), 0)
            if options.columns and not numeric and not count_known(head[at][1], expected):
                return Header(None, [], at)
        else:
            at = _row_above(head[:first], file, numeric, width, options)
            if at is None:
                return Header(None, [], first)

    names, named = _uncommented(head[at][1]), head[at][0]
    if at + 1 < len(head):
        line, below = head[at + 1]
        units = _uncommented(below)
        # A column of readings may be mostly empty.
        filled = ({_cell(row, i) for _, row in head[at + 2 :]} - {""} for i in range(len(names)))
        sparse = {i for i, cells in enumerate(filled) if cells and all(map(is_number, cells))}
        with_units = sorted({*numeric, *sparse})
        if len(units) <= len(names) and (at + 2 < len(head)) and _is_units(units, with_units):
            return Header(names, [unit.strip("[]()-–— ") for unit in units], at + 2, (), named)
        if len(numeric) == _filled(names) > 1 and _is_words(below) and not is_comment(below):
            note = f"Line {line} of {file} holds no number and was taken for a row of units."
            return Header(names, [], at + 2, (note,), named)
    return Header(names, [], at + 1, (), named)


def _named_row(
    head: list[Row], file: str, expected: frozenset[str], width: int, line: int | None
) -> int | None:
    """The row that the user points at, or that holds the most of the expected names."""
    if line is not None:
        lines = [number for number, _ in head]
        if line not in lines:
            raise InputError("`header_row` points at no row. Correct it.", file=file, line=line)
        return lines.index(line)
    # A title or a line of settings may mention the names too.
    known = [
        (count_known(cells, expected), not is_comment(cells), _extent(cells) == width)
        for _, cells in head
    ]
    count, _, _ = best = max(known)
    return known.index(best) if count >= 2 else None


def _row_above(
    above: list[Row], file: str, numeric: list[int], width: int, options: TableFormat
) -> int | None:
    """Which of the rows above the first numbers has the names, if any."""
    rows = [_uncommented(cells) for _, cells in above]
    plain = [at for at, (_, cells) in enumerate(above) if not is_comment(cells)]
    # An index column may lack a name.
    fitting = [at for at, cells in enumerate(rows) if _filled(cells[1:]) >= width - 1]
    full = [at for at in fitting if at in plain] or [
        at for at in fitting if len(rows[at]) == width and not any(map(is_number, rows[at]))
    ]
    if not full:
        wide = [at for at in plain if len(rows[at]) >= width and 2 * _filled(rows[at]) > width]
        if wide:
            return wide[0]
        if plain and not options.columns:
            raise InputError(
                f"this line has {_filled(rows[plain[-1]])} names, but the rows below have {width} "
                "cells. Name every column, here or with `columns`.",
                file=file,
                line=above[plain[-1]][0],
            )
        return None
    last = full[-1]
    if len(full) == 1 or full[-2] != last - 1:
        return last
    if _is_units(rows[last], numeric):
        return last - 1
    if last not in plain or len(set(rows[last - 1])) < len(rows[last - 1]):
        return last
    answers = {
        line: ", ".join(cells)[:_LONGEST_QUOTE] for line, cells in above[last - 1 : last + 1]
    }
    raise Ambiguous(
        f"the column names could be on this line or on line {above[last][0]}. "
        "Remove one, or give `header_row`.",
        file=file,
        line=above[last - 1][0],
    ).settled_by("header_row", {line: f"Line {line}: {text}" for line, text in answers.items()})


def _cell(cells: Sequence[str], at: int) -> str:
    return cells[at] if at < len(cells) else ""


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _extent(cells: Sequence[str]) -> int:
    return max((at + 1 for at, cell in enumerate(cells) if cell), default=0)


def _uncommented(cells: list[str]) -> list[str]:
    if not is_comment(cells):
        return cells
    return [cells[0].lstrip("# "), *cells[1:]]


def _limits_as_numbers(cells: Sequence[str]) -> list[str]:
    bare = ((match[1] or match[2]) if (match := _LIMIT.fullmatch(cell)) else "" for cell in cells)
    return [limit if is_number(limit) else cell for limit, cell in zip(bare, cells, strict=True)]


def _holds_numbers(cells: Sequence[str]) -> bool:
    values = [any_number(cell) for cell in _limits_as_numbers(cells)]
    numbers = sum(value is not None and value == value for value in values)
    return numbers > values.count(None)


def _is_words(cells: Sequence[str]) -> bool:
    return all(any_number(cell) is None or cell in ("", "-") for cell in _limits_as_numbers(cells))


def _is_data(cells: Sequence[str], numeric: list[int], width: int) -> bool:
    if is_comment(cells) or not numeric:
        return False
    held = [_cell(cells, at) for at in numeric]
    values = [any_number(cell) for cell in held if cell not in ("", "-")]
    # Alone, "error" marks a failed run; among other words it is a column's name.
    if None in values and not any(map(is_number, held)):
        return False
    # A line of settings, such as "Runs, 30", starts with a word where the data has a number.
    setting = numeric[0] == 0 and any_number(cells[0]) is None and _extent(cells) == 2 < width
    return bool(values) and not setting and not (len(cells) == 1 < width)


def _is_units(cells: Sequence[str], numeric: list[int]) -> bool:
    """Whether a row is one of units. In doubt it is data, so that no row is lost unseen."""
    held = [_cell(cells, at) for at in numeric]
    if any(is_number(cell) and cell != "1" for cell in cells) or (held and set(held) == {"1"}):
        return False
    if all(_NO_UNIT.fullmatch(cell) for cell in cells):
        return True
    units = sum(map(is_unit, held))
    units += sum(cell[:1] in ("[", "(") for cell in held)
    marks = sum(cell in ("", "-", "1") for cell in held)
    others = [cell for at, cell in enumerate(cells) if at not in numeric]
    return (
        units > 0
        and 2 * (units + marks) >= len(held)
        and (units > 1 or all(_NO_UNIT.fullmatch(cell) for cell in others))
    )
