"""The one surrogate over designs and scatter: a response for each comparison and the objective."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from uq_service.analysis.learning.event_process import SmoothPieces
from uq_service.analysis.learning.margin_warps import bounded
from uq_service.events import Comparison, Junction
from uq_service.formulas.formula import evaluate, names_in
from uq_service.models.protocol import Array
from .response_process import Coordinates, ResponseProcess
from .space import spread_of
from .statement import Limit, Statement

#: A margin is often written as 1 - load / strength, or as strength / load - 1.
_USUAL_POLES = (1.0, -1.0)
#: A process needs so many runs that gave a value.
_FEWEST_RUNS = 3


class Response:
    """A number that each run gives, predicted in warped units that keep its sign.

    Until it has varied there is no process, and it is taken to keep its value.
    """

    def __init__(self, read: Callable[[Array, Array], Array], process: ResponseProcess) -> None:
        self.read, self._process = read, process
        self.process: ResponseProcess | None = None
        self._value = 0.0
        #: Whether its runs are too few or too alike to say anything of other points.
        self.blind = True

    @property
    def spread(self) -> float:
        return self.process.spread if self.process else abs(self._value) or 1.0

    @property
    def noise(self) -> float:
        return self.process.noise if self.process else 0.0

    def fit(self, x: Array, y: Array) -> None:
        given = ~np.isnan(values := self.read(x, y))
        x, values = x[given], bounded(values[given])
        self.blind = len(values) < _FEWEST_RUNS or not np.ptp(values)
        if self.blind:
            self._value = float(values.mean()) if len(values) else 0.0
        else:
            self.process = self._process
            self.process.fit(x, values)

    def mean(self, x: Array) -> Array:
        return self.process.mean(x) if self.process else np.full(len(x), self._value)

    def mean_and_std(self, x: Array) -> tuple[Array, Array]:
        return self.process.mean_and_std(x) if self.process else (self.mean(x), np.zeros(len(x)))

    def covariances(self, x: Array) -> Array:
        """`(n, k, k)` from groups of points `(n, k, inputs)`."""
        if self.process:
            return self.process.covariances(x)
        return np.zeros((len(x), x.shape[1], x.shape[1]))

    def unwarped(self, values: Array) -> tuple[Array, Array]:
        """In the response's own units, and how fast those grow with the warped ones."""
        if not self.process:
            return values, np.ones_like(values)
        own = self.process.warp.inverse(values)
        with np.errstate(divide="ignore"):
            return own, np.exp(-self.process.warp.log_slope(own))


class _OfInputs(Response):
    """One that names no output, and so needs no run."""

    def __init__(self, read: Callable[[Array, Array], Array], survey: Array) -> None:
        self.read, self.process, self.blind = read, None, False
        self._value = spread_of(read(survey, survey[:, :0]))

    def fit(self, x: Array, y: Array) -> None:
        pass

    def mean(self, x: Array) -> Array:
        return bounded(np.nan_to_num(self.read(x, x[:, :0]), nan=-np.inf, neginf=-np.inf))


@dataclass(frozen=True)
class Requirement:
    """Responses, joined as an event's margins are, that may be at most 0 with this probability."""

    responses: tuple[Response, ...]
    structure: Junction | int
    target: float


