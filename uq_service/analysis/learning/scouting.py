"""Runs in all directions and at several radii, which look for what the learning has not met."""

from functools import cached_property

import numpy as np

from uq_service.analysis.probability.coverage import directions
from uq_service.analysis.probability.estimate import binomial_interval
from uq_service.models.protocol import Array
from uq_service.streams import stream
from .event_process import EventProcess
from .event_survey import BAND, Region, Survey
from .margin import Purpose
from .points import Mask
from .reduction import MOST_INPUTS

#: Scouts look for a region that holds this share of the probability found so far...
_SOUGHT_SHARE = 0.1
#: ...but no further out than this reliability index.
FURTHEST = 6.5
#: No input is taken beyond this multiple of that depth.
_OVERSHOOT = 1.15
#: Remote scouts are added until flat-faced regions in all but this share of directions are met...
_UNCOVERED = 0.03
#: ...or until there are this many.
_MOST_REMOTE = 36
_DIRECTIONS = 256
#: Each input's spread over the depth, least and most. A region in k variables is met most often
#: by 1 / √k of its distance, and one that matters is nearer than the depth.
_SPREADS = (0.3, 0.7)
#: Even a likely event is searched as if it were this far out, and however rare it is, the nearest
#: scouts as if it were no further than this: a pocket there could outweigh it many times.
_LEAST_DEPTH, _NEAR_DEPTH = 3.0, 4.0
#: In d inputs, this many times 2^d scouts leave no room for a region between them.
_DENSE = 16
#: Candidates for each scout, since those in a known region are passed over.
_CANDIDATES = 8
_SEQUENCE_BITS = 12
#: This share of the nearer scouts goes where the fit is lowest, unless its score is this high...
_CHASING_SHARE, _EXACT = 0.25, 30
#: ...and under this share of the way to any known failure.
_APART = 0.3
#: Beside a rough fit a scout shows only its side, so the calls are better spent on learning.
_LEAST_SHARE = 0.3
#: However coarse the answer, so many look for a region that would dwarf it.
FEWEST_SCOUTS = 40


