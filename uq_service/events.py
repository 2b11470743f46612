"""Events: conditions such as `T > 505 or T < 430`, and how far a point is from meeting one."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from uq_service.curves import Axes
from uq_service.errors import InputError
from uq_service.formulas.formula import Formula, Values, evaluate, names_in
from uq_service.formulas.horizon import outrun_axis
from uq_service.formulas.labels import Categories
from uq_service.formulas.notation import tokens
from uq_service.formulas.syntax import COMPARISONS, Call, Node
from uq_service.inputs import Inputs

Array = NDArray[np.float64]

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
# The margin of a point exactly on a strict limit: positive, and still so after any scaling.
_ON_STRICT_LIMIT = 1e-150
#: A limit that scatters is tried at so many points.
_PROBES = 1_000


def is_condition(text: str) -> bool:
    """Whether it is meant as one, and not as the name of an event."""
    return any(token in (*COMPARISONS, "=", "<>", "=<", "=>") for token, _ in tokens(text, ()))


@dataclass(frozen=True)
class Comparison:
    """One limit of an event, with any `not` folded into its operator."""

    left: Node
    operator: str
    right: Node

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*names_in(self.left), *names_in(self.right)]))

    def margin(self, values: Values) -> Array:
        """At most 0 exactly where the comparison holds; NaN where a side is NaN."""
        left, right = evaluate(self.left, values), evaluate(self.right, values)
        gap = right - left if self.operator[0] == ">" else left - right
        if self.operator in ("==", "!="):
            gap = np.abs(gap) if self.operator == "==" else -np.abs(gap)
        strict = self.operator in ("<", ">", "!=")
        if strict or not (isinstance(left, float) or isinstance(right, float)):
            return np.where(left == right, _ON_STRICT_LIMIT if strict else 0.0, gap)
        return gap


@dataclass(frozen=True)
class Junction:
    """An `and` or `or` of other junctions and of comparisons, the latter by their index."""

    operator: str
    parts: tuple["Junction | int", ...]


class Event:
    """A condition as comparisons, each with a margin, joined by `and` and `or`."""

    def __init__(self, text: str | Formula, name: str | None = None) -> None:
        self.formula = text if isinstance(text, Formula) else Formula(text)
        self.text = self.formula.text
        self.name = name or self.text
        self._take_apart()

    def _take_apart(self) -> None:
        self.comparisons: list[Comparison] = []
        self.structure = self._read(self.formula.tree, negated=False)

    def check(
        self, known: Collection[str], categories: Categories | None = None, axes: Axes | None = None
    ) -> None:
        """Settle what its names and labels mean, and refuse any that is not `known`."""
        self.formula.check(known, categories, axes)
        self._take_apart()
        self.check_horizon({})

    def check_horizon(self, named: Mapping[str, Formula], inputs: Inputs | None = None) -> None:
        """Refuse a limit on `first` past its axis's end, also through `named` formulas."""

        def probes() -> Values:
            rng = np.random.default_rng(0)
            return inputs.by_name(inputs.sample(_PROBES, rng)) if inputs else {}

        for each in self.comparisons:
            if axis := outrun_axis(Call(each.operator, (each.left, each.right)), named, probes):
                end = axis.values[-1]
                raise InputError(
                    f"the axis {axis.name} ends at {end:g}, and the event turns on what happens "
                    "after that, which no run shows. Lengthen the axis, or keep the limit within "
                    f"it: first(...) > {end:g} holds if it never happens on the axis."
                )

    def __repr__(self) -> str:
        return f"Event({self.text!r})"

    def _read(self, node: Node, *, negated: bool) -> Junction | int:
        if isinstance(node, Call):
            if node.function == "not":
                return self._read(node.arguments[0], negated=not negated)
            if node.function in ("and", "or"):
                operator = "and" if (node.function == "and") != negated else "or"
                parts = tuple(self._read(part, negated=negated) for part in node.arguments)
                return Junction(operator, parts)
            if node.function in COMPARISONS:
                operator = _OPPOSITE[node.function] if negated else node.function
                self.comparisons.append(Comparison(node.arguments[0], operator, node.arguments[1]))
                return len(self.comparisons) - 1
        raise InputError(
            f"'{self.text[:60]}' is not a condition. Write comparisons such as 'g <= 0', "
            "joined by and, or, not."
        )

    def margins(self, values: Values, size: int) -> Array:
        """`(size, comparisons)`, each column in its own comparison's units."""
        margins = np.empty((len(self.comparisons), size))
        with np.errstate(all="ignore"):
            for row, comparison in enumerate(self.comparisons):
                margins[row] = comparison.margin(values)
        return margins.T

    def combine(self, margins: Array) -> Array:
        """`(n,)`, at most 0 exactly where the event holds; NaN where any margin is.

        Divide the columns by positive scales first: the event stays the same, and a search no
        longer depends on each limit's units.
        """
        return combined(self.structure, margins)


def combined(part: Junction | int, margins: Array) -> Array:
    """The columns of `margins`, joined as `part` says."""
    if isinstance(part, int):
        return margins[..., part]
    join = np.maximum if part.operator == "and" else np.minimum
    return reduce(join, [combined(inner, margins) for inner in part.parts])
