"""`uq track`."""

from typing import Annotated

from typer import Argument

from uq_service.cli import flags

_PATIENCE_S = 60


def command(
    runs: Annotated[
        list[str] | None, Argument(help=f"{flags.RUN_HELP} By default, every run not yet sent.")
    ] = None,
    workspace: flags.Workspace = flags.DEFAULT_WORKSPACE,
    tracking_uri: flags.TrackingUri = None,
) -> None:
    """Send stored runs to MLflow, as after a server was down or a study was killed."""
    from uq_service.errors import InputError
    from uq_service.exhibits.bars import show_doing
    from uq_service.report.run_folder import RunFolder
    from uq_service.report.status import is_alive
    from uq_service.study.conduct import track
    from uq_service.tracking.patience import Patience
    from uq_service.tracking.tracker import Tracker, tracking_address

    address = tracking_address(tracking_uri) or ""
    chosen = [RunFolder.find(workspace, name) for name in runs or []] or [
        run
        for run in RunFolder.all(workspace)
        if not is_alive(run) and not run.result()["mlflow_run_id"]
    ]
    if running := next(filter(is_alive, chosen), None):
        raise InputError(f"{running.path.name} is still running. Send it once it has ended.")
    if not chosen:
        print(f"No run in {workspace} waits to be sent.")
        return
    with Tracker(workspace, address, Patience.of(_PATIENCE_S)) as tracker:
        for run in chosen:
            with show_doing(run.path.name):
                track(run, tracker)
            print(f"{run.path.name} is MLflow run {run.result()['mlflow_run_id']}.")
