"""How running work tells a front door how far it has come."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from surrogates.activity import Activity, watching

_PULSE_SECONDS = 0.25
#: More would not fit a line.
_ACTIVITIES_NAMED = 5


@dataclass
class RunCount:
    """A model's runs so far. Those `done` include the `failed` and the `reused`."""

    done: int = 0
    failed: int = 0
    reused: int = 0
    under_way: int = 0

    def __add__(self, other: "RunCount") -> "RunCount":
        return RunCount(**{name: count + vars(other)[name] for name, count in vars(self).items()})


class Progress:
    """Hears of progress and shows nothing; the terminal and the service subclass it."""

    def start(self, step: str, method: str) -> None:
        """A step begins."""

    def expect(self, count: int) -> None:
        """About `count` more units of work, usually model calls, are to come in this step."""

    def advance(self, count: int) -> None:
        """`count` more units of work are done."""

    def watch(self, runs: Callable[[], RunCount]) -> None:
        """This step runs the true model; any thread may call `runs` for the count so far."""

    def estimate(self, probability: float, interval: tuple[float, float] | None) -> None:
        """The step's answer so far, with its 95% interval if it has one."""

    def note(self, text: str) -> None:
        """A line worth showing, such as a level reached or a worker lost."""

    def finish(self, summary: Sequence[str], seconds: float) -> None:
        """The step has ended."""

    def pulse(self, activities: Sequence[Activity]) -> None:
        """What is being done now, the outermost first. `attending` says so from its own thread."""


@contextmanager
def attending(progress: Progress) -> Iterator[None]:
    """Give `progress` a pulse several times a second, whatever the work within this is doing."""
    over = threading.Event()

    def beat() -> None:
        while not over.wait(_PULSE_SECONDS):
            progress.pulse(activities[:_ACTIVITIES_NAMED])

    with watching() as activities:
        thread = threading.Thread(target=beat, name="uq-pulse", daemon=True)
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()


def in_words(activities: Sequence[Activity]) -> str:
    return ", ".join(map(str, activities))
