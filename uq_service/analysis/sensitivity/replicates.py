"""Noticing a model that does not repeat itself, at no cost in calls.

A few of a design's steps are shrunk to next to nothing, so that their runs replicate earlier ones.
Steps that were nearly nothing already are chosen, which leaves the indices as they were.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from uq_service.models.protocol import Array
from .outputs import ROUNDING
from .sampling import uniform_blocks

#: A replicate's step, in probability. It is too short to move an output, but makes another point
#: of it, which the store cannot answer with the first run. No row comes this close to 1.
NUDGE = 2.0**-32
#: One replicate lies between each two of these rows, whatever the size, so that a larger design
#: finds the stored runs of a smaller one.
EDGES = (0, *(2**power for power in range(3, 11)))
#: Noise below this share of the variance changes no index in its printed digits.
_HARMLESS = 1e-6

#: By row, the factor whose step is a replicate.
Replicates = Mapping[int, int]


def shortest_steps(
    seed: int, columns: int, dimension: int, members: Sequence[Sequence[int]], size: int
) -> Replicates:
    """For rows of `columns` numbers, which start with two points of `dimension` inputs."""
    edges = [edge for before, edge in pairwise((0, *EDGES)) if before < size]
    (rows,) = uniform_blocks(seed, columns, range(edges[-1]), edges[-1])
    steps = np.abs(rows[:, :dimension] - rows[:, dimension : 2 * dimension])
    lengths = np.column_stack([steps[:, list(inputs)].max(axis=1) for inputs in members])
    found = {}
    for start, stop in pairwise(edges):
        row, factor = divmod(int(lengths[start:stop].argmin()), len(members))
        found[start + row] = factor
    return {row: factor for row, factor in found.items() if row < size}


def shrink(
    old: Array, new: Array, start: int, replicates: Replicates, members: Sequence[Sequence[int]]
) -> None:
    """Shrink the replicates' steps in `new`, for a block that begins at row `start`."""
    for row, factor in replicates.items():
        if 0 <= row - start < len(old):
            place = row - start, list(members[factor])
            new[place] = old[place] + NUDGE


def unrepeated(output: str, pairs: Sequence[Sequence[float]], values: Array) -> list[str]:
    """A warning if the `pairs` of replicates differ, compared with all the output's `values`."""
    both = np.array([pair for pair in pairs if np.isfinite(pair).all()]).reshape(-1, 2)
    finite = values[np.isfinite(values)]
    if not len(both) or not (scale := np.abs(finite).max()):
        return []
    gaps = np.abs(both[:, 0] / scale - both[:, 1] / scale)
    if gaps.max() <= ROUNDING or np.mean(gaps**2) / 2 <= _HARMLESS * np.var(finite / scale):
        return []
    one, other = both[gaps.argmax()]
    return [
        f"The model does not repeat itself: two runs at one point gave {output} = {one:.7g} and "
        f"{other:.7g}. That noise is credited to the inputs, even to unused ones. If the model "
        "draws random numbers, give it `stochastic: true` (in Python, `stochastic=True`); if the "
        "noise is numerical, tighten its tolerances or analyse a surrogate."
    ]
