"""From a written chain, and the tables that it names, to a checked Chain."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from uq_service.curves import MOST_COLUMNS, Axes
from uq_service.errors import InputError, suggest, under
from uq_service.formulas import Formula, check_name
from uq_service.inputs import Inputs
from uq_service.inputs.families import doubt_about_cov
from uq_service.inputs.fitted.description import FittedInput
from uq_service.markov.chain import Chain, Duration, Flags, Indices, Measure, Terms
from uq_service.markov.description import (
    HoldingTime,
    TableFile,
    Term,
    Transition,
    WrittenChain,
    WrittenMeasure,
)
from uq_service.markov.spelling import in_a_scheme, misspelling_of, state_name
from uq_service.models.protocol import Array
from uq_service.tables import DataTable, read_table
from uq_service.tables.numbers import is_number

if TYPE_CHECKING:
    from uq_service.inputs.fitted.choice import Choice

#: The most states of a chain with general holding times that is followed over time.
MOST_RENEWAL_STATES = 100
#: The most pairs of names compared in the search for a misspelling.
_MOST_COMPARISONS = 200_000
_MOST_SUGGESTED = 2_000
_MOST_DOUBTS = 3


class ChainReader:
    """`find` resolves a path as it is written in the study."""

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
        self.table: DataTable | None = None
        #: What the table reader assumed, and names that may be slips.
        self.warnings: list[str] = []
        self.numbers: dict[str, int] = {}
        self.measured: set[int] = set()
        #: The durations that were fitted to data, by the transition's number.
        self.fitted: dict[int, Choice] = {}
        #: What formulas may name, and the values at which the chain is checked.
        self.values = dict(zip(inputs.names, inputs.nominal[:, None], strict=True))

    def varied(self, durations: Mapping[int, Any], values: Mapping[str, Array]) -> Chain:
        """The chain with other `durations`, whose formulas may also name these `values`."""
        assert isinstance(self.written.transitions, list)
        transitions = [
            each.model_copy(update={"after": HoldingTime.read(durations[number])})
            if number in durations
            else each
            for number, each in enumerate(self.written.transitions)
        ]
        written = self.written.model_copy(update={"transitions": transitions})
        reader = ChainReader(written, self.inputs, self.find, self.axes)
        reader.values = {name: np.ones(1) for name in values} | reader.values
        return reader.read()

    def read(self) -> Chain:
        written = self.written
        self.numbers = {name: at for at, name in enumerate(dict.fromkeys(written.states or ()))}
        durations: dict[int, Duration] = {}
        with under("transitions"):
            if isinstance(written.transitions, list):
                rates = self._listed(written.transitions, durations)
            else:
                rates = self._tabled(written.transitions)
        with under("start"):
            start = self._state(written.start)
        measures: list[Measure] = []
        for name, measure in written.measures.items():
            with under("measures", name):
                measures += self._measure(name, measure, general=bool(durations))
                if len(measures) > MOST_COLUMNS:
                    raise InputError(
                        f"the curves may have {MOST_COLUMNS:,} values together. Take fewer."
                    )
        if written.states is None:
            self._check_spelling(start)
        states = tuple(self.numbers)
        chain = Chain(states, start, self.source, self.target, rates, durations, tuple(measures))
        self._check_nominal(chain)
        return chain

    @contextmanager
    def _at_transition(self, number: int, column: str) -> Iterator[None]:
        """Place an error in the list, below `transitions`, or in the table."""
        try:
            yield
        except InputError as error:
            if self.table is not None:
                raise self.table.error(number, column, error.message) from None
            error.key = (number, column, *error.key)
            raise

    def _listed(self, transitions: Sequence[Transition], durations: dict[int, Duration]) -> Terms:
        self._number_states([t.source for t in transitions], [t.target for t in transitions])
        rates: list[Term] = []
        for number, transition in enumerate(transitions):
            rate, after = transition.rate, transition.after
            with under(number, "after"):
                if isinstance(after, FittedInput):
                    after = self._fitted(number, transition, after)
                if isinstance(after, HoldingTime):
                    formulas = {k: self._formula(v, k) for k, v in after.parameters.items()}
                    if doubt := doubt_about_cov(after.distribution, after.cov):
                        self.warnings.append(f"The time spent in '{transition.source}' {doubt}.")
                    if after.distribution != "exponential":
                        durations[number] = Duration(after.distribution, formulas)
                    else:
                        rate = f"1 / ({after.mean})" if after.rate is None else after.rate
                elif after is not None:
                    durations[number] = Duration("fixed", {"value": self._formula(after)})
            rates.append(rate or 0.0)
        constants = np.array([0.0 if isinstance(rate, str) else rate for rate in rates])
        texts = {number: rate for number, rate in enumerate(rates) if isinstance(rate, str)}
        return self._rates(constants, texts)

    def _fitted(self, number: int, transition: Transition, written: FittedInput) -> HoldingTime:
        from uq_service.inputs.fitted.choice import choose

        choice = self.fitted[number] = choose(written, self.find, lives=True)
        self.warnings += choice.said_of(f"The time from {transition.source} to {transition.target}")
        return HoldingTime.read(choice.entry)

    def _tabled(self, file: str | TableFile) -> Terms:
        table = self.table = self._open(file, ("from", "to", "rate"))
        if "after" in table:
            raise InputError(
                "a table gives rates only. List transitions with `after` in the study file.",
                file=table.file,
            )
        self._number_states(table.text("from"), table.text("to"))
        rates = self._rates(*_column(table, "rate"))
        self.warnings += table.warnings
        return rates

    def _open(self, file: str | TableFile, columns: Sequence[str]) -> DataTable:
        if isinstance(file, str):
            return read_table(self.find(file), expect=columns)
        return read_table(self.find(file.file), expect=columns, format=file)

    def _number_states(self, sources: list[str], targets: list[str]) -> None:
        spelt: dict[str, int] = {}
        for number, pair in enumerate(zip(sources, targets, strict=True)):
            for column, text in zip(("from", "to"), pair, strict=True):
                if text in spelt:
                    continue
                if self.written.states is None:
                    spelt[text] = self.numbers.setdefault(state_name(text), len(self.numbers))
                else:
                    with self._at_transition(number, column):
                        spelt[text] = self._state(text)
        self.source: Indices = np.array([spelt[text] for text in sources])
        self.target: Indices = np.array([spelt[text] for text in targets])

    def _rates(self, constants: Array, texts: Mapping[int, str]) -> Terms:
        for number in np.flatnonzero(constants < 0)[:1].tolist():
            with self._at_transition(number, "rate"):
                raise InputError(f"the rate {constants[number]:g} is negative. Give 0 or more.")
        return self._terms(constants, texts, lambda number: self._at_transition(number, "rate"))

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
        key, time = ("at", written.at) if written.by is None else ("by", written.by)
        if time is None:
            return [Measure(name, written.kind, weights)]
        if general and len(self.numbers) > MOST_RENEWAL_STATES:
            raise InputError(
                f"a chain with `after` is followed over time up to {MOST_RENEWAL_STATES} states. "
                "Take the long run, or write the times as exponential stages.",
                key=(key,),
            )
        times = self._times(name, time, key).items()
        return [
            Measure(name, written.kind, weights, at, key == "by", column) for column, at in times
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
            values, texts = _column(table, "reward")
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

    def _check_spelling(self, start: int) -> None:
        """A slip in a transition makes a new state, which is never left or never entered."""
        names = list(self.numbers)
        left = np.bincount(self.source, minlength=len(names))
        entered = np.bincount(self.target, minlength=len(names))
        entered[start] += 1
        doubts = []
        sides = [
            ("to", self.target, "left", left == 0, entered == 0),
            ("from", self.source, "entered", entered == 0, left == 0),
        ]
        for column, ends, verb, odd, opposite in sides:
            counterparts = {names[state] for state in np.flatnonzero(opposite)}
            suspects = [state for state in np.flatnonzero(odd) if state not in self.measured]
            # Two dead ends, or two states that nothing enters, may well be named alike.
            others = [
                n for state, n in enumerate(names) if not odd[state] or state in self.measured
            ]
            for state in suspects[: _MOST_COMPARISONS // len(names) + 1]:
                name = names[state]
                if (meant := misspelling_of(name, others, counterparts)) is None:
                    continue
                doubt = (
                    f"state '{name}' is never {verb}. Did you mean '{meant}'? "
                    "If it is a state of its own, list every state under `states`."
                )
                # A name that is written twice, or that fits a scheme, is more likely meant.
                if left[state] + entered[state] > 1 or in_a_scheme(name, meant, names):
                    doubts.append(f"The {doubt}")
                    continue
                number = int(np.argmax(ends == state))
                with under("transitions"), self._at_transition(number, column):
                    raise InputError(f"the {doubt}")
        self.warnings += doubts[:_MOST_DOUBTS]

    def _check_nominal(self, chain: Chain) -> None:
        values = self.values
        for fault in chain.faults(values, 1):
            message = f"{fault.cause} at the inputs' nominal values. {fault.remedy}"
            if self.table is not None and fault.key[0] == "transitions":
                raise self.table.error(int(fault.key[1]), "rate", message)
            raise InputError(message, key=fault.key)


def _column(table: DataTable, name: str) -> tuple[Array, dict[int, str]]:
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
