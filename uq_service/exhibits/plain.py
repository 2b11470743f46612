"""Findings in JSON's types, the form in which they are stored, drawn and laid out."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from itertools import islice
from typing import Any

import numpy as np

from uq_service.exhibits.kinds import Chart, Diagram, Table

_ROWS_SHOWN = 40


def strict(value: Any, lost: dict[str, float] | None = None, path: str = "") -> Any:
    """`value` in JSON's types. What is not finite becomes None, and is noted in `lost`."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fi" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        if lost is not None:
            lost[path.lstrip(".")] = value
        return None
    if value is None or isinstance(value, str | int | float):
        return value
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): strict(entry, lost, f"{path}.{key}") for key, entry in value.items()}
    return [strict(entry, lost, f"{path}[{number}]") for number, entry in enumerate(value)]


def described(exhibit: Table | Chart | Diagram) -> dict[str, Any]:
    """A picture whole, or a table's first rows."""
    content = _preview(exhibit) if isinstance(exhibit, Table) else strict(exhibit)
    return {"kind": type(exhibit).__name__.lower(), **content}


def _preview(table: Table) -> dict[str, Any]:
    columns = list(table.columns.values())
    rows: Iterable[Sequence[Any]] = islice(
        zip(*columns, strict=True), _ROWS_SHOWN if table.shown else 0
    )
    title = table.title
    if table.order is not None:
        rows = (
            [column[row] for column in columns] for row in np.asarray(table.order)[:_ROWS_SHOWN]
        )
        title += " (the worst outputs first)"
    return {
        "title": title,
        "header": list(table.columns),
        "rows": [[_cell(cell) for cell in row] for row in rows],
        "size": len(columns[0]) if columns else 0,
    }


def _cell(cell: Any) -> Any:
    if isinstance(cell, float) and abs(cell) == float("inf"):
        return "∞" if cell > 0 else "-∞"
    return strict(cell) if cell is None or hasattr(cell, "real") else str(cell)
