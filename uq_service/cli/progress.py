"""Progress on standard error: bars on a terminal, plain lines in a log."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from uq_service.cli.terminal import plain
from uq_service.progress import Progress

_SECONDS_BETWEEN_LINES = 15


class _Lines(Progress):
    def __init__(self, steps: int) -> None:
        self.steps = steps
        self.number = self.done = self.total = 0
        self.title = ""
        self.shown_at = 0.0

    def start(self, step: str, method: str) -> None:
        self.number += 1
        self.done = self.total = 0
        self.title = f"[{self.number}/{self.steps}] {step} ({method})"
        self.shown_at = time.monotonic()
        self.begin()

    def begin(self) -> None:
        self.write(f"{self.title}: started")

    def expect(self, count: int) -> None:
        self.total = self.done + count

    def advance(self, count: int) -> None:
        self.done += count
        self.update()

    def count(self) -> str:
        return f"{self.done:,}" + (f" of {self.total:,}" if self.total >= self.done else "")

    def update(self) -> None:
        if time.monotonic() - self.shown_at > _SECONDS_BETWEEN_LINES:
            self.shown_at = time.monotonic()
            self.write(f"{self.title}: {self.count()}")

    def note(self, text: str) -> None:
        self.write(f"  {text}")

    def finish(self, summary: Sequence[str], seconds: float) -> None:
        self.write(f"{self.title}: done in {seconds:.1f} s")

    def write(self, text: str) -> None:
        print(plain(text), file=sys.stderr, flush=True)


class _Bars(_Lines):
    def __init__(self, steps: int) -> None:
        from rich import progress
        from rich.console import Console

        super().__init__(steps)
        self.bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TextColumn("{task.fields[count]}"),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )

    def begin(self) -> None:
        self.task = self.bar.add_task(plain(self.title), total=None, count="")

    def expect(self, count: int) -> None:
        super().expect(count)
        self.update()

    def update(self) -> None:
        if self.bar.task_ids:
            total = max(self.total, self.done) if self.total else None
            self.bar.update(self.task, completed=self.done, total=total, count=self.count())

    def finish(self, summary: Sequence[str], seconds: float) -> None:
        self.bar.remove_task(self.task)
        super().finish(summary, seconds)

    def write(self, text: str) -> None:
        self.bar.console.print(plain(text), markup=False, highlight=False, emoji=False)


@contextmanager
def show_progress(steps: int) -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield _Lines(steps)
        return
    bars = _Bars(steps)
    with bars.bar:
        yield bars
