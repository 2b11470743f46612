"""Comparisons that turn on what happens after an axis's end.

`first` is infinite where its condition never holds on the axis, but it may hold just after. A
comparison that tells those two apart cannot be decided by any run.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from uq_service.curves import Axis
from uq_service.formulas.formula import CONSTANTS, Formula, Values, evaluate
from uq_service.formulas.syntax import Call, Chain, Curve, Node, Reduction

#: Just after the end, as a share of the axis's length: more than any rounding of a limit.
_JUST = 1e-9


def outrun_axis(
    comparison: Call, named: Mapping[str, Formula], probes: Callable[[], Values]
) -> Axis | None:
    """The axis past whose end the comparison looks, at some of the inputs' `probes`.

    It may use the `named` formulas. Nothing is found where it also needs a run's other outputs.
    """
    axes: list[Axis] = []
    trees: dict[str, Node] = {}
    unknown: set[str] = set()
    values: dict[str, Any] = {}

    def stripped(node: Node) -> Node:
        match node:
            case Reduction("first", _, axis):
                start, end = axis.values[[0, -1]]
                axes.append(axis)
                values[key := str(len(axes))] = np.array([[end + _JUST * (end - start)], [np.inf]])
                return key
            case Reduction() | Curve():
                return np.nan
            case Call(function, arguments):
                return Call(function, tuple(map(stripped, arguments)))
            case Chain(first, rest):
                return Chain(stripped(first), tuple((sign, stripped(n)) for sign, n in rest))
            case str() if node not in named:
                unknown.add(node)
            case str() if node not in trees:
                trees[node] = stripped(named[node].tree)
        return node

    sides = [stripped(side) for side in comparison.arguments]
    if not axes:
        return None
    known = {**CONSTANTS, **(probes() if unknown else {})}
    values |= {name: known.get(name, np.nan) for name in unknown}
    with np.errstate(all="ignore"):
        for name, tree in trees.items():
            values[name] = evaluate(tree, values)
        left, right = (evaluate(side, values) for side in sides)
        # A race between two of them asks only which comes first on the axis.
        if np.ndim(left) == np.ndim(right) == 2:
            return None
        soon, never = evaluate(Call(comparison.function, ("a", "b")), {"a": left, "b": right})
    return axes[0] if (soon + never == 1).any() else None
