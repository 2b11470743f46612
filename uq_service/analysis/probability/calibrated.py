"""A probability whose inputs hold a calibration's posterior."""

from math import exp, hypot, log, sqrt

import numpy as np
from numpy.typing import NDArray

from uq_service.inputs import Inputs
from uq_service.inputs.survey import even_normals
from uq_service.models.protocol import Array
from .data_interval import ENDS, Interval
from .planes import Planes

_DRAWS = 4_096
#: The event's points are counted among the draws within this share of an end.
_NEAR_END = 0.015
#: The planes weigh as much as so many of those points.
_PLANES_WEIGHT = 10
#: Standard deviations by which their count may differ from the planes' by chance.
_CHANCE = 2.0
#: A lower end below this share of the probability rests on the planes alone, and is given as 0.
_FARTHEST = 1e-6


def calibrated_names(inputs: Inputs) -> list[str]:
    return [name for posterior in inputs.posteriors for name in posterior.names]


def map_factor(
    inputs: Inputs, u: Array, weights: Array, groups: NDArray[np.intp]
) -> tuple[float, float]:
    """The event's probability under the posterior over that under its map, and its error."""
    z, ratios = u @ inputs.cholesky.T, np.ones(len(u))
    for posterior in inputs.posteriors:
        ratios *= posterior.ratios(z[:, inputs.places(posterior.names)])
    factor = float(weights @ ratios)
    parts = np.bincount(np.unique(groups, return_inverse=True)[1], weights * (ratios - factor))
    return factor, sqrt(parts @ parts)


def range_at_true_values(
    inputs: Inputs, probability: float, planes: Planes | None, u: Array, weights: Array
) -> Interval:
    """The 2.5% and 97.5% points, over the posterior, of the probability at fixed parameters.

    The planes give it for each draw, and the event's points `u` correct them near each end.
    Without planes there is only Markov's inequality.
    """
    places = inputs.places(calibrated_names(inputs))
    if len(places) == inputs.dimension:
        return float(probability > ENDS[1]), float(probability > ENDS[0])
    if planes is None:
        return max(1 - (1 - probability) / ENDS[0], 0.0), min(probability / ENDS[0], 1.0)
    basis = np.eye(inputs.dimension)[:, places]
    v = even_normals(len(places), _DRAWS, "draws")
    chances, at_points = planes.chance(basis, v), planes.chance(basis, u[:, places])
    points, ends = 1 / (weights @ weights) if len(weights) else 0.0, []
    for level in ENDS:
        low, end, high = np.quantile(chances, level + _NEAR_END * np.arange(-1, 2))
        expected = np.mean(chances * ((low < chances) & (chances < high))) / probability
        seen = weights @ ((low < at_points) & (at_points < high))
        # Only what exceeds the scatter of that count is a correction.
        excess = points * (seen - expected)
        excess = np.sign(excess) * max(abs(excess) - _CHANCE * sqrt(points * expected), 0.0)
        ends.append(min(float(end * (1 + excess / (points * expected + _PLANES_WEIGHT))), 1.0))
    return ends[0] * (ends[0] > _FARTHEST * probability), ends[1]


def joined(probability: float, first: Interval, second: Interval) -> Interval:
    """Two independent doubts about a probability, each as an interval, as one."""

    def end(ends: tuple[float, float], side: int) -> float:
        if not (probability and min(ends)):
            return max(ends) if side > 0 else 0.0
        logs = (max(side * log(each / probability), 0.0) for each in ends)
        return exp(min(log(probability) + side * hypot(*logs), 0.0))

    return end((first[0], second[0]), -1), end((first[1], second[1]), 1)
