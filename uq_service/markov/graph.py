"""Where a chain can go, which depends only on which of its transitions are possible."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from uq_service.markov.chain import Flags, Indices


@dataclass(frozen=True)
class Graph:
    size: int
    start: int
    source: Indices
    target: Indices

    @cached_property
    def links(self) -> Any:
        ones = np.ones(len(self.source))
        return csr_array((ones, (self.source, self.target)), shape=(self.size, self.size))

    @cached_property
    def reachable(self) -> Flags:
        flags = np.zeros(self.size, dtype=bool)
        flags[breadth_first_order(self.links, self.start, return_predecessors=False)] = True
        return flags

    @cached_property
    def closed_class(self) -> Indices:
        """For each state, the number of the reachable closed class that holds it, or -1."""
        count, labels = connected_components(self.links, connection="strong")
        closed = np.zeros(count, dtype=bool)
        closed[labels[self.reachable]] = True
        if count > 1:
            closed[labels[self.source[labels[self.source] != labels[self.target]]]] = False
        return np.where(closed, np.cumsum(closed) - 1, -1)[labels]

    @property
    def classes(self) -> int:
        return int(self.closed_class.max()) + 1

    @property
    def recurrent(self) -> Flags:
        return self.closed_class >= 0

    @property
    def transient(self) -> Flags:
        return self.reachable & ~self.recurrent

    @property
    def absorbing(self) -> Flags:
        """The reachable states with no transition to another."""
        leaving = self.source[self.source != self.target]
        return self.reachable & (np.bincount(leaving, minlength=self.size) == 0)

    def part(self, states: Flags) -> tuple["Graph", Flags]:
        """The graph on some states, and which transitions it keeps."""
        if states.all():
            return self, np.ones(len(self.source), dtype=bool)
        kept = states[self.source] & states[self.target]
        numbers = np.cumsum(states) - 1
        start = int(numbers[self.start]) if states[self.start] else 0
        source, target = numbers[self.source[kept]], numbers[self.target[kept]]
        return Graph(int(states.sum()), start, source, target), kept


def summing(places: Indices, size: int) -> Any:
    """The matrix that adds row i of its operand into row `places[i]`."""
    entries = (np.ones(len(places)), (places, np.arange(len(places))))
    return csr_array(entries, shape=(size, len(places)))
