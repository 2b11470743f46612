"""A chain's measures at a batch of points, and what needs to be said about them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from uq_service.markov import renewal, transient
from uq_service.markov.chain import Chain, Flags, Indices, Measure, Numbers, Values
from uq_service.markov.graph import Graph, summing
from uq_service.markov.long_run import LongRun
from uq_service.markov.races import Clock, Race
from uq_service.models.protocol import Array

#: A lattice's relative error above this is reported.
_REPORTED_ERROR = 1e-6
#: A stiff curve's times are solved together, as further points, up to so many rates at once.
_RATES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Batch:
    """The values of a chain's formulas."""

    rates: Numbers
    clocks: Mapping[int, Clock]
    #: By measure. Weights that are the same at every point have one column.
    weights: Sequence[Numbers]
    times: Sequence[Numbers | None]

    @classmethod
    def of(cls, chain: Chain, values: Values, size: int) -> "Batch":
        terms = {id(m.weights): m.weights for m in chain.measures}
        weights = {key: each(values, size if each.formulas else 1) for key, each in terms.items()}
        return cls(
            chain.rates(values, size),
            {n: (each.family, each(values, size)) for n, each in chain.durations.items()},
            [weights[id(m.weights)] for m in chain.measures],
            [m.time(values) + np.zeros(size) if m.time else None for m in chain.measures],
        )


@dataclass(frozen=True)
class Jumps:
    """The chain's transitions and states as LongRun takes them."""

    odds: Numbers
    sojourn: Numbers
    #: Of the states that have a clock which is not exponential.
    races: Mapping[int, Race]


