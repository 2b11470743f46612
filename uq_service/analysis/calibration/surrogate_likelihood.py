"""The likelihood of the measurements under a process of the model's residuals.

In units of a reference noise, the residuals have covariance I + v(u) Σ, where v(u) Σ is the
process's. They are whitened by that matrix's symmetric root before each group's noise is integrated
out. This is exact for a fixed noise, and for an unknown one as the process's error vanishes.
"""

from dataclasses import dataclass

import numpy as np

from .ledger import Ledger
from .observed import Array, Indices, Observed
from .output_process import OutputProcess, Training

#: A process that was fitted to few runs understates its variance by about this factor.
_CAUTION = 2.0
#: Where the log likelihood's variance is above this, the fit is simply unknown.
UNKNOWN = 2.0
#: Points are predicted in blocks of about so many numbers.
_BLOCK = 200_000
#: Directions with less than this share of the largest's size are dropped.
_NEGLIGIBLE = 1e-9


def bulk(dimension: int) -> float:
    """The rise in chi-square over its least that holds nearly all of a posterior."""
    return dimension + 5 * np.sqrt(2 * dimension) + 5


@dataclass(frozen=True, eq=False)
class Residuals:
    """The residuals of some runs, each group's compressed to no more columns than runs."""

    rows: Indices
    stds: Array
    training: Training
    #: Shape `(columns, groups)`: what a column's square adds to each group's sum of squares.
    to_squares: Array

    @classmethod
    def of(cls, ledger: Ledger, rows: Indices, stds: Array) -> "Residuals":
        whole = ledger.observed.residuals(ledger.y[rows], stds)
        blocks = [_compressed(whole[:, cells]) for cells in ledger.observed.cells]
        values = np.hstack(blocks)
        to_squares = np.repeat(np.diag(stds**2), [block.shape[1] for block in blocks], axis=0)
        misfits = (values**2).sum(axis=1)
        best = misfits[ledger.log_density[rows].argmax()]
        excess = np.maximum(misfits - best - bulk(ledger.dimension), 0.0)
        slack = (excess / np.median(excess[excess > 0])) ** 2 if excess.any() else excess
        return cls(rows, stds, Training(ledger.u[rows], values, slack), to_squares)


def _compressed(block: Array) -> Array:
    sizes = np.linalg.norm(block, axis=1, keepdims=True) + np.finfo(float).tiny
    # Each run counts alike, so that a wild one costs the others no digits.
    left, singular, _ = np.linalg.svd(block / sizes, full_matrices=False)
    return (sizes * left * singular)[:, singular >= _NEGLIGIBLE * singular[0]]


class SurrogateLikelihood:
    def __init__(
        self, observed: Observed, residuals: Residuals, process: OutputProcess, times: float = 1.0
    ) -> None:
        """The process's error is taken to be so many `times` its own estimate."""
        self.observed, self.residuals, self.process = observed, residuals, process
        _, singular, axes = np.linalg.svd(process.errors, full_matrices=False)
        kept = singular >= _NEGLIGIBLE * singular[0]
        self._variances, self._axes = _CAUTION * (times * singular[kept]) ** 2, axes[kept]

    def __call__(self, u: Array) -> Array:
        size = max(_BLOCK // len(self.residuals.rows), 1)
        values = np.empty(len(u))
        for start in range(0, len(u), size):
            squares, log_volume = self.squares(u[start : start + size])
            values[start : start + size] = self.observed.log_likelihood(squares) - log_volume
        return values

    def squares(self, u: Array) -> tuple[Array, Array]:
        """Each group's sum of whitened squares, and the log of the volume that the error adds."""
        means, variance = self.process.predict(u)
        widths = np.sqrt(1 + variance[:, None] * self._variances)
        white = means + (means @ self._axes.T * (1 / widths - 1)) @ self._axes
        return white**2 @ self.residuals.to_squares, np.log(widths).sum(axis=1)

    def plain_squares(self, u: Array) -> Array:
        """The sums of squares if the process's mean were the model."""
        return self.process.predict(u)[0] ** 2 @ self.residuals.to_squares

    def errors(self, u: Array) -> tuple[Array, Array]:
        """The variance of the true log likelihood, and the share of it that runs can remove."""
        means, variance = self.process.predict(u)
        spread = variance[:, None] * self._variances
        along = (means @ self._axes.T) ** 2
        return (spread * (along + spread / 2)).sum(axis=1), 1 - self.process.jitter / variance

    def draws(self, u: Array, y: Array, rng: np.random.Generator) -> Array:
        """The cells' values at `u`, with the error that is left once the data are known.

        `y` holds the values of the runs that the process was fitted to.
        """
        stds = self.residuals.stds
        whole = self.observed.residuals(y, stds)
        means, variance = self.process.predict(u, whole)
        _, singular, axes = np.linalg.svd(self.process.errors_of(whole), full_matrices=False)
        spread = _CAUTION * variance[:, None] * singular**2
        share = spread / (1 + spread)
        errors = np.sqrt(share) * rng.standard_normal(share.shape) - share * (means @ axes.T)
        return self.observed.values + (means + errors @ axes) * self.observed.cell_stds(stds)
