"""A design problem: what may vary, what is to be least, and what must hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from uq_service.curves import by_name
from uq_service.events import Event
from uq_service.formulas import Formula, FormulaSet
from uq_service.inputs import Inputs
from uq_service.inputs.varied import VariedInputs
from uq_service.models.protocol import Array
from .variables import Variable

#: A verified interval may end this factor above its target.
ALLOWANCE = 1.1


@dataclass(frozen=True)
class Objective:
    """A `formula` of the design alone, or a statistic of a formula over inputs and outputs."""

    kind: Literal["formula", "mean", "std", "quantile"]
    formula: Formula
    #: The quantile's probability.
    level: float | None = None


@dataclass(frozen=True)
class Limit:
    """An event, and the most probability that it may have. With no scatter, it must not occur."""

    name: str
    event: Event
    target: float
    #: Whether it is a constraint on outputs, which no run of the design may break.
    certain: bool = False


@dataclass(frozen=True)
class Statement:
    """Designs are rows `(n, variables)`, in the user's units. Nothing here calls the model."""

    varied: VariedInputs
    variables: tuple[Variable, ...]
    objective: Objective
    limits: tuple[Limit, ...]
    #: Conditions on the design alone, which must hold.
    constraints: tuple[Event, ...]
    #: The model's, derived ones included.
    output_names: tuple[str, ...]
    #: Those derived outputs that follow from the fixed inputs alone.
    derived: FormulaSet
    #: Inputs that move no output, event or `quantity`, except by shaping others' distributions.
    unread: frozenset[str] = frozenset()

    @property
    def inputs(self) -> Inputs:
        """As they are at the values that the study gives."""
        return self.varied.inputs

    @property
    def names(self) -> tuple[str, ...]:
        return self.varied.names

    @property
    def dimension(self) -> int:
        """The number of random inputs, which may be 0."""
        return self.inputs.dimension

    @property
    def needs_runs(self) -> bool:
        return bool(self.limits) or self.objective.kind != "formula"

    @property
    def uncertain(self) -> list[int]:
        """The numbers of the limits that have a probability, rather than hold or not."""
        return [n for n, each in enumerate(self.limits) if self.dimension and not each.certain]

    @property
    def idle(self) -> list[str]:
        """The variables that no run can feel: nothing reads them, and they shape no input."""
        unfelt = self.unread - self.inputs.shaping
        return [name for name in self.names if name in unfelt and self.needs_runs]

    def named(self, design: Array) -> dict[str, float]:
        return dict(zip(self.names, design.tolist(), strict=True))

    @cached_property
    def low(self) -> Array:
        return np.array([each.low for each in self.variables])

    @cached_property
    def high(self) -> Array:
        return np.array([each.high for each in self.variables])

    @cached_property
    def start(self) -> Array:
        """The allowed design nearest to the inputs' own values. It may break any condition."""
        return self.nearest(np.array([[self.inputs.fixed[name] for name in self.names]]))[0]

    def nearest(self, designs: Array) -> Array:
        """The same designs, brought within the bounds and on to listed values."""
        pairs = zip(self.variables, designs.T, strict=True)
        return np.column_stack([variable.nearest(column) for variable, column in pairs])

    def points(self, designs: Array, u: Array) -> Array:
        """The model's points `(n, inputs)`; see `VariedInputs.points`."""
        return self.varied.points(designs, u)

    def cost(self, designs: Array) -> Array:
        """`(n,)`, for an objective of the kind `formula`; infinite where it is undefined."""
        cost = np.broadcast_to(self.objective.formula(self._of_designs(designs)), len(designs))
        return np.where(np.isfinite(cost), cost, np.inf)

    def quantity(self, x: Array, y: Array) -> Array:
        """`(n,)`: that whose mean, std or quantile is the objective, at runs of the model."""
        formula = self.objective.formula
        return np.broadcast_to(formula(self._of_runs(formula, x, y)), len(x)).astype(float)

    def margins(self, limit: Limit, x: Array, y: Array) -> Array:
        """`(n, comparisons)` at runs of the model. `limit.event.combine` of them is > 0 if safe."""
        return limit.event.margins(self._of_runs(limit.event.formula, x, y), len(x))

    def excess(self, designs: Array) -> Array:
        """`(n, constraints)`, each in its own units: at most 0 where it holds, else above."""
        values, size = self._of_designs(designs), len(designs)
        found = [each.combine(each.margins(values, size)) for each in self.constraints]
        excess = np.array(found).reshape(-1, size).T
        return np.where(np.isnan(excess), np.inf, excess)

    def _of_designs(self, designs: Array) -> Mapping[str, Any]:
        values = self.inputs.fixed | dict(zip(self.names, designs.T, strict=True))
        if self.derived.names:
            known = [np.broadcast_to(values[name], len(designs)) for name in self.derived.known]
            values |= by_name(self.derived.names, self.derived(np.column_stack(known)))
        return values

    def _of_runs(self, formula: Formula, x: Array, y: Array) -> Mapping[str, Array]:
        names = formula.written_names
        return by_name(self.inputs.names, x, names) | by_name(self.output_names, y, names)
