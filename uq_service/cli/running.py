"""Runs a study in the foreground and prints its closing summary."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from typer import Exit

from uq_service.cli.summary import print_summary
from uq_service.errors import RunError
from uq_service.execution.session import ExecutionSettings
from uq_service.exhibits.bars import show_progress
from uq_service.report.answers import unfit_designs
from uq_service.report.questions import run_verdict
from uq_service.report.run_folder import RunFolder
from uq_service.study.conduct import conduct
from uq_service.study.loader import Study
from uq_service.study.sources import refuse_workspace_among_sources
from uq_service.tracking.tracker import Tracker

#: The exit status of a finished run with a requirement that is not met, or undecided.
_UNMET = 3


def run_and_print(
    study: Study,
    settings: ExecutionSettings,
    tracking: Tracker | None,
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
    if run_verdict(run.result(), run.record()) not in (None, "met"):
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
    if not as_json:
        print_summary(run)
        return
    result = run.result()
    sys.stdout.write((run.path / "result.json").read_text(encoding="utf-8"))
    for text in [*result["warnings"], *unfit_designs(result)]:
        print(f"warning: {text}", file=sys.stderr)
