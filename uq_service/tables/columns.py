"""What a column of runs holds: numbers, perhaps each with its unit, or labels."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from uq_service.errors import InputError, suggest
from uq_service.tables.header import is_unit
from uq_service.tables.names import same_unit
from uq_service.tables.table import Array, DataTable

_NUMBER = r"(?>[-+−]?[.,]?\d(?:[\d.,'’]|\s(?=\d{3}))*(?:[eE][-+]?\d+)?)"
_UNIT_BEHIND = re.compile(rf"({_NUMBER})(\s*)(\S.{{0,39}})")
_CURRENCY = re.compile(rf"([-+−]?)([$€£])\s?({_NUMBER})")
_ROUGH = re.compile(
    rf"(?:[~≈<>≤≥]=?|ca\.|approx\.?)\s*{_NUMBER}.*|{_NUMBER}(?:[*?]*|\s*(?:±|\+/?-).*)"
)
_WORD = re.compile(r"(?:[^\W\d]|/)+")
#: The steels 304L and 316H, and a 2D mesh, are not litres, hours and days.
_GRADE = re.compile(r"\d+[LHDT]")
_LONGEST_SYMBOL = 3


class Column:
    """A unit that runs down the column, as in `3 mm`, is moved to the table's units."""

    def __init__(self, table: DataTable, name: str | int) -> None:
        self.table, self.name = table, name

    @cached_property
    def _written(self) -> tuple[Array, dict[int, str]]:
        return self.table.numbers_or_text(self.name, missing=True)

    @cached_property
    def _read(self) -> tuple[Array, dict[int, str]]:
        values, text = self._written
        # A bare 0 needs no unit.
        if text and not np.nan_to_num(values).any() and self._lift_unit(text):
            return self.table.numbers_or_text(self.name, missing=True)
        return values, text

    def _lift_unit(self, text: dict[int, str]) -> bool:
        at, stated = self.table.index(self.name), self.table.unit(self.name)
        # This fixes `self.cells` as they were written, which a label needs.
        cells, common = list(self.cells), None
        for row, cell in text.items():
            cells[row], unit = _split(cell)
            if not unit or unit != (common := common or unit):
                return False
        if not common or (stated and not same_unit(stated, common)):
            return False
        self.table.cells[at], self.table.units[at] = cells, common
        return True

    @property
    def values(self) -> Array:
        """NaN wherever there is no number."""
        return self._read[0]

    @cached_property
    def holds(self) -> Literal["numbers", "text", "nothing"]:
        """What it was meant to hold: a slip or mixed units do not turn numbers into text."""
        if self._holds_grades():
            return "text"
        values, text = self._read
        numbers = values[~np.isnan(values)]
        if not text:
            return "numbers" if len(numbers) else "nothing"
        counts = Counter(text.values())
        nearly = sum(count for cell, count in counts.items() if _is_nearly_a_number(cell))
        # A label may be a whole number, such as the alloy 6061.
        most = len(numbers) + nearly >= len(text) - nearly
        return "numbers" if most or (numbers % 1).any() else "text"

    def _holds_grades(self) -> bool:
        values, text = self._written
        labels = set(text.values())
        if 2 * len(labels) > len(values) or (values % 1 > 0).any():
            return False
        figures = list(filter(_is_nearly_a_number, labels))
        return bool(figures) and all(map(_GRADE.fullmatch, figures))

    @cached_property
    def cells(self) -> list[str]:
        return self.table.text(self.name, missing=True)

    def numbers(self, *, missing: bool = False, otherwise: str = "") -> Array:
        """As the table's `numbers`. `otherwise` is advice for a cell that holds a word."""
        values, text = self._read
        if text:
            raise self._refusal(text, otherwise)
        return values if missing or not np.isnan(values).any() else self.table.numbers(self.name)

    def _refusal(self, text: dict[int, str], otherwise: str) -> InputError:
        units = {row: _split(cell)[1] for row, cell in text.items()}
        units |= dict.fromkeys(np.flatnonzero(np.nan_to_num(self.values)).tolist(), "")
        usual = Counter(units[row] for row in sorted(units)).most_common(1)[0][0]
        if usual:
            usual = self.table.unit(self.name) or usual
            row = min((row for row, unit in units.items() if unit != usual), default=min(text))
            fault = f"is not a number of {usual}, like the rest. Use one unit down the column."
        else:
            row = min(text)
            mark = f" with a decimal {self.table.decimal}" if self.table.decimal else ""
            fault = f"is not a number{mark}. Write it like -1.5e3{otherwise}."
        return self.table.error(row, self.name, f"{self.cells[row][:40]!r} {fault}")

    def labels(self) -> tuple[str, ...]:
        """Sorted, each as it is most often spelt."""
        spellings: dict[str, str] = {}
        for cell, _ in Counter(self.cells).most_common():
            if (usual := spellings.setdefault(_plain_label(cell), cell)) != cell:
                self.table.warn(f"In column '{self.name}', '{cell}' is read as '{usual}'.")
        return tuple(sorted(filter(None, spellings.values())))

    def positions(self, labels: Sequence[str], owner: str, *, missing: bool = False) -> Array:
        """Each cell's place among the labels of `owner`. With `missing`, a blank gives NaN."""
        known: dict[str, float] = {"": np.nan} if missing else {}
        known |= {_plain_label(label): at for at, label in enumerate(labels)}
        known |= {label: at for at, label in enumerate(labels)}
        places = {}
        for cell in dict.fromkeys(self.cells):
            places[cell] = known.get(cell, known.get(_plain_label(cell)))
            if places[cell] is None:
                fault = f"{owner} has no category {cell[:40]!r}. {suggest(cell, labels)}"
                message = fault if cell else "the cell is empty. Fill it in, or remove the row."
                raise self.table.error(self.cells.index(cell), self.name, message)
        return np.array([places[cell] for cell in self.cells], dtype=float)


def _split(cell: str) -> tuple[str, str]:
    """`3 mm` gives `3` and `mm`; other text has no unit."""
    if money := _CURRENCY.fullmatch(cell):
        return money[1] + money[3], money[2]
    if match := _UNIT_BEHIND.fullmatch(cell):
        number, gap, unit = match.groups()
        if unit[0] + unit[-1] in ("[]", "()"):
            return number, unit[1:-1].strip()
        if is_unit(unit) or ((gap or len(unit) > 1) and _WORD.fullmatch(unit)):
            return number, unit
    return cell, ""


def _is_nearly_a_number(cell: str) -> bool:
    unit = _split(cell)[1]
    return is_unit(unit) or bool(unit and cell[-1] == "]") or bool(_ROUGH.fullmatch(cell))


def _plain_label(label: str) -> str:
    """`Steel` is `steel`, and 2.0 is 2; but in a symbol such as `Co` or `CO` the case counts."""
    if re.fullmatch(r"-?\d+\.0+", label):
        return label.partition(".")[0]
    label = unicodedata.normalize("NFKC", label).removesuffix(".")
    return " ".join(label.casefold().split()) if len(label) > _LONGEST_SYMBOL else label
