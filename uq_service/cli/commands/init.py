"""`uq init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from uq_service.cli.terminal import print_table
from uq_service.study.examples import SOLVERS, STARTERS, copy_example, descriptions


def command(
    example: Annotated[str | None, Argument(help="Without a name, list the examples.")] = None,
) -> None:
    """Copy a ready study into this folder, to start from."""
    if example is None:
        listed = descriptions()
        aircraft = tuple(name for name in listed if name not in STARTERS + SOLVERS)
        print("Copy one of these with `uq init NAME`.")
        groups = {"Starters": STARTERS, "Real solvers": SOLVERS, "Aircraft studies": aircraft}
        for title, names in groups.items():
            print(f"\n{title}")
            print_table([(name, listed[name]) for name in names])
        return
    files = copy_example(example.removesuffix(".yaml"), Path())
    print(f"Wrote {', '.join(map(str, files))}. Next: uq run {files[0]}")
