"""Stationary weights of a large chain, with no subtraction.

Gauss-Seidel sweeps settle most chains of many independent parts, whose factors would not fit in
memory. The others go through state reduction in a fill-reducing order.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import spilu

from surrogates.activity import counting, doing
from uq_service.compiling import compiled
from uq_service.errors import RunError
from uq_service.markov.chain import Indices, Numbers
from uq_service.markov.graph import Graph

_FIRST_SWEEPS = 48
_SWEEPS_A_CHECK = 8
_MOST_SWEPT = 4e9  # transitions visited
_MOST_FILL = 40_000_000
_MOST_OPERATIONS = 1e11
#: Transitions a state, from which a chain has many parts that change side by side.
_DENSE_LINKS = 8
_AGREEMENT = 1e-13
#: Weights below this share of the largest are 0; arithmetic on subnormal numbers is slow.
_LEAST = 1e-290
_MOST_RESTARTS = 8


_compiled = partial(compiled, error_model="numpy", nogil=True)


@doing("solving for the long run")
def sparse_stationary(graph: Graph, rates: Numbers) -> Numbers:
    """The weights of an irreducible chain at one point."""
    loops = graph.source == graph.target
    moving = ~loops if loops.any() else slice(None)
    entries = (rates[moving], (graph.source[moving], graph.target[moving]))
    matrix = csr_array(entries, shape=(graph.size, graph.size))
    # A slow mode keeps two different guesses apart, where it would barely change either.
    guesses = np.random.default_rng(0).lognormal(0, 2, (graph.size, 2)).astype(rates.dtype)
    most, front = int(_MOST_SWEPT / matrix.nnz), _front(graph)
    if _settle(matrix, guesses, _FIRST_SWEEPS + min(front**3 // matrix.nnz // 3, most)):
        return guesses[:, 0]
    if front**2 <= _MOST_FILL:
        weights = _reduce(matrix, int(np.abs(guesses[:, 0]).argmax()))
        if weights is not None:
            return weights
        if _settle(matrix, guesses, most):
            return guesses[:, 0]
    raise RunError(
        f"the chain of {graph.size:,} states is too densely linked to be solved directly, and "
        "mixes too slowly to be solved by iteration. Merge states that behave alike."
    )


def _front(graph: Graph) -> int:
    """About how many states a reduction must hold in one dense block, at a cost of its cube.

    It is the most that lie equally far from the start. That says nothing of a chain like a tree.
    """
    if len(graph.source) < _DENSE_LINKS * graph.size:
        return 0
    distances = dijkstra(graph.links, indices=graph.start, unweighted=True)
    return int(np.bincount(distances.astype(np.intp)).max())


def _settle(matrix: Any, guesses: Numbers, sweeps: int) -> bool:
    inflows = (matrix @ diags_array(1 / matrix.sum(axis=1))).T.tocsr()
    arrays = (inflows.indptr.astype(np.int64), inflows.indices.astype(np.uint32), inflows.data)
    for _ in counting(iter(range(sweeps // _SWEEPS_A_CHECK)), "round of sweeps"):
        before = guesses[:, 0].copy()
        _sweep(*arrays, guesses, _SWEEPS_A_CHECK)
        guesses /= guesses.sum(axis=0)
        now = guesses[:, 0]
        gap = np.maximum(np.abs(now - guesses[:, 1]), np.abs(now - before))
        if (gap <= _AGREEMENT * np.abs(now) + _LEAST).all():
            return True
    return False


@_compiled
def _sweep(starts: Any, sources: Any, shares: Numbers, guesses: Numbers, sweeps: int) -> None:
    size = len(guesses)
    for sweep in range(sweeps):
        for step in range(size):
            state = size - 1 - step if sweep % 2 else step
            one = two = 0 * shares[0]
            for at in range(starts[state], starts[state + 1]):
                one += shares[at] * guesses[sources[at], 0]
                two += shares[at] * guesses[sources[at], 1]
            guesses[state, 0] = one if abs(one) > _LEAST else 0
            guesses[state, 1] = two if abs(two) > _LEAST else 0


@doing("reducing the states")
def _reduce(matrix: Any, likely: int) -> Numbers | None:
    """None if the factors would be too large."""
    size = matrix.shape[0]
    pattern = csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)
    pattern = (pattern + pattern.T).tocsr()
    order = _minimum_degree(pattern)
    for _ in range(_MOST_RESTARTS):
        # The flow from a likely state to the unlikely ones may underflow, so it goes last.
        order = np.r_[order[order != likely], likely]
        links, rates = pattern[order][:, order], matrix[order][:, order]
        shape = (links.indptr.astype(np.int64), links.indices.astype(np.int64))
        parent, counts = _tree(*shape, _MOST_FILL)
        if counts.sum() > _MOST_FILL or np.square(counts, dtype=float).sum() > _MOST_OPERATIONS:
            return None
        offsets = np.r_[0, np.cumsum(counts)]
        fill = int(offsets[-1])
        columns, rows = np.empty((2, fill), dtype=np.uint32)
        onward, inward = np.empty((2, fill), dtype=matrix.dtype)
        nested = (parent[:-1] == np.arange(1, size)) & (np.diff(counts) == -1)
        weights = np.zeros(size, dtype=matrix.dtype)
        given = (rates.indptr.astype(np.int64), rates.indices.astype(np.int64), rates.data)
        factors = (offsets, columns, onward, rows, inward)
        _fill_pattern(*shape, parent, offsets[:-1].copy(), columns)
        stuck = _eliminate(*shape, *given, parent, nested, *factors, weights)
        if stuck < 0:
            return weights[np.argsort(order)]
        likely = order[stuck]
    return None


def _minimum_degree(pattern: Any) -> Indices:
    """SuperLU's ordering. SciPy gives it only with factors, so these drop every entry."""
    dominant = (pattern + diags_array(1e3 * pattern.sum(axis=1))).tocsc()
    options = {"SymmetricMode": True}
    factors = spilu(dominant, 1.0, 1, permc_spec="MMD_AT_PLUS_A", panel_size=1, options=options)
    return np.argsort(factors.perm_c)


