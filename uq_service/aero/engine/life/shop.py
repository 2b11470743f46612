"""A shop visit's workscope and cost, section 2.5.

The shop knows each piece's records, what it sees of it, and the population's law; never its lives.
"""

import math
from typing import Any

import numpy as np

from uq_service.aero.engine.cycle.surrogate import TET
from uq_service.models.protocol import Array
from .layout import (
    FAILURE,
    FINDING,
    KEEP,
    NONE,
    RANDOM_EVENT,
    REPAIR,
    REPLACE,
    Damage,
    Integers,
    Log,
    Performance,
    Records,
    Tables,
    Wear,
)
from .numerics import ASSEMBLY, PRODUCTION, allocating, jitable, normal
from .performance import (
    FLIGHT_TERMS,
    assess,
    egt_margin,
    fix_health,
    hot_day_rise,
    nearest_limit,
    worn,
)
from .pieces import condition, renew, seen_unacceptable


@allocating
def visit_shop(
    tables: Tables,
    performance: Performance,
    damage: Damage,
    wear: Wear,
    log: Log,
    number: int,
    key: int,
) -> None:
    """Carry out visit `number`, whose flight, cause and culprit are in the log."""
    policy, parts, visit = tables.policy[0], tables.parts, log.visits[number]
    flown, cause = visit["flight"], visit["cause"]
    course = log.course[0]
    # Nobody builds an engine for longer than it has left to fly.
    build_life = min(policy["minimum_build_life"], course["retires"] - flown)
    ahead = np.zeros(len(tables.modes))
    for m in range(len(ahead)):
        last_run = damage.clock[m] - damage.clock_at_visit[m]
        ahead[m] = build_life * last_run / (flown - course["last_visit"])
    struck = tables.events[visit["culprit"]]["part"] if cause == RANDOM_EVENT else NONE
    actions = np.zeros(damage.fitted.shape, np.int64)
    for p in range(len(parts)):
        part = parts[p]
        inspected = part["inspection"] != NONE and tables.causes[FINDING]
        allowed = policy["build_hazard"] / part["count"]
        allowed += _fresh_hazard(part, tables.modes, ahead, 1.0)
        for piece in range(part["count"]):
            action = max(
                _due(part, damage, p, piece, flown, build_life),
                condition(part, tables.modes, damage, piece),
            )
            if action == KEEP and (
                p == struck
                or (
                    inspected
                    and seen_unacceptable(part, tables.modes, damage, p, piece, flown, key)
                )
                or _kept_hazard(part, tables.modes, damage, p, piece, ahead) > allowed
            ):
                action = REPAIR
            factor = damage.repaired[p, piece] * part["repair_effectiveness"]
            if action == REPAIR and (
                not part["repairable"] or _fresh_hazard(part, tables.modes, ahead, factor) > allowed
            ):
                action = REPLACE
            actions[p, piece] = action
    _restore_performance(tables, performance, wear, actions, visit, number + 1, key)

    cost = policy["visit_cost"]
    if cause in (FAILURE, RANDOM_EVENT, FINDING):
        cost += policy["unscheduled_cost"]
    if cause == FAILURE:
        cost += parts[visit["culprit"]]["failure_cost"]
    if cause == RANDOM_EVENT:
        cost += tables.events[visit["culprit"]]["cost"]
    for module in range(len(tables.module_costs)):
        cost += tables.module_costs[module] * _opened(parts, actions, module)
    for p in range(len(parts)):
        part = parts[p]
        for piece in range(part["count"]):
            action = actions[p, piece]
            if action != KEEP:
                renew(parts, tables.modes, damage, p, piece, action, flown, key)
                log.work[number, p, action - REPAIR] += 1
                cost += (part["repair_cost"] if action == REPAIR else part["price"]) / part["count"]
    visit["cost"] = cost
    for m in range(len(tables.modes)):
        damage.clock_at_visit[m] = damage.clock[m]


@jitable
def _due(part: Any, damage: Damage, p: int, piece: int, flown: int, build_life: int) -> int:
    """The work that a piece's records call for."""
    if flown - damage.fitted[p, piece] + max(build_life, 1) > part["life_limit"]:
        return REPLACE
    if flown - damage.worked[p, piece] >= part["soft_life"]:
        return part["soft_life_action"]
    return KEEP


@jitable
def _fresh_hazard(part: Any, modes: Records, ahead: Array, factor: float) -> float:
    """-ln of the chance that an undamaged piece, with `factor` on its lives, lasts `ahead`.

    One number sets all of a piece's lives, so the modes' hazards do not add: the largest counts.
    """
    hazard = 0.0
    for m in range(part["first_mode"], part["end_mode"]):
        hazard = max(hazard, (ahead[m] / (factor * modes[m]["failure"])) ** modes[m]["shape"])
    return hazard


