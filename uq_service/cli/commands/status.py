"""`uq status`."""

from typing import Annotated

from typer import Argument

from uq_service.cli import flags
from uq_service.cli.terminal import print_table, say


def command(
    run: Annotated[
        str | None,
        Argument(help=f"{flags.RUN_HELP} By default, all that are running, or else the latest."),
    ] = None,
    workspace: flags.Workspace = flags.DEFAULT_WORKSPACE,
    as_json: flags.Json = False,
) -> None:
    """Say how far a study has come: its runs, its estimate so far and the time left."""
    import json

    from uq_service.report.run_folder import RunFolder
    from uq_service.report.standing import standing, standing_rows
    from uq_service.report.status import is_alive

    running = [] if run else [each for each in RunFolder.all(workspace) if is_alive(each)]
    found = [standing(each) for each in running or [RunFolder.find(workspace, run)]]
    if as_json:
        print(json.dumps(found, indent=2))
        return
    for number, each in enumerate(found):
        if number:
            say()
        heading, rows = standing_rows(each)
        say(heading)
        print_table(rows)
