"""One run: from cold metal and shut valves until nothing changes any more.

The scheme is the variable-step backward differentiation formula of order 2. It is implicit in the
valves, the sensors, the core and the walls; air properties come from the step before. The steps
follow a schedule, not an error estimate, so that the outputs are continuous in the inputs.
"""

from typing import NamedTuple

import numpy as np

from uq_service.models.protocol import Array
from . import air, ports
from .duct import HIGHEST_MACH, Passage, advance_duct, cut, mach_number, mass_flux
from .fan_air_valve import Loop, find_cooling, hunts
from .log import MOST_STEPS, Instant, new_log, write
from .network import Network, find_flow
from .numerics import compilable
from .orifice import upstream_air
from .overheat_switch import switch_reading
from .parameters import HOTTEST_AIR, Parameters, Resolution
from .piccolo import piccolo_flow
from .precooler import film_conductance
from .regulator import shut_pressure

SETTLED, NO_FLOW, NOT_SETTLED, HUNTING, DUCT_CHOKES, AIR_TOO_HOT = range(6)

# Places in the state: three openings, then temperatures; the walls fill the rest.
_REGULATOR, _HP_VALVE, _FAN_VALVE, _CORE, _SENSOR, _SWITCH, _WALLS = range(7)

_SETTLED_CHANGE = 1e-6  # K, over a step longer than the slowest time constant
_MASS_IMBALANCE = 1e-5  # relative
# The balances are solved roughly while the temperatures change by kelvins, then ever more tightly.
_LOOSEST_BALANCE, _TIGHTEST_BALANCE, _BALANCE_PER_KELVIN = 1e-5, 1e-11, 1e-5
_FINE_PERIOD = 1.5  # response times, after which the steps lengthen fast
_STEP_GROWTH = 2.0  # the formula is stable below 1 + sqrt(2)
_LONGEST_STEP = 8.0  # slowest time constants
_FIRST_FRICTION = 0.02  # only for the first step, before any flow is known


class Outcome(NamedTuple):
    status: int
    steps: int
    T_out: float
    P_out: float
    mass_flow: float
    T_peak: float
    highest_reading: float  # of the overheat switch


@compilable
def _step_start(now: Array, before: Array, start: Array, ratio: float) -> float:
    """Cast the formula as a backward Euler step from `start`; return that step's share of dt."""
    carried = ratio * ratio / (1.0 + 2.0 * ratio)
    for i in range(len(now)):
        start[i] = now[i] + carried * (now[i] - before[i])
        before[i] = now[i]
        now[i] = start[i]
    return (1.0 + ratio) / (1.0 + 2.0 * ratio)


@compilable
def _highest(peak: float, value: float, last: float, slope: float, dt: float, span: float) -> float:
    """The peak so far, read from a parabola where the last three values rise and then fall.

    `slope` led to `last`; `span` is the time from the first of the three to `value`.
    """
    new_slope = (value - last) / dt
    if slope > 0.0 > new_slope:
        curvature = (new_slope - slope) / span
        slope_at_last = new_slope - curvature * dt
        return max(peak, last - slope_at_last**2 / (4.0 * curvature))
    return max(peak, value)


