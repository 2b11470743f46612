"""Draws a heat map, with its rows in blocks side by side so that every name can be read."""

from collections.abc import Callable, Mapping
from math import ceil
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

_BLOCK_ROWS = 50
_ROW_INCHES = 0.125
_LONGEST_NAME = 18
#: The scale ends at this quantile of the sizes, so that one cell does not bleach all others.
_SATURATED = 0.99


def draw_heat_map(chart: Mapping[str, Any], blank: Callable[..., Figure]) -> Figure:
    (panel,) = chart["panels"]
    (layer,) = panel["layers"]
    cells, names = np.array(layer["y"], dtype=float), [name for _, name in panel["y_ticks"]]
    blocks = ceil(len(names) / _BLOCK_ROWS)
    height = ceil(len(names) / blocks)
    sizes = np.abs(cells[np.isfinite(cells)])
    top = (np.quantile(sizes, _SATURATED) or sizes.max()) if sizes.any() else 1.0
    signed = bool((cells < 0).any())
    colours = colormaps["RdBu_r" if signed else "Blues"].with_extremes(bad="#b8bcc2")
    figure = blank(figsize=(max(5, 2.4 * blocks), 2 + _ROW_INCHES * height), layout="constrained")
    figure.suptitle(chart["title"], fontsize=10.5, fontweight="bold")
    for block, axes in enumerate(figure.subplots(1, blocks, squeeze=False)[0]):
        rows = slice(block * height, (block + 1) * height)
        scale = {"cmap": colours, "vmin": -top * signed, "vmax": top}
        image = axes.imshow(cells[rows], aspect="auto", interpolation="nearest", **scale)
        axes.set_xticks(range(len(layer["x"])), map(_short, layer["x"]), rotation=90, fontsize=7.5)
        axes.set(yticks=[], ylim=(height - 0.5, -0.5))
        axes.spines[:].set(visible=True, color="#c8cdd4")
        axes.tick_params(length=0, labeltop=True, labelbottom=False)
        axes.grid(False)
        # As ticks, so many names would take several times as long.
        for row, name in enumerate(names[rows]):
            axes.text(-0.6, row, _short(name), ha="right", va="center", fontsize=7)
    beyond = "neither" if sizes.max(initial=0) <= top else "both" if signed else "max"
    bar: Any = {"location": "bottom", "shrink": 0.6, "aspect": 40, "pad": 0.02, "extend": beyond}
    figure.colorbar(image, ax=figure.axes, label=layer["label"], **bar)
    return figure


def _short(name: str) -> str:
    """Names that share a long start or end are still told apart."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"
