"""How running work tells a front door how far it has come."""

from collections.abc import Sequence


class Progress:
    """Hears of progress and shows nothing; the terminal and the service subclass it."""

    def start(self, step: str, method: str) -> None:
        """A step begins."""

    def expect(self, count: int) -> None:
        """About `count` more units of work, usually model calls, are to come in this step."""

    def advance(self, count: int) -> None:
        """`count` more units of work are done."""

    def note(self, text: str) -> None:
        """A line worth showing, such as a level reached or a worker lost."""

    def finish(self, summary: Sequence[str], seconds: float) -> None:
        """The step has ended."""
