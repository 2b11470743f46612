"""What the sensitivity steps share: options, result fields, wording, tables and ranked charts."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import accumulate
from math import isnan
from typing import Any

from pydantic import Field

from uq_service.analysis.sensitivity.arguments import chosen_columns
from uq_service.exhibits.kinds import Chart, Layer, Panel, Table
from uq_service.study.step import Outcome, Plan, Step

#: By output and input, dataclasses whose every field NAME has a companion NAME_interval.
Indices = Mapping[str, Mapping[str, Any]]

#: An input whose share of the variance is surely below this hardly matters.
NEGLIGIBLE = 0.01
MOST_BARS = 20
_MOST_PANELS = 12
_MOST_NAMED = 6


class ModelSensitivity(Step):
    """A sensitivity analysis that calls a model."""

    using: str | None = Field(None, description="A surrogate step to run on instead of the model.")
    outputs: list[str] | None = Field(None, description="The outputs to analyse; all by default.")

    def check_model(self, plan: Plan) -> None:
        available = plan.outputs(self.using)
        plan.need_scatter()
        chosen_columns("outputs", self.outputs, available)

    def with_basis(self, outcome: Outcome, with_error: Collection[str] = ()) -> Outcome:
        """Say what the indices rest on; those of `with_error` include a surrogate's own error."""
        fields = {**outcome.fields, "basis": "surrogate" if self.using else "model"}
        if not self.using:
            return replace(outcome, fields=fields)
        without = [output for output in fields["indices"] if output not in with_error]
        scope = "include its own error" if with_error else "leave out its own error"
        if with_error and without:
            scope += f", except for {listing(without)}"
        sentence = f"This rests on the surrogate '{self.using}'; the intervals {scope}."
        return replace(outcome, fields=fields, summary=[*outcome.summary, sentence])


def entry(index: Any) -> dict[str, Any]:
    """A dataclass as result fields, with null for what the analysis has warned is undefined."""

    def undefined(value: object) -> bool:
        if isinstance(value, tuple):
            return any(map(undefined, value))
        return isinstance(value, float) and isnan(value)

    return {name: None if undefined(value) else value for name, value in asdict(index).items()}


def index_fields(indices: Indices) -> dict[str, Any]:
    return {
        output: {name: entry(index) for name, index in of_output.items()}
        for output, of_output in indices.items()
    }


def variance_fields(variance: Mapping[str, float]) -> dict[str, float | None]:
    return {output: None if isnan(value) else value for output, value in variance.items()}


def negligible(bounds: Mapping[str, float]) -> list[str]:
    """The inputs whose shares, given by upper bounds, are negligible even when added up."""
    order = sorted((name for name in bounds if not isnan(bounds[name])), key=bounds.__getitem__)
    sums = dict(zip(order, accumulate(bounds[name] for name in order), strict=True))
    return [name for name in bounds if sums.get(name, 1) < NEGLIGIBLE]


def ranked(indices: Mapping[str, Any], by: str) -> list[str]:
    """The inputs whose index `by` is defined, largest first."""
    values = {name: getattr(index, by) for name, index in indices.items()}
    return sorted((n for n in values if not isnan(values[n])), key=lambda name: -values[name])


def listing(names: Sequence[str]) -> str:
    """`a, b and c`, cut short when there are many."""
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def percent(share: float, interval: tuple[float, float] | None = None) -> str:
    """A share, with its interval where that shows in whole per cent."""
    text = f"{share:.0%}"
    if interval is None or f"{interval[0]:.0%}" == f"{interval[1]:.0%}":
        return text
    return f"{text} ({100 * interval[0]:.0f} to {interval[1]:.0%})"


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
    rows = []
    for name in order + [name for name in indices if name not in order]:
        fields = entry(indices[name])
        row: dict[str, Any] = {"input": name}
        for key, value in fields.items():
            if not key.endswith("_interval"):
                row[key] = value
            if f"{key}_interval" in fields:
                row[f"{key}_low"], row[f"{key}_high"] = fields[f"{key}_interval"] or (None, None)
        rows.append(row)
    return rows


def table(title: str, rows: Sequence[Mapping[str, Any]]) -> Table:
    return Table(title, {key: [row[key] for row in rows] for key in rows[0]})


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
) -> dict[str, Table | Chart]:
    """A chart and a table; `shown` maps fields to their labels, and the first ranks the inputs."""
    by = next(iter(shown))
    panels = []
    for output, of_output in indices.items():
        if order := ranked(of_output, by):
            layers = [bars(of_output, order[:MOST_BARS], *field) for field in shown.items()]
            cut = f": the first {MOST_BARS} of {len(order)}" if len(order) > MOST_BARS else ""
            panels.append(decorate(Panel(layers, x_label=axis, title=output + cut), output))
    exhibits: dict[str, Table | Chart] = {}
    for page, start in enumerate(range(0, len(panels), _MOST_PANELS), 1):
        name = "ranking" if page == 1 else f"ranking_{page}"
        exhibits[name] = Chart(title, panels[start : start + _MOST_PANELS], caption)
    rows = [{"output": name} | row for name in indices for row in index_rows(indices[name], by)]
    return exhibits | {"indices": table(title, rows)}
