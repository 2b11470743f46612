"""Draws a state diagram."""

from collections.abc import Callable, Mapping
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from uq_service.exhibits.charts import COLOURS, TONES
from uq_service.exhibits.layout import place_states

_BEND = 0.13
_MARGIN = np.array([0.3, 0.25])


def draw_diagram(diagram: Mapping[str, Any], blank: Callable[..., Figure]) -> Figure:
    labels: dict[tuple[str, str], list[str]] = {}
    for source, target, label in diagram["transitions"]:
        labels.setdefault((source, target), []).append(label)
    places = place_states(diagram["states"], list(labels), diagram["start"])
    side = min(4.5 + 0.3 * len(places), 11)
    spots = np.array(list(places.values()))
    low, high = spots.min(axis=0) - _MARGIN, spots.max(axis=0) + _MARGIN
    width, height = 0.4 * side * (high - low)
    figure = blank(figsize=(max(width, 5), height + 0.4), layout="constrained")
    figure.suptitle(diagram["title"], fontsize=10.5, fontweight="bold")
    axes: Any = figure.add_subplot(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    boxes = {}
    for state, place in places.items():
        colour = TONES["alert"] if state in diagram["marked"] else COLOURS[0]
        first = state == diagram["start"]
        frame = {
            "boxstyle": "round,pad=0.5",
            "fc": "white",
            "ec": colour,
            "lw": 3 if first else 1.2,
        }
        text = axes.text(*place, fill(state, 22), ha="center", va="center", bbox=frame, zorder=2)
        boxes[state] = text.get_bbox_patch()
    backing = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.9}
    for (source, target), texts in labels.items():
        start, end = places[source], places[target]
        if source == target:
            spot, texts = start + np.array([0, 0.13]), [f"↻ {text}" for text in texts]
        else:
            bend = _BEND if (target, source) in labels else 0
            arrow = FancyArrowPatch(
                tuple(start),
                tuple(end),
                patchA=boxes[source],
                patchB=boxes[target],
                connectionstyle=f"arc3,rad={bend}",
                arrowstyle="-|>",
                mutation_scale=12,
                color="#555b63",
                zorder=3,  # after the boxes, whose outlines are known only once drawn
            )
            axes.add_patch(arrow)
            along = end - start
            # Off the middle, so that the labels of a pair of arrows do not meet.
            share = 0.6 if bend else 0.5
            spot = start + share * along + 0.5 * bend * np.array([along[1], -along[0]])
        words = "\n".join(fill(text.replace(" / ", "/"), 22) for text in texts)
        axes.text(*spot, words, ha="center", va="center", fontsize=7.5, bbox=backing, zorder=4)
    return figure
