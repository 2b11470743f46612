"""What every benchmark shares: its options, its tables and its page under docs/benchmarks."""

import argparse
import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

PAGES = Path(__file__).resolve().parents[1] / "docs" / "benchmarks"
BLOCK = re.compile(r"(<!-- figures -->\n).*?(<!-- end of figures -->)", re.DOTALL)


def options(description):
    parser = argparse.ArgumentParser(description=description)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="a small trial; its figures are rough")
    mode.add_argument("--write", action="store_true", help="put the figures in the docs")
    return parser.parse_args()


def table(header, rows):
    """A Markdown table; floats get three significant digits."""

    def line(cells):
        texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
        return "| " + " | ".join(texts) + " |"

    return "\n".join([line(header), line(["---"] * len(header)), *map(line, rows)])


def targets(rows):
    """A table of (target, measured, whether it is met)."""
    judged = [(target, value, "met" if met else "**missed**") for target, value, met in rows]
    return table(["Target", "Measured", "Outcome"], judged)


def publish(sections, *, write, packages=()):
    """Print the sections; with `write`, also put them on the page named after the script."""
    cpuinfo = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", *packages))
    machine = (
        f"Measured on {os.cpu_count()} cores ({found[1] if found else platform.machine()}) "
        f"with Python {platform.python_version()}, {versions}."
    )
    text = "\n\n".join([*sections, machine]) + "\n"
    print(text)
    if write:
        page = PAGES / f"{Path(sys.argv[0]).stem}.md"
        filled, count = BLOCK.subn(lambda match: match[1] + text + match[2], page.read_text())
        if count != 1:
            sys.exit(f"{page} needs one <!-- figures --> ... <!-- end of figures --> block")
        page.write_text(filled)
