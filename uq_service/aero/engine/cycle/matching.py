"""Off-design matching of the two spools, and the flat rating.

Stations: 2 inlet, 13 fan exit, 25 HPC inlet, 3 HPC exit, 4 turbine entry, 45 LPT inlet, 5 LPT exit.
"""

from functools import partial
from typing import Any, Literal

import numpy as np

from uq_service.models.protocol import Array
from .atmosphere import (
    SEA_LEVEL_PRESSURE,
    SEA_LEVEL_TEMPERATURE,
    relative_pressure,
    standard_temperature,
)
from .data import HEALTH, CycleData
from .design_point import calibrate, jets, split_cooling_air
from .gas_path import Stream, burn, compress, expand, mix, swallowing
from .newton import solve_each

OUTPUT_UNITS = {
    "thrust": "N",
    "fuel_flow": "kg/s",
    "TET": "K",
    "N1": "rpm",
    "N2": "rpm",
    "pressure_ratio": "",
    "bypass_ratio": "",
    "core_flow": "kg/s",
    **{f"T{station}": "K" for station in (13, 25, 3, 45, 5)},
    **{f"P{station}": "Pa" for station in (2, 13, 25, 3, 4, 45, 5)},
    "EGT": "K",
}

Control = Literal["thrust", "TET"]

# The unknowns: logarithms of corrected N1, N2 and TET, and of the fan and booster φ.
# A first guess: how the unknowns go with the logarithm of corrected thrust, and it with TET's.
_WITH_THRUST = np.array([0.45, 0.13, 0.27, 0.0, 0.0])
_THRUST_WITH_TET = 3.5
# A guess too cold to drive a worn engine leaves the core jet no pressure; hotter ones follow.
_EXTRA_HEAT = (0.02, 0.1, 0.25)


