"""What the kinds of index share: result fields, wording, tables and ranked charts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import accumulate
from math import isnan
from typing import Any

import numpy as np

from uq_service.exhibits.along import or_null
from uq_service.exhibits.kinds import Exhibits, Layer, Panel, Table, paged, with_ends
from uq_service.exhibits.wording import listing, percent

#: By output and input, dataclasses whose every field NAME has a companion NAME_interval.
Indices = Mapping[str, Mapping[str, Any]]

#: An input whose share of the variance is surely below this hardly matters.
NEGLIGIBLE = 0.01
MOST_BARS = 20


def entry(index: Any) -> dict[str, Any]:
    """A dataclass as result fields, with null for what the analysis has warned is undefined."""

    def undefined(value: object) -> bool:
        if isinstance(value, tuple):
            return any(map(undefined, value))
        return isinstance(value, float) and isnan(value)

    return {name: None if undefined(value) else value for name, value in asdict(index).items()}


def index_fields(indices: Indices, variance: Mapping[str, Any] | None = None) -> dict[str, Any]:
    by_output = {o: {name: entry(index) for name, index in indices[o].items()} for o in indices}
    variances = {output: or_null(np.asarray(v)).tolist() for output, v in (variance or {}).items()}
    return {"indices": by_output, **({"variance": variances} if variance else {})}


def negligible(bounds: Mapping[str, float]) -> list[str]:
    """The inputs whose shares, given by upper bounds, are negligible even when added up."""
    order = sorted((name for name in bounds if not isnan(bounds[name])), key=bounds.__getitem__)
    sums = dict(zip(order, accumulate(bounds[name] for name in order), strict=True))
    return [name for name in bounds if sums.get(name, 1) < NEGLIGIBLE]


def ranked(indices: Mapping[str, Any], by: str) -> list[str]:
    """The inputs whose index `by` is defined, largest first."""
    values = {name: getattr(index, by) for name, index in indices.items()}
    return sorted((n for n in values if not isnan(values[n])), key=lambda name: -values[name])


def leading_shares(indices: Mapping[str, Any], by: str, verb: str = "explains") -> str:
    """`T0 explains 71% of the variance, P0 20% and D 6%`."""
    leader, *others = ranked(indices, by)
    shares = {
        name: percent(getattr(index, by), getattr(index, f"{by}_interval"))
        for name, index in indices.items()
    }
    next_ones = [name for name in others[:2] if getattr(indices[name], by) >= 5 * NEGLIGIBLE]
    opening = f"{leader} {verb} {shares[leader]} of the variance"
    return listing([opening, *(f"{name} {shares[name]}" for name in next_ones)])


def index_rows(indices: Mapping[str, Any], by: str) -> list[dict[str, Any]]:
    """One table row for each input, ranked, with each interval in two columns."""
    order = ranked(indices, by)
    order += [name for name in indices if name not in order]
    return [{"input": name, **with_ends(entry(indices[name]))} for name in order]


def bars(indices: Mapping[str, Any], names: Sequence[str], key: str, label: str | None) -> Layer:
    layer = Layer("bars", list(names), [getattr(indices[name], key) for name in names], label)
    if not hasattr(indices[names[0]], f"{key}_interval"):
        return layer
    low, high = zip(*(getattr(indices[name], f"{key}_interval") for name in names), strict=True)
    return replace(layer, low=low, high=high)


def index_exhibits(
    title: str,
    indices: Indices,
    shown: Mapping[str, str | None],
    axis: str,
    caption: str,
    decorate: Callable[[Panel, str], Panel] = lambda panel, output: panel,
) -> Exhibits:
    """A chart and a table; `shown` maps fields to their labels, and the first ranks the inputs."""
    by = next(iter(shown))
    panels = []
    for output, of_output in indices.items():
        if order := ranked(of_output, by):
            layers = [bars(of_output, order[:MOST_BARS], *field) for field in shown.items()]
            cut = f": the first {MOST_BARS} of {len(order)}" if len(order) > MOST_BARS else ""
            panels.append(decorate(Panel(layers, x_label=axis, title=output + cut), output))
    rows = [{"output": name} | row for name in indices for row in index_rows(indices[name], by)]
    return paged("ranking", title, panels, caption) | {"indices": Table.of_rows(title, rows)}
