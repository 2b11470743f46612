"""What a run answers, as plain data: the report, the terminal and the page all open with it."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

from surrogates.fitted import POOR_Q2
from uq_service.exhibits.wording import counted, listing, quoted
from uq_service.report.answer import Answer, labelled
from uq_service.report.answers import unfit_designs
from uq_service.report.event_answer import event_answer, given_doubts, surrogate_text
from uq_service.report.questions import Fields, Question, lowest_q2, questions

#: The options by which a step builds on an earlier one.
_SOURCES = ("using", "data", "test", "coarse", "augment", "include", "given")
#: The sentences that fill a screen, and as how many an event's answer counts.
_SENTENCES, _OF_AN_EVENT = 18, 4
#: The fewest and most that any other answer takes.
_FEWEST, _MOST = 2, 7
#: Such sentences are in an answer's `context` and `lines`.
_SAID_OTHERWISE = ("Given '", "This rests on the surrogate '", "These statistics are those of the")
_URGENCY = {"not met": 0, "undecided": 1}


def opening(result: Fields, record: Fields) -> dict[str, Any]:
    """`alarms` are sentences to read first; `answers` are `Answer`s, in the order to show them.

    `supporting` names the steps that the answers quote, weigh or build on. Any run will do:
    one that is under way, has failed, or was stored by an earlier release.
    """
    steps, study = result["steps"], record["study"]
    asked = questions(result, record)
    conditions = [each.best.question[0] for each in asked]
    # What is known after a calibration, or of a design, comes before what was known at the start.
    events = [
        event_answer(each, study, also_given=conditions.count(each.best.question[0]) > 1)
        for each in sorted(asked, key=lambda each: not each.best.given)
    ]
    events.sort(key=lambda each: _URGENCY.get(each.verdict or "", len(_URGENCY)))
    told = list(_with_own_answer(result, record))
    room = (_SENTENCES - _OF_AN_EVENT * len(events)) // max(len(told), 1)
    room = min(max(room, _FEWEST), _MOST)
    others = [_step_answer(name, result, record, room, asked) for name in told]
    designs = [each for each in others if each.method == "optimize"]
    answers = [*designs, *events, *(each for each in others if each not in designs)]
    heeded = [
        each.step
        for question in asked
        for each in question.estimates
        if each.on_the_model or each.verdict
    ]
    supporting = _with_sources([*(each.step for each in answers), *heeded], record)
    return {
        "alarms": [*_unfinished(result, study), *unfit_designs(result)],
        "answers": [asdict(each) for each in answers],
        "supporting": [name for name in steps if name in supporting],
    }


def _unfinished(result: Fields, study: Fields) -> Iterator[str]:
    if result["status"] == "finished":
        return
    text = (
        "This run has not finished."
        if result["status"] == "running"
        else "This run did not finish."
    )
    if left := {name: each for name, each in study["steps"].items() if name not in result["steps"]}:
        text += f" There is no result from {quoted(left)}."
    if required := [name for name, options in left.items() if options.get("require")]:
        text += f" What is required of {quoted(required)} was not judged."
    yield text


def _sources(name: str, record: Fields) -> list[str]:
    options = record["steps"][name]["options"]
    named = (options.get(key) for key in _SOURCES)
    earlier = list(record["steps"])[: list(record["steps"]).index(name)]
    return [each for each in named if each in earlier]


def _with_sources(names: Iterable[str], record: Fields) -> set[str]:
    found = set(names)
    for name in reversed(record["steps"]):
        if name in found:
            found.update(_sources(name, record))
    return found


def _with_own_answer(result: Fields, record: Fields) -> Iterator[str]:
    """All but probabilities, runs that a later step took, and fits that served a probability."""
    steps = result["steps"]
    taken = {source for name in steps for source in _sources(name, record)}
    served = {
        record["steps"][n]["options"].get("using") for n in steps if "probability" in steps[n]
    }
    for name, step in steps.items():
        runs = step["method"] in ("design", "table")
        if not ("probability" in step or name in served or (runs and name in taken)):
            yield name


def _step_answer(
    name: str, result: Fields, record: Fields, room: int, asked: list[Question]
) -> Answer:
    steps, options = result["steps"], record["steps"][name]["options"]
    step, given, using = steps[name], options.get("given"), options.get("using")
    # A design's probability has an answer of its own if a later step asks for it too.
    answered = [f"P({each.best.event}) = " for each in asked if each.best.given == name]
    sentences = [
        text for text in step["summary"] if not text.startswith((*_SAID_OTHERWISE, *answered))
    ]
    cautions = list(given_doubts(given, steps, record["study"]))
    if missed := [output for output, fits in step.get("matches", {}).items() if not fits]:
        sentences = [text for text in sentences if not text.startswith("The model cannot match")]
        cautions.append(f"The model cannot match the measurements of {listing(missed)}.")
    rests_on = ""
    if using:
        text = surrogate_text(using, steps)
        rests_on = f"T{text[1:]}, not on the model."
    elif "validation" in step:
        rests_on = f"{counted(step['size'], 'run')} from '{options['data']}'."
    return Answer(
        step=name,
        method=step["method"],
        title=name,
        context=f"given '{given}'" if given else "",
        sentences=sentences[:room],
        rest=[text for text in step["summary"] if text not in sentences[:room]],
        trusted=step.get("converged", True)
        and not cautions
        and not _fits_poorly(name, using, steps),
        cautions=cautions,
        lines=labelled({"Rests on": rests_on}),
        warnings=len(step["warnings"]),
    )


def _fits_poorly(name: str, using: str | None, steps: Fields) -> bool:
    fit = steps[using or name]
    return "validation" in fit and (lowest_q2(fit) or 0) < POOR_Q2
