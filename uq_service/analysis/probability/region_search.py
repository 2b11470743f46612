"""A search for failure regions that the margin's slope does not lead to.

Scouts are inputs scattered more widely than they really are, each by a spread of its own. Chains
start from those that the known regions do not explain. A safe one first climbs down into the event.
There it moves by the inputs' true law, which draws it to the likeliest part of its region.
Idle inputs slow neither step, so a region in a few directions is found among hundreds too.
"""

from math import sqrt

import numpy as np
from numpy.random import Generator

from uq_service.models.protocol import Array
from .conditional_sampling import Indices
from .coverage import searched
from .estimate import Search
from .limit_state import Branches, Settled
from .regions import HalfSpaces, Part

#: The widest spread is the reliability index over this: one such scout in ten then lies beyond a
#: plane as likely as the event, while the narrower ones suit pockets.
_INDEX_PER_SPREAD = 1.3
#: Its limits: narrower scouts see little more than plain points, and wider ones break solvers.
_WIDEST = (2.0, 5.0)
#: A safe scout is a lead if its gap is below this share of the scouts' lower quartile, which on a
#: flat limit none is.
_SURPRISING, _USUAL = 0.75, 0.25
#: The most chains from scouts in the event, and from safe ones.
_HITS, _LEADS = 16, 8
#: Chains are judged after each stage of so many steps, and the last stage's points are kept.
_STAGE = 8
#: Stages for the climb, and the fewest stages in the event, which bring a chain to its mode.
_CLIMBING, _SETTLING = 3, 4
#: A chain that is still further out than likely points are goes on. After so many stages in all it
#: is pinned to a remote edge of the event, and is dropped.
_MOST_STAGES = 14
#: A chain's first step, and its longest, in standard deviations.
_FIRST_STEP, _LONGEST_STEP = 0.6, 0.9
#: A step grows when it is accepted and shrinks when not, which settles at two accepted in five.
_GROWTH, _SHRINKING = 1.25, 0.86


