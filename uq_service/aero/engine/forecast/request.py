"""What is asked of a forecast, checked before anything flies."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from math import ceil
from pathlib import Path

from pydantic import Field

from uq_service.aero.engine.cycle_model import new_egt_margin
from uq_service.aero.engine.engine_data import EngineData
from uq_service.aero.engine.fleet.simulation import MOST_LIVES, check_life, scenario_values
from uq_service.aero.engine.settings import Setting
from uq_service.errors import InputError, under
from uq_service.exhibits.wording import listing
from uq_service.options import Options
from uq_service.tables import TableFormat
from uq_service.tables.frames import Frame
from .roster import MOST_DAYS, Roster, read_roster

#: More would not fit one chart.
MOST_SCENARIOS = 12
#: Of the run since the last visit, to find one that stays within the operating limits.
MOST_ATTEMPTS = 6

#: By default. With fewer runs, the error of a mean would be a fair part of the band about it.
_LEAST_RUNS, _LEAST_LIVES = 50, 1_000
#: Engines that share a history err together; fewer to each would cost more than it gains.
_ENGINES_A_HISTORY = 20
#: Past flights this many times longer or shorter than the forecast's are another operation.
_OTHER_LENGTH = 1.2
#: New engines scatter, so one may have this many times the file's margin.
_BEST_MARGIN = 1.25
_TURNAROUND = Setting(0, 0, MOST_DAYS, "days", "from removal until the engine can fly again")


class Horizon(Options):
    """What is asked of a forecast."""

    turnaround_days: float = Field(
        ge=0, le=MOST_DAYS, description="From an engine's removal until it can fly again."
    )
    years: int = Field(10, ge=1, le=40, description="The years to forecast, from today.")
    service_level: float = Field(
        0.95, ge=0.5, le=0.999, description="The share of days on which the spares must suffice."
    )
    runs: int | None = Field(
        None, ge=10, description="Futures flown for each engine; by default 50, or 1,000 in all."
    )


@dataclass(frozen=True)
class Request:
    """A checked forecast, ready to be flown."""

    engine: EngineData
    roster: Roster
    horizon: Horizon
    runs: int
    causes: tuple[str, ...]
    #: By scenario: what it changes, and every setting's value, with `turnaround_days`.
    changes: Mapping[str, Mapping[str, float]]
    values: Mapping[str, Mapping[str, float]]

    @classmethod
    def of(
        cls,
        engine: EngineData,
        fleet: Path | str | Frame,
        format: TableFormat | None,
        horizon: Horizon,
        scenarios: Mapping[str, Mapping[str, float]],
        causes: Collection[str],
    ) -> "Request":
        if len(scenarios) > MOST_SCENARIOS:
            raise InputError(f"ask for at most {MOST_SCENARIOS} scenarios.", key=("scenarios",))
        check_life(engine.cycles, causes)
        values = {}
        for name, changes in scenarios.items():
            with under("scenarios", name):
                others = dict(changes)
                days = others.pop("turnaround_days", horizon.turnaround_days)
                _TURNAROUND.require("turnaround_days", days)
                values[name] = scenario_values(engine, others, engine.cycles)
                values[name]["turnaround_days"] = days
        with under("fleet"):
            flown = _as_flown(engine, next(iter(values.values())), causes)
            roster = read_roster(fleet, flown, format)
        engines = len(roster.engines)
        runs = horizon.runs or max(_LEAST_RUNS, ceil(_LEAST_LIVES / engines))
        if runs * engines * len(scenarios) > MOST_LIVES:
            raise InputError(
                f"runs times engines times scenarios may be {MOST_LIVES:,} at most. Ask for "
                "fewer runs or scenarios.",
                key=("runs",),
            )
        return cls(engine, roster, horizon, runs, tuple(causes), scenarios, values)

    def mismatches(self) -> Iterator[str]:
        """Where the table describes other engines, or other flying, than the first scenario."""
        values, engines = next(iter(self.values.values())), self.roster.engines
        length = values["flight_time"]
        if odd := [
            f"{each.name} ({each.hours_a_flight:.2g} h)"
            for each in engines
            if max(each.hours_a_flight / length, length / each.hours_a_flight) > _OTHER_LENGTH
        ]:
            yield (
                f"The forecast's flights last {length:g} h, unlike those in the table of "
                f"{listing(odd)}. Set `flight_time`, or check the hours and cycles."
            )
        new = new_egt_margin(self.engine.cycle, values["egt_margin"], values["tet_margin"])
        if odd := [each.name for each in engines if each.egt_margin > _BEST_MARGIN * new]:
            yield (
                f"A new engine has an EGT margin of {new:.3g} K, yet the table gives far more to "
                f"{listing(odd)}. Set `egt_margin`, or check the column's unit."
            )

    def flights_ahead(self, scenario: str, since_new: int) -> int:
        """One more than the years can hold, because the loop takes the last for a retirement."""
        most = ceil(self.horizon.years * self.values[scenario]["cycles_per_year"]) + 1
        return min(most, self.engine.cycles - since_new)

    @property
    def histories(self) -> int:
        """Simulated in each run, to stand for what the table leaves out."""
        return ceil(len(self.roster.engines) / _ENGINES_A_HISTORY)

    @property
    def most_flights(self) -> int:
        engines = self.roster.engines
        past = self.histories * self.engine.cycles
        past += MOST_ATTEMPTS * sum(each.since_visit for each in engines)
        ahead = (self.flights_ahead(name, e.since_new) for name in self.values for e in engines)
        return self.runs * (past + sum(ahead))


def _as_flown(
    engine: EngineData, values: Mapping[str, float], causes: Collection[str]
) -> EngineData:
    """With the flights and limits that the ages must fit. Past a lowered limit is only overdue."""
    parts = {}
    for name, part in engine.parts.items():
        limit = (part.life_limit or 0) * max(values[f"{name}_life_factor"], 1)
        limit *= "life_limit" in causes
        parts[name] = part.model_copy(update={"life_limit": round(limit) or None})
    operator = engine.operator.model_copy(update={"flight_time": values["flight_time"]})
    return engine.model_copy(update={"parts": parts, "operator": operator})
