"""A chain and its measures, with formulas in place of numbers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from uq_service.errors import Key
from uq_service.formulas import Formula
from uq_service.models.protocol import Array

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
#: Real, or complex with a derivative in the imaginary part.
Numbers = NDArray[Any]
#: Each input's value at every point.
Values = Mapping[str, Array]

#: The most states of a chain with general holding times that is followed over time.
MOST_RENEWAL_STATES = 100
_MOST_NAMED = 3

MeasureKind = Literal[
    "probability_in", "stays_in", "time_in", "mean_time_to", "frequency", "reward"
]


@dataclass(frozen=True)
class Terms:
    """A long vector of numbers and formulas, in which each distinct formula is evaluated once."""

    constants: Array
    formulas: Sequence[tuple[Formula, Indices]] = ()

    def __call__(self, values: Values, size: int) -> Array:
        """`(terms, points)`."""
        result = np.repeat(self.constants[:, None], size, axis=1)
        for formula, places in self.formulas:
            result[places] = formula(values)
        return result

    def texts(self) -> list[str]:
        texts = [f"{constant:.10g}" for constant in self.constants.tolist()]
        for formula, places in self.formulas:
            for place in places:
                texts[place] = formula.text
        return texts


@dataclass(frozen=True)
class Duration:
    """A clock. A fixed one has the parameter `value`, and an exponential one `rate`."""

    family: str
    parameters: Mapping[str, Formula]

    def __call__(self, values: Values, size: int) -> dict[str, Array]:
        return {name: formula(values) + np.zeros(size) for name, formula in self.parameters.items()}

    def faults(self, values: Values, size: int, label: str, key: Key) -> Iterator["Fault"]:
        given = self(values, size)
        if self.family == "fixed":
            # A duration of 1 / 0 never ends, like a rate of 0.
            value = np.minimum(given["value"], np.finfo(float).max)
            yield from _not_below_zero(value, f"the duration of {label}", key)
        elif self.family == "exponential":
            yield from _not_below_zero(given["rate"], f"the rate of {label}", key)
        else:
            yield from _parameter_faults(given, label, key)

    def __str__(self) -> str:
        texts = {name: formula.text.removesuffix(".0") for name, formula in self.parameters.items()}
        if self.family == "fixed":
            return f"after {texts['value']}"
        return f"{self.family}, {', '.join(f'{name} {text}' for name, text in texts.items())}"


@dataclass(frozen=True)
class Measure:
    name: str
    kind: MeasureKind
    #: What each state counts for; for a frequency, each transition.
    weights: Terms
    #: None for the long run.
    time: Formula | None = None
    #: Whether it adds up from 0 to `time`.
    cumulative: bool = False
    #: A curve is one measure for each value of its axis. They share a name, and each has a column.
    column: str | None = None
    #: The states whose first entry ends a reward. They have none themselves.
    until: Flags | None = None

    @property
    def output(self) -> str:
        """Its name among the model's outputs."""
        return self.column or self.name

    @property
    def final(self) -> Flags | None:
        """The states in which this measure stops the chain."""
        if self.kind not in ("stays_in", "mean_time_to"):
            return self.until
        return (self.weights.constants > 0) == (self.kind == "mean_time_to")

    @property
    def long_run(self) -> bool:
        """Whether it is a mean over all time."""
        return not self.time and self.final is None and self.kind != "time_in"

    def faults(self, values: Values, size: int) -> Iterator["Fault"]:
        place = ("measures", self.name)
        if self.time:
            time = self.time(values) + np.zeros(size)
            yield from _not_below_zero(time, f"the time of {self.name}", place)
        for formula, _ in self.weights.formulas:
            if (bad := ~np.isfinite(formula(values) + np.zeros(size))).any():
                cause = f"the reward {formula.text} of {self.name} is not finite"
                yield Fault(bad, cause, "Check its formula.", place)


@dataclass(frozen=True)
class Fault:
    """Points at which the chain makes no sense."""

    points: Flags
    #: A clause with no final full stop.
    cause: str
    remedy: str
    key: Key


@dataclass(frozen=True)
class Chain:
    states: Sequence[str]
    start: int
    source: Indices
    target: Indices
    #: 0 for a transition that has a duration instead.
    rates: Terms
    durations: Mapping[int, Duration]
    measures: tuple[Measure, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(measure.output for measure in self.measures)

    def label(self, transition: int) -> str:
        return f"{self.states[self.source[transition]]} → {self.states[self.target[transition]]}"

    def names(self, states: Flags) -> str:
        numbers = np.flatnonzero(states)
        more = f" and {len(numbers) - _MOST_NAMED:,} more" if len(numbers) > _MOST_NAMED else ""
        return ", ".join(self.states[state] for state in numbers[:_MOST_NAMED]) + more

    def sound(self, values: Values, size: int) -> Flags:
        return ~np.any(
            [np.zeros(size, dtype=bool), *(f.points for f in self.faults(values, size))], axis=0
        )

    def faults(self, values: Values, size: int) -> Iterator[Fault]:
        """Everything that is wrong at some of the points."""
        for formula, places in self.rates.formulas:
            yield from _not_below_zero(
                formula(values) + np.zeros(size),
                f"the rate of {self.label(places[0])} ({formula.text})",
                ("transitions", int(places[0])),
            )
        instant = {}
        for number, duration in self.durations.items():
            key = ("transitions", number, "after")
            yield from duration.faults(values, size, self.label(number), key)
            if duration.family == "fixed":
                instant[number] = duration(values, size)["value"] == 0
        yield from self._timeless(instant)
        for measure in self.measures:
            yield from measure.faults(values, size)

    def _timeless(self, instant: Mapping[int, Flags]) -> Iterator[Fault]:
        """Durations of 0 must not form a loop with no way out."""
        instant = {number: points for number, points in instant.items() if points.any()}
        trapped: dict[int, Flags] = {}
        for number, points in instant.items():
            trapped[self.source[number]] = trapped.get(self.source[number], False) | points
        freeing = True
        while freeing:
            freeing = False
            for number, points in instant.items():
                here, there = self.source[number], self.target[number]
                if (freed := trapped[here] & points & ~trapped.get(there, np.False_)).any():
                    trapped[here], freeing = trapped[here] & ~freed, True
        for number, points in instant.items():
            if (caught := trapped[self.source[number]] & points).any():
                cause = f"{self.label(number)} leads round a loop of durations that are all 0"
                yield Fault(caught, cause, "Let one of them take time.", ("transitions", number))
                return


def _not_below_zero(value: Array, what: str, key: Key) -> Iterator[Fault]:
    if (negative := value < 0).any():
        yield Fault(negative, f"{what} is negative", "It must be 0 or more.", key)
    if (undefined := ~np.isfinite(value) & ~negative).any():
        yield Fault(undefined, f"{what} is not finite", "Check its formula.", key)


def _parameter_faults(given: Mapping[str, Array], label: str, key: Key) -> Iterator[Fault]:
    for name, value in given.items():
        what = f"the {name} of {label}"
        if name == "low":
            yield from _not_below_zero(value, what, (*key, name))
            continue
        floor, wanted = {
            "log_mean": (-np.inf, ""),
            "high": (given.get("low", 0.0), " above low"),
        }.get(name, (0.0, " above 0"))
        if (bad := ~((value > floor) & np.isfinite(value))).any():
            remedy = "A duration with no scatter is written `after: VALUE`."
            yield Fault(bad, f"{what} is not a finite number{wanted}", remedy, (*key, name))
