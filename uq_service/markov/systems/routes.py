"""Which exact method gives each measure of a system. One that has none is refused."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from uq_service.errors import InputError, under
from uq_service.exhibits.wording import listing
from uq_service.formulas import Formula
from uq_service.markov.chain import MOST_RENEWAL_STATES, Chain, Fault, Indices, Measure, Values
from .generation import all_states, chain_of, with_measures
from .system import Component, System, states_of

#: Up to this size, one chain is quicker than the product of its independent groups.
_SMALL = 200
#: Up to so many states in which it is up, one chain gives a first failure sooner than a product.
_FEW_UP = 500
_AGES = "No chain can keep each unit's own age there"


@dataclass(frozen=True)
class Group:
    """Components that are independent of all others."""

    components: Sequence[Component]
    #: None if their lives alone give a formula. Where the units are independent, it is one unit's.
    chain: Chain | None
    #: `(states, components)`: the failed units.
    counts: Indices
    by_unit: bool


@dataclass(frozen=True)
class Routes:
    system: System
    groups: Sequence[Group]
    #: Chains of the whole system, each with the measures that it gives.
    chains: Sequence[Chain]
    #: The other measures, which follow from the groups' own states.
    factored: Sequence[Measure]
    #: The groups of those that end at the first failure: here, none brings the system up again.
    stopped: Sequence[Group]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(each.output for each in self.system.measures)

    def faults(self, values: Values, size: int) -> Iterator[Fault]:
        for component in self.system.components:
            yield from component.faults(values, size)
        for measure in self.system.measures:
            yield from measure.faults(values, size)


def routes_of(system: System, formula: Callable[[str], Formula]) -> Routes:
    with under("components"):
        groups = [_group(each, system.crews, formula) for each in system.groups]
    shared = len(groups) == 1 and not groups[0].by_unit and groups[0].chain
    simple = system.exponential and (bool(shared) or states_of(system.components) <= _SMALL)
    chosen: dict[str, list[Measure]] = {"whole": [], "until down": [], "factored": []}
    stopped = None
    for measure in system.measures:
        with under("measures", measure.name):
            route = _route(system, groups, measure, simple)
            if route == "in series":
                stopped = _stopped(system, formula) if stopped is None else stopped
                route = "factored" if stopped else "until down"
            chosen[route].append(measure)
    chains = []
    for route, up_in in (("whole", None), ("until down", system.structure)):
        if measures := chosen[route]:
            with under("measures", measures[0].name):
                counts = all_states(system.components, up_in)
            whole = shared if shared and not up_in else None
            chain = whole or chain_of(system.components, system.crews, counts, formula)
            chains.append(with_measures(chain, system.structure.is_down(counts), measures))
    return Routes(system, groups, chains, chosen["factored"], stopped or groups)


def _one_clock(components: Sequence[Component]) -> bool:
    """Whether only one clock ever runs, so that a chain loses no age when it changes state."""
    first = components[0]
    spares = not (first.repair or first.dormancy or first.common_cause)
    one = first.count == 1 or (spares and first.count - first.standby == 1)
    return len(components) == 1 and one and first.count < MOST_RENEWAL_STATES


def _group(
    components: Sequence[Component], crews: int | None, formula: Callable[[str], Formula]
) -> Group:
    first, counts = components[0], all_states(components)
    if not (first.repair or first.standby):
        return Group(components, None, counts, by_unit=not first.common_cause)
    waiting = bool(crews and first.repair)
    if first.units_independent and not waiting:
        unit = [replace(first, count=1)]
        return Group(components, chain_of(unit, None, all_states(unit), formula), counts, True)
    general = [each.name for each in components if not each.exponential]
    if general and not _one_clock(components):
        if waiting:
            why, remedy = "its units wait for `crews`", "Leave out `crews`"
        elif first.common_cause:
            why, remedy = "it has a `common_cause` with spares or repairs", "Leave that out"
        else:
            why = "it has `standby` units beside repairs, `dormancy` or a second working unit"
            remedy = "Leave those out"
        raise InputError(
            f"its times are not exponential, and {why}. {_AGES}. {remedy}, or give rates.",
            key=(general[0],),
        )
    return Group(components, chain_of(components, crews, counts, formula), counts, by_unit=False)


def _route(system: System, groups: Sequence[Group], measure: Measure, simple: bool) -> str:
    stops = measure.final
    if stops is not None and stops.tolist() != [False, True]:
        wanted = "up" if measure.kind == "stays_in" else "down"
        raise InputError(f"the system starts up, and its first failure ends this. Name [{wanted}].")
    if measure.long_run and system.in_step:
        raise InputError(
            f"the lives and repairs of {listing(system.in_step[:3])} are all fixed times, so the "
            "units stay in step for ever and do not fail independently. Give `at` or `by`, or "
            "give a time some scatter."
        )
    if simple and (stops is None or states_of(system.components) <= _SMALL):
        return "whole"
    first = system.components[0]
    if _one_clock(system.components) and (first.standby or (first.repair and stops is None)):
        return "whole"
    endless = measure.kind == "time_in" and not measure.time
    if not system.repaired and not (endless and measure.weights.constants[1]):
        return "factored"
    if stops is not None:
        return "in series"
    long_run_by_unit = not measure.time and all(each.by_unit for each in groups)
    if not endless and (measure.kind != "frequency" or long_run_by_unit):
        return "factored"
    if system.exponential:
        return "whole"
    if endless:
        raise InputError("give `by`, or take `probability_in` for the share of time.")
    raise _out_of_order(system, "Give rates")


def _stopped(system: System, formula: Callable[[str], Formula]) -> list[Group]:
    """Groups that are down at any time just if the system has been down by then.

    There are none if one chain of the whole system does better.
    """
    groups: list[Group] = []
    for part in system.in_series():
        each_alone = part.structure.is_down(np.eye(len(part.components), dtype=np.intp))
        idle = np.isinf(part.structure.fewest_failures[0][0])
        if not part.repaired or each_alone.all() or idle:
            # No repair can come in time to matter.
            groups += [_group([replace(c, repair=None)], None, formula) for c in part.components]
        elif part.exponential:
            up = all_states(part.components, part.structure)
            counts = np.vstack([up, [each.count for each in part.components]])
            chain = chain_of(part.components, part.crews, up, formula)
            groups.append(Group(part.components, chain, counts, by_unit=False))
        else:
            raise _out_of_order(
                part, "Give rates, or leave out every `repair`, which errs on the safe side"
            )
    ups = [len(each.counts) - 1 for each in groups]
    if system.exponential and (prod(ups) <= _FEW_UP or max(ups) > _SMALL or len(ups) == 1):
        return []
    return groups


def _out_of_order(system: System, remedy: str) -> InputError:
    general = listing([each.name for each in system.components if not each.exponential][:3])
    return InputError(
        f"this depends on the order of failures and repairs, and the times of {general} are not "
        f"exponential. {_AGES}. {remedy}. `probability_in`, `time_in` and `reward` are exact as "
        "they are."
    )
