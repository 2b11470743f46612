"""Draws a run's pictures, on several cores when there are many."""

import json
import os
import subprocess
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from uq_service.report.answers import overview
from uq_service.report.run_folder import RunFolder

# A further process pays for its imports with about this many pictures.
_PICTURES_A_PROCESS = 8
_MISSING = "Pictures are missing:"


def draw_pictures(run: RunFolder, cores: int = 1) -> list[str]:
    """Draw every picture of the run; return a warning for each that could not be drawn."""
    shares = max(min(cores, len(_pictures(run)) // _PICTURES_A_PROCESS), 1)
    with ExitStack() as stack:
        others = {}
        for share in range(1, shares):
            command = [sys.executable, "-P", "-m", __name__, str(run.path), str(share), str(shares)]
            others[share] = stack.enter_context(
                subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
            )
            stack.callback(others[share].kill)
        failures = _draw_share(run, 0, shares)
        for share, process in others.items():
            answer = process.communicate()[0]
            failed = process.returncode != 0
            failures += _draw_share(run, share, shares) if failed else json.loads(answer)
    note_missing_pictures(run, None)
    return failures


def note_missing_pictures(run: RunFolder, cause: str | None) -> None:
    """Warn in the result of the pictures that `cause` kept from being drawn; None takes it back."""
    result = run.result()
    warnings = [text for text in result["warnings"] if not text.startswith(_MISSING)]
    drawn = [run.inside(each["file"]).exists() for each in _pictures(run)] if cause else []
    if not all(drawn):
        warnings.append(
            f"{_MISSING} {drawn.count(False)} of {len(drawn)} were not drawn, because {cause}. "
            f"`uq report {run.path.name}` draws them."
        )
    if warnings != result["warnings"]:
        run.write("result.json", result | {"warnings": warnings})


def _pictures(run: RunFolder) -> list[Mapping[str, Any]]:
    record = run.record()
    exhibits = [each for part in (record, *record["steps"].values()) for each in part["exhibits"]]
    exhibits.append(overview(run.result(), record))
    return [exhibit for exhibit in exhibits if exhibit and exhibit["kind"] != "table"]


def _draw_share(run: RunFolder, share: int, shares: int) -> list[str]:
    failures = []
    # In order of size, so that each share gets about the same work.
    pictures = sorted(_pictures(run), key=lambda exhibit: len(exhibit.get("panels", ())))
    for exhibit in pictures[share::shares]:
        try:
            _draw(exhibit, run.inside(exhibit["file"]))
        except Exception as error:  # no picture is worth the rest of the report
            failures.append(f"The picture {exhibit['file']} could not be drawn: {error}.")
    return failures


def _draw(exhibit: Mapping[str, Any], path: Path) -> None:
    from uq_service.exhibits.figures import png

    path.parent.mkdir(parents=True, exist_ok=True)
    # A kill must not leave half a picture, which would pass for drawn.
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    partial.write_bytes(png(exhibit))
    partial.replace(path)


if __name__ == "__main__":
    print(json.dumps(_draw_share(RunFolder(Path(sys.argv[1])), *map(int, sys.argv[2:]))))
