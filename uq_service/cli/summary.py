"""The summary that closes a run, in the order of its report."""

from collections.abc import Mapping
from typing import Any

from uq_service.cli.terminal import print_table, say, short
from uq_service.exhibits.wording import counted
from uq_service.report.answers import unfit_designs
from uq_service.report.estimate_table import estimate_table
from uq_service.report.opening import opening
from uq_service.report.questions import questions, run_verdict
from uq_service.report.run_folder import RunFolder
from uq_service.report.warning_list import few_of_a_kind, grouped_warnings

Fields = Mapping[str, Any]

#: The report has every sentence. A study of more steps prints only each one's first.
_STEPS_TOLD_IN_FULL = 6
_LABEL_WIDTH = 11


def print_summary(run: RunFolder) -> None:
    result, record = run.result(), run.record()
    found = opening(result, record)
    say()
    say(_cost(result))
    for text in found["alarms"]:
        say(text)
    for answer in found["answers"]:
        _print_answer(answer)
    _print_warnings(result, found["supporting"])
    compared = _print_estimates(result, record)
    _print_steps(result, found["answers"], compared)
    _print_faults(result, record)
    print()
    report = short(run.report) if run.report.exists() else "not written; `uq report` builds it"
    places = [("Report", report), ("Result", short(run.path / "result.json"))]
    if run_id := result["mlflow_run_id"]:
        places.append(("MLflow", f"run {run_id}"))
    print_table(places)


def _cost(result: Fields) -> str:
    costs = [
        counted(result[f"{kind}_calls"], f"{kind} call")
        + (f" ({result[reused]:,} from the store)" if result[reused] else "")
        for kind, reused in (("model", "reused"), ("coarse", "coarse_reused"))
        if f"{kind}_calls" in result
    ]
    return (
        f"{result['name']} {result['status']} after {result['seconds']:.1f} s and "
        f"{', with '.join(costs)}; seed {result['seed']}."
    )


def _print_answer(answer: Fields) -> None:
    source = f"{answer['step']} ({answer['method']})"
    lines = [(each["label"], each["text"]) for each in answer["lines"]]
    say()
    if value := answer["value"]:
        detail = f" ({answer['detail']})" if answer["detail"] else ""
        say(f"{answer['title']} {'=' if answer['is_point'] else 'is'} {value}{detail}")
        lines[:0] = [("Event", answer["context"]), ("Step", source)]
    else:
        say(", ".join(filter(None, [source, answer["context"]])))
    for text in answer["cautions"]:
        say(text, indent="  ! ")
    for sentence in answer["sentences"]:
        say(sentence, indent="  ")
    verdicts = [f"{each['verdict'].upper()}: {each['text']}" for each in answer["requirements"]]
    for label, text in [*(("Verdict", text) for text in verdicts), *lines]:
        if text:
            say(text, indent=f"  {label:{_LABEL_WIDTH}}")


def _print_warnings(result: Fields, supporting: list[str]) -> None:
    """Those that bear on the answers come first."""
    shown, left = few_of_a_kind(grouped_warnings(result, supporting) | grouped_warnings(result))
    if shown:
        print("\nWarnings")
    for text, names in shown.items():
        say(f"{text} In: {', '.join(names)}." if names else text, indent="  ! ")
    if left:
        say(f"The report has {len(left):,} more of these kinds.", indent="  ")


def _print_estimates(result: Fields, record: Fields) -> set[str]:
    """Print the table of all estimates, if there is one, and return the steps that it holds."""
    if not (table := estimate_table(result, record)):
        return set()
    print("\nProbabilities, each event's best supported first")
    rows = [
        (row.subject, each.step, each.value, each.range, each.rests_on)
        for row in table.rows
        for each in [row.estimate]
    ]
    print_table([("event", "step", "probability", "95% interval", "rests on"), *rows])
    return {row.estimate.step for row in table.rows}


def _print_steps(result: Fields, answers: list[Fields], compared: set[str]) -> None:
    """What the answers and the table have left unsaid."""
    quoted = {answer["step"]: answer for answer in answers}
    in_full = len(result["steps"]) <= _STEPS_TOLD_IN_FULL
    for name, step in result["steps"].items():
        unsaid = quoted[name]["rest"] if name in quoted else step["summary"][name in compared :]
        if not in_full:
            unsaid = [] if name in quoted or name in compared else unsaid[:1]
        if unsaid:
            say()
            say(f"{name} ({step['method']}){', continued' * (name in quoted)}")
        for sentence in unsaid:
            say(sentence, indent="  ")


def _print_faults(result: Fields, record: Fields) -> None:
    """The last lines are the ones that stay on the screen."""
    if run_verdict(result, record) not in (None, "met"):
        print("\nRequirements")
        rows = [
            (each.subject, each.step, each.limit, verdict)
            for question in questions(result, record)
            for each in question.estimates
            if (verdict := question.verdict(each))
        ]
        print_table([("event", "step", "at most", "verdict"), *rows])
    for text in unfit_designs(result):
        say()
        say(text)
