"""The likelihood of a Gaussian process whose scatter differs from run to run."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import pdist, squareform

from surrogates.kernels import FACTOR, correlation_and_slope
from surrogates.kriging import Kriging
from surrogates.kriging_system import KrigingSystem, cholesky, exact_correlation, least_nugget
from surrogates.likelihood import Hyperparameters, Likelihood
from surrogates.monomials import monomials
from surrogates.scaling import Scaling
from uq_service.models.protocol import Array

#: The weak log-normal prior of a length scale, over √inputs, which is how far runs lie apart.
_PRIOR_MEDIAN, _PRIOR_LOG_STD = 1.5, 2.5
#: The same shape takes a shorter length scale in a smoother kernel.
KERNELS = {"matern52": 1.0, "squared_exponential": 0.45, "matern32": 2.0}


@dataclass(frozen=True, eq=False, kw_only=True)
class MarginLikelihood(Likelihood):
    #: What the values were centred by.
    offset: float
    #: Each run's scatter variance, in units of the nugget.
    scatter: Array

    def cost(self, logs: Array, kernel: str, trend: Array) -> tuple[float, Array, Array]:
        count, inputs = self.z.shape
        noise = np.exp(logs[-1]) * self.scatter
        points = self.z * (FACTOR[kernel] ** 0.5 * np.exp(-logs[:-1]))
        value, slope = correlation_and_slope(kernel, pdist(points, "sqeuclidean"))
        matrix = squareform(value, checks=False)
        matrix.flat[:: count + 1] = 1 + noise
        system = KrigingSystem.of(cholesky(matrix, least_nugget(count)), trend)
        weights = system.solve(self.values)[0]
        variance = self.variance(float(weights @ self.values), 0.0)
        cost = (count - trend.shape[1]) * np.log(variance) / 2
        cost += np.log(system.lower.diagonal()).sum()
        cost -= np.log(abs(system.inverse_t.diagonal())).sum()
        # The gradient is tr(W dR) / 2, with W the projected inverse less w wᵀ / variance.
        root = lapack.dtrtri(system.lower, lower=True)[0]
        root -= system.q @ (system.q.T @ root)
        w = root.T @ root - np.outer(weights, weights / variance)
        by_nugget = w.diagonal() @ noise / 2
        slopes = squareform(slope, checks=False)
        w *= slopes
        by_length = w.sum(axis=0) @ points**2 - np.einsum("ij,ij->j", points, w @ points)
        away = (logs[:-1] - np.log(_PRIOR_MEDIAN * inputs**0.5 * KERNELS[kernel])) / _PRIOR_LOG_STD
        # The average information, (dR w)ᵀ P (dR w), stands in for the Hessian.
        sums = [(slopes * weights) @ part for part in (np.ones((count, 1)), points, points**2)]
        moved = points**2 * sums[0] - 2 * points * sums[1] + sums[2]
        white, along = root @ np.column_stack([moved, noise * weights]), root @ self.values
        white -= np.outer(along, along @ white) / max(along @ along, 1e-300)
        prior = np.diag(np.append(np.full(inputs, _PRIOR_LOG_STD**-2), 0))
        gradient = np.append(by_length + away / _PRIOR_LOG_STD, by_nugget)
        return cost + away @ away / 2, gradient, white.T @ white / (2 * variance) + prior

    def posterior(self, found: Hyperparameters) -> Kriging:
        """Its `noise_std` is the scatter of a run at the limit."""
        count, width = self.z.shape
        matrix = exact_correlation(found.kernel, found.length_scales, self.z, self.z)
        matrix.flat[:: count + 1] += found.nugget * self.scatter
        lower = cholesky(matrix, least_nugget(count))
        system = KrigingSystem.of(lower, monomials(self.z, self.pairs))
        variance = self.variance(float(system.solve(self.values)[0] @ self.values), 0.0)
        at_limit = least_nugget(count) + found.nugget * float(self.scatter.min())
        noise_std = (variance * at_limit) ** 0.5
        process = Kriging(
            found.kernel, Scaling(np.zeros(width), np.ones(width)), found.length_scales,
            variance**0.5, noise_std, at_limit, self.pairs, self.z, self.offset, self.values,
            np.empty(0), np.empty(0),
        )  # fmt: skip
        return process.solved(system)