class Scouts:
    """Remote ones until every direction is covered, then nearer ones up to `wanted`."""

    def __init__(self, process: EventProcess, seed: int) -> None:
        self.process, self.seed = process, seed
        #: The nearer scouts of a thorough search, and the scouts of any kind that must run first.
        self.wanted = self.least = 0
        self._used, self._require = 0, 0.0

    def want(self, count: int, require: float | None) -> None:
        """With `require`, the nearer ones look for a region that would break it."""
        self._require = require or 0.0
        self.wanted = min(count, self._dense)
        self.least = int(_LEAST_SHARE * self.wanted)

    @property
    def brief(self) -> bool:
        """Whether too few have run for a requirement to be called met."""
        return self.count < min(FEWEST_SCOUTS, self._dense)

    @property
    def _dense(self) -> int:
        return _DENSE * 2 ** min(self.process.dimension, MOST_INPUTS)

    @property
    def count(self) -> int:
        return int(np.isin(self.process.purposes, [Purpose.SCOUTING, Purpose.REMOTE]).sum())

    @property
    def on_plateaus(self) -> int:
        """How many of the nearer ones met a safe plateau, which hides any slope beneath it."""
        process = self.process
        flat = np.any([each.levels.flat & (each.g > 0) for each in process.margins], axis=0)
        return int((flat & (process.purposes == Purpose.SCOUTING)).sum())

    def next(
        self, pool: Survey, size: int, rng: np.random.Generator, *, thorough: bool
    ) -> tuple[Array, Purpose]:
        """Up to `size` scouts; none once every direction is covered and enough have run."""
        region, depth = pool.region, _depth(pool.region.mass)
        # An early estimate may be too high, so the box that has been scouted only grows.
        self.process.scouted = max(self.process.scouted, _OVERSHOOT * depth)
        if len(remote := self._remote(region, depth, size, rng)):
            return remote, Purpose.REMOTE
        nearer = int((self.process.purposes == Purpose.SCOUTING).sum())
        size = min(size, max(self.wanted - nearer if thorough else self.least - self.count, 0))
        chasers = self._chasers(pool, depth, int(_CHASING_SHARE * size), rng)
        size -= len(chasers)
        numbers = np.arange(self._used, min(self._used + _CANDIDATES * size, len(self._sequence)))
        least, most = self._spreads(region.mass)
        shares, u = self._sequence[numbers, :1], self._sequence[numbers, 1:]
        u = u * least * (most / least) ** shares
        u = np.clip(u, -_OVERSHOOT * depth, _OVERSHOOT * depth)
        kept = np.flatnonzero(self._usual(u, region))[:size] if len(u) else numbers
        self._used += int(kept[-1]) + 1 if len(kept) else len(numbers)
        return np.vstack([u[kept], chasers]), Purpose.SCOUTING

    def _spreads(self, mass: float) -> tuple[float, float]:
        depth = max(_depth(max(mass, self._require)), _LEAST_DEPTH)
        return _SPREADS[0] * min(depth, _NEAR_DEPTH), _SPREADS[1] * depth

    @cached_property
    def _sequence(self) -> Array:
        """Rows of a number between 0 and 1, and a point as far out as an ordinary one."""
        from scipy.special import ndtri
        from scipy.stats.qmc import Sobol

        dimension = self.process.dimension
        sampler = Sobol(dimension + 1, bits=30, rng=stream(self.seed, "scouts"))
        cube = sampler.random_base2(_SEQUENCE_BITS) + 2.0**-31
        z = ndtri(cube[:, 1:])
        z *= np.sqrt(max(dimension, 2)) / np.linalg.norm(z, axis=1)[:, None]
        return np.hstack([cube[:, :1], z])

    @cached_property
    def _facing(self) -> Array:
        """Random directions and, as often again, each input alone."""
        process = self.process
        drawn = directions(_DIRECTIONS, process.dimension, stream(self.seed, "directions"))
        axes = process.limit_state.inputs.cholesky
        return np.vstack([drawn, axes, -axes]) if process.dimension <= MOST_INPUTS else drawn

    def _usual(self, u: Array, region: Region) -> Mask:
        return (self.process.predict(u).score <= 0) == region.complement

    def bound(self, hits: int, mass: float) -> float:
        """The most probability that a region may have if `hits` runs met it."""
        from scipy.special import ndtr, ndtri

        share = binomial_interval(hits, max(self.count, hits))[1]
        return float(ndtr(self._spreads(mass)[0] * ndtri(share)))

    def _chasers(self, pool: Survey, depth: float, size: int, rng: np.random.Generator) -> Array:
        """The points, away from the known failures, at which the fit leaves the least margin.

        A fit can bend to take in the rim of a further region without guessing how low it goes.
        """
        process = self.process
        u = depth * _SPREADS[1] * rng.standard_normal((_DIRECTIONS * bool(size), process.dimension))
        known = process.u[process.inside & (process.purposes == Purpose.LEARNING)]
        u = np.clip(u, -_OVERSHOOT * depth, _OVERSHOOT * depth)
        known = process.narrowed(known)
        u = u[~(process.narrowed(u) @ known.T > _APART * np.square(known).sum(axis=1)).any(axis=1)]
        if pool.region.complement or not len(u):
            return u[:0]
        belief = process.predict(u)
        lowest = process.combine((belief.mean - BAND * belief.std) / pool.spreads)
        rows = np.flatnonzero((belief.score > 0) & (belief.score < _EXACT))
        return u[rows[np.argsort(lowest[rows])[:size]]]

    def _remote(self, region: Region, depth: float, size: int, rng: np.random.Generator) -> Array:
        """A run on the usual side of the limit disproves every half-space that holds it."""
        process, facing = self.process, self._facing
        if (process.purposes == Purpose.REMOTE).sum() >= _MOST_REMOTE:
            return facing[:0]
        cleared = process.u[(process.inside == region.complement) | process.failed]
        far = _OVERSHOOT * depth
        open_ = (facing @ cleared.T).max(axis=1, initial=0) < depth
        open_ &= self._usual(far * facing, region)
        if open_[:_DIRECTIONS].mean() <= _UNCOVERED and not open_[_DIRECTIONS:].any():
            return facing[:0]
        corners = np.clip(far * rng.standard_normal((_DIRECTIONS, process.dimension)), -far, far)
        candidates = np.vstack([corners[self._usual(corners, region)], far * facing[open_]])
        covers = candidates @ facing[open_].T >= depth
        chosen: list[int] = []
        for _ in range(min(size, len(candidates))):
            gains = covers.sum(axis=1)
            gains[chosen] = -1
            chosen.append(best := int(gains.argmax()))
            covers &= ~covers[best]
        return candidates[chosen]


def _depth(mass: float) -> float:
    from scipy.special import ndtri

    return min(-float(ndtri(_SOUGHT_SHARE * mass)), FURTHEST)
