"""Polynomial chaos on a study's marginals, and the moments and indices that it implies."""

from functools import partial
from math import inf
from typing import Any

import numpy as np

from surrogates.coding import Fit, column_names, logarithm_of, unwrapped
from surrogates.dependence import look_independent
from surrogates.expansion import Expansion
from surrogates.fitted import FittedSurrogate
from surrogates.labels import renumbered
from surrogates.limits import MOST_CHAOS_DEGREE
from surrogates.validation import Validation, sample
from uq_service.exhibits.kinds import Findings, Table, with_ends
from uq_service.exhibits.wording import Units, counted
from uq_service.inputs import Inputs
from uq_service.inputs.marginal import Marginal
from uq_service.models.protocol import Array
from uq_service.streams import stream
from .findings import fitted_name
from .sampled_chaos import Estimates, sampled_statistics

_COEFFICIENT_DRAWS, _SAMPLED_DRAWS = 400, 100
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
        name in inputs.marginals for name in names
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
    # Separate values are too rough for that, so the runs' own values give their basis.
    if marginal.highest_moment < 2 or marginal.discrete:
        return None
    altered = marginal.truncated or marginal.parameters.get("shift")
    if altered or marginal.family not in ("normal", "uniform", "gamma", "exponential"):
        return marginal.from_standard
    import chaospy

    if marginal.family == "uniform":
        return chaospy.Uniform(*marginal.support)
    if marginal.family == "normal":
        return chaospy.Normal(marginal.mean, marginal.std)
    cov = marginal.std / marginal.mean
    return chaospy.Gamma(1 / cov**2, marginal.std * cov)


def chaos_findings(
    fitted: Any, surrogate: FittedSurrogate, inputs: Inputs, x: Array, seed: int
) -> tuple[Findings, int]:
    """The terms, moments and indices of a fit to the points `x`, and the calls that they took."""
    fits = dict(zip(surrogate.number_names, surrogate.fits, strict=True))
    names, units = surrogate.input_names, Units(surrogate.units)
    projected = "quadrature" in surrogate.validations[0].scheme
    expansions = {
        output: {
            "coefficients": "projection" if projected else "regression",
            "terms": len(inner.weights),
            "degree": inner.degrees.sum(axis=1).max(),
            "truncation": inner.truncation,
        }
        for output, inner in zip(fits, map(unwrapped, fits.values()), strict=True)
    }
    fields: dict[str, Any] = {"expansions": expansions}
    exhibits = {"terms": _terms_table(fits, surrogate)}
    varying = {name: j for j, name in enumerate(names) if name not in surrogate.constants}
    independent, runs = fitted.independent, x[sample(len(x))]
    if independent is None:
        independent = look_independent(runs)
    if not independent and not (inputs.correlated and set(varying) <= set(inputs.names)):
        warning = (
            "The data's inputs are correlated, so the coefficients give no moments or Sobol "
            "indices. Predictions are not affected."
        )
        return Findings(fields, warnings=[warning], exhibits=exhibits), 0
    if missing := _unseen_labels(surrogate, inputs):
        warning = f"No run has {missing}, so there are no moments or Sobol indices. Add runs."
        return Findings(fields, warnings=[warning], exhibits=exhibits), 0
    rng, calls, moments, indices = stream(seed, "coefficients"), 0, {}, {}
    columns = list(varying.values()) if independent else []
    discrete = any(inputs.marginals[name].discrete for name in varying if name in inputs.marginals)
    for (output, fit), cv in zip(fits.items(), surrogate.validations, strict=True):
        inner: Expansion = unwrapped(fit)
        recoded = logarithm_of(fit) or surrogate.categories
        if independent and inner.independent and not (recoded or discrete):
            found = _from_coefficients(
                inner, inner.sample_weights(_COEFFICIENT_DRAWS, rng), columns
            )
        else:
            found, used = sampled_statistics(
                fit,
                inner.sample_weights(_SAMPLED_DRAWS, rng),
                partial(_points, surrogate, inputs, runs),
                inputs.dimension + len(names),
                columns,
                stream(seed, "moments"),
            )
            calls += used
        moments[output] = _moments(found, inner.tail_factor, cv)
        indices[output] = _indices(found, inner.tail_factor, cv, list(varying) if columns else [])
    warnings = []
    if not independent:
        other = "`sobol` with `groups`" if inputs.parents or discrete else "`shapley`"
        warnings.append(
            "The inputs are correlated, so the moments come from sampling the expansion and "
            f"no Sobol indices are given. Use {other}."
        )
    else:
        fields["indices"], exhibits["indices"] = indices, _indices_table(indices)
        if unknown := [name for name in varying if name not in inputs.marginals]:
            warnings.append(
                f"No distribution is given for {', '.join(unknown)}, so the moments and "
                "indices take the values in the data as the distribution."
            )
    summary = [
        f"{name}: {counted(expansions[name]['terms'], 'term')} up to degree "
        f"{expansions[name]['degree']}; "
        f"mean {each['mean']:.6g}, standard deviation {each['std']:.4g} {units[name]}".rstrip()
        + "."
        for name, each in moments.items()
    ]
    return Findings(fields | {"statistics": moments}, summary, warnings, exhibits), calls


