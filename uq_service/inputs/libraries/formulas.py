"""A library's own quantile formulas, used only as far as they invert its tail probabilities."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np

from uq_service.inputs.libraries.law import Function, Law
from uq_service.inputs.marginal import Array

#: The tail probabilities that are tried. A formula that goes through 1 - p fails by 1e-12.
_TRIED = np.array([0.4, 0.1, 1e-3, 1e-6, 1e-12, 1e-20, 1e-35, 1e-70, 1e-150, 1e-300])
#: Formulas must reach this far, as a table would.
_LEAST_REACH = 1e-35
_TOLERANCE = 1e-8
#: Next to a bound, neighbouring floats differ widely in their tail probabilities.
_ROUNDING_ULPS = 4


@dataclass(frozen=True)
class Formulas:
    law: Law
    #: The smallest lower and upper tail probability that they are known to be right at.
    lost: tuple[float, float]

    @classmethod
    def if_sound(cls, law: Law) -> Self | None:
        if law.isf is None:
            return None
        lost = _reach(law.ppf, law.cdf), _reach(law.isf, law.sf)
        return cls(law, lost) if max(lost) <= _LEAST_REACH else None

    def quantile(self, p: Array, upper: bool) -> Array:
        assert self.law.isf
        return (self.law.isf if upper else self.law.ppf)(np.maximum(p, self.lost[upper]))

    def tails(self, x: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return self.law.cdf(x), self.law.sf(x)

    def moments(self) -> tuple[float, float]:
        assert self.law.moments
        with warnings.catch_warnings(action="ignore"):
            mean, std = self.law.moments()
        return float(mean), float(std)


def _reach(inverse: Function, tail: Function) -> float:
    reach, found = 1.0, []
    try:
        for p in _TRIED:
            (x,) = inverse(np.array([p]))
            around = tail(x + _ROUNDING_ULPS * np.spacing(x) * np.array([-1, 1]))
            if not around.min() * (1 - _TOLERANCE) <= p <= around.max() * (1 + _TOLERANCE):
                break
            reach = float(p)
            found.append(x)
    except (ArithmeticError, ValueError, RuntimeError, TypeError):
        pass
    # A search over a whole batch stops later than one for a single point.
    return reach if found and np.array_equal(inverse(_TRIED[: len(found)]), found) else 1.0
