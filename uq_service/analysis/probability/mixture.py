"""Gaussian mixtures fitted to weighted points in standard normal space.

A component departs from the standard normal law only in ways that its points clearly show. A full
covariance estimated in many dimensions would be mostly noise, and ruin the importance weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isqrt, log, sqrt

import numpy as np
from numpy.typing import NDArray

from uq_service.models.protocol import Array

_MOST_CLUSTERS = 24
#: Effective points for each dimension, from which a full covariance is trusted.
_FULL_COVARIANCE = 12
#: Too narrow a proposal costs far more than too wide a one.
_WIDENING = 1.15
_NARROWEST = 0.02
#: A widened component's spreads grow by this in all, shared among its axes.
_HEAVIER_TAILS = 0.3
#: Points, and clusters, with less than these shares of the weight change no fit.
_LIGHT_POINT, _LIGHT_CLUSTER = 1e-9, 1e-4
#: Shares are raised to this power: a small region's is the least certain, and cheap to overstate.
_FLATTENING = 0.8
#: A variance stands out if it is beyond the edges of chance by these factors, below and above.
_CLEARLY_BELOW, _CLEARLY_ABOVE = 0.8, 1.1
#: A variance that stands out is widened by this, as its axis is uncertain.
_AXIS_WIDENING = 1.2
#: Standard errors by which a mean's coordinate, and the common variance, must depart to count.
_CLEAR_MEAN, _CLEAR_VARIANCE = 3.5, 3
#: Shrinkage gains nothing on so few coordinates.
_FEWEST_SHRUNK = 3
#: A full covariance also needs this many effective points for each of its entries.
_POINTS_PER_ENTRY = 4
#: With so many for each entry, a cluster is halved to follow a curved limit, up to so many parts.
_SPARE_PER_ENTRY, _MOST_SPARE_CLUSTERS = 25, 8
#: Steps of two-means that settle a cluster's halves.
_HALVING_STEPS = 5
#: Above these dimensions: a shell can be told from two regions; a wide axis must show in both
#: halves of the points; the common variance is known well enough to judge narrow axes by.
_SHELL_DIMENSION, _NOISY_DIMENSION, _BULK_DIMENSION = 4, 10, 20
#: In the other half, such an axis must have this many times the common variance.
_WIDE_AGAIN = 1.3
#: Fewer independent groups cannot be halved, and so few effective points show no common variance.
_FEWEST_GROUPS, _FEWEST_POINTS = 4, 5


@dataclass(frozen=True)
class Component:
    """A Gaussian with `spreads` along orthonormal `axes` `(dimension, r)`, and `rest` elsewhere."""

    mean: Array
    axes: Array
    spreads: Array
    rest: float

    @classmethod
    def round(cls, mean: Array, spread: float = 1.0) -> "Component":
        return cls(mean, np.empty((len(mean), 0)), np.empty(0), spread)

    def log_density(self, u: Array, squares: Array | None = None) -> Array:
        """Without the factor (2π)^(-dimension/2); `squares` are the points' squared lengths."""
        squares = np.einsum("ij,ij->i", u, u) if squares is None else squares
        along = np.square(u @ self.axes - self.mean @ self.axes)
        square = (squares - 2 * (u @ self.mean) + self.mean @ self.mean) / self.rest**2
        square += along @ (self.spreads**-2 - self.rest**-2)
        volume = np.log(self.spreads).sum() + (len(self.mean) - len(self.spreads)) * log(self.rest)
        return -square / 2 - volume

    def transform(self, z: Array) -> Array:
        """Map standard normal points here, the first coordinate going along the mean."""
        if (length := np.linalg.norm(self.mean)) > 0:
            mirror = self.mean / length
            mirror[0] += 1 if mirror[0] > 0 else -1
            z = z - np.outer(z @ mirror, mirror * (2 / (mirror @ mirror)))
        stretch = (z @ self.axes) * (self.spreads - self.rest)
        return self.mean + self.rest * z + stretch @ self.axes.T

    def widened(self) -> "Component":
        """With tails no lighter than the standard normal's, where that is affordable."""
        spreads = np.maximum(self.spreads, 1) * (
            1 + _HEAVIER_TAILS / sqrt(max(len(self.spreads), 1))
        )
        return replace(self, spreads=spreads)

    def tempered(self) -> "Component":
        """The geometric mean of this density and the standard normal one."""
        variances = np.append(self.spreads, self.rest) ** 2
        pulls, spreads = 1 / (1 + variances), np.sqrt(2 * variances / (1 + variances))
        along = (self.mean @ self.axes) * (pulls[:-1] - pulls[-1])
        mean = pulls[-1] * self.mean + self.axes @ along
        return Component(mean, self.axes, spreads[:-1], float(spreads[-1]))


