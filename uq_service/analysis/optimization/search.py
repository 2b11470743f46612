"""The search for the best design: descents on a surrogate, and runs where they leave doubt."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from surrogates.activity import doing
from uq_service.events import combined
from uq_service.execution.evaluator import Evaluator
from uq_service.models.protocol import Array
from uq_service.streams import stream
from .descent import FINE, ROUGH, Appraisal, Landscape, descend
from .figures import statistic
from .questions import next_runs, of_probability
from .review import Review, best_from
from .screening import rough_slack
from .space import DesignSpace
from .statement import Statement
from .surrogate import Requirement, Surrogate
from .tails import Draws, Tail, reach_of

#: The first runs number so many more than the inputs that the model takes, and at least so many.
_FIRST_SPARE, _FEWEST_FIRST = 3, 8
#: So many further runs put the surrogate to the test before the search may end.
_CHECKING = 4
#: For other targets: the starts besides the best design, and the points of a cloud.
_STARTS, _FOR_PRICES = 2, 4_096
#: After so many batches the fit is the cost and a batch changes it little, so batches grow.
_SMALL_BATCHES = 10
#: A process's time grows with the cube of the runs: the most in all, and that `add` takes at once.
MOST_RUNS, _MOST_ADDED = 500, 100
#: Points that show how far the inputs range; spread-out points that a batch may fall back on.
_SURVEYED, _SPARE = 1_024, 32
#: A response that is the same in so many times the first runs is taken for constant, if that
#: leaves a feasible design; a model that fails in as many is given up.
_PATIENCE = 4
#: A limit with less slack than this, in standard deviations, is active.
_ACTIVE = 0.05
#: Probabilities are not followed beyond this distance, where they are under 1e-15.
_FURTHEST = 8.0


@dataclass(frozen=True)
class Found:
    """A design, with what the surrogate says of it. Arrays have an entry for each limit."""

    design: Array
    objective: float
    #: Whether it meets the targets and constraints; if not, it is the nearest that was found.
    feasible: bool
    #: Whether nothing that could change the answer is in doubt.
    settled: bool
    #: How far each limit is from its target, in about standard deviations; under 0 if it is missed.
    slack: Array
    #: The standard error that the surrogate leaves in each probability, as a share of its target.
    doubts: Array
    #: The numbers of the limits that hold it back, and of those that it misses, the worst first.
    active: tuple[int, ...]
    blocking: tuple[int, ...]
    #: Whether it is held back by runs that fail beyond it.
    held_by_failures: bool


class Search:
    """Its runs, and so its answer, depend on `batch` and `seed` but not on the workers."""

    def __init__(self, statement: Statement, model: Evaluator, *, batch: int, seed: int) -> None:
        self.statement, self.model, self.batch, self.seed = statement, model, batch, seed
        self.targets = np.array([limit.target for limit in statement.limits])
        self.space = DesignSpace(statement, seed)
        stochastic = model.model.stochastic
        self._draws = Draws(statement.dimension + stochastic, seed)
        level = statement.objective.level or 0.5
        self._reach = max(reach_of(min(level, 1 - level, *self.targets)), 2.0)
        rng = stream(seed, "survey")
        u = rng.uniform(-self._reach, self._reach, (_SURVEYED, statement.dimension))
        designs = np.vstack([statement.low, statement.high, self.space.pool])
        with np.errstate(all="ignore"):
            survey = statement.points(np.resize(designs, (_SURVEYED, self.space.width)), u)
        self.surrogate = Surrogate(statement, survey, stochastic=stochastic)
        width = len(self.surrogate.coordinates.choices[0])
        self._fewest = max(width + _FIRST_SPARE, _FEWEST_FIRST)
        #: The calls that it has made itself.
        self.calls = 0
        #: By how much a design must be better for the search to go after it.
        self.tolerance = np.inf
        self._design = self.space.pool[0]

    @property
    def x(self) -> Array:
        """The runs that the surrogate is fitted to."""
        return self.surrogate.x

    @property
    def y(self) -> Array:
        return self.surrogate.y

    def add(self, x: Array, y: Array) -> None:
        """Take runs that were made elsewhere; of many, an even share and the worst predicted."""
        rows = np.flatnonzero(np.isfinite(x).all(axis=1))
        rows = rows[self._unrun(x[rows])]
        if len(rows) > (most := max(min(_MOST_ADDED, MOST_RUNS - len(self.x)), 0)):
            errors = self.surrogate.errors(x[rows], y[rows])
            worst = np.argsort(-errors, kind="stable")[: most // 2 * bool(errors.any())]
            even = np.linspace(0, len(rows) - 1, most - len(worst)).astype(int)
            rows = rows[np.union1d(worst, even)]
        if len(rows):
            self.surrogate.add(x[rows], y[rows])

    @doing("searching for the design")
    def run(self, calls: int, targets: Array | None = None) -> Found:
        """Search with at most `calls` further runs. `targets` replace the limits' own."""
        targets = self.targets if targets is None else targets
        end = self.calls + max(min(calls, MOST_RUNS - len(self.x)), 0)
        if self.surrogate.responses and not self.calls:
            self._call(self._first_runs()[: end - self.calls])
        while True:
            review = Review(self._landscape(targets), self._design)
            settled, self._design = self._settled(review), review.best.design
            self.tolerance = review.tolerance
            if settled and review.refine():
                continue
            count = self.batch * -(-len(self.x) // (_SMALL_BATCHES * self.batch))
            count = min(count, end - self.calls)
            hopeless = self.surrogate.failed.all() and len(self.x) >= _PATIENCE * self._fewest
            if settled or hopeless or not count or not self._call(self._next(review, count)):
                return self._answer(review.best, settled=settled)

    def best_for(self, targets: Array) -> Found:
        """The best design for other targets, with no further run."""
        best = best_from(self._landscape(targets), self._design, _STARTS)
        finer = replace(best.landscape, size=_FOR_PRICES)
        return self._found(descend(finer, best.design), settled=False)

    def objective(self, designs: Array) -> Array:
        """`(n,)`."""
        if not self.surrogate.quantity:
            return self.statement.cost(designs)
        size = FINE if len(designs) == 1 else ROUGH
        figures = (statistic(self.surrogate, self._draws, each, size) for each in designs)
        return np.array([f.at(each[None])[0] for f, each in zip(figures, designs, strict=True)])

    def quantity(self, x: Array) -> Array:
        """`(n,)`: the objective's quantity, as predicted at points of the model."""
        quantity = self.surrogate.quantity
        assert quantity
        return quantity.unwarped(quantity.mean(x))[0] + self.surrogate.centre

    def probabilities(self, design: Array) -> Array:
        """`(limits,)` at one design; with no scatter, 0 or 1."""
        return np.array([self._probability(each, design) for each in self.surrogate.requirements])

    def slack(self, designs: Array) -> Array:
        """`(n, limits)`, as in `Found`; only that near 0 is sampled, so a grid is quick."""
        landscape, found = self._landscape(self.targets), []
        for each in self.surrogate.requirements:
            centres = Tail(self.surrogate, self._draws, each, self._design).centres
            found.append(slack := rough_slack(landscape, each, designs, centres))
            for row in np.flatnonzero(abs(slack) < 1) if self._draws.dimension else ():
                slack[row] = Tail(self.surrogate, self._draws, each, designs[row]).level(ROUGH)[0]
        return np.array(found).reshape(-1, len(designs)).T

    def _probability(self, requirement: Requirement, design: Array) -> float:
        """The cloud is moved until it lies on the limit, wherever that is."""
        from scipy.special import ndtr

        for _ in range(4):
            tail = Tail(self.surrogate, self._draws, requirement, design)
            reach = min(
                max(tail.reach + tail.cloud(ROUGH).quantile(requirement.target), 0), _FURTHEST
            )
            if abs(reach - tail.reach) < 0.5:
                break
            requirement = replace(requirement, target=float(ndtr(-reach)))
        cloud = tail.cloud(FINE)
        inside = combined(requirement.structure, tail.values(cloud.u)) <= 0
        probability = float(cloud.weights @ inside)
        return probability if probability < 0.5 else 1 - float(cloud.weights @ ~inside)

    def _landscape(self, targets: Array) -> Landscape:
        return Landscape(self.surrogate, self.space, self._draws, self.surrogate.held(targets))

    def _call(self, x: Array) -> int:
        if len(x):
            self.calls += len(x)
            self.surrogate.add(x, self.model(x))
        return len(x)

    def _unrun(self, x: Array) -> NDArray[np.intp]:
        """The rows of `x` that would not repeat a run, or each other."""
        if self.surrogate.stochastic:
            return np.arange(len(x))
        distinct = np.unique(np.vstack([self.x, x]), axis=0, return_index=True)[1]
        return np.sort(distinct[distinct >= len(self.x)]) - len(self.x)

    def _first_runs(self) -> Array:
        """Whole batches; earlier runs count towards them if their designs differ."""
        known = len(np.unique(self.x[:, self.statement.varied.columns], axis=0))
        count = self.batch * -(-self._fewest // self.batch)
        x = self._spread_out(count)
        return x[self._unrun(x)][: max(count - known, 0)]

    def _spread_out(self, count: int) -> Array:
        """The start, and points over all designs with the scatter as far out as the targets lie."""
        from scipy.stats import qmc

        rng, dimension = stream(self.seed, "spread", len(self.x)), self.statement.dimension
        u = np.zeros((count, dimension))
        if dimension:
            half_width = self._reach * min(np.sqrt(3 / dimension), 1.0)
            u[1:] = half_width * (2 * qmc.LatinHypercube(dimension, rng=rng).random(count - 1) - 1)
        return self.statement.points(self.space.spread_out(count, rng), u)

    def _settled(self, review: Review) -> bool:
        responses, made, best = self.surrogate.responses, len(self.x), review.best
        if not responses or (not self._draws.dimension and self._all_run()):
            return True
        if made < self._fewest + _CHECKING or self.surrogate.failed.all() or not review.sure:
            return False
        if any(each.blind for each in responses):
            return best.feasible and made >= _PATIENCE * self._fewest
        if self._draws.dimension or not best.feasible:
            return True
        run = self._best_run()
        return run is not None and run[1] < best.objective + review.tolerance

    def _all_run(self) -> bool:
        """Whether there are so few designs, all of listed values, that each has been run."""
        pool = self.space.pool
        if len(pool) > len(self.x) or not all(each.values for each in self.statement.variables):
            return False
        return not len(self._unrun(self.statement.points(pool, self._draws.normal)))

    def _next(self, review: Review, count: int) -> Array:
        """With no scatter the best design itself is run; with it, spare runs look all round it."""
        design, dimension = review.best.design[None], self.statement.dimension
        first, spares = self.x[:0], [self._spread_out(_SPARE + count)]
        if dimension:
            u = stream(self.seed, "round", len(self.x)).standard_normal((_SPARE + count, dimension))
            u *= self._reach / np.linalg.norm(u, axis=1, keepdims=True)
            spares.insert(0, self.statement.points(design, u))
        elif len(self._unrun(x := self.statement.points(design, np.zeros((1, 0))))):
            first = x
        return next_runs(self.surrogate, review.questions, count, first, spares)

    def _best_run(self) -> tuple[Array, float] | None:
        """With no scatter: the design and objective of the best run that met every limit."""
        statement, x, y = self.statement, self.x, self.y
        designs = x[:, statement.varied.columns]
        met = ~self.surrogate.failed & (self.space.broken(designs) == 0)
        met &= (statement.nearest(designs) == designs).all(axis=1)
        for limit in statement.limits:
            met &= limit.event.combine(statement.margins(limit, x, y)) > 0
        if not met.any():
            return None
        values = statement.quantity(x, y) if self.surrogate.quantity else statement.cost(designs)
        row = np.flatnonzero(met)[values[met].argmin()]
        return designs[row], float(values[row])

    def _answer(self, best: Appraisal, *, settled: bool) -> Found:
        landscape = replace(best.landscape, size=FINE)
        if not self._draws.dimension and len(self.x) and (run := self._best_run()):
            found = self._found(Appraisal(landscape, run[0]), settled=settled)
            # The run falls short of the optimum, so it may be clear of the limits that hold that.
            held = self._found(best, settled=settled) if settled else found
            found = replace(found, active=held.active, held_by_failures=held.held_by_failures)
            return replace(found, objective=run[1], feasible=True, blocking=())
        if not settled and any(each.blind for each in self.surrogate.responses):
            found = self._found(Appraisal(landscape, self.space.pool[0]), settled=False)
            return replace(found, feasible=False)
        return self._found(descend(landscape, best.design), settled=settled)

    def _found(self, best: Appraisal, *, settled: bool) -> Found:
        count = len(self.targets)
        slack, order = best.slack[:count], np.argsort(best.slack[:count], kind="stable").tolist()
        near = [each.value < _ACTIVE for each in best.slacks]
        return Found(
            best.design,
            best.objective,
            best.feasible,
            settled,
            slack,
            np.array([of_probability(each, ROUGH).doubt for each in best.slacks[:count]]),
            tuple(number for number in range(count) if near[number]),
            tuple(n for n in order if slack[n] < -best.leeway[n] and not best.feasible),
            any(near[count:]),
        )
