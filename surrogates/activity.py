"""What long work is doing now, for whoever watches from another thread.

The work only leaves its counts here, so it takes no argument for this and pays almost nothing.
"""

from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

Item = TypeVar("Item")


@dataclass(eq=False)
class Activity:
    """Work such as "fitting", or units such as "output", of which `done` have ended."""

    what: str
    done: int | None = None
    total: int | None = None

    def __str__(self) -> str:
        if self.done is None:
            return self.what
        known = self.total is not None and self.done < self.total
        return f"{self.what} {self.done + 1:,}" + (f" of {self.total:,}" if known else "")


_OPEN: ContextVar[list[Activity] | None] = ContextVar("activities", default=None)


@contextmanager
def watching() -> Iterator[list[Activity]]:
    """A list that holds this thread's activities as they come and go, the outermost first."""
    outer = _OPEN.set(activities := list[Activity]())
    try:
        yield activities
    finally:
        _OPEN.reset(outer)


def is_watched() -> bool:
    return _OPEN.get() is not None


@contextmanager
def doing(what: str, done: int | None = None, total: int | None = None) -> Iterator[Activity]:
    """Name the work within this, or within the function that this decorates."""
    if (activities := _OPEN.get()) is None:
        activities = []
    activities.append(activity := Activity(what, done, total))
    try:
        yield activity
    finally:
        activities.remove(activity)


def counting(items: Iterable[Item], unit: str, total: int | None = None) -> Iterator[Item]:
    """The items, counted as a loop goes through them. A lone item is not worth a count."""
    if total is None and isinstance(items, Sized):
        total = len(items)
    return iter(items) if total == 1 or not is_watched() else _counted(items, unit, total)


def _counted(items: Iterable[Item], unit: str, total: int | None) -> Iterator[Item]:
    with doing(unit, 0, total) as activity:
        for done, item in enumerate(items):
            activity.done = done
            yield item
