"""An engine's state today, drawn from what its records say and from its still being on wing.

What the records leave out comes from a simulated history: the state in which an engine left the
shop at about the same age. The run since that visit is flown with nothing to bring the engine in,
and the pieces' lives are then drawn given that they came through it.
"""

from copy import deepcopy
from dataclasses import dataclass
from math import isnan
from typing import Any

import numpy as np

from uq_service.aero.engine.cycle.data import HEALTH
from uq_service.aero.engine.cycle.surrogate import EGT
from uq_service.aero.engine.engine_data import EngineData
from uq_service.aero.engine.life.flights import Draws
from uq_service.aero.engine.life.layout import FINDING, NONE, Damage, Integers, Records, Wear
from uq_service.aero.engine.life.performance import assess, egt_margin, worn
from uq_service.aero.engine.life.scenario import Scenario, Service
from uq_service.models.protocol import Array
from uq_service.streams import derive
from .request import MOST_ATTEMPTS
from .roster import Standing

#: Into which the lives are cut that an inspection might have found.
_CELLS = 32
#: A measured margin is met with more or less of the wear that this many cycles bring.
_TYPICAL_RUN = 10_000
_SECANT_STEPS = 4
_MARGIN_MET = 0.01  # K
_LARGEST_DRAW = 1e300


@dataclass(frozen=True)
class Build:
    """An engine as it left the shop. The arrays are those of `Damage`, and `age` that of `Wear`."""

    flight: int
    fitted: Integers
    worked: Integers
    repaired: Array
    strength: Array
    age: Array


@dataclass(frozen=True)
class History:
    """A simulated engine when new and after each visit, and its modes' mean weight of a flight."""

    builds: list[Build]
    severity: Array

    @classmethod
    def of(cls, scenario: Scenario, draws: Draws, until: int) -> "History":
        service = Service(scenario, draws, np.array([scenario.cycles]))
        course, damage = service.course, service.damage
        course["pause"] = 1

        def build() -> Build:
            state = damage.fitted, damage.worked, damage.repaired, damage.strength, service.wear.age
            return Build(int(course["flown"]), *deepcopy(state))

        builds = [build()]
        while course["flown"] < min(until + 1, scenario.cycles):
            service.fly()
            if len(service.visits) == len(builds):
                builds.append(build())
        return cls(builds, damage.clock / course["flown"])

    def nearest(self, last_visit: int) -> Build:
        visits = self.builds[1:] if last_visit else []
        return min(visits, key=lambda each: abs(each.flight - last_visit), default=self.builds[0])


