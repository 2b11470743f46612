"""Today's engines and their ages, read from a table."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np

from uq_service.aero.engine.cycle.data import MOST_TET_RISE
from uq_service.aero.engine.engine_data import MOST_CYCLES, EngineData
from uq_service.aero.engine.part_data import AGE_UNITS
from uq_service.errors import InputError
from uq_service.exhibits.wording import listing
from uq_service.models.protocol import Array
from uq_service.tables import DataTable, TableFormat, read_table
from uq_service.tables.frames import Frame
from uq_service.tables.names import folded

MOST_ENGINES = 2_000
MOST_DAYS = 3_650

_HOURS_A_FLIGHT = (0.1, 24)
_MOST_HOURS = MOST_CYCLES * _HOURS_A_FLIGHT[1]
#: What each column's header may give as its unit. A margin is a difference, so °C is K.
_UNITS = AGE_UNITS | {"K": {"k", "°c", "c", "degc"}}
#: Rows that the table reader keeps when they do not add up.
_SUMMARIES = {"total", "sum", "average", "avg", "mean", "median", "min", "max"}
_HOURS_AND_MINUTES = re.compile(r"(\d{1,7}):([0-5]\d)(?::00)?")
_ALIASES = {
    "engine": ("esn", "serial", "serial_number", "engine_s/n", "engine_serial_number"),
    "cycles_since_new": ("csn",),
    "cycles_since_visit": (
        "cslv",
        "cssv",
        "cycles_since_last_visit",
        "cycles_since_last_shop_visit",
    ),
    "hours_since_new": ("tsn", "time_since_new"),
    "egt_margin": ("egtm",),
    "days_to_return": (),
}


@dataclass(frozen=True)
class Standing:
    """One engine today. NaN marks what the table does not say."""

    name: str
    since_new: int
    #: Equal to `since_new` if it has had no visit.
    since_visit: int
    #: Of its past flights.
    hours_a_flight: float
    egt_margin: float
    days_to_return: float
    #: By part: cycles since it was new or last restored.
    ages: Mapping[str, float]
    #: The same in hours, where the table gives them.
    hours: Mapping[str, float]

    @property
    def last_visit(self) -> int:
        return self.since_new - self.since_visit


@dataclass(frozen=True)
class Roster:
    engines: tuple[Standing, ...]
    warnings: tuple[str, ...]


def read_roster(
    source: Path | str | Frame, engine: EngineData, format: TableFormat | None = None
) -> Roster:
    """Read and check the table against the engine file."""
    known = [name for column, others in _ALIASES.items() for name in (column, *others)]
    known += [f"{part}_{unit}" for part in engine.parts for unit in ("cycles", "hours")]
    table = read_table(source, expect=known, format=format)
    if not 0 < len(table) <= MOST_ENGINES:
        message = f"there are {len(table):,} engines. List 1 to {MOST_ENGINES:,}, one in each row."
        raise InputError(message, file=table.file)
    for column in known:
        if column in table and ("cycles" in column or column in ("csn", "cslv", "cssv")):
            table.note_counts(column)
    names = _names(table)
    since_new = _amounts(table, "cycles_since_new", "cycles", MOST_CYCLES, needed=True)
    fault = f"is not below {engine.cycles:,}, at which an engine retires"
    _refuse(table, "cycles_since_new", since_new >= engine.cycles, fault, ", or raise `cycles`")
    since_visit = _amounts(table, "cycles_since_visit", "cycles", MOST_CYCLES)
    _refuse(
        table, "cycles_since_visit", since_visit > since_new, "is more than the cycles since new"
    )
    since_new_hours = _amounts(table, "hours_since_new", "hours", _MOST_HOURS)
    length = _flight_length(table, "hours_since_new", since_new_hours, since_new)
    margins = _amounts(table, "egt_margin", "K", 2 * MOST_TET_RISE, least=-MOST_TET_RISE)
    days = np.nan_to_num(_amounts(table, "days_to_return", "days", MOST_DAYS))
    message = "puts the engine in the shop, so its cycles_since_visit must be 0"
    since_visit = np.where(np.isnan(since_visit) & (days > 0), 0, since_visit)
    _refuse(table, "days_to_return", (days > 0) & (since_visit > 0), message)
    unsaid = np.isnan(since_visit) & (since_new > 0)
    since_visit = np.where(np.isnan(since_visit), since_new, since_visit)
    ages, hours = {}, {}
    for part in engine.parts:
        ages[part], hours[part] = _ages(table, engine, part, length)
        if limit := engine.parts[part].life_limit:
            fault = f"takes {part} past its life limit of {limit:,}"
            spent = np.isnan(ages[part]) & (since_visit > limit)
            remedy = f", or give `{part}_cycles`"
            _refuse(table, "cycles_since_visit", spent & ~unsaid, fault, remedy)
            remedy = ", or give `cycles_since_visit`"
            _refuse(table, "cycles_since_new", spent, f"with no shop visit {fault}", remedy)
    engines = tuple(
        Standing(
            name,
            int(since_new[row]),
            int(since_visit[row]),
            float(length[row]),
            float(margins[row]),
            float(days[row]),
            {part: float(age[row]) for part, age in ages.items() if not isnan(age[row])},
            {part: float(age[row]) for part, age in hours.items() if not isnan(age[row])},
        )
        for row, name in enumerate(names)
    )
    warnings = list(_assumptions(engines, engine))
    if unsaid.any():
        listed = listing([names[row] for row in np.flatnonzero(unsaid)])
        warnings.append(
            f"With no cycles_since_visit, these are taken to have had no shop visit: {listed}."
        )
    used = {folded(name) for name in known}
    if unused := [name for name in table.names if folded(name) not in used]:
        warnings.append(f"These columns of {table.file} were not used: {listing(unused)}.")
    return Roster(engines, (*table.warnings, *warnings))


def _column(table: DataTable, name: str) -> str:
    """The table's own name for the column."""
    found = [each for each in (name, *_ALIASES.get(name, ())) if each in table]
    if len(found) > 1:
        message = f"'{found[0]}' and '{found[1]}' could each be '{name}'. Remove one."
        raise InputError(message, file=table.file)
    return found[0] if found else name


