"""One design that the search has proposed, put to the true model."""

from dataclasses import replace
from math import isfinite

import numpy as np

from uq_service.analysis.probability.result import Probability
from uq_service.analysis.problem import Problem
from uq_service.streams import derive, stream
from . import objective_check
from .objective_check import CheckedObjective, check_objective
from .search import Found, Search
from .verification import Verification, fewest_calls, holds

#: True runs bear out a predicted objective if they move it by under this share of the scatter.
_OBJECTIVE_SLIP = 0.1


class Trial:
    """Its calls stop once the model has had `last_call`. What is not checked stays predicted."""

    def __init__(self, search: Search, found: Found, last_call: int, number: int) -> None:
        self.search, self.found, self.last_call = search, found, last_call
        self.statement, self.model = search.statement, search.model
        self.inputs = self.statement.varied.at(found.design)
        self._seed = derive(search.seed, "trial", number)
        #: The search's own probabilities.
        self.predicted = search.probabilities(found.design)
        self.objective: CheckedObjective | None = None
        self.verification: Verification | None = None
        #: Each limit's probability, as the best evidence so far gives it.
        self.estimates = [self._plain(n, p, "surrogate") for n, p in enumerate(self.predicted)]
        self.measured = self.predicted
        self.calls = 0

    @property
    def left(self) -> int:
        return self.last_call - self.model.calls

    def look(self) -> None:
        """Spend the few runs that show whether the search was right."""
        before = self.model.calls
        if self.statement.dimension:
            self._first_runs()
        else:
            self._run_once()
        self.calls += self.model.calls - before

    def _first_runs(self) -> None:
        statement, search = self.statement, self.search
        if statement.objective.kind != "formula" and self.left >= objective_check.FEWEST:
            size, rng = min(objective_check.SIZE, self.left), stream(self._seed, "objective")
            self.objective = check_objective(
                statement, self.inputs, self.model, search.quantity, size, rng
            )
        if statement.limits and self.left >= fewest_calls(statement.dimension):
            self.verification = Verification(
                self.model, self.inputs, statement.limits, search.batch, self._seed, self.last_call
            )
            self.measured = self.verification.look(search.x, search.y, statement.unread)

    def confirm(self) -> None:
        if self.verification:
            before = self.model.calls
            self.verification.confirm()
            self.calls += self.model.calls - before
            self.estimates = self.verification.estimates()
            self.measured = np.array([each.probability for each in self.estimates])

    def hand_back(self) -> None:
        """Give the search the runs that were made here."""
        if self.objective:
            self.search.add(self.objective.x, self.objective.y)
        if self.verification:
            self.search.add(*self.verification.runs)

    @property
    def holding(self) -> list[bool]:
        pairs = zip(self.estimates, self.statement.limits, strict=True)
        return [holds(estimate, limit.target) for estimate, limit in pairs]

    @property
    def borne_out(self) -> bool:
        """Whether the objective needs no check, or true runs agree with the search's."""
        if self.statement.objective.kind == "formula":
            return True
        if not (checked := self.objective) or not isfinite(checked.value):
            return False
        low, high = checked.interval
        slip = _OBJECTIVE_SLIP * checked.scatter
        return low - slip <= checked.predicted <= high + slip

    def _run_once(self) -> None:
        """With no scatter one run says all, and the search has usually made it."""
        statement, search = self.statement, self.search
        x = statement.points(self.found.design[None], np.zeros((1, 0)))
        if len(rows := np.flatnonzero((search.x == x).all(axis=1))):
            y = search.y[rows[:1]]
        elif self.left and statement.needs_runs:
            search.add(x, y := self.model(x))
        else:
            return
        if statement.objective.kind != "formula":
            value = float(statement.quantity(x, y)[0])
            self.objective = CheckedObjective(value, (value, value), value, 0.0, x, y, 0)
        margins = [
            each.event.combine(statement.margins(each, x, y))[0] for each in statement.limits
        ]
        self.measured = np.where(np.array(margins) > 0, 0.0, 1.0)
        self.estimates = [self._plain(n, p, "model") for n, p in enumerate(self.measured.tolist())]

    def _plain(self, number: int, probability: float, basis: str) -> Probability:
        problem = Problem.of(self.model, self.inputs, self.statement.limits[number].event)
        found = Probability(
            probability=float(probability),
            interval=None,
            cov=None,
            converged=False,
            basis="surrogate",
            model_calls=0,
            problem=problem,
        )
        if basis == "surrogate":
            return found
        return replace(found, interval=(probability, probability), converged=True, basis="model")
