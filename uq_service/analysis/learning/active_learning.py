"""Active learning: Gaussian processes of an event's limits, refined where they are in doubt."""

from dataclasses import replace

import numpy as np

from uq_service.analysis.arguments import fraction, whole_number
from uq_service.analysis.probability.estimate import FailureSample, unseen_bound, with_failed_runs
from uq_service.analysis.probability.limit_state import ModelLimitState
from uq_service.analysis.problem import InputsLike, ModelLike, bind
from uq_service.errors import InputError, RunError
from uq_service.events import Event
from uq_service.exhibits.bars import with_bar
from uq_service.models.dataset import Dataset
from uq_service.models.protocol import Array
from uq_service.streams import stream
from . import next_runs
from .earlier_runs import EarlierRuns, add_earlier_runs
from .event_process import MOST_INPUTS, MOST_RUNS, EventProcess
from .event_survey import BEYOND_PROBES, Region, Survey, large_survey, predicted_curves, survey
from .results import LearningResult, Stage
from .weighted_pool import systematic

BUDGET = 200
MOST_BUDGET = 10**9
BATCH = 4
MOST_BATCH = 256
TOLERANCE = 0.05
#: Enough where true runs will correct the estimate.
TOLERANCE_BEFORE_CHECK = 0.1
#: Probes start once the bounds are this close, because their distance depends on the estimate.
_ROUGH = 1.0
#: Once the bounds are within this many tolerances, this many runs must bear them out.
_CLOSE = 4
_CONFIRMING = 8
_RECENT = 5


def check_dimension(dimension: int) -> None:
    if dimension > MOST_INPUTS:
        raise InputError(
            f"active learning takes at most {MOST_INPUTS} random inputs; these are {dimension}. "
            "Fix those that do not matter, or use failure_probability."
        )


