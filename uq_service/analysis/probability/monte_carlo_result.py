"""The outputs' statistics from Monte Carlo, and what is said of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from uq_service.curves import by_name
from uq_service.events import Event
from uq_service.exhibits.kinds import MOST_PANELS, Chart, Exhibits, Findings, Layer, Panel, Table
from uq_service.exhibits.many import (
    WORST,
    are_many,
    departures,
    heat_map,
    led_by_worst,
    worst_first,
)
from uq_service.exhibits.result import Result
from uq_service.exhibits.wording import Units, counted
from uq_service.models.protocol import Array
from .estimate import Interval, Verdict, binomial_interval
from .monte_carlo_bands import Bands, band_fields, band_findings, band_table, share_key
from .result import Probability
from .threshold_curve import limits

#: The quantiles that are shown.
_SHARES = (0.01, 0.05, 0.5, 0.95, 0.99)


@dataclass(frozen=True)
class Statistics:
    """One output's distribution over the runs that did not fail, with 95% intervals."""

    mean: float
    mean_interval: Interval
    std: float
    std_interval: Interval
    min: float
    max: float
    quantiles: Mapping[float, float]
    #: An end is infinite where the sample is too small to bound the quantile.
    quantile_intervals: Mapping[float, Interval]
    failed: int
    #: Bin edges, and the density in each bin.
    histogram: tuple[Array, Array] | None = field(repr=False, compare=False)


@dataclass(frozen=True)
class MonteCarloResult(Result):
    #: `Statistics` for a number, and `Bands` for a curve.
    statistics: Mapping[str, Any]
    model_calls: int
    #: The event's probability, if one was given.
    estimate: Probability | None
    #: Of the statistics; the estimate has its own.
    warnings: tuple[str, ...]
    #: Numbers of points, and how many of them were in the event.
    history: tuple[tuple[int, int], ...] = field(repr=False)
    units: Units = field(default_factory=Units, repr=False)
    #: The points asked for; `model_calls` is less if a requirement was decided sooner.
    size: int = field(default=0, repr=False)

    @property
    def verdict(self) -> Verdict | None:
        """That of the estimate."""
        return self.estimate.verdict if self.estimate else None

    @property
    def _numbers(self) -> dict[str, Statistics]:
        return {name: each for name, each in self.statistics.items() if not isinstance(each, Bands)}

    def _main_table(self) -> Table:
        numbers = self._numbers
        table = _table(numbers) if numbers else band_table(*next(iter(self.statistics.items())))
        rows = len(table.columns["mean"])
        required = self.estimate.requirement_fields() if self.estimate else {}
        columns = {name: [value] * rows for name, value in required.items()}
        return replace(table, columns={**table.columns, **columns})

    @cached_property
    def findings(self) -> Findings:
        return (self.estimate.findings if self.estimate else Findings()) + self.own_findings()

    def own_findings(self) -> Findings:
        """All but those of the estimate."""
        statistics, units, estimate = self._numbers, self.units, self.estimate
        event, failure = None, {}
        if estimate and estimate.problem:
            event = estimate.problem.event
            if point := estimate.most_likely_point:
                failure = by_name(estimate.problem.output_names, point[2])
        curves = {name: each for name, each in self.statistics.items() if name not in statistics}
        limited = event.formula.written_names if event else ()
        many = are_many(statistics)
        ranked = _most_scattered(statistics) if many else list(statistics)
        ranked.sort(key=lambda name: name not in limited)
        shown = ranked[: WORST if many else MOST_PANELS]
        told = [name for name in shown if name in limited or not event]
        stopped = (
            f"Sampling stopped at {self.model_calls:,} of {self.size:,} points, as the requirement "
            "was decided; the intervals are widened to allow for that."
        )
        found = Findings(summary=[stopped] if self.model_calls < self.size else [])
        found += band_findings(curves, units, failure, limited) + Findings(
            {"statistics": {name: _fields(entry) for name, entry in self.statistics.items()}},
            [_sentence(units, name, statistics[name]) for name in told],
            self.warnings,
            {**_histograms(units, self, shown, event), "statistics": _table(statistics)}
            if statistics
            else {},
        )
        if many:
            found = _of_many(found, statistics, ranked)
        return found + _history(self) if event else found


def _departures(entry: Statistics) -> Array:
    return departures([entry.quantiles[share] for share in _SHARES], entry.quantiles[0.5])


