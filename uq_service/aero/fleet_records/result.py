"""The reliability levels of a fleet's engine types, and what is said of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uq_service.exhibits.kinds import (
    MOST_PANELS,
    Chart,
    Exhibits,
    Findings,
    Layer,
    Panel,
    Table,
    paged,
)
from uq_service.exhibits.result import Result
from uq_service.exhibits.wording import counted, defined
from uq_service.models.protocol import Array
from .records import EVENTS, Months

_RATE_LABELS = {
    "shutdowns": "per 1,000 engine hours",
    "removals": "per 1,000 engine hours",
    "delays": "per 100 take-offs",
}
_MOST_RATIOS_TOLD = 3
_EPOCH_YEAR = 1970


@dataclass(frozen=True)
class FleetLevel:
    """One engine type. The arrays run over its recorded months; NaN marks what is undefined."""

    achieved: float
    #: 95%, for the level that this fleet achieves on average over the chance in its counts.
    interval: tuple[float, float]
    months: Months
    engine_hours: Array
    takeoffs: Array
    #: These four are by event: shutdowns, removals and delays.
    counts: Mapping[str, Array]
    rates: Mapping[str, Array]
    alerts: Mapping[str, Array]
    over_alert: Mapping[str, NDArray[np.bool_]]
    coefficient: Array
    level: Array
    achieved_so_far: Array
    #: The months that count in the achieved level.
    rated: NDArray[np.bool_]


@dataclass(frozen=True)
class LevelRatio:
    """One type's achieved level over another's, with its 95% interval."""

    numerator: str
    denominator: str
    ratio: float
    interval: tuple[float, float]
    #: The months in which both had a level above 0, the ratio until each, and `(months, 2)`.
    months: Months
    so_far: Array
    so_far_interval: Array


@dataclass(frozen=True)
class ReliabilityLevel(Result):
    fleets: Mapping[str, FleetLevel]
    #: Each pair of rated types, the higher level first.
    ratios: tuple[LevelRatio, ...]
    warnings: tuple[str, ...]

    def _main_table(self) -> Table:
        return self._tables()["months"]

    @cached_property
    def findings(self) -> Findings:
        fields = {
            "fleets": {name: _fields(fleet) for name, fleet in self.fleets.items()},
            "ratios": [
                _overall(ratio) | ({"months": _by_month(ratio)} if at < MOST_PANELS else {})
                for at, ratio in enumerate(self.ratios)
            ],
        }
        series = {
            f"{name}/{key}": values.tolist()
            for name, fleet in self.fleets.items()
            for key, values in _curves(fleet).items()
        }
        return Findings(fields, list(_summary(self)), self.warnings, _exhibits(self), series)


def _fields(fleet: FleetLevel) -> dict[str, Any]:
    months = [
        {
            "month": str(month),
            "engine_hours": float(fleet.engine_hours[at]),
            "takeoffs": int(fleet.takeoffs[at]),
            "counts": {event: int(fleet.counts[event][at]) for event in EVENTS},
            "rates": {event: defined(fleet.rates[event][at]) for event in EVENTS},
            "alerts": {event: defined(fleet.alerts[event][at]) for event in EVENTS},
            "over_alert": [event for event in EVENTS if fleet.over_alert[event][at]],
            "coefficient": defined(fleet.coefficient[at]),
            "level": defined(fleet.level[at]),
            "achieved": defined(fleet.achieved_so_far[at]),
        }
        for at, month in enumerate(fleet.months)
    ]
    return {
        "achieved": defined(fleet.achieved),
        "interval": list(fleet.interval) if isfinite(fleet.achieved) else None,
        "months_rated": int(fleet.rated.sum()),
        "months_over_alert": {event: int(fleet.over_alert[event].sum()) for event in EVENTS},
        "months": months,
    }


def _overall(ratio: LevelRatio) -> dict[str, Any]:
    names = {"numerator": ratio.numerator, "denominator": ratio.denominator}
    return names | {"ratio": ratio.ratio, "interval": list(ratio.interval)}


def _by_month(ratio: LevelRatio) -> list[dict[str, Any]]:
    columns = ratio.months.astype(str), ratio.so_far, ratio.so_far_interval
    return [
        {"month": month, "ratio": value, "interval": interval}
        for month, value, interval in zip(*(column.tolist() for column in columns), strict=True)
    ]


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


def _years(of: FleetLevel | LevelRatio) -> Array:
    return _EPOCH_YEAR + of.months.astype(int) / 12


def _exhibits(result: ReliabilityLevel) -> Exhibits:
    fleets = result.fleets
    exhibits: Exhibits = {}
    if rated := {name: fleet for name, fleet in fleets.items() if isfinite(fleet.achieved)}:
        exhibits |= _level_charts(rated)
    panels = [
        _alert_panel(name, fleet, event) for name, fleet in fleets.items() for event in EVENTS
    ]
    exhibits |= paged("alerts", "Rolling rates and alert values", panels)
    if result.ratios:
        rows = [_overall(ratio) for ratio in result.ratios]
        for row in rows:
            row["ratio_low"], row["ratio_high"] = row.pop("interval")
        exhibits["ratios"] = Table.of_rows("Ratios of achieved levels, with 95% intervals", rows)
        if panels := [
            _ratio_panel(each) for each in result.ratios[:MOST_PANELS] if len(each.months)
        ]:
            caption = "Each type's level so far, with the ratio's 95% interval at each month."
            exhibits["ratio-over-time"] = Chart(
                "Ratio of achieved levels over time", panels, caption
            )
    parts = [_month_columns(name, fleet) for name, fleet in fleets.items()]
    columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    exhibits["months"] = Table("Month by month", columns, shown=False)
    return exhibits


def _ratio_panel(ratio: LevelRatio) -> Panel:
    low, high = ratio.so_far_interval.T
    layers = [
        Layer("line", _years(ratio), ratio.so_far, low=low, high=high),
        Layer("hline", y=[1], tone="muted"),
    ]
    return Panel(layers, "year", "ratio", f"{ratio.numerator} over {ratio.denominator}")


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
        "coefficient": Chart(
            "Overall relative coefficient of engine events",
            [Panel([*curves("coefficient"), Layer("hline", y=[1], tone="muted")], "year", "K")],
            "K is 1 with every rate at its alert value. The month's level is 1 / (1 + K).",
        ),
    }


def _alert_panel(name: str, fleet: FleetLevel, event: str) -> Panel:
    years, rates, over = _years(fleet), fleet.rates[event], fleet.over_alert[event]
    layers = [
        Layer("line", years, rates, "rate"),
        Layer("steps", years, fleet.alerts[event], "alert value", tone="muted"),
        Layer("points", years[over], rates[over], "over alert", tone="alert"),
    ]
    return Panel(layers, "year", _RATE_LABELS[event], f"{name}: {event}")
