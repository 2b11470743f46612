"""The lists in a step's result that run along an axis, and would swamp its single numbers."""

from collections.abc import Callable, Mapping
from typing import Any

Values = list[Any]


def with_curves_as(step: Mapping[str, Any], replace: Callable[[Values, Values], Any]) -> Any:
    """The step, with `replace(values, axis values)` for each such list."""
    # A surrogate's step gives the axis with the rest of what it says of a curve.
    axes = step.get("axes") or step.get("curves") or {}
    if not axes:
        return step

    def walk(value: Any, along: Values | None) -> Any:
        if isinstance(value, Mapping):
            return {
                key: walk(entry, axes[key]["values"] if key in axes else along)
                for key, entry in value.items()
            }
        if not isinstance(value, list):
            return value
        if along and len(value) == len(along) and not any(isinstance(v, Mapping) for v in value):
            return replace(value, along)
        return [walk(entry, along) for entry in value]

    # An interval has two ends, as a short axis has two values; the indices are never along one.
    kept = ("indices", "interactions", "noise", "validation")
    return walk(step, None) | {key: step[key] for key in kept if key in step}
