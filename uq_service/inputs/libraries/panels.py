"""Panels that cover a density, halved until each is nearly straight."""

from contextlib import suppress
from math import isfinite

import numpy as np
from numpy.typing import NDArray

from uq_service.inputs.libraries.law import THIN, Law
from uq_service.inputs.marginal import Array

#: Weights of five equally spaced points: Boole's rule, Simpson's, and that of the first half.
BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_SIMPSON = np.array([1, 4, 2, 4, 1]) / 12
_FIRST_HALF = np.array([29, 124, 24, 4, -1]) / 360
#: Steeper ends than this could make a Hermite cubic turn back (Fritsch and Carlson, 1980).
_STEEPEST = 3.0

#: A tail p may be wrong by _TOLERANCE * p ** _EASING: by 1e-9 of itself at p = 1e-8.
_TOLERANCE = 1e-10
_EASING = 7 / 8
#: Where the table ends; the normal score is 13.
_SMALLEST_TAIL = 1e-40
#: A tail that is still wrong by this share of itself counts as lost.
_ROUGH = 1e-3
#: The library's own quantiles at these normal scores show where the probability is.
_SEED_SCORES = np.arange(-6, 6.1, 0.5)
#: Its square is still a float.
_FURTHEST = 1e150
#: A noisy density never settles, so the work is bounded. A jump takes about 40 halvings.
_MOST_PANELS = 40_000
_MOST_HALVED_AT_ONCE = 2_000
_MOST_HALVINGS = 60
#: A panel this many floats wide cannot be halved again.
_NARROWEST_ULPS = 16
#: Next to a bound the density may be infinite, and floats too coarse to follow it.
_BOUND_ULPS = 4096


def slopes(x: Array, density: Array, mass: Array) -> tuple[Array, Array]:
    """The slopes of each panel's quantile function at its ends, over that of its chord."""
    average = mass / np.ptp(x, axis=1)
    first, last = (np.fmin(average / density[:, end], _STEEPEST) for end in (0, -1))
    return first, last


def hermite(share: Array, first: Array, last: Array) -> Array:
    """The cubic from (0, 0) to (1, 1) with these slopes at its ends."""
    rest = 1 - share
    return share * (share * (1 + 2 * rest) + rest * (first * rest - last * share))


