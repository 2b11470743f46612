"""What every estimate of a probability gives."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from uq_service.models.protocol import Array


@dataclass(frozen=True)
class FailureSample:
    """Points inside the event which, with their weights, follow the inputs given the event."""

    #: Independent standard normal coordinates `(n, random inputs)`.
    u: Array
    x: Array
    y: Array
    #: They sum to 1.
    weights: Array
    #: Points with different labels are independent; those of one Markov chain family share one.
    groups: NDArray[np.intp]


@dataclass(frozen=True, kw_only=True)
class Probability:
    """The probability of an event. Methods subclass it to add their own history."""

    probability: float
    #: The 95% interval; None for FORM.
    interval: tuple[float, float] | None
    #: The estimate's coefficient of variation; None where it is undefined.
    cov: float | None
    converged: bool
    basis: Literal["model", "surrogate", "verified"] = "model"
    #: Points asked of the model that was passed in.
    model_calls: int
    warnings: tuple[str, ...] = ()
    failures: FailureSample | None = field(default=None, repr=False)

    @property
    def reliability_index(self) -> float | None:
        """β = -Φ⁻¹(probability); None for a probability of 0 or 1."""
        from scipy.special import ndtri

        return -float(ndtri(self.probability)) if 0 < self.probability < 1 else None
