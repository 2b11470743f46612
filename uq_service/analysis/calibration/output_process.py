"""One Gaussian process for all outputs: a shared correlation, and a full covariance between them.

This is the separable emulator of Conti and O'Hagan (2010), with a linear trend. A run that fits the
data badly may be given a noise that grows with its misfit, so that the process follows the model
closely where it matters and only loosely elsewhere. The likelihood decides how much.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from surrogates.activity import doing
from surrogates.kernels import FACTOR, CrossCorrelation, correlation_and_slope
from surrogates.kriging_system import KrigingSystem, cholesky, exact_correlation, least_nugget
from .observed import Array

_KERNELS = ("squared_exponential", "matern52")
#: A log-normal prior of each length scale, in standard deviations of the parameters' prior.
_LENGTH, _LENGTH_LOG_STD = 3.0, 1.2
_LOG_LENGTHS = (np.log(0.01), np.log(300.0))
#: The range, and the start, of the noise of every run and of that which grows with the misfit.
_LOG_JITTERS, _LOG_SLACKS = (np.log(1e-14), 2.0), (np.log(1e-16), 8.0)
_NOISE_STARTS = np.log([[1e-9, 1e-7], [1e-4, 1e-2]])
#: The log likelihood that a factor of e in either noise must earn.
_NOISE_PRICE = 0.1
_ITERATIONS = 30


@dataclass(frozen=True, eq=False)
class Frame:
    """Coordinates to learn in: standard or physical ones, perhaps turned and stretched."""

    physical: Callable[[Array], Array] | None = None
    turn: Array | None = None

    def __call__(self, u: Array) -> Array:
        z = u if self.physical is None else self.physical(u)
        return z if self.turn is None else z @ self.turn

    def turned_to(self, u: Array) -> "Frame":
        """Along the samples' principal axes, and halfway (in logarithms) to their scales."""
        variances, axes = np.linalg.eigh(np.cov(Frame(self.physical)(u), rowvar=False))
        return Frame(self.physical, axes / np.maximum(variances, 1e-8) ** 0.25)


@dataclass(frozen=True, eq=False)
class Shape:
    """The hyperparameters."""

    frame: Frame
    kernel: str
    #: Logarithms of the length scales, the noise of every run, and the factor on the misfit's.
    logs: Array
    cost: float = np.inf


@dataclass(frozen=True, eq=False)
class Training:
    u: Array
    #: Residuals in units of the noise, in any orthonormal basis.
    values: Array
    #: Each run's share of the noise that grows with the misfit.
    slack: Array

    @doing("fitting the outputs")
    def best_shape(self, frames: list[Frame], samples: Array | None, last: Shape | None) -> Shape:
        """The likeliest frame, then its turn to the posterior, then the kernel."""
        lengths = np.full(self.u.shape[1], np.log(_LENGTH))
        starts = [np.append(lengths, noises) for noises in _NOISE_STARTS]
        shapes = [Shape(frame, _KERNELS[0], logs) for frame in frames for logs in starts]
        best = min(map(self.tuned, shapes + ([last] if last else [])), key=_cost)
        if samples is not None and len(lengths) > 1:
            logs = np.append(lengths, best.logs[-2:])
            turned = Shape(best.frame.turned_to(samples), best.kernel, logs)
            best = min(best, self.tuned(turned), key=_cost)
        other = _KERNELS[1 - _KERNELS.index(best.kernel)]
        return min(best, self.tuned(replace(best, kernel=other)), key=_cost)

    def tuned(self, shape: Shape) -> Shape:
        z = shape.frame(self.u)
        trend = np.linalg.qr(_trend(z))[0]
        found = minimize(
            self._cost,
            shape.logs,
            (z - z.mean(axis=0), trend, shape.kernel),
            "L-BFGS-B",
            jac=True,
            bounds=[_LOG_LENGTHS] * z.shape[1] + [_LOG_JITTERS, _LOG_SLACKS],
            options={"maxfun": _ITERATIONS, "ftol": 1e-4, "gtol": 0.05, "maxls": 6},
        )
        return replace(shape, logs=found.x, cost=float(found.fun))

    def nuggets(self, logs: Array) -> Array:
        return least_nugget(len(self.u)) + np.exp(logs[-2]) + np.exp(logs[-1]) * self.slack

    def _cost(self, logs: Array, z: Array, trend: Array, kernel: str) -> tuple[float, Array]:
        """The negative restricted log posterior with one variance for all outputs; its gradient."""
        points = z * (np.sqrt(FACTOR[kernel]) * np.exp(-logs[:-2]))
        value, slope = correlation_and_slope(kernel, cdist(points, points, "sqeuclidean"))
        lower = cholesky(value, self.nuggets(logs))
        inverse = lapack.dtrtri(lower, lower=True)[0]
        q, t = np.linalg.qr(inverse @ trend)
        root = inverse - q @ (q.T @ inverse)
        white = root @ self.values
        misfit, freedom = float((white**2).sum()) + 1e-20, len(z) - trend.shape[1]
        weights = root.T @ white
        change = root.T @ root - weights @ weights.T * (freedom / misfit)
        off = (logs[:-2] - np.log(_LENGTH)) / _LENGTH_LOG_STD
        cost = 0.5 * (freedom * np.log(misfit) + off @ off) + _NOISE_PRICE * logs[-2:].sum()
        cost += np.log(lower.diagonal()).sum() + np.log(np.abs(t.diagonal())).sum()
        own = change.diagonal()
        by_noise = 0.5 * np.exp(logs[-2:]) * [own.sum(), own @ self.slack] + _NOISE_PRICE
        slope *= change
        np.fill_diagonal(slope, 0.0)
        by_length = slope.sum(axis=1) @ points**2 - ((slope @ points) * points).sum(axis=0)
        return cost, np.append(by_length + off / _LENGTH_LOG_STD, by_noise)


