"""The numbers that a scenario or an input may change, under one flat set of names."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

from uq_service.aero.engine.engine_data import EngineData
from uq_service.errors import InputError, suggest

_HOURS_A_YEAR = 8766


@dataclass(frozen=True)
class Setting:
    default: float
    low: float
    high: float
    unit: str
    meaning: str

    @property
    def range(self) -> str:
        return f"{self.low:g} to {self.high:g} {self.unit}".rstrip()

    def allows(self, value: Any) -> Any:
        return (self.low <= value) & (value <= self.high)

    def require(self, name: str, value: float) -> None:
        if not self.allows(value):
            raise InputError(f"{name} is {value:g}. Give a value from {self.range}.", key=(name,))


_FACTORS = {
    "deterioration_factor": Setting(1, 0, 10, "", "on the wear of every feature"),
    "scatter_factor": Setting(1, 0, 5, "", "on production and assembly scatter"),
    "life_factor": Setting(1, 0.01, 1000, "", "on the lives of every damage mode"),
    "price_factor": Setting(1, 0, 100, "", "on the price and repair cost of every part"),
    "inspection_interval_factor": Setting(1, 0.01, 100, "", "on every inspection's interval"),
    "random_event_factor": Setting(1, 0, 100, "", "on the chance of every random event"),
}


def settings_of(engine: EngineData) -> dict[str, Setting]:
    found = {}
    for section in (engine.operator, engine.maintenance, engine.costs):
        for name, field in type(section).model_fields.items():
            if isinstance(extra := field.json_schema_extra, dict):
                bounds: Any = field.metadata
                value = getattr(section, name)
                unit = str(extra["unit"]).replace("currency", engine.costs.currency)
                found[name] = Setting(
                    inf if value is None else value,
                    bounds[0].ge,
                    bounds[1].le,
                    unit,
                    str(field.description),
                )
    own = {}
    for name in engine.parts:
        own[f"{name}_life_factor"] = Setting(1, 0.01, 1000, "", "on its lives and its life limit")
        own[f"{name}_price_factor"] = Setting(1, 0, 100, "", "on its price and repair cost")
    for name, inspection in engine.inspections.items():
        own[f"{name}_interval"] = Setting(inspection.interval, 10, 1e7, "cycles", "of inspection")
        if f"{name}_interval" in found:
            message = "this name is taken by a maintenance setting. Rename the inspection."
            raise InputError(message, key=("inspections", name))
    return found | _FACTORS | own


def require_known(names: Iterable[str], known: Mapping[str, Setting]) -> None:
    for name in names:
        if name not in known:
            message = f"the engine has no setting '{name}'. {suggest(name, known)}"
            raise InputError(message, key=(name,))


def require_allowed(changes: Mapping[str, float], known: Mapping[str, Setting]) -> None:
    require_known(changes, known)
    for name, value in changes.items():
        known[name].require(name, value)


def resolve(known: Mapping[str, Setting], changes: Mapping[str, float]) -> dict[str, float]:
    """Every setting's value, with `changes` checked and applied."""
    require_allowed(changes, known)
    values = {name: float(changes.get(name, setting.default)) for name, setting in known.items()}
    if (hours := values["cycles_per_year"] * values["flight_time"]) > _HOURS_A_YEAR:
        raise InputError(
            f"cycles_per_year and flight_time give {hours:,.0f} flight hours a year, more than a "
            "year has. Lower one of them.",
            key=tuple(name for name in ("flight_time", "cycles_per_year") if name in changes)[:1],
        )
    return values
