"""Moments and quantiles of a stream of values, in bounded memory."""

from collections.abc import Iterable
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
_BINS = 2_048


@dataclass(frozen=True)
class Moments:
    """Of the finite values: their count, and sums of the first four powers of a scaled offset."""

    origin: float
    scale: float
    sums: Array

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
    """Values, placed by a pilot sample, at which later values are counted."""

    knots: Array
    origin: float
    scale: float
    #: The first of `_BINS + 1` knots that are `scale` apart, if there are such; values among them
    #: are counted without the cost of a sort.
    body: int | None = None

    @classmethod
    def of(cls, pilot: Array) -> "Grid":
        finite = np.sort(pilot[np.isfinite(pilot)])
        if not len(finite):
            return cls(np.zeros(1), 0.0, 1.0)
        last = len(finite) - 1
        outermost = min(_OUTERMOST, last // 2)
        share = np.sin(np.linspace(0, np.pi / 2, _KNOTS)) ** 2
        knots = np.unique(finite[np.rint(outermost + share * (last - 2 * outermost)).astype(int)])
        middle, low, high = (
            float(finite[rank]) for rank in (last // 2, last // 100, ~(last // 100))
        )
        width = (high / 2 - low / 2) / (_BINS / 2)
        if last > 2 * _BINS and 1e-300 + 1e-9 * abs(middle) < width:
            edges = low + width * np.arange(_BINS + 1)
            # Even bins would blur repeated values, or a peak as sharp as a heavy tail makes it.
            if np.diff(np.searchsorted(finite, edges)).max() < 15 + last / 400:
                before, after = knots[knots < low], knots[knots > edges[-1]]
                origin = float(edges[_BINS // 2])
                return cls(np.concatenate([before, edges, after]), origin, width, len(before))
        reach = float(finite[-1] / 2 - finite[0] / 2)
        return cls(knots, middle, reach if reach > 1e-300 else 1.0)

    def count(self, chunks: Iterable[Array], *, keep_all: bool = False) -> "RunningDistribution":
        """Count values that come in chunks; small ones stay in the processor's cache."""
        special, sums = np.zeros(3, dtype=np.intp), np.zeros(5)
        binned, unbinned = np.zeros(len(self.knots), dtype=np.intp), []
        for values in chunks:
            if np.count_nonzero(finite := np.isfinite(values)) < len(values):
                others, values = values[~finite], values[finite]
                special += (others < 0).sum(), (others > 0).sum(), np.isnan(others).sum()
            with np.errstate(all="ignore"):
                offset = values - self.origin
                offset *= 1 / self.scale
                square = offset * offset
                # Not BLAS, whose rounding depends on its number of threads.
                third, fourth = np.einsum("i,i", square, offset), np.einsum("i,i", square, square)
                sums += (
                    len(values),
                    np.einsum("i->", offset),
                    np.einsum("i->", square),
                    third,
                    fourth,
                )
            if self.body is not None and not keep_all:
                (outside,) = (square >= (_BINS / 2 - 1) ** 2).nonzero()
                offset += _BINS / 2 + 1
                offset[outside] = 0
                bins = np.bincount(offset.astype(np.intp), minlength=_BINS + 1)
                binned[self.body + 1 : self.body + _BINS + 1] += bins[1:]
                values = values[outside]
            unbinned.append(values)
        ordered = np.sort(np.concatenate(unbinned))
        below, up_to = ordered.searchsorted(self.knots), ordered.searchsorted(self.knots, "right")
        return RunningDistribution(
            self.knots,
            np.array([below, up_to]) + np.cumsum(binned),
            ordered if keep_all else ordered[: below[0]].copy(),
            ordered[:0].copy() if keep_all else ordered[up_to[-1] :].copy(),
            special,
            Moments(self.origin, self.scale, sums),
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