@dataclass(frozen=True)
class Mixture:
    components: tuple[Component, ...]
    shares: Array

    @classmethod
    def of(cls, components: Sequence[Component], shares: Array | None = None) -> "Mixture":
        shares = np.ones(len(components)) if shares is None else shares
        return cls(tuple(components), shares / shares.sum())

    @classmethod
    def blend(cls, *parts: tuple["Mixture | None", float]) -> "Mixture":
        given = [(mixture, share) for mixture, share in parts if mixture]
        return cls.of(
            [component for mixture, _ in given for component in mixture.components],
            np.concatenate([mixture.shares * share for mixture, share in given]),
        )

    @property
    def dimension(self) -> int:
        return len(self.components[0].mean)

    def widened(self) -> "Mixture":
        return Mixture(tuple(component.widened() for component in self.components), self.shares)

    def tempered(self) -> "Mixture":
        return Mixture(tuple(component.tempered() for component in self.components), self.shares)

    def log_parts(self, u: Array) -> Array:
        """`(components, n)`: the logarithm of each share times its density."""
        squares = np.einsum("ij,ij->i", u, u)
        densities = np.array([c.log_density(u, squares) for c in self.components])
        return densities + np.log(self.shares)[:, None]

    def log_ratio(self, u: Array) -> Array:
        """The logarithm of the importance weight: the standard normal density over this one."""
        parts = self.log_parts(u)
        top = parts.max(axis=0)
        return -np.einsum("ij,ij->i", u, u) / 2 - top - np.log(np.exp(parts - top).sum(axis=0))

    def transform(self, choice: Array, z: Array) -> Array:
        """Points of the mixture from uniform numbers `(n,)` and standard normal points."""
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], choice)
        u = np.empty_like(z)
        for number, component in enumerate(self.components):
            rows = chosen == number
            u[rows] = component.transform(z[rows])
        return u

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.transform(rng.random(size), rng.standard_normal((size, self.dimension)))


@dataclass(frozen=True)
class Cloud:
    """Weighted points, which may come from Markov chains."""

    u: Array
    weights: Array
    #: How many points like this one are worth one independent point.
    repeats: Array
    #: Points with different labels are independent.
    groups: NDArray[np.intp]

    @classmethod
    def stack(cls, clouds: Sequence["Cloud"]) -> "Cloud":
        return cls(*map(np.concatenate, zip(*(vars(c).values() for c in clouds), strict=True)))

    @classmethod
    def join(cls, clouds: Sequence["Cloud"]) -> "Cloud":
        """Each cloud counts in proportion to its effective size."""
        return cls.stack(
            [replace(c, weights=c.weights / c.weights.sum() * c.effective_size) for c in clouds]
        )

    @property
    def effective_size(self) -> float:
        weights = self.weights / self.weights.sum()
        return max(1 / float(np.square(weights) @ self.repeats), 1.0)

    def part(self, factors: Array) -> "Cloud":
        weights = self.weights * factors
        rows = weights > _LIGHT_POINT * weights.max()
        return Cloud(self.u[rows], weights[rows], self.repeats[rows], self.groups[rows])

    def clipped(self) -> "Cloud":
        """With the few largest weights cut down, so that no one point decides a fit."""
        weights = np.sort(self.weights)
        return replace(self, weights=np.minimum(self.weights, weights[-isqrt(len(weights))]))

    def moments(self) -> tuple[Array, Array]:
        weights = self.weights / self.weights.sum()
        mean = weights @ self.u
        offset = self.u - mean
        return mean, (offset.T * weights) @ offset


def fit_mixture(cloud: Cloud, *, sharp: bool = True) -> Mixture:
    """Split the points into clusters, then refine them by expectation-maximisation.

    Only a `sharp` limit is followed by narrow clusters; one that noise blurs has long tails.
    """
    # Flattened weights let a minor failure region have a cluster of its own.
    labels = _clusters(replace(cloud, weights=np.sqrt(cloud.weights)), sharp)
    memberships = (labels == np.unique(labels)[:, None]).astype(float)
    mixture = _maximised(cloud, memberships)
    for _ in range(2 if len(memberships) > 1 else 0):
        parts = mixture.log_parts(cloud.u)
        memberships = np.exp(parts - parts.max(axis=0))
        mixture = _maximised(cloud, memberships / memberships.sum(axis=0))
    return Mixture.of(mixture.components, mixture.shares**_FLATTENING)


def _maximised(cloud: Cloud, memberships: Array) -> Mixture:
    masses = memberships @ cloud.weights
    kept = masses > _LIGHT_CLUSTER * masses.sum()
    return Mixture.of([_component(cloud.part(row)) for row in memberships[kept]], masses[kept])


def _noise_edge(dimension: int, size: float) -> float:
    """The largest variance that chance shows in standard normal points (Marchenko and Pastur)."""
    return (1 + sqrt(dimension / size) + 0.5 / sqrt(size)) ** 2


