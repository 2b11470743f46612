"""A surrogate's validation as result fields, sentences, tables and plots."""

from collections.abc import Sequence
from math import ceil, isfinite
from typing import Any

import numpy as np

from surrogates.coding import Fit, Recoded, logarithm_of
from surrogates.fitted import FittedSurrogate
from surrogates.validation import Validation
from uq_service.exhibits.kinds import Chart, Exhibits, Findings, Layer, Panel, Table
from uq_service.exhibits.many import WORST, are_many
from uq_service.exhibits.wording import counted, defined, listing, q2_text
from .curves import curve_findings, form_in_words
from .many_outputs import worst_fitted
from .wording import figures, in_words

_OUTPUTS_PER_CHART = 6
_MOST_POINTS_DRAWN = 2_000
_MOST_BANDS_DRAWN = 200


def describe(
    surrogate: FittedSurrogate, runs: int, tests: Sequence[Validation], test_step: str | None
) -> Findings:
    units = dict(surrogate.units)
    own = surrogate.validation_by_name
    tested = dict(zip(own, tests, strict=False))
    forms = {curve.name: f" by {form_in_words(curve)}" for curve in surrogate.curves}
    fields: dict[str, Any] = {"validation": {name: figures(cv) for name, cv in own.items()}}
    if tested:
        fields["test"] = {
            name: figures(test) | {"mean_relative_error": defined(test.mean_relative_error)}
            for name, test in tested.items()
        }
    summary, cross_validated, warnings = [], [], []
    for name, cv in own.items():
        unit = f" {units[name]}" if name in units else ""
        cross_validated.append(
            f"{name}: fitted to {runs:,} runs{forms.get(name, '')}; "
            f"cross-validated, {in_words(cv, unit)}."
        )
        if test := tested.get(name):
            # A curve that passes zero has a relative error of any size.
            relative = np.nan if name in forms else test.mean_relative_error
            summary.append(
                f"{name}: on the {counted(len(test.observed), 'run')} of '{test_step}', "
                + in_words(test, unit)
                + (f"; mean relative error {100 * relative:.2g}%." if isfinite(relative) else ".")
            )
            if not isfinite(relative) and name not in forms:
                warnings.append(f"'{name}' is 0 in a test run, so it has no mean relative error.")

    rows = [(name, cv) for part in (own, tested) for name, cv in part.items()]
    exhibits: Exhibits = {
        "validation": Table(
            "Errors at runs that the fit had not seen",
            {
                "output": [name for name, _ in rows],
                "scheme": [cv.scheme for _, cv in rows],
                "runs": [len(cv.observed) for _, cv in rows],
                "Q²": [q2_text(cv.q2) for _, cv in rows],
                "RMSE": [cv.rmse for _, cv in rows],
                "largest error": [cv.max_error for _, cv in rows],
            }
            | (
                {"inside the 95% band": [cv.coverage for _, cv in rows]}
                if any(cv.limits is not None for _, cv in rows)
                else {}
            ),
        ),
    }
    if rows := [(name, cv) for name, cv in rows if name not in forms]:
        exhibits["residuals"] = Table(
            "Every validation residual",
            {
                "output": [name for name, cv in rows for _ in cv.observed],
                "scheme": [cv.scheme for _, cv in rows for _ in cv.observed],
                "observed": np.concatenate([cv.observed for _, cv in rows]),
                "predicted": np.concatenate([cv.predicted for _, cv in rows]),
                "residual": np.concatenate([cv.residuals for _, cv in rows]),
            },
            shown=False,
        )
    fits = dict(zip(surrogate.number_names, surrogate.fits, strict=True))
    drawn, note = [name for name in fits if isfinite(own[name].q2)], ""
    if are_many(own):
        note = " These are the worst-fitted outputs."
        drawn = [name for name in worst_fitted(own, tested) if name in drawn][:WORST]
    for page, start in enumerate(range(0, len(drawn), _OUTPUTS_PER_CHART)):
        pairs = [
            _panels(name, units.get(name), own[name], tested.get(name), fits[name])
            for name in drawn[start : start + _OUTPUTS_PER_CHART]
        ]
        # In rows of three, each output's residuals stand under its parity plot.
        threes = (pairs[at : at + 3] for at in range(0, len(pairs), 3))
        panels = [panel for three in threes for row in zip(*three, strict=True) for panel in row]
        exhibits[f"parity-{page + 1}" if page else "parity"] = Chart(
            "Parity and residuals",
            panels,
            "Each run is predicted by a fit that had not seen it. A pattern in the residuals "
            "means that the surrogate misses part of the model's shape." + note,
        )
    found = Findings(fields, summary + cross_validated, warnings, exhibits)
    return found + _transforms(surrogate) + curve_findings(surrogate, tested)


