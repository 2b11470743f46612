"""Active learning: Gaussian processes of an event's limits, refined where they are in doubt."""

from dataclasses import replace

import numpy as np

from uq_service.analysis.arguments import fraction, whole_number
from uq_service.analysis.probability.coverage import searched
from uq_service.analysis.probability.estimate import (
    FailureSample,
    Search,
    cov_of,
    unseen_bound,
    with_failed_runs,
)
from uq_service.analysis.probability.limit_state import ModelLimitState
from uq_service.analysis.problem import InputsLike, ModelLike, bind
from uq_service.errors import InputError, RunError
from uq_service.events import Event
from uq_service.exhibits.bars import with_bar
from uq_service.exhibits.wording import counted
from uq_service.models.dataset import Dataset
from uq_service.models.protocol import Array
from uq_service.streams import stream
from . import next_runs
from .earlier_runs import EarlierRuns, add_earlier_runs
from .event_process import MOST_RUNS, EventProcess
from .event_survey import BEYOND_PROBES, Region, Survey, large_survey, predicted_curves, survey
from .leads import follow, next_lead
from .limits import Constant
from .margin import Purpose
from .reduction import MOST_INPUTS
from .results import LearningResult, Stage
from .scouting import Scouts
from .weighted_pool import systematic

BUDGET = 200
MOST_BUDGET = 10**9
BATCH = 4
MOST_BATCH = 256
TOLERANCE = 0.05
#: Scouts start once the bounds are this close, because their distance depends on the estimate.
_ROUGH = 1.0
#: Once the bounds are within this many tolerances, this many runs must bear them out.
_CLOSE = 4
_CONFIRMING = 8
_RECENT = 5
#: The last scouts wait for bounds this close, by which a safe run can surprise the fit.
_SHARP = 0.4
_UNSEARCHED = "the search for further failure regions is unfinished"
_SCOUTS_AT_ONCE = 12
_PATIENCE, _PATIENCE_AN_INPUT = 20, 10
#: A fit is as good as its noise allows once its own error is under this share of the noise.
_NOISE_LIMITED = 0.6
_UNEXPLAINED = "some runs lie far below the fit, on a branch of the model that it could not map"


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
        self.scouts = Scouts(process, 0, seed)
        self.checked = False
        #: The call at which scouts start, however wide the bounds are.
        self._scout_from = _PATIENCE + _PATIENCE_AN_INPUT * process.dimension
        #: Whether every scout that was wanted has been run.
        self.scouted = False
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
            room = min(last_call - limit_state.calls, MOST_RUNS - len(process.u))
            while room > 0 and (lead := next_lead(process)) is not None:
                follow(process, lead, limit_state.calls + room, rng)
                process.fit()
                room = min(last_call - limit_state.calls, MOST_RUNS - len(process.u))
            self.pool, self._large = survey(process, self.pool, rng), None
            points, purpose = self._next(self.pool, rng, wanted=room > 0)
            if not len(points):
                return
            process.run(points[:room], purpose)

    def prepare_for_check(self, scouts: int, last_call: int) -> None:
        """Run so many scouts by `last_call`, and leave to the check what it does better."""
        self.scouts = Scouts(self.process, scouts, self.seed)
        self.checked, self.scouted = True, False
        self._scout_from = last_call - self.scouts.least - _SCOUTS_AT_ONCE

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
    def unmapped(self) -> float:
        """A bound on what the runs that no piece explains may stand for."""
        return self.scouts.bound(len(self.process.strays), self.large.region.mass)

    @property
    def close(self) -> bool:
        """Whether the bounds are close enough for a small sample to test them."""
        assert self.pool
        return self.pool.region.width <= max(_SHARP, self._goal(self.pool))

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

    def _next(
        self, pool: Survey, rng: np.random.Generator, *, wanted: bool
    ) -> tuple[Array, Purpose]:
        """Judge the estimate, and choose the next batch if it is `wanted` and can help."""
        process, region = self.process, pool.region
        runs, dimension = len(process.u), process.dimension
        self.stages.append(Stage(runs, *self._bounds(region)))
        last = self.stages[max(len(self.stages) - 2, 0)]
        slack = 0.2 * region.mass
        if region.width > _CLOSE * self._goal(pool) or not (
            last.low - slack <= self.stages[-1].probability <= last.high + slack
        ):
            self._confirming = 0
        # Past a hundred runs the fit is the cost, and one small batch changes it little.
        count = self.batch * max(runs // (16 * self.batch), 1)
        scouts, purpose = pool.u[:0], Purpose.SCOUTING
        if region.width < _ROUGH or region.unreached or self.limit_state.calls >= self._scout_from:
            size = self.batch * -(-_SCOUTS_AT_ONCE // self.batch) if self.checked else count
            up_to = self.scouts.wanted if region.unreached or self.close else self.scouts.least
            scouts, purpose = self.scouts.next(pool, size, up_to, rng)
            enough = purpose == Purpose.SCOUTING and self.scouts.count >= self.scouts.least
            self.scouted |= enough or not len(scouts)
        if wanted and not len(scouts) and len(climbs := next_runs.climbing_runs(process, rng)):
            self.obstacle = _UNSEARCHED
            more = next_runs.learning_runs(process, pool, -len(climbs) % self.batch, rng)
            return np.vstack([climbs, more]), Purpose.LEARNING
        self.obstacle = self._obstacle(pool) or (_UNSEARCHED if len(scouts) else None)
        if not self.obstacle:
            self.obstacle = self._obstacle(pool := self.large)
        if not wanted or (self.obstacle in (None, _UNEXPLAINED) and not len(scouts)):
            return pool.u[:0], purpose
        if len(scouts):
            return scouts, purpose
        points = pool.u[:0]
        if region.unreached and not self._flat:
            points = next_runs.chasing_runs(process, pool, count, rng)
            self._chased += len(points)
        if region.width <= _CLOSE * self._goal(pool):
            self._confirming += count
        if len(points) < count:
            points = next_runs.learning_runs(process, pool, count, rng)
        if len(points) < count and region.mass:
            # Nothing is in doubt, so test that at the likeliest points of the rarer side.
            rows = np.unique(systematic(pool.region.inside, count - len(points), rng))
            points = np.vstack([points, pool.u[rows]])
        scattered = next_runs.scattered_runs(count - len(points), dimension, rng)
        return np.vstack([points, scattered]), Purpose.LEARNING

    def _goal(self, pool: Survey) -> float:
        """The width to reach; a check does better than further runs once noise is most of it."""
        region, limits = pool.region, self.process.limits
        if self.checked and region.doubt.any():
            deciding = pool.belief.deciding(region.score)
            noise = np.array([limit.noise for limit in limits])[deciding]
            std = np.take_along_axis(pool.belief.std, deciding[:, None], axis=1)[:, 0]
            if region.doubt @ (std < _NOISE_LIMITED * noise) > region.doubt.sum() / 2:
                return max(region.width, self.tolerance)
        return self.tolerance

    def _obstacle(self, pool: Survey) -> str | None:
        process, region = self.process, pool.region
        runs, dimension = len(process.u), process.dimension
        rare = int((process.inside != region.complement).sum())
        if region.unreached:
            few = min(dimension, MOST_INPUTS)
            enough = (40 + 20 * few) if self._flat else (16 + 4 * few)
            if runs < enough or not self.scouted or (not self._flat and self._chased < _CONFIRMING):
                return "the search for the limit is unfinished"
        elif region.width > self._goal(pool):
            return "the bounds are still too far apart"
        elif rare < 1 or rare == runs:
            return "no run has yet crossed the limit"
        elif self._confirming < _CONFIRMING and not self.checked:
            return "the bounds have only just closed, and further runs have yet to confirm them"
        elif not self.scouted:
            return _UNSEARCHED
        elif region.error > 0.1 * region.mass and pool is self._large:
            return "the predicted region is too thin to measure"
        if len(pool.regions) > 1:
            worst = pool.regions[1]
            _, low, high = worst.as_event(worst.mass, *worst.bounds)
            if high > 2 * low + BEYOND_PROBES:
                return "the region where runs fail is not mapped"
        return _UNEXPLAINED if process.strays else None

    @property
    def _flat(self) -> bool:
        """Whether a margin has not varied, and so gives no hint of where its limit is."""
        return any(isinstance(limit, Constant) for limit in self.process.limits)

    @property
    def search(self) -> Search:
        process = self.process
        usual = process.inside == (self.pool is not None and self.pool.region.complement)
        usual[process.strays] = False
        found = sum(max(len(each.pieces) + bool(each.flag) - 1, 0) for each in process.margins)
        met = f"the fit took in {counted(found, 'further piece')}" if found else "met none"
        if process.strays:
            met = "met what the fit does not explain"
        return searched(self.scouts.count, process.u[usual & ~process.failed], met)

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
            untested = self._confirming < _CONFIRMING or not self.scouted
            if untested and not region.complement:
                # Bounds that nothing has borne out must not look tight.
                low, high = min(low, probability / 2), max(high, min(2 * probability, 1.0))
            if process.strays:
                high = min(high + self.unmapped, 1.0)
        elif region.unreached and not region.complement:
            warnings.append(
                f"The event is out of reach. Its probability is below {high:.2g}, unless it lies "
                "where the margin gives no hint of it."
            )
        if any(margin.flag for margin in process.margins):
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
            cov=cov_of(probability, (low, high)),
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
            search=self.search,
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
