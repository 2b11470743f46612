"""Where to run the model next. Each function gives its points in order of merit."""

import numpy as np

from uq_service.models.protocol import Array
from .event_process import EventProcess
from .event_survey import BAND, Survey
from .weighted_pool import systematic

_CANDIDATES = 256
#: Probes look for a region that holds this share of the probability found so far.
_SOUGHT_SHARE = 0.1
#: The furthest that they look, as a reliability index.
FURTHEST = 6.5
#: Directions between the axes are probed as well, up to this many inputs.
_MOST_FOR_OBLIQUE = 3


def first_runs(dimension: int, batch: int, rng: np.random.Generator) -> Array:
    """The median point, and points far out in directions well apart."""
    count = batch * -(-max(dimension + 2, 8) // batch)
    directions = _directions(64 * count, dimension, rng)
    chosen = [0]
    nearness = directions @ directions[0]
    for _ in range(count - 2):
        chosen.append(int(nearness.argmin()))
        nearness = np.maximum(nearness, directions @ directions[chosen[-1]])
    radii = max(3.5, 1.2 * dimension**0.5) * rng.uniform(0.7, 1.15, (count - 1, 1))
    return np.vstack([np.zeros(dimension), radii * directions[chosen]])


def scattered_runs(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """For when nothing points to the event."""
    return np.clip(rng.standard_normal((count, dimension)) * rng.uniform(1, 3, (count, 1)), -7, 7)


def learning_runs(
    process: EventProcess, pool: Survey, count: int, rng: np.random.Generator
) -> Array:
    """Up to `count` points that, one after another, remove most of the probability in doubt."""
    doubt, deciding = np.zeros(len(pool.u)), np.zeros(len(pool.u), dtype=np.intp)
    for region, worth in zip(pool.regions, (1.0, 0.3), strict=False):
        if not region.unreached:
            scale = max(region.mass + region.doubt.sum(), 0.1 * pool.region.mass)
            share = worth * region.doubt / scale
            deciding = np.where(share > doubt, pool.belief.deciding(region.score), deciding)
            doubt += share
    if not doubt.any():
        return pool.u[:0]
    # Flattened weights keep the candidates varied when a few points hold nearly all the doubt.
    chances = np.maximum(doubt / doubt.sum(), 0.2 * np.sqrt(doubt) / np.sqrt(doubt).sum())
    size = max(_CANDIDATES, 4 * count)
    rows, repeats = np.unique(systematic(chances, size, rng), return_counts=True)
    u, deciding, doubt = pool.u[rows], deciding[rows], repeats * doubt[rows] / chances[rows]
    correlation, views = np.eye(len(u)), process.views(u)
    for column in np.unique(deciding):
        own = np.flatnonzero(deciding == column)
        covariance = process.processes[column].covariance([view[own] for view in views[column]])
        std = np.sqrt(np.maximum(covariance.diagonal(), 1e-30))
        correlation[np.ix_(own, own)] = np.clip(covariance / np.outer(std, std), -1, 1)
    chosen: list[int] = []
    for _ in range(min(count, len(u))):
        # A run at one point shrinks the band at another, and so its doubt, by this factor.
        shrinkage = np.sqrt(np.maximum(1 - correlation**2, 1e-6))
        gains = (1 - shrinkage) @ doubt
        gains[chosen] = -1
        chosen.append(best := int(gains.argmax()))
        doubt = doubt * shrinkage[best]
        correlation -= np.outer(correlation[best], correlation[best])
        correlation /= np.outer(shrinkage[best], shrinkage[best])
        np.clip(correlation, -1, 1, out=correlation)
    return u[chosen]


def probing_runs(process: EventProcess, pool: Survey) -> Array:
    """Points far out in the directions where a further region could still lie unseen.

    A run on the usual side of the limit disproves every flat-faced region that would hold it. The
    directions are each input alone, up and down, and with few inputs those between them too.
    """
    from scipy.special import ndtri

    inputs, region, dimension = process.limit_state.inputs, pool.region, process.dimension
    depth = min(-float(ndtri(_SOUGHT_SHARE * region.mass)), FURTHEST)
    directions = np.vstack([inputs.cholesky, -inputs.cholesky])
    if 1 < dimension <= _MOST_FOR_OBLIQUE:
        grid = np.indices([3] * dimension).reshape(dimension, -1).T - 1.0
        corners = grid[grid.all(axis=1)]
        directions = np.vstack([directions, corners / dimension**0.5])
    points = (1.12 * depth + 0.1) * directions
    usual = process.u[(process.inside == region.complement) | process.failed]
    reach = (directions @ usual.T).max(axis=1, initial=0)
    gaps = np.square(points[:, None] - process.u).sum(axis=2).min(axis=1, initial=np.inf)
    open_ = (reach < depth) & (gaps > 0.1)
    open_ &= (process.predict(points).score <= 0) == region.complement
    return points[open_][np.argsort(reach[open_], kind="stable")]


def likeliest_run(process: EventProcess, pool: Survey, rng: np.random.Generator) -> Array:
    """The point nearest to the origin that is surely in the event, if there is one."""
    sure = pool.u[pool.belief.score <= -BAND]
    if pool.region.complement or not len(sure):
        return pool.u[:0]
    best = sure[np.einsum("ij,ij->i", sure, sure).argmin()]
    for step in np.geomspace(0.6, 0.02, 12 + process.dimension):
        # Directions near the best one, each at a slightly shorter distance.
        length = float(np.linalg.norm(best))
        trials = best + step * rng.standard_normal((96, len(best))) / len(best) ** 0.25
        lengths = length * (1 - 0.3 * step * rng.random(96) ** 2)
        trials *= (lengths / np.linalg.norm(trials, axis=1))[:, None]
        if (good := process.predict(trials).score <= -BAND).any():
            best = trials[good][lengths[good].argmin()]
    return 1.002 * best[None]


def chasing_runs(
    process: EventProcess, pool: Survey, count: int, rng: np.random.Generator
) -> Array:
    """The points far out that come nearest to a limit that seems out of reach."""
    spread, sign = pool.spreads, -1 if pool.region.complement else 1
    points = []
    for radius in rng.uniform(0.7, 1.1, count) * FURTHEST:
        best, lowest = np.zeros(process.dimension), np.inf
        for step in np.geomspace(1, 0.1, 6 + process.dimension // 2):
            trials = best + step * radius * _directions(96, process.dimension, rng)
            trials *= radius / np.maximum(np.linalg.norm(trials, axis=1), 1e-9)[:, None]
            belief = process.predict(trials)
            hope = sign * process.event.combine((belief.mean - sign * belief.std) / spread)
            if hope.min() < lowest:
                best, lowest = trials[hope.argmin()], hope.min()
        points.append(best)
    return np.reshape(points, (count, process.dimension))


def _directions(count: int, dimension: int, rng: np.random.Generator) -> Array:
    directions = rng.standard_normal((count, dimension))
    return directions / np.linalg.norm(directions, axis=1)[:, None]
