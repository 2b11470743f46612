"""An engine file: the engine, its parts, the operator, the maintenance policy and the costs."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, model_validator

from uq_service.aero.engine.cycle.data import (
    ALTITUDES,
    MOST_DERATE,
    MOST_TET_RISE,
    TEMPERATURES,
    TURBOMACHINES,
    CycleData,
    Module,
)
from uq_service.aero.engine.part_data import MOST_COST, Feature, Material, Part
from uq_service.errors import InputError, Key, suggest
from uq_service.options import Options

FORMAT = 1
MOST_PARTS = 100
MOST_CYCLES = 200_000

#: Of a shop visit.
CAUSES = (
    "part_failure",
    "random_event",
    "life_limit",
    "operating_limit",
    "inspection_finding",
    "fixed_interval",
)
UNSCHEDULED = ("part_failure", "random_event", "inspection_finding")

ASSUMED = (
    "The engine's lives, wear and costs are assumed values, so these figures describe no real "
    "engine. Name your own data with `engine:`."
)

_SECTIONS = ("materials", "parts", "features", "inspections", "random_events")


def quantity(meaning: str, unit: str, low: float, high: float, default: Any = ...) -> Any:
    """A number that a study may also set or scatter."""
    extra: dict[str, Any] = {"unit": unit}
    return Field(default, ge=low, le=high, description=meaning, json_schema_extra=extra)


class Flight(Options):
    temperature: float = quantity("ambient temperature at take-off", "K", *TEMPERATURES)
    altitude: float = quantity("airport altitude", "m", *ALTITUDES)
    derate: float = quantity("share of the available thrust not used", "", 0, MOST_DERATE)
    flight_time: float = quantity("duration of a flight", "h", 0.1, 24)
    particles: float = quantity("sand and dust in the air", "g/m3", 0, 1)
    salt: float = quantity("sea salt in the air", "g/m3", 0, 1)


class Operator(Flight):
    """The means of the flights' conditions, and their scatter."""

    temperature_std: float = quantity("scatter of temperature (normal)", "K", 0, 30, 0)
    altitude_cov: float = quantity("scatter of altitude (lognormal)", "", 0, 3, 0)
    derate_spread: float = quantity("half-width of derate (uniform)", "", 0, MOST_DERATE / 2, 0)
    flight_time_cov: float = quantity("scatter of flight time (lognormal)", "", 0, 1, 0)
    particles_cov: float = quantity("scatter of particles (lognormal)", "", 0, 5, 0)
    cycles_per_year: float = quantity("flights of one engine in a year", "", 200, 10_000)


class Maintenance(Options):
    minimum_build_life: float = quantity("what a visit builds the engine for", "cycles", 0, 1e5, 0)
    overhaul_interval: float | None = quantity("longest time on wing", "cycles", 100, 1e7, None)
    build_risk: float = quantity(
        "added chance of a part's failing in the build life that age may bring", "", 1e-6, 0.99, 0.1
    )
    egt_margin: float | None = quantity("a new engine's, on a hot day", "K", 5, MOST_TET_RISE, None)
    tet_margin: float | None = quantity(
        "hot-day TET rise at the limit", "K", 5, MOST_TET_RISE, None
    )
    speed_margin: float = quantity("relative rise of either spool at the limit", "", 0.002, 1)
    build_margin: float = quantity("share of each margin that a visit leaves", "", 0.05, 0.95)
    shutdown_chance: float = quantity("of a shutdown, given a failure or random event", "", 0, 1, 0)
    delay_chance: float = quantity("of a delay, given an unscheduled removal", "", 0, 1, 0)

    @model_validator(mode="after")
    def _has_a_temperature_limit(self) -> Self:
        if self.egt_margin is None and self.tet_margin is None:
            raise InputError("the temperature limit is missing. Add `egt_margin` or `tet_margin`.")
        return self


class Costs(Options):
    visit_cost: float = quantity("removal, transport and test", "currency", 0, MOST_COST)
    unscheduled_cost: float = quantity(
        "extra for an unscheduled visit", "currency", 0, MOST_COST, 0
    )
    price_per_flight_hour: float = quantity("the contract's income", "currency/h", 0, MOST_COST, 0)
    interest_rate: float = quantity("for a year; q of equation 20, less 1", "", 0, 0.5)
    currency: str = Field("EUR", min_length=1, max_length=12, description="Only a label.")
    modules: dict[Module, Annotated[float, Field(ge=0, le=MOST_COST)]] = Field(
        {}, description="Of opening each module."
    )


