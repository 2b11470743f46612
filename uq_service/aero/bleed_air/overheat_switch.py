"""The overheat switch at the precooler's outlet, which latches the shut-off valve shut."""

from .numerics import compilable, lag
from .parameters import Parameters


@compilable
def switch_reading(p: Parameters, start: float, air_temperature: float, dt: float) -> float:
    return lag(start, air_temperature, dt, p.switch_lag)


@compilable
def protected_outputs(
    p: Parameters, temperature: float, pressure: float, flow: float, peak: float, reading: float
) -> tuple[float, float, float, float, float]:
    """The model's outputs, from a run with the valve held open and the switch's highest reading.

    A shut valve lets the duct cool to ambient, so its settled temperature would count an overheat
    as too cold. A tripped run reports the overheat itself, which keeps growing with its cause.
    """
    if reading < p.trip_temperature:
        return temperature, pressure, flow, peak, 0.0
    overheat = max(peak, reading)
    return overheat, p.ambient_pressure, 0.0, overheat, 1.0
