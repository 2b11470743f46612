"""One design's probabilities from the true model.

Each limit has a learner of its own, and all of them learn from every run. So the scouts are paid
for once, and a limit far below its target needs no sample of its own. A first look costs little,
and comes before the scouts and samples because the design may have to move.
"""

from collections.abc import Collection, Sequence
from math import ceil

import numpy as np

from surrogates.activity import doing
from uq_service.analysis.learning.check import LEAST_SIZE, size_needed
from uq_service.analysis.learning.earlier_runs import FURTHEST, rounding
from uq_service.analysis.learning.margin import Purpose
from uq_service.analysis.learning.scouting import FEWEST_SCOUTS
from uq_service.analysis.probability.result import Probability
from uq_service.execution.evaluator import Evaluator
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array
from uq_service.streams import derive
from .limit_learner import LimitLearner, SharedRuns
from .statement import ALLOWANCE, Limit

#: A sample of this size puts an exact fit's interval within about 5%. Its first run goes alone,
#: and the rest fill the usual batches.
_SAMPLE = 25
#: The nearer scouts and the first samples get about so many runs together.
_TESTING = 120
#: The runs that one limit may learn from at a first look, and so many more for each input.
_FIRST_LOOK = (12, 2)
#: The most runs that one limit learns from at a time; a sample does more than further ones.
_MOST_LEARNT = 150
#: What a first look and the remote scouts usually take, besides so many for each input.
_USUAL = (16, 3)
#: Earlier runs are used out to this normal score, and at most so many, the latest first.
_REUSED_REACH, _MOST_REUSED = 5.5, 60
#: Each sample is a fresh one, so another is worth making only if it is this much larger.
_GROWTH = 2.0
_MOST_RESAMPLES = 3
#: Beyond this size, backing the design off costs less than a narrower interval.
_LARGEST_SAMPLE = 800
#: A second sample is made only if the estimate leaves this share of room under the allowance.
_LEAST_ROOM = 0.04


def holds(estimate: Probability, target: float) -> bool:
    """Whether the interval can be trusted, and ends within the allowance."""
    if not estimate.interval:
        return False
    return trusted(estimate) and estimate.interval[1] <= ALLOWANCE * target


def trusted(estimate: Probability) -> bool:
    settled = estimate.converged or estimate.bounded
    return settled and estimate.basis != "surrogate" and not estimate.search_is_brief


def fewest_calls(dimension: int) -> int:
    """With fewer, no fit could be both made and tested."""
    return _FIRST_LOOK[0] + dimension + LEAST_SIZE


def usual_calls(dimension: int, near: int) -> int:
    """About what a smooth model takes, with so many limits near their targets."""
    return _USUAL[0] + _USUAL[1] * dimension + FEWEST_SCOUTS + _SAMPLE * max(near, 1)


