"""What the samplers and FORM learn of an event's regions before they trust an estimate."""

from dataclasses import replace
from math import hypot, sqrt

import numpy as np
from numpy.random import Generator

from uq_service.exhibits import wording
from uq_service.models.protocol import Array
from .estimate import AnyEstimate, Search, unseen_bound
from .limit_state import Branches, Settled
from .region_centres import centre, weigh
from .region_search import RegionSearch
from .regions import HalfSpaces, Part, bundles

#: Stands in for the probability of an event that nothing has reached yet.
_UNREACHED = 1e-12
#: Fewer scouts rule out nothing, and leave no calls for a chain.
_FEWEST_SCOUTS = 24
#: Scouts take at most this share of the calls that are left, and their chains twice as much.
_SHARE_OF_CALLS = 0.25
#: A part below this share of the event's probability is not worth counting.
NEGLIGIBLE = 0.02
#: With more than this share of the known points in no region, the event has no few directions.
#: The search then meets many small regions that are counted already, and heeds only one this large.
_UNMAPPED = 0.3
#: Runs that weigh a region to about 30%.
_WEIGHING = 64
#: With a rough centre, a weight may still be too low by about this factor.
ROUGHNESS = 3
#: Standard errors by which a weight must differ from what is known: one in 20 does so each way.
SIGNIFICANT = 1.65


class Exploration:
    """Starts from the known `parts` of an event, and adds what a search meets."""

    def __init__(
        self,
        limit_state: Settled,
        branches: Branches,
        parts: list[Part],
        last_call: int,
        rng: Generator,
    ) -> None:
        self.limit_state, self.branches = limit_state, branches
        self.parts, self.last_call, self.rng = list(parts), last_call, rng
        self.probability = sum(part.probability for part in parts)
        #: One point in each known region, which the search then leaves alone.
        self.centres = np.empty((0, limit_state.dimension))
        self.search: RegionSearch | None = None
        #: The probability that the search found and the known parts had missed.
        self.missed = 0.0
        #: Whether the search met a region that it could not weigh.
        self.unweighed = False
        #: The same where the event is not `mapped`, so that the region may well be counted already.
        self.untold = False

    @property
    def left(self) -> int:
        return self.last_call - self.limit_state.calls

    @property
    def regions(self) -> HalfSpaces:
        return HalfSpaces(self.centres, self.probability or _UNREACHED)

    @property
    def mapped(self) -> bool:
        """Whether the known regions hold most of the known points."""
        outside = sum(part.probability * np.mean(~self.regions.hold(part.u)) for part in self.parts)
        return bool(outside <= _UNMAPPED * self.probability)

    def add(self, part: Part) -> None:
        self.parts.append(part)
        self.probability = min(self.probability + part.probability, 1.0)

    def scout(self, count: int) -> None:
        from scipy.special import ndtri

        if (count := min(count, int(_SHARE_OF_CALLS * self.left))) >= _FEWEST_SCOUTS:
            index = -float(ndtri(self.probability or _UNREACHED))
            self.search = RegionSearch(self.limit_state, self.branches, index, count, self.rng)

    def place(self, calls: int) -> None:
        """Find the centres of the known parts' regions."""
        last_call = self.limit_state.calls + min(calls, int(_SHARE_OF_CALLS * self.left))
        for part in self.parts:
            for bundle in bundles(part, self.branches, self.regions.depth):
                if self.regions.hold(bundle.u).mean() < 0.5:
                    self._place(bundle, last_call)

    def _place(self, bundle: Part, last_call: int) -> Array | None:
        point = centre(self.limit_state, self.branches, bundle, last_call, self.rng)
        if point is not None:
            self.centres = np.vstack([self.centres, point])
        return point

    def look_further(self, calls: int, least: float = NEGLIGIBLE) -> bool:
        """Follow scouts, weigh their regions in `calls`, and say if any adds the share `least`."""
        chain_calls = int(2 * _SHARE_OF_CALLS * self.left)
        if not self.search or not (met := self.search.follow(self.regions, chain_calls)):
            return False
        before, start = self.missed, self.limit_state.calls
        if not (telling := self.mapped):
            least, calls = _UNMAPPED, int(_UNMAPPED * calls)
        last_call = start + min(calls, self.left // 2)
        for bundle in bundles(met, self.branches, self.regions.depth):
            if (known := self.regions).hold(bundle.u).mean() >= 0.5:
                continue
            point = self._place(bundle, last_call)
            if point is None or not (weighed := self._excess(point[None], known, _WEIGHING)):
                self.unweighed |= telling
                self.untold = True
                continue
            more, error = weighed
            if more > max(SIGNIFICANT * error, least * self.probability):
                self.missed += more
                self.add(replace(bundle, probability=more))
        self.search.runs += self.limit_state.calls - start
        return self.missed > before

    def check(self, size: int) -> float:
        """By how many standard errors a fresh weighing of the known regions disputes the parts."""
        if not len(self.centres) or not self.mapped:
            return 0.0
        nowhere = replace(self.regions, centres=self.centres[:0])
        more, error = self._excess(self.centres, nowhere, max(size, _WEIGHING)) or (0.0, 0.0)
        return more / error if error else 0.0

    def _excess(
        self, centres: Array, apart_from: HalfSpaces, size: int
    ) -> tuple[float, float] | None:
        """What a sample around `centres` finds beyond the known parts, and its error.

        None if there are no calls for it, or if it misses the event altogether.
        """
        if size > self.left:
            return None
        own = replace(apart_from, centres=centres)
        u, weights = weigh(self.limit_state, centres, size, self.rng)
        if not weights.any():
            return None
        weights *= own.hold(u) & ~apart_from.hold(u)
        found = float(weights.sum())
        counted = error = 0.0
        for part in self.parts:
            rows = own.hold(part.u) & ~apart_from.hold(part.u)
            families = np.bincount(part.ancestors[rows]) * part.probability / len(part.u)
            counted, error = counted + float(families.sum()), hypot(error, np.linalg.norm(families))
        # The sample's error is that which it would have if the parts were right.
        return found - counted, hypot(error, weights.std() * sqrt(size) * counted / (found or 1))

    def account(self, counted: bool) -> Search:
        assert self.search
        if self.missed and not counted:
            outcome = "met one that the estimate does not measure"
        elif self.untold:
            outcome = "met some failures that they could not weigh"
        else:
            met = (
                "what they met is counted" if self.missed else "met none that adds to the estimate"
            )
            return self.search.account(met)
        runs = self.search.runs
        looked = f"{wording.counted(runs, 'run')} looked for further failure regions"
        return Search(runs, None, f"{looked}, and {outcome}.")

    def judged(self, result: AnyEstimate, plain: int, *, counted: bool) -> AnyEstimate:
        """The result with what the search says of it, after `plain` ordinary random points.

        `counted` says that the estimate holds all that the search could weigh.
        """
        result = replace(result, search=self.account(counted))
        more = 0.0 if counted else self.missed
        if not (more or self.unweighed):
            return result
        assert result.interval
        high = result.interval[1] + ROUGHNESS * more + self.unweighed * unseen_bound(plain)
        size = f", with a probability of roughly {more:.1g}" if more else ""
        warning = (
            f"The search met a part of the event that the margin does not lead to{size}, and "
            "could not measure it. Use importance_sampling with a larger `budget`."
        )
        return replace(
            result,
            probability=min(result.probability + more, 1.0),
            interval=(result.interval[0], min(high, 1.0)),
            cov=None,
            converged=False,
            warnings=(*(result.warnings if result.probability else ()), warning),
            trace=tuple,
        )
