"""Progress as it is shown: bars on a terminal or in a notebook, plain lines in a log.

The work only leaves counts here. They are shown at each pulse, so also while it has nothing to say.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from html import escape
from typing import Any, ParamSpec, TypeVar

from surrogates.activity import Activity, doing, is_watched
from uq_service.exhibits.deputy import Deputy, elapsed
from uq_service.exhibits.notebook import in_notebook
from uq_service.exhibits.wording import plain
from uq_service.progress import Progress, attending, in_words

#: No log is to be silent for ten seconds, even on a busy machine.
_SECONDS_BETWEEN_LINES = 7.0
#: The deputy speaks when a line or a bar is so late.
_OVERDUE_SECONDS = 1.0
#: Work that is not a study, and ends sooner, shows no bar.
_PATIENCE_SECONDS = 1.0
#: In characters. What is being done gets the rest of the line.
_BAR_WIDTH = 10

_BAR: ContextVar[Progress | None] = ContextVar("bar", default=None)

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class _Shown(Progress):
    """`name` is the title outside the steps. A `quiet` one says nothing of steps and notes."""

    #: The longest that the display may stand still; None if no deputy could write to it.
    every: float | None = None

    def __init__(self, steps: int = 1, name: str = "", *, quiet: bool = False) -> None:
        self.steps, self.name, self.quiet = steps, name, quiet
        self.number = 0
        self.activities: Sequence[Activity] = ()
        self.due = time.monotonic() + quiet * _PATIENCE_SECONDS
        self.lock = threading.Lock()
        self.deputy: Deputy | None = None
        self.begin(name)

    def begin(self, title: str) -> None:
        with self.lock:
            self.title, self.began = title, time.monotonic()
            self.done = self.total = 0
            self.activities = ()

    def start(self, step: str, method: str) -> None:
        self.number += 1
        self.begin(f"[{self.number}/{self.steps}] {step} ({method})")
        self.announce()
        self.pulse(())  # the step's first call may hold the interpreter

    def announce(self) -> None:
        """Say that a step has begun, where no bar does."""

    def expect(self, count: int) -> None:
        self.total = self.done + count

    def advance(self, count: int) -> None:
        self.done += count

    def note(self, text: str) -> None:
        if not self.quiet:
            self.write(plain(f"  {text}"))

    def finish(self, summary: Sequence[str], seconds: float) -> None:
        title = self.title
        self.begin(self.name)
        if not self.quiet:
            self.write(plain(f"{title}: done in {seconds:.1f} s"))
        self.pulse(())

    def pulse(self, activities: Sequence[Activity]) -> None:
        # A display that has been closed must not end the work.
        with self.lock, suppress(OSError, ValueError):
            self.activities = activities
            if (now := time.monotonic()) >= self.due:
                self.show()
            if self.every and os.name == "posix":
                self.deputy = self.deputy or Deputy(self.every, redraws=isinstance(self, _Bars))
                self.deputy.brief(self.line(), self.began, max(self.due, now) + _OVERDUE_SECONDS)

    def count(self) -> str:
        if not (self.done or self.total):
            return ""
        return f"{self.done:,}" + (f" of {self.total:,}" if self.total >= self.done else "")

    def share(self) -> tuple[int, int | None]:
        """The calls while more are expected, and otherwise the outermost count of anything else."""
        counted = [each for each in self.activities if each.total]
        if counted and self.done >= self.total:
            return counted[0].done or 0, counted[0].total
        return self.done, max(self.total, self.done) if self.total else None

    def line(self) -> str:
        state = ", ".join(filter(None, (self.count(), in_words(self.activities)))) or "working"
        return plain(f"{self.title}: {state}" if self.title else f"  {state}")

    def clock(self) -> str:
        return elapsed(time.monotonic() - self.began)

    def show(self) -> None:
        raise NotImplementedError

    def write(self, text: str) -> None:
        raise NotImplementedError

    def close(self) -> None:
        if self.deputy:
            self.deputy.close()


class _Lines(_Shown):
    every = _SECONDS_BETWEEN_LINES

    def __init__(self, steps: int = 1) -> None:
        super().__init__(steps)
        self.due += _SECONDS_BETWEEN_LINES

    def announce(self) -> None:
        self.write(plain(f"{self.title}: started"))

    def show(self) -> None:
        self.write(f"{self.line()} ({self.clock()})")

    def write(self, text: str) -> None:
        self.due = time.monotonic() + _SECONDS_BETWEEN_LINES
        sys.stderr.write(f"{text}\n")  # in one piece, as two threads write
        sys.stderr.flush()


def _rich_bar() -> Any:
    from rich import progress
    from rich.console import Console
    from rich.table import Column

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(_BAR_WIDTH),
        progress.TextColumn("{task.fields[count]}"),
        progress.TextColumn("{task.fields[clock]}", "progress.elapsed"),
        progress.TimeRemainingColumn(),
        progress.TextColumn(
            "{task.fields[activity]}",
            "dim",
            markup=False,
            table_column=Column(no_wrap=True, ratio=1),
        ),
        expand=True,
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )


class _Bars(_Shown):
    """One line, which leaves nothing behind. Redrawing two would erase what a model prints."""

    every = 1.0
    bar: Any = None
    #: What the bar measures; another gets a new bar, which forgets the pace.
    measure: object = None

    def show(self) -> None:
        if not self.bar:
            self.bar = _rich_bar()
            self.bar.start()
        done, total = self.share()
        fields = {"count": self.count(), "clock": self.clock()}
        fields["activity"] = plain(in_words(self.activities))
        if self.measure != (measure := (self.began, total is None, done == total)):
            self.measure = measure
            for task in self.bar.task_ids:
                self.bar.remove_task(task)
            self.bar.add_task(plain(self.title), total=total, completed=done, **fields)
        self.bar.update(self.bar.task_ids[0], completed=done, total=total, refresh=True, **fields)

    def write(self, text: str) -> None:
        with self.lock:
            self.show()
            self.bar.console.print(text, markup=False, highlight=False, emoji=False)

    def close(self) -> None:
        super().close()
        if self.bar:
            self.bar.stop()


class _NotebookBar(_Shown):
    """Plain HTML, because widgets need an extension that many notebooks lack."""

    shown: Any = None

    def show(self) -> None:
        from IPython.display import HTML, display

        done, total = self.share()
        share = f' value="{done}" max="{total}"' if total else ""
        state = f"{self.count()} {in_words(self.activities)} ({self.clock()})"
        bar = HTML(f"{escape(self.title)} <progress{share}></progress> {escape(state)}")
        if self.shown:
            self.shown.update(bar)
        else:
            self.shown = display(bar, display_id=True)

    def close(self) -> None:
        if self.shown:
            self.shown.update({"text/plain": ""}, raw=True)


def _can_redraw() -> bool:
    """An editor's shell, for one, is a terminal that cannot."""
    dumb = os.environ.get("TERM", "").lower() in ("dumb", "unknown")
    return bool(sys.stderr) and sys.stderr.isatty() and not dumb


