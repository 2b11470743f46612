"""Curves as they are shown: their axes, and panels whose size does not grow with their length."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from uq_service.curves import Axis
from uq_service.exhibits.kinds import Layer, Panel

#: A long curve is drawn by its extremes in so many stretches, each about two pixels wide.
_STRETCHES = 300
#: An axis is logarithmic if its median lies within this share of the range from its start.
_CROWDED = 0.1


def axis_fields(curves: Mapping[str, Axis]) -> dict[str, Any]:
    """The field that gives each curve's axis, and so marks the lists that run along one."""
    return {"axes": dict(curves)} if curves else {}


def or_null(values: np.ndarray) -> np.ndarray:
    """As a field, with null for what is not finite, where that needs no warning."""
    return (
        values
        if (finite := np.isfinite(values)).all()
        else np.where(finite, values, np.array(None))
    )


def axis_label(axis: Axis) -> str:
    return f"{axis.name} ({axis.unit})" if axis.unit else axis.name


def place(axis: Axis, point: int) -> str:
    """`t = 2.5 s`."""
    return f"{axis.name} = {axis.values[point]:.6g} {axis.unit}".rstrip()


def curve_panel(layers: Sequence[Layer], x_label: str, y_label: str, title: str = "") -> Panel:
    """Layers along one axis; the first has the axis's values as its `x`."""
    x = np.asarray(layers[0].x, dtype=float)
    log_x = x.min() > 0 and np.median(x) - x.min() < _CROWDED * np.ptp(x)
    return Panel([*map(_thinned, layers)], x_label, y_label, title, log_x=bool(log_x))


def traces(x: np.ndarray, curves: Iterable[np.ndarray], label: str) -> list[Layer]:
    """Thin grey lines that share one entry of the legend."""
    return [Layer("trace", x, y, None if k else label, tone="muted") for k, y in enumerate(curves)]


def _thinned(layer: Layer) -> Layer:
    """Keep the ends, and the highest and lowest point of each stretch, so that no peak is lost."""
    parts = {key: getattr(layer, key) for key in ("x", "y", "low", "high")}
    arrays = {key: np.asarray(part) for key, part in parts.items() if np.ndim(part) and len(part)}
    size = np.size(layer.x)
    if layer.kind not in ("line", "trace", "band") or size <= 2 * _STRETCHES:
        return layer
    width = -(-size // _STRETCHES)
    starts = np.arange(0, size, width)
    kept = [np.array([0, size - 1])]
    for key in arrays.keys() - {"x"}:
        stretches = np.pad(arrays[key], (0, -size % width), "edge").reshape(-1, width)
        for signed in (stretches, -stretches):
            kept.append(starts + np.where(np.isnan(signed), np.inf, signed).argmin(axis=1))
    places = np.unique(np.concatenate(kept))
    return replace(layer, **{key: array[places] for key, array in arrays.items()})
