"""Hyperparameters of a Gaussian process by restricted maximum likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack
from scipy.optimize import minimize
from scipy.spatial.distance import pdist, squareform

from surrogates.kernels import FACTOR, correlation_and_slope
from surrogates.kriging_system import KrigingSystem, cholesky, least_nugget
from surrogates.monomials import determined, monomials
from surrogates.scaling import Array, Indices

# Length scales are in half-ranges of the data.
_SHORTEST, _LONGEST = 2e-3, 1e4
_LARGEST_NUGGET = 1e3
# A wide log-normal prior keeps a handful of runs from choosing an absurd length scale.
_PRIOR_LOG_STD = 2.5
# Noise is kept if a likelihood-ratio test at 2.5% asks for it (half of χ²₁ at 0.95).
_EVIDENCE_FOR_NOISE = 1.92
_MOST_RUNS_FOR_NOISE_TEST = 300
_MOST_RUNS_SEARCHED = 2_500
# The same shape takes a shorter length scale in a smoother kernel.
_RELATIVE_LENGTH = {"matern12": 6.0, "matern32": 2.0, "matern52": 1.0, "squared_exponential": 0.45}


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    kernel: str
    length_scales: Array
    #: Noise variance over process variance; 0 stands for the least that rounding allows.
    nugget: float
    #: The negative log posterior, on the data last searched.
    cost: float = np.inf


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Scaled data, and whatever the user has fixed (None is estimated)."""

    z: Array
    values: Array
    pairs: Indices
    length_scales: Array | None = None
    signal_variance: float | None = None
    noise_variance: float | None = None

    def on(self, rows: Indices | NDArray[np.bool_]) -> "Likelihood":
        z = self.z[rows]
        return replace(self, z=z, values=self.values[rows], pairs=determined(z, self.pairs))

    def variance(self, misfit: float, nugget: float) -> float:
        """The process variance, given yᵀ P y."""
        if self.signal_variance is not None:
            return self.signal_variance
        if self.noise_variance:
            return self.noise_variance / nugget
        return max(misfit / max(len(self.z) - len(self.pairs), 1), 1e-24)

    def cost(self, logs: Array, kernel: str, trend: Array) -> tuple[float, Array]:
        """The negative log posterior and its gradient by log length scales and log nugget."""
        count, inputs = self.z.shape
        nugget = np.exp(logs[-1])
        points = self.z * (np.sqrt(FACTOR[kernel]) * np.exp(-logs[:-1]))
        value, slope = correlation_and_slope(kernel, pdist(points, "sqeuclidean"))
        system = KrigingSystem.of(cholesky(squareform(value, checks=False), 1 + nugget), trend)
        weights, _ = system.solve(self.values)
        misfit, freedom = float(weights @ self.values), count - trend.shape[1]
        variance = self.variance(misfit, nugget)
        cost = 0.5 * (freedom * np.log(variance) + misfit / variance)
        cost += np.log(system.lower.diagonal()).sum()
        cost -= np.log(np.abs(system.inverse_t.diagonal())).sum()

        # d cost = tr(W dR) / 2 with W = P - w wᵀ / variance. Only W's lower triangle is formed,
        # and the sums over pairs become matrix products, so no (n, n, inputs) array exists.
        along = lapack.dtrtrs(system.lower, system.q, lower=True, trans=1)[0]
        low_rank = np.column_stack([along, weights / np.sqrt(variance)])
        w = lapack.dpotri(system.lower, lower=True, overwrite_c=True)[0]
        w = blas.dsyrk(-1.0, low_rank, beta=1.0, c=w, lower=True, overwrite_c=True)
        by_nugget = 0.5 * nugget * np.trace(w)
        if self.noise_variance and self.signal_variance is None:
            by_nugget += 0.5 * (misfit / variance - freedom)
        w *= squareform(slope, checks=False).T
        by_length = (w.sum(axis=0) + w.sum(axis=1)) @ points**2
        by_length -= 2 * np.einsum("ij,ij->j", points, w @ points)

        away = (logs[:-1] - np.log(_usual_length(kernel, inputs))) / _PRIOR_LOG_STD
        return cost + 0.5 * away @ away, np.append(by_length + away / _PRIOR_LOG_STD, by_nugget)

    def optimise(
        self, start: Hyperparameters, *, noisy: bool = True, steps: int = 60
    ) -> Hyperparameters:
        count, inputs = self.z.shape
        floor = least_nugget(count)
        low = np.log(np.append(np.full(inputs, _SHORTEST), floor))
        high = np.log(np.append(np.full(inputs, _LONGEST), _LARGEST_NUGGET))
        if self.length_scales is not None:
            low[:-1] = high[:-1] = np.log(self.length_scales)
        if self.noise_variance and self.signal_variance:
            low[-1] = high[-1] = np.log(max(self.noise_variance / self.signal_variance, floor))
        elif self.noise_variance == 0 or not noisy:
            high[-1] = low[-1]
        logs = np.clip(np.log(np.append(start.length_scales, max(start.nugget, floor))), low, high)
        trend = monomials(self.z, self.pairs)
        best = (np.inf, logs)
        stalled = 0

        def objective(trial: Array) -> tuple[float, Array]:
            nonlocal best, stalled
            cost, gradient = self.cost(trial, start.kernel, trend)
            # Near the optimum rounding swamps the cost, and a line search would go on for long.
            stalled = 0 if cost < best[0] - 0.01 else stalled + (cost < best[0] + 0.1)
            if cost < best[0]:
                best = (cost, trial.copy())
            if stalled >= 4:
                raise _ConvergedError
            # Per run, the first step (the bare gradient) has a sensible length.
            return cost / count, gradient / count

        try:
            if (low == high).all():
                objective(logs)
            else:
                minimize(
                    objective,
                    logs,
                    jac=True,
                    method="L-BFGS-B",
                    bounds=list(zip(low, high, strict=True)),
                    options={"maxfun": steps, "gtol": 0.02 / count, "ftol": 0, "maxcor": 20},
                )
        except _ConvergedError:
            pass
        cost, logs = best
        nugget = float(np.exp(logs[-1]))
        if nugget < 2 * floor and not self.noise_variance:
            nugget = 0.0
        return Hyperparameters(start.kernel, np.exp(logs[:-1]), nugget, float(cost))

    def search(
        self, kernels: Sequence[str], restarts: int, rng: np.random.Generator
    ) -> list[Hyperparameters]:
        """The optimum of each kernel still in the race, best first.

        Restarts run on a subset of the data; the survivors are refined on growing subsets.
        """
        count, inputs = self.z.shape
        order = rng.permutation(count)[:_MOST_RUNS_SEARCHED]
        size = max(160, 12 * inputs, 3 * len(self.pairs))
        part = self.on(order[:size])
        usual = np.full(inputs, _usual_length(kernels[0], inputs))
        starts = [Hyperparameters(kernels[0], usual, 1e-4)]
        for number in range(restarts):
            lengths = usual * np.exp(rng.normal(-1.5 if number % 2 == 0 else 0.0, 0.7, inputs))
            starts.append(Hyperparameters(kernels[0], lengths, 10 ** rng.uniform(-6, -1)))
        first = _ranked([part.optimise(start) for start in starts])[0]
        found = _ranked([first, *(part.optimise(_as(kernel, first)) for kernel in kernels[1:])])
        while size < len(order):
            size *= 4
            part = self.on(order[:size])
            # A nugget at its floor has no gradient, and more data may reveal noise.
            rivals = [replace(h, nugget=max(h.nugget, 1e-9)) for h in found]
            found = _ranked([part.optimise(h, steps=40) for h in rivals[: 2 if size < 3000 else 1]])
        if count <= _MOST_RUNS_FOR_NOISE_TEST and self.noise_variance is None:
            found = _ranked([self.without_needless_noise(h) for h in found])
        return found

    def without_needless_noise(self, found: Hyperparameters) -> Hyperparameters:
        if not found.nugget:
            return found
        exact = self.optimise(found, noisy=False, steps=30)
        return _ranked([exact, replace(found, cost=found.cost + _EVIDENCE_FOR_NOISE)])[0]


class _ConvergedError(Exception):
    """Leaves the optimiser from inside its objective."""


def _usual_length(kernel: str, inputs: int) -> float:
    return 1.5 * np.sqrt(inputs) * _RELATIVE_LENGTH[kernel]


def _as(kernel: str, found: Hyperparameters) -> Hyperparameters:
    ratio = _RELATIVE_LENGTH[kernel] / _RELATIVE_LENGTH[found.kernel]
    return Hyperparameters(kernel, found.length_scales * ratio, max(found.nugget, 1e-8))


def _ranked(found: list[Hyperparameters]) -> list[Hyperparameters]:
    return sorted(found, key=lambda each: each.cost)
