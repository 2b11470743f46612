"""An output's statistics and their intervals, from its streamed distribution."""

from collections.abc import Mapping
from dataclasses import fields
from math import inf, isfinite, nan, sqrt
from typing import Any

import numpy as np

from uq_service.curves import Axis
from uq_service.exhibits.along import place
from uq_service.exhibits.wording import counted, listing
from uq_service.models.protocol import Array
from .monte_carlo_bands import Bands
from .monte_carlo_result import Statistics
from .running_bands import RunningBands
from .running_distribution import RunningDistribution
from .threshold_curve import LEAST_SUPPORT

_USUAL_QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_TAIL_QUANTILES = (1e-3, 1e-4, 1e-5, 1e-6)
#: A curve is doubted if the points with wild runs hold this share of its variance. Far from a
#: moving pulse there are always some, and they hold next to none.
_WILD_SHARE = 0.05
#: Stands in a doubt for the outputs that share it.
_NAMES, _MOST_NAMED = "{outputs}", 5
_FAILED = (
    "The statistics of {} leave out {}, so they describe only the inputs for which the model works."
)
_WILD = (
    "A few extreme values dominate the variance of {}, so the intervals of the mean and standard "
    "deviation may be too narrow. Rely on the quantiles, or raise `size`."
)


def statistics(output: RunningDistribution, error: float, blur: float | None = None) -> Statistics:
    """Each interval misses with the chance `error`.

    A curve's point has a `blur`, by which its quantiles' shares may be off, and no far tails.
    """
    from scipy.special import ndtri, stdtrit

    size, (below, above, failed) = output.size, map(int, output.special)
    mean, std, kurtosis = output.moments.central()
    if below or above:
        mean, std = (-inf if below else 0) + (inf if above else 0), nan
    student = float(stdtrit(size - 1, 1 - error / 2)) if size > 1 else nan
    half = student * std / sqrt(max(size, 1))
    # The variance of log(std) follows from the kurtosis, without assuming a normal output.
    log_variance = (kurtosis - (size - 3) / (size - 1)) / (4 * size) if std > 0 else 0.0
    factor = float(np.exp(student * np.sqrt(max(log_variance, 0))))
    tails = [share for share in _TAIL_QUANTILES if share * size >= LEAST_SUPPORT and blur is None]
    shares = np.array(sorted([*tails, *_USUAL_QUANTILES, *(1 - share for share in tails)]))
    ranks = shares * (size - 1)
    # Order statistics bound a quantile whatever the distribution; their ranks are binomial.
    reach = ndtri(1 - error / 2) * np.sqrt(size * shares * (1 - shares)) + (blur or 0) * size
    low, high = np.floor(shares * size - reach - 0.5), np.ceil(shares * size + reach - 0.5)
    lows = np.where(low < 0, -inf, output.at_rank(low)).tolist()
    highs = np.where(high >= size, inf, output.at_rank(high)).tolist()
    values = output.at_rank(np.array([0, *ranks, size - 1])) if size else np.full(99, nan)
    return Statistics(
        mean=mean,
        mean_interval=(mean - half, mean + half),
        std=std,
        std_interval=(std / factor, std * factor),
        min=float(values[0]),
        max=float(values[-1]),
        quantiles=dict(zip(shares.tolist(), values[1:].tolist(), strict=False)),
        quantile_intervals=dict(zip(shares.tolist(), zip(lows, highs, strict=True), strict=True)),
        failed=failed,
        histogram=_histogram(output) if blur is None else None,
    )


def bands(name: str, axis: Axis, running: RunningBands, error: float) -> tuple[Bands, str | None]:
    """The statistics at each point of a curve, and the one doubt that is most worth saying."""
    points, infinite, wild = [], [], []
    for output, blur in running.columns():
        points.append(statistics(output, error, blur))
        infinite.append(bool(output.special[:2].any()))
        wild.append(_is_wild(output))
    parts: dict[str, Any] = {}
    for key in (each.name for each in fields(Statistics) if each.name != "histogram"):
        values = [getattr(point, key) for point in points]
        if key.startswith("quantile"):
            parts[key] = {p: np.array([each[p] for each in values]) for p in _USUAL_QUANTILES}
        else:
            parts[key] = np.array(values)
    found = Bands(**parts, axis=axis, samples=running.samples)
    variance = np.nan_to_num(found.std / (np.fmax.reduce(found.std) or 1)) ** 2
    if any(infinite):
        return found, (
            f"{name} is infinite in some runs at {counted(sum(infinite), 'value')} of "
            f"{axis.name}, first at {place(axis, infinite.index(True))}. It has no finite mean "
            "there; its quantiles count those runs."
        )
    if failed := int(found.failed.max()):
        most = "up to " * bool(np.ptp(found.failed)) + counted(failed, "failed run")
        return found, _FAILED.format(_NAMES, most)
    dominated = variance[wild].sum() > _WILD_SHARE * variance.sum()
    return found, _WILD.format(_NAMES) if dominated else None


def _histogram(output: RunningDistribution) -> tuple[Array, Array] | None:
    if output.finite < 2:
        return None
    # A heavy tail would squeeze the body into one bin.
    shares = np.array([0, 0.005, 0.995, 1]) * (output.finite - 1)
    least, low, high, most = np.interp(shares, *output.known)
    reach = (high - low) / 2 or inf
    low, high = max(least, low - reach), min(most, high + reach)
    edges = np.linspace(low, high, int(np.clip(2 * output.finite ** (1 / 3), 5, 80)) + 1)
    if not (np.diff(edges) > 0).all():
        return None
    counts = output.up_to(np.array([np.nextafter(low, -inf), *edges[1:]]))
    return edges, np.diff(counts) / np.diff(edges) / output.size


def doubt(name: str, output: RunningDistribution, beside_curves: bool) -> str | None:
    below, above, failed = map(int, output.special)
    if below or above:
        share = 100 * (below + above) / output.size
        return (
            f"{name} is infinite at {counted(below + above, 'point')} ({share:.3g}%), so it has "
            "no finite mean or standard deviation. Its quantiles count such points."
        ) + " `first` is infinite where its condition never holds." * (beside_curves and not below)
    if failed:
        return _FAILED.format(_NAMES, counted(failed, "failed run"))
    return _WILD.format(_NAMES) if _is_wild(output) else None


def said_once(doubts: Mapping[str, str | None]) -> list[str]:
    """Outputs with the same doubt share one sentence."""
    names: dict[str, list[str]] = {}
    for name, text in doubts.items():
        if text:
            names.setdefault(text, []).append(name)
    for each in names.values():
        if len(each) > _MOST_NAMED + 1:
            each[_MOST_NAMED:] = [f"{len(each) - _MOST_NAMED:,} more"]
    return [text.replace(_NAMES, listing(each), 1) for text, each in names.items()]


def _is_wild(output: RunningDistribution) -> bool:
    _, std, kurtosis = output.moments.central()
    return std > 0 and (not isfinite(kurtosis) or kurtosis > max(output.size / 20, 10))
