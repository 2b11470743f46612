"""`uq compare`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from uq_service.cli import flags
from uq_service.cli.terminal import print_table, say
from uq_service.errors import InputError


def command(
    runs: Annotated[
        list[str] | None, Argument(help=f"{flags.RUN_HELP} By default, the latest two.")
    ] = None,
    workspace: flags.Workspace = flags.DEFAULT_WORKSPACE,
    everything: Annotated[bool, Option("--all", help="Show every result field.")] = False,
    as_json: flags.Json = False,
    output: Annotated[Path | None, Option(metavar="FILE", help="Also write an HTML page.")] = None,
) -> None:
    """Set runs side by side: what was changed, and what came out."""
    from uq_service.report.comparison import compare, value_text
    from uq_service.report.run_folder import RunFolder

    chosen = [RunFolder.find(workspace, name) for name in runs or []]
    chosen = chosen or RunFolder.all(workspace)[-2:]
    if len(chosen) < 2:
        raise InputError(f"a comparison needs two runs. Name them from {workspace / 'runs'}.")
    comparison = compare(chosen, everything=everything)
    if output:
        output.write_text(comparison.html(), encoding="utf-8")
    if as_json:
        print(json.dumps(asdict(comparison), indent=2))
        return
    numbers = [f"run {number}" for number in range(1, len(chosen) + 1)]
    print_table(list(zip(numbers, comparison.runs, strict=True)))
    for title, rows in (("Changed", comparison.settings), ("Results", comparison.results)):
        print(f"\n{title}" + ("" if rows else ": nothing"))
        if rows:
            lines = [(path, *map(value_text, values)) for path, values in rows.items()]
            print_table([("", *numbers), *lines])
    for number, texts in zip(numbers, comparison.warnings, strict=True):
        if texts:
            print(f"\nWarnings of {number}")
        for text in texts:
            say(text, indent="  ! ")
