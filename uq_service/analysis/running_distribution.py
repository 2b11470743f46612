"""Moments and quantiles of a stream of values, in bounded memory."""

from dataclasses import dataclass
from functools import cached_property
from math import inf, nan

import numpy as np
from numpy.typing import NDArray

from uq_service.models.protocol import Array

#: Values beyond this many of the pilot's outermost are kept one by one, up to a bound.
_OUTERMOST = 32
_MOST_KEPT = 100_000
_KNOTS = 1_000


@dataclass(frozen=True)
class Moments:
    """Of the finite values: their count, and sums of the first four powers of a scaled offset."""

    origin: float
    scale: float
    sums: Array

    @classmethod
    def of(cls, values: Array, origin: float, scale: float) -> "Moments":
        with np.errstate(all="ignore"):
            offset = values - origin
            offset *= 1 / scale
            square = offset * offset
            # Not BLAS, whose rounding depends on its number of threads.
            third, fourth = np.einsum("i,i", square, offset), np.einsum("i,i", square, square)
            sums = [len(values), offset.sum(), square.sum(), third, fourth]
        return cls(origin, scale, np.array(sums))

    def central(self) -> tuple[float, float, float]:
        """The mean, the standard deviation and the kurtosis."""
        count = self.sums[0]
        with np.errstate(all="ignore"):
            m1, m2, m3, m4 = self.sums[1:] / count
            variance = np.maximum(m2 - m1**2, 0)
            kurtosis = (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2
            std = self.scale * np.sqrt(variance * count / (count - 1))
        return float(self.origin + self.scale * m1), float(std), float(kurtosis)


@dataclass(frozen=True)
class Grid:
    """Values of a pilot sample at which later values are counted; closer together in the tails."""

    knots: Array
    origin: float
    scale: float

    @classmethod
    def of(cls, pilot: Array) -> "Grid":
        finite = np.sort(pilot[np.isfinite(pilot)])
        if not len(finite):
            return cls(np.zeros(1), 0.0, 1.0)
        last = len(finite) - 1
        outermost = min(_OUTERMOST, last // 2)
        share = np.sin(np.linspace(0, np.pi / 2, _KNOTS)) ** 2
        ranks = np.rint(outermost + share * (last - 2 * outermost)).astype(int)
        scale = max(float(finite[-1] / 2 - finite[0] / 2), 0.0)
        return cls(
            np.unique(finite[ranks]), float(finite[last // 2]), scale if scale > 1e-300 else 1
        )

    def count(self, values: Array, *, keep_all: bool = False) -> "RunningDistribution":
        ordered = np.sort(values)
        start = int(np.searchsorted(ordered, -inf, side="right"))
        end, defined = np.searchsorted(ordered, [inf, nan])
        finite = ordered[start:end]
        below = np.searchsorted(finite, self.knots)
        up_to = np.searchsorted(finite, self.knots, side="right")
        return RunningDistribution(
            self.knots,
            np.array([below, up_to]),
            finite if keep_all else finite[: below[0]].copy(),
            finite[:0].copy() if keep_all else finite[up_to[-1] :].copy(),
            np.array([start, defined - end, len(values) - defined]),
            Moments.of(finite, self.origin, self.scale),
        )


@dataclass(frozen=True)
class RunningDistribution:
    """Exact counts at a grid's knots and the exact extremes; those of one grid add up."""

    knots: Array
    #: The finite values below, and at or below, each knot.
    counts: NDArray[np.intp]
    lowest: Array
    highest: Array
    #: How many values are -inf, inf and NaN.
    special: NDArray[np.intp]
    moments: Moments

    def __add__(self, other: "RunningDistribution") -> "RunningDistribution":
        mine = self.moments
        return RunningDistribution(
            self.knots,
            self.counts + other.counts,
            np.sort(np.concatenate([self.lowest, other.lowest]), kind="stable")[:_MOST_KEPT],
            np.sort(np.concatenate([self.highest, other.highest]), kind="stable")[-_MOST_KEPT:],
            self.special + other.special,
            Moments(mine.origin, mine.scale, mine.sums + other.moments.sums),
        )

    @property
    def finite(self) -> int:
        return int(self.moments.sums[0])

    @property
    def size(self) -> int:
        """The number of values that are not NaN."""
        return self.finite + int(self.special[:2].sum())

    @cached_property
    def known(self) -> tuple[Array, Array]:
        """Ranks among the finite values, from 0, and the values known to have them."""
        if len(self.lowest) == self.finite:
            return np.arange(self.finite, dtype=float), self.lowest
        below, up_to = self.counts
        ranks = [
            np.arange(len(self.lowest)),
            np.column_stack([below, np.maximum(up_to - 1, below)]).ravel(),
            np.arange(self.finite - len(self.highest), self.finite),
        ]
        values = [self.lowest, np.repeat(self.knots, 2), self.highest]
        return np.concatenate(ranks).astype(float), np.concatenate(values)

    def at_rank(self, ranks: Array) -> Array:
        """The values of these ranks, from 0, among those that are not NaN."""
        among_finite = np.clip(ranks, 0, self.size - 1) - self.special[0]
        values = np.interp(among_finite, *self.known) if self.finite else np.full(len(ranks), nan)
        values[among_finite < 0] = -inf
        values[among_finite > self.finite - 1] = inf
        return values

    def up_to(self, values: Array) -> Array:
        """How many of the finite values are at or below each of these."""
        ranks, known = self.known
        return np.interp(values, known, ranks + 1, left=0)
