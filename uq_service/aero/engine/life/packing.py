"""From an engine file and a scenario's settings to the life loop's tables."""

from collections.abc import Collection, Mapping
from math import inf, log, log1p, log10
from typing import Any, get_args

import numpy as np

from uq_service.aero.engine.cycle.atmosphere import SEA_LEVEL_TEMPERATURE
from uq_service.aero.engine.cycle.data import (
    ALTITUDES,
    HEALTH,
    MOST_DERATE,
    MOST_TET_RISE,
    TEMPERATURES,
    Module,
)
from uq_service.aero.engine.cycle.surrogate import (
    EGT,
    HEALTH_RANGE,
    N1,
    N2,
    OUTPUTS,
    TET,
    fit_cycle,
)
from uq_service.aero.engine.cycle_model import new_egt_margin
from uq_service.aero.engine.engine_data import CAUSES, EngineData
from uq_service.aero.engine.part_data import MECHANISMS, Part
from uq_service.models.protocol import Array
from . import layout
from .fatigue import notch_response
from .flights import CLEANEST
from .layout import NEVER, NONE, Performance, Records, Tables

MODULES: tuple[Module, ...] = get_args(Module)

_LOW_SPOOL = ("fan", "booster", "lpt")
_AMBIENT = ("T2", None)
_SPEEDS, _TEMPERATURES = 48, 128
# Room in the fatigue tables for a worn engine, relative to a new one's extremes.
_SPEED_ROOM, _HEAT_ROOM = 0.05, 0.12
_CONSTANTS = {
    "oxidation": lambda mode: {"a": mode.activation_temperature},
    "creep": lambda mode: {
        "a": log10(mode.rupture_hours),
        "b": mode.larson_miller_slope,
        "c": mode.larson_miller_constant,
    },
    "corrosion": lambda mode: {"a": mode.peak_temperature, "b": mode.width},
    "erosion": lambda mode: {"a": mode.velocity_exponent},
    "blocked_cooling": lambda mode: {"a": mode.activation_temperature},
    "fatigue": lambda mode: {},
    "life": lambda mode: {},
}


