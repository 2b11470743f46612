"""Weighted points that stand for the inputs' distribution, dense where a surrogate needs them.

The proposal is a mixture of round Gaussians. It is refitted after every batch of runs, which its
plain form makes affordable: one matrix product gives all its densities.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isqrt

import numpy as np
from numpy.typing import NDArray

from uq_service.models.protocol import Array

#: These stay at the origin in every proposal, so that no region of the surrogate goes unseen.
_WIDE_SPREADS = np.array([1.0, 1.8, 3.0])
_WIDE_SHARE = 0.3
#: The likeliest runs in the event get this share, with these spreads in turn, so that a region is
#: found even if no pool has met it.
_RUNS_SHARE, _MOST_RUNS, _RUN_SPREADS = 0.1, 12, (0.2, 1.0)
#: Clusters are found among so many resampled points by a few of Lloyd's steps; rough ones will do.
_MOST_CLUSTERS, _CLUSTERED, _LLOYD_STEPS = 10, 400, 3
#: Weights are capped below so many effective points, and so many more for each input.
_FEWEST_EFFECTIVE = (20, 5)
#: A cluster tighter than this also gets a component a little wider than itself.
_TIGHT, _WIDER = 0.6, 1.5
#: Densities are computed for so many points at a time, to bound the memory.
_ROWS = 4096


@dataclass(frozen=True)
class Target:
    """Weights on a pool's points that the next pool should follow."""

    weights: Array
    #: Of the points, beside the other targets'.
    share: float = 1.0
    clusters: int = _MOST_CLUSTERS


@dataclass(frozen=True)
class Proposal:
    centres: Array
    spreads: Array
    shares: Array

    @classmethod
    def wide(cls, dimension: int) -> "Proposal":
        count = len(_WIDE_SPREADS)
        return cls(np.zeros((count, dimension)), _WIDE_SPREADS, np.full(count, 1 / count))

    @classmethod
    def blend(cls, parts: Sequence[tuple["Proposal", float]]) -> "Proposal":
        shares = np.concatenate([part.shares * share for part, share in parts])
        return cls(
            np.concatenate([part.centres for part, _ in parts]),
            np.concatenate([part.spreads for part, _ in parts]),
            shares / shares.sum(),
        )

    @classmethod
    def covering(
        cls, u: Array, targets: Sequence[Target], runs: Array, rng: np.random.Generator
    ) -> "Proposal":
        """Around the points `u` under each target, and around the nearest of `runs`."""
        targets = [target for target in targets if target.weights.any()]
        left = (1 - _WIDE_SHARE - _RUNS_SHARE) / (sum(target.share for target in targets) or 1)
        parts = [(cls.wide(u.shape[1]), _WIDE_SHARE)]
        parts += [(_clusters(u, t.weights, t.clusters, rng), left * t.share) for t in targets]
        if len(runs):
            runs = runs[np.argsort(np.einsum("ij,ij->i", runs, runs))[:_MOST_RUNS]]
            spreads = np.resize(_RUN_SPREADS, len(runs))
            parts.append((cls(runs, spreads, np.full(len(runs), 1 / len(runs))), _RUNS_SHARE))
        return cls.blend(parts)

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points, and weights whose sum over any set estimates its probability."""
        from scipy.special import ndtri
        from scipy.stats.qmc import Sobol

        dimension = self.centres.shape[1]
        cube = Sobol(dimension + 1, bits=30, rng=rng).random(size) + 2.0**-31
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], cube[:, 0])
        # Sobol' points are most even in their first coordinate, so it is turned to face outward.
        mirrors = self.centres / np.maximum(np.linalg.norm(self.centres, axis=1), 1e-9)[:, None]
        mirrors[:, 0] += np.where(mirrors[:, 0] < 0, -1, 1)
        mirrors = (mirrors / np.linalg.norm(mirrors, axis=1)[:, None])[chosen]
        z = ndtri(cube[:, 1:])
        z -= 2 * np.einsum("ij,ij->i", z, mirrors)[:, None] * mirrors
        u = self.centres[chosen] + self.spreads[chosen, None] * z
        ratios = [self._ratio(u[start : start + _ROWS]) for start in range(0, size, _ROWS)]
        return u, 1 / (size * np.concatenate(ratios))

    def _ratio(self, u: Array) -> Array:
        """This density over the standard normal's."""
        precision = self.spreads**-2
        logs = u @ (self.centres.T * precision)
        logs += np.outer(np.einsum("ij,ij->i", u, u), (1 - precision) / 2)
        logs -= precision * np.einsum("ij,ij->i", self.centres, self.centres) / 2
        logs -= u.shape[1] * np.log(self.spreads)
        return np.exp(np.clip(logs, -100, 300, out=logs), out=logs) @ self.shares


def effective_size(weights: Array) -> float:
    """The number of equally weighted points that would be as informative."""
    return 1 / float(np.square(weights / weights.sum()).sum()) if weights.any() else 0.0


def systematic(weights: Array, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """`count` rows, in order, each as often as its share of the weight says."""
    cumulative = np.cumsum(weights)
    marks = (np.arange(count) + rng.random()) * (cumulative[-1] / count)
    return np.minimum(np.searchsorted(cumulative, marks, side="right"), len(weights) - 1)


def _clusters(u: Array, weights: Array, most: int, rng: np.random.Generator) -> Proposal:
    dimension, positive = u.shape[1], np.sort(weights[weights > 0])
    if effective_size(weights) < _FEWEST_EFFECTIVE[0] + _FEWEST_EFFECTIVE[1] * dimension:
        # No handful of points may decide the fit.
        kept = min(max(isqrt(len(positive)), dimension), len(positive))
        weights = np.minimum(weights, positive[-kept])
    points = u[systematic(weights, _CLUSTERED, rng)]
    count = int(np.clip(effective_size(weights) / dimension, 2, most))
    centres = points[rng.integers(_CLUSTERED), None]
    gaps = np.square(points - centres[0]).sum(axis=1)
    while len(centres) < count and gaps.any():
        centres = np.vstack([centres, points[systematic(gaps, 1, rng)]])
        gaps = np.minimum(gaps, np.square(points - centres[-1]).sum(axis=1))
    for _ in range(_LLOYD_STEPS):
        labels = (np.square(centres).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
        members = 1.0 * (labels == np.unique(labels)[:, None])
        sizes = members.sum(axis=1)
        centres = members @ points / sizes[:, None]
    variances = members @ np.square(points).sum(axis=1) / sizes - np.square(centres).sum(axis=1)
    spreads = np.sqrt(np.maximum(variances, 0) / dimension)
    tight = (spreads < _TIGHT) & (spreads > 1e-4)
    # A small region's share is the least certain, and the cheapest to overstate.
    shares = np.sqrt(sizes) / (1 + tight)
    shares = np.concatenate([shares, shares[tight]])
    return Proposal(
        np.vstack([centres, centres[tight]]),
        np.concatenate([np.ones(len(centres)), _WIDER * spreads[tight]]),
        shares / shares.sum(),
    )
