"""What a written chain and a written system share: formulas, durations and measures."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from uq_service.curves import MOST_COLUMNS, Axes
from uq_service.errors import InputError, suggest, under
from uq_service.formulas import Formula, check_name
from uq_service.inputs import Inputs
from uq_service.inputs.families import doubt_about_cov
from uq_service.inputs.fitted.description import FittedInput
from uq_service.markov.chain import (
    MOST_RENEWAL_STATES,
    Duration,
    Fault,
    Flags,
    Indices,
    Measure,
    Terms,
)
from uq_service.markov.description import (
    HoldingTime,
    TableFile,
    Term,
    WrittenChain,
    WrittenMeasure,
)
from uq_service.markov.spelling import state_name
from uq_service.models.protocol import Array
from uq_service.tables import DataTable, read_table
from uq_service.tables.numbers import is_number

if TYPE_CHECKING:
    from uq_service.inputs.fitted.choice import Choice

_MOST_SUGGESTED = 2_000
Read = TypeVar("Read")


class Reader(ABC, Generic[Read]):
    """`find` resolves a path as it is written in the study."""

    #: The ends of each transition, once `read` has numbered the states.
    source: Indices
    target: Indices

    def __init__(
        self,
        written: WrittenChain,
        inputs: Inputs,
        find: Callable[[str], Path],
        axes: Axes | None = None,
    ) -> None:
        self.axes = axes or {}
        self.written = written
        self.inputs = inputs
        self.find = find
        #: What the table reader assumed, and names that may be slips.
        self.warnings: list[str] = []
        self.numbers: dict[str, int] = {}
        self.measured: set[int] = set()
        #: The durations that were fitted to data, by the clock's number.
        self.fitted: dict[int, Choice] = {}
        #: What formulas may name, and the values at which the chain is checked.
        self.values = dict(zip(inputs.names, inputs.nominal[:, None], strict=True))

    @abstractmethod
    def read(self) -> Read: ...

    @abstractmethod
    def _with_durations(self, durations: Mapping[int, HoldingTime]) -> WrittenChain: ...

    def varied(self, durations: Mapping[int, Any], values: Mapping[str, Array]) -> Read:
        """With other `durations`, whose formulas may also name these `values`."""
        written = self._with_durations({n: HoldingTime.read(d) for n, d in durations.items()})
        reader = type(self)(written, self.inputs, self.find, self.axes)
        reader.values = {name: np.ones(1) for name in values} | reader.values
        return reader.read()

    def _duration(
        self, number: int, after: Term | HoldingTime | FittedInput, what: str
    ) -> Duration:
        """`what` starts a sentence about it."""
        if isinstance(after, FittedInput):
            from uq_service.inputs.fitted.choice import choose

            choice = self.fitted[number] = choose(after, self.find, lives=True)
            self.warnings += choice.said_of(what)
            after = HoldingTime.read(choice.entry)
        if not isinstance(after, HoldingTime):
            return Duration("fixed", {"value": self._formula(after)})
        formulas = {key: self._formula(term, key) for key, term in after.parameters.items()}
        if doubt := doubt_about_cov(after.distribution, after.cov):
            self.warnings.append(f"{what} {doubt}.")
        if after.distribution == "exponential" and after.rate is None:
            formulas = {"rate": self._formula(f"1 / ({after.mean})")}
        return Duration(after.distribution, formulas)

    def _measures(self, *, general: bool) -> list[Measure]:
        measures: list[Measure] = []
        for name, measure in self.written.measures.items():
            with under("measures", name):
                measures += self._measure(name, measure, general)
                if len(measures) > MOST_COLUMNS:
                    raise InputError(
                        f"the curves may have {MOST_COLUMNS:,} values together. Take fewer."
                    )
        return measures

    def _open(self, file: str | TableFile, columns: Sequence[str]) -> DataTable:
        if isinstance(file, str):
            return read_table(self.find(file), expect=columns)
        return read_table(self.find(file.file), expect=columns, format=file)

    def _terms(
        self, constants: Array, texts: Mapping[int, str], place: Callable[[int], Any]
    ) -> Terms:
        places: dict[str, list[int]] = {}
        for number, text in texts.items():
            places.setdefault(text, []).append(number)
        formulas = []
        for text, numbers in places.items():
            with place(numbers[0]):
                formulas.append((self._formula(text), np.array(numbers)))
        return Terms(np.nan_to_num(constants), formulas)

    def _formula(self, term: Term, *key: str) -> Formula:
        with under(*key):
            formula = Formula(term)
            formula.check(self.values, self.inputs.categories)
        return formula

    def _state(self, text: str) -> int:
        name = state_name(text)
        if name not in self.numbers:
            advice = suggest(name, list(self.numbers)[:_MOST_SUGGESTED])
            raise InputError(f"'{name}' is not a state of the chain. {advice}")
        return self.numbers[name]

    def _states(self, names: Sequence[str] | None) -> Flags:
        flags = np.full(len(self.numbers), names is None)
        for number, name in enumerate(names or ()):
            with under(number):
                flags[self._state(name)] = True
            self.measured.add(self.numbers[name])
        return flags

    def _measure(self, name: str, written: WrittenMeasure, general: bool) -> list[Measure]:
        check_name(name)
        if name in self.axes:
            raise InputError(f"'{name}' is already an axis. Rename the measure.")
        with under(written.kind):
            if written.reward is not None:
                weights = self._rewards(written.reward)
            elif written.frequency is not None:
                with under("from"):
                    counted = self._states(written.frequency.source)[self.source]
                with under("to"):
                    counted &= self._states(written.frequency.target)[self.target]
                if not counted.any():
                    raise InputError("the chain has no such transition. Check `from` and `to`.")
                weights = Terms(counted.astype(float))
            else:
                weights = Terms(self._states(getattr(written, written.kind)).astype(float))
        with under("until"):
            until = self._states(written.until) if written.until else None
        if until is not None:
            formulas = [(formula, at[~until[at]]) for formula, at in weights.formulas]
            weights = Terms(np.where(until, 0.0, weights.constants), formulas)
        key, time = ("at", written.at) if written.by is None else ("by", written.by)
        if time is None:
            return [Measure(name, written.kind, weights, until=until)]
        if general and len(self.numbers) > MOST_RENEWAL_STATES:
            raise InputError(
                f"a chain with `after` is followed over time up to {MOST_RENEWAL_STATES} states. "
                "Take the long run, or write the times as exponential stages.",
                key=(key,),
            )
        times = self._times(name, time, key).items()
        return [
            Measure(name, written.kind, weights, at, key == "by", column, until)
            for column, at in times
        ]

    def _times(self, name: str, time: Term, key: str) -> dict[str | None, Formula]:
        """By column, for a time that names an axis; otherwise the one time, under None."""
        with under(key):
            formula = Formula(time)
            formula.settle(dict.fromkeys(self.values), self.inputs.categories, self.axes)
        if not (axis := formula.axis):
            return {None: self._formula(time, key)}
        parts = re.split(rf"(?<![\w.]){axis.name}(?!\w)", formula.text)
        texts = (f"({value!r})".join(parts) for value in axis.values.tolist())
        return {
            column: self._formula(text, key)
            for column, text in zip(axis.columns(name), texts, strict=True)
        }

    def _rewards(self, written: str | Mapping[str, Any]) -> Terms:
        if isinstance(written, str) or ("file" in written and "file" not in self.numbers):
            file = written if isinstance(written, str) else TableFile.read(written)
            table = self._open(file, ("state", "reward"))
            names = table.text("state")
            values, texts = numbers_or_formulas(table, "reward")
            self.warnings += table.warnings
        else:
            table, names = None, list(written)
            values, texts = _numbers_or_text(written)

        @contextmanager
        def at_row(row: int, column: str) -> Iterator[None]:
            try:
                yield
            except InputError as error:
                if table is None:
                    raise InputError(error.message, key=(names[row],)) from None
                raise table.error(row, column, error.message) from None

        rows: dict[int, int] = {}
        for row, name in enumerate(names):
            state = self.numbers.get(name)
            if state is None or state in rows:
                with at_row(row, "state"):
                    if (state := self._state(name)) in rows:
                        raise InputError(f"'{name}' is given twice. Keep one.")
            rows[state] = row
        self.measured.update(rows)
        constants = np.zeros(len(self.numbers))
        constants[list(rows)] = values
        by_state = {state: texts[row] for state, row in rows.items() if row in texts}
        return self._terms(constants, by_state, lambda state: at_row(rows[state], "reward"))


def at_nominal(fault: Fault) -> str:
    return f"{fault.cause} at the inputs' nominal values. {fault.remedy}"


def numbers_or_formulas(table: DataTable, name: str) -> tuple[Array, dict[int, str]]:
    """A column's numbers, and its formulas by row."""
    values, texts = table.numbers_or_text(name)
    for row, text in texts.items():
        if text[0] == "(" and text[-1] == ")" and is_number(text[1:-1]):
            raise table.error(
                row,
                name,
                f"'{text}' is negative in accounts, but positive as a formula. Write it with "
                "its sign and no brackets.",
            )
    return values, texts


def _numbers_or_text(rewards: Mapping[str, Any]) -> tuple[Array, dict[int, str]]:
    if not rewards:
        raise InputError("give a reward for at least one state.")
    for name, reward in rewards.items():
        number = isinstance(reward, int | float) and not isinstance(reward, bool)
        if not (isinstance(reward, str) or (number and abs(reward) < 1e308 and isfinite(reward))):
            raise InputError("should be a number or a formula.", key=(name,))
    texts = {row: reward for row, reward in enumerate(rewards.values()) if isinstance(reward, str)}
    values = [0.0 if isinstance(reward, str) else reward for reward in rewards.values()]
    return np.array(values, dtype=float), texts
