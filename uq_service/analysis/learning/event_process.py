"""What the runs so far say of an event: limits, each with its error, joined by `and` and `or`.

A point's score is a limit's mean over its standard deviation. Scores have no units, so those of
different limits can be joined.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from surrogates.activity import doing
from uq_service.analysis.probability.limit_state import ModelLimitState, settle, undecided
from uq_service.analysis.problem import margins
from uq_service.events import Comparison, Event, Junction, combined
from uq_service.formulas.formula import evaluate, names_in
from uq_service.formulas.syntax import Call, Node
from uq_service.models.protocol import Array
from .limits import Gate, Known, Limit
from .margin import Margin, Purpose
from .points import Frame, Mask, Points
from .reduction import MOST_INPUTS, Rows

#: A process's time grows with the cube of the runs.
MOST_RUNS = 1_000
#: An event's `min`, `max` and `abs` are taken apart up to so many comparisons.
_MOST_PIECES = 12

#: Another surrogate's margins `(n, comparisons)` of an event, at points in the user's units.
Guide = Callable[[Event, Array], Array]


class SmoothPieces(Event):
    """The same event, with `min(a, b) < c` read as `a < c or b < c`; so too `max` and `abs`."""

    def _read(self, node: Node, *, negated: bool) -> Junction | int:
        is_limit = isinstance(node, Call) and node.function in ("<", "<=", ">", ">=")
        for side in (0, 1) if is_limit and len(self.comparisons) < _MOST_PIECES else ():
            assert isinstance(node, Call)
            part, other = node.arguments[side], node.arguments[1 - side]
            if isinstance(part, Call) and part.function in ("min", "max", "abs"):
                pieces = part.arguments
                if part.function == "abs":
                    pieces = (*pieces, Call("negative", pieces))
                is_below = (node.function[0] == "<") == (side == 0)
                pairs = [(other, piece) if side else (piece, other) for piece in pieces]
                junction = "or" if is_below == (part.function == "min") else "and"
                node = Call(junction, tuple(Call(node.function, pair) for pair in pairs))
                break
        return super()._read(node, negated=negated)


@dataclass(frozen=True)
class Belief:
    """The limits' predictions at some points."""

    #: `(n, limits)`, each in units of its own.
    mean: Array
    std: Array
    #: At most 0 where the event is predicted, with failed runs taken as safe.
    score: Array
    #: The same with failed runs taken as in the event; None while no run has failed.
    worst: Array | None
    #: `(n, branches)`: the score of each way in which the event can happen.
    branches: Array

    def deciding(self, score: Array) -> NDArray[np.intp]:
        """Which limit gave each score."""
        return abs(abs(self.mean / self.std) - abs(score)[:, None]).argmin(axis=1)