class Inspection(Options):
    interval: int = Field(ge=10, le=10**7, description="Cycles, counted from the last visit.")
    cost: float = Field(0, ge=0, le=MOST_COST, description="Of one inspection.")


class RandomEvent(Options):
    chance: float = Field(ge=0, le=0.001, description="On one flight.")
    part: str | None = Field(None, description="The part of which every piece then needs repair.")
    cost: float = Field(0, ge=0, le=MOST_COST, description="Of the other damage.")


class EngineData(Options):
    format: int = Field(ge=1, description="The version of the engine file's format.")
    name: str = Field(min_length=1, max_length=200)
    assumed: bool = Field(False, description="Whether results must say that the data are assumed.")
    cycles: int = Field(70_000, ge=100, le=MOST_CYCLES, description="An engine's whole life.")
    engines_per_aircraft: int = Field(2, ge=1, le=8, description="To count take-offs.")
    cycle: CycleData
    reference: Flight
    operator: Operator
    maintenance: Maintenance
    costs: Costs
    materials: dict[str, Material] = Field({}, max_length=MOST_PARTS)
    parts: dict[str, Part] = Field(min_length=1, max_length=MOST_PARTS)
    features: dict[str, Feature] = Field({}, max_length=MOST_PARTS)
    inspections: dict[str, Inspection] = Field({}, max_length=20)
    random_events: dict[str, RandomEvent] = Field({}, max_length=10)
    _fits: tuple[str, ...] = PrivateAttr(())

    @property
    def warnings(self) -> tuple[str, ...]:
        return (ASSUMED, *self._fits) if self.assumed else self._fits

    @property
    def has_fits(self) -> bool:
        return bool(self._fits)

    def noting(self, fits: Sequence[str]) -> Self:
        """The same engine, with what is to be said of its fitted lives."""
        noted = self.model_copy()
        noted._fits = tuple(fits)
        return noted

    @classmethod
    def read(cls, entries: object) -> Self:
        if isinstance(entries, Mapping):
            if isinstance(version := entries.get("format"), int) and version > FORMAT:
                message = f"this release reads format {FORMAT}, not {version}. Upgrade uq-service."
                raise InputError(message, key=("format",))
            # A heading with nothing under it is an empty section.
            entries = {key: value for key, value in entries.items() if value is not None}
        return super().read(entries)

    @property
    def mode_names(self) -> list[str]:
        return [f"{name}.{mode}" for name, part in self.parts.items() for mode in part.modes]

    @model_validator(mode="after")
    def _names_refer(self) -> Self:
        for section in _SECTIONS:
            for name in getattr(self, section):
                # Names become those of inputs and of columns.
                if not re.fullmatch(r"[^\W\d]\w{0,39}", name):
                    message = "use at most 40 letters, digits and _ in a name, and a letter first."
                    raise InputError(message, key=(section, name))
        for name, part in self.parts.items():
            _require(part.material, self.materials, ("parts", name, "material"))
            _require(part.inspection, self.inspections, ("parts", name, "inspection"))
        for name, event in self.random_events.items():
            _require(event.part, self.parts, ("random_events", name, "part"))
        for name, feature in self.features.items():
            _require(feature.part, self.parts, ("features", name, "part"))
            part = self.parts[feature.part]
            _require(feature.follows, part.modes, ("features", name, "follows"))
            if part.module not in TURBOMACHINES:
                message = "the combustor has no efficiency or flow capacity. Name another part."
                raise InputError(message, key=("features", name, "part"))
        for name in ("particles", "salt"):
            if not getattr(self.reference, name):
                message = "must be above 0, because flights are weighted against it."
                raise InputError(message, key=("reference", name))
        return self


def _require(name: str | None, known: Mapping[Any, Any], key: Key) -> None:
    if name is not None and name not in known:
        raise InputError(f"'{name}' is not defined. {suggest(name, known)}", key=key)
