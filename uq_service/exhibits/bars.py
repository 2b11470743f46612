"""Progress as it is shown: bars on a terminal or in a notebook, plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from contextvars import ContextVar
from functools import wraps
from html import escape
from typing import Any, ParamSpec, TypeVar

from uq_service.exhibits.notebook import in_notebook
from uq_service.exhibits.wording import plain
from uq_service.progress import Progress

_SECONDS_BETWEEN_LINES = 15
#: A call from Python that ends sooner shows no bar.
_PATIENCE_SECONDS = 1.0
#: Each update is a message to the notebook's browser.
_SECONDS_BETWEEN_UPDATES = 0.2

_BAR: ContextVar[Progress | None] = ContextVar("bar", default=None)

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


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


def _rich_bar() -> Any:
    from rich import progress
    from rich.console import Console

    return progress.Progress(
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


class _Bars(_Lines):
    def __init__(self, steps: int) -> None:
        super().__init__(steps)
        self.bar = _rich_bar()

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


class _LateBar(_Lines):
    """One bar, which appears once the work has proved slow and leaves nothing behind."""

    def __init__(self, steps: int, title: str) -> None:
        super().__init__(steps)
        self.title = title
        self.due = time.monotonic() + _PATIENCE_SECONDS
        self.shown: Any = None

    def begin(self) -> None:
        self.update()

    def write(self, text: str) -> None:
        """The result says the rest."""

    def update(self) -> None:
        if (now := time.monotonic()) >= self.due:
            self.due = now + _SECONDS_BETWEEN_UPDATES
            self.show(max(self.total, self.done) if self.total else None)

    def show(self, total: int | None) -> None:
        if not self.shown:
            self.shown = _rich_bar()
            self.task = self.shown.add_task("", count="")
            self.shown.start()
        texts = {"description": plain(self.title), "count": self.count()}
        self.shown.update(self.task, completed=self.done, total=total, **texts)

    def close(self) -> None:
        if self.shown:
            self.shown.stop()


class _NotebookBar(_LateBar):
    """Plain HTML, because widgets need an extension that many notebooks lack."""

    def show(self, total: int | None) -> None:
        from IPython.display import HTML, display

        share = f' value="{self.done}" max="{total}"' if total else ""
        bar = HTML(f"{escape(self.title)} <progress{share}></progress> {self.count()}")
        if self.shown:
            self.shown.update(bar)
        else:
            self.shown = display(bar, display_id=True)

    def close(self) -> None:
        if self.shown:
            self.shown.update({"text/plain": ""}, raw=True)


@contextmanager
def bar_if_slow(title: str, steps: int = 1) -> Iterator[Progress]:
    """For a call from Python: a log gets nothing."""
    if not in_notebook() and not (sys.stderr and sys.stderr.isatty()):
        yield Progress()
        return
    with closing((_NotebookBar if in_notebook() else _LateBar)(steps, title)) as bar:
        yield bar


def with_bar(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Give a public function a bar, which `current_bar` finds. A call within it gets none."""

    @wraps(function)
    def watched(*arguments: Arguments.args, **options: Arguments.kwargs) -> Returned:
        with nullcontext(Progress()) if _BAR.get() else bar_if_slow(function.__name__) as bar:
            outer = _BAR.set(bar)
            try:
                return function(*arguments, **options)
            finally:
                _BAR.reset(outer)

    return watched


def current_bar() -> Progress:
    return _BAR.get() or Progress()


@contextmanager
def show_progress(steps: int) -> Iterator[Progress]:
    """For a command."""
    if not sys.stderr.isatty():
        yield _Lines(steps)
        return
    bars = _Bars(steps)
    with bars.bar:
        yield bars
