"""Where tasks run."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


class Executor:
    """Runs tasks in this process, one after another; subclasses run them elsewhere."""

    #: How many tasks run at once.
    workers = 1

    def map(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item]
    ) -> Iterator[Result]:
        """Yield `task(shared, item)` for each item, in order and in bounded memory."""
        return (task(shared, item) for item in items)
