"""The learner of `failure_probability`, for one limit among several that share their runs."""

from dataclasses import replace

import numpy as np

from uq_service.analysis.learning import next_runs
from uq_service.analysis.learning.check import check
from uq_service.analysis.learning.correction import WIDEST
from uq_service.analysis.learning.event_process import EventProcess
from uq_service.analysis.learning.event_survey import Survey
from uq_service.analysis.learning.learner import Learner
from uq_service.analysis.learning.learnt import learnt
from uq_service.analysis.learning.margin import Purpose
from uq_service.analysis.learning.scouting import Scouts
from uq_service.analysis.probability.limit_state import ModelLimitState
from uq_service.analysis.probability.result import Probability
from uq_service.execution.evaluator import Evaluator
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array
from uq_service.streams import stream
from .statement import ALLOWANCE, Limit

#: Batches of runs at one design, as `(u, x, y, purpose)`.
SharedRuns = list[tuple[Array, Array, Array, Purpose]]

#: A fit whose upper bound is this factor under the target needs no sample to show that it is met.
FAR_BELOW = 100.0
#: The fit's bounds, over its estimate. Its errors largely cancel, so it is about twice as good.
_TOLERANCE = 0.06
#: A fit that rises to this multiple of a sample's upper end has learnt of a further region.
_REVEALING = 1.5
_FLAT = (
    "The output did not vary with the scatter, so only the number of runs bounds the event. If it "
    "follows from the design alone, put what must hold under `constraints`."
)


class _Quiet(ModelLimitState):
    """One event among several cannot speak for the work's progress."""

    def expect(self, calls: int) -> None:
        pass

    def report(self, probability: float, interval: tuple[float, float] | None) -> None:
        pass


class _Sharing(EventProcess):
    def __init__(self, limit_state: _Quiet, shared: SharedRuns) -> None:
        super().__init__(limit_state)
        self._shared, self._read = shared, 0

    def add(self, u: Array, x: Array, y: Array, purpose: Purpose = Purpose.LEARNING) -> None:
        self._shared.append((u, x, y, purpose))
        self.catch_up()

    def catch_up(self) -> None:
        for runs in self._shared[self._read :]:
            super().add(*runs)
        self._read = len(self._shared)


class _HeldBack(Scouts):
    """None goes out unless `sent`: the design may yet move, or another limit's do the work."""

    sent = False

    def next(
        self, pool: Survey, size: int, rng: np.random.Generator, *, thorough: bool
    ) -> tuple[Array, Purpose]:
        if not self.sent:
            return pool.u[:0], Purpose.SCOUTING
        return super().next(pool, size, rng, thorough=thorough)


class LimitLearner(Learner):
    process: _Sharing
    scouts: _HeldBack

    def __init__(
        self,
        limit: Limit,
        model: Evaluator,
        inputs: Inputs,
        shared: SharedRuns,
        batch: int,
        seed: int,
    ) -> None:
        process = _Sharing(_Quiet(model, inputs, limit.event), shared)
        super().__init__(process, batch, _TOLERANCE, seed)
        self.scouts, self.target = _HeldBack(process, seed), limit.target
        #: What its latest sample gave, and that sample's size.
        self.sampled: Probability | None = None
        self.size = 0

    def start_from(self, u: Array, x: Array, y: Array) -> None:
        """Make the first runs, less one for each of these earlier ones."""
        first = next_runs.first_runs(u.shape[1], self.batch, stream(self.seed, "first runs"))
        count = max(len(first) - len(u) // self.batch * self.batch, self.batch)
        self.process.run(first[:count])
        if len(u):
            self.process.add(u, x, y)

    def spend(self, calls: int, scouts: int = 0) -> None:
        """Take in the others' runs, and learn from at most so many more, `scouts` included."""
        self.process.catch_up()
        if calls <= 0 and self.stages and self.stages[-1].runs == len(self.process.u):
            return
        last = self.limit_state.calls + max(calls, 0)
        self.scouts.sent = scouts > 0
        self.prepare_for_check(max(scouts, self.scouts.wanted), last, ALLOWANCE * self.target)
        self.learn(last)
        self.scouts.sent = False

    def sample(self, size: int, spare: int) -> None:
        """Test the fit on `size` runs; `spare` more may follow what they reveal."""
        self.spend(0)
        found = check(self, size, spare=spare).concluded(None)
        if found.bounds and found.interval and self.searched and not self.unmapped:
            # Failed runs may leave the estimate open, yet be counted closely enough to bound it.
            found = replace(found, bounded=found.interval[1] <= WIDEST * found.bounds[1])
        if self.flat:
            found = replace(found, warnings=(*found.warnings, _FLAT))
        self.sampled, self.size = found, size

    def probes(self) -> Array:
        """The point that comes nearest to the limit, as far out as a far one must be."""
        from scipy.special import ndtri

        assert self.pool
        reach, rng = -float(ndtri(self.target / FAR_BELOW)), stream(self.seed, "probe")
        (point,) = next_runs.chasing_runs(self.process, self.pool, 1, rng, reach)
        return np.asarray(reach * point[None] / np.linalg.norm(point))

    @property
    def far_below(self) -> bool:
        return self.pool is not None and self._is_far_below(self.pool)

    def _is_far_below(self, pool: Survey) -> bool:
        if self.flat or self.blind or self.process.unexplained or self.labels_in_doubt(pool):
            return False
        highest = max(each.as_event(each.mass, *each.interval)[2] for each in pool.regions)
        return FAR_BELOW * highest <= self.target

    def _obstacle(self, pool: Survey) -> str | None:
        return None if self._is_far_below(pool) else super()._obstacle(pool)

    @property
    def fitted(self) -> tuple[float, float, float]:
        """The fit's own probability and its bounds, with failed runs taken as safe."""
        region = self.large.region
        return region.as_event(region.mass, *region.interval)

    def estimate(self, *, probed: bool) -> Probability:
        """From all the runs so far. `probed` says that its `probes` are among them."""
        self.spend(0)
        if (found := self.sampled) is not None:
            assert found.interval
            if self.fitted[0] <= _REVEALING * found.interval[1] and not self.process.unexplained:
                return found
            if not (found.converged or found.bounded):
                return found
            doubt = "Later runs met a part of the event that its own sample had missed."
            high = max(found.interval[1], self.stages[-1].high) + self.unmapped
            found = replace(found, interval=(found.interval[0], min(high, 1.0)), bounded=False)
            return replace(found, converged=False, warnings=(*found.warnings, doubt))
        if not (probed and self.far_below):
            return replace(learnt(self), converged=False, warnings=())
        bound = self.target / FAR_BELOW
        return Probability(
            probability=min(self.fitted[0], bound),
            interval=(0.0, bound),
            cov=None,
            converged=False,
            bounded=True,
            basis="verified",
            model_calls=self.limit_state.calls,
            search=self.search,
            search_is_brief=self.scouts.brief,
            problem=self.limit_state.problem,
        )
