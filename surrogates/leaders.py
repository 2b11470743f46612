"""Many outputs that move together: one searches for its kernel or terms, and its like follow.

A follower keeps its own weights, band and cross-validation. It takes over only the outcome of
each search, the folds' included, and only if its errors then move with the leader's too: what is
hard to fit is the same in both, so a search of its own would end in about the same place.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from surrogates.coding import Fit
from surrogates.logarithms import is_exact
from surrogates.scaling import Array, centre_and_spread
from surrogates.validation import Validation

#: Fewer outputs are each searched for, which takes seconds.
FEWEST_OUTPUTS = 20
# The correlations that a follower's values, and then its residuals, must have with the leader's.
_LIKE_VALUES, _LIKE_RESIDUALS = 0.8, 0.9
# Its error, as a share of its own scatter, must be within this factor of the leader's.
_LIKE_ERROR = 1.5
_LEADERS_TRIED = 2

#: What each search of a fit has found, by name.
Searches = dict[Hashable, Any]


@dataclass(frozen=True, eq=False)
class _Leader:
    #: Outputs of different kinds are offered different logarithms.
    kind: Hashable
    direction: Array
    fit: Fit
    validation: Validation
    searches: Searches


@dataclass
class Leaders:
    _found: list[_Leader] = field(default_factory=list)

    def fit(
        self,
        y: Array,
        kind: Hashable,
        fitter: Callable[[Searches, Fit | None], tuple[Fit, Validation]],
    ) -> tuple[Fit, Validation]:
        """`fitter` fits `y` with the searches and the form of a leader, or records its own."""
        direction = _direction(y)
        likeness = [abs(each.direction @ direction) * (each.kind == kind) for each in self._found]
        for at in np.argsort(likeness)[::-1][:_LEADERS_TRIED]:
            if likeness[at] >= _LIKE_VALUES:
                leader = self._found[at]
                fit, validation = fitter(dict(leader.searches), leader.fit)
                if _follows(validation, leader.validation):
                    scheme = f"{validation.scheme}, with the search of a like output"
                    return fit, replace(validation, scheme=scheme)
        searches: Searches = {}
        fit, validation = fitter(searches, None)
        if searches:
            self._found.append(_Leader(kind, direction, fit, validation, searches))
        return fit, validation


def _direction(values: Array) -> Array:
    centre, spread = centre_and_spread(values)
    scaled = (values - centre) / (spread or np.inf)
    scaled -= scaled.mean()
    return np.asarray(scaled / (np.linalg.norm(scaled) or 1.0))


def _follows(own: Validation, leader: Validation) -> bool:
    if is_exact(own) or own.unpredicted or leader.unpredicted:
        return is_exact(own)
    shares = [cv.rmse / centre_and_spread(cv.observed)[1] for cv in (own, leader)]
    likeness = abs(_direction(own.residuals) @ _direction(leader.residuals))
    return bool(likeness >= _LIKE_RESIDUALS and max(shares) <= _LIKE_ERROR * min(shares))
