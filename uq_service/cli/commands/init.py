"""`uq init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from uq_service.cli.terminal import print_table
from uq_service.study.examples import STARTERS, copy_example, descriptions


def command(
    example: Annotated[str | None, Argument(help="Without a name, list the examples.")] = None,
) -> None:
    """Copy a ready study into this folder, to start from."""
    if example is None:
        rows = list(descriptions().items())
        print("Copy one of these with `uq init NAME`.\n\nStarters")
        print_table(rows[: len(STARTERS)])
        print("\nAircraft studies")
        print_table(rows[len(STARTERS) :])
        return
    files = copy_example(example.removesuffix(".yaml"), Path())
    print(f"Wrote {', '.join(map(str, files))}. Next: uq run {files[0]}")
