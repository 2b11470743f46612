"""The allowed designs, as a unit box with a fixed spread of points in it."""

import numpy as np

from uq_service.models.protocol import Array
from uq_service.streams import stream
from .statement import Statement

#: A variable whose bounds are this factor apart is searched by its logarithm.
_WIDE = 15.0
#: The pool has 2 ** 12 designs, less those that break a constraint.
_POOL_POWER = 12
#: If constraints leave fewer than this, so many others are moved until they meet them.
_FEWEST_POOLED = 48
#: A share of the box this near to a bound is on it.
_ON_BOUND = 1e-9
#: What stands in for an undefined excess or cost, in units of its spread.
UNDEFINED = 1e3
#: Designs are moved this share of a constraint's spread inside it, as rounding must not undo that.
_INSIDE = 1e-3


def spread_of(values: Array) -> float:
    """The range of the middle half of the finite values, or failing that something above 0."""
    if not len(values := values[np.isfinite(values)]):
        return 1.0
    low, high = np.quantile(values, [0.25, 0.75])
    return float(high - low or np.ptp(values) or abs(high) or 1.0)


class DesignSpace:
    def __init__(self, statement: Statement, seed: int) -> None:
        from scipy.stats import qmc

        self.statement, self.width = statement, len(statement.names)
        self._logged = (statement.low > 0) & (statement.high >= _WIDE * statement.low)
        self._low, self._high = self._straight(statement.low), self._straight(statement.high)
        cube = qmc.Sobol(self.width, rng=stream(seed, "pool")).random_base2(_POOL_POWER)
        designs = np.vstack([statement.start, self.allowed(cube)])
        self._excess_units = np.array([spread_of(each) for each in statement.excess(designs).T])
        if np.count_nonzero(self.broken(designs) == 0) < _FEWEST_POOLED and statement.constraints:
            nearest = np.argsort(self.broken(designs), kind="stable")[:_FEWEST_POOLED]
            designs = np.vstack([designs, *(self._mended(each) for each in designs[nearest])])
        designs = designs[np.sort(np.unique(designs, axis=0, return_index=True)[1])]
        broken = self.broken(designs)
        #: Designs spread over those that meet the constraints; if none does, the nearest.
        self.pool: Array = designs[broken == broken.min()]

    def _straight(self, designs: Array) -> Array:
        return np.where(self._logged, np.log(np.where(self._logged, designs, 1.0)), designs)

    def shares(self, designs: Array) -> Array:
        """Each variable's place between its bounds, from 0 to 1."""
        return (self._straight(designs) - self._low) / (self._high - self._low)

    def designs(self, shares: Array) -> Array:
        """The inverse of `shares`, which takes no notice of listed values."""
        straight = self._low + shares * (self._high - self._low)
        designs = np.where(self._logged, np.exp(np.where(self._logged, straight, 0.0)), straight)
        designs = np.where(shares < _ON_BOUND, self.statement.low, designs)
        return np.where(shares > 1 - _ON_BOUND, self.statement.high, designs)

    def allowed(self, shares: Array) -> Array:
        return self.statement.nearest(self.designs(shares))

    def excess(self, designs: Array) -> Array:
        """`Statement.excess`, free of units."""
        return np.clip(self.statement.excess(designs) / self._excess_units, -UNDEFINED, UNDEFINED)

    def broken(self, designs: Array) -> Array:
        """`(n,)`: the worst excess, or 0 where every constraint holds."""
        return np.asarray(self.excess(designs).max(axis=1, initial=0.0))

    def _mended(self, design: Array) -> Array:
        """A design near this one that meets the constraints, if one is found."""
        from scipy.optimize import least_squares

        def beyond(shares: Array) -> Array:
            return np.maximum(self.excess(self.designs(shares[None]))[0] + _INSIDE, 0)

        found = least_squares(beyond, self.shares(design).clip(0, 1), bounds=(0, 1), max_nfev=30)
        return self.allowed(found.x[None])

    def spread_out(self, count: int, rng: np.random.Generator) -> Array:
        """The pool's designs nearest to the start and to a Latin hypercube."""
        from scipy.spatial.distance import cdist
        from scipy.stats import qmc

        cube = qmc.LatinHypercube(self.width, optimization="random-cd", rng=rng).random(count)
        wanted = np.vstack([self.shares(self.statement.start), cube])[:count]
        apart, rows = cdist(wanted, self.shares(self.pool)), []
        for row in apart:
            rows.append(int(row.argmin()))
            # A design is taken twice only when all have been.
            apart[:, rows[-1]] += self.width
        return self.pool[rows]
