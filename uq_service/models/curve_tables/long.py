"""Curves with a row for each step of each run."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from uq_service.curves import MOST_POINTS, Axis
from uq_service.errors import InputError
from uq_service.models.protocol import Array
from uq_service.tables import DataTable
from uq_service.tables.cells import Cells
from uq_service.tables.columns import Column
from uq_service.tables.failure_codes import is_code
from uq_service.tables.names import as_name, split_unit
from uq_service.tables.roles import names_runs
from .placing import Reduced, in_unit, most_varied, on_axis

Rows = NDArray[np.intp]

# A run that misses the usual start or end by this share of the usual span has broken off.
_BROKEN_OFF = 0.2
# A curve jumps at less than this share of its steps.
_MOST_JUMPS = 0.75
_TIMES = ("t", "time")


def from_long(
    table: DataTable,
    along: str,
    axis: Axis | None,
    wanted: Collection[str],
    inputs: Collection[str],
    named: Collection[str],
    failed_value: float | None,
) -> Reduced:
    steps, place = Column(table, along).numbers(missing=True), table.index(along)
    runs = _in_order(table, steps, _runs(table, steps, place, inputs))
    if (longest := max(map(len, runs))) < 2:
        raise InputError(
            f"each run has one value of '{along}', so there is no curve. Give each run a row for "
            "each step, and the same inputs in all of them.",
            file=table.file,
        )
    axis = axis or _common_axis(
        table, as_name(split_unit(along)[0]), [steps[rows] for rows in runs], longest
    )
    axis = in_unit(table, axis, table.unit(along))
    _note_gaps(table, along, steps, runs)
    asked, given, listed = (
        {table.index(name) for name in names if name in table} for names in (wanted, inputs, named)
    )
    headers, curves = list(table.headers), {}
    columns = [[""] * len(runs) for _ in headers]
    headers[place] = ""
    for at, header in enumerate(headers):
        if not header:
            continue
        columns[at], changes = _first_cells(table, at, runs)
        if not changes and at not in asked:
            continue
        column = Column(table, header)
        if at not in given and not _counts_rows(column, runs):
            _refuse_stacked(table, at, along, steps, runs)
        if at not in asked | given and (column.holds != "numbers" or _counts_rows(column, runs)):
            headers[at] = ""
            continue
        # What changes in only a few runs is more likely a slip than a curve.
        if changes and (at in given or (at not in listed and 2 * len(changes) < len(runs))):
            raise table.error(
                changes[0],
                at,
                "it changes within a run, which an input may not. Correct it or, if it is a "
                "curve, name it under `outputs`.",
            )
        values = column.numbers(missing=True).copy()
        if failed_value is not None:
            values[is_code(values, failed_value)] = np.nan
        curve = on_axis(
            table, split_unit(header)[0], axis, [(steps[rows], values[rows]) for rows in runs]
        )
        shown = curve.values[:, most_varied(curve.values)]
        curves[at], columns[at] = curve, [_without_mark(value) for value in shown.tolist()]
    if not curves:
        message = f"no column of numbers changes with '{along}', so there is no curve. Add one."
        raise InputError(message, file=table.file)
    cells = Cells.of(columns)
    lines = [table.lines[int(rows.min())] for rows in runs]
    # The long table has more cells to show its decimal mark by.
    marks = {
        table.decimal_mark(at)
        for at, header in enumerate(headers)
        if header and "," in "".join(columns[at])
    }
    decimal = table.decimal or (marks.pop() if marks == {"comma"} else None)
    return Reduced(
        replace(table, headers=headers, cells=cells, lines=lines, decimal=decimal),
        curves,
        long=True,
    )


def note_long_form(table: DataTable, axes: Collection[str], named: Collection[str]) -> None:
    """Warn if the rows look like steps of curves, though each is taken for a run."""

    def repeats(at: int) -> bool:
        return 2 * len(np.unique(_codes(table, at))) <= len(table)

    for at, header in enumerate(table.headers):
        name = split_unit(header)[0]
        if name in named or header in named or not (name in axes or name.lower() in _TIMES):
            continue
        numbered = (k for k, each in enumerate(table.headers) if each and names_runs(each))
        if (name in axes and repeats(at)) or any(map(repeats, numbered)):
            table.warn(
                f"Each row of {table.file} is taken for a run. If the rows are the steps of curves "
                f"over '{name}', give `along: {name}`, or --along to `uq fit`."
            )
            return


def _without_mark(value: float) -> str:
    """The number with no decimal mark, so that it reads the same under either."""
    if not np.isfinite(value):
        return ""
    digits, exponent = f"{value:.14e}".split("e")
    return f"{digits.replace('.', '')}e{int(exponent) - 14}"


def _codes(table: DataTable, at: int) -> Rows:
    """A number for each different cell, 1.0 being 1; -1 for a blank."""
    values, _ = table.numbers_or_text(at, missing=True)
    cells = table.text(at, missing=True)
    seen: dict[object, int] = {"": -1}
    keys = (
        cell if value != value else value
        for cell, value in zip(cells, values.tolist(), strict=True)
    )
    return np.array([seen.setdefault(key, len(seen)) for key in keys])


def _runs(table: DataTable, steps: Array, along: int, inputs: Collection[str]) -> list[Rows]:
    """The rows of each run: by its number or its inputs, and by where the steps start over."""
    others = [at for at, header in enumerate(table.headers) if header and at != along]
    named = (_downward(_codes(table, at)) for at in others if names_runs(table.headers[at]))
    # A column such as `index` may count the rows, or the steps of each run.
    for codes in named:
        runs = _grouped(codes[:, None])
        if len(runs) <= len(table) / 2 and any(np.ptp(steps[rows]) != 0 for rows in runs):
            if all(len(_passes(steps, rows)) == 1 for rows in runs):
                return runs
            return _split(table, steps, runs, [table.index(n) for n in inputs if n in table])
    keys = [table.index(name) for name in inputs if name in table]
    if not keys and len(table) > 1 and steps[0] == steps[1]:
        raise InputError(
            "its rows are not in the order of the runs. Add a column `run`, or name the `inputs`.",
            file=table.file,
        )
    return _split(table, steps, [np.arange(len(table))], keys)


def _split(table: DataTable, steps: Array, groups: list[Rows], keys: list[int]) -> list[Rows]:
    if keys:
        codes = np.column_stack([_downward(_codes(table, at)) for at in keys])
        groups = [rows[part] for rows in groups for part in _grouped(codes[rows])]
    runs = [part for rows in groups for part in _passes(steps, rows, blind=len(groups) == 1)]
    return sorted(runs, key=lambda rows: rows[0])


def _passes(steps: Array, rows: Rows, *, blind: bool = False) -> list[Rows]:
    """The rows, cut where the first step comes again; if `blind`, wherever the steps go back."""
    own = steps[rows]
    change = np.diff(own)
    back = change * (np.sign(np.nansum(np.sign(change))) or 1) < 0
    return np.split(rows, 1 + np.flatnonzero(back & (blind | (own[1:] == own[0]))))


def _downward(codes: Rows) -> Rows:
    """A blank cell repeats the one above it, as under merged cells."""
    return codes[np.maximum.accumulate(np.where(codes >= 0, np.arange(len(codes)), 0))]


def _grouped(codes: Rows) -> list[Rows]:
    group = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(group, kind="stable")
    return sorted(np.split(order, 1 + np.flatnonzero(np.diff(group[order]))), key=lambda r: r[0])


def _in_order(table: DataTable, steps: Array, runs: list[Rows]) -> list[Rows]:
    """Rows that were sorted by something else are put back, unless a step is repeated."""
    found = []
    for rows in runs:
        change = np.diff(steps[rows])
        if (change > 0).any() and (change < 0).any() and len(set(steps[rows])) == len(rows):
            table.warn(f"The rows of some runs in {table.file} were out of order, and were sorted.")
            rows = rows[np.argsort(steps[rows])]
        found.append(rows)
    return found


def _first_cells(table: DataTable, at: int, runs: list[Rows]) -> tuple[list[str], list[int]]:
    """Each run's first cell that is not blank; and, of each run in which it changes, that row."""
    codes, cells, found, changes = _codes(table, at), table.cells[at], [], []
    for rows in runs:
        filled = rows[codes[rows] >= 0]
        found.append(cells[filled[0]] if len(filled) else "")
        changes += filled[codes[filled] != codes[filled[:1]]][:1].tolist()
    return found, changes


