"""A search for the best fits of a model that no surrogate follows over the whole prior.

Trust-region Gauss-Newton descents start from scattered points, on true runs. Slopes come from
differences, and between those from Broyden's rank-one updates.
"""

from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from .blend import Blend
from .ledger import Ledger
from .observed import Array, Indices
from .surrogate_likelihood import bulk
from .tempering import log_prior

#: The trust region's first, largest and least radius, in the prior's standard deviations.
_RADIUS, _MOST_RADIUS, _LEAST_RADIUS = 1.0, 1.5, 1e-3
#: Differences span this share of the radius: long enough to see past a solver's noise.
_DIFFERENCE = 0.02
_MOST_SLOPES = 12
#: A step is poor, or good, if it gains this share of what was foreseen.
_POOR, _GOOD = 0.25, 0.6
#: A descent ends when it foresees less gain in log density than this, or than this share of its
#: distance from the best.
_LEAST_GAIN, _HOPELESS = 0.5, 0.05
#: Ends that lie about so near are one basin, however thin that is.
_BLUR = 0.1
_MOST_DESCENTS = 80
#: A fit is poor if its noise is rejected at this level, or if an unknown noise must take up this
#: share of the measurements' spread.
_REJECTED, _UNEXPLAINED = 1e-3, 0.6


@dataclass(frozen=True)
class _Proof:
    """What rules out a better basin."""

    descents: int
    #: So many must end about as well as the best.
    hits: int
    #: At most this share ends alone, which is Good and Turing's chance of a new basin. On a
    #: plateau every descent ends alone, so twice the hits will do instead.
    alone: float


_FOR_A_FIT_WITHIN_NOISE = _Proof(8, 3, 1.0)
_FOR_A_GOOD_FIT = _Proof(8, 4, 0.25)
_FOR_A_POOR_FIT = _Proof(24, 8, 0.1)
#: Of the descents that end about as well as the best, at most this share ends alone.
_RIVALS_ALONE = 0.25


@dataclass
class _Basin:
    row: int
    covariance: Array
    hits: int = 1


Descent = Generator[Array, Indices, None]


