"""Active learning: Gaussian processes of an event's limits, refined where their sign is in doubt."""

from dataclasses import dataclass, field, replace
from functools import partial
from math import hypot

import numpy as np

from uq_service.analysis import next_runs
from uq_service.analysis.event_process import MOST_INPUTS, MOST_RUNS, EventProcess
from uq_service.analysis.event_survey import BAND, Region, Survey, large_survey, survey
from uq_service.analysis.limit_state import ModelLimitState, fraction, whole_number
from uq_service.analysis.probability import FailureSample, Probability, with_failed_runs
from uq_service.analysis.problem import InputsLike, ModelLike, margins
from uq_service.analysis.threshold_curve import Curve, weighted_curves
from uq_service.analysis.weighted_pool import systematic
from uq_service.errors import InputError, RunError
from uq_service.events import Event
from uq_service.models.dataset import Dataset
from uq_service.models.protocol import Array
from uq_service.streams import stream

BUDGET = 200
MOST_BUDGET = 10**9
BATCH = 4
MOST_BATCH = 256
TOLERANCE = 0.1
#: The most earlier runs that seed the processes.
_MOST_SEEDS = 400
#: Probes start once the bounds are this close, because their distance depends on the estimate.
_ROUGH = 1.0
#: The bound given for an event that the processes put out of reach: Φ(-FURTHEST), rounded up.
_BEYOND_PROBES = 1e-10


@dataclass(frozen=True)
class Stage:
    """The estimate after one batch."""

    #: Those that seeded the processes are counted too.
    runs: int
    probability: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class LearningResult(Probability):
    """Its `failures` are predicted ones, whose outputs are NaN; `runs` holds the true ones."""

    stages: tuple[Stage, ...]
    runs: Dataset = field(repr=False, compare=False)
    #: Those of the runs that are in the event.
    observed: FailureSample | None = field(repr=False, compare=False)
    surrogate_calls: int

    @property
    def most_likely_point(self) -> tuple[Array, Array, Array] | None:
        if self.observed is None:
            return None
        nearest = np.square(self.observed.u).sum(axis=1).argmin()
        return self.observed.u[nearest], self.observed.x[nearest], self.observed.y[nearest]


def check_dimension(dimension: int) -> None:
    if dimension > MOST_INPUTS:
        raise InputError(
            f"active learning takes at most {MOST_INPUTS} random inputs, and these are {dimension}. "
            "Fix those that do not matter, or use failure_probability."
        )


def active_learning(
    model: ModelLike,
    inputs: InputsLike,
    *,
    event: Event | str | None = None,
    budget: int = BUDGET,
    batch: int = BATCH,
    tolerance: float = TOLERANCE,
    data: Dataset | tuple[Array, Array] | None = None,
    seed: int = 0,
) -> LearningResult:
    """The probability of an event from a few dozen calls, and never more than `budget`.

    Without `event`, failure is the model's only output at or below 0. The model is called `batch`
    points at a time, until the bounds lie within `tolerance` of the estimate. `data` holds earlier
    runs `(x, y)`. The estimate rests on a surrogate; `failure_probability` also checks it.
    """
    limit_state = ModelLimitState(model, inputs, event)
    check_dimension(limit_state.dimension)
    learner = Learner(EventProcess(limit_state), batch, tolerance, seed)
    budget = whole_number("budget", budget, 1, MOST_BUDGET)
    learner.learn(budget, data)
    learner.visit_likeliest(budget)
    return learner.result()


