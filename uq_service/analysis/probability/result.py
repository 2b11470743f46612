"""A probability as a result: its fields, sentences, tables and charts."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from uq_service.analysis.problem import Problem
from uq_service.curves import by_name, grouped
from uq_service.events import Event
from uq_service.exhibits.kinds import Chart, Exhibits, Findings, Layer, Panel, Table, with_ends
from uq_service.exhibits.result import Result
from uq_service.exhibits.wording import limit_text, listing, odds_text, probability_text, span
from uq_service.formulas.labels import labelled
from uq_service.models.dataset import Dataset
from uq_service.models.protocol import Array
from .data_findings import calibration_findings, data_findings, leads, tie_findings
from .drivers import failure_drivers
from .estimate import Estimate
from .failure_curves import failure_curves
from .threshold_curve import Curve, Limit

_MOST_NAMED = 6
_MOST_DRAWN = 1_500


@dataclass(frozen=True, kw_only=True)
class Probability(Estimate, Result):
    """An estimate with its findings. Methods subclass it to add their own history."""

    def _main_table(self) -> Table:
        names = ("event", "probability", "cov", "reliability_index", "converged", "basis")
        row = {name: self.findings.fields[name] for name in names}
        row |= {"probability_interval": self.interval, "model_calls": self.model_calls}
        row = with_ends(row)
        if self.data_interval:
            row["data_low"], row["data_high"] = self.data_interval
        return Table.of_rows("Probability", [row | self.requirement_fields()])

    def requirement_fields(self) -> dict[str, Any]:
        return {} if self.require is None else {"require": self.require, "verdict": self.verdict}

    @cached_property
    def findings(self) -> Findings:
        return self.common_findings() + self.own_findings()

    def common_findings(self) -> Findings:
        """What is said of the estimate itself."""
        assert self.problem
        return _describe(self, self.problem)

    def own_findings(self) -> Findings:
        """What the method has to add."""
        return Findings()

    def marks(self, curve: Curve, event: Event) -> list[Layer]:
        """What the method draws on a curve over the threshold."""
        return []


def stages(name: str, history: Sequence[Any], tracked: Sequence[str]) -> Findings:
    """A method's levels or rounds as a result field, a table and series."""
    rows = [asdict(stage) for stage in history]
    numbered = [{name: number, **row} for number, row in enumerate(rows, 1)]
    table = Table.of_rows(f"{name.capitalize()}s", numbered)
    series = {f"{name}_{key}": table.columns[key] for key in tracked}
    return Findings({f"{name}s": rows}, exhibits={f"{name}s": table}, series=series)


def _describe(result: Probability, problem: Problem) -> Findings:
    event = problem.event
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
        **result.requirement_fields(),
    }
    # One entry, because a long study's summary keeps only each step's first.
    summary = [_headline(result, event) + _judgement(result)]
    warnings = [*result.warnings, *problem.inputs.warnings]
    if result.probability in (0, 1):
        undefined = (
            "The reliability index is" if result.probability else "The CoV and the index are"
        )
        warnings.append(f"{undefined} undefined for an estimate of {result.probability:g}.")
    if result.search:
        fields["search"] = asdict(result.search)
    exhibits: Exhibits = {}
    along = Findings()
    if point := result.most_likely_point:
        u, x, y = point
        fields["most_likely_point"] = point_fields(problem, u, x, y)
        along = failure_curves(result, problem, x, y)
        if result.probability < 0.5:
            summary.append(f"Most likely failure point: {_point_text(problem, x)}.")
    if result.curves:
        fields["thresholds"] = [_thresholds(curve, event) for curve in result.curves]
        summary += filter(None, [_reading(result, problem)])
        exhibits |= _curve_exhibits(result, problem)
    exhibits |= _failure_exhibits(result, problem)
    found = Findings(fields, summary, warnings, exhibits) + along
    if result.data_spread:
        sampled = bool(result.interval)
        found = found.remarked(data_findings(result.data_spread, result.require, sampled=sampled))
    if result.data_interval and result.at_true_values:
        found = found.remarked(calibration_findings(problem.inputs, result.data_interval))
    if result.failures is not None and 0 < result.probability < 1:
        found += failure_drivers(result, problem.inputs).findings + tie_findings(problem.inputs)
    return found + Findings(summary=[result.search.statement] if result.search else [])


