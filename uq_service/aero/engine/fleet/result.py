"""The lives of a fleet's engines, gathered into estimates and tables."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from uq_service.aero.engine.engine_data import CAUSES, UNSCHEDULED, EngineData
from uq_service.aero.engine.life import layout
from uq_service.aero.engine.life.scenario import Life, Scenario
from uq_service.exhibits.wording import counted
from uq_service.models.protocol import Array
from .estimates import Estimate, Linearised, Survival, kaplan_meier, rate, ratio, share, student
from .strains import Strains

_FEW_VISITS = 30
_OPEN_TAIL = 0.02
#: Engines whose EGT margin is kept over their life, which keeps memory flat.
_MOST_TRACED = 200
_FIRST_MONTH = np.datetime64("2001-01")


@dataclass(frozen=True)
class WorkRates:
    """In sets: 0.1 is a tenth of a part's pieces. A module's is the mean over its parts."""

    #: For each shop visit.
    repair_rate: Estimate
    replacement_rate: Estimate
    repairs_per_1000_cycles: Estimate
    replacements_per_1000_cycles: Estimate


class Tally:
    """Sums over engines. Only the visits, and three numbers an engine, are kept one by one."""

    def __init__(self, scenario: Scenario, engines: int) -> None:
        self.scenario = scenario
        self.flown = 0
        self.hours, self.cost, self.npv = np.zeros((3, engines))
        self.visits: list[tuple[Any, ...]] = []
        self.hours_by_month = np.zeros(len(scenario.month_starts))
        self.cost_by_year = np.zeros(scenario.years)
        self.egt_margins = np.zeros(
            (min(engines, _MOST_TRACED), len(scenario.margin_flights)), "f4"
        )
        shape = (len(scenario.checkpoints), len(scenario.tables.modes))
        self.clock_mean, self.clock_scatter = np.zeros(shape), np.zeros(shape)
        self.strains = Strains()

    def add(self, life: Life) -> None:
        engine = self.flown
        self.flown += 1
        self.hours[engine], self.cost[engine] = life.hours_by_month.sum(), life.cost_by_year.sum()
        self.npv[engine] = life.npv
        self.visits.append((life.visits, life.visit_hours, life.consequences, life.work))
        self.hours_by_month += life.hours_by_month
        self.cost_by_year += life.cost_by_year
        if engine < len(self.egt_margins):
            self.egt_margins[engine] = life.egt_margins
        surprise = life.clocks - self.clock_mean  # Welford's update
        self.clock_mean += surprise / self.flown
        self.clock_scatter += surprise * (life.clocks - self.clock_mean)
        self.strains.add(life.totals, life.visits, life.share_clipped, self.scenario.cycles)


class FleetResult:
    """One scenario's fleet. Money is in the engine file's currency, and `npv` is for one engine."""

    def __init__(self, engine: EngineData, tally: Tally) -> None:
        self._data, self._tally = engine, tally
        self.settings = tally.scenario.values
        self.cycles = tally.scenario.cycles
        self.engines = tally.flown
        self._counts = np.array([len(visits[0]) for visits in tally.visits])
        self._owner = np.repeat(np.arange(self.engines), self._counts)
        self._visits, self._hours, self._consequences, self._work = (
            np.concatenate(column) for column in zip(*tally.visits, strict=True)
        )
        tally.visits.clear()
        self._months = tally.scenario.month_of(self._visits["flight"])
        self._pieces = np.array([part.count for part in engine.parts.values()])

    def after_investing(self, amount: float) -> "FleetResult":
        """The same fleet, with `amount` spent on each engine at the start."""
        invested, npv = copy(self), self.measures["npv"]
        invested.measures = self.measures | {"npv": replace(npv, value=npv.value - amount)}
        return invested

    def _by_engine(self, values: Any) -> Any:
        return np.bincount(self._owner, values, self.engines)

    def _survival(self, at_visits: Any, at_end: Any) -> Survival:
        """From a clock's reading at each visit, and at the end of each life."""
        last = np.zeros(self.engines)
        last[self._owner] = at_visits
        unfinished = np.flatnonzero(at_end - last > 1e-6)
        lengths = np.r_[self._since_last(at_visits), (at_end - last)[unfinished]]
        ended = np.arange(len(lengths)) < len(at_visits)
        return kaplan_meier(lengths, ended, np.r_[self._owner, unfinished], self.engines)

    def _since_last(self, at_visits: Any) -> Any:
        first = np.diff(self._owner, prepend=-1) > 0
        return np.where(first, at_visits, np.diff(at_visits, prepend=0))

    @cached_property
    def survival(self) -> Survival:
        """Of the time on wing, in cycles."""
        return self._survival(self._visits["flight"], self.cycles)

    @cached_property
    def measures(self) -> dict[str, Linearised]:
        tally = self._tally
        return {
            "cost_per_flight_hour": ratio(tally.cost, tally.hours),
            "cost_per_visit": ratio(self._by_engine(self._visits["cost"]), self._counts),
            "time_on_wing": self.survival.mean,
            "time_on_wing_hours": self._survival(self._hours, tally.hours).mean,
            "visits_per_engine": ratio(self._counts),
            "npv": ratio(tally.npv),
        }

    @property
    def estimates(self) -> dict[str, Estimate]:
        """Cost per flight hour and per visit, time on wing, visits per engine and NPV."""
        found = {
            name: measure.estimate(-np.inf if name == "npv" else 0)
            for name, measure in self.measures.items()
        }
        return found | {"visits_per_engine": rate(self._counts)}

    def changes_from(self, baseline: "FleetResult") -> dict[str, Estimate]:
        """This less `baseline`, engine by engine; for the NPV that is equation 21."""
        return {
            name: (measure - baseline.measures[name]).estimate()
            for name, measure in self.measures.items()
        }

    @cached_property
    def causes(self) -> dict[str, Estimate]:
        """Each cause's share of the shop visits."""
        return {
            name: share(self._by_engine(self._visits["cause"] == code), self._counts)
            for code, name in enumerate(CAUSES)
        }

    def _work_rates(self, parts: list[int]) -> WorkRates:
        sets = (self._work[:, parts] / self._pieces[parts, None]).mean(axis=1)
        repaired, replaced = self._by_engine(sets[:, 0]), self._by_engine(sets[:, 1])
        return WorkRates(
            share(repaired, self._counts),
            share(replaced, self._counts),
            rate(repaired, self.cycles / 1000),
            rate(replaced, self.cycles / 1000),
        )

    @cached_property
    def parts(self) -> dict[str, WorkRates]:
        return {name: self._work_rates([p]) for p, name in enumerate(self._data.parts)}

    @cached_property
    def modules(self) -> dict[str, WorkRates]:
        members: dict[str, list[int]] = {}
        for p, part in enumerate(self._data.parts.values()):
            members.setdefault(part.module, []).append(p)
        return {module: self._work_rates(parts) for module, parts in members.items()}

    def replaced_shares(self, part: str) -> Array:
        """The share of the part's pieces replaced at each visit."""
        p = list(self._data.parts).index(part)
        return self._work[:, p, 1] / self._pieces[p]

    @cached_property
    def spares(self) -> dict[str, list[Estimate]]:
        """New pieces that a fleet of this size needs, on average, in each year."""
        years, found = self._tally.scenario.years, {}
        for p, name in enumerate(self._data.parts):
            cell = self._months // 12 * self.engines + self._owner
            demand = np.bincount(cell, self._work[:, p, 1], years * self.engines)
            found[name] = [
                rate(year, 1 / self.engines, self._pieces[p]) for year in demand.reshape(years, -1)
            ]
        return found

    @property
    def cost_by_year(self) -> Array:
        """Of one engine, on average."""
        return self._tally.cost_by_year / self.engines

    def damage(self, mode: str) -> tuple[Any, Array, Array]:
        """Flights, the mean reference cycles of `PART.MECHANISM` by then, and the 95% reach."""
        m, tally = self._data.mode_names.index(mode), self._tally
        variance = np.maximum(tally.clock_scatter[:, m], 0) / (self.engines - 1)
        reach = student(self.engines) * np.sqrt(variance / self.engines)
        return tally.scenario.checkpoints, tally.clock_mean[:, m], reach

    @cached_property
    def severity(self) -> dict[str, Estimate]:
        """Each mode's mean weight of a flight: reference cycles for each real one."""
        found = {}
        for mode in self._data.mode_names:
            _, mean, reach = (float(column[-1]) for column in self.damage(mode))
            found[mode] = Estimate(mean, (max(0, mean - reach), mean + reach)).scaled(
                1 / self.cycles
            )
        return found

    @property
    def egt_margins(self) -> tuple[Any, Array]:
        """Flights, and the hot-day EGT margin in K after them, for each of the first engines."""
        return self._tally.scenario.margin_flights, self._tally.egt_margins.astype(float)

    @property
    def largest_tet_step(self) -> float:
        """The most, in K, that wear moved the hot-day TET between two updates of the cycle."""
        return self._tally.strains.largest_tet_step

    def visit_table(self) -> dict[str, Any]:
        visits, names = self._visits, list(self._data.parts)
        triggers = np.array([*names, *self._data.random_events, ""])
        random = visits["cause"] == layout.RANDOM_EVENT
        starts = np.cumsum(self._counts) - self._counts
        columns = {
            "engine": self._owner + 1,
            "visit": np.arange(len(visits)) - starts[self._owner] + 1,
            "year": self._months // 12 + 1,
            "cycles": visits["flight"],
            "hours": self._hours.round(1),
            "cycles_on_wing": self._since_last(visits["flight"]),
            "cause": np.array(CAUSES)[visits["cause"]],
            "trigger": triggers[visits["culprit"] + random * len(names)],
            "cost": visits["cost"].round(2),
            "tet_rise_before": visits["tet_rise_before"].round(2),
            "tet_rise_after": visits["tet_rise_after"].round(2),
        }
        for p, name in enumerate(names):
            columns[f"{name}_repaired"], columns[f"{name}_replaced"] = self._work[:, p].T
        for name in ("egt_margin_before", "egt_margin_after"):
            columns[name] = visits[name].round(2)
        return columns

    def monthly_records(self) -> dict[str, Any]:
        """The columns that `reliability_level` reads; its removals are the unscheduled ones."""
        starts = self._tally.scenario.month_starts
        flights = np.diff(starts, append=self.cycles) * self.engines
        unscheduled = np.isin(self._visits["cause"], [CAUSES.index(name) for name in UNSCHEDULED])

        def count(happened: Any) -> Any:
            return np.bincount(self._months[happened], minlength=len(starts))

        return {
            "month": (_FIRST_MONTH + np.arange(len(starts))).astype(str),
            "engine_hours": self._tally.hours_by_month.round(1),
            "takeoffs": -(-flights // self._data.engines_per_aircraft),
            "shutdowns": count(self._consequences[:, 0]),
            "removals": count(unscheduled),
            "delays": count(self._consequences[:, 1]),
        }

    def doubts(self, *, visits: bool = True) -> Iterator[tuple[str, str]]:
        """Each kind of doubt and this fleet's figure for it; `visits` if any were expected."""
        if visits and len(self._visits) < _FEW_VISITS:
            doubt = "shop visits are few, so figures for a visit are rough, or null without any"
            yield doubt, counted(len(self._visits), "visit")
        if visits and (still := self.survival.on_wing[-1]) > _OPEN_TAIL:
            doubt = "engines outlast the longest interval seen, so time on wing is a lower bound"
            yield doubt, f"{still:.0%} of them"
        yield from self._tally.strains.doubts(self._data, self.settings)
