"""One engine's life, flight by flight: Figure 1 of the paper, and the only compiled entry point.

The weights of a block of flights are computed together, with the engine's health at the start of
the block. Damage, inspections and causes are still exact to the flight.
"""

import math
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path

import numba
import numpy as np

from uq_service.aero.engine.cycle.surrogate import TET
from uq_service.models.protocol import Array
from .layout import (
    BLOCK,
    FAILURE,
    FINDING,
    FIXED_INTERVAL,
    LIFE_LIMIT,
    NEVER,
    NONE,
    OPERATING_LIMIT,
    RANDOM_EVENT,
    REPLACE,
    Damage,
    Integers,
    Log,
    Performance,
    Tables,
    Wear,
)
from .mechanisms import LOADS, weigh
from .numerics import ASSEMBLY, PRODUCTION, allocating, jitable, normal
from .performance import (
    FLIGHT_TERMS,
    assess,
    fix_health,
    hot_day_rise,
    nearest_limit,
    outside,
    take_off,
)
from .pieces import found_unacceptable, look_ahead, renew
from .shop import visit_shop


@allocating
def _produce(tables: Tables, key: int) -> tuple[Damage, Wear]:
    parts, modes, features = len(tables.parts), len(tables.modes), len(tables.features)
    pieces = 0
    for part in tables.parts:
        pieces = max(pieces, part["count"])
    clocks, lives = np.zeros((5, modes)), np.zeros((2, modes, pieces))
    ages = np.zeros((3, parts, pieces), np.int64)
    damage = Damage(
        clocks[0], clocks[1], lives[0], lives[1], clocks[2], clocks[3], clocks[4],
        ages[0], ages[1], ages[2],
    )  # fmt: skip
    for p in range(parts):
        for piece in range(tables.parts[p]["count"]):
            renew(tables.parts, tables.modes, damage, p, piece, REPLACE, 0, key)
    wear = Wear(np.zeros(features), np.zeros(features), np.zeros(features))
    for f in range(features):
        wear.production[f] = tables.features[f]["production_std"] * normal(key, PRODUCTION, f, 0)
        wear.assembly[f] = tables.features[f]["assembly_std"] * normal(key, ASSEMBLY, f, 0)
    return damage, wear


@jitable
def _sum(weights: Array, m: int, first: int, end: int) -> float:
    total = 0.0
    if end - first == BLOCK:  # a fixed length vectorises
        for k in range(BLOCK):
            total += weights[m, k]
    else:
        for k in range(first, end):
            total += weights[m, k]
    return total


@jitable
def _fly(
    tables: Tables, damage: Damage, wear: Wear, weights: Array, sums: Array, first: int, end: int
) -> tuple[int, int]:
    """Miner's rule over flights `first` to `end` of the block, or up to a failure.

    Returns where it stopped, and the part that failed.
    """
    failed = NONE
    for p in range(len(tables.parts)):
        for m in range(tables.parts[p]["first_mode"], tables.parts[p]["end_mode"]):
            sums[m] = _sum(weights, m, first, end)
            left = damage.fails_at[m] - damage.clock[m]
            if sums[m] >= left and tables.causes[FAILURE]:  # equation 15
                k = first + 1
                while k < end and _sum(weights, m, first, k) < left:
                    k += 1
                if failed == NONE or k < end:
                    failed, end = p, k
    for m in range(len(sums)):
        if failed != NONE:
            sums[m] = _sum(weights, m, first, end)
        damage.clock[m] += sums[m]  # equation 3
    for f in range(len(tables.features)):
        mode = tables.features[f]["mode"]
        wear.age[f] += end - first if mode == NONE else sums[mode]
    return end, failed


@jitable
def _inspect(tables: Tables, damage: Damage, log: Log, flown: int, on_wing: int, key: int) -> int:
    """Make the inspections that are due; return the first part found unacceptable."""
    found = NONE
    for i in range(len(tables.inspections)):
        if on_wing % tables.inspections[i]["interval"] == 0:
            year = int((flown - 1) / tables.policy[0]["cycles_per_year"])
            log.inspection_cost_by_year[year] += tables.inspections[i]["cost"]
            for p in range(len(tables.parts)):
                part = tables.parts[p]
                looked_at = found == NONE and part["inspection"] == i
                if looked_at and found_unacceptable(part, tables.modes, damage, p, flown, key):
                    found = p
    return found


