"""A study's marginals in the form that the chaos estimator takes."""

from math import inf
from typing import Any

from surrogates.limits import MOST_CHAOS_DEGREE
from uq_service.inputs import Inputs
from uq_service.inputs.marginal import Marginal


def chaos_for(inputs: Inputs, names: tuple[str, ...], seed: int, **options: Any) -> Any:
    """A PolynomialChaos on the study's marginals, and on the data for columns without one."""
    from surrogates.chaos import PolynomialChaos

    marginals = [
        _for_chaospy(inputs.marginals[name]) if name in inputs.marginals else None for name in names
    ]
    # Where the study describes every column, it says whether they are independent.
    described = all(name in inputs.names for name in names) and any(
        m is not None for m in marginals
    )
    independent = not inputs.correlated if described else None
    # Polynomials of degree k are orthonormal only where moments of order 2k exist.
    orders = [inputs.marginals[name].highest_moment for name in names if name in inputs.marginals]
    highest = min((order // 2 for order in orders if order >= 2), default=inf)
    if highest < MOST_CHAOS_DEGREE and not options.get("degree"):
        options["degree"] = int(highest)
    return PolynomialChaos(marginals, independent=independent, random_state=seed, **options)


def _for_chaospy(marginal: Marginal) -> Any:
    """The families of the Askey scheme have exact recurrences; the others are discretised."""
    if marginal.highest_moment < 2:
        return None
    if marginal.truncated or marginal.family not in ("normal", "uniform", "gamma", "exponential"):
        return marginal.from_standard
    import chaospy

    if marginal.family == "uniform":
        return chaospy.Uniform(*marginal.support)
    if marginal.family == "normal":
        return chaospy.Normal(marginal.mean, marginal.std)
    cov = marginal.std / marginal.mean
    return chaospy.Gamma(1 / cov**2, marginal.std * cov)
