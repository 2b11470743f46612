"""What the runs so far say of an event: a Gaussian process for each of its limits.

A point's score is its margin's mean over its standard deviation. Scores have no units, so those
of different limits can be joined by `and` and `or`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from uq_service.analysis.probability.limit_state import ModelLimitState, settle, undecided
from uq_service.analysis.problem import margins
from uq_service.events import Event, Junction
from uq_service.formulas.formula import evaluate, names_in
from uq_service.formulas.syntax import Call, Node
from uq_service.models.protocol import Array
from .margin_process import MarginProcess

#: With more random inputs, a few hundred runs cannot fix a Gaussian process.
MOST_INPUTS = 30
#: Its time grows with the cube of the runs.
MOST_RUNS = 1_000
#: Normal scores are divided by this, to be of order 1.
_REACH = 4.0
_MOST_PIECES = 12
_GRID = np.linspace(-12, 12, 4001)
#: How well the place of a flat face is taken to be known.
_LEAD_STD = 0.2

Mask = NDArray[np.bool_]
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
    """The processes' predictions at some points."""

    #: `(n, processes)`, of the warped margins.
    mean: Array
    std: Array
    #: At most 0 where the event is predicted, with failed runs taken as safe.
    score: Array
    #: The same with failed runs taken as in the event; None while no run has failed.
    worst: Array | None
    #: The distance to the nearest of the flat faces that were added, if any were.
    ahead: Array | None = None

    def deciding(self, score: Array) -> NDArray[np.intp]:
        """Which process gave each score."""
        return abs(abs(self.mean / self.std) - abs(score)[:, None]).argmin(axis=1)


