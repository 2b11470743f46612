"""Runs a study in the foreground and prints its closing summary."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from typer import Exit

from uq_service.cli.terminal import print_table, say, short
from uq_service.errors import RunError
from uq_service.execution.session import ExecutionSettings
from uq_service.exhibits.bars import show_progress
from uq_service.report.answers import estimates, unfit_designs, verdict
from uq_service.report.page import grouped_warnings
from uq_service.report.run_folder import RunFolder
from uq_service.study.conduct import conduct
from uq_service.study.loader import Study
from uq_service.study.sources import refuse_workspace_among_sources

# The report has every sentence; a long study's summary keeps each step's first.
_STEPS_TOLD_IN_FULL = 6
#: The exit status of a finished run with a requirement that is not met, or undecided.
_UNMET = 3


def run_and_print(
    study: Study,
    settings: ExecutionSettings,
    tracking: str | None,
    *,
    as_json: bool,
    repeats: str | None = None,
) -> RunFolder:
    refuse_workspace_among_sources(study, settings.workspace)
    run = RunFolder.create(settings.workspace, study.name)
    try:
        with _stdout_to_stderr(), show_progress(len(study.steps)) as progress:
            conduct(study, run, settings, progress, tracking=tracking, repeats=repeats)
    except (KeyboardInterrupt, RunError) as error:
        with suppress(Exception):  # the failure itself is what the user must see
            _print(run, as_json)
        if isinstance(error, RunError):
            raise
        print("Interrupted. The same command goes on from the stored runs.", file=sys.stderr)
        raise
    _print(run, as_json)
    return run


def exit_unless_met(run: RunFolder) -> None:
    if verdict(run.result()) not in (None, "met"):
        raise Exit(_UNMET)


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Whatever a model or a library prints, in any language, stays off standard output."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


def _print(run: RunFolder, as_json: bool) -> None:
    result = run.result()
    if as_json:
        sys.stdout.write((run.path / "result.json").read_text(encoding="utf-8"))
        for text in [*result["warnings"], *unfit_designs(result)]:
            print(f"warning: {text}", file=sys.stderr)
        return
    steps = result["steps"]
    costs = [
        f"{result[calls]:,} {calls.replace('_', ' ')}"
        + (f" ({result[reused]:,} from the store)" if result[reused] else "")
        for calls, reused in (("model_calls", "reused"), ("coarse_calls", "coarse_reused"))
        if calls in result
    ]
    say()
    say(
        f"{result['name']} {result['status']} after {result['seconds']:.1f} s and "
        f"{', with '.join(costs)}; seed {result['seed']}."
    )
    for name, step in steps.items():
        say()
        say(f"{name} ({step['method']})")
        for sentence in step["summary"][: None if len(steps) <= _STEPS_TOLD_IN_FULL else 1]:
            say(sentence, indent="  ")
    if warnings := grouped_warnings(result):
        print("\nWarnings")
        for text, names in warnings.items():
            say(f"{text} In: {', '.join(names)}." if names else text, indent="  ! ")
    if len(found := estimates(result, run.record())) > 1:
        print("\nProbabilities")
        rows = [(each.event, each.step, each.value, each.range, each.rests_on) for each in found]
        print_table([("event", "step", "probability", "95% interval", "rests on"), *rows])
    if required := [(e.event, e.step, e.limit, e.verdict) for e in found if e.verdict]:
        print("\nRequirements")
        print_table([("event", "step", "at most", "verdict"), *required])
    for text in unfit_designs(result):
        say()
        say(text)
    print()
    report = short(run.report) if run.report.exists() else "not written; `uq report` builds it"
    places = [("Report", report), ("Result", short(run.path / "result.json"))]
    if run_id := result["mlflow_run_id"]:
        places.append(("MLflow", f"run {run_id}"))
    print_table(places)
