"""The `monte_carlo` step."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from uq_service.analysis.probability.estimate import binomial_interval
from uq_service.analysis.probability.monte_carlo import (
    MOST_POINTS,
    MonteCarloResult,
    Statistics,
    monte_carlo,
)
from uq_service.analysis.probability.threshold_curve import limits
from uq_service.events import Event
from uq_service.exhibits.kinds import Chart, Layer, Panel, Table
from uq_service.study.methods._probability import EVENT, Exhibits, Sampling, quantity
from uq_service.study.step import Context, Outcome, Plan, Promise

_MOST_SHOWN = 12


class Method(Sampling):
    """Direct Monte Carlo: each output's statistics and, with an event, its probability."""

    event: str | None = Field(None, description=EVENT)
    size: int = Field(10_000, ge=2, le=MOST_POINTS, description="Random points.")

    def check(self, plan: Plan) -> Promise:
        return self.promise(plan, self.event, self.size, self.size)

    def run(self, context: Context) -> Outcome:
        event = None if self.event is None else context.plan.event(self.event, self.using)
        model = context.model(self.using)
        result = monte_carlo(model, context.inputs, event=event, size=self.size, seed=context.seed)
        statistics = result.statistics
        limited = event.formula.names if event else ()
        shown = sorted(statistics, key=lambda name: name not in limited)[:_MOST_SHOWN]
        own = Outcome(
            {"statistics": {name: _fields(entry) for name, entry in statistics.items()}},
            [
                _sentence(context, name, statistics[name])
                for name in shown
                if name in limited or not event
            ],
            result.warnings,
            {**_histograms(context, result, shown, event), "statistics": _table(result)},
        )
        if event and result.estimate:
            return self.outcome(result.estimate, context, event, _with_history(own, result))
        if not self.using:
            return own
        caution = f"These statistics are those of the surrogate '{self.using}', not of the model."
        return replace(own, summary=[*own.summary, caution])


def _key(share: float) -> str:
    return f"{share:.6f}".rstrip("0")


def _fields(entry: Statistics) -> dict[str, Any]:
    bounded = {
        _key(share): [end if np.isfinite(end) else None for end in ends]
        for share, ends in entry.quantile_intervals.items()
    }
    return {
        **{key: value for key, value in vars(entry).items() if key != "histogram"},
        "quantiles": {_key(share): value for share, value in entry.quantiles.items()},
        "quantile_intervals": bounded,
    }


def _sentence(context: Context, name: str, entry: Statistics) -> str:
    def text(value: float) -> str:
        return quantity(context, name, value, entry.std)

    if np.isnan(entry.min):
        return f"{name} is undefined at every point."
    if entry.min == entry.max:
        return f"{name} is {text(entry.min)} at every point."
    middle = f"90% lies between {text(entry.quantiles[0.05])} and {text(entry.quantiles[0.95])}"
    if not np.isfinite(entry.std):
        return f"{name}: median {text(entry.quantiles[0.5])}; {middle}."
    mean = f"{text(entry.mean)} ± {entry.mean_interval[1] - entry.mean:.2g}"
    spread = quantity(context, name, entry.std)
    return f"{name}: mean {mean}, standard deviation {spread}; {middle}."


def _table(result: MonteCarloResult) -> Table:
    rows = [
        {
            "output": name,
            "mean": entry.mean,
            "mean_low": entry.mean_interval[0],
            "mean_high": entry.mean_interval[1],
            "std": entry.std,
            "min": entry.min,
            **{f"{share:.0%}": entry.quantiles[share] for share in (0.01, 0.05, 0.5, 0.95, 0.99)},
            "max": entry.max,
            "failed": entry.failed,
        }
        for name, entry in result.statistics.items()
    ]
    return Table("Statistics", {key: [row[key] for row in rows] for key in rows[0]})


def _histograms(
    context: Context, result: MonteCarloResult, names: list[str], event: Event | None
) -> Exhibits:
    panels, marks = [], limits(event) if event else []
    for name in names:
        if histogram := result.statistics[name].histogram:
            layers = [Layer("histogram", *histogram)]
            if values := [limit.value for limit in marks if limit.quantity == name]:
                layers.append(Layer("vline", x=values, label="limit", tone="alert"))
            panels.append(Panel(layers, context.label(name), "probability density"))
    return {"histograms": Chart("The outputs' distributions", panels)} if panels else {}


def _with_history(outcome: Outcome, result: MonteCarloResult) -> Outcome:
    sizes, counts = np.array(result.history).T
    low, high = np.array([binomial_interval(count, size) for size, count in result.history]).T
    outcome = replace(outcome, series={"points": sizes, "running_probability": counts / sizes})
    if (seen := counts > 0).sum() < 2:
        return outcome
    line = Layer("line", sizes[seen], (counts / sizes)[seen], low=low[seen], high=high[seen])
    panel = Panel([line], "points", "probability", log_x=True, log_y=True)
    chart = Chart("Convergence", [panel], "The estimate so far, with its 95% interval.")
    return replace(outcome, exhibits={**outcome.exhibits, "convergence": chart})
