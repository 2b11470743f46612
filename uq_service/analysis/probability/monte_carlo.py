"""Direct Monte Carlo, streamed in constant memory."""

from dataclasses import dataclass, replace
from functools import partial
from math import inf, isfinite, nan, sqrt

import numpy as np
from numpy.typing import NDArray

from uq_service.analysis.arguments import need_scatter, whole_number
from uq_service.analysis.problem import (
    InputsLike,
    ModelLike,
    Problem,
    as_event,
    bind,
    margins,
    units_of,
)
from uq_service.errors import RunError
from uq_service.events import Event
from uq_service.execution.evaluator import Evaluator
from uq_service.exhibits.bars import with_bar
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array
from uq_service.streams import derive
from .estimate import FailureSample, binomial_interval, with_failed_runs
from .limit_state import settle
from .monte_carlo_result import MonteCarloResult, Statistics
from .result import Probability
from .running_distribution import Grid, RunningDistribution
from .threshold_curve import LEAST_SUPPORT, POINTS, Curve, Limit, deciding_margin, limits

MOST_POINTS = 10**10
#: The first points are kept whole; they place the grids on which the rest are counted.
_PILOT = 65_536
_USUAL_QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_TAIL_QUANTILES = (1e-3, 1e-4, 1e-5, 1e-6)
#: With fewer points in the event, the interval's ends are more than a factor of 4 apart.
_FEWEST_FAILURES = 10


