"""Evaluation of formulas. NaN passes through conditions too, so a failed run stays failed."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from uq_service.curves import Axes, Axis, grouped
from uq_service.errors import InputError, suggest
from uq_service.formulas import interpolation, reductions
from uq_service.formulas.labels import Categories, position, with_positions
from uq_service.formulas.shapes import with_curves
from uq_service.formulas.syntax import (
    COMPARISONS,
    Call,
    Chain,
    Curve,
    Node,
    Reduction,
    Text,
    children,
    parse,
    reduces,
)

#: Each number `(n,)` by name. A curve is `(n, axis)` under its name, or else column by column.
Values = Mapping[str, Any]

CONSTANTS = {"pi": np.pi, "π": np.pi}


def _condition(test: np.ufunc) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _where(condition: Any, a: Any, b: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, a, b))


def _logic(test: np.ufunc, decisive: bool) -> Callable[..., Any]:
    """Three-valued logic: in `x > 0 and log(x) < 1` the first part guards the second."""

    def pair(a: Any, b: Any) -> Any:
        settled = [~np.isnan(part) & ((part != 0) == decisive) for part in (a, b)]
        return np.where(settled[0] | settled[1], float(decisive), _condition(test)(a, b))

    return lambda *parts: reduce(pair, parts)


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, float) and exponent != 0:
        return np.square(base) if exponent == 2 else np.power(base, exponent)
    # IEEE 754 makes nan**0 and 1**nan equal 1.
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


def _erf(a: Any) -> Any:
    from scipy.special import erf

    return erf(a)


_CIRCULAR = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in ["sqrt", "exp", "log", "log10", "abs", "sign", "floor", "ceil", *_CIRCULAR]
    },
    **{f"a{name}": getattr(np, f"arc{name}") for name in [*_CIRCULAR, "tan2"]},
    "erf": _erf,
    "interp": interpolation.value,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": _power,
    "negative": np.negative,
    "min": lambda *parts: reduce(np.minimum, parts),
    "max": lambda *parts: reduce(np.maximum, parts),
    "where": _where,
    "<": _condition(np.less),
    "<=": _condition(np.less_equal),
    ">": _condition(np.greater),
    ">=": _condition(np.greater_equal),
    "==": _condition(np.equal),
    "!=": _condition(np.not_equal),
    "and": _logic(np.logical_and, decisive=False),
    "or": _logic(np.logical_or, decisive=True),
    "not": lambda part: _condition(np.equal)(part, 0.0),
}


def evaluate(node: Node, values: Values) -> Any:
    """The value of a parsed formula; the caller silences floating-point warnings.

    A curve comes out as `(axis, n)`, so that numbers broadcast along it.
    """
    if isinstance(node, str):
        return values[node] if node in values else CONSTANTS[node]
    if isinstance(node, float):
        return node
    if isinstance(node, Chain):
        result = evaluate(node.first, values)
        for operator, operand in node.rest:
            result = _OPERATIONS[operator](result, evaluate(operand, values))
        return result
    if isinstance(node, Call):
        return _OPERATIONS[node.function](*[evaluate(part, values) for part in node.arguments])
    if isinstance(node, Curve):
        return _curve(node, values)
    assert not isinstance(node, Text), "Formula.check puts a label's position in its place"
    if reductions.follows_condition(node):
        condition = _condition_along(node.axis, node.arguments[0], values)
        return reductions.OF_CONDITIONS[node.function](condition)
    parts = [evaluate(part, values) for part in node.arguments]
    return reductions.OF_VALUES[node.function](node.axis, *parts)


def _curve(node: Curve, values: Values) -> Any:
    if node.name is None:
        return node.axis.values[:, None]
    if node.name in values:
        return np.atleast_2d(values[node.name]).T
    columns = np.array([values[column] for column in node.axis.columns(node.name)])
    return columns.reshape(len(node.axis), -1)


def _condition_along(axis: Axis, condition: Node, values: Values) -> reductions.Condition:
    gaps: list[Any] = []

    def by_signs(node: Node) -> Node:
        assert isinstance(node, Call)
        if node.function not in COMPARISONS:
            return Call(node.function, tuple(map(by_signs, node.arguments)))
        left, right = (evaluate(side, values) for side in node.arguments)
        gaps.append(np.where(left == right, 0.0, left - right))
        return Call(node.function, (str(len(gaps) - 1), 0.0))

    def holds(signs: Sequence[Any]) -> Any:
        return evaluate(test, {str(number): sign for number, sign in enumerate(signs)})

    test = by_signs(condition)
    return reductions.Condition(axis, gaps, holds)


def _folded(node: Node) -> Node:
    """The same formula, with arithmetic on plain numbers done once. Conditions keep their shape."""
    if isinstance(node, Chain):
        node = Chain(_folded(node.first), tuple((sign, _folded(part)) for sign, part in node.rest))
    elif isinstance(node, Call):
        node = Call(node.function, tuple(map(_folded, node.arguments)))
        if node.function in (*COMPARISONS, "and", "or", "not"):
            return node
        if reduces(node):
            # Of plain numbers it has no meaning, which this says.
            return node if any(names_in(node)) else with_curves(node, (), {}, {})[0]
        if node.function == "interp":
            node = Call("interp", interpolation.in_rising_order(*node.arguments))
    else:
        return node
    if all(isinstance(child, float) for child in children(node)):
        with np.errstate(all="ignore"):
            if np.isfinite(value := evaluate(node, {})):
                return float(value)
    return node


def names_in(node: Node) -> Iterator[str]:
    """The names that it reads, with a curve's columns for the curve."""
    for part in parts_of(node):
        if isinstance(part, str):
            yield part
        elif isinstance(part, Curve) and part.name:
            yield from part.axis.columns(part.name)


