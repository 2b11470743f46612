"""`uq report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from uq_service.cli import flags
from uq_service.cli.terminal import say


def command(
    run: Annotated[str | None, Argument(help=f"{flags.RUN_HELP} By default, the latest.")] = None,
    workspace: flags.Workspace = flags.DEFAULT_WORKSPACE,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="By default, report.html in the run's folder.")
    ] = None,
) -> None:
    """Rebuild a stored run's report, with no model call."""
    from uq_service.execution.cores import usable_cores
    from uq_service.exhibits.bars import show_doing
    from uq_service.report.page import write_report
    from uq_service.report.pictures import draw_pictures
    from uq_service.report.run_folder import RunFolder

    folder = RunFolder.find(workspace, run)
    with show_doing("writing the report"):
        warnings = draw_pictures(folder, usable_cores(), again=True)
        write_report(folder, output)
    for warning in warnings:
        say(warning)
    print(output or folder.report)
