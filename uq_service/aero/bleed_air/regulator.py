"""The pressure-regulating and shut-off valve."""

from .numerics import compilable, valve_opening
from .orifice import Upstream, upstream_pressure
from .parameters import Parameters


@compilable
def shut_pressure(p: Parameters) -> float:
    """The absolute downstream pressure at which it shuts."""
    return p.ambient_pressure + p.set_pressure + p.regulator_band / 2.0


@compilable
def regulate(
    p: Parameters, air: Upstream, flow: float, downstream: float, start: float, dt: float
) -> tuple[float, float]:
    """The opening after a time step, and the manifold pressure that drives `flow` through it."""
    shortfall = p.ambient_pressure + p.set_pressure - downstream
    opening = valve_opening(start, shortfall, p.regulator_band, dt, p.regulator_lag)
    return opening, upstream_pressure(air, opening * p.regulator_area, flow, downstream)
