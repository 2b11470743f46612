"""The search for the best design: descents on a surrogate, and runs where they leave doubt."""

from dataclasses import dataclass, replace

import numpy as np

from uq_service.events import combined
from uq_service.execution.evaluator import Evaluator
from uq_service.models.protocol import Array
from uq_service.streams import stream
from .descent import FINE, ROUGH, Appraisal, Landscape, descend
from .figures import Slack, statistic
from .questions import Question, next_runs, of_figure, of_probability
from .responses import Requirement, Surrogate
from .screening import rough_slack, starts
from .space import DesignSpace
from .statement import Statement
from .tails import Draws, Tail, reach_of

#: The standard error that a probability may keep, as a share of its target.
_PROBABILITY_TOLERANCE = 0.03
#: Where a target cannot be met, this is enough.
_BLOCKED_TOLERANCE = 0.15
#: No design may remain that could be better by this share of the objective...
_OBJECTIVE_TOLERANCE = 0.004
#: ...if every figure were better by so many standard deviations of its error.
_HOPE = 2.5
#: That share is of the objective itself, held between these multiples of its spread.
_OBJECTIVE_SIZES = (0.01, 2.0)
#: Descents that look for a rival: after each batch, and before the search may end.
_STARTS, _LAST_STARTS = 2, 8
#: The first runs number so many more than the inputs that the model takes, and at least so many.
_FIRST_SPARE, _FEWEST_FIRST = 3, 8
#: After so many batches the fit is the cost and a batch changes it little, so batches grow.
_SMALL_BATCHES = 10
#: A process's time grows with the cube of the runs: the most in all, and that `add` takes at once.
MOST_RUNS, _MOST_ADDED = 500, 100
#: Points that show how far the inputs range; spread-out points that a batch may fall back on.
_SURVEYED, _SPARE = 1_024, 32
#: A response that is the same in so many times the first runs is taken for constant.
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

    def __init__(
        self, statement: Statement, model: Evaluator, *, batch: int = 4, seed: int = 0
    ) -> None:
        self.statement, self.model, self.batch, self.seed = statement, model, batch, seed
        self.targets = np.array([limit.target for limit in statement.limits])
        self.space = DesignSpace(statement, seed)
        stochastic = model.model.stochastic
        self._draws = Draws(statement.dimension + stochastic, seed)
        level = statement.objective.level or 0.5
        self._reach = max(reach_of(min(level, 1 - level, *self.targets)), 2.0)
        rng = stream(seed, "survey")
        u = rng.uniform(-self._reach, self._reach, (_SURVEYED, statement.dimension))
        designs = np.resize(self.space.pool, (_SURVEYED, self.space.width))
        self.surrogate = Surrogate(statement, statement.points(designs, u), stochastic=stochastic)
        width = len(self.surrogate.coordinates.choices[0])
        self._first = batch * -(-max(width + _FIRST_SPARE, _FEWEST_FIRST) // batch)
        #: The calls that it has made itself.
        self.calls = 0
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
        if not self.surrogate.stochastic:
            distinct = np.unique(np.vstack([self.x, x[rows]]), axis=0, return_index=True)[1]
            rows = rows[np.sort(distinct[distinct >= len(self.x)]) - len(self.x)]
        if len(rows) > (most := max(min(_MOST_ADDED, MOST_RUNS - len(self.x)), 0)):
            errors = self.surrogate.errors(x[rows], y[rows])
            worst = np.argsort(-errors, kind="stable")[: most // 2 * bool(errors.any())]
            even = np.linspace(0, len(rows) - 1, most - len(worst)).astype(int)
            rows = rows[np.union1d(worst, even)]
        if len(rows):
            self.surrogate.add(x[rows], y[rows])

    def run(self, calls: int, targets: Array | None = None) -> Found:
        """Search with at most `calls` further runs. `targets` replace the limits' own."""
        targets = self.targets if targets is None else targets
        end = self.calls + max(min(calls, MOST_RUNS - len(self.x)), 0)
        if self.surrogate.responses and len(self.x) < self._first:
            self._call(
                self._spread_out(self._first)[: min(self._first - len(self.x), end - self.calls)]
            )
        while True:
            best, questions, settled = self._review(self._landscape(targets))
            self._design = best.design
            count = self.batch * -(-len(self.x) // (_SMALL_BATCHES * self.batch))
            count = min(count, end - self.calls)
            if settled or not count or not self._call(self._next(best, questions, count)):
                return self._answer(best, settled=settled)

    def best_for(self, targets: Array) -> Found:
        """The best design for other targets, with no further run."""
        landscape = self._landscape(targets)
        best = descend(landscape, self._design)
        for start in starts(landscape, best, _STARTS):
            best = min(best, descend(landscape, start, best.rank), key=_rank)
        return self._found(descend(replace(landscape, size=4 * ROUGH), best.design), settled=False)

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

    def _spread_out(self, count: int) -> Array:
        """Points over all designs, with the scatter about as far out as the targets lie."""
        from scipy.stats import qmc

        rng, dimension = stream(self.seed, "spread", len(self.x)), self.statement.dimension
        u = np.zeros((count, dimension))
        if dimension:
            half_width = self._reach * min(np.sqrt(3 / dimension), 1.0)
            u[1:] = half_width * (2 * qmc.LatinHypercube(dimension, rng=rng).random(count - 1) - 1)
        x = self.statement.points(self.space.spread_out(count, rng), u)
        return (
            x if self._draws.dimension else x[np.sort(np.unique(x, axis=0, return_index=True)[1])]
        )

    def _review(self, landscape: Landscape) -> tuple[Appraisal, list[Question], bool]:
        """The best design, the questions that remain, and whether all are within tolerance."""
        best = descend(landscape, self._design)
        for start in starts(landscape, best, 1):
            best = min(best, descend(landscape, start, best.rank), key=_rank)
        best, rivals = self._rivals(best, _STARTS)
        if not rivals and self._sure(best, self._own_questions(best)):
            best, rivals = self._rivals(best, _LAST_STARTS)
        questions = self._own_questions(best)
        settled = not rivals and self._sure(best, questions)
        for rival in rivals:
            questions += self._questions_of(rival, best)
        return best, questions, settled

    def _tolerance(self, best: Appraisal) -> float:
        least, most = (size * best.landscape.spread for size in _OBJECTIVE_SIZES)
        return _OBJECTIVE_TOLERANCE * min(max(abs(best.objective), least), most)

    def _to_beat(self, best: Appraisal) -> tuple[float, ...]:
        broken, shortfall, objective = best.rank
        if shortfall:
            return broken, max(0.8 * shortfall - _ACTIVE, 0.0), np.inf
        return broken, 0.0, objective - self._tolerance(best)

    def _rivals(self, best: Appraisal, count: int) -> tuple[Appraisal, list[Appraisal]]:
        """The best design, and those that the surrogate's error may be hiding a better one at."""
        landscape, rivals = best.landscape, list[Appraisal]()
        hopeful = replace(landscape, hope=_HOPE)
        for number, start in enumerate([best.design, *starts(hopeful, best, count)]):
            rival = descend(hopeful, start, best.rank if number else self._to_beat(best))
            places = self.space.shares(np.array([each.design for each in (best, *rivals)]))
            apart = abs(places - self.space.shares(rival.design)).max(axis=1)
            if rival.rank < best.rank and apart.min() > 0.1:
                best = min(best, descend(landscape, rival.design, best.rank), key=_rank)
            if rival.rank < self._to_beat(best) and (apart[1:] > 0.01).all():
                rivals.append(rival)
        return best, [each for each in rivals if each.rank < self._to_beat(best)]

    def _own_questions(self, best: Appraisal) -> list[Question]:
        tolerance = _PROBABILITY_TOLERANCE if best.feasible else _BLOCKED_TOLERANCE
        slacks = best.slacks[: len(self.targets)]
        questions = [
            # A probability well under its target may be that much more in doubt.
            of_probability(each, ROUGH).within(
                tolerance - np.expm1(-max(each.value, 0) / each.decay) / 4
            )
            for each in slacks
        ]
        if best.statistic and best.feasible:
            questions.append(of_figure(best.statistic, best.design).within(self._tolerance(best)))
        return questions

    def _questions_of(self, rival: Appraisal, best: Appraisal) -> list[Question]:
        """Whichever of its figures are hoped to be better than they seem."""
        questions = [of_figure(each, rival.design) for each in rival.slacks if each.value < 0]
        if rival.statistic:
            questions.append(of_figure(rival.statistic, rival.design))
        return [each.within(each.doubt / _HOPE) for each in questions]

    def _sure(self, best: Appraisal, questions: list[Question]) -> bool:
        responses, made = self.surrogate.responses, len(self.x)
        if not responses:
            return True
        if made <= self._first or self.surrogate.failed.all():
            return False
        if any(each.blind for each in responses) and made < _PATIENCE * self._first:
            return False
        if self._draws.dimension:
            return all(each.doubt < 1 for each in questions)
        run = self._best_run()
        return not best.feasible or (
            run is not None and run[1] < best.objective + self._tolerance(best)
        )

    def _next(self, best: Appraisal, questions: list[Question], count: int) -> Array:
        first = self.x[:0]
        if not self._draws.dimension:
            x = self.statement.points(best.design[None], self._draws.normal)
            first = first if (self.x == x).all(axis=1).any() else x
        return next_runs(self.surrogate, questions, count, first, self._spread_out(_SPARE + count))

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
            return replace(found, objective=run[1], feasible=True, blocking=())
        return self._found(descend(landscape, best.design), settled=settled)

    def _found(self, best: Appraisal, *, settled: bool) -> Found:
        count = len(self.targets)
        slack, order = best.slack[:count], np.argsort(best.slack[:count], kind="stable").tolist()
        near = [each.value < _near(each) for each in best.slacks]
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


def _near(slack: Slack) -> float:
    """The slack under which a limit is active: more for one that has no scatter to measure it."""
    return _ACTIVE + 10 * float(slack.tail.scales.clearances.max())


def _rank(appraisal: Appraisal) -> tuple[float, ...]:
    return appraisal.rank