class Verification:
    """`inputs` are the design's. It stops once the model has had `last_call` calls."""

    def __init__(
        self,
        model: Evaluator,
        inputs: Inputs,
        limits: Sequence[Limit],
        batch: int,
        seed: int,
        last_call: int,
    ) -> None:
        self.model, self.inputs, self.last_call = model, inputs, last_call
        self.shared: SharedRuns = []
        self.learners = [
            LimitLearner(limit, model, inputs, self.shared, batch, derive(seed, number))
            for number, limit in enumerate(limits)
        ]
        self._probed: set[LimitLearner] = set()

    @property
    def left(self) -> int:
        return self.last_call - self.model.calls

    @property
    def surrogate_calls(self) -> int:
        return sum(each.process.predictions for each in self.learners)

    @doing("checking the design")
    def look(self, x: Array, y: Array, unread: Collection[str]) -> Array:
        """`(limits, 3)`: each one's probability and bounds, by a fit to a few runs.

        An earlier run `x`, `y` counts if this design could give all that the model reads of it.
        """
        self._reuse(x, y, unread)
        most = _FIRST_LOOK[0] + _FIRST_LOOK[1] * self.inputs.dimension
        for learner in self.learners:
            learner.spend(min(most, self.left))
        # A fit that has only extrapolated may be far below its target for want of one run.
        for learner in self._probe():
            learner.spend(min(most, self.left))
        return np.array([each.fitted for each in self.learners])

    @doing("verifying the design")
    def confirm(self) -> None:
        """Scout for further regions, and test each fit on runs that it has not seen."""
        self._scout()
        # The fits have sharpened since the first look, and their worst points may have moved.
        self._probed.clear()
        while self._probe() or self._sample_next():
            pass
        for learner in self.learners:
            self._narrow(learner)

    def estimates(self) -> list[Probability]:
        return [each.estimate(probed=each in self._probed) for each in self.learners]

    def _reuse(self, x: Array, y: Array, unread: Collection[str]) -> None:
        inputs, x = self.inputs, x.copy()
        for name in inputs.fixed.keys() & unread:
            x[:, inputs.names.index(name)] = inputs.fixed[name]
        with np.errstate(all="ignore"):
            u = np.nan_to_num(inputs.to_standard(x), nan=np.inf).clip(-FURTHEST, FURTHEST)
        # A point that the design cannot give does not come back from the round trip.
        slack = rounding(inputs) * np.isin(inputs.names, inputs.random_names)
        same = (abs(inputs.from_standard(u) - x) <= slack).all(axis=1)
        rows = np.flatnonzero(same & (abs(u).max(axis=1) < _REUSED_REACH))[-_MOST_REUSED:]
        self.learners[0].start_from(u[rows], x[rows], y[rows])

    def _near(self) -> list[LimitLearner]:
        """Those that need a sample, the one with the smallest target first."""
        for learner in self.learners:
            learner.spend(0)
        near = [each for each in self.learners if not each.far_below]
        return sorted(near, key=lambda each: each.target)

    def _scout(self) -> None:
        near = self._near() or [max(self.learners, key=lambda each: each.fitted[0] / each.target)]
        kept = _SAMPLE * sum(not each.far_below for each in near)
        scouts = max(min(_TESTING, self.left // 2) - kept, FEWEST_SCOUTS)
        kept += sum(each.far_below for each in self.learners)
        for learner in near:
            learner.spend(min(self.left - kept, scouts + _MOST_LEARNT), scouts)
        reach = max(each.process.scouted for each in near)
        for learner in self.learners:
            learner.process.scouted = reach

    def _probe(self) -> list[LimitLearner]:
        """One batch, with the worst point of each limit that seems far below its target."""
        near = self._near()
        far = [each for each in self.learners if each not in near and each not in self._probed]
        if far := far[: self.left]:
            far[0].process.run(np.vstack([each.probes() for each in far]), Purpose.LEARNING)
            self._probed.update(far)
        return far

    def _sample_next(self) -> bool:
        """Learn and test a limit that has had no sample; False if none is left, or no calls."""
        if not (waiting := [each for each in self._near() if not each.sampled]):
            return False
        learner, kept = waiting[0], _SAMPLE * (len(waiting) - 1)
        learner.spend(min((self.left - kept - _SAMPLE) // (1 + len(waiting)), _MOST_LEARNT))
        if learner.far_below:
            return True
        if (size := min(_SAMPLE, self.left)) >= LEAST_SIZE:
            learner.sample(size, max(self.left - kept - size, 0) // 2)
        return size >= LEAST_SIZE

    def _narrow(self, learner: LimitLearner) -> None:
        """Learn more and sample again, if only the interval keeps a limit from holding."""
        for _ in range(_MOST_RESAMPLES if learner.sampled else 0):
            found = learner.estimate(probed=False)
            worst = found.bounds[1] if found.bounds else found.probability
            room = ALLOWANCE * learner.target / max(worst, 1e-300) - 1
            if holds(found, learner.target) or room < _LEAST_ROOM or found.search_is_brief:
                return
            unmapped = learner.unmapped or not learner.close
            learner.spend(min(self.left // 2, _MOST_LEARNT if unmapped else learner.size))
            # After further learning, a sample of the same size is a new test.
            least = learner.size * (1 if unmapped else _GROWTH)
            size = max(least, size_needed(learner, min(room, 1)))
            if least > self.left or size > _LARGEST_SAMPLE:
                return
            size = min(ceil(size), self.left)
            learner.sample(size, (self.left - size) // 2)
