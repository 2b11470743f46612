"""An output from a column of a solver's table, in a file of its own or in a printout."""

import math
import re
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile

import numpy as np

from uq_service import tables
from uq_service.curves import Axis
from uq_service.errors import InputError
from uq_service.models.protocol import Array
from uq_service.models.resampling import units_differ
from uq_service.models.takes import OVER_TIME, Take, taken, taken_over, value_at, weighed
from uq_service.tables.names import folded, split_unit
from uq_service.tables.numbers import any_number, is_number
from uq_service.tables.printout import NoTable, Printout

#: Steps that differ from their mean by more than this share are not just rounded in print.
_UNEVEN = 0.05


@dataclass(frozen=True)
class Selection:
    """Which of a file's rows count, and their time."""

    block: str | None = None
    row: float | None = None
    along: str | None = None
    at: float | None = None


@dataclass
class Column:
    """The chosen rows of one column."""

    table: tables.DataTable
    place: int
    selection: Selection
    #: Each row's time, as the title of its block gives it.
    labels: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._rows = np.arange(len(self.table))
        if (wanted := self.selection.row) is not None:
            self._rows = np.flatnonzero(
                [any_number(cell) == wanted for cell in self.table.cells[0]]
            )
            if not len(self._rows):
                raise InputError(f"no row starts with {wanted:.15g}.", file=self.table.file)
        self._values = self._numbers(self.place)

    def take(self, take: Take) -> tuple[float, list[int]]:
        """The value, and the lines that it rests on."""
        if self.selection.at is not None:
            value, places = value_at(self._time(), self._values, self.selection.at)
        elif take in OVER_TIME:
            value, places = taken_over(self._time(), self._values, take)
        else:
            value, places = taken(self._values.tolist(), take)
        return value, [self.table.lines[row] for row in self._rows[places]]

    def history(self, axis: Axis) -> tuple[Array | None, Array, list[int]]:
        """The steps, the values and their lines. A lone column has no steps."""
        lines = [self.table.lines[row] for row in self._rows.tolist()]
        if self.selection.along is None and any(self.labels):
            return self._time(), self._values, lines
        if self.selection.along is None and len(self.table.headers) == 1:
            return None, self._values, lines
        if (place := self._step_place(axis.name)) is None:
            message = f"no column of numbers is called {axis.name}. Name the steps as `along`."
            raise InputError(message, file=self.table.file)
        header, unit = self.table.headers[place], self.table.unit(place)
        if units_differ(unit, axis.unit):
            raise InputError(
                f"'{header}' is in {unit} and the axis {axis.name} in {axis.unit}, and nothing is "
                "converted. Write the axis in the solver's unit.",
                file=self.table.file,
            )
        return self._in_order(self._numbers(place), either_way=True), self._values, lines

    def weighed(self, take: Take) -> Array:
        """The values that `take` looks at."""
        if self.selection.at is None:
            return weighed(self._values, take)
        return self._values[value_at(self._time(), self._values, self.selection.at)[1]]

    def is_uneven(self) -> bool:
        """Whether the rows follow a time, or failing that their first column, in unequal steps."""
        time = self._written_time()
        if time is None:
            if not self.place or not all(map(is_number, self.table.cells[0])):
                return False
            time = np.array([any_number(self.table.cells[0][row]) for row in self._rows])
            # Whole numbers are those of nodes or cases.
            if not (time % 1).any():
                return False
        steps = np.diff(time)
        if not (steps >= 0).all() or len(steps := steps[steps > 0]) < 2:
            return False
        return bool(np.abs(steps - steps.mean()).max() > _UNEVEN * steps.mean())

    def _numbers(self, place: int) -> Array:
        return self.table.numbers(place, missing=True)[self._rows]

    def _written_time(self) -> Array | None:
        if self.selection.along is None and any(self.labels):
            times = [any_number(self.labels[row]) for row in self._rows]
            return np.array([math.nan if time is None else time for time in times])
        return None if (place := self._step_place("t")) is None else self._numbers(place)

    def _step_place(self, axis: str) -> int | None:
        """The column that `along` names, or else that which is called as the axis is."""
        if self.selection.along is not None:
            return self.table.position(self.selection.along)
        names = ("t", "time") if axis == "t" or folded(axis) == "time" else (axis,)
        # Letter case counts in a single letter: T is a temperature.
        places = [
            place
            for place, header in enumerate(self.table.headers)
            for name in names
            if split_unit(header)[0] == name or (len(name) > 1 and folded(header) == folded(name))
        ]
        # ngspice writes a time before each of its vectors.
        places = [place for place in places if place <= self.place][-1:] or places
        if len(places) != 1 or None in map(any_number, self.table.cells[places[0]]):
            return None
        return places[0]

    def _time(self) -> Array:
        if (time := self._written_time()) is None:
            message = "no column of numbers is called time. Name one as `along`."
            raise InputError(message, file=self.table.file)
        return self._in_order(time)

    def _in_order(self, time: Array, *, either_way: bool = False) -> Array:
        file = self.table.file
        steps = np.diff(time, prepend=time[0])
        if either_way and (steps <= 0).all():
            steps = -steps
        if not (steps >= 0).all():
            raise InputError(
                "the time falls here, or is no number. Choose one history with `block` or `row`.",
                file=file,
                line=self.table.lines[self._rows[np.argmin(steps >= 0)]],
            )
        # Two rows at one time are a jump, unless they are in one block or every time has two.
        counts = np.unique(time, return_counts=True)[1]
        if (counts.max() if any(self.labels) else counts.min()) > 1:
            keys = "`row`" if self.selection.row is None else "`block`"
            message = f"several rows have one time. Choose among them with {keys}."
            raise InputError(message, file=file)
        return time