class Packer:
    """Does once what all scenarios share: the surrogate, the reference flight, fatigue tables."""

    def __init__(self, engine: EngineData) -> None:
        self.engine = engine
        self.surrogate, self.error = fit_cycle(engine.cycle)
        flight = engine.reference
        self.reference = self.surrogate.predict(flight.temperature, flight.altitude, flight.derate)[
            0
        ]
        self.kink = SEA_LEVEL_TEMPERATURE + engine.cycle.flat_rating
        self.hot_day = self.surrogate.predict(self.kink, 0.0, 0.0)[0]
        fatigued = [name for name, part in engine.parts.items() if part.fatigue]
        self._table_of = {name: number for number, name in enumerate(fatigued)}
        tabulated = [self._tabulate(engine.parts[name]) for name in fatigued]
        self._grids = _records(layout.GRID, [grid for grid, _ in tabulated])
        self._fatigue = np.reshape([table for _, table in tabulated], (-1, _SPEEDS, _TEMPERATURES))

    def reference_temperatures(self, part: Part) -> tuple[float, float]:
        """Of the gas around the part and of its metal, on the reference flight."""
        return _temperatures(part, self.reference, self.engine.reference.temperature)

    def _tabulate(self, part: Part) -> tuple[dict[str, float], Array]:
        fatigue, material = part.fatigue, self.engine.materials[str(part.material)]
        assert fatigue
        corners = np.meshgrid([*TEMPERATURES, self.kink], ALTITUDES, [0, MOST_DERATE])
        temperature, altitude, derate = (corner.ravel() for corner in corners)
        extremes = self.surrogate.predict(temperature, altitude, derate).T
        reached = np.log(extremes[_spool(part)] / self.reference[_spool(part)])
        speeds = np.linspace(reached.min() - _SPEED_ROOM, reached.max() + _SPEED_ROOM, _SPEEDS)
        reached = _temperatures(part, extremes, temperature)[1]
        metal = np.linspace(reached.min(), reached.max() * (1 + _HEAT_ROOM), _TEMPERATURES)

        def cycles(temperature: Any, log_speed: Any) -> Any:
            stress = fatigue.stress * np.exp(2 * log_speed)  # equation 4
            return notch_response(
                material, temperature, stress, fatigue.notch_factor, mean_stress=fatigue.mean_stress
            ).cycles_to_crack

        weights = cycles(self.reference_temperatures(part)[1], 0.0) / cycles(metal, speeds[:, None])
        grid = {
            "first_speed": speeds[0],
            "per_speed": 1 / (speeds[1] - speeds[0]),
            "first_temperature": metal[0],
            "per_temperature": 1 / (metal[1] - metal[0]),
            "hottest_known": material.temperature[-1] if len(material.temperature) > 1 else inf,
        }
        return grid, np.log(weights)

    def performance(self, values: Mapping[str, float], causes: Collection[str]) -> Performance:
        margins = np.full(len(OUTPUTS), inf)
        if "operating_limit" in causes:
            margins[TET] = log1p(values["tet_margin"] / self.hot_day[TET])
            margins[EGT] = log1p(values["egt_margin"] / self.hot_day[EGT])
            margins[[N1, N2]] = log1p(values["speed_margin"])
        return Performance(
            np.ascontiguousarray(self.surrogate.form),
            np.ascontiguousarray(self.surrogate.slopes),
            HEALTH_RANGE.copy(),
            np.log(self.reference),
            np.log(self.hot_day),
            margins,
            log1p(MOST_TET_RISE / self.hot_day[TET]),
        )

    def tables(self, values: Mapping[str, float], causes: Collection[str]) -> Tables:
        engine = self.engine
        policy = {
            **values,
            "build_hazard": -log1p(-values["build_risk"]),
            "egt_margin": new_egt_margin(engine.cycle, values["egt_margin"], values["tet_margin"]),
            "overhaul_interval": _flights(values["overhaul_interval"], "fixed_interval" in causes),
            "minimum_build_life": round(values["minimum_build_life"]),
            "log_salt_ratio": log(max(values["salt"], CLEANEST) / engine.reference.salt),
            "hot_day_theta": log(self.kink / SEA_LEVEL_TEMPERATURE),
            "hot_day_level": self.surrogate.thrust_level(self.kink, 0.0, 0.0),
        }
        parts: list[dict[str, Any]] = []
        modes: list[dict[str, Any]] = []
        for name, part in engine.parts.items():
            parts.append(self._part(name, values, len(modes), "life_limit" in causes))
            modes += self._modes(name, part, values["life_factor"] * values[f"{name}_life_factor"])
        inspections = [
            {
                "interval": _flights(
                    values[f"{name}_interval"] * values["inspection_interval_factor"]
                ),
                "cost": inspection.cost,
            }
            for name, inspection in engine.inspections.items()
        ]
        events = [
            {"part": _index(engine.parts, event.part), "cost": event.cost}
            for event in engine.random_events.values()
        ]
        return Tables(
            _records(layout.POLICY, [policy]),
            np.array([cause in causes for cause in CAUSES]),
            _records(layout.PART, parts),
            _records(layout.MODE, modes),
            _records(layout.FEATURE, self._features(values)),
            _records(layout.INSPECTION, inspections),
            _records(layout.EVENT, events),
            np.array([engine.costs.modules.get(module, 0.0) for module in MODULES]),
            self._grids,
            self._fatigue,
        )

    def _part(
        self, name: str, values: Mapping[str, float], first_mode: int, limited: bool
    ) -> dict[str, Any]:
        part = self.engine.parts[name]
        gas, metal = self.reference_temperatures(part)
        price = values["price_factor"] * values[f"{name}_price_factor"]
        holes = part.blocked_cooling
        return dict(part) | {
            "module": MODULES.index(part.module),
            "gas": NONE if part.gas in _AMBIENT else OUTPUTS.index(part.gas),
            "spool": _spool(part),
            "first_mode": first_mode,
            "end_mode": first_mode + len(part.modes),
            "blockage": first_mode + _index(part.modes, "blocked_cooling") if holes else NONE,
            "cooling_loss": holes.cooling_loss if holes else 0,
            "repairable": part.repair_cost is not None,
            "life_limit": _flights(
                (part.life_limit or inf) * values[f"{name}_life_factor"], limited
            ),
            "soft_life": part.soft_life or NEVER,
            "soft_life_action": layout.REPAIR
            if part.soft_life_action == "repair"
            else layout.REPLACE,
            "inspection": _index(self.engine.inspections, part.inspection),
            "price": price * part.price,
            "repair_cost": price * (part.repair_cost or 0),
            "reference_gas": gas,
            "reference_metal": metal,
        }

    def _modes(self, name: str, part: Part, factor: float) -> list[dict[str, Any]]:
        hourly = {"a": log(self.engine.reference.flight_time), "time_exponent": 1}
        return [
            dict(mode)
            | (hourly if getattr(mode, "unit", None) == "hours" else _CONSTANTS[mechanism](mode))
            | {
                "mechanism": MECHANISMS.index(mechanism),
                "table": self._table_of.get(name, NONE),
                "repair": factor * (mode.repair or inf),
                "replacement": factor * (mode.replacement or mode.failure),
                "failure": factor * mode.failure,
            }
            for mechanism, mode in part.modes.items()
        ]

    def _features(self, values: Mapping[str, float]) -> list[dict[str, Any]]:
        engine, wear, scatter = (
            self.engine,
            values["deterioration_factor"],
            values["scatter_factor"],
        )
        modes = engine.mode_names
        return [
            dict(feature)
            | {
                "part": _index(engine.parts, feature.part),
                "mode": _index(modes, feature.follows and f"{feature.part}.{feature.follows}"),
                "health": HEALTH.index(f"{engine.parts[feature.part].module}_efficiency"),
                "wear": wear * feature.wear,
                "run_in": wear * feature.run_in,
                "production_std": scatter * feature.production_std,
                "assembly_std": scatter * feature.assembly_std,
            }
            for feature in engine.features.values()
        ]


def packer_for(engine: EngineData) -> Packer:
    """A fleet model asks for the same one at every point."""
    key = engine.model_dump_json()
    packer = _latest.get(key) or Packer(engine)
    _latest.clear()
    _latest[key] = packer
    return packer


_latest: dict[str, Packer] = {}


def _spool(part: Part) -> int:
    return N1 if part.module in _LOW_SPOOL else N2


def _temperatures(part: Part, outputs: Array, ambient: Any) -> tuple[Any, Any]:
    gas = ambient if part.gas in _AMBIENT else outputs[OUTPUTS.index(part.gas)]
    return gas, gas - part.cooling * (gas - outputs[OUTPUTS.index("T3")])


def _flights(cycles: float, applies: bool = True) -> int:
    return max(1, round(cycles)) if applies and cycles < NEVER else NEVER


def _index(names: Collection[Any], name: str | None) -> int:
    return NONE if name is None else list(names).index(name)


def _records(kind: np.dtype[Any], rows: list[dict[str, Any]]) -> Records:
    return np.array([tuple(row.get(name, 0) for name in kind.names or ()) for row in rows], kind)
