"""Fleet averages with 95% intervals. The engines are the independent units, not the visits."""

from dataclasses import dataclass
from math import isnan, log, nan, sqrt
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from uq_service.models.protocol import Array

_TAIL = 0.025
#: The upper bound on a Poisson mean after no event.
_AFTER_NONE = -log(_TAIL)


@dataclass(frozen=True)
class Estimate:
    """A value and its 95% interval; NaN where the fleet gives no information."""

    value: float
    interval: tuple[float, float]

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(factor * self.value, (factor * self.interval[0], factor * self.interval[1]))


@dataclass(frozen=True)
class Linearised:
    """A statistic and each engine's part in its error, so that scenarios subtract in pairs."""

    value: float
    #: (engines,), summing to 0.
    errors: Array

    def __sub__(self, other: "Linearised") -> "Linearised":
        return Linearised(self.value - other.value, self.errors - other.errors)

    @property
    def standard_error(self) -> float:
        engines = len(self.errors)
        return sqrt(self.errors @ self.errors * engines / (engines - 1))

    def estimate(self, least: float = -np.inf) -> Estimate:
        reach = student(len(self.errors)) * self.standard_error
        if isnan(self.value):
            return Estimate(nan, (nan, nan))
        return Estimate(self.value, (max(least, self.value - reach), self.value + reach))


def student(engines: int) -> float:
    return float(stdtrit(engines - 1, 1 - _TAIL))


def ratio(above: Any, below: Any = 1.0) -> Linearised:
    """The sum of `above` over the sum of `below`, each given by engine."""
    total = float(np.broadcast_to(below, above.shape).sum())
    if not total:
        return Linearised(nan, np.full(len(above), nan))
    value = float(above.sum()) / total
    return Linearised(value, (above - value * below) / total)


def rate(counts: Any, exposure: Any = 1.0, unit: float = 1.0) -> Estimate:
    """A ratio of counts, which are skewed when few, and of which one event adds at most `unit`."""
    found = ratio(counts, exposure)
    if found.value == 0:
        total = float(np.broadcast_to(exposure, counts.shape).sum())
        return Estimate(0.0, (0.0, _AFTER_NONE * unit / total))
    factor = float(np.exp(student(len(counts)) * found.standard_error / found.value))
    return Estimate(found.value, (found.value / factor, found.value * factor))


def share(hits: Any, trials: Any) -> Estimate:
    """Wilson's interval, on as many trials as the scatter between engines is worth."""
    found = ratio(hits, trials)
    p, size = found.value, float(trials.sum())
    if isnan(p):
        return found.estimate()
    z = float(ndtri(1 - _TAIL))
    if found.standard_error > 1e-12:
        size, z = p * (1 - p) / found.standard_error**2, student(len(hits))
    centre = (p + z * z / (2 * size)) / (1 + z * z / size)
    reach = z * sqrt(p * (1 - p) / size + (z / (2 * size)) ** 2) / (1 + z * z / size)
    return Estimate(p, (max(0.0, min(p, centre - reach)), min(1.0, max(p, centre + reach))))


@dataclass(frozen=True)
class Survival:
    """The Kaplan-Meier curve: the share still on wing after each of `times`."""

    times: Array
    on_wing: Array
    #: The area under the curve, up to the longest interval seen.
    mean: Linearised


def kaplan_meier(lengths: Array, ended: Any, engine: Any, engines: int) -> Survival:
    """An interval that has not `ended` counts for as long as it lasted, and never as a removal."""
    times, at = np.unique(lengths, return_inverse=True)
    removed = np.bincount(at, ended, len(times))
    at_risk = np.cumsum(np.bincount(at)[::-1])[::-1]
    on_wing: Any = np.cumprod(1 - removed / at_risk)
    areas = np.diff(times, prepend=0) * np.r_[1, on_wing[:-1]]
    # Each interval's influence on the area, as in Greenwood's formula, is summed by engine.
    beyond = np.r_[np.cumsum(areas[:0:-1])[::-1], 0]
    leverage = beyond / np.maximum(at_risk - removed, 1)
    influence = np.cumsum(leverage * removed / at_risk)[at] - ended * leverage[at]
    errors: Any = np.bincount(engine, influence, engines)
    return Survival(times, on_wing, Linearised(float(areas.sum()), errors))
