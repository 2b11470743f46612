"""One subset simulation: a descent for an event's sloped branches, and one for its flat ones."""

from dataclasses import dataclass, replace
from functools import partial
from math import hypot

import numpy as np
from numpy.random import Generator

from uq_service.events import Event
from .conditional_sampling import Population, Region
from .coverage import searched
from .estimate import AnyEstimate
from .exploration import NEGLIGIBLE, ROUGHNESS, Exploration
from .limit_state import Branches, LimitState, Settled, settle
from .regions import Part
from .subset_levels import (
    FEWEST_FAMILIES,
    FLAT,
    Descent,
    Shell,
    SubsetResult,
    SubsetSettings,
    curves,
    weighted_sample,
)
from .threshold_curve import Curve, weighted_curves

#: A branch is flat if this quantile of its margin equals the median.
_FLAT_QUANTILE = 0.05
#: An unconverged part's estimate may be too low by about this factor.
_MOST_UNDERSTATED = 20
#: With so many plain random points in the event, a region with a tenth of its probability would
#: have been met 49 times in 50, and no scouts are needed.
_PLAIN_FAILURES = 40
#: The points in a level of one branch's own descent, which has only to find the way.
_BRANCH_SIZE = 300


def first_level(limit_state: LimitState, size: int, rng: Generator) -> Population:
    u = rng.standard_normal((size, limit_state.dimension))
    return Population(u, *limit_state.sparing(u), np.arange(size), np.arange(size))


@dataclass
class Descents:
    """Runs the descents at once, and keeps their `result` and the `parts` that they met."""

    limit_state: LimitState
    settings: SubsetSettings
    first: Population
    last_call: int
    rng: Generator
    failed_is_failure: bool = False

    def __post_init__(self) -> None:
        self.branches = Branches(self.limit_state.event, self.first.margin)
        self.whole = Region.everywhere(self.branches, self.failed_is_failure)
        self.parts: list[Part] = []
        before = self.limit_state.calls
        self.result = self._estimate()
        if not self.failed_is_failure:
            self.limit_state.report(self.result.probability, self.result.interval)
        self.calls = len(self.first.u) + self.limit_state.calls - before

    def _estimate(self) -> SubsetResult:
        whole, curve_to = self.whole, self.settings.curve_to
        start = partial(
            Descent, self.limit_state, self.settings, self.first, self.last_call, self.rng
        )
        # Beside a margin that leads the way, a yes/no branch would get too few chains to be found.
        flat = np.zeros(1, dtype=bool)
        if len(whole.bounds) > 1:
            values = whole.values(self.first.margin)
            low, middle = np.quantile(values, [_FLAT_QUANTILE, 0.5], axis=0, method="lower")
            flat = (low == middle) & (low > 0)
        apart = flat.any() and not flat.all()
        sloped = whole.only(~flat) if apart else whole
        main = start(sloped)
        result = main.estimate()
        self.parts += filter(None, [self._part(main)])
        if apart:
            rest = start(whole.only(flat))
            result = _added(result, rest.estimate(apart_from=sloped), main, rest)
            self.parts += filter(None, [self._part(rest)])
        if curve_to and (reason := main.extend(curve_to)):
            warning = f"The threshold curve may stop short of {curve_to:g}: {reason}."
            result = replace(result, warnings=(*result.warnings, warning))
        event = self.limit_state.event
        if not apart:
            return (
                replace(result, trace=partial(curves, event, main.shells())) if curve_to else result
            )
        extra = rest.points.take(rest.counted), rest.mass
        trace = partial(_joint_curves, event, main.shells(), sloped, whole.only(flat), *extra)
        return replace(result, trace=trace)

    @property
    def common(self) -> bool:
        """Whether the first level has met every region that matters."""
        return self.result.probability * len(self.first.u) >= _PLAIN_FAILURES

    def explore(self, scouts: int, last_call: int, failed_is_failure: bool = False) -> Exploration:
        source = self.limit_state
        if not isinstance(source, Settled):
            source = Settled(source, failed_is_failure=failed_is_failure)
        known = Exploration(source, self.branches, self.parts, last_call, self.rng)
        if not self.common:
            known.scout(scouts)
        return known

    def judged(self, result: AnyEstimate, known: Exploration, *, counted: bool) -> AnyEstimate:
        if known.search:
            return known.judged(result, len(self.first.u), counted=counted)
        cleared = self.first.u[self.limit_state.event.combine(self.first.margin) > 0]
        runs = len(self.first.u) * self.common
        return replace(result, search=searched(runs, cleared, "what they met is counted"))

    def visit_branches(self, known: Exploration) -> None:
        """Give each branch that few of the known points lie in a descent of its own."""
        count = len(self.branches.parts)
        split = (part.by_branch(self.branches).items() for part in known.parts)
        met = {k for each in split for k, part in each if part.families >= FEWEST_FAMILIES}
        last_call = self.limit_state.calls + known.left // 2
        first = self.first.take(np.arange(min(_BRANCH_SIZE, len(self.first.u))))
        settings = SubsetSettings(len(first.u))
        for branch in sorted(set(range(count)) - met) if count > 1 else ():
            region = self.whole.only(np.arange(count) == branch)
            descent = Descent(known.limit_state, settings, first, last_call, self.rng, region)
            descent.floor = max(NEGLIGIBLE * known.probability / count / ROUGHNESS, descent.floor)
            descent.estimate()
            if part := self._part(descent):
                known.add(part)

    def _part(self, descent: Descent) -> Part | None:
        points = descent.points.take(descent.counted)
        probability = descent.mass * len(points.u) / descent.settings.size
        margin = settle(points.margin, self.failed_is_failure)
        return Part(points.u, margin, points.ancestors, probability) if probability else None


