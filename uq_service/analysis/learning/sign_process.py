"""A Gaussian process that is told only on which side of a limit each run lies.

It is fitted by expectation propagation (Rasmussen and Williams, Gaussian Processes for Machine
Learning, section 3.6), with all sites updated together.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from uq_service.models.protocol import Array

#: The kernel is a plane plus a bend. These are the bend's height and length, flattest first.
BENDS = ((0.02, 1.0), (0.3, 1.0), (3.0, 1.0), (1.0, 0.4), (3.0, 0.15))
#: The variance that rounds off the step, and keeps the sites finite.
_ROUNDING = 1e-6
#: Sites that are updated together overshoot, so they move this share of the way.
_DAMPING = 0.5
#: The most sweeps from nothing and from an earlier fit; they end once no score moves by this
#: much, where scores above the last are all as good as certain.
_SWEEPS, _FURTHER_SWEEPS, _SETTLED, _CERTAIN = 40, 12, 0.03, 4
#: Predictions are made for so many points at a time, to bound the memory.
_ROWS = 2048


@dataclass(frozen=True, eq=False)
class SignProcess:
    bend: tuple[float, float]
    points: Array
    #: Each site's precision, and its precision times its mean.
    precisions: Array
    pulls: Array
    evidence: float = -np.inf

    @classmethod
    def fitted(
        cls, points: Array, signs: Array, bend: tuple[float, float], start: "SignProcess | None"
    ) -> "SignProcess":
        """`start` is a fit with the same bend to the first of these points."""
        from scipy.special import log_ndtr

        tau, nu = np.zeros(len(points)), np.zeros(len(points))
        if start:
            tau[: len(start.points)], nu[: len(start.points)] = start.precisions, start.pulls
        prior, before = _kernel(bend, points, points), np.full(len(points), np.inf)
        for _ in range(_FURTHER_SWEEPS if start else _SWEEPS):
            root = _root(prior, tau)
            explained = root @ prior
            variance = np.maximum(prior.diagonal() - np.square(explained).sum(axis=0), 1e-12)
            mean = prior @ nu - explained.T @ (explained @ nu)
            cavity = 1 / np.maximum(1 / variance - tau, 1e-3 / prior.diagonal())
            centre, spread = cavity * (mean / variance - nu), np.sqrt(cavity + _ROUNDING)
            z = np.clip(signs * centre / spread, -30, 30)
            if abs(np.minimum(z, _CERTAIN) - before).max() < _SETTLED:
                break
            before = np.minimum(z, _CERTAIN)
            ratio = np.exp(-z * z / 2 - log_ndtr(z)) / (2 * np.pi) ** 0.5
            slope, curve = signs * ratio / spread, ratio * (z + ratio) / spread**2
            kept = np.maximum(1 - cavity * curve, 1e-9)
            tau = tau + _DAMPING * (curve / kept - tau)
            nu = nu + _DAMPING * ((slope + centre * curve) / kept - nu)
        # The density of the sites' means, with each site's normaliser; idle sites drop out.
        root, used = _root(prior, tau), tau > 1e-9
        sites = np.where(used, nu, 0) / np.maximum(tau, 1e-9)
        evidence = log_ndtr(z).sum() - np.square(root @ sites).sum() / 2
        evidence += np.log(root.diagonal()[used] ** 2 * (cavity[used] + 1 / tau[used])).sum() / 2
        evidence += (np.square(centre - sites) * tau / (1 + tau * cavity))[used].sum() / 2
        return cls(bend, points, tau, nu, float(evidence))

    def mean_and_std(self, z: Array) -> tuple[Array, Array]:
        mean, std = np.empty(len(z)), np.empty(len(z))
        for start in range(0, len(z), _ROWS):
            part = z[start : start + _ROWS]
            cross = _kernel(self.bend, part, self._support)
            mean[start : start + _ROWS] = cross @ self._weights
            explained = cross @ self._explaining
            left = 1 + np.square(part).sum(axis=1) + self.bend[0] ** 2
            left -= np.einsum("ij,ij->i", explained, explained)
            std[start : start + _ROWS] = np.sqrt(np.maximum(left, 0) + _ROUNDING)
        return mean, std

    def covariance(self, z: Array) -> Array:
        explained = _kernel(self.bend, z, self._support) @ self._explaining
        return _kernel(self.bend, z, z) - explained @ explained.T

    @property
    def slope(self) -> Array:
        """Of the plane."""
        return self._weights @ self._support

    @cached_property
    def _used(self) -> NDArray[np.bool_]:
        return self.precisions > 1e-9

    @cached_property
    def _support(self) -> Array:
        return self.points[self._used]

    @cached_property
    def _factor(self) -> Array:
        return _root(_kernel(self.bend, self._support, self._support), self.precisions[self._used])

    @cached_property
    def _weights(self) -> Array:
        sites = self.pulls[self._used] / self.precisions[self._used]
        return self._factor.T @ (self._factor @ sites)

    @cached_property
    def _explaining(self) -> Array:
        """Signs say nothing of the function's scale, so its doubt about that is taken out too."""
        prior, root = _kernel(self.bend, self._support, self._support), self._factor
        along = self._weights - root.T @ (root @ (prior @ self._weights))
        variance = max(float(self._weights @ prior @ along), 1e-12)
        return np.column_stack([root.T, along / variance**0.5])


def _kernel(bend: tuple[float, float], a: Array, b: Array) -> Array:
    inner = a @ b.T
    squares = np.square(a).sum(axis=1)[:, None] + np.square(b).sum(axis=1) - 2 * inner
    decay = np.exp(np.maximum(squares * (-1 / (bend[1] ** 2 * a.shape[1])), -60))
    return 1 + inner + bend[0] ** 2 * decay


def _root(prior: Array, precisions: Array) -> Array:
    """A triangular R with RᵀR = (prior + 1 / precisions)⁻¹, where a precision may be 0."""
    from scipy.linalg import lapack

    from surrogates.kriging_system import cholesky

    scale = np.sqrt(np.maximum(precisions, 0))
    lower = cholesky(prior * np.outer(scale, scale), 1.0)
    return lapack.dtrtri(lower, lower=True)[0] * scale
