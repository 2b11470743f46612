"""What the kinds of index share: result fields, wording, tables and ranked charts."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import accumulate
from math import isnan
from typing import Any

import numpy as np

from uq_service.exhibits.along import or_null
from uq_service.exhibits.kinds import (
    Chart,
    Exhibits,
    Findings,
    Layer,
    Panel,
    Table,
    paged,
    with_ends,
)
from uq_service.exhibits.many import MOST_ROWS, are_many, heat_map, led_by_worst, worst_first
from uq_service.exhibits.wording import listing, percent

#: By output and input, dataclasses whose every field NAME has a companion NAME_interval.
Indices = Mapping[str, Mapping[str, Any]]

#: An input whose share of the variance is surely below this hardly matters.
NEGLIGIBLE = 0.01
MOST_BARS = 20
_WORST_NAMED = 3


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


def index_findings(
    found: Findings,
    title: str,
    indices: Indices,
    shown: Mapping[str, str | None],
    axis: str,
    caption: str,
    decorate: Callable[[Panel, str], Panel] = lambda panel, output: panel,
    *,
    shares: bool = True,
) -> Findings:
    """`found`, after a chart and a table of the indices.

    `shown` maps fields to their labels, and the first ranks the inputs. Indices that are not
    `shares` have their outputs' units.
    """
    by = next(iter(shown))
    rows = [{"output": name} | row for name in indices for row in index_rows(indices[name], by)]
    table: Exhibits = {"indices": Table.of_rows(title, rows)}
    if are_many(indices):
        scale = ": ".join(filter(None, [axis, shown[by]]))
        scale = scale if shares else f"{shown[by]}, as a share of the output's largest"
        order, opening, chart = _overview(title, indices, by, scale, shares=shares)
        return led_by_worst(Findings(exhibits={"ranking": chart} | table) + found, order, opening)
    panels = []
    for output, of_output in indices.items():
        if order := ranked(of_output, by):
            layers = [bars(of_output, order[:MOST_BARS], *field) for field in shown.items()]
            cut = f": the first {MOST_BARS} of {len(order)}" if len(order) > MOST_BARS else ""
            panels.append(decorate(Panel(layers, x_label=axis, title=output + cut), output))
    return Findings(exhibits=paged("ranking", title, panels, caption) | table) + found


def _overview(
    title: str, indices: Indices, by: str, scale: str, *, shares: bool
) -> tuple[list[str], str, Chart]:
    """The outputs with the widest intervals first, a sentence on them all, and their map."""
    inputs = list(next(iter(indices.values())))
    values, widths, leaders = {}, {}, {}
    for output, of_output in indices.items():
        row = np.array([getattr(of_output[name], by) for name in inputs])
        ends = np.array([getattr(of_output[name], f"{by}_interval") for name in inputs])
        largest = np.fmax.reduce(row)
        unit = 1 if shares else largest or np.nan
        values[output] = np.maximum(row, 0) / unit
        widths[output] = np.fmax.reduce(ends[:, 1] - ends[:, 0]) / unit
        if largest > 0:
            leaders[output] = inputs[np.nanargmax(row)]
    order, led = worst_first(widths), dict(Counter(leaders.values()).most_common())
    opening = f"Of {len(indices):,} outputs, none has a leading input."
    if led:
        counts = [f"{name}{' leads' * (not at)} in {led[name]:,}" for at, name in enumerate(led)]
        opening = f"Of {len(indices):,} outputs, {listing(counts)}. "
        opening += f"The least certain indices are those of {listing(order[:_WORST_NAMED])}."
    # Outputs with the same leader stand together, where it is strongest first.
    places = {name: at for at, name in enumerate(led)}
    drawn = sorted(
        order[:MOST_ROWS],
        key=lambda o: (places[leaders[o]], -np.nanmax(values[o])) if o in leaders else (np.inf, 0),
    )
    rows = {output: values[output] for output in [*drawn, *order[MOST_ROWS:]]}
    caption = "The outputs are grouped by their leading input. The table has the intervals."
    return order, opening, heat_map(title, rows, inputs, scale, caption)
