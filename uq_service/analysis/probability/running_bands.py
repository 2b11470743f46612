"""The distribution at every point of a curve, from a stream of runs, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from uq_service.models.protocol import Array
from .running_distribution import Grid, Moments, RunningDistribution

#: Curves are run and counted so many at a time, whatever their length, which keeps time linear
#: in it. The first so many are kept whole, and place the knots.
BLOCK_RUNS = 1_024
#: Whole curves kept to be drawn.
SAMPLES = 8
_KNOTS = 256
#: Interpolating between so many knots moves a quantile's share by up to about this much.
_BLUR = 1e-4
#: So many columns of a block stay in the processor's cache.
_TILE = 64


@dataclass(frozen=True)
class BandGrid:
    """A `Grid` for each column, with fewer knots."""

    #: `(columns, 2 * knots)`: each knot and the next float, so that one search also counts ties.
    keys: Array
    origin: Array
    scale: Array
    #: The error of interpolation, as a share; it grows where most of the pilot's runs failed.
    blur: Array

    @classmethod
    def of(cls, pilot: Array) -> "BandGrid":
        finite = np.isfinite(pilot.T)
        ordered, count = np.where(finite, pilot.T, np.nan), finite.sum(axis=1)
        ordered.sort(axis=1)
        share = np.sin(np.linspace(0, np.pi / 2, _KNOTS)) ** 2
        ranks = np.rint(share * np.maximum(count - 1, 0)[:, None]).astype(int)
        knots = np.nan_to_num(np.take_along_axis(ordered, ranks, axis=1))
        keys = np.stack([knots, np.nextafter(knots, np.inf)], axis=2).reshape(len(knots), -1)
        reach = knots[:, -1] / 2 - knots[:, 0] / 2
        blur = np.minimum(_BLUR * (BLOCK_RUNS / np.maximum(count, 1)) ** 2, 1)
        return cls(keys, knots[:, _KNOTS // 2].copy(), np.where(reach > 1e-300, reach, 1.0), blur)


class RunningBands:
    """Takes blocks `(runs, columns)`. Without a `grid`, its first runs place one."""

    def __init__(self, columns: int, grid: BandGrid | None = None) -> None:
        self.grid = grid
        self.samples = np.empty((0, columns))
        self._pilot: list[Array] = []
        self._counts = np.zeros((columns, 2 * _KNOTS), dtype=np.intp)
        self._special = np.zeros((columns, 3), dtype=np.intp)
        self._sums = np.zeros((columns, 5))
        self._least, self._most = np.full(columns, np.inf), np.full(columns, -np.inf)

    def add(self, block: Array) -> None:
        if lacking := SAMPLES - len(self.samples):
            sound = np.flatnonzero(~np.isnan(block).all(axis=1))[:lacking]
            self.samples = np.concatenate([self.samples, block[sound]])
        blocks = [block]
        if self.grid is None:
            self._pilot.append(block)
            if sum(map(len, self._pilot)) <= BLOCK_RUNS:
                return
            blocks, self._pilot = self._pilot, []
            self.grid = BandGrid.of(np.concatenate(blocks)[:BLOCK_RUNS])
        for each in blocks:
            for first in range(0, each.shape[1], _TILE):
                self._count(self.grid, each, slice(first, first + _TILE))

    def merge(self, other: "RunningBands") -> None:
        """Take in what was counted on the same grid."""
        self._counts += other._counts
        self._special += other._special
        self._sums += other._sums
        self._least = np.minimum(self._least, other._least)
        self._most = np.maximum(self._most, other._most)

    def columns(self) -> Iterator[tuple[RunningDistribution, float]]:
        """Each column's distribution and its blur, which is 0 while every run is kept."""
        pilot = np.concatenate(self._pilot) if self._pilot else None
        grid = self.grid or BandGrid.of(np.concatenate(self._pilot))
        for k, (origin, scale) in enumerate(zip(grid.origin, grid.scale, strict=True)):
            if pilot is not None:
                yield Grid(grid.keys[k, :1], origin, scale).count([pilot[:, k]], keep_all=True), 0.0
                continue
            knots, least, most = grid.keys[k, ::2], self._least[k : k + 1], self._most[k : k + 1]
            kept = (np.diff(knots, prepend=-np.inf) > 0) & (least <= knots) & (knots <= most)
            counts = self._counts[k].reshape(-1, 2)[kept].T
            moments = Moments(origin, scale, self._sums[k])
            found = RunningDistribution(knots[kept], counts, least, most, self._special[k], moments)
            yield found, float(grid.blur[k])

    def _count(self, grid: BandGrid, block: Array, tile: slice) -> None:
        values = np.array(block[:, tile].T, order="C")
        finite = np.isfinite(values)
        if not (whole := finite.all()):
            kinds = values == -np.inf, values == np.inf, np.isnan(values)
            self._special[tile] += np.sum(kinds, axis=2).T
            values[~finite] = np.nan
        with np.errstate(all="ignore"):
            offset = (values - grid.origin[tile, None]) / grid.scale[tile, None]
            if not whole:
                offset[~finite] = 0
            square = offset * offset
            sums = [finite.sum(axis=1), offset.sum(axis=1), square.sum(axis=1)]
            sums += [np.einsum("cn,cn->c", square, other) for other in (offset, square)]
            self._sums[tile] += np.column_stack(sums)
        values.sort(axis=1)
        highest = values[np.arange(len(values)), sums[0] - 1]
        self._least[tile] = np.fmin(self._least[tile], values[:, 0])
        self._most[tile] = np.fmax(self._most[tile], highest)
        for counts, ordered, keys in zip(self._counts[tile], values, grid.keys[tile], strict=True):
            counts += ordered.searchsorted(keys)
