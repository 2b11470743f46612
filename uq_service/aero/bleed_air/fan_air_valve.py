"""The fan-air valve and its sensor, which close a proportional loop around the precooler."""

from typing import NamedTuple

from .numerics import compilable, lag, root_finder, valve_opening
from .parameters import Parameters
from .precooler import core_temperature, exchange

_OPENING_DIFFERENCE = 1e-6


class Loop(NamedTuple):
    """What is fixed during one time step."""

    inlet_temperature: float
    bleed_rate: float  # mass flow times specific heat, W/K
    bleed_film: float  # W/K
    fan_specific_heat: float
    core_start: float
    sensor_start: float
    opening_start: float
    dt: float


class Cooling(NamedTuple):
    residual: float  # the opening that the sensor brings about, less the one tried
    opening: float
    heat: float  # W
    core: float  # K
    sensor: float  # K


@compilable
def _heat(p: Parameters, loop: Loop, opening: float) -> float:
    fan_flow = opening * p.fan_flow
    per_kelvin = exchange(p, loop.bleed_rate, loop.bleed_film, fan_flow, loop.fan_specific_heat)
    return per_kelvin * (loop.inlet_temperature - p.fan_temperature)


@compilable
def _try_opening(opening: float, conditions: tuple[Parameters, Loop]) -> Cooling:
    p, loop = conditions
    heat = _heat(p, loop, opening)
    core = core_temperature(
        p, loop.core_start, loop.inlet_temperature, loop.bleed_rate, heat, loop.dt
    )
    sensor = lag(loop.sensor_start, core, loop.dt, p.sensor_lag)
    reached = valve_opening(
        loop.opening_start, sensor - p.set_temperature, p.temperature_band, loop.dt, p.fan_valve_lag
    )
    return Cooling(reached - opening, opening, heat, core, sensor)


find_cooling = root_finder(_try_opening)


@compilable
def hunts(p: Parameters, loop: Loop, cooling: Cooling) -> bool:
    """Whether this equilibrium is unstable, by Routh and Hurwitz's test on the loop's three lags.

    Long implicit steps damp an oscillation that the real valve would keep up.
    """
    if abs(cooling.sensor - p.set_temperature) >= p.temperature_band / 2.0:
        return False
    more_heat = _heat(p, loop, cooling.opening + _OPENING_DIFFERENCE) - cooling.heat
    gain = more_heat / (_OPENING_DIFFERENCE * loop.bleed_rate * p.temperature_band)
    core, sensor, valve = p.precooler_heat_capacity / loop.bleed_rate, p.sensor_lag, p.fan_valve_lag
    pairs = core * sensor + sensor * valve + valve * core
    return (1.0 + gain) * core * sensor * valve > (core + sensor + valve) * pairs
