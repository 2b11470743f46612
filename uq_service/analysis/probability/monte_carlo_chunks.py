"""Draws and counts the chunks of a Monte Carlo sample, and turns the counts into an estimate."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import expm1, log, sqrt

import numpy as np
from numpy.typing import NDArray

from uq_service.analysis.problem import Problem, as_event, curve_values, margins
from uq_service.curves import grouped
from uq_service.events import Event
from uq_service.execution.evaluator import Evaluator
from uq_service.exhibits.wording import probability_text
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array
from uq_service.streams import derive
from .estimate import ERROR, FailureSample, Search, binomial_interval, with_failed_runs
from .limit_state import settle
from .result import Probability
from .running_bands import BLOCK_RUNS, BandGrid, RunningBands
from .running_distribution import Grid, RunningDistribution
from .threshold_curve import LEAST_SUPPORT, POINTS, Curve, Limit, deciding_margin, limits

#: The first points are kept whole; they place the grids on which the rest are counted.
PILOT = 65_536
#: With fewer points in the event, the interval's ends are more than a factor of 4 apart.
_FEWEST_FAILURES = 10


def _normal(size: int, rng: np.random.Generator) -> Array:
    """Box and Muller's method, which vectorises and so takes half the time of NumPy's own.

    The radius, which makes the tails, has double precision; the angle has single precision.
    """
    pairs = (size + 1) // 2
    radius = rng.standard_exponential(pairs)
    radius *= 2
    np.sqrt(radius, out=radius)
    angle = rng.random(pairs, dtype=np.float32)
    angle *= np.float32(2 * np.pi)
    u = np.empty((2, pairs))
    np.multiply(radius, np.cos(angle), out=u[0])
    np.multiply(radius, np.sin(angle), out=u[1])
    return u.ravel()[:size]


@dataclass(frozen=True)
class _Batch:
    """The outputs that are numbers, margins and membership of the event, chunk by chunk."""

    y: list[Array]
    margin: list[Array]
    inside: list[NDArray[np.bool_]]
    undecided: int
    #: The first points in the event and the likeliest, as rows of u then y.
    failures: Array

    def plus(self, other: "_Batch", dimension: int) -> "_Batch":
        return _Batch(
            self.y + other.y,
            self.margin + other.margin,
            self.inside + other.inside,
            self.undecided + other.undecided,
            _bounded(self.failures, other.failures, dimension),
        )


@dataclass(frozen=True)
class Counts:
    size: int
    inside: int
    undecided: int
    outputs: list[RunningDistribution]
    #: For each limit, the lower part of its deciding margin.
    tails: list[RunningDistribution]
    failures: Array

    def plus(self, other: "Counts", dimension: int) -> "Counts":
        return Counts(
            self.size + other.size,
            self.inside + other.inside,
            self.undecided + other.undecided,
            [a + b for a, b in zip(self.outputs, other.outputs, strict=True)],
            [a + b for a, b in zip(self.tails, other.tails, strict=True)],
            _bounded(self.failures, other.failures, dimension),
        )


def _bounded(kept: Array, more: Array, dimension: int) -> Array:
    """The first rows of both; once they are too many, the last place goes to the likeliest."""
    room = FailureSample.most(dimension, kept.shape[1] - dimension) - 1
    if not len(more):
        return kept
    if len(kept) <= room:
        kept, more = np.concatenate([kept, more]), more[:0]
        if len(kept) <= room:
            return kept
    rest = np.concatenate([kept[room:], more])
    kept[room] = rest[np.einsum("ij,ij->i", rest[:, :dimension], rest[:, :dimension]).argmin()]
    return kept if len(kept) == room + 1 else kept[: room + 1].copy()


@dataclass(frozen=True)
class Sampler:
    """Draws and counts any chunks of the sample; each chunk has a stream of its own."""

    inputs: Inputs
    event: Event | None
    size: int
    rows: int
    seed: int
    require: float | None
    grids: tuple[Grid, ...] = ()
    #: Each limit, the margin at which its curve ends, and its grid.
    tails: tuple[tuple[Limit, float, Grid], ...] = ()

    def _blocks(self, points: range, most: int) -> Iterator[Array]:
        """Only in the pilot may `points` begin or end inside a chunk that the sample fills."""
        dimension = self.inputs.dimension
        for start in range(points.start // self.rows * self.rows, points.stop, self.rows):
            count = min(self.rows, points.stop - start)
            rng = np.random.Generator(np.random.SFC64(derive(self.seed, "chunk", start)))
            # Point by point at first, so that a larger `size` finds a costly model's stored runs;
            # then input by input, which is faster.
            if start < PILOT:
                u = rng.standard_normal((count, dimension))[max(points.start - start, 0) :]
            else:
                u = _normal(dimension * count, rng).reshape(dimension, count).T
            yield from (u[first : first + most] for first in range(0, len(u), most))

    def draw(self, model: Evaluator, points: range, curves: dict[str, RunningBands]) -> _Batch:
        """Run the points, and add them to the `curves`."""
        dimension = self.inputs.dimension
        outputs: list[Array] = []
        settled: list[Array] = []
        inside: list[NDArray[np.bool_]] = []
        undecided, failures = 0, None
        for u in self._blocks(points, BLOCK_RUNS if curve_values(model) else self.rows):
            x = self.inputs.from_standard(u)
            y = model(x)
            outputs.append(_without_curves(model, y, curves))
            if failures is None:
                failures = np.empty((0, dimension + y.shape[1]))
            if self.event is None:
                continue
            if not points.start:
                as_event(self.event, model, self.inputs)
            margin = margins(self.event, model, x, y)
            settled.append(safe := settle(margin))
            inside.append(self.event.combine(safe) <= 0)
            (rows,) = inside[-1].nonzero()
            if safe is not margin:
                worst = self.event.combine(settle(margin, failed_is_failure=True))
                undecided += int(np.count_nonzero(worst <= 0)) - len(rows)
            if len(rows):
                failures = _bounded(failures, np.concatenate([u[rows], y[rows]], 1), dimension)
        assert failures is not None
        return _Batch(outputs, settled, inside, undecided, failures)

    def fitted(self, pilot: _Batch) -> "Sampler":
        tails = []
        if self.event:
            share = min(max(0.05, 3 * float(np.concatenate(pilot.inside).mean())), 1.0)
            for limit in limits(self.event):
                margin = deciding_margin(self.event, np.concatenate(pilot.margin), limit)
                end = max(float(np.quantile(margin, share, method="higher")), 0.0)
                grid = Grid.of(margin[margin <= end])
                tails.append((limit, end, grid))
        return replace(
            self, grids=tuple(map(Grid.of, np.concatenate(pilot.y).T)), tails=tuple(tails)
        )

    def count(self, batch: _Batch, *, keep_all: bool = False) -> Counts:
        tails = []
        for limit, end, grid in self.tails:
            assert self.event
            deciding = (deciding_margin(self.event, margin, limit) for margin in batch.margin)
            low = np.concatenate([margin.compress(margin <= end) for margin in deciding])
            tails.append(grid.count([low], keep_all=keep_all))
        outputs = [
            grid.count((y[:, column] for y in batch.y), keep_all=keep_all)
            for column, grid in enumerate(self.grids)
        ]
        size, inside = sum(map(len, batch.y)), int(sum(map(np.count_nonzero, batch.inside)))
        return Counts(size, inside, batch.undecided, outputs, tails, batch.failures)

    def estimate(self, total: Counts, error: float, problem: Problem) -> Probability:
        size, inside, dimension = total.size, total.inside, self.inputs.dimension
        interval = binomial_interval(inside, size, error)
        warnings = []
        if inside < min(_FEWEST_FAILURES, size):
            found = f"Only {inside}" if inside else "None"
            remedy = "Raise `size`" if size == self.size else "Leave out `require` to estimate it"
            warnings.append(
                f"{found} of the {size:,} points fell in the event, so little is known beyond the "
                f"upper bound of {interval[1]:.2g}. {remedy}, or use importance_sampling."
            )
        failures = None
        if kept := len(total.failures):
            u, y = total.failures[:, :dimension], total.failures[:, dimension:]
            x = self.inputs.from_standard(u)
            failures = FailureSample(u, x, y, np.full(kept, 1 / kept), np.arange(kept))
        tails = [(limit, tail) for (limit, *_), tail in zip(self.tails, total.tails, strict=True)]
        estimate = Probability(
            probability=inside / size,
            interval=interval,
            cov=sqrt(1 / inside - 1 / size) if inside else None,
            converged=not warnings,
            model_calls=size,
            warnings=tuple(warnings),
            failures=failures,
            bounded=True,
            search=_search(size, total.undecided),
            require=self.require,
            trace=partial(_curves, tails, size, error),
            problem=problem,
        )
        if not total.undecided:
            return estimate
        worst = inside + total.undecided
        high = binomial_interval(worst, size, error)[1]
        return with_failed_runs(estimate, worst / size, high, total.undecided)


def _without_curves(model: Evaluator, y: Array, curves: dict[str, RunningBands]) -> Array:
    """The columns that are numbers; the others are added to the `curves`."""
    numbers = []
    for name, output in grouped(model.output_names).items():
        if not output.axis:
            numbers.append(output.start)
            continue
        if name not in curves:
            curves[name] = RunningBands(len(output.axis))
        curves[name].add(output.of(y))
    return y[:, numbers] if curves else y


def run_task(
    sampler: Sampler,
    grids: Mapping[str, BandGrid | None],
    stride: int,
    stop: int,
    model: Evaluator,
    start: int,
) -> tuple[Counts, dict[str, RunningBands]]:
    curves = {name: RunningBands(len(axis), grids[name]) for name, axis in model.curves.items()}
    batch = sampler.draw(model, range(start, min(start + stride, stop)), curves)
    return sampler.count(batch), curves


def _search(size: int, undecided: int) -> Search:
    """All of `size` points miss a region of probability p with the chance (1 - p) ** size."""
    rules_out = -expm1(log(ERROR) / size)
    hidden = ", and so could any where runs failed" if undecided else ""
    statement = (
        f"The {size:,} random points meet every region in proportion to its probability, whatever "
        f"its shape: one of {probability_text(rules_out)} or more would have been met 19 times in "
        f"20. A rarer one could remain unseen{hidden}; the interval allows for that."
    )
    return Search(size, rules_out, statement)


def _curves(
    tails: list[tuple[Limit, RunningDistribution]], size: int, error: float
) -> tuple[Curve, ...]:
    curves = []
    for limit, tail in tails:
        certain = int(tail.special[0])
        ranks, known = tail.known
        first = max(LEAST_SUPPORT, certain + 1)
        if first >= certain + tail.finite:
            continue
        wanted = np.geomspace(first, certain + tail.finite, POINTS) - certain - 1
        at = np.unique(known[np.minimum(np.searchsorted(ranks, wanted), len(ranks) - 1)])
        if len(at) > 1:
            counts = certain + tail.up_to(at).round().astype(int)
            low, high = np.array([binomial_interval(count, size, error) for count in counts]).T
            curves.append(Curve(limit, limit.moved(at), counts / size, low, high))
    return tuple(curves)