def _counts_rows(column: Column, runs: list[Rows]) -> bool:
    return all((np.diff(column.values[rows]) == 1).all() for rows in runs)


def _refuse_stacked(table: DataTable, at: int, along: str, steps: Array, runs: list[Rows]) -> None:
    """A repeated step is a jump. Where most are, the rows hold several curves in turn."""
    codes = _codes(table, at)
    for rows in runs:
        jumps = rows[1:][(np.diff(steps[rows]) == 0) & (np.diff(codes[rows]) != 0)]
        if len(jumps) > 2 and len(jumps) >= _MOST_JUMPS * len(np.unique(steps[rows])):
            raise table.error(
                int(jumps[0]),
                at,
                f"this run has several rows at each value of '{along}', which differ. Give each "
                "quantity a column of its own or, if they are different runs, name the `inputs`.",
            )


def _note_gaps(table: DataTable, along: str, steps: Array, runs: list[Rows]) -> None:
    if (shared := _shared([np.unique(steps[rows]) for rows in runs])) is None:
        return
    lines = [
        table.lines[int(rows.min())]
        for rows in runs
        if np.isin(own := np.unique(steps[rows]), shared).all()
        and (np.diff(np.searchsorted(shared, own)) > 1).any()
    ]
    if lines:
        table.warn(
            f"In {table.file}, {len(lines):,} of {len(runs):,} runs skip values of '{along}' that "
            f"the others have, first the run from line {lines[0]:,}. They are taken to run "
            "straight across: if rows were lost, remove these runs."
        )


