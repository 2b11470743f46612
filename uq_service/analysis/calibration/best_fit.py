"""The peak of the posterior's density, in the prior's standard normal space."""

import numpy as np

from uq_service.models.protocol import Array
from .identified import slopes_of
from .inferred import Inferred

#: Of a central difference, in posterior standard deviations.
_STEP = 1e-3
_MOST_STEPS = 50
_STARTS = 500


def best_fit(inferred: Inferred) -> Array:
    """The best of a few true runs may lie far from the peak, which a checked surrogate shows."""
    from scipy.optimize import minimize

    if inferred.basis == "model" or not inferred.converged:
        return inferred.best_u

    def depth(u: Array) -> Array:
        return np.asarray(np.square(u).sum(axis=1) / 2 - inferred.log_likelihood(u))

    starts = np.vstack([inferred.best_u, inferred.u[:_STARTS]])
    start = starts[np.nanargmin(depth(starts))]
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(inferred.u.T)))
    factor = (directions * np.sqrt(abs(variances))).T

    def whitened(v: Array) -> Array:
        return depth(start + v @ factor)

    with np.errstate(all="ignore"):
        found = minimize(
            lambda v: whitened(v[None])[0],
            np.zeros(len(start)),
            jac=lambda v: slopes_of(whitened, v[None], _STEP * np.eye(len(v)))[0],
            method="BFGS",
            options={"maxiter": _MOST_STEPS, "gtol": _STEP},
        )
    return start + found.x @ factor if found.fun < depth(start[None])[0] else start
