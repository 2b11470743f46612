"""`uq repeat`."""

from typing import Annotated

from typer import Argument

from uq_service.cli import flags


def command(
    run: Annotated[str, Argument(help=flags.RUN_HELP)],
    as_json: flags.Json = False,
    workspace: flags.Workspace = flags.DEFAULT_WORKSPACE,
    parallel: flags.Parallel = "auto",
    workers: flags.Workers = None,
    ray_address: flags.RayAddress = None,
    tracking_uri: flags.TrackingUri = None,
    no_tracking: flags.NoTracking = False,
    fresh: flags.Fresh = False,
) -> None:
    """Run a past run's study again, from its folder or its MLflow run id.

    The run's own model files are executed: repeat only runs that you trust.
    """
    import sys

    from uq_service.cli.running import exit_unless_met, run_and_print
    from uq_service.execution.session import ExecutionSettings
    from uq_service.exhibits.wording import plain
    from uq_service.study.repeating import agreement, past_study
    from uq_service.tracking.tracker import preparing, tracking_address

    settings = ExecutionSettings(workspace.resolve(), parallel, workers, ray_address, fresh=fresh)
    address = tracking_address(tracking_uri) or ""
    with past_study(run, workspace, address) as (study, past):
        original = past.result()["mlflow_run_id"] or past.path.name
        with preparing(workspace, None if no_tracking else address) as tracker:
            new = run_and_print(study, settings, tracker, as_json=as_json, repeats=original)
        print(plain(agreement(past, new)), file=sys.stderr)
    exit_unless_met(new)
