"""The lives of the pieces (sections 2.2 and 2.5), and what can be seen of them.

Only this module reads a piece's drawn lives. The shop asks it what it sees.
"""

import math
from typing import Any

from .layout import KEEP, NEVER, NONE, REPAIR, REPLACE, Damage, Records
from .numerics import DETECTION, LIFE, jitable, uniform


@jitable
def renew(
    parts: Records,
    modes: Records,
    damage: Damage,
    p: int,
    piece: int,
    action: int,
    flown: int,
    key: int,
) -> None:
    """Repair or replace one piece. A new piece's one random number gives all of its lives."""
    part = parts[p]
    draw = 0.0
    damage.worked[p, piece] = flown
    if action == REPLACE:
        draw = -math.log(1 - uniform(key, LIFE, p, piece, damage.generation[p, piece]))
        damage.generation[p, piece] += 1
        damage.fitted[p, piece] = flown
        damage.repaired[p, piece] = 1.0
    else:
        damage.repaired[p, piece] *= part["repair_effectiveness"]
    for m in range(part["first_mode"], part["end_mode"]):
        damage.born[m, piece] = damage.clock[m]
        if action == REPLACE:
            damage.strength[m, piece] = draw ** (1 / modes[m]["shape"])
        else:
            damage.strength[m, piece] *= part["repair_effectiveness"]  # equation 19


@jitable
def look_ahead(parts: Records, modes: Records, damage: Damage) -> tuple[int, int]:
    """Find each mode's weakest piece; return the next life limit's flight, and its part."""
    due, culprit = NEVER, NONE
    for p in range(len(parts)):
        part = parts[p]
        for m in range(part["first_mode"], part["end_mode"]):
            first, born = math.inf, 0.0
            for piece in range(part["count"]):
                life = modes[m]["failure"] * damage.strength[m, piece]
                first = min(first, damage.born[m, piece] + life)
                born += damage.born[m, piece]
            damage.fails_at[m] = first
            damage.unacceptable_at[m] = first - modes[m]["safety_margin"]  # equation 16
            damage.mean_born[m] = born / part["count"]
        for piece in range(part["count"]):
            if damage.fitted[p, piece] + part["life_limit"] < due:
                due, culprit = damage.fitted[p, piece] + part["life_limit"], p
    return due, culprit


@jitable
def found_unacceptable(
    part: Any, modes: Records, damage: Damage, p: int, flown: int, key: int
) -> bool:
    """Whether an inspection sees a piece that is past equation 16's limit."""
    suspect = False
    for m in range(part["first_mode"], part["end_mode"]):
        suspect |= damage.clock[m] >= damage.unacceptable_at[m]
    if not suspect:
        return False
    for piece in range(part["count"]):
        if seen_unacceptable(part, modes, damage, p, piece, flown, key):
            return True
    return False


@jitable
def seen_unacceptable(
    part: Any, modes: Records, damage: Damage, p: int, piece: int, flown: int, key: int
) -> bool:
    """The same for one piece. Looking twice after one flight sees the same."""
    share_used = 0.0
    for m in range(part["first_mode"], part["end_mode"]):
        used = damage.clock[m] - damage.born[m, piece]
        life = modes[m]["failure"] * damage.strength[m, piece]
        if used >= life - modes[m]["safety_margin"]:
            share_used = max(share_used, used / life)
    if share_used == 0:
        return False
    chance = part["detection"] * share_used ** part["detection_exponent"]
    return uniform(key, DETECTION, p, piece, flown) < chance


@jitable
def condition(part: Any, modes: Records, damage: Damage, piece: int) -> int:
    """The work that a stripped piece is seen to need. A broken one is past its replacement life."""
    action = KEEP
    for m in range(part["first_mode"], part["end_mode"]):
        used, strength = damage.clock[m] - damage.born[m, piece], damage.strength[m, piece]
        if used >= modes[m]["replacement"] * strength:  # equation 18
            return REPLACE
        if used >= modes[m]["repair"] * strength:  # equation 17
            action = REPAIR
    return action
