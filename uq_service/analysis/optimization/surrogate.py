"""The one surrogate over designs and scatter: a response for each comparison and the objective."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from uq_service.analysis.learning.event_process import SmoothPieces
from uq_service.events import Comparison, Junction
from uq_service.formulas.formula import evaluate, names_in
from uq_service.models.protocol import Array
from .response_process import Coordinates, ResponseProcess
from .responses import Fitted, OfInputs, Reader, Response, Running
from .statement import Limit, Statement

#: A margin is often written as 1 - load / strength, or as strength / load - 1.
_USUAL_POLES = (1.0, -1.0)
#: Scatter counts as at least such a share of a response's spread over all designs. The first takes
#: the fewest runs; a search goes on to the next only where that costs its design too much.
LEAST_SCATTERS = (1e-3, 1e-4, 1e-5, 1e-6)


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
        # A model that names none of its unread inputs may ignore those that shape others.
        doubtful = [] if statement.unread else list(inputs.shaping)
        unread = np.isin(inputs.names, list(statement.unread))
        self.coordinates = Coordinates(survey, unread, np.isin(inputs.names, doubtful))
        self._margins: dict[Comparison, Response] = {}
        #: One for each of the statement's limits.
        self.requirements = [self._requirement(limit) for limit in statement.limits]
        #: The quantity behind the objective, less `centre`; None for a formula of the design.
        self.quantity: Response | None = None
        self.centre = 0.0
        self.least_scatter = LEAST_SCATTERS[0]
        #: None unless runs have failed, and in a region of their own.
        self.running: Response | None = None
        self.x, self.y = survey[:0], np.empty((0, len(statement.output_names)))
        self.failed = np.zeros(0, dtype=bool)
        if statement.objective.kind != "formula":
            self.quantity = self._response(self._centred, statement.objective.formula.names, ())

    @property
    def responses(self) -> list[Fitted]:
        """Those that need runs."""
        every = [*self._margins.values(), self.quantity]
        return [each for each in every if isinstance(each, Fitted)]

    def _response(self, read: Reader, names: tuple[str, ...], poles: tuple[float, ...]) -> Response:
        if set(names).isdisjoint(self.statement.output_names):
            return OfInputs(read, self._survey)
        return Fitted(read, ResponseProcess(self.coordinates, poles, noisy=self.stochastic))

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

    def add(self, x: Array, y: Array) -> None:
        self.x, self.y = np.vstack([self.x, x]), np.vstack([self.y, y])
        values = np.array([each.read(self.x, self.y) for each in self.responses])
        self.failed = np.isnan(values.reshape(-1, len(self.x))).any(axis=0)
        if isinstance(self.quantity, Fitted) and self.quantity.blind:
            self._centre_quantity()
        for response in self.responses:
            response.fit(self.x, self.y)
        self.running = Running.of(self.coordinates, self.x, self.failed)

    def errors(self, x: Array, y: Array) -> Array:
        """`(n,)`: each further run's worst error, in standard deviations of its prediction."""
        errors = np.zeros(len(x))
        for response in self.responses:
            if not response.blind:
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
            values += u[..., -1:] * [each.noise for each in responses]
        return values


def _poles(comparison: Comparison) -> tuple[float, ...]:
    """For a quantity compared with a number, the margin at which that quantity is 0."""
    left, right = (
        0.0 if any(names_in(side)) else float(evaluate(side, {}))
        for side in (comparison.left, comparison.right)
    )
    zero = right - left if comparison.operator[0] == ">" else left - right
    return (zero,) if zero else _USUAL_POLES
