"""Scattered inputs that are neither parameters nor conditions are held at their nominal values.

If they had other values in the tests, the parameters make up for it. So each is moved once, at
the best fit, to see whether the readings would show it.
"""

import numpy as np

from uq_service.exhibits.wording import listing
from uq_service.models.protocol import Array
from .rig import Rig

#: Moving an input may take at most this share of the budget.
_SHARE = 0.1
#: An input matters if it moves the readings by this many deviations of the noise, all together. No
#: parameter then moves by more than that many of its own.
_MATTERS = 0.2


def _suspects(rig: Rig) -> list[str]:
    return [name for name in rig.held if name not in rig.unread]


def reserved(rig: Rig, points: int) -> int:
    """How many of the budget's points to keep back."""
    return min(len(_suspects(rig)), int(_SHARE * points))


def held_warnings(rig: Rig, points: int, u: Array, best: Array, noise: Array) -> list[str]:
    """From at most `points` more, about the best fit `u` with its predictions and their noise."""
    if not (suspects := _suspects(rig)):
        return []
    remedy = (
        "Give each a column in `measured`, with its value in each test; or list it under "
        "`parameters`, if it had one unknown value throughout."
    )
    if not points:
        return [
            f"The budget left no run to see whether the readings depend on {listing(suspects)}. If "
            f"they do, the intervals are too narrow. {remedy}"
        ]
    groups = [each.tolist() for each in np.array_split(suspects, min(points, len(suspects)))]
    moved = rig.run(np.vstack([_moved(rig, u, names) for names in groups]))
    sizes = np.linalg.norm((moved - best) / noise, axis=1)
    felt = [names for names, size in zip(groups, sizes, strict=True) if not size < _MATTERS]
    if not felt:
        return []
    named = listing(
        [names[0] if len(names) == 1 else f"some of {listing(names)}" for names in felt]
    )
    return [
        f"The readings depend on {named}, whose scatter is left out here, so the posterior may be "
        f"off and its intervals too narrow. {remedy}"
    ]


def _moved(rig: Rig, u: Array, names: list[str]) -> Array:
    """The runs at `u`, with these inputs about a standard deviation from their nominal values."""
    x, inputs = rig.points(rig.values(u[None])), rig.inputs
    for name in names:
        column, marginal = inputs.names.index(name), inputs.marginals[name]
        # A discrete input may keep its value until far out in one tail.
        steps = marginal.from_standard([1.0, -1.0, 5.0, -5.0]) - inputs.nominal[column]
        x[:, column] += steps[(steps != 0).argmax()]
    kept = [*rig.prior.random_names, *rig.measured.set_inputs]
    return inputs.follow(x, inputs.followers(names, kept))