class Search:
    def __init__(self, ledger: Ledger, starts: Indices, rng: np.random.Generator) -> None:
        """`starts` are runs to descend from, before any new ones are drawn from the prior."""
        self._ledger, self._rng = ledger, rng
        self._starts = [int(row) for row in starts if ledger.ok[row]]
        self._basins: list[_Basin] = []
        self._under_way: list[tuple[Descent, Array]] = []
        self._begun = 0

    @property
    def settled(self) -> bool:
        """Whether a better or an equal fit elsewhere is improbable."""
        if not self._basins:
            return False
        proof, hits = _proof_needed(self._ledger), np.array([basin.hits for basin in self._basins])
        best = hits[self._rivals()]
        return bool(
            hits.sum() >= proof.descents
            and best.sum() >= proof.hits
            and (best == 1).sum() <= _RIVALS_ALONE * best.sum()
            and ((hits == 1).sum() <= proof.alone * hits.sum() or best.sum() >= 2 * proof.hits)
        )

    @property
    def hints(self) -> Blend | None:
        """A normal law on each basin that fits about as well as the best."""
        rivals = [b for b, rival in zip(self._basins, self._rivals(), strict=True) if rival]
        if not rivals:
            return None
        means = self._ledger.u[[basin.row for basin in rivals]]
        roots = np.linalg.cholesky([basin.covariance for basin in rivals]).astype(float)
        return Blend(np.full(len(rivals), 1 / len(rivals)), means, roots)

    def go_on(self, batch: int, spare: int) -> bool:
        """Descend until settled, or until only `spare` runs are left; whether any run was made."""
        ledger, before = self._ledger, self._ledger.points
        while not self.settled:
            while sum(len(u) for _, u in self._under_way) < batch and self._begun < _MOST_DESCENTS:
                self._begun += 1
                self._under_way.append((descent := self._descent(), next(descent)))
            sizes = [len(u) for _, u in self._under_way]
            if not sizes or sum(sizes) > ledger.left - spare:
                break
            rows = ledger.run(np.vstack([u for _, u in self._under_way]))
            waiting, self._under_way = self._under_way, []
            for (descent, _), own in zip(waiting, np.split(rows, np.cumsum(sizes)), strict=False):
                with suppress(StopIteration):
                    self._under_way.append((descent, descent.send(own)))
        return ledger.points > before

    def _rivals(self) -> NDArray[np.bool_]:
        densities = self._ledger.log_density
        depths = densities.max() - densities[[basin.row for basin in self._basins]]
        return depths < bulk(self._ledger.dimension) / 2

    def _descent(self) -> Descent:
        ledger, radius = self._ledger, _RADIUS
        if self._starts:
            row = self._starts.pop(0)
        else:
            (row,) = yield self._rng.standard_normal((1, ledger.dimension))
            if not ledger.ok[row]:
                return
        for _ in range(_MOST_SLOPES):
            # Towards the median, since a model fails sooner away from it.
            spans = np.where(ledger.u[row] > 0, -1, 1) * _DIFFERENCE * radius
            rows = yield ledger.u[row] + np.diag(spans)
            changes = np.where(ledger.ok[rows, None], ledger.y[rows] - ledger.y[row], 0.0)
            slopes, origin = changes.T / spans, row
            while True:
                step, foreseen, covariance = self._step(row, slopes, radius)
                gap = ledger.log_density.max() - ledger.log_density[row]
                small = foreseen < max(_LEAST_GAIN, _HOPELESS * gap * min(radius, 1.0))
                if small or radius < _LEAST_RADIUS:
                    break
                (new,) = yield ledger.u[[row]] + step
                gained = ledger.log_density[new] - ledger.log_density[row]
                length, fresh = float(np.linalg.norm(step)), row == origin
                if gained > 0:
                    missed = ledger.y[new] - ledger.y[row] - slopes @ step
                    slopes, row = slopes + np.outer(missed, step / length**2), new
                    if self._joins(row, passing=True):
                        return
                if gained > _GOOD * foreseen:
                    radius = min(max(radius, 2 * length), _MOST_RADIUS)
                elif gained < _POOR * foreseen:
                    if fresh:
                        radius = length / 2
                    if row != origin:
                        break
            if row == origin:
                break
        if not self._joins(row):
            self._basins.append(_Basin(row, covariance))

    def _step(self, row: int, slopes: Array, radius: float) -> tuple[Array, float, Array]:
        """Levenberg and Marquardt's step, the gain that it foresees, and the local covariance."""
        ledger, observed = self._ledger, self._ledger.observed
        stds = observed.typical_stds(ledger.squares[row])
        scaled, u = slopes / observed.cell_stds(stds)[:, None], ledger.u[row]
        curvatures, axes = np.linalg.eigh(scaled.T @ scaled)
        curvatures = 1 + np.maximum(curvatures, 0.0)
        pull = -(observed.residuals(ledger.y[row], stds) @ scaled + u) @ axes
        damping = 0.0
        while np.linalg.norm(along := pull / (curvatures + damping)) > radius:
            damping = max(1.5 * damping, 0.1)
        step = axes @ along
        squares = observed.squares((ledger.y[row] + slopes @ step)[None])
        foreseen = observed.log_likelihood(squares) + log_prior((u + step)[None])
        covariance = axes / np.minimum(curvatures, 1e12) @ axes.T
        return step, float(foreseen[0] - ledger.log_density[row]), covariance

    def _joins(self, row: int, passing: bool = False) -> bool:
        """Whether a run lies in a known basin, which then counts one more descent.

        A descent that is only `passing` goes on if it already fits better than that basin.
        """
        ledger, reach = self._ledger, bulk(self._ledger.dimension)
        for basin in self._basins:
            apart = ledger.u[row] - ledger.u[basin.row]
            blurred = basin.covariance + _BLUR**2 / reach * np.eye(len(apart))
            rise = ledger.log_density[row] - ledger.log_density[basin.row]
            if apart @ np.linalg.solve(blurred, apart) < reach and abs(rise) < reach / 2:
                if passing and rise > 0:
                    continue
                basin.hits += 1
                return True
        return False


def fits_poorly(ledger: Ledger) -> bool:
    """Whether the best run leaves room for a much better one."""
    observed = ledger.observed
    groups = zip(observed.laws, observed.cells, ledger.squares[ledger.best], strict=True)
    return any(
        chdtrc(law.count, squares / law.fixed**2) < _REJECTED
        if law.fixed
        else squares > law.count * (_UNEXPLAINED * observed.values[cells].std()) ** 2
        for law, cells, squares in groups
    )


def _proof_needed(ledger: Ledger) -> _Proof:
    if fits_poorly(ledger):
        return _FOR_A_POOR_FIT
    stated = all(law.fixed for law in ledger.observed.laws)
    return _FOR_A_FIT_WITHIN_NOISE if stated else _FOR_A_GOOD_FIT
