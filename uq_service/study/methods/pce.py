"""The `pce` step."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from surrogates.expansion import Expansion
from surrogates.fitted import FittedSurrogate
from surrogates.limits import MOST_CHAOS_DEGREE, check_chaos_size
from surrogates.validation import Validation
from uq_service.errors import InputError
from uq_service.models.dataset import Dataset
from uq_service.models.protocol import Array
from uq_service.models.surrogate import SurrogateModel
from uq_service.report.exhibits import Table
from uq_service.streams import stream
from uq_service.study.methods._chaos import chaos_for
from uq_service.study.methods._surrogate import SurrogateStep
from uq_service.study.methods._surrogate_report import Account
from uq_service.study.step import Context, Plan, Promise

_COEFFICIENT_DRAWS = 400
_POINTS_FOR_MOMENTS = 2**16
# Draws of the coefficients know nothing of missing terms. These shift a standard deviation by at
# most the fit's RMSE, and by that much only if the error is proportional to the output.
_BIAS_SHARE = 0.5


class Method(SurrogateStep):
    """Fit a sparse polynomial chaos expansion, with the moments and Sobol indices it implies."""

    degree: int | None = Field(
        None, ge=1, le=MOST_CHAOS_DEGREE, description="The highest degree; by default it is chosen."
    )
    truncation: float | None = Field(
        None, gt=0, le=1, description="The q of the hyperbolic truncation; by default it is chosen."
    )
    coefficients: Literal["regression", "projection"] | None = Field(
        None,
        description="How the coefficients are found. The default is projection on a sparse grid "
        "of independent inputs, and otherwise regression.",
    )

    def check(self, plan: Plan) -> Promise:
        promise = super().check(plan)
        degree = self.degree or 1
        plan.inputs.require_moments(2 * degree, f"a chaos of degree {degree}", "use `gp`")
        on_grid = plan.promises[self.data].weighted
        if self.coefficients == "projection" and (plan.inputs.correlated or not on_grid):
            raise InputError(
                "projection needs a sparse_grid design of independent inputs. Use regression.",
                key=("coefficients",),
            )
        return promise

    def check_size(self, runs: int, inputs: int) -> None:
        check_chaos_size(runs, inputs)

    def estimator(self, context: Context, input_names: tuple[str, ...]) -> Any:
        options = {"degree": self.degree, "truncation": self.truncation}
        return chaos_for(context.inputs, input_names, context.seed, **options)

    def fitted(self, context: Context, data: Dataset, x: Array, y: Array) -> Any:
        estimator = self.estimator(context, data.input_names)
        possible = (
            data.weights is not None and len(x) == len(data.x) and not context.inputs.correlated
        )
        if self.coefficients == "projection" and not possible:
            raise InputError(
                "projection needs every run of the grid, and some failed. Use regression.",
                key=("coefficients",),
            )
        if possible and self.coefficients != "regression":
            try:
                return estimator.project(x, y, data.weights)
            except ValueError:
                # A degree beyond the grid's reach is still open to regression.
                if self.coefficients == "projection":
                    raise
        return estimator.fit(x, y)

    def account(self, fitted: Any, surrogate: FittedSurrogate, context: Context) -> Account:
        fits: dict[str, Expansion] = dict(zip(surrogate.output_names, fitted.fits_, strict=True))
        names, inputs = surrogate.input_names, context.inputs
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
        rng = stream(context.seed, "coefficients")
        draws = {name: fit.sample_weights(_COEFFICIENT_DRAWS, rng) for name, fit in fits.items()}
        varying = {name: j for j, name in enumerate(names) if name not in surrogate.constants}
        cv = dict(zip(fits, surrogate.validations, strict=True))
        described = all(name in inputs.names for name in varying)
        warnings = []
        if all(fit.independent for fit in fits.values()):
            moments = {
                name: _moments(fit, draws[name], cv[name], None) for name, fit in fits.items()
            }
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
            x = SurrogateModel(surrogate, inputs.names).select(_joint_sample(context))
            context.own_surrogate_calls += len(x)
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
            return Account(fields, warnings=[warning], exhibits=exhibits)
        summary = [
            f"{name}: {len(fits[name].weights)} terms up to degree "
            f"{fields['expansions'][name]['degree']}; mean {found['mean']:.6g}, standard "
            f"deviation {found['std']:.4g} {context.unit(name)}".rstrip()
            + "."
            for name, found in moments.items()
        ]
        return Account(fields | {"statistics": moments}, summary, warnings, exhibits)


def _joint_sample(context: Context) -> Array:
    from scipy.stats import qmc

    sampler = qmc.MultivariateNormalQMC(
        np.zeros(context.inputs.dimension), rng=stream(context.seed, "moments")
    )
    return context.inputs.from_standard(sampler.random(_POINTS_FOR_MOMENTS))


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
    rows = [(output, *row) for output, found in indices.items() for row in found.items()]
    columns: dict[str, Any] = {
        "output": [output for output, _, _ in rows],
        "input": [name for _, name, _ in rows],
    }
    for order in ("first", "total"):
        columns[order] = [row[order] for _, _, row in rows]
        for end, label in enumerate(("low", "high")):
            ends = [row[f"{order}_interval"] for _, _, row in rows]
            columns[f"{order}_{label}"] = [None if pair is None else pair[end] for pair in ends]
    return Table("Sobol indices from the coefficients", columns)


def _terms_table(fits: dict[str, Expansion], names: tuple[str, ...]) -> Table:
    rows = [
        (output, fit.degrees[k], fit.weights[k])
        for output, fit in fits.items()
        for k in np.argsort(-np.abs(fit.weights), kind="stable")
    ]
    return Table(
        "Terms of the expansion, largest first; P2(x) is the orthonormal polynomial of degree 2",
        {
            "output": [output for output, _, _ in rows],
            "term": [
                " ".join(f"P{degrees[j]}({names[j]})" for j in np.flatnonzero(degrees)) or "1"
                for _, degrees, _ in rows
            ],
            "coefficient": [weight for _, _, weight in rows],
        },
    )
