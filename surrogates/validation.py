"""Errors at points that a surrogate has not seen."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surrogates.activity import counting
from surrogates.scaling import Array, Indices, centre_and_spread

#: Half-width of a 95% band, in standard deviations.
BAND = 1.959963984540054
_RESAMPLES = 400
# A site with more runs than this is as good as known, and they are left out one at a time.
MOST_RUNS_LEFT_OUT = 2_000
#: A larger table is validated on a sample of this size, which fixes an RMSE to about 1%.
MOST_RUNS_VALIDATED = 10_000
_MOST_RESAMPLED = 5_000
_SPLITMIX = np.array([0xBF58476D1CE4E5B9, 0x94D049BB133111EB], dtype=np.uint64)


@dataclass(frozen=True, eq=False)
class Validation:
    """Observed values beside predictions made without them. What is undefined is NaN.

    Parameters
    ----------
    observed, predicted : ndarray, shape (n,)
        One output's true values, and their predictions.
    std : ndarray, shape (n,), optional
        The standard deviation that the surrogate gave each prediction.
    scheme : str
        How the runs were kept from the fit.
    band : ndarray, shape (2, n), optional
        The ends of the 95% band, where it is not symmetric about the prediction.

    Attributes
    ----------
    q2, q2_interval
        One minus the mean squared error over the observed variance, with a 95% interval.
    residuals, rmse, max_error, mean_relative_error
        The errors, and their summaries.
    coverage : float
        The share of the runs inside the 95% band.

    Notes
    -----
    Cost: no model calls. An estimator's `validation_` comes from cross-validation [1]_.

    References
    ----------
    .. [1] M. Stone, "Cross-validatory choice and assessment of statistical predictions", Journal of
           the Royal Statistical Society B 36(2), 111-147, 1974.

    Examples
    --------
    Errors of 1 in values of variance 5 leave a Q² of 4/5.

    >>> import numpy as np
    >>> from surrogates import Validation
    >>> validation = Validation(np.array([0.0, 2, 4, 6]), np.array([1.0, 1, 5, 5]))
    >>> print(f"{validation.rmse:.2f} {validation.q2:.2f}")
    1.00 0.80
    """

    observed: Array
    #: NaN where the other points do not determine a prediction.
    predicted: Array
    #: The standard deviation that the surrogate gave each prediction, where it has a band.
    std: Array | None = None
    scheme: str = "leave-one-out"
    band: Array | None = None

    @property
    def residuals(self) -> Array:
        return self.observed - self.predicted

    def to_frame(self) -> Any:
        """A pandas frame with a row for each run."""
        from pandas import DataFrame

        columns = {"observed": self.observed, "predicted": self.predicted}
        band = {} if self.std is None else {"std": self.std}
        return DataFrame({**columns, "residual": self.residuals, **band})

    @property
    def unpredicted(self) -> int:
        return int(np.isnan(self.predicted).sum())

    @property
    def rmse(self) -> float:
        largest = self.max_error
        if not largest > 0:
            return largest
        return largest * float(np.sqrt(np.nanmean((self.residuals / largest) ** 2)))

    @property
    def max_error(self) -> float:
        if self.unpredicted == self.observed.size:
            return np.nan
        return float(np.nanmax(np.abs(self.residuals)))

    @property
    def q2(self) -> float:
        """One minus the mean squared error over the variance of the observed values."""
        centre, spread = centre_and_spread(self.observed)
        if spread == 0:
            return np.nan
        return float(1 - (self.rmse / spread) ** 2 / np.var((self.observed - centre) / spread))

    @property
    def q2_interval(self) -> tuple[float, float]:
        """A 95% bootstrap interval of Q² over the points."""
        known = np.flatnonzero(np.isfinite(self.predicted.T).reshape(-1, len(self.observed)).all(0))
        if np.isnan(self.q2) or len(known) < 3:
            return np.nan, np.nan
        size = min(len(known), _MOST_RESAMPLED)
        resampled = self._resampled_q2(np.random.default_rng(0).choice(known, (_RESAMPLES, size)))
        reach = (np.quantile(resampled, [0.025, 0.975]) - self.q2) * np.sqrt(size / len(known))
        return self.q2 + min(float(reach[0]), 0.0), self.q2 + max(float(reach[1]), 0.0)

    def _resampled_q2(self, rows: Indices) -> Array:
        centre, spread = centre_and_spread(self.observed)
        errors = np.mean((self.residuals[rows] / spread) ** 2, axis=1)
        variances = np.var((self.observed[rows] - centre) / spread, axis=1)
        return np.asarray(1 - errors / np.maximum(variances, 1e-12))

    @property
    def mean_relative_error(self) -> float:
        """Mean of |error / observed|; undefined if an observed value is zero."""
        if not self.observed.all() or np.isnan(self.max_error):
            return np.nan
        return float(np.nanmean(np.abs(self.residuals / self.observed)))

    @property
    def limits(self) -> Array | None:
        """The ends of each prediction's 95% band, `(2, n)`."""
        if self.std is None or self.band is not None:
            return self.band
        return self.predicted + np.outer([-BAND, BAND], self.std)

    @property
    def coverage(self) -> float:
        """The share of observed values inside the surrogate's 95% band."""
        if (limits := self.limits) is None or np.isnan(self.max_error):
            return np.nan
        outside = np.maximum(limits[0] - self.observed, self.observed - limits[1])
        sizes = np.abs(self.observed)
        # A curve's points are rounded as its largest one is.
        inside = outside <= 1e-14 * (sizes if sizes.ndim == 1 else sizes.max(axis=1, keepdims=True))
        return float(np.mean(inside[np.isfinite(self.predicted)]))


