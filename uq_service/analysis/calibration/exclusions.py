"""Where the surrogate is not to be believed: next to runs that say otherwise.

One failed run among good ones is an accident, and the surrogate bridges it. Failed runs that are
each other's neighbours mark a region where the model fails. A run also refutes the surrogate if
that, though fitted to it, finds a good fit where the run found none.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .ledger import Ledger
from .observed import Array
from .surrogate_likelihood import bulk
from .tempering import log_prior

#: A failed run marks a region if so many of its nearest runs failed too. Other failed runs join
#: it if one of so many nearest belongs to it.
NEIGHBOURS = 2
#: What an excluded point loses in log likelihood: all of its mass, while the value stays finite.
_PENALTY = 50.0
#: The posterior presses on an excluded region if this share has such a run among its nearest.
_PRESSING = 0.05


@dataclass(frozen=True, eq=False)
class Excluding:
    """A log likelihood, lowered wherever the nearest run is a failing or a refuting one."""

    inner: Callable[[Array], Array]
    tree: KDTree
    failing: NDArray[np.bool_]
    refuting: NDArray[np.bool_]

    @classmethod
    def of(cls, inner: Callable[[Array], Array], ledger: Ledger) -> "Excluding":
        tree, failed = KDTree(ledger.u), ~ledger.ok
        near = tree.query(ledger.u[failed], NEIGHBOURS + 1)[1]
        failing = np.zeros_like(failed)
        failing[near[failed[near].all(axis=1)]] = True
        while len(joining := near[failing[near].any(axis=1) & ~failing[near[:, 0]], 0]):
            failing[joining] = True
        believed, true = inner(ledger.u) + log_prior(ledger.u), ledger.log_density
        depth = bulk(ledger.dimension) / 2
        refuting = ~failed & (believed > true.max() - depth) & (true < true.max() - 2 * depth)
        return cls(inner, tree, failing, refuting)

    def __call__(self, u: Array) -> Array:
        values, excluded = self.inner(u), self.failing | self.refuting
        return values - _PENALTY * excluded[self.tree.query(u)[1]] if excluded.any() else values

    def beside(self, u: Array, runs: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Whether each point has one of these runs among its nearest."""
        return np.any(runs[self.tree.query(u, NEIGHBOURS + 1)[1]], axis=1)

    def presses(self, u: Array, runs: NDArray[np.bool_]) -> bool:
        """Whether these samples of the posterior border on the regions of these runs."""
        return bool(runs.any() and self.beside(u, runs).mean() > _PRESSING)

    def may_fit_where_failing(self, u: Array) -> bool:
        """Whether the surrogate rates a failing run's place as highly as some of these samples."""
        if not self.failing.any():
            return False
        there = self.tree.data[self.failing]
        low = np.quantile(self.inner(u) + log_prior(u), 0.01)
        return bool((self.inner(there) + log_prior(there) > low).any()) or self.presses(
            u, self.failing
        )