@with_bar
def active_learning(
    model: ModelLike,
    inputs: InputsLike,
    *,
    event: Event | str | None = None,
    budget: int = BUDGET,
    batch: int = BATCH,
    tolerance: float = TOLERANCE,
    data: EarlierRuns | None = None,
    seed: int = 0,
    vectorized: bool = True,
) -> LearningResult:
    """The probability of an event from a few dozen calls, on a surrogate that is not checked.

    Parameters
    ----------
    model : callable
        Takes an array for each input by name, or one array ``(n, inputs)``. Returns an array
        ``(n,)``, named ``y``, or a dict or frame of outputs. NaN marks a failed run.
    inputs : dict, pandas.Series or Inputs
        Numbers and distributions by name; see `Inputs`.
    event : str, optional
        A condition such as ``"stress > 250 or sag > 0.1"``. By default, the only output <= 0.
    budget : int
        The most calls of `model`.
    batch : int
        The points asked for at a time.
    tolerance : float
        It stops once its bounds lie within this share of the estimate.
    data : pandas.DataFrame, Design or (x, y), optional
        Earlier runs, which cost nothing. A frame has a column for each input and output.
    seed : int
        Fixes every random draw.
    vectorized : bool
        If False, `model` is called for one point at a time, with floats.

    Returns
    -------
    LearningResult
        `probability`, its 95% `interval`, `converged`, `model_calls` and `warnings`.

    Notes
    -----
    Cost: at most `budget` calls, and often a few dozen. The method is of the family of [1]_. Its
    estimate rests on the surrogate; `failure_probability` also checks it.

    References
    ----------
    .. [1] B. Echard, N. Gayton and M. Lemaire, "AK-MCS: an active learning reliability method
           combining Kriging and Monte Carlo simulation", Structural Safety 33(2), 145-154, 2011.

    Examples
    --------
    ``R - S`` is normal, with a mean of three standard deviations.

    >>> from math import isclose
    >>> import uq_service as uq
    >>> from scipy import stats
    >>> inputs = {"R": stats.norm(35, 3), "S": stats.norm(20, 4)}
    >>> risk = uq.active_learning(lambda R, S: R - S, inputs, budget=40)
    >>> isclose(risk.probability, stats.norm.cdf(-3), rel_tol=0.3), risk.model_calls <= 40
    (True, True)
    """
    limit_state = ModelLimitState(*bind(model, inputs, vectorized), event)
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
        #: The nearest points of further flat-faced regions, which only a check takes in.
        self.leads: list[Array] = []
        #: A bound on the parts of the event that scouts met, where no lead accounts for them.
        self.unmapped = 0.0
        #: Why the estimate cannot yet be trusted; None once it can.
        self.obstacle: str | None = "there are too few runs"
        #: Runs near the limit since the bounds came close and the estimate last left them.
        self._confirming = 0
        #: Runs at the far points that are predicted to come nearest to the limit.
        self._chased = 0
        self._large: Survey | None = None

    def learn(self, last_call: int, data: EarlierRuns | None = None) -> None:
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

    @property
    def rough(self) -> bool:
        """Whether the bounds have stayed far apart over the last batches."""
        wide = [stage.high > 4 * stage.low for stage in self.stages[-2 * _RECENT :]]
        return bool(self.obstacle) and sum(wide) >= _RECENT - 1

    def _start(self, last_call: int, data: EarlierRuns | None) -> None:
        rng = stream(self.seed, "first runs")
        points = next_runs.first_runs(self.process.dimension, self.batch, rng)
        if data is not None:
            if not self.limit_state.model.output_names:
                # A plain callable names its outputs at its first call.
                self.process.run(points[:1])
                points = points[1:]
            self.notes += add_earlier_runs(self.process, data)
            points = points[: max(len(points) - len(self.process.u), 0)]
        if len(points := points[: last_call - self.limit_state.calls]):
            self.process.run(points)

    def _next(self, pool: Survey, rng: np.random.Generator) -> Array:
        """Judge the estimate, and choose the next batch unless it is settled."""
        process, region = self.process, pool.region
        runs, dimension = len(process.u), process.dimension
        self.stages.append(Stage(runs, *self._bounds(region)))
        last = self.stages[max(len(self.stages) - 2, 0)]
        slack = 0.2 * region.mass
        if region.width > _CLOSE * self.tolerance or not (
            last.low - slack <= self.stages[-1].probability <= last.high + slack
        ):
            self._confirming = 0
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
        if region.unreached and not self._flat:
            chasing = next_runs.chasing_runs(process, pool, -(-count // 2), rng)
            points = np.vstack([chasing, points])[:count]
            self._chased += len(chasing)
        if region.width <= _CLOSE * self.tolerance:
            self._confirming += count - len(points)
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
            if runs < enough or not probed or (not self._flat and self._chased < _CONFIRMING):
                return "the search for the limit is unfinished"
        elif region.width > self.tolerance:
            return "the bounds are still too far apart"
        elif rare < 1 or rare == runs:
            return "no run has yet crossed the limit"
        elif self._confirming < _CONFIRMING:
            return "the bounds have only just closed, and further runs have yet to confirm them"
        elif not probed:
            return "some directions have not been probed for a further failure region"
        elif region.error > 0.1 * region.mass and pool is self._large:
            return "the predicted region is too thin to measure"
        if len(pool.regions) > 1:
            worst = pool.regions[1]
            _, low, high = worst.as_event(worst.mass, *worst.bounds)
            if high > 2 * low + BEYOND_PROBES:
                return "the region where runs fail is not mapped"
        return None

    @property
    def _flat(self) -> bool:
        """Whether a margin has not varied, and so gives no hint of where its limit is."""
        return any(not each.kriging and not each.signs for each in self.process.processes)

    def _bounds(self, region: Region) -> tuple[float, float, float]:
        """The event's probability, and an interval for the processes' error and the pool's."""
        process = self.process
        mass, (low, high) = region.mass, region.interval
        runs = max(int((~process.failed).sum()), self.limit_state.calls - self.limit_state.failed)
        crossed = (process.inside != region.complement).any()
        if region.unreached:
            mass, low, high = mass * crossed, 0.0, BEYOND_PROBES
        if not crossed:
            low = 0.0
            if self._flat or self.obstacle:
                # Only the runs themselves speak, and they lie wider than the inputs scatter.
                high = max(high, unseen_bound(runs))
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
            if len(self.stages) > 2 * _RECENT and probability:
                # On a rough margin one fit can go astray, so the last few have a say.
                recent = [probability, *(stage.probability for stage in self.stages[-_RECENT:-1])]
                probability = float(np.median(recent)) or probability
                low, high = min(low, *recent), max(high, *recent)
            untested = self._confirming < _CONFIRMING or len(next_runs.probing_runs(process, pool))
            if untested and not region.complement:
                # Bounds that nothing has borne out must not look tight.
                low, high = min(low, probability / 2), max(high, min(2 * probability, 1.0))
        elif region.unreached and not region.complement:
            warnings.append(
                f"The event is out of reach. Its probability is below {high:.2g}, unless it lies "
                "where the margin gives no hint of it."
            )
        if any(each.signs for each in process.processes[: len(process.event.comparisons)]):
            warnings.append(
                "The output is flat beside its limit, so only each run's side of it was used. "
                "A continuous output needs far fewer runs."
            )
        model, rows = limit_state.model, np.flatnonzero(process.inside)
        observed = limit_state.failure_sample(
            process.u[rows], process.y[rows], np.ones(len(rows)), rows
        )
        result = LearningResult(
            probability=probability,
            interval=(low, high),
            cov=(high - low) / (3.92 * probability) if probability else None,
            converged=not self.obstacle and probability > 0,
            basis="surrogate",
            model_calls=limit_state.calls,
            warnings=tuple(warnings),
            failures=self._predicted_failures(pool) if len(rows) and probability else None,
            trace=tuple if self.obstacle else predicted_curves(process, pool),
            stages=(*self.stages[:-1], Stage(self.stages[-1].runs, probability, low, high)),
            runs=Dataset(model.input_names, model.output_names, process.x, process.y),
            observed=observed and replace(observed, x=process.x[rows]),
            surrogate_calls=process.predictions,
            problem=limit_state.problem,
        )
        if len(pool.regions) > 1:
            region = pool.regions[1]
            worst, _, high = region.as_event(region.mass, *region.interval)
            result = with_failed_runs(result, worst, high, int(process.failed.sum()))
        return result

    def _predicted_failures(self, pool: Survey) -> FailureSample | None:
        rows = np.flatnonzero(pool.belief.score <= 0)
        y = np.full((len(rows), self.process.y.shape[1]), np.nan)
        return self.limit_state.failure_sample(pool.u[rows], y, pool.weights[rows], rows)