def _headline(result: Probability, event: Event) -> str:
    """The estimate in one sentence, with what it rests on."""
    p, interval = result.probability, result.interval
    data = result.data_spread if result.data_spread and leads(result.data_spread) else None
    if np.isnan(p):
        text = f"P({event.name}) could not be estimated"
    elif data:
        allowed = data.whole.interval
        text = f"P({event.name}) could be from {span(allowed)}"
        if not allowed[0]:
            text = f"P({event.name}) could be up to {span(allowed).partition(' to ')[2]}"
        text += f", given the limited data behind {listing(list(data.inputs.fitted))} (95%). "
        text += f"With the fits taken as exact, it is {_plain_estimate(p, interval)}"
    else:
        text = f"P({event.name}) {'is' if interval and p == 0 else '='} "
        text += _plain_estimate(p, interval)
    if odds := odds_text(p):
        text += f", {odds}"
    basis = {"surrogate": ", from an unverified surrogate", "verified": ", verified on the model"}
    # An upper bound that meets the requirement is all that was asked for.
    settled = result.converged or result.verdict == "met"
    verdict = "" if settled else " NOT CONVERGED: see the warnings."
    return f"{text}{basis.get(result.basis, '')}.{verdict}"


def _plain_estimate(p: float, interval: tuple[float, float] | None) -> str:
    if interval and p == 0:
        return f"below {interval[1]:.2g}: no point of the event was found"
    ends = f" (95% interval {' to '.join(map(probability_text, interval))})" if interval else ""
    return probability_text(p) + ends


def _judgement(result: Probability) -> str:
    """The verdict in a sentence that follows the estimate's."""
    if result.require is None:
        return ""
    opening = f" The requirement of at most {limit_text(result.require)} is"
    if result.verdict == "undecided":
        return f"{opening} UNDECIDED: {_obstacle(result, result.require)}."
    whole = "the whole interval" + " that the data allow" * bool(result.data_spread)
    if result.verdict == "met":
        return f"{opening} met: {whole} lies below it."
    return f"{opening} NOT MET: {whole} lies above it."


def _obstacle(result: Probability, require: float) -> str:
    """Why a requirement is undecided, and what would decide it."""
    if result.problem and result.problem.holds_fits:
        return (
            "the interval leaves out the limited data behind the model's fitted durations or "
            "lives; write them by their numbers, fixed or as random inputs"
        )
    if result.flawed_calibration:
        return f"it rests on a calibration {result.flawed_calibration}; mend that first"
    if result.basis == "surrogate":
        return "an unverified surrogate cannot decide it; check it on the model with `verify`"
    if result.interval is None:
        return "this approximation has no interval; use `failure_probability` or a sampler"
    if result.bounds and result.bounds[0] <= require < result.bounds[1]:
        return "it depends on the failed runs, which count against it; mend the model there"
    if not (result.converged or result.bounded):
        return "the estimate has not converged, so its interval may not hold; see the warnings"
    if (data := result.data_spread) and leads(data) and require < data.judged[1]:
        if not data.reweighted or data.whole.interval[1] <= require:
            return "the runs made cannot show what the limited data allow; see the warnings"
        if data.undecided:
            return "it lies within what the data allow, with the failed runs counted against it"
        return "it lies within the interval that the data allow; more data would narrow that"
    if result.data_interval and result.interval[1] <= require < result.data_interval[1]:
        return (
            f"it holds on average over the posterior, but true values that the test data allow "
            f"give up to {result.data_interval[1]:.2g}; more test data would narrow that"
        )
    if result.search_is_brief and result.interval[1] <= require:
        return "too few runs looked for further failure regions; allow more"
    counted = ", with the failed runs counted against it" if result.failed else ""
    return f"it lies within the interval{counted}; more runs would narrow that"


def point_fields(problem: Problem, u: Array, x: Array, y: Array) -> dict[str, Any]:
    return {
        "inputs": labelled(problem.inputs.by_name(x), problem.inputs.categories),
        "outputs": {name: part[()] for name, part in by_name(problem.output_names, y).items()},
        "distance": float(np.linalg.norm(u)),
    }


def _point_text(problem: Problem, x: Array) -> str:
    """The inputs that are furthest from their medians, in the user's units."""
    inputs = problem.inputs
    scores = inputs.to_scores(x[None])[0]
    parts = []
    for i in np.argsort(-abs(scores))[:_MOST_NAMED]:
        name = inputs.random_names[i]
        marginal, value = inputs.marginals[name], x[inputs.random_columns[i]]
        if marginal.labels:
            parts.append(f"{name} = {marginal.labels[int(value)]}")
        else:
            text = problem.units.quantity(name, value, marginal.spread)
            parts.append(f"{name} = {text} ({scores[i]:+z.1f}σ)")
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


