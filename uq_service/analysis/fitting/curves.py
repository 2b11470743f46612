"""What a surrogate says of its curves: their modes, their errors, and the worst-fitted ones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from surrogates.curves import CurveFit, CurveValidation
from surrogates.fitted import FittedSurrogate
from uq_service.curves import Axis, curves_in
from uq_service.exhibits.along import axis_fields, curve_panel
from uq_service.exhibits.kinds import Findings, Layer, Panel, Table, paged
from uq_service.exhibits.many import WORST, are_many
from uq_service.exhibits.wording import Units, counted, defined, q2_text
from uq_service.models.held_out import Judged
from .many_outputs import worst_fitted
from .wording import figures, in_words

_WORST_DRAWN = 3
_ALIGNED = {
    "none": "",
    "shift": ", aligned by a shift",
    "stretch": ", aligned by a shift and a stretch",
}


def form_in_words(curve: CurveFit) -> str:
    logged = " of its logarithm" * bool(curve.logarithm)
    return f"{counted(len(curve.modes.basis), 'mode')}{logged}{_ALIGNED[curve.alignment]}"


def curve_findings(surrogate: FittedSurrogate, tested: Mapping[str, Any]) -> Findings:
    """The axes, modes and errors along them, and pictures; `tested` holds the tests by name."""
    units = Units(surrogate.units)
    axes, fields, panels, exhibits = curves_in(surrogate.output_names, units), {}, [], {}
    drawn = list(axes)
    if are_many(axes):
        drawn = worst_fitted({each.name: each.validation for each in surrogate.curves}, tested)
        drawn = drawn[:WORST]
    for curve in surrogate.curves:
        name, axis, cv = curve.name, axes[curve.name], curve.validation
        along = {"rmse": cv.rmse_along, "std": cv.observed.std(axis=0)}
        if name in tested:
            along["test_rmse"] = tested[name].rmse_along
        fields[name] = {
            "modes": len(curve.modes.basis),
            "alignment": curve.alignment,
            "along": along,
        }
        exhibits[f"errors_along_{name}"] = Table(
            f"Errors of {name} along {axis.name}", {axis.name: axis.values, **along}, shown=False
        )
        if name in drawn and np.isfinite(cv.q2):
            logged = curve.logarithm is not None and curve.logarithm.sign > 0
            panels += _panels(name, axis, units, tested.get(name, cv), along, logged)
    caption = (
        "The runs that are predicted worst by a fit that had not seen them, and the error along "
        "the axis."
    )
    charts = paged("worst_curves", "The worst-fitted curves", panels, caption)
    found = {**axis_fields(axes), "curves": fields} if fields else {}
    return Findings(found, exhibits={**charts, **exhibits})


def _panels(
    name: str, axis: Axis, units: Units, cv: CurveValidation, along: Mapping[str, Any], logged: bool
) -> list[Panel]:
    labels, errors, panels = (units.label(axis.name), units.label(name)), cv.rmse_by_run, []
    assert cv.band is not None
    for rank, run in enumerate(np.argsort(-errors)[:_WORST_DRAWN], 1):
        layers = [
            Layer("line", axis.values, cv.predicted[run], "predicted, 95% band", *cv.band[:, run]),
            Layer("line", axis.values, cv.observed[run], "true"),
        ]
        kind = "test run" if cv.scheme == "test" else "run"
        title = f"{name}: worst {kind} {rank}, RMSE {errors[run]:.2g} {units[name]}".rstrip()
        panels.append(curve_panel(layers, *labels, title))
    words = {"rmse": "left out", "test_rmse": "test"}
    layers = [Layer("line", axis.values, along[key], words[key]) for key in words if key in along]
    overall = curve_panel(
        layers, labels[0], f"RMSE of {labels[1]}", f"{name}: error along {axis.name}"
    )
    return [*(replace(panel, log_y=logged) for panel in panels), overall]


def derived_findings(judged: Sequence[Judged], test_step: str | None = None) -> Findings:
    """The errors of the numbers and events that are made of curves; cross-validated, or tested."""
    fields: dict[str, dict[str, Any]] = {"derived": {}, "events": {}}
    summary, rows = [], []
    where = f"on the runs of '{test_step}'" if test_step else "cross-validated"
    for each in judged:
        cv, event = each.validation, each.holds is not None
        found = {key: value for key, value in figures(cv).items() if key != "scheme"} if cv else {}
        found |= {"bias": defined(-cv.residuals.mean())} if cv else {}
        found |= {"size": each.runs, "misjudged": each.misjudged}
        fields["events" if event else "derived"][each.name] = found
        if event:
            found["holds"] = each.holds
            words = f"it holds in {each.holds:,} of {each.runs:,} runs, and {each.misjudged:,} "
            words += f"{'is' if each.misjudged == 1 else 'are'} misjudged"
            words += f"; its margin has RMSE {cv.rmse:.3g}" if cv else ""
        else:
            words = in_words(cv, "") if cv else "too few runs give it a value"
            if each.misjudged:
                words += f"; in {counted(each.misjudged, 'run')} it wrongly has a value, or none"
        summary.append(f"{each.name}, from the predicted curves: {where}, {words}.")
        rows.append(
            {"name": each.name, "Q²": q2_text(found.get("q2")), "RMSE": found.get("rmse")}
            | {"bias": found.get("bias"), "runs": each.runs, "misjudged": each.misjudged}
        )
    if not rows:
        return Findings()
    key = "test_from_curves" if test_step else "from_curves"
    table = Table.of_rows(f"Numbers and events from the predicted curves, {where}", rows)
    warnings = [doubt for each in judged for doubt in each.doubts]
    return Findings({key: fields}, summary, warnings, {key: table})
