"""Curves in a table of runs: wide, with a column for each point, or long, with a row for each.

Either form is reduced to a table with a row for each run, in which one column stands for each
curve. So inputs and outputs are then chosen as in any other table.
"""

from collections.abc import Collection, Mapping

from uq_service.curves import Axes
from uq_service.errors import InputError
from uq_service.tables import DataTable
from uq_service.tables.names import as_name, folded
from .long import from_long, note_long_form
from .placing import Curve, Reduced, Wanted, most_varied
from .wide import from_wide, wide_groups

__all__ = ["Curve", "Reduced", "Wanted", "most_varied", "reduced"]


def reduced(
    table: DataTable,
    wanted: Mapping[str, Wanted],
    axes: Axes,
    *,
    along: str | None,
    inputs: Collection[str],
    outputs: Collection[str],
    named: Collection[str],
    failed_value: float | None,
) -> Reduced:
    """`wanted` goes by the curves' columns, and `named` are all the columns that the user named."""
    # An output that names no column may still name several, as T does T_0.5 and T_1.
    absent = {name: Wanted() for name in outputs if along is None and name not in table}
    usual = next(iter(axes)) if len(axes) == 1 else "t"
    groups = wide_groups(table, absent | dict(wanted), named, usual)
    steps = {
        each.along or along or (each.axis.name if each.axis else ""): each.axis
        for name, each in wanted.items()
        if name in table and folded(name) not in map(folded, groups)
    }
    if along is None and not steps:
        if groups:
            return from_wide(table, groups, wanted, axes, failed_value)
        note_long_form(table, axes, named)
        return Reduced(table, {})
    if len(set(steps.values())) > 1 or len(steps) > 1:
        raise InputError("a long table holds curves over one axis. Split it.", file=table.file)
    column, axis = next(iter(steps.items()), (along or "", None))
    # A column T answers to t too, where there is no other.
    lacking = column not in table or any(
        n in table and table.index(n) == table.index(column) for n in wanted
    )
    if lacking and along is None:
        raise InputError(
            f"a curve over {column} needs a column '{column}' with its steps, or a column for each "
            "step. If the steps have another name, give it as `along`.",
            file=table.file,
        )
    axis = (
        axis or axes.get(as_name(column)) or (next(iter(axes.values())) if len(axes) == 1 else None)
    )
    return from_long(table, column, axis, wanted, inputs, named, failed_value)