def _reading(result: Probability, problem: Problem) -> str | None:
    """The limit that would give one in a million, or else the smallest power of ten in reach."""
    curve, event = result.curves[0], problem.event
    decades, name = _decades(curve), curve.limit.quantity
    lower = [p for p in decades if p < result.probability / 2]
    if len(event.comparisons) > 1 or not name or not lower:
        return None
    p = 1e-6 if 1e-6 in lower else max(lower) if max(lower) < 1e-6 else min(lower)
    value = problem.units.quantity(name, decades[p], float(np.ptp(curve.thresholds)) / 3)
    power = f"1e{np.log10(p):.0f}"
    return f"The probability falls to about {power} for {name} {curve.limit.operator} {value}."


def _curve_exhibits(result: Probability, problem: Problem) -> Exhibits:
    panels, rows, event, short = [], [], problem.event, ""
    for curve in result.curves:
        limit, name = curve.limit, _limit_name(curve.limit, event)
        band = Layer("line", curve.thresholds, curve.probability, low=curve.low, high=curve.high)
        layers = [band, Layer("vline", x=[limit.value], label="present limit", tone="alert")]
        layers += result.marks(curve, event)
        if (
            result.probability
            and not curve.thresholds.min() <= limit.value <= curve.thresholds.max()
        ):
            low, high = ([end] for end in result.interval or (result.probability,) * 2)
            point = [limit.value], [result.probability]
            layers.append(Layer("points", *point, "the estimate", low, high, "accent"))
            short = " Too few runs lie near the present limit for the curve to reach it."
        label = f"limit on {problem.units.label(name) if limit.quantity else name}"
        title = f"{name} {limit.operator} limit"
        panels.append(Panel(layers, label, "probability of the event", title, log_y=True))
        for at, p, low, high in np.c_[curve.thresholds, curve.probability, curve.low, curve.high]:
            row = {"quantity": name, "operator": limit.operator, "limit": at}
            rows.append(row | {"probability": p, "low": low, "high": high})
    caption = "The band is a 95% interval"
    caption += ", with the fits to the data taken as exact" * bool(problem.inputs.fitted)
    caption += f".{short}"
    caption += " One limit moves; the others stay." * (len(event.comparisons) > 1)
    caption += " From an unverified surrogate." * (result.basis == "surrogate")
    title = "Probability over the threshold"
    return {
        "threshold_curve": Chart(title, panels, caption),
        "threshold_table": Table.of_rows(title, rows, shown=False),
    }


def _failure_exhibits(result: Probability, problem: Problem) -> Exhibits:
    failures, inputs = result.failures, problem.inputs
    if failures is None:
        return {}
    # A Markov chain repeats its point when a move is refused.
    _, first, inverse = np.unique(failures.u, axis=0, return_index=True, return_inverse=True)
    weights = np.bincount(inverse.ravel(), failures.weights)
    order = np.argsort(np.linalg.norm(failures.u[first], axis=1), kind="stable")
    kept = {
        name: each.start for name, each in grouped(problem.output_names).items() if not each.axis
    }
    x, y = failures.x[first[order]], failures.y[:, list(kept.values())][first[order]]
    columns = labelled(Dataset(inputs.names, tuple(kept), x, y).columns, inputs.categories)
    weight = "weight"
    while weight in columns:
        weight = f"sample_{weight}"
    source = ", as the surrogate predicts them" * (result.basis == "surrogate")
    title = f"Points in the event{source}, the most likely first"
    exhibits: Exhibits = {"failures": Table(title, {**columns, weight: weights[order]}, False)}
    numbers = [k for k, each in enumerate(inputs.marginals.values()) if not each.labels]
    if len(numbers) < 2:
        return exhibits
    # The two inputs whose distribution the event changes most.
    scores = inputs.to_scores(failures.x)
    change = abs(failures.weights @ scores**2 - 1) + (failures.weights @ scores) ** 2
    pair = np.take(numbers, np.argsort(-change[numbers])[:2])
    rng = np.random.default_rng(0)
    drawn = x[np.unique(rng.choice(len(x), _MOST_DRAWN, p=weights[order] / weights.sum()))]
    usual = inputs.sample(_MOST_DRAWN // 3, rng)
    i, j = (inputs.random_columns[k] for k in pair)
    layers = [
        Layer("points", usual[:, i], usual[:, j], "the inputs' scatter", tone="muted"),
        Layer("points", drawn[:, i], drawn[:, j], "in the event"),
        Layer("points", x[:1, i], x[:1, j], "most likely", tone="alert"),
    ]
    panel = Panel(
        layers, problem.units.label(inputs.names[i]), problem.units.label(inputs.names[j])
    )
    caption = "The two inputs whose distribution differs most within the event."
    return {"failure_region": Chart("Where the event happens", [panel], caption), **exhibits}
