"""Features to module health, and health to a block of take-offs through the cycle's surrogate."""

import math
from typing import Any

from uq_service.aero.engine.cycle.surrogate import EGT, TET
from uq_service.models.protocol import Array
from .layout import LOG_THETA, THRUST_LEVEL, Records, Wear
from .numerics import jitable

#: 1, ln θ, the thrust level and its square come before the terms of health.
FLIGHT_TERMS = 4


@jitable
def worn(feature: Any, age: float) -> float:
    """A feature's change after `age` cycles."""
    run_in = feature["run_in"] * (1 - math.exp(-age / feature["run_in_cycles"]))
    return run_in + feature["wear"] * age / 1000


@jitable
def assess(features: Records, wear: Wear, slopes: Array, health: Array) -> None:
    """Fill `health` with the surrogate's terms: each factor less 1, then their overall square."""
    health.fill(0.0)
    for f in range(len(features)):
        feature = features[f]
        change = worn(feature, wear.age[f]) + wear.production[f] + wear.assembly[f]
        health[feature["health"]] += feature["efficiency"] * change
        health[feature["health"] + 1] += feature["flow"] * change
    overall = 0.0
    for i in range(len(slopes)):
        overall += slopes[i, TET] * health[i]
    health[len(slopes)] = overall * overall


@jitable
def outside(health: Array, health_range: Array) -> bool:
    for i in range(len(health_range)):
        if not health_range[i, 0] <= 1 + health[i] <= health_range[i, 1]:
            return True
    return False


@jitable
def fix_health(form: Array, health: Array, linear: Array) -> None:
    """With health given, `linear` replaces the form's row for the constant term."""
    for i in range(FLIGHT_TERMS):
        for out in range(form.shape[2]):
            total = form[0, i, out]
            for j in range(len(health)):
                total += form[i, FLIGHT_TERMS + j, out] * health[j]
            linear[i, out] = total
    for i in range(len(health)):
        for j in range(i, len(health)):
            product = health[i] * health[j]
            for out in range(form.shape[2]):
                linear[0, out] += form[FLIGHT_TERMS + i, FLIGHT_TERMS + j, out] * product


@jitable
def _coefficients(form: Array, linear: Array, out: int) -> tuple[float, ...]:
    return (
        linear[0, out], linear[1, out], linear[2, out], linear[3, out] + form[2, 2, out],
        form[1, 1, out], form[1, 2, out], form[1, 3, out], form[2, 3, out], form[3, 3, out],
    )  # fmt: skip


@jitable
def _polynomial(c: tuple[float, ...], t: float, f: float) -> float:
    in_thrust = f * (c[2] + f * (c[3] + f * (c[7] + f * c[8])))
    return c[0] + in_thrust + t * (c[1] + t * c[4] + f * (c[5] + f * c[6]))


@jitable
def hot_day_rise(form: Array, linear: Array, new: Array, policy: Any, rise: Array) -> None:
    """Each output's logarithm at full thrust at the kink, less that of a new engine."""
    for out in range(len(rise)):
        c = _coefficients(form, linear, out)
        rise[out] = _polynomial(c, policy["hot_day_theta"], policy["hot_day_level"]) - new[out]


@jitable
def egt_margin(policy: Any, new: Array, rise: Array) -> float:
    """In K, from the logarithms of a new engine's hot-day outputs and their rise."""
    return policy["egt_margin"] - math.exp(new[EGT]) * (math.exp(rise[EGT]) - 1)


@jitable
def nearest_limit(rise: Array, margins: Array) -> tuple[int, float]:
    """The output that has used most of its margin, and the share used."""
    nearest = TET
    for out in range(len(rise)):
        if rise[out] / margins[out] > rise[nearest] / margins[nearest]:
            nearest = out
    return nearest, rise[nearest] / margins[nearest]


@jitable
def take_off(form: Array, linear: Array, flights: Array, logs: Array) -> None:
    """Fill `logs` (outputs, BLOCK) from the block's `flights` (conditions, BLOCK)."""
    for out in range(len(logs)):
        c = _coefficients(form, linear, out)
        for k in range(logs.shape[1]):
            logs[out, k] = _polynomial(c, flights[LOG_THETA, k], flights[THRUST_LEVEL, k])
