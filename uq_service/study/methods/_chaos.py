"""A study's marginals in the form that the chaos estimator takes."""

from typing import Any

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
    return PolynomialChaos(marginals, independent=independent, random_state=seed, **options)


def _for_chaospy(marginal: Marginal) -> Any:
    """The families of the Askey scheme have exact recurrences; the others are discretised."""
    if marginal.truncated or marginal.family not in ("normal", "uniform", "gamma", "exponential"):
        return marginal.from_standard
    import chaospy

    if marginal.family == "uniform":
        return chaospy.Uniform(*marginal.support)
    if marginal.family == "normal":
        return chaospy.Normal(marginal.mean, marginal.std)
    cov = marginal.std / marginal.mean
    return chaospy.Gamma(1 / cov**2, marginal.std * cov)
