"""What the opening says of one event."""

from collections.abc import Iterator, Mapping
from typing import Any

from uq_service.analysis.optimization.statement import ALLOWANCE
from uq_service.exhibits.wording import (
    counted,
    limit_text,
    listing,
    odds_text,
    percent,
    probability_text,
    q2_text,
    quoted,
    span,
)
from uq_service.report.answer import Answer, labelled
from uq_service.report.answers import VERDICTS, Estimate, worst
from uq_service.report.questions import Fields, Question, lies_below, lowest_q2

#: Limited data or failed runs are worth a word once they move an end of the interval this much.
_MATTERS = 1.1
_MOST_DRIVERS = 3
_LEAST_IMPORTANCE = 0.05
# What a step stores only as a sentence is found by these words.
_OBSTACLE = "UNDECIDED: "
_REMEDY = " cuts the probability by "
_IMPORTANCE = "Most important to the event"
_TIED = "their effects may largely cancel"
_BELIEF = "It is not a share of parts that fail."


def event_answer(question: Question, study: Fields, *, also_given: bool) -> Answer:
    """`also_given` is whether the same event was asked of other inputs too."""
    best = question.best
    requirements = sorted(_requirements(question), key=lambda r: VERDICTS.index(r["verdict"]))
    verdict = worst(each["verdict"] for each in requirements)
    inputs = "with the inputs as written" * (also_given and not best.given)
    condition = best.condition * (best.condition != best.event)
    value, detail = _figure(best, question.fields(best))
    cautions = list(_cautions(question, study))
    advice = _next(question, study, verdict)
    said = question.fields(best).get("summary", [])
    # The first sentence is the answer again, but the next may refer to it.
    if not best.data_interval and (best.verdict != "undecided" or advice == _obstacle(question)):
        said = said[1:]
    return Answer(
        step=best.step,
        method=best.method,
        title=f"P({best.subject})",
        context=", ".join(filter(None, [condition, inputs])),
        value=value,
        detail=detail,
        is_point=value == probability_text(best.probability),
        rest=[text for text in said if text not in advice and not text.startswith(_IMPORTANCE)],
        trusted=best.on_the_model and best.settled and not cautions,
        verdict=verdict,
        requirements=requirements,
        cautions=cautions,
        lines=labelled(
            {
                "Rests on": _rests_on(question, study),
                "Others": _others(question),
                "Driven by": _drivers(question),
                "Next": advice,
            }
        ),
        warnings=len(question.steps[best.step]["warnings"]),
    )


def given_doubts(given: str | None, steps: Mapping[str, Fields], study: Fields) -> Iterator[str]:
    """What is wrong with the calibrations and designs that a step takes its inputs from."""
    while given:
        source = steps[given]
        if source.get("blocking"):
            yield f"The design of '{given}' is not feasible."
        elif not source["converged"]:
            yield f"'{given}', which sets the inputs, has not converged."
        elif not all(source.get("matches", {}).values()):
            yield f"In the calibration '{given}', the model cannot match the measurements."
        given = study["steps"][given].get("given")


def surrogate_text(using: str, steps: Mapping[str, Fields], condition: str = "") -> str:
    fit = steps[using]
    q2 = lowest_q2(fit, condition)
    lowest = "lowest " * (len(fit["validation"]) > 1)
    return f"the surrogate '{using}' ({lowest}Q² {q2_text(q2)})"


def model_text(study: Fields) -> str:
    saved = "surrogate" in (study.get("model") or {})
    return "the model" + ", which is itself a saved surrogate" * saved


def _data_lead(estimate: Estimate) -> tuple[float, float] | None:
    """The interval that limited data allow, where it is clearly wider than the estimate's own."""
    low, high = estimate.data_interval or (None, None)
    if low is None or high is None:
        return None
    own = estimate.ends or (estimate.probability or 0,) * 2
    return (low, high) if high > _MATTERS * own[1] or _MATTERS * low < own[0] else None


def _figure(best: Estimate, fields: Fields) -> tuple[str, str]:
    p, data = best.probability, _data_lead(best)
    if p is None:
        return "no estimate", ""
    if data and (not p or "data" in fields):
        allowed = span(data) if data[0] else f"up to {span(data).partition(' to ')[2]}"
        exact = f"{probability_text(p)} with the fits taken as exact"
        return (
            allowed,
            f"95% interval with the data counted; {exact if p else 'no failure was found'}",
        )
    if not best.ends:
        return probability_text(p), "an approximation with no error bound"
    if not p:
        return f"below {probability_text(best.ends[1])}", "95%; no failure was found"
    detail = f"95% interval {' to '.join(map(probability_text, best.ends))}"
    if data and best.method == "optimize":
        detail += f"; {span(data)} with the data counted"
    elif data:
        detail = f"on average over the calibration; {span(data)} at the true values (95%)"
        if any(_BELIEF in text for text in fields.get("summary", ())):
            detail = "a degree of belief after the calibration, not a share of parts that fail"
    elif odds := odds_text(p):
        detail += f"; {odds}"
    return probability_text(p), detail