@contextmanager
def bar_if_slow(title: str, steps: int = 1) -> Iterator[Progress]:
    """For a call from Python: a log gets nothing."""
    if not in_notebook() and not _can_redraw():
        yield Progress()
        return
    with closing((_NotebookBar if in_notebook() else _Bars)(steps, title, quiet=True)) as bar:
        yield bar


def with_bar(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Give a public function a bar, which `current_bar` finds. A call within it gets none."""

    @wraps(function)
    def watched(*arguments: Arguments.args, **options: Arguments.kwargs) -> Returned:
        with ExitStack() as stack:
            bar = Progress()
            if not (_BAR.get() or is_watched()):
                bar = stack.enter_context(bar_if_slow(function.__name__))
            if isinstance(bar, _Shown):
                stack.enter_context(attending(bar))
            outer = _BAR.set(bar)
            try:
                return function(*arguments, **options)
            finally:
                _BAR.reset(outer)

    return watched


def current_bar() -> Progress:
    return _BAR.get() or Progress()


def show_progress(steps: int) -> closing[_Shown]:
    """For a command's study."""
    return closing((_Bars if _can_redraw() else _Lines)(steps))


@contextmanager
def show_doing(what: str) -> Iterator[None]:
    """For a command's other work, which must print nothing meanwhile. Quick work shows nothing."""
    shown = _Bars(quiet=True) if _can_redraw() else _Lines()
    with closing(shown), attending(shown), doing(what):
        yield
