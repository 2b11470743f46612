"""A posterior's samples as a few numbers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from uq_service.models.protocol import Array

#: The share of the posterior below each end of an interval.
ENDS = (0.025, 0.975)


@dataclass(frozen=True)
class Estimate:
    mean: float
    std: float
    median: float
    #: It holds the central 95% of the posterior.
    interval: tuple[float, float]

    @classmethod
    def of(cls, samples: Array) -> "Estimate":
        low, median, high = np.quantile(samples, [ENDS[0], 0.5, ENDS[1]]).tolist()
        if low == high:
            return cls(median, 0.0, median, (low, high))
        return cls(float(samples.mean()), float(samples.std(ddof=1)), median, (low, high))


@dataclass(frozen=True)
class Mode:
    """One of the separate regions that fit the measurements."""

    weight: float
    posterior: Mapping[str, Estimate]
