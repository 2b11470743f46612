"""Where to run the model next. Each function gives its points in order of merit."""

from collections.abc import Callable
from functools import partial

import numpy as np

from uq_service.analysis.probability.coverage import directions
from uq_service.models.protocol import Array
from .event_process import EventProcess
from .event_survey import BAND, Survey
from .points import Mask, Points
from .reduction import MOST_INPUTS
from .scouting import FURTHEST
from .weighted_pool import systematic

#: A batch is picked from so many points of the pool, and at least so many for each of its runs.
_CANDIDATES, _CANDIDATES_A_RUN = 256, 4
#: Flattened chances have this weight, which keeps candidates varied when a few hold all the doubt.
_FLATTENED = 0.2
#: Doubt about where runs fail is worth this much, since it moves only the bounds; a region counts
#: as at least this share of the event, lest a tiny one take every run.
_WORTH_OF_CRASHES, _LEAST_REGION = 0.3, 0.1
#: A run that shows only its side teaches little unless it is near the edge, so by this power.
_FAVOUR = 4
#: The first runs: at least so many, each the most apart among so many directions.
_FEWEST_FIRST, _FIRST_CHOICES = 8, 64
#: They lie about where a rare event's limit does, or a little beyond ordinary points, and at
#: uneven distances, so that curvature shows.
_FIRST_RADIUS, _BEYOND_ORDINARY, _UNEVEN = 3.5, 1.2, (0.7, 1.15)
#: Scattered runs spread up to so many times wider than the inputs, as far as this score.
_WIDEST_SCATTER, _FURTHEST_SCORE = 3, 7
#: A chase of a far limit: its shares of the furthest radius, its steps over that, and its rounds.
_CHASE_RADII, _CHASE_STEPS, _CHASE_ROUNDS = (0.7, 1.1), (1, 0.1), 6
#: A random search: its rounds besides one for each input, its points a round, its first and last
#: step in standard deviations, and the most that a unit step shortens the distance by.
_ROUNDS, _TRIALS, _STEPS, _SHORTENING = 12, 96, (0.6, 0.02), 0.3
#: The likeliest run goes a little into the event, so that rounding leaves it there.
_INWARD = 1.002
#: A climb goes to where a piece's score reaches these, if that is this much nearer to the median.
_HOPES, _LEAST_CLIMB, _MOST_CLIMBS = (0.0, 1.5), 0.5, 8


