"""A weighted sample that describes inputs whose own distribution has no formula."""

import numpy as np

from uq_service.inputs.marginal import Array
from uq_service.streams import stream

#: Each half of the sample has at most 2 ** 16 points, and so many values.
_POWER, _VALUES = 16, 2**22
#: The second half is stretched by this, to meet what is rare.
_STRETCH = 2.5


def even_normals(dimension: int, size: int, name: str, seed: int = 0) -> Array:
    """Quasi-random standard normal points. The `name` and `seed` fix them."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    cube = qmc.Sobol(dimension, bits=52, rng=stream(seed, name)).random(size)
    return np.asarray(ndtri(cube + 2.0**-53))


def survey_points(dimension: int, columns: int) -> Array:
    """Quasi-random standard normal points, each of which will give so many `columns`."""
    power = min(_POWER, int(np.log2(_VALUES / columns)))
    u = even_normals(dimension, 2**power, "inputs")
    return np.vstack([u, _STRETCH * u])


def survey_chances(z: Array, factor: Array | None = None) -> Array:
    """The weights of the points, for what follows from their scores `z = u @ factor.T` alone."""
    from scipy.special import expit

    squares = np.sum(z.T * (z.T if factor is None else np.linalg.solve(factor @ factor.T, z.T)), 0)
    # The true density over the sum of it and the stretched one.
    weights = expit(z.shape[1] * np.log(_STRETCH) + squares * (_STRETCH**-2 - 1) / 2)
    return np.asarray(weights / weights.sum())
