"""A probability's interval once the limited data behind its inputs are counted too."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import exp, hypot, log

import numpy as np

from uq_service.inputs import Inputs
from uq_service.inputs.evidence import Draws, even_cubes
from uq_service.models.protocol import Array
from .other_inputs import Nodes, Reweighted
from .planes import Planes, planes_through

Interval = tuple[float, float]

_DRAWS = 1_024
ENDS = (0.025, 0.975)
#: The draws within so many ranks of an end tell how well the runs support it.
_NEAR_END = 12
_MOST_POINTS = 2_048
#: With fewer effective points in the event, neither its weights nor its planes can be trusted.
_FEWEST_POINTS = 8
#: Above this, the event's points say too little of the rare rest.
_NEARLY_CERTAIN = 0.9
#: The runs support the upper end unless more than this share of it is extrapolated.
_MOST_EXTRAPOLATED = 0.5
#: A part of the event that would hold so many of its points is missed one time in 20.
_MISSED = 3.0
_TINY = 1e-300


@dataclass(frozen=True)
class Spread:
    interval: Interval
    #: The share of the upper end that lies beyond the reach of the runs.
    extrapolated: float = 0.0

    @property
    def decades(self) -> float:
        return float(np.log10(max(self.interval[1], _TINY) / max(self.interval[0], _TINY)))


class DataInterval:
    """The 2.5% and 97.5% points of the probability over draws of the inputs' parameters.

    `interval` is the estimate's own, which is joined in. The event is given by weighted standard
    normal `points`, or by `planes`. `undecided` is the probability of the points at which runs
    failed: nothing is known of where they lie, so the upper end adds the most that they can hold.
    """

    def __init__(
        self,
        inputs: Inputs,
        probability: float,
        interval: Interval | None,
        points: tuple[Array, Array] | None,
        planes: Planes | None,
        undecided: float = 0.0,
    ) -> None:
        self.inputs, self.probability, self.undecided = inputs, probability, undecided
        self.plain = interval or (probability, probability)
        planes, u, weights = event_shape(inputs, probability, points, planes)
        #: The effective number of points in the event.
        self.points = float(1 / (weights @ weights)) if len(weights) else 0.0
        #: None if the runs allow only bounds.
        self.reweighted = planes and Reweighted(inputs, probability, planes, u, weights)
        self._nodes = (
            self.reweighted.nodes if self.reweighted else Nodes(inputs, None, self.plain[1])
        )

    @cached_property
    def whole(self) -> Spread:
        return self.spread(self._usual)

    @property
    def supported(self) -> bool:
        """Whether the upper end rests mainly on runs."""
        return bool(self.reweighted) and self.whole.extrapolated <= _MOST_EXTRAPOLATED

    @cached_property
    def bounds(self) -> Interval:
        """What holds whatever the event's shape, given only its probability."""
        return self._bounds(self._usual)

    @property
    def judged(self) -> Interval:
        """What a requirement is judged on."""
        if self.supported or not self.reweighted:
            return self.whole.interval
        return self.whole.interval[0], max(self.whole.interval[1], self.bounds[1])

    def alone(self, name: str) -> Spread:
        """If only this input's distribution were in doubt."""
        return self.spread({name: self._usual[name]}) if len(self._usual) > 1 else self.whole

    def with_more(self, names: Collection[str], times: float) -> Spread:
        """If these inputs' data came `times` over, and gave the same estimates."""
        return self.spread({**self._usual, **self._draws(names, times)})

    def by_family(self, name: str) -> dict[str, float]:
        """The probability under each distribution that this input's data support."""
        evidence = self.inputs.fitted[name]
        if not self.reweighted or len(evidence.families) < 2:
            return {}
        values = self.reweighted({name: evidence.alternatives()}).values
        return dict(zip(evidence.families, values.tolist(), strict=True))

    def unseen(self) -> tuple[float, float] | None:
        """The probability of a part of the event that the runs could have missed, and its most."""
        if not (self.reweighted and self.points):
            return None
        missed = min(_MISSED / self.points, 1.0) * self.probability
        most = self._nodes.extreme(self._usual, missed, most=True)
        return missed, float(np.quantile(most, ENDS[1]))

    def spread(self, draws: Mapping[str, Draws]) -> Spread:
        if not self.reweighted:
            return Spread(self._bounds(draws))
        found, p = self.reweighted(draws), self.probability
        order, ends = np.argsort(found.values), []
        logs = np.log(np.maximum(found.values, _TINY))
        for side, level, own in zip((-1, 1), ENDS, self.plain, strict=True):
            near = order[round(level * _DRAWS) + np.arange(-_NEAR_END, _NEAR_END)]
            by_data = max(side * (float(np.quantile(logs, level)) - log(p)), 0.0)
            by_runs = hypot(log(max(own, _TINY) / p), 1.96 * float(found.errors[near].mean()))
            end = exp(min(log(p) + side * hypot(by_data, by_runs), 0.0))
            ends.append(end if end > _TINY else 0.0)
        if self.undecided:
            most = found.values + self._nodes.extreme(draws, self.undecided, most=True)
            ends[1] = min(max(ends[1], float(np.quantile(most, ENDS[1]))), 1.0)
        return Spread((ends[0], ends[1]), float(found.extrapolated[near].mean()))

    def _bounds(self, draws: Mapping[str, Draws]) -> Interval:
        low, high = self.plain
        least = np.quantile(self._nodes.extreme(draws, low, most=False), ENDS[0])
        most = np.quantile(self._nodes.extreme(draws, high, most=True), ENDS[1])
        return min(float(least), low), max(float(most), high)

    @cached_property
    def _cubes(self) -> dict[str, Array]:
        names = self.inputs.fitted
        return dict(zip(names, even_cubes(len(names), _DRAWS), strict=True))

    @cached_property
    def _usual(self) -> dict[str, Draws]:
        return self._draws(self.inputs.fitted, 1.0)

    def _draws(self, names: Collection[str], times: float) -> dict[str, Draws]:
        return {name: self.inputs.fitted[name].draws(self._cubes[name], times) for name in names}


def event_shape(
    inputs: Inputs, probability: float, points: tuple[Array, Array] | None, planes: Planes | None
) -> tuple[Planes | None, Array, Array]:
    """Planes through the event's points if these are enough, and some of them with weights."""
    u, weights = _distinct(*points) if points else (np.empty((0, inputs.dimension)), np.empty(0))
    if 0 < weights @ weights <= 1 / _FEWEST_POINTS and 0 < probability <= _NEARLY_CERTAIN:
        planes = planes_through(u, weights, probability)
    return planes, u, weights


def _distinct(u: Array, weights: Array) -> tuple[Array, Array]:
    """A bounded share of the points, with those that a Markov chain repeats as one."""
    every = -(-len(u) // _MOST_POINTS)
    # Blocks, because every other point of a Sobol' sequence lies in the same half of the cube.
    kept = np.arange(len(u)) // 64 % every == 0
    u, inverse = np.unique(u[kept], axis=0, return_inverse=True)
    sums = np.bincount(inverse.ravel(), weights[kept])
    return u, sums / sums.sum()