@jitable
def _next_inspection(tables: Tables, last_visit: int, flown: int) -> int:
    due = NEVER
    if tables.causes[FINDING]:
        for inspection in tables.inspections:
            interval = inspection["interval"]
            due = min(due, flown + interval - (flown - last_visit) % interval)
    return due


@allocating
def _live(
    tables: Tables, performance: Performance, flights: Array, events: Integers, key: int, log: Log
) -> None:
    policy, totals, form = tables.policy[0], log.totals[0], performance.form
    damage, wear = _produce(tables, key)
    health, rise = np.zeros(len(form) - FLIGHT_TERMS), np.zeros(form.shape[2])
    linear, logs = np.zeros((FLIGHT_TERMS, len(rise))), np.zeros((len(rise), BLOCK))
    loads, sums = np.zeros((LOADS, BLOCK)), np.zeros(len(tables.modes))
    weights = np.zeros((len(tables.modes), BLOCK))
    flown = last_visit = event = checkpoint = 0
    limit_due, limited = look_ahead(tables.parts, tables.modes, damage)
    inspection_due = _next_inspection(tables, last_visit, flown)
    earlier_rise, stale = 0.0, True

    while flown < policy["cycles"]:
        start = flown - flown % BLOCK
        if stale:
            assess(tables.features, wear, performance.slopes, health)
            fix_health(form, health, linear)
            hot_day_rise(form, linear, performance.hot_day, policy, rise)
            if flown > last_visit:
                step = math.exp(performance.hot_day[TET]) * abs(rise[TET] - earlier_rise)
                totals["largest_tet_step"] = max(totals["largest_tet_step"], step)
            earlier_rise = rise[TET]
        cause = culprit = NONE
        if stale and flown > last_visit and nearest_limit(rise, performance.margins)[1] >= 1:
            cause = OPERATING_LIMIT
        else:
            if stale:
                block, count = flights[start // BLOCK], min(start + BLOCK, policy["cycles"]) - flown
                take_off(form, linear, block, logs)
                if weigh(tables, damage, performance.reference, block, logs, loads, weights):
                    totals["beyond_material"] += count
                if rise[TET] > performance.most_rise or outside(health, performance.health_range):
                    totals["outside_envelope"] += count
            overhaul_due = last_visit + policy["overhaul_interval"]
            stop = min(start + BLOCK, limit_due, overhaul_due, inspection_due, events[event, 0])
            stop = min(stop, log.checkpoints[checkpoint])  # the last is the end of life
            end, culprit = _fly(tables, damage, wear, weights, sums, flown - start, stop - start)
            flown, stale = start + end, end == BLOCK
            if flown == log.checkpoints[checkpoint]:
                for m in range(len(sums)):
                    log.clocks[checkpoint, m] = damage.clock[m]
                checkpoint += 1
            if culprit != NONE:
                cause = FAILURE
            elif flown == events[event, 0]:
                cause, culprit = RANDOM_EVENT, events[event, 1]
            elif flown == policy["cycles"]:
                break  # an engine that retires is neither inspected nor overhauled
            elif flown == limit_due:
                cause, culprit = LIFE_LIMIT, limited
            elif flown == overhaul_due:
                cause = FIXED_INTERVAL
            elif flown == inspection_due:
                culprit = _inspect(tables, damage, log, flown, flown - last_visit, key)
                cause = NONE if culprit == NONE else FINDING
                inspection_due = _next_inspection(tables, last_visit, flown)
            event += flown == events[event, 0]
        if cause != NONE:
            number = totals["visits"]
            totals["visits"] += 1
            if number == len(log.visits):
                return
            visit = log.visits[number]
            visit["flight"], visit["cause"], visit["culprit"] = flown, cause, culprit
            visit_shop(tables, performance, damage, wear, log, number, key)
            last_visit, stale = flown, True
            limit_due, limited = look_ahead(tables.parts, tables.modes, damage)
            inspection_due = _next_inspection(tables, last_visit, flown)


def _compile() -> Callable[..., None]:
    # numba's cache misses edits to other files, but its key covers this closure variable.
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    version = sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()

    def live(
        tables: Tables,
        performance: Performance,
        flights: Array,
        events: Integers,
        key: int,
        log: Log,
    ) -> None:
        """Fly `flights` (blocks, conditions, BLOCK), with random `events` as (flight, kind)."""
        _ = version
        _live(tables, performance, flights, events, key, log)

    try:
        return numba.njit(cache=True)(live)
    except RuntimeError:  # there is no folder for a cache
        return numba.njit(live)


live = _compile()
