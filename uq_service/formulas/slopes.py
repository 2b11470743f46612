"""Forward-mode derivatives of formulas. A slope is NaN at a kink or a jump."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from uq_service.formulas import interpolation, reductions
from uq_service.formulas.formula import Formula, Values, evaluate
from uq_service.formulas.formula_set import FormulaSet
from uq_service.formulas.syntax import COMPARISONS, Call, Chain, Curve, Node, Reduction

#: A value and its slope.
Dual = tuple[Any, Any]

#: The derivative, from the argument `a` and the result `y`.
_UNARY: dict[str, Callable[[Any, Any], Any]] = {
    "negative": lambda a, y: -1.0,
    "sqrt": lambda a, y: 0.5 / y,
    "exp": lambda a, y: y,
    "log": lambda a, y: np.divide(1.0, a),
    "log10": lambda a, y: 1 / (a * np.log(10)),
    "sin": lambda a, y: np.cos(a),
    "cos": lambda a, y: -np.sin(a),
    "tan": lambda a, y: 1 + y * y,
    "asin": lambda a, y: 1 / np.sqrt(1 - a * a),
    "acos": lambda a, y: -1 / np.sqrt(1 - a * a),
    "atan": lambda a, y: 1 / (1 + a * a),
    "sinh": lambda a, y: np.cosh(a),
    "cosh": lambda a, y: np.sinh(a),
    "tanh": lambda a, y: np.cosh(a) ** -2,
    "asinh": lambda a, y: 1 / np.hypot(1, a),
    "acosh": lambda a, y: 1 / np.sqrt(a * a - 1),
    "atanh": lambda a, y: np.divide(1.0, 1 - a * a),
    "erf": lambda a, y: 2 / np.sqrt(np.pi) * np.exp(-a * a),
    "sign": lambda a, y: np.where(a == 0, np.nan, 0.0),
    "abs": lambda a, y: a / y,
    "floor": lambda a, y: np.where(a == y, np.nan, 0.0),
    "ceil": lambda a, y: np.where(a == y, np.nan, 0.0),
}
#: The derivatives by `a` and by `b`.
_BINARY: dict[str, Callable[[Any, Any, Any], Dual]] = {
    "+": lambda a, b, y: (1.0, 1.0),
    "-": lambda a, b, y: (1.0, -1.0),
    "*": lambda a, b, y: (b, a),
    "/": lambda a, b, y: (np.divide(1.0, b), -y / b),
    "**": lambda a, b, y: (b * np.power(a, b - 1), y * np.log(a)),
    "atan2": lambda a, b, y: (
        np.where((a == 0) & (b < 0), np.nan, b / np.hypot(a, b) ** 2),
        -a / np.hypot(a, b) ** 2,
    ),
    "min": lambda a, b, y: (1.0 * (a < b), 1.0 * (a >= b)),
    "max": lambda a, b, y: (1.0 * (a > b), 1.0 * (a <= b)),
}


def slope(formula: Formula, values: Values, slopes: Values) -> Dual:
    """The formula's value and slope; a name that is not in `slopes` is constant."""
    with np.errstate(all="ignore"):
        return _walk(formula.tree, values, slopes)


def set_slopes(formulas: FormulaSet, values: Values, slopes: Values) -> list[Any]:
    """The slope of each of the set's columns, where `values` holds their own values too."""
    known = dict(slopes)
    for name in formulas.order:
        formula = formulas.formulas[name]
        value, known[name] = slope(formula, values, known)
        if formula.axis:
            rows = np.broadcast_arrays(known.pop(name), value)[0]
            known |= zip(formula.axis.columns(name), rows, strict=True)
    return [known[name] for name in formulas.names]


def _walk(node: Node, values: Values, slopes: Values) -> Dual:
    if isinstance(node, Curve) and node.name:
        rows = [slopes.get(column, 0.0) for column in node.axis.columns(node.name)]
        value = evaluate(node, values)
        return value, np.array([np.broadcast_to(row, value.shape[1:]) for row in rows])
    if isinstance(node, Reduction):
        return evaluate(node, values), _along(node, values, slopes)
    if not isinstance(node, Call | Chain):
        return evaluate(node, values), slopes.get(node, 0.0) if isinstance(node, str) else 0.0
    if isinstance(node, Chain):
        result = _walk(node.first, values, slopes)
        for operator, operand in node.rest:
            result = _apply(operator, result, _walk(operand, values, slopes))
        return result
    function = node.function
    parts = [_walk(part, values, slopes) for part in node.arguments]
    if function in ("min", "max"):
        return reduce(lambda a, b: _apply(function, a, b), parts)
    return _apply(function, *parts)


def _along(node: Reduction, values: Values, slopes: Values) -> Any:
    """NaN for a condition, and where the place of `at` moves: differences then find the slope."""
    if reductions.follows_condition(node):
        return np.nan
    duals = [_walk(part, values, slopes) for part in node.arguments]
    curve, rise = np.broadcast_arrays(*duals[0])
    if node.function == "at":
        place, moves = duals[1]
        return np.where(moves == 0, reductions.at(node.axis, rise, place), np.nan)
    reduced = reductions.OF_VALUES[node.function]
    if node.function in ("mean", "integral"):
        return reduced(node.axis, rise)
    extreme = curve == reduced(node.axis, curve)
    least = np.where(extreme, rise, np.inf).min(axis=0)
    return np.where(least == np.where(extreme, rise, -np.inf).max(axis=0), least, np.nan)


def _apply(function: str, *parts: Dual) -> Dual:
    arguments = {str(number): part[0] for number, part in enumerate(parts)}
    y = evaluate(Call(function, tuple(arguments)), arguments)
    if function in _UNARY:
        ((a, da),) = parts
        return y, _times(_UNARY[function](a, y), da)
    if function == "interp":
        (x, dx), *table = parts
        rows = len(table) // 2
        by_rows = interpolation.value(
            x, *(a for a, _ in table[:rows]), *(d for _, d in table[rows:])
        )
        return y, _times(interpolation.slope_by_x(*arguments.values()), dx) + by_rows
    if function == "where":
        (condition, jump), (_, da), (_, db) = parts
        return y, np.where(condition != 0, da, db) + 0 * jump
    if function not in _BINARY and function not in COMPARISONS:
        return y, 0 * sum(part[1] for part in parts)
    (a, da), (b, db) = parts
    by_a, by_b = _BINARY[function](a, b, y) if function in _BINARY else (0.0, 0.0)
    result = _times(by_a, da) + _times(by_b, db)
    if function in (*COMPARISONS, "min", "max"):
        result = np.where((a == b) & (da != db), np.nan, result)
    return y, result


def _times(factor: Any, inner: Any) -> Any:
    """The chain rule, under which a constant argument hides an infinite factor."""
    return np.where(inner == 0, 0.0, factor * inner)
