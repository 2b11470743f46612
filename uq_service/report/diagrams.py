"""Draws a state diagram, with the states on a ring."""

from collections.abc import Mapping
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from uq_service.report.charts import COLOURS, TONES

_BEND = 0.13
# A state joined to this many others, and to most of them, goes in the middle.
_HUB_NEIGHBOURS = 5


def draw_diagram(diagram: Mapping[str, Any]) -> Figure:
    labels: dict[tuple[str, str], list[str]] = {}
    for source, target, label in diagram["transitions"]:
        labels.setdefault((source, target), []).append(label)
    places = _places(diagram["states"], list(labels), diagram["start"])
    side = min(4.5 + 0.3 * len(places), 11)
    figure = Figure(figsize=(1.2 * side, side), layout="constrained")
    figure.suptitle(diagram["title"], fontsize=10.5, fontweight="bold")
    axes = figure.add_subplot(xlim=(-1.5, 1.5), ylim=(-1.25, 1.25), aspect="equal")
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
                start,
                end,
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
            spot = (start + end) / 2 + 0.55 * bend * np.array([along[1], -along[0]])
        words = "\n".join(fill(text, 24) for text in texts)
        axes.text(*spot, words, ha="center", va="center", fontsize=7.5, bbox=backing, zorder=4)
    return figure


def _places(states: list[str], links: list[tuple[str, str]], start: str | None) -> dict[str, Any]:
    neighbours: dict[str, set[str]] = {state: set() for state in states}
    for source, target in links:
        neighbours[source].add(target)
        neighbours[target].add(source)
    hub = max(states, key=lambda state: len(neighbours[state]))
    central = len(neighbours[hub]) >= max(_HUB_NEIGHBOURS, 0.6 * len(states))
    # Following the transitions depth first puts joined states next to each other.
    ring: list[str] = []
    waiting = [*reversed(states), *([start] if start else [])]
    while waiting:
        if (state := waiting.pop()) not in ring:
            ring.append(state)
            waiting += [target for source, target in reversed(links) if source == state]
    if central:
        ring.remove(hub)
    angles = np.pi - 2 * np.pi * np.arange(len(ring)) / len(ring)
    spots = np.column_stack([1.2 * np.cos(angles), np.sin(angles)])
    return dict(zip(ring, spots, strict=True)) | ({hub: np.zeros(2)} if central else {})
