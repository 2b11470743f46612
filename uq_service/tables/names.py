"""Column names as people write them."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

from uq_service.errors import suggest

_NAME_AND_UNIT = re.compile(
    r"(.*[^\s,])[\s,]{0,9}(?:[(\uff08]([^()]*)[)\uff09]|\[([^\[\]]*)\])", re.DOTALL
)
_SPACING = re.compile(r"[\s_\-\u200b]+")
#: Brackets that touch the name and hold only words or numbers, as in v(out) and K[1,2].
_SUBSCRIPTED = re.compile(r".*\w[(\[][\w.,:#+\- ]+[)\]]", re.DOTALL)
_PREFIX = re.compile(r"^[GMkcmμun](?=.)")
_LONGEST_NAME = 300


def split_unit(header: str) -> tuple[str, str]:
    """`T (K)` gives `T` and `K`."""
    match = _NAME_AND_UNIT.fullmatch(header) if len(header) <= _LONGEST_NAME else None
    return (match[1], (match[2] or match[3] or "").strip()) if match else (header, "")


def _unspaced(name: str) -> str:
    # Dakota starts its header with %.
    bare = split_unit(name)[0].removeprefix("%") or name
    return _SPACING.sub("", unicodedata.normalize("NFKC", bare))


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


def as_name(column: str) -> str:
    """A name that a formula can use: `Sound level` becomes `Sound_level`."""
    name = column if column.isidentifier() else re.sub(r"\W+", "_", column).strip("_")
    return name if name[:1].isalpha() or name[:1] == "_" else f"_{name}"


def same_unit(one: str, other: str) -> bool:
    """Apart from the marks that tools write differently: m^2, m², N.m, N m, °C, degC."""
    return _plain_unit(one) == _plain_unit(other)


def _plain_unit(unit: str) -> str:
    return re.sub(r"[\s^*.·()]", "", unicodedata.normalize("NFKC", unit)).replace("°", "deg")


def brackets_agree(name: str, header: str) -> bool:
    """`T` may stand for `T (K)`, but `T (°C)` may not, nor `v(in)` for `v(out)`."""

    def bracket(text: str) -> str:
        inside = split_unit(text)[1]
        # The point in v(1.2) is no mark of a unit.
        inside = inside.replace(" ", "") if inside[:1].isdigit() else _plain_unit(inside)
        # mW is not MW.
        return inside if inside[:1] in "mM" else inside.casefold()

    ours, theirs = bracket(name), bracket(header)
    return not ours or not theirs or ours == theirs


def may_differ_in_unit(name: str, header: str) -> bool:
    """Whether their brackets may hold one unit, spelt in two ways: MPa is N/mm2, but not kPa."""
    ours, theirs = (_plain_unit(split_unit(text)[1]) for text in (name, header))
    if {ours, _PREFIX.sub("", ours)} & {theirs, _PREFIX.sub("", theirs)}:
        return False
    return not (_SUBSCRIPTED.fullmatch(name) and _SUBSCRIPTED.fullmatch(header))


def matching(name: str, headers: Sequence[str]) -> bool:
    """Whether some header is a spelling of the name."""
    return any(folded(each) == folded(name) and brackets_agree(name, each) for each in headers)


def offer(name: str, known: Iterable[str]) -> str:
    """As `suggest`, but with no guess at a name in brackets: `v(a)` is no misspelt `v(b)`."""
    return suggest("" if split_unit(name)[1] else name, known)


def count_known(cells: Iterable[str], expected: frozenset[str]) -> int:
    """How many of the `expected` folded names are among the cells."""
    return len(expected & {folded(cell.strip().lstrip("#")) for cell in cells}) if expected else 0