class OutputProcess:
    """At any point, the outputs' covariance is `variance * errors.T @ errors`."""

    def __init__(self, training: Training, shape: Shape) -> None:
        self.shape, self.training = shape, training
        self._lengths = np.exp(shape.logs[:-2])
        z = shape.frame(training.u)
        self._centre = z.mean(axis=0)
        z = z - self._centre
        matrix = exact_correlation(shape.kernel, self._lengths, z, z)
        lower = cholesky(matrix, training.nuggets(shape.logs))
        self._system = KrigingSystem.of(lower, _trend(z))
        self._cross = CrossCorrelation(shape.kernel, self._lengths, z)
        self._weights, self._coefficients = self._system.solve(training.values)
        self.errors = self.errors_of(training.values)
        #: The part of the variance that no further run removes.
        self.jitter = float(np.exp(shape.logs[-2]))

    def errors_of(self, values: Array) -> Array:
        freedom = len(values) - self._system.trend.shape[1]
        return self._system.whitened(values) / np.sqrt(freedom)

    def predict(self, u: Array, values: Array | None = None) -> tuple[Array, Array]:
        """Means and variances; with `values`, of other outputs of the same runs."""
        weights, coefficients = (
            (self._weights, self._coefficients) if values is None else self._system.solve(values)
        )
        z = self.shape.frame(u) - self._centre
        cross, trend = self._cross(z), _trend(z)
        means = cross @ weights + trend @ coefficients
        explained, added = self._system.roots(cross, trend)
        left = 1 - np.einsum("ij,ij->i", explained, explained) + np.einsum("ij,ij->i", added, added)
        return means, np.maximum(left, 0.0) + self.jitter

    def covariance(self, u: Array) -> Array:
        """Between points, without the jitter."""
        z = self.shape.frame(u) - self._centre
        explained, added = self._system.roots(self._cross(z), _trend(z))
        own = exact_correlation(self.shape.kernel, self._lengths, z, z)
        return own - explained @ explained.T + added @ added.T

    def left_out(self) -> Array:
        """Each run's error when it is predicted from the others."""
        root = self._system.whitened(np.eye(len(self._weights)))
        return self._weights / np.maximum((root**2).sum(axis=0), 1e-300)[:, None]


def _trend(z: Array) -> Array:
    return np.column_stack([np.ones(len(z)), z])


def _cost(shape: Shape) -> float:
    return shape.cost
