"""Numbers, names and units as they stand in sentences and result fields."""

import re
from collections.abc import Iterable, Sequence
from math import ceil, isfinite, log10

import numpy as np

_MOST_NAMED = 6
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Units(dict[str, str]):
    """By input or output; an empty string where there is none."""

    def __missing__(self, name: str) -> str:
        return ""

    def label(self, name: str) -> str:
        """An axis label, such as `T0 (K)`."""
        return f"{name} ({self[name]})" if self[name] else name

    def quantity(self, name: str | None, value: float, spread: float = np.inf) -> str:
        """A value with its unit, and digits enough to show a change of a tenth of `spread`."""
        digits = 4
        if 0 < spread < abs(value) < np.inf:
            digits = int(np.clip(np.log10(abs(value) / spread) + 3, 4, 15))
        text = f"{value:.{digits}g}"
        if "e+" in text and abs(value) < 1e9:
            text = f"{float(text):,.0f}"
        return f"{text} {self[name or '']}".rstrip()


def probability_text(value: float | None) -> str:
    if value is None:
        return "undefined"
    if 0 < value < 0.01:
        mantissa, exponent = f"{value:.2e}".split("e")
        return f"{mantissa}e{int(exponent)}"
    # Close to 1, three digits would round the chance of the opposite away.
    return f"1 - {probability_text(1 - value)}" if 0.999 < value < 1 else f"{value:.3g}"


def odds_text(value: float) -> str:
    """`about 1 in 4,200`; nothing for a probability that needs no such help."""
    return f"about 1 in {float(f'{1 / value:.2g}'):,.0f}" if 1e-15 < value < 0.01 else ""


def span(interval: tuple[float, float]) -> str:
    """An interval that limited data allow: to two digits, as its draws give no more."""
    low, high = (float(f"{end:.2g}") if end < 0.9 else end for end in interval)
    texts = (probability_text(end).replace("0e-", "e-") for end in (low, high))
    return " to ".join(texts)


def q2_text(q2: float | None) -> str:
    """Q² with enough digits to show how far it is from one."""
    if q2 is None or not isfinite(q2):
        return "undefined"
    if 1 - 1e-8 < q2 < 1:
        return "above 0.99999999"
    return f"{q2:.{min(8, max(3, 1 + ceil(-log10(max(1 - q2, 1e-9)))))}f}"


def limit_text(value: float) -> str:
    """A probability that the user wrote, with all its digits and no more: 1e-4, 0.025."""
    return np.format_float_scientific(value, trim="-", exp_digits=1) if value < 0.01 else str(value)


def listing(names: Sequence[str]) -> str:
    """`a, b and c`, cut short when there are many."""
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def quoted(names: Iterable[str]) -> str:
    """A listing of names that might pass for words."""
    return listing([f"'{name}'" for name in names])


def percent(share: float, interval: tuple[float, float] | None = None) -> str:
    """A share, with its interval where that shows in whole per cent."""
    text = f"{share:.0%}"
    if interval is None or f"{interval[0]:.0%}" == f"{interval[1]:.0%}":
        return text
    return f"{text} ({100 * interval[0]:.0f} to {interval[1]:.0%})"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def defined(value: float) -> float | None:
    """None for what is not finite, where a warning gives the reason."""
    return float(value) if np.isfinite(value) else None


def plain(text: str) -> str:
    """Text that cannot drive the terminal."""
    return _CONTROL.sub("?", text)