class Surrogate:
    def __init__(self, statement: Statement, survey: Array, *, stochastic: bool) -> None:
        """`survey` holds points of the model as far apart as any that will be asked about."""
        self.statement, self.stochastic, self._survey = statement, stochastic, survey
        inputs = statement.inputs
        self.coordinates = Coordinates(survey, np.isin(inputs.names, list(inputs.shaping)))
        self._margins: dict[Comparison, Response] = {}
        #: One for each of the statement's limits.
        self.requirements = [self._requirement(limit) for limit in statement.limits]
        #: The quantity behind the objective, less `centre`; None for a formula of the design.
        self.quantity: Response | None = None
        self.centre = 0.0
        #: Above 0 where runs succeed; None while all have.
        self.running: Response | None = None
        self.x, self.y = survey[:0], np.empty((0, len(statement.output_names)))
        self.failed = np.zeros(0, dtype=bool)
        if statement.objective.kind != "formula":
            self.quantity = self._response(self._centred, statement.objective.formula.names, ())

    @property
    def responses(self) -> list[Response]:
        """Those that need runs."""
        every = [*self._margins.values(), self.quantity]
        return [each for each in every if each and not isinstance(each, _OfInputs)]

    def _response(
        self,
        read: Callable[[Array, Array], Array],
        names: tuple[str, ...],
        poles: tuple[float, ...],
    ) -> Response:
        if set(names).isdisjoint(self.statement.output_names):
            return _OfInputs(read, self._survey)
        return Response(read, ResponseProcess(self.coordinates, poles, noisy=self.stochastic))

    def _requirement(self, limit: Limit) -> Requirement:
        event = SmoothPieces(limit.event.formula)
        for each in event.comparisons:
            if each not in self._margins:
                read = partial(self._margin, each)
                self._margins[each] = self._response(read, each.names, _poles(each))
        responses = tuple(self._margins[each] for each in event.comparisons)
        return Requirement(responses, event.structure, limit.target)

    def _margin(self, comparison: Comparison, x: Array, y: Array) -> Array:
        names = self.statement.inputs.names + self.statement.output_names
        with np.errstate(all="ignore"):
            margin = comparison.margin(dict(zip(names, [*x.T, *y.T], strict=False)))
        return np.broadcast_to(margin, len(x)).astype(float)

    def _centred(self, x: Array, y: Array) -> Array:
        return self.statement.quantity(x, y) - self.centre

    def _succeeded(self, x: Array, y: Array) -> Array:
        values = np.array([each.read(x, y) for each in self.responses]).reshape(-1, len(x))
        return np.where(np.isnan(values).any(axis=0), -1.0, 1.0)

    def add(self, x: Array, y: Array) -> None:
        self.x, self.y = np.vstack([self.x, x]), np.vstack([self.y, y])
        self.failed = self._succeeded(self.x, self.y) < 0
        if self.quantity and self.quantity.blind:
            self._centre_quantity()
        for response in self.responses:
            response.fit(self.x, self.y)
        if self.failed.any():
            # A fit to +1 and -1 can take failures that strike anywhere for noise.
            process = ResponseProcess(self.coordinates, None, noisy=True)
            self.running = self.running or Response(self._succeeded, process)
            self.running.fit(self.x, self.y)

    def errors(self, x: Array, y: Array) -> Array:
        """`(n,)`: each further run's worst error, in standard deviations of its prediction."""
        errors = np.zeros(len(x))
        for response in self.responses:
            if response.process:
                errors = np.maximum(errors, response.process.errors(x, response.read(x, y)))
        return errors

    def _centre_quantity(self) -> None:
        """Warps bend about 0, so that is put among the first values."""
        values = self.statement.quantity(self.x, self.y)
        if np.isfinite(values).any():
            self.centre = float(np.median(values[np.isfinite(values)]))
            names = self.statement.objective.formula.names
            self.quantity = self._response(self._centred, names, (-self.centre,))

    def held(self, targets: Array) -> list[Requirement]:
        """The limits at these targets; and after them, if runs fail, that they do so no oftener."""
        pairs = zip(self.requirements, targets.tolist(), strict=True)
        held = [replace(requirement, target=target) for requirement, target in pairs]
        if self.running:
            held.append(Requirement((self.running,), 0, float(targets.min(initial=0.5))))
        return held

    def points(self, designs: Array, u: Array) -> Array:
        """`(n, k, inputs)` for designs `(n, variables)`, from `(k, dimension)` or `n` of those."""
        count, size, dimension = len(designs), u.shape[-2], self.statement.dimension
        u = np.broadcast_to(u, (count, *u.shape[-2:]))[..., :dimension]
        rows = designs if count == 1 else np.repeat(designs, size, axis=0)
        x = self.statement.points(rows, u.reshape(count * size, dimension))
        return x.reshape(count, size, -1)

    def values(self, responses: tuple[Response, ...], x: Array, u: Array) -> Array:
        """`(n, k, responses)` at `points`. A stochastic model's noise is the last column of `u`."""
        flat = x.reshape(-1, x.shape[2])
        values = np.stack([each.mean(flat).reshape(x.shape[:2]) for each in responses], axis=2)
        if self.stochastic:
            values += u[..., -1:] * [each.noise * (each is not self.running) for each in responses]
        return values


def _poles(comparison: Comparison) -> tuple[float, ...]:
    """For a quantity compared with a number, the margin at which that quantity is 0."""
    left, right = (
        0.0 if any(names_in(side)) else float(evaluate(side, {}))
        for side in (comparison.left, comparison.right)
    )
    zero = right - left if comparison.operator[0] == ">" else left - right
    return (zero,) if zero else _USUAL_POLES
