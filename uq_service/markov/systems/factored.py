"""A system's measures from the states of its independent groups, with no chain of the whole."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from uq_service.markov.chain import Flags, Indices, Measure, Values
from uq_service.models.protocol import Array
from .groups import Notes, longest, mean_of, part_of
from .importance import birnbaum
from .quadrature import integrate
from .routes import Routes
from .structure import Part

#: The most values that one level of the diagram, or one group, holds at once.
_VALUES_AT_ONCE = 2**21
#: The relative error of an integral over time; a time grid's own errors allow only the second.
_TOLERANCE, _ON_GRIDS = 1e-10, 1e-6
_UP, _DOWN = 0, 1


class Factored:
    """At a batch of points. `notes` gathers remarks, each with the points that it holds for."""

    def __init__(self, routes: Routes, values: Values, size: int) -> None:
        self.routes, self.values, self.size = routes, values, size
        self.structure, self.notes = routes.system.structure, Notes()

    def measures(self) -> Array:
        """`(measures, points)`. The times of a curve are taken together, as further points."""
        curves = groupby(self.routes.factored, lambda measure: measure.name)
        return np.vstack([self._measure(list(each)) for _, each in curves])

    def parts(self, points: Indices, time: Array | None, notes: Notes) -> list[Part]:
        values = {name: column[points] for name, column in self.values.items()}
        return [part_of(each, values, len(points), time, notes) for each in self.routes.groups]

    def _chances(self, points: Indices, time: Array | None, *, noted: bool = True) -> Array:
        groups = self.routes.groups
        widest = max(
            *(table.size for table in self.structure.levels), *(g.counts.size for g in groups)
        )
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

    def _measure(self, curve: Sequence[Measure]) -> Array:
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
            spent = (weights[s] * self._time_in(s, points, time, first.name) for s in counted)
            found = sum(spent, np.zeros(len(points)))
        elif first.kind in ("mean_time_to", "time_in") or first.until is not None:
            rate = weights[_DOWN if first.kind == "mean_time_to" else _UP]
            found = np.where(rate != 0, rate * self.mean_life(first.name), 0.0)
        else:
            found = (weights * self._chances(points, time)).sum(axis=0)
        return np.asarray(found.reshape(len(curve), self.size))

    def _time_in(self, state: int, points: Indices, ends: Array, name: str) -> Array:
        on_grids = any(each.chain and each.chain.durations for each in self.routes.groups)
        found, settled = integrate(
            lambda rows, time: self._chances(points[rows], time, noted=False)[state],
            ends,
            _ON_GRIDS if on_grids else _TOLERANCE,
        )
        self._note(f"{name} is integrated to fewer than 6 digits", points[~settled])
        return found

    def mean_life(self, name: str) -> Array:
        """The mean time until a system without repair is down."""
        points = np.arange(self.size)
        lives = [
            longest(each.life, self.values, self.size) * (each.standby + 1)
            for each in self.routes.system.components
        ]
        ends = np.nan_to_num(lives, posinf=0.0)
        # It is surely down once the shortest-lived components that suffice are surely all failed.
        units = np.array([each.count for each in self.routes.system.components])
        enough = np.full(self.size, np.inf)
        for end in ends:
            down = self.structure.is_down((np.asarray(lives) <= end).T * units)
            enough = np.where(down, np.minimum(enough, end), enough)
        endless = np.isinf(enough)
        self._note(f"{name} is infinite, because the system may never fail", endless)
        found = self._time_in(_UP, points, np.where(endless, 0.0, enough), name)
        return np.where(endless, np.inf, found)

    def _frequency(self) -> Array:
        """Of failures in the long run: each unit's own, times the chance that it decides."""
        total = np.zeros(self.size)
        parts = self.parts(np.arange(self.size), None, Notes())
        for number, group in enumerate(self.routes.groups):
            if (each := group.components[0]).repair:
                cycle = sum(
                    mean_of(clock, self.values, self.size) for clock in each.clocks.values()
                )
                total += each.count / cycle * birnbaum(self.structure, parts, number, 0, each.count)
        return total
