"""How every probability step checks its event and describes its estimate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from uq_service.analysis.learning.verification import check_size
from uq_service.analysis.probability.estimate import Probability
from uq_service.analysis.probability.subset_levels import SubsetResult
from uq_service.analysis.probability.threshold_curve import Curve, Limit
from uq_service.errors import InputError, under
from uq_service.events import Event
from uq_service.exhibits.kinds import Chart, Diagram, Layer, Panel, Table
from uq_service.models.protocol import Array
from uq_service.report.answers import probability_text
from uq_service.study.methods._drivers import with_drivers
from uq_service.study.methods._verify import VERIFY, verified
from uq_service.study.step import Context, Outcome, Plan, Promise, Step

Exhibits = dict[str, Table | Chart | Diagram]

EVENT = "An event's name, or a condition such as `g <= 0`."
UNVERIFIED = (
    "This estimate rests on the surrogate '{}' and is unverified: its interval leaves out the "
    "surrogate's own error, which in a tail can be a factor of 100. Add `verify: 300` to check it "
    "on the true model."
)
_MOST_NAMED = 6
_MOST_DRAWN = 1_500


class Sampling(Step):
    """A step that evaluates the true model or a surrogate."""

    using: str | None = Field(None, description="An earlier surrogate step to run on instead.")
    verify: int | None = VERIFY

    def promise(self, plan: Plan, event: str | None, fewest: int, most: int) -> Promise:
        """Check what all such steps need, and state the cost."""
        plan.need_scatter()
        plan.outputs(self.using)
        if event is not None:
            plan.event(event, self.using)
        if self.verify is None:
            return Promise.of(self.using, fewest, most)
        if self.using is None or event is None:
            missing = "`using`" if event else "`event`"
            raise InputError(
                f"this checks a probability that rests on a surrogate. Add {missing}, or leave "
                "`verify` out.",
                key=("verify",),
            )
        with under("verify"):
            plan.outputs(None)
            check_size(self.verify, plan.inputs.dimension)
        plan.event(event, None)
        return Promise(model_calls=(self.verify, self.verify), surrogate_calls=most)

    def outcome(self, result: Probability, context: Context, event: Event, own: Outcome) -> Outcome:
        """The common description of `result`, followed by the method's `own` part."""
        if self.using and self.verify:
            checked, comparison = verified(result, context, event, self.using, self.verify)
            common = describe(checked, context, event, context.model().output_names)
            # The verdict on the surrogate belongs next to the estimate.
            sentences = [common.summary[0], *comparison.summary, *common.summary[1:]]
            common = replace(joined(common, comparison), summary=sentences)
            return joined(common, replace(own, summary=[f"Surrogate: {s}" for s in own.summary]))
        if self.using:
            warnings = (UNVERIFIED.format(self.using), *result.warnings)
            result = replace(result, basis="surrogate", warnings=warnings)
        outputs = context.model(self.using).output_names
        return joined(describe(result, context, event, outputs), own)


def joined(first: Outcome, second: Outcome) -> Outcome:
    return Outcome(
        {**first.fields, **second.fields},
        [*first.summary, *second.summary],
        [*first.warnings, *second.warnings],
        {**first.exhibits, **second.exhibits},
        {**first.series, **second.series},
    )


def stages(name: str, rows: list[dict[str, Any]], tracked: Sequence[str]) -> Outcome:
    """A method's levels or rounds as a result field, a table and series."""
    columns = {key: [row[key] for row in rows] for key in rows[0]}
    table = Table(f"{name.capitalize()}s", {name: list(range(1, len(rows) + 1)), **columns})
    series = {f"{name}_{key}": columns[key] for key in tracked}
    return Outcome({f"{name}s": rows}, [], exhibits={f"{name}s": table}, series=series)


def describe(
    result: Probability, context: Context, event: Event, outputs: Sequence[str]
) -> Outcome:
    """Result fields, sentences and exhibits; `outputs` names the columns of the failures' `y`."""
    fields: dict[str, Any] = {
        "event": event.text,
        "probability": result.probability,
        "interval": result.interval,
        "cov": result.cov,
        "reliability_index": result.reliability_index,
        "converged": result.converged,
        "basis": result.basis,
        "failed": result.failed,
        "bounds": result.bounds,
        "most_likely_point": None,
    }
    summary, warnings = [headline(result, event)], list(result.warnings)
    if result.probability in (0, 1):
        undefined = (
            "The reliability index is" if result.probability else "The CoV and the index are"
        )
        warnings.append(f"{undefined} undefined for an estimate of {result.probability:g}.")
    exhibits: Exhibits = {}
    if point := result.most_likely_point:
        u, x, y = point
        fields["most_likely_point"] = point_fields(context, u, x, y, outputs)
        if result.probability < 0.5:
            summary.append(f"Most likely failure point: {point_text(context, x)}.")
    if result.curves:
        fields["thresholds"] = [_thresholds(curve, event) for curve in result.curves]
        summary += filter(None, [_reading(result, context, event)])
        exhibits |= _curve_exhibits(result, context, event)
    exhibits |= _failure_exhibits(result, context, outputs)
    return with_drivers(Outcome(fields, summary, warnings, exhibits), result, context)


