"""The pictures of a calibration."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from uq_service.exhibits.kinds import MOST_PANELS, Chart, Exhibits, Layer, Panel, paged
from uq_service.exhibits.many import WORST, are_many, worst_first
from uq_service.exhibits.wording import Units, listing
from uq_service.formulas.labels import Categories, labelled, texts
from uq_service.inputs import Marginal
from uq_service.models.protocol import Array
from .fit import Fit

_BINS, _PRIOR_POINTS, _PAIR_POINTS, _MOST_POINTS = 40, 150, 1_500, 4_000
#: The prior is drawn between these normal scores.
_PRIOR_REACH = 2.5
#: A panel spans at most this many of the posterior's widths, or the posterior would be one line.
_ROOM = 5
#: More series in one panel could not be told apart.
_MOST_SERIES = 6
#: The share of the samples that a histogram leaves out at each end.
_CLIPPED = 0.001


def marginals(
    samples: Mapping[str, Array],
    priors: Mapping[str, Marginal | None],
    best: Mapping[str, float],
    units: Units,
) -> Exhibits:
    panels = [_marginal(x, priors[n], best.get(n), units.label(n)) for n, x in samples.items()]
    caption = "Where a prior is far wider than its posterior, only its nearest part is drawn."
    return paged("prior_and_posterior", "Prior and posterior", panels, caption)


def _marginal(x: Array, prior: Marginal | None, best: float | None, label: str) -> Panel:
    low, high = np.quantile(x, [_CLIPPED, 1 - _CLIPPED])
    counts, edges = np.histogram(x, _BINS, (low, high))
    density = counts / len(x) / np.diff(edges)
    grid, drawn = edges[:0], edges[:0]
    if prior:
        ends = prior.from_standard([-_PRIOR_REACH, _PRIOR_REACH])
        margin = (_ROOM - 1) / 2 * (high - low)
        left, right = np.clip(ends, [low - margin, high], [low, high + margin])
        grid = np.linspace(left, right, _PRIOR_POINTS)
        grid, drawn = (grid[1:] + grid[:-1]) / 2, np.diff(prior.cdf(grid)) / np.diff(grid)
    layers = [
        Layer("histogram", edges, density, "posterior", tone="accent"),
        Layer("line", grid, drawn, "prior", tone="muted"),
        Layer("vline", [] if best is None else [best], label="best fit", tone="alert"),
    ]
    return Panel(layers, label, "density")


def pairs(samples: Mapping[str, Array], best: Mapping[str, float], units: Units) -> Exhibits:
    every = list(combinations(samples, 2))
    if not every:
        return {}
    ties = abs(np.atleast_2d(np.corrcoef(list(samples.values()))))[np.triu_indices(len(samples), 1)]
    panels = []
    for a, b in (every[at] for at in np.sort(np.argsort(-ties)[:MOST_PANELS])):
        step = -(-len(samples[a]) // _PAIR_POINTS)
        layers = [
            Layer("points", samples[a][::step], samples[b][::step], "posterior samples"),
            Layer("points", [best[a]], [best[b]], "best fit", tone="alert"),
        ]
        panels.append(Panel(layers, units.label(a), units.label(b)))
    caption = "A thin cloud, straight or bent, means that the two trade against each other."
    if len(every) > MOST_PANELS:
        caption += f" These are the {MOST_PANELS} most correlated pairs."
    return {"pairs": Chart("The posterior, pair by pair", panels, caption)}


def fits(by_output: Mapping[str, Fit], categories: Categories, units: Units) -> Exhibits:
    """Two charts, with a panel for each output."""
    band = "95% of new readings should fall in the band, which counts the posterior and the noise."
    names = list(by_output)
    if are_many(names):
        misfits = {n: np.abs(fit.residuals).mean() / fit.reach for n, fit in by_output.items()}
        names = worst_first(misfits)[:WORST]
        band += f" These are the worst-matched of {len(by_output):,} outputs."
    both = [_fit(name, by_output[name], categories, units) for name in names]
    scatter = "If the model is right, they scatter with no pattern, 95% of them between the lines."
    return paged(
        "fit", "Measurements and the calibrated model", [p for p, _ in both], band
    ) | paged("residuals", "Measured less the calibrated model", [p for _, p in both], scatter)


def _fit(name: str, fit: Fit, categories: Categories, units: Units) -> tuple[Panel, Panel]:
    readings = fit.readings
    numeric = [each for each in readings.varied if each not in categories]
    along = next(iter(numeric or readings.varied), "")
    series = readings.series(along)
    at = readings.conditions[along] if along else np.arange(len(series)) + 1.0
    x: Any = texts(at, categories[along]) if along in categories else at if at[1:].size else ["1"]
    order = np.argsort(at, kind="stable")[:: -(-len(at) // _MOST_POINTS)]
    # Readings at one condition share a level band, and a series needs two places for a line.
    places = readings.setting.max() + 1 if along else len(at)
    joined = along not in categories and series.max() < min(_MOST_SERIES, places // 2)
    groups = [order[series[order] == n] for n in np.unique(series[order])] if joined else [order]
    model: list[Layer] = []
    measured, residuals = [], []
    for rows in groups:
        own = {n: each[rows[0]] for n, each in readings.varied.items() if n != along}
        label = ", ".join(
            f"{n} = {value if n in categories else units.quantity(n, value)}"
            for n, value in labelled(own, categories).items()
        )
        label = label if joined and label else "measured"
        once = rows[np.unique(at[rows], return_index=True)[1]] if joined else rows
        line = joined and len(once) > 1
        band = Layer("line" if line else "points", np.take(x, once), fit.mean[once], tone="muted")
        named = None if model else "model, with 95% of readings"
        model.append(replace(band, label=named, low=fit.low[once], high=fit.high[once]))
        measured.append(Layer("points", np.take(x, rows), readings.values[rows], label))
        residuals.append(Layer("points", np.take(x, rows), fit.residuals[rows], label))
    lines = [Layer("hline", y=[-fit.reach, 0, fit.reach])]
    across = units.label(along) or "reading"
    if not joined and (others := [each for each in readings.varied if each != along]):
        across += f", at varied {listing(others)}"
    return (
        Panel(model + measured, across, units.label(name)),
        Panel(residuals + lines, across, f"residual of {units.label(name)}"),
    )
