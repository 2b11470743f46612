"""Draws the charts that `plain.described` describes."""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from math import ceil, log10
from textwrap import fill, shorten
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator
from matplotlib.transforms import offset_copy

Described = Mapping[str, Any]

# Okabe and Ito's colours stay apart for colour-blind readers; red is kept for alerts.
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#6b4c9a", "#8c6d31", "#222222"]
TONES = {"alert": "#c62828", "muted": "#8a8f98", "accent": COLOURS[0]}
STYLE = {
    "text.parse_math": False,  # a user's $ stays a $
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # or else each drawing measures the axes to place it
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "grid.color": "#e6e8eb",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "savefig.dpi": 130,
}
_CATEGORICAL = ("bars", "intervals")
#: The share of white that each band lets through.
_BAND_LIGHT = 0.82
#: What the ticks and the label of a horizontal axis take.
_AXIS_INCHES = 0.42
_DASHES = ("-", "--", ":", "-.")


def draw_chart(chart: Described, blank: Callable[..., Figure]) -> Figure:
    panels = chart["panels"]
    columns = 1 if len(panels) == 1 else 2 if len(panels) in (2, 4) else 3
    rows = ceil(len(panels) / columns)
    categories = max(len(_categories(panel["layers"])) for panel in panels)
    height = {1: 3.6, 2: 3.2, 3: 2.5}[columns]
    if categories:
        height = min(max(height - 1.2, 1.0 + 0.3 * categories), 14)
    legends = [_labels(panel) for panel in panels]
    shared = len(panels) > 1 and all(legend in (legends[0], []) for legend in legends)
    if len(panels) > 1 and rows == 1 and not shared:
        height += 0.4
    figure = blank(figsize=(7.5 if columns == 1 else 9, rows * height + 0.4), layout="constrained")
    figure.suptitle(fill(chart["title"], 90), fontsize=10.5, fontweight="bold")
    common = _common_categories(panels) if rows == 1 else []
    for number, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, number + 1)
        handles = _draw_panel(axes, panel, 110 // columns, common or _categories(panel["layers"]))
        if common and number:
            axes.tick_params(labelleft=False, left=False)
            axes.grid(True, axis="y")
        labels = [fill(label, 45) for label in legends[number]]
        if labels and shared and number == 0:
            figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 4))
        elif labels and len(panels) == 1:
            axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1))
        elif labels and not shared and rows == 1:  # inside, it would hide a line
            below = offset_copy(axes.transAxes, figure, y=-_AXIS_INCHES)
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
            axes.legend(
                handles, labels, ncols=2 if max(map(len, labels)) < 40 // columns else 1, **place
            )
        elif labels and not shared:
            axes.legend(handles, labels, frameon=True, framealpha=0.8, edgecolor="none")
    return figure


def _labels(panel: Described) -> list[str]:
    return [layer["label"] for layer in panel["layers"] if layer["label"]]


def _categories(layers: Sequence[Described]) -> list[str]:
    names = (name for layer in layers if layer["kind"] in _CATEGORICAL for name in layer["x"])
    return list(dict.fromkeys(map(str, names)))


def _common_categories(panels: Sequence[Described]) -> list[str]:
    """The first panel's, if the others keep to them and their order; they are then named once."""
    first, *others = (_categories(panel["layers"]) for panel in panels)
    alike = all(own and own == [name for name in first if name in own] for own in others)
    return first if alike else []


def _numbers(values: Any) -> Any:
    """An array with NaN for null; text, as on an axis of months, stays text."""
    if values is None:
        return None
    values = values if isinstance(values, list) else [values]
    return values if values and isinstance(values[0], str) else np.array(values, dtype=float)


