"""The model's runs so far, and what is left of the budget."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .observed import Array, Observed
from .tempering import log_prior

#: No run is made further out than this, where a prior's quantiles lose their digits.
REACH = 8.0


class Ledger:
    """Earlier and new runs, in order. A run with any value that is not finite has failed."""

    def __init__(
        self, predict: Callable[[Array], Array], observed: Observed, dimension: int, budget: int
    ) -> None:
        self.predict, self.observed, self.dimension = predict, observed, dimension
        self.budget, self.points, self.failures = budget, 0, 0
        self.u = np.empty((0, dimension))
        self.y = np.empty((0, len(observed.values)))
        self.squares = np.empty((0, len(observed.noises)))
        self.log_likelihood = np.empty(0)

    @property
    def left(self) -> int:
        return self.budget - self.points

    @property
    def ok(self) -> NDArray[np.bool_]:
        return np.isfinite(self.log_likelihood)

    @property
    def log_density(self) -> Array:
        return self.log_likelihood + log_prior(self.u)

    @property
    def best(self) -> int:
        return int(self.log_density.argmax())

    def run(self, u: Array) -> NDArray[np.intp]:
        """Run as many of the points as the budget allows, and give their rows."""
        u = np.clip(u[: self.left], -REACH, REACH)
        if len(u):
            self.add(u, self.unrecorded(u))
        return np.arange(len(self.u) - len(u), len(self.u))

    def unrecorded(self, u: Array) -> Array:
        """Count and make runs that are too many to keep."""
        self.points += len(u)
        y = np.asarray(self.predict(u), dtype=float)
        self.failures += int((~np.isfinite(y).all(axis=1)).sum())
        return y

    def add(self, u: Array, y: Array) -> None:
        squares = self.observed.squares(y)
        self.u, self.y = np.vstack([self.u, u]), np.vstack([self.y, y])
        self.squares = np.vstack([self.squares, squares])
        self.log_likelihood = np.append(self.log_likelihood, self.observed.log_likelihood(squares))
