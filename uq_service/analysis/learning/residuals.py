"""A fit's probability, corrected by its errors at random runs that it had not seen.

Each error, in the fit's own standard deviations, says what the probability would be if the fit
were that far off everywhere. The mean of these is the estimate, and their scatter gives its
interval. A count of misclassified runs uses only the errors' signs, and needs far more runs.
"""

from math import exp, hypot, prod

import numpy as np

from uq_service.analysis.probability.estimate import Interval
from uq_service.models.protocol import Array
from .event_process import EventProcess
from .event_survey import Region, Survey
from .reduction import Rows

#: Fewer errors than this do not show their own scatter.
_FEWEST = 6
#: The mean of n skewed values is about normal while their CoV is under this times √n.
_MOST_SKEWED = 0.2
#: The probability is computed at these quantiles of the errors, and interpolated between.
_KNOTS = (1 - np.cos(np.linspace(0, np.pi, 15))) / 2
#: Errors speak for points whose standard deviation is up to this multiple of theirs.
_VAGUER = 2.0
#: A rough fit's errors are not alike everywhere, which may move the estimate by this share of its
#: roughness.
_UNEVEN = 0.2
#: A factor on a score that makes its limit certain.
_CERTAIN = 1e12


def by_residuals(
    process: EventProcess, pool: Survey, rows: Rows, errors: Array, tail: float
) -> tuple[float, Interval] | None:
    """The estimate, and its interval with `tail` beyond each end; None if errors cannot give it.

    `errors` are `(len(rows), limits)`, at those rows of the pool.
    """
    from scipy.special import ndtri, stdtrit

    region, belief = pool.region, pool.belief
    scores, free = belief.mean / belief.std, belief.mean[rows] / pool.spreads
    deciding = abs(free - process.combine(free)[:, None]).argmin(axis=1)

    def given(scores: Array) -> Region:
        score = process.scored(scores)[0]
        return Region(pool.weights, -score if region.complement else score, region.complement)

    if not region.mass or np.isinf(errors).any():
        return None
    factors, reaches, unmeasured = [], [], scores.copy()
    for column, own in enumerate(errors.T):
        known = ~np.isnan(own)
        if (known & (deciding == column)).sum() >= _FEWEST:
            known &= deciding == column
        if known.sum() < _FEWEST:
            continue
        # Where the fit is vaguer than at any of the runs, their errors do not speak for it.
        tested = belief.std[rows[known], column].max()
        share = np.minimum(tested / belief.std[:, column], 1)
        unmeasured[share > 1 / _VAGUER, column] *= _CERTAIN
        knots, masses, moved = np.unique(np.quantile(own[known], _KNOTS)), [], scores.copy()
        for knot in knots:
            moved[:, column] = scores[:, column] + knot * share
            masses.append(given(moved).mass)
        each = np.interp(own[known], knots, masses) / region.mass
        error = float(each.std(ddof=1)) / np.sqrt(len(each))
        if not error < _MOST_SKEWED * each.mean():
            return None
        factors.append(float(each.mean()))
        reaches.append(stdtrit(len(each) - 1, 1 - tail) * error / each.mean())
    # Where a fit is rough, its errors at the runs say less of those elsewhere.
    mass, spread = region.mass * prod(factors), exp(process.wariness * hypot(*reaches))
    # What no value has tested keeps the fit's own bounds.
    below, above = (
        abs(bound - region.mass) for bound in given(process.wariness * unmeasured).bounds
    )
    # The pool has an error too, and one more run could have met what the fit does not know.
    rest = hypot(ndtri(tail) * region.error, mass / max(len(rows), 1))
    rest = hypot(rest, _UNEVEN * process.roughness * mass)
    low = mass - hypot(mass - mass / spread, below, rest)
    high = mass + hypot(mass * spread - mass, above, rest)
    probability, low, high = region.as_event(mass, low, high)
    return probability, (low, high)
