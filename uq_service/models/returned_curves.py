"""Curves as a Python function returns them."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from uq_service.curves import Axis
from uq_service.errors import InputError
from uq_service.models.host import RunFailed
from uq_service.models.protocol import Array
from uq_service.models.resampling import resampled

#: How NumPy says that an array of points met an axis.
_MISMATCH = "could not be broadcast together"
_AS_ROWS = "Return a row for each point, as `k[:, None] * t` does."


def one_curve(name: str, values: Array, axis: Axis, steps: Array | None) -> Array:
    """One run's curve `(axis,)`, from values on the axis or at the solver's own `steps`."""
    for array in (values, values if steps is None else steps):
        if array.size not in (0, max(array.shape, default=1)):
            raise InputError(
                f"the function returned shape {array.shape} for the curve '{name}'. Return one "
                "list of values for each curve."
            )
    if steps is not None:
        return resampled(name, steps.ravel(), values.ravel(), axis)
    if values.size == 1 and np.isnan(values).all():
        return np.full(len(axis), np.nan)
    if values.size != len(axis):
        raise RunFailed(
            f"'{name}' has too {'few' if values.size < len(axis) else 'many'} values",
            f"It has {values.size:,}, for {axis}. If they lie at the solver's own steps, return "
            "those too, and name them with `along`.",
        )
    return values.ravel()


def many_curves(name: str, values: Array, axis: Axis, steps: Array | None, size: int) -> Array:
    """A vectorised call's curves `(size, axis)`. Its `steps` are shared, or a row for each."""
    if size == 1:
        return one_curve(name, values, axis, steps)[None]
    length = len(axis) if steps is None else np.atleast_1d(steps).shape[-1]
    if values.shape != (size, length):
        if values.ndim == 2 and len(values) == size and values.shape[1] < length:
            # One point may have stopped a solver that all share.
            one_curve(name, values[0], axis, None if steps is None else np.atleast_2d(steps)[0])
        raise InputError(
            f"the function returned shape {values.shape} as the curve '{name}', where "
            f"{(size, length)} is needed. {_AS_ROWS}"
        )
    if steps is None:
        return values
    rows = zip(np.broadcast_to(steps, values.shape), values, strict=True)
    return np.array([resampled(name, own, row, axis) for own, row in rows])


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
    for axis in axes:
        if _MISMATCH in said and f"({size},)" in said and re.search(rf"\b{len(axis)},?\)", said):
            raise InputError(
                f"the function is given {size:,} points at once, and combines them with the "
                f"{len(axis):,} values of {axis.name} ({said.strip()}). {_AS_ROWS} Or set "
                "`vectorized` to false."
            ) from None
