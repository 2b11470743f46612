"""Isentropic, choking flow through an effective area (Saint-Venant and Wantzel).

It holds at any pressure ratio for an ideal gas, with the ratio of specific heats taken upstream.
"""

from math import inf, sqrt
from typing import NamedTuple

from .air import GAS_CONSTANT, heat_capacity_ratio
from .numerics import compilable


class Upstream(NamedTuple):
    """What the flow needs of the upstream temperature; worked out once for many pressures."""

    exponent: float  # (γ - 1) / γ
    flux_scale: float  # s/m
    critical_ratio: float  # downstream over upstream pressure, at which the flow chokes
    choked_flux: float  # mass flow over area and upstream pressure, s/m


@compilable
def upstream_air(temperature: float) -> Upstream:
    gamma = heat_capacity_ratio(temperature)
    exponent = (gamma - 1.0) / gamma
    flux_scale = sqrt(2.0 / (exponent * GAS_CONSTANT * temperature))
    cooling = (gamma + 1.0) / 2.0  # total over static temperature at Mach 1
    critical_ratio = cooling ** (-1.0 / exponent)
    choked_flux = flux_scale * critical_ratio * sqrt(cooling * (cooling - 1.0))
    return Upstream(exponent, flux_scale, critical_ratio, choked_flux)


@compilable
def mass_flow(air: Upstream, area: float, upstream: float, downstream: float) -> float:
    """kg/s between two absolute pressures; never backwards."""
    if downstream >= upstream or area == 0.0:
        return 0.0
    if downstream <= air.critical_ratio * upstream:
        return area * upstream * air.choked_flux
    cooling = (upstream / downstream) ** air.exponent
    return area * downstream * air.flux_scale * sqrt(cooling * (cooling - 1.0))


@compilable
def upstream_pressure(air: Upstream, area: float, flow: float, downstream: float) -> float:
    """The inverse of `mass_flow`: the pressure that drives `flow`."""
    if area == 0.0:
        return inf
    choked = flow / (area * air.choked_flux)
    if downstream <= air.critical_ratio * choked:
        return choked
    flux = flow / (area * downstream * air.flux_scale)
    cooling = 0.5 + sqrt(0.25 + flux * flux)
    return downstream * cooling ** (1.0 / air.exponent)
