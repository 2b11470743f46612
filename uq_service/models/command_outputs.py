"""Reading a solver's results: by pattern, by JSON key or by table column."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from uq_service import tables
from uq_service.curves import Axis
from uq_service.errors import InputError, suggest
from uq_service.models.command_columns import Column, Selection, TableFile, solver_text
from uq_service.models.host import RunFailed
from uq_service.models.protocol import Array
from uq_service.models.resampling import on_axis
from uq_service.models.takes import Take, taken, weighed
from uq_service.tables.failure_codes import is_code

UNREADABLE = "cannot be read"
MOST_OUTPUT_BYTES = 2**30
#: What follows a pattern that has no group: the next word, after any `=` or `:`.
_NEXT_WORD = re.compile(r"[ \t]*[=:]?[ \t]*(\S*)")
_LEADING_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdDqQ][-+]?\d+|(?<=\d)[-+]\d{3}(?![\d.]))?")
_NUMBER_GOES_ON = re.compile(
    r"\d|[.,'’_]\d|\.?[eEdDqQ][-+]?\d|[-+]\d{3}(?![\d.])|\.?#"
    # 0.15E 04, as old Fortran writes it; 1.5 E+03; 1.5*10^3
    r"|[ED] \d\d(?![\d.])| [eEdD][-+]\d| ?[*x×] ?10(\^|\*\*)"
)
_NUMBER_BEGAN = re.compile(r"(\d|\d\.|[\s=:(,][-.]|^[-.]|\d\.?[eEdD][-+]?)\Z")
_GROUPED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3},\d+(?![\d.])")
#: A number whose thousands may be set off by spaces, or two or more numbers side by side.
_SPACED_THOUSANDS = re.compile(r"(?<![\w.])[1-9]\d{0,2}([ \u00a0\u2009\u202f]\d{3})+(?!\d)")
_INSIDE_NAME = re.compile(r"(?<=[^\W\d])")
_NO_NUMBER = r"\s*[-+]?(nan|inf|\*\*)"


@dataclass(frozen=True)
class Reading:
    """Where one output is. `how` names the kind of `what`."""

    file: str
    how: Literal["pattern", "key", "column"]
    what: str
    take: Take | None = None
    selection: Selection = field(default_factory=Selection)
    #: What the solver writes there when it has failed.
    failed_value: float | None = None
    #: A curve's. The selection's `along` is then of the same kind as `what`.
    axis: Axis | None = None


class Found(NamedTuple):
    value: float | Array
    #: Those that it rests on, from 1; none for JSON.
    lines: Sequence[int] = ()


class Results:
    """The files of one finished run, each read once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._contents: dict[tuple[str, str], Any] = {}
        #: What is doubtful, each as the end of "At 3 of 9 points, ...".
        self.remarks: list[str] = []

    def read(self, reading: Reading) -> Found:
        try:
            if reading.axis:
                steps, values, lines = self._history(reading, reading.axis)
                _refuse_failure(values, reading)
                return Found(
                    on_axis(reading.what, steps, values, reading.axis, self.remarks), lines
                )
            if reading.how == "key":
                return Found(_by_key(self._content(reading), reading))
            if reading.how == "pattern":
                return _by_pattern(self._content(reading), reading)
            return self._by_column(reading)
        except InputError as error:
            raise RunFailed(f"{reading.file} {UNREADABLE}", str(error)) from None

    def _history(self, reading: Reading, axis: Axis) -> tuple[Array | None, Array, Sequence[int]]:
        """A curve's steps if it has any, its values, and their lines."""
        content = self._content(reading)
        if reading.how == "column":
            column = content.column(reading.what, reading.selection)
            history = column.history(axis)
            self._note_warnings(column, reading)
            return history
        every = _listed if reading.how == "key" else _matched
        along = reading.selection.along
        steps = None if along is None else every(content, replace(reading, what=along))[0]
        return steps, *every(content, reading)

    def _by_column(self, reading: Reading) -> Found:
        column = self._content(reading).column(reading.what, reading.selection)
        found = Found(*column.take(reading.take or "last"))
        _refuse_failure(column.weighed(reading.take or "last"), reading)
        if reading.take == "mean" and column.is_uneven():
            self.remarks.append(
                f"the rows of {reading.file} are unevenly spaced, and `take: mean` weighs them "
                "alike; `take: time_mean` gives the mean over time"
            )
        self._note_warnings(column, reading)
        return found

    def _note_warnings(self, column: Column, reading: Reading) -> None:
        for text in column.table.warnings:
            if not (reading.what.isdecimal() and "has no header" in text):
                # Without their line numbers, the warnings of many runs are counted as one.
                text = re.sub(r"^Line \d+", "A line", text).rstrip(".")
                self.remarks.append(f'the table reader said: "{text}"')

    def _content(self, reading: Reading) -> Any:
        if (kind := (reading.file, reading.how)) not in self._contents:
            self._contents[kind] = self._load(reading)
        return self._contents[kind]

    def _load(self, reading: Reading) -> Any:
        path = self._folder / reading.file
        if not path.is_file():
            raise RunFailed(f"it wrote no {reading.file}")
        if path.stat().st_size > MOST_OUTPUT_BYTES:
            raise RunFailed(f"{reading.file} is larger than 1 GB")
        data = path.read_bytes()
        if reading.how == "column":
            return TableFile(data, reading.file)
        text = solver_text(data, reading.file)
        return _json(text, reading.file) if reading.how == "key" else text


