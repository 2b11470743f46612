"""The region that the training data span, and coordinates in which units do not matter."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

# A column whose spread is a few roundings of its values carries no information.
_ROUNDING = 8 * np.finfo(float).eps
# A point is far outside when it passes the data's range by a quarter of that range...
_FAR_HALF_RANGES = 1.5
# ...or lies twice as far from their mean, in Mahalanobis distance, as any training point.
_FAR_MAHALANOBIS = 2.0
_POINTS_PER_INPUT_FOR_COVARIANCE = 5
_BLOCK_ENTRIES = 32_768


def centre_and_spread(values: Array) -> tuple[Array, Array]:
    """Mid-range and half-range of each column; the spread of a constant column is 0."""
    low, high = values.min(axis=0) / 2, values.max(axis=0) / 2
    centre, spread = high + low, high - low
    return centre, np.where(spread > _ROUNDING * np.abs(centre), spread, 0.0)


def quantised(values: Array) -> Array:
    """Scaled data without their last digits, so that a search takes one path in any units."""
    return np.round(values * 2.0**27) / 2.0**27


def blocks(count: int, width: int, least: int = 16) -> Iterator[slice]:
    """Slices of rows, few enough that `width` numbers for each stay in the processor's cache."""
    rows = max(least, _BLOCK_ENTRIES // max(width, 1))
    return (slice(start, start + rows) for start in range(0, count, rows))


@dataclass(frozen=True, eq=False)
class Scaling:
    """Maps each input that varies in the data onto [-1, 1], and leaves out the others."""

    centre: Array
    spread: Array

    @classmethod
    def of(cls, x: Array) -> "Scaling":
        return cls(*centre_and_spread(x))

    @property
    def varying(self) -> Indices:
        return np.flatnonzero(self.spread)

    def __call__(self, x: Array) -> Array:
        if self.spread.all():
            return (x - self.centre) / self.spread
        columns = self.varying
        return (x[:, columns] - self.centre[columns]) / self.spread[columns]


@dataclass(frozen=True, eq=False)
class Domain:
    """Where a surrogate has seen data."""

    scaling: Scaling
    #: With the offset, takes scaled points to a space in which 1 is the limit of trust.
    whitening: Array
    offset: Array

    @classmethod
    def of(cls, x: Array) -> "Domain":
        scaling = Scaling.of(x)
        z = scaling(x)
        count, inputs = z.shape
        whitening = np.zeros((inputs, 1))
        if inputs > 1 and count >= _POINTS_PER_INPUT_FOR_COVARIANCE * inputs:
            variances, axes = np.linalg.eigh(np.cov(z, rowvar=False))
            whitening = axes / np.sqrt(np.maximum(variances, 1e-6))
            farthest = np.linalg.norm((z - z.mean(axis=0)) @ whitening, axis=1).max()
            whitening /= _FAR_MAHALANOBIS * farthest
        return cls(scaling, whitening, z.mean(axis=0) @ whitening)

    def beyond_runs(self, x: Array) -> NDArray[np.bool_]:
        """Which points lie farther from the mean than any run, and so outside the runs' hull."""
        distances = np.linalg.norm(self.scaling(x) @ self.whitening - self.offset, axis=1)
        return _FAR_MAHALANOBIS * distances > 1 + 1e-9

    def far_outside(self, x: Array) -> NDArray[np.bool_]:
        """Which points lie well beyond the data's range, or well off their correlation."""
        centre, spread = self.scaling.centre, self.scaling.spread
        reach = np.where(spread > 0, _FAR_HALF_RANGES * spread, 1e-9 * np.abs(centre))
        far = np.empty(len(x), dtype=bool)
        for rows in blocks(len(x), x.shape[1]):
            # Inputs along the first axis make every operation run over long rows.
            shifted = np.ascontiguousarray(x[rows].T) - centre[:, None]
            white = (self.whitening.T / spread[spread > 0]) @ shifted[spread > 0]
            white -= self.offset[:, None]
            far[rows] = (np.abs(shifted) > reach[:, None]).any(axis=0)
            far[rows] |= np.einsum("ij,ij->j", white, white) > 1
        return far
