"""The tables of a calibration."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from uq_service.exhibits.kinds import Exhibits, Table
from uq_service.exhibits.wording import Units, defined
from uq_service.formulas.labels import Categories, labelled
from uq_service.inputs import Marginal
from .estimates import Estimate, Mode
from .fit import Fit
from .identified import Learnt

_WORDS: dict[Learnt, str] = {
    "fixed": "fixed",
    "partly": "partly fixed",
    "prior": "left at the prior",
    "combination": "only in combination",
    "modes": "differs between modes",
}


def _row(estimate: Estimate) -> dict[str, Any]:
    low, high = estimate.interval
    return {"mean": estimate.mean, "std": estimate.std, "2.5%": low, "97.5%": high}


def posterior(
    estimates: Mapping[str, Estimate],
    priors: Mapping[str, Marginal],
    best: Mapping[str, float],
    identified: Mapping[str, Learnt],
    units: Units,
) -> Exhibits:
    rows = [
        {
            "parameter": units.label(name),
            **_row(estimate),
            "best fit": best[name],
            "prior mean": defined(priors[name].mean),
            "prior std": defined(priors[name].std),
            "by the data": _WORDS[identified[name]],
        }
        for name, estimate in estimates.items()
    ]
    return {"posterior": Table.of_rows("The posterior", rows)}


def noise(
    estimates: Mapping[str, Estimate],
    estimated: Collection[str],
    fits: Mapping[str, Fit],
    matches: Mapping[str, bool],
    units: Units,
) -> Exhibits:
    rows = [
        {
            "output": units.label(name),
            "readings": len(fits[name].mean),
            "noise": estimate.median,
            "noise_low": estimate.interval[0] if name in estimated else None,
            "noise_high": estimate.interval[1] if name in estimated else None,
            "source": "estimated" if name in estimated else "stated",
            "rms residual": float(np.sqrt(np.mean(fits[name].residuals ** 2))),
            "model matches": matches[name],
        }
        for name, estimate in estimates.items()
    ]
    return {"noise": Table.of_rows("The noise's standard deviation, and the fit", rows)}


def correlation(matrix: Mapping[str, Mapping[str, float]]) -> Exhibits:
    rows = [
        {"correlation of": name} | {other: round(each, 4) for other, each in row.items()}
        for name, row in matrix.items()
    ]
    return {"correlation": Table.of_rows("The posterior's correlations", rows)} if rows[1:] else {}


def modes(found: tuple[Mode, ...]) -> Exhibits:
    rows = [
        {"mode": number, "weight": mode.weight, "parameter": name, **_row(estimate)}
        for number, mode in enumerate(found, 1)
        for name, estimate in mode.posterior.items()
    ]
    return {"modes": Table.of_rows("The posterior's modes", rows)} if found[1:] else {}


def readings(fits: Mapping[str, Fit], categories: Categories) -> Exhibits:
    """A row for each. No condition can be named like the other columns."""
    conditions = dict.fromkeys(name for fit in fits.values() for name in fit.readings.conditions)
    columns: dict[str, list[Any]] = {}
    for name, fit in fits.items():
        own, size = labelled(fit.readings.conditions, categories), len(fit.mean)
        part = {
            "measured output": np.full(size, name),
            **{each: own.get(each, np.full(size, None)) for each in conditions},
            "measured value": fit.readings.values,
            "posterior mean": fit.mean,
            "band low": fit.low,
            "band high": fit.high,
        }
        for heading, values in part.items():
            columns.setdefault(heading, []).extend(values.tolist())
    return {"readings": Table("Each reading, and its prediction", columns, shown=False)}