def _names(table: DataTable) -> list[str]:
    column, rows = _column(table, "engine"), dict[str, int]()
    if column not in table:
        return [f"engine {row + 1}" for row in range(len(table))]
    names = table.text(column)
    for row, name in enumerate(names):
        if name.casefold().rstrip(":") in _SUMMARIES:
            raise table.error(row, column, f"{name!r} is no engine. Remove the row.")
        if (first := rows.setdefault(name.casefold(), row)) != row:
            message = f"{name[:40]!r} is also on line {table.lines[first]}. List each engine once."
            raise table.error(row, column, message)
    return names


def _amounts(
    table: DataTable, name: str, unit: str, most: float, *, least: float = 0, needed: bool = False
) -> Array:
    column = _column(table, name)
    if column not in table and not needed:
        return np.full(len(table), np.nan)
    if (written := table.unit(column)) and written.casefold().replace(" ", "") not in _UNITS[unit]:
        message = f"column '{column}' is in '{written}', and no unit is converted. Give {unit}."
        raise InputError(message, file=table.file)
    values, text = table.numbers_or_text(column, missing=not needed)
    for row, cell in text.items():
        if not (unit == "hours" and (clock := _HOURS_AND_MINUTES.fullmatch(cell))):
            raise table.error(row, column, f"{cell[:40]!r} is not a number of {unit}. Correct it.")
        values[row] = int(clock[1]) + int(clock[2]) / 60
    cells = table.text(column, missing=True)
    if unread := [row for row, value in enumerate(values) if isnan(value) and cells[row]]:
        place = f"On line {table.lines[unread[0]]} of {table.file}"
        table.warn(f"{place}, {cells[unread[0]][:40]!r} under '{column}' was taken as a blank.")
    _refuse(
        table, name, (values < least) | (values > most), f"is not from {least:g} to {most:,.0f}"
    )
    if unit == "cycles":
        _refuse(table, name, values % 1 > 0, "is not a whole number of cycles")
    return values


def _refuse(table: DataTable, name: str, wrong: Any, fault: str, remedy: str = "") -> None:
    if wrong.any():
        row, column = int(np.argmax(wrong)), _column(table, name)
        cell = table.text(column, missing=True)[row]
        raise table.error(row, column, f"{cell[:40]} {fault}. Correct it{remedy}.")


def _flight_length(table: DataTable, name: str, hours: Array, cycles: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        length = hours / cycles
    odd = (length < _HOURS_A_FLIGHT[0]) | (length > _HOURS_A_FLIGHT[1])
    # A test run leaves some hours on an engine that has not flown.
    unflown = (cycles == 0) & (hours <= _HOURS_A_FLIGHT[1])
    _refuse(table, name, odd & ~unflown, "gives flights outside 0.1 to 24 hours")
    return np.where(odd, np.nan, length)


def _ages(table: DataTable, engine: EngineData, part: str, length: Array) -> tuple[Array, Array]:
    """In cycles and in hours. A part may be older than its engine, or newer than its last visit."""
    cycles = _amounts(table, f"{part}_cycles", "cycles", MOST_CYCLES)
    hours = _amounts(table, f"{part}_hours", "hours", _MOST_HOURS)
    _flight_length(table, f"{part}_hours", hours, cycles)
    if (limit := engine.parts[part].life_limit) is not None:
        _refuse(table, f"{part}_cycles", cycles > limit, f"is past the life limit of {limit:,}")
        unsure = np.isnan(cycles) & ~np.isnan(hours)
        _refuse(table, f"{part}_hours", unsure, "cannot stand for the cycles of a life limit")
    length = np.where(np.isnan(length), engine.operator.flight_time, length)
    return np.where(np.isnan(cycles), hours / length, cycles), hours


def _assumptions(engines: tuple[Standing, ...], engine: EngineData) -> Iterator[str]:
    guessed = [
        name
        for name, part in engine.parts.items()
        if part.life_limit and any(each.last_visit and name not in each.ages for each in engines)
    ]
    if guessed:
        yield (
            f"The ages of the life-limited {listing(guessed)} are drawn from simulated histories "
            f"where the table lacks them. Your records would be better: add `{guessed[0]}_cycles`."
        )
