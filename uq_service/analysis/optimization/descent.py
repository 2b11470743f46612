"""From one design to the best near it, on the surrogate alone."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from uq_service.models.protocol import Array
from .figures import Figure, Slack, statistic
from .space import UNDEFINED, DesignSpace, spread_of
from .surrogate import Requirement, Surrogate
from .tails import Draws, Tail

#: The points of a cloud while the search goes on, and for its answer.
ROUGH, FINE = 1_024, 16_384
#: A target counts as met within this share, times the root of ROUGH over the cloud's size.
_MET = 0.016
#: How often the figures are made anew, and SLSQP's iterations on each set of them.
_ROUNDS, _ITERATIONS = 8, 40
#: A round that promises less than this share of the objective's spread ends the descent.
_WORTHWHILE = 2e-5
#: The price of a shortfall, in spreads of the objective: enough that none is ever worth having.
_PENALTY = 30.0
#: The step for slopes, and how far inside a constraint to stay, as shares of the box.
_STEP, _INSIDE = 1e-5, 1e-6
#: The most branches tried among listed values.
_BRANCHES = 60


class Rank(NamedTuple):
    """Designs compare by these in turn, and lower is better."""

    #: The worst excess over a constraint, and the worst shortfall from a target; 0 if none.
    broken: float
    shortfall: float
    objective: float


@dataclass(frozen=True)
class Landscape:
    """The problem as the surrogate has it now."""

    surrogate: Surrogate
    space: DesignSpace
    draws: Draws
    requirements: list[Requirement]
    size: int = ROUGH
    #: The standard deviations of its error by which every figure is taken to be better.
    hope: float = 0.0

    @cached_property
    def spread(self) -> float:
        """Of the objective, over all designs."""
        surrogate, statement = self.surrogate, self.surrogate.statement
        if not surrogate.quantity:
            return spread_of(statement.cost(self.space.pool))
        some = self.space.pool[:64]
        return spread_of(statistic(surrogate, self.draws, some[0], ROUGH).at(some))


class Appraisal:
    """A design with its figures."""

    def __init__(self, landscape: Landscape, design: Array) -> None:
        self.landscape, self.design = landscape, design
        surrogate, draws, size = landscape.surrogate, landscape.draws, landscape.size
        self.slacks = [
            Slack(Tail(surrogate, draws, each, design), size) for each in landscape.requirements
        ]
        self.statistic = statistic(surrogate, draws, design, size) if surrogate.quantity else None
        self._figures: list[Figure] = [*self.slacks, *filter(None, [self.statistic])]
        self._units = np.array([each.unit for each in self.slacks])
        #: How far under 0 each slack may be, for the error of sampling.
        self.leeway = np.array([each.decay for each in self.slacks]) * _MET * (ROUGH / size) ** 0.5
        objective, slack = self.predict(design[None])
        self.objective, self.slack = float(objective[0]), slack[0]
        self.rank = self._ranks(design[None], objective, slack)[0]

    def __lt__(self, other: "Appraisal") -> bool:
        return self.rank < other.rank

    @property
    def feasible(self) -> bool:
        return self.rank[:2] == (0, 0)

    def predict(self, designs: Array) -> tuple[Array, Array]:
        """The objective `(n,)` and the slacks `(n, requirements)`, right near this design."""
        surrogate, hope, found = self.landscape.surrogate, self.landscape.hope, []
        if self._figures:
            x = surrogate.points(designs, np.vstack([each.u for each in self._figures]))
            parts = np.split(x, np.cumsum([len(each.u) for each in self._figures])[:-1], axis=1)
            for figure, part in zip(self._figures, parts, strict=True):
                found.append(figure(part, -hope if figure is self.statistic else hope))
        objective = found.pop() if self.statistic else surrogate.statement.cost(designs)
        return objective, np.array(found).reshape(-1, len(designs)).T

    def _ranks(self, designs: Array, objective: Array, slack: Array) -> list[Rank]:
        shortfall = (-slack / self._units * (slack < -self.leeway)).max(axis=1, initial=0.0)
        broken = self.landscape.space.broken(designs)
        return list(map(Rank, broken.tolist(), shortfall.tolist(), objective.tolist()))

    def step(self, radius: float, to_beat: Rank | None) -> tuple[Array, Rank]:
        """The best design within `radius` by these figures, and its rank by them.

        Listed values are found by branch and bound, the nearer branch first.
        """
        space, statement = self.landscape.space, self.landscape.surrogate.statement
        listed = np.array([bool(each.values) for each in statement.variables])
        start, reach = space.shares(self.design), np.where(listed, 1.0, radius)
        boxes = [(np.maximum(start - reach, 0), np.minimum(start + reach, 1), start)]
        best, best_rank = self.design, self.rank
        for _ in range(_BRANCHES):
            # A rival need only be good enough, not the best.
            hoped = self.landscape.hope and best is not self.design
            if not boxes or (hoped and to_beat and best_rank < to_beat):
                break
            low, high, start = boxes.pop()
            shares = self._solve(low, high, start)
            loose, allowed = space.designs(shares[None]), space.allowed(shares[None])
            gaps = listed * (space.shares(allowed[0]) - shares)
            design = loose if (between := abs(gaps).max() > _INSIDE / 2) else allowed
            rank = self._ranks(design, *self.predict(design))[0]
            if not between:
                # A step back to the limit is worth taking, though the leeway ranks it lower.
                if rank < best_rank or (best is self.design and rank[:2] == (0, 0)):
                    best, best_rank = design[0], rank
            elif (rank < best_rank or best is self.design) and not (to_beat and rank >= to_beat):
                boxes += self._branches(low, high, shares, gaps)
        return best, best_rank

    def _branches(
        self, low: Array, high: Array, shares: Array, gaps: Array
    ) -> list[tuple[Array, Array, Array]]:
        """The box cut in two at the variable that is furthest from a value; the nearer last."""
        space, column = self.landscape.space, int(abs(gaps).argmax())
        values = space.statement.variables[column].values
        designs = np.tile(self.design, (len(values), 1))
        designs[:, column] = values
        places = space.shares(designs)[:, column]
        above = int(np.searchsorted(places, shares[column]))
        lower, upper = high.copy(), low.copy()
        lower[column], upper[column] = places[above - 1], places[above]
        boxes = [(low, lower, shares), (upper, high, shares)]
        return boxes if gaps[column] > 0 else boxes[::-1]

    def _solve(self, low: Array, high: Array, start: Array) -> Array:
        """SLSQP, with a last variable that pays for any shortfall, so it can start anywhere."""
        from scipy.optimize import minimize

        space, free, start = self.landscape.space, low < high, start.clip(low, high)
        if not free.any():
            return start
        count, base = len(self.slacks), self.objective if np.isfinite(self.objective) else 0.0

        @lru_cache(maxsize=1)
        def linear(*moved: float) -> tuple[Array, Array]:
            """The objective and then what must be at least 0; and their slopes."""
            shares = start.copy()
            shares[free] = np.clip(moved[:-1], low[free], high[free])
            steps = np.where(shares + _STEP < 1, _STEP, -_STEP)
            designs = space.designs(np.vstack([shares, (shares + np.diag(steps))[free]]))
            objective, slack = self.predict(designs)
            objective = np.minimum((objective - base) / self.landscape.spread, UNDEFINED**2)
            table = np.column_stack([objective, slack / self._units, -space.excess(designs)])
            slopes = ((table[1:] - table[0]) / steps[free, None]).T
            table[0, 1 + count :] -= _INSIDE * abs(slopes[1 + count :]).sum(axis=1)
            paid = np.concatenate([[_PENALTY], np.ones(count), np.zeros(len(slopes) - 1 - count)])
            return table[0] + paid * moved[-1], np.column_stack([slopes, paid])

        shortfall = -linear(*start[free], 0.0)[0][1 : 1 + count].min(initial=0.0)
        held = {
            "type": "ineq",
            "fun": lambda v: linear(*v)[0][1:],
            "jac": lambda v: linear(*v)[1][1:],
        }
        found = minimize(
            lambda v: linear(*v)[0][0],
            np.append(start[free], shortfall),
            jac=lambda v: linear(*v)[1][0].copy(),
            method="SLSQP",
            bounds=[*zip(low[free], high[free], strict=True), (0, None)],
            constraints=[held] * bool(count or space.statement.constraints),
            options={"maxiter": _ITERATIONS, "ftol": _WORTHWHILE / 100},
        )
        if np.isfinite(found.x).all():
            start[free] = found.x[:-1]
        return start.clip(low, high)


def descend(landscape: Landscape, design: Array, to_beat: Rank | None = None) -> Appraisal:
    """The best design met on the way down. It gives up on seeing no way under `to_beat`."""
    space, radius = landscape.space, 1.0
    best = here = Appraisal(landscape, design)
    worthwhile, last_miss = _WORTHWHILE * landscape.spread, np.inf
    for _ in range(_ROUNDS):
        design, promise = here.step(radius, to_beat)
        moved = float(abs(space.shares(design) - space.shares(here.design)).max())
        # Within very wide bounds, the last step to a target is as slight as any.
        slight = moved < _INSIDE and promise[:2] >= here.rank[:2]
        if slight or (to_beat and promise >= to_beat):
            break
        before, here = here, Appraisal(landscape, design)
        best = min(best, here)
        objective, slack = before.predict(design[None])
        misses = abs(np.minimum(here.slack, 1) - np.minimum(slack[0], 1)) / here.leeway
        misses = misses[np.minimum(here.slack, slack[0]) < here.leeway]
        miss = max(misses.max(initial=0), abs(here.objective - objective[0]) / worthwhile)
        if miss < 1 and (moved < radius - _INSIDE or radius == 1):
            # The design before it can rank higher only by using the leeway.
            return here if best.rank[:2] >= here.rank[:2] and best is before else best
        # Figures that mislead as much as the last did are followed less far.
        radius, last_miss = moved / 2 if miss > last_miss / 2 else min(2 * radius, 1.0), miss
    return best
