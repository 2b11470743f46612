"""Points in each set of coordinates that a process may choose, computed when first asked for."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from uq_service.inputs import Inputs
from uq_service.models.protocol import Array

#: Normal scores are divided by this, to be of order 1.
REACH = 4.0
#: No input is followed further than this many standard deviations.
_FURTHEST = 12.0
#: Some distributions' quantiles cost more than the processes, so a pool reads them from a table.
_GRID = np.linspace(-_FURTHEST, _FURTHEST, 4001)
#: A heavy tail is cut here, in units of REACH standard deviations.
_LARGEST = 1e3
#: Random points that size a guide's margins.
_SIZING = 256

Mask = NDArray[np.bool_]
#: Another surrogate's margins `(n, comparisons)`, at points in the user's units.
Guide = Callable[[Array], Array]


class Frame:
    """The inputs' normal scores and, where these differ from them, their own values."""

    def __init__(self, inputs: Inputs, guide: Guide | None) -> None:
        self.inputs, self.guide, marginals = inputs, guide, inputs.marginals.values()
        #: Whether each input's value follows smoothly from its own score.
        self.tabulated = not (
            inputs.parents or inputs.posteriors or any(each.discrete for each in marginals)
        )
        scores = np.outer([-3.0, 0.0, 3.0, 1.0], np.ones(inputs.dimension))
        values = inputs.from_scores(scores)[:, inputs.random_columns]
        # Equal scores lie far off a posterior's ridge.
        for name, marginal in (pair for p in inputs.posteriors for pair in p.marginals.items()):
            values[:, inputs.places([name])] = marginal.from_standard(scores[:, :1])
        low, self._centre, high, near = values
        # A count or a category may have one value over all that range.
        self._spread = np.where(high > low, (high - low) / 6, [m.spread for m in marginals])
        normal = np.allclose((near - self._centre) / self._spread, 1, atol=1e-4)
        self.views = 1 if normal and self.tabulated else 2

    def scaled(self, x: Array) -> Array:
        own = (x[:, self.inputs.random_columns] - self._centre) / (REACH * self._spread)
        return np.clip(own, -_LARGEST, _LARGEST)

    @cached_property
    def table(self) -> Array:
        return self.scaled(self.inputs.from_scores(np.outer(_GRID, np.ones(len(self._centre)))))

    @cached_property
    def hint_scales(self) -> Array:
        assert self.guide
        u = np.random.default_rng(0).standard_normal((_SIZING, self.inputs.dimension))
        hints = np.nan_to_num(self.guide(self.inputs.from_standard(u)), posinf=0, neginf=0)
        spread = np.sqrt(np.pi / 2) * abs(hints - np.median(hints, axis=0)).mean(axis=0)
        return REACH * np.where(spread > 0, spread, 1.0)


class Points:
    def __init__(self, frame: Frame, u: Array) -> None:
        self.frame, self.u = frame, u

    def view(self, number: int) -> Array:
        return self.physical if number else self.scores

    @cached_property
    def x(self) -> Array:
        return self.frame.inputs.from_standard(np.clip(self.u, -_FURTHEST, _FURTHEST))

    @cached_property
    def scores(self) -> Array:
        inputs = self.frame.inputs
        return (self.u @ inputs.cholesky.T if inputs.correlated else self.u) / REACH

    @cached_property
    def physical(self) -> Array:
        if self.frame.guide or not self.frame.tabulated or len(self.u) <= len(_GRID) // 4:
            return self.frame.scaled(self.x)
        place = (REACH * self.scores - _GRID[0]) / (_GRID[1] - _GRID[0])
        place = np.clip(place, 0, np.nextafter(len(_GRID) - 1, 0))
        rows, columns = place.astype(np.intp), np.arange(self.u.shape[1])
        below, above = self.frame.table[rows, columns], self.frame.table[rows + 1, columns]
        return below + (place - rows) * (above - below)

    @cached_property
    def hints(self) -> Array:
        assert self.frame.guide
        hints = np.nan_to_num(self.frame.guide(self.x) / self.frame.hint_scales)
        return np.clip(hints, -_LARGEST, _LARGEST)
