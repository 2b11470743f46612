"""Runs in all directions, which look for a part of the event that the learning has not met."""

import numpy as np

from uq_service.analysis.probability.estimate import binomial_interval
from uq_service.analysis.probability.limit_state import LimitState
from uq_service.models.protocol import Array
from .active_learning import Learner
from .event_process import EventProcess
from .next_runs import FURTHEST

_MOST_LEADS = 4
_MOST_LEARNT_FROM = 20
_MOST_LEARNING_CALLS = 120
#: So long a difference step rides over a solver's noise.
_STEP = 0.1
#: A prediction with a higher score than this is sure.
_SURE = 4.0
_LEAST_EXPLAINED = 0.35
#: Where a lead is tested, as multiples of its distance.
_RUNGS = np.array([0.6, 0.8, 0.95, 1.05, 1.25, 1.6])


def _points(count: int, dimension: int, mass: float, rng: np.random.Generator) -> Array:
    """About a tenth of these fall in any flat-faced region of probability `mass`."""
    depth = _depth(mass)
    u = _spread(mass) * rng.standard_normal((-(-count // 2), dimension))
    return np.clip(np.hstack([u, -u]).reshape(-1, dimension)[:count], -depth - 1, depth + 1)


def _depth(mass: float) -> float:
    from scipy.special import ndtri

    return min(-float(ndtri(0.1 * mass)), FURTHEST)


def _spread(mass: float) -> float:
    return max(_depth(mass) / 1.4, 1)


def _unmapped_bound(hits: int, count: int, mass: float) -> float:
    """The most probability of a flat-faced region that `hits` of `count` scouts fell in."""
    from scipy.special import ndtr, ndtri

    return float(ndtr(_spread(mass) * ndtri(min(binomial_interval(hits, count)[1], 0.5))))


def scout(learner: Learner, count: int, spare: int, rng: np.random.Generator) -> None:
    """Run `count` scouts, and spend up to `spare` more calls on those that were mispredicted.

    A new region with a flat face joins the learner's `leads`. The processes learn the others.
    """
    process, limit_state, region = learner.process, learner.limit_state, learner.large.region
    if count <= 0:
        return
    last_call = limit_state.calls + count + spare
    wide = _points(max(4 * count, 2048), process.dimension, region.mass, rng)
    before = process.predict(wide, learner.leads).score
    usual = (before <= 0) == region.complement
    rows = np.argsort(~usual, kind="stable")[:count]
    u, score = wide[rows], before[rows]
    margin, y = limit_state(u)
    actual = limit_state.event.combine(margin)
    wrong = ((actual <= 0) != (score <= 0)) | np.isnan(actual)
    order = np.argsort(np.square(u).sum(axis=1))
    unforeseen = [row for row in order if actual[row] <= 0 and score[row] > _SURE]
    known, was_settled, tries = process.u[process.inside], not learner.obstacle, 0
    known = known[np.argsort(np.square(known).sum(axis=1))[: (len(known) + 1) // 2]]
    # What lies behind a known part of the event is in the band that the sample covers.
    apart = ~(u @ known.T >= 0.7 * np.square(known).sum(axis=1)).any(axis=1)
    plateau = False
    for row in unforeseen if not region.complement else []:
        cost = process.dimension + len(_RUNGS)
        if wrong[row] and tries < _MOST_LEADS and limit_state.calls + cost <= last_call:
            tries += 1
            moved = limit_state(u[row] + _STEP * np.eye(process.dimension))[0]
            # A plateau says nothing of where its edge is, and a smooth process cannot guess it.
            unmoved = (moved == margin[row]).all(axis=0)
            plateau |= bool(apart[row] and unmoved[margin[row] <= 0].all())
            lead, is_new = _lead(process, u[row], margin[row], moved)
            if lead is not None:
                behind = (actual <= 0) & (u @ lead >= 0.9 * lead @ lead)
                apart &= ~behind | is_new
                wrong &= ~(behind & is_new)
                learner.leads += [lead] * is_new
    if len(rows := order[wrong[order]][:_MOST_LEARNT_FROM]):
        process.add(u[rows], limit_state.points(u[rows]), y[rows])
        learner.learn(min(last_call, limit_state.calls + _MOST_LEARNING_CALLS))
    if hits := int((wrong & apart)[unforeseen].sum()):
        # A process can pass through those runs and learn nothing of the region around them.
        learnt = usual & (before > _SURE) & (process.predict(wide, learner.leads).score <= 0)
        explained = learnt.sum() / max(usual.sum(), 1) >= _LEAST_EXPLAINED * hits / count
        explained &= not plateau or any(each.signs for each in process.processes)
        if not explained or (was_settled and learner.obstacle):
            learner.unmapped = max(
                learner.unmapped, _unmapped_bound(hits, int(apart.sum()), region.mass)
            )


def scout_many_inputs(
    surrogate: LimitState,
    process: EventProcess,
    centres: Array,
    count: int,
    mass: float,
    rng: np.random.Generator,
) -> float:
    """Run scouts; bound what they met apart from the regions at `centres`, or return 0."""
    u = _points(8 * count, process.dimension, mass, rng)
    apart = ~(u @ centres.T > 0.4 * np.square(centres).sum(axis=1) + 1e-9).any(axis=1)
    u = u[np.argsort(~apart, kind="stable")[:count]]
    margin, predicted = process.limit_state(u)[0], surrogate(u)[0]
    # So far out, slight curvature shifts every margin alike; a further region shifts a few.
    errors = np.nan_to_num(predicted - margin, posinf=1e150, neginf=-1e150)
    errors -= np.median(errors, axis=0)
    odd = (errors > 7 * np.median(abs(errors), axis=0)).any(axis=1)
    event = process.limit_state.event
    hits = int((odd & (event.combine(margin) <= 0) & (event.combine(predicted) > 0)).sum())
    return _unmapped_bound(hits, count, mass) if hits else 0.0


def _lead(
    process: EventProcess, u: Array, margin: Array, moved: Array
) -> tuple[Array | None, bool]:
    """The nearest point of the region around `u`, by its slope there; None unless runs agree.

    Also says whether the processes are unaware of it.
    """
    limit_state = process.limit_state
    with np.errstate(all="ignore"):
        slopes = (moved - margin) / _STEP
        # The comparison that holds by the least distance is the one whose face is sought.
        depths = np.where(margin <= 0, -margin / np.linalg.norm(slopes, axis=0), np.inf)
        column = int(np.nan_to_num(depths, nan=np.inf).argmin())
        outward = -slopes[:, column] / np.linalg.norm(slopes[:, column])
        distance = float(outward @ u - depths[column])
    if not 0 < distance < FURTHEST:
        return None, False
    points = np.outer(distance * _RUNGS, outward)
    inside = limit_state.event.combine(limit_state(points)[0]) <= 0
    if not inside.any():
        return None, False
    first = int(inside.argmax())
    distance *= (_RUNGS[first] + (_RUNGS[first - 1] if first else 0.4)) / 2
    return outward * distance, bool(process.predict(points).score[first] > 0)
