"""Values that a solver repeats: a cap, a run-out, a flag, or the steps of a rounded output."""

from dataclasses import dataclass

import numpy as np

from uq_service.models.protocol import Array
from .points import Mask

#: Symmetry can make two runs agree, but not this many.
_TIES = 3
#: The values nearest to the limit that must lie on one grid, at the least and at the most.
_FEWEST_ON_GRID, _MOST_ON_GRID = 5, 12
#: The least gap among those may be this many steps.
_MOST_STEPS = 20
_ON_GRID = 1e-6
#: With steps above this share of the first runs' scatter, only a run's side is worth fitting.
_COARSE = 0.25
#: The first runs are spread out, whereas the later ones crowd at the limit.
SPREAD_OUT = 12


@dataclass(frozen=True)
class Levels:
    #: The runs on a plateau, whose value only bounds the smooth margin behind it.
    flat: Mask
    #: The step of a rounded margin, or 0.
    step: float
    #: Where a margin that is then rounded passes its limit: half-way between two steps.
    edge: float

    @classmethod
    def of(cls, g: Array, *, strict: bool) -> "Levels":
        """`strict` if a margin of 0 is outside the event."""
        values, which, counts = np.unique(g, return_inverse=True, return_counts=True)
        flat = (counts >= _TIES)[which] & ~np.isnan(g)
        step = _step(values[~np.isnan(values)])
        if not step:
            return cls(flat, 0.0, 0.0)
        # A cap says nothing of the scatter.
        top = g == np.nanmax(g)
        if step > _COARSE * np.nanstd(g[~(top & flat)][:SPREAD_OUT]):
            return cls(~np.isnan(g), 0.0, 0.0)
        above = float(g[np.nanargmin(abs(g))] % step)
        if min(above, step - above) < _ON_GRID * step:
            above = 0.0 if strict else step
        return cls(flat & top, step, above - step / 2)


def _step(values: Array) -> float:
    near = np.sort(values[np.argsort(abs(values))[:_MOST_ON_GRID]])
    if len(near) < _FEWEST_ON_GRID:
        return 0.0
    gaps = np.diff(near)
    for step in gaps.min() / np.arange(1, _MOST_STEPS + 1):
        # Far from the least gap, any number is a whole multiple of it as floats go.
        counts = gaps / step
        if counts.max() < 1 / _ON_GRID and (abs(counts - counts.round()) < _ON_GRID * counts).all():
            return float(step)
    return 0.0
