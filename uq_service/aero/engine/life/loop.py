"""One engine's life, flight by flight: Figure 1 of the paper, and the only compiled entry point.

The weights of a block of flights are computed together, with the engine's health at the start of
the block. Damage, inspections and causes are still exact to the flight.
"""

import math
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path

import numpy as np

from uq_service.aero.engine.cycle.surrogate import FLOW, TET
from uq_service.compiling import compiled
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
    egt_margin,
    fix_health,
    hot_day_rise,
    nearest_limit,
    outside,
    take_off,
)
from .pieces import found_unacceptable, look_ahead, renew
from .shop import visit_shop

_COMPILED = ("layout", "loop", "mechanisms", "numerics", "performance", "pieces", "shop")


@jitable
def _produce(tables: Tables, damage: Damage, wear: Wear, key: int) -> None:
    for p in range(len(tables.parts)):
        for piece in range(tables.parts[p]["count"]):
            renew(tables.parts, tables.modes, damage, p, piece, REPLACE, 0, key)
    for f in range(len(tables.features)):
        wear.production[f] = tables.features[f]["production_std"] * normal(key, PRODUCTION, f, 0)
        wear.assembly[f] = tables.features[f]["assembly_std"] * normal(key, ASSEMBLY, f, 0)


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
    found, course = NONE, log.course[0]
    grounded = course["delay"] + log.totals[0]["visits"] * course["turnaround"]
    year = int((flown - 1) / tables.policy[0]["cycles_per_year"] + grounded)
    for i in range(len(tables.inspections)):
        if on_wing % tables.inspections[i]["interval"] == 0:
            if year < len(log.inspection_cost_by_year):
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


@jitable
def _after(flights: Integers, flown: int) -> int:
    """How many of the rising `flights` are past."""
    count = 0
    while count < len(flights) and flights[count] <= flown:
        count += 1
    return count


@allocating
def _live(
    tables: Tables,
    performance: Performance,
    flights: Array,
    events: Integers,
    key: int,
    damage: Damage,
    wear: Wear,
    log: Log,
) -> None:
    policy, totals, course, form = tables.policy[0], log.totals[0], log.course[0], performance.form
    if course["new"]:
        _produce(tables, damage, wear, key)
        course["new"] = 0
    health, rise = np.zeros(len(form) - FLIGHT_TERMS), np.zeros(form.shape[2])
    linear, logs = np.zeros((FLIGHT_TERMS, len(rise))), np.zeros((FLOW + 1, BLOCK))
    loads, sums = np.zeros((LOADS, BLOCK)), np.zeros(len(tables.modes))
    weights = np.zeros((len(tables.modes), BLOCK))
    flown, last_visit = course["flown"], course["last_visit"]
    # An engine flies at least once before anything brings it in, however overdue it starts.
    built = flown
    event, checkpoint = _after(events[:, 0], flown), _after(log.checkpoints, flown)
    limit_due, limited = look_ahead(tables.parts, tables.modes, damage)
    inspection_due = _next_inspection(tables, last_visit, flown)
    earlier_rise, stale = 0.0, True

    while flown < course["end"]:
        start = flown - flown % BLOCK
        if stale:
            assess(tables.features, wear, performance.slopes, health)
            fix_health(form, health, linear)
            hot_day_rise(form, linear, performance.hot_day, policy, rise)
            if flown % log.margin_every == 0:
                margin = egt_margin(policy, performance.hot_day, rise)
                log.egt_margins[flown // log.margin_every] = margin
            if flown > built:
                step = math.exp(performance.hot_day[TET]) * abs(rise[TET] - earlier_rise)
                totals["largest_tet_step"] = max(totals["largest_tet_step"], step)
            earlier_rise = rise[TET]
        cause = culprit = NONE
        if stale and flown > built and nearest_limit(rise, performance.margins)[1] >= 1:
            cause = OPERATING_LIMIT
        else:
            if stale:
                block, count = flights[start // BLOCK], min(start + BLOCK, course["end"]) - flown
                take_off(form, linear, block, logs)
                if weigh(tables, damage, performance.reference, block, logs, loads, weights):
                    totals["beyond_material"] += count
                if rise[TET] > performance.most_rise or outside(health, performance.health_range):
                    totals["outside_envelope"] += count
            overhaul_due = last_visit + policy["overhaul_interval"]
            stop = min(start + BLOCK, limit_due, overhaul_due, inspection_due, events[event, 0])
            stop = max(min(stop, log.checkpoints[checkpoint]), flown + 1)  # the last is the end
            end, culprit = _fly(tables, damage, wear, weights, sums, flown - start, stop - start)
            flown, stale = start + end, end == BLOCK
            course["flown"] = flown
            if flown == log.checkpoints[checkpoint]:
                for m in range(len(sums)):
                    log.clocks[checkpoint, m] = damage.clock[m]
                checkpoint += 1
            if culprit != NONE:
                cause = FAILURE
            elif flown == events[event, 0]:
                cause, culprit = RANDOM_EVENT, events[event, 1]
            elif flown == course["end"]:
                break  # an engine that retires is neither inspected nor overhauled
            elif flown >= limit_due:
                cause, culprit = LIFE_LIMIT, limited
            elif flown >= overhaul_due:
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
            course["last_visit"] = last_visit = built = flown
            if course["pause"]:
                return
            stale = True
            limit_due, limited = look_ahead(tables.parts, tables.modes, damage)
            inspection_due = _next_inspection(tables, last_visit, flown)


def _compile() -> Callable[..., None]:
    # numba's cache misses edits to other files, but its key covers this closure variable.
    here = Path(__file__).parent
    sources = [here / f"{name}.py" for name in _COMPILED] + [here.parent / "cycle" / "surrogate.py"]
    version = sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()

    def live(
        tables: Tables,
        performance: Performance,
        flights: Array,
        events: Integers,
        key: int,
        damage: Damage,
        wear: Wear,
        log: Log,
    ) -> None:
        """Fly `flights` (blocks, conditions, BLOCK), with random `events` as (flight, kind)."""
        _ = version
        _live(tables, performance, flights, events, key, damage, wear, log)

    return compiled(live)


live = _compile()
