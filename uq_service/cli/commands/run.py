"""`uq run`."""

from typing import Annotated

from typer import Option

from uq_service.cli import flags


def command(
    study: flags.StudyFile,
    as_json: flags.Json = False,
    workspace: flags.Workspace = flags.DEFAULT_WORKSPACE,
    seed: Annotated[int | None, Option(metavar="N", min=0, help="Replace the seed.")] = None,
    overrides: flags.Overrides = None,
    parallel: flags.Parallel = "auto",
    workers: flags.Workers = None,
    ray_address: flags.RayAddress = None,
    tracking_uri: flags.TrackingUri = None,
    no_tracking: flags.NoTracking = False,
    fresh: flags.Fresh = False,
    retry_failed: flags.RetryFailed = False,
) -> None:
    """Run a study, and write its result, report and MLflow record.

    The exit status is 3 unless every step's `require` is met.
    """
    from uq_service.tracking.tracker import preparing, tracking_address

    address = tracking_address(tracking_uri, enabled=not no_tracking)
    with preparing(workspace, address) as tracker:
        from uq_service.cli.running import exit_unless_met, run_and_print
        from uq_service.execution.session import ExecutionSettings
        from uq_service.exhibits.bars import show_doing
        from uq_service.study.loader import load_study
        from uq_service.study.overrides import parse_overrides

        settings = ExecutionSettings(
            workspace.resolve(),
            parallel,
            workers,
            ray_address,
            fresh=fresh,
            retry_failed=retry_failed,
        )
        with show_doing("reading the study"):
            loaded = load_study(study, seed=seed, overrides=parse_overrides(overrides or []))
        run = run_and_print(loaded, settings, tracker, as_json=as_json)
    exit_unless_met(run)