class TableFile:
    """A file that is one table, or else a printout with tables in it."""

    def __init__(self, data: bytes, name: str) -> None:
        self._data, self._name = data, name
        self._is_printout = False

    def column(self, name: str, selection: Selection) -> Column:
        refusal = table = None
        if selection.block is None and not self._is_printout:
            try:
                table = self._whole(name)
                return Column(table, table.position(name), selection)
            except InputError as error:
                refusal = error
        try:
            printed = self._printout.table(name, selection.block)
        except NoTable as error:
            # An output takes none of the options by which the table reader would find the names.
            apt = refusal and not re.search("`(columns|header_row)`", refusal.message)
            raise (refusal if refusal and apt else error) from None
        self._is_printout |= refusal is not None and table is None
        return Column(printed.table, printed.column, selection, printed.labels)

    def _whole(self, column: str) -> tables.DataTable:
        # A program that writes no comma does not mark thousands with a point.
        known = tables.TableFormat.read({} if b"," in self._data else {"decimal": "point"})
        table = tables.parse_table(self._data, self._name, expect=(column,), format=known)
        _refuse_footer(table)
        if column.isdecimal() and not table.named:
            _refuse_numbered_header(table)
        return table

    @cached_property
    def _printout(self) -> Printout:
        return Printout(solver_text(self._data, self._name), self._name)


def solver_text(data: bytes, file: str) -> str:
    try:
        return tables.decode_text(data, file)
    except InputError:
        # A solver's log may hold stray bytes far from the numbers.
        return data.decode(errors="replace").replace("\r\n", "\n")


def _refuse_numbered_header(table: tables.DataTable) -> None:
    """Names such as `time, 1, 2` would pass for a row, and a column's number for one of them."""
    if any(any_number(cells[0]) is None and is_number(cells[-1]) for cells in table.cells):
        raise InputError(
            "this line may be a row, or names that are numbers. Read the output with a `pattern`.",
            file=table.file,
            line=table.lines[0],
        )


def _refuse_footer(table: tables.DataTable) -> None:
    """A closing line such as `iterations 25` has as many cells as a row, and would pass for one."""
    for header, cells in zip(table.headers, table.cells, strict=True):
        words = list(takewhile(lambda cell: any_number(cell) is None, reversed(cells)))
        above = cells[: len(cells) - len(words)] if words else []
        numbers = any(map(is_number, above)) and None not in map(any_number, above)
        # The bar that opens each row of a ruled table makes a column with nothing in it.
        if numbers or (above and not header and not "".join(above).strip()):
            raise InputError(
                f"'{words[-1].strip()[:40]}' stands below the numbers of '{header}', so this line "
                "may be no row of the table. Read the output with a `pattern`.",
                file=table.file,
                line=table.lines[len(above)],
            )