def _draw_panel(axes: Any, panel: Described, width: int, categories: list[str]) -> list[Any]:
    layers = panel["layers"]
    grouped = [layer for layer in layers if layer["kind"] in _CATEGORICAL]
    colours = cycle((colour, dash) for dash in _DASHES for colour in COLOURS)
    handles = []
    for layer in layers:
        reference = layer["kind"] in ("vline", "hline", "diagonal")
        tone = TONES.get(layer["tone"] or ("muted" if reference else ""))
        colour, dash = (tone, "-") if tone else next(colours)
        if layer["kind"] in _CATEGORICAL:
            # Layers that name different categories need not make room for each other.
            rivals = [other for other in grouped if set(other["x"]) & set(layer["x"])] or [layer]
            room = 0.8 / len(rivals)
            rank = [id(rival) for rival in rivals].index(id(layer))
            rows = np.array([categories.index(str(name)) for name in layer["x"]])
            handle = _draw_ranked(axes, layer, colour, rows - 0.4 + room * (rank + 0.5), room)
        elif reference:
            handle = _draw_reference(axes, layer, colour, _span(layers))
        else:
            handle = _draw_marks(axes, layer, colour, dash)
        if layer["label"]:
            handles.append(handle)
    if categories:
        names = [shorten(name, 60, placeholder="…") if " " in name else name for name in categories]
        axes.set_yticks(range(len(categories)), names)
        axes.set_ylim(len(categories) - 0.4, -0.6)
        axes.grid(False, axis="y")
    elif any(isinstance(_numbers(layer["x"]), list) for layer in layers):
        _label_text_axis(axes, width, named=all(layer["kind"] == "points" for layer in layers))
    else:
        whole = all(
            layer["x"] and _whole(layer["x"]) for layer in layers if layer["kind"] == "line"
        )
        lines_only = all(layer["kind"] in ("line", "hline") for layer in layers)
        bins = min(width // _tick_characters(*axes.get_xlim()), 8)
        # With few bins, a step of 5 may leave one tick, and the next smaller step is then taken.
        steps = [1, 2, 4, 5, 10] if bins < 4 else [1, 2, 5, 10]
        axes.locator_params(axis="x", nbins=bins, steps=steps, integer=whole and lines_only)
    if panel["log_x"]:
        axes.set_xscale("log")
        _label_log_axis(axes.xaxis, roomy=width > 50)
    if panel["log_y"] and not categories:
        axes.set_yscale("log")
        _label_log_axis(axes.yaxis, roomy=True)
    if ticks := panel.get("y_ticks"):
        axes.set_yticks(*zip(*ticks, strict=True))
    axes.set_title(fill(panel["title"], width))
    axes.set_xlabel(fill(panel["x_label"], width))
    axes.set_ylabel(fill(panel["y_label"], 38))
    return handles


def _tick_characters(low: float, high: float) -> int:
    """The room that each number on an axis needs: 0.00095 takes more than 0.5."""
    size, span = max(abs(low), abs(high)), abs(high - low)
    if not (span and 1e-3 <= size < 1e7):  # otherwise the power of ten stands apart
        return 7
    decimals = max(ceil(-log10(span / 5)), 0)
    return min(max(7, len(f"{size:.{decimals}f}") + 3), 12)


def _span(layers: Sequence[Described]) -> list[float]:
    """The least and greatest x of the points."""
    points = (x for layer in layers if layer["kind"] == "points" for x in layer["x"])
    found = [x for x in points if isinstance(x, int | float)]
    return [min(found), max(found)] if found else []


def _whole(values: Sequence[Any]) -> bool:
    return all(isinstance(value, int) for value in values)


def _label_text_axis(axes: Any, width: int, *, named: bool) -> None:
    """A month between two ticks can be counted off; a `named` category needs a tick of its own."""
    ticks, names = axes.get_xticks(), [label.get_text() for label in axes.get_xticklabels()]
    if named and len(ticks) * max(map(len, names)) > 3 * width // 4:
        every = ceil(len(ticks) / (width // 2))
        names = [name if len(name) <= 16 else f"{name[:8]}…{name[-7:]}" for name in names]
        axes.set_xticks(ticks[::every], names[::every], rotation=90)
    elif not named:
        axes.set_xticks(ticks[:: ceil(len(ticks) / max(width // 12, 1))])


def _label_log_axis(axis: Any, *, roomy: bool) -> None:
    low, high = axis.get_view_interval()
    decades = log10(high) - log10(low)
    if decades < (2.5 if roomy else 1.3):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades > 0.6 else range(1, 10)))

    def label(value: float, _: int) -> str:
        if value == 1 or (low >= 1e-3 and high <= 1e5):
            return f"{value:g}"
        mantissa, exponent = f"{value:e}".split("e")
        return f"{float(mantissa):g}e{int(exponent)}"

    axis.set_major_formatter(FuncFormatter(label))
    axis.set_minor_formatter(NullFormatter())
    if decades > 4:  # they would be too close to read, and each costs as much as a line
        axis.set_minor_locator(NullLocator())


def _draw_ranked(axes: Any, layer: Described, colour: str, rows: Any, room: float) -> Any:
    values, low, high = (_numbers(layer[key]) for key in ("y", "low", "high"))
    bars = layer["kind"] == "bars"
    if low is not None and high is not None:
        axes.hlines(rows, low, high, color="#222222" if bars else colour, linewidth=1.3, zorder=3)
    if bars:
        return axes.barh(rows, values, height=0.9 * room, color=colour)
    return axes.plot(values, rows, "o", color=colour, markersize=5)[0]


def _draw_reference(axes: Any, layer: Described, colour: str, span: list[float]) -> Any:
    style = {"color": colour, "linewidth": 1, "linestyle": "--"}
    if layer["kind"] == "diagonal":
        return axes.plot(span, span, zorder=1, **style)[0]
    draw, key = (axes.axvline, "x") if layer["kind"] == "vline" else (axes.axhline, "y")
    lines = [draw(value, **style) for value in _numbers(layer[key])]
    return lines[0] if lines else axes.plot([], [], **style)[0]


def _draw_marks(axes: Any, layer: Described, colour: str, dash: str) -> Any:
    x, y, low, high = (_numbers(layer[key]) for key in ("x", "y", "low", "high"))
    banded = low is not None and high is not None
    if layer["kind"] == "histogram":
        return axes.stairs(y, x, fill=True, color=colour, alpha=0.7)
    if layer["kind"] == "points":
        if banded:
            axes.vlines(x, low, high, color=colour, linewidth=0.8, alpha=0.6)
        size, alpha = (7, 1) if len(y) == 1 else (4, 0.85) if len(y) < 300 else (2, 0.5)
        return axes.plot(x, y, "o", color=colour, markersize=size, alpha=alpha, mew=0)[0]
    if layer["kind"] == "trace":
        return axes.plot(x, y, color=colour, linewidth=0.7, alpha=0.8, zorder=1.5)[0]
    if layer["kind"] == "band":
        # A band inside another is darker, and so is its entry in the legend.
        depth = len(axes.collections) + 1
        shade = [1 - (1 - part) * (1 - _BAND_LIGHT**depth) for part in to_rgb(colour)]
        return axes.fill_between(x, low, high, color=shade, linewidth=0, zorder=0.4)
    if layer["kind"] == "area":
        return axes.fill(x, y, color=colour, alpha=0.15, linewidth=0)[0]
    stepped = layer["kind"] == "steps"
    if banded:
        step = "post" if stepped else None
        axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0, step=step)
    return axes.plot(
        x,
        y,
        color=colour,
        linestyle=dash,
        linewidth=1.5,
        drawstyle="steps-post" if stepped else "default",
        marker="o" if len(y) <= 12 and not stepped else None,
        markersize=3,
    )[0]
