"""The posterior of a Gaussian process. Its mean needs NumPy alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from surrogates.kernels import CrossCorrelation
from surrogates.monomials import monomials
from surrogates.scaling import Array, Indices, Scaling, blocks
from surrogates.validation import Validation, nearby_sites

if TYPE_CHECKING:
    from surrogates.kriging_system import KrigingSystem

# Points are scaled in long runs, and then meet the training points in short ones.
_ROWS_PER_PRODUCT = 256


@dataclass(frozen=True, eq=False)
class Kriging:
    """One output's Gaussian process, given its data. Methods take and give the data's units."""

    method: ClassVar[str] = "gp"

    kernel: str
    scaling: Scaling
    #: In the scaled inputs.
    scaled_lengths: Array
    #: Standard deviation of the process about its trend.
    signal_std: float
    #: Standard deviation of a run about the process; 0 where the runs are interpolated.
    noise_std: float
    #: What is added to the correlation matrix's diagonal, for noise or against rounding.
    nugget: float
    pairs: Indices
    points: Array
    offset: float
    #: The observed values, less the offset.
    values: Array
    weights: Array
    trend_weights: Array
    #: Each run's noise variance over that of `noise_std`, where they differ.
    shares: Array | None = None

    notes: ClassVar[tuple[str, ...]] = ()

    @property
    def length_scales(self) -> Array:
        """One for each input, in its own unit; infinite for a constant input."""
        lengths = np.full(len(self.scaling.spread), np.inf)
        varying = self.scaling.varying
        lengths[varying] = self.scaled_lengths * self.scaling.spread[varying]
        return lengths

    def mean(self, x: Array) -> Array:
        result = np.empty((len(x), *self.weights.shape[1:]))
        for rows in blocks(len(x), x.shape[1] + len(self.pairs)):
            z, part = self.scaling(x[rows]), result[rows]
            part[:] = self.offset + monomials(z, self.pairs) @ self.trend_weights
            for some in blocks(len(z), len(self.points)):
                part[some] += self._cross(z[some]) @ self.weights
        return result

    def mean_and_std(self, x: Array, *, noise: bool = True) -> tuple[Array, Array]:
        """The mean, and the standard deviation of a new run or, without `noise`, of the process."""
        mean, std = np.empty((len(x), *self.weights.shape[1:])), np.empty(len(x))
        floor = self.nugget if noise or not self.noise_std else 0.0
        for rows in blocks(len(x), len(self.points), least=_ROWS_PER_PRODUCT):
            z = self.scaling(x[rows])
            cross, trend = self._cross(z), monomials(z, self.pairs)
            mean[rows] = self.offset + trend @ self.trend_weights + cross @ self.weights
            v, u = self.system.roots(cross, trend)
            left = 1 - np.einsum("ij,ij->i", v, v) + np.einsum("ij,ij->i", u, u)
            std[rows] = self.signal_std * np.sqrt(np.maximum(left, 0) + floor)
        return mean, std

    def covariance(self, a: Array, b: Array | None = None) -> Array:
        """The posterior covariance of the process, `(len(a), len(b))`, without noise."""
        za = self.scaling(a)
        return self.signal_std**2 * self._correlation(za, za if b is None else self.scaling(b))

    def leave_one_out(self) -> Validation:
        """Each site predicted from the others, at these hyperparameters."""
        residuals, variances = self.system.leave_out(self.values, nearby_sites(self.points))
        observed = self.values + self.offset
        return Validation(observed, observed - residuals, self.signal_std * np.sqrt(variances))

    def with_points(self, x: Array, y: Array) -> Kriging:
        """The posterior after further runs, at O(n²) each; the hyperparameters stay."""
        z = self.scaling(x)
        system = self.system.extended(
            self._prior(self.points, z), self._prior(z, z), self.nugget, monomials(z, self.pairs)
        )
        values = np.concatenate([self.values, y - self.offset])
        shares = None if self.shares is None else np.concatenate([self.shares, np.ones(len(z))])
        points = np.vstack([self.points, z])
        return replace(self, points=points, values=values, shares=shares).solved(system)

    def solved(self, system: KrigingSystem) -> Kriging:
        """This process with the weights that `system`, its factorisation, gives its values."""
        weights, trend_weights = system.solve(self.values)
        result = replace(self, weights=weights, trend_weights=trend_weights)
        result.__dict__["system"] = system
        return result

    def sample_functions(
        self, anchors: Array, count: int, rng: np.random.Generator
    ) -> Callable[[Array], Array]:
        """Draw functions from the posterior: the result maps `(n, inputs)` to `(n, count)`.

        The draws are exact at the anchors and kriged between them, which drops some variance.
        Use several times more anchors than training points, spread like the points to come.
        """
        z = self.scaling(anchors)
        variances, axes = np.linalg.eigh(self._correlation(z, z))
        kept = variances > 1e-14 * len(z)
        normal = rng.standard_normal((int(kept.sum()), count))
        loads = self.signal_std * (axes[:, kept] / np.sqrt(variances[kept])) @ normal
        weights, trend_weights = self.system.solve(
            self._prior(self.points, z) @ loads, monomials(z, self.pairs).T @ loads
        )
        return _SampleFunctions(
            replace(
                self,
                points=np.vstack([self.points, z]),
                weights=np.vstack([self.weights[:, None] - weights, loads]),
                trend_weights=self.trend_weights[:, None] - trend_weights,
            )
        )

    @cached_property
    def system(self) -> KrigingSystem:
        from surrogates.kriging_system import KrigingSystem, cholesky, nuggets

        lower = cholesky(self._prior(self.points, self.points), nuggets(self.nugget, self.shares))
        return KrigingSystem.of(lower, monomials(self.points, self.pairs))

    @cached_property
    def _cross(self) -> CrossCorrelation:
        return CrossCorrelation(self.kernel, self.scaled_lengths, self.points)

    def _prior(self, a: Array, b: Array) -> Array:
        from surrogates.kriging_system import exact_correlation

        return exact_correlation(self.kernel, self.scaled_lengths, a, b)

    def _correlation(self, a: Array, b: Array) -> Array:
        va, ua = self.system.roots(self._prior(a, self.points), monomials(a, self.pairs))
        vb, ub = self.system.roots(self._prior(b, self.points), monomials(b, self.pairs))
        return self._prior(a, b) - va @ vb.T + ua @ ub.T

    def __getstate__(self) -> dict[str, Any]:
        # The n-by-n factors are rebuilt where they are needed, instead of sent to every worker.
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True)
class _SampleFunctions:
    #: Its weights have a column for each function.
    process: Kriging

    def __call__(self, x: Array) -> Array:
        process = self.process
        result = np.empty((len(x), process.weights.shape[1]))
        for rows in blocks(len(x), len(process.points), least=_ROWS_PER_PRODUCT // 4):
            z = process.scaling(x[rows])
            result[rows] = process._cross(z) @ process.weights
            result[rows] += process.offset + monomials(z, process.pairs) @ process.trend_weights
        return result
