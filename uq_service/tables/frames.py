"""pandas frames and series as data. pandas is loaded only if the caller has loaded it."""

import csv
import io
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from uq_service.errors import InputError, suggest
from uq_service.tables.numbers import any_number, is_number

#: A pandas frame; naming its class would load pandas.
Frame: TypeAlias = Any
#: How to read what `as_csv` writes.
CSV_FORMAT = {"decimal": "point", "header_row": 1}


def is_frame(value: object) -> bool:
    return (pandas := sys.modules.get("pandas")) is not None and isinstance(value, pandas.DataFrame)


def is_series(value: object) -> bool:
    return (pandas := sys.modules.get("pandas")) is not None and isinstance(value, pandas.Series)


def as_dict(value: Any) -> dict[Any, Any]:
    """A mapping or a series by its labels; None is empty."""
    return {} if value is None else dict(value.items() if hasattr(value, "items") else value)


def by_row(frame: Frame, key: str) -> dict[str, dict[Any, Any]]:
    """Each row's filled cells, by the row's label."""
    if not frame.index.is_unique:
        raise InputError("two rows have the same label. Rename one.", key=(key,))
    return {str(name): dict(row.dropna().items()) for name, row in frame.iterrows()}


def numeric_columns(frame: Any, key: str) -> dict[str, NDArray[np.float64]]:
    """By name, with NaN for what is missing."""
    columns = {}
    for label, column in frame.items():
        if (name := str(label)) in columns:
            raise InputError(f"two columns are called '{name}'. Rename one.", key=(key,))
        try:
            if column.dtype.kind in "mMc":
                raise TypeError
            columns[name] = column.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            message = f"the column '{name}' does not hold numbers. Drop or convert it."
            raise InputError(message, key=(key,)) from None
    return columns


def coded(columns: Any, key: str) -> tuple[Any, dict[str, tuple[str, ...]]]:
    """A frame or mapping with each label replaced by its position, and the labels by column."""
    result = columns.copy(deep=False) if is_frame(columns) else dict(columns.items())
    categories = {}
    for name, column in columns.items():
        if (cells := _labels_in(column, str(name), key)) is not None:
            categories[str(name)] = labels = tuple(sorted(set(cells)))
            places = {label: at for at, label in enumerate(labels)}
            result[name] = np.array([places[cell] for cell in cells], dtype=float)
    return result, categories


def _labels_in(column: Any, name: str, key: str) -> list[str] | None:
    """The cells, if they are labels. Numbers with a slip among them are refused."""
    declared = str(getattr(column, "dtype", "")) == "category"
    if not declared and getattr(getattr(column, "dtype", None), "kind", "O") not in "OUT":
        return None
    cells = np.asarray(column, dtype=object)
    if cells.ndim != 1:
        return None
    filled = [isinstance(cell, str | Real) and cell == cell and cell != "" for cell in cells]
    texts = {cell for cell in cells if isinstance(cell, str)}
    words = {text for text in texts if any_number(text) is None}
    if not declared and not words:
        return None
    slips = [isinstance(cell, str) and cell in words for cell in cells]
    # "None" is no number, and may be a label.
    numbers = sum(n for text, n in Counter(map(str, cells)).items() if is_number(text))
    if not declared and sum(slips) <= numbers:
        raise InputError(
            f"the column '{name}' has {cells[slips.index(True)][:40]!r} among its numbers, at "
            f"position {slips.index(True)}. Mend it, or make the column a pandas categorical.",
            key=(key,),
        )
    if any(np.asarray(column.isna()) if declared else np.logical_not(filled)):
        raise InputError(f"the column '{name}' lacks a label in some row. Fill it in.", key=(key,))
    return [str(cell).strip() for cell in cells]


def in_order(
    values: Any, names: Sequence[str], key: str, fixed: Mapping[str, float] | None = None
) -> NDArray[np.float64]:
    """An array as it is, or a frame's columns `names`, of which the `fixed` may be left out.

    A frame is taken by position, like an array, if no label says otherwise.
    """
    if is_series(values):
        values = values.to_frame(names[0])
    if not is_frame(values):
        return np.asarray(values, dtype=float)
    placed = zip(values, names, strict=False)
    if values.shape[1] == len(names) and all(a == b or a not in names for a, b in placed):
        values = values.set_axis(names, axis=1)
    columns = {name: np.full(len(values), value) for name, value in (fixed or {}).items()}
    columns |= numeric_columns(values[[name for name in names if name in values]], key)
    if missing := [name for name in names if name not in columns]:
        advice = suggest(missing[0], map(str, values))
        raise InputError(f"there is no column '{missing[0]}'. {advice}", key=(key,))
    return np.column_stack([columns[name] for name in names])


def check_paired(x: Any, y: Any, key: str) -> None:
    """Rows are paired by position, so refuse those that their labels would pair otherwise."""
    if all(is_frame(each) or is_series(each) for each in (x, y)):
        labels = set(x.index)
        if not x.index.equals(y.index) and len(x) == len(y) and labels == set(y.index):
            raise InputError(
                "the inputs and outputs have the same row labels in another order. Pass "
                "`y.loc[x.index]`, or `y.to_numpy()` to pair them by position.",
                key=(key,),
            )


def as_csv(frame: Any) -> bytes:
    """The frame as the file that it would be; an index with a name is a column."""
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return (frame.reset_index(named) if named else frame).to_csv(index=False).encode()


def columns_as_csv(columns: Any) -> bytes:
    """As `as_csv`, for a frame, a named series or a dict of columns. A number fills its column."""
    if is_series(columns) and columns.name is not None:
        columns = columns.to_frame()
    if is_frame(columns):
        return as_csv(columns)
    if not isinstance(columns, Mapping) or not columns:
        raise InputError(
            "give a table's file, a frame, or a dict of columns such as "
            f"{{'load': [1, 2], 'y': [0.9, 2.1]}}; found {columns!r:.60}."
        )
    cells = [np.asarray(each, dtype=object) for each in columns.values()]
    shapes = {each.shape for each in cells} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        found = ", ".join(f"{name} {each.shape}" for name, each in zip(columns, cells, strict=True))
        raise InputError(f"the columns must be lists of one length; found {found}. None is a gap.")
    rows = zip(*np.broadcast_arrays(*map(np.atleast_1d, cells)), strict=True)
    with io.StringIO() as text:
        csv.writer(text).writerows([list(columns), *rows])
        return text.getvalue().encode()