def _added(one: SubsetResult, other: SubsetResult, main: Descent, rest: Descent) -> SubsetResult:
    """The sum of the event's sloped part and of what its flat part adds."""
    total = one.probability + other.probability
    if not other.probability and rest.reason in (None, FLAT):
        unseen = (
            "A yes/no part of the event was never met, although the search went far out; "
            "it is taken to add nothing."
        )
        return replace(one, warnings=one.warnings + (unseen,) * bool(rest.reason))
    assert one.interval and other.interval
    parts = np.array([one.probability, other.probability])
    lows, highs = np.array([one.interval, other.interval]).T
    # Each side's errors add in quadrature, which keeps the intervals' skew.
    interval = (total - hypot(*(parts - lows)), min(total + hypot(*(highs - parts)), 1.0))
    # A rough estimate of a part that is far the smaller one does not spoil the sum.
    reach = np.where(parts > 0, _MOST_UNDERSTATED * parts, highs)
    weighty = [part for part, most in zip((one, other), reach, strict=True) if most > total / 2]
    spread = hypot(*(part.probability * (part.cov or 0) for part in (one, other)))
    samples = [(part.failures, part.probability) for part in (one, other) if part.failures]
    failures = None
    if samples:
        failures = main.limit_state.failure_sample(
            np.concatenate([sample.u for sample, _ in samples]),
            np.concatenate([sample.y for sample, _ in samples]),
            np.concatenate([sample.weights * share for sample, share in samples]),
            np.concatenate([sample.groups for sample, _ in samples]),
        )
    return replace(
        one,
        probability=min(total, 1.0),
        interval=interval,
        cov=spread / total if total else None,
        converged=all(part.converged for part in weighty),
        warnings=tuple(dict.fromkeys(warning for part in weighty for warning in part.warnings)),
        failures=failures,
        levels=one.levels + other.levels,
    )


def _joint_curves(
    event: Event, shells: list[Shell], sloped: Region, flat: Region, extra: Population, mass: float
) -> tuple[Curve, ...]:
    margins, weights, groups = weighted_sample(shells)
    for margin, weight in zip(margins, weights, strict=True):
        # The second descent stands for these points.
        weight[(flat.values(margin).min(axis=1) <= 0) & (sloped.values(margin).min(axis=1) > 0)] = 0
    size = len(shells[0][0])
    margins.append(settle(extra.margin))
    weights.append(np.full(len(extra.u), mass / size))
    return weighted_curves(event, margins, weights, [*groups, extra.ancestors], size)
