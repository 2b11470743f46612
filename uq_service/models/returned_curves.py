"""Curves as a Python function returns them."""

import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from uq_service.curves import Axis
from uq_service.errors import InputError
from uq_service.models.protocol import Array
from uq_service.models.resampling import on_axis

#: How NumPy says that an array of points met an axis.
_MISMATCH = "could not be broadcast together"
#: A series' index may miss the axis by this share of a step.
_SAME_PLACE = 1e-3
_AS_ROWS = "Return a row for each point, as `k[:, None] * t` does."


def check_index(name: str, value: Any, axis: Axis) -> None:
    """Refuse a pandas series that says it lies elsewhere than on the axis."""
    index = np.asarray(getattr(value, "index", None))
    if np.ndim(value) != 1 or index.dtype.kind != "f":
        return
    slack = _SAME_PLACE * np.diff(axis.values).min()
    if len(index) != len(axis) or not np.allclose(index, axis.values, rtol=0, atol=slack):
        raise InputError(
            f"the function returned '{name}' as a series whose index is not the {axis}. Return "
            "the index under a key of its own, and name that with `along`."
        )


def by_point(
    name: str, values: Array, axis: Axis, steps: Array | None, size: int
) -> list[tuple[Array | None, Array]]:
    """Each of `size` points' steps and values. The steps may be shared, or a row for each."""
    if size == 1:
        for array in (values, values if steps is None else steps):
            if array.size not in (0, max(array.shape, default=1)):
                raise InputError(
                    f"the function returned shape {array.shape} for the curve '{name}'. Return "
                    "one list of values for each curve."
                )
        if values.size == 1 and np.isnan(values).all():
            return [(None, np.full(len(axis), np.nan))]
        return [(None if steps is None else steps.ravel(), values.ravel())]
    length = len(axis) if steps is None else np.atleast_1d(steps).shape[-1]
    # Rows that are too short are failed runs: one point may have stopped a solver that all share.
    if values.ndim != 2 or len(values) != size:
        raise InputError(
            f"the function returned shape {values.shape} as the curve '{name}', where "
            f"{(size, length)} is needed. {_AS_ROWS}"
        )
    own = [None] * size if steps is None else np.broadcast_to(steps, (size, length))
    return list(zip(own, values, strict=True))


def returned_curves(
    name: str, values: Array, axis: Axis, steps: Array | None, size: int, remarks: list[str]
) -> Array:
    """`(size, axis)`; RunFailed if any of them is no whole curve."""
    if steps is None and values.shape == (size, len(axis)):
        return values
    rows = by_point(name, values, axis, steps, size)
    return np.array([on_axis(name, own, row, axis, remarks) for own, row in rows])


def unambiguous(size: int, axes: Collection[Axis]) -> Iterator[slice]:
    """Calls that cover `size` points, none with as many as an axis has values.

    Such a call could not tell rows from columns, or `k * t` from `k[:, None] * t`.
    """
    lengths, start = {len(axis) for axis in axes}, 0
    while start < size:
        count = size - start
        while count in lengths:
            count -= 1
        yield slice(start, start + count)
        start += count


def refuse_mismatch(error: Exception, size: int, axes: Collection[Axis]) -> None:
    """Explain the error, if it came of combining `size` points with an axis."""
    said = str(error)
    for axis in axes if size > 1 and _MISMATCH in said and f"({size},)" in said else ():
        if re.search(rf"\b{len(axis)},?\)", said):
            raise InputError(
                f"the function is given {size:,} points at once, and combines them with the "
                f"{len(axis):,} values of {axis.name} ({said.strip()}). {_AS_ROWS} Or set "
                "`vectorized` to false."
            ) from None
