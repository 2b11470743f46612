"""A fleet's forecast, and what is said and shown of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from uq_service.aero.engine.cycle.surrogate import SurrogateError
from uq_service.aero.engine.fleet.findings import flat, told
from uq_service.aero.engine.fleet.strains import worded
from uq_service.exhibits.kinds import Chart, Exhibits, Findings, Layer, Panel, Table, with_ends
from uq_service.exhibits.result import Result
from uq_service.exhibits.wording import counted
from .outlook import Outlook, Prospect
from .request import Request

_MILLION = 1e6
_MOST_CHARTED = 60


@dataclass(frozen=True)
class FleetForecast(Result):
    scenarios: dict[str, Outlook]
    surrogate_error: SurrogateError
    request: Request = field(repr=False)

    @property
    def flights(self) -> int:
        """How many were simulated, from today on."""
        return sum(int(outlook.strains.flights) for outlook in self.scenarios.values())

    @cached_property
    def findings(self) -> Findings:
        request, baseline = self.request, next(iter(self.scenarios.values()))
        engine, engines = request.engine, len(request.roster.engines)
        fields = {
            "engine": engine.name,
            "assumed": engine.assumed,
            "currency": engine.costs.currency,
            "engines": engines,
            "runs": request.runs,
            "service_level": request.horizon.service_level,
            "scenarios": {
                name: {
                    "settings": request.changes[name],
                    "turnaround_days": outlook.settings["turnaround_days"],
                    "years": _years(outlook),
                    "total": _banded(outlook.totals)
                    | flat(outlook.changes_from(baseline), "_change"),
                }
                for name, outlook in self.scenarios.items()
            },
            "cycle_surrogate": asdict(self.surrogate_error),
        }
        summary = [_sentence(request, *each) for each in self.scenarios.items()]
        summary.append(
            f"This rests on {request.runs:,} runs of {counted(engines, 'engine')}. Brackets hold "
            "the 95% interval of a mean."
        )
        series = {
            f"{name}/{key}": [year.value for year in years]
            for name, outlook in self.scenarios.items()
            for key, years in (outlook.yearly | {"spare_engines": outlook.spare_engines}).items()
        }
        return Findings(fields, summary, list(self._warnings()), self._exhibits(), series)

    def _warnings(self) -> Iterator[str]:
        yield from self.request.engine.warnings
        yield from self.request.roster.warnings
        yield from self.request.mismatches()
        for doubt in self.surrogate_error.doubts:
            yield f"Over the take-off envelope, {doubt}."
        yield from worded({name: outlook.doubts() for name, outlook in self.scenarios.items()})

    def _exhibits(self) -> Exhibits:
        outlooks, horizon = self.scenarios, self.request.horizon
        years = list(range(1, horizon.years + 1))

        def panel(key: str, label: str, unit: float = 1) -> Panel:
            layers = [_line(years, each.yearly[key], name, unit) for name, each in outlooks.items()]
            return Panel(layers, "year", label)

        kind: Any = "line" if len(years) > 1 else "points"
        needed, peaks = [], []
        for name, outlook in outlooks.items():
            low, middle, high = outlook.peak_in_shop.T
            peaks.append(Layer(kind, years, middle, name, low, high))
            needed.append(Layer(kind, years, [year.value for year in outlook.spare_engines], name))
        spares = [
            Panel(needed, "year", f"spares for {_share(horizon.service_level)} of days"),
            Panel(peaks, "year", "in the shop at the peak"),
            panel("in_shop", "in the shop on average"),
        ]
        money = f"cost (million {self.request.engine.costs.currency})"
        bands = "Nine futures in ten lie in each band."
        rows = [
            {"scenario": name} | _row(year)
            for name, outlook in outlooks.items()
            for year in _years(outlook)
        ]
        pieces = [
            {"scenario": name, "part": part, "year": year} | with_ends(flat({"demand": demand}))
            for name, outlook in outlooks.items()
            for part, demands in outlook.new_pieces.items()
            for year, demand in enumerate(demands, 1)
        ]
        plans = [
            {"scenario": [name] * len(self.request.roster.engines)} | outlook.next_visits()
            for name, outlook in outlooks.items()
        ]
        plan = {key: [cell for each in plans for cell in each[key]] for key in plans[0]}
        return {
            "forecast": Chart(
                "Shop visits and cost",
                [panel("visits", "shop visits"), panel("cost", money, _MILLION)],
                f"Lines are means. {bands}",
            ),
            "spare-engines": Chart("Spare engines", spares, bands),
            **_next_visits(plans[0], horizon.years),
            "years": Table.of_rows("The forecast by year", rows),
            "next-visits": Table("Years to each engine's next visit", plan),
            "spares-demand": Table.of_rows("New pieces by year", pieces, shown=False),
        }


def _banded(prospects: Mapping[str, Prospect]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, prospect in prospects.items():
        fields |= flat({name: prospect}) | {f"{name}_band": list(prospect.band)}
    return fields


def _years(outlook: Outlook) -> list[dict[str, Any]]:
    return [
        {
            "year": year + 1,
            **_banded({name: years[year] for name, years in outlook.yearly.items()}),
            "peak_in_shop": int(peak),
            "peak_in_shop_band": [int(low), int(high)],
            "spare_engines": spares.value,
            "spare_engines_interval": list(spares.interval),
        }
        for year, (spares, (low, peak, high)) in enumerate(
            zip(outlook.spare_engines, outlook.peak_in_shop, strict=True)
        )
    ]


def _row(fields: Mapping[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for key, value in with_ends(fields).items():
        row |= {f"{key}_low": value[0], f"{key}_high": value[1]} if "_band" in key else {key: value}
    return row


def _share(level: float) -> str:
    return f"{100 * level:g}%"


def _sentence(request: Request, name: str, outlook: Outlook) -> str:
    visits, cost = outlook.totals["visits"], outlook.totals["cost"]
    money = f"million {request.engine.costs.currency}"
    spares = [int(year.value) for year in outlook.spare_engines]
    cover = (
        f" With {outlook.settings['turnaround_days']:g} days in the shop, covering "
        f"{_share(request.horizon.service_level)} of days takes up to "
        f"{counted(max(spares), 'spare engine')}, first in year {np.argmax(spares) + 1}."
    )
    return (
        f"{name}: in {counted(request.horizon.years, 'year')}, {told(visits, 'shop visits')} and "
        f"{told(cost.scaled(1 / _MILLION), money)}; nine futures in ten have {visits.band[0]:,.0f} "
        f"to {visits.band[1]:,.0f} visits and cost {cost.band[0] / _MILLION:,.4g} to "
        f"{cost.band[1] / _MILLION:,.4g} million."
    ) + (cover if max(spares) else "")


def _line(years: list[int], prospects: Sequence[Prospect], label: str, unit: float) -> Layer:
    mean, low, high = np.array([(each.value, *each.band) for each in prospects]).T / unit
    return Layer("line" if len(years) > 1 else "points", years, mean, label, low, high)


def _next_visits(plan: Mapping[str, Any], years: int) -> Exhibits:
    middle, low, high = (np.array(plan[f"years{end}"]) for end in ("", "_band_low", "_band_high"))
    soonest = np.argsort(middle)[: min(_MOST_CHARTED, np.isfinite(middle).sum())]
    if not len(soonest):
        return {}
    names = [plan["engine"][engine] for engine in soonest]
    high = np.nan_to_num(high, nan=years)
    layer = Layer("intervals", names, middle[soonest], low=low[soonest], high=high[soonest])
    caption = (
        f"In '{plan['scenario'][0]}': the median, and nine futures in ten up to the last year. A "
        "measured margin is taken as exact, so real removals scatter more."
    )
    return {"next-visit": Chart("The next removals", [Panel([layer], "years from today")], caption)}
