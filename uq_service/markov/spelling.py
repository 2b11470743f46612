"""State names, and slips of the keyboard in them."""

import re
import unicodedata
from collections.abc import Collection, Iterable

from uq_service.errors import InputError

_WHOLE = re.compile(r"(-?[0-9]+)\.0+")
_PARTS = re.compile(r"[^\W\d_]+|.")
#: Where a word ends and a tag in capitals begins, as in pumpA or stageII.
_TAG = re.compile(r"(?<=[a-z]{2})(?=[A-Z]{1,3}(?![A-Za-z]))")
_SHORTEST_WORD = 4


def state_name(written: str) -> str:
    """A spreadsheet's 3.0 is the state 3."""
    name = unicodedata.normalize("NFC", written.strip())
    if not name:
        raise InputError("a state needs a name.")
    return whole[1] if (whole := _WHOLE.fullmatch(name)) else name


def misspelling_of(name: str, others: Iterable[str], counterparts: Collection[str]) -> str | None:
    """The state that `name` is one slip away from.

    `counterparts` are the states that lack just the transitions that `name` has, for which
    less likeness is needed. Numbers and short tags, as in pump_A and pump_B, are never slips.
    """
    mine = _parts(name)
    for other in others:
        if other == name or abs(len(other) - len(name)) > 1:
            continue
        if _bare(name) == _bare(other) and sum(map(str.isalpha, name)) > 1:
            return other
        theirs = _parts(other)
        at = _odd_word(mine, theirs)
        if at is not None and _one_slip(mine[at], theirs[at], other in counterparts):
            return other
    return None


def in_a_scheme(name: str, meant: str, others: Iterable[str]) -> bool:
    """Whether a third state is as like `meant` as `name` is, as among UUD, UDU and DUU."""
    theirs = _parts(meant)
    at = _odd_word(_parts(name), theirs)
    for other in others:
        if other in (name, meant) or abs(len(other) - len(meant)) > 1:
            continue
        if _bare(other) == _bare(meant):
            return True
        if at is not None and _odd_word(third := _parts(other), theirs) == at:
            short, long = sorted((third[at], theirs[at]), key=len)
            common = _first_difference(short, long)
            if long[common + 1 :] == short[common + (len(short) == len(long)) :]:
                return True
    return False


def _parts(name: str) -> list[str]:
    return [part for piece in _TAG.split(name) for part in _PARTS.findall(piece.casefold())]


def _odd_word(mine: list[str], theirs: list[str]) -> int | None:
    """The place of the one part in which two names differ, if it is a word in both."""
    if len(mine) != len(theirs):
        return None
    places = [at for at, part in enumerate(mine) if part != theirs[at]]
    return (
        places[0] if len(places) == 1 and (mine[places[0]] + theirs[places[0]]).isalpha() else None
    )


def _bare(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".,;:")
    return re.sub(r"(?<=\D)[ _-]|[ _-](?=\D)", "", plain)


def _first_difference(short: str, long: str) -> int:
    return next((i for i in range(len(short)) if short[i] != long[i]), len(short))


def _one_slip(one: str, two: str, likely: bool) -> bool:
    short, long = sorted((one, two), key=len)
    at = _first_difference(short, long)
    wordy = len(long) >= _SHORTEST_WORD
    if len(short) < len(long):
        doubled = at > 1 and long[at] == long[at - 1] != long[0]
        return long[:at] + long[at + 1 :] == short and (wordy or doubled or (likely and at > 1))
    if short[:at] + short[at : at + 2][::-1] + short[at + 2 :] == long:
        return wordy or likely
    inside = likely or 0 < at < len(long) - 1
    return short[at + 1 :] == long[at + 1 :] and wordy and inside
