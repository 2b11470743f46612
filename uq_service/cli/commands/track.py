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
    """Send stored runs to MLflow, as after a server was down."""
    from uq_service.report.run_folder import RunFolder
    from uq_service.study.conduct import track
    from uq_service.tracking.tracker import Tracker, tracking_address

    address = tracking_address(tracking_uri) or ""
    chosen = [RunFolder.find(workspace, name) for name in runs or []] or [
        run
        for run in RunFolder.all(workspace)
        if not (result := run.result())["mlflow_run_id"] and result["status"] != "running"
    ]
    if not chosen:
        print(f"No run in {workspace} waits to be sent.")
        return
    with Tracker(workspace, address, _PATIENCE_S) as tracker:
        for run in chosen:
            track(run, tracker)
            print(f"{run.path.name} is MLflow run {run.result()['mlflow_run_id']}.")