@compilable
def integrate(p: Parameters, segments: int, steps: int, max_time: float, log: Array) -> Outcome:
    """Run with the shut-off valve held open. A `log` that is not empty receives every step."""
    ambient = p.ambient_temperature
    ceiling = min(ports.highest_pressure(p), shut_pressure(p))
    if ceiling <= p.ambient_pressure:
        return Outcome(NO_FLOW, 0, np.nan, np.nan, np.nan, np.nan, np.nan)
    hp_temperature = ports.hp_temperature(p)
    ip_air, hp_air = upstream_air(p.T0), upstream_air(hp_temperature)
    segment = cut(p, segments)

    size = _WALLS + segments
    now, before, start, surfaces = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        now[i] = before[i] = 0.0 if i < _CORE else ambient
        surfaces[i] = ambient
    walls = now[_WALLS:]
    passage = Passage(ambient, ambient, ambient, _FIRST_FRICTION, 0.0, 0.0)
    manifold, manifold_air = p.T0, ip_air
    outlet, pressure_trend = (p.ambient_pressure + ceiling) / 2.0, 0.0
    flow_slope, cooling_slope = -1.0 / ceiling, -1.0
    fan_outlet = p.fan_temperature
    peak = reading = ambient
    core_slope = switch_slope = 0.0

    lags = p.sensor_lag + p.fan_valve_lag
    full_rate = piccolo_flow(p, ip_air, ceiling) * air.specific_heat(p.T0)
    response_time = p.precooler_heat_capacity / full_rate + lags
    slowest_lag = max(lags, p.regulator_lag, p.hp_valve_lag, p.switch_lag)
    # Short first steps keep the first-order start from spoiling the second-order formula.
    time, last_dt, dt = 0.0, np.inf, response_time / steps / _STEP_GROWTH**2

    status, step, tolerance = NOT_SETTLED, 0, _LOOSEST_BALANCE
    while step < MOST_STEPS and time < max_time:
        h = dt * _step_start(now, before, start, dt / last_dt)
        time += dt
        last_core, last_outlet_temperature = before[_CORE], passage.outlet_temperature

        network = Network(
            ip_air,
            hp_air,
            manifold_air,
            upstream_air(passage.outlet_temperature),
            (manifold + last_core) / 2.0,
            passage.mean_temperature,
            passage.friction,
            start[_REGULATOR],
            start[_HP_VALVE],
            h,
        )
        # A lagging valve lets the pressure overshoot `ceiling`, but never the HP port's.
        top = p.P0 * p.hp_pressure_ratio
        guess = outlet + pressure_trend
        if not p.ambient_pressure < guess < top:
            guess = outlet
        flow, flow_slope = find_flow(
            guess, flow_slope, p.ambient_pressure, top, tolerance, (p, network)
        )
        pressure_trend, outlet = flow.outlet_pressure - outlet, flow.outlet_pressure
        if not flow.mass_flow > 0.0:
            status = NO_FLOW
            break
        hp_share = min(flow.hp_flow / flow.mass_flow, 1.0)
        mixed = ports.mixed_temperature(p.T0, hp_temperature, hp_share)
        if mixed != manifold:
            manifold, manifold_air = mixed, upstream_air(mixed)

        loop = Loop(
            manifold,
            flow.mass_flow * air.mean_specific_heat(manifold, last_core),
            film_conductance(p, p.bleed_conductance, flow.mass_flow),
            air.mean_specific_heat(p.fan_temperature, fan_outlet),
            start[_CORE],
            start[_SENSOR],
            start[_FAN_VALVE],
            h,
        )
        cooling, cooling_slope = find_cooling(
            before[_FAN_VALVE], cooling_slope, 0.0, 1.0, tolerance, (p, loop)
        )
        fan_rate = cooling.opening * p.fan_flow * loop.fan_specific_heat
        if fan_rate > 0.0:
            fan_outlet = p.fan_temperature + cooling.heat / fan_rate
        passage = advance_duct(
            p, segment, passage, flow.mass_flow, cooling.core, walls, surfaces, h
        )
        now[_REGULATOR], now[_HP_VALVE] = flow.regulator_opening, flow.hp_valve_opening
        now[_FAN_VALVE], now[_CORE], now[_SENSOR] = cooling.opening, cooling.core, cooling.sensor
        now[_SWITCH] = switch_reading(p, start[_SWITCH], cooling.core, h)

        peak = _highest(peak, cooling.core, last_core, core_slope, dt, dt + last_dt)
        reading = _highest(reading, now[_SWITCH], before[_SWITCH], switch_slope, dt, dt + last_dt)
        core_slope = (cooling.core - last_core) / dt
        switch_slope = (now[_SWITCH] - before[_SWITCH]) / dt

        if len(log):
            wall_sum = 0.0
            for i in range(segments):
                wall_sum += walls[i]
            instant = Instant(
                time,
                manifold,
                cooling.core,
                wall_sum / segments,
                passage.outlet_temperature,
                flow.manifold_pressure,
                flow.regulated_pressure,
                outlet,
                flow.mass_flow,
                flow.ip_flow,
                flow.hp_flow,
                flow.regulator_opening,
                flow.hp_valve_opening,
                cooling.opening,
                cooling.heat,
                passage.heat_loss,
            )
            write(log, step, instant)
        step += 1

        change = abs(passage.outlet_temperature - last_outlet_temperature)
        for i in range(_CORE, size):
            change = max(change, abs(now[i] - before[i]))
        tolerance = min(max(_BALANCE_PER_KELVIN * change, _TIGHTEST_BALANCE), _LOOSEST_BALANCE)
        core_time = p.precooler_heat_capacity / loop.bleed_rate
        slowest = max(slowest_lag, core_time, passage.time_constant)
        if dt >= slowest and change < _SETTLED_CHANGE and abs(flow.residual) < _MASS_IMBALANCE:
            status = SETTLED
            temperature = passage.outlet_temperature
            if mach_number(mass_flux(p, flow.mass_flow), temperature, outlet) > HIGHEST_MACH:
                status = DUCT_CHOKES
            elif manifold > HOTTEST_AIR:
                status = AIR_TOO_HOT
            elif hunts(p, loop, cooling):
                status = HUNTING
            else:
                peak = max(peak, temperature)
                return Outcome(status, step, temperature, outlet, flow.mass_flow, peak, reading)
            break

        scheduled = response_time / steps * (1.0 + (time / (_FINE_PERIOD * response_time)) ** 2)
        last_dt, dt = dt, min(scheduled, _STEP_GROWTH * dt, _LONGEST_STEP * slowest)
    return Outcome(status, step, np.nan, np.nan, np.nan, np.nan, np.nan)


def history(p: Parameters, resolution: Resolution) -> list[Instant]:
    """Every step of one run with the shut-off valve held open, in plain Python."""
    log = new_log(True)
    outcome = integrate(
        p, int(resolution.segments), int(resolution.steps), resolution.max_time, log
    )
    return [Instant(*row) for row in log[: outcome.steps].tolist()]
