"""A quick search for the nearest points of an event, starting from points known to be in it."""

import numpy as np
from numpy.typing import NDArray

from uq_service.models.protocol import Array
from .limit_state import Branches, LimitState

MOST_REGIONS = 40
_MOST_ITERATIONS = 5
#: So long a difference step rides over a solver's noise; these points need not be exact.
_STEP = 0.05
#: The search ends after this many starts that led to nothing new.
_MOST_MISSES = 4


def behind(u: Array, points: Array) -> NDArray[np.bool_]:
    """Whether each of `u` lies in, or nearly in, the half-space beyond any of `points`."""
    return (u @ points.T >= 0.85 * np.einsum("ij,ij->i", points, points)).any(axis=1)


def find_design_points(
    limit_state: LimitState, branches: Branches, starts: Array, budget: int
) -> Array:
    """Approximate design points `(k, dimension)`; starts behind a known one are passed over."""
    found = np.empty((0, limit_state.dimension))
    last_call, misses = limit_state.calls + budget, 0
    cost = _MOST_ITERATIONS * (limit_state.dimension + 1) + 1
    while len(starts) and len(found) < MOST_REGIONS and misses < _MOST_MISSES:
        if limit_state.calls + cost > last_call:
            break
        point, starts = _project(limit_state, branches, starts[0]), starts[1:]
        if point is None or (np.linalg.norm(found - point, axis=1) < 0.5).any():
            misses += 1
        else:
            found = np.vstack([found, point])
            starts = starts[~behind(starts, found)]
    return found


def _project(limit_state: LimitState, branches: Branches, u: Array) -> Array | None:
    """Hasofer and Lind's iteration; None unless it settles at the near edge of the event."""

    def g(points: Array) -> Array:
        return branches(limit_state(points)[0]).min(axis=1)

    steps = np.vstack([np.zeros(len(u)), _STEP * np.eye(len(u))])
    for _ in range(_MOST_ITERATIONS):
        values = g(u + steps)
        with np.errstate(all="ignore"):
            slope = (values[1:] - values[0]) / _STEP
            length = np.linalg.norm(slope)
            beta = (values[0] - slope @ u) / length
        if not 0 < beta < 38:
            return None
        previous, u = u, -beta * slope / length
        if np.linalg.norm(u - previous) < 0.3:
            break
    return u if g(u[None] * (1 + 0.3 / beta))[0] <= 0 else None
