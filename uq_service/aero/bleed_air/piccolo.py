"""The piccolo tube: the load, a plenum whose holes blow into the leading edge."""

from uq_service.aero.bleed_air.numerics import compilable
from uq_service.aero.bleed_air.orifice import Upstream, mass_flow
from uq_service.aero.bleed_air.parameters import Parameters


@compilable
def piccolo_flow(p: Parameters, air: Upstream, pressure: float) -> float:
    return mass_flow(air, p.piccolo_area, pressure, p.ambient_pressure)