def _clusters(cloud: Cloud, sharp: bool) -> Array:
    """Halve a cluster while it is wider than a standard normal, or has points to spare."""
    dimension = cloud.u.shape[1]
    labels = np.zeros(len(cloud.u))
    waiting, count = [0], 1
    while waiting and count < _MOST_CLUSTERS:
        label = waiting.pop(0)
        rows = np.flatnonzero(labels == label)
        part = Cloud(cloud.u[rows], cloud.weights[rows], cloud.repeats[rows], cloud.groups[rows])
        mean, covariance = part.moments()
        variances, axes = np.linalg.eigh(covariance)
        size = part.effective_size
        # A shell is wide in every direction, and one wide Gaussian covers it best.
        bulk = max(float(variances[:-1].mean()), 1.0) if dimension > _SHELL_DIMENSION else 1.0
        wide = variances[-1] > _CLEARLY_ABOVE * bulk * _noise_edge(dimension, size)
        wide = wide and (dimension <= _NOISY_DIMENSION or _wide_in_both_halves(part, bulk))
        spare = size >= _SPARE_PER_ENTRY * dimension**2 and count < _MOST_SPARE_CLUSTERS
        if not wide and (not (sharp and spare) or variances[-1] == 0):
            continue
        side = (part.u - mean) @ axes[:, -1] > 0
        for _ in range(_HALVING_STEPS):
            if side.all() or not side.any():
                break
            a, b = (np.average(part.u[s], axis=0, weights=part.weights[s]) for s in (side, ~side))
            side = (part.u - (a + b) / 2) @ (a - b) > 0
        if side.any() and not side.all():
            labels[rows[side]] = count
            waiting += [label, count]
            count += 1
    return labels


def _wide_in_both_halves(cloud: Cloud, bulk: float) -> bool:
    """Whether the widest direction of half the points is wide in the others; noise is not."""
    groups, ranks = np.unique(cloud.groups, return_inverse=True)
    if len(groups) < _FEWEST_GROUPS:
        return False
    even = ranks % 2 == 0
    (_, first), (_, second) = (cloud.part(1.0 * rows).moments() for rows in (even, ~even))
    axis = np.linalg.eigh(first)[1][:, -1]
    return bool(axis @ second @ axis > _WIDE_AGAIN * bulk)


def _component(cloud: Cloud) -> Component:
    mean, covariance = cloud.moments()
    dimension, size = len(mean), cloud.effective_size
    if size >= dimension * max(_FULL_COVARIANCE, _POINTS_PER_ENTRY * dimension):
        variances, axes = np.linalg.eigh(covariance)
        widening = 1 + (_WIDENING - 1) * np.where(variances < 0.5, 1, 1 / dimension)
        spreads = np.sqrt(np.maximum(variances, 0) * (1 + 2 / size)) * widening
        return Component(mean, axes, np.maximum(spreads, _NARROWEST), 1.0)
    # James and Stein's shrinkage, for the coordinates that may be noise alone.
    faint = abs(mean) < _CLEAR_MEAN * np.sqrt(np.diag(covariance) / size + 1 / size**2)
    if (count := int(faint.sum())) > _FEWEST_SHRUNK and (square := mean[faint] @ mean[faint]) > 0:
        noise = (count - 2) * max(float(np.diag(covariance)[faint].mean()), 1 / size) / size
        mean = np.where(faint, mean * max(1 - noise / float(square), 0), mean)
    length = float(np.linalg.norm(mean))
    normal = mean / length if length else np.eye(dimension)[0]
    # An error in the mean's direction hides some of the spread along it.
    along = float(normal @ covariance @ normal) + (1 + dimension / max(length**2, 1)) / size
    along = min(along * _WIDENING**2, max(along, 1.0))
    across = np.linalg.qr(np.column_stack([normal, np.eye(dimension)]))[0][:, 1:]
    variances, axes = np.linalg.eigh(across.T @ covariance @ across)
    clear, rest = _beyond_noise(variances + 1 / size, size)
    spreads = np.sqrt([along, *(variances[clear] * _AXIS_WIDENING + 2 / size)])
    axes = np.column_stack([normal, across @ axes[:, clear]])
    return Component(mean, axes, np.maximum(spreads, _NARROWEST), max(rest, _NARROWEST))


def _beyond_noise(variances: Array, size: float) -> tuple[NDArray[np.bool_], float]:
    """Which principal variances stand out, and the standard deviation common to the others."""
    clear = np.zeros(len(variances), dtype=bool)
    if not len(variances):
        return clear, 1.0
    bulk = float(variances.mean())
    lower_edge = max(1 - sqrt(len(variances) / size) - 1 / sqrt(size), 0) ** 2
    usual = 1 if len(variances) < _BULK_DIMENSION else min(bulk, 1)
    clear = variances > _CLEARLY_ABOVE * max(bulk, 1) * _noise_edge(len(variances), size)
    clear |= variances < _CLEARLY_BELOW * lower_edge * usual
    if count := int((~clear).sum()):
        pooled = float(variances[~clear].mean())
        if size > _FEWEST_POINTS and abs(pooled - 1) > _CLEAR_VARIANCE * sqrt(2 / (count * size)):
            return clear, sqrt(pooled)
    return clear, 1.0
