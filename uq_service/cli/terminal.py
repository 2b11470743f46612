"""Plain text for a terminal or a log."""

import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from textwrap import fill

from uq_service.exhibits.wording import plain


def say(text: str = "", *, indent: str = "") -> None:
    """Print a paragraph; on a terminal it is wrapped."""
    text = plain(text)
    if sys.stdout.isatty():
        width = min(shutil.get_terminal_size().columns, 120)
        hanging = " " * len(indent)
        print(
            fill(
                text,
                width,
                initial_indent=indent,
                subsequent_indent=hanging,
                break_long_words=False,
                break_on_hyphens=False,
            )
        )
    else:
        print(indent + text)


def short(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print aligned columns."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
