"""The two ways in which a study ends badly: bad input, and a run that fails."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

Key = tuple[str | int, ...]

_MOST_NAMES_LISTED = 30


class UQError(Exception):
    """An error whose message is meant for the user."""


class InputError(UQError, ValueError):
    """Bad input. The message gives the cause, then the remedy.

    `key` is the path to the offending entry; the study loader turns it into a file and line.
    """

    def __init__(
        self, message: str, *, key: Key = (), file: str | None = None, line: int | None = None
    ) -> None:
        super().__init__(message)
        self.message = message
        self.key = key
        self.file = file
        self.line = line

    def __str__(self) -> str:
        place = ", ".join(filter(None, [self.file, f"line {self.line}" if self.line else ""]))
        return ": ".join(filter(None, [place, ".".join(map(str, self.key)), self.message]))


class RunError(UQError, RuntimeError):
    """The input was valid, but the work could not be finished."""


@contextmanager
def under(*key: str | int) -> Iterator[None]:
    """Place any InputError raised inside below `key`, unless it already names its own file."""
    try:
        yield
    except InputError as error:
        if error.file is None:
            error.key = (*key, *error.key)
        raise


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    if close := get_close_matches(str(name).lower()[:100], by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    if not names:
        return "None is defined."
    more = ", ..." if len(names) > _MOST_NAMES_LISTED else "."
    return f"Choose from: {', '.join(names[:_MOST_NAMES_LISTED])}{more}"
