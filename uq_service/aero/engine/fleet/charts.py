"""The charts and tables of a simulated fleet."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from uq_service.aero.engine.engine_data import CAUSES
from uq_service.aero.engine.settings import settings_of
from uq_service.exhibits.kinds import Chart, Exhibits, Layer, Panel, Table
from .estimates import Estimate
from .result import FleetResult
from .trial import Case, Trial

#: The quantiles that show how visits, or engines, differ.
SCATTER = (0.05, 0.95)

_CURVE_POINTS = 400
_SPARES_SHOWN = 6
_MOST_CURVES = 12
_MOST_CAUSE_PANELS = 6
_WIDE = 30  # a sweep of this ratio gets a logarithmic axis


@dataclass(frozen=True)
class Flown:
    case: Case
    fleet: FleetResult


def exhibits(trial: Trial, groups: Mapping[str, list[Flown]]) -> Exhibits:
    every = [flown for group in groups.values() for flown in group]
    money = trial.engine.costs.currency
    labels = {
        "cost_per_flight_hour": f"cost per flight hour ({money})",
        "time_on_wing": "time on wing (cycles)",
        "cost_per_visit": f"cost per visit (1,000 {money})",
    }
    found = _damage(trial, every[:_MOST_CURVES])
    visited = [flown for flown in every if flown.fleet.estimates["visits_per_engine"].value]
    if visited and trial.over:
        found |= _sweep(trial, groups, labels)
    elif visited:
        found |= _comparison(trial, visited[:_MOST_CURVES], labels)
    if trial.engine.features and not trial.over:
        found["egt-margin"] = Chart(
            "EGT margin over the life",
            [_egt_margin(flown) for flown in every[:_MOST_CURVES]],
            "At full thrust on a hot day. Nine engines in ten lie in the band.",
        )
    return found | _tables(trial, every)


def _layer(kind: Any, x: Any, estimates: Sequence[Estimate], label: str | None = None) -> Layer:
    low, high = zip(*(each.interval for each in estimates), strict=True)
    return Layer(kind, x, [each.value for each in estimates], label, low, high)


def _headline(fleet: FleetResult, key: str) -> Estimate:
    return fleet.estimates[key].scaled(1e-3 if key == "cost_per_visit" else 1)


def _words(name: str) -> str:
    return name.replace("_", " ")


def _damage(trial: Trial, every: list[Flown]) -> Exhibits:
    def curve(mode: str, flown: Flown) -> Layer:
        flights, mean, reach = (np.r_[0, column] for column in flown.fleet.damage(mode))
        excess = mean - flights
        return Layer("line", flights, excess, flown.case.label, excess - reach, excess + reach)

    return {
        f"damage-{mode}": Chart(
            f"Damage of {mode}",
            [Panel([curve(mode, f) for f in every], "cycles", "reference cycles less real cycles")],
            "Counted since the engine was new, over every piece that held the position.",
        )
        for mode in trial.show
        if mode not in trial.engine.parts
    }


def _comparison(trial: Trial, every: list[Flown], labels: Mapping[str, str]) -> Exhibits:
    names = [flown.case.label for flown in every]

    def bars(categories: Sequence[str], of: Callable[[FleetResult, str], Estimate]) -> list[Layer]:
        shown = [_words(category) for category in categories]
        return [
            _layer("bars", shown, [of(f.fleet, each) for each in categories], f.case.label)
            for f in every
        ]

    def work(section: str, categories: Sequence[str]) -> list[Panel]:
        def rates(kind: str) -> Callable[[FleetResult, str], Estimate]:
            return lambda f, name: getattr(getattr(f, section)[name], f"{kind}_per_1000_cycles")

        return [
            Panel(bars(categories, rates(kind)), "sets in 1,000 cycles", title=kind)
            for kind in ("repairs", "replacements")
        ]

    overview = [
        Panel([_layer("bars", names, [_headline(flown.fleet, key) for flown in every])], label)
        for key, label in labels.items()
    ]
    causes = Panel(bars(CAUSES, lambda fleet, name: fleet.causes[name]), "share of shop visits")
    on_wing = Panel([_on_wing(flown) for flown in every], "cycles since the last visit", "on wing")
    parts = [name for name in trial.show if name in trial.engine.parts]
    spent = {
        name: part.price
        * sum(f.fleet.parts[name].replacements_per_1000_cycles.value for f in every)
        for name, part in trial.engine.parts.items()
    }
    spares = [
        Panel([_spares(flown, part) for flown in every], "year", "new pieces", _words(part))
        for part in parts or sorted(spent, key=lambda name: -spent[name])[:_SPARES_SHOWN]
    ]
    return {
        "overview": Chart("Cost and time on wing", overview),
        "causes": Chart("Causes of shop visits", [causes]),
        "modules": Chart("Work by module", work("modules", list(every[0].fleet.modules))),
        "parts": Chart("Work by part", work("parts", parts or list(trial.engine.parts))),
        "time-on-wing": Chart(
            "Time on wing", [on_wing], "Kaplan-Meier: each engine's last interval is unfinished."
        ),
        "spares": Chart(
            "Spares demand", spares, f"For {trial.engines:,} engines that enter service together."
        ),
    }


def _egt_margin(flown: Flown) -> Panel:
    flights, margins = flown.fleet.egt_margins
    low, high = np.quantile(margins, SCATTER, axis=0)
    layers = [
        Layer("line", flights, margins.mean(axis=0), "fleet mean", low, high),
        Layer("line", flights, margins[0], "one engine"),
        Layer("hline", y=[0], tone="alert"),
    ]
    return Panel(layers, "cycles since new", "EGT margin (K)", flown.case.label)


def _on_wing(flown: Flown) -> Layer:
    curve = flown.fleet.survival
    kept = np.unique(np.linspace(0, len(curve.times) - 1, _CURVE_POINTS).astype(int))
    return Layer(
        "steps", np.r_[0, curve.times[kept]], np.r_[1, curve.on_wing[kept]], flown.case.label
    )


def _spares(flown: Flown, part: str) -> Layer:
    # A year without demand has a bound of whole sets, which would hide every other year.
    years = [year if year.value else Estimate(0, (0, 0)) for year in flown.fleet.spares[part]]
    return _layer("line", list(range(1, len(years) + 1)), years, flown.case.label)


def _sweep(trial: Trial, groups: Mapping[str, list[Flown]], labels: Mapping[str, str]) -> Exhibits:
    ((swept, values),) = trial.over.items()
    unit = settings_of(trial.engine)[swept].unit
    x_label = f"{swept} ({unit})" if unit else swept
    wide = 0 < _WIDE * min(values) <= max(values)

    def panel(of: Callable[[FleetResult, str], Estimate], key: str, y_label: str) -> Panel:
        layers = [
            _layer("line", values, [of(flown.fleet, key) for flown in group], name)
            for name, group in groups.items()
        ]
        return Panel(layers, x_label, y_label, log_x=wide)

    found: Exhibits = {}
    if trial.investing:
        layers = [Layer("hline", y=[0])]
        for name, group in groups.items():
            changes = [flown.fleet.changes_from(group[0].fleet)["npv"] for flown in group]
            layers.append(_layer("line", values, changes, f"change in NPV, {name}"))
            outlay = [flown.case.investment for flown in group]
            layers.append(Layer("line", values, outlay, f"investment, {name}"))
        money = f"{trial.engine.costs.currency} an engine"
        found["investment"] = Chart("Worth of the investment", [Panel(layers, x_label, money)])
    for part in (name for name in trial.show if name in trial.engine.parts):
        mean = panel(lambda fleet, name: fleet.parts[name].replacement_rate, part, "")
        edges = [edge for group in groups.values() for edge in _scatter(values, group, part)]
        found[f"replacement-{part}"] = Chart(
            f"Replacement rate of {part}",
            [Panel([*mean.layers, *edges], x_label, "share replaced at a visit")],
            "The band is the mean's interval. Nine visits in ten lie between the grey lines.",
        )
    panels = [panel(_headline, key, label) for key, label in labels.items()]
    panels.append(
        panel(lambda f, name: f.causes[name], "part_failure", "share of visits after a failure")
    )
    causes = [
        Panel(
            [
                _layer(
                    "line", values, [flown.fleet.causes[cause] for flown in group], _words(cause)
                )
                for cause in CAUSES
            ],
            x_label,
            "share of shop visits",
            name,
            log_x=wide,
        )
        for name, group in list(groups.items())[:_MOST_CAUSE_PANELS]
    ]
    return found | {
        "overview": Chart("Cost and reliability", panels),
        "causes": Chart("Causes of shop visits", causes),
    }


def _scatter(values: list[float], group: list[Flown], part: str) -> list[Layer]:
    shares = [flown.fleet.replaced_shares(part) for flown in group]
    edges = [np.quantile(each, SCATTER) if len(each) else [np.nan] * 2 for each in shares]
    return [Layer("line", values, edge, tone="muted") for edge in np.array(edges).T]


def _tables(trial: Trial, every: list[Flown]) -> Exhibits:
    def stacked(of: Callable[[FleetResult], Mapping[str, Any]]) -> dict[str, Any]:
        blocks = [of(flown.fleet) for flown in every]
        sizes = [len(next(iter(block.values()))) for block in blocks]
        columns = {"scenario": np.repeat([flown.case.scenario for flown in every], sizes)}
        for swept in trial.over:
            columns[swept] = np.repeat([flown.case.value for flown in every], sizes)
        return columns | {key: np.concatenate([b[key] for b in blocks]) for key in blocks[0]}

    def headline(fleet: FleetResult) -> dict[str, Any]:
        shares = {f"{cause}_share": share for cause, share in fleet.causes.items()}
        return _columns([fleet.estimates | shares])

    def rates(fleet: FleetResult) -> dict[str, Any]:
        return {"part": list(fleet.parts), **_columns([vars(r) for r in fleet.parts.values()])}

    def spares(fleet: FleetResult) -> dict[str, Any]:
        rows = [
            (p, y, each) for p, years in fleet.spares.items() for y, each in enumerate(years, 1)
        ]
        parts, years, demand = zip(*rows, strict=True)
        return {"part": parts, "year": years, **_columns([{"demand": each} for each in demand])}

    months = [flown.fleet.monthly_records() for flown in every]
    records = {key: np.concatenate([block[key] for block in months]) for key in months[0]}
    types = np.repeat([flown.case.label for flown in every], [len(b["month"]) for b in months])
    return {
        "results": Table("Results", stacked(headline)),
        "work-rates": Table("Repair and replacement rates", stacked(rates), shown=False),
        "spares-demand": Table("Spares demand by year", stacked(spares), shown=False),
        "shop-visits": Table("Shop visits", stacked(FleetResult.visit_table), shown=False),
        "monthly-records": Table(
            "Simulated monthly records",
            {"month": records.pop("month"), "engine_type": types, **records},
            shown=False,
        ),
    }


def _columns(rows: Sequence[Mapping[str, Estimate]]) -> dict[str, list[float]]:
    columns = {}
    for name in rows[0]:
        columns[name] = [row[name].value for row in rows]
        columns[f"{name}_low"] = [row[name].interval[0] for row in rows]
        columns[f"{name}_high"] = [row[name].interval[1] for row in rows]
    return columns