class Learner:
    """The batches of one run. None depends on the budget, which only cuts the last one short."""

    def __init__(self, process: EventProcess, batch: int, tolerance: float, seed: int) -> None:
        self.process, self.limit_state, self.seed = process, process.limit_state, seed
        self.batch = whole_number("batch", batch, 1, MOST_BATCH)
        self.tolerance = fraction("tolerance", tolerance, 0.001, 0.5)
        self.pool: Survey | None = None
        self.stages: list[Stage] = []
        self.notes: list[str] = []
        #: Why the estimate cannot yet be trusted; None once it can.
        self.obstacle: str | None = "there are too few runs"
        self._widths: list[float] = []
        self._large: Survey | None = None

    def learn(self, last_call: int, data: Dataset | tuple[Array, Array] | None = None) -> None:
        """Add batches until the estimate is settled, or the model has had `last_call` calls."""
        process, limit_state = self.process, self.limit_state
        limit_state.expect(min(last_call - limit_state.calls, 30 + 4 * process.dimension))
        if not len(process.u):
            self._start(last_call, data)
        while True:
            rng = stream(self.seed, "batch", len(self.stages))
            process.fit()
            self.pool, self._large = survey(process, self.pool, rng), None
            points = self._next(self.pool, rng)
            room = min(last_call - limit_state.calls, MOST_RUNS - len(process.u))
            if not self.obstacle or room <= 0:
                return
            process.run(points[:room])

    def visit_likeliest(self, last_call: int) -> None:
        """Spend a call on the most likely failure point, so that it is a true run."""
        if not self.obstacle and self.limit_state.calls < last_call:
            rng = stream(self.seed, "likeliest")
            if len(point := next_runs.likeliest_run(self.process, self.large, rng)):
                self.process.run(point)

    @property
    def large(self) -> Survey:
        if self._large is None:
            assert self.pool
            rng = stream(self.seed, "large pool", len(self.process.u))
            self._large = large_survey(self.process, self.pool, rng)
        return self._large

    def _start(self, last_call: int, data: Dataset | tuple[Array, Array] | None) -> None:
        points = next_runs.first_runs(self.process.dimension, stream(self.seed, "first runs"))
        if data is not None:
            if not self.limit_state.model.output_names:
                # A plain callable names its outputs at its first call.
                self.process.run(points[:1])
                points = points[1:]
            self._seed(data)
            points = points[: max(len(points) - len(self.process.u), 0)]
        if len(points := points[: last_call - self.limit_state.calls]):
            self.process.run(points)

    def _seed(self, data: Dataset | tuple[Array, Array]) -> None:
        model, inputs = self.limit_state.model, self.limit_state.inputs
        x, y = _columns(data, self.limit_state)
        if model.derived:
            y = np.hstack([y, model.derived(np.hstack([x, y]))])
        with np.errstate(all="ignore"):
            usable = np.isfinite(x).all(axis=1) & (abs(inputs.to_scores(x)) < 8).all(axis=1)
        for name, value in inputs.fixed.items():
            usable &= np.isclose(x[:, inputs.names.index(name)], value, rtol=1e-6, atol=0)
        if left_out := int((~usable).sum()):
            self.notes.append(
                f"{left_out:,} of the {len(x):,} earlier runs are left out: an input is missing, "
                "outside its distribution, or not at its fixed value."
            )
        x, y = x[usable], y[usable]
        rows = np.sort(np.unique(np.hstack([x, y]), axis=0, return_index=True)[1])
        if len(rows) > _MOST_SEEDS:
            nearness = abs(margins(self.process.event, model, x[rows], y[rows]))
            ranks = nearness.argsort(axis=0).argsort(axis=0).min(axis=1)
            spaced = np.linspace(0, len(rows) - 1, _MOST_SEEDS // 2).astype(int)
            kept = np.union1d(spaced, ranks.argsort(kind="stable")[: _MOST_SEEDS // 2])
            self.notes.append(
                f"Only {len(kept)} of the {len(rows):,} earlier runs are used: those nearest to "
                "the limit, and an even share of the others."
            )
            rows = rows[kept]
        if len(rows):
            self.process.add(inputs.to_standard(x[rows]), x[rows], y[rows])

    def _next(self, pool: Survey, rng: np.random.Generator) -> Array:
        """Judge the estimate, and choose the next batch unless it is settled."""
        process, region = self.process, pool.region
        runs, dimension = len(process.u), process.dimension
        self.stages.append(Stage(runs, *self._bounds(region)))
        self._widths.append(region.width)
        # Past a hundred runs the fit is the cost, and one small batch changes it little.
        count = self.batch * max(runs // (16 * self.batch), 1)
        probes = pool.u[:0]
        if region.width < _ROUGH or region.unreached or runs >= 20 + 10 * dimension:
            probes = next_runs.probing_runs(process, pool)
        self.obstacle = self._obstacle(pool, probed=not len(probes))
        if not self.obstacle:
            self.obstacle = self._obstacle(pool := self.large, probed=True)
        if not self.obstacle:
            return pool.u[:0]
        points = probes[:count]
        if len(points) < count:
            more = next_runs.learning_runs(process, pool, count - len(points), rng)
            points = np.vstack([points, more])
        if len(points) < count and region.mass:
            # Nothing is in doubt, so test that at the likeliest points of the rarer side.
            rows = np.unique(systematic(pool.region.inside, count - len(points), rng))
            points = np.vstack([points, pool.u[rows]])
        return np.vstack([points, next_runs.scattered_runs(count - len(points), dimension, rng)])

    def _obstacle(self, pool: Survey, *, probed: bool) -> str | None:
        process, region = self.process, pool.region
        runs, dimension = len(process.u), process.dimension
        rare = int((process.inside != region.complement).sum())
        if region.unreached:
            enough = (40 + 20 * dimension) if self._flat else (16 + 4 * dimension)
            if runs < enough or not probed:
                return "the search for the limit is unfinished"
        elif region.width > self.tolerance:
            return "the bounds are still too far apart"
        elif rare < 1 or rare == runs:
            return "no run has yet crossed the limit"
        elif len(self._widths) < 2 or self._widths[-2] > 3 * self.tolerance:
            return "the bounds have only just closed, and no further batch has confirmed them"
        elif not probed:
            return "some directions have not been probed for a further failure region"
        elif region.error > 0.1 * region.mass and pool is self._large:
            return "the predicted region is too thin to measure"
        if len(pool.regions) > 1:
            worst = pool.regions[1]
            _, low, high = worst.as_event(worst.mass, *worst.bounds)
            if high > 2 * low + _BEYOND_PROBES:
                return "the region where runs fail is not mapped"
        return None

    @property
    def _flat(self) -> bool:
        """Whether a margin has not varied, and so gives no hint of where its limit is."""
        return any(each.kriging is None for each in self.process.processes)

    def _bounds(self, region: Region) -> tuple[float, float, float]:
        """The event's probability, and an interval for the processes' error and the pool's."""
        process = self.process
        mass, (low, high), error = region.mass, region.bounds, 1.96 * region.error
        low, high = mass - hypot(mass - low, error), mass + hypot(high - mass, error)
        runs = int((~process.failed).sum())
        crossed = (process.inside != region.complement).any()
        if region.unreached:
            mass, low, high = mass * crossed, 0.0, _BEYOND_PROBES
        if not crossed:
            low = 0.0
            if self._flat or self.obstacle:
                # Only the runs themselves speak, and they lie wider than the inputs scatter.
                high = max(high, 3.7 / max(runs, 1))
        if runs < process.dimension + 3:
            low, high = 0.0, 1.0
        return region.as_event(mass, low, high)

    def result(self) -> LearningResult:
        process, pool, limit_state = self.process, self.large, self.limit_state
        if process.failed.all() and len(process.u) > 1:
            raise RunError(
                f"all {len(process.u):,} runs of the model failed. Try it at its nominal point."
            )
        region = pool.region
        probability, low, high = self._bounds(region)
        warnings = list(self.notes)
        if self.obstacle:
            remedy = "Raise `budget`: the runs so far are retraced, and read from the store."
            if len(process.u) >= MOST_RUNS:
                remedy = "A Gaussian process takes no more; use failure_probability."
            warnings.append(f"After {len(process.u):,} runs, {self.obstacle}. {remedy}")
            if region.width <= 3 * self.tolerance and not region.complement:
                # Bounds that nothing has confirmed must not look tight.
                low, high = low / 2, min(2 * high, 1.0)
        elif region.unreached and not region.complement:
            warnings.append(
                f"The event is out of reach. Its probability is below {high:.2g}, unless it lies "
                "where the margin gives no hint of it."
            )
        if any(each.sign_only for each in process.processes[: len(process.event.comparisons)]):
            warnings.append(
                "The output is flat beside its limit, so only each run's side of it was used. "
                "A continuous output needs far fewer runs."
            )
        model, rows = limit_state.model, np.flatnonzero(process.inside)
        result = LearningResult(
            probability=probability,
            interval=(low, high),
            cov=(high - low) / (3.92 * probability) if probability else None,
            converged=not self.obstacle and probability > 0,
            basis="surrogate",
            model_calls=limit_state.calls,
            warnings=tuple(warnings),
            failures=self._predicted_failures(pool) if len(rows) and probability else None,
            trace=self._trace(pool),
            stages=(*self.stages[:-1], Stage(self.stages[-1].runs, probability, low, high)),
            runs=Dataset(model.input_names, model.output_names, process.x, process.y),
            observed=FailureSample(
                process.u[rows], process.x[rows], process.y[rows], np.ones(len(rows)) / len(rows), rows
            ) if len(rows) else None,
            surrogate_calls=process.predictions,
        )  # fmt: skip
        if len(pool.regions) > 1:
            worst, _, high = pool.regions[1].as_event(pool.regions[1].mass, *pool.regions[1].bounds)
            result = with_failed_runs(result, worst, high, int(process.failed.sum()))
        return result

    def _predicted_failures(self, pool: Survey) -> FailureSample | None:
        rows = np.flatnonzero(pool.belief.score <= 0)
        y = np.full((len(rows), self.process.y.shape[1]), np.nan)
        return self.limit_state.failure_sample(pool.u[rows], y, pool.weights[rows], rows)

    def _trace(self, pool: Survey) -> partial[tuple[Curve, ...]]:
        event, belief = self.limit_state.event, pool.belief
        processes = self.process.processes
        same = len(processes) == len(event.comparisons) and not pool.region.complement
        if not same or self.obstacle or any(p.sign_only or not p.kriging for p in processes):
            return partial(tuple)
        shifted = [
            np.column_stack([p.warp.inverse(v) for p, v in zip(processes, values.T, strict=True)])
            for values in (belief.mean + edge * belief.std for edge in (0, BAND, -BAND))
        ]
        return partial(_curves, event, shifted, pool.weights)


def _curves(event: Event, shifted: list[Array], weights: Array) -> tuple[Curve, ...]:
    """Curves whose bands hold the processes' error, as far as those stay within a factor of 10."""
    size, curves = len(weights), []
    middle, lower, upper = (
        {c.limit: c for c in weighted_curves(event, [margin], [weights], [np.arange(size)], size)}
        for margin in shifted
    )
    for limit in [limit for limit in middle if limit in lower and limit in upper]:
        curve, sign = middle[limit], -1 if limit.operator[0] == ">" else 1
        at = sign * curve.thresholds
        low = np.interp(at, sign * lower[limit].thresholds, lower[limit].low, left=0)
        high = np.interp(at, sign * upper[limit].thresholds, upper[limit].high, right=1)
        low, high = np.minimum(low, curve.low), np.maximum(high, curve.high)
        if (kept := (high < 10 * low) & (high > _BEYOND_PROBES)).sum() > 1:
            columns = {"thresholds": curve.thresholds, "probability": curve.probability}
            columns |= {"low": low, "high": high}
            curves.append(replace(curve, **{key: value[kept] for key, value in columns.items()}))
    return tuple(curves)


def _columns(
    data: Dataset | tuple[Array, Array], limit_state: ModelLimitState
) -> tuple[Array, Array]:
    """Earlier runs in the columns of the model; an output that they lack is NaN."""
    names, outputs = limit_state.inputs.names, limit_state.model.model.output_names
    if isinstance(data, Dataset):
        given = dict(zip(data.input_names + data.output_names, [*data.x.T, *data.y.T], strict=True))
        if missing := [name for name in limit_state.inputs.random_names if name not in given]:
            raise InputError(f"the runs lack '{missing[0]}'. Add it.", key=("data",))
        filled = {
            name: given.get(name, np.full(len(data.x), limit_state.inputs.fixed.get(name, np.nan)))
            for name in names + outputs
        }
        x, y = (np.column_stack([filled[name] for name in part]) for part in (names, outputs))
        return x, y
    x, y = (np.asarray(part, dtype=float) for part in data)
    y = y[:, None] if y.ndim == 1 else y
    if x.ndim != 2 or x.shape[1] != len(names) or y.shape != (len(x), len(outputs)):
        raise InputError(
            f"give x of shape (n, {len(names)}) and y of shape (n, {len(outputs)}); found "
            f"{x.shape} and {y.shape}.",
            key=("data",),
        )
    return x, y