def first_runs(dimension: int, batch: int, rng: np.random.Generator) -> Array:
    """The median point, and points far out in directions well apart."""
    count = batch * -(-max(dimension + 2, _FEWEST_FIRST) // batch)
    if dimension > MOST_INPUTS:
        # These only show where to screen the inputs: at the median, unless that is on a plateau.
        count = batch * -(-_FEWEST_FIRST // batch)
        return np.vstack([np.zeros(dimension), rng.standard_normal((count - 1, dimension))])
    facing = directions(_FIRST_CHOICES * count, dimension, rng)
    chosen = [0]
    nearness = facing @ facing[0]
    for _ in range(count - 2):
        chosen.append(int(nearness.argmin()))
        nearness = np.maximum(nearness, facing @ facing[chosen[-1]])
    radius = max(_FIRST_RADIUS, _BEYOND_ORDINARY * dimension**0.5)
    radii = radius * rng.uniform(*_UNEVEN, (count - 1, 1))
    return np.vstack([np.zeros(dimension), radii * facing[chosen]])


def scattered_runs(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """For when nothing points to the event."""
    u = rng.standard_normal((count, dimension)) * rng.uniform(1, _WIDEST_SCATTER, (count, 1))
    return np.clip(u, -_FURTHEST_SCORE, _FURTHEST_SCORE)


def learning_runs(
    process: EventProcess, pool: Survey, count: int, rng: np.random.Generator
) -> Array:
    """Up to `count` points that, one after another, remove most of the probability in doubt."""
    doubt, deciding = np.zeros(len(pool.u)), np.zeros(len(pool.u), dtype=np.intp)
    for region, worth in zip(pool.regions, (1.0, _WORTH_OF_CRASHES), strict=False):
        if not region.unreached:
            scale = max(region.mass + region.doubt.sum(), _LEAST_REGION * pool.region.mass)
            share = worth * region.doubt / scale
            deciding = np.where(share > doubt, pool.belief.deciding(region.score), deciding)
            doubt += share
    if not doubt.any():
        return pool.u[:0]
    chances = np.maximum(doubt / doubt.sum(), _FLATTENED * np.sqrt(doubt) / np.sqrt(doubt).sum())
    scores = np.take_along_axis(pool.belief.mean / pool.belief.std, deciding[:, None], axis=1)[:, 0]
    yields = np.zeros(len(doubt))
    for column in np.unique(deciding[doubt > 0]):
        own = (deciding == column) & (doubt > 0)
        yields[own] = process.limits[column].yield_of(scores[own])
    if yields[doubt > 0].min() < 1:
        telling = np.sqrt(doubt) * yields**_FAVOUR
        chances = chances / chances.sum() + telling / telling.sum()
    size = max(_CANDIDATES, _CANDIDATES_A_RUN * count)
    rows, repeats = np.unique(systematic(chances, size, rng), return_counts=True)
    u, deciding, doubt = pool.u[rows], deciding[rows], repeats * doubt[rows] / chances[rows]
    correlation, yields = np.eye(len(u)), yields[rows]
    for column in np.unique(deciding):
        own = np.flatnonzero(deciding == column)
        covariance = process.limits[column].covariance(Points(process.frame, u[own]))
        std = np.sqrt(np.maximum(covariance.diagonal(), 1e-30))
        correlation[np.ix_(own, own)] = np.clip(covariance / np.outer(std, std), -1, 1)
    chosen: list[int] = []
    for _ in range(min(count, len(u))):
        # A run at one point shrinks the band at another, and so its doubt, by this factor.
        shrinkage = np.sqrt(np.maximum(1 - yields[:, None] * correlation**2, 1e-6))
        gains = (1 - shrinkage) @ doubt
        gains[chosen] = -1
        chosen.append(best := int(gains.argmax()))
        doubt = doubt * shrinkage[best]
        correlation -= yields[best] * np.outer(correlation[best], correlation[best])
        correlation /= np.outer(shrinkage[best], shrinkage[best])
        np.clip(correlation, -1, 1, out=correlation)
    return u[chosen]


def likeliest_run(process: EventProcess, pool: Survey, rng: np.random.Generator) -> Array:
    """The point nearest to the origin that is surely in the event, if there is one."""
    sure = pool.u[pool.belief.score <= -BAND]
    if pool.region.complement or not len(sure):
        return pool.u[:0]
    start = sure[np.square(sure).sum(axis=1).argmin()]
    return (
        _INWARD * _nearest(lambda u: process.predict(u).score <= -BAND, start, process, rng)[None]
    )


def climbing_runs(process: EventProcess, rng: np.random.Generator) -> Array:
    """For each further piece, points that may fail and are likelier than any of its runs that did.

    A region that a scout met far out has next to no probability there, so the doubt about it is
    too small to draw a run, however large it grows nearer to the median.
    """
    found = []
    for margin in process.margins:
        for piece in margin.pieces[len(margin.pieces) == 1 :]:
            failing = [row for row in piece.rows if margin.g[row] <= 0]
            # A plane is known everywhere, but not where it applies.
            if piece.climbed or (piece.process.planar and not piece.gate) or not failing:
                continue
            start = process.u[row := failing[process.distance(process.u[failing]).argmin()]]
            tests = [partial(piece.may_hold, process.frame, hope) for hope in _HOPES]
            ends = [_nearest(test, start, process, rng) for test in tests]
            gains = process.distance(start) - process.distance(np.array(ends))
            piece.climbs.add(len(process.u))
            if gains.max() > _LEAST_CLIMB and len(piece.climbs) > _MOST_CLIMBS:
                piece.stuck_at = row
            piece.climbed = gains.max() <= _LEAST_CLIMB or piece.stuck_at is not None
            gains *= not piece.climbed
            found += [end for end, gain in zip(ends, gains, strict=True) if gain > _LEAST_CLIMB]
    return np.reshape(found, (-1, process.dimension))


def _nearest(
    holds: Callable[[Array], Mask], best: Array, process: EventProcess, rng: np.random.Generator
) -> Array:
    """A random search from `best` for the point nearest to the origin at which `holds` does."""
    axes = np.eye(len(best)) if (axes := process.axes) is None else axes
    if holds(projected := (best @ axes @ axes.T)[None])[0]:
        best = projected[0]
    count = axes.shape[1]
    for step in np.geomspace(*_STEPS, _ROUNDS + count):
        # Directions near the best one, each at a slightly shorter distance.
        trials = best + step * rng.standard_normal((_TRIALS, count)) @ axes.T / count**0.25
        lengths = np.linalg.norm(best) * (1 - _SHORTENING * step * rng.random(_TRIALS) ** 2)
        trials *= (lengths / np.linalg.norm(trials, axis=1))[:, None]
        if (good := holds(trials)).any():
            best = trials[good][lengths[good].argmin()]
    return best


def chasing_runs(
    process: EventProcess,
    pool: Survey,
    count: int,
    rng: np.random.Generator,
    furthest: float = FURTHEST,
) -> Array:
    """The points about `furthest` out that come nearest to a limit that seems out of reach."""
    spread, sign = pool.spreads, -1 if pool.region.complement else 1
    points = []
    for radius in rng.uniform(*_CHASE_RADII, count) * furthest:
        best, lowest = np.zeros(process.dimension), np.inf
        for step in np.geomspace(*_CHASE_STEPS, _CHASE_ROUNDS + process.dimension // 2):
            trials = best + step * radius * directions(_TRIALS, process.dimension, rng)
            trials *= radius / np.maximum(np.linalg.norm(trials, axis=1), 1e-9)[:, None]
            belief = process.predict(trials)
            hope = sign * process.combine((belief.mean - sign * belief.std) / spread)
            if hope.min() < lowest:
                best, lowest = trials[hope.argmin()], hope.min()
        points.append(best)
    return np.reshape(points, (count, process.dimension))
