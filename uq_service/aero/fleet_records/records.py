"""An airline's monthly records, summed by engine type and month."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from uq_service.errors import InputError
from uq_service.models.protocol import Array
from uq_service.tables import DataTable, TableFormat, read_table
from uq_service.tables.frames import Frame

Months = NDArray[np.datetime64]

EVENTS = ("shutdowns", "removals", "delays")
MOST_ENGINE_TYPES = 50
MOST_MONTHS = 1_200

_HOURS = ("engine_hours", "flight_hours", "engines")
_AIRCRAFT = ("aircraft_type", "fleet", "aircraft")
_MOST_ENGINES = 8
_LARGEST_ENTRY = 1e9
_SMALLEST_HOURS = 1e-3
_MOST_LISTED = 6


@dataclass(frozen=True)
class Fleet:
    """One engine type's records over consecutive months; a missing month holds zeros."""

    months: Months
    recorded: NDArray[np.bool_]
    engine_hours: Array
    takeoffs: Array
    #: `(events, months)`, in the order of EVENTS.
    counts: Array


@dataclass(frozen=True)
class Records:
    fleets: dict[str, Fleet]
    warnings: tuple[str, ...]


def read_records(source: Path | str | Frame, format: TableFormat | None = None) -> Records:
    """Read and check the records; rows of one engine type and month are added together."""
    expect = ("month", "engine_type", *_HOURS, "takeoffs", *EVENTS)
    table = read_table(source, expect=expect, format=format)
    months = table.months("month")
    if (months.max() - months.min()).astype(int) >= MOST_MONTHS:
        span = f"{months.min()} to {months.max()}"
        raise InputError(
            f"{span} is over {MOST_MONTHS:,} months. Check the years.", file=table.file
        )
    warnings: list[str] = []
    rows_by_type = _engine_types(table, warnings)
    table.note_counts("takeoffs")
    counts = [_amounts(table, name, whole=True) for name in ("takeoffs", *EVENTS)]
    values = np.column_stack([_engine_hours(table, warnings), *counts])
    filled = (name for name in _AIRCRAFT if name in table and any(table.text(name, missing=True)))
    aircraft = next(filled, None)
    if aircraft:
        _refuse_repeats(table, aircraft, months, rows_by_type)

    fleets = {}
    for name, rows in rows_by_type.items():
        own = months[rows]
        at = (own - own.min()).astype(int)
        entries = np.bincount(at)
        hours, takeoffs, *events = (np.bincount(at, column) for column in values[rows].T)
        span_of_type = own.min() + np.arange(len(entries))
        fleet = fleets[name] = Fleet(
            span_of_type, entries > 0, np.array(hours), np.array(takeoffs), np.array(events)
        )
        if not aircraft and (entries > 1).any():
            warnings.append(_repeat_warning(name, fleet, entries, at, values[rows]))
        warnings += _gaps(name, fleet)
    return Records(fleets, (*table.warnings, *warnings))


def listed(months: Months) -> str:
    """A few months in full, or else their count and span."""
    if len(months) <= _MOST_LISTED:
        return ", ".join(map(str, months))
    return f"{len(months)} months from {months[0]} to {months[-1]}"


def _engine_types(table: DataTable, warnings: list[str]) -> dict[str, list[int]]:
    """The rows of each type, under the spelling met first."""
    spellings: dict[str, dict[str, None]] = {}
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(table.text("engine_type")):
        key = "".join(name.casefold().replace("–", "-").split())
        spellings.setdefault(key, {})[name] = None
        rows.setdefault(key, []).append(row)
        if len(rows) > MOST_ENGINE_TYPES:
            message = f"at most {MOST_ENGINE_TYPES} engine types are supported. Split the file."
            raise table.error(row, "engine_type", message)
    for first, *others in spellings.values():
        if others:
            warnings.append(f"'{others[0]}' was taken for the engine type '{first}'.")
    return {next(iter(spellings[key])): own for key, own in rows.items()}


