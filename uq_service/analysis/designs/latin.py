"""Space-filling Latin hypercubes in the unit cube, new or grown from points already run."""

import numpy as np

from uq_service.models.protocol import Array

#: Past this size a design keeps the order of a Sobol sequence, and no swaps are tried.
MOST_POINTS_OPTIMISED = 1_000
_PARTNERS = 24
_MOST_SWAPS = 4_000
# Pairs of points looked at in one search, which bounds its time at any size.
_WORK = 30_000_000
_EDGE = 2.0**-53


def latin_hypercube(size: int, kept: Array, rng: np.random.Generator) -> Array:
    """The points that bring `kept (m, d)` up to `size`, each alone in its slice of every axis."""
    count, dimension = size - len(kept), kept.shape[1]
    optimised = size <= MOST_POINTS_OPTIMISED
    order = rng.random((count, dimension)) if optimised else sobol_points(count, dimension, rng)
    cube = np.vstack([kept, stratify(order, kept, rng)])
    if optimised and count > 1 and size > 2 and dimension > 1:
        _spread(cube, len(kept), rng)
    return cube[len(kept) :]


def stratify(order: Array, kept: Array, rng: np.random.Generator) -> Array:
    """Points with the ranks of `order`, in slices of each axis that `kept` leaves empty."""
    size = len(order) + len(kept)
    cube = np.empty(order.shape)
    for axis in range(order.shape[1]):
        empty = np.ones(size, dtype=bool)
        empty[np.minimum((kept[:, axis] * size).astype(int), size - 1)] = False
        # Kept points that share a slice leave more slices empty than there are new points.
        slices = np.sort(rng.choice(np.flatnonzero(empty), len(order), replace=False))
        cube[np.argsort(order[:, axis]), axis] = (slices + rng.random(len(order))) / size
    return np.clip(cube, _EDGE, 1 - _EDGE)


def sobol_points(size: int, dimension: int, rng: np.random.Generator) -> Array:
    """The start of a scrambled Sobol sequence, strictly inside the cube."""
    from scipy.stats import qmc

    engine = qmc.Sobol(dimension, bits=32, rng=rng)
    # SciPy warns unless its first draw is a power of two.
    points = np.vstack([engine.random(1), engine.random(size - 1)])
    return points + 2.0**-33


def _spread(cube: Array, first: int, rng: np.random.Generator) -> None:
    """Swap coordinates among the rows from `first` on, to lower the sum of distance ** -8.

    This is the criterion of Morris and Mitchell (1995). A swap changes two rows of distances.
    """
    size, dimension = cube.shape
    squared = np.zeros((size, size))
    for column in cube.T:
        squared += (column[:, None] - column) ** 2
    np.fill_diagonal(squared, np.inf)
    crowding = _repulsion(squared).sum(axis=1)
    tried = min(_PARTNERS, size - first - 1)
    each = np.arange(tried)
    for _ in range(min(4 * (size - first) * dimension, _MOST_SWAPS, _WORK // (tried * size))):
        drawn = first + rng.choice(size - first, tried + 1, replace=False)
        worst = int(np.argmax(crowding[drawn]))
        row, partners = drawn[worst], np.delete(drawn, worst)
        column = cube[:, rng.integers(dimension)]
        change = (column[partners, None] - column) ** 2 - (column[row] - column) ** 2
        change[:, row] = change[each, partners] = 0
        mine, theirs = squared[row] + change, squared[partners] - change
        after = (_repulsion(mine) + _repulsion(theirs)).sum(axis=1)
        gain = crowding[row] + crowding[partners] - after
        best = int(np.argmax(gain))
        # Rounding must not decide a swap, or the design would differ between machines.
        if gain[best] > 1e-6 * after[best]:
            partner = partners[best]
            column[[row, partner]] = column[[partner, row]]
            for moved, distances in ((row, mine[best]), (partner, theirs[best])):
                repulsion = _repulsion(distances)
                crowding += repulsion - _repulsion(squared[moved])
                crowding[moved] = repulsion.sum()
                squared[moved] = squared[:, moved] = distances


def _repulsion(squared: Array) -> Array:
    # The offset bounds the terms, so that running sums of them keep their digits.
    inverse = 1 / (squared + 1e-3)
    inverse *= inverse
    inverse *= inverse
    return inverse
