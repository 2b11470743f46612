"""The `uq` command: finds its subcommands, and turns errors into exit statuses."""

import atexit
import gc
import io
import os
import signal
import sys
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

from uq_service.cli import commands
from uq_service.errors import InputError, UQError

_FIRST = ("init", "check", "try", "run")
#: At Python's 700, collections take a tenth of the time of importing and of drawing.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"uq-service {version('uq-service')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Failure probabilities, surrogates and sensitivities from one study file.

    Start with: uq init bleed_air && uq run bleed_air.yaml
    """


def build_app(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    found = [module.name.replace("_", "-") for module in iter_modules(commands.__path__)]
    names = [*_FIRST, *(name for name in found if name[0] != "-" and name not in _FIRST)]
    # Importing only the command that is asked for keeps the start quick.
    for name in [name for name in names if [name] == arguments[:1]] or names:
        command = import_module(f"{commands.__name__}.{name.replace('-', '_')}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _trim_start() -> None:
    """For a command that runs no model and ends at once, skip what only a long run needs."""
    gc.disable()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # it scans every package


def main() -> None:
    atexit.register(gc.freeze)  # spares the collections at exit
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if sys.argv[1:2] == ["check"]:
        _trim_start()
    # A scheduler's SIGTERM unwinds like Ctrl-C, so that results are saved and workers ended.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        build_app(sys.argv[1:])(prog_name="uq")
    except (UQError, OSError) as error:
        from uq_service.exhibits.wording import plain

        print(f"error: {plain(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
