"""One run of a forecast: every engine, from a draw of its state today, in every scenario."""

from dataclasses import dataclass

import numpy as np

from uq_service.aero.engine.engine_data import CAUSES, UNSCHEDULED
from uq_service.aero.engine.fleet.strains import Strains
from uq_service.aero.engine.life.flights import Draws
from uq_service.aero.engine.life.layout import Integers
from uq_service.aero.engine.life.packing import Packer
from uq_service.aero.engine.life.scenario import Scenario, Service
from uq_service.models.protocol import Array
from uq_service.streams import derive
from .present import History, Present
from .request import Request

DAYS_A_YEAR = 365.25
#: What adds up over engines, and over years.
SUMS = ("visits", "unscheduled_visits", "cost", "flight_hours", "in_shop")

_UNSCHEDULED = np.isin(CAUSES, UNSCHEDULED)


@dataclass(frozen=True)
class Airline:
    """What all runs share."""

    request: Request
    scenarios: dict[str, Scenario]
    #: The first scenario, with no cause of a visit.
    unhindered: Scenario
    seed: int

    @classmethod
    def of(cls, request: Request, packer: Packer, seed: int) -> "Airline":
        cycles, baseline = request.engine.cycles, next(iter(request.values.values()))
        scenarios = {
            name: Scenario(packer, values, cycles, request.causes)
            for name, values in request.values.items()
        }
        return cls(request, scenarios, Scenario(packer, baseline, cycles, ()), seed)


class Run:
    """The fleet in one scenario. Times are in years from today."""

    def __init__(self, request: Request) -> None:
        engines, self._years = len(request.roster.engines), request.horizon.years
        #: (engines, SUMS, years). `in_shop` is the share of the year.
        self.sums = np.zeros((engines, len(SUMS), self._years))
        #: (years, parts).
        self.new_pieces = np.zeros((self._years, len(request.engine.parts)))
        #: For each engine, the time of each removal, and the cause of the first.
        self.removals: list[Array] = []
        self.first_causes: Integers = np.full(engines, -1)
        self.strains = Strains()
        #: For each engine, as `Present` gives them.
        self.surprise, self.overdue, self.unmatched = np.zeros((3, engines))
        self.retired = np.zeros(engines, bool)

    def add(self, service: Service) -> None:
        engine, course, years = len(self.removals), service.course, self._years
        visits, pace = service.visits, service.scenario.values["cycles_per_year"]
        delay, turnaround = course["delay"], course["turnaround"]
        times = delay + (visits["flight"] - 0.5) / pace + turnaround * np.arange(len(visits))
        visits, times = visits[times < years], times[times < years]
        year, ends = times.astype(int), np.arange(years + 1)
        grounded = np.minimum(ends, delay) + np.clip(ends - times[:, None], 0, turnaround).sum(0)
        flown = np.clip(pace * (ends - grounded), 0, len(service.hours)).round().astype(int)
        self.sums[engine] = [
            np.bincount(year, minlength=years),
            np.bincount(year, _UNSCHEDULED[visits["cause"]], years),
            np.bincount(year, visits["cost"], years) + service.log.inspection_cost_by_year,
            np.diff(np.r_[0, np.cumsum(service.hours)][flown]),
            np.diff(grounded),
        ]
        np.add.at(self.new_pieces, year, service.log.work[: len(visits), :, 1])
        self.removals.append(times)
        self.retired[engine] = pace * (years - grounded[-1]) > course["retires"]
        if len(visits):
            self.first_causes[engine] = visits["cause"][0]
        self.strains.add(service.log.totals[0], visits, service.share_clipped, len(service.hours))


def fly_run(airline: Airline, number: int) -> dict[str, Run]:
    request, past = airline.request, next(iter(airline.scenarios.values()))
    engines, data = request.roster.engines, request.engine
    until = max(each.last_visit for each in engines)
    histories = [
        History.of(past, Draws.of(derive(airline.seed, "history", number), k, data.cycles), until)
        for k in range(request.histories)
    ]
    runs = {name: Run(request) for name in airline.scenarios}
    for row, standing in enumerate(engines):
        seed = derive(airline.seed, "engine", standing.name, number)
        history = histories[seed % len(histories)]
        present = Present(data, standing, history, past, airline.unhindered, seed)
        ends = {name: request.flights_ahead(name, standing.since_new) for name in runs}
        draws = Draws.of(seed, 0, max(ends.values()))
        for name, scenario in airline.scenarios.items():
            run = runs[name]
            damage, wear, run.surprise[row] = present.state(scenario.tables.modes)
            run.overdue[row], run.unmatched[row] = present.overdue, present.unmatched
            service = Service(scenario, draws, np.array([ends[name]]), request.horizon.years)
            service.take_over(
                damage,
                wear,
                last_visit=-standing.since_visit,
                retires=data.cycles - standing.since_new,
                delay=standing.days_to_return / DAYS_A_YEAR,
                turnaround=scenario.values["turnaround_days"] / DAYS_A_YEAR,
            )
            service.fly()
            run.add(service)
    return runs
