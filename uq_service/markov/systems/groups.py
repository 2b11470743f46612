"""The chance of each number of failed units, in components that are independent of all others."""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln, xlogy

from uq_service.formulas import Formula
from uq_service.markov.chain import Chain, Duration, Flags, Measure, Terms, Values
from uq_service.markov.graph import Graph
from uq_service.markov.laws import law
from uq_service.markov.long_run import LongRun
from uq_service.markov.measures import Batch, Solver, patterns
from uq_service.markov.transient import over_time
from uq_service.models.protocol import Array
from .routes import Group
from .structure import Part
from .system import Component

Notes = dict[str, Flags]


def part_of(group: Group, values: Values, size: int, time: Array | None, notes: Notes) -> Part:
    """At each point's time, or in the long run."""
    first = group.components[0]
    if group.chain is None:
        ends = np.full(size, np.finfo(float).max) if time is None else time
        return Part(group.counts, _unrepaired(first, values, size, ends))
    if group.chain.durations:
        chances = _semi_markov(group.chain, first.name, values, size, time, notes)
    else:
        chances = _markov(group.chain, values, size, time)
    return Part(group.counts, _binomial(first.count, *chances) if group.by_unit else chances)


def moments_of(clock: Duration, values: Values, size: int) -> tuple[Array, Array]:
    """The mean, and the variance."""
    given = clock(values, size)
    if clock.family == "exponential":
        return 1 / given["rate"], 1 / given["rate"] ** 2
    if clock.family == "fixed":
        return given["value"], np.zeros(size)
    mean, spread = (moment[:, 0] for moment in law(clock.family, given).moments())
    return mean, spread * mean**2


def mean_of(clock: Duration, values: Values, size: int) -> Array:
    return moments_of(clock, values, size)[0]


def _binomial(count: int, sound: Array, failed: Array) -> Array:
    """Both chances are given, so that neither loses its digits to the other."""
    k = np.arange(count + 1)[:, None]
    ways = gammaln(count + 1) - gammaln(k + 1) - gammaln(count - k + 1)
    return np.asarray(np.exp(ways + xlogy(k, failed) + xlogy(count - k, sound)))


def _unrepaired(component: Component, values: Values, size: int, time: Array) -> Array:
    """All units have one age, so the common cause is a share of the same hazard."""
    life, given = component.life, component.life(values, size)
    if life.family == "exponential":
        hazard = given["rate"] * time
    elif life.family == "fixed":
        hazard = np.where(time >= given["value"], np.inf, 0.0)
    else:
        found = law(life.family, given)
        below, above = found.cdf(time[:, None])[:, 0], found.survival(time[:, None])[:, 0]
        hazard = np.where(below < above, -np.log1p(-below), -np.log(above))
    share = component.common_cause(values) if component.common_cause else 0.0
    hazard = np.minimum(hazard, np.finfo(float).max)
    own, common = (1 - share) * hazard, share * hazard
    chances = _binomial(component.count, np.exp(-own), -np.expm1(-own)) * np.exp(-common)
    chances[-1] -= np.expm1(-common)
    return chances


def _markov(chain: Chain, values: Values, size: int, time: Array | None) -> Array:
    rates, chances = chain.rates(values, size), np.zeros((len(chain.states), size))
    for live, points in patterns(rates):
        whole = Graph(len(chain.states), chain.start, chain.source[live], chain.target[live])
        own = rates[live][:, points]
        if time is None:
            chances[:, points] = LongRun(whole, own, np.ones_like(chances[:, points])).shares
        else:
            graph, inside = whole.part(whole.reachable)
            places = np.flatnonzero(whole.reachable)[:, None], np.arange(size)[points]
            chances[places] = over_time(graph, own[inside], time[points], cumulative=False)[0]
    return chances


def _semi_markov(
    chain: Chain, name: str, values: Values, size: int, time: Array | None, notes: Notes
) -> Array:
    timed = None if time is None else Formula(0.0)
    measures = tuple(
        Measure(f"the chance that {name} has {count} failed", "probability_in", Terms(row), timed)
        for count, row in enumerate(np.eye(len(chain.states)))
    )
    chain = replace(chain, measures=measures)
    solver = Solver(chain, replace(Batch.of(chain, values, size), times=[time] * len(measures)))
    chances = solver.solve(solver.jumps(), range(len(measures)))
    notes |= solver.notes if timed else {}
    return chances
