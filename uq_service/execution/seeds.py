"""The seeds of a stochastic model's runs, which follow from the step's seed and the points."""

from collections import Counter

import numpy as np

from uq_service.models.protocol import Array
from uq_service.models.seeding import SEED_LIMIT
from uq_service.streams import derive, stream


class Seeds:
    """Gives every run a seed of its own, however often its point is asked for.

    A `stored` run's seed depends only on its point and on how often that came before, so that a
    larger sample finds the runs of a smaller one.
    """

    def __init__(self, seed: int, *, stored: bool) -> None:
        self._seed, self._stored = seed, stored
        self._batches = 0
        self._asked: Counter[bytes] = Counter()

    def fresh(self, x: Array) -> Array:
        if self._stored:
            drawn = (derive(self._seed, row.tobytes().hex(), self._earlier(row)) for row in x)
            return np.array([1 + each % (SEED_LIMIT - 1) for each in drawn], dtype=float)
        rng = stream(self.branch(), x[:1].tobytes().hex())
        return rng.integers(1, SEED_LIMIT, len(x)).astype(float)

    def branch(self) -> int:
        """The seed of the next batch of work, wherever that is done."""
        self._batches += 1
        return derive(self._seed, "noise", self._batches)

    def attached(self, x: Array, seeds: Array) -> Array:
        """The points with their last column. One stored run never answers for two."""
        x = np.column_stack([x, seeds])
        if self._stored:
            x[:, -1] += [SEED_LIMIT * self._earlier(row) for row in x]
        return x

    def _earlier(self, row: Array) -> int:
        self._asked[key := row.tobytes()] += 1
        return self._asked[key] - 1