def headline(result: Probability, event: Event) -> str:
    """The estimate in one sentence, with what it rests on."""
    p, interval = result.probability, result.interval
    text = f"P({event.name}) = {probability_text(p)}"
    if np.isnan(p):
        text = f"P({event.name}) could not be estimated"
    elif interval and p == 0:
        text = f"P({event.name}) is below {interval[1]:.2g}: no point of the event was found"
    elif interval:
        text += (
            f" (95% interval {probability_text(interval[0])} to {probability_text(interval[1])})"
        )
    if 1e-15 < p < 0.01:
        text += f", about 1 in {float(f'{1 / p:.2g}'):,.0f}"
    basis = {"surrogate": ", from an unverified surrogate", "verified": ", verified on the model"}
    verdict = "" if result.converged else " NOT CONVERGED: see the warnings."
    return f"{text}{basis.get(result.basis, '')}.{verdict}"


def quantity(context: Context, name: str | None, value: float, spread: float = np.inf) -> str:
    """A value with its unit, and digits enough to show a change of a tenth of `spread`."""
    digits = 4
    if 0 < spread < abs(value) < np.inf:
        digits = int(np.clip(np.log10(abs(value) / spread) + 3, 4, 15))
    text = f"{value:.{digits}g}"
    if "e+" in text and abs(value) < 1e9:
        text = f"{float(text):,.0f}"
    return f"{text} {context.unit(name) if name else ''}".rstrip()


def point_fields(
    context: Context, u: Array, x: Array, y: Array, outputs: Sequence[str]
) -> dict[str, Any]:
    return {
        "inputs": dict(zip(context.inputs.names, x, strict=True)),
        "outputs": dict(zip(outputs, y, strict=True)),
        "distance": float(np.linalg.norm(u)),
    }


def point_text(context: Context, x: Array) -> str:
    """The inputs that are furthest from their medians, in the user's units."""
    inputs = context.inputs
    scores = inputs.to_scores(x[None])[0]
    parts = []
    for i in np.argsort(-abs(scores))[:_MOST_NAMED]:
        name = inputs.random_names[i]
        value = quantity(context, name, x[inputs.random_columns[i]], inputs.marginals[name].std)
        parts.append(f"{name} = {value} ({scores[i]:+.1f}σ)")
    more = inputs.dimension - _MOST_NAMED
    return ", ".join(parts) + (f" and {more:,} more" if more > 0 else "")


def _limit_name(limit: Limit, event: Event) -> str:
    if limit.quantity:
        return limit.quantity
    which = f" of comparison {limit.index + 1}" if len(event.comparisons) > 1 else ""
    return f"left side{which}" if limit.value else f"left side minus right side{which}"


def _decades(curve: Curve) -> dict[float, float]:
    """The limit at each power of ten that the curve passes."""
    found = {10.0**-power: curve.threshold_at(10.0**-power) for power in range(1, 31)}
    return {float(f"{p:.0e}"): value for p, value in found.items() if value is not None}


def _thresholds(curve: Curve, event: Event) -> dict[str, Any]:
    def interval(p: float) -> list[float | None]:
        # Where the band's edges cross the probability.
        edges = (np.maximum.accumulate(edge) for edge in (curve.high, curve.low))
        ends = [replace(curve, probability=np.maximum(e, 1e-300)).threshold_at(p) for e in edges]
        return ends[::-1] if curve.limit.operator[0] == ">" else ends

    return {
        "quantity": _limit_name(curve.limit, event),
        "operator": curve.limit.operator,
        "limit": curve.limit.value,
        "at": [
            {"probability": p, "limit": value, "interval": interval(p)}
            for p, value in _decades(curve).items()
        ],
    }


