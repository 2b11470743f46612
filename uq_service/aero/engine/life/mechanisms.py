"""Each flight's damage in each mode, over that of the reference flight: equation 1."""

import math
from typing import Any

from uq_service.aero.engine.cycle.surrogate import FLOW, N1, OUTPUTS
from uq_service.models.protocol import Array
from .layout import (
    AMBIENT,
    BLOCKED_COOLING,
    CORROSION,
    CREEP,
    EROSION,
    FATIGUE,
    LOG_DELTA,
    LOG_PARTICLE_RATIO,
    LOG_TIME_RATIO,
    NONE,
    OXIDATION,
    PLAIN,
    Damage,
    Tables,
)
from .numerics import exponential, jitable

#: The rows of `loads`: the gas temperatures as in OUTPUTS, then these.
AIR, METAL, COLDNESS, SPEED, INGESTED = range(N1, N1 + 5)
LOADS = INGESTED + 1

_COOLANT = OUTPUTS.index("T3")
_BLOCKAGE_CYCLES = 10_000
_MOST_COOLING_LOST = 0.5
_LN_10 = math.log(10)


@jitable
def weigh(
    tables: Tables,
    damage: Damage,
    reference: Array,
    flights: Array,
    logs: Array,
    loads: Array,
    weights: Array,
) -> bool:
    """Fill `weights` (modes, BLOCK); return whether a part got hotter than its material's data."""
    # Were the length a constant, LLVM would unroll these loops instead of vectorising them.
    block = loads.shape[1]
    for station in range(N1):
        for k in range(block):
            loads[station, k] = exponential(logs[station, k])
    for k in range(block):
        loads[AIR, k] = flights[AMBIENT, k]
        airflow = logs[FLOW, k] + flights[LOG_DELTA, k] - reference[FLOW]
        loads[INGESTED, k] = flights[LOG_PARTICLE_RATIO, k] + airflow
    beyond = False
    for part in tables.parts:
        gas = AIR if part["gas"] == NONE else part["gas"]
        spool, cooling, coldness = part["spool"], part["cooling"], 1 / part["reference_metal"]
        holes = part["blockage"]
        if holes != NONE:
            blocked = (damage.clock[holes] - damage.mean_born[holes]) / _BLOCKAGE_CYCLES
            cooling *= 1 - min(part["cooling_loss"] * blocked, _MOST_COOLING_LOST)
        speed = reference[spool]
        for k in range(block):
            loads[METAL, k] = loads[gas, k] - cooling * (loads[gas, k] - loads[_COOLANT, k])
        for k in range(block):
            loads[COLDNESS, k] = 1 / loads[METAL, k] - coldness
        for k in range(block):
            loads[SPEED, k] = logs[spool, k] - speed
        for m in range(part["first_mode"], part["end_mode"]):
            mode = tables.modes[m]
            if mode["mechanism"] == FATIGUE:
                table = mode["table"]
                beyond |= _fatigue(tables.grids[table], tables.fatigue, table, loads, weights, m)
            else:
                _closed_form(mode, part, gas, tables.policy[0]["log_salt_ratio"], loads, weights, m)
            exponent = mode["time_exponent"]
            for k in range(block):
                weights[m, k] = exponential(weights[m, k] + exponent * flights[LOG_TIME_RATIO, k])
    return beyond


@jitable
def _closed_form(
    mode: Any, part: Any, gas: int, salt: float, loads: Array, out: Array, m: int
) -> None:
    """The logarithm of the weight. COLDNESS is 1/T - 1/T_ref of the metal."""
    block = loads.shape[1]
    mechanism, a, b, c = mode["mechanism"], mode["a"], mode["b"], mode["c"]
    if mechanism == OXIDATION:  # equation 2, with an Arrhenius life: a is Q/R
        for k in range(block):
            out[m, k] = -a * loads[COLDNESS, k]
    elif mechanism == CREEP:
        # Larson and Miller: T (c + log10 t) falls by b for each decade of stress, which goes with
        # the speed squared. a is log10 t on the reference flight.
        parameter = _LN_10 * part["reference_metal"] * (c + a)
        for k in range(block):
            out[m, k] = 2 * b * loads[SPEED, k] / loads[METAL, k] - parameter * loads[COLDNESS, k]
    elif mechanism == CORROSION:  # salt attacks while molten: a bell about a, of width b
        offset, spread = (part["reference_metal"] - a) ** 2, 0.5 / (b * b)
        for k in range(block):
            out[m, k] = salt + spread * (offset - (loads[METAL, k] - a) ** 2)
    elif mechanism == EROSION:  # the mass ingested, times its speed to the power a
        for k in range(block):
            out[m, k] = loads[INGESTED, k] + a * loads[SPEED, k]
    elif mechanism == BLOCKED_COOLING:  # the mass ingested, of which more sticks in hotter gas
        offset = 1 / part["reference_gas"]
        for k in range(block):
            out[m, k] = loads[INGESTED, k] + a * (offset - 1 / loads[gas, k])
    elif mechanism == PLAIN:  # a is the logarithm of what the reference flight counts for
        for k in range(block):
            out[m, k] = a


@jitable
def _fatigue(grid: Any, tables: Array, table: int, loads: Array, out: Array, m: int) -> bool:
    """Bilinear interpolation of the fatigue chain; linear extrapolation beyond the table."""
    too_hot = 0
    for k in range(loads.shape[1]):
        too_hot += loads[METAL, k] > grid["hottest_known"]
    first_speed, per_speed = grid["first_speed"], grid["per_speed"]
    first_temperature, per_temperature = grid["first_temperature"], grid["per_temperature"]
    for k in range(loads.shape[1]):
        x = (loads[SPEED, k] - first_speed) * per_speed
        y = (loads[METAL, k] - first_temperature) * per_temperature
        i = max(0, min(int(x), tables.shape[1] - 2))
        j = max(0, min(int(y), tables.shape[2] - 2))
        x, y = x - i, y - j
        slow = tables[table, i, j] * (1 - y) + tables[table, i, j + 1] * y
        fast = tables[table, i + 1, j] * (1 - y) + tables[table, i + 1, j + 1] * y
        out[m, k] = slow + x * (fast - slow)
    return too_hot > 0