def fitted_name(output: str, fit: Fit) -> str:
    """What the method itself was fitted to."""
    if (logarithm := logarithm_of(fit)) is None:
        return output
    return f"log({'-' if logarithm.sign < 0 else ''}{output})"


def _transforms(surrogate: FittedSurrogate) -> Findings:
    found, summary = {}, []
    for output, fit in zip(surrogate.number_names, surrogate.fits, strict=True):
        floors = fit.coding.floors if isinstance(fit, Recoded) else ()
        inputs = [surrogate.input_names[j] for j in np.flatnonzero(floors)]
        found[output] = {"output": "log" if logarithm_of(fit) else "none", "log_inputs": inputs}
        if logged := [output] * bool(logarithm_of(fit)) + inputs:
            summary.append(
                f"{output}: fitted in the logarithm of {listing(logged)}. Its errors and "
                "predictions are in its own unit."
            )
    for curve in surrogate.curves:
        found[curve.name] = {"output": "log" if curve.logarithm else "none", "log_inputs": []}
    categories = {name: list(labels) for name, labels in surrogate.categories}
    return Findings(
        {"transform": found} | ({"categories": categories} if categories else {}), summary
    )


def _panels(
    name: str, unit: str | None, own: Validation, test: Validation | None, fit: Fit
) -> list[Panel]:
    suffix = f" ({unit})" if unit else ""
    # On even axes, all but the largest runs of a logged output would share one spot.
    logged = bool(logarithm_of(fit)) and all(
        cv.observed.min() > 0 and np.nanmin(cv.predicted) > 0 for cv in (own, test) if cv
    )
    parity, residual = [], []
    for label, cv in (("left out", own), ("test", test)):
        if cv is None:
            continue
        known = np.flatnonzero(np.isfinite(cv.predicted))
        # Thinning by the rank of the error keeps the worst run in the picture.
        scale = 100 / cv.predicted if logged else np.ones(len(cv.predicted))
        worst_first = known[np.argsort(-np.abs(cv.residuals * scale)[known])]
        rows = worst_first[:: max(1, ceil(len(known) / _MOST_POINTS_DRAWN))]
        errors = cv.residuals[rows] * scale[rows]
        parity.append(Layer("points", cv.observed[rows], cv.predicted[rows], label))
        if (limits := cv.limits) is None or len(rows) > _MOST_BANDS_DRAWN:
            residual.append(Layer("points", cv.predicted[rows], errors, label))
        else:
            high, low = (cv.observed[rows] - limits[:, rows]) * scale[rows]
            label += ", 95% band"
            residual.append(Layer("points", cv.predicted[rows], errors, label, low, high))
    return [
        Panel(
            [*parity, Layer("diagonal", tone="muted")],
            f"observed {name}{suffix}",
            f"predicted {name}{suffix}",
            f"{name}: Q² {q2_text(own.q2)}",
            log_x=logged,
            log_y=logged,
        ),
        Panel(
            [*residual, Layer("hline", y=[0.0], tone="muted")],
            f"predicted {name}{suffix}",
            f"observed − predicted{' (%)' if logged else suffix}",
            f"{name}: residuals",
            log_x=logged,
        ),
    ]