def _most_scattered(statistics: Mapping[str, Statistics]) -> list[str]:
    """Those with the most failed runs come first."""
    ranked = worst_first({name: np.ptp(_departures(each)) for name, each in statistics.items()})
    return sorted(ranked, key=lambda name: -statistics[name].failed)


def _of_many(found: Findings, statistics: Mapping[str, Statistics], ranked: list[str]) -> Findings:
    opening = f"Of {len(statistics):,} outputs, {_most_scattered(statistics)[0]} "
    if lacking := sum(bool(each.failed) for each in statistics.values()):
        opening += f"is most often undefined; values are missing in {counted(lacking, 'output')}."
    else:
        opening += "scatters most for its size."
    chart = heat_map(
        "How far each output scatters, the widest first",
        {name: _departures(statistics[name]) for name in ranked},
        [f"{share:.0%}" for share in _SHARES],
        "quantile less the median, as a share of the largest quantile's size",
        "Outputs that the event names, or that some runs lack, come first.",
    )
    return led_by_worst(Findings(exhibits={"scatter_by_output": chart}) + found, ranked, opening)


def _fields(entry: Statistics | Bands) -> dict[str, Any]:
    if isinstance(entry, Bands):
        return band_fields(entry)
    bounded = {
        share_key(share): [end if np.isfinite(end) else None for end in ends]
        for share, ends in entry.quantile_intervals.items()
    }
    return {
        **{key: value for key, value in vars(entry).items() if key != "histogram"},
        "quantiles": {share_key(share): value for share, value in entry.quantiles.items()},
        "quantile_intervals": bounded,
    }


def _sentence(units: Units, name: str, entry: Statistics) -> str:
    def text(value: float) -> str:
        return units.quantity(name, value, entry.std)

    if np.isnan(entry.min):
        return f"{name} is undefined at every point."
    if entry.min == entry.max:
        return f"{name} is {text(entry.min)} at every point."
    middle = f"90% lies between {text(entry.quantiles[0.05])} and {text(entry.quantiles[0.95])}"
    if entry.quantiles[0.05] == entry.quantiles[0.95]:
        middle = f"90% or more is {text(entry.quantiles[0.5])}"
    if not np.isfinite(entry.std):
        return f"{name}: median {text(entry.quantiles[0.5])}; {middle}."
    reach = float(f"{entry.mean_interval[1] - entry.mean:.2g}")
    mean = f"{text(entry.mean)} ± {units.quantity(None, reach)}"
    spread = units.quantity(name, entry.std)
    return f"{name}: mean {mean}, standard deviation {spread}; {middle}."


def _table(statistics: Mapping[str, Statistics]) -> Table:
    rows = [
        {
            "output": name,
            "mean": entry.mean,
            "mean_low": entry.mean_interval[0],
            "mean_high": entry.mean_interval[1],
            "std": entry.std,
            "min": entry.min,
            **{f"{share:.0%}": entry.quantiles[share] for share in _SHARES},
            "max": entry.max,
            "failed": entry.failed,
        }
        for name, entry in statistics.items()
    ]
    return Table.of_rows("Statistics", rows)


def _histograms(
    units: Units, result: MonteCarloResult, names: list[str], event: Event | None
) -> Exhibits:
    panels, marks = [], limits(event) if event else []
    for name in names:
        if histogram := result.statistics[name].histogram:
            layers = [Layer("histogram", *histogram)]
            if values := [limit.value for limit in marks if limit.quantity == name]:
                layers.append(Layer("vline", x=values, label="limit", tone="alert"))
            panels.append(Panel(layers, units.label(name), "probability density"))
    return {"histograms": Chart("The outputs' distributions", panels)} if panels else {}


def _history(result: MonteCarloResult) -> Findings:
    sizes, counts = np.array(result.history).T
    low, high = np.array([binomial_interval(count, size) for size, count in result.history]).T
    series = {"points": sizes, "running_probability": counts / sizes}
    if (seen := counts > 0).sum() < 2:
        return Findings(series=series)
    line = Layer("line", sizes[seen], (counts / sizes)[seen], low=low[seen], high=high[seen])
    panel = Panel([line], "points", "probability", log_x=True, log_y=True)
    chart = Chart("Convergence", [panel], "The estimate so far, with its 95% interval.")
    return Findings(exhibits={"convergence": chart}, series=series)