def sample(count: int, size: int = MOST_RUNS_VALIDATED) -> Indices:
    """Up to `size` of the rows, in order. A larger sample holds the smaller ones."""
    return np.sort(np.random.default_rng(0).permutation(count)[:size])


def on_sample(scheme: str, count: int) -> str:
    """The name of a scheme that was applied to the `sample` of this many runs."""
    return scheme if count <= MOST_RUNS_VALIDATED else f"{scheme} of {MOST_RUNS_VALIDATED:,} runs"


def sites(x: Array) -> Indices:
    """Number the distinct rows in order of first appearance."""
    if x.shape[1] == 0:
        return np.arange(len(x))
    # Sorting one hash for each row is far quicker than sorting the rows. In a million rows, two
    # hashes agree by chance once in 1e7 tables.
    hashes = np.zeros(len(x), dtype=np.uint64)
    for column in x.T:
        hashes ^= (column + 0.0).astype(float).view(np.uint64)
        for multiplier in _SPLITMIX:
            hashes ^= hashes >> np.uint64(30)
            hashes *= multiplier
    _, first, labels = np.unique(hashes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[labels]


def nearby_sites(z: Array) -> Indices:
    """`sites` of scaled points, where points that agree to seven digits are one."""
    return sites(np.round(z, 7) + 0.0)


def held_out(site: Indices, folds: int, rng: np.random.Generator) -> Iterator[NDArray[np.bool_]]:
    """Masks of random folds. Runs at one site share a fold, or one would give the other away."""
    fold = rng.permutation(site.max() + 1)[site] % folds
    return (fold == number for number in counting(np.unique(fold), "fold"))


def leave_site_out(
    weights: Array, diagonal: Array, block: Callable[[Indices], Array], site: Indices, tiny: float
) -> tuple[Array, Array]:
    """Residuals and their relative variances when each site is left out in turn, without a refit.

    P is the precision of the data once the trend is removed (I - H for least squares), given by
    its `diagonal` and its diagonal `block`s; `weights` is P y. The residuals of the rows G are
    inv(P[G, G]) @ weights[G] (Dubrule 1983). They are NaN where P[G, G] is below `tiny`.
    """
    variances = 1 / np.where(diagonal > tiny, diagonal, np.nan)
    residuals = (weights.T * variances).T
    order, counts = np.argsort(site, kind="stable"), np.bincount(site)
    ends = np.cumsum(counts)
    for repeated in np.flatnonzero((counts > 1) & (counts <= MOST_RUNS_LEFT_OUT)):
        rows = order[ends[repeated] - counts[repeated] : ends[repeated]]
        values, vectors = np.linalg.eigh(block(rows))
        inverse = (vectors / np.where(values > tiny, values, np.nan)) @ vectors.T
        residuals[rows], variances[rows] = inverse @ weights[rows], np.diag(inverse)
    return residuals, variances
