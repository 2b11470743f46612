"""The `pce` step."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from surrogates.expansion import Expansion
from surrogates.fitted import FittedSurrogate
from surrogates.limits import MOST_CHAOS_DEGREE, check_chaos_size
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
        if self.coefficients == "projection" and plan.inputs.correlated:
            raise InputError(
                "projection needs independent inputs. Use regression.", key=("coefficients",)
            )
        return super().check(plan)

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
                "projection needs a sparse_grid design in which every run succeeded. "
                "Use regression.",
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
        varying = [name for name in names if name not in surrogate.constants]
        described = all(name in inputs.names for name in varying)
        warnings = []
        if all(fit.independent for fit in fits.values()):
            moments = {name: _moments(fit, draws[name]) for name, fit in fits.items()}
            fields["indices"] = {
                output: _indices(fit, draws[output], names, varying) for output, fit in fits.items()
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
            moments = {name: _moments(fit, draws[name], x) for name, fit in fits.items()}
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


def _interval(
    value: float, draws: Array, low: float = -np.inf, high: float = np.inf
) -> list[float]:
    """The value, plus or minus the distance within which 95% of the draws lie."""
    reach = np.quantile(np.abs(draws - value), 0.95)
    return np.clip([value - reach, value + reach], low, high).tolist()


def _moments(fit: Expansion, draws: Array, x: Array | None = None) -> dict[str, Any]:
    means, stds = fit.moments_of(np.vstack([fit.weights, draws]), x)
    return {
        "mean": means[0],
        "mean_interval": _interval(means[0], means[1:]),
        "std": stds[0],
        "std_interval": _interval(stds[0], stds[1:], low=0.0),
    }


def _indices(
    fit: Expansion, draws: Array, names: tuple[str, ...], varying: list[str]
) -> dict[str, dict[str, Any]]:
    keys = ("first", "total", "first_interval", "total_interval")
    if not fit.weights[1:].any():
        return {name: dict.fromkeys(keys) for name in varying}
    first, total = fit.indices_of(np.vstack([fit.weights, draws]))
    # What the expansion leaves out may belong to any input, even one that has no term.
    missed = fit.residual_std**2 / (fit.residual_std**2 + fit.moments()[1] ** 2)
    found = {}
    for name in varying:
        both = first[:, names.index(name)], total[:, names.index(name)]
        intervals = [
            np.clip(
                np.add(_interval(each[0], each[1:]), [-missed * each[0], missed]), 0, 1
            ).tolist()
            for each in both
        ]
        found[name] = dict(zip(keys, [both[0][0], both[1][0], *intervals], strict=True))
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
            ends = [row[f"{order}_interval"] or (None, None) for _, _, row in rows]
            columns[f"{order}, 95% {label}"] = [pair[end] for pair in ends]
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
