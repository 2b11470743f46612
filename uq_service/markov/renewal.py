"""A semi-Markov chain over time: lattices are refined and extrapolated until they agree."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from math import ceil, lcm

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from surrogates.activity import counting
from uq_service.markov.graph import Graph
from uq_service.markov.lattice import Lattice
from uq_service.markov.laws import Uniform
from uq_service.markov.races import TIE, Race
from uq_service.models.protocol import Array

_FEWEST_STEPS = 48
_FEWEST_LATTICES = 4
_MOST_STEPS = 1 << 17
_MOST_ENTRIES = 1 << 22  # steps times states and transitions
_MOST_ALIGNED = 4_096
#: The relative error aimed at, and that accepted once lattices are this fine.
_TOLERANCE, _LOOSE_TOLERANCE, _FINE = 1e-8, 3e-7, 8_192
_LOST_PROBABILITY = 1e-6
#: The error runs in even powers of the step where all is smooth, in all from the second where
#: the step is longer than some sojourns, and in all from the first at a kink.
_SERIES = ((), (2,), (2, 4), (2, 3), (1,), (1, 2), (1, 2, 3))


@dataclass(frozen=True)
class Course:
    """What is asked of the chain at one point.

    Each row of `weights` is a measure. It applies to the states' probabilities, the states'
    times, then the transitions' counts.
    """

    graph: Graph
    races: list[Race]
    #: As in LongRun.
    odds: Array
    time: float
    weights: Array


def over_time(course: Course) -> tuple[Array, Array, Array]:
    """The measures, their errors, and their sizes if every weight were positive."""
    size, weights = course.graph.size, course.weights
    # At time 0 only durations of 0 have ended, as they have after an instant.
    lattice = Lattice(course.graph, course.races, course.time or 1e-250)
    if course.time == 0:
        counted = np.r_[np.ones(size), np.zeros(size), _instant(course.graph, course.races)]
        values = weights @ (counted * lattice.exact)
        return values, np.zeros(len(weights)), np.abs(values)
    possible = _possible(course.graph, course.races, course.time)
    ladder, resolved = _ladder(course)
    history = []
    for steps in counting(ladder, "renewal equations: grid"):
        gradual, noise = lattice.solve(steps, ladder[0])
        amounts = lattice.exact + possible * gradual
        history.append(np.r_[weights @ amounts, (lattice.exact + gradual)[:size].sum()])
        if len(history) < _FEWEST_LATTICES:
            continue
        values, errors = _extrapolate(np.array(history))
        sizes, floor = np.abs(weights) @ np.abs(amounts), np.abs(weights) @ (possible * noise)
        # Probability goes missing while a lattice is too coarse for what follows an instant.
        lost = abs(values[-1] - 1)
        if (errors[:-1] <= _tolerance(steps) * sizes + floor).all() and lost < _LOST_PROBABILITY:
            break
    errors = np.maximum(errors[:-1], floor)
    if lost >= _LOST_PROBABILITY:
        errors = np.maximum(errors, lost * np.abs(weights[:, :size]).max(axis=1))
    if not resolved:
        errors = np.where(weights[:, :size].any(axis=1), np.inf, errors)
    return values[:-1], errors, sizes


def differences(courses: Sequence[Course], stencil: Array) -> tuple[Array, Array]:
    """Combinations `(rows of stencil, measures)` of nearby courses, and their errors.

    All courses share the first one's lattices, whose errors then cancel in a difference.
    """
    size = courses[0].graph.size
    lattices = [Lattice(each.graph, each.races, each.time) for each in courses]
    possible = np.array([_possible(each.graph, each.races, each.time) for each in courses])
    ladder, resolved = _ladder(courses[0])
    weights = np.array([each.weights for each in courses])
    totals = np.zeros(weights.shape[:2])
    history: list[Array] = []
    for steps in ladder:
        solved = np.array([lattice.solve(steps, ladder[0]) for lattice in lattices])
        gradual, noise = possible * solved.swapaxes(0, 1)
        amounts = gradual + [lattice.exact for lattice in lattices]
        if not history:
            # Measured from the likeliest state's weight, a value near 1 keeps its small changes.
            for first, total in ((0, 1.0), (size, [[each.time] for each in courses])):
                part = slice(first, first + size)
                anchor = weights[:, :, first + amounts[0, part].argmax()].copy()
                weights[:, :, part] -= anchor[..., None]
                totals += anchor * total
        values = np.einsum("cmi,ci->cm", weights, amounts)
        history.append((stencil @ (values - values[0]) + stencil @ (totals - totals[0])).ravel())
        if len(history) < _FEWEST_LATTICES:
            continue
        found, errors = (part.reshape(len(stencil), -1) for part in _extrapolate(np.array(history)))
        floor = np.abs(stencil[0]) @ np.einsum("cmi,ci->cm", np.abs(weights), noise) / 10
        if (errors[0] <= _tolerance(steps) * np.abs(found[0]) + floor).all():
            break
    errors = np.maximum(errors, floor)
    return found, errors if resolved else np.full_like(errors, np.inf)


def _tolerance(steps: int) -> float:
    return _TOLERANCE if steps < _FINE else _LOOSE_TOLERANCE


def _instant(graph: Graph, races: list[Race]) -> Array:
    return np.array([races[state].deadline[0, 0] == 0 for state in graph.source], dtype=float)


def _extrapolate(history: Array) -> tuple[Array, Array]:
    """For each column, the end of whichever extrapolated sequence has settled best."""
    sequences = []
    for powers in _SERIES:
        sequence = history
        for power in powers:
            sequence = sequence[1:] + np.diff(sequence, axis=0) / (2**power - 1)
        sequences.append(sequence)
    # A density that is infinite at 0 adds a fractional power, which Aitken's rule finds.
    for sequence in sequences[:2]:
        changes = np.diff(sequence, axis=0)
        ratio = changes[:-1] / changes[1:]
        sequences.append(np.where(ratio > 1.5, sequence[2:] + changes[1:] / (ratio - 1), np.nan))
    usable = np.array([sequence[-3:] for sequence in sequences if len(sequence) >= 3])
    # Two values may agree by chance, so the change before counts too.
    earlier, latest = np.abs(np.diff(usable, axis=1)).transpose(1, 0, 2)
    errors = np.maximum(latest, earlier / 8)
    best = np.where(np.isnan(errors), np.inf, errors).argmin(axis=0)
    columns = np.arange(history.shape[1])
    return usable[best, -1, columns], errors[best, columns]


def _possible(graph: Graph, races: list[Race], time: float) -> Array:
    """1 for each state and transition that can come before `time`, else 0."""
    soonest = np.zeros(len(graph.source))
    for state, race in enumerate(races):
        for at, number in enumerate(np.flatnonzero(graph.source == state)):
            _, parameters = race.clocks.get(at, ("", {}))
            soonest[number] = parameters.get("value", parameters.get("low", [0.0]))[0]
    delays = np.full((graph.size, graph.size), np.inf)
    np.minimum.at(delays, (graph.source, graph.target), soonest)
    arrival = dijkstra(csgraph_from_dense(delays, null_value=np.inf), indices=graph.start)
    return 1.0 * (np.r_[arrival, arrival, arrival[graph.source] + soonest] < time * (1 - TIE))


def _ladder(course: Course) -> tuple[list[int], bool]:
    """The steps of each lattice, and whether the chain's rhythm can be seen on them."""
    graph, races, time = course.graph, course.races, course.time
    finest = min(_MOST_STEPS, _MOST_ENTRIES // (graph.size + len(graph.source)))
    most = max(finest >> _FEWEST_LATTICES - 1, 1)
    corners = [race.deadline[0, 0] for race in races]
    uniform = [each for race in races for each in race.laws.values() if isinstance(each, Uniform)]
    corners += [end[0, 0] for each in uniform for end in (each.low, each.high)]
    # The error is a regular series only if the corners of the distributions lie on the lattice.
    base, aligned = 1, True
    for corner in sorted({c / time for c in corners if 0 < c < time}, reverse=True):
        fraction = Fraction(corner).limit_denominator(_MOST_ALIGNED)
        wider = lcm(base, fraction.denominator)
        if abs(fraction - corner) <= TIE * corner and wider <= min(_MOST_ALIGNED, most):
            base = wider
        else:
            aligned = False
    # A coarse lattice blurs a regular cycle into its mean, on which successive lattices agree.
    cycles = _regular_cycles(graph, races, course.odds, time)
    needed = max(_FEWEST_STEPS, 2 * cycles * (1 if aligned and base >= cycles else cycles**0.5))
    steps = base * min(ceil(needed / base), max(most // base, 1))
    count = max(_FEWEST_LATTICES, (finest // steps).bit_length())
    return [steps << level for level in range(count)], needed <= 8 * steps


def _regular_cycles(graph: Graph, races: list[Race], odds: Array, time: float) -> float:
    """How often the fastest loop of likeliest transitions turns, if it keeps its phase."""
    following: dict[int, tuple[int, float, float]] = {}
    for state, race in enumerate(races):
        leaving = np.flatnonzero(graph.source == state)
        if not len(leaving):
            continue
        at = int(odds[leaving].argmax())
        if at in race.laws:
            mean, spread = (float(moment[0, 0]) for moment in race.laws[at].moments())
        elif at in race.clocks:
            mean, spread = race.deadline[0, 0], 0.0
        else:
            mean, spread = 1 / race.total_rate[0, 0], 1.0
        following[state] = graph.target[leaving[at]], mean, spread * mean**2
    turns = 0.0
    for state in following:
        path = [state]
        while path[-1] in following and (path[-1] != state or len(path) == 1):
            if len(path) > len(following):
                break
            path.append(following[path[-1]][0])
        if path[-1] == state:
            period, variance = np.sum([following[each][1:] for each, _ in pairwise(path)], axis=0)
            # The oscillation fades like exp(-2π² variance time / period³).
            if period > 0 and variance * time < period**3:
                turns = max(turns, time / period)
    return turns
