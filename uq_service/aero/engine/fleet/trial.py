"""The cases that a fleet is flown under."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from uq_service.aero.engine.engine_data import EngineData


@dataclass(frozen=True)
class Case:
    """A scenario, at one value of the swept setting if there is one."""

    scenario: str
    value: float | None
    label: str
    changes: dict[str, float]
    investment: float


@dataclass(frozen=True)
class Trial:
    """What is flown, and what is to be shown of it."""

    engine: EngineData
    engines: int
    cycles: int
    causes: tuple[str, ...]
    cases: list[Case]
    #: The swept setting and its values.
    over: Mapping[str, list[float]] = field(default_factory=dict)
    investing: bool = False
    #: Parts and damage modes to chart.
    show: Sequence[str] = ()