@jitable
def _kept_hazard(
    part: Any, modes: Records, damage: Damage, p: int, piece: int, ahead: Array
) -> float:
    """The same for a piece left as it is, given that it shows no need of work at its age."""
    reached = passed = 0.0
    factor = damage.repaired[p, piece]
    for m in range(part["first_mode"], part["end_mode"]):
        mode, used = modes[m], damage.clock[m] - damage.born[m, piece]
        first_sign = min(mode["repair"], mode["replacement"])
        passed = max(passed, (used / (factor * first_sign)) ** mode["shape"])
        reached = max(reached, ((used + ahead[m]) / (factor * mode["failure"])) ** mode["shape"])
    return reached - passed


@jitable
def _opened(parts: Records, actions: Integers, module: int) -> bool:
    for p in range(len(parts)):
        if parts[p]["module"] == module and _share(parts, actions, p, KEEP) < 1:
            return True
    return False


@jitable
def _share(parts: Records, actions: Integers, p: int, action: int) -> float:
    pieces = 0
    for piece in range(parts[p]["count"]):
        pieces += actions[p, piece] == action
    return pieces / parts[p]["count"]


@allocating
def _restore_performance(
    tables: Tables,
    performance: Performance,
    wear: Wear,
    actions: Integers,
    visit: Any,
    build: int,
    key: int,
) -> None:
    """Add work until the engine shows its build margin in the test cell; log what it showed."""
    policy, form = tables.policy[0], performance.form
    health = np.zeros(len(form) - FLIGHT_TERMS)
    linear, rise = np.zeros((FLIGHT_TERMS, form.shape[2])), np.zeros(form.shape[2])
    arrived = Wear(wear.age.copy(), wear.production.copy(), wear.assembly.copy())
    arriving = True
    while True:
        assess(tables.features, wear, performance.slopes, health)
        fix_health(form, health, linear)
        hot_day_rise(form, linear, performance.hot_day, policy, rise)
        limit, share_used = nearest_limit(rise, performance.margins)
        visit["tet_rise_after"] = math.exp(performance.hot_day[TET]) * (math.exp(rise[TET]) - 1)
        visit["egt_margin_after"] = egt_margin(policy, performance.hot_day, rise)
        if arriving:
            visit["tet_rise_before"] = visit["tet_rise_after"]
            visit["egt_margin_before"] = visit["egt_margin_after"]
            arriving = False
        elif share_used <= 1 - policy["build_margin"] or not _widen(
            tables, wear, performance.slopes, limit, actions
        ):
            return
        _rebuild(tables, arrived, actions, build, key, wear)


@jitable
def _rebuild(
    tables: Tables, arrived: Wear, actions: Integers, build: int, key: int, wear: Wear
) -> None:
    """The features after this work. A set's feature is the mean over its pieces."""
    for f in range(len(tables.features)):
        feature = tables.features[f]
        repaired = _share(tables.parts, actions, feature["part"], REPAIR)
        replaced = _share(tables.parts, actions, feature["part"], REPLACE)
        wear.age[f] = arrived.age[f] * max(0.0, 1 - replaced - repaired * feature["restored"])
        fresh = feature["production_std"] * normal(key, PRODUCTION, f, build)
        kept = arrived.production[f] * math.sqrt(1 - replaced)
        wear.production[f] = kept + fresh * math.sqrt(replaced)
        if _opened(tables.parts, actions, tables.parts[feature["part"]]["module"]):
            wear.assembly[f] = feature["assembly_std"] * normal(key, ASSEMBLY, f, build)


@allocating
def _widen(tables: Tables, wear: Wear, slopes: Array, limit: int, actions: Integers) -> bool:
    """Repair the part that costs most of the margin; once all are repaired, replace it."""
    harm = np.zeros(len(tables.parts))
    for f in range(len(tables.features)):
        feature = tables.features[f]
        effect = slopes[feature["health"], limit] * feature["efficiency"]
        effect += slopes[feature["health"] + 1, limit] * feature["flow"]
        harm[feature["part"]] += effect * (worn(feature, wear.age[f]) + wear.production[f])
    for action in (REPAIR, REPLACE):
        worst, most = NONE, 0.0
        for p in range(len(harm)):
            if action == REPAIR:
                possible = tables.parts[p]["repairable"] * _share(tables.parts, actions, p, KEEP)
            else:
                possible = 1 - _share(tables.parts, actions, p, REPLACE)
            if possible > 0 and harm[p] > most:
                worst, most = p, harm[p]
        if worst != NONE:
            for piece in range(tables.parts[worst]["count"]):
                actions[worst, piece] = max(actions[worst, piece], action)
            return True
    return False