class EventProcess:
    """The runs of a model, and the limits fitted to them."""

    def __init__(self, limit_state: ModelLimitState, guide: Guide | None = None) -> None:
        self.limit_state, self.guide = limit_state, guide
        self.dimension = limit_state.dimension
        self.u = np.empty((0, self.dimension))
        self.x = self.y = np.empty((0, 0))
        self.purposes = np.empty(0, dtype=np.intp)
        self.limits: list[Limit] = []
        self.structure: Junction | int = 0
        #: The strays that have had runs made around them.
        self.followed: set[int] = set()
        #: Strays that a check may pass over: it had no calls to follow them, and they are mild.
        self.excused: set[int] = set()
        #: Directions in u that matter among many inputs, besides those of the limits.
        self.known_axes = np.empty((0, self.dimension))
        #: Among many inputs: whether to sift them, the few that it found, and the calls it took.
        self.sifts = self.dimension > MOST_INPUTS and not (guide or limit_state.stochastic)
        self.active: Rows | None = None
        self.sifting_calls = 0
        #: Orthonormal columns in u along which those few inputs move.
        self._active_axes: Array | None = None
        #: The largest coordinate that scouts may have been given; 0 before the first.
        self.scouted = 0.0
        #: Points at which the limits were evaluated.
        self.predictions = 0
        #: A further factor on every standard deviation.
        self.wariness = 1.0
        #: Where runs fail, which is learnt as one more limit.
        self._crashes: Gate | None = None

    @cached_property
    def event(self) -> Event:
        return SmoothPieces(self.limit_state.event.formula)

    @cached_property
    def frame(self) -> Frame:
        return Frame(self.limit_state.inputs, self.guide and partial(self.guide, self.event))

    @cached_property
    def _parts(self) -> dict[int, Margin | Known]:
        """By the number of each comparison, where it first stands in the event."""
        parts: dict[int, Margin | Known] = {}
        inputs, comparisons = self.limit_state.inputs, self.event.comparisons
        median = inputs.from_standard(np.zeros((1, self.dimension)))
        for each in dict.fromkeys(comparisons):
            number = comparisons.index(each)
            if set(each.names) & set(self.limit_state.model.output_names):
                hint = number if self.guide else None
                parts[number] = Margin(
                    _zero(each),
                    hint,
                    strict=each.operator in "<>",
                    stochastic=self.limit_state.stochastic,
                )
            else:
                named = [n for name in each.names for n in (name, *inputs.ancestors(name))]
                columns = np.flatnonzero(np.isin(inputs.random_names, named))
                parts[number] = Known(partial(_of_inputs, each, inputs.names), columns, median)
        return parts

    @property
    def margins(self) -> list[Margin]:
        return [part for part in self._parts.values() if isinstance(part, Margin)]

    @property
    def roughness(self) -> float:
        """The greatest among the margins' first pieces; see `Margin.roughness`."""
        return max(
            (each.roughness(each.pieces[0]) for each in self.margins if each.pieces), default=0
        )

    @property
    def strays(self) -> list[int]:
        """The runs that lie below every piece of some margin."""
        return sorted({row for margin in self.margins for row in margin.strays})

    @property
    def unexplained(self) -> list[int]:
        """The strays that matter: a run that fails where it was predicted to adds no region."""
        strays = sorted(set(self.strays) - self.excused)
        if not (rows := [row for row in strays if self.within_reach(row)]):
            return []
        foreseen = self.inside[rows] & (self.predict(self.u[rows]).score <= 0)
        return [row for row, seen in zip(rows, foreseen, strict=True) if not seen]

    def within_reach(self, row: int) -> bool:
        """Beyond where scouts go, too little probability lies for a run to matter."""
        u = self.lifted(self.narrowed(self.u[row]))
        return not self.scouted or bool(abs(u).max() <= self.scouted)

    @property
    def axes(self) -> Array | None:
        """Among many inputs, orthonormal columns in u that span all that the limits follow."""
        from scipy.linalg import orth

        if self.dimension <= MOST_INPUTS:
            return None
        spans = np.vstack([limit.span(self.dimension) for limit in self.limits])
        spans = np.vstack([spans @ self.limit_state.inputs.cholesky, self.known_axes])
        return orth(spans.T) if spans.any() else np.eye(self.dimension, 1)

    def narrow(self, active: Rows | None) -> None:
        """Take these of many inputs for all that move the model; None ends the sifting."""
        self.active, self.sifts, self._active_axes = active, active is not None, None
        if active is not None:
            self._active_axes = np.linalg.qr(self.limit_state.inputs.cholesky[active].T)[0]
        for margin in self.margins:
            margin.narrow(active)

    @property
    def width(self) -> int:
        """The number of inputs that may move the model."""
        return self.dimension if self.active is None else len(self.active)

    def narrowed(self, u: Array) -> Array:
        """`(n, width)`: the part of each point that may move the model."""
        return u if self._active_axes is None else u @ self._active_axes

    def distance(self, u: Array) -> Array:
        """Of each point from the median, in the inputs that may move the model."""
        return np.linalg.norm(self.narrowed(u), axis=-1)

    def lifted(self, steps: Array) -> Array:
        """Steps `(n, width)` as steps in u."""
        return steps if self._active_axes is None else steps @ self._active_axes.T

    def run(self, u: Array, purpose: Purpose = Purpose.LEARNING) -> None:
        if len(u):
            self.add(u, self.limit_state.points(u), self.limit_state(u)[1], purpose)

    def add(self, u: Array, x: Array, y: Array, purpose: Purpose = Purpose.LEARNING) -> None:
        self.purposes = np.append(self.purposes, np.full(len(u), purpose))
        if len(self.u):
            u, x, y = np.vstack([self.u, u]), np.vstack([self.x, x]), np.vstack([self.y, y])
        self.u, self.x, self.y = u, x, y
        self.margin = margins(self.event, self.limit_state.model, x, y)
        self.inside, self.failed = classes(self.event, self.margin)

    @doing("fitting the surrogate")
    def fit(self) -> None:
        points, self.limits, joined = Points(self.frame, self.u), [], {}
        for number, part in self._parts.items():
            if isinstance(part, Margin):
                part.fit(points, self.margin[:, number], self.purposes)
                limits, junction = part.limits(len(self.limits))
            else:
                limits, junction = [part], Junction("or", (len(self.limits),))
            self.limits += limits
            joined[self.event.comparisons[number]] = junction
        self.structure = _with_parts(
            self.event.structure, [joined[each] for each in self.event.comparisons]
        )
        if self.failed.any():
            self._crashes = self._crashes or Gate()
            self._crashes.fit(points, np.arange(len(self.u)), self.failed)
            self.limits.append(self._crashes)

    def combine(self, values: Array) -> Array:
        """`(n,)` from a value for each limit, with failed runs left aside."""
        return combined(self.structure, values)

    def predict(self, u: Array, rng: np.random.Generator | None = None) -> Belief:
        """With `rng`, each point gets a draw of the model's noise; without, noise is doubt."""
        self.predictions += len(u)
        points = Points(self.frame, u)
        pairs = [limit.predict(points) for limit in self.limits]
        mean, std = (np.column_stack(part) for part in zip(*pairs, strict=True))
        std *= self.wariness
        if (scatter := np.array([limit.scatter for limit in self.limits])).any():
            if rng:
                mean += scatter * rng.standard_normal(mean.shape)
            else:
                std = np.hypot(std, scatter)
        return Belief(mean, std, *self.scored(mean / std))

    def scored(self, scores: Array) -> tuple[Array, Array | None, Array]:
        """A belief's `score`, `worst` and `branches`, from a score for each limit."""
        branches = np.column_stack([combined(part, scores) for part in _ways(self.structure)])
        score, runs = branches.min(axis=1), scores[:, -1]
        if not self._crashes:
            return score, None, branches
        return np.maximum(score, -runs), np.minimum(score, runs), branches

    def errors(self, u: Array, y: Array, mean: Array, std: Array) -> Array:
        """`(n, limits)`: how many `std` new runs lay above `mean`; NaN off a limit's own piece."""
        points, errors = Points(self.frame, u), np.full(mean.shape, np.nan)
        values = margins(self.event, self.limit_state.model, self.limit_state.points(u), y)
        for number, part in self._parts.items():
            if isinstance(part, Margin) and part.pieces:
                g = values[:, number] - part.levels.edge
                smooth, owners = ~np.isin(g, part.g[part.levels.flat]), part.likeliest(points, g)
                for own, piece in enumerate(part.pieces):
                    at = smooth & (owners == own) & ~np.isnan(g), self.limits.index(piece)
                    errors[at] = (piece.process.warped(g[at[0]]) - mean[at]) / std[at]
        return errors


def _of_inputs(comparison: Comparison, names: tuple[str, ...], x: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.broadcast_to(comparison.margin(dict(zip(names, x.T, strict=True))), len(x))


def _with_parts(part: Junction | int, joined: list[Junction]) -> Junction:
    if isinstance(part, int):
        return joined[part]
    return Junction(part.operator, tuple(_with_parts(inner, joined) for inner in part.parts))


def _ways(part: Junction | int) -> list[Junction | int]:
    """The alternatives of the outermost `or`."""
    if isinstance(part, Junction) and (part.operator == "or" or len(part.parts) == 1):
        return [way for inner in part.parts for way in _ways(inner)]
    return [part]


def classes(event: Event, margin: Array) -> tuple[Mask, Mask]:
    """Which runs are in the event, and which left it undecided by failing."""
    return event.combine(settle(margin)) <= 0, undecided(event, margin)


def _zero(comparison: Comparison) -> float:
    """For a quantity compared with a number, the margin at which that quantity is 0."""
    left, right = (
        0.0 if any(names_in(side)) else float(evaluate(side, {}))
        for side in (comparison.left, comparison.right)
    )
    return right - left if comparison.operator[0] == ">" else left - right
