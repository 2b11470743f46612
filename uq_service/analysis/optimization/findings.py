"""What is said of the best design: its fields, sentences and tables."""

from dataclasses import asdict
from math import isfinite
from typing import Any

from uq_service.analysis.probability.result import Probability
from uq_service.exhibits.kinds import Exhibits, Findings, Table, with_ends
from uq_service.exhibits.wording import counted, defined, limit_text, listing, probability_text
from .optimum import Optimum
from .pictures import objective_label, pictures
from .statement import ALLOWANCE, Limit
from .verification import holds

#: Below this, a surrogate's probability is not worth its digits.
_NEGLIGIBLE = 1e-12
#: A rise in the objective under this share of it is the search's own tolerance.
_NO_RISE = 1e-5
_MORE = "Raise `budget`."


def describe(result: Optimum) -> Findings:
    summary = [_headline(result), *_limits(result), *_holding_back(result), *_start(result)]
    summary += [*_price(result), *_tolerance(result), *_calls(result)]
    exhibits = _tables(result) | pictures(result)
    return Findings(_fields(result), summary, _warnings(result), exhibits)


def _fields(result: Optimum) -> dict[str, Any]:
    start = result.start
    plain = ["design", "objective", "objective_interval", "converged", "feasible", "settled"]
    plain += ["tolerance", "basis", "active", "blocking", "at_bounds"]
    plain += ["search_calls", "verification_calls"]
    return {
        **{name: getattr(result, name) for name in plain},
        "probabilities": {
            limit.name: _probability_fields(limit, found) for limit, found in _each_limit(result)
        },
        "start": {
            "design": start.design,
            "objective": defined(start.objective),
            "probabilities": {name: defined(p) for name, p in start.probabilities.items()},
        },
        "prices": [asdict(each) for each in result.prices],
    }


def _each_limit(result: Optimum) -> list[tuple[Limit, Probability]]:
    return [(each, result.probabilities[each.name]) for each in result.statement.limits]


def _each_event(result: Optimum) -> list[tuple[Limit, Probability]]:
    """The limits that have a probability."""
    every = _each_limit(result)
    return [every[number] for number in result.statement.uncertain]


def _probability_fields(limit: Limit, found: Probability) -> dict[str, Any]:
    fields = {
        "event": limit.event.text,
        "probability": found.probability,
        "interval": found.interval,
        "cov": found.cov,
        "reliability_index": found.reliability_index,
        "target": limit.target,
        "met": holds(found, limit.target),
        "converged": found.converged,
        "basis": found.basis,
        "failed": found.failed,
        "bounds": found.bounds,
        "search": found.search and asdict(found.search),
    }
    return fields | ({"data_interval": found.data_interval} if found.data_interval else {})


def _design_text(result: Optimum, design: dict[str, float]) -> str:
    """Five digits, or more for narrow bounds or scatter: a tail moves fast with a dimension."""
    parts, inputs = [], result.inputs
    for each in result.statement.variables:
        value = design[each.name]
        spread = min(each.high - each.low, abs(value) / 10) / 10
        for name in inputs.marginals.keys() & inputs.followers([each.name]):
            spread = min(spread, inputs.marginals[name].spread)
        parts.append(f"{each.name} = {result.units.quantity(each.name, value, spread)}")
    return ", ".join(parts)


def _objective_text(result: Optimum, value: float) -> str:
    return result.units.quantity(
        result.statement.objective.formula.text, value, 10 * result.tolerance
    )


def _headline(result: Optimum) -> str:
    design, value = _design_text(result, result.design), _objective_text(result, result.objective)
    if result.objective_interval:
        low, high = result.objective_interval
        ends = (result.units.quantity(None, end, high - low) for end in (low, high))
        value += f" (95% interval {' to '.join(ends)})"
    label = objective_label(result.statement)
    gives = design if label in result.design else f"{design}, where {label} is {value}"
    if not result.reachable:
        found = "within the bounds meets" if result.settled else "was found that meets"
        blocked = f" It is blocked by {listing(result.blocking)}."
        return f"NO DESIGN {found} every condition. The nearest is {gives}.{blocked}"
    if result.converged:
        return (
            f"The best design is {gives}{', verified on the model' * (result.basis == 'verified')}."
        )
    missed = f" It MISSES {listing(result.blocking)}." if result.blocking else ""
    return f"The best design so far is {gives}.{missed} NOT CONVERGED: see the warnings."


