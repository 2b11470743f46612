"""Nested regions around an event, and Markov chains that sample the inputs within one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import exp, inf, sqrt

import numpy as np
from numpy.typing import NDArray

from uq_service.analysis.limit_state import Branches, LimitState, settle
from uq_service.models.protocol import Array
from uq_service.streams import stream

Indices = NDArray[np.intp]
#: A margin, and minus a squared radius. Points are ordered by this pair, so where the margin is
#: flat, the search goes outward, which is where rare events usually lie.
Bound = tuple[float, float]

_ACCEPTANCE = 0.44
#: The part of each level's seeds that is shared out evenly among the branches of an `or`.
_RESERVED = 0.5


@dataclass(frozen=True)
class Region:
    """The points at which some branch of the event is below its bound."""

    branches: Branches
    failed_is_failure: bool
    bounds: tuple[Bound, ...]

    @classmethod
    def everywhere(cls, branches: Branches, failed_is_failure: bool) -> "Region":
        return cls(branches, failed_is_failure, ((inf, inf),) * len(branches.parts))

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
            own = max(int(_RESERVED * count / len(self.bounds)), 1)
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
    y: Array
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


def grow(
    limit_state: LimitState, region: Region, seeds: Population, size: int, step: float, seed: int
) -> tuple[Population, float, float]:
    """Grow chains from the seeds, given in random order, to `size` points in all.

    Returns the points, the adapted step length and the share of moves accepted.
    """
    count = len(seeds.u)
    tasks = -(-count // (limit_state.chains_per_task or count))
    lengths = size // count + (np.arange(count) < size % count)
    items = [(seeds, lengths, seed, 0)]
    if tasks > 1:
        shares = [np.arange(task, count, tasks) for task in range(tasks)]
        items = [(seeds.take(rows), lengths[rows], seed, i) for i, rows in enumerate(shares)]
    parts, steps, accepted = zip(*limit_state.map(partial(_walk, region, step), items), strict=True)
    return Population.join(parts), sum(steps) / tasks, sum(accepted) / max(size - count, 1)


def _walk(
    region: Region, step: float, limit_state: LimitState, item: tuple[Population, Indices, int, int]
) -> tuple[Population, float, int]:
    """Adaptive conditional sampling: u' = ρu + σz leaves the standard normal law unchanged."""
    seeds, lengths, seed, task = item
    count, size = len(lengths), int(lengths.sum())
    u = np.empty((size, seeds.u.shape[1]))
    u[:count] = seeds.u
    stream(seed, task).standard_normal(out=u[count:])
    margins, outputs = [seeds.margin], [seeds.y]
    # Row i first holds noise, then a proposal; `state[i]` is the row at which its chain stands.
    state = np.arange(size)
    accepted = 0
    for move, start in enumerate(range(count, size, count), 1):
        end = min(start + count, size)
        before = state[start - count : end - count]
        proposal = u[start:end]
        proposal *= step
        proposal += sqrt(1 - step * step) * u.take(before, axis=0)
        margin, y = limit_state(proposal)
        margins.append(margin)
        outputs.append(y)
        inside = region.holds(proposal, region.values(margin))
        np.copyto(state[start:end], before, where=~inside)
        moved = int(np.count_nonzero(inside))
        accepted += moved
        trust = min(len(inside) / 50, 1) / sqrt(move)
        step = min(step * exp(trust * (moved / len(inside) - _ACCEPTANCE)), 1.0)
    chain = np.arange(size) % count
    grown = Population(
        u.take(state, axis=0),
        np.concatenate(margins).take(state, axis=0),
        np.concatenate(outputs).take(state, axis=0),
        seeds.ancestors[chain],
        seeds.chains[chain],
    )
    return grown, step, accepted
