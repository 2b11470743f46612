"""From what a user writes to a checked statement, with no call of the model."""

import re
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np

from uq_service.analysis.arguments import fraction
from uq_service.curves import grouped
from uq_service.errors import InputError, suggest, under
from uq_service.events import Event, is_condition
from uq_service.formulas import Formula, FormulaSet
from uq_service.formulas.shapes import is_test
from uq_service.inputs import Inputs
from uq_service.inputs.varied import VariedInputs
from uq_service.models.protocol import Array
from uq_service.options import as_fraction
from uq_service.streams import stream
from .statement import Limit, Objective, Statement
from .variables import read_variables

MOST_LIMITS = 50
TARGETS = (1e-12, 0.5)
#: A quantile further out is an event's business: its check would need a far larger sample.
_LEVELS = (0.001, 0.999)
_OBJECTIVES = "Give a formula, {mean: OUTPUT}, {std: OUTPUT} or {quantile: [OUTPUT, 0.95]}."
_STATISTIC = re.compile(r"\s*(?:mean|std|quantile)\s*\(\s*(\w+)\s*[,)]")
#: So many random designs are looked at for one that the objective is defined at.
_TRIED_DESIGNS = 1_024


def read_statement(
    inputs: Inputs,
    outputs: tuple[str, ...],
    *,
    vary: object,
    minimize: object,
    subject_to: object = None,
    constraints: object = (),
    events: Mapping[str, Event] | None = None,
    derived: FormulaSet | None = None,
    unread: frozenset[str] = frozenset(),
) -> Statement:
    """`outputs` are the model's with the `derived` ones; `subject_to` may name the `events`.

    `unread` are the inputs that the model never looks at.
    """
    variables = read_variables(vary, inputs)
    varied = VariedInputs(inputs, [each.name for each in variables])
    fixed = [name for name in inputs.fixed if name not in varied.followers]
    derived = derived or FormulaSet({}, ())
    free = derived.over(fixed)
    reader = _Reader(inputs, outputs, {*fixed, *free.formulas})
    with under("minimize"):
        objective = reader.objective(minimize)
    with under("subject_to"):
        limits = reader.limits(subject_to, events or {})
    with under("constraints"):
        conditions, on_outputs = reader.constraints(constraints)
    limits += on_outputs
    if len(limits) > MOST_LIMITS:
        raise InputError(
            f"at most {MOST_LIMITS} events can be held. Join some with `or`.", key=("subject_to",)
        )
    formulas = [each.event.formula for each in limits]
    formulas += [objective.formula] * (objective.kind != "formula")
    unread -= _named_by(formulas, derived)
    statement = Statement(varied, variables, objective, limits, conditions, outputs, free, unread)
    _check_designs(statement)
    return statement


def _named_by(formulas: list[Formula], derived: FormulaSet) -> set[str]:
    """What they name, and what the derived outputs among those name in turn."""
    named = {name for formula in formulas for name in formula.written_names}
    for name in reversed(derived.order):
        if name in named:
            named.update(derived.formulas[name].written_names)
    return named


