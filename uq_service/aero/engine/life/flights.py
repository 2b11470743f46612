"""The conditions of one engine's flights. Every scenario transforms the same random numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from uq_service.aero.engine.cycle.data import ALTITUDES, MOST_DERATE, TEMPERATURES
from uq_service.models.protocol import Array
from uq_service.streams import derive, stream
from .layout import BLOCK, MOST_VISITS

#: Stands for clean air, whose logarithm would not be finite; g/m³.
CLEANEST = 1e-30


@dataclass(frozen=True)
class Draws:
    """One engine's random numbers. Flights fill whole blocks; a longer life extends them."""

    #: (4, flights), for temperature, altitude, flight time and particles.
    normal: Array
    #: (2, flights), for derate and random events.
    uniform: Array
    #: (MOST_VISITS, 2), for a shutdown and a delay.
    consequences: Array
    #: Addresses the numbers that the life loop draws for itself.
    key: int

    @classmethod
    def of(cls, seed: int, engine: int, cycles: int) -> "Draws":
        flights = -(-cycles // BLOCK) * BLOCK
        normal, uniform = np.empty((4, flights)), np.empty((2, flights))
        for row, values in enumerate(normal):
            stream(seed, "normal", engine, row).standard_normal(out=values)
        for row, values in enumerate(uniform):
            stream(seed, "uniform", engine, row).random(out=values)
        consequences = stream(seed, "consequences", engine).random((MOST_VISITS, 2))
        return cls(normal, uniform, consequences, derive(seed, "pieces", engine) % 2**63)


@dataclass(frozen=True)
class Flights:
    temperature: Array
    altitude: Array
    derate: Array
    log_time: Array
    log_particles: Array
    #: The share whose temperature or altitude was moved to the envelope's edge.
    share_clipped: float

    @classmethod
    def of(cls, operator: Mapping[str, float], normal: Array, uniform: Array) -> "Flights":
        temperature = operator["temperature"] + operator["temperature_std"] * normal[0]
        altitude = operator["altitude"] * np.exp(_log_factor(operator["altitude_cov"], normal[1]))
        beyond = (temperature < TEMPERATURES[0]) | (temperature > TEMPERATURES[1])
        beyond |= altitude > ALTITUDES[1]
        # Narrowing the range near its limits, unlike clipping, keeps the mean.
        derate = operator["derate"]
        spread = min(operator["derate_spread"], derate, MOST_DERATE - derate)
        particles = np.log(max(operator["particles"], CLEANEST))
        return cls(
            np.clip(temperature, *TEMPERATURES, out=temperature),
            np.minimum(altitude, ALTITUDES[1], out=altitude),
            derate - spread + 2 * spread * uniform,
            np.log(operator["flight_time"]) + _log_factor(operator["flight_time_cov"], normal[2]),
            particles + _log_factor(operator["particles_cov"], normal[3]),
            np.count_nonzero(beyond) / len(beyond),
        )


def _log_factor(cov: float, normal: Array) -> Any:
    """The logarithm of a lognormal factor with mean 1."""
    variance = np.log1p(cov**2)
    return np.sqrt(variance) * normal - variance / 2