def _reading(result: Probability, context: Context, event: Event) -> str | None:
    """The limit that would give one in a million, or else the smallest power of ten in reach."""
    curve = result.curves[0]
    decades, name = _decades(curve), curve.limit.quantity
    lower = [p for p in decades if p < result.probability / 2]
    if len(event.comparisons) > 1 or not name or not lower:
        return None
    p = 1e-6 if 1e-6 in lower else max(lower) if max(lower) < 1e-6 else min(lower)
    value = quantity(context, name, decades[p], float(np.ptp(curve.thresholds)) / 3)
    power = f"1e{np.log10(p):.0f}"
    return f"The probability falls to about {power} for {name} {curve.limit.operator} {value}."


def _curve_exhibits(result: Probability, context: Context, event: Event) -> Exhibits:
    panels = []
    columns: dict[str, list[Any]] = {}
    for curve in result.curves:
        limit, name = curve.limit, _limit_name(curve.limit, event)
        band = Layer("line", curve.thresholds, curve.probability, low=curve.low, high=curve.high)
        layers = [band, Layer("vline", x=[limit.value], label="present limit", tone="alert")]
        if isinstance(result, SubsetResult) and len(result.levels) > 1:
            layers.append(_level_marks(result, curve, event))
        label = f"limit on {context.label(name) if limit.quantity else name}"
        title = f"{name} {limit.operator} limit"
        panels.append(Panel(layers, label, "probability of the event", title, log_y=True))
        rows: dict[str, Any] = {
            "quantity": [name] * len(curve.thresholds),
            "operator": [limit.operator] * len(curve.thresholds),
            "limit": curve.thresholds,
            "probability": curve.probability,
            "low": curve.low,
            "high": curve.high,
        }
        for key, values in rows.items():
            columns.setdefault(key, []).extend(values)
    caption = "The band is a 95% interval."
    caption += " One limit moves; the others stay." * (len(event.comparisons) > 1)
    caption += " From an unverified surrogate." * (result.basis == "surrogate")
    title = "Probability over the threshold"
    return {
        "threshold_curve": Chart(title, panels, caption),
        "threshold_table": Table(title, columns, shown=False),
    }


def _level_marks(result: SubsetResult, curve: Curve, event: Event) -> Layer:
    levels = [level for level in result.levels[:-1] if level.threshold > 0]
    probabilities = [level.probability for level in levels]
    if len(event.comparisons) > 1:
        # A level then moves all the limits at once, so only its probability can be drawn.
        return Layer("hline", y=probabilities, label="subset levels", tone="muted")
    thresholds = curve.limit.moved(np.array([level.threshold for level in levels]))
    return Layer("points", thresholds, probabilities, "subset levels")


def _failure_exhibits(result: Probability, context: Context, outputs: Sequence[str]) -> Exhibits:
    failures, inputs = result.failures, context.inputs
    if failures is None:
        return {}
    # A Markov chain repeats its point when a move is refused.
    _, first, inverse = np.unique(failures.u, axis=0, return_index=True, return_inverse=True)
    weights = np.bincount(inverse.ravel(), failures.weights)
    order = np.argsort(np.linalg.norm(failures.u[first], axis=1), kind="stable")
    x, y = failures.x[first[order]], failures.y[first[order]]
    columns = dict(zip([*inputs.names, *outputs], [*x.T, *y.T], strict=True))
    weight = "weight"
    while weight in columns:
        weight = f"sample_{weight}"
    source = ", as the surrogate predicts them" * (result.basis == "surrogate")
    title = f"Points in the event{source}, the most likely first"
    exhibits: Exhibits = {"failures": Table(title, {**columns, weight: weights[order]}, False)}
    if inputs.dimension < 2:
        return exhibits
    # The two inputs whose distribution the event changes most.
    scores = inputs.to_scores(failures.x)
    change = abs(failures.weights @ scores**2 - 1) + (failures.weights @ scores) ** 2
    pair = np.argsort(-change)[:2]
    rng = np.random.default_rng(0)
    drawn = x[np.unique(rng.choice(len(x), _MOST_DRAWN, p=weights[order] / weights.sum()))]
    usual = inputs.sample(_MOST_DRAWN // 3, rng)
    i, j = (inputs.random_columns[k] for k in pair)
    layers = [
        Layer("points", usual[:, i], usual[:, j], "the inputs' scatter", tone="muted"),
        Layer("points", drawn[:, i], drawn[:, j], "in the event"),
        Layer("points", x[:1, i], x[:1, j], "most likely", tone="alert"),
    ]
    panel = Panel(layers, context.label(inputs.names[i]), context.label(inputs.names[j]))
    caption = "The two inputs whose distribution differs most within the event."
    return {"failure_region": Chart("Where the event happens", [panel], caption), **exhibits}
