"""The precooler: a cross-flow exchanger, by effectiveness and NTU, with a core that stores heat."""

from math import expm1, sqrt

from .air import GAS_CONSTANT
from .numerics import compilable
from .parameters import Parameters

# Turbulent films: h grows as the flow to this power (Dittus and Boelter; Re above 1e4).
_FILM_EXPONENT = 0.8
# Single pass, both streams unmixed (Bergman et al., Introduction to Heat Transfer). The fit
# covers every capacity ratio, and is within 4% of the exact integral up to NTU 10.
_CROSS_FLOW_EXPONENT = 0.78


@compilable
def effectiveness(ntu: float, capacity_ratio: float) -> float:
    power = ntu**_CROSS_FLOW_EXPONENT
    return -expm1(ntu / power * expm1(-capacity_ratio * power) / capacity_ratio)


@compilable
def film_conductance(p: Parameters, rated: float, flow: float) -> float:
    """One side's hA, W/K."""
    return rated * (flow / p.rated_flow) ** _FILM_EXPONENT


@compilable
def exchange(
    p: Parameters, bleed_rate: float, bleed_film: float, fan_flow: float, fan_specific_heat: float
) -> float:
    """Heat given to the fan air for each kelvin between the inlets, W/K."""
    if fan_flow == 0.0:
        return 0.0
    fan_film = film_conductance(p, p.fan_conductance, fan_flow)
    conductance = bleed_film * fan_film / (bleed_film + fan_film)
    fan_rate = fan_flow * fan_specific_heat
    least, most = min(bleed_rate, fan_rate), max(bleed_rate, fan_rate)
    return least * effectiveness(conductance / least, least / most)


@compilable
def core_temperature(
    p: Parameters, start: float, inlet: float, bleed_rate: float, heat: float, dt: float
) -> float:
    """One implicit step of C dT/dt = m cp (inlet - T) - heat. The air leaves at T."""
    storage = p.precooler_heat_capacity / dt
    return (storage * start + bleed_rate * inlet - heat) / (storage + bleed_rate)


@compilable
def precooler_inlet_pressure(
    p: Parameters, flow: float, temperature: float, outlet: float
) -> float:
    """A loss of one dynamic head in the effective area, at the mean density."""
    flux = flow / p.precooler_area
    return sqrt(outlet * outlet + flux * flux * GAS_CONSTANT * temperature)
