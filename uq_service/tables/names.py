"""Column names as people write them."""

import re
import unicodedata
from collections.abc import Callable, Iterable

_NAME_AND_UNIT = re.compile(r"(.*[^\s,])[\s,]{0,9}(?:\(([^()]*)\)|\[([^\[\]]*)\])", re.DOTALL)
_SPACING = re.compile(r"[\s_\-\u200b]+")
_LONGEST_NAME = 300


def split_unit(header: str) -> tuple[str, str]:
    """`T (K)` gives `T` and `K`."""
    match = _NAME_AND_UNIT.fullmatch(header) if len(header) <= _LONGEST_NAME else None
    return (match[1], (match[2] or match[3] or "").strip()) if match else (header, "")


def _unspaced(name: str) -> str:
    return _SPACING.sub("", unicodedata.normalize("NFKC", split_unit(name)[0]))


def folded(name: str) -> str:
    """A name without its unit, spacing and letter case."""
    return _unspaced(name).casefold()


#: Ever looser spellings. The strict ones come first, so that `D` and `d` can be two columns.
SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    lambda name: split_unit(name)[0],
    _unspaced,
    folded,
)


def count_known(cells: Iterable[str], expected: frozenset[str]) -> int:
    """How many of the `expected` folded names are among the cells."""
    return len(expected & {folded(cell.strip().lstrip("#")) for cell in cells}) if expected else 0
