"""Figures of a design that a few fixed points of the scatter give, quickly and smoothly.

Each is exact at the design it was made for, and has the right slope there. The descent follows
them, and makes them anew where it arrives: sequential optimisation and reliability assessment (Du
and Chen, Journal of Mechanical Design 126(2), 2004), with a sampled quantile for FORM's.
"""

from abc import ABC, abstractmethod

import numpy as np

from uq_service.events import combined
from uq_service.models.protocol import Array
from .responses import Negated, Response
from .surrogate import Requirement, Surrogate
from .tails import FAR, Draws, Tail, resampled

#: So many points stand for a cloud's part near the quantile, and for a whole distribution.
_ANCHORS, _MOMENT_ANCHORS = 16, 32
#: Points count as near the quantile over this share of the decay.
_NEAR = 0.5
#: A centre's say beside the anchors. It lets a region that is idle now speak up further on.
_CENTRE_SHARE = 0.01
#: A margin with no scatter falls short in so many of its units.
_UNIT_WITHOUT_SCATTER = 100.0


class Figure(ABC):
    surrogate: Surrogate
    responses: tuple[Response, ...]
    #: `(k, dimension)`.
    u: Array

    @abstractmethod
    def reduce(self, values: Array) -> tuple[Array, Array]:
        """From the responses `(n, k, responses)`: the figure `(n,)`, and its slope by each."""

    def __call__(self, x: Array, shift: float = 0.0) -> Array:
        """At points `(n, k, inputs)`; `shift` raises it by so many of its standard deviations."""
        values = self.surrogate.values(self.responses, x, self.u)
        figure, slopes = self.reduce(values)
        if not shift:
            return figure
        # Each value moves as it would if the figure proved that much greater.
        pulls = np.zeros(values.shape)
        for number, response in enumerate(self.responses):
            pulls[..., number] = (response.covariances(x) @ slopes[..., [number]])[..., 0]
        variance = (pulls * slopes).sum(axis=(1, 2), keepdims=True)
        pulls *= (variance > 0) / np.sqrt(np.maximum(variance, 1e-300))
        return self.reduce(values + shift * pulls)[0]

    def at(self, designs: Array, shift: float = 0.0) -> Array:
        return self(self.surrogate.points(designs, self.u), shift)


class Slack(Figure):
    """The margin's quantile at the target: at least 0 where the target is met."""

    def __init__(self, tail: Tail, size: int, *, always_sampled: bool = False) -> None:
        self.tail, self.surrogate = tail, tail.surrogate
        self.responses = tail.requirement.responses
        self.u, self.value = tail.centres, float(tail.centre_margins[0])
        self.decay = 1 / max(tail.reach, 1.0)
        #: What a shortfall is measured in, so that those of different limits compare.
        self.unit = 1.0
        self._biases, self._offset = np.zeros(len(self.u)), 0.0
        if tail.draws.dimension and (always_sampled or self.value < FAR):
            self.value, self.decay = tail.level(size)
            self.unit = tail.stride(size)
            u, shares = self._anchors(size)
            self.u = np.vstack([u, tail.centres])
            floor = min(self.value, tail.centre_margins[0])
            anchored = -tail.margins(u) - self.decay * np.log(shares)
            idle = np.full(len(tail.centres), -floor - self.decay * np.log(_CENTRE_SHARE))
            self._biases = np.append(anchored, idle)
        self._offset = self.value - float(self.at(tail.design[None])[0])
        self.unit += _UNIT_WITHOUT_SCATTER * float(tail.scales.clearances.min())

    def _anchors(self, size: int) -> tuple[Array, Array]:
        """Points near the quantile, with each region's mean and share as they are in the cloud."""
        cloud, centres = self.tail.cloud(size), self.tail.centres
        away = np.square((cloud.margins - self.value) / (_NEAR * self.decay))
        weights = cloud.weights * np.exp((away.min() - away) / 2) + 1e-300
        weights /= weights.sum()
        regions = (np.square(centres).sum(axis=1) - 2 * cloud.u @ centres.T).argmin(axis=1)
        points, shares = [], []
        for region in np.unique(regions):
            u, own = cloud.u[regions == region], weights[regions == region]
            count = int(np.ceil(_ANCHORS * own.sum()))
            some = u[resampled(own, count)]
            points.append(some - some.mean(axis=0) + own @ u / own.sum())
            shares += [own.sum() / count] * count
        return np.vstack(points), np.array(shares)

    def reduce(self, values: Array) -> tuple[Array, Array]:
        scales = self.tail.scales
        margins = combined(self.tail.requirement.structure, each := scales(values))
        raised = margins + self._biases
        least = raised.min(axis=1)
        shares = np.exp((least[:, None] - raised) / self.decay)
        total = shares.sum(axis=1)
        slopes = (shares / total[:, None])[..., None] * (each == margins[..., None]) / scales.units
        return least - self.decay * np.log(total) + self._offset, slopes


class _Quantile(Figure):
    def __init__(self, surrogate: Surrogate, draws: Draws, design: Array, size: int) -> None:
        quantity, level = surrogate.quantity, surrogate.statement.objective.level
        assert quantity and level
        self._sign = -1.0 if level > 0.5 else 1.0
        self.responses = (Negated(quantity) if level > 0.5 else quantity,)
        tail = Tail(surrogate, draws, Requirement(self.responses, 0, min(level, 1 - level)), design)
        self._slack, self._quantity = Slack(tail, size, always_sampled=True), quantity
        self.surrogate, self.u = surrogate, self._slack.u
        cleared = tail.cloud(size).quantile(tail.requirement.target) - self._slack.value
        self._clearance = cleared + tail.scales.clearances.item()

    def reduce(self, values: Array) -> tuple[Array, Array]:
        margin, slopes = self._slack.reduce(values)
        unit = self._sign * self._slack.tail.scales.units.item()
        own, growth = self._quantity.unwarped(unit * (margin + self._clearance))
        return own + self.surrogate.centre, slopes * (unit * growth)[:, None, None]


class Moment(Figure):
    """The mean or the standard deviation of the objective's quantity over the points `u`."""

    def __init__(self, surrogate: Surrogate, u: Array) -> None:
        assert surrogate.quantity
        self.surrogate, self.responses, self.u = surrogate, (surrogate.quantity,), u
        self._is_std = surrogate.statement.objective.kind == "std"
        self._offset = 0.0

    def matched(self, design: Array, value: float) -> "Moment":
        self._offset += value - float(self.at(design[None])[0])
        return self

    def reduce(self, values: Array) -> tuple[Array, Array]:
        own, growth = self.responses[0].unwarped(values)
        mean, growth = own.mean(axis=1, keepdims=True), growth / len(self.u)
        if not self._is_std:
            return mean.ravel() + self.surrogate.centre + self._offset, growth
        std = own.std(axis=1, keepdims=True)
        return std.ravel() + self._offset, growth * (own - mean) / np.maximum(std, 1e-300)


def statistic(surrogate: Surrogate, draws: Draws, design: Array, size: int) -> Figure:
    """The objective, where it is a mean, a standard deviation or a quantile."""
    if surrogate.statement.objective.kind == "quantile":
        return _Quantile(surrogate, draws, design, size)
    value = float(Moment(surrogate, draws.balanced(size)).at(design[None])[0])
    return Moment(surrogate, draws.balanced(max(_MOMENT_ANCHORS, size // 32))).matched(
        design, value
    )
