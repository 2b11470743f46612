"""Runs that test FORM's probability: line sampling at its design points, and a search elsewhere."""

from math import log, sqrt

import numpy as np
from numpy.random import Generator

from uq_service.models.protocol import Array
from .coverage import searched
from .estimate import Search
from .exploration import Exploration
from .form_result import DesignPoint
from .limit_state import Branches, LimitState, Settled

#: Runs on a line: one beyond the tangent plane, and two more to find where the limit crosses it.
_LINE_RUNS = 3
#: A step along a line is at most this long; at an index of 3 that is a factor of 30.
_LONGEST_STEP = 1.5
#: A crossing this near a plane lies on it.
_NEAR = 0.05
#: Fewer lines say nothing of their own error.
_FEWEST_LINES = 6
#: A design point with less than this share of the probability gets no lines.
_MINOR = 0.05
#: Scouts for each probe. The usual 200 then meet 19 in 20 pockets whose slope spans 1.5% of them.
_SCOUTS_PER_PROBE = 4
#: Bounds the lines and the scouts together.
CALLS_PER_PROBE = _LINE_RUNS + _SCOUTS_PER_PROBE
#: FORM is trusted only if it is within a factor of 2 by so many of the lines' standard errors.
_MARGIN = 2
#: A further region is weighed roughly, so one with this share of FORM's figure may double it.
_WEIGHTY = 0.3
#: The search's known regions hold at most this share of all points, so it would take the rest of
#: a likelier event for a further region. Plain random points meet any that matters beside one.
_COMMON = 0.1


class FormCheck:
    def __init__(self, limit_state: LimitState, last_call: int, rng: Generator) -> None:
        self.limit_state = Settled(limit_state, failed_is_failure=False)
        self.last_call, self.rng = last_call, rng
        self.known: Exploration | None = None
        #: The plain random points that were run, and those that are outside the event.
        self.plain = (0, np.empty((0, limit_state.dimension)))

    def doubts(
        self, points: list[DesignPoint], shares: Array, slopes: dict[bytes, float], probes: int
    ) -> list[str]:
        probability, doubt = float(shares.sum()), None
        if probes // 2 >= _FEWEST_LINES:
            doubt = self._test_planes(
                points, shares / probability, slopes, probes // 2, probability
            )
        if probability < 0.5 and not doubt:
            look = self._count if probability > _COMMON else self._search
            doubt = look(points, probability, _SCOUTS_PER_PROBE * probes)
        return [doubt] if doubt else []

    def _test_planes(
        self,
        points: list[DesignPoint],
        shares: Array,
        slopes: dict[bytes, float],
        lines: int,
        probability: float,
    ) -> str | None:
        ratio, variance, confirmed = 1.0, 0.0, 1.0
        for point, share in zip(points, shares, strict=True):
            count = max(round(lines * share), _FEWEST_LINES)
            if share < _MINOR:
                continue
            if self.limit_state.calls + _LINE_RUNS * count > self.last_call:
                return f"The budget of {self.last_call:,} calls ran out before FORM was checked."
            ratios, inside = self._lines(point, points, slopes[point.u.tobytes()], count)
            ratio += share * (ratios.mean() - 1)
            variance += share**2 * ratios.var(ddof=1) / count
            confirmed -= share * (1 - inside)
        if ratio <= 0 or abs(log(ratio)) + _MARGIN * sqrt(variance) / ratio > log(2):
            return (
                "The limit is far from flat, so FORM may be off by a factor of 2 or more: line "
                f"sampling gives roughly {min(ratio * probability, 1):.2g}."
            )
        if confirmed < 0.5:
            return (
                f"Only {confirmed:.0%} of the points that FORM counts as failures are in the "
                "event, so it overstates the probability."
            )
        return None

    def _lines(
        self, point: DesignPoint, points: list[DesignPoint], slope: float, count: int
    ) -> tuple[Array, float]:
        """Each random line's probability over FORM's, and the share that fail beyond the plane.

        The lines run along the design point's normal, and the secant method finds their crossings.
        """
        from scipy.special import ndtr, ndtri

        feet = self.rng.standard_normal((count, len(point.u)))
        feet -= np.outer(feet @ point.normal, point.normal)
        depth = -ndtri((np.arange(count) + 0.5) / count * point.probability)
        slopes, depths, margins = np.full(count, slope), [], []
        self.limit_state.expect(_LINE_RUNS * count)
        for run in range(_LINE_RUNS):
            margin = self.limit_state(feet + np.outer(depth, point.normal))[0][:, point.comparison]
            depths.append(depth)
            margins.append(margin)
            with np.errstate(all="ignore"):
                if run:
                    secant = (margins[-2] - margin) / (depth - depths[-2])
                    slopes = np.where(np.isfinite(secant) & (secant > 0), secant, slopes)
                step = np.clip(margin / slopes, -_LONGEST_STEP, _LONGEST_STEP)
                # An infinite margin, as of what never happens, gives no distance: try the plane.
                back = point.reliability_index - depth
                depth = depth + np.where(np.isinf(margin) & (back * margin > 0), back, step)
        ratios, crossings = ndtr(-depth) / point.probability, feet + np.outer(depth, point.normal)
        for other in points:
            # What lies beyond another point's plane is in that one's share already.
            if other is not point:
                theirs = crossings @ other.normal > other.reliability_index - _NEAR
                ratios[theirs] = np.minimum(ratios[theirs], 1)
        return ratios, float(np.mean(margins[0] <= 0))

    def _count(self, points: list[DesignPoint], probability: float, scouts: int) -> str | None:
        if (scouts := min(scouts, self.last_call - self.limit_state.calls)) <= 0:
            return None
        u = self.rng.standard_normal((scouts, self.limit_state.dimension))
        self.limit_state.expect(scouts)
        inside = self.limit_state.event.combine(self.limit_state(u)[0]) <= 0
        self.plain = scouts, u[~(inside | self.limit_state.undecided)]
        counted = np.any([u @ p.normal > p.reliability_index - _NEAR for p in points], axis=0)
        missed = float(np.mean(inside & ~counted))
        return _beyond_none(missed) if missed > _WEIGHTY * probability else None

    def _search(self, points: list[DesignPoint], probability: float, scouts: int) -> str | None:
        event = self.limit_state.event
        # Each comparison is a branch, and the search needs no common scale to tell a failure.
        branches = Branches(event, np.empty((0, len(event.comparisons))))
        known = self.known = Exploration(self.limit_state, branches, [], self.last_call, self.rng)
        known.probability, known.centres = probability, np.array([point.u for point in points])
        known.scout(scouts)
        known.look_further(known.left)
        if known.unweighed or known.missed > _WEIGHTY * probability:
            return _beyond_none(None if known.unweighed else known.missed)
        return None

    def account(self, probed: tuple[int, Array]) -> Search:
        """`probed` is the number of FORM's own probes, and those that were safe."""
        if self.known and self.known.search:
            self.known.search.include(*probed)
            return self.known.account(counted=False)
        runs, cleared = probed[0] + self.plain[0], np.vstack([probed[1], self.plain[1]])
        done = "compared with the design points" if self.plain[0] else "followed up"
        return searched(runs, cleared, f"each that failed was {done}")


def _beyond_none(probability: float | None) -> str:
    size = f", with a probability of roughly {probability:.1g}" if probability else ""
    return f"A part of the event lies beyond none of the design points{size}."
