"""The race between the clocks that start when a state is entered.

Integrals are Gauss-Legendre sums in log t, on panels that end at quantiles of every clock. They
reach far into both tails, so a clock that seldom wins still gets its chance to many digits.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import log_ndtr, roots_legendre

from uq_service.markov.chain import Flags, Indices, Numbers
from uq_service.markov.laws import Law, law
from uq_service.models.protocol import Array

#: Fixed durations this close, relatively, end together: 0.1 + 0.2 ties with 0.3.
TIE = 1e-13

_UPPER_SCORES = np.array([1, 2, 3, 4, 5, 6.25, 7.5, 9, 11, 14, 18, 24, 30, 37])
_SCORES = np.r_[-_UPPER_SCORES[::-1], 0, _UPPER_SCORES]
_BELOW_THE_END = np.exp(-np.array([0, 1, 2, 4, 8, 16, 26, 40]))
_SHORTEST, _LONGEST = 1e-290, 1e290
_ORDERS = (10, 14, 28, 56)
_AGREEMENT = 1e-9
_BLOCK = 64

#: A transition's family and parameters, each `(points,)`.
Clock = tuple[str, Mapping[str, Array]]


@dataclass(frozen=True)
class Race:
    """`rates` has a row for every transition, 0 for those in `clocks`."""

    rates: Numbers
    clocks: Mapping[int, Clock]

    def at(self, points: Indices | slice) -> "Race":
        clocks = {
            number: (family, {name: value[points] for name, value in parameters.items()})
            for number, (family, parameters) in self.clocks.items()
        }
        return Race(self.rates[:, points], clocks)

    @cached_property
    def laws(self) -> dict[int, Law]:
        return {number: law(*clock) for number, clock in self.clocks.items() if clock[0] != "fixed"}

    @cached_property
    def total_rate(self) -> Numbers:
        return self.rates.sum(axis=0)[:, None]

    @cached_property
    def _fixed(self) -> Array:
        durations = np.full(self.rates.shape, np.inf)
        for number, (family, parameters) in self.clocks.items():
            if family == "fixed":
                durations[number] = parameters["value"]
        return durations

    @cached_property
    def deadline(self) -> Array:
        """The shortest fixed duration `(points, 1)`."""
        return self._fixed.min(axis=0, initial=np.inf)[:, None]

    @cached_property
    def due(self) -> Flags:
        """The transitions whose fixed duration is the shortest."""
        return np.isfinite(self._fixed) & (self._fixed <= self.deadline.T * (1 + TIE))

    @cached_property
    def at_deadline(self) -> Numbers:
        """Each transition's chance of being taken at the deadline; ties share it equally."""
        lasting = self.survival(np.where(np.isfinite(self.deadline), self.deadline, 0.0))[:, 0]
        return self.due * lasting / np.maximum(self.due.sum(axis=0), 1)

    def survival(self, t: Array) -> Numbers:
        """The chance that no clock but a fixed one has ended."""
        result = np.exp(-self.total_rate * t)
        for each in self.laws.values():
            result = result * each.survival(t)
        return result

    def panels(self, horizon: float = _LONGEST) -> Array:
        """Rising times `(points, any)`; the last is where the race is surely over."""
        quantiles = [each.quantile(_SCORES) for each in self.laws.values()]
        quantiles.append(-log_ndtr(-_SCORES) / np.abs(self.total_rate.real).astype(float))
        end = np.minimum(np.min([part[:, -1:] for part in quantiles], axis=0), self.deadline)
        end = np.minimum(end, horizon)
        times = np.hstack([*quantiles, end * _BELOW_THE_END])
        times = np.sort(np.minimum(np.maximum(times, _SHORTEST), end), axis=1)
        return times[:, np.r_[True, (times[:, 1:] > times[:, :-1]).any(axis=0)]]

    def integrands(self, panels: Array, order: int) -> tuple[Array, Numbers, dict[int, Numbers]]:
        """Nodes, the expected time that each stands for, and each law's chance of winning there.

        The first node stands for all time up to the first panel; each panel has `order` more.
        """
        nodes, weights = _gauss(order)
        width = np.log1p(np.diff(panels) / panels[:, :-1])[..., None]
        t = (panels[:, :-1, None] * np.exp(width * nodes)).reshape(len(panels), -1)
        weights = (width * weights).reshape(t.shape) * np.exp(-self.total_rate * t)
        survivals = {number: each.survival(t) for number, each in self.laws.items()}
        first = panels[:, :1]
        wins = {}
        for number, each in self.laws.items():
            others = [value for other, value in survivals.items() if other != number]
            density = _product([weights, each.log_time_density(t), *others])
            wins[number] = np.hstack([each.cdf(first), density])
        times = np.hstack([first, _product([weights, t, *survivals.values()])])
        return np.hstack([first / 2, t]), times, wins

    def outcome(self) -> tuple[Numbers, Numbers, Flags]:
        """The transitions' chances, the mean sojourn, and where the quadrature did not settle."""
        size = self.rates.shape[1]
        sure = np.zeros(size, dtype=bool)
        if not self.laws:
            rate, deadline = self.total_rate[:, 0], self.deadline[:, 0]
            sojourn = np.where(rate == 0, deadline, -np.expm1(-rate * deadline) / rate)
            # With no deadline the state is that of a Markov chain; see LongRun.
            sojourn = np.where(np.isinf(deadline), 1.0, sojourn)
            return self.rates * sojourn + self.at_deadline, sojourn, sure
        if len(self.rates) == 1:
            return np.ones_like(self.rates), self.laws[0].moments()[0][:, 0], sure
        parameters = (value for _, given in self.clocks.values() for value in given.values())
        _, distinct, copies = np.unique(
            np.array([*self.rates.real, *self.rates.imag, *parameters], dtype=float),
            axis=1,
            return_index=True,
            return_inverse=True,
        )
        blocks = np.split(distinct, range(_BLOCK, len(distinct), _BLOCK))
        parts = zip(*(self.at(block)._integrate() for block in blocks), strict=True)
        table, unsettled = (np.hstack(part)[..., copies] for part in parts)
        return table[:-1], table[-1], unsettled

    def _integrate(self) -> tuple[Numbers, Flags]:
        """The chances, with the mean sojourn as a last row."""
        panels = self.panels()
        table = self._sums(panels, _ORDERS[0])
        rough = np.arange(len(panels))
        for order in _ORDERS[1:]:
            race = self if len(rough) == len(panels) else self.at(rough)
            finer = race._sums(panels[rough], order)
            agreed = np.abs(finer - table[:, rough]) <= _AGREEMENT * np.abs(finer) + 1e-250
            table[:, rough] = finer
            if not len(rough := rough[~agreed.all(axis=0)]):
                break
        unsettled = ~(np.abs(table[:-1].sum(axis=0) - 1) <= _AGREEMENT)
        unsettled[rough] = True
        return table, unsettled

    def _sums(self, panels: Array, order: int) -> Numbers:
        _, times, wins = self.integrands(panels, order)
        # A deadline of 0 leaves panels of no width.
        sojourn = np.where(panels[:, -1] > 0, times.sum(axis=1), 0.0)
        chances = self.rates * sojourn + self.at_deadline
        for number, density in wins.items():
            chances[number] = np.where(panels[:, -1] > 0, density.sum(axis=1), 0.0)
        return np.vstack([chances, sojourn])


def _product(factors: Sequence[Numbers]) -> Numbers:
    return factors[0] if len(factors) == 1 else factors[0] * _product(factors[1:])


@cache
def _gauss(order: int) -> tuple[Array, Array]:
    nodes, weights = roots_legendre(order)
    return (nodes + 1) / 2, weights / 2
