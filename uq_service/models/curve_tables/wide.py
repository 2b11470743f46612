"""Curves with a column for each point."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from uq_service.curves import Axes, Axis
from uq_service.errors import InputError
from uq_service.tables import DataTable
from uq_service.tables.failure_codes import is_code
from uq_service.tables.names import folded, same_unit
from .placing import Curve, Reduced, Wanted, in_unit, most_varied, on_axis

#: In names that may hold no point, 0.5 is written 0_5 or 0p5.
_PLACE = r"(?P<place>[-+]?(?:\d+(?:[_p]\d+|[.,]\d+|\.)?|[.,]\d+)(?:[eE][-+]?\d+)?)"
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_UNIT = r"\s*(?:[(\[](?P<unit>[^()\[\]]*)[)\]])?"
#: T[t=0.5], as the product writes it; also T (t = 0,5 s) [K].
_LABELLED = re.compile(
    rf"(?P<curve>[^()\[\]]+?)\s*[(\[]\s*(?P<axis>[^\W\d]\w*)\s*=\s*{_PLACE}"
    rf"\s*(?P<axis_unit>[^()\[\]]*?)\s*[)\]]{_UNIT}"
)
#: What follows the name of a known curve: _0.5, @0.5s, _t=0.5, (0.5) or [3].
_NUMBERED = (
    r"(?P<lead>[\s_@(\[]*(?:AXIS[\s_=]*)?)"
    rf"{_PLACE}(?P<axis_unit>(?:[ _]?[^\W\d_]+)?)[)\]]?{_UNIT}"
)
_LONGEST_HEADER = 300

#: What was read from some headers, by their columns.
Matches = dict[int, re.Match[str]]


@dataclass(frozen=True)
class _Group:
    """The columns of one curve, by their places on its axis."""

    axis: str
    axis_unit: str
    unit: str
    columns: list[tuple[float, int]]


def wide_groups(
    table: DataTable, wanted: Mapping[str, Wanted], named: Collection[str], axis: str
) -> dict[str, _Group]:
    """A `wanted` output of no known axis is a curve over `axis`, if it has numbered columns."""
    taken = set(named)
    free = [
        (at, header)
        for at, header in enumerate(table.headers)
        if 0 < len(header) < _LONGEST_HEADER and header not in taken
    ]
    labelled: dict[str, Matches] = {}
    for at, header in free:
        if match := _LABELLED.fullmatch(header):
            labelled.setdefault(match["curve"], {})[at] = match
    groups = {
        name: _group(table, name, [match["axis"] for match in found.values()], found)
        for name, found in labelled.items()
        if len(found) > 1
    }
    for name, each in wanted.items():
        if folded(name) in map(folded, groups) or name in table.headers:
            continue
        over = each.axis.name if each.axis else axis
        # A lone curve's columns may be headed by their places alone.
        for stem in (name, "")[: 1 + (len(wanted) == 1 and bool(each.axis))]:
            if len(found := _numbered(free, stem, over)) > 1:
                group = _group(table, name, [over], found)
                groups[name] = _by_position(group, each.axis) if each.axis else group
                break
    return groups


def _numbered(headers: list[tuple[int, str]], stem: str, axis: str) -> Matches:
    """Those in the commonest spelling, so that an input T0 is no part of T_1, T_2 and so on."""
    pattern = re.compile(re.escape(stem) + _NUMBERED.replace("AXIS", re.escape(axis)))
    found = {at: match for at, header in headers if (match := pattern.fullmatch(header))}
    leads = Counter(match["lead"].replace(" ", "") for match in found.values())
    usual = max(leads, key=leads.__getitem__, default="")
    return {at: match for at, match in found.items() if match["lead"].replace(" ", "") == usual}


def _group(table: DataTable, name: str, axes: list[str], found: Matches) -> _Group:
    def only(what: str, said: list[str], same: Callable[[str, str], bool]) -> str:
        first = next(filter(None, said), "")
        for at, own in zip(found, said, strict=False):
            if own and not same(own, first):
                raise InputError(
                    f"column '{table.headers[at]}' has another {what} than the rest of '{name}'. "
                    "Give them all the same.",
                    file=table.file,
                )
        return first

    places = [match["place"] for match in found.values()]
    marked = [place for place in places if "," in place]
    if marked and table.decimal != "comma" and all(map(_THOUSANDS.fullmatch, marked)):
        raise InputError(
            f"in the headers of '{name}', the comma of {marked[0]} may mark thousands or decimals. "
            "Remove it, or write a point.",
            file=table.file,
        )
    return _Group(
        only("axis", axes, str.__eq__),
        only("unit", [match["axis_unit"].strip(" _") for match in found.values()], same_unit),
        only("unit", [match["unit"] or table.units[at] for at, match in found.items()], same_unit),
        [(float(re.sub("[,_p]", ".", place)), at) for place, at in zip(places, found, strict=True)],
    )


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
