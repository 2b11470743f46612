"""One output's readings beside what the calibrated model predicts of them."""

from dataclasses import dataclass

import numpy as np

from uq_service.models.protocol import Array
from .estimates import ENDS
from .measurements import Readings

_HALVINGS = 20
#: So many draws fix a band's ends to about a tenth of its standard deviation at worst.
_DRAWS, _MOST_VALUES = 1_000, 1_000_000


@dataclass(frozen=True)
class Fit:
    readings: Readings
    #: The posterior's mean of each prediction.
    mean: Array
    #: Where 95% of new readings would fall.
    low: Array
    high: Array
    #: How far from 0 the noise alone puts 95% of the residuals.
    reach: float

    @property
    def residuals(self) -> Array:
        return self.readings.values - self.mean

    @classmethod
    def of(cls, readings: Readings, draws: Array, noise: Array) -> "Fit":
        """From draws `(n, readings)` of the predictions, and the noise that goes with each."""
        step = max(1, len(draws) // _DRAWS, draws.size // _MOST_VALUES)
        low, high = (_quantile(draws[::step], noise[::step], share) for share in ENDS)
        reach = _quantile(np.zeros((len(noise), 1)), noise, ENDS[1])[0]
        return cls(readings, draws.mean(0), low, high, float(reach))


def _quantile(means: Array, stds: Array, share: float) -> Array:
    """Of each column's mixture of normals, by bisection, so that the band is smooth."""
    from scipy.special import ndtr, ndtri

    own = means + ndtri(share) * stds[:, None]
    low, high = own.min(0), own.max(0)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        below = ndtr((middle - means) / stds[:, None]).mean(0) < share
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2
