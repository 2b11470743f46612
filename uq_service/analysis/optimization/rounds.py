"""How a budget is shared between the search and the true runs that test its design.

A design that proves short, or needlessly safe, goes back to the search with those runs. The search
then aims off by as much as its surrogate still differs from them.
"""

import numpy as np

from uq_service.errors import RunError
from uq_service.models.protocol import Array
from . import objective_check
from .search import Found, Search
from .statement import Statement
from .trial import Trial
from .verification import ALLOWANCE, fewest_calls, trusted, usual_calls

_MOST_TRIALS = 6
#: The search leaves enough to verify so many limits near their targets, but at most this share.
_NEAR, _MOST_KEPT = 3, 0.65
#: At a first look, a probability may be this far above its goal, as its interval will add 5%...
_SHORT = 1.035
#: ...and this share of what the search took it for, which wastes about 0.3% of the scatter's cost.
_TOO_SAFE = 0.9
#: A design that is backed off is aimed to have its interval end at this multiple of the target.
_BACKED_OFF = 1.03
#: The search is not asked to aim further off than this factor.
_FURTHEST_AIM = 30.0
#: Designs closer than this share of each variable's range are the same.
_SAME_DESIGN = 1e-6


def kept_back(statement: Statement, budget: int) -> int:
    """The calls that the search leaves for verification; none if they would be too few."""
    if not statement.dimension:
        return int(statement.needs_runs)
    least = wanted = 0
    if statement.objective.kind != "formula":
        least, wanted = objective_check.FEWEST, objective_check.SIZE
    if statement.limits:
        least += fewest_calls(statement.dimension)
        wanted += usual_calls(statement.dimension, min(len(statement.limits), _NEAR))
    kept = min(wanted, int(_MOST_KEPT * budget))
    return kept if kept >= least else 0


class Rounds:
    def __init__(self, search: Search, last_call: int) -> None:
        self.search, self.statement, self.last_call = search, search.statement, last_call
        self.targets = np.array([each.target for each in self.statement.limits])
        #: The probabilities wanted of the true model, and those asked of the search to get them.
        self.goals, self.aims = self.targets.copy(), self.targets.copy()
        self.trials: list[Trial] = []

    @property
    def left(self) -> int:
        return self.last_call - self.search.model.calls

    def run(self) -> Trial:
        """The trial of the design to hand over."""
        found = self._searched()
        while True:
            trial = Trial(self.search, found, self.last_call, len(self.trials))
            self.trials.append(trial)
            trial.look()
            if self._misjudged(trial) and (moved := self._moved(trial)):
                found = moved
                continue
            trial.confirm()
            if self._back_off(trial) and (moved := self._moved(trial)):
                found = moved
                continue
            return trial

    def _searched(self) -> Found:
        kept = kept_back(self.statement, self.left)
        if self.trials:
            # The budget was shared out once, and what is left is the verification's first.
            kept = min(max(kept, self._usual(self.trials[-1])), self.left)
        self.search.model.expect(min(self.left, 2 * kept) if kept else self.left)
        found = self.search.run(self.left - kept, self.aims)
        if not (found.feasible or found.settled):
            # Finding a design comes before verifying one.
            found = self.search.run(self.left // 2, self.aims)
        if len(failed := self.search.surrogate.failed) and failed.all():
            raise RunError(
                f"all {len(failed):,} runs of the model failed. Try it at its nominal point."
            )
        self.search.model.expect(min(self.left, kept))
        return found

    def _usual(self, trial: Trial) -> int:
        """About the calls that another trial would take."""
        if not self.statement.dimension:
            return 1
        calls = objective_check.SIZE * (self.statement.objective.kind != "formula")
        if self.statement.limits:
            calls += usual_calls(self.statement.dimension, len(trial.found.active))
        return calls

    def _misjudged(self, trial: Trial) -> bool:
        """Whether the first look sends the design back to the search."""
        short = (trial.measured > _SHORT * self.goals).any()
        if short and trial.found.feasible:
            return bool(trial.verification) or not self.statement.dimension
        if self.left < self._usual(trial):
            return False
        held = [*trial.found.active, *trial.found.blocking]
        expected = trial.predicted[held] * (self.goals / self.aims)[held]
        too_safe = (trial.measured[held] < _TOO_SAFE * expected).any()
        return bool(too_safe or (trial.objective and not trial.borne_out))

    def _back_off(self, trial: Trial) -> bool:
        """Lower the goal of each limit that does not hold, if that could make it hold."""
        if not (trial.verification and trial.found.feasible):
            return False
        lowered, affordable = False, self.left >= self._usual(trial)
        for number, found in enumerate(trial.estimates):
            target, p = self.targets[number], found.probability
            # No backing off makes up for runs that fail, or for a search that was cut short.
            crashes = found.bounds and found.bounds[1] - found.bounds[0] > (ALLOWANCE - 1) * target
            if not found.interval or found.interval[1] <= ALLOWANCE * target or not p:
                continue
            if p > ALLOWANCE * target or (affordable and trusted(found) and not crashes):
                share = _BACKED_OFF * p / found.interval[1] if trusted(found) and not crashes else 1
                self.goals[number], lowered = target * min(share, 1), True
        return lowered

    def _moved(self, trial: Trial) -> Found | None:
        """The search's next design, unless it is this one or there have been enough."""
        if len(self.trials) == _MOST_TRIALS:
            return None
        trial.hand_back()
        design = trial.found.design
        if trial.verification:
            self.aims = self._aims(self.search.probabilities(design), trial.measured)
        found, span = self._searched(), self.statement.high - self.statement.low
        if (abs(found.design - design) > _SAME_DESIGN * span).any():
            return found
        trial.found = found
        return None

    def _aims(self, predicted: Array, measured: Array) -> Array:
        """The goals, times the surrogate's error wherever a limit is near enough to show it."""
        near = (measured > self.goals / _FURTHEST_AIM) & (measured < 0.5)
        errors = np.where(near, predicted / np.where(near, measured, 1), 1)
        return np.minimum(self.goals * errors.clip(1 / _FURTHEST_AIM, _FURTHEST_AIM), 0.5)