def parts_of(node: Node) -> Iterator[Node]:
    yield node
    for child in children(node):
        yield from parts_of(child)


def _unreduced(node: Node) -> Iterator[Node]:
    yield node
    for child in () if isinstance(node, Reduction) else children(node):
        yield from _unreduced(child)


class Formula:
    """A formula such as `R - S`, or a plain number. Conditions evaluate to 1 and 0."""

    def __init__(self, text: str | float) -> None:
        self.text = str(text)
        self._whole: set[str] = set()
        self._categories: Categories = {}
        self._axes: Axes = {}
        #: The axis of its value, if `check` has found that to be a curve.
        self.axis: Axis | None = None
        self._read(parse(text) if isinstance(text, str) else float(text))

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def _read(self, tree: Node) -> None:
        self.tree = self._written = _folded(tree)
        #: Every name in its text, `pi` included.
        self.written_names = tuple(dict.fromkeys(names_in(self.tree)))
        #: The same, but once it is checked, with a curve's columns for the curve and with no axis.
        self.names = self.written_names

    def read_among(self, known: Iterable[str]) -> None:
        """Take `R²` for a name if it is `known`, and not for the square of `R`."""
        if self.text.isascii():
            return
        if found := {n for n in grouped(known) if not n.isascii() and n in self.text} - self._whole:
            self._whole |= found
            self._read(parse(self.text, self._whole))

    def check(
        self, known: Collection[str], categories: Categories | None = None, axes: Axes | None = None
    ) -> None:
        """Settle what its names and labels mean, and refuse any that is not a `known` column.

        It may name the known curves, their axes and the `axes`, but must come to a number.
        """
        self.settle({name: each.axis for name, each in grouped(known).items()}, categories, axes)
        if self.axis:
            curves = (part for part in _unreduced(self.tree) if isinstance(part, Curve))
            name = next((each.name for each in curves if each.name), self.axis.name)
            raise InputError(
                f"'{name}' is a curve over {self.axis.name}, and one number is needed here. Write "
                f"max({name}) for its highest value, or use min, mean, at, integral or first."
            )

    def settle(
        self,
        known: Mapping[str, Axis | None],
        categories: Categories | None = None,
        axes: Axes | None = None,
    ) -> None:
        """As `check`, given the axis of each known curve; it may come to a curve itself."""
        self._categories = categories or self._categories
        self._axes = axes or self._axes
        curves = {name: axis for name, axis in known.items() if axis}
        axes = {**self._axes, **{axis.name: axis for axis in curves.values()}}
        self.read_among([*known, *axes])
        # Of two axes with one name, a formula means that of the curves that it names.
        axes |= {curves[n].name: curves[n] for n in self.written_names if n in curves}
        self.refuse_unknown({**axes, **known}, self._categories)
        numbers = known.keys() - curves.keys()
        tree = with_positions(self._written, self._categories)
        self.tree, self.axis = with_curves(tree, numbers, curves, axes)
        self.names = tuple(dict.fromkeys(names_in(self.tree))) if axes else self.written_names

    def refuse_unknown(self, known: Collection[str], categories: Categories) -> None:
        for name in self.written_names:
            if name not in known and name not in CONSTANTS:
                advice = suggest(name, known)
                if any(name in labels for labels in categories.values()):
                    advice = f'Put a label in quotes: "{name}".'
                raise InputError(f"unknown name '{name}'. {advice}")

    def __call__(self, values: Values) -> Any:
        """Evaluate on arrays or numbers, by name. The result broadcasts like its operands."""
        for name, labels in self._categories.items():
            # A simulator's values hold a category as its text.
            if isinstance(label := values.get(name), str):
                values = {**values, name: position(label, name, labels)}
        with np.errstate(all="ignore"):
            return evaluate(self.tree, values)
