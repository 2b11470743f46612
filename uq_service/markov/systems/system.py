"""A system's components, and which of them depend on each other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from uq_service.errors import Key
from uq_service.formulas import Formula
from uq_service.markov.chain import Duration, Fault, Measure, Values
from .structure import Structure

STATES = ("up", "down")


@dataclass(frozen=True)
class Component:
    name: str
    count: int
    life: Duration
    repair: Duration | None = None
    #: So many of the units wait as spares, and fail at `dormancy` times the rate.
    standby: int = 0
    dormancy: Formula | None = None
    #: The share of a unit's hazard that fails all the units at once.
    common_cause: Formula | None = None

    @property
    def clocks(self) -> dict[str, Duration]:
        return {"fails": self.life} | ({"repair": self.repair} if self.repair else {})

    @property
    def exponential(self) -> bool:
        return all(each.family == "exponential" for each in self.clocks.values())

    @property
    def units_independent(self) -> bool:
        return not (self.standby or self.common_cause)

    def faults(self, values: Values, size: int) -> Iterator[Fault]:
        place: Key = ("components", self.name)
        for key, clock in self.clocks.items():
            label = f"{self.name}'s {'life' if key == 'fails' else key}"
            yield from clock.faults(values, size, label, (*place, key))
        if self.life.family == "fixed" and (bad := self.life(values, size)["value"] == 0).any():
            yield Fault(bad, f"{self.name}'s life is 0", "It must be longer.", (*place, "fails"))
        for key in ("dormancy", "common_cause"):
            share = getattr(self, key)
            found = share(values) + np.zeros(size) if share else np.zeros(size)
            if (bad := ~((found >= 0) & (found <= 1))).any():
                cause = f"the {key} of {self.name} is not from 0 to 1"
                yield Fault(bad, cause, "It is a share of the failure rate.", (*place, key))


@dataclass(frozen=True)
class System:
    #: In the order of the structure's levels. Those that wait for crews come first, by priority.
    components: Sequence[Component]
    #: None if no unit ever waits.
    crews: int | None
    structure: Structure
    #: Over STATES; for a frequency, over the transitions down and up.
    measures: Sequence[Measure]

    @cached_property
    def groups(self) -> list[Sequence[Component]]:
        """Each is independent of all the others."""
        sharing = [each for each in self.components if each.repair and self.crews]
        alone = [[each] for each in self.components[len(sharing) :]]
        return [sharing, *alone] if sharing else [*alone]

    def in_series(self) -> Iterator["System"]:
        """Independent subsystems, without measures. It is down just if one of them is."""
        first = end = 0
        for group in self.groups:
            end += len(group)
            if end == len(self.components) or self.structure.splits_at(end):
                crews, structure = None if first else self.crews, self.structure.between(first, end)
                yield System(self.components[first:end], crews, structure, ())
                first = end

    @property
    def in_step(self) -> list[str]:
        """Components that cycle by fixed times alone, if several units do: they never drift."""
        fixed = [
            each
            for each in self.components
            if each.repair and each.repair.family == each.life.family == "fixed"
        ]
        return [each.name for each in fixed] if sum(each.count for each in fixed) > 1 else []

    @property
    def repaired(self) -> bool:
        return any(each.repair for each in self.components)

    @property
    def exponential(self) -> bool:
        return all(each.exponential for each in self.components)


def states_of(components: Sequence[Component]) -> int:
    return prod(each.count + 1 for each in components)
