"""Draws a run's pictures: in spare time while it runs, and on several cores when many are left."""

import os
import select
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from surrogates.activity import counting
from uq_service.report.answers import overview
from uq_service.report.run_folder import RunFolder

Exhibit = Mapping[str, Any]

# A further process pays for its imports with about this many pictures.
_PICTURES_A_PROCESS = 8
_LOWEST_PRIORITY = 19
_LOOK_SECONDS = 0.25
_MISSING = "Pictures are missing:"


def draw_pictures(run: RunFolder, cores: int = 1, *, again: bool = False) -> list[str]:
    """Draw the pictures that are missing, or all `again`; return a warning for each that failed."""
    since = time.time() if again else 0.0
    if whole := overview(run.result(), run.record()):
        # A report that was made while the study ran has left one of the steps until then.
        run.inside(whole["file"]).unlink(missing_ok=True)
    missing = [each for each in _pictures(run) if not _is_drawn(run.path / each["file"], since)]
    helpers = min(cores - 1, len(missing) // _PICTURES_A_PROCESS)
    failures = []
    with ExitStack() as stack:
        for share in range(helpers):
            stack.enter_context(Painter(run)).start(share, helpers, since)
        for exhibit in counting(missing, "picture"):
            try:
                _draw(run, exhibit, since)
            except Exception as error:  # no picture is worth the rest of the report
                failures.append(f"The picture {exhibit['file']} could not be drawn: {error}.")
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


class Painter:
    """A process that draws the steps' pictures, the latest first. Nobody waits for its work."""

    def __init__(self, run: RunFolder) -> None:
        self._run = run
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        if self._process:
            self._process.communicate()
            _partial(self._run, self._process.pid).unlink(missing_ok=True)

    def start(self, share: int = 0, shares: int = 1, since: float = 0.0) -> int:
        """Return the process's id."""
        arguments = map(str, (self._run.path, share, shares, since))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        return self._process.pid

    def work_ahead(self, record: Mapping[str, Any]) -> None:
        """Start once enough pictures are in sight, on the time that the steps leave unused."""
        if self._process or os.name != "posix":
            return
        steps_left = len(record["study"]["steps"]) - len(record["steps"])
        if len(_of_steps(record)) + steps_left >= _PICTURES_A_PROCESS:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self.start(), _LOWEST_PRIORITY)

    def stop(self) -> None:
        if self._process:
            self._process.kill()


def _of_steps(record: Mapping[str, Any]) -> list[Exhibit]:
    exhibits = (each for part in (record, *record["steps"].values()) for each in part["exhibits"])
    return [exhibit for exhibit in exhibits if exhibit["kind"] != "table"]


def _pictures(run: RunFolder) -> list[Exhibit]:
    record = run.record()
    whole = overview(run.result(), record)
    return ([whole] if whole else []) + _of_steps(record)


def _partial(run: RunFolder, process: int) -> Path:
    """Hidden, and outside the steps' folders, whose files are sent to MLflow as they appear."""
    return run.path / f".picture.{process}"


def _is_drawn(path: Path, since: float) -> bool:
    return os.path.isfile(path) and os.path.getmtime(path) >= since


def _draw(run: RunFolder, exhibit: Exhibit, since: float) -> None:
    if _is_drawn(path := run.inside(exhibit["file"]), since):
        return
    from uq_service.exhibits.figures import png

    content, partial = png(exhibit), _partial(run, os.getpid())
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _paint(run: RunFolder, share: int, shares: int, since: float) -> None:
    """Follow the record until standard input closes, as it does however the owner ends."""
    seen = None
    while not select.select([sys.stdin], [], [], _LOOK_SECONDS if seen else 0)[0]:
        if seen == (seen := (run.path / "record.json").stat().st_mtime_ns):
            continue
        for exhibit in _of_steps(run.record())[share::shares][::-1]:
            if select.select([sys.stdin], [], [], 0)[0]:
                return
            with suppress(Exception):  # the owner tries again, and reports it
                _draw(run, exhibit, since)


if __name__ == "__main__":
    _paint(RunFolder(Path(sys.argv[1])), int(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4]))
