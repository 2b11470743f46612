"""Calibration: size the engine so that it gives the take-off point and nothing else."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uq_service.errors import InputError
from uq_service.models.protocol import Array
from . import gas
from .atmosphere import SEA_LEVEL_PRESSURE, SEA_LEVEL_TEMPERATURE
from .data import TURBOMACHINES, CycleData
from .gas_path import Stream, burn, compress, expand, mix, nozzle, swallowing
from .newton import solve_each

_LOSS_FACTORS = (0.3, 2.5)
# The fan's share of the ideal work grows with the bypass ratio; these starts cover 1 to 15.
_FAN_RATIO_STARTS = (1.15, 1.3, 1.6, 2.2)


@dataclass(frozen=True)
class Machine:
    """A compressor or turbine at the design point."""

    inlet: Stream
    outlet: Stream
    efficiency: Any
    #: J/kg: isentropic for a compressor, actual for a turbine.
    work: Any


@dataclass(frozen=True)
class DesignPoint:
    machines: dict[str, Machine]
    #: What calibration multiplied every assumed loss, 1 - efficiency, by.
    loss_factor: Any
    hpt_swallowing: Any
    lpt_swallowing: Any
    bypass_area: Any
    core_area: Any
    thrust: Any
    jet_velocity_ratio: Any


def calibrate(data: CycleData) -> DesignPoint:
    """Find the losses, fan pressure ratio and airflow that give the stated take-off point."""

    def residuals(z: Array, _: Any) -> Array:
        point = _design(data, np.exp(z[0]), 1 + np.exp(z[1]), 1.0)
        consumption = point.machines["hpt"].inlet.fuel / point.thrust
        return np.log([
            consumption * data.thrust / data.fuel_flow,
            point.jet_velocity_ratio / data.jet_velocity_ratio,
        ])  # fmt: skip

    starts = np.log([[0.7] * len(_FAN_RATIO_STARTS), [ratio - 1 for ratio in _FAN_RATIO_STARTS]])
    for loss_factor, fan_rise in np.exp(solve_each(residuals, starts)).T:
        if _LOSS_FACTORS[0] <= loss_factor <= _LOSS_FACTORS[1]:
            per_flow = _design(data, loss_factor, 1 + fan_rise, 1.0)
            return _design(data, loss_factor, 1 + fan_rise, data.thrust / per_flow.thrust)
    raise InputError(
        "no engine with plausible efficiencies gives this thrust for this fuel flow. Check that "
        "thrust is in N and fuel_flow in kg/s, then try another tet.",
        key=("fuel_flow",),
    )


def _design(data: CycleData, loss_factor: Any, fan_ratio: Any, core_flow: Any) -> DesignPoint:
    assumed = [data.fan.efficiency, data.booster.efficiency, data.hpc.efficiency]
    assumed += [data.hpt_efficiency, data.lpt_efficiency]
    efficiency = {
        name: 1 - loss_factor * (1 - value)
        for name, value in zip(TURBOMACHINES, assumed, strict=True)
    }
    machines = {}

    def compressor(name: str, inlet: Stream, ratio: Any) -> tuple[Stream, Any]:
        work = gas.isentropic_rise(inlet.temperature, ratio)
        outlet, power = compress(inlet, work, efficiency[name])
        machines[name] = Machine(inlet, outlet, efficiency[name], work)
        return outlet, power

    def turbine(name: str, inlet: Stream, load: Any) -> Stream:
        power = load / data.mechanical_efficiency
        outlet = expand(inlet, power, efficiency[name])
        machines[name] = Machine(inlet, outlet, efficiency[name], power / inlet.flow)
        return outlet

    s2 = Stream(SEA_LEVEL_TEMPERATURE, SEA_LEVEL_PRESSURE, core_flow)
    s13, fan_power = compressor("fan", s2._replace(flow=core_flow * data.bypass_ratio), fan_ratio)
    s25, booster_power = compressor("booster", s2, data.booster_pressure_ratio)
    s3, hpc_power = compressor("hpc", s25, data.pressure_ratio / data.booster_pressure_ratio)
    burner, coolant = split_cooling_air(data, s3)
    s4 = burn(burner, data.tet, data.heating_value, data.combustor_loss)
    s44 = turbine("hpt", s4, hpc_power)
    s45 = mix(s44, coolant)
    s5 = turbine("lpt", s45, fan_power + booster_power)
    bypass_area, core_area, thrust, velocity_ratio = jets(data, s13, s5, SEA_LEVEL_PRESSURE)
    return DesignPoint(
        machines,
        loss_factor,
        swallowing(s4, s44),
        swallowing(s45, s5),
        bypass_area,
        core_area,
        thrust,
        velocity_ratio,
    )


def split_cooling_air(data: CycleData, delivery: Stream) -> tuple[Stream, Stream]:
    """The air for the combustor, and that for cooling."""
    coolant = data.cooling_air * delivery.flow
    return delivery._replace(flow=delivery.flow - coolant), delivery._replace(flow=coolant)


def jets(data: CycleData, bypass: Stream, core: Stream, ambient: Any) -> tuple[Any, Any, Any, Any]:
    """The two nozzle areas that these streams need, their thrust and their velocity ratio."""
    ducted = bypass._replace(pressure=bypass.pressure * (1 - data.bypass_loss))
    bypass_area, bypass_jet = nozzle(ducted, ambient)
    core_area, core_jet = nozzle(core, ambient)
    thrust = data.thrust_coefficient * (bypass.flow * bypass_jet + core.flow * core_jet)
    return bypass_area, core_area, thrust, bypass_jet / core_jet