class RegionSearch:
    """Runs `count` scouts at once, for an event with about this reliability index."""

    def __init__(
        self, limit_state: Settled, branches: Branches, index: float, count: int, rng: Generator
    ) -> None:
        self.limit_state, self.branches, self.rng = limit_state, branches, rng
        self.widest = float(np.clip(index / _INDEX_PER_SPREAD, *_WIDEST))
        # More are wide than narrow, as the narrow ones repeat what plain points show.
        self.spreads = 1 + (self.widest - 1) * np.sqrt((np.arange(count) + 0.5) / count)
        self.u = self.spreads[:, None] * rng.standard_normal((count, limit_state.dimension))
        limit_state.expect(count)
        self.margin = limit_state(self.u)[0]
        self.inside = limit_state.event.combine(self.margin) <= 0
        self.cleared = self.u[~(self.inside | limit_state.undecided)]
        squares, spreads = np.square(self.u).sum(axis=1), self.spreads
        log_weights = limit_state.dimension * np.log(spreads) - squares * (1 - spreads**-2) / 2
        #: Roughly, the probability of the failed runs that the scouts met.
        self.undecided = float(np.exp(log_weights[limit_state.undecided]).sum()) / count
        self.followed = np.zeros(count, dtype=bool)
        self.runs = count
        #: A likely failure's squared distance: the index's, plus a chi-square two deviations up.
        self.likely = index**2 + limit_state.dimension + 2 * sqrt(2 * limit_state.dimension)

    def include(self, runs: int, cleared: Array) -> None:
        """Count other runs that looked for regions."""
        self.runs, self.cleared = self.runs + runs, np.vstack([self.cleared, cleared])

    def account(self, met: str) -> Search:
        return searched(self.runs, self.cleared, met)

    def follow(self, known: HalfSpaces, calls: int) -> Part | None:
        """Points of the event outside the known regions, as yet with no probability."""
        rows = self._starts(known, calls // (_STAGE * _SETTLING))
        self.followed[rows] = True
        u, margin, spreads = self.u[rows], self.margin[rows], self.spreads[rows]
        steps, settled = np.full(len(rows), _FIRST_STEP), np.zeros(len(rows), dtype=int)
        going, ends = np.arange(len(rows)), []
        last_call = self.limit_state.calls + calls
        for stage in range(1, _MOST_STAGES + 1):
            if not len(going):
                break
            inside = self._gap(known, u[going], margin[going]) == 0
            path, margins = self._walk(known, u[going], margin[going], spreads[going], steps, going)
            u[going], margin[going] = path[-1], margins[-1]
            settled[going] += inside
            arrived = self._gap(known, path[-1], margins[-1]) == 0
            # One point may stray over a plane by chance; a whole stage has joined a known region.
            new = np.where(arrived, ~known.hold(path.mean(axis=0)), stage < _CLIMBING)
            done = (settled[going] >= _SETTLING) & (np.square(path[-1]).sum(axis=1) < self.likely)
            if self.limit_state.calls + _STAGE * new.sum() > last_call:
                done, new = arrived, new & arrived
            done &= new
            ends += [(path[:, k], margins[:, k]) for k in np.flatnonzero(done)]
            going = going[new & ~done]
        if not ends:
            return None
        points, margins = map(np.concatenate, zip(*ends, strict=True))
        return Part(points, margins, np.arange(len(points)) // _STAGE, 1.0, family_worth=1)

    def _starts(self, known: HalfSpaces, most: int) -> Indices:
        """The nearest scouts in the event, then the safe ones that surprise most."""
        gap, outside = self._gap(known, self.u, self.margin), ~known.hold(self.u)
        hits = np.flatnonzero(self.inside & outside & ~self.followed)
        hits = hits[np.argsort(np.square(self.u[hits]).sum(axis=1))]
        usual = gap[np.isfinite(gap) & (gap > 0)]
        low = _SURPRISING * np.quantile(usual, _USUAL) if len(usual) else 0
        leads = np.flatnonzero(~self.inside & ~self.followed & (gap < low))
        leads = leads[np.argsort(gap[leads])]
        return np.concatenate([hits[:_HITS], leads[:_LEADS]])[:most]

    def _gap(self, known: HalfSpaces, u: Array, margin: Array) -> Array:
        """0 in the event; else the margin over the share of the way left to a known region.

        As with deflation in root finding, a known region then draws no climbing chain to itself.
        """
        value, left = self.branches(margin).min(axis=1), 1 - known.reached(u)
        with np.errstate(all="ignore"):
            return np.where(value <= 0, 0, np.where(left > 0, value / left, np.inf))

    def _walk(
        self,
        known: HalfSpaces,
        u: Array,
        margin: Array,
        spreads: Array,
        steps: Array,
        chains: Indices,
    ) -> tuple[Array, Array]:
        """A stage's points and margins; a move is accepted unless it widens the gap."""
        gap, path, margins = self._gap(known, u, margin), [], []
        self.limit_state.expect(_STAGE * len(u))
        for _ in range(_STAGE):
            step = steps[chains]
            kept = np.sqrt(1 - np.square(step / np.where(gap > 0, spreads, 1)))
            tried = kept[:, None] * u + step[:, None] * self.rng.standard_normal(u.shape)
            found = self.limit_state(tried)[0]
            accepted = (after := self._gap(known, tried, found)) <= gap
            u, gap = np.where(accepted[:, None], tried, u), np.minimum(after, gap)
            margin = np.where(accepted[:, None], found, margin)
            steps[chains] = np.minimum(
                step * np.where(accepted, _GROWTH, _SHRINKING), _LONGEST_STEP
            )
            path.append(u)
            margins.append(margin)
        self.runs += _STAGE * len(u)
        return np.array(path), np.array(margins)
