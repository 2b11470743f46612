"""An event as a function of independent standard normal points, which is all a sampler sees."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import product
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uq_service.analysis.arguments import need_scatter
from uq_service.analysis.problem import InputsLike, ModelLike, Problem, as_event, bind, margins
from uq_service.curves import check_held
from uq_service.events import Event, Junction
from uq_service.execution.evaluator import Evaluator
from uq_service.execution.executor import Item, Result
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array
from .estimate import MOST_KEPT, FailureSample

_AT_OR_BELOW_ZERO = Event("g <= 0")
# A margin with no spread gives no direction, so its neighbours in the event should lead: it is
# put this many spreads from its limit inside an `or`, and the inverse of this inside an `and`.
_FAR = 1e3
#: An `and` of `or`s is multiplied out only up to so many alternatives, as each costs runs.
_MOST_CUT_SETS = 16
#: The median, and a standard deviation to each side of it.
_SPREAD_QUANTILES = (0.16, 0.5, 0.84)


class LimitState:
    """A function from points `(n, dimension)` to `(n,)`, at most 0 where the event holds.

    With `event`, the function returns that event's margins `(n, comparisons)` instead.
    """

    #: How many Markov chains make one task; None keeps them together.
    chains_per_task: int | None = None
    #: Whether the model's own random numbers, which no sampler steers, have a say in the event.
    stochastic = False
    #: The most points whose outputs should be held at once, if curves are among those.
    most_held: int | None = None

    def __init__(
        self, function: Callable[[Array], Array], dimension: int, event: Event | None = None
    ) -> None:
        self.function = function
        self.dimension = dimension
        self._event: Event | str | None = event or _AT_OR_BELOW_ZERO
        self.calls = 0
        #: Points at which a failed run left the event undecided.
        self.failed = 0

    @cached_property
    def event(self) -> Event:
        assert isinstance(self._event, Event)
        return self._event

    @property
    def problem(self) -> Problem | None:
        return None

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """The margins `(n, comparisons)`, NaN where a run failed, and the outputs."""
        margin, y = self._evaluate(u)
        self.calls += len(u)
        if np.count_nonzero(np.isnan(margin)):
            self.failed += int(np.count_nonzero(undecided(self.event, margin)))
        return margin, y

    def sparing(self, u: Array) -> tuple[Array, NDArray[Any]]:
        """As a call, but outputs with curves are `(n,)` objects: a row, or None at a safe point."""
        size, parts, kept = self.most_held or len(u), [], []
        for start in range(0, len(u), size):
            margin, y = self(u[start : start + size])
            # A plain callable shows its curves only at its first call.
            if not self.most_held:
                return margin, y
            parts.append(margin.copy())
            kept.append(rows := np.empty(len(y), object))
            for row in np.flatnonzero(self.event.combine(settle(margin, True)) <= 0):
                rows[row] = y[row].copy()
        return np.concatenate(parts), np.concatenate(kept)

    def _evaluate(self, u: Array) -> tuple[Array, Array]:
        margin = np.asarray(self.function(u), dtype=float).reshape(len(u), -1)
        return margin, margin

    def points(self, u: Array) -> Array:
        """The same points in the user's units."""
        return u

    def expect(self, calls: int) -> None:
        """Announce about how many more points will be asked for."""

    def report(self, probability: float, interval: tuple[float, float] | None) -> None:
        """Announce the event's probability as estimated so far, with failed runs taken as safe."""

    def map(
        self, task: Callable[["LimitState", Item], Result], items: Sequence[Item]
    ) -> Iterator[Result]:
        """Yield `task(limit_state, item)` in order, each run beside the model."""
        return (task(self, item) for item in items)

    def failure_sample(
        self, u: Array, y: Array, weights: Array, groups: NDArray[np.intp]
    ) -> FailureSample | None:
        """Keep a bounded, evenly spaced share of these points of the event, and the likeliest."""
        if not len(u):
            return None
        if len(u) > (most := FailureSample.most(self.dimension, len(y[0]))):
            spaced = np.linspace(0, len(u) - 1, most - 1).astype(np.intp)
            kept = np.union1d(spaced, [np.einsum("ij,ij->i", u, u).argmin()])
            u, y, weights, groups = u[kept], y[kept], weights[kept], groups[kept]
        y = np.stack(list(y)) if y.dtype == object else y
        return FailureSample(u, self.points(u), y, weights / weights.sum(), groups)


