"""The record of a run's steps, and the outlet's history that is read from it."""

from typing import NamedTuple

import numpy as np

from uq_service.models.protocol import Array
from .numerics import compilable

MOST_STEPS = 50_000


class Instant(NamedTuple):
    """The system at one time, in SI units."""

    time: float
    T_manifold: float
    T_precooler: float
    T_wall: float  # the mean along the duct
    T_out: float
    P_manifold: float
    P_regulated: float
    P_out: float
    mass_flow: float
    ip_flow: float
    hp_flow: float
    regulator_opening: float
    hp_valve_opening: float
    fan_valve_opening: float
    precooler_heat: float
    duct_loss: float


_FIELDS = len(Instant._fields)
_TIME, _OUTLET = map(Instant._fields.index, ("time", "T_out"))


@compilable
def new_log(wanted: bool) -> Array:
    """Rows that are never written take no memory."""
    return np.empty((MOST_STEPS + 1 if wanted else 0, _FIELDS))


@compilable
def write(log: Array, step: int, instant: Instant) -> None:
    """The next row holds the same state at an infinite time, which ends the log."""
    for i in range(len(instant)):
        log[step, i] = log[step + 1, i] = instant[i]
    log[step + 1, _TIME] = np.inf


@compilable
def outlet_history(ambient: float, log: Array, times: Array, found: Array) -> None:
    """The outlet's temperature at rising `times`, from the `log` of a run that has settled.

    Straight lines join the steps, whose own error is the larger.
    """
    step, time, temperature = 0, 0.0, ambient
    for k in range(len(times)):
        while log[step, _TIME] <= times[k]:
            time, temperature = log[step, _TIME], log[step, _OUTLET]
            step += 1
        slope = (log[step, _OUTLET] - temperature) / (log[step, _TIME] - time)
        found[k] = temperature + slope * (times[k] - time)
