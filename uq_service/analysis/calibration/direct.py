"""Sampling the model itself, where the budget allows it."""

from dataclasses import dataclass

import numpy as np

from .blend import Blend
from .ledger import REACH, Ledger
from .observed import Array
from .tempering import Samples, log_prior, temper

#: The sampler needs about so many runs for each of its samples, on a hard problem.
_RUNS_PER_SAMPLE = 40
_MOST_SAMPLES = 4000
#: The model is handed so many values' worth of points at a time.
_VALUES_AT_ONCE = 2_000_000
#: The share of a density's tails that is twice as wide.
_WIDE = 0.01


class _OutOfRuns(Exception):
    pass


@dataclass(frozen=True, eq=False)
class DensityRatio:
    """A log likelihood read from a posterior's samples, for when no surrogate follows the model."""

    blend: Blend

    def __call__(self, u: Array) -> Array:
        wider = Blend.joined((1 - _WIDE, self.blend), (_WIDE, self.blend.widened(2.0)))
        return wider.log_density(u) - log_prior(u)


class ModelSampler:
    """Tempering on true runs, whose sums of squares are remembered."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._u: list[Array] = []
        self._squares: list[Array] = []

    def sample(self, hints: Blend, spare: int, rng: np.random.Generator) -> Samples | None:
        """The posterior, or None if the budget ends first; `spare` runs are left over."""
        self._spare = spare
        size = min(self._ledger.left // _RUNS_PER_SAMPLE, _MOST_SAMPLES)
        try:
            return temper(self._log_likelihood, self._ledger.dimension, size, rng, hints, size)
        except _OutOfRuns:
            return None

    def squares(self, u: Array) -> Array:
        """Of points that were run."""
        tried = np.concatenate(self._u)
        order = np.argsort(tried[:, 0])
        return np.concatenate(self._squares)[order[np.searchsorted(tried[order, 0], u[:, 0])]]

    def _log_likelihood(self, u: Array) -> Array:
        ledger, observed = self._ledger, self._ledger.observed
        rows = np.flatnonzero((np.abs(u) <= REACH).all(axis=1))
        if len(rows) > ledger.left - self._spare:
            raise _OutOfRuns
        squares = np.full((len(u), len(observed.noises)), np.inf)
        size = max(_VALUES_AT_ONCE // len(observed.values), 1)
        for start in range(0, len(rows), size):
            some = rows[start : start + size]
            squares[some] = observed.squares(ledger.unrecorded(u[some]))
        self._u.append(u)
        self._squares.append(squares)
        return observed.log_likelihood(squares)
