"""Evaluation of formulas. NaN passes through conditions too, so a failed run stays failed."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uq_service.errors import InputError, suggest, under
from uq_service.formulas.syntax import COMPARISONS, Call, Chain, Node, check_name, children, parse

Values = Mapping[str, Any]

CONSTANTS = {"pi": np.pi}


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


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in ["sqrt", "exp", "log", "log10", "sin", "cos", "tan", "abs", "floor", "ceil"]
    },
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
    """The value of a parsed formula; the caller silences floating-point warnings."""
    if isinstance(node, str):
        return values[node] if node in values else CONSTANTS[node]
    if isinstance(node, float):
        return node
    if isinstance(node, Chain):
        result = evaluate(node.first, values)
        for operator, operand in node.rest:
            result = _OPERATIONS[operator](result, evaluate(operand, values))
        return result
    return _OPERATIONS[node.function](*[evaluate(part, values) for part in node.arguments])


def _folded(node: Node) -> Node:
    """The same formula, with arithmetic on plain numbers done once. Conditions keep their shape."""
    if isinstance(node, Chain):
        node = Chain(_folded(node.first), tuple((sign, _folded(part)) for sign, part in node.rest))
    elif isinstance(node, Call):
        node = Call(node.function, tuple(map(_folded, node.arguments)))
        if node.function in (*COMPARISONS, "and", "or", "not"):
            return node
    else:
        return node
    if all(isinstance(child, float) for child in children(node)):
        with np.errstate(all="ignore"):
            if np.isfinite(value := evaluate(node, {})):
                return float(value)
    return node


def names_in(node: Node) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    for child in children(node):
        yield from names_in(child)


class Formula:
    """A formula such as `R - S`, or a plain number. Conditions evaluate to 1 and 0."""

    def __init__(self, text: str | float) -> None:
        self.text = str(text)
        self.tree = _folded(parse(text)) if isinstance(text, str) else float(text)
        #: Every name it refers to, `pi` included.
        self.names = tuple(dict.fromkeys(names_in(self.tree)))

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def check(self, known: Collection[str]) -> None:
        """Refuse any name that is not `known`."""
        for name in self.names:
            if name not in known and name not in CONSTANTS:
                raise InputError(f"unknown name '{name}'. {suggest(name, known)}")

    def __call__(self, values: Values) -> Any:
        """Evaluate on arrays or numbers, by name. The result broadcasts like its operands."""
        with np.errstate(all="ignore"):
            return evaluate(self.tree, values)


class FormulaSet:
    """Named formulas over `known` names and over each other, in any order."""

    def __init__(self, texts: Mapping[str, str | float], known: Iterable[str]) -> None:
        self.known = tuple(known)
        self.names = tuple(texts)
        self.formulas: dict[str, Formula] = {}
        every_name = dict.fromkeys([*self.known, *self.names])
        for name, text in texts.items():
            with under(name):
                check_name(name)
                if name in self.known:
                    raise InputError(f"'{name}' is already an input or output. Rename one.")
                self.formulas[name] = Formula(text)
                self.formulas[name].check(every_name)
        needs = {
            name: [other for other in formula.names if other in texts]
            for name, formula in self.formulas.items()
        }
        try:
            self._order = tuple(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1]
            raise InputError(
                f"defined in a circle ({' -> '.join(cycle)}). Break it.", key=(cycle[0],)
            ) from None

    def over(self, available: Iterable[str]) -> "FormulaSet":
        """Those of the formulas that can be computed from `available` alone."""
        given = tuple(available)
        computable = set(given) | (CONSTANTS.keys() - {*self.known, *self.names})
        for name in self._order:
            if computable.issuperset(self.formulas[name].names):
                computable.add(name)
        kept = [name for name in self.names if name in computable and name not in given]
        return FormulaSet({name: self.formulas[name].text for name in kept}, given)

    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        """Map `(n, known)` to `(n, names)`."""
        values = dict(zip(self.known, x.T, strict=True))
        result = np.empty((len(self.names), len(x)))
        with np.errstate(all="ignore"):
            for name in self._order:
                values[name] = evaluate(self.formulas[name].tree, values)
        for row, name in enumerate(self.names):
            result[row] = values[name]
        return result.T