def _shared(steps: list[Array]) -> Array | None:
    """The steps that most runs have, if there are such."""
    shared, count = Counter(own.tobytes() for own in steps).most_common(1)[0]
    return np.frombuffer(shared) if 2 * count > len(steps) else None


def _common_axis(table: DataTable, name: str, steps: list[Array], longest: int) -> Axis:
    """The steps that most runs share; else as dense as theirs, over what the whole ones span."""
    steps = [np.unique(own) for own in steps if len(own) > 1 and np.isfinite(own).all()]
    if not steps:
        raise InputError(f"every run lacks a value of '{name}'. Fill them in.", file=table.file)
    if (shared := _shared(steps)) is not None and len(shared) <= MOST_POINTS:
        return Axis(name, shared)
    spans, ends = np.array([own[[0, -1]] for own in steps]), []
    usual = np.quantile(spans, 0.5, axis=0, method="nearest")
    for own, middle, inmost in zip(spans.T, usual, (np.max, np.min), strict=True):
        whole = own[np.abs(own - middle) <= _BROKEN_OFF * (usual[1] - usual[0])]
        ends.append(float(middle if 2 * np.sum(own == middle) > len(own) else inmost(whole)))
    if not ends[0] < ends[1]:
        raise InputError(f"the runs share no stretch of '{name}'. Check it.", file=table.file)
    # Even steps would pass over a fast start, or a spectrum's low end.
    every, count = np.concatenate(steps), min(longest, MOST_POINTS) - 2
    inner = np.sort(every[(ends[0] < every) & (every < ends[1])])
    chosen = [part[len(part) // 2] for part in np.array_split(inner, max(count, 1)) if len(part)]
    axis = Axis(name, np.unique([*ends, *chosen]))
    table.warn(
        f"The runs' steps in {table.file} were interpolated onto {axis}. To choose others, give a "
        f"study an axis `{name}`."
    )
    return axis