def _amounts(table: DataTable, name: str, *, whole: bool = False, missing: bool = False) -> Array:
    values = table.numbers(name, missing=missing)
    wrong = (values < 0) | (values > _LARGEST_ENTRY) | ((values > 0) & (values < _SMALLEST_HOURS))
    if whole:
        wrong |= values % 1 > 0
    if wrong.any():
        row = int(np.argmax(wrong))
        what = "a count: a whole number" if whole else "a month's hours: a number"
        raise table.error(row, name, f"{values[row]:g} is not {what} from 0 to 1e9. Correct it.")
    return values


def _engine_hours(table: DataTable, warnings: list[str]) -> Array:
    """Each row's `engine_hours`, or else its `flight_hours` times `engines`."""
    if "flight_hours" not in table or "engines" not in table:
        if "engine_hours" not in table:
            raise InputError(
                "the hours are missing. Add `engine_hours`, or both `flight_hours` and `engines`.",
                file=table.file,
            )
        return _amounts(table, "engine_hours")
    both = "engine_hours" in table
    given = _amounts(table, "engine_hours", missing=True) if both else np.full(len(table), np.nan)
    needed = np.isnan(given)
    flown = _amounts(table, "flight_hours", missing=both)
    engines = _amounts(table, "engines", whole=True, missing=both)
    if (wrong := needed & ((engines > _MOST_ENGINES) | ((engines < 1) & (flown > 0)))).any():
        message = f"give the engines on one aircraft, from 1 to {_MOST_ENGINES}."
        raise table.error(int(np.argmax(wrong)), "engines", message)
    hours = np.where(needed, flown * engines, given)
    if np.isnan(hours).any():
        message = "the hours are missing. Give them, or `flight_hours` and `engines`."
        raise table.error(int(np.argmax(np.isnan(hours))), "engine_hours", message)
    if (differing := np.abs(flown * engines - hours) > 0.01 * hours).any():
        warnings.append(
            f"On line {table.lines[int(np.argmax(differing))]} of {table.file}, and "
            f"{differing.sum() - 1:,} more, engine_hours is not flight_hours times engines; "
            "engine_hours was used."
        )
    return hours


def _refuse_repeats(
    table: DataTable, column: str, months: Months, rows_by_type: dict[str, list[int]]
) -> None:
    aircraft, numbers = table.text(column, missing=True), months.astype(int).tolist()
    for name, rows in rows_by_type.items():
        seen: dict[tuple[int, str], int] = {}
        for row in rows:
            if (first := seen.setdefault((numbers[row], aircraft[row].casefold()), row)) != row:
                raise table.error(
                    row,
                    "month",
                    f"{months[row]} is also on line {table.lines[first]} for {name} on "
                    f"'{aircraft[row]}'. Remove one row, or correct its month.",
                )


def _repeat_warning(
    name: str, fleet: Fleet, entries: NDArray[np.intp], at: NDArray[np.intp], values: Array
) -> str:
    rows, copies = np.unique(np.column_stack([at, values]), axis=0, return_counts=True)
    twins = np.unique(rows[copies > 1, 0]).astype(int)
    doubt = f" The rows of {listed(fleet.months[twins])} are identical: remove any duplicate."
    return (
        f"{name} has repeated rows for {listed(fleet.months[entries > 1])}; they were added "
        "together as separate aircraft fleets. An `aircraft_type` column would confirm that."
    ) + (doubt if len(twins) else "")


def _gaps(name: str, fleet: Fleet) -> Sequence[str]:
    idle = fleet.recorded & (fleet.engine_hours == 0)
    notes = (
        (~fleet.recorded, "{} is missing {}: the rates over those months rest on the others."),
        (idle, "{} has zero hours in {}, which has no weight in the achieved level."),
        (
            idle & (fleet.counts[:2].sum(axis=0) > 0),
            "{} has events but no hours in {}; they count in the windows that have hours.",
        ),
    )
    return [note.format(name, listed(fleet.months[where])) for where, note in notes if where.any()]
