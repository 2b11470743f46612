"""How well a surrogate gives the numbers and events that are made of its curves."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from surrogates.fitted import POOR_Q2, FittedSurrogate
from surrogates.validation import Validation, sample
from uq_service.curves import by_name, quantity_of
from uq_service.events import Event
from uq_service.formulas import FormulaSet
from uq_service.formulas.formula import CONSTANTS
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array

#: With fewer runs, a Q² says nothing.
_FEWEST_RUNS = 3
#: A warning follows if more of the runs than this are on the wrong side.
_MISJUDGED_SHARE = 0.1


@dataclass(frozen=True)
class Judged:
    """A derived number, or an event's margin, at runs that the fit had not seen."""

    name: str
    #: Of the runs in which both the true value and the predicted one are finite.
    validation: Validation | None
    runs: int
    #: The runs in which the event is misjudged, or just one of the two values is finite.
    misjudged: int
    #: For an event, the runs in which it truly holds.
    holds: int | None = None

    @property
    def doubts(self) -> list[str]:
        cv, found = self.validation, []
        what = f"'{self.name}'" if self.holds is None else f"the margin of '{self.name}'"
        if cv is not None and cv.q2 < POOR_Q2:
            found.append(
                f"The surrogate gives {what} poorly, however well it fits the curve: Q² is "
                f"{cv.q2:.3f} and the typical error {cv.rmse:.3g}. Add runs, or check on the model."
            )
        if self.misjudged > _MISJUDGED_SHARE * self.runs:
            wrong = "has a value" if self.holds is None else "holds"
            found.append(
                f"The surrogate is wrong about whether '{self.name}' {wrong} in "
                f"{self.misjudged:,} of {self.runs:,} runs that it had not seen. Add runs."
            )
        return found


@dataclass(frozen=True)
class HeldOut:
    """Runs `(n, inputs and outputs)` with their true outputs, and again with predicted ones."""

    surrogate: FittedSurrogate
    true: Array
    predicted: Array

    @classmethod
    def of(cls, surrogate: FittedSurrogate, x: Array, tests: Sequence[Validation]) -> "HeldOut":
        return cls(
            surrogate,
            np.column_stack([x, *(cv.observed for cv in tests)]),
            np.column_stack([x, *(cv.predicted for cv in tests)]),
        )

    @classmethod
    def cross_validated(cls, surrogate: FittedSurrogate) -> "HeldOut":
        """The runs on which every output of a surrogate of curves was validated."""
        first = surrogate.curves[0]
        runs = [sample(first.size)] * len(surrogate.fits) + [c.runs for c in surrogate.curves]
        shared = reduce(np.intersect1d, runs)
        parts = [
            Validation(cv.observed[kept], cv.predicted[kept])
            for rows, cv in zip(runs, surrogate.validation_by_name.values(), strict=True)
            for kept in [np.isin(rows, shared)]
        ]
        return cls.of(surrogate, first.points[np.isin(first.runs, shared)], parts)

    def judged(self, derived: FormulaSet, events: Iterable[Event], inputs: Inputs) -> list[Judged]:
        """Each derived number and each event that rests on a curve."""
        columns, sides = self._in_study(inputs)
        derived = derived.over(columns)
        columns += derived.names
        true, predicted = (by_name(columns, np.hstack([z, derived(z)])) for z in sides)
        resting, found = {curve.name for curve in self.surrogate.curves}, []
        for name in derived.order:
            if not resting.isdisjoint(derived.formulas[name].written_names):
                resting.add(name)
                if not derived.formulas[name].axis:
                    found.append(_judged(name, true[name], predicted[name]))
        known = {*columns, *CONSTANTS}
        for event in {event.name: event for event in events}.values():
            names = event.formula.names
            if known.issuperset(names) and not resting.isdisjoint(map(quantity_of, names)):
                found.append(_judged_event(event, true, predicted, len(self.true)))
        return found

    def _in_study(self, inputs: Inputs) -> tuple[tuple[str, ...], list[Array]]:
        """The columns as the study has them: with its fixed inputs, and its order of labels."""
        own = self.surrogate.input_names + self.surrogate.output_names
        fixed = {k: v for k, v in inputs.fixed.items() if k not in self.surrogate.input_names}
        added = np.tile(np.array(list(fixed.values()), dtype=float), (len(self.true), 1))
        sides = [np.hstack([z, added]) for z in (self.true, self.predicted)]
        for name, labels in self.surrogate.categories:
            theirs, at = inputs.categories.get(name, labels), own.index(name)
            places = np.array([theirs.index(each) if each in theirs else np.nan for each in labels])
            for z in sides:
                z[:, at] = places[z[:, at].astype(int)]
        return own + tuple(fixed), sides


def _judged(name: str, true: Array, predicted: Array) -> Judged:
    finite = np.isfinite([true, predicted])
    both = finite.all(axis=0)
    validation = Validation(true[both], predicted[both]) if both.sum() >= _FEWEST_RUNS else None
    return Judged(name, validation, len(true), int((finite[0] != finite[1]).sum()))


def _judged_event(
    event: Event, true: Mapping[str, Array], predicted: Mapping[str, Array], runs: int
) -> Judged:
    real, guessed = (event.combine(event.margins(values, runs)) for values in (true, predicted))
    # Limits in different units have no common margin.
    margin = _judged(event.name, real, guessed).validation if len(event.comparisons) == 1 else None
    wrong = int(((real <= 0) != (guessed <= 0)).sum())
    return Judged(event.name, margin, runs, wrong, int((real <= 0).sum()))