def _limits(result: Optimum) -> list[str]:
    """A sentence for each limit that matters, and one for the rest."""
    sentences, slack = [], []
    for limit, found in _each_event(result):
        met = holds(found, limit.target)
        if met and limit.name not in result.active:
            slack.append(limit.name)
            continue
        text = f"P({limit.name}) = {probability_text(found.probability)}"
        if found.basis == "surrogate":
            text += ", from an unverified surrogate"
        elif found.interval:
            text += f" (95% interval {' to '.join(map(probability_text, found.interval))})"
        state = ": NOT MET" * (limit.name in result.blocking)
        sentences.append(f"{text}, for a target of {limit_text(limit.target)}{state}.")
    if slack:
        sentences.append(f"Met with room to spare: {listing(slack)}.")
    return sentences


def _holding_back(result: Optimum) -> list[str]:
    holding = [*result.active, *["runs that fail beyond it"] * result.held_by_failures]
    bounds = [f"{name} ({end})" for name, end in result.at_bounds.items()]
    parts = (("Held back by", holding), ("At a bound", bounds))
    return [f"{opening}: {'; '.join(names)}." for opening, names in parts if names]


def _start(result: Optimum) -> list[str]:
    start, statement = result.start, result.statement
    if start.design == result.design or not isfinite(start.objective):
        return []
    about = "about " * (statement.objective.kind != "formula")
    value = _objective_text(result, start.objective)
    text = f"At the start {objective_label(statement)} was {about}{value}"
    targets = ((each.name, each.target) for each in statement.limits)
    if missed := [name for name, most in targets if start.probabilities[name] > ALLOWANCE * most]:
        text += f", and by the surrogate it missed the limit on {listing(missed)}"
    return [f"{text}."]


def _price(result: Optimum) -> list[str]:
    tighter = next((each for each in result.prices if each.factor < 1), None)
    if not tighter:
        return []
    opening = "By the surrogate" + ", which is a rough guide there" * tighter.extrapolated
    opening += ", one more factor of ten in every target"
    if tighter.objective is None:
        return [f"{opening} is out of reach within the bounds."]
    if (rise := tighter.objective - result.objective) <= _NO_RISE * abs(result.objective):
        return [f"{opening} would cost nothing."]
    share = f" ({100 * rise / abs(result.objective):.2g}%)" if rise < abs(result.objective) else ""
    return [f"{opening} would add {_objective_text(result, float(f'{rise:.2g}'))}{share}."]


def _tolerance(result: Optimum) -> list[str]:
    if not (result.settled and result.reachable and result.statement.needs_runs):
        return []
    amount = _objective_text(result, float(f"{result.tolerance:.2g}"))
    cause = ", most of it given up to bring a wide interval under its target" * result.backed_off
    return [f"By the surrogate, no other design is better by more than {amount}{cause}."]


def _calls(result: Optimum) -> list[str]:
    text = f"The search took {counted(result.search_calls, 'run')}"
    if result.verification_calls:
        text += f", and its verification {result.verification_calls:,}"
    searches = [each.search for each in result.probabilities.values() if each.search]
    weakest = max(searches, key=lambda each: each.rules_out or 1.0, default=None)
    return [f"{text}.", *([weakest.statement] if weakest else [])]


