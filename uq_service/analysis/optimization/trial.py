"""One design that the search has proposed, put to the true model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import isfinite

import numpy as np

from uq_service.analysis.probability.result import Probability
from uq_service.analysis.problem import Problem
from uq_service.models.protocol import Array
from uq_service.streams import derive, stream
from . import objective_check
from .objective_check import CheckedObjective, check_objective
from .search import Found, Search
from .verification import Verification, fewest_calls, holds

#: True runs bear out a predicted objective if they move it by under this share of the scatter.
_OBJECTIVE_SLIP = 0.1
#: Where no check has made runs at the design, so many show that a constraint's output is steady.
STEADY_RUNS = 4


class Trial:
    """Its calls stop once the model has had `last_call`. What is not checked stays predicted."""

    def __init__(self, search: Search, found: Found, last_call: int, number: int) -> None:
        self.search, self.found, self.last_call = search, found, last_call
        self.statement, self.model = search.statement, search.model
        self.inputs = self.statement.varied.at(found.design)
        self._seed = derive(search.seed, "trial", number)
        #: The numbers of the limits that have a probability, rather than hold or not.
        self.events = self.statement.uncertain
        #: The search's own probabilities.
        self.predicted = search.probabilities(found.design)
        #: `(limits, 3)`: each probability with its bounds, by the best evidence so far.
        self.measured = np.repeat(self.predicted[:, None], 3, axis=1)
        self.estimates = [self._predicted(number) for number in range(len(self.predicted))]
        self.objective: CheckedObjective | None = None
        self.verification: Verification | None = None
        #: The constraints whose outputs broke them in some runs and not in others.
        self.unsteady: list[str] = []
        self.calls = 0
        self._runs: list[tuple[Array, Array]] = []
        self._handed = 0

    @property
    def left(self) -> int:
        return self.last_call - self.model.calls

    def look(self) -> None:
        """Spend the few runs that show whether the search was right."""
        statement, search, dimension = self.statement, self.search, self.statement.dimension
        with self._counting():
            checkable = dimension and self.left >= objective_check.FEWEST
            if checkable and statement.objective.kind != "formula":
                size, rng = min(objective_check.SIZE, self.left), stream(self._seed, "objective")
                self.objective = check_objective(
                    statement, self.inputs, self.model, search.quantity, size, rng
                )
                self._runs.append((self.objective.x, self.objective.y))
            if self.events and self.left >= fewest_calls(dimension):
                limits = [statement.limits[number] for number in self.events]
                self.verification = Verification(
                    self.model, self.inputs, limits, search.batch, self._seed, self.last_call
                )
                self.measured[self.events] = self.verification.look(
                    search.x, search.y, statement.unread
                )
            if not dimension:
                self._run_once()
            elif len(self.events) < len(statement.limits) and not self._all_runs():
                x = self.inputs.sample(min(STEADY_RUNS, self.left), stream(self._seed, "steady"))
                self._runs += [(x, self.model(x))] if len(x) else []
        self._judge_certain()

    def confirm(self) -> None:
        if self.verification:
            with self._counting():
                self.verification.confirm()
            for number, found in zip(self.events, self.verification.estimates(), strict=True):
                assert found.interval
                self.estimates[number] = found
                self.measured[number] = found.probability, *found.interval
            self._judge_certain()

    def hand_back(self) -> None:
        """Give the search the runs that have been made here since it last had them."""
        if new := (runs := self._all_runs())[self._handed :]:
            self.search.add(*map(np.vstack, zip(*new, strict=True)))
        self._handed = len(runs)

    @property
    def sound(self) -> bool:
        """Whether true runs show that it meets every limit, and it breaks no constraint."""
        pairs = zip(self.estimates, self.statement.limits, strict=True)
        allowed = (self.statement.excess(self.found.design[None]) <= 0).all()
        return bool(allowed) and all(holds(estimate, limit.target) for estimate, limit in pairs)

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

    @contextmanager
    def _counting(self) -> Iterator[None]:
        before = self.model.calls
        yield
        self.calls += self.model.calls - before

    def _all_runs(self) -> list[tuple[Array, Array]]:
        shared = self.verification.shared if self.verification else []
        return self._runs + [(x, y) for _, x, y, _ in shared]

    def _run_once(self) -> None:
        """With no scatter one run says all, and the search has usually made it."""
        statement, search = self.statement, self.search
        x = statement.points(self.found.design[None], np.zeros((1, 0)))
        if len(rows := np.flatnonzero((search.x == x).all(axis=1))):
            y = search.y[rows[:1]]
        elif self.left and statement.needs_runs:
            y = self.model(x)
        else:
            return
        self._runs.append((x, y))
        if statement.objective.kind != "formula":
            value = float(statement.quantity(x, y)[0])
            self.objective = CheckedObjective(value, (value, value), value, 0.0, x, y, 0)

    def _judge_certain(self) -> None:
        """A limit that has no probability is met if no run here breaks it, and one has a value."""
        if not (runs := self._all_runs()):
            return
        x, y = map(np.vstack, zip(*runs, strict=True))
        self.unsteady = []
        for number, limit in enumerate(self.statement.limits):
            if number not in self.events:
                margins = limit.event.combine(self.statement.margins(limit, x, y))
                met, broken = (margins > 0).any(), (margins <= 0).any()
                self.unsteady += [limit.name] * bool(met and broken)
                self.measured[number] = p = float(broken or not met)
                self.estimates[number] = replace(
                    self.estimates[number],
                    probability=p,
                    interval=(p, p),
                    converged=True,
                    basis="model",
                )

    def _predicted(self, number: int) -> Probability:
        return Probability(
            probability=float(self.predicted[number]),
            interval=None,
            cov=None,
            converged=False,
            basis="surrogate",
            model_calls=0,
            problem=Problem.of(self.model, self.inputs, self.statement.limits[number].event),
        )
