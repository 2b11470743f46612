"""Numbers as solvers, spreadsheets and people write them."""

import re
import unicodedata
from math import isfinite, nan

_NO_VALUE = re.compile(
    r"|-{1,3}|—|\*+|n/?a|null|none|fail(ed)?|error|err:\d+|#[a-z][a-z/0_]*[!?]|#n/[ad]|#nv|#{2,}"
    r"|'?[-+]?(q?nanq?(\(\w*\))?|inf(inity)?|∞|1\.#[a-z]+\d*)",
    re.IGNORECASE,
)
# Fortran writes D for E, and drops the letter before a three-digit exponent.
_EXPONENT = r"(?:[eEdDqQ](?P<power>[-+]?\d+)|(?P<wide>[-+][123]\d\d))?"


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|\d+|(?={mark}\d)"
    return re.compile(rf"(?P<whole>[-+]?(?:{whole}))(?:{mark}(?P<part>\d*)){{0,1}}{_EXPONENT}")


_PATTERNS = {"point": _pattern(r"\.", ","), "comma": _pattern(",(?=\\d)", ".")}
_GROUPING = re.compile(r"[,. '’]")
_LONGEST_NUMBER = 400

# These search a whole column, one cell to a line.
# A form feed is no padding: it marks a workbook's own number.
_PAD = r"[^\S\n\f]*"
_SIGN = rf"^{_PAD}[-+−–]?"
#: 1,234 and 1.234: either a thousand and more, or a little over one.
DOUBTFUL = re.compile(rf"{_SIGN}[1-9]\d{{0,2}}([.,])\d{{3}}{_PAD}$", re.MULTILINE)


def _proof(mark: str, group: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    # A month such as 03.2024 proves nothing.
    not_doubtful = rf"(?![1-9]\d{{0,2}}{mark}\d{{3}}{_PAD}$|\d\d?\.(?:19|20)\d\d{_PAD}$)"
    decimal = rf"{not_doubtful}(?:\d{{1,3}}(?:[ \xa0\u202f'’]\d{{3}})+|\d*){mark}\d+"
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:{group}\d{{3}}|{mark}\d+)"
    return (
        re.compile(rf"{_SIGN}{decimal}(?:[eEdD][-+]?\d+)?{_PAD}$", re.MULTILINE),
        re.compile(rf"{_SIGN}{grouped}{_PAD}$", re.MULTILINE),
    )


#: For each decimal mark: a cell that proves it, and one that also proves grouped thousands.
PROOFS = {"point": _proof(r"\.", ","), "comma": _proof(",", r"\.")}


def parse_number(text: str) -> float:
    """One number with a decimal point, such as `1.5D+03`.

    Blank, `NaN`, infinity, `*****` and `#N/A` give NaN; anything else raises ValueError.
    """
    value = None if "," in text or " " in text.strip() else read_number(text, "point")
    if value is None:
        raise ValueError(f"{text[:40]!r} is not a number")
    return value


def read_number(cell: str, decimal: str) -> float | None:
    """The cell's value under that decimal mark; NaN if it has none; None if it is other text."""
    if not cell.isascii():
        # Of the compatibility forms, only spaces and full-width ones: 10² is not 102.
        cell = "".join(
            unicodedata.normalize("NFKC", sign) if sign.isspace() or sign >= "！" else sign
            for sign in cell[: _LONGEST_NUMBER + 1]
        )
        cell = cell.replace("−", "-").replace("–", "-").replace("\u200b", "")
    cell = cell.strip()
    if len(cell) > _LONGEST_NUMBER:
        return None
    match = _PATTERNS[decimal].fullmatch(cell)
    # 100-200 is a range, not a power of ten.
    if not match or (match["wide"] and not match["part"]):
        return nan if _NO_VALUE.fullmatch(cell) else None
    whole = match["whole"]
    if not whole.isdigit():
        whole = _GROUPING.sub("", whole)
    value = float(f"{whole}.{match['part'] or 0}e{match['power'] or match['wide'] or 0}")
    return value if isfinite(value) else nan


def any_number(cell: str) -> float | None:
    """As `read_number`, under whichever decimal mark fits."""
    value = read_number(cell, "point")
    return read_number(cell, "comma") if value is None and "," in cell else value


def is_number(cell: str) -> bool:
    value = any_number(cell)
    return value is not None and value == value