class ModelLimitState(LimitState):
    """An event on a model's inputs and outputs."""

    def __init__(self, model: ModelLike, inputs: InputsLike, event: Event | str | None) -> None:
        self.model, self.inputs = bind(model, inputs)
        self.dimension = need_scatter(self.inputs)
        self._event = Event(event) if isinstance(event, str) else event
        self.calls = self.failed = 0
        self.stochastic = self.model.model.stochastic
        if self.model.output_names:
            self.event = as_event(self._event, self.model, self.inputs)
        if not self.model.model.costly:
            self.chains_per_task = max(50, self.model.model.chunk_size // 4)

    @cached_property
    def event(self) -> Event:
        # A plain callable names its outputs only at its first call.
        return as_event(self._event, self.model, self.inputs)

    @property
    def problem(self) -> Problem:
        return Problem.of(self.model, self.inputs, self.event)

    @property
    def most_held(self) -> int | None:  # type: ignore[override]
        return self._most_held if self.model.output_names else None

    @cached_property
    def _most_held(self) -> int | None:
        return max(1, MOST_KEPT // len(self.model.output_names)) if self.model.curves else None

    def sparing(self, u: Array) -> tuple[Array, NDArray[Any]]:
        # All of them may be in the event.
        check_held(len(u), self.model.output_names)
        return super().sparing(u)

    def _evaluate(self, u: Array) -> tuple[Array, Array]:
        x = self.inputs.from_standard(u)
        y = self.model(x)
        if (column := self._margin_column) is not None:
            return y[:, column : column + 1], y
        return margins(self.event, self.model, x, y), y

    @cached_property
    def _margin_column(self) -> int | None:
        """For an event such as `g <= 0`, the output that is its margin as it stands."""
        first, *others = self.event.comparisons
        if others or (first.operator, first.right) != ("<=", 0.0):
            return None
        names = self.model.output_names
        return names.index(first.left) if first.left in names else None

    def points(self, u: Array) -> Array:
        return self.inputs.from_standard(u)

    def expect(self, calls: int) -> None:
        self.model.expect(calls)

    def report(self, probability: float, interval: tuple[float, float] | None) -> None:
        # What failed runs add to the interval is not known until the end.
        self.model.report(probability, None if self.failed else interval)

    def map(
        self, task: Callable[[LimitState, Item], Result], items: Sequence[Item]
    ) -> Iterator[Result]:
        if len(items) == 1:
            yield task(self, items[0])
            return
        beside = partial(_beside_model, task, self.inputs, self.event)
        for result, calls, failed in self.model.map(beside, items):
            self.calls += calls
            self.failed += failed
            yield result


class Settled(LimitState):
    """Another limit state, with the runs that failed all taken one way."""

    def __init__(self, source: LimitState, *, failed_is_failure: bool) -> None:
        self.source, self.failed_is_failure = source, failed_is_failure
        self.dimension, self.failed, self.stochastic = source.dimension, 0, source.stochastic
        #: Which of the last call's points a failed run had left undecided.
        self.undecided = np.zeros(0, dtype=bool)

    @cached_property
    def event(self) -> Event:
        return self.source.event

    @property
    def calls(self) -> int:  # type: ignore[override]
        """The source's, so that one budget holds for both."""
        return self.source.calls

    @property
    def most_held(self) -> int | None:  # type: ignore[override]
        return self.source.most_held

    def __call__(self, u: Array) -> tuple[Array, Array]:
        margin, y = self.source(u)
        self.undecided = np.zeros(len(u), dtype=bool)
        if np.count_nonzero(np.isnan(margin)):
            self.undecided = undecided(self.event, margin)
        return settle(margin, self.failed_is_failure), y

    def points(self, u: Array) -> Array:
        return self.source.points(u)

    def expect(self, calls: int) -> None:
        self.source.expect(calls)

    def report(self, probability: float, interval: tuple[float, float] | None) -> None:
        if not self.failed_is_failure:
            self.source.report(probability, interval)


def _beside_model(
    task: Callable[[LimitState, Any], Any],
    inputs: Inputs,
    event: Event,
    model: Evaluator,
    item: Any,
) -> tuple[Any, int, int]:
    limit_state = ModelLimitState(model, inputs, event)
    return task(limit_state, item), limit_state.calls, limit_state.failed


def settle(margin: Array, failed_is_failure: bool = False) -> Array:
    """Decide the comparisons that failed runs left open, all one way."""
    undecided = np.isnan(margin)
    if not np.count_nonzero(undecided):
        return margin
    return np.where(undecided, -np.inf if failed_is_failure else np.inf, margin)


def undecided(event: Event, margin: Array) -> NDArray[np.bool_]:
    """The points at which the event depends on how failed runs are settled."""
    safe, worst = (event.combine(settle(margin, way)) for way in (False, True))
    return (safe > 0) & (worst <= 0)


class Branches:
    """An event's alternatives, such as a fault tree's cut sets, each as a margin free of units."""

    def __init__(self, event: Event, margin: Array) -> None:
        """Take each comparison's scale from `margin`, a sample of the inputs' own distribution."""
        self.parts = _alternatives(event.structure)
        self.scales = np.ones(margin.shape[1])
        if margin.shape[1] > 1:
            self._scale(event.structure, "or", margin)

    def _scale(self, part: Junction | int, inside: str, margin: Array) -> None:
        if isinstance(part, Junction):
            for inner in part.parts:
                self._scale(inner, part.operator, margin)
        elif len(column := margin[np.isfinite(margin[:, part]), part]):
            low, middle, high = np.quantile(column, _SPREAD_QUANTILES)
            flat = abs(middle) * (1 / _FAR if inside == "or" else _FAR)
            self.scales[part] = (high - low) / 2 or flat or 1.0

    def comparisons(self, branch: int) -> list[int]:
        return _leaves(self.parts[branch])

    def __call__(self, margin: Array) -> Array:
        """`(n, branches)` from settled margins; the event holds where any is at most 0."""
        if margin.shape[1] == 1:
            return margin
        with np.errstate(over="ignore"):
            scaled = margin / self.scales
        # A tiny positive margin must not round to 0, which is inside the event.
        scaled[(scaled == 0) & (margin > 0)] = np.finfo(float).tiny
        return np.column_stack([_joined(part, scaled) for part in self.parts])


def _alternatives(part: Junction | int) -> list[Junction | int]:
    if isinstance(part, int):
        return [part]
    choices = [_alternatives(inner) for inner in part.parts]
    if part.operator == "or":
        return [found for each in choices for found in each]
    if prod(map(len, choices)) > _MOST_CUT_SETS:
        return [part]
    return [Junction("and", cut) for cut in product(*choices)]


def _leaves(part: Junction | int) -> list[int]:
    return [part] if isinstance(part, int) else [k for each in part.parts for k in _leaves(each)]


def _joined(part: Junction | int, margin: Array) -> Array:
    if isinstance(part, int):
        return margin[:, part]
    join = np.maximum if part.operator == "and" else np.minimum
    return join.reduce([_joined(inner, margin) for inner in part.parts])
