"""Response surfaces that stand in for the cycle in the flight loop.

The kink is not fitted. The rating turns temperature and altitude into a corrected thrust with an
exact `max`, and the cycle is smooth in temperature, corrected thrust and health.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from surrogates.response_surface import fit_response_surface
from uq_service.errors import RunError
from uq_service.models.protocol import Array
from uq_service.streams import stream
from .atmosphere import SEA_LEVEL_TEMPERATURE, relative_pressure, standard_temperature
from .data import ALTITUDES, HEALTH, MOST_DERATE, MOST_TET_RISE, TEMPERATURES, CycleData
from .matching import Cycle

#: The logarithm of each is fitted; core_flow is first divided by δ.
OUTPUTS = ("T25", "T3", "TET", "T45", "T5", "N1", "N2", "core_flow", "EGT")
TET, N1, N2, FLOW, EGT = map(OUTPUTS.index, ("TET", "N1", "N2", "core_flow", "EGT"))

#: The envelope's least and greatest factor for each of HEALTH.
HEALTH_RANGE = np.array(
    [(0.94, 1.015), (0.94, 1.02)] * 3 + [(0.94, 1.015), (0.98, 1.04)] * 2, dtype=float
)

_TRAINING, _TESTING = 900, 400
_RATING_POINTS = 25
_NUDGE = 0.01
_TET_TOLERANCE = 1.0  # K
_MOST_UNMATCHED = 0.02


@dataclass(frozen=True, eq=False)
class CycleSurrogate:
    """Each output is a quadratic form in `terms`."""

    flat_rating: float
    #: ln(available thrust / δ / rated thrust), a polynomial in ln θ, highest power first.
    rating: Array
    #: (terms, terms, OUTPUTS), upper triangular.
    form: Array
    #: (HEALTH, OUTPUTS): slopes of the logarithms, on a hot day at full thrust.
    slopes: Array

    def thrust_level(self, temperature: Any, altitude: Any, derate: Any) -> Any:
        """ln(thrust / δ / rated thrust)."""
        hottest = np.maximum(temperature, standard_temperature(altitude) + self.flat_rating)
        warmth = np.log(hottest / SEA_LEVEL_TEMPERATURE)
        level = self.rating[0] * warmth
        for coefficient in self.rating[1:-1]:
            level += coefficient
            level *= warmth
        return level + self.rating[-1] + np.log(1 - derate)

    def terms(self, temperature: Any, altitude: Any, derate: Any, health: Any = 1.0) -> Array:
        """`(points, terms)`. The two squares let a quadratic reach the terms of higher order."""
        level = np.atleast_1d(self.thrust_level(temperature, altitude, derate))
        change = np.broadcast_to(health - 1.0, (len(level), len(HEALTH)))
        warmth = np.broadcast_to(np.log(temperature / SEA_LEVEL_TEMPERATURE), level.shape)
        wear = change @ self.slopes[:, TET]
        return np.column_stack([np.ones(len(level)), warmth, level, level**2, change, wear**2])

    def predict(self, temperature: Any, altitude: Any, derate: Any, health: Any = 1.0) -> Array:
        """`(points, OUTPUTS)`."""
        z = self.terms(temperature, altitude, derate, health)
        values = np.exp(np.einsum("pi,pj,ijo->po", z, z, self.form))
        values[:, FLOW] *= relative_pressure(altitude)
        return values


@dataclass(frozen=True)
class SurrogateError:
    """Against the cycle, at fresh points over the envelope, a quarter of them at the kink."""

    points: int
    tet_max: float
    tet_rms: float
    #: Relative, and the worse of the two spools.
    speed_max: float

    @property
    def doubts(self) -> list[str]:
        doubt = f"the surrogate of this engine's cycle misses TET by up to {self.tet_max:.1f} K"
        return [doubt] if self.tet_max > _TET_TOLERANCE else []


@lru_cache(maxsize=8)
def fit_cycle(data: CycleData) -> tuple[CycleSurrogate, SurrogateError]:
    cycle = Cycle(data)
    kink = cycle.kink_temperature(0.0)
    nudged = np.vstack([np.ones(len(HEALTH)), 1 - _NUDGE * np.eye(len(HEALTH))])
    hot_day = _columns(cycle.take_off(kink, 0.0, 0.0, nudged))
    slopes = np.log(hot_day[0] / hot_day[1:]) / _NUDGE
    # The highest airport has the coldest kink, so every temperature here is above it.
    temperatures = np.linspace(
        cycle.kink_temperature(ALTITUDES[1]), TEMPERATURES[1], _RATING_POINTS
    )
    thrust = cycle.available_thrust(temperatures, ALTITUDES[1]) / relative_pressure(ALTITUDES[1])
    _require_matched(thrust[:, None], 0)
    rating = np.polyfit(
        np.log(temperatures / SEA_LEVEL_TEMPERATURE), np.log(thrust / data.thrust), 4
    )
    unfitted = CycleSurrogate(data.flat_rating, rating, np.empty(0), slopes)

    def runs(purpose: str, count: int) -> tuple[tuple[Array, ...], Array]:
        points = envelope_points(cycle, slopes[:, TET] * hot_day[0, TET], count, stream(0, purpose))
        values = _columns(cycle.take_off(*points))
        matched = _require_matched(values, _MOST_UNMATCHED)
        return tuple(column[matched] for column in points), values[matched]

    points, values = runs("training", _TRAINING)
    values[:, FLOW] /= relative_pressure(points[1])
    z = unfitted.terms(*points)[:, 1:]
    form = np.stack([_quadratic_form(z, column) for column in np.log(values).T], axis=-1)
    surrogate = CycleSurrogate(data.flat_rating, rating, form, slopes)
    points, values = runs("testing", _TESTING)
    error = surrogate.predict(*points) - values
    return surrogate, SurrogateError(
        len(values),
        float(np.abs(error[:, TET]).max()),
        float(np.sqrt(np.mean(error[:, TET] ** 2))),
        float(np.abs(error / values)[:, [N1, N2]].max()),
    )


def envelope_points(
    cycle: Cycle, tet_slopes: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """Temperature, altitude, derate and health, crowded towards the envelope's edges."""

    def between(low: Any, high: Any, *shape: int) -> Array:
        return low + (high - low) * rng.beta(0.4, 0.4, (count, *shape))

    altitude, derate = between(*ALTITUDES), between(0, MOST_DERATE)
    temperature = between(*TEMPERATURES)
    temperature[::4] = cycle.kink_temperature(altitude[::4])
    change = between(*HEALTH_RANGE.T, len(HEALTH)) - 1
    rise = np.maximum(change @ tet_slopes, MOST_TET_RISE)
    change *= (np.minimum(rng.uniform(0, 2, count), 1) * MOST_TET_RISE / rise)[:, None]
    return temperature, altitude, derate, 1 + change


def _columns(outputs: dict[str, Array]) -> Array:
    return np.column_stack([outputs[name] for name in OUTPUTS])


def _require_matched(values: Array, most_lost: float) -> Any:
    matched = ~np.isnan(values).any(axis=1)
    if 1 - matched.mean() > most_lost:
        raise RunError(
            f"the engine's spools cannot be matched at {1 - matched.mean():.0%} of the take-off "
            "envelope. Check the compressor maps under `cycle` in the engine file."
        )
    return matched


def _quadratic_form(z: Array, y: Array) -> Array:
    """The fitted surface as a form in 1 and the unscaled columns of `z`."""
    surface, _ = fit_response_surface(z, y, "full")
    scaled = np.zeros((z.shape[1] + 1,) * 2)
    scaled[surface.pairs[:, 0], surface.pairs[:, 1]] = surface.weights
    to_scaled = np.diag(np.r_[1, 1 / surface.scaling.spread])
    to_scaled[1:, 0] = -surface.scaling.centre / surface.scaling.spread
    form = to_scaled.T @ scaled @ to_scaled
    return np.triu(form) + np.tril(form, -1).T
