"""A number in a field of limited width, with as many digits as will fit."""

from collections.abc import Callable, Iterator
from decimal import Decimal

#: CalculiX silently reads no further into a number than this, and Abaqus allows no more.
FREE_FIELD = 20
DIGITS_OF_A_DOUBLE = 17

#: The ways to write the number 0.DIGITS × 10^point, the preferred one first.
_Spellings = Callable[[str, int], Iterator[str]]


def free_field(value: float, width: int = FREE_FIELD) -> str:
    """As Python writes it where that fits, and else in a form that C, Fortran and JSON read."""
    return text if len(text := repr(value)) <= width else _fitted(value, width, _scientific)


def nastran_field(value: float, width: int) -> str:
    """Exactly `width` characters, always with a point and never with an E: `7.8512-9`."""
    return (_fitted(value, width, _nastran) if value else "0.").rjust(width)


def _fitted(value: float, width: int, spellings: _Spellings) -> str:
    sign = "-" * (value < 0)
    rounded = (f"{abs(value):.{places}e}" for places in reversed(range(DIGITS_OF_A_DOUBLE - 1)))
    for text in (repr(abs(value)), *rounded):
        number = Decimal(text)
        digits = "".join(map(str, number.as_tuple().digits)).rstrip("0")
        for spelling in spellings(digits, number.adjusted() + 1):
            if len(sign + spelling) <= width:
                return sign + spelling
    raise ValueError(f"{value!r} does not fit in {width} characters")


def _scientific(digits: str, point: int) -> Iterator[str]:
    yield f"{digits[0]}.{digits[1:] or 0}e{point - 1:+d}"


def _nastran(digits: str, point: int) -> Iterator[str]:
    whole = max(point, 0)
    yield f"{digits[:whole].ljust(whole, '0')}.{'0' * -point}{digits[whole:]}"
    # Moving the point can shorten the exponent: .12345-9 holds a digit more than 1.234-10.
    for place in (1, 0, *range(2, len(digits) + 1)):
        yield f"{digits[:place]}.{digits[place:]}{point - place:+d}"
