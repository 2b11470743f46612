"""Holding-time distributions, with a row of parameters for each point.

SciPy's frozen distributions cost about a hundred microseconds a call, more than the work here.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from uq_service.models.protocol import Array


class Law(ABC):
    """Parameters have the shape `(points, 1)`, and times `(points, any)`."""

    @abstractmethod
    def survival(self, t: Array) -> Array: ...

    @abstractmethod
    def cdf(self, t: Array) -> Array: ...

    @abstractmethod
    def log_time_density(self, t: Array) -> Array:
        """The density of log t, which stays finite at 0."""

    @abstractmethod
    def quantile(self, scores: Array) -> Array:
        """The times that have the rank of these standard normal values."""

    @abstractmethod
    def moments(self) -> tuple[Array, Array]:
        """The mean, and the squared coefficient of variation."""


@dataclass(frozen=True)
class Weibull(Law):
    shape: Array
    scale: Array

    def _hazard(self, t: Array) -> Array:
        return np.minimum((t / self.scale) ** self.shape, 1e3)

    def survival(self, t: Array) -> Array:
        return np.exp(-self._hazard(t))

    def cdf(self, t: Array) -> Array:
        return -np.expm1(-self._hazard(t))

    def log_time_density(self, t: Array) -> Array:
        hazard = self._hazard(t)
        return self.shape * hazard * np.exp(-hazard)

    def quantile(self, scores: Array) -> Array:
        return self.scale * (-special.log_ndtr(-scores)) ** (1 / self.shape)

    def moments(self) -> tuple[Array, Array]:
        inverse = 1 / self.shape
        return self.scale * special.gamma(1 + inverse), np.expm1(_weibull_spread(inverse))


@dataclass(frozen=True)
class Lognormal(Law):
    median: Array
    log_std: Array

    def _score(self, t: Array) -> Array:
        return np.log(t / self.median) / self.log_std

    def survival(self, t: Array) -> Array:
        return special.ndtr(-self._score(t))

    def cdf(self, t: Array) -> Array:
        return special.ndtr(self._score(t))

    def log_time_density(self, t: Array) -> Array:
        return np.exp(-(self._score(t) ** 2) / 2) / (np.sqrt(2 * np.pi) * self.log_std)

    def quantile(self, scores: Array) -> Array:
        return self.median * np.exp(self.log_std * scores)

    def moments(self) -> tuple[Array, Array]:
        return self.median * np.exp(self.log_std**2 / 2), np.expm1(self.log_std**2)


@dataclass(frozen=True)
class Gamma(Law):
    shape: Array
    scale: Array

    def survival(self, t: Array) -> Array:
        return special.gammaincc(self.shape, t / self.scale)

    def cdf(self, t: Array) -> Array:
        return special.gammainc(self.shape, t / self.scale)

    def log_time_density(self, t: Array) -> Array:
        x = np.minimum(t / self.scale, 1e300)
        return np.exp(self.shape * np.log(x) - x - special.gammaln(self.shape))

    def quantile(self, scores: Array) -> Array:
        lower = special.gammaincinv(self.shape, special.ndtr(scores[scores <= 0]))
        upper = special.gammainccinv(self.shape, special.ndtr(-scores[scores > 0]))
        return self.scale * np.hstack([lower, upper])

    def moments(self) -> tuple[Array, Array]:
        return self.shape * self.scale, 1 / self.shape


@dataclass(frozen=True)
class Uniform(Law):
    low: Array
    high: Array

    def survival(self, t: Array) -> Array:
        return np.clip((self.high - t) / (self.high - self.low), 0, 1)

    def cdf(self, t: Array) -> Array:
        return np.clip((t - self.low) / (self.high - self.low), 0, 1)

    def log_time_density(self, t: Array) -> Array:
        return np.where((self.low <= t) & (t <= self.high), t / (self.high - self.low), 0.0)

    def quantile(self, scores: Array) -> Array:
        return np.minimum(self.low + (self.high - self.low) * special.ndtr(scores), self.high)

    def moments(self) -> tuple[Array, Array]:
        return (self.low + self.high) / 2, (
            (self.high - self.low) / (self.high + self.low)
        ) ** 2 / 3


def law(family: str, parameters: Mapping[str, Array]) -> Law:
    """From any of the family's sets of parameters, each of the shape `(points,)`."""
    given = {name: value[:, None] for name, value in parameters.items()}
    if family == "uniform":
        return Uniform(given["low"], given["high"])
    if "log_mean" in given:
        return Lognormal(np.exp(given["log_mean"]), given["log_std"])
    if "shape" in given:
        scale = given["scale"] if "scale" in given else 1 / given["rate"]
        return (Weibull if family == "weibull" else Gamma)(given["shape"], scale)
    mean = given["mean"]
    cov = given["cov"] if "cov" in given else given["std"] / mean
    if family == "gamma":
        return Gamma(cov**-2, mean * cov**2)
    spread = np.log1p(cov**2)
    if family == "lognormal":
        return Lognormal(mean * np.exp(-spread / 2), np.sqrt(spread))
    # Newton's method on log scales, where the spread is nearly a straight line in 1 / shape.
    inverse = np.sqrt(spread)
    for _ in range(8):
        found = _weibull_spread(inverse)
        slope = 2 * inverse * (special.digamma(1 + 2 * inverse) - special.digamma(1 + inverse))
        inverse = inverse * (spread / found) ** (found / slope)
    return Weibull(1 / inverse, mean / special.gamma(1 + inverse))


def _weibull_spread(inverse_shape: Array) -> Array:
    """log(1 + cov²)."""
    return special.gammaln(1 + 2 * inverse_shape) - 2 * special.gammaln(1 + inverse_shape)
