"""One engine type under one set of settings, ready to fly any number of engines."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uq_service.aero.engine.cycle.atmosphere import (
    PRESSURE_EXPONENT,
    SEA_LEVEL_TEMPERATURE,
    standard_temperature,
)
from uq_service.models.protocol import Array
from . import layout
from .flights import Draws, Flights
from .layout import BLOCK, MOST_VISITS, NEVER, Damage, Integers, Log, Records, Wear
from .packing import Packer

_CHECKPOINTS = 25
_MARGIN_POINTS = 200
# Flights prepared at a time, so that NumPy's temporaries stay in the processor's cache.
_BATCH = 256 * BLOCK


@dataclass(frozen=True)
class Life:
    """What happened to one engine."""

    #: layout.VISIT; and for each visit its hours since new, and whether (shutdown, delay) came.
    visits: Records
    visit_hours: Array
    consequences: NDArray[np.bool_]
    #: (visits, parts, 2): pieces repaired and replaced.
    work: NDArray[np.int16]
    hours_by_month: Array
    cost_by_year: Array
    npv: float
    #: (checkpoints, modes): reference cycles since the engine was new.
    clocks: Array
    #: After each of the scenario's `margin_flights`.
    egt_margins: Array
    #: layout.TOTALS.
    totals: Any
    share_clipped: float


class Scenario:
    """`values` holds every setting, as `settings.resolve` gives them."""

    def __init__(
        self, packer: Packer, values: Mapping[str, float], cycles: int, causes: Collection[str]
    ) -> None:
        self.values = dict(values)
        self.cycles = cycles
        self.surrogate = packer.surrogate
        self.kink = packer.kink
        self.reference = packer.engine.reference
        self.tables = packer.tables(values, causes)
        self.performance = packer.performance(values, causes)
        factor = values["random_event_factor"] * ("random_event" in causes)
        chances = [factor * event.chance for event in packer.engine.random_events.values()]
        self.event_chances = np.cumsum([0.0, *chances])
        self.checkpoints = np.arange(1, _CHECKPOINTS + 1) * cycles // _CHECKPOINTS
        self.margin_every = BLOCK * -(-cycles // (BLOCK * _MARGIN_POINTS))
        self.margin_flights = np.arange(0, cycles, self.margin_every)
        months = self.month_of(np.arange(1, cycles + 1))
        #: The flights before each month.
        self.month_starts = np.flatnonzero(np.diff(months, prepend=-1))
        self.years = int(months[-1]) // 12 + 1

    def month_of(self, flight: Integers) -> Integers:
        """Counted from 0, for flights counted from 1."""
        return ((flight - 1) * 12 / self.values["cycles_per_year"]).astype(np.int64)

    def events(self, draws: Draws) -> Integers:
        """Each random event's flight and kind, and then one that never comes."""
        struck = np.flatnonzero(draws.uniform[1] < self.event_chances[-1])
        kinds = np.searchsorted(self.event_chances, draws.uniform[1, struck], side="right") - 1
        return np.vstack([np.column_stack([struck + 1, kinds]), [NEVER, 0]])

    def conditions(self, draws: Draws) -> tuple[Array, Array, float]:
        """The life loop's conditions, each flight's hours, and the share of flights clipped."""
        count = draws.normal.shape[1]
        conditions = np.empty((count // BLOCK, layout.CONDITIONS, BLOCK))
        hours, clipped = np.empty(count), 0.0
        for start in range(0, count, _BATCH):
            batch = slice(start, start + _BATCH)
            flights = Flights.of(self.values, draws.normal[:, batch], draws.uniform[0, batch])
            standard = standard_temperature(flights.altitude) / SEA_LEVEL_TEMPERATURE
            rows = {
                layout.AMBIENT: flights.temperature,
                layout.LOG_THETA: np.log(flights.temperature / SEA_LEVEL_TEMPERATURE),
                layout.THRUST_LEVEL: self.surrogate.thrust_level(
                    flights.temperature, flights.altitude, flights.derate
                ),
                layout.LOG_DELTA: PRESSURE_EXPONENT * np.log(standard),
                layout.LOG_TIME_RATIO: flights.log_time - np.log(self.reference.flight_time),
                layout.LOG_PARTICLE_RATIO: flights.log_particles - np.log(self.reference.particles),
            }
            for row, values in rows.items():
                conditions[start // BLOCK : batch.stop // BLOCK, row] = values.reshape(-1, BLOCK)
            np.exp(flights.log_time, out=hours[batch])
            clipped += flights.share_clipped * len(standard) / count
        return conditions, hours, clipped

    def fly(self, draws: Draws) -> Life:
        """A new engine's whole life."""
        service = Service(self, draws, self.checkpoints, self.years)
        service.fly()
        log, hours, visits = service.log, service.hours, service.visits.copy()
        count = len(visits)
        hours_by_month = np.add.reduceat(hours, self.month_starts)
        years = self.month_of(visits["flight"]) // 12
        costs = log.inspection_cost_by_year + np.bincount(years, visits["cost"], self.years)
        hours_by_year = np.add.reduceat(hours_by_month, np.arange(0, len(hours_by_month), 12))
        cash = self.values["price_per_flight_hour"] * hours_by_year - costs
        npv = cash @ (1 + self.values["interest_rate"]) ** -np.arange(self.years)  # equation 20
        return Life(
            visits,
            np.cumsum(hours)[visits["flight"] - 1],
            self._consequences(visits["cause"], draws.consequences[:count]),
            log.work[:count].copy(),
            hours_by_month,
            costs,
            float(npv),
            log.clocks,
            log.egt_margins,
            log.totals[0],
            service.share_clipped,
        )

    def _consequences(self, causes: Integers, uniform: Array) -> NDArray[np.bool_]:
        in_flight = (causes == layout.FAILURE) | (causes == layout.RANDOM_EVENT)
        shutdown = in_flight & (uniform[:, 0] < self.values["shutdown_chance"])
        unscheduled = in_flight | (causes == layout.FINDING)
        delay = unscheduled & (uniform[:, 1] < self.values["delay_chance"])
        return np.column_stack([shutdown, delay])


class Service:
    """One engine's state and log, for the flights up to the last of `checkpoints`.

    It starts new, unless `take_over` says otherwise.
    """

    def __init__(
        self, scenario: Scenario, draws: Draws, checkpoints: Integers, years: int = 0
    ) -> None:
        self.scenario, self.draws = scenario, draws
        tables, end = scenario.tables, int(checkpoints[-1])
        self._conditions, hours, self.share_clipped = scenario.conditions(draws)
        self.hours, self._events = hours[:end], scenario.events(draws)
        parts, modes, pieces = len(tables.parts), len(tables.modes), tables.parts["count"].max()
        shapes = [modes] * 2 + [(modes, pieces)] * 2 + [modes] * 3
        records = np.zeros((3, parts, pieces), np.int64)
        self.damage = Damage._make([*map(np.zeros, shapes), *records, np.ones((parts, pieces))])
        self.wear = Wear(*np.zeros((3, len(tables.features))))
        self.log = Log(
            np.zeros(1, layout.COURSE),
            np.zeros(1, layout.TOTALS),
            np.zeros(MOST_VISITS, layout.VISIT),
            np.zeros((MOST_VISITS, parts, 2), np.int16),
            np.zeros(years),
            checkpoints.copy(),
            np.zeros((len(checkpoints), modes)),
            scenario.margin_every,
            np.zeros(-(-end // scenario.margin_every)),
        )
        self.course = self.log.course[0]
        self.course["new"], self.course["end"], self.course["retires"] = 1, end, scenario.cycles

    def take_over(self, damage: Damage, wear: Wear, **course: float) -> None:
        """Start from this state, which flying then changes, and these fields of layout.COURSE."""
        self.damage, self.wear = damage, wear
        for name, value in {"new": 0, **course}.items():
            self.course[name] = value

    @property
    def visits(self) -> Records:
        return self.log.visits[: self.log.totals[0]["visits"]]

    def fly(self) -> None:
        from .loop import live

        # Arrays reach a worker read-only, and numba would compile again for those.
        tables, known = self.scenario.tables, self.scenario.performance
        tables = layout.Tables._make(np.require(array, requirements="W") for array in tables)
        arrays = (np.require(array, requirements="W") for array in known[:-1])
        performance = layout.Performance._make([*arrays, known.most_rise])
        flights = self._conditions, self._events, self.draws.key
        live(tables, performance, *flights, self.damage, self.wear, self.log)
        if self.log.totals[0]["visits"] > MOST_VISITS:
            raise layout.TooManyVisits(
                f"an engine needed more than {MOST_VISITS:,} shop visits in its first "
                f"{self.log.visits[-1]['flight']:,} flights. Check the lives, margins and particle "
                "concentration, or simulate fewer cycles."
            )
