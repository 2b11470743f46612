"""From a written chain, and the tables that it names, to a checked Chain."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from uq_service.errors import InputError, under
from uq_service.markov.chain import Chain, Duration, Terms
from uq_service.markov.description import (
    HoldingTime,
    TableFile,
    Term,
    Transition,
    WrittenChain,
)
from uq_service.markov.restarts import restarted_clocks
from uq_service.markov.spelling import in_a_scheme, misspelling_of, state_name
from uq_service.markov.terms import Reader, at_nominal, numbers_or_formulas
from uq_service.models.protocol import Array
from uq_service.tables import DataTable

#: The most pairs of names compared in the search for a misspelling.
_MOST_COMPARISONS = 200_000
_MOST_DOUBTS = 3


class ChainReader(Reader[Chain]):
    """A clock's number is its transition's."""

    table: DataTable | None = None

    def _with_durations(self, durations: Mapping[int, HoldingTime]) -> WrittenChain:
        assert isinstance(self.written.transitions, list)
        transitions = [
            each.model_copy(update={"after": durations[number]}) if number in durations else each
            for number, each in enumerate(self.written.transitions)
        ]
        return self.written.model_copy(update={"transitions": transitions})

    def read(self) -> Chain:
        written = self.written
        assert written.start and written.transitions
        self.numbers = {name: at for at, name in enumerate(dict.fromkeys(written.states or ()))}
        durations: dict[int, Duration] = {}
        with under("transitions"):
            if isinstance(written.transitions, list):
                rates = self._listed(written.transitions, durations)
            else:
                rates = self._tabled(written.transitions)
        with under("start"):
            start = self._state(written.start)
        measures = self._measures(general=bool(durations))
        if written.states is None:
            self._check_spelling(start)
        states = tuple(self.numbers)
        chain = Chain(states, start, self.source, self.target, rates, durations, tuple(measures))
        for fault in chain.faults(self.values, 1):
            if self.table is not None and fault.key[0] == "transitions":
                raise self.table.error(int(fault.key[1]), "rate", at_nominal(fault))
            raise InputError(at_nominal(fault), key=fault.key)
        self.warnings += restarted_clocks(chain)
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
            if after is not None:
                what = f"The time from {transition.source} to {transition.target}"
                with under(number, "after"):
                    duration = self._duration(number, after, what)
                if duration.family == "exponential":
                    rate = duration.parameters["rate"].text
                else:
                    durations[number] = duration
            rates.append(rate or 0.0)
        constants = np.array([0.0 if isinstance(rate, str) else rate for rate in rates])
        texts = {number: rate for number, rate in enumerate(rates) if isinstance(rate, str)}
        return self._rates(constants, texts)

    def _tabled(self, file: str | TableFile) -> Terms:
        table = self.table = self._open(file, ("from", "to", "rate"))
        if "after" in table:
            raise InputError(
                "a table gives rates only. List transitions with `after` in the study file.",
                file=table.file,
            )
        self._number_states(table.text("from"), table.text("to"))
        rates = self._rates(*numbers_or_formulas(table, "rate"))
        self.warnings += table.warnings
        return rates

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
        self.source = np.array([spelt[text] for text in sources])
        self.target = np.array([spelt[text] for text in targets])

    def _rates(self, constants: Array, texts: Mapping[int, str]) -> Terms:
        for number in np.flatnonzero(constants < 0)[:1].tolist():
            with self._at_transition(number, "rate"):
                raise InputError(f"the rate {constants[number]:g} is negative. Give 0 or more.")
        return self._terms(constants, texts, lambda number: self._at_transition(number, "rate"))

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
