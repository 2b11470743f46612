"""What the search's surrogate says of other designs: the start, other targets, and the region."""

from dataclasses import dataclass

import numpy as np

from uq_service.models.protocol import Array
from .reading import TARGETS
from .search import Search
from .space import spread_of

#: The factors on every target for which the best design is sought.
FACTORS = (100.0, 10.0, 1.0, 0.1, 0.01)
#: A probability with a standard error above this share of its target is a guess.
_VAGUE = 0.5
#: The designs along each side of the region's grid.
_GRID = 33
#: Slack is cut at so many of its spreads, lest an infinite one drag an outline to the next design.
_MOST_SLACK = 10.0


@dataclass(frozen=True)
class Price:
    """The best design once every target is multiplied by `factor`."""

    factor: float
    #: None, as is `design`, if no design meets those targets.
    objective: float | None
    design: dict[str, float] | None
    #: Whether it lies so far from the runs that the surrogate cannot vouch for its probabilities.
    extrapolated: bool


@dataclass(frozen=True)
class Region:
    """A grid over two variables. The other arrays have the shape `(len(y), len(x), ...)`."""

    x: Array
    y: Array
    #: For each limit and then each constraint, free of units; at least 0 where it is met.
    slack: Array
    objective: Array


def prices(search: Search, aims: Array, design: Array, objective: float) -> tuple[Price, ...]:
    """Those about a feasible `design`, which the search reached with the targets `aims`."""
    statement, events, found = search.statement, search.statement.uncertain, []
    offset = objective - float(search.objective(design[None])[0])
    for factor in FACTORS:
        if factor * search.targets[events].max() > TARGETS[1]:
            continue
        moved = aims.copy()
        moved[events] = np.minimum(factor * aims[events], TARGETS[1])
        best = None if factor == 1 else search.best_for(moved)
        if best is None:
            found.append(Price(factor, objective, statement.named(design), False))
            continue
        vague = bool(best.doubts[events].max() > _VAGUE)
        if best.feasible:
            found.append(
                Price(factor, best.objective + offset, statement.named(best.design), vague)
            )
        else:
            found.append(Price(factor, None, None, vague))
    return tuple(found)


def region(search: Search) -> Region:
    statement = search.statement
    x, y = np.linspace(statement.low, statement.high, _GRID).T
    designs = np.column_stack([each.ravel() for each in np.meshgrid(x, y)])
    slack = np.hstack([search.slack(designs), -search.space.excess(designs)])
    # On one scale, the least of them crosses 0 where the deciding one does.
    slack = np.clip(slack / [spread_of(each) for each in slack.T], -_MOST_SLACK, _MOST_SLACK)
    shape = (_GRID, _GRID)
    return Region(
        x, y, slack.reshape(*shape, slack.shape[1]), search.objective(designs).reshape(shape)
    )