def _requirements(question: Question) -> Iterator[dict[str, str]]:
    """Those of every step, quoted or not."""
    judged: dict[tuple[float, str], list[str]] = {}
    for each in question.ranked:
        if each.verdict and each.require:
            judged.setdefault((each.require, each.verdict), []).append(each.step)
    for (limit, verdict), names in judged.items():
        text = f"at most {limit_text(limit)}"
        above = [each.step for each in question.above(limit)]
        if verdict == "met" and above:
            verdict, text = "undecided", f"{text}: met in {quoted(names)}, not in {quoted(above)}"
        elif question.best.step not in names or len(judged) > 1:
            text += f", in {quoted(names)}"
        yield {"verdict": verdict, "text": text}
    for each in question.estimates:
        if each.method == "optimize":
            yield _target(question, each)
    for name, options in question.pending.items():
        if required := options.get("require"):
            text = f"at most {limit_text(float(required))}: '{name}' did not finish"
            yield {"verdict": "undecided", "text": text}


def _target(question: Question, own: Estimate) -> dict[str, str]:
    """The verdict of an optimisation on its own design, unless another estimate belies it."""
    fields, verdict = question.fields(own), "undecided"
    if own.event in question.steps[own.step]["blocking"]:
        verdict = "not met"
    elif fields["met"] and not any(
        each.on_the_model and lies_below(own, each) for each in question.estimates
    ):
        verdict = "met"
    text = f"target {limit_text(fields['target'])}, with {ALLOWANCE - 1:.0%} allowed over it"
    return {"verdict": verdict, "text": text}


def _cautions(question: Question, study: Fields) -> Iterator[str]:
    best = question.best
    if disputing := question.disputing:
        told = [
            f"'{each.step}' gives {_value(each)}"
            + (f" ({' to '.join(map(probability_text, each.ends))})" if each.ends else "")
            + ", not converged" * (not each.converged)
            for each in disputing
        ]
        yield f"Estimates on the model DISAGREE: {listing(told)}."
    if best.basis == "surrogate":
        yield "Not verified: in a tail, a surrogate can be wrong by a factor of 100."
    if best.probability and not best.settled:
        method = question.fields(best).get("chosen", best.method)
        # A count's interval holds however few the failures.
        counting = (method, best.basis) == ("monte_carlo", "model")
        advice = "quote the interval alone" if counting else "the interval may not hold"
        yield f"Not converged: {advice}."
    if bounds := _failed_runs_matter(question):
        low, high = map(probability_text, bounds)
        yield f"It is {low} if the failed runs are safe, and {high} if they are failures."
    if (data := question.fields(best).get("data")) and not data["supported"]:
        yield "The runs made cannot support the upper end that the data allow."
    yield from given_doubts(best.given, question.steps, study)
    if question.pending:
        yield f"{quoted([*question.pending])} would have estimated this too, but did not finish."


def _failed_runs_matter(question: Question) -> list[float] | None:
    bounds = question.fields(question.best).get("bounds")
    return bounds if bounds and None not in bounds and bounds[1] > _MATTERS * bounds[0] else None


def _rests_on(question: Question, study: Fields) -> str:
    best = question.best
    fields = question.fields(best)
    runs = f"{counted(best.model_calls, 'run')} of {model_text(study)}"
    surrogate = "a surrogate"
    if best.using:
        surrogate = surrogate_text(best.using, question.steps, best.condition)
    text = {
        "surrogate": f"{surrogate} alone",
        "verified": f"{surrogate}, verified with {runs}"
        if best.using
        else f"{runs}, which taught a surrogate and verified it",
    }.get(best.basis, runs)
    failed = f"; {fields['failed']:,} failed" if fields.get("failed") else ""
    return f"{text[0].upper()}{text[1:]}{failed}."


def _others(question: Question) -> str:
    """How the other estimates stand to the quoted one; those that dispute it are a caution."""
    best, *others = (each for each in question.ranked if each not in question.disputing)
    sentences = []
    if agreeing := [each.step for each in others if each.trusted]:
        sentences.append(f"{quoted(agreeing)} {'agrees' if len(agreeing) == 1 else 'agree'}.")
    if weaker := [each for each in others if not each.trusted and each.probability is not None]:
        unverified = all(each.basis == "surrogate" for each in weaker)
        which = counted(len(weaker), f"{'unverified' if unverified else 'less sure'} estimate")
        values = sorted(weaker, key=lambda each: each.probability or 0)
        told = " to ".join(dict.fromkeys(map(_value, (values[0], values[-1]))))
        sentences.append(f"{which}: {_factors(best, values) or told}.")
    return " ".join(sentences)


