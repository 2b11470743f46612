"""`uq serve`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from uq_service.cli import flags

_LEAST_MEMORY_MB = 4000
#: A Ray worker's share.
_MEMORY_MB_A_CORE = 500


def command(
    workspace: flags.Workspace = flags.DEFAULT_WORKSPACE,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Any but a loopback address needs a token.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="0 takes a free one.")] = 8000,
    token_file: Annotated[
        Path | None, Option(metavar="FILE", help="Holds the token; or set UQ_TOKEN.")
    ] = None,
    allow_host: Annotated[
        list[str] | None, Option(metavar="NAME", help="A name that clients use; repeatable.")
    ] = None,
    models: Annotated[
        Path | None, Option(metavar="FILE", help="Python, command and FMU models, by name.")
    ] = None,
    max_jobs: Annotated[int, Option(metavar="N", min=1, max=256, help="Jobs at once.")] = 2,
    max_queue: Annotated[int, Option(metavar="N", min=1, help="Jobs that may wait.")] = 100,
    max_body_mb: Annotated[
        float, Option(metavar="MB", min=0.001, max=2000, help="A request's size.")
    ] = 20,
    max_calls: Annotated[
        int, Option(metavar="N", min=1, help="A study's model and surrogate calls.")
    ] = 100_000_000,
    max_seconds: Annotated[float, Option(metavar="S", min=0.1, max=1e8, help="For a job.")] = 3600,
    max_check_seconds: Annotated[
        float, Option(metavar="S", min=0.1, max=3600, help="For validating a study.")
    ] = 10,
    max_memory_mb: Annotated[
        int | None,
        Option(metavar="MB", min=100, help="For a job; by default 500 a core, and at least 4000."),
    ] = None,
    parallel: flags.Parallel = "auto",
    workers: flags.Workers = None,
    ray_address: flags.RayAddress = None,
    tracking_uri: flags.TrackingUri = None,
    no_tracking: flags.NoTracking = False,
) -> None:
    """Serve a web page that needs no YAML, and run studies for programs over HTTP."""
    import os
    from contextlib import suppress

    from uq_service.errors import InputError
    from uq_service.execution.cores import usable_cores
    from uq_service.execution.session import ExecutionSettings
    from uq_service.server.registry import read_registry
    from uq_service.server.settings import Limits, ServiceSettings
    from uq_service.tracking.tracker import tracking_address

    if os.name != "posix":
        raise InputError("`uq serve` needs Linux or macOS. On Windows, use WSL.")
    # Jobs and their solvers inherit the environment, and have no use for the token.
    token = os.environ.pop("UQ_TOKEN", None)
    if token_file:
        try:
            token = token_file.read_text(encoding="utf-8-sig", errors="replace").strip()
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}.", file=str(token_file)) from None
    limits = Limits(
        max_jobs=max_jobs,
        max_queue=max_queue,
        max_body_mb=max_body_mb,
        max_calls=max_calls,
        max_seconds=max_seconds,
        max_check_seconds=max_check_seconds,
        max_memory_mb=max_memory_mb or max(_LEAST_MEMORY_MB, _MEMORY_MB_A_CORE * usable_cores()),
    )
    settings = ServiceSettings(
        ExecutionSettings(workspace.resolve(), parallel, workers, ray_address),
        tracking_address(tracking_uri, enabled=not no_tracking),
        limits,
        read_registry(models) if models else {},
        host,
        port,
        tuple(allow_host or ()),
        token,
    )
    from uq_service.server.serving import serve

    with suppress(KeyboardInterrupt):
        serve(settings, lambda url: print(f"Serving at {url} (Ctrl-C stops it)", flush=True))
