"""What a response surface, a Gaussian process and a choice among fits add to the validation."""

import re
from typing import Any

from surrogates.coding import column_names, unwrapped, written
from surrogates.fitted import FittedSurrogate
from surrogates.fused import Fused
from uq_service.exhibits.kinds import Findings, Table
from uq_service.exhibits.wording import Units, defined, listing, q2_text
from .findings import fitted_name

_METHODS = {
    "Quadratic": "quadratic",
    "PolynomialChaos": "pce",
    "GaussianProcess": "gp",
    "Boosting": "boosting",
}
_LONGEST_EQUATION = 600


def coefficients_findings(fitted: Any, surrogate: FittedSurrogate) -> Findings:
    """A response surface's equations."""
    if not surrogate.fits:
        return Findings()
    surfaces = dict(zip(surrogate.number_names, fitted.fits_, strict=True))
    equations = {name: written(fit, surrogate) for name, fit in surfaces.items()}
    found = {
        name: unwrapped(fit).coefficients(column_names(fit, surrogate))
        for name, fit in surfaces.items()
    }
    rows = [(name, each) for name, coefficients in found.items() for each in coefficients]
    table = {
        "output": [fitted_name(name, surfaces[name]) for name, _ in rows],
        "term": [each.term for _, each in rows],
        "coefficient": [each.value for _, each in rows],
        "coefficient_low": [each.interval[0] for _, each in rows],
        "coefficient_high": [each.interval[1] for _, each in rows],
        "standard error": [each.standard_error for _, each in rows],
    }
    coefficients = {
        name: {
            each.term: {
                "value": each.value,
                "standard_error": defined(each.standard_error),
                "interval": [defined(end) for end in each.interval],
            }
            for each in terms
        }
        for name, terms in found.items()
    }
    short = {name: text for name, text in equations.items() if len(text) <= _LONGEST_EQUATION}
    return Findings(
        {"equations": equations, "coefficients": coefficients},
        [f"{name} = {equation}" for name, equation in short.items()],
        exhibits={"coefficients": Table("Coefficients in the inputs' own units", table)},
    )


def hyperparameters_findings(fitted: Any, surrogate: FittedSurrogate) -> Findings:
    """A Gaussian process's kernel, scatter and lengths; for a fused one, its difference's."""
    if not surrogate.fits:
        return Findings()
    found, rows, units = {}, [], Units(surrogate.units)
    for name, whole in zip(surrogate.number_names, fitted.fits_, strict=True):
        fit, columns = unwrapped(whole), column_names(whole, surrogate)
        row = {"output": fitted_name(name, whole)}
        if isinstance(fit, Fused):
            fit, row = fit.difference, {"output": f"{row['output']}, less the coarse part"}
        lengths = {columns[j]: fit.length_scales[j] for j in fit.scaling.varying}
        figures = {"kernel": fit.kernel, "signal_std": fit.signal_std, "noise_std": fit.noise_std}
        found[name] = figures | {"length_scales": {_input_of(key): lengths[key] for key in lengths}}
        row |= {key.replace("_", " "): value for key, value in figures.items()}
        rows.append(row | {f"length of {units.label(key)}": lengths[key] for key in lengths})
    # One output may take an input's logarithm, and another the input itself.
    blank = dict.fromkeys(key for row in rows for key in row)
    table = Table.of_rows("Hyperparameters", [blank | row for row in rows])
    return Findings({"hyperparameters": found}, exhibits={"hyperparameters": table})


def _input_of(column: str) -> str:
    """The input whose logarithm a column is, or else the column itself."""
    return re.sub(r"^log\((\w+).*", r"\1", column)


def ranking_findings(fitted: Any, surrogate: FittedSurrogate) -> Findings:
    """The candidates of a `BestSurrogate`, by cross-validated error."""
    ranking: dict[str, list[dict[str, Any]]] = {}
    summary, warnings, rows = [], [], []
    for output, entries in zip(surrogate.validation_by_name, fitted.ranking_, strict=True):
        ranking[output], scores = [], []
        for entry in entries:
            method, cv = _METHODS[type(entry.estimator).__name__], entry.validation
            if cv is None:
                warnings.append(f"The candidate {method} was left out. {entry.refusal}")
                continue
            figures = {"q2": cv.q2, "rmse": cv.rmse, "max_error": cv.max_error}
            ranking[output].append(
                {"method": method} | {key: defined(value) for key, value in figures.items()}
            )
            scores.append(f"{method} (Q² {q2_text(cv.q2)})")
            row = {"output": output, "rank": len(scores), "method": method, "Q²": q2_text(cv.q2)}
            rows.append(row | {"RMSE": defined(cv.rmse), "largest error": defined(cv.max_error)})
        others = f", ahead of {listing(scores[1:])}" if scores[1:] else ""
        summary.append(f"{output}: uses {scores[0]}{others}.")
    chosen = {name: found[0]["method"] for name, found in ranking.items()}
    table = Table.of_rows("Candidates by cross-validated error", rows)
    return Findings({"chosen": chosen, "ranking": ranking}, summary, warnings, {"ranking": table})
