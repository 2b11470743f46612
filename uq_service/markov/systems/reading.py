"""From written components to a checked system, and the route to each of its measures."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from uq_service.errors import InputError, under
from uq_service.exhibits.wording import listing
from uq_service.formulas import Formula, check_name, syntax
from uq_service.formulas.formula import names_in
from uq_service.markov.chain import Duration
from uq_service.markov.description import FixedTime, HoldingTime, WrittenChain, WrittenComponent
from uq_service.markov.terms import Reader, at_nominal
from .routes import Routes, routes_of
from .structure import Structure
from .system import STATES, Component, System

_CLOCKS = ("fails", "repair")


class SystemReader(Reader[Routes]):
    """A clock's number is twice its component's, plus 1 for a repair."""

    def _with_durations(self, durations: Mapping[int, HoldingTime]) -> WrittenChain:
        components = dict(self.written.components or {})
        for number, duration in durations.items():
            name = list(components)[number // 2]
            components[name] = components[name].model_copy(update={_CLOCKS[number % 2]: duration})
        return self.written.model_copy(update={"components": components})

    def read(self) -> Routes:
        written = self.written
        assert written.components and written.down_when
        components = {}
        for number, (name, each) in enumerate(written.components.items()):
            with under("components", name):
                components[name] = self._component(number, name, each)
        repaired = [each for each in components.values() if each.repair]
        if written.crews and not repaired:
            raise InputError("no component has a `repair`. Add one.", key=("crews",))
        waiting = written.crews and written.crews < sum(each.count for each in repaired)
        with under("down_when"):
            condition = Formula(written.down_when)
            condition.check(components)
            order = _order(condition, components, [each.name for each in repaired if waiting])
            structure = Structure.of(condition, {name: components[name].count for name in order})
        self.numbers = {name: number for number, name in enumerate(STATES)}
        self.source, self.target = np.array([0, 1]), np.array([1, 0])
        ordered = [components[name] for name in order]
        crews = written.crews if waiting else None
        system = System(ordered, crews, structure, self._measures(general=False))
        routes = routes_of(system, self._formula)
        for fault in routes.faults(self.values, 1):
            raise InputError(at_nominal(fault), key=fault.key)
        self.warnings += _doubts(system)
        return routes

    def _component(self, number: int, name: str, written: WrittenComponent) -> Component:
        check_name(name)
        clocks = []
        for kind, key in enumerate(_CLOCKS):
            with under(key):
                what = f"The {'repair' if kind else 'life'} of {name}"
                clocks.append(self._clock(2 * number + kind, getattr(written, key), what))
        shares = {
            key: self._formula(share, key)
            for key in ("dormancy", "common_cause")
            if (share := getattr(written, key))
        }
        assert clocks[0]
        return Component(name, written.count, clocks[0], clocks[1], written.standby, **shares)

    def _clock(self, number: int, written: Any, what: str) -> Duration | None:
        if isinstance(written, float | str):
            return Duration("exponential", {"rate": self._formula(written)})
        if isinstance(written, FixedTime):
            with under("after"):
                return self._duration(number, written.after, what)
        return None if written is None else self._duration(number, written, what)


def _order(condition: Formula, components: Collection[str], first: list[str]) -> list[str]:
    """As the condition names them, which keeps its diagram small.

    The terms of an `or` that share a component stay together, so that the diagram splits.
    """
    tree = condition.tree
    terms = tree.arguments if isinstance(tree, syntax.Call) and tree.function == "or" else [tree]
    left = [{name: None for name in names_in(term) if name in components} for term in terms]
    order = dict.fromkeys(first)
    while left := [names for names in left if not names.keys() <= order.keys()]:
        order |= next((names for names in left if names.keys() & order.keys()), left[0])
    return list(order | dict.fromkeys(components))


def _doubts(system: System) -> list[str]:
    doubts, components = [], system.components
    idle = [each.name for n, each in enumerate(components) if not system.structure.matters(n)]
    if idle:
        doubts.append(
            f"`down_when` does not depend on {listing(idle[:5])}, whatever the number of failed "
            "units. Check the condition and each `count`."
        )
    lost = [each.name for each in components if not each.repair]
    long_run = [each.name for each in system.measures if each.long_run]
    if lost and long_run:
        doubts.append(
            f"{long_run[0]} is taken in the long run, by when every unit of {listing(lost[:5])} "
            "has failed for good. Give `at` or `by`, or add a `repair`."
        )
    return doubts
