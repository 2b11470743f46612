"""Which parts of a formula are curves, and over which axis."""

from collections.abc import Collection

from uq_service.curves import Axes, Axis
from uq_service.errors import InputError
from uq_service.formulas.syntax import (
    COMPARISONS,
    Call,
    Chain,
    Curve,
    Node,
    Reduction,
    children,
    reduces,
)

_EXAMPLES = {"at": "at(T, 5)", "first": "first(T > 400)"}


def with_curves(
    node: Node, numbers: Collection[str], curves: Axes, axes: Axes
) -> tuple[Node, Axis | None]:
    """The same formula with its curves and reductions marked, and its axis if it is a curve."""
    if isinstance(node, str) and node not in numbers:
        if node in curves:
            return Curve(node, curves[node]), curves[node]
        if node in axes:
            return Curve(None, axes[node]), axes[node]
    if not isinstance(node, Call | Chain):
        return node, None
    parts, over = zip(*(with_curves(n, numbers, curves, axes) for n in children(node)), strict=True)
    if isinstance(node, Call) and reduces(node):
        return _reduction(node.function, parts, over), None
    axis = _shared([each for each in over if each])
    if isinstance(node, Call):
        return Call(node.function, parts), axis
    signs = (sign for sign, _ in node.rest)
    return Chain(parts[0], tuple(zip(signs, parts[1:], strict=True))), axis


def _shared(axes: list[Axis]) -> Axis | None:
    for other in axes[1:]:
        if other != axes[0]:
            raise InputError(
                f"it mixes curves over two axes: {axes[0]}, and {other}. Give them one axis, or "
                "first turn one into a number, with max, min, mean, at, integral or first."
            )
    return axes[0] if axes else None


def _reduction(function: str, parts: tuple[Node, ...], over: tuple[Axis | None, ...]) -> Reduction:
    if (axis := over[0]) is None:
        example = _EXAMPLES.get(function, f"{function}(T)")
        needs = f"needs a curve, as in {example}"
        if function in ("min", "max"):
            needs = "takes 2 or more arguments, or else one curve"
        given = f"'{parts[0]}' is" if isinstance(parts[0], str) else "is given"
        raise InputError(
            f"{function} {needs}, but {given} a single number. A curve is an output with `over`, "
            "a table's column with `along`, or a formula that uses an axis."
        )
    if function == "first" and not is_test(parts[0]):
        raise InputError(
            "first takes a condition, as in first(T > 400). Write the comparison in it."
        )
    if function == "at":
        if is_test(parts[0]):
            raise InputError("at takes a curve, not a condition. Write at(T, 5) > 400.")
        if over[1]:
            raise InputError("at takes a curve and then a number, as in at(T, 5); not two curves.")
        if isinstance(place := parts[1], float) and not within(axis, place):
            raise InputError(
                f"at asks for {axis.name} = {place:.15g}, outside the {axis}. A curve is never "
                "extrapolated, so lengthen the axis."
            )
    return Reduction(function, parts, axis)


def within(axis: Axis, place: float) -> bool:
    """Whether it lies on the axis, but for the rounding of a sum such as 0.1 + 0.2."""
    first, last = axis.values[[0, -1]]
    slack = 1e-12 * (last - first)
    return (first - slack <= place) & (place <= last + slack)


def is_test(node: Node) -> bool:
    if not isinstance(node, Call):
        return False
    joins = node.function in ("and", "or", "not")
    return all(map(is_test, node.arguments)) if joins else node.function in COMPARISONS
