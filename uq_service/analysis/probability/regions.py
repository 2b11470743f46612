"""Known parts of an event, and the directions in which they lie."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from uq_service.models.protocol import Array
from .conditional_sampling import Indices
from .limit_state import Branches
from .mixture import Cloud

#: A region's half-space holds this many times the event's probability: room for a curved limit
#: and a rough direction, yet little enough to leave other regions outside.
_ROOM = 20
#: A pocket or a far likelier region lies nearer, and has its plane at this share of the way to it.
_BEFORE_CENTRE = 0.8
#: However common the event, a half-space holds at most a tenth of all points.
_LEAST_DEPTH = 1.28
#: Successive points of a chain are alike: this many are worth one.
_CHAIN_REPEATS = 4
_MOST_BUNDLES = 8
#: Bundling ends when this share of the points is left; the search meets those again.
_LEFT_OVER = 0.03
#: So many points place a bundle as well as more would.
_MOST_BUNDLED = 1_000
#: Steps that turn a direction towards its bundle's mean; it has settled by then.
_TURNS = 5
#: A unit Gaussian reaches so many standard deviations beyond its mean squared distance.
_REACH = 3
#: In more inputs, the scatter of distances hides the gap between two regions.
_MOST_TOLD_BY_DISTANCE = 30


@dataclass(frozen=True)
class HalfSpaces:
    """Known regions, each taken as all that lies beyond a plane which faces its centre."""

    centres: Array
    #: Of the whole event, which sets how far out the planes lie.
    probability: float

    @cached_property
    def depth(self) -> float:
        from scipy.special import ndtri

        return max(-float(ndtri(min(_ROOM * self.probability, 0.5))), _LEAST_DEPTH)

    @cached_property
    def _scaled(self) -> Array:
        own = np.maximum(_BEFORE_CENTRE * np.linalg.norm(self.centres, axis=1), _LEAST_DEPTH)
        return unit(self.centres).T / np.minimum(own, self.depth)

    def reached(self, u: Array) -> Array:
        """The share of the way from the origin to the nearest plane, from 0 up."""
        return (u @ self._scaled).max(axis=1, initial=0)

    def hold(self, u: Array) -> NDArray[np.bool_]:
        return self.reached(u) >= 1


@dataclass(frozen=True)
class Part:
    """Equally weighted points from Markov chains in a part of the event, and its probability."""

    u: Array
    margin: Array
    #: The independent point from which each one descends.
    ancestors: Indices
    probability: float
    #: The most independent points that one family is worth, after a descent's many moves.
    family_worth: int = 8

    def take(self, rows: Indices) -> "Part":
        share = self.probability * len(rows) / len(self.u)
        return Part(self.u[rows], self.margin[rows], self.ancestors[rows], share, self.family_worth)

    @property
    def families(self) -> float:
        """The effective number of ancestors."""
        return len(self.u) ** 2 / float(np.square(np.bincount(self.ancestors)).sum())

    @property
    def cloud(self) -> Cloud:
        family = np.bincount(self.ancestors)[self.ancestors]
        repeats = np.maximum(np.minimum(family, _CHAIN_REPEATS), family / self.family_worth)
        weights = np.full(len(self.u), self.probability / len(self.u))
        return Cloud(self.u, weights, repeats, self.ancestors)

    def by_branch(self, branches: Branches) -> dict[int, "Part"]:
        labels = branches(self.margin).argmin(axis=1)
        return {int(k): self.take(np.flatnonzero(labels == k)) for k in np.unique(labels)}


def bundles(part: Part, branches: Branches, depth: float) -> list[Part]:
    """Groups of the points, the likeliest first: each of one branch, and beyond one plane."""
    found = []
    for whole in part.by_branch(branches).values():
        kept = np.arange(0, len(whole.u), -(-len(whole.u) // _MOST_BUNDLED))
        rest = kept
        for _ in range(_MOST_BUNDLES):
            if len(rest) <= _LEFT_OVER * len(kept):
                break
            normal, cut = _densest_plane(whole.u[rest], depth)
            if not len(rows := rest[whole.u[rest] @ normal >= cut]):
                break
            rows = rows[_compact(whole.u[rows])]
            share = whole.probability * len(rows) / len(kept)
            found.append(replace(whole.take(rows), probability=share))
            rest = np.setdiff1d(rest, rows, assume_unique=True)
    return sorted(found, key=lambda bundle: -bundle.probability)


def scatter(dimension: int) -> float:
    """A squared distance beyond a unit Gaussian's reach; infinite where distances tell nothing."""
    told = dimension <= _MOST_TOLD_BY_DISTANCE
    return dimension + _REACH * sqrt(2 * dimension) if told else np.inf


def _compact(u: Array) -> NDArray[np.bool_]:
    """The points that a unit Gaussian around the likeliest ones would reach.

    One plane can hold neighbouring corners, such as cut sets that share a component.
    """
    size, dimension = u.shape
    members = np.ones(size, dtype=bool)
    if scatter(dimension) < np.inf:
        middle, reach = u[np.square(u).sum(axis=1).argmin()], 0.0
        for _ in range(_TURNS):
            squares = np.square(u - middle).sum(axis=1)
            members = squares <= max(reach, np.sort(squares)[size // _MOST_BUNDLES])
            middle = members @ u / members.sum()
            reach = scatter(dimension)
    return members


def _densest_plane(u: Array, depth: float) -> tuple[Array, float]:
    """A normal and a depth, by mean shift on the sphere from the mean of all the points."""
    members = np.ones(len(u), dtype=bool)
    for _ in range(_TURNS):
        normal = unit(members @ u)
        along = u @ normal
        # Between two regions nothing lies beyond the plane, so the furthest points lead the way.
        far = float(np.sort(along)[-1 - len(u) // _MOST_BUNDLES])
        members = along >= min(depth, far)
    return normal, min(depth, _BEFORE_CENTRE * far)


def unit(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.maximum(lengths, np.finfo(float).tiny)
