"""The size of a stochastic model's own noise, to set beside Morris's effects."""

from dataclasses import dataclass
from math import exp, isnan, nan, sqrt

import numpy as np

from uq_service.models.protocol import Array

#: Further runs at each base point: one with another seed, and one with the same.
NOISE_RUNS = 2


@dataclass(frozen=True)
class MorrisNoise:
    """The output's standard deviation with every input fixed; NaN where undefined."""

    std: float
    std_interval: tuple[float, float]

    def clause(self, unit: str) -> str:
        if isnan(self.std):
            return ""
        return f"; its own noise has a standard deviation of {self.std:.3g} {unit}".rstrip()


def noise_of(changes: Array) -> MorrisNoise:
    """From the changes that another seed made. Each holds the noise twice."""
    from scipy.special import stdtrit

    squares = changes[np.isfinite(changes)] ** 2 / 2
    if len(squares) < 2:
        return MorrisNoise(nan, (nan, nan))
    if not (variance := float(squares.mean())):
        return MorrisNoise(0.0, (0.0, 0.0))
    # A few squares understate their own scatter, so it is taken as at least a normal noise's.
    scatter = max(float(squares.std(ddof=1)) / variance, sqrt(2))
    factor = exp(stdtrit(len(squares) - 1, 0.975) * scatter / sqrt(len(squares)) / 2)
    std = sqrt(variance)
    return MorrisNoise(std, (std / factor, std * factor))
