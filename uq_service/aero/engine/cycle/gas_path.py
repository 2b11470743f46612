"""The components as changes to a stream of gas. Every function takes arrays."""

from typing import Any, NamedTuple

import numpy as np

from . import gas


class Stream(NamedTuple):
    """Total temperature (K) and pressure (Pa), mass flow (kg/s) and fuel-air ratio."""

    temperature: Any
    pressure: Any
    flow: Any
    far: Any = 0.0

    @property
    def reduced_flow(self) -> Any:
        return self.flow * np.sqrt(self.temperature) / self.pressure

    @property
    def fuel(self) -> Any:
        return self.flow * self.far / (1 + self.far)


def compress(inlet: Stream, ideal_work: Any, efficiency: Any) -> tuple[Stream, Any]:
    """The outlet and the power taken, from the isentropic work in J/kg."""
    work = ideal_work / efficiency
    pressure = inlet.pressure * gas.isentropic_ratio(inlet.temperature, ideal_work)
    outlet = Stream(gas.after_heating(inlet.temperature, work), pressure, inlet.flow)
    return outlet, inlet.flow * work


def burn(inlet: Stream, temperature: Any, heat: float, pressure_loss: float) -> Stream:
    """Burn enough fuel, at `heat` J/kg, to reach `temperature`."""
    needed = gas.enthalpy(temperature) - gas.enthalpy(inlet.temperature)
    far = needed / (heat - gas.burnt_fuel_enthalpy(temperature))
    return Stream(temperature, inlet.pressure * (1 - pressure_loss), inlet.flow * (1 + far), far)


def expand(inlet: Stream, power: Any, efficiency: Any) -> Stream:
    """The outlet of a turbine that delivers `power` W."""
    drop = power / inlet.flow
    ratio = gas.isentropic_ratio(inlet.temperature, -drop / efficiency, inlet.far)
    temperature = gas.after_heating(inlet.temperature, -drop, inlet.far)
    return Stream(temperature, inlet.pressure * ratio, inlet.flow, inlet.far)


def swallowing(inlet: Stream, outlet: Stream) -> Any:
    """The constant of Stodola's ellipse law that lets a turbine pass this flow."""
    return inlet.reduced_flow / np.sqrt(1 - (outlet.pressure / inlet.pressure) ** 2)


def mix(hot: Stream, air: Stream) -> Stream:
    """Return cooling air to the gas path, at the gas's pressure."""
    flow = hot.flow + air.flow
    far = hot.fuel / (flow - hot.fuel)
    chill = air.flow * (gas.enthalpy(air.temperature) - gas.enthalpy(hot.temperature)) / flow
    return Stream(gas.after_heating(hot.temperature, chill, far), hot.pressure, flow, far)


def nozzle(inlet: Stream, ambient_pressure: Any) -> tuple[Any, Any]:
    """The throat area (m²) that a convergent nozzle needs, and its thrust per kg/s (m/s)."""
    cp = gas.heat_capacity(inlet.temperature, inlet.far)
    gamma = cp / (cp - gas.GAS_CONSTANT)
    critical = inlet.pressure * (2 / (gamma + 1)) ** (gamma / (gamma - 1))
    pressure = np.maximum(ambient_pressure, critical)
    temperature = inlet.temperature * (pressure / inlet.pressure) ** ((gamma - 1) / gamma)
    velocity = np.sqrt(2 * cp * (inlet.temperature - temperature))
    flux = pressure / (gas.GAS_CONSTANT * temperature) * velocity
    return inlet.flow / flux, velocity + (pressure - ambient_pressure) / flux
