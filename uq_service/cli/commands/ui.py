"""`uq ui`."""

from typing import Annotated

from typer import Option

from uq_service.cli import flags


def command(
    workspace: flags.Workspace = flags.DEFAULT_WORKSPACE,
    port: Annotated[int, Option(min=1, max=65535, help="The port, on this machine only.")] = 5000,
    browser: Annotated[bool, Option(help="Open the page, where there is a desktop.")] = True,
) -> None:
    """Open MLflow on this workspace's runs."""
    import os
    import sys
    import webbrowser
    from contextlib import suppress

    from uq_service.tracking.viewer import serve_viewer

    def announce(address: str) -> None:
        print(f"MLflow is at {address}. Ctrl-C stops it.", flush=True)
        desktop = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
        if browser and desktop and sys.stdout.isatty():
            webbrowser.open(address)

    print("Starting MLflow...", file=sys.stderr)
    with suppress(KeyboardInterrupt):
        serve_viewer(workspace, port, announce)
