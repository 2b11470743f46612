"""The result fields and sentences of a simulated fleet."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from math import isnan
from typing import Any

import numpy as np

from uq_service.aero.engine.cycle.surrogate import SurrogateError
from uq_service.exhibits.kinds import Findings
from uq_service.exhibits.wording import defined
from .charts import SCATTER, Flown, exhibits
from .estimates import Estimate
from .investment import Appraisal, appraise
from .result import FleetResult
from .strains import worded
from .trial import Trial

_MOST_TOLD = 6
_SERIES = ("cost_per_flight_hour", "time_on_wing", "npv")


def describe(trial: Trial, fleets: Mapping[str, FleetResult], error: SurrogateError) -> Findings:
    groups: dict[str, list[Flown]] = {case.scenario: [] for case in trial.cases}
    for case in trial.cases:
        fleet = fleets[case.label].after_investing(case.investment)
        groups[case.scenario].append(Flown(case, fleet))
    swept, money = next(iter(trial.over), None), trial.engine.costs.currency
    baseline = next(iter(groups.values()))[0]
    scenarios: dict[str, Any] = {}
    summary: list[str] = []
    series: dict[str, list[float]] = {}
    for name, group in groups.items():
        if swept is None:
            scenarios[name] = _fields(trial, group[0], baseline) | _over_life(group[0].fleet)
            series[f"{name}/cost_by_year"] = group[0].fleet.cost_by_year.tolist()
            summary.append(_sentence(trial, group[0], baseline, money))
            continue
        scenarios[name] = {"rows": [_fields(trial, flown, group[0]) for flown in group]}
        for key in _SERIES:
            series[f"{name}/{key}"] = [flown.fleet.estimates[key].value for flown in group]
        if not trial.investing:
            summary.append(_sweep_sentence(trial, swept, group, money))
        else:
            appraisal = appraise(
                trial.over[swept], [flown.fleet.measures["npv"] for flown in group]
            )
            scenarios[name] |= _appraisal_fields(appraisal)
            summary.append(_appraisal_sentence(name, swept, appraisal, money))
    fields = {
        "engine": trial.engine.name,
        "assumed": trial.engine.assumed,
        "currency": money,
        "engines": trial.engines,
        "cycles": trial.cycles,
        "scenarios": scenarios,
        "cycle_surrogate": asdict(error),
    }
    basis = (
        f"This rests on {trial.engines:,} engines of {trial.cycles:,} flights each; intervals are "
        f"95%. The cycle's surrogate is within {error.tet_max:.2f} K of TET at {error.points} "
        "test points."
    )
    warnings = list(_warnings(trial, fleets, error, scenarios))
    shown = exhibits(trial, groups)
    return Findings(fields, [*summary[:_MOST_TOLD], basis], warnings, shown, series)


def flat(estimates: Mapping[str, Estimate], suffix: str = "") -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, estimate in estimates.items():
        fields[name + suffix] = defined(estimate.value)
        interval = [defined(end) for end in estimate.interval]
        fields[f"{name}{suffix}_interval"] = None if isnan(estimate.value) else interval
    return fields


def _fields(trial: Trial, flown: Flown, baseline: Flown) -> dict[str, Any]:
    fleet = flown.fleet
    parts = {name: flat(vars(rates)) for name, rates in fleet.parts.items()}
    damage = {}
    for name in trial.show:
        if name not in parts:
            flights, mean, reach = fleet.damage(name)
            interval = np.column_stack([mean - reach, mean + reach])
            damage[name] = {"cycles": flights, "reference_cycles": mean, "interval": interval}
        elif len(shares := fleet.replaced_shares(name)):
            parts[name]["replacement_scatter"] = np.quantile(shares, SCATTER)
    return {
        "settings": flown.case.changes,
        **flat(fleet.estimates),
        **({"investment": flown.case.investment} if trial.investing else {}),
        **flat(fleet.changes_from(baseline.fleet), "_change"),
        "causes": {name: flat({"share": share}) for name, share in fleet.causes.items()},
        "modules": {name: flat(vars(rates)) for name, rates in fleet.modules.items()},
        "parts": parts,
        "modes": {
            name: flat({"severity": severity}) | damage.get(name, {})
            for name, severity in fleet.severity.items()
        },
        "largest_tet_step": fleet.largest_tet_step,
    }


def _over_life(fleet: FleetResult) -> dict[str, Any]:
    spares = {
        part: {
            "demand": [year.value for year in years],
            "demand_interval": [list(year.interval) for year in years],
        }
        for part, years in fleet.spares.items()
    }
    flights, margins = fleet.egt_margins
    margin = {
        "cycles": flights,
        "mean": margins.mean(axis=0),
        "scatter": np.quantile(margins, SCATTER, axis=0).T,
    }
    return {"spares": spares, "egt_margin": margin}


def _appraisal_fields(appraisal: Appraisal) -> dict[str, Any]:
    return {
        "break_even": [flat({"value": each}) for each in appraisal.break_even],
        "optimum": flat({"value": appraisal.optimum, "npv_change": appraisal.npv_change}),
    }


def told(estimate: Estimate, unit: str = "") -> str:
    size = abs(estimate.value)
    style = ",.0f" if size >= 1000 else ".1f" if size >= 10 else ".3g"
    low, high = ("?" if isnan(end) else format(end, style) for end in estimate.interval)
    interval = "" if low == high != "?" else f" ({low} to {high})"
    return f"{estimate.value:{style}}{f' {unit}' if unit else ''}{interval}"


def _sentence(trial: Trial, flown: Flown, baseline: Flown, money: str) -> str:
    fleet = flown.fleet
    text = f"{flown.case.label}: {told(fleet.estimates['cost_per_flight_hour'], f'{money}/h')}"
    if not fleet.estimates["visits_per_engine"].value:
        return f"{text}, and no shop visit."
    cause = max(fleet.causes, key=lambda name: fleet.causes[name].value)
    text += (
        f" and {told(fleet.estimates['time_on_wing'], 'cycles')} on wing; the main cause of "
        f"visits is {cause.replace('_', ' ')} ({fleet.causes[cause].value:.0%})."
    )
    if trial.investing and flown is not baseline:
        change = fleet.changes_from(baseline.fleet)["npv"]
        text += f" The NPV changes by {told(change, money)} an engine."
    return text


def _sweep_sentence(trial: Trial, swept: str, group: list[Flown], money: str) -> str:
    ends = group[0], group[-1]

    def span(estimates: list[Estimate], unit: str = "") -> str:
        return f"from {told(estimates[0], unit)} to {told(estimates[1], unit)}"

    opening = f"{ends[0].case.scenario}: as {swept} goes from {ends[0].case.value:g} to "
    opening += f"{ends[1].case.value:g}"
    visited = all(end.fleet.estimates["visits_per_engine"].value for end in ends)
    name = trial.show[0] if trial.show else ""
    if name in ends[0].fleet.severity:
        weights = span([end.fleet.severity[name] for end in ends])
        return f"{opening}, a flight's weight for {name} goes {weights}."
    if name and visited:
        rates = span([end.fleet.parts[name].replacement_rate for end in ends])
        return f"{opening}, the share of {name} replaced at a visit goes {rates}."
    cost = span([end.fleet.estimates["cost_per_flight_hour"] for end in ends], f"{money}/h")
    if not visited:
        return f"{opening}, the cost goes {cost}."
    on_wing = span([end.fleet.estimates["time_on_wing"] for end in ends], "cycles")
    return f"{opening}, the cost goes {cost}, and the time on wing {on_wing}."


def _appraisal_sentence(name: str, swept: str, appraisal: Appraisal, money: str) -> str:
    if appraisal.npv_change.value <= 0:
        return f"{name}: the investment pays at no value of {swept} that was tried."
    crossings = " and ".join(told(each) for each in appraisal.break_even[:_MOST_TOLD])
    return (
        f"{name}: the investment pays best at {swept} = {told(appraisal.optimum)}, with "
        f"{told(appraisal.npv_change, money)} an engine"
        + (f", and breaks even at {crossings}." if crossings else ", and pays at every value.")
    )


def _warnings(
    trial: Trial,
    fleets: Mapping[str, FleetResult],
    error: SurrogateError,
    scenarios: Mapping[str, Any],
) -> Iterator[str]:
    yield from trial.engine.warnings
    for doubt in error.doubts:
        yield f"Over the take-off envelope, {doubt}."
    if not trial.causes:
        yield "No cause of a shop visit is on, so every figure for a visit is null."
    visits = bool(trial.causes)
    yield from worded({label: fleet.doubts(visits=visits) for label, fleet in fleets.items()})
    for name, fields in scenarios.items():
        if any(None in each["value_interval"] for each in fields.get("break_even", ())):
            yield f"In '{name}', a break-even value's interval runs off the sweep. Add engines."
        if (
            "optimum" in fields
            and fields["optimum"]["value"] == next(iter(trial.over.values()))[-1]
        ):
            yield f"In '{name}', the best value is the last one swept. Extend the sweep."
