"""A curve's statistics along its axis, and what is said of them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uq_service.curves import Axis
from uq_service.exhibits.along import axis_fields, axis_label, curve_panel, or_null, place, traces
from uq_service.exhibits.kinds import Chart, Findings, Layer, Panel, Table
from uq_service.exhibits.many import curves_cut, most_varied
from uq_service.exhibits.wording import Units
from uq_service.models.protocol import Array

_CAPTION = (
    "A band holds its share of the runs at each point of the axis; fewer runs stay inside it all "
    "the way."
)


@dataclass(frozen=True, eq=False)
class Bands:
    """The `Statistics` of a curve: arrays along its axis, and intervals `(points, 2)`."""

    mean: Array
    mean_interval: Array
    std: Array
    std_interval: Array
    min: Array
    max: Array
    quantiles: Mapping[float, Array]
    quantile_intervals: Mapping[float, Array]
    failed: Array
    axis: Axis = field(repr=False)
    #: The first few runs `(runs, points)`.
    samples: Array = field(repr=False)


def share_key(share: float) -> str:
    return f"{share:.6f}".rstrip("0")


def band_fields(bands: Bands) -> dict[str, Any]:
    """An end of an interval is null where the sample is too small to bound the quantile."""
    return {
        **{key: value for key, value in vars(bands).items() if key not in ("axis", "samples")},
        "quantiles": {share_key(share): values for share, values in bands.quantiles.items()},
        "quantile_intervals": {
            share_key(share): or_null(ends) for share, ends in bands.quantile_intervals.items()
        },
    }


def band_findings(
    curves: Mapping[str, Bands],
    units: Units,
    failure: Mapping[str, Array],
    limited: Collection[str],
) -> Findings:
    """All but the statistics' own fields.

    `failure` holds the outputs of the most likely one, and `limited` the names in the event.
    """
    if not curves:
        return Findings()
    edges = {name: [each.quantiles[0.05], each.quantiles[0.95]] for name, each in curves.items()}
    failing = [name for name, each in curves.items() if each.failed.any()]
    shown = most_varied(edges, {*limited} & {*curves} or failing)
    panels = [_panel(units, name, curves[name], failure.get(name)) for name in shown]
    caption = f"{_CAPTION} {curves_cut(shown, curves)}".rstrip()
    return Findings(
        axis_fields({name: bands.axis for name, bands in curves.items()}),
        [_sentence(units, name, curves[name]) for name in shown],
        exhibits={
            "bands": Chart("The curves' scatter", panels, caption),
            **{f"bands_{name}": band_table(name, bands) for name, bands in curves.items()},
        },
    )


def band_table(name: str, bands: Bands) -> Table:
    columns = {
        "mean": bands.mean,
        "mean_low": bands.mean_interval[:, 0],
        "mean_high": bands.mean_interval[:, 1],
        "std": bands.std,
        "min": bands.min,
        **{f"{share:.0%}": values for share, values in bands.quantiles.items()},
        "max": bands.max,
        "failed": bands.failed,
    }
    heading = bands.axis.name + " (axis)" * (bands.axis.name in columns)
    title = f"Statistics of {name} along {bands.axis.name}"
    return Table(title, {heading: bands.axis.values, **columns}, shown=False)


def _sentence(units: Units, name: str, bands: Bands) -> str:
    low, high = bands.quantiles[0.05], bands.quantiles[0.95]
    if not (known := np.isfinite(low) & np.isfinite(high)).any():
        return f"{name} has no finite band at any {bands.axis.name}."
    widest = np.flatnonzero(known)[np.argmax(high[known] - low[known])]
    width, median = high[widest] - low[widest], bands.quantiles[0.5][known]

    def between(*ends: float) -> str:
        return " and ".join(units.quantity(name, end, width) for end in ends)

    course = f"{name}: the median stays between {between(median.min(), median.max())}"
    if not width:
        return f"{course}, and 90% of the runs or more agree at each {bands.axis.name}."
    return (
        f"{course}; the band is widest at {place(bands.axis, widest)}, where 90% lies between "
        f"{between(low[widest], high[widest])}."
    )


def _panel(units: Units, name: str, bands: Bands, failure: Array | None) -> Panel:
    x, at = bands.axis.values, bands.quantiles
    layers = [
        Layer("band", x, label="5% to 95%", low=at[0.05], high=at[0.95], tone="accent"),
        Layer("band", x, label="25% to 75%", low=at[0.25], high=at[0.75], tone="accent"),
        Layer("line", x, bands.mean, "mean", tone="accent"),
        *traces(x, bands.samples, "single runs"),
    ]
    if failure is not None:
        layers.append(Layer("line", x, failure, "most likely failure", tone="alert"))
    return curve_panel(layers, axis_label(bands.axis), units.label(name))
