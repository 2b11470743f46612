"""`uq store`."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from uq_service.cli import flags
from uq_service.cli.terminal import print_table, say
from uq_service.errors import InputError

if TYPE_CHECKING:
    from uq_service.execution.store import Store, StoredModel

command = Typer(
    help="List, export and prune the stored runs of costly models.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

_MODEL_HELP = "A model's id from `uq store list`, or the start of it."
_SECONDS_A_DAY = 86_400


@contextmanager
def _opened(workspace: Path) -> Iterator[tuple["Store", list["StoredModel"]]]:
    from uq_service.execution.store import Store

    with closing(Store(workspace)) as store:
        yield store, store.models()


def _named(name: str | None, models: list["StoredModel"], workspace: Path) -> "StoredModel":
    if not models:
        raise InputError(f"no runs are stored in {workspace}. Check --workspace.")
    fitting = [model for model in models if name is None or (name and model.key.startswith(name))]
    if len(fitting) == 1:
        return fitting[0]
    cause = "several models are stored" if fitting else f"no model's id starts with '{name}'"
    choices = ", ".join(f"{model.id} ({model.label})" for model in (fitting or models)[:10])
    raise InputError(f"{cause}. Name one of: {choices}.")


@command.command("list")
def list_models(
    workspace: flags.Workspace = flags.DEFAULT_WORKSPACE, as_json: flags.Json = False
) -> None:
    """Show each model that has stored runs. An edited model is another model."""
    from uq_service.curves import curves_in, grouped

    with _opened(workspace) as (_, models):
        entries = [
            {
                "id": model.id,
                "model": model.label,
                "inputs": model.input_names,
                "outputs": list(grouped(model.output_names)),
                "curves": {name: str(axis) for name, axis in curves_in(model.output_names).items()},
                "runs": model.runs,
                "failed": model.failed,
                "seconds": model.seconds,
                "last_used": datetime.fromtimestamp(model.used, UTC).isoformat(timespec="seconds"),
            }
            for model in models
        ]
    if as_json:
        print(json.dumps({"models": entries}, indent=2))
    elif not models:
        say(f"No runs are stored in {workspace}.")
    else:
        rows = [
            (
                model.id,
                f"{model.runs:,}",
                f"{model.failed:,}",
                f"{model.seconds:,.1f} s",
                time.strftime("%Y-%m-%d %H:%M", time.localtime(model.used)),
                "; ".join(
                    [model.label, *map(str, dict.fromkeys(curves_in(model.output_names).values()))]
                ),
            )
            for model in models
        ]
        print_table([("id", "runs", "failed", "run time", "last used", "model"), *rows])


@command.command()
def export(
    model: Annotated[
        str | None, Argument(help=f"{_MODEL_HELP} Not needed if there is only one.")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="By default, standard output.")
    ] = None,
    workspace: flags.Workspace = flags.DEFAULT_WORKSPACE,
) -> None:
    """Write a model's runs as CSV, with the cause and log of each failure."""
    from uq_service.execution.export import stored_table
    from uq_service.tables.writing import csv_bytes

    with _opened(workspace) as (store, models):
        chosen = _named(model, models, workspace)
        if output and output.resolve().is_relative_to(store.folder.resolve()):
            raise InputError("--output is inside the store. Write the file somewhere else.")
        content = csv_bytes(stored_table(store, chosen))
    if output:
        output.write_bytes(content)
        say(f"Wrote {chosen.runs:,} runs of {chosen.label} to {output}.")
    else:
        sys.stdout.buffer.write(content)


@command.command()
def prune(
    models: Annotated[list[str] | None, Argument(help=_MODEL_HELP)] = None,
    unused_days: Annotated[
        float | None,
        Option(metavar="DAYS", min=0, help="Models that no study has used for so long."),
    ] = None,
    everything: Annotated[bool, Option("--all", help="Every model.")] = False,
    failed: Annotated[
        bool, Option("--failed", help="Only failed runs, logs and leftovers.")
    ] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Only say what would be deleted.")] = False,
    workspace: flags.Workspace = flags.DEFAULT_WORKSPACE,
) -> None:
    """Delete stored runs, with their logs and folders."""
    ways = bool(models) + everything + (unused_days is not None)
    if ways > 1 or not (ways or failed):
        raise InputError(
            "say what to delete with one of: models' ids, --unused-days or --all. "
            "--failed keeps their successful runs."
        )
    with _opened(workspace) as (store, stored):
        chosen = list(dict.fromkeys(_named(name, stored, workspace) for name in models or []))
        if not models:
            latest = time.time() - (unused_days or 0) * _SECONDS_A_DAY
            chosen = [model for model in stored if unused_days is None or model.used <= latest]
        if chosen and not dry_run:
            store.forget([model.key for model in chosen], only_failed=failed)
    for model in chosen:
        what = f"{model.failed:,} failed runs" if failed else f"{model.runs:,} runs"
        say(f"{'Would delete' if dry_run else 'Deleted'} {what} of {model.id} ({model.label}).")
    if not chosen:
        say("There is nothing to delete.")
