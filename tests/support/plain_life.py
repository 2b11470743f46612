"""One engine's life in plain Python, straight from the engine file and the paper's equations.

It shares with the compiled loop only the random numbers and the cycle's surrogate.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from uq_service.aero.engine.cycle.data import HEALTH
from uq_service.aero.engine.cycle.surrogate import OUTPUTS, fit_cycle
from uq_service.aero.engine.life.fatigue import notch_response
from uq_service.aero.engine.life.flights import Flights

LIFE, DETECTION, PRODUCTION, ASSEMBLY = range(4)
KEEP, REPAIR, REPLACE = range(3)


def uniform(key, *words):
    z = key
    for word in words:
        z = (z + 0x9E3779B97F4A7C15 * (word + 1)) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        z ^= z >> 31
    return ((z >> 12) + 0.5) / 2**52


def normal(key, purpose, owner, occasion):
    u, v = (uniform(key, purpose, owner, piece, occasion) for piece in (0, 1))
    return math.sqrt(-2 * math.log(u)) * math.cos(2 * math.pi * v)


@dataclass
class Piece:
    draw: float
    generation: int = 0
    fitted: int = 0
    worked: int = 0
    effectiveness: float = 1.0
    used: dict = field(default_factory=dict)

    def life(self, mode, scale):
        weibull = (-math.log(1 - self.draw)) ** (1 / mode.shape)
        return math.inf if scale is None else scale * weibull * self.effectiveness


class PlainEngine:
    def __init__(self, data, draws):
        self.data, self.draws, self.key = data, draws, draws.key
        self.cycle = fit_cycle(data.cycle)[0]
        self.modes = [(n, m, mode) for n, p in data.parts.items() for m, mode in p.modes.items()]
        self.pieces = {
            name: [self.new_piece(name, i, 0, 0) for i in range(part.count)]
            for name, part in data.parts.items()
        }
        self.features = [
            (0.0, f.production_std * normal(self.key, PRODUCTION, i, 0),
             f.assembly_std * normal(self.key, ASSEMBLY, i, 0))
            for i, f in enumerate(data.features.values())
        ]  # fmt: skip
        self.clock = {(name, mechanism): 0.0 for name, mechanism, _ in self.modes}
        self.visits, self.inspection_cost = [], 0.0

    def new_piece(self, name, i, generation, flown):
        draw = uniform(self.key, LIFE, list(self.data.parts).index(name), i, generation)
        used = dict.fromkeys(self.data.parts[name].modes, 0.0)
        return Piece(draw, generation, flown, flown, used=used)

    def effects(self, features, with_assembly=True):
        """Each feature's part, and its change to the vector of health."""
        for f, (age, production, assembly) in zip(
            self.data.features.values(), features, strict=True
        ):
            size = f.run_in * (1 - math.exp(-age / f.run_in_cycles)) + f.wear * age / 1000
            size += production + assembly * with_assembly
            module = self.data.parts[f.part].module
            slopes = {f"{module}_efficiency": f.efficiency, f"{module}_flow": f.flow}
            yield f.part, size * np.array([slopes.get(name, 0) for name in HEALTH])

    def health(self, features):
        return 1 + sum((change for _, change in self.effects(features)), np.zeros(len(HEALTH)))

    def margin_used(self, features):
        policy, hot_day = self.data.maintenance, (288.15 + self.data.cycle.flat_rating, 0.0, 0.0)
        new, now = (self.cycle.predict(*hot_day, h)[0] for h in (1.0, self.health(features)))
        tet = OUTPUTS.index("TET")
        limits = {
            "EGT": policy.egt_margin / new[OUTPUTS.index("EGT")],
            "TET": policy.tet_margin / new[tet],
            "N1": policy.speed_margin,
            "N2": policy.speed_margin,
        }
        rise = dict(zip(OUTPUTS, np.log(now / new), strict=True))
        return max((rise[name] / math.log1p(limit), name) for name, limit in limits.items())

    def damage(self, name, mechanism, mode, flight, blocked):
        """In any unit: only its ratio to the reference flight's counts."""
        part = self.data.parts[name]
        lost = min(0.5, part.blocked_cooling.cooling_loss * blocked / 1e4) if blocked else 0
        gas = flight[part.gas]
        metal = gas - part.cooling * (1 - lost) * (gas - flight["T3"])
        spool = "N1" if part.module in ("fan", "booster", "lpt") else "N2"
        speed = flight[spool] / self.reference[spool]
        ingested = flight["particles"] * flight["core_flow"]
        if mechanism == "oxidation":
            rate = np.exp(-mode.activation_temperature / metal)
        elif mechanism == "fatigue":
            rate = 1 / notch_response(
                self.data.materials[part.material], metal, mode.stress * speed**2,
                mode.notch_factor, mean_stress=mode.mean_stress,
            ).cycles_to_crack  # fmt: skip
        elif mechanism == "creep":
            gas = self.reference[part.gas]
            usual = gas - part.cooling * (gas - self.reference["T3"])
            parameter = usual * (mode.larson_miller_constant + math.log10(mode.rupture_hours))
            parameter = parameter - mode.larson_miller_slope * np.log10(speed**2)
            rate = 10 ** (mode.larson_miller_constant - parameter / metal)
        elif mechanism == "corrosion":
            rate = flight["salt"] * np.exp(
                -(((metal - mode.peak_temperature) / mode.width) ** 2) / 2
            )
        elif mechanism == "erosion":
            rate = ingested * speed**mode.velocity_exponent
        else:
            rate = ingested * np.exp(-mode.activation_temperature / gas)
        return rate * flight["flight_time"] ** mode.time_exponent

    def take_off(self, conditions, health):
        where = (conditions[key] for key in ("temperature", "altitude", "derate"))
        outputs = dict(zip(OUTPUTS, self.cycle.predict(*where, health).T, strict=True))
        return conditions | outputs | {"T2": conditions["temperature"]}

    def weights(self, drawn, flights):
        """Equation 1 for each mode, on these flights, at the present wear."""
        conditions = {key: values[flights] for key, values in drawn.items()}
        flight = self.take_off(conditions, self.health(self.features))
        found = {}
        for name, mechanism, mode in self.modes:
            pieces = self.pieces[name]
            blocked = sum(piece.used.get("blocked_cooling", 0) for piece in pieces) / len(pieces)
            found[name, mechanism] = self.damage(name, mechanism, mode, flight, blocked)
        return {key: damage / self.usual[key] for key, damage in found.items()}

    def live(self, cycles, update_every):
        data, last = self.data, 0
        self.reference = self.take_off(dict(data.reference), 1.0)
        self.usual = {
            (n, m): self.damage(n, m, mode, self.reference, 0) for n, m, mode in self.modes
        }
        f = Flights.of(dict(data.operator), self.draws.normal, self.draws.uniform[0])
        drawn = {"temperature": f.temperature, "altitude": f.altitude, "derate": f.derate}
        drawn |= {"flight_time": np.exp(f.log_time), "particles": np.exp(f.log_particles)}
        drawn["salt"] = np.full(len(f.derate), data.operator.salt)
        for flown in range(1, cycles + 1):
            if (flown - 1) % update_every == 0 or last == flown - 1:
                first, weights = (
                    flown,
                    self.weights(drawn, slice(flown - 1, flown - 1 + update_every)),
                )
            for (name, mechanism), weight in weights.items():
                self.clock[name, mechanism] += weight[flown - first]
                for piece in self.pieces[name]:
                    piece.used[mechanism] += weight[flown - first]  # equation 3
            self.features = [
                (age + (weights[f.part, f.follows][flown - first] if f.follows else 1), *scatter)
                for f, (age, *scatter) in zip(data.features.values(), self.features, strict=True)
            ]
            if cause := self.cause(flown, flown - last, cycles, flown % update_every == 0):
                self.shop(
                    flown,
                    flown - last,
                    min(data.maintenance.minimum_build_life, cycles - flown),
                    *cause,
                )
                last = flown
        return self

    def cause(self, flown, on_wing, cycles, monitored):
        data = self.data
        for name, mechanism, mode in self.modes:
            if any(p.used[mechanism] >= p.life(mode, mode.failure) for p in self.pieces[name]):
                return "part_failure", data.parts[name].failure_cost, None
        chance = 0.0
        for event in data.random_events.values():
            if self.draws.uniform[1, flown - 1] < (chance := chance + event.chance):
                return "random_event", event.cost, event.part
        if flown == cycles:
            return None
        for name, part in data.parts.items():
            if any(flown - piece.fitted == part.life_limit for piece in self.pieces[name]):
                return "life_limit", 0, None
        if on_wing == data.maintenance.overhaul_interval:
            return "fixed_interval", 0, None
        due = [name for name, each in data.inspections.items() if on_wing % each.interval == 0]
        self.inspection_cost += sum(data.inspections[name].cost for name in due)
        for name, part in data.parts.items():
            if part.inspection in due and any(self.seen(name, i, flown) for i in range(part.count)):
                return "inspection_finding", 0, None
        if monitored and self.margin_used(self.features)[0] >= 1:
            return "operating_limit", 0, None
        return None

    def seen(self, name, i, flown):
        part, piece = self.data.parts[name], self.pieces[name][i]
        look = uniform(self.key, DETECTION, list(self.data.parts).index(name), i, flown)
        for mechanism, mode in part.modes.items():
            used, life = piece.used[mechanism], piece.life(mode, mode.failure)
            chance = part.detection * (used / life) ** part.detection_exponent
            if used >= life - mode.safety_margin and look < chance:  # equation 16
                return True
        return False

    def needed(self, name, i, flown, build_life, struck, rates):
        part, piece = self.data.parts[name], self.pieces[name][i]
        if part.life_limit and flown - piece.fitted + max(build_life, 1) > part.life_limit:
            return REPLACE
        work = {REPAIR if struck == name else KEEP}
        if part.soft_life and flown - piece.worked >= part.soft_life:
            work.add(REPAIR if part.soft_life_action == "repair" else REPLACE)
        if part.inspection and self.seen(name, i, flown):
            work.add(REPAIR)
        for mechanism, mode in part.modes.items():
            used = piece.used[mechanism]
            if used >= piece.life(mode, mode.replacement or mode.failure):  # equation 18
                work.add(REPLACE)
            if used >= piece.life(mode, mode.repair):  # equation 17
                work.add(REPAIR)

        def log_lasting(used, factor):
            """Of the population, among pieces that show nothing after `used`."""
            lasts, shows_nothing = [0], [0]
            for m, mode in part.modes.items():
                first = mode.repair or mode.replacement or mode.failure
                then = used.get(m, 0) + build_life * rates[name, m]
                lasts.append(-((then / mode.failure / factor) ** mode.shape))
                shows_nothing.append(-((used.get(m, 0) / first / factor) ** mode.shape))
            return part.count * (min(lasts) - min(shows_nothing))

        least = log_lasting({}, 1) + math.log(1 - self.data.maintenance.build_risk)
        if log_lasting(piece.used, piece.effectiveness) < least:
            work.add(REPAIR)
        repaired = log_lasting({}, piece.effectiveness * part.repair_effectiveness)
        no_repair = part.repair_cost is None or repaired < least
        return REPLACE if max(work) == REPAIR and no_repair else max(work)

    def rebuilt(self, work):
        opened = {self.data.parts[name].module for name, actions in work.items() if any(actions)}
        features, build = [], len(self.visits) + 1
        for i, f in enumerate(self.data.features.values()):
            age, production, assembly = self.features[i]
            repaired, new = (work[f.part].count(a) / len(work[f.part]) for a in (REPAIR, REPLACE))
            production *= math.sqrt(1 - new)
            production += math.sqrt(new) * f.production_std * normal(self.key, PRODUCTION, i, build)
            if self.data.parts[f.part].module in opened:
                assembly = f.assembly_std * normal(self.key, ASSEMBLY, i, build)
            features.append((age * (1 - new - repaired * f.restored), production, assembly))
        return features, opened

    def shop(self, flown, on_wing, build_life, cause, cost, struck):
        data = self.data
        before = self.visits[-1]["clock"] if self.visits else dict.fromkeys(self.clock, 0)
        rates = {key: (self.clock[key] - before[key]) / on_wing for key in self.clock}
        work = {
            name: [
                self.needed(name, i, flown, build_life, struck, rates) for i in range(len(pieces))
            ]
            for name, pieces in self.pieces.items()
        }
        while True:
            features, opened = self.rebuilt(work)
            used, limit = self.margin_used(features)
            harm = dict.fromkeys(work, 0.0)
            for name, change in self.effects(features, with_assembly=False):
                harm[name] += change @ self.cycle.slopes[:, OUTPUTS.index(limit)]
            choices = [
                (action, -harm[name], name)
                for name, part in data.parts.items()
                for action in (REPAIR, REPLACE)[part.repair_cost is None :]
                if harm[name] > 0 and min(work[name]) < action
            ]
            if used <= 1 - data.maintenance.build_margin or not choices:
                break
            action, _, name = min(choices)
            work[name] = [max(action, planned) for planned in work[name]]
        self.features = features
        cost += data.costs.visit_cost + sum(data.costs.modules.get(module, 0) for module in opened)
        if cause in ("part_failure", "random_event", "inspection_finding"):
            cost += data.costs.unscheduled_cost
        for name, part in data.parts.items():
            for i, (piece, action) in enumerate(zip(self.pieces[name], work[name], strict=True)):
                if action == REPLACE:
                    self.pieces[name][i] = self.new_piece(name, i, piece.generation + 1, flown)
                    cost += part.price / part.count
                elif action == REPAIR:
                    piece.effectiveness *= part.repair_effectiveness  # equation 19
                    piece.worked, piece.used = flown, dict.fromkeys(piece.used, 0.0)
                    cost += part.repair_cost / part.count
        counts = [[actions.count(REPAIR), actions.count(REPLACE)] for actions in work.values()]
        self.visits.append(
            {
                "flight": flown,
                "cause": cause,
                "cost": cost,
                "work": counts,
                "clock": dict(self.clock),
            }
        )