class Solver:
    """`notes` gathers remarks, each with the points that it holds for."""

    def __init__(self, chain: Chain, batch: Batch) -> None:
        self.chain, self.batch = chain, batch
        self.size = batch.rates.shape[1]
        self.notes: dict[str, Flags] = defaultdict(lambda: np.zeros(self.size, dtype=bool))

    def jumps(self) -> Jumps:
        chain, rates = self.chain, self.batch.rates
        sojourn = np.ones((len(chain.states), self.size), dtype=rates.dtype)
        odds = rates.copy() if chain.durations else rates
        races = {}
        for state in sorted({int(chain.source[number]) for number in chain.durations}):
            leaving = np.flatnonzero(chain.source == state)
            clocks = self.batch.clocks
            own = {at: clocks[n] for at, n in enumerate(leaving.tolist()) if n in clocks}
            race = races[state] = Race(rates[leaving], own)
            odds[leaving], sojourn[state], unsettled = race.outcome()
            name = chain.states[state]
            self.notes[f"the race out of {name} is integrated to fewer than 9 digits"] |= unsettled
            tied = (race.due.sum(axis=0) > 1) & race.at_deadline.any(axis=0)
            self.notes[f"fixed durations out of {name} tie, and are taken as equally likely"] |= (
                tied
            )
        return Jumps(odds, sojourn, races)

    def solve(self, jumps: Jumps, wanted: Sequence[int]) -> Numbers:
        """The measures `(measures, points)`; NaN for those that are not `wanted`."""
        measures = self.chain.measures
        result = np.full((len(measures), self.size), np.nan, dtype=jumps.odds.dtype)
        groups = self._groups(wanted)
        for live, points in patterns(jumps.odds):
            self._note_cut_off(live, points)
            for numbers, running in groups:
                kept = live & running
                if measures[numbers[0]].time is None:
                    method = self._long_run
                else:
                    method = self._renewal if jumps.races else self._transient
                for number, values in zip(
                    numbers, method(numbers, jumps, kept, points), strict=True
                ):
                    result[number, points] = values
        return result

    def differences(self, wanted: Sequence[int], stencil: Array) -> tuple[Array, Array]:
        """Combinations of semi-Markov measures over time at the batch's points; their errors."""
        jumps = self.jumps()
        result = np.full((2, len(stencil), len(self.chain.measures)), np.nan)
        for numbers, running in self._groups(wanted):
            if (self._time(numbers[0]) > 0).all():
                kept = running & jumps.odds.any(axis=1)
                courses = list(self._courses(numbers, jumps, kept, range(self.size)))
                result[:, :, numbers] = renewal.differences(courses, stencil)
        return result[0], result[1]

    def _groups(self, wanted: Sequence[int]) -> list[tuple[list[int], Flags]]:
        """Measures that share one solution, and the transitions that they leave running."""
        groups: dict[tuple[bytes, str | None], tuple[list[int], Flags]] = {}
        for number in wanted:
            measure = self.chain.measures[number]
            final, time = measure.final, measure.time
            stopped = np.zeros(len(self.chain.states), dtype=bool) if final is None else final
            whole = measure.column and not self.chain.durations
            key = (
                stopped.tobytes(),
                f"all of {measure.name}" if whole else time.text if time else None,
            )
            groups.setdefault(key, ([], ~stopped[self.chain.source]))[0].append(number)
        return list(groups.values())

    def graph(self, kept: Flags) -> Graph:
        chain = self.chain
        return Graph(len(chain.states), chain.start, chain.source[kept], chain.target[kept])

    def _note_cut_off(self, live: Flags, points: Indices | slice) -> None:
        if not live.all():
            lost = self.graph(np.ones_like(live)).reachable & ~self.graph(live).reachable
            if lost.any():
                cause = "never wins its race" if self.chain.durations else "has a rate of 0"
                note = f"{self.chain.names(lost)} cannot be reached, because a transition {cause}"
                self.notes[note][points] = True

    def _weights(self, number: int, points: Indices | slice) -> Numbers:
        weights = self.batch.weights[number]
        return weights if weights.shape[1] == 1 else weights[:, points]

    def _long_run(
        self, numbers: list[int], jumps: Jumps, kept: Flags, points: Indices | slice
    ) -> Iterator[Numbers | float]:
        graph = self.graph(kept)
        # A state in which the chain is stopped lasts, even if its own duration is 0.
        stopped = np.bincount(graph.source, minlength=graph.size)[:, None] == 0
        sojourn = np.where(stopped, 1, jumps.sojourn[:, points])
        run = LongRun(graph, jumps.odds[kept][:, points], sojourn)
        for number in numbers:
            measure, weights = self.chain.measures[number], self._weights(number, points)
            if measure.kind in ("mean_time_to", "time_in"):
                yield self._total_time(measure, run, points)
                continue
            if measure.until is not None:
                yield self._reward_until(measure, weights, run, points)
                continue
            if measure.kind != "stays_in":
                self._note_ending(graph, points)
            if measure.kind == "frequency":
                yield (weights[kept] * run.frequencies).sum(axis=0)
            else:
                yield _expectation(weights, run.shares, 1.0)

    def _note_ending(self, graph: Graph, points: Indices | slice) -> None:
        if graph.classes > 1:
            note = (
                f"the chain ends in one of {graph.classes:,} closed classes (among "
                f"{self.chain.names(graph.recurrent)}), so long-run measures are averages over "
                "them, weighted by their chances from the start"
            )
        elif graph.absorbing.any():
            note = (
                f"the chain ends in the absorbing state {self.chain.names(graph.absorbing)}, so "
                "long-run measures describe that state alone"
            )
        else:
            return
        self.notes[note][points] = True

    def _total_time(self, measure: Measure, run: LongRun, points: Indices | slice) -> Numbers:
        counted = (measure.weights.constants > 0) == (measure.kind == "time_in")
        endless = counted & run.graph.recurrent
        infinite = (run.sojourn[endless] != 0).any(axis=0)
        if measure.kind == "time_in":
            why = "keeps returning to its states; give `by`, or take `probability_in` for the share"
        elif (run.graph.reachable & ~counted).any():
            why = f"may end in {self.chain.names(endless)}, from where its target cannot be reached"
        else:
            why = "cannot reach its target"
        self.notes[f"{measure.name} is infinite, because the chain {why}"][points] |= infinite
        return np.where(infinite, np.inf, 0 if infinite.all() else run.total_times[counted].sum(0))

    def _reward_until(
        self, measure: Measure, weights: Numbers, run: LongRun, points: Indices | slice
    ) -> Numbers:
        lasting = (weights * run.shares).real.sum(axis=0)
        endless = ((weights != 0) & (run.shares != 0)).any(axis=0)
        note = f"{measure.name} has no finite value, because the chain may never reach its `until`"
        self.notes[note][points] |= endless
        return np.where(endless, lasting * np.inf, (weights * run.total_times).sum(axis=0))

    def _transient(
        self, numbers: list[int], jumps: Jumps, kept: Flags, points: Indices | slice
    ) -> Iterator[Numbers]:
        whole = self.graph(kept)
        graph, inside = whole.part(whole.reachable)
        transitions = np.flatnonzero(kept)[inside]
        rates = (jumps.odds if inside.all() and kept.all() else jumps.odds[transitions])[:, points]
        curve, count = self.chain.measures[numbers[0]].column, rates.shape[1]
        cumulative = any(self.chain.measures[number].cumulative for number in numbers)
        if curve:
            measure, weights = self.chain.measures[numbers[0]], self._weights(numbers[0], points)
            if measure.kind == "frequency":
                weights = summing(graph.source, graph.size) @ (weights[transitions] * rates)
            else:
                weights = weights[whole.reachable]
            every = np.array([self._time(number)[points] for number in numbers])
            found = transient.at_many_times(graph, rates, every, weights, cumulative)
            if found is not None:
                yield from found
                return
        step = max(_RATES_AT_ONCE // max(rates.size, count), 1) if curve else len(numbers)
        for first in range(0, len(numbers), step):
            some = numbers[first : first + step]
            times = [self._time(number)[points] for number in (some if curve else some[:1])]
            repeated = np.tile(rates, len(times)) if curve else rates
            solved = transient.over_time(graph, repeated, np.concatenate(times), cumulative)
            by_time = zip(times, *(np.hsplit(part, len(times)) for part in solved), strict=True)
            for number, (time, now, spent) in zip(some, cycle(by_time)):
                measure, weights = self.chain.measures[number], self._weights(number, points)
                if measure.kind == "frequency":
                    yield (weights[transitions] * rates * spent[graph.source]).sum(axis=0)
                elif measure.cumulative:
                    yield _expectation(weights[whole.reachable], spent, time)
                else:
                    yield _expectation(weights[whole.reachable], now, 1.0)

    def _time(self, number: int) -> Numbers:
        time = self.batch.times[number]
        assert time is not None
        return time

    def _renewal(
        self, numbers: list[int], jumps: Jumps, kept: Flags, points: Indices | slice
    ) -> Iterator[Array]:
        chosen = np.arange(self.size)[points].tolist()
        results = []
        for point, course in zip(chosen, self._courses(numbers, jumps, kept, chosen), strict=True):
            values, errors, sizes = renewal.over_time(course)
            for number, error, size in zip(numbers, errors, sizes, strict=True):
                if not error <= _REPORTED_ERROR * size:
                    name = self.chain.measures[number].name
                    self.notes[_grid_note(name, error, size)][point] = True
            results.append(np.where(course.weights.min(axis=1) < 0, values, np.maximum(values, 0)))
        yield from np.array(results).T

    def _courses(
        self, numbers: list[int], jumps: Jumps, kept: Flags, points: Sequence[int]
    ) -> Iterator[renewal.Course]:
        chain = self.chain
        reachable = self.graph(kept).reachable
        # Clocks that never win stay in their races, but lead nowhere new.
        final = chain.measures[numbers[0]].final
        racing = reachable[chain.source] & (True if final is None else ~final[chain.source])
        renumber = np.cumsum(reachable) - 1
        source, target = (
            renumber[chain.source],
            renumber[np.where(kept, chain.target, chain.source)],
        )
        graph = Graph(int(reachable.sum()), renumber[chain.start], source[racing], target[racing])
        whole = [
            jumps.races[state]
            if state in jumps.races and (final is None or not final[state])
            else Race(self.batch.rates[racing & (chain.source == state)], {})
            for state in np.flatnonzero(reachable).tolist()
        ]
        for point in points:
            here = slice(point, point + 1)
            weights = np.zeros((len(numbers), 2 * graph.size + len(graph.source)))
            for row, number in zip(weights, numbers, strict=True):
                measure, own = chain.measures[number], self._weights(number, here)[:, 0]
                if measure.kind == "frequency":
                    row[2 * graph.size :] = own[racing]
                else:
                    row[measure.cumulative * graph.size :][: graph.size] = own[reachable]
            races, time = [race.at(here) for race in whole], float(self._time(numbers[0])[point])
            yield renewal.Course(graph, races, jumps.odds[racing, point], time, weights)


def _grid_note(name: str, error: float, size: float) -> str:
    if not np.isfinite(error):
        return (
            f"{name} may be only the mean over a regular cycle of the chain, which turns too often "
            "for the time grid to follow"
        )
    if error < size / 10:
        return f"the time grid limits {name} to a relative error of about {_decade(error / size)}"
    return f"the time grid gives no digit of {name}, only an error of about {_decade(error)}"


def _decade(value: float) -> str:
    return f"1e{np.ceil(np.log10(value)):.0f}"


def patterns(odds: Numbers) -> Iterator[tuple[Flags, Indices | slice]]:
    """The possible transitions, with the points that share them."""
    live = odds != 0
    varying = live.any(axis=1) & ~live.all(axis=1)
    if not varying.any():
        yield live[:, 0], slice(None)
        return
    _, kinds = np.unique(np.packbits(live[varying], axis=0), axis=1, return_inverse=True)
    for kind in range(kinds.max() + 1):
        points = np.flatnonzero(kinds == kind)
        yield live[:, points[0]], points


def _expectation(weights: Numbers, amounts: Numbers, total: Numbers | float) -> Numbers:
    """The weighted sum of `amounts`, whose plain sum is `total`."""
    if not np.iscomplexobj(amounts):
        return (weights * amounts).sum(axis=0)
    # Measured from the likeliest state's weight, an availability near 1 is differentiated through
    # its small complement, and nothing cancels.
    likeliest = amounts.real.argmax(axis=0)[None]
    anchor = np.take_along_axis(np.broadcast_to(weights, amounts.shape), likeliest, axis=0)
    return ((weights - anchor) * amounts).sum(axis=0) + anchor[0] * total
