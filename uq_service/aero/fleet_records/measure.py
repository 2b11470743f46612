"""Equations 1 to 9 of Vasov and Stojiljković (2007).

Arrays end in `(events, months)` or `(months,)`; leading axes hold simulated histories.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator

from uq_service.errors import InputError
from uq_service.models.protocol import Array
from uq_service.options import Options
from .records import EVENTS, Fleet

ENGINE_HOURS_PER_RATE = 1_000
TAKEOFFS_PER_RATE = 100
STANDARD_DEVIATIONS_TO_ALERT = 3
#: The limit for 120-minute extended-range operations, per 1,000 engine hours.
SHUTDOWN_ALERT = 0.05


class Alerts(Options):
    """Each is a rate, or `yearly`: the mean plus three standard deviations of earlier years."""

    shutdowns: float | Literal["yearly"] = Field(
        SHUTDOWN_ALERT, description="In-flight shutdowns per 1,000 engine hours."
    )
    removals: float | Literal["yearly"] = Field(
        "yearly", description="Unscheduled removals per 1,000 engine hours."
    )
    delays: float | Literal["yearly"] = Field(
        "yearly", description="Technical delays per 100 take-offs."
    )

    @field_validator("*", mode="wrap")
    @classmethod
    def _rate_or_yearly(cls, value: Any, read: ValidatorFunctionWrapHandler) -> Any:
        with suppress(ValidationError):
            if (alert := read(value)) == "yearly" or alert >= 0:
                return alert
        raise InputError(f"should be a rate of 0 or more, or `yearly`; found {value!r:.40}.")


class Exponents(Options):
    """The power to which each rate, over its alert value, is raised."""

    shutdowns: float = Field(2, gt=0, le=10, description="The exponent of the shutdown rate.")
    removals: float = Field(1, gt=0, le=10, description="The exponent of the removal rate.")
    delays: float = Field(1, gt=0, le=10, description="The exponent of the delay rate.")


@dataclass(frozen=True)
class Measures:
    """NaN marks what is undefined."""

    rates: Array
    alerts: Array
    #: The overall relative coefficient K, and the joint measure r = 1 / (1 + K).
    coefficient: Array
    level: Array
    #: The mean of the level so far, weighted by engine hours.
    achieved: Array


def exposure(fleet: Fleet) -> Array:
    """What each count is divided by."""
    hours = fleet.engine_hours / ENGINE_HOURS_PER_RATE
    return np.array([hours, hours, fleet.takeoffs / TAKEOFFS_PER_RATE])


def window_sums(values: Array, before: int, after: int = 0) -> Array:
    """Each month's sum with the months `before` and `after` it, as far as there are any."""
    count = values.shape[-1]
    running = np.cumsum(values, axis=-1)
    running = np.concatenate([np.zeros_like(running[..., :1]), running], axis=-1)
    at = np.arange(count)
    return (
        running[..., np.minimum(at + after + 1, count)] - running[..., np.maximum(at - before, 0)]
    )


def measure(
    fleet: Fleet, counts: Array, window: int, given: Alerts, exponents: Exponents, weights: Array
) -> Measures:
    """The measures for the fleet's exposure and these `counts`; `weights` are the months' hours."""
    exposed = window_sums(exposure(fleet), window - 1)
    exposed[(exposed <= 0) | ~fleet.recorded] = np.nan
    rates = window_sums(counts, window - 1) / exposed
    alerts = np.empty(rates.shape)
    for event, name in enumerate(EVENTS):
        value = getattr(given, name)
        yearly = value == "yearly"
        alerts[..., event, :] = _yearly(fleet, rates[..., event, :]) if yearly else value
    powers = np.array([getattr(exponents, name) for name in EVENTS])[:, None]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # Under an alert of zero, no event is nothing and any event is infinitely many.
        relative = np.where((rates == 0) & (alerts == 0), 0, rates / alerts)
        coefficient = np.mean(relative**powers, axis=-2)
        level = 1 / (1 + coefficient)
        hours = np.where(np.isnan(level), 0, weights)
        achieved = np.nancumsum(level * hours, axis=-1) / np.cumsum(hours, axis=-1)
    return Measures(rates, alerts, coefficient, level, achieved)


def _yearly(fleet: Fleet, rates: Array) -> Array:
    """Each year's alert value, from the rates of all earlier months."""
    years = fleet.months.astype("datetime64[Y]")
    # Whether a rate is defined depends on the exposure alone, which all histories share.
    defined = ~np.isnan(rates.reshape(-1, len(years))[0])
    alerts = np.full(rates.shape, np.nan)
    for year in np.unique(years):
        if (earlier := defined & (years < year)).any():
            history = rates[..., earlier]
            alert = history.mean(axis=-1) + STANDARD_DEVIATIONS_TO_ALERT * history.std(axis=-1)
            alerts[..., years == year] = alert[..., None]
    return alerts
