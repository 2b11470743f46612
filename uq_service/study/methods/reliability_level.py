"""The `reliability_level` step."""

from collections.abc import Iterator, Mapping
from math import isfinite
from typing import Any

import numpy as np
from pydantic import Field

from uq_service.aero.fleet_records import FleetLevel, ReliabilityLevel
from uq_service.aero.fleet_records.level import Rating, rate
from uq_service.aero.fleet_records.records import EVENTS, Records, read_records
from uq_service.errors import under
from uq_service.exhibits.kinds import Chart, Layer, Panel, Table
from uq_service.models.protocol import Array
from uq_service.study.methods._runs import counted
from uq_service.study.step import Context, Outcome, Plan, Promise, Step
from uq_service.tables import TableFormat

_RATE_LABELS = {
    "shutdowns": "per 1,000 engine hours",
    "removals": "per 1,000 engine hours",
    "delays": "per 100 take-offs",
}
_MOST_PANELS = 12
_MOST_RATIOS_TOLD = 3
_EPOCH_YEAR = 1970


class Method(TableFormat, Rating, Step):
    """Rate each engine type from an airline's monthly records of shutdowns, removals and delays."""

    records: str = Field(description="The table of monthly records.")

    def check(self, plan: Plan) -> Promise:
        self.check_period(self._records(plan))
        return Promise()

    def run(self, context: Context) -> Outcome:
        result = rate(self._records(context.plan), self, context.seed)
        fields = {
            "window": self.window,
            "fleets": {name: _fields(fleet) for name, fleet in result.fleets.items()},
            "ratios": [
                {**vars(ratio), "interval": list(ratio.interval)} for ratio in result.ratios
            ],
        }
        series = {
            f"{name}/{key}": values.tolist()
            for name, fleet in result.fleets.items()
            for key, values in _curves(fleet).items()
        }
        return Outcome(fields, list(_summary(result)), result.warnings, _exhibits(result), series)

    def _records(self, plan: Plan) -> Records:
        with under("records"):
            return read_records(plan.files.find(self.records), self)


def _number(value: float) -> float | None:
    """The analysis has already said why a value is undefined."""
    return float(value) if isfinite(value) else None


def _fields(fleet: FleetLevel) -> dict[str, Any]:
    months = [
        {
            "month": str(month),
            "engine_hours": float(fleet.engine_hours[at]),
            "takeoffs": int(fleet.takeoffs[at]),
            "counts": {event: int(fleet.counts[event][at]) for event in EVENTS},
            "rates": {event: _number(fleet.rates[event][at]) for event in EVENTS},
            "alerts": {event: _number(fleet.alerts[event][at]) for event in EVENTS},
            "over_alert": [event for event in EVENTS if fleet.over_alert[event][at]],
            "coefficient": _number(fleet.coefficient[at]),
            "level": _number(fleet.level[at]),
            "achieved": _number(fleet.achieved_so_far[at]),
        }
        for at, month in enumerate(fleet.months)
    ]
    return {
        "achieved": _number(fleet.achieved),
        "interval": list(fleet.interval) if isfinite(fleet.achieved) else None,
        "months_rated": int(fleet.rated.sum()),
        "months_over_alert": {event: int(fleet.over_alert[event].sum()) for event in EVENTS},
        "months": months,
    }


def _curves(fleet: FleetLevel) -> dict[str, Array]:
    return {
        **{f"{event}_rate": fleet.rates[event] for event in EVENTS},
        **{f"{event}_alert": fleet.alerts[event] for event in EVENTS},
        "coefficient": fleet.coefficient,
        "level": fleet.level,
        "achieved": fleet.achieved_so_far,
    }


