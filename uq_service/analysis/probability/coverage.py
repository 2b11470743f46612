"""What a set of runs rules out: the flat-faced failure regions that one of them would have met."""

import numpy as np

from uq_service.exhibits.wording import counted
from uq_service.models.protocol import Array
from .estimate import Search

#: Directions on which the reach is measured; its 5% quantile is then good to about 0.1.
_DIRECTIONS = 400
#: The share of directions in which a region may go unmet.
_UNMET = 0.05
#: Beyond so many, only the furthest runs are counted, which can only understate the reach.
_MOST_RUNS = 2_000
_COULD_REMAIN = "a pocket or narrow band that the output does not slope towards could remain"


def directions(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """Random unit vectors."""
    drawn = rng.standard_normal((count, dimension))
    return drawn / np.linalg.norm(drawn, axis=1)[:, None]


def searched(runs: int, cleared: Array, met: str = "met none") -> Search:
    """The account of `runs` that looked for further regions.

    `cleared` are standard normal points at which the model did what the estimate takes it to do.
    Each disproves every further half-space that holds it.
    """
    from scipy.special import ndtr

    if not runs:
        statement = "No run looked for further failure regions, so one may remain in any direction."
        return Search(0, None, statement)
    furthest = cleared[np.argsort(-np.square(cleared).sum(axis=1))[:_MOST_RUNS]]
    facing = directions(_DIRECTIONS, cleared.shape[1], np.random.default_rng(0))
    reach = float(np.quantile((facing @ furthest.T).max(axis=1, initial=0), _UNMET))
    opening = f"{counted(runs, 'run')} looked for further failure regions, and {met}"
    if reach <= 0:
        return Search(runs, None, f"{opening}, but were too few to rule any out.")
    share = float(f"{ndtr(-reach):.0e}")
    text = f"{share:.0e}".replace("e-0", "e-")
    ruled = f"a flat-faced one above {text} would be met 19 times in 20"
    return Search(runs, share, f"{opening}: {ruled}, but {_COULD_REMAIN}.")
