"""Curves with a column for each point."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from uq_service.curves import Axes, Axis
from uq_service.errors import InputError
from uq_service.tables import DataTable
from uq_service.tables.failure_codes import is_code
from uq_service.tables.names import folded, same_unit
from .placing import Curve, Reduced, Wanted, in_unit, most_varied, on_axis

_PLACE = r"(?P<place>[-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?)"
_UNIT = r"\s*(?:[(\[](?P<unit>[^()\[\]]*)[)\]])?"
#: T[t=0.5], as the product writes it; also T (t = 0,5 s) [K].
_LABELLED = re.compile(
    rf"(?P<curve>[^()\[\]]+?)\s*[(\[]\s*(?P<axis>[^\W\d]\w*)\s*=\s*{_PLACE}"
    rf"\s*(?P<axis_unit>[^()\[\]]*?)\s*[)\]]{_UNIT}"
)
#: What follows the name of a known curve: _0.5, @0.5, (0.5) or [3].
_NUMBERED = re.compile(rf"[\s_@(\[]*{_PLACE}[)\]]?{_UNIT}")
_LONGEST_HEADER = 300


@dataclass(frozen=True)
class _Group:
    """The columns of one curve, by their places on its axis."""

    axis: str
    axis_unit: str
    unit: str
    columns: list[tuple[float, int]]


def wide_groups(
    table: DataTable, wanted: Mapping[str, Wanted], named: Collection[str]
) -> dict[str, _Group]:
    groups: dict[str, _Group] = {}
    taken = set(named)
    free = [
        (at, header)
        for at, header in enumerate(table.headers)
        if 0 < len(header) < _LONGEST_HEADER and header not in taken
    ]

    def add(curve: str, axis: str, at: int, match: re.Match[str]) -> None:
        own = (axis, match.groupdict().get("axis_unit") or "", match["unit"] or table.units[at])
        group = groups.setdefault(curve, _Group(*own, []))
        if own[0] != group.axis or not all(
            same_unit(a, b)
            for a, b in zip(own[1:], (group.axis_unit, group.unit), strict=True)
            if a and b
        ):
            raise InputError(
                f"column '{table.headers[at]}' has another axis or unit than the rest of "
                f"'{curve}'. Give them all the same.",
                file=table.file,
            )
        group.columns.append((float(match["place"].replace(",", ".")), at))

    for at, header in free:
        if match := _LABELLED.fullmatch(header):
            add(match["curve"], match["axis"], at, match)
    for name, each in wanted.items():
        if folded(name) in map(folded, groups) or name in table.headers or not each.axis:
            continue
        # A lone curve's columns may be headed by their places alone.
        for stem in (name, "")[: 1 + (len(wanted) == 1)]:
            for at, header in free if name not in groups else ():
                if header.startswith(stem) and (match := _NUMBERED.fullmatch(header, len(stem))):
                    add(name, each.axis.name, at, match)
        if name in groups:
            groups[name] = _by_position(groups[name], each.axis)
    return {name: group for name, group in groups.items() if len(group.columns) > 1}


def _by_position(group: _Group, axis: Axis) -> _Group:
    """T_1, T_2 and so on count the values of an axis that has just so many."""
    numbers, columns = zip(*sorted(group.columns), strict=True)
    if numbers[0] in (0, 1) and np.array_equal(np.array(numbers) - numbers[0], range(len(axis))):
        return replace(group, columns=list(zip(axis.values.tolist(), columns, strict=True)))
    return group


def from_wide(
    table: DataTable,
    groups: Mapping[str, _Group],
    wanted: Mapping[str, Wanted],
    axes: Axes,
    failed_value: float | None,
) -> Reduced:
    headers, units, curves = list(table.headers), list(table.units), {}
    known = {folded(name): each.axis for name, each in wanted.items()}
    for name, group in groups.items():
        places, columns = map(np.array, zip(*sorted(group.columns), strict=True))
        for at in np.flatnonzero(np.diff(places) == 0):
            raise InputError(
                f"two columns hold '{name}' at {group.axis} = {places[at]:g}. Keep one.",
                file=table.file,
            )
        values = np.column_stack([table.numbers(at, missing=True) for at in columns.tolist()])
        for at in columns[np.isnan(values).all(axis=0)]:
            message = f"column '{table.headers[at]}' holds no result. Fill it in, or remove it."
            raise InputError(message, file=table.file)
        if failed_value is not None:
            values[is_code(values, failed_value).any(axis=1)] = np.nan
        axis = known.get(folded(name)) or axes.get(group.axis) or Axis(group.axis, places)
        axis = in_unit(table, axis, group.axis_unit)
        curve = Curve(axis, values)
        if not np.array_equal(places, axis.values):
            curve = on_axis(table, name, axis, [(places, row) for row in values])
        for at in columns:
            headers[at] = ""
        stand_in = int(columns[most_varied(values)])
        headers[stand_in], units[stand_in], curves[stand_in] = name, group.unit, curve
    return Reduced(replace(table, headers=headers, units=units), curves)
