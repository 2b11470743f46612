"""Where to run the model: over the prior at first, and then where the posterior is in doubt."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from uq_service.analysis.designs.latin import latin_hypercube
from .belief import Belief
from .exclusions import NEIGHBOURS
from .observed import Array, Indices
from .output_process import OutputProcess

#: The first runs spread this much wider than the prior, so that little of it is extrapolated.
_WIDER = 1.25
#: The next runs are chosen among so many samples, or so many for each run.
_CANDIDATES, _CANDIDATES_EACH = 400, 3
#: A probe lies this share of the way from a failed run to a sample.
_PROBE_STEP = 0.1


def first_points(dimension: int, batch: int, rng: np.random.Generator) -> Array:
    """The prior's median and a Latin hypercube, in whole batches."""
    count = batch * -(-(2 * dimension + 4) // batch)
    median = np.zeros((1, dimension))
    return np.vstack([median, scouting_points(median, count - 1, rng)])


def scouting_points(kept: Array, count: int, rng: np.random.Generator) -> Array:
    """Points that make a Latin hypercube with those that are kept."""
    size = len(kept) + count
    cube = latin_hypercube(size, ndtr(kept / _WIDER), rng)
    # A point far out in the last slice would teach little.
    return _WIDER * ndtri(np.clip(cube, 0.5 / size, 1 - 0.5 / size))


def stand_ins(points: Array, earlier: Array) -> Indices:
    """For each first point, an earlier run that is nearer than its neighbours are, or else -1."""
    rows = np.full(len(points), -1)
    if len(earlier):
        spacing = np.sort(cdist(points, points), axis=1)[:, 1]
        distances = cdist(points, earlier)
        for point in np.argsort(distances.min(axis=1)):
            if distances[point].min() < spacing[point]:
                rows[point] = distances[point].argmin()
                distances[:, rows[point]] = np.inf
    return rows


def learning_points(belief: Belief, count: int, rng: np.random.Generator) -> Array:
    """The samples whose runs would, one after another, remove most of the posterior's doubt."""
    return most_telling(belief.surrogate.process, belief.samples.u, belief.doubt[0], count, rng)


def most_telling(
    process: OutputProcess, u: Array, doubt: Array, count: int, rng: np.random.Generator
) -> Array:
    """Those of `u` whose runs would remove most of the `doubt` that all of them have."""
    u, distinct = np.unique(u, axis=0, return_index=True)
    doubt, size = doubt[distinct] + np.finfo(float).tiny, max(_CANDIDATES, _CANDIDATES_EACH * count)
    # Half of the candidates are drawn by their doubt, and weighted back.
    chances = np.minimum(size / 2 * (1 / len(doubt) + doubt / doubt.sum()), 1.0)
    drawn = rng.random(len(doubt)) < chances
    u = u[drawn]
    covariance = process.covariance(u)
    floor = process.jitter + np.finfo(float).eps
    weights = (doubt / chances)[drawn] / (np.abs(covariance.diagonal()) + floor)
    chosen: list[int] = []
    for _ in range(min(count, len(u))):
        variances = np.abs(covariance.diagonal()) + floor
        gains = weights @ covariance**2 / variances
        gains[chosen] = -1.0
        chosen.append(best := int(gains.argmax()))
        covariance -= np.outer(covariance[best], covariance[best] / variances[best])
    return u[chosen]


def probes(failed: Array, samples: Array, rng: np.random.Generator) -> Array:
    """Points beside failed runs, which tell an accident from a region where the model fails."""
    starts = np.repeat(failed, NEIGHBOURS, axis=0)
    return starts + _PROBE_STEP * (samples[rng.integers(len(samples), size=len(starts))] - starts)
