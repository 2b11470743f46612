"""Quantiles from a density alone, for libraries whose own are slow or lose the tails.

The density is integrated over panels from each end inward, so a small tail keeps its digits.
Within a panel the inverse is a cubic Hermite polynomial (Hörmann and Leydold, 2003).
"""

from math import sqrt

import numpy as np

from uq_service.errors import InputError
from uq_service.inputs.libraries.law import Law
from uq_service.inputs.libraries.panels import BOOLE, Panels, hermite, slopes
from uq_service.inputs.marginal import Array

#: The most by which the integrated density may differ from the library's own CDF.
_AGREEMENT = 1e-6
#: Each step of Newton's method doubles the digits, and a panel is nearly straight.
_NEWTON_STEPS = 4


class QuantileTable:
    def __init__(self, law: Law, quartiles: Array) -> None:
        panels = Panels(law, quartiles)
        x, density, mass = panels.x, panels.density, panels.masses()
        total = mass.sum() + sum(panels.beyond)
        #: The lower and upper tail probabilities below which the table is not to be trusted.
        self.lost = panels.lost
        first, last = slopes(x, density, mass)
        edges = np.append(x[:, 0], x[-1, -1])
        below, above = (share / total for share in panels.beyond)
        # The upper tail is the lower tail of -x.
        self._sides = (
            _Side(edges, mass / total, below, first, last),
            _Side(-edges[::-1], mass[::-1] / total, above, last[::-1], first[::-1]),
        )
        gap = np.abs(self.tails(quartiles)[0] - law.cdf(quartiles)).max()
        if not gap < _AGREEMENT:
            raise InputError(
                f"the density of {law.text} does not integrate to its CDF (they differ by "
                f"{gap:.1g}). Give a continuous distribution whose density and CDF agree."
            )
        weights = np.ptp(x, axis=1)[:, None] * BOOLE * density / total
        values = np.append(x, edges[[0, -1]])
        weights = np.append(weights, [below, above])
        mean = quartiles[1] + weights @ (values - quartiles[1])
        self._moments = float(mean), sqrt(weights @ (values - mean) ** 2)

    def quantile(self, p: Array, upper: bool) -> Array:
        return -self._sides[1].quantile(p) if upper else self._sides[0].quantile(p)

    def tails(self, x: Array) -> tuple[Array, Array]:
        return self._sides[0].tail(x), self._sides[1].tail(-x)

    def moments(self) -> tuple[float, float]:
        return self._moments


class _Side:
    """The panels, with the probability summed from below."""

    def __init__(self, edges: Array, mass: Array, beyond: float, first: Array, last: Array) -> None:
        kept = mass > 0
        self.start, self.width = edges[:-1][kept], np.diff(edges)[kept]
        self.mass, self.first, self.last = mass[kept], first[kept], last[kept]
        self.below = np.cumsum(np.append(beyond, self.mass[:-1]))

    def quantile(self, p: Array) -> Array:
        at = np.maximum(np.searchsorted(self.below, p, "right") - 1, 0)
        share = np.clip(p - self.below[at], 0, self.mass[at]) / self.mass[at]
        return self.start[at] + self.width[at] * hermite(share, self.first[at], self.last[at])

    def tail(self, x: Array) -> Array:
        at = np.maximum(np.searchsorted(self.start, x, "right") - 1, 0)
        way = np.clip(x - self.start[at], 0, self.width[at]) / self.width[at]
        first, last, share = self.first[at], self.last[at], way
        for _ in range(_NEWTON_STEPS):
            rest = 1 - share
            slope = (
                6 * share * rest + first * rest * (1 - 3 * share) + last * share * (1 - 3 * rest)
            )
            step = (hermite(share, first, last) - way) / np.maximum(slope, 0.5)
            share = np.clip(share - step, 0, 1)
        return np.where(x < self.start[0], 0, np.minimum(self.below[at] + share * self.mass[at], 1))