@_compiled
def _tree(starts: Any, links: Any, most: int) -> tuple[Any, Any]:
    """The elimination tree, and how many later states each is linked to when its turn comes."""
    size = len(starts) - 1
    parent, seen, counts = np.zeros((3, size), np.int64)
    total = 0
    for state in range(size):
        parent[state], seen[state] = -1, state
        for at in range(starts[state], starts[state + 1]):
            other = links[at]
            while other < state and seen[other] != state:
                if parent[other] < 0:
                    parent[other] = state
                counts[other] += 1
                total += 1
                seen[other] = state
                other = parent[other]
        if total > most:
            break
    return parent, counts


@_compiled
def _fill_pattern(starts: Any, links: Any, parent: Any, ends: Any, columns: Any) -> None:
    seen = np.zeros(len(parent), np.int64)
    for state in range(len(parent)):
        seen[state] = state
        for at in range(starts[state], starts[state + 1]):
            other = links[at]
            while other < state and seen[other] != state:
                columns[ends[other]] = state
                ends[other] += 1
                seen[other] = state
                other = parent[other]


@_compiled
def _eliminate(
    starts: Any,
    links: Any,
    rate_starts: Any,
    targets: Any,
    rates: Numbers,
    parent: Any,
    nested: Any,
    offsets: Any,
    columns: Any,
    onward: Numbers,
    rows: Any,
    inward: Numbers,
    weights: Numbers,
) -> int:
    """Reduce row by row, then substitute back. Returns a state whose pivot underflowed, or -1.

    A reduced state keeps where it leads (`columns`, `onward`: probabilities), and each state the
    rates at which it enters those reduced before it (`rows`, `inward`).
    """
    size = len(parent)
    seen, stack = np.zeros((2, size), np.int64)
    firsts = np.zeros(size + 1, np.int64)
    row, gathered, pivots = weights.copy(), weights.copy(), weights.copy()
    for state in range(size):
        # The states that this row meets, children before parents.
        top = size
        seen[state] = state
        for at in range(starts[state], starts[state + 1]):
            other, depth = links[at], 0
            while other < state and seen[other] != state:
                stack[depth], seen[other] = other, state
                depth += 1
                other = parent[other]
            for place in range(depth - 1, -1, -1):
                top -= 1
                stack[top] = stack[place]
        for at in range(rate_starts[state], rate_starts[state + 1]):
            row[targets[at]] = rates[at]
        kept = firsts[state]
        while top < size:
            # A run of states whose columns nest is applied to one gathered copy of the row.
            first = other = stack[top]
            pattern = columns[offsets[first] : offsets[first + 1]]
            for at in range(len(pattern)):
                gathered[at] = row[pattern[at]]
            rate, row[first] = row[first], 0
            while True:
                if abs(rate) > _LEAST:
                    rows[kept], inward[kept] = other, rate
                    kept += 1
                    shares = onward[offsets[other] : offsets[other + 1]]
                    part = gathered[other - first :]
                    for at in range(len(shares)):
                        part[at] += rate * shares[at]
                top += 1
                if top == size or stack[top] != other + 1 or not nested[other]:
                    break
                rate, gathered[other - first] = gathered[other - first], 0
                other += 1
            for at in range(len(pattern)):
                row[pattern[at]] = gathered[at]
        firsts[state + 1] = kept
        row[state] = 0
        for at in range(offsets[state], offsets[state + 1]):
            pivots[state] += row[columns[at]]
        if state < size - 1 and not abs(pivots[state]) > 1e-200:
            return state
        for at in range(offsets[state], offsets[state + 1]):
            share = row[columns[at]] / pivots[state]
            row[columns[at]] = 0
            onward[at] = share if abs(share) > _LEAST else 0

    weights[size - 1] = pivots[size - 1] = 1
    for state in range(size - 1, -1, -1):
        weights[state] /= pivots[state]
        scale = abs(weights[state])
        if scale > 1e50:
            for other in range(size):
                weights[other] /= scale
        for at in range(firsts[state], firsts[state + 1]):
            weights[rows[at]] += weights[state] * inward[at]
    return -1
