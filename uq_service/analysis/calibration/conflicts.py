"""Where the measurements ask for a value that its prior forbids, or makes very unlikely."""

import numpy as np

from uq_service.exhibits.wording import Units
from uq_service.inputs import Marginal
from uq_service.models.protocol import Array

#: The mean distance from a bound, over its standard deviation, is 1.73 for a flat posterior, 1.32
#: for one that peaks on the bound, and 1 for one that would peak far beyond it.
_PRESSED = 1.4
#: A posterior that presses lies on average within this share of the prior from the bound.
_NEAR = 0.25
#: In the deviations by which data drawn from the prior would move the posterior's mean.
_FAR = 3.0
#: Data that narrow a prior little move it little, but no move under 1.5 deviations matters.
_LEAST_MOVE = 0.5
#: Two small tails. Where a prior is cut off, the smaller lies a thousand times nearer the bound.
_TAILS = (1e-6, 1e-3)
_CUT = 0.005


def conflict(
    what: str, name: str, prior: Marginal, x: Array, scores: Array, units: Units
) -> str | None:
    """A warning about `what`, in the unit of `name`, from its samples and their prior scores."""
    from scipy.special import ndtr

    for upper, bound in enumerate(prior.support):
        beyond = ndtr(-scores if upper else scores)
        near = beyond.mean() < min(_NEAR, _PRESSED * beyond.std())
        if near and _is_cut(prior, bound, bool(upper)):
            return (
                f"The posterior of {what} presses on its prior's {('lower', 'upper')[upper]} edge, "
                f"{units.quantity(name, bound)}, so the edge and not the data sets that end of its "
                "interval. Unless the edge is a physical limit, widen the prior."
            )
    moved = float(scores.mean())
    if abs(moved) > _FAR * np.sqrt(max(1 - scores.var(), _LEAST_MOVE**2)):
        return (
            f"The posterior of {what}, about {units.quantity(name, float(np.median(x)))}, is far "
            f"in its prior's {'upper' if moved > 0 else 'lower'} tail ({abs(moved):.1f} standard "
            "deviations out), which holds it back. Check the prior, the units and the model."
        )
    return None


def _is_cut(prior: Marginal, bound: float, upper: bool) -> bool:
    """Whether the density is still positive at the bound, as a lognormal's at 0 is not."""
    if not np.isfinite(bound):
        return False
    nearer, near = abs(prior.quantile(np.array(_TAILS), upper=upper) - bound)
    return bool(nearer <= _CUT * near)
