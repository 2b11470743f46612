"""Where tasks run."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass
class Workload:
    """What is known of one kind of work, carried from one batch of it to the next."""

    #: About how many items are still to come, the present batch included.
    expected: float = 0
    #: The bytes that travel with an item and its result.
    item_bytes: int = 0
    #: The cores that one item keeps busy.
    cores: int = 1
    #: The recent time of an item, and how many have been timed.
    item_seconds: float = 0.0
    timed: int = 0
    #: Whether any of it has been sent to workers.
    sent: bool = False

    def record(self, seconds: float, items: int = 1) -> None:
        # The first item pays for imports and compilation, so the second replaces it.
        weight = 1.0 if self.timed < 2 else 0.3
        self.item_seconds += weight * (seconds / items - self.item_seconds)
        self.timed += 1

    def settled_seconds(self, warm_up: float) -> float:
        """The time of an item, less `warm_up` while only the first has been timed."""
        return self.item_seconds if self.timed > 1 else max(0.0, self.item_seconds - warm_up)


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a task whose worker kept dying."""

    message: str


class Executor:
    """Runs tasks in this process, one after another; subclasses run them elsewhere."""

    #: How many tasks can run at once.
    workers = 1
    #: Whether tasks may run on machines that lack this one's files.
    on_cluster = False

    def at_once(self, workload: Workload) -> int:
        """How many of the workload's items can be running now."""
        return 1

    def map(
        self,
        task: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Sequence[Item],
        workload: Workload | None = None,
    ) -> Iterator[Result]:
        """Yield `task(shared, item)` for each item, in order and in bounded memory."""
        return (task(shared, item) for item in items)

    def as_completed(
        self,
        task: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Iterable[Item],
        count: int,
        workload: Workload,
    ) -> Generator[tuple[Item, Result | Lost], None, None]:
        """Yield each of at most `count` slow items with its result, as soon as it ends.

        An item is drawn from `items` only when it can start.
        """
        return ((item, task(shared, item)) for item in items)

    def describe(self) -> dict[str, object]:
        """How the work was run, for the result file."""
        return {"ray": False, "workers": 1}

    def close(self) -> None:
        """End every process that this executor started."""
