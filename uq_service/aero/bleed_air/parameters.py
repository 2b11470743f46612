"""The system's parameters, in SI units. Every default is an assumption."""

from dataclasses import dataclass, field, fields
from typing import Any

from uq_service.errors import InputError, suggest

COLDEST_AIR = 200.0  # K
HOTTEST_AIR = 1000.0  # K, where the fit of the specific heat ends


@dataclass(frozen=True)
class Quantity:
    """A parameter's meaning, and the closed range outside which the model gives no answer."""

    unit: str
    low: float
    high: float
    meaning: str

    @property
    def range(self) -> str:
        return f"{self.low:g} to {self.high:g} {self.unit}".strip()


def _given(default: float, unit: str, low: float, high: float, meaning: str) -> Any:
    return field(default=default, metadata={"quantity": Quantity(unit, low, high, meaning)})


def _temperature(default: float, meaning: str) -> Any:
    return _given(default, "K", COLDEST_AIR, HOTTEST_AIR, meaning)


def _pressure(default: float, meaning: str) -> Any:
    return _given(default, "Pa", 1e3, 1e7, meaning)


def _area(default: float, meaning: str) -> Any:
    return _given(default, "m2", 1e-6, 1.0, meaning)


def _lag(default: float, meaning: str) -> Any:
    return _given(default, "s", 0.0, 100.0, meaning)


@dataclass(frozen=True)
class Parameters:
    """One system. Compiled code receives a NumPy record with the same fields."""

    T0: float = _temperature(600.0, "temperature at the intermediate-pressure (IP) port")
    P0: float = _pressure(420e3, "absolute pressure at the IP port")
    D: float = _given(0.08, "m", 1e-3, 1.0, "duct's inner diameter")
    d: float = _given(1e-3, "m", 1e-5, 0.05, "duct's wall thickness")
    l: float = _given(9.0, "m", 1e-3, 200.0, "duct's length")  # noqa: E741 (the paper's name)
    f: float = _given(5e-4, "", 0.0, 0.05, "duct's relative roughness")

    ambient_temperature: float = _temperature(255.0, "air around the duct, and all metal at first")
    ambient_pressure: float = _pressure(57e3, "absolute pressure around the system")

    hp_pressure_ratio: float = _given(1.8, "", 1.0, 10.0, "high-pressure (HP) port over IP port")
    compressor_efficiency: float = _given(0.9, "", 0.5, 1.0, "polytropic, between the ports")
    check_valve_area: float = _area(4e-3, "IP check valve's effective area")
    cracking_pressure: float = _given(2e3, "Pa", 0.0, 1e6, "drop that opens the check valve")
    hp_valve_area: float = _area(2e-3, "HP valve's effective area, fully open")
    hp_set_pressure: float = _pressure(220e3, "gauge pressure at which the HP valve is half open")
    hp_band: float = _pressure(40e3, "rise in pressure that takes the HP valve from open to shut")
    hp_valve_lag: float = _lag(1.0, "HP valve's time constant")

    regulator_area: float = _area(3e-3, "regulator and shut-off valve's effective area, fully open")
    set_pressure: float = _pressure(310e3, "gauge pressure at which the regulator is half open")
    regulator_band: float = _pressure(40e3, "rise that takes the regulator from open to shut")
    regulator_lag: float = _lag(2.0, "regulator's time constant")

    bleed_conductance: float = _given(800.0, "W/K", 1e-3, 1e6, "precooler's bleed-side hA, rated")
    fan_conductance: float = _given(800.0, "W/K", 1e-3, 1e6, "precooler's fan-side hA, rated")
    rated_flow: float = _given(0.5, "kg/s", 1e-3, 100.0, "flow at which both hA are rated")
    precooler_area: float = _area(2.5e-3, "effective area that sets the precooler's pressure loss")
    precooler_heat_capacity: float = _given(8e3, "J/K", 1.0, 1e6, "heat capacity of its core")
    fan_temperature: float = _temperature(300.0, "cooling air")
    fan_flow: float = _given(0.5, "kg/s", 0.0, 100.0, "cooling air with the fan-air valve open")
    set_temperature: float = _temperature(473.0, "reading at which the fan-air valve is half open")
    temperature_band: float = _given(50.0, "K", 0.1, 500.0, "droop: the rise from shut to open")
    fan_valve_lag: float = _lag(1.5, "fan-air valve's time constant")
    sensor_lag: float = _lag(1.0, "time constant of its temperature sensor")

    trip_temperature: float = _temperature(528.0, "reading at which the overheat switch trips")
    switch_lag: float = _lag(2.0, "overheat switch's time constant")

    wall_conductivity: float = _given(17.0, "W/(m K)", 0.01, 500.0, "duct wall, stainless steel")
    wall_density: float = _given(7900.0, "kg/m3", 100.0, 25e3, "duct wall")
    wall_specific_heat: float = _given(510.0, "J/(kg K)", 100.0, 5e3, "duct wall")
    insulation_thickness: float = _given(0.0, "m", 0.0, 0.5, "lagging around the duct; 0 is bare")
    insulation_conductivity: float = _given(0.05, "W/(m K)", 1e-6, 10.0, "lagging")
    emissivity: float = _given(0.3, "", 0.0, 1.0, "duct's outer surface")
    ventilation_speed: float = _given(5.0, "m/s", 0.1, 100.0, "ambient air across the duct")

    piccolo_area: float = _area(7e-4, "effective area of all the piccolo tube's holes")

    def __post_init__(self) -> None:
        for name, quantity in QUANTITIES.items():
            _require_within(name, getattr(self, name), quantity)


@dataclass(frozen=True)
class Resolution:
    """How finely and for how long a run is integrated. These cannot be inputs."""

    segments: int = _given(8, "", 1, 256, "segments of the duct")
    steps: int = _given(24, "", 4, 4096, "time steps in the control loop's response time, at first")
    max_time: float = _given(1e6, "s", 1.0, 1e9, "simulated time allowed for settling")

    def __post_init__(self) -> None:
        for name, quantity in SETTINGS.items():
            _require_within(name, getattr(self, name), quantity)
        for name in ("segments", "steps"):
            if getattr(self, name) % 1:
                raise InputError("This is a count. Give a whole number.", key=(name,))


QUANTITIES: dict[str, Quantity] = {f.name: f.metadata["quantity"] for f in fields(Parameters)}
SETTINGS: dict[str, Quantity] = {f.name: f.metadata["quantity"] for f in fields(Resolution)}
OUTPUT_UNITS = {"T_out": "K", "P_out": "Pa", "mass_flow": "kg/s", "T_peak": "K", "trip": ""}


def require_parameter(name: str) -> None:
    """Refuse a name that cannot be an input."""
    if name in SETTINGS:
        raise InputError(
            f"'{name}' is a numerical setting, not an input. Move it to the model's options.",
            key=(name,),
        )
    if name not in QUANTITIES:
        raise InputError(
            f"The bleed-air model has no parameter '{name}'. {suggest(name, QUANTITIES)}",
            key=(name,),
        )


def _require_within(name: str, value: object, quantity: Quantity) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{value!r} is not a number. Give one from {quantity.range}.", key=(name,))
    if not quantity.low <= value <= quantity.high:
        raise InputError(
            f"{value} is outside the model's range for {name} ({quantity.meaning}). "
            f"Give a value from {quantity.range}; all units are SI.",
            key=(name,),
        )
