"""A Markov chain over time, from sums and products of positive numbers only.

Uniformisation serves when few jumps fit in the time, or the chain is large. Otherwise the
transition matrix of a short step is squared, with its rows put back to a sum of 1 each time:
without that, rounding would leak more probability than a rate of 1e-9 moves.
"""

from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from surrogates.activity import counting
from uq_service.errors import RunError
from uq_service.markov.chain import Numbers
from uq_service.markov.graph import Graph, summing
from uq_service.markov.long_run import LongRun
from uq_service.models.protocol import Array

_MOST_SQUARED_STATES = 2_500
_TAYLOR_TERMS = 13
_STEPS_A_JUMP = 8
_MOST_TERMS = 1_000_000
_MOST_VISITED = 3e10  # transitions, over all terms
_BLOCK = 1 << 15
_SETTLED, _TERMS_A_CHECK = 1e-12, 32
#: After this share of the most terms, the chain's pace so far tells whether it can settle in time.
_TRIAL = 1 / 32
#: Up to so many jumps, Poisson weights without their factor exp(-jumps) cannot overflow.
_MOST_SHARED_JUMPS = 500


def over_time(
    graph: Graph, rates: Numbers, time: Numbers, cumulative: bool
) -> tuple[Numbers, Numbers]:
    """The probability of each state at `time` and, if `cumulative`, the time spent in it.

    Every state of `graph` is reachable.
    """
    graph, rates = _without_loops(graph, rates)
    size = graph.size
    scaled = rates * time
    outflow = summing(graph.source, size) @ scaled
    # The margin keeps the uniformised chain from being periodic.
    jumps = np.maximum(1.02 * outflow.real.max(axis=0).astype(float), 1e-3)
    now, mean = np.full((2, *outflow.shape), np.nan, dtype=scaled.dtype)
    squared = _squaring_is_cheaper(graph, jumps, scaled.dtype)
    for method, chosen, width in (
        (_square, squared, _BLOCK // size**2),
        (_uniformise, ~squared, _BLOCK // size),
    ):
        points = np.flatnonzero(chosen & np.isfinite(jumps))
        points = points[np.argsort(jumps[points], kind="stable")]
        for first in range(0, len(points), max(width, 1)):
            block = points[first : first + max(width, 1)]
            moves, leaves = (np.take(part, block, axis=1) for part in (scaled, outflow))
            now[:, block], mean[:, block] = method(graph, moves, leaves, jumps[block], cumulative)
    return now, mean * time


def at_many_times(
    graph: Graph, rates: Numbers, times: Numbers, weights: Numbers, cumulative: bool
) -> Array | None:
    """The states' `weights`, expected at or summed up to each of `times (times, points)`.

    One uniformised chain serves them all. None if it has too many jumps, or for derivatives.
    """
    if np.iscomplexobj(rates):
        return None
    graph, rates = _without_loops(graph, rates)
    outflow = summing(graph.source, graph.size) @ rates
    rate = np.maximum(outflow.max(axis=0), np.finfo(float).tiny)
    jumps = rate * times
    if not (highest := jumps.max()) <= _MOST_SHARED_JUMPS:
        return None
    advance = _stepper(graph, rates / rate, (rate - outflow) / rate)
    # At unit size, no weight overflows with the Poisson weights.
    size = np.maximum(np.abs(weights).max(axis=0), np.finfo(float).tiny)
    weights, state = weights / size, np.zeros_like(outflow)
    state[graph.start] = 1
    visited = (weights * state).sum(axis=0)
    weight, total, found = np.ones_like(jumps), np.ones_like(jumps), visited + 0 * jumps
    for term in counting(count(1), "following the chain: term"):
        state = advance(state)
        value = (weights * state).sum(axis=0)
        visited = visited + value
        weight *= jumps
        weight /= term
        total += weight
        found += weight * (visited / (term + 1) if cumulative else value)
        if term > highest and not term % 4:
            tail = weight * jumps / (term + 1 - jumps)
            if not (tail > np.finfo(float).eps * np.abs(found) + 1e-300 * total).any():
                break
    return found / total * size * (times if cumulative else 1)


def _without_loops(graph: Graph, rates: Numbers) -> tuple[Graph, Numbers]:
    if (moving := graph.source != graph.target).all():
        return graph, rates
    return Graph(graph.size, graph.start, graph.source[moving], graph.target[moving]), rates[moving]


def _squaring_is_cheaper(graph: Graph, jumps: Array, dtype: np.dtype[Any]) -> Any:
    size = graph.size
    if size > _MOST_SQUARED_STATES:
        return np.zeros(len(jumps), dtype=bool)
    # Rough costs in nanoseconds; a batch shares the interpreter's overhead.
    overhead = 15_000 / min(len(jumps), max(_BLOCK // size, 1))
    product = size**3 * {8: 0.1, 16: 0.4}.get(dtype.itemsize, 5) + 4 * size**2 + 300 + overhead
    term = len(graph.source) + 3 * size + overhead
    products = _TAYLOR_TERMS + np.log2(_STEPS_A_JUMP * (jumps + size))
    # Uniformisation's rounding grows with the number of jumps.
    return (products * product < (jumps + 8 * np.sqrt(jumps) + 25) * term) | (jumps > 1e5)


def _square(
    graph: Graph, scaled: Numbers, outflow: Numbers, jumps: Array, cumulative: bool
) -> tuple[Numbers, Numbers]:
    size, diagonal = graph.size, np.arange(graph.size)
    # Steps are so short that even a path through every state has few jumps in any one.
    squarings = int(np.ceil(np.log2(_STEPS_A_JUMP * (jumps.max() + size))))
    shifted = summing(graph.source * size + graph.target, size * size) @ scaled
    shifted = np.ascontiguousarray(shifted.T).reshape(-1, size, size)
    shifted[:, diagonal, diagonal] = (jumps - outflow).T
    shifted *= 0.5**squarings
    shift = (jumps * 0.5**squarings).astype(scaled.dtype)[:, None, None]

    # Horner's scheme for the exponential of [[shifted, I], [0, shift]], whose corner integrates.
    matrix = np.zeros_like(shifted)
    matrix[:, diagonal, diagonal] = 1
    mean, growth = np.zeros_like(matrix[:, :1]), np.ones_like(shift)
    for order in range(_TAYLOR_TERMS, 0, -1):
        if cumulative:
            mean = mean @ shifted
            mean[:, :, graph.start] += growth[:, 0]
            mean /= order
            growth = 1 + shift * growth / order
        matrix = shifted @ matrix / order
        matrix[:, diagonal, diagonal] += 1
    mean /= growth
    for _ in counting(range(squarings), "squaring"):
        matrix /= matrix.sum(axis=2, keepdims=True)
        if cumulative:
            mean = (mean + mean @ matrix) / 2
        matrix = matrix @ matrix
    now = matrix[:, graph.start].T
    return now / now.sum(axis=0), mean[:, 0].T


def _uniformise(
    graph: Graph, scaled: Numbers, outflow: Numbers, jumps: Array, cumulative: bool
) -> tuple[Numbers, Numbers]:
    advance = _stepper(graph, scaled / jumps, (jumps - outflow) / jumps)
    most = int(min(_MOST_TERMS, _MOST_VISITED / (scaled.size + 3 * outflow.size)))
    limit = _limit(graph, scaled) if jumps.min() > 1_000 else None
    if limit is None and jumps.max() > most:
        raise _too_long(graph, jumps)
    state = np.zeros_like(outflow)
    state[graph.start] = 1
    now, mean, visited = state.copy(), state.copy(), state.copy()
    # Poisson weights without their factor exp(-jumps), which would underflow.
    weight, total = np.ones((2, len(jumps)), dtype=scaled.real.dtype)
    tolerance, highest = np.finfo(weight.dtype).eps, jumps.max()
    earlier = state
    for term in counting(range(1, 2 * most + 1_000), "following the chain: term", int(highest)):
        state = advance(state)
        weight *= jumps
        weight /= term
        total += weight
        now += weight * state
        if cumulative:
            visited += state
            mean += weight / (term + 1) * visited
        if term % 4:
            continue
        if weight.max() > 1e100:
            scale = 1 / np.maximum(weight, 1)
            weight, total, now, mean = (part * scale for part in (weight, total, now, mean))
        if term > highest:
            # The least likely state sets the tolerance, so that it too has its digits.
            least = np.abs(mean if cumulative else now).min(axis=0)
            least = np.minimum(least, np.abs(now).min(axis=0)) if cumulative else least
            tail = weight * jumps / (term + 1 - jumps)
            if (tail <= tolerance * least + 1e-300 * total).all():
                return now / total, mean / total
        elif limit is not None and not term % _TERMS_A_CHECK and term < jumps.min() / 2:
            if (np.abs(state - limit) <= _SETTLED * np.abs(limit) + 1e-280).all():
                return limit, (visited + (jumps - term - 1) * limit) / jumps
            judged = term > _TRIAL * most and highest > 2 * most
            if term > most or (judged and term + _terms_left(earlier, state, limit) > most):
                break
            earlier = state
    raise _too_long(graph, jumps)


def _terms_left(earlier: Numbers, state: Numbers, limit: Numbers) -> float:
    """About how many more it takes to settle, from the states of two checks in a row."""
    before, now, moved = (
        np.abs(a - b).sum(axis=0) for a, b in ((earlier, limit), (state, limit), (earlier, state))
    )
    # The chain never moves faster than it did, so this is a bound. It is all that is known while
    # most of the probability is still on its way; after that, the distance decays.
    checks = now / np.maximum(moved, _SETTLED * now + 1e-300)
    decay = np.log(np.maximum(now / _SETTLED, 1)) * now / np.maximum(before - now, _SETTLED**2)
    return float(_TERMS_A_CHECK * np.where(now < 1, decay, checks).max())


def _limit(graph: Graph, rates: Numbers) -> Numbers | None:
    """The stationary probabilities of a chain that has no transient state, if they can be had."""
    if graph.transient.any():
        return None
    try:
        return LongRun(graph, rates, np.ones((graph.size, rates.shape[1]), rates.dtype)).shares
    except RunError:
        return None


def _stepper(graph: Graph, moves: Numbers, stays: Numbers) -> Callable[[Numbers], Numbers]:
    """One jump of the uniformised chain."""
    size, points = stays.shape
    if points == 1:
        matrix = csr_array((moves[:, 0], (graph.target, graph.source)), shape=(size, size))
        return lambda state: matrix @ state + stays * state
    if points < 1_000:
        arrive = summing(graph.target, size)
        return lambda state: arrive @ (moves * state[graph.source]) + stays * state
    transitions = list(zip(graph.source.tolist(), graph.target.tolist(), moves, strict=True))

    def advance(state: Numbers) -> Numbers:
        # Row by row, a wide batch stays in the cache.
        following = stays * state
        for source, target, move in transitions:
            following[target] += move * state[source]
        return following

    return advance


def _too_long(graph: Graph, jumps: Array) -> RunError:
    return RunError(
        f"following {graph.size:,} states over about {jumps.max():.2g} of the fastest transitions "
        "would take too long. Take the long run or a shorter time, or merge the fastest states; "
        f"a chain of up to {_MOST_SQUARED_STATES:,} states has no such limit."
    )