def _taken(values: list[float], reading: Reading) -> tuple[float, range]:
    take = reading.take or "last"
    _refuse_failure(weighed(np.array(values), take), reading)
    return taken(values, take)


def _refuse_failure(values: Array, reading: Reading) -> None:
    code = reading.failed_value
    if code is not None and is_code(values, code).any():
        raise RunFailed(f"'{reading.what}' in {reading.file} is {code:g}, its `failed_value`")


def _json(text: str, file: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        pass

    # printf and Fortran write nan, 1.5D+03, .5 and ****, none of which is JSON.
    def quoted(match: re.Match[str]) -> str:
        word = match[0]
        return word if word[0] == '"' or word in ("true", "false", "null") else json.dumps(word)

    try:
        return json.loads(re.sub(r'"(?:[^"\\]|\\.)*"|[^\s"{}\[\],:]+', quoted, text))
    except (ValueError, RecursionError) as error:
        fault = getattr(error, "msg", "nested too deeply")
        raise RunFailed(f"{file} is not JSON", f"{fault}: {text[:100]}") from None


def _entry(content: Any, reading: Reading) -> Any:
    whole = isinstance(content, dict) and reading.what in content
    for part in [reading.what] if whole else reading.what.split("."):
        if isinstance(content, dict) and part in content:
            content = content[part]
        elif isinstance(content, list) and re.fullmatch(r"-?\d{1,9}", part):
            content = content[int(part)] if -len(content) <= int(part) < len(content) else None
        else:
            advice = suggest(part, content) if isinstance(content, dict) and content else ""
            raise RunFailed(f"{reading.file} has no '{reading.what}'", advice)
    return content


def _listed(content: Any, reading: Reading) -> tuple[Array, list[int]]:
    entry = _entry(content, reading)
    if not isinstance(entry, list):
        raise RunFailed(f"'{reading.what}' in {reading.file} is not a list", repr(entry)[:100])
    return np.array([_number(value, reading) for value in entry]), []


def _by_key(content: Any, reading: Reading) -> float:
    if not isinstance(content := _entry(content, reading), list):
        _refuse_failure(np.array([value := _number(content, reading)]), reading)
        return value
    if len(content) != 1 and reading.take is None:
        raise RunFailed(
            f"'{reading.what}' in {reading.file} is a list",
            "Say which with `take`, or make it a curve with `over`.",
        )
    values = [_number(value, reading) for value in content]
    return _taken(values or [math.nan], reading)[0]


def _matches(text: str, reading: Reading) -> list[re.Match[str]]:
    matches = list(re.finditer(reading.what, text, re.MULTILINE))
    if not matches:
        raise RunFailed(f"nothing in {reading.file} matches '{reading.what}'")
    if reading.what[0].isalpha():
        # Where `T =` stands by itself, `DT =` is another quantity.
        whole = [match for match in matches if not _INSIDE_NAME.match(text, match.start())]
        matches = whole or matches
    return matches


def _passed_over(match: re.Match[str], start: int) -> re.Match[str] | None:
    """A pattern of digits passes over the NaN of another iteration. This is the next such."""
    label = match.string[match.start() : match.start(1)].strip() if match.re.groups else ""
    lost = re.compile(re.escape(label) + f"(?i:{_NO_NUMBER})")
    return lost.search(match.string, start) if label else None


def _matched(text: str, reading: Reading) -> tuple[Array, list[int]]:
    matches = _matches(text, reading)
    if _passed_over(matches[-1], matches[0].end()):
        raise RunFailed(f"a value of '{reading.what}' in {reading.file} is NaN or infinite")
    values = [_number(_word(match, reading), reading) for match in matches]
    return np.array(values), _lines_of(matches)


def _by_pattern(text: str, reading: Reading) -> Found:
    matches = _matches(text, reading)
    take, last = reading.take or "last", matches[-1]
    if take != "first" and (later := _passed_over(last, last.end())):
        return Found(math.nan, _lines_of([later]))
    chosen = {"first": matches[:1], "last": matches[-1:]}.get(take, matches)
    value, places = _taken([_number(_word(match, reading), reading) for match in chosen], reading)
    return Found(value, _lines_of([chosen[place] for place in places]))


def _lines_of(matches: list[re.Match[str]]) -> list[int]:
    """The line of each one's number."""
    lines, line, counted = [], 1, 0
    for match in matches:
        end = max(counted, match.end(1) - 1 if match.re.groups else match.end())
        line += match.string.count("\n", counted, end)
        lines.append(line)
        counted = end
    return lines


def _word(match: re.Match[str], reading: Reading) -> str:
    text = match.string
    if match.re.groups:
        word = (match[1] or "").strip()
        start = text.find(word, match.start(1))
    else:
        following = _NEXT_WORD.match(text, match.end())
        assert following
        number = _LEADING_NUMBER.match(following[1])
        word, start = number[0] if number else following[1].rstrip(",;"), following.start(1)
    end = start + len(word)
    before = text[max(0, start - 4) : start]
    began = word[:1] not in "+-" and _NUMBER_BEGAN.search(before)
    # Between the commas of a list, a comma after a number's point is no decimal comma.
    pointed = "." in word and not _GROUPED_THOUSANDS.match(text, start)
    listed = text[end : end + 1] == "," and (pointed or match.end() > end)
    if _LEADING_NUMBER.fullmatch(word) and (
        began or (_NUMBER_GOES_ON.match(text, end) and not listed)
    ):
        raise RunFailed(
            f"'{reading.what}' matches only part of a number in {reading.file}",
            f"It took {word} from '{text[max(0, start - 10) : end + 10]}'.",
        )
    _refuse_part_of_a_group(match, start, end, reading)
    return _SPACED_THOUSANDS.sub(lambda group: "".join(group[0].split()), word, count=1)


def _refuse_part_of_a_group(match: re.Match[str], start: int, end: int, reading: Reading) -> None:
    """In `1 234.5`, neither part is taken unless the pattern itself shows that they are two."""
    text = match.string
    for group in _SPACED_THOUSANDS.finditer(text, max(0, start - 20), end + 20):
        goes_on = group.start() < end < group.end() and match.end() <= end
        began = match.re.groups and group.start() < start < group.end() and match.start() >= start
        if goes_on or began:
            raise RunFailed(
                f"'{reading.what}' may match only part of a number in {reading.file}",
                f"'{group[0]}' could be one number or several. Write a pattern that covers all of "
                "it, with a group around the part to take.",
            )


def _number(value: Any, reading: Reading) -> float:
    try:
        if isinstance(value, str):
            return tables.parse_number(value)
        return math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        raise RunFailed(
            f"'{reading.what}' in {reading.file} is not a number", repr(value)[:100]
        ) from None
