"""`uq try`."""

import json
import shlex
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from uq_service.cli import flags
from uq_service.cli.terminal import print_table, say, short
from uq_service.errors import RunError
from uq_service.exhibits.wording import plain

if TYPE_CHECKING:
    from uq_service.study.trial import Excerpt, Output, Trial

#: Of a longer deck only the filled lines are shown, and of a longer printout the end.
_MOST_LINES = 100
_LONGEST_LINE = 300


def command(
    study: flags.StudyFile,
    as_json: flags.Json = False,
    workspace: flags.Workspace = flags.DEFAULT_WORKSPACE,
    overrides: flags.Overrides = None,
    run: Annotated[
        str | None,
        Option(metavar="NAME", help="Use the inputs of this stored run, named as its log is."),
    ] = None,
    coarse: Annotated[bool, Option("--coarse", help="Run the study's coarse model.")] = False,
) -> None:
    """Run the model once, and show its input, its printout and where each output was read.

    The inputs have their nominal values. The exit status is 1 if the run fails.
    """
    from uq_service.exhibits.bars import show_doing
    from uq_service.study.loader import load_study
    from uq_service.study.overrides import parse_overrides
    from uq_service.study.trial import try_study

    with show_doing("reading the study"):
        loaded = load_study(study, overrides=parse_overrides(overrides or []))
    with show_doing("running the model"):
        trial = try_study(loaded, workspace.resolve(), run, coarse=coarse)
    if as_json:
        print(json.dumps(_as_data(trial), indent=2))
    else:
        _print(trial, dict(loaded.plan.inputs.units))
    if failure := trial.failure:
        sys.stdout.flush()
        raise RunError(f"the run failed: {failure.cause}. {failure.message}".strip())


def _print(trial: "Trial", units: dict[str, str]) -> None:
    print("Inputs")
    texts = {name: x if isinstance(x, str) else f"{x:.12g}" for name, x in trial.inputs.items()}
    print_table([(name, f"{text} {units.get(name, '')}") for name, text in texts.items()])
    for deck in trial.decks:
        whole = len(deck.lines) <= _MOST_LINES
        shown = range(1, len(deck.lines) + 1) if whole else deck.marked[:_MOST_LINES]
        part = "" if whole else f"; {len(shown):,} of its {len(deck.lines):,} lines"
        print()
        say(f"{deck.file} (> marks a filled-in line{part})")
        _print_lines(deck, shown, marks=True)
    if trial.commands:
        print("\nCommands" if trial.commands[1:] else "\nCommand")
        settings = [f"{name}={shlex.quote(text)}" for name, text in trial.environment.items()]
        for words in trial.commands:
            print(plain(f"  {' '.join([*settings, shlex.join(words)])}"))
    for printed in trial.printed:
        count = len(printed.lines)
        part = f" (the last {_MOST_LINES} of {count:,} lines)" if count > _MOST_LINES else ""
        print()
        say(f"{printed.file}{part}")
        _print_lines(printed, range(1, count + 1)[-_MOST_LINES:])
    print("\nOutputs")
    for name, output in trial.outputs.items():
        value = _value(output)
        source, note = output.source, output.note
        if source:
            note = f"{note} of {source.file}"
            note += f", over {len(source.marked):,} lines" if len(source.marked) > 2 else ""
        say(f"{name} {value.strip()}{f': {note}' if note else ''}", indent="  ")
        if source:
            _print_lines(source, dict.fromkeys([*source.marked[:1], *source.marked[-1:]]))
    if trial.events:
        print("\nEvents")
        said = {True: "occurs", False: "does not occur", None: "undefined"}
        print_table([(name, said[holds]) for name, holds in trial.events.items()])
    if trial.warnings:
        print("\nWarnings")
        for text in trial.warnings:
            say(text, indent="  ! ")
    if trial.folder:
        print()
        say(f"The run's files are in {short(trial.folder)}")


def _value(output: "Output") -> str:
    import numpy as np

    value, unit = np.atleast_1d(output.value), f" {output.unit}".rstrip()
    if np.isnan(value).any():
        return "is missing"
    if output.axis is None:
        return f"= {value[0]:.12g}{unit}"
    return (
        f"goes from {value[0]:.6g} to {value[-1]:.6g}{unit} (lowest {value.min():.6g}, highest "
        f"{value.max():.6g}) over {output.axis}"
    )


def _print_lines(excerpt: "Excerpt", numbers: Iterable[int], *, marks: bool = False) -> None:
    marked = set(excerpt.marked if marks else ())
    for number in numbers:
        line = excerpt.lines[number - 1].rstrip().replace("\f", "").expandtabs()
        cut = "..." * (len(line) > _LONGEST_LINE)
        mark = ">" if number in marked else " "
        print(plain(f"  {mark}{number:>5} | {line[:_LONGEST_LINE]}{cut}").rstrip())


def _as_data(trial: "Trial") -> dict[str, Any]:
    from uq_service.exhibits.plain import strict

    sources = {name: output.source for name, output in trial.outputs.items() if output.source}
    return {
        "inputs": trial.inputs,
        "outputs": strict({name: output.value for name, output in trial.outputs.items()}),
        "axes": {o.axis.name: o.axis.values.tolist() for o in trial.outputs.values() if o.axis},
        "read": {name: {"file": s.file, "lines": list(s.marked)} for name, s in sources.items()},
        "events": trial.events,
        "commands": trial.commands,
        "warnings": trial.warnings,
        "failure": trial.failure.cause if trial.failure else None,
        "folder": str(trial.folder) if trial.folder else None,
    }