def _unseen_labels(surrogate: FittedSurrogate, inputs: Inputs) -> str:
    return " or ".join(
        f"{name} = '{label}'"
        for name, known in surrogate.categories
        for label in inputs.categories.get(name, ())
        if label not in known
    )


def _points(surrogate: FittedSurrogate, inputs: Inputs, runs: Array, u: Array) -> Array:
    """Points of the study's distribution, and of the runs' own where it has none."""
    from scipy.special import ndtr

    drawn, labels = inputs.from_standard(u[:, : inputs.dimension]), dict(surrogate.categories)
    x = np.empty((len(u), len(surrogate.input_names)))
    for j, name in enumerate(surrogate.input_names):
        if name not in inputs.random_names or (name in labels) != (name in inputs.categories):
            shares = ndtr(u[:, inputs.dimension + j])
            x[:, j] = np.quantile(runs[:, j], shares, method="inverted_cdf")
            continue
        x[:, j] = drawn[:, inputs.names.index(name)]
        if name in labels:
            x[:, j] = renumbered(x[:, j], name, inputs.categories[name], labels[name])
    return x


def _from_coefficients(fit: Expansion, draws: Array, columns: list[int]) -> Estimates:
    weights = np.vstack([fit.weights, draws])
    orders = [each[:, columns] for each in fit.indices_of(weights)]
    values = np.column_stack([*fit.moments_of(weights), *orders])
    return Estimates(values, np.zeros(values.shape[1]))


def _interval(values: Array, margin: float, low: float = -np.inf, high: float = np.inf) -> Array:
    """The first value, plus or minus `margin` and the distance that holds 95% of the others."""
    reach = np.quantile(np.abs(values[1:] - values[0]), 0.95) + margin
    return np.clip([values[0] - reach, values[0] + reach], low, high)


def _moments(found: Estimates, tail_factor: float, cv: Validation) -> dict[str, Any]:
    means, stds = found.values[:, :2].T
    bias = _BIAS_SHARE * tail_factor * cv.rmse
    return {
        "mean": means[0],
        "mean_interval": _interval(means, cv.rmse / np.sqrt(len(cv.observed)) + found.reach[0]),
        "std": stds[0],
        "std_interval": _interval(stds, bias + found.reach[1], low=0.0),
    }


def _indices(
    found: Estimates, tail_factor: float, cv: Validation, names: list[str]
) -> dict[str, dict[str, Any]]:
    keys = ("first", "total", "first_interval", "total_interval")
    if not (std := found.values[0, 1]):
        return {name: dict.fromkeys(keys) for name in names}
    # The root of an index is a standard deviation, so the fit's error bounds its bias too.
    margin = _BIAS_SHARE * tail_factor * cv.rmse / std
    indices = {}
    for number, name in enumerate(names):
        places = [2 + number, 2 + len(names) + number]
        roots = np.sqrt(np.clip(found.values[:, places], 0, 1))
        intervals = [
            np.clip(_interval(root, margin, 0, 1) ** 2 + np.array([-reach, reach]), 0, 1)
            for root, reach in zip(roots.T, found.reach[places], strict=True)
        ]
        indices[name] = dict(zip(keys, [*found.values[0, places], *intervals], strict=True))
    return indices


def _indices_table(indices: dict[str, dict[str, dict[str, Any]]]) -> Table:
    rows = [
        {"output": output, "input": name, **with_ends(fields)}
        for output, found in indices.items()
        for name, fields in found.items()
    ]
    return Table.of_rows("Sobol indices of the expansion", rows)


def _terms_table(fits: dict[str, Fit], surrogate: FittedSurrogate) -> Table:
    rows = []
    for output, fit in fits.items():
        names, inner = column_names(fit, surrogate), unwrapped(fit)
        for k in np.argsort(-np.abs(inner.weights), kind="stable"):
            factors = [
                f"P{inner.degrees[k, j]}({names[j]})" for j in np.flatnonzero(inner.degrees[k])
            ]
            rows.append(
                {
                    "output": fitted_name(output, fit),
                    "term": " ".join(factors) or "1",
                    "coefficient": inner.weights[k],
                }
            )
    title = "Terms of the expansion, largest first; P2(x) is the orthonormal polynomial of degree 2"
    return Table.of_rows(title, rows)
