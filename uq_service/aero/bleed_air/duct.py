"""The duct: segments of wall that store heat, between the bleed air and a ventilated bay."""

from math import expm1, log, pi, sqrt
from typing import NamedTuple

from uq_service.models.protocol import Array
from . import air
from .correlations import cross_flow_nusselt, pipe_flow
from .numerics import Values, compilable
from .parameters import Parameters

STEFAN_BOLTZMANN = 5.670374419e-8  # W/(m2 K4)
#: Above this the air's kinetic energy, which the model neglects, is 2% of its enthalpy.
DOUBTFUL_MACH = 0.3
#: The duct is close to choking, which the model does not describe.
HIGHEST_MACH = 0.6

_COLD_GAMMA = 1.4
_ACCELERATION_PASSES = 2  # each cuts the error by γ Mach²


class Segment(NamedTuple):
    """One of the duct's equal segments; its wall temperature is that of the wall's middle."""

    length: float  # m
    outer_diameter: float  # m, over the lagging
    heat_capacity: float  # J/K
    inner_resistance: float  # K/W, conduction from the bore to the wall's middle
    outer_resistance: float  # K/W, conduction from there to the outer surface


class Passage(NamedTuple):
    """The air's passage along the duct in one time step."""

    outlet_temperature: float
    mean_temperature: float
    surface_temperature: float  # the mean of the outer surface
    friction: float
    heat_loss: float  # W
    time_constant: float  # s, no shorter than any segment's


@compilable
def cut(p: Parameters, segments: int) -> Segment:
    length = p.l / segments
    middle, outside = p.D + p.d, p.D + 2.0 * p.d
    lagged = outside + 2.0 * p.insulation_thickness
    wall = 2.0 * pi * length * p.wall_conductivity
    lagging = 2.0 * pi * length * p.insulation_conductivity
    return Segment(
        length,
        lagged,
        p.wall_density * p.wall_specific_heat * pi * middle * p.d * length,
        log(middle / p.D) / wall,
        log(outside / middle) / wall + log(lagged / outside) / lagging,
    )


@compilable
def mass_flux(p: Parameters, flow: float) -> float:
    return flow / (pi / 4.0 * p.D * p.D)


@compilable
def mach_number(flux: Values, temperature: Values, pressure: Values) -> Values:
    """Within 3%, which is enough to judge the model's range."""
    return flux / pressure * (air.GAS_CONSTANT * temperature / _COLD_GAMMA) ** 0.5


@compilable
def duct_inlet_pressure(
    p: Parameters, flow: float, friction: float, temperature: float, outlet: float
) -> float:
    """Compressible flow with friction at the mean temperature, below choking."""
    momentum = mass_flux(p, flow) ** 2 * air.GAS_CONSTANT * temperature
    squared = outlet * outlet + momentum * friction * p.l / p.D
    inlet = sqrt(squared)
    for _ in range(_ACCELERATION_PASSES):
        inlet = sqrt(squared + 2.0 * momentum * log(inlet / outlet))
    return inlet


@compilable
def _outside_film(p: Parameters, diameter: float, surface_temperature: float) -> float:
    """W/(m2 K), with properties at the film temperature."""
    film = (surface_temperature + p.ambient_temperature) / 2.0
    viscosity, conductivity = air.viscosity(film), air.conductivity(film)
    density = p.ambient_pressure / (air.GAS_CONSTANT * film)
    reynolds = density * p.ventilation_speed * diameter / viscosity
    prandtl = air.specific_heat(film) * viscosity / conductivity
    return cross_flow_nusselt(reynolds, prandtl) * conductivity / diameter


@compilable
def advance_duct(
    p: Parameters,
    segment: Segment,
    last: Passage,
    flow: float,
    inlet: float,
    walls: Array,
    surfaces: Array,
    dt: float,
) -> Passage:
    """Take `walls` and their outer `surfaces` one implicit step on, in place.

    The air crosses the duct in a fraction of a second, so it stores nothing.
    """
    viscosity = air.viscosity(last.mean_temperature)
    conductivity = air.conductivity(last.mean_temperature)
    specific_heat = air.mean_specific_heat(inlet, last.outlet_temperature)
    friction, nusselt = pipe_flow(
        mass_flux(p, flow) * p.D / viscosity, specific_heat * viscosity / conductivity, p.f
    )
    resistance = 1.0 / (nusselt * conductivity * pi * segment.length) + segment.inner_resistance
    rate = flow * specific_heat
    # The share of its excess over a segment's wall that the air loses there.
    approach = -expm1(-1.0 / (resistance * rate))
    inward = rate * approach

    ambient = p.ambient_temperature
    area = pi * segment.outer_diameter * segment.length
    convection = area * _outside_film(p, segment.outer_diameter, last.surface_temperature)
    radiation = area * p.emissivity * STEFAN_BOLTZMANN
    storage = segment.heat_capacity / dt
    temperature = inlet
    air_sum = surface_sum = loss = 0.0
    for i in range(len(walls)):
        surface = surfaces[i]
        film = convection + radiation * (surface + ambient) * (surface**2 + ambient**2)
        outward = film / (1.0 + film * segment.outer_resistance)
        wall = storage * walls[i] + inward * temperature + outward * ambient
        wall *= 1.0 / (storage + inward + outward)
        lost = outward * (wall - ambient)
        drop = approach * (temperature - wall)
        walls[i] = wall
        surfaces[i] = wall - lost * segment.outer_resistance
        air_sum += temperature - drop / 2.0
        surface_sum += surfaces[i]
        loss += lost
        temperature -= drop
    slowest = segment.heat_capacity / (inward + 1.0 / (1.0 / convection + segment.outer_resistance))
    return Passage(
        temperature, air_sum / len(walls), surface_sum / len(walls), friction, loss, slowest
    )
