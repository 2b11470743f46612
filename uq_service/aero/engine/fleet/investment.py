"""Where an investment breaks even and where it pays best, along a sweep (equation 21)."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan

import numpy as np

from uq_service.models.protocol import Array
from .estimates import Estimate, Linearised


@dataclass(frozen=True)
class Appraisal:
    #: Where the change in NPV crosses 0. An end of the interval is NaN if the sweep holds none.
    break_even: list[Estimate]
    #: The best value swept; its interval spans all that are not significantly worse.
    optimum: Estimate
    npv_change: Estimate


def appraise(values: Sequence[float], npv: Sequence[Linearised]) -> Appraisal:
    """`npv`, net of the investment, at each of the rising or falling `values`; the first is the
    reference."""
    changes = [(each - npv[0]).estimate() for each in npv]
    best = int(np.argmax([change.value for change in changes]))
    rivals = [
        value
        for value, each in zip(values, npv, strict=True)
        if (each - npv[best]).estimate().interval[1] >= 0
    ]
    # The reference is 0 by definition, which is no crossing.
    x = np.array(values[1:], dtype=float)
    mean, low, high = np.reshape([(c.value, *c.interval) for c in changes[1:]], (-1, 3)).T
    edges = np.r_[_crossings(x, low), _crossings(x, high)]
    break_even = [
        Estimate(
            float(at),
            (
                float(max(edges[edges <= at], default=nan)),
                float(min(edges[edges >= at], default=nan)),
            ),
        )
        for at in _crossings(x, mean)
    ]
    return Appraisal(break_even, Estimate(values[best], (min(rivals), max(rivals))), changes[best])


def _crossings(x: Array, y: Array) -> Array:
    at = np.flatnonzero((y[:-1] > 0) != (y[1:] > 0))
    return x[at] + (x[at + 1] - x[at]) * y[at] / (y[at] - y[at + 1])