class _Reader:
    def __init__(self, inputs: Inputs, outputs: tuple[str, ...], free: Collection[str]) -> None:
        """`free` are the names whose values follow from the design, with no run."""
        self.inputs, self.outputs, self.free = inputs, grouped(outputs), free
        self.known = inputs.names + outputs

    def _needing_runs(self, formula: Formula) -> list[str]:
        names = [n for n in formula.written_names if n in self.outputs or n in self.inputs.names]
        for name in names:
            if name in self.inputs.names and name in self.outputs:
                raise InputError(
                    f"'{name}' is both an input and an output. Return a dict to name the outputs."
                )
        return [name for name in names if name not in self.free]

    def objective(self, written: Any) -> Objective:
        if isinstance(written, str):
            formula = self._quantity(written)
            return Objective("mean" if self._needing_runs(formula) else "formula", formula)
        if not isinstance(written, Mapping) or len(written) != 1:
            raise InputError(f"found {written!r:.60}. {_OBJECTIVES}")
        ((kind, text),), level = written.items(), None
        with under(str(kind)):
            if kind not in ("mean", "std", "quantile"):
                raise InputError(f"'{kind}' is not known. {_OBJECTIVES}")
            if kind == "quantile":
                if not isinstance(text, list | tuple) or len(text) != 2:
                    raise InputError("give an output and a probability, as [stress, 0.95].")
                text, level = text[0], _probability(1, text[1], _LEVELS)
            formula = self._quantity(text)
            if self._needing_runs(formula) and self.inputs.dimension:
                return Objective(kind, formula, level)
            if kind == "std":
                raise InputError(f"{formula.text} has no scatter, so its std is 0 in every design.")
        return self.objective(text)

    def _quantity(self, text: object) -> Formula:
        if not isinstance(text, str):
            raise InputError(f"should name an output, or be a formula; found {text!r:.60}.")
        call = _STATISTIC.match(text)
        if call and not (call[1] in self.outputs and self.outputs[call[1]].axis):
            raise InputError(f"a statistic is not written as a function. {_OBJECTIVES}")
        formula = Formula(text)
        formula.check(self.known, self.inputs.categories)
        if is_test(formula.tree):
            raise InputError(
                f"'{formula.text}' is a condition. Put it under `subject_to` or `constraints`, and "
                "minimise a quantity."
            )
        return formula

    def limits(self, written: object, events: Mapping[str, Event]) -> tuple[Limit, ...]:
        if written is None:
            return ()
        if not isinstance(written, Mapping):
            raise InputError("should map each event to the most it may have, as {bursts: 1e-4}.")
        limits = []
        for name, target in written.items():
            target = _probability(str(name), target, TARGETS)
            with under(str(name)):
                if not isinstance(name, str) or not (name in events or is_condition(name)):
                    advice = suggest(name, events) if events else "Write a condition, as 'g < 0'."
                    raise InputError(f"unknown event '{name}'. {advice}")
                event = events.get(name) or Event(name)
                event.check(self.known, self.inputs.categories)
                if not self._needing_runs(event.formula):
                    raise InputError(
                        f"'{event.text}' depends on the design alone, so it has no probability. "
                        "Put what must hold under `constraints`."
                    )
            limits.append(Limit(name, event, target))
        return tuple(limits)

    def constraints(self, written: Any) -> tuple[tuple[Event, ...], tuple[Limit, ...]]:
        """Those on the design alone, and as limits those on outputs."""
        if written is not None and not isinstance(written, list | tuple):
            raise InputError("should be a list of conditions, as [bore <= 20 * wall].")
        conditions, limits = [], []
        for number, text in enumerate(written or ()):
            with under(number):
                if not isinstance(text, str):
                    raise InputError(f"should be a condition; found {text!r:.60}.")
                event = Event(text)
                event.check(self.known, self.inputs.categories)
                if any(each.operator == "==" for each in event.comparisons):
                    raise InputError(
                        "an equality leaves a search no room. Vary one input fewer and work it "
                        "out in the model, or use <= or >=."
                    )
                if not (needed := self._needing_runs(event.formula)):
                    conditions.append(event)
                elif random := [name for name in needed if name in self.inputs.marginals]:
                    raise InputError(
                        f"'{random[0]}' scatters, so this holds only with some probability. "
                        "Put the event that must not happen under `subject_to`, with its target."
                    )
                else:
                    broken = Event(f"not ({text})", text)
                    broken.check(self.known, self.inputs.categories)
                    limits.append(Limit(text, broken, TARGETS[1], certain=True))
        return tuple(conditions), tuple(limits)


def _probability(key: str | int, written: object, bounds: tuple[float, float]) -> float:
    value = as_fraction(written)
    try:
        return fraction("", value, *bounds)
    except InputError as error:
        reliability = bounds is TARGETS and isinstance(value, Real) and 0.5 < float(value) < 1
        advice = " It is the most that the event may have, not a reliability." * reliability
        raise InputError(error.message + advice, key=(key,)) from None


def _check_designs(statement: Statement) -> None:
    """Refuse bounds within which an input has no distribution, or the objective no value."""
    shares = stream(0, "designs").random((_TRIED_DESIGNS, len(statement.names)))
    designs = statement.nearest(statement.low + shares * (statement.high - statement.low))
    if statement.objective.kind == "formula":
        if not np.isfinite(statement.cost(designs)).any():
            raise InputError("it is undefined within the bounds. Mend it.", key=("minimize",))
        if not _names_a_variable(statement):
            raise InputError(
                f"it does not change with {', '.join(statement.names)}. Name one of them.",
                key=("minimize",),
            )
    for design in _extremes(statement):
        x = statement.inputs.nominal[None]
        x[0, statement.varied.columns] = design
        try:
            statement.inputs.follow(x, statement.varied.followers)
        except InputError as error:
            message = f"{error.message.rstrip('.')}. Narrow the bounds, or add a constraint."
            raise InputError(message, key=("vary",)) from None


def _names_a_variable(statement: Statement) -> bool:
    named = _named_by([statement.objective.formula], statement.derived)
    return not named.isdisjoint(statement.names)


def _extremes(statement: Statement) -> Array:
    """The two outer corners and each variable's two bounds, if the constraints allow them."""
    alone = np.eye(len(statement.names), dtype=bool)
    ends = [np.where(alone, end, statement.start) for end in (statement.low, statement.high)]
    designs = np.vstack([*ends, statement.low, statement.high])
    return designs[(statement.excess(designs) <= 0).all(axis=1)]
