"""Polynomial chaos on a study's marginals, and the moments and indices that it implies."""

from math import inf
from typing import Any

import numpy as np

from surrogates.expansion import Expansion
from surrogates.fitted import FittedSurrogate
from surrogates.limits import MOST_CHAOS_DEGREE
from surrogates.validation import Validation
from uq_service.exhibits.kinds import Findings, Table, with_ends
from uq_service.exhibits.wording import Units
from uq_service.inputs import Inputs
from uq_service.inputs.marginal import Marginal
from uq_service.models.protocol import Array
from uq_service.models.surrogate import SurrogateModel
from uq_service.streams import stream

_COEFFICIENT_DRAWS = 400
_POINTS_FOR_MOMENTS = 2**16
# Draws of the coefficients know nothing of missing terms. These shift a standard deviation by at
# most the fit's RMSE, and by that much only if the error is proportional to the output.
_BIAS_SHARE = 0.5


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


def chaos_findings(
    fitted: Any, surrogate: FittedSurrogate, inputs: Inputs, seed: int
) -> tuple[Findings, int]:
    """The terms, moments and indices, and the calls of the expansion that they took."""
    fits: dict[str, Expansion] = dict(zip(surrogate.output_names, fitted.fits_, strict=True))
    names, units, calls = surrogate.input_names, Units(surrogate.units), 0
    projected = "quadrature" in surrogate.validations[0].scheme
    fields: dict[str, Any] = {
        "expansions": {
            output: {
                "coefficients": "projection" if projected else "regression",
                "terms": len(fit.weights),
                "degree": fit.degrees.sum(axis=1).max(),
                "truncation": fit.truncation,
            }
            for output, fit in fits.items()
        }
    }
    exhibits = {"terms": _terms_table(fits, names)}
    rng = stream(seed, "coefficients")
    draws = {name: fit.sample_weights(_COEFFICIENT_DRAWS, rng) for name, fit in fits.items()}
    varying = {name: j for j, name in enumerate(names) if name not in surrogate.constants}
    cv = dict(zip(fits, surrogate.validations, strict=True))
    described = all(name in inputs.names for name in varying)
    warnings = []
    if all(fit.independent for fit in fits.values()):
        moments = {name: _moments(fit, draws[name], cv[name], None) for name, fit in fits.items()}
        fields["indices"] = {
            output: _indices(fit, draws[output], cv[output], varying)
            for output, fit in fits.items()
        }
        exhibits["indices"] = _indices_table(fields["indices"])
        if unknown := [name for name in varying if name not in inputs.marginals]:
            warnings.append(
                f"No distribution is given for {', '.join(unknown)}, so the moments and "
                "indices take the values in the data as the distribution."
            )
    elif described and inputs.correlated:
        x = SurrogateModel(surrogate, inputs.names).select(_joint_sample(inputs, seed))
        calls = len(x)
        moments = {name: _moments(fit, draws[name], cv[name], x) for name, fit in fits.items()}
        warnings.append(
            "The inputs are correlated, so the moments come from sampling the expansion and "
            "no Sobol indices are given. Use `shapley`."
        )
    else:
        warning = (
            "The data's inputs are correlated, so the coefficients give no moments or Sobol "
            "indices. Predictions are not affected."
        )
        return Findings(fields, warnings=[warning], exhibits=exhibits), 0
    summary = [
        f"{name}: {len(fits[name].weights)} terms up to degree "
        f"{fields['expansions'][name]['degree']}; mean {found['mean']:.6g}, standard "
        f"deviation {found['std']:.4g} {units[name]}".rstrip()
        + "."
        for name, found in moments.items()
    ]
    return Findings(fields | {"statistics": moments}, summary, warnings, exhibits), calls


def _joint_sample(inputs: Inputs, seed: int) -> Array:
    from scipy.stats import qmc

    sampler = qmc.MultivariateNormalQMC(np.zeros(inputs.dimension), rng=stream(seed, "moments"))
    return inputs.from_standard(sampler.random(_POINTS_FOR_MOMENTS))


def _interval(values: Array, margin: float, low: float = -np.inf, high: float = np.inf) -> Array:
    """The first value, plus or minus `margin` and the distance that holds 95% of the others."""
    reach = np.quantile(np.abs(values[1:] - values[0]), 0.95) + margin
    return np.clip([values[0] - reach, values[0] + reach], low, high)


def _moments(fit: Expansion, draws: Array, cv: Validation, x: Array | None) -> dict[str, Any]:
    means, stds = fit.moments_of(np.vstack([fit.weights, draws]), x)
    return {
        "mean": means[0],
        "mean_interval": _interval(means, cv.rmse / np.sqrt(len(cv.observed))),
        "std": stds[0],
        "std_interval": _interval(stds, _BIAS_SHARE * fit.tail_factor * cv.rmse, low=0.0),
    }


def _indices(
    fit: Expansion, draws: Array, cv: Validation, columns: dict[str, int]
) -> dict[str, dict[str, Any]]:
    keys = ("first", "total", "first_interval", "total_interval")
    if not fit.weights[1:].any():
        return {name: dict.fromkeys(keys) for name in columns}
    orders = fit.indices_of(np.vstack([fit.weights, draws]))
    # The root of an index is a standard deviation, so the fit's error bounds its bias too.
    margin = _BIAS_SHARE * fit.tail_factor * cv.rmse / fit.moments()[1]
    found = {}
    for name, column in columns.items():
        intervals = [_interval(np.sqrt(each[:, column]), margin, 0, 1) ** 2 for each in orders]
        found[name] = dict(
            zip(keys, [*(each[0, column] for each in orders), *intervals], strict=True)
        )
    return found


def _indices_table(indices: dict[str, dict[str, dict[str, Any]]]) -> Table:
    rows = [
        {"output": output, "input": name, **with_ends(fields)}
        for output, found in indices.items()
        for name, fields in found.items()
    ]
    return Table.of_rows("Sobol indices from the coefficients", rows)


def _terms_table(fits: dict[str, Expansion], names: tuple[str, ...]) -> Table:
    def term(degrees: Any) -> str:
        return " ".join(f"P{degrees[j]}({names[j]})" for j in np.flatnonzero(degrees)) or "1"

    rows = [
        {"output": output, "term": term(fit.degrees[k]), "coefficient": fit.weights[k]}
        for output, fit in fits.items()
        for k in np.argsort(-np.abs(fit.weights), kind="stable")
    ]
    title = "Terms of the expansion, largest first; P2(x) is the orthonormal polynomial of degree 2"
    return Table.of_rows(title, rows)
