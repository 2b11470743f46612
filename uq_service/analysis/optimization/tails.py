"""The worst tail of a requirement at one design, by importance sampling on the surrogate.

Margins are divided by their scatter at that design, so a unit is about one standard deviation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uq_service.events import combined
from uq_service.inputs.survey import even_normals
from uq_service.models.protocol import Array
from .surrogate import Requirement, Surrogate

#: The most points of a cloud are 2 ** 14.
_CLOUD_POWER = 14
#: Directions looked along for failure regions, besides the axes.
_PROBES = 64
#: Descents start from so many of them, at least this share of the radius apart.
_STARTS, _STARTS_APART = 5, 0.9
#: The most steps of a descent, the gain that ends it, and the shares of a full step that it tries.
_STEPS, _GAIN, _STEP_SHARES = 6, 0.02, np.array([1.0, 0.5, 0.2])
#: Slopes are taken over this distance, which bridges kinks and a discrete input's steps.
_SLOPE_STEP = 0.3
#: Centres nearer than this are one.
_SAME_CENTRE = 0.7
#: A margin this large needs no sampling, and a centre this far above the worst gets no points.
FAR = 2.5
#: The share of a cloud that is spread all round, for what the centres miss.
_WIDE_SHARE = 0.125
#: Scatter counts as at least so many times what a response's process can resolve.
_RESOLVED = 8.0
#: The least decay. Where the tail ends or has a step, the design is kept that far from it.
_LEAST_DECAY = 0.02
#: A step is looked for this far to each side of the target, in the logarithm of the probability.
_BESIDE = 0.1
#: A plane's stride is 1; these bound it where the margin has steps.
_STRIDES = (0.1, 10.0)


def reach_of(target: float) -> float:
    """The distance in standard normal space beyond which a plane leaves this probability."""
    from scipy.special import ndtri

    return max(-float(ndtri(target)), 0.0)


class Draws:
    """The fixed standard normal points from which every cloud is made."""

    def __init__(self, dimension: int, seed: int) -> None:
        self.dimension = dimension
        self.normal, self.directions = np.zeros((1, 0)), np.zeros((0, 0))
        if dimension:
            self.normal = even_normals(dimension, 2**_CLOUD_POWER, "cloud", seed)
            some = self.normal[:_PROBES]
            self.directions = some / np.linalg.norm(some, axis=1, keepdims=True)
        #: The origin, then a unit step up each axis, then one down each.
        self.star = np.vstack([np.zeros((1, dimension)), np.eye(dimension), -np.eye(dimension)])

    def balanced(self, size: int) -> Array:
        """About `size` points whose mean and covariance are exactly the normal's."""
        if not self.dimension:
            return self.normal
        half = self.normal[: max(size // 2, 2 * self.dimension)]
        half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
        return np.vstack([half, -half])


@dataclass(frozen=True)
class Scales:
    """What turns warped responses `(..., responses)` into margins free of units."""

    units: Array
    #: A response with no scatter is held one unit from its limit.
    clearances: Array

    @classmethod
    def of(
        cls, surrogate: Surrogate, requirement: Requirement, values: Array, radius: float
    ) -> "Scales":
        """From values `(..., k, responses)`: at the median, and then `radius` away from it."""
        dimension = surrogate.statement.dimension + surrogate.stochastic
        moves = np.square(values - values[..., :1, :]).sum(axis=-2, keepdims=True)
        scatter = np.sqrt(moves * dimension / max(values.shape[-2] - 1, 1)) / radius
        responses, share = requirement.responses, surrogate.least_scatter
        least = [max(share * r.spread, _RESOLVED * r.resolution) for r in responses]
        units = np.maximum(scatter, least)
        return cls(units, np.square(1 - scatter / units))

    def __call__(self, values: Array) -> Array:
        return values / self.units - self.clearances


@dataclass(frozen=True)
class Cloud:
    u: Array
    #: The probability that each point stands for.
    weights: Array
    margins: Array

    @cached_property
    def _ranked(self) -> tuple[Array, Array]:
        order = np.argsort(self.margins)
        return np.cumsum(self.weights[order]) - self.weights[order] / 2, self.margins[order]

    def quantile(self, probability: float) -> float:
        return float(np.interp(probability, *self._ranked))

    def decay(self, probability: float) -> float:
        """The rise of the margin over which the probability there grows by a factor of e."""
        return self.quantile(probability * np.e**0.5) - self.quantile(probability / np.e**0.5)


class Tail:
    def __init__(
        self, surrogate: Surrogate, draws: Draws, requirement: Requirement, design: Array
    ) -> None:
        self.surrogate, self.draws = surrogate, draws
        self.requirement, self.design = requirement, design
        self.reach = reach_of(requirement.target)
        radius = max(self.reach, 1.0)
        probes = np.vstack([draws.star, draws.directions])
        values = self.values(radius * probes)
        self.scales = Scales.of(surrogate, requirement, values, radius)
        starts = self.reach * probes[self._starts(probes, self.scales(values))]
        #: The worst points within reach, one for each failure region; the worst of all first.
        self.centres, self.centre_margins = self._descend(starts)
        self._clouds: dict[int, Cloud] = {}

    def points(self, u: Array) -> Array:
        return self.surrogate.points(self.design[None], u)

    def values(self, u: Array) -> Array:
        return np.asarray(self.surrogate.values(self.requirement.responses, self.points(u), u)[0])

    def margins(self, u: Array) -> Array:
        flat = u.reshape(int(np.prod(u.shape[:-1])), u.shape[-1])
        margins = combined(self.requirement.structure, self.scales(self.values(flat)))
        return margins.reshape(u.shape[:-1])

    def _starts(self, probes: Array, margins: Array) -> list[int]:
        """The worst probes that lie apart, and the worst for each response."""
        left, rows = combined(self.requirement.structure, margins).copy(), list[int]()
        while len(rows) < _STARTS and np.isfinite(left).any():
            rows.append(int(left.argmin()))
            left[np.linalg.norm(probes - probes[rows[-1]], axis=1) < _STARTS_APART] = np.inf
        return list(dict.fromkeys([*rows, *margins.argmin(axis=0).tolist()]))

    def _descend(self, u: Array) -> tuple[Array, Array]:
        """Lower the margin from each point, within the ball; keep the distinct ends."""
        dimension, margins = self.draws.dimension, np.full(len(u), np.inf)
        if not dimension or not self.reach:
            return u[:1], self.margins(u[:1])
        for _ in range(_STEPS):
            around = self.margins(u[:, None] + _SLOPE_STEP * self.draws.star)
            slopes = around[:, 1 : 1 + dimension] - around[:, 1 + dimension :]
            steps = -self._on_sphere(slopes) - u
            inside = u[:, None] + _STEP_SHARES[:, None] * steps[:, None]
            trials = np.concatenate([u[:, None], self._on_sphere(inside), inside[:, 1:]], axis=1)
            found = self.margins(trials)
            u, margins = trials[np.arange(len(u)), found.argmin(axis=1)], found.min(axis=1)
            gain = (found[:, 0] - margins).max()
            u, margins = _distinct(u, margins)
            if gain < _GAIN or margins[0] > FAR + gain:
                break
        return u, margins

    def _on_sphere(self, u: Array) -> Array:
        return self.reach * u / np.maximum(np.linalg.norm(u, axis=-1, keepdims=True), 1e-300)

    def cloud(self, size: int) -> Cloud:
        """At most `size` weighted points, most of them about the centres."""
        if size not in self._clouds:
            u, weights = self._sample(size) if self.draws.dimension else (self.centres, np.ones(1))
            self._clouds[size] = Cloud(u, weights, self.margins(u))
        return self._clouds[size]

    def _sample(self, size: int) -> tuple[Array, Array]:
        from scipy.special import logsumexp

        normal, dimension = self.draws.normal, self.draws.dimension
        above = self.centre_margins - self.centre_margins[0]
        centres, shares = self.centres[above < FAR], np.exp(-above[above < FAR])
        # Quasi-random points are evenest in whole blocks.
        block = size // 32
        counts = block * np.ceil((1 - _WIDE_SHARE) * size * shares / shares.sum() / block)
        stretch = np.sqrt(1 + self.reach**2 / dimension)
        parts = [_about(c, normal[: int(n)]) for c, n in zip(centres, counts, strict=True)]
        u = np.vstack([*parts, wide := stretch * normal[: int(_WIDE_SHARE * size)]])
        # Each part's density over the standard normal's.
        near = u @ centres.T - np.square(centres).sum(axis=1) / 2 + np.log(counts)
        far = np.square(u).sum(axis=1) * (1 - stretch**-2) / 2 - dimension * np.log(stretch)
        return u, np.exp(-np.logaddexp(logsumexp(near, axis=1), far + np.log(len(wide))))

    def level(self, size: int) -> tuple[float, float]:
        """The margin under which the target's probability lies, and the decay there."""
        cloud, target = self.cloud(size), self.requirement.target
        below, level, above = (cloud.quantile(target * np.exp(_BESIDE * n)) for n in (-1, 0, 1))
        if (clearance := _LEAST_DECAY - min(level - below, above - level) / _BESIDE) > 0:
            return level - clearance, _LEAST_DECAY
        return level, max(cloud.decay(target), _LEAST_DECAY)

    def stride(self, size: int) -> float:
        """The margin's rise for each unit of the reliability index, from its target to its own."""
        cloud, target = self.cloud(size), self.requirement.target
        own = float(np.clip(cloud.weights @ (cloud.margins <= 0), 2 * target, 0.5))
        if own <= target:
            return 1.0
        rise = cloud.quantile(own) - cloud.quantile(target)
        return float(np.clip(rise / (self.reach - reach_of(own)), *_STRIDES))


def _distinct(u: Array, margins: Array) -> tuple[Array, Array]:
    kept: list[int] = []
    for row in np.argsort(margins, kind="stable").tolist():
        if (np.linalg.norm(u[kept] - u[row], axis=1) > _SAME_CENTRE).all():
            kept.append(row)
    return u[kept], margins[kept]


def _about(centre: Array, normal: Array) -> Array:
    """The points moved to `centre`, and reflected so that their evenest axis points along it."""
    mirror = centre.copy()
    mirror[0] += np.linalg.norm(centre) * (1 if centre[0] >= 0 else -1)
    return centre + normal - np.outer(normal @ mirror, 2 * mirror / (mirror @ mirror + 1e-300))


def resampled(weights: Array, count: int) -> Array:
    """Rows in proportion to their weights, evenly and without chance."""
    total = np.cumsum(weights)
    return np.searchsorted(total, (np.arange(count) + 0.5) / count * total[-1])
