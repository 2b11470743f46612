"""The engine's two ports: IP behind a check valve, HP behind its valve and regulator.

Nothing commands the switch-over. When the IP port cannot hold the manifold above the HP
regulator's band, the HP valve opens, and the manifold's pressure then shuts the check valve.
"""

from .air import GAS_CONSTANT, mean_specific_heat
from .numerics import compilable, valve_opening
from .orifice import Upstream, mass_flow
from .parameters import Parameters

_SUBSTITUTIONS = 3  # each gains more than a digit, as cp varies slowly


@compilable
def hp_temperature(p: Parameters) -> float:
    """After polytropic compression from the IP port."""
    temperature = p.T0
    for _ in range(_SUBSTITUTIONS):
        exponent = GAS_CONSTANT / (mean_specific_heat(p.T0, temperature) * p.compressor_efficiency)
        temperature = p.T0 * p.hp_pressure_ratio**exponent
    return temperature


@compilable
def highest_pressure(p: Parameters) -> float:
    """The manifold's pressure when nothing is drawn from it."""
    hp_valve_shut = p.ambient_pressure + p.hp_set_pressure + p.hp_band / 2.0
    return max(p.P0 - p.cracking_pressure, min(p.P0 * p.hp_pressure_ratio, hp_valve_shut))


@compilable
def check_valve_flow(p: Parameters, air: Upstream, manifold: float) -> float:
    return mass_flow(air, p.check_valve_area, p.P0 - p.cracking_pressure, manifold)


@compilable
def hp_valve(
    p: Parameters, air: Upstream, manifold: float, start: float, dt: float
) -> tuple[float, float]:
    """The opening and the flow after a time step."""
    shortfall = p.ambient_pressure + p.hp_set_pressure - manifold
    opening = valve_opening(start, shortfall, p.hp_band, dt, p.hp_valve_lag)
    return opening, mass_flow(air, opening * p.hp_valve_area, p.P0 * p.hp_pressure_ratio, manifold)


@compilable
def mixed_temperature(ip: float, hp: float, hp_share: float) -> float:
    """The manifold's temperature, from the balance of enthalpy."""
    if hp_share == 0.0:
        return ip
    gain = hp_share * mean_specific_heat(ip, hp) * (hp - ip)
    mixed = ip + hp_share * (hp - ip)
    for _ in range(_SUBSTITUTIONS):
        mixed = ip + gain / mean_specific_heat(ip, mixed)
    return mixed
