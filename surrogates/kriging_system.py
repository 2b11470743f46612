"""The linear algebra of universal kriging."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

from surrogates.kernels import FACTOR, correlation
from surrogates.scaling import Array, Indices
from surrogates.validation import leave_site_out


def least_nugget(count: int) -> float:
    """The diagonal term that outweighs rounding in a correlation matrix of this size."""
    return 2e-14 * max(count, 50)


def nuggets(nugget: float, shares: Array | None) -> Any:
    """What each run adds to the diagonal: one number, unless their noises differ."""
    return nugget if shares is None else np.maximum(nugget * shares, least_nugget(len(shares)))


def exact_correlation(kernel: str, length_scales: Array, a: Array, b: Array) -> Array:
    stretch = np.sqrt(FACTOR[kernel]) / length_scales
    return correlation(kernel, cdist(a * stretch, b * stretch, "sqeuclidean"))


def cholesky(matrix: Array, nugget: float | Array) -> Array:
    """The lower factor of `matrix + nugget I`, with more on the diagonal if rounding demands."""
    for power in range(10):
        trial, extra = matrix.copy(), least_nugget(len(matrix)) * 10.0**power if power else 0.0
        trial.ravel()[:: len(matrix) + 1] += nugget + extra
        lower, failed = lapack.dpotrf(trial.T, lower=True, overwrite_a=True)
        if not failed:
            return lower
    raise np.linalg.LinAlgError("The correlation matrix is not positive definite.")


def _solved(lower: Array, values: Array, *, transposed: bool = False) -> Array:
    """As SciPy's `solve_triangular`, whose checks outlast the solution on a few dozen runs."""
    if not values.size:
        return np.empty(values.shape)
    solution, failed = lapack.dtrtrs(lower, values, lower=True, trans=transposed)
    if failed:
        raise np.linalg.LinAlgError("The correlation matrix is singular.")
    return np.asarray(solution)


@dataclass(frozen=True, eq=False)
class KrigingSystem:
    """The factorised system [[R, F], [Fᵀ, 0]], with R = L Lᵀ and L⁻¹ F = Q T."""

    lower: Array
    trend: Array
    q: Array
    inverse_t: Array

    @classmethod
    def of(cls, lower: Array, trend: Array) -> "KrigingSystem":
        white = _solved(lower, trend)
        if trend.shape[1] == 1 and white.any():
            # The usual, constant trend, for which NumPy's checks would outlast the factorisation.
            packed, tau, *_ = lapack.dgeqrf(white)
            return cls(lower, trend, lapack.dorgqr(packed, tau)[0], 1 / packed[:1])
        q, t = np.linalg.qr(white)
        return cls(lower, trend, q, np.linalg.inv(t))

    def extended(self, cross: Array, own: Array, nugget: float, trend: Array) -> "KrigingSystem":
        """The system with further points, at O(n²) for each."""
        old, new = cross.shape
        link = self._forward(cross)
        lower = np.zeros((old + new, old + new), order="F")
        lower[:old, :old], lower[old:, :old] = self.lower, link.T
        lower[old:, old:] = cholesky(own - link.T @ link, nugget)
        return self.of(lower, np.vstack([self.trend, trend]))

    def solve(self, values: Array, constraint: Array | None = None) -> tuple[Array, Array]:
        """The weights w and trend coefficients b with R w + F b = values and Fᵀ w = constraint."""
        white = self._forward(values)
        along = self.q.T @ white
        if constraint is not None:
            along = along - self.inverse_t.T @ constraint
        rest = white - self.q @ along
        weights = _solved(self.lower, rest, transposed=True)
        return weights, self.inverse_t @ along

    def whitened(self, columns: Array) -> Array:
        """Columns whose products are aᵀ P b, with P the precision once the trend is removed."""
        white = self._forward(columns)
        return white - self.q @ (self.q.T @ white)

    def roots(self, cross: Array, trend: Array) -> tuple[Array, Array]:
        """V and U such that the posterior correlation is the prior's - V Vᵀ + U Uᵀ.

        `cross` has a row for each new point, and is overwritten.
        """
        explained = blas.dtrmm(1.0, self._inverse_lower, cross.T, lower=True, overwrite_b=True).T
        return explained, trend @ self.inverse_t - explained @ self.q

    def leave_out(self, values: Array, site: Indices) -> tuple[Array, Array]:
        """Leave-one-site-out residuals, and their variances over the process variance."""
        root = self._inverse_lower - self.q @ (self.q.T @ self._inverse_lower)
        return leave_site_out(
            self.solve(values)[0],
            np.einsum("ij,ij->j", root, root),
            lambda rows: root[:, rows].T @ root[:, rows],
            site,
            tiny=1e-12,
        )

    @cached_property
    def _inverse_lower(self) -> Array:
        return lapack.dtrtri(self.lower, lower=True)[0]

    def _forward(self, values: Array) -> Array:
        return _solved(self.lower, values)
