"""How a budget is shared between the search and the true runs that test its design.

A design that proves short, or needlessly safe, goes back to the search with those runs. The search
then aims off by as much as its surrogate still differs from them.
"""

from dataclasses import replace

import numpy as np

from uq_service.errors import RunError
from uq_service.models.protocol import Array
from . import objective_check
from .reading import TARGETS
from .search import Found, Search
from .statement import ALLOWANCE
from .trial import STEADY_RUNS, Trial
from .verification import fewest_calls, trusted, usual_calls

_MOST_TRIALS = 6
#: The search leaves enough to verify so many limits near their targets, but at most this share.
_NEAR, _MOST_KEPT = 3, 0.65
#: At a first look, a probability may be this far above its goal, as its interval will add 5%...
_SHORT = 1.035
#: ...and this share of what the search took it for, which wastes about 0.3% of the scatter's cost.
_TOO_SAFE = 0.9
#: A fit whose bounds reach this factor past a goal is too vague to say which side it is on.
_VAGUE = 1.15
#: What the progress bar is told of a search.
_USUAL_SEARCH = 40
#: A design that is backed off is aimed to have its interval end at this multiple of the target.
_BACKED_OFF = 1.03
#: The search is not asked to aim further off than this factor.
_FURTHEST_AIM = 30.0
#: A verified design is given up only for one that is better by this share of its objective.
_WORTH_MOVING = 0.005
#: Designs closer than this share of each variable's range are the same.
_SAME_DESIGN = 1e-6


