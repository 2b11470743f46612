"""A system's measures from the states of its independent groups, with no chain of the whole."""

from collections.abc import Sequence

import numpy as np

from uq_service.markov.chain import Flags, Indices, Measure, Values
from uq_service.models.protocol import Array
from .groups import Notes, mean_of, moments_of, part_of
from .importance import birnbaum
from .quadrature import integrate
from .routes import Group
from .structure import Part
from .system import System

#: The most values that one level of the diagram, or one group, holds at once.
_VALUES_AT_ONCE = 2**21
#: The relative error of an integral over time; a time grid's own errors allow only the second.
_TOLERANCE, _ON_GRIDS = 1e-10, 1e-6
_UP, _DOWN = 0, 1
#: The share of its tolerance that an integral may lose at either end.
_LEFT_OUT = 1e-3
#: The factor by which the search for a system's time scale moves, and the times it stays within.
_STRIDE, _SHORTEST, _LONGEST = 4.0, 1e-280, 1e300
#: A unit's repairs run together once their times scatter by this share of its cycle.
_BLURRED = 1 / 4
#: The most cycles before that which an integral follows; each takes some tenths of a second.
_MOST_CYCLES = 100


class Factored:
    """At a batch of points. `notes` gathers remarks, each with the points that it holds for."""

    def __init__(self, system: System, groups: Sequence[Group], values: Values, size: int) -> None:
        self.system, self.groups, self.values, self.size = system, groups, values, size
        self.structure, self.notes = system.structure, Notes()
        on_grids = any(each.chain and each.chain.durations for each in groups)
        self.tolerance = _ON_GRIDS if on_grids else _TOLERANCE

    def parts(self, points: Indices, time: Array | None, notes: Notes) -> list[Part]:
        values = {name: column[points] for name, column in self.values.items()}
        return [part_of(each, values, len(points), time, notes) for each in self.groups]

    def _chances(self, points: Indices, time: Array | None, *, noted: bool = True) -> Array:
        tables = [*self.structure.levels, *(each.counts for each in self.groups)]
        widest = max(table.size for table in tables)
        step, found = max(_VALUES_AT_ONCE // widest, 1), np.empty((2, len(points)))
        for rows in (slice(first, first + step) for first in range(0, len(points), step)):
            notes = Notes()
            parts = self.parts(points[rows], None if time is None else time[rows], notes)
            found[:, rows] = self.structure.chances(parts)
            for note, flags in notes.items() if noted else ():
                self._note(note, points[rows][flags])
        return found

    def _note(self, note: str, points: Indices | Flags) -> None:
        self.notes.setdefault(note, np.zeros(self.size, dtype=bool))[points] = True

    def measure(self, curve: Sequence[Measure]) -> Array:
        """`(times, points)`. The times of a curve are taken together, as further points."""
        first, points = curve[0], np.tile(np.arange(self.size), len(curve))
        weights = first.weights(self.values, self.size)[:, points]
        times = [each.time(self.values) + np.zeros(self.size) for each in curve if each.time]
        time = np.concatenate(times) if times else None
        if first.kind == "frequency":
            # Without repair there is at most one failure. With it, each is made good in the end.
            if time is None:
                return weights.sum(axis=0) * self._frequency()[None]
            found = weights[_UP] * self._chances(points, time)[_DOWN]
        elif first.cumulative and time is not None:
            counted = (state for state in (_UP, _DOWN) if weights[state].any())
            ends = time.reshape(len(curve), self.size)
            spent = (weights[s] * self._time_in(s, ends, first.name).ravel() for s in counted)
            found = sum(spent, np.zeros(len(points)))
        elif first.kind in ("mean_time_to", "time_in") or first.until is not None:
            rate = weights[_DOWN if first.kind == "mean_time_to" else _UP]
            found = np.where(rate != 0, rate * self.mean_life(first.name), 0.0)
        else:
            found = (weights * self._chances(points, time)).sum(axis=0)
        return np.asarray(found.reshape(len(curve), self.size))

    def _time_in(self, state: int, ends: Array, name: str, early: Array | None = None) -> Array:
        """Up to `ends`, `(any, points)`. The system is likely to be up at the times `early`."""
        if early is None:
            early = np.where(ends > 0, ends, np.inf).min(axis=0)
            early = np.where(np.isinf(early), 1.0, early)
            early = self._while_up(early) if state == _UP else early
        marks, lost = self._repairs_due(ends.max(axis=0))
        found, settled = integrate(
            lambda points, time: self._chances(points, time, noted=False)[state],
            self.tolerance * _LEFT_OUT * early,
            ends * ~lost,
            [each * ~lost for each in marks],
            self.tolerance,
        )
        self._note(f"{name} is integrated to fewer than 6 digits", ~settled)
        why = f"spans over {_MOST_CYCLES} nearly equal cycles of a unit's life and repair"
        self._note(f"{name} {why}, so the run failed", lost)
        return np.where(lost, np.nan, found)

    def _repairs_due(self, end: Array) -> tuple[list[Array], Flags]:
        """When regular repairs start and end, and the points at which there are too many.

        Each is a short pulse, which an integral's nodes would step over.
        """
        marks, lost = [], np.zeros(self.size, dtype=bool)
        for each in (group.components[0] for group in self.groups):
            if each.repair and not each.exponential:
                life = moments_of(each.life, self.values, self.size)
                repair = moments_of(each.repair, self.values, self.size)
                cycle, variance = np.add(life, repair)
                regular = np.floor((_BLURRED * cycle) ** 2 / variance)
                cycles = np.nan_to_num(np.minimum(np.ceil(end / cycle), regular))
                lost |= cycles > _MOST_CYCLES
                due = cycle * np.arange(1, cycles[~lost].max(initial=0) + 1)[:, None]
                marks += [np.fmin(due, end), np.fmin(due - repair[0], end)]
        return marks, lost

    def _while_up(self, latest: Array) -> Array:
        """Times no later than these, at which the system is more likely up than down."""
        time, late = latest.copy(), np.arange(self.size)
        while len(late):
            up = self._chances(late, time[late], noted=False)[_UP]
            late = late[(up < 0.5) & (time[late] > _SHORTEST)]
            time[late] /= _STRIDE
        return time

    def mean_life(self, name: str) -> Array:
        """The mean time until the system is down, if its groups never bring it up again."""
        endless = self._chances(np.arange(self.size), None, noted=False)[_UP] > 0
        self._note(f"{name} is infinite, because the system may never fail", endless)
        means = [mean_of(each.life, self.values, self.size) for each in self.system.components]
        early = self._while_up(np.minimum(np.min(means, axis=0), _LONGEST))
        # A time by the chance of lasting it is at most the mean life, and far less in the tail.
        ends, least = np.where(endless, 0.0, early), np.zeros(self.size)
        short = np.flatnonzero(~endless)
        while len(short):
            area = ends[short] * self._chances(short, ends[short], noted=False)[_UP]
            least[short] = np.maximum(least[short], area)
            counts = area > self.tolerance * _LEFT_OUT * least[short]
            short = short[counts & (ends[short] < _LONGEST)]
            ends[short] *= _STRIDE
        return np.where(endless, np.inf, self._time_in(_UP, ends[None], name, early)[0])

    def _frequency(self) -> Array:
        """Of failures in the long run: each unit's own, times the chance that it decides."""
        total = np.zeros(self.size)
        parts = self.parts(np.arange(self.size), None, Notes())
        for number, group in enumerate(self.groups):
            if (each := group.components[0]).repair:
                cycle = sum(
                    mean_of(clock, self.values, self.size) for clock in each.clocks.values()
                )
                total += each.count / cycle * birnbaum(self.structure, parts, number, 0, each.count)
        return total