class Panels:
    """`x` and `density` are `(panels, 5)`; `beyond` is the probability past each end."""

    def __init__(self, law: Law, quartiles: Array) -> None:
        self._law, self._median = law, float(quartiles[1])
        seeds = np.union1d(self._seeds(), quartiles)
        (low, below, cut_below), (high, above, cut_above) = (
            self._outward(quartiles[0], seeds[0], upper=False),
            self._outward(quartiles[2], seeds[-1], upper=True),
        )
        edges = np.union1d(seeds[(seeds > low[-1]) & (seeds < high[-1])], low + high)
        self.beyond = below, above
        self.x = np.linspace(edges[:-1], edges[1:], len(BOOLE), axis=1)
        self.density = self._pdf(self.x)
        for _ in range(_MOST_HALVINGS):
            error, tail, _ = self._errors()
            rough = np.flatnonzero(error > _TOLERANCE * tail**_EASING)
            if not len(rough) or len(self.x) > _MOST_PANELS:
                break
            self._halve(rough[np.argsort(-tail[rough], kind="stable")[:_MOST_HALVED_AT_ONCE]])
        error, tail, upper = self._errors()
        rough_tail = np.where(error > _ROUGH * tail, tail, _SMALLEST_TAIL)
        self.lost = (
            float(rough_tail[~upper].max(initial=cut_below)),
            float(rough_tail[upper].max(initial=cut_above)),
        )

    def masses(self) -> Array:
        return np.ptp(self.x, axis=1) * (self.density * BOOLE).sum(axis=1)

    def _pdf(self, x: Array) -> Array:
        density = np.asarray(self._law.pdf(x.ravel()), dtype=float).reshape(x.shape)
        return np.where(np.isfinite(density) & (density > 0), density, 0.0)

    def _at(self, x: float) -> float:
        return float(self._pdf(np.array([x]))[0])

    def _seeds(self) -> Array:
        from scipy.special import ndtr

        found: list[float] = []
        for p in ndtr(_SEED_SCORES):
            # A search may fail far out, where the seeds matter least.
            with suppress(ArithmeticError, ValueError, RuntimeError):
                found.extend(self._law.ppf(np.array([p])))
        seeds = np.array(found)
        return seeds[self._pdf(seeds) > 0]

    def _outward(
        self, start: float, seed: float, *, upper: bool
    ) -> tuple[list[float], float, float]:
        """Edges from `start` into a tail; the probability past them; and how much of it is lost."""
        bound, edges = self._law.support[upper], [float(start)]
        tail = self._law.sf if upper else self._law.cdf
        while True:
            last = edges[-1]
            x = last + (last - self._median)
            if isfinite(bound) and abs(x - last) > abs(bound - last) / 2:
                x = (last + bound) / 2
                if abs(bound - x) < max(_BOUND_ULPS * np.spacing(abs(bound)), 1 / _FURTHEST):
                    return self._to_bound(edges, bound, float(tail(np.array([last]))[0]))
            edges.append(x)
            if abs(x - self._median) < abs(seed - self._median):
                continue
            weight = self._at(x) * min(abs(x - self._median), abs(bound - x))
            if 0 < weight < _SMALLEST_TAIL or abs(x) > _FURTHEST:
                return edges, weight, weight
            if not weight and not isfinite(bound):
                # The density has underflowed, or the library has cut it off.
                edges[-1] = self._last_with_density(
                    x, max(last, seed) if upper else min(last, seed)
                )
                weight = self._at(edges[-1]) * abs(edges[-1] - self._median)
                beyond = min(weight, max(float(tail(np.array(edges[-1:]))[0]), 0))
                return edges, beyond, weight if weight < THIN else beyond

    def _to_bound(
        self, edges: list[float], bound: float, tail: float
    ) -> tuple[list[float], float, float]:
        """The density gives the last sliver as a power law; `tail` may be rounding alone."""
        gap = edges[-1] - bound
        nearer, further = self._at(bound + gap), self._at(bound + 2 * gap)
        if not nearer or not further:
            return edges, 0.0, 0.0
        power = 1 + np.log2(further / nearer)
        return edges, float(nearer * abs(gap) / power) if power > 0 else tail, 0.0

    def _last_with_density(self, outside: float, inside: float) -> float:
        for _ in range(_MOST_HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self._at(middle) else (inside, middle)
        return inside

    def _errors(self) -> tuple[Array, Array, NDArray[np.bool_]]:
        """Each panel's error in probability, its tail probability, and whether it is the upper."""
        mass, width = self.masses(), np.ptp(self.x, axis=1)
        half = width * (self.density * _FIRST_HALF).sum(axis=1) / mass
        middle = hermite(np.clip(half, 0, 1), *slopes(self.x, self.density, mass))
        error = mass * np.abs(middle - 0.5)
        error += np.abs(mass - width * (self.density * _SIMPSON).sum(axis=1))
        # A panel's middle is itself rounded to a float.
        grain = np.spacing(np.abs(self.x).max(axis=1))
        error = np.where(width > _NARROWEST_ULPS * grain, error - 2 * mass * grain / width, 0)
        below = self.beyond[0] + np.cumsum(mass)
        above = self.beyond[1] + np.cumsum(mass[::-1])[::-1]
        tail = np.maximum(np.minimum(below, above), _SMALLEST_TAIL)
        return np.nan_to_num(error), tail, above < below

    def _halve(self, chosen: NDArray[np.intp]) -> None:
        x = np.repeat(self.x[chosen], 2, axis=1)[:, :-1]
        density = np.repeat(self.density[chosen], 2, axis=1)[:, :-1]
        x[:, 1::2] = (x[:, :-1:2] + x[:, 2::2]) / 2
        density[:, 1::2] = self._pdf(x[:, 1::2])
        points = len(BOOLE)
        self.x, self.density = (
            np.vstack([np.delete(old, chosen, axis=0), new[:, :points], new[:, -points:]])
            for old, new in ((self.x, x), (self.density, density))
        )
        order = np.argsort(self.x[:, 0], kind="stable")
        self.x, self.density = self.x[order], self.density[order]
