"""Monte Carlo simulation of a fleet under several scenarios."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

from uq_service.aero.engine.engine_data import CAUSES, MOST_CYCLES, EngineData
from uq_service.aero.engine.life.flights import Draws
from uq_service.aero.engine.life.layout import TooManyVisits
from uq_service.aero.engine.settings import resolve, settings_of
from uq_service.errors import InputError, suggest, under
from uq_service.execution.executor import Executor, Workload
from uq_service.exhibits.bars import current_bar, with_bar
from uq_service.exhibits.kinds import Findings
from uq_service.exhibits.result import Result
from uq_service.progress import Progress
from uq_service.tables.frames import as_dict, by_row, is_frame
from .trial import Case, Trial

if TYPE_CHECKING:
    from uq_service.aero.engine.cycle.surrogate import SurrogateError
    from uq_service.aero.engine.life.scenario import Life, Scenario
    from .result import FleetResult

MOST_SCENARIOS = 200
#: Engines times scenarios; their visit table is what fills memory.
MOST_LIVES = 200_000

_LEAST_CYCLES = 100
_MOST_YEARS = 150
_BYTES_A_LIFE = 12_000


@dataclass(frozen=True)
class FleetSimulation(Result):
    scenarios: dict[str, "FleetResult"]
    surrogate_error: "SurrogateError"
    trial: Trial = field(repr=False)

    @cached_property
    def findings(self) -> Findings:
        from .findings import describe

        return describe(self.trial, self.scenarios, self.surrogate_error)


@with_bar
def simulate_fleet(
    engine: EngineData,
    scenarios: Mapping[str, Mapping[str, float]] | None = None,
    *,
    engines: int = 200,
    cycles: int | None = None,
    causes: Collection[str] = CAUSES,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> FleetSimulation:
    """Fly a fleet of engines through their whole life, in every scenario.

    Parameters
    ----------
    engine : EngineData
        From `read_engine`.
    scenarios : dict of dicts, or pandas.DataFrame, optional
        By name, the settings that each changes, such as ``{"hot": {"temperature": 300}}``. In a
        frame each row is a scenario, and an empty cell changes nothing. The first is the baseline.
    engines : int
        The size of the fleet.
    cycles : int, optional
        The flights of each engine; by default the engine file's.
    causes : collection of str
        What may bring an engine to the shop: "part_failure", "random_event", "life_limit",
        "operating_limit", "inspection_finding" and "fixed_interval".
    seed : int
        Fixes every random draw. Engine k draws the same numbers in every scenario.
    executor, progress : optional
        A study passes its workers and its bar here; leave them out.

    Returns
    -------
    FleetSimulation
        ``scenarios[name].estimates`` holds `cost_per_flight_hour`, `time_on_wing`,
        `visits_per_engine` and others, each with its 95% interval.

    Notes
    -----
    Cost: no model calls, but ``engines * cycles`` flights for each scenario. The first use compiles
    the flight loop, which is then cached. The model is that of section 2 of [1]_.

    References
    ----------
    .. [1] M. Müller, S. Staudacher, W.-H. Friedl, R. Köhler and M. Weißschuh, "Probabilistische
           Modellierung des Einflusses variierender Umwelt- und Betriebsbedingungen auf die
           Triebwerksinstandhaltung".

    Examples
    --------
    With an overhaul every 3,000 flights and no other cause, 10,000 flights hold three visits.

    >>> import uq_service as uq
    >>> scenarios = {"fixed": {"overhaul_interval": 3000}}
    >>> fleet = uq.simulate_fleet(
    ...     uq.read_engine(), scenarios, engines=2, cycles=10_000, causes=["fixed_interval"]
    ... )
    >>> print(fleet.scenarios["fixed"].estimates["visits_per_engine"].value)
    3.0
    """
    from uq_service.aero.engine.life.numerics import announce_compilation
    from uq_service.aero.engine.life.packing import packer_for
    from uq_service.aero.engine.life.scenario import Scenario
    from .result import FleetResult, Tally

    scenarios = by_name(scenarios) or {"baseline": {}}
    cycles = engine.cycles if cycles is None else cycles
    check_size(engines, len(scenarios), cycles, causes)
    values = {}
    for name, changes in scenarios.items():
        with under("scenarios", name):
            values[name] = scenario_values(engine, changes, cycles)
    packer = packer_for(engine)
    prepared = {name: Scenario(packer, each, cycles, causes) for name, each in values.items()}
    tallies = {name: Tally(scenario, engines) for name, scenario in prepared.items()}
    executor, progress = executor or Executor(), progress or current_bar()
    progress.expect(engines)
    workload = Workload(expected=engines, item_bytes=_BYTES_A_LIFE * len(prepared))
    with announce_compilation(progress):
        for lives in executor.map(_fly_engine, (prepared, seed, cycles), range(engines), workload):
            for tally, life in zip(tallies.values(), lives, strict=True):
                tally.add(life)
            progress.advance(1)
    results = {name: FleetResult(engine, tally) for name, tally in tallies.items()}
    cases = [Case(name, None, name, dict(changes), 0.0) for name, changes in scenarios.items()]
    trial = Trial(engine, engines, cycles, tuple(causes), cases)
    return FleetSimulation(results, packer.error, trial)


def by_name(scenarios: Any) -> dict[str, dict[str, float]]:
    """In a frame each row is a scenario, and an empty cell changes nothing."""
    scenarios = by_row(scenarios, "scenarios") if is_frame(scenarios) else scenarios
    return {name: as_dict(changes) for name, changes in as_dict(scenarios).items()}


def check_size(engines: int, scenarios: int, cycles: int, causes: Collection[str]) -> None:
    if scenarios > MOST_SCENARIOS:
        message = f"{scenarios:,} scenarios are too many. Ask for at most {MOST_SCENARIOS}."
        raise InputError(message, key=("scenarios",))
    if not (isinstance(engines, Integral) and 2 <= engines <= MOST_LIVES // scenarios):
        raise InputError(
            f"give a whole number from 2 to {MOST_LIVES // scenarios:,}: engines times scenarios "
            f"may be {MOST_LIVES:,} at most.",
            key=("engines",),
        )
    check_life(cycles, causes)


def check_life(cycles: int, causes: Collection[str]) -> None:
    if not (isinstance(cycles, Integral) and _LEAST_CYCLES <= cycles <= MOST_CYCLES):
        message = f"give a whole number from {_LEAST_CYCLES} to {MOST_CYCLES:,}."
        raise InputError(message, key=("cycles",))
    for cause in causes:
        if cause not in CAUSES:
            raise InputError(f"unknown cause '{cause}'. {suggest(cause, CAUSES)}", key=("causes",))


def scenario_values(
    engine: EngineData, changes: Mapping[str, float], cycles: int
) -> dict[str, float]:
    values = resolve(settings_of(engine), changes)
    if (years := cycles / values["cycles_per_year"]) > _MOST_YEARS:
        raise InputError(
            f"the life lasts {years:.0f} years, and {_MOST_YEARS} is the most. Raise "
            "cycles_per_year, or lower cycles."
        )
    return values


def _fly_engine(shared: tuple[dict[str, "Scenario"], int, int], engine: int) -> list["Life"]:
    scenarios, seed, cycles = shared
    draws, lives = Draws.of(seed, engine, cycles), []
    for name, scenario in scenarios.items():
        try:
            lives.append(scenario.fly(draws))
        except TooManyVisits as error:
            raise TooManyVisits(f"in scenario '{name}', {error}") from None
    return lives