class Rounds:
    def __init__(self, search: Search, last_call: int) -> None:
        self.search, self.statement, self.last_call = search, search.statement, last_call
        self.targets = search.targets
        #: The probabilities wanted of the true model, and those asked of the search to get them.
        self.goals, self.aims = self.targets.copy(), self.targets.copy()
        self.trials: list[Trial] = []

    @property
    def left(self) -> int:
        return self.last_call - self.search.model.calls

    def run(self) -> Trial:
        """The trial of the design to hand over."""
        found = self._searched(self._first_kept())
        while True:
            trial = Trial(self.search, found, self.last_call, len(self.trials))
            self.trials.append(trial)
            trial.look()
            moved = self._moved(trial) if self._misjudged(trial) else None
            if not moved:
                trial.confirm()
                moved = self._moved(trial) if self._back_off(trial) else self._bettered(trial)
            if not moved:
                return next((e for e in self.trials[::-1] if e.sound and e.borne_out), trial)
            found = moved

    def given_up(self, design: Array) -> float:
        """What backing off has added to a design's objective, by the surrogate."""
        if (self.goals == self.targets).all():
            return 0.0
        best = self.search.best_for(np.minimum(self.aims * self.targets / self.goals, TARGETS[1]))
        return max(float(self.search.objective(design[None])[0]) - best.objective, 0.0)

    def _first_kept(self) -> int:
        """The calls that the search leaves for verification; none if they would be too few."""
        statement, budget = self.statement, self.left
        wanted = self._usual(min(len(statement.uncertain), _NEAR))
        if not statement.dimension:
            return wanted
        if statement.uncertain:
            # What is hard to search is hard to verify.
            wanted = max(wanted, budget // 2)
        least = objective_check.FEWEST * (statement.objective.kind != "formula")
        least += fewest_calls(statement.dimension) * bool(statement.uncertain)
        kept = min(wanted, int(_MOST_KEPT * budget))
        return kept if kept >= least else 0

    def _usual(self, near: int) -> int:
        """About the calls of a trial, with so many limits near their targets."""
        statement = self.statement
        if not statement.dimension:
            return int(statement.needs_runs)
        calls = objective_check.SIZE * (statement.objective.kind != "formula")
        calls += usual_calls(statement.dimension, near) * bool(statement.uncertain)
        return calls or STEADY_RUNS * statement.needs_runs

    def _searched(self, kept: int) -> Found:
        search = self.search
        usual = self._usual(min(len(self.statement.uncertain), _NEAR))
        search.model.expect(min(self.left, usual + _USUAL_SEARCH))
        found = search.run(max(self.left - kept, 0), self.aims)
        if len(failed := search.surrogate.failed) and failed.all():
            raise RunError(
                f"all {len(failed):,} runs of the model failed. Try it at its nominal point."
            )
        if not (found.feasible or found.settled):
            # Finding a design comes before verifying one.
            found = search.run(self.left // 2, self.aims)
        search.model.expect(min(self.left, self._usual(len(found.active))))
        return found

    def _misjudged(self, trial: Trial) -> bool:
        """Whether the first look sends the design back to the search."""
        p, low, high = trial.measured.T
        short = (p > _SHORT * self.goals) & (_VAGUE * low > self.goals)
        short &= p != trial.predicted
        if short.any() and trial.found.feasible:
            return not trial.unsteady
        # A search that is still in doubt could as well make a safe design worse.
        hesitant = trial.found.feasible and not trial.found.settled
        if hesitant or self.left < self._usual(len(trial.found.active)):
            return False
        held = [n for n in (*trial.found.active, *trial.found.blocking) if n in trial.events]
        expected = trial.predicted * self.goals / self.aims
        too_safe = (p < _TOO_SAFE * expected) & (high < _VAGUE * expected)
        return bool(too_safe[held].any() or (trial.objective and not trial.borne_out))

    def _back_off(self, trial: Trial) -> bool:
        """Lower the goal of each limit that does not hold, if that could make it hold."""
        if not (trial.verification and trial.found.feasible):
            return False
        lowered, affordable = False, self.left >= self._usual(len(trial.found.active))
        for number in trial.events:
            found, target = trial.estimates[number], self.targets[number]
            p, low, high = trial.measured[number]
            if high <= ALLOWANCE * target:
                continue
            share, goal = _BACKED_OFF * target / high, self.goals[number]
            if found.bounds and found.bounds[1] - p > (ALLOWANCE - 1) * target:
                # No backing off makes up for failures that strike anywhere.
                if affordable and share > 1 / _FURTHEST_AIM:
                    self.goals[number], lowered = share * goal, True
            elif affordable and trusted(found) and p:
                self.goals[number], lowered = share * p, True
            # With too few runs to verify another design, only one that is surely short is left.
            lowered |= bool(p > ALLOWANCE * target and (affordable or low > target))
        return lowered

    def _moved(self, trial: Trial) -> Found | None:
        """The search's next design, unless it is this one or there have been enough."""
        if len(self.trials) == _MOST_TRIALS:
            return None
        # The search has had its share, so most of what is left is the verification's.
        found = self._resumed(trial, max(self._usual(len(trial.found.active)), self.left // 2))
        span = self.statement.high - self.statement.low
        if (abs(found.design - trial.found.design) > _SAME_DESIGN * span).any():
            return found
        trial.found = found
        return None

    def _bettered(self, trial: Trial) -> Found | None:
        """A sound design from a search that had not settled: let it go on with what is left."""
        if trial.found.settled or not trial.sound or len(self.trials) == _MOST_TRIALS:
            return None
        kept = max(self._usual(len(trial.found.active)), trial.calls)
        found = self._resumed(trial, kept if self.left > kept else 0)
        own = float(self.search.objective(trial.found.design[None])[0])
        if found.feasible and found.objective < own - _WORTH_MOVING * abs(own):
            return found if self.left >= kept else None
        trial.found = replace(trial.found, settled=found.settled)
        return None

    def _resumed(self, trial: Trial, kept: int) -> Found:
        trial.hand_back()
        if trial.verification:
            self.aims = self._aims(self.search.probabilities(trial.found.design), trial)
        return self._searched(kept)

    def _aims(self, predicted: Array, trial: Trial) -> Array:
        """The goals, times the surrogate's error wherever a limit is near enough to show it."""
        aims = self.goals.copy()
        for number in trial.events:
            p, low, high = trial.measured[number]
            if self.goals[number] / _FURTHEST_AIM < p < TARGETS[1]:
                # A vague measurement corrects the surrogate only as far as it contradicts it.
                true = p if high < _VAGUE**2 * low else np.clip(predicted[number], low, high)
                error = predicted[number] / true if true else 1.0
                aims[number] *= np.clip(error, 1 / _FURTHEST_AIM, _FURTHEST_AIM)
        return np.minimum(aims, TARGETS[1])
