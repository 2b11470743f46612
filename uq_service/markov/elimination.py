"""Stationary weights by the state reduction of Grassmann, Taksar and Heyman (1985).

Each pivot is the sum of a state's remaining outflows, so nothing is subtracted and every weight
has a small relative error, however far apart the rates are.
"""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from uq_service.markov.chain import Numbers
from uq_service.markov.graph import Graph, summing

MOST_DENSE_STATES = 200
_BLOCK = 1 << 19  # matrix entries that are worked on at once
_RESCALE_ABOVE = 1e100


def stationary(graph: Graph, rates: Numbers) -> Numbers:
    """Weights `(states, points)`, up to a factor, of an irreducible chain."""
    if graph.size <= MOST_DENSE_STATES:
        return reduce_states(graph, rates)
    from uq_service.markov.sparse import sparse_stationary

    return np.column_stack([sparse_stationary(graph, column) for column in rates.T])


def reduce_states(graph: Graph, rates: Numbers) -> Numbers:
    """As `stationary`, on dense matrices. It is enough that every state leads to the start."""
    size = graph.size
    # With the farthest state taken first, each pivot holds an original rate and cannot underflow.
    distance = dijkstra(graph.links.T, indices=graph.start, unweighted=True)
    degree = np.bincount(np.r_[graph.source, graph.target], minlength=size)
    rank = np.argsort(np.lexsort((-degree, distance)))
    source, target = rank[graph.source], rank[graph.target]
    linked = np.zeros((size, size), dtype=bool)
    linked[source, target] = True
    plan = {}
    for state in range(size - 1, 0, -1):
        before, after = np.flatnonzero(linked[:state, state]), np.flatnonzero(linked[state, :state])
        linked[before[:, None], after] = True
        plan[state] = before, after

    fill = summing(source * size + target, size * size)
    weights = np.empty((size, rates.shape[1]), dtype=rates.dtype)
    width = max(_BLOCK // size**2, 32)
    for first in range(0, rates.shape[1], width):
        matrix = (fill @ rates[:, first : first + width]).reshape(size, size, -1)
        for state, (before, after) in plan.items():
            outflows = matrix[state, after]
            matrix[state, state] = pivot = outflows.sum(axis=0)
            matrix[before[:, None], after] += matrix[before, state, None] * (outflows / pivot)
        block = weights[:, first : first + width]
        block[0] = 1
        for state, (before, _) in reversed(plan.items()):
            inflow = (block[before] * matrix[before, state]).sum(axis=0)
            block[state] = inflow / matrix[state, state]
            if (large := np.abs(block[state]) > _RESCALE_ABOVE).any():
                block[: state + 1, large] /= np.abs(block[state, large])
    return weights[rank]
