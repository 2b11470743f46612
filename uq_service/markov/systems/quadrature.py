"""Integrals over time of a probability, for many points at once."""

from collections.abc import Callable

import numpy as np

from uq_service.markov.chain import Flags, Indices
from uq_service.models.protocol import Array

#: The integral runs over the logarithm of time, from so far below its end, in so many first panels.
_SPAN, _PANELS = 64.0, 8
#: Clenshaw and Curtis's rule has nodes at a panel's ends, so a jump cannot hide beside one.
_ORDER = 16
#: A jump is pinned to about 1e-11 of its time by so many halvings.
_MOST_HALVINGS = 40
#: Noise in the integrand would halve every panel for ever.
_MOST_PANELS = 64


def _rule(order: int) -> Array:
    """The weights on [0, 1], at the nodes (1 - cos(πk / order)) / 2."""
    degrees = np.arange(order + 1)
    moments = np.zeros(order + 1)
    moments[::2] = 1 / (1 - degrees[::2] ** 2.0)
    return np.linalg.solve(np.cos(np.pi * np.outer(degrees, degrees) / order), moments).astype(
        float
    )


def integrate(
    function: Callable[[Indices, Array], Array], ends: Array, tolerance: float
) -> tuple[Array, Flags]:
    """From 0 to each point's end, and whether that reached the relative `tolerance`.

    `function` takes the numbers of points and a time for each, and is never negative.
    """
    nodes = (1 - np.cos(np.pi * np.arange(_ORDER + 1) / _ORDER)) / 2
    fine, coarse = _rule(_ORDER), _rule(_ORDER // 2)
    totals, settled = np.zeros(len(ends)), np.ones(len(ends), dtype=bool)
    width = _SPAN / _PANELS
    points = np.repeat(np.flatnonzero(ends > 0), _PANELS)
    starts = np.resize(width * np.arange(_PANELS) - _SPAN, len(points))
    for halving in range(_MOST_HALVINGS + 1):
        if not len(points):
            break
        times = ends[points, None] * np.exp(starts[:, None] + width * nodes)
        values = function(np.repeat(points, len(nodes)), times.ravel()).reshape(times.shape)
        values *= times * width
        parts = values @ fine
        whole = totals + np.bincount(points, parts, len(ends))
        rough = abs(parts - values[:, ::2] @ coarse) > tolerance * whole[points]
        spent = np.bincount(points, rough, len(ends)) > (halving < _MOST_HALVINGS) * _MOST_PANELS
        settled &= ~spent
        rough &= ~spent[points]
        totals += np.bincount(points[~rough], parts[~rough], len(ends))
        width /= 2
        points, starts = np.repeat(points[rough], 2), (starts[rough, None] + [0, width]).ravel()
    return totals, settled
