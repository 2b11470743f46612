"""The exact parts of the variance of an expansion in orthonormal products."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from uq_service.models.protocol import Array


def variance_parts(
    present: NDArray[np.bool_], coefficients: Array, members: Sequence[Sequence[int]], pairs: bool
) -> Array:
    """For each factor: the variance, its first-order and total parts and, with `pairs`, theirs.

    `present (terms, inputs)` says which inputs each term varies with. `coefficients` may have
    leading axes, which the result `(..., factors, parts)` keeps.
    """
    touched = np.array([present[:, list(inputs)].any(axis=1) for inputs in members], dtype=float)
    order = touched.sum(axis=0)
    power = np.where(order > 0, coefficients**2, 0)
    first, total = (power * (order == 1)) @ touched.T, power @ touched.T
    parts = np.stack([power.sum(axis=-1, keepdims=True) + 0 * total, first, total], axis=-1)
    if not pairs:
        return parts
    second = (touched * (power * (order == 2))[..., None, :]) @ touched.T
    return np.concatenate([parts, second], axis=-1)
