"""The piccolo tube: the load, a plenum whose holes blow into the leading edge."""

from .numerics import compilable
from .orifice import Upstream, mass_flow
from .parameters import Parameters


@compilable
def piccolo_flow(p: Parameters, air: Upstream, pressure: float) -> float:
    return mass_flow(air, p.piccolo_area, pressure, p.ambient_pressure)