class EventProcess:
    """The runs of a model, and the processes fitted to them."""

    def __init__(self, limit_state: ModelLimitState, guide: Guide | None = None) -> None:
        self.limit_state, self.guide = limit_state, guide
        self.dimension = limit_state.dimension
        self.u = np.empty((0, self.dimension))
        self.x = self.y = np.empty((0, 0))
        self.processes: list[MarginProcess] = []
        #: Points at which the processes were evaluated.
        self.predictions = 0
        #: A further factor on every standard deviation.
        self.wariness = 1.0

    @cached_property
    def event(self) -> Event:
        return SmoothPieces(self.limit_state.event.text)

    def run(self, u: Array) -> tuple[Mask, Mask]:
        """Call the model; say which runs are in the event, and which failed to decide it."""
        margin, y = self.limit_state(u)
        self.add(u, self.limit_state.points(u), y)
        return classes(self.limit_state.event, margin)

    def add(self, u: Array, x: Array, y: Array) -> None:
        if len(self.u):
            u, x, y = np.vstack([self.u, u]), np.vstack([self.x, x]), np.vstack([self.y, y])
        self.u, self.x, self.y = u, x, y
        self.margin = margins(self.event, self.limit_state.model, x, y)
        self.inside, self.failed = classes(self.event, self.margin)

    def fit(self) -> None:
        columns = list(self.margin.T)
        if not self.processes:
            guided = self.guide is not None
            self.processes = [MarginProcess(guided=guided, zero=z) for z in _zeros(self.event)]
        if self.failed.any():
            # Where runs fail is learnt as one more limit.
            columns.append(np.where(self.failed, -1.0, 1.0))
            self.processes += [MarginProcess() for _ in columns[len(self.processes) :]]
        for process, views, column in zip(self.processes, self.views(self.u), columns, strict=True):
            process.fit(views, column)

    def predict(self, u: Array, leads: Sequence[Array] = ()) -> Belief:
        """The half-space beyond each of `leads` is taken to be in the event too."""
        self.predictions += len(u)
        pairs = [p.predict(views) for p, views in zip(self.processes, self.views(u), strict=True)]
        mean, std = (np.column_stack(part) for part in zip(*pairs, strict=True))
        std *= self.wariness
        scores = mean / std
        score = self.event.combine(scores)
        ahead = None
        if leads:
            distances = np.linalg.norm(leads, axis=1)
            ahead = (distances - u @ np.transpose(leads) / distances).min(axis=1)
            score = np.minimum(score, ahead / _LEAD_STD)
        if len(self.processes) == len(self.event.comparisons):
            return Belief(mean, std, score, None, ahead)
        runs = scores[:, -1]
        return Belief(mean, std, np.maximum(score, -runs), np.minimum(score, runs), ahead)

    def views(self, u: Array) -> list[list[Array]]:
        """For each process, the points in each set of coordinates that it may choose."""
        inputs = self.limit_state.inputs
        views = [(u @ inputs.cholesky.T if inputs.correlated else u) / _REACH]
        if self._physical is None and self.guide is None:
            return [views] * len(self.processes)
        if self.guide is None and len(u) > len(_GRID) // 4:
            # Some distributions' quantiles cost more than the processes, so a pool reads a table.
            place = (np.clip(_REACH * views[0], -12, 11.999) + 12) * (len(_GRID) - 1) / 24
            rows, columns = place.astype(np.intp), np.arange(self.dimension)
            below, above = self._table[rows, columns], self._table[rows + 1, columns]
            return [[*views, below + (place - rows) * (above - below)]] * len(self.processes)
        x = self.limit_state.points(np.clip(u, -12, 12))
        if self._physical is not None:
            views.append(self._scaled(x))
        if self.guide is None:
            return [views] * len(self.processes)
        hints = np.clip(np.nan_to_num(self.guide(self.event, x) / self._hint_scales), -1e3, 1e3)
        if self.dimension > MOST_INPUTS:
            # The guide's margin is then the only coordinate: the rest counts as noise.
            return [[hints[:, [i % hints.shape[1]]]] for i in range(len(self.processes))]
        guided = [[np.column_stack([view, hint]) for view in views] for hint in hints.T]
        return [*guided, views][: len(self.processes)]

    def _scaled(self, x: Array) -> Array:
        assert self._physical
        centre, spread = self._physical
        return np.clip((x[:, self.limit_state.inputs.random_columns] - centre) / spread, -1e3, 1e3)

    @cached_property
    def _table(self) -> Array:
        scores = np.outer(_GRID, np.ones(self.dimension))
        return self._scaled(self.limit_state.inputs.from_scores(scores))

    @cached_property
    def _physical(self) -> tuple[Array, Array] | None:
        """The inputs' centres and spreads; None if their scores are the same coordinates."""
        inputs = self.limit_state.inputs
        scores = np.outer([-3.0, 0.0, 3.0, 1.0], np.ones(self.dimension))
        low, centre, high, near = inputs.from_scores(scores)[:, inputs.random_columns]
        spread = (high - low) / 6
        if np.allclose((near - centre) / spread, 1, atol=1e-4):
            return None
        return centre, _REACH * spread

    @cached_property
    def _hint_scales(self) -> Array:
        assert self.guide
        u = np.random.default_rng(0).standard_normal((256, self.dimension))
        hints = self.guide(self.event, self.limit_state.points(u))
        hints = np.nan_to_num(hints, posinf=0, neginf=0)
        spread = 1.25 * abs(hints - np.median(hints, axis=0)).mean(axis=0)
        return _REACH * np.where(spread > 0, spread, 1.0)


def classes(event: Event, margin: Array) -> tuple[Mask, Mask]:
    """Which runs are in the event, and which left it undecided by failing."""
    return event.combine(settle(margin)) <= 0, undecided(event, margin)


def _zeros(event: Event) -> list[float]:
    """For a quantity compared with a number, the margin at which that quantity is 0."""
    zeros = []
    for comparison in event.comparisons:
        left, right = (
            0.0 if any(names_in(side)) else float(evaluate(side, {}))
            for side in (comparison.left, comparison.right)
        )
        zeros.append(right - left if comparison.operator[0] == ">" else left - right)
    return zeros
