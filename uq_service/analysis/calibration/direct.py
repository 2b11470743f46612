"""Sampling the model itself, where the budget allows it."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from .blend import Blend
from .ledger import REACH, Ledger
from .observed import Array
from .tempering import Samples, log_prior, resampled, temper

#: Tempering gets one sample for so many runs. It needs 10 to 50 on most problems.
_RUNS_PER_SAMPLE = 60
#: This share of the runs is kept for weighting, even if tempering must then be given up.
_FOR_WEIGHTING = 0.25
_MOST_SAMPLES, _MOST_WEIGHTED = 4000, 40_000
#: Shares of the weighted points: from the tempered samples' mixture, it widened, and the hints.
_SHARES = (0.5, 0.2, 0.3)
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
        """The posterior, or None if the budget is too small; `spare` runs are left over.

        Tempering explores, and importance sampling then gets more samples from each run.
        """
        ledger, samples = self._ledger, None
        self._spare = spare + int(_FOR_WEIGHTING * ledger.left)
        size = min(ledger.left // _RUNS_PER_SAMPLE, _MOST_SAMPLES)
        with suppress(_OutOfRuns):
            samples = temper(self._log_likelihood, ledger.dimension, size, rng, hints)
        self._spare = spare
        blend = Blend.fitted(samples.u, rng) if samples else hints
        proposal = Blend.joined(*zip(_SHARES, (blend, blend.widened(2.0), hints), strict=True))
        u = proposal.draw(min(ledger.left - spare, _MOST_WEIGHTED), rng)
        values = self._log_likelihood(u)
        weights = softmax(values + log_prior(u) - proposal.log_density(u))
        effective = 1 / (weights @ weights)
        if not effective > size * (samples.renewed if samples else 1):
            return samples
        rows = resampled(weights, int(np.clip(effective, size, _MOST_SAMPLES)), rng)
        return Samples(u[rows], values[rows], blend, min(effective / len(rows), 1.0))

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