def _factors(best: Estimate, rising: list[Estimate]) -> str:
    """`2.3 to 20 times too low`, if they all lie clearly on one side of a trusted estimate."""
    p, values = best.probability, [each.probability or 0 for each in rising]
    if not (best.trusted and p and values[0]):
        return ""
    if all(lies_below(each, best) for each in rising):
        side, ends = "low", (p / values[-1], p / values[0])
    elif all(lies_below(best, each) for each in rising):
        side, ends = "high", (values[0] / p, values[-1] / p)
    else:
        return ""
    # A factor near 1 needs a third digit.
    texts = (f"{float(f'{end:.{2 + (end < _MATTERS)}g}'):,g}" for end in ends)
    return f"{' to '.join(dict.fromkeys(texts))} times too {side}"


def _value(estimate: Estimate) -> str:
    if estimate.probability == 0:
        return "no failure"
    return "no estimate" if estimate.probability is None else probability_text(estimate.probability)


def _witnesses(question: Question) -> Iterator[tuple[Fields, str]]:
    """The quoted step, and then those that agree with it, each with the words that credit it."""
    for each in question.ranked:
        if each is question.best:
            yield question.fields(each), ""
        elif each.trusted and each not in question.disputing:
            yield question.fields(each), f" (from '{each.step}')"


def _drivers(question: Question) -> str:
    for fields, credit in _witnesses(question):
        shares: dict[str, Any] = fields.get("importance_factors") or {}
        shares = {
            name: each["importance"]
            for name, each in (fields.get("drivers") or {}).items()
            if (each["importance_interval"] or [0])[0] > 0
        } or shares
        leading = [name for name in shares if (shares[name] or 0) >= _LEAST_IMPORTANCE]
        leading = sorted(leading, key=lambda name: -shares[name])[:_MOST_DRIVERS]
        if told := [f"{name} {percent(shares[name])}" for name in leading]:
            tied = any(_TIED in text for text in fields.get("summary", ()))
            return f"{listing(told)}{credit}." + " Calibrated inputs may offset each other." * tied
    return ""


def _next(question: Question, study: Fields, verdict: str | None) -> str:
    """What most stands between this answer and a decision."""
    best = question.best
    fields = question.fields(best)
    if best.probability is None:
        return f"See the warnings of '{best.step}'."
    if question.disputing or any(question.verdict(e) != e.verdict for e in question.estimates):
        return "Settle it with more runs, or with `monte_carlo`, which misses no failure region."
    if any(given_doubts(best.given, question.steps, study)):
        return "Mend the step that sets the inputs first; see its warnings."
    if question.pending:
        return "Run the study to its end."
    if verdict == "undecided" and (obstacle := _obstacle(question)):
        return obstacle
    if best.basis == "surrogate":
        return _how_to_verify(best, study)
    if not best.ends:
        return "For an interval, use `failure_probability` or a sampler."
    if verdict in (None, "undecided"):
        if _failed_runs_matter(question):
            return "Mend the model where its runs fail."
        if not best.probability:
            return "For a value, allow more runs or use `failure_probability`."
        if not best.converged:
            return f"See the warnings of '{best.step}', which say what it needs to converge."
        if _data_lead(best) and "data" in fields:
            return f"More data on {fields['data']['widest']} would narrow it most."
    remedies = (
        text
        for witness, _ in _witnesses(question)
        for text in witness.get("summary", ())
        if _REMEDY in text
    )
    if verdict == "met":
        return f"The limit calls for no change. {next(remedies, '')}".rstrip()
    if verdict == "not met":
        return f"The design or the limit must change. {next(remedies, '')}".rstrip()
    return next(remedies, "" if verdict else "For a verdict, state a limit with `require`.")


def _obstacle(question: Question) -> str:
    for each in question.ranked:
        if each.verdict == "undecided":
            reason = question.steps[each.step]["summary"][0].partition(_OBSTACLE)[2]
            where = "" if each is question.best else f" in '{each.step}'"
            return reason and f"Undecided{where}: {reason}"
    return ""


def _how_to_verify(best: Estimate, study: Fields) -> str:
    if not study.get("model"):
        return "Add the model to the study and `verify: 300` to the step, to check it on true runs."
    if best.using:
        return f"Add `verify: 300` to '{best.step}', to check it on the model."
    if best.method == "active_learning":
        return "Use `failure_probability`, which checks its estimate on the model."
    return f"Raise the `budget` of '{best.step}', to have it checked on the model."
