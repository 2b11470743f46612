"""The Markov renewal equations of one semi-Markov chain, on a lattice of times.

Entries at exact instants, which only fixed durations cause, are followed exactly. Every other
holding time is shared among the nearest lattice times so that its first moments are kept. That
leaves a chain with the same long run, however fast some transitions are. Its
renewal equations are solved in the z domain by state reduction, and inverted by a damped FFT.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from heapq import heappop, heappush

import numpy as np
from scipy import fft

from uq_service.markov.elimination import reduce_states
from uq_service.markov.graph import Graph
from uq_service.markov.races import TIE, Race
from uq_service.models.protocol import Array

_TICKS = 2**90  # in the whole time; sums of whole ticks do not depend on their order
_MOST_INSTANTS = 200_000
_ORDER, _SPLIT = 5, 6
_PADDING = 4
_ALIASING = 1e-14
#: The FFT's error, as a share of the largest value of a sequence.
_NOISE = 1e-12


@dataclass(frozen=True)
class _Sojourn:
    """One state's holding time as quadrature nodes, in units of the whole time."""

    nodes: Array
    #: The expected time that each node stands for, and each law's chance of winning there.
    times: Array
    wins: Mapping[int, Array]


class Lattice:
    """Results hold each state's probability, each state's time, then each transition's count."""

    def __init__(self, graph: Graph, races: list[Race], time: float) -> None:
        self.graph, self.races, self.time = graph, races, time
        self.leaving = [np.flatnonzero(graph.source == state) for state in range(graph.size)]
        self.deadlines = [float(race.deadline[0, 0]) / time for race in races]
        self._sojourns: list[_Sojourn] = []
        self._resolved, self._horizon = 0, 0.0
        #: What the entries at exact instants contribute.
        self.exact = np.zeros(2 * graph.size + len(graph.source))
        self._instants, self._unfollowed = self._follow_instants()
        for state, (ages, chances) in enumerate(self._instants):
            if len(ages) and self.deadlines[state] > 0:
                self._add_exact(state, ages, chances)

    def _follow_instants(self) -> tuple[list[Array], list[Array]]:
        """By state, the ages of the entries at exact instants and their chances."""
        size = self.graph.size
        moves: list[list[tuple[int, int, float]]] = [[] for _ in range(size)]
        for state, race in enumerate(self.races):
            for at in np.flatnonzero(race.at_deadline[:, 0]):
                number = self.leaving[state][at]
                moves[state].append((number, self.graph.target[number], race.at_deadline[at, 0]))
        waiting = {(0, self.graph.start): 1.0}
        queue = list(waiting)
        found: list[list[tuple[float, float]]] = [[] for _ in range(2 * size)]
        for _ in range(_MOST_INSTANTS):
            if not queue:
                break
            tick, state = heappop(queue)
            chance, deadline = waiting.pop((tick, state)), self.deadlines[state]
            age = (_TICKS - tick) / _TICKS
            found[state].append((age, chance))
            if deadline > age + TIE or chance < (1e-300 if deadline else 1e-100):
                continue
            for number, target, share in moves[state]:
                self.exact[2 * size + number] += chance * share
                key = (tick + int(deadline * _TICKS), target)
                if key not in waiting:
                    heappush(queue, key)
                waiting[key] = waiting.get(key, 0.0) + chance * share
        for (tick, state), chance in waiting.items():
            found[size + state].append(((_TICKS - tick) / _TICKS, chance))
        arrays = [np.array(entries).reshape(-1, 2).T for entries in found]
        return arrays[:size], arrays[size:]

    def _add_exact(self, state: int, ages: Array, chances: Array) -> None:
        size, race = self.graph.size, self.races[state]
        staying = self.deadlines[state] > ages + TIE
        ages = np.where(ages > TIE, ages, 0.0)
        self.exact[state] = (chances * staying) @ race.survival(self.time * ages[None])[0]
        sojourn = self._sojourn(state, ages, 1.0)
        # The share of the entries that are old enough to have lived through each node.
        order = np.argsort(ages)
        older = np.r_[np.cumsum(chances[order][::-1])[::-1], 0.0]
        share = older[np.searchsorted(ages[order], sojourn.nodes)]
        self.exact[size + state] = spent = self.time * (share @ sojourn.times)
        counts = race.rates[:, 0] * spent
        for at, wins in sojourn.wins.items():
            counts[at] = share @ wins
        self.exact[2 * size + self.leaving[state]] += counts

    def _sojourn(self, state: int, cuts: Array, horizon: float) -> _Sojourn:
        race = self.races[state]
        panels = race.panels(horizon * self.time)[0]
        if not panels[-1] > 0:
            return _Sojourn(np.empty(0), np.empty(0), {})
        split = panels[:-1, None] * (panels[1:] / panels[:-1])[:, None] ** (
            np.arange(_SPLIT) / _SPLIT
        )
        cuts = self.time * cuts
        panels = np.unique(np.r_[split.ravel(), panels[-1], cuts[(cuts > 0) & (cuts < panels[-1])]])
        nodes, times, wins = race.integrands(panels[None], _ORDER)
        first = {at: row[0] for at, row in wins.items()}
        return _Sojourn(nodes[0] / self.time, times[0] / self.time, first)

    def solve(self, steps: int, coarsest: int) -> tuple[Array, Array]:
        """What all other entries contribute, and its rounding error.

        `steps` is `coarsest` times a power of two.
        """
        graph = self.graph
        if steps > self._resolved:
            # Nodes made for a fine lattice serve the coarser ones too.
            self._resolved = steps * (8 if steps <= 256 else 1)
            cuts = np.arange(self._resolved + 2 * self._resolved // coarsest + 1) / self._resolved
            self._horizon = cuts[-1]
            self._sojourns = [self._sojourn(state, cuts, cuts[-1]) for state in range(graph.size)]
        lasting, gradual, sudden = self._kernels(steps)
        entries = self._entries(lasting, gradual, sudden)
        # Each lattice time stands for the step that follows it, so `time` lies between two.
        counted = np.cumsum(gradual + sudden, axis=1)
        effects = np.vstack(
            [_centred(lasting), _before(lasting) * self.time / steps, _centred(counted)]
        )
        entries = entries[np.r_[: graph.size, : graph.size, graph.source], ::-1]
        noise = _NOISE * np.abs(entries).max(axis=1) * np.linalg.norm(effects, axis=1)
        return np.einsum("ij,ij->i", entries, effects), noise

    def _kernels(self, steps: int) -> tuple[Array, Array, Array]:
        """By lag: each state's chance of lasting longer, and each transition's of coming then."""
        lasting = np.zeros((self.graph.size, steps + 1))
        gradual, sudden = np.zeros((2, len(self.graph.source), steps + 2))
        for state, (race, sojourn) in enumerate(zip(self.races, self._sojourns, strict=True)):
            leaving, spread = self.leaving[state], _spreading(sojourn.nodes, steps)
            if race.rates.any():
                gradual[leaving] = race.rates * self.time * spread(sojourn.times)
            for at, wins in sojourn.wins.items():
                gradual[leaving[at]] = spread(wins)
            if self.deadlines[state] <= self._horizon:
                spread = _spreading(np.array([self.deadlines[state]]), steps)
                sudden[leaving] = race.at_deadline * spread(np.ones(1))
            else:
                lasting[state] = race.survival(np.array([[self._horizon * self.time]]))[0, 0]
            ending = (gradual[leaving] + sudden[leaving]).sum(axis=0)
            lasting[state] += np.cumsum(ending[:0:-1])[::-1]
        return lasting, gradual[:, :-1], sudden[:, :-1]

    def _entries(self, lasting: Array, gradual: Array, sudden: Array) -> Array:
        """The expected entries into each state at each lattice time, apart from exact instants."""
        graph, steps = self.graph, lasting.shape[1] - 1
        length = fft.next_fast_len(_PADDING * steps, real=True)
        decay = np.log(_ALIASING) / length
        damping = np.exp(decay * np.arange(steps + 1))
        log_z = decay - 2j * np.pi * np.arange(length // 2 + 1) / length

        def transform(sequences: Array) -> Array:
            return fft.rfft(sequences * damping, length)

        def placed(instants: Array) -> Array:
            ages, chances = instants[:, instants[0] > TIE]
            return _spreading(1 - ages, steps)(chances)[:-1]

        moves = transform(gradual)
        sources = np.zeros((graph.size, len(log_z)), dtype=complex)
        for state in range(graph.size):
            if self._unfollowed[state].size:
                sources[state] += transform(placed(self._unfollowed[state]))
            if self._instants[state].size:
                entered = transform(placed(self._instants[state]))
                for number in self.leaving[state]:
                    sources[graph.target[number]] += entered * moves[number]
        fixed = sudden.any(axis=1)
        moves[fixed] += transform(sudden[fixed])
        # One less the sum of a state's moves, without the subtraction.
        exits = (
            -np.expm1(log_z) * transform(lasting) + np.exp((steps + 1) * log_z) * lasting[:, -1:]
        )

        states, outside = np.arange(graph.size), np.full(graph.size, graph.size)
        source, target = np.r_[graph.source, states, outside], np.r_[graph.target, outside, states]
        opened = Graph(graph.size + 1, graph.size, source, target)
        weights = reduce_states(opened, np.vstack([moves, exits, sources]))
        return fft.irfft(weights[:-1] / weights[-1], length)[:, : steps + 1] / damping


def _spreading(times: Array, steps: int) -> Callable[[Array], Array]:
    """Shares masses at `times` among the lattice times; one more place gathers all that is later.

    The shares are the weights of cubic interpolation, or in the first step of quadratic, both of
    which are stable. So even a sojourn far shorter than a step keeps its mean and variance.
    """
    cells, s = np.divmod(times * steps, 1.0)
    cubic = [
        s * (1 - s) * (s - 2) / 6,
        (1 - s * s) * (2 - s) / 2,
        s * (1 + s) * (2 - s) / 2,
        s * (s * s - 1) / 6,
    ]
    quadratic = [0 * s, (1 - s) * (2 - s) / 2, s * (2 - s), s * (s - 1) / 2]
    shares = np.where(cells > 0, cubic, quadratic)
    places = np.clip(cells.astype(int) + np.arange(-1, 3)[:, None], 0, steps + 1).ravel()
    return lambda masses: np.bincount(places, (shares * masses).ravel(), steps + 2).astype(float)


def _centred(sequences: Array) -> Array:
    """The mean of each value and the one before."""
    result = sequences / 2
    result[:, 1:] += sequences[:, :-1] / 2
    return result


def _before(sequences: Array) -> Array:
    """The sum of the values before each."""
    result = np.zeros_like(sequences)
    np.cumsum(sequences[:, :-1], axis=1, out=result[:, 1:])
    return result
