"""What every model offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from uq_service.curves import Axis, curves_in

Array = NDArray[np.float64]


class Model(ABC):
    """A map from points `(n, inputs)` to outputs `(n, outputs)`; NaN marks a failed run.

    A model is sent to workers, so it must pickle.
    """

    input_names: tuple[str, ...]
    #: A number has one column, and a curve those that `Axis.columns` names.
    output_names: tuple[str, ...]

    #: Units of the numbers, curves and axes, where the model knows them.
    units: Mapping[str, str] = {}
    #: Runs of a costly model are stored, and made one at a time.
    costly: bool = False
    #: Outputs move in small steps, as a simulation's with fixed random numbers do.
    stepwise: bool = False
    #: It draws its own random numbers, so two runs at one point may differ.
    stochastic: bool = False
    #: It holds laws fitted to data at their estimates, so no interval counts their doubt.
    holds_fits: bool = False
    #: Inputs that it is known never to look at, such as one that only shapes a distribution.
    unread: frozenset[str] = frozenset()
    #: The most points given to one call. Batches are always cut at multiples of this, so that
    #: rounding does not depend on the number of workers. Aim at 5 to 50 ms a call.
    chunk_size: int = 16_384
    #: Sentences that every step using this model repeats, such as a surrogate's poor fit.
    warnings: tuple[str, ...] = ()

    @property
    def curves(self) -> dict[str, Axis]:
        """The axis of each output that is a curve."""
        return curves_in(self.output_names, self.units)

    @abstractmethod
    def __call__(self, x: Array) -> Array:
        """Evaluate the points, leaving `x` unchanged."""

    def draw(self, x: Array, seeds: Array) -> Array:
        """Evaluate a stochastic model, with a seed for each point. A call takes its first."""
        return self(x)

    def remarks(self, x: Array, y: Array) -> Mapping[str, int]:
        """Count the points about which something is doubtful.

        Each key ends the warning "At 12 of 500 points, ..." and has no final full stop.
        """
        return {}
