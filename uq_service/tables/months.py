"""Months as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, timedelta

from uq_service.errors import InputError

# English, then the German, French, Spanish, Italian, Portuguese and Dutch names that differ.
_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_TIME = re.compile(r"[t ]\d\d?:\d\d[\d:.]*( ?[ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?$")
_PARTS = re.compile(r"(\d+)(?:st|nd|rd|th)?|([a-z]+)")
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_YEARS = range(1900, 2200)
# As strptime does, 69 to 99 are in the last century.
_CENTURY_PIVOT = 69
_LONGEST_DATE = 60

Readings = dict[str, date]


def read_months(cells: Sequence[str], error: Callable[[int, str], InputError]) -> list[date]:
    """The first day of each cell's month; `error` places a message at a row.

    Whether 01/02/2024 has the day or the month first is settled by the whole column.
    """
    known = {cell: _readings(cell) for cell in set(cells)}
    for row, cell in enumerate(cells):
        if not known[cell]:
            raise error(row, f"{cell[:40]!r} is not a month. Write it like 2024-03 or Mar 2024.")
    numeric = [readings for readings in known.values() if "plain" not in readings]
    orders = [order for order in ("day", "month") if all(order in found for found in numeric)]
    if len(orders) == 2:
        # Monthly records that all fall on one day of the month show which number is the day.
        fixed = [order for order in orders if len({found[order].day for found in numeric}) == 1]
        orders = fixed if len(fixed) == 1 else orders
    months = {}
    for row, cell in enumerate(cells):
        if cell not in months:
            found = known[cell]
            fitting = [found[key] for key in ("plain", *orders) if key in found]
            choices = {day.replace(day=1) for day in fitting or found.values()}
            if len(choices) > 1:
                either = " or ".join(f"{month:%Y-%m}" for month in sorted(choices))
                raise error(row, f"{cell!r} could be {either}. Write it as one of those.")
            months[cell] = choices.pop()
    return [months[cell] for cell in cells]


def _readings(cell: str) -> Readings:
    """The dates that a cell can mean: `plain`, or with the `day` or the `month` first."""
    if len(cell) > _LONGEST_DATE:
        return {}
    text = unicodedata.normalize("NFKD", cell).encode("ascii", "replace").decode().lower()
    text = _TIME.sub("", re.sub(r"(?<=[a-z])\?", "", text))
    if re.fullmatch(r"\d{5}(\.\d+)?", text):
        return {"plain": _SPREADSHEET_EPOCH + timedelta(days=int(float(text)))}
    if match := re.fullmatch(r"(\d{4})m?(\d\d)(\d\d)?", text):
        return _valid(plain=(match[1], match[2], match[3] or "1"))
    # As a number, 2024.1 may once have been 2024.10.
    if text.endswith(".1") and text[:-2].isdigit():
        return {}
    parts = _PARTS.findall(text)
    numbers = [number for number, _ in parts if number]
    words = [word for _, word in parts if word]
    if words:
        month = _named_month(words[0]) if len(words) == 1 else None
        # 24-Mar is how a spreadsheet shows a day, with no year.
        if not month or len(numbers) not in (1, 2) or (len(parts) == 2 and len(parts[0][0]) == 2):
            return {}
        year, *day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return _valid(plain=(year, month, day[0] if day else "1"))
    if len(numbers) in (2, 3) and len(numbers[0]) == 4:
        return _valid(plain=(numbers[0], numbers[1], [*numbers, "1"][2]))
    if len(numbers) == 2 and (len(numbers[1]) == 4 or ("/" in text and int(numbers[1]) > 12)):
        return _valid(plain=(numbers[1], numbers[0], "1"))
    if len(numbers) == 3 and (len(numbers[2]) == 4 or "-" not in text):
        first, second, year = numbers
        return _valid(day=(year, second, first), month=(year, first, second))
    return {}


def _named_month(word: str) -> str | None:
    months = [
        str(number)
        for number, names in enumerate(_NAMES, start=1)
        if any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 and len(word) >= 3 else None


def _valid(**candidates: tuple[str, str, str]) -> Readings:
    readings = {}
    for key, (written, month, day) in candidates.items():
        year = int(written)
        if len(written) == 2:
            year += 1900 if year >= _CENTURY_PIVOT else 2000
        try:
            if year in _YEARS:
                readings[key] = date(year, int(month), int(day))
        except (ValueError, OverflowError):
            continue
    return readings
