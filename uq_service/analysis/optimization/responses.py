"""Numbers that each run gives, predicted anywhere in units of their own that keep the sign."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import lgamma

import numpy as np
from numpy.typing import NDArray

from uq_service.analysis.learning.limits import Gate
from uq_service.analysis.learning.margin_warps import bounded
from uq_service.analysis.learning.sign_process import BENDS, SignProcess
from uq_service.models.protocol import Array
from .response_process import Coordinates, ResponseProcess
from .space import spread_of

#: From the points and outputs of runs to a value for each.
Reader = Callable[[Array, Array], Array]
#: A process needs so many runs that gave a value.
_FEWEST_RUNS = 3


class Response(ABC):
    """Unless a kind says otherwise, it is known exactly and is not warped."""

    #: Its usual change over all designs, and the standard deviation of one run about it.
    spread, noise = 1.0, 0.0
    #: The standard deviation of its prediction that no run can remove.
    resolution = 0.0

    @abstractmethod
    def mean(self, x: Array) -> Array: ...

    def std(self, x: Array) -> Array:
        return np.zeros(len(x))

    def covariances(self, x: Array) -> Array:
        """`(n, k, k)`: within each of the groups of points `(n, k, inputs)`."""
        return np.zeros((len(x), x.shape[1], x.shape[1]))

    def yields(self, x: Array) -> Array:
        """The share of its variance at each point that a run there removes, noise aside."""
        return np.ones(len(x))

    def unwarped(self, values: Array) -> tuple[Array, Array]:
        """In the user's units, and how fast those grow with its own."""
        return values, np.ones_like(values)


class OfInputs(Response):
    """One that names no output, and so needs no run."""

    def __init__(self, read: Reader, survey: Array) -> None:
        self._read, self.spread = read, spread_of(read(survey, survey[:, :0]))

    def mean(self, x: Array) -> Array:
        return bounded(np.nan_to_num(self._read(x, x[:, :0]), nan=-np.inf, neginf=-np.inf))


class Negated(Response):
    def __init__(self, response: Response) -> None:
        self._response, self.spread, self.noise = response, response.spread, response.noise

    def mean(self, x: Array) -> Array:
        return -self._response.mean(x)

    def covariances(self, x: Array) -> Array:
        return self._response.covariances(x)


class Fitted(Response):
    def __init__(self, read: Reader, process: ResponseProcess) -> None:
        self.read, self.process = read, process
        #: Whether its runs are too few or too alike to fit. It is then taken to keep its value.
        self.blind, self._value = True, 0.0

    def fit(self, x: Array, y: Array) -> None:
        given = ~np.isnan(values := self.read(x, y))
        x, values = x[given], bounded(values[given])
        self.blind = len(values) < _FEWEST_RUNS or not np.ptp(values)
        if self.blind:
            self._value = float(values.mean()) if len(values) else 0.0
            self.spread = abs(self._value) or 1.0
        else:
            self.process.fit(x, values)
            self.spread, self.noise = self.process.spread, self.process.noise
            self.resolution = self.process.resolution

    def mean(self, x: Array) -> Array:
        return np.full(len(x), self._value) if self.blind else self.process.mean(x)

    def std(self, x: Array) -> Array:
        return super().std(x) if self.blind else self.process.std(x)

    def covariances(self, x: Array) -> Array:
        return super().covariances(x) if self.blind else self.process.covariances(x)

    def unwarped(self, values: Array) -> tuple[Array, Array]:
        if self.blind:
            return super().unwarped(values)
        own = self.process.warp.inverse(values)
        with np.errstate(divide="ignore"):
            return own, np.exp(-self.process.warp.log_slope(own))


class Running(Response):
    """Above 0 where runs succeed."""

    def __init__(self, coordinates: Coordinates, signs: SignProcess) -> None:
        self._coordinates, self._signs = coordinates, signs

    @classmethod
    def of(cls, coordinates: Coordinates, x: Array, failed: NDArray[np.bool_]) -> "Running | None":
        """None if the failures are better explained by a chance that is the same everywhere."""
        failures, count = int(failed.sum()), len(failed)
        if failures in (0, count):
            return None
        z, signs = coordinates(x, choice=0), np.where(failed, -1.0, 1.0)
        fits = [SignProcess.fitted(z, signs, bend, None) for bend in BENDS]
        best = max(fits, key=lambda fit: fit.evidence)
        by_chance = lgamma(failures + 1) + lgamma(count - failures + 1) - lgamma(count + 2)
        return cls(coordinates, best) if best.evidence > by_chance else None

    def mean(self, x: Array) -> Array:
        return self._signs.mean_and_std(self._coordinates(x, choice=0))[0]

    def std(self, x: Array) -> Array:
        return self._signs.mean_and_std(self._coordinates(x, choice=0))[1]

    def yields(self, x: Array) -> Array:
        return Gate().yield_of(self.mean(x) / self.std(x))

    def covariances(self, x: Array) -> Array:
        return np.array([self._signs.covariance(self._coordinates(each, choice=0)) for each in x])