class Cycle:
    """A calibrated engine. Arguments are numbers or arrays; NaN marks a point with no match.

    `health` is `(points, len(HEALTH))`, and None stands for a new engine.
    """

    def __init__(self, data: CycleData) -> None:
        self.data = data
        self.design = calibrate(data)

    def kink_temperature(self, altitude: Any) -> Any:
        return standard_temperature(altitude) + self.data.flat_rating

    def available_thrust(self, temperature: Any, altitude: Any, rated_thrust: Any = None) -> Array:
        """Constant up to the kink; above it, what a new engine gives at its rated TET.

        The rated TET is that of a new engine at rated thrust, at sea level, at the kink.
        """
        rating = self.data.thrust if rated_thrust is None else rated_thrust
        ratings, which = np.unique(np.atleast_1d(rating), return_inverse=True)
        rated_tet = self.match(self.kink_temperature(0.0), 0.0, "thrust", ratings)["TET"][which]
        hottest = np.maximum(temperature, self.kink_temperature(altitude))
        return self.match(hottest, altitude, "TET", rated_tet)["thrust"]

    def take_off(
        self,
        temperature: Any,
        altitude: Any,
        derate: Any,
        health: Array | None = None,
        rated_thrust: Any = None,
    ) -> dict[str, Array]:
        """A worn engine gives the same thrust as a new one, and runs hotter for it."""
        thrust = (1 - derate) * self.available_thrust(temperature, altitude, rated_thrust)
        return self.match(temperature, altitude, "thrust", thrust, health)

    def hot_day(self, health: Array | None = None, rated_thrust: Any = None) -> dict[str, Array]:
        """Full thrust at sea level at the kink: the take-off on which margins are stated."""
        thrust = self.data.thrust if rated_thrust is None else rated_thrust
        return self.match(self.kink_temperature(0.0), 0.0, "thrust", thrust, health)

    def match(
        self,
        temperature: Any,
        altitude: Any,
        control: Control,
        target: Any,
        health: Array | None = None,
    ) -> dict[str, Array]:
        """The steady state at which the output `control` equals `target`."""
        factors = np.ones((len(HEALTH), 1)) if health is None else health.T
        ambient = SEA_LEVEL_PRESSURE * relative_pressure(np.asarray(altitude, dtype=float))
        given = np.array(np.broadcast_arrays(temperature, ambient, target, *factors), dtype=float)

        def residuals(unsolved: Array, z: Array, rows: Any) -> Array:
            here = unsolved[:, rows]
            outputs, mismatches = self._trace(z, here[0], here[1], here[3:])
            return np.log([*mismatches, outputs[control] / here[2]])

        if control == "thrust":
            level = np.log(given[2] / self.data.thrust * SEA_LEVEL_PRESSURE / given[1])
        else:
            corrected = given[2] / self.data.tet * SEA_LEVEL_TEMPERATURE / given[0]
            level = _THRUST_WITH_TET * np.log(corrected)
        guess = np.outer(_WITH_THRUST, level)
        z = np.full_like(guess, np.nan)
        for extra_heat in _EXTRA_HEAT:
            if (left := np.isnan(z[0])).any():
                start = guess[:, left]
                start[2] += extra_heat
                z[:, left] = solve_each(partial(residuals, given[:, left]), start)
        outputs, _ = self._trace(z, given[0], given[1], given[3:])
        return {name: np.where(np.isnan(z[0]), np.nan, outputs[name]) for name in OUTPUT_UNITS}

    def _trace(
        self, z: Array, temperature: Array, ambient: Array, factors: Array
    ) -> tuple[dict[str, Any], list[Any]]:
        """Follow the gas through the engine. Each mismatch is 1 when the components agree."""
        data, design = self.data, self.design
        health = dict(zip(HEALTH, factors, strict=True))
        theta = temperature / SEA_LEVEL_TEMPERATURE
        n1, n2 = np.exp(z[:2]) * np.sqrt(theta)
        tet = data.tet * theta * np.exp(z[2])

        def compressor(name: str, inlet: Stream, speed: Any, phi: Any = None) -> tuple[Stream, Any]:
            """Given φ, the map sets the flow; otherwise the flow sets φ."""
            shape, machine = getattr(data, name), design.machines[name]
            warmth = inlet.temperature / machine.inlet.temperature
            n = speed / np.sqrt(warmth)
            capacity = machine.inlet.reduced_flow * health[f"{name}_flow"] * n**shape.flow_exponent
            if phi is None:
                phi = inlet.reduced_flow / capacity
            flow = phi * capacity * inlet.pressure / np.sqrt(inlet.temperature)
            work = machine.work * warmth * n**shape.work_exponent * (1 + shape.slope * (1 - phi))
            kept = 1 - data.incidence_loss * (phi - 1) ** 2 - data.speed_loss * (n - 1) ** 2
            efficiency = machine.efficiency * health[f"{name}_efficiency"] * kept
            return compress(inlet._replace(flow=flow), work, efficiency)

        def turbine(name: str, inlet: Stream, speed: Any, load: Any) -> Stream:
            """Efficiency is a parabola in the blade-speed ratio, with its top at take-off."""
            machine, power = design.machines[name], load / data.mechanical_efficiency
            speed_ratio = speed * np.sqrt(machine.work * inlet.flow / power)
            kept = 1 - (speed_ratio - 1) ** 2
            return expand(inlet, power, machine.efficiency * health[f"{name}_efficiency"] * kept)

        s2 = Stream(temperature, ambient, None)
        s13, fan_power = compressor("fan", s2, n1, np.exp(z[3]))
        s25, booster_power = compressor("booster", s2, n1, np.exp(z[4]))
        s3, hpc_power = compressor("hpc", s25, n2)
        burner, coolant = split_cooling_air(data, s3)
        s4 = burn(burner, tet, data.heating_value, data.combustor_loss)
        s44 = turbine("hpt", s4, n2, hpc_power)
        s45 = mix(s44, coolant)
        s5 = turbine("lpt", s45, n1, fan_power + booster_power)
        bypass_area, core_area, thrust, _ = jets(data, s13, s5, ambient)
        mismatches = [
            swallowing(s4, s44) / (design.hpt_swallowing * health["hpt_flow"]),
            swallowing(s45, s5) / (design.lpt_swallowing * health["lpt_flow"]),
            bypass_area / design.bypass_area,
            core_area / design.core_area,
        ]
        stations = {2: s2, 13: s13, 25: s25, 3: s3, 4: s4, 45: s45, 5: s5}
        outputs = {
            "thrust": thrust,
            "fuel_flow": s4.fuel,
            "TET": tet,
            "N1": n1 * data.lp_speed,
            "N2": n2 * data.hp_speed,
            "pressure_ratio": s3.pressure / ambient,
            "bypass_ratio": s13.flow / s25.flow,
            "core_flow": s25.flow,
            **{f"T{number}": stream.temperature for number, stream in stations.items()},
            **{f"P{number}": stream.pressure for number, stream in stations.items()},
            "EGT": s45.temperature + data.egt_position * (s5.temperature - s45.temperature),
        }
        return outputs, mismatches
