"""The failure's drivers, as a part of any sampled probability's outcome."""

from collections.abc import Mapping
from dataclasses import replace
from math import isfinite

from uq_service.analysis.probability.drivers import NUDGE, TIGHTENING, Driver, failure_drivers
from uq_service.analysis.probability.estimate import Probability
from uq_service.analysis.probability.reweighting import written_moments
from uq_service.exhibits.kinds import Chart, Layer, Panel
from uq_service.study.methods import _sensitivity as shared
from uq_service.study.step import Context, Outcome

_TIGHTER = f"{1 - TIGHTENING:.0%} smaller"


def with_drivers(outcome: Outcome, result: Probability, context: Context) -> Outcome:
    """The outcome with the field `drivers`, its sentences and its exhibits."""
    if result.failures is None or not 0 < result.probability < 1:
        return outcome
    found = failure_drivers(result, context.inputs)
    drivers = found.drivers
    fields = {name: shared.entry(driver) for name, driver in drivers.items()}
    outcome = replace(
        outcome,
        fields={**outcome.fields, "drivers": fields or None},
        warnings=[*outcome.warnings, *found.warnings],
    )
    if not drivers:
        return outcome
    table = shared.table("The failure's drivers", shared.index_rows(drivers, "importance"))
    return replace(
        outcome,
        summary=[*outcome.summary, *_importance(drivers), *_remedies(drivers, context)],
        exhibits={**outcome.exhibits, **_chart(drivers), "drivers_table": table},
    )


def _importance(drivers: Mapping[str, Driver]) -> list[str]:
    leading = [
        f"{name} at {shared.percent(driver.importance, driver.importance_interval)}"
        for name in shared.ranked(drivers, "importance")[:3]
        if (driver := drivers[name]).importance_interval[0] > shared.NEGLIGIBLE
    ]
    if not leading or len(drivers) == 1:
        return []
    return [f"Most important to the event: {shared.listing(leading)}."]


def _remedies(drivers: Mapping[str, Driver], context: Context) -> list[str]:
    sentences = []
    if best := _surest_cut(drivers, "tightened"):
        name, _, cut = best
        sentences.append(
            f"A {_TIGHTER} standard deviation of {name} cuts the probability by {cut}."
        )
    if best := _surest_cut(drivers, "mean_raised", "mean_lowered"):
        name, key, cut = best
        step = float(f"{NUDGE * written_moments(context.inputs.marginals[name])[1]:.3g}")
        amount = f"{step:g} {context.unit(name)}".rstrip()
        verb = "Raising" if key == "mean_raised" else "Lowering"
        sentences.append(f"{verb} the mean of {name} by {amount} cuts the probability by {cut}.")
    return sentences


def _surest_cut(drivers: Mapping[str, Driver], *keys: str) -> tuple[str, str, str] | None:
    """The input and the change that surely lower the probability most, and by how much."""
    helping = [
        (interval[::-1], name, key)
        for name, driver in drivers.items()
        for key in keys
        if (interval := getattr(driver, f"{key}_interval"))[1] < 1 - shared.NEGLIGIBLE
    ]
    if not helping:
        return None
    (high, low), name, key = min(helping)
    return name, key, shared.percent(1 - getattr(drivers[name], key), (1 - high, 1 - low))


def _chart(drivers: Mapping[str, Driver]) -> dict[str, Chart]:
    order = (shared.ranked(drivers, "importance") or list(drivers))[: shared.MOST_BARS]
    panels = []
    for key, title, axis, neutral in (
        ("importance", "Importance", "share", None),
        ("tightened", f"Standard deviation {_TIGHTER}", "probability, as a multiple of now", 1),
        ("mean_sensitivity", "Mean raised", "change of ln(probability) per standard deviation", 0),
    ):
        if names := [name for name in order if isfinite(getattr(drivers[name], key))]:
            layers = [shared.bars(drivers, names, key, None)]
            if neutral is not None:
                dots = replace(layers[0], kind="intervals")
                layers = [dots, Layer("vline", x=[neutral], tone="muted")]
            panels.append(Panel(layers, x_label=axis, title=title))
    caption = "From the failures already found, with 95% intervals; one input changes at a time."
    return {"drivers": Chart("What drives the failure", panels, caption)} if panels else {}
