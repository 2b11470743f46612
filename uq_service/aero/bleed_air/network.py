"""The flow from the ports to the piccolo tube. Pressures settle in milliseconds, so they are
solved at each instant, together with the openings of the two valves that they move."""

from typing import NamedTuple

from .duct import duct_inlet_pressure
from .numerics import compilable, root_finder
from .orifice import Upstream
from .parameters import Parameters
from .piccolo import piccolo_flow
from .ports import check_valve_flow, hp_valve
from .precooler import precooler_inlet_pressure
from .regulator import regulate


class Network(NamedTuple):
    """What is fixed during one time step."""

    ip_air: Upstream
    hp_air: Upstream
    manifold_air: Upstream
    outlet_air: Upstream
    precooler_temperature: float
    duct_temperature: float
    friction: float
    regulator_start: float
    hp_valve_start: float
    dt: float


class Flow(NamedTuple):
    residual: float  # the ports' supply over the piccolo tube's demand, less 1
    outlet_pressure: float
    regulated_pressure: float
    manifold_pressure: float
    mass_flow: float
    ip_flow: float
    hp_flow: float
    regulator_opening: float
    hp_valve_opening: float


@compilable
def _try_outlet_pressure(outlet: float, conditions: tuple[Parameters, Network]) -> Flow:
    """Work upstream from the load: each component then needs no iteration, even when choked."""
    p, network = conditions
    flow = piccolo_flow(p, network.outlet_air, outlet)
    duct = duct_inlet_pressure(p, flow, network.friction, network.duct_temperature, outlet)
    regulated = precooler_inlet_pressure(p, flow, network.precooler_temperature, duct)
    opening, manifold = regulate(
        p, network.manifold_air, flow, regulated, network.regulator_start, network.dt
    )
    ip_flow = check_valve_flow(p, network.ip_air, manifold)
    hp_opening, hp_flow = hp_valve(p, network.hp_air, manifold, network.hp_valve_start, network.dt)
    excess = (ip_flow + hp_flow) / flow - 1.0 if flow > 0.0 else 1.0
    return Flow(excess, outlet, regulated, manifold, flow, ip_flow, hp_flow, opening, hp_opening)


find_flow = root_finder(_try_outlet_pressure)
