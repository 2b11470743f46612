"""Integrals over time of a probability, for many points at once."""

from collections.abc import Callable, Sequence

import numpy as np

from uq_service.markov.chain import Flags, Indices
from uq_service.models.protocol import Array

#: The integral runs over the logarithm of time, in first panels of at most this width.
_WIDEST = 8.0
#: Nodes keep so far inside a panel, so that a jump at its very edge counts for nothing.
_INSIDE = 1e-12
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
    cosines = np.cos(np.pi * np.outer(degrees, degrees) / order)
    return np.asarray(np.linalg.solve(cosines, moments))


def integrate(
    function: Callable[[Indices, Array], Array],
    starts: Array,
    ends: Array,
    marks: Sequence[Array],
    tolerance: float,
) -> tuple[Array, Flags]:
    """From each point's start above 0 to its `ends`, which have the shape `(any, points)`.

    `function` takes the numbers of points and a time for each, and is never negative.
    Panels also end at the `marks`, which are like `ends`, and no later than the last.
    The flags tell which points reached the relative `tolerance`.
    """
    nodes = (1 - np.cos(np.pi * np.arange(_ORDER + 1) / _ORDER)) / 2
    fine, coarse = _rule(_ORDER), _rule(_ORDER // 2)
    # Each stretch between two of a point's ends is integrated once.
    wanted, ends = len(ends), np.vstack([ends, *marks])
    order, size = ends.argsort(axis=0), ends.size
    bounds = np.log(np.vstack([starts, np.maximum(np.sort(ends, axis=0), starts)]))
    spans = np.diff(bounds, axis=0).ravel()
    panels = np.ceil(spans / _WIDEST).astype(np.intp)
    stretches = np.repeat(np.arange(size), panels)
    widths = spans[stretches] / panels[stretches]
    earlier = np.arange(len(stretches)) - np.searchsorted(stretches, stretches)
    lows = bounds.ravel()[stretches] + widths * earlier
    totals, settled = np.zeros(size), np.ones(size, dtype=bool)

    def running(amounts: Array) -> Array:
        return amounts.reshape(ends.shape).cumsum(axis=0)

    for halving in range(_MOST_HALVINGS + 1):
        if not len(stretches):
            break
        times = np.exp(lows[:, None] + widths[:, None] * nodes + _INSIDE * (1 - 2 * nodes))
        values = function(np.repeat(stretches % len(starts), len(nodes)), times.ravel())
        values = values.reshape(times.shape) * times * widths[:, None]
        parts = values @ fine
        # An error is judged beside the first total that it goes into.
        whole = running(totals + np.bincount(stretches, parts, size))
        whole = np.minimum.accumulate(np.where(order < wanted, whole, np.inf)[::-1])[::-1].ravel()
        rough = abs(parts - values[:, ::2] @ coarse) > tolerance * whole[stretches]
        spent = np.bincount(stretches, rough, size) > (halving < _MOST_HALVINGS) * _MOST_PANELS
        settled &= ~spent
        rough &= ~spent[stretches]
        totals += np.bincount(stretches[~rough], parts[~rough], size)
        stretches, widths = np.repeat(stretches[rough], 2), np.repeat(widths[rough] / 2, 2)
        lows = np.repeat(lows[rough], 2) + widths * (np.arange(len(widths)) % 2)
    found = np.take_along_axis(running(totals), order.argsort(axis=0)[:wanted], axis=0)
    return found, np.asarray(settled.reshape(ends.shape).all(axis=0))
