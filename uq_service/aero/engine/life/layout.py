"""The arrays that the compiled life loop reads and writes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from uq_service.errors import RunError
from uq_service.models.protocol import Array

Records = NDArray[Any]
Integers = NDArray[np.int64]

#: The cycle learns of new wear after this many flights, and after every visit.
BLOCK = 32
MOST_VISITS = 1_000
NEVER = 2**40
NONE = -1

# Indices into engine_data.CAUSES and part_data.MECHANISMS.
FAILURE, RANDOM_EVENT, LIFE_LIMIT, OPERATING_LIMIT, FINDING, FIXED_INTERVAL = range(6)
OXIDATION, FATIGUE, CREEP, CORROSION, EROSION, BLOCKED_COOLING, PLAIN = range(7)
KEEP, REPAIR, REPLACE = range(3)
#: The rows of the flights' conditions. Ratios are to the reference flight.
AMBIENT, LOG_THETA, THRUST_LEVEL, LOG_DELTA, LOG_TIME_RATIO, LOG_PARTICLE_RATIO = range(6)
CONDITIONS = 6


class TooManyVisits(RunError):
    """An engine's visits do not fit its log."""


def _record(integers: str, numbers: str) -> np.dtype[Any]:
    fields = [(name, "i8") for name in integers.split()]
    return np.dtype(fields + [(name, "f8") for name in numbers.split()], align=True)


PART = _record(
    # gas and spool index cycle_surrogate.OUTPUTS; a gas of NONE is the ambient air.
    "module count gas spool first_mode end_mode blockage repairable life_limit soft_life "
    "soft_life_action inspection",
    "cooling cooling_loss price repair_cost repair_effectiveness failure_cost detection "
    "detection_exponent reference_gas reference_metal",
)
#: a, b and c are the mechanism's constants; see `mechanisms`.
MODE = _record(
    "mechanism table",
    "repair replacement failure shape safety_margin time_exponent a b c",
)
FEATURE = _record(
    # health is the index of the module's efficiency in HEALTH; its flow capacity follows it.
    "part mode health",
    "wear run_in run_in_cycles production_std assembly_std restored efficiency flow",
)
INSPECTION = _record("interval", "cost")
EVENT = _record("part", "cost")
#: The span of a fatigue table.
GRID = _record("", "first_speed per_speed first_temperature per_temperature hottest_known")
POLICY = _record(
    # build_hazard is -ln(1 - build_risk).
    "overhaul_interval minimum_build_life",
    "cycles_per_year build_margin build_hazard visit_cost unscheduled_cost log_salt_ratio "
    "hot_day_theta hot_day_level egt_margin",
)
#: Where an engine stands, in flights from the start of its log. The loop makes an engine that is
#: `new`, flies it to `end`, and with `pause` returns after each visit. The engine first flies
#: after `delay` years, and a visit takes `turnaround` years.
COURSE = _record("new pause flown last_visit end retires", "delay turnaround")
#: culprit is a part, or for a random event that event.
VISIT = _record(
    "flight cause culprit", "cost tet_rise_before tet_rise_after egt_margin_before egt_margin_after"
)
#: Flights are counted a block at a time.
TOTALS = _record("visits outside_envelope beyond_material", "largest_tet_step")


class Performance(NamedTuple):
    """What the loop knows of the cycle."""

    form: Array
    slopes: Array
    health_range: Array
    #: The logarithms of a new engine's outputs: on the reference flight, and on a hot day.
    reference: Array
    hot_day: Array
    #: The rise of each logarithm that reaches an operating limit.
    margins: Array
    #: The rise of ln TET at which the surrogate's envelope ends.
    most_rise: float


class Tables(NamedTuple):
    """One engine type in one scenario."""

    policy: Records
    #: For each cause, whether it brings the engine in.
    causes: NDArray[np.bool_]
    parts: Records
    modes: Records
    features: Records
    inspections: Records
    events: Records
    module_costs: Array
    grids: Records
    #: (tables, speeds, temperatures): the logarithm of a flight's weight.
    fatigue: Array


class Wear(NamedTuple):
    """The features' state, each in its own unit, and their age in cycles."""

    age: Array
    production: Array
    assembly: Array


class Damage(NamedTuple):
    """The pieces' state. A piece's N_kum, equation 3, is its mode's clock less `born`."""

    #: (modes,): reference cycles since the engine was new; the same at its last visit.
    clock: Array
    clock_at_visit: Array
    #: (modes, pieces): the clock at the last work, and the piece's lives over their scales.
    born: Array
    strength: Array
    #: (modes,): the clock at the first failure, and at the first unacceptable piece.
    fails_at: Array
    unacceptable_at: Array
    mean_born: Array
    #: (parts, pieces): flights at fitting and at the last work; how many came before it.
    fitted: Integers
    worked: Integers
    generation: Integers
    #: (parts, pieces): the factor that its repairs have put on the piece's lives.
    repaired: Array


class Log(NamedTuple):
    course: Records
    totals: Records
    visits: Records
    #: (visits, parts, 2): pieces repaired and replaced.
    work: NDArray[np.int16]
    inspection_cost_by_year: Array
    #: (checkpoints, modes): the clocks after each of these flights.
    checkpoints: Integers
    clocks: Array
    #: The hot-day EGT margin after every `margin_every` flights, a whole number of blocks.
    margin_every: int
    egt_margins: Array
