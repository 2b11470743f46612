"""State names, and slips of the keyboard in them."""

import re
import unicodedata
from collections.abc import Collection, Iterable

from uq_service.errors import InputError

_WHOLE = re.compile(r"(-?[0-9]+)\.0+")
_PARTS = re.compile(r"[^\W\d_]+|.")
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
    mine = _PARTS.findall(name.casefold())
    for other in others:
        if other == name or abs(len(other) - len(name)) > 1:
            continue
        if _bare(name) == _bare(other) and sum(map(str.isalpha, name)) > 1:
            return other
        theirs = _PARTS.findall(other.casefold())
        differing = [pair for pair in zip(mine, theirs, strict=False) if pair[0] != pair[1]]
        if len(mine) == len(theirs) and len(differing) == 1:
            one, two = differing[0]
            if (one + two).isalpha() and _one_slip(one, two, other in counterparts):
                return other
    return None


def _bare(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".,;:")
    return re.sub(r"(?<=\D)[ _-]|[ _-](?=\D)", "", plain)


def _one_slip(one: str, two: str, likely: bool) -> bool:
    short, long = sorted((one, two), key=len)
    at = next((i for i in range(len(short)) if short[i] != long[i]), len(short))
    wordy = len(long) >= _SHORTEST_WORD
    if len(short) < len(long):
        doubled = at > 1 and long[at] == long[at - 1]
        return long[:at] + long[at + 1 :] == short and (wordy or doubled or (likely and at > 1))
    if short[:at] + short[at : at + 2][::-1] + short[at + 2 :] == long:
        return wordy or likely
    inside = likely or 0 < at < len(long) - 1
    return short[at + 1 :] == long[at + 1 :] and wordy and inside