def _warnings(result: Optimum) -> list[str]:
    statement, warnings = result.statement, []
    if not result.settled:
        better = "a better design" if result.reachable else "a design that meets the targets"
        warnings.append(
            f"The search had not settled when its runs ended: {better} may remain. {_MORE}"
        )
    elif not result.reachable:
        shown = ", as far as the search's runs show" * statement.needs_runs
        warnings.append(
            f"No design meets every condition{shown}. Widen the bounds, vary more inputs, cut the "
            "scatter, or relax what blocks it."
        )
    for limit, found in _each_limit(result):
        if limit.name in result.unsteady:
            warnings.append(
                f"{limit.name} holds in some runs of the design and not in others. Put the event "
                "that must not happen under `subject_to`, with its target."
            )
        elif result.reachable and not holds(found, limit.target):
            warnings.append(f"{limit.name} is not shown to be met: {_obstacle(limit, found)}")
        warnings += [f"For {limit.name}: {text}" for text in found.warnings]
        if (data := found.data_interval) and data[1] > ALLOWANCE * limit.target:
            warnings.append(
                f"Given the limited data behind the inputs, P({limit.name}) could be up to "
                f"{probability_text(data[1])}. The target does not count that: lower it to leave "
                "room, or gather more data."
            )
    if not result.borne_out:
        cause = "could not be checked on"
        if result.objective_interval:
            cause = "that the search went by differs from that of"
        warnings.append(f"The objective {cause} true runs. {_MORE}")
    if result.objective_failed:
        warnings.append(
            f"{counted(result.objective_failed, 'run')} of the objective's check failed, so it "
            "describes only runs that succeed."
        )
    if idle := statement.idle:
        warnings.append(
            f"No output, event or distribution depends on {listing(idle)}. If a mean or a "
            "tolerance is meant to follow, name it in the distribution, as in "
            f"`mean: {idle[0]}`."
        )
    if moved := [n for n in statement.names if result.start.design[n] != statement.inputs.fixed[n]]:
        warnings.append(
            f"The value of {listing(moved)} under `inputs` is not allowed by `vary`, so the start "
            "is the nearest that is."
        )
    return [*warnings, *result.inputs.warnings]


def _obstacle(limit: Limit, found: Probability) -> str:
    """Why a limit does not hold, and what would help."""
    if found.basis == "model":
        return f"the design's own run fails or breaks it. {_MORE}"
    if found.basis == "surrogate" or not found.interval:
        return f"too few runs were left to verify it. {_MORE}"
    if found.bounds and found.bounds[0] <= ALLOWANCE * limit.target < found.bounds[1]:
        return "that depends on the failed runs, which count against it. Mend the model there."
    if found.search_is_brief:
        return f"too few runs looked for further failure regions. {_MORE}"
    if not found.converged:
        return f"its estimate has not converged. {_MORE}"
    return (
        f"its interval ends at {found.interval[1] / limit.target:.2f} times the target, above the "
        f"{ALLOWANCE} that is allowed. {_MORE}"
    )


def _tables(result: Optimum) -> Exhibits:
    statement, start = result.statement, result.start
    rows: list[dict[str, Any]] = [
        {
            "quantity": result.units.label(each.name),
            "start": start.design[each.name],
            "design": result.design[each.name],
            "lowest": each.low,
            "highest": each.high,
            "at bound": result.at_bounds.get(each.name, ""),
        }
        for each in statement.variables
    ]
    label = objective_label(statement, result.units)
    values = {"quantity": label, "start": defined(start.objective), "design": result.objective}
    if objective_label(statement) not in result.design:
        rows.append(dict.fromkeys(rows[0]) | values | {"at bound": ""})
    tables: Exhibits = {"design": Table.of_rows("The start and the design", rows)}
    if rows := [_limit_row(result, limit, found) for limit, found in _each_event(result)]:
        title = "Probabilities; those at the start are the surrogate's rough estimates"
        tables["limits"] = Table.of_rows(title, rows)
    if len(result.prices) > 1:
        rows = [
            {"targets times": each.factor, label: each.objective}
            | {result.units.label(name): (each.design or {}).get(name) for name in statement.names}
            | {"extrapolated": each.extrapolated}
            for each in result.prices
        ]
        tables["prices"] = Table.of_rows("Other targets, by the surrogate alone", rows)
    return tables | {"runs": Table("The search's runs", result.runs.columns, shown=False)}


def _limit_row(result: Optimum, limit: Limit, found: Probability) -> dict[str, Any]:
    at_start = result.start.probabilities[limit.name]
    state = "met" if holds(found, limit.target) else "not shown"
    row = {
        "event": limit.name,
        "target": limit.target,
        "start": 0.0 if at_start <= _NEGLIGIBLE else defined(float(f"{at_start:.1e}")),
        "design": found.probability,
        "design_interval": found.interval,
        "state": "not met" if limit.name in result.blocking else state,
        "active": limit.name in result.active,
    }
    return with_ends(row)
