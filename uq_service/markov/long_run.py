"""What a Markov or semi-Markov chain does in the long run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uq_service.markov.chain import Numbers
from uq_service.markov.elimination import stationary
from uq_service.markov.graph import Graph, summing


@dataclass(frozen=True)
class LongRun:
    """Only the chances of the transitions and the mean sojourns matter here.

    Both may be multiplied by any factor of the state's own. So a Markov chain has its rates as
    `odds` and 1 as every `sojourn`.
    """

    graph: Graph
    odds: Numbers
    sojourn: Numbers

    @cached_property
    def visits(self) -> Numbers:
        """The expected visits to each transient state, divided by that factor."""
        graph = self.graph
        visits = np.zeros_like(self.sojourn)
        transient = graph.transient
        if transient.any():
            # Merge the closed classes into a state 0 that leads back to the start.
            numbers = np.cumsum(transient) * transient
            kept = transient[graph.source]
            source = np.r_[numbers[graph.source[kept]], 0]
            target = np.r_[numbers[graph.target[kept]], numbers[graph.start]]
            odds = np.vstack([self.odds[kept], np.ones_like(self.sojourn[:1])])
            weights = stationary(Graph(int(numbers.max()) + 1, 0, source, target), odds)
            visits[transient] = weights[1:] / weights[0]
        return visits

    @cached_property
    def chances(self) -> Numbers:
        """The probability of ending in each closed class."""
        graph = self.graph
        if graph.classes == 1:
            return np.ones_like(self.sojourn[:1])
        entering = graph.transient[graph.source] & graph.recurrent[graph.target]
        flows = self.visits[graph.source[entering]] * self.odds[entering]
        chances = summing(graph.closed_class[graph.target[entering]], graph.classes) @ flows
        return chances / chances.sum(axis=0)

    @cached_property
    def entries(self) -> Numbers:
        """Visits to each state per unit of time, divided by that factor."""
        graph = self.graph
        classes, recurrent = graph.closed_class, graph.recurrent
        weights = np.zeros_like(self.sojourn)
        weights[recurrent] = 1
        for number in np.flatnonzero(np.bincount(classes[recurrent]) > 1):
            part, kept = graph.part(classes == number)
            weights[classes == number] = stationary(part, self.odds[kept])
        cycles = summing(classes[recurrent], graph.classes) @ (weights * self.sojourn)[recurrent]
        weights[recurrent] *= (self.chances / cycles)[classes[recurrent]]
        return weights

    @property
    def shares(self) -> Numbers:
        """The share of time in each state."""
        return self.entries * self.sojourn

    @property
    def frequencies(self) -> Numbers:
        return self.entries[self.graph.source] * self.odds

    @property
    def total_times(self) -> Numbers:
        """The expected time ever spent in each transient state."""
        return self.visits * self.sojourn
