"""Newton's method on many small systems at once. SciPy's solvers take one system a call."""

from collections.abc import Callable
from typing import Any

import numpy as np

from uq_service.models.protocol import Array

_TOLERANCE = 1e-11
_DIFFERENCE = 1e-7
_LONGEST_STEP = 0.2
_MOST_ITERATIONS = 40


def solve_each(residuals: Callable[[Array, Any], Array], start: Array) -> Array:
    """The roots `(unknowns, systems)`, with NaN for a system that does not converge.

    `residuals(z, rows)` maps `(unknowns, trials, len(rows))` to the same shape. Unknowns and
    residuals are of order one. No system's root depends on the others in the batch.
    """
    size, count = start.shape
    roots = np.full((size, count), np.nan)
    rows, z, step = np.arange(count), start.copy(), np.zeros((size, count))
    nudges = np.hstack([np.zeros((size, 1)), _DIFFERENCE * np.eye(size)])[:, :, None]
    for _ in range(_MOST_ITERATIONS):
        with np.errstate(all="ignore"):
            values = residuals(z[:, None] + nudges, rows)
            jacobian = ((values[:, 1:] - values[:, :1]) / _DIFFERENCE).transpose(2, 0, 1)
            usable = np.abs(np.linalg.det(jacobian)) > 0
        done = np.abs(values[:, 0]).max(axis=0) < _TOLERANCE
        roots[:, rows[done]] = z[:, done]
        full = -np.linalg.solve(jacobian[usable], values[:, 0].T[usable, :, None])[..., 0].T
        # A step that left the physical region is taken back by half.
        step[:, ~usable] /= 2
        z[:, ~usable] -= step[:, ~usable]
        longest = np.abs(full).max(axis=0, initial=_LONGEST_STEP)
        step[:, usable] = full * (_LONGEST_STEP / longest)
        z[:, usable] += step[:, usable]
        going = ~done & step.any(axis=0)
        rows, z, step = rows[going], z[:, going], step[:, going]
        if not len(rows):
            break
    return roots