def _summary(result: ReliabilityLevel) -> Iterator[str]:
    for name, fleet in result.fleets.items():
        if not isfinite(fleet.achieved):
            yield f"{name} could not be rated."
            continue
        low, high = fleet.interval
        over = [
            f"{event} in {counted(count, 'month')}"
            for event in EVENTS
            if (count := int(fleet.over_alert[event].sum()))
        ]
        yield (
            f"{name} achieved a reliability level of {fleet.achieved:.3f} (95% interval {low:.3f} "
            f"to {high:.3f}) over {counted(int(fleet.rated.sum()), 'month')}. "
            + (f"Over alert: {', '.join(over)}." if over else "No rate passed its alert value.")
        )
    for ratio in result.ratios[:_MOST_RATIOS_TOLD]:
        low, high = ratio.interval
        verdict = "more than chance explains" if low > 1 else "a gap that chance could explain"
        yield (
            f"The level of {ratio.numerator} is {ratio.ratio:.2f} times that of "
            f"{ratio.denominator} (95% interval {low:.2f} to {high:.2f}): {verdict}."
        )


def _years(fleet: FleetLevel) -> Array:
    return _EPOCH_YEAR + fleet.months.astype(int) / 12


def _exhibits(result: ReliabilityLevel) -> dict[str, Table | Chart]:
    fleets = result.fleets
    exhibits: dict[str, Table | Chart] = {}
    if rated := {name: fleet for name, fleet in fleets.items() if isfinite(fleet.achieved)}:
        exhibits |= _level_charts(rated)
    panels = [
        _alert_panel(name, fleet, event) for name, fleet in fleets.items() for event in EVENTS
    ]
    for page, start in enumerate(range(0, len(panels), _MOST_PANELS), start=1):
        exhibits["alerts" if page == 1 else f"alerts_{page}"] = Chart(
            "Rolling rates and alert values", panels[start : start + _MOST_PANELS]
        )
    if ratios := result.ratios:
        exhibits["ratios"] = Table(
            "Ratios of achieved levels, with 95% intervals",
            {
                "numerator": [ratio.numerator for ratio in ratios],
                "denominator": [ratio.denominator for ratio in ratios],
                "ratio": [ratio.ratio for ratio in ratios],
                "ratio_low": [ratio.interval[0] for ratio in ratios],
                "ratio_high": [ratio.interval[1] for ratio in ratios],
            },
        )
    parts = [_month_columns(name, fleet) for name, fleet in fleets.items()]
    columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    exhibits["months"] = Table("Month by month", columns, shown=False)
    return exhibits


def _month_columns(name: str, fleet: FleetLevel) -> dict[str, Any]:
    return {
        "month": fleet.months.astype(str),
        "engine_type": np.full(len(fleet.months), name),
        "engine_hours": fleet.engine_hours,
        "takeoffs": fleet.takeoffs.astype(int),
        **{event: fleet.counts[event].astype(int) for event in EVENTS},
        **_curves(fleet),
    }


def _level_charts(fleets: Mapping[str, FleetLevel]) -> dict[str, Chart]:
    def curves(key: str) -> list[Layer]:
        return [Layer("line", _years(f), _curves(f)[key], name) for name, f in fleets.items()]

    low, high = zip(*(fleet.interval for fleet in fleets.values()), strict=True)
    achieved = [fleet.achieved for fleet in fleets.values()]
    intervals = Layer("intervals", list(fleets), achieved, low=low, high=high)
    panels = [
        Panel(curves("level"), "year", "joint measure r", "Each month"),
        Panel(curves("achieved"), "year", "achieved level", "Achieved so far"),
    ]
    caption = "The level is 1 with no events, and 0.5 with every rate at its alert value."
    return {
        "achieved": Chart(
            "Achieved reliability level",
            [Panel([intervals], x_label="level, with its 95% interval")],
            caption,
        ),
        "levels": Chart("Reliability level over time", panels),
    }


def _alert_panel(name: str, fleet: FleetLevel, event: str) -> Panel:
    years, rates, over = _years(fleet), fleet.rates[event], fleet.over_alert[event]
    layers = [
        Layer("line", years, rates, "rate"),
        Layer("steps", years, fleet.alerts[event], "alert value", tone="muted"),
        Layer("points", years[over], rates[over], "over alert", tone="alert"),
    ]
    return Panel(layers, "year", _RATE_LABELS[event], f"{name}: {event}")
