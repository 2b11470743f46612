"""Nested regions around an event, and Markov chains that sample the inputs within one."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from itertools import compress
from math import exp, inf, sqrt
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from uq_service.models.protocol import Array
from .limit_state import Branches, LimitState, settle

Indices = NDArray[np.intp]
#: A margin, and minus a squared radius. Points are ordered by this pair, so where the margin is
#: flat, the search goes outward, which is where rare events usually lie.
Bound = tuple[float, float]

#: The shares of plain moves and of leaps that the steps are tuned to have accepted.
_ACCEPTANCE = (0.44, 0.55)
_MOST_FITTED = 200


@dataclass(frozen=True)
class Region:
    """The points at which some branch of the event is below its bound."""

    branches: Branches
    failed_is_failure: bool
    bounds: tuple[Bound, ...]

    @classmethod
    def everywhere(cls, branches: Branches, failed_is_failure: bool) -> "Region":
        return cls(branches, failed_is_failure, ((inf, inf),) * len(branches.parts))

    def only(self, kept: NDArray[np.bool_]) -> "Region":
        """Everywhere, for the event made of these branches alone."""
        branches = copy(self.branches)
        branches.parts = list(compress(branches.parts, kept))
        return Region.everywhere(branches, self.failed_is_failure)

    @property
    def on_plateau(self) -> bool:
        return any(radius > -inf for _, radius in self.bounds)

    def values(self, margin: Array) -> Array:
        return self.branches(settle(margin, self.failed_is_failure))

    def holds(self, u: Array, values: Array) -> NDArray[np.bool_]:
        inside = _below(u, values[:, 0], self.bounds[0])
        for column in range(1, len(self.bounds)):
            inside |= _below(u, values[:, column], self.bounds[column])
        return inside

    def narrowed(self, u: Array, values: Array, count: int) -> "Region":
        """The region inside this one that holds about `count` of these points."""
        if len(self.bounds) == 1:
            bounds = [_bound(u, values[:, 0], count)]
        else:
            # However the branches compare so far, none is given up: its slope may yet change.
            common = _bound(u, values.min(axis=1), count)
            own = max(min(count, (len(u) - count) // 2) // len(self.bounds), 1)
            bounds = [max(common, _bound(u, column, own)) for column in values.T]
        return Region(self.branches, self.failed_is_failure, tuple(map(min, bounds, self.bounds)))


def _below(u: Array, value: Array, bound: Bound) -> NDArray[np.bool_]:
    inside = value < bound[0]
    if bound[1] > -inf:
        inside |= (value == bound[0]) & (-np.einsum("ij,ij->i", u, u) < bound[1])
    return inside


def _bound(u: Array, value: Array, count: int) -> Bound:
    """The bound below which about `count` points lie.

    The first point left out sets a strict bound, and the points inside are then counted. That
    keeps the estimate unbiased when chains repeat a point.
    """
    level = float(np.partition(value, count)[count])
    below = int(np.count_nonzero(value < level))
    if 2 * below >= count:
        return level, -inf
    tied = u[value == level]
    radii = np.sort(-np.einsum("ij,ij->i", tied, tied))
    radius = radii[count - below]
    if radii[0] == radii[-1]:
        # One point repeated is no plateau.
        return (level, -inf) if below else (float(np.nextafter(level, inf)), -inf)
    return level, float(radius if below or radii[0] < radius else np.nextafter(radius, inf))


@dataclass(frozen=True)
class Population:
    """Points with their margins, outputs, and the first-level points they descend from."""

    u: Array
    margin: Array
    #: As `LimitState.sparing` gives them.
    y: NDArray[Any]
    ancestors: Indices
    #: Which chain of this level each point belongs to.
    chains: Indices

    def take(self, rows: Indices) -> "Population":
        arrays = (self.u, self.margin, self.y, self.ancestors)
        u, margin, y, ancestors = (array.take(rows, axis=0) for array in arrays)
        return Population(u, margin, y, ancestors, rows)  # type: ignore[arg-type]

    @classmethod
    def join(cls, parts: Sequence["Population"]) -> "Population":
        if len(parts) == 1:
            return parts[0]
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


@dataclass(frozen=True)
class HalfSpace:
    """The points beyond a plane, where most of a region lies and most of which is in it."""

    normal: Array
    depth: float
    probability: float

    @classmethod
    def around(cls, u: Array, value: Array, rows: Indices, mass: float) -> "HalfSpace | None":
        """Fit a plane to one level; `rows` sample the next region, whose probability is `mass`."""
        from scipy.special import ndtr

        size, dimension = u.shape
        if size < 8 * dimension or dimension > _MOST_FITTED or len(rows) < 20:
            return None
        mean = np.ones(size) @ u / size
        with np.errstate(all="ignore"):
            spread = u.T @ u - size * mean[:, None] * mean + 1e-6 * np.eye(dimension)
            slope = np.linalg.solve(spread, value @ u - value.sum() * mean)
            normal = -slope / np.sqrt(slope @ slope)
        if not abs(normal @ normal - 1) < 1e-9:
            return None
        left_out = len(rows) // 30
        # The seed that places the plane must lie before it, or the estimate would be biased.
        depth = float(np.partition(u.take(rows, axis=0) @ normal, left_out)[left_out]) + 1e-9
        probability = float(ndtr(-depth))
        return cls(normal, depth, probability) if mass > 0.55 * probability > 0 else None


@dataclass(frozen=True)
class Moves:
    """How chains move. Both kinds of move leave the standard normal law unchanged.

    A plain move is u' = ρu + σz, with ρ² + σ² = 1. A leap does that along a half-space's plane
    only, and draws the depth beyond the plane afresh, so that the margin forgets its past at once.
    """

    plain_step: float = 0.8
    leap_step: float = 0.8
    half_space: HalfSpace | None = None


def grow(
    limit_state: LimitState,
    region: Region,
    seeds: Population,
    size: int,
    moves: Moves,
    rng: Generator,
) -> tuple[Population, Moves, float]:
    """Grow chains from the seeds, given in random order, to `size` points in all.

    Returns the points, the moves with their steps adapted, and the share of moves accepted.
    """
    count = len(seeds.u)
    tasks = -(-count // (limit_state.chains_per_task or count))
    lengths = size // count + (np.arange(count) < size % count)
    items = [(seeds, lengths, rng)]
    if tasks > 1:
        shares = [np.arange(task, count, tasks) for task in range(tasks)]
        items = [(seeds.take(rows), lengths[rows], rng.spawn(1)[0]) for rows in shares]
    parts, steps, accepted = zip(
        *limit_state.map(partial(_walk, region, moves), items), strict=True
    )
    plain, leap = (sum(kind) / tasks for kind in zip(*steps, strict=True))
    return Population.join(parts), Moves(plain, leap), sum(accepted) / max(size - count, 1)


def _walk(
    region: Region,
    moves: Moves,
    limit_state: LimitState,
    item: tuple[Population, Indices, Generator],
) -> tuple[Population, list[float], int]:
    """Adaptive conditional sampling: a move is accepted if it stays in the region."""
    from scipy.special import ndtri

    seeds, lengths, rng = item
    count, size = len(lengths), int(lengths.sum())
    beyond = moves.half_space
    # Row i first holds noise, then a proposal; `state[i]` is the row at which its chain stands.
    u = np.empty((size, seeds.u.shape[1]))
    u[:count] = seeds.u
    rng.standard_normal(out=u[count:])
    state = np.arange(size)
    # Leaps soon forget the seed, so two arms from each are as good as one twice as long,
    # and the model gets half as many batches.
    width = count * (2 if beyond else 1)
    before = state[:width] % count
    # The usual region is one bound on one margin, which a NaN is never below.
    simple = seeds.margin.shape[1] == 1 and not (region.on_plateau or region.failed_is_failure)
    bound = region.bounds[0][0]
    margins, outputs = [seeds.margin], [seeds.y]
    steps, accepted = [moves.plain_step, moves.leap_step], 0
    for move, start in enumerate(range(count, size, width), 1):
        end = min(start + width, size)
        before = before[: end - start]
        # Leaps never cross the plane, so some moves must be plain.
        leap = beyond is not None and move % 4 != 2
        step, current, proposal = steps[leap], u.take(before, axis=0), u[start:end]
        proposal *= step
        proposal += sqrt(1 - step * step) * current
        if beyond and leap:
            depth = current @ beyond.normal
            fresh = ndtri((1 - rng.random(len(depth))) * beyond.probability)
            np.negative(fresh, out=depth, where=depth >= beyond.depth)
            proposal += np.dot((depth - proposal @ beyond.normal)[:, None], beyond.normal[None])
        margin, y = limit_state.sparing(proposal)
        margins.append(margin)
        outputs.append(y)
        inside = margin[:, 0] < bound if simple else region.holds(proposal, region.values(margin))
        before = state[start:end] = np.maximum(state[start:end] * inside, before)
        moved = int(np.count_nonzero(inside))
        accepted += moved
        trust = min(len(inside) / 50, 1) / sqrt(move)
        steps[leap] = min(step * exp(trust * (moved / len(inside) - _ACCEPTANCE[leap])), 1.0)
    rounds = -(-size // count)
    grown = Population(
        u.take(state, axis=0),
        np.concatenate(margins).take(state, axis=0),
        np.concatenate(outputs).take(state, axis=0),
        np.concatenate([seeds.ancestors] * rounds)[:size],
        np.concatenate([seeds.chains] * rounds)[:size],
    )
    return grown, steps, accepted