@with_bar
def monte_carlo(
    model: ModelLike,
    inputs: InputsLike,
    *,
    event: Event | str | None = None,
    size: int = 10_000,
    seed: int = 0,
    vectorized: bool = True,
) -> MonteCarloResult:
    """Each output's statistics from `size` random points and, with `event`, its probability.

    Parameters
    ----------
    model : callable
        Takes an array for each input by name, or one array ``(n, inputs)``. Returns an array
        ``(n,)``, named ``y``, or a dict or frame of outputs. NaN marks a failed run.
    inputs : dict, pandas.Series or Inputs
        Numbers and distributions by name; see `Inputs`.
    event : str, optional
        A condition such as ``"stress > 250 or sag > 0.1"``.
    size : int
        The number of points. Memory does not grow with it.
    seed : int
        Fixes every random draw.
    vectorized : bool
        If False, `model` is called for one point at a time, with floats.

    Returns
    -------
    MonteCarloResult
        ``statistics[output]`` has `mean`, `std` and `quantiles`, with 95% intervals. With an event,
        `estimate` has its `probability`, `interval` and `converged`.

    Notes
    -----
    Cost: `size` calls. A probability p needs about 400 / p for a coefficient of variation of 5%.
    Its interval is the exact binomial one [1]_.

    References
    ----------
    .. [1] C. J. Clopper and E. S. Pearson, "The use of confidence or fiducial limits illustrated in
           the case of the binomial", Biometrika 26(4), 404-413, 1934.

    Examples
    --------
    The sum of two uniform variables has a mean of 1, and is under 1 half of the time.

    >>> import uq_service as uq
    >>> from scipy import stats
    >>> inputs = {"a": stats.uniform(), "b": stats.uniform()}
    >>> result = uq.monte_carlo(lambda a, b: a + b, inputs, event="y < 1")
    >>> print(f"{result.statistics['y'].mean:.1f} {result.estimate.probability:.1f}")
    1.0 0.5
    """
    model, inputs = bind(model, inputs, vectorized)
    size = whole_number("size", size, 2, MOST_POINTS)
    need_scatter(inputs)
    event = Event(event) if isinstance(event, str) else event
    if event and model.output_names:
        as_event(event, model)
    model.expect(size)
    rows = max(min(16_384, 2**21 // len(inputs.names)), 1024)
    sampler = _Sampler(inputs, event, size, rows, seed)
    first = min(size, _PILOT // rows * rows)
    pilot = sampler.draw(model, range(0, first, rows))
    sampler = sampler.fitted(pilot)
    total = sampler.count(pilot, keep_all=size == first)
    running = np.cumsum(np.concatenate(pilot.inside)) if event else np.zeros(first)
    history = [(n, int(running[n - 1])) for n in _marks(first)]
    # A task is some tens of the model's chunks, and the whole has a bounded number of them.
    stride = rows * int(np.clip(16 * model.model.chunk_size // rows, 1, 8))
    for part in model.map(partial(_run_task, sampler, stride), range(first, size, stride)):
        total = total.plus(part, inputs.dimension)
        if total.size >= 1.2 * history[-1][0] or total.size == size:
            history.append((total.size, total.inside))
    if not any(output.size for output in total.outputs):
        raise RunError(f"all {size:,} runs of the model failed. Try it at its nominal point.")
    outputs = dict(zip(model.output_names, total.outputs, strict=True))
    return MonteCarloResult(
        {name: _statistics(output) for name, output in outputs.items()},
        size,
        sampler.estimate(total, Problem.of(model, inputs, event)) if event else None,
        tuple(filter(None, (_doubt(name, output) for name, output in outputs.items()))),
        tuple(history) if event else (),
        units_of(model, inputs),
    )


def _marks(size: int) -> list[int]:
    return np.unique(np.geomspace(min(10, size), size, 40).round().astype(int)).tolist()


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
    """Outputs, margins and membership of the event, chunk by chunk."""

    y: list[Array]
    margin: list[Array]
    inside: list[NDArray[np.bool_]]
    undecided: int
    #: The first points in the event and the likeliest, as rows of u then y.
    failures: Array


@dataclass(frozen=True)
class _Counts:
    size: int
    inside: int
    undecided: int
    outputs: list[RunningDistribution]
    #: For each limit, the lower part of its deciding margin.
    tails: list[RunningDistribution]
    failures: Array

    def plus(self, other: "_Counts", dimension: int) -> "_Counts":
        return _Counts(
            self.size + other.size,
            self.inside + other.inside,
            self.undecided + other.undecided,
            [a + b for a, b in zip(self.outputs, other.outputs, strict=True)],
            [a + b for a, b in zip(self.tails, other.tails, strict=True)],
            _bounded(self.failures, other.failures, dimension),
        )


def _bounded(kept: Array, more: Array, dimension: int) -> Array:
    """The first rows of both; once they are too many, the last place goes to the likeliest."""
    room = FailureSample.most(dimension) - 1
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
class _Sampler:
    """Draws and counts any chunks of the sample; each chunk has a stream of its own."""

    inputs: Inputs
    event: Event | None
    size: int
    rows: int
    seed: int
    grids: tuple[Grid, ...] = ()
    #: Each limit, the margin at which its curve ends, and its grid.
    tails: tuple[tuple[Limit, float, Grid], ...] = ()

    def draw(self, model: Evaluator, starts: range) -> _Batch:
        dimension = self.inputs.dimension
        outputs: list[Array] = []
        settled: list[Array] = []
        inside: list[NDArray[np.bool_]] = []
        undecided, failures = 0, None
        for start in starts:
            count = min(self.rows, self.size - start)
            rng = np.random.Generator(np.random.SFC64(derive(self.seed, "chunk", start)))
            # Point by point at first, so that a larger `size` finds a costly model's stored runs;
            # then input by input, which is faster.
            if start < _PILOT:
                u = rng.standard_normal((count, dimension))
            else:
                u = _normal(dimension * count, rng).reshape(dimension, count).T
            x = self.inputs.from_standard(u)
            outputs.append(y := model(x))
            if failures is None:
                failures = np.empty((0, dimension + y.shape[1]))
            if self.event is None:
                continue
            if not start:
                as_event(self.event, model)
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

    def fitted(self, pilot: _Batch) -> "_Sampler":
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

    def count(self, batch: _Batch, *, keep_all: bool = False) -> _Counts:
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
        return _Counts(size, inside, batch.undecided, outputs, tails, batch.failures)

    def estimate(self, total: _Counts, problem: Problem) -> Probability:
        size, inside, dimension = total.size, total.inside, self.inputs.dimension
        interval = binomial_interval(inside, size)
        warnings = []
        if inside < min(_FEWEST_FAILURES, size):
            found = f"Only {inside}" if inside else "None"
            warnings.append(
                f"{found} of the {size:,} points fell in the event, so little is known beyond the "
                f"upper bound of {interval[1]:.2g}. Raise `size`, or use importance_sampling."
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
            trace=partial(_curves, tails, size),
            problem=problem,
        )
        if not total.undecided:
            return estimate
        worst = inside + total.undecided
        high = binomial_interval(worst, size)[1]
        return with_failed_runs(estimate, worst / size, high, total.undecided)


def _run_task(sampler: _Sampler, stride: int, model: Evaluator, start: int) -> _Counts:
    starts = range(start, min(start + stride, sampler.size), sampler.rows)
    return sampler.count(sampler.draw(model, starts))


def _curves(tails: list[tuple[Limit, RunningDistribution]], size: int) -> tuple[Curve, ...]:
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
            low, high = np.array([binomial_interval(count, size) for count in counts]).T
            curves.append(Curve(limit, limit.moved(at), counts / size, low, high))
    return tuple(curves)


def _statistics(output: RunningDistribution) -> Statistics:
    from scipy.special import stdtrit

    size, (below, above, failed) = output.size, map(int, output.special)
    mean, std, kurtosis = output.moments.central()
    if below or above:
        mean, std = (-inf if below else 0) + (inf if above else 0), nan
    student = float(stdtrit(size - 1, 0.975)) if size > 1 else nan
    half = student * std / sqrt(max(size, 1))
    # The variance of log(std) follows from the kurtosis, without assuming a normal output.
    log_variance = (kurtosis - (size - 3) / (size - 1)) / (4 * size) if std > 0 else 0.0
    factor = float(np.exp(student * np.sqrt(max(log_variance, 0))))
    tails = [share for share in _TAIL_QUANTILES if share * size >= LEAST_SUPPORT]
    shares = np.array(sorted([*tails, *_USUAL_QUANTILES, *(1 - share for share in tails)]))
    ranks = shares * (size - 1)
    # Order statistics bound a quantile whatever the distribution; their ranks are binomial.
    reach = 1.96 * np.sqrt(size * shares * (1 - shares))
    low, high = np.floor(shares * size - reach - 0.5), np.ceil(shares * size + reach - 0.5)
    lows = np.where(low < 0, -inf, output.at_rank(low)).tolist()
    highs = np.where(high >= size, inf, output.at_rank(high)).tolist()
    values = output.at_rank(np.array([0, *ranks, size - 1])) if size else np.full(99, nan)
    return Statistics(
        mean=mean,
        mean_interval=(mean - half, mean + half),
        std=std,
        std_interval=(std / factor, std * factor),
        min=float(values[0]),
        max=float(values[-1]),
        quantiles=dict(zip(shares.tolist(), values[1:].tolist(), strict=False)),
        quantile_intervals=dict(zip(shares.tolist(), zip(lows, highs, strict=True), strict=True)),
        failed=failed,
        histogram=_histogram(output),
    )


def _histogram(output: RunningDistribution) -> tuple[Array, Array] | None:
    if output.finite < 2:
        return None
    # A heavy tail would squeeze the body into one bin.
    shares = np.array([0, 0.005, 0.995, 1]) * (output.finite - 1)
    least, low, high, most = np.interp(shares, *output.known)
    reach = (high - low) / 2 or inf
    low, high = max(least, low - reach), min(most, high + reach)
    edges = np.linspace(low, high, int(np.clip(2 * output.finite ** (1 / 3), 5, 80)) + 1)
    if not (np.diff(edges) > 0).all():
        return None
    counts = output.up_to(np.array([np.nextafter(low, -inf), *edges[1:]]))
    return edges, np.diff(counts) / np.diff(edges) / output.size


def _doubt(name: str, output: RunningDistribution) -> str | None:
    below, above, failed = map(int, output.special)
    if below or above:
        return (
            f"{name} is infinite at {below + above:,} points, so it has no finite mean or standard "
            "deviation. Its quantiles count those points."
        )
    if failed:
        return (
            f"The statistics of {name} leave out {failed:,} failed runs, so they describe only the "
            "inputs for which the model works."
        )
    _, std, kurtosis = output.moments.central()
    if std > 0 and (not isfinite(kurtosis) or kurtosis > max(output.size / 20, 10)):
        return (
            f"A few extreme values dominate the variance of {name}, so the intervals of its mean "
            "and standard deviation may be too narrow. Rely on its quantiles, or raise `size`."
        )
    return None
