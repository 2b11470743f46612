"""Many designs judged at once, roughly, to find where descents should start."""

import numpy as np

from uq_service.events import combined
from uq_service.models.protocol import Array
from .descent import Appraisal, Landscape
from .surrogate import Requirement
from .tails import Scales, reach_of

#: So many designs of the pool are screened, and so many of their worst points looked at closely.
_SCREENED, _WORST = 384, 3
#: With many random inputs, fewer are: so many points on the axes of them all, at a time.
_MOST_POINTS = 2**13
#: A start must beat so many nearest designs, and one more for each variable.
_NEIGHBOURS = 4


def rough_slack(
    landscape: Landscape, requirement: Requirement, designs: Array, known: Array
) -> Array:
    """The least margin `(n,)` on the axes, down each response's slope and at the `known` points."""
    parts = np.array_split(designs, -(-len(designs) // _at_once(landscape)))
    return np.concatenate([_rough_slack(landscape, requirement, each, known) for each in parts])


def _at_once(landscape: Landscape) -> int:
    return max(_MOST_POINTS // len(landscape.draws.star), 1)


def _rough_slack(
    landscape: Landscape, requirement: Requirement, designs: Array, known: Array
) -> Array:
    surrogate, draws, responses = landscape.surrogate, landscape.draws, requirement.responses
    reach, dimension, count = reach_of(requirement.target), draws.dimension, len(designs)
    star = max(reach, 1.0) * draws.star
    values = surrogate.values(responses, surrogate.points(designs, star), star)
    scales = Scales.of(surrogate, requirement, values, max(reach, 1.0))
    down = (values[:, 1 + dimension :] - values[:, 1 : 1 + dimension]).mT
    down *= reach / np.maximum(np.linalg.norm(down, axis=2, keepdims=True), 1e-300)
    order = np.argsort(combined(requirement.structure, scales(values)), axis=1)[:, :_WORST]
    known = np.broadcast_to(known, (count, *known.shape))
    u = np.concatenate([down, reach * draws.star[order], known], axis=1)
    x = surrogate.points(designs, u)
    values = surrogate.values(responses, x, u)
    for number, response in enumerate(responses if landscape.hope else ()):
        std = response.std(x.reshape(-1, x.shape[2]))
        values[..., number] += landscape.hope * std.reshape(x.shape[:2])
    return np.asarray(combined(requirement.structure, scales(values)).min(axis=1))


def starts(landscape: Landscape, best: Appraisal, count: int) -> Array:
    """Up to `count` designs, each the likeliest in its neighbourhood to lead to a better one."""
    from scipy.spatial import KDTree

    space, designs = landscape.space, landscape.space.pool
    most = min(_SCREENED, _at_once(landscape))
    if best.statistic:
        designs = designs[:most]
        objective = best.statistic.at(designs, -landscape.hope)
    else:
        objective = space.statement.cost(designs)
        rows = np.flatnonzero(objective < (best.objective if best.feasible else np.inf))
        designs, objective = designs[rows[:most]], objective[rows[:most]]
    if len(designs) < 2:
        return designs
    shortfall = np.zeros(len(designs))
    for requirement, slack in zip(landscape.requirements, best.slacks, strict=True):
        found = rough_slack(landscape, requirement, designs, slack.tail.centres)
        shortfall = np.maximum(shortfall, -found)
    order = np.lexsort([objective, shortfall])
    shares = space.shares(designs[order])
    nearest = KDTree(shares).query(shares, min(1 + _NEIGHBOURS + space.width, len(shares)))[1]
    return designs[order][nearest.min(axis=1) == np.arange(len(shares))][:count]