class Present:
    """One draw of an engine's ages and wear today.

    `past` is how it has been flown, and `unhindered` the same with no cause of a visit.
    """

    def __init__(
        self,
        data: EngineData,
        standing: Standing,
        history: History,
        past: Scenario,
        unhindered: Scenario,
        seed: int,
    ) -> None:
        self.standing, self._past, self._seed = standing, past, seed
        self._build = history.nearest(standing.last_visit)
        parts = past.tables.parts
        self._part_of = np.repeat(np.arange(len(parts)), parts["end_mode"] - parts["first_mode"])
        self._recorded = np.array([name in standing.ages for name in data.parts])
        self._fitted, self._worked = self._ages(data)
        #: (parts, pieces): whether the history has repaired it, and the factor on its lives.
        self._mended = (self._build.worked > self._build.fitted) & ~self._recorded[:, None]
        self._repaired = np.where(self._mended, self._build.repaired, 1.0)
        before = np.maximum(self._worked - standing.since_visit, 0)[self._part_of]
        self._used_at_visit = before * history.severity[:, None]
        for attempt in range(MOST_ATTEMPTS):
            self._fly_since_visit(unhindered, history.severity, derive(seed, "past", attempt))
            #: Whether its measured margin could not be met, and whether it is past a limit.
            self.unmatched = not isnan(standing.egt_margin) and not self._meet(standing.egt_margin)
            self.overdue = isnan(standing.egt_margin) and bool(
                np.any(self._rise() >= past.performance.margins)
            )
            if not self.overdue:
                break
        self._count_damage(data, history.severity)

    def _ages(self, data: EngineData) -> tuple[Array, Array]:
        """(parts, pieces): cycles since each piece was fitted, and since work was done on it."""
        standing, build = self.standing, self._build

        def today(flight: Integers) -> Array:
            before = np.minimum(build.flight - flight, standing.last_visit)
            return standing.since_visit + np.where(flight > 0, before, standing.last_visit) * 1.0

        fitted, worked = today(build.fitted), today(build.worked)
        # No piece has flown past its limit, so such a one went at the last visit.
        spent = (fitted >= self._past.tables.parts["life_limit"][:, None]) & bool(
            standing.last_visit
        )
        fitted[spent] = worked[spent] = standing.since_visit
        for p, name in enumerate(data.parts):
            if name in standing.ages:
                fitted[p] = worked[p] = standing.ages[name]
        return fitted, worked

    def _fly_since_visit(self, unhindered: Scenario, severity: Array, seed: int) -> None:
        features, run = unhindered.tables.features, self.standing.since_visit
        flights = max(run, 1)
        service = Service(unhindered, Draws.of(seed, 0, flights), np.array([flights]))
        self.damage, self.wear = service.damage, service.wear
        self.damage.born[:] = -self._used_at_visit
        pace = np.r_[severity, 1.0][features["mode"]]  # a mode of NONE counts flights
        oldest = pace * np.maximum(self._worked[features["part"], 0] - run, 0)
        simulated = np.minimum(self._build.age, pace * self.standing.last_visit)
        self.wear.age[:] = np.where(self._recorded[features["part"]], oldest, simulated)
        scatter = np.random.default_rng(seed).standard_normal((2, len(features)))
        self.wear.production[:] = features["production_std"] * scatter[0]
        self.wear.assembly[:] = features["assembly_std"] * scatter[1]
        if run:
            service.take_over(self.damage, self.wear)
            service.fly()
            share_flown = np.minimum(self._worked[features["part"], 0] / run, 1)
            self.wear.age[:] *= share_flown  # less than 1 for a part newer than the last visit

    def _rise(self) -> Array:
        """Of the logarithms of the hot-day outputs, over a new engine's."""
        past, health = self._past, np.zeros(len(HEALTH) + 1)
        assess(past.tables.features, self.wear, past.performance.slopes, health)
        hot_day = past.surrogate.predict(past.kink, 0.0, 0.0, 1 + health[:-1])[0]
        return np.log(hot_day) - past.performance.hot_day

    def _meet(self, margin: float) -> bool:
        """Move all features, as wear would, until the EGT margin is the measured one."""
        tables, performance = self._past.tables, self._past.performance
        features, slopes = tables.features, performance.slopes[:, EGT]
        direction = np.array([worn(feature, _TYPICAL_RUN) for feature in features])
        effect = slopes[features["health"]] * features["efficiency"]
        effect += slopes[features["health"] + 1] * features["flow"]
        if not (slope := -np.exp(performance.hot_day[EGT]) * (effect @ direction)):
            return False

        def miss() -> float:
            return margin - egt_margin(tables.policy[0], performance.hot_day, self._rise())

        missed = miss()
        for _ in range(_SECANT_STEPS):
            if abs(missed) > _MARGIN_MET:
                step = missed / slope
                self.wear.assembly[:] += step * direction
                slope = (missed - (missed := miss())) / step
        return True

    def _count_damage(self, data: EngineData, severity: Array) -> None:
        """Set the pieces' records, with today as flight 0."""
        standing, damage = self.standing, self.damage
        run = max(standing.since_visit, 1)
        #: (modes,): the weight of a flight since the last visit.
        self._pace = damage.clock / run
        recent = np.minimum(self._worked, standing.since_visit)[self._part_of]
        self._used = self._used_at_visit + self._pace[:, None] * recent
        length = standing.hours_a_flight
        length = self._past.values["flight_time"] if isnan(length) else length
        for p, (name, part) in enumerate(data.parts.items()):
            if part.life and part.life.unit == "hours":
                m = data.mode_names.index(f"{name}.life")
                self._used[m] = standing.hours.get(name, length * self._worked[p])
                self._used_at_visit[m] *= length / severity[m]
        damage.born[:] = damage.clock[:, None] - self._used
        damage.fitted[:], damage.worked[:] = -self._fitted.round(), -self._worked.round()
        damage.repaired[:] = self._repaired

    def state(self, modes: Records) -> tuple[Damage, Wear, float]:
        """A state to fly on from, under these lives, and -ln of the chance of having lasted.

        A piece's one number is a standard exponential. Given that it exceeds what the piece's age
        has used, it is that plus a new one.
        """
        damage, rng = deepcopy(self.damage), np.random.default_rng(self._seed)
        fresh = rng.standard_exponential(self._repaired.shape)
        surprise = 0.0
        for p, part in enumerate(self._past.tables.parts):
            own, pieces = slice(part["first_mode"], part["end_mode"]), slice(part["count"])
            if not len(laws := modes[own, None]):
                continue
            factor, used = self._repaired[p, pieces], self._used[own, pieces]
            least = _needed_draw(used / (factor * laws["failure"]), laws)
            passed = np.zeros(len(least))
            if not self._recorded[p]:  # the last visit saw no need of work on a piece that it kept
                first_sign = np.minimum(laws["repair"], laws["replacement"])
                passed = _needed_draw(self._used_at_visit[own, pieces] / factor / first_sign, laws)
            surprise += float(np.maximum(least - passed, 0).sum())
            least = np.maximum(least, passed)
            # That a piece needed repair tells of its number, so it keeps the history's.
            earlier = _needed_draw(self._build.strength[own, pieces] / factor, laws)
            known = self._mended[p, pieces] & (earlier > least)
            draws = np.where(known, earlier, least + fresh[p, pieces])
            self._pass_inspections(part, laws, factor, used, least, draws, rng)
            damage.strength[own, pieces] = factor * draws ** (1 / laws["shape"])
        return damage, deepcopy(self.wear), surprise

    def _pass_inspections(
        self,
        part: Any,
        laws: Records,
        factor: Array,
        used: Array,
        least: Array,
        draws: Array,
        rng: np.random.Generator,
    ) -> None:
        """Draw again each piece that an inspection since the last visit would have found."""
        tables, run = self._past.tables, self.standing.since_visit
        if part["inspection"] == NONE or not tables.causes[FINDING]:
            return
        interval = tables.inspections[part["inspection"]]["interval"]
        # Before these, no piece that has lasted until today was within its safety margin.
        pace = self._pace[part["first_mode"] : part["end_mode"], None]
        since = pace * (run - np.arange(interval, run + 1, interval))
        since = since[:, (since <= laws["safety_margin"]).any(axis=0)]
        if not since.size:
            return

        def log_missed(piece: int, numbers: Array) -> Array:
            life = (factor[piece] * laws["failure"] * numbers ** (1 / laws["shape"]))[..., None]
            then = (used[:, piece, None] - since)[:, None]
            unacceptable = then >= life - laws["safety_margin"][..., None]  # equation 16
            shares = np.where(unacceptable, then / life, 0).max(axis=0).clip(0, 1)
            seen = np.where(shares > 0, part["detection"] * shares ** part["detection_exponent"], 0)
            with np.errstate(divide="ignore"):
                return np.log1p(-seen).sum(axis=1)

        reach = np.maximum(used - since[:, -1:] + laws["safety_margin"], 0)
        safe = _needed_draw(reach / (factor * laws["failure"]), laws)
        for piece in np.flatnonzero(draws < safe).tolist():
            if -rng.standard_exponential() < log_missed(piece, draws[piece : piece + 1])[0]:
                continue
            # The exponential law in cells, times the chance of being missed; the last has no end.
            edges = np.linspace(0, safe[piece] - least[piece], _CELLS + 1)
            shares = np.r_[-np.expm1(-np.diff(edges)), 1]
            missed = log_missed(piece, least[piece] + (edges[1:] + edges[:-1]) / 2)
            logs = np.log(shares) - edges + np.r_[missed, 0]
            cell = np.argmax(logs + rng.gumbel(size=len(logs)))
            draws[piece] = least[piece] + edges[cell] - np.log1p(-rng.random() * shares[cell])


def _needed_draw(over_scale: Array, laws: Records) -> Array:
    """The least number with which each piece outlasts these multiples of its modes' scales."""
    with np.errstate(over="ignore"):
        return np.minimum((over_scale ** laws["shape"]).max(axis=0), _LARGEST_DRAW)
