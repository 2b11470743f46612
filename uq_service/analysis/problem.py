"""What the public analysis functions accept as a model, inputs and an event."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any
from warnings import warn

import numpy as np

from uq_service.curves import by_name, grouped
from uq_service.errors import InputError
from uq_service.events import Event
from uq_service.execution.evaluator import Evaluator
from uq_service.exhibits.bars import current_bar
from uq_service.exhibits.wording import Units
from uq_service.inputs import Inputs
from uq_service.models.curve_function import CurveFunction
from uq_service.models.function import FunctionModel
from uq_service.models.protocol import Array, Model
from uq_service.progress import Progress

ModelLike = Callable[..., Any]
InputsLike = Inputs | Mapping[str, Any]
#: The frames from `bind`, through the public function and its bar, to the user's line.
_CALLER = 4


@dataclass(frozen=True)
class Problem:
    """What a probability is of: all that its findings need besides the estimate."""

    inputs: Inputs
    event: Event
    output_names: tuple[str, ...]
    units: Units
    #: See `Model.holds_fits`.
    holds_fits: bool = False

    @classmethod
    def of(cls, model: Evaluator, inputs: Inputs, event: Event) -> "Problem":
        return cls(
            inputs, event, model.output_names, units_of(model, inputs), model.model.holds_fits
        )


def units_of(model: Evaluator | None, inputs: Inputs) -> Units:
    return Units({**(model.model.units if model else {}), **inputs.units})


def curve_values(model: Evaluator) -> int:
    """How many values of curves a run gives; until a function has run, its longest axis's."""
    function = model.model.function if isinstance(model.model, FunctionModel) else None
    if isinstance(function, CurveFunction) and not model.output_names:
        return max(map(len, function.axes.values()))
    return sum(map(len, model.curves.values()))


def as_inputs(inputs: InputsLike) -> Inputs:
    return inputs if isinstance(inputs, Inputs) else Inputs(inputs)


class _Expecting(Progress):
    """Passes on only what is to come, for a function that counts its own points."""

    def __init__(self, bar: Progress) -> None:
        self.bar = bar

    def expect(self, count: int) -> None:
        self.bar.expect(count)


def bind(
    model: ModelLike,
    inputs: InputsLike,
    vectorized: bool | None = True,
    bar: Progress | None = None,
    outputs: Iterable[str] | None = None,
    *,
    stochastic: bool = False,
    seed: int = 0,
) -> tuple[Evaluator, Inputs]:
    """Turn a plain callable and inputs written as in a study file into our own types.

    `outputs` are the names that the caller will ask for. `seed` fixes the noise of a
    `stochastic` model. A study's evaluator already knows both.
    """
    inputs = as_inputs(inputs)
    if not isinstance(stochastic, bool | np.bool_):
        raise InputError(f"give True or False; found {stochastic!r}.", key=("stochastic",))
    if isinstance(model, Model):
        if stochastic and not model.stochastic:
            model = copy(model)
            model.stochastic = True
        model = Evaluator(model, seed=seed)
    elif not isinstance(model, Evaluator):
        for doubt in inputs.warnings:
            warn(doubt, stacklevel=_CALLER)
        bar = bar or current_bar()
        function = FunctionModel(
            model,
            inputs.names,
            vectorized,
            bar,
            stochastic=bool(stochastic),
            categories=inputs.categories,
        )
        function.answer_to(() if outputs is None else outputs)
        model = Evaluator(function, progress=_Expecting(bar), seed=seed)
    if model.input_names != inputs.names:
        raise InputError(
            f"the model takes {', '.join(model.input_names)}, but the inputs are "
            f"{', '.join(inputs.names)}. Give the same names in the same order."
        )
    model.categories = inputs.categories
    return model, inputs


def as_event(event: Event | str | None, model: Evaluator, inputs: Inputs) -> Event:
    """Without an event, failure is the model's only output at or below 0.

    For a plain callable, call this after the first evaluation, which names its outputs.
    """
    if event is None:
        for name in model.curves:
            raise InputError(f"'{name}' is a curve. Give an event, such as 'max({name}) > 400'.")
        if len(model.output_names) != 1:
            names = ", ".join(model.output_names)
            raise InputError(f"the model has several outputs ({names}). Give an event.")
        event = f"{model.output_names[0]} <= 0"
    event = event if isinstance(event, Event) else Event(event)
    if isinstance(model.model, FunctionModel):
        model.model.answer_to(event.formula.written_names)
    outputs = grouped(model.output_names)
    if clash := set(model.input_names) & set(outputs) & set(event.formula.written_names):
        raise InputError(
            f"'{clash.pop()}' is both an input and an output. Return a dict to name the outputs."
        )
    if isinstance(model.model, FunctionModel) and len(outputs) > 1 and "y1" in outputs:
        for name in {"y"} & set(event.formula.written_names) - {*model.input_names, *outputs}:
            raise InputError(
                f"unknown name '{name}': the function's outputs are y1 to y{len(outputs)}. If they "
                "are one curve, declare that with `uq.with_axes`."
            )
    event.check(model.input_names + model.output_names, model.categories)
    event.check_horizon({}, inputs)
    return event


def margins(event: Event, model: Evaluator, x: Array, y: Array) -> Array:
    """The event's margins `(n, comparisons)` at points `x` with outputs `y`."""
    values: dict[str, Array] = {}
    for names, array in ((model.input_names, x), (model.output_names, y)):
        values |= by_name(names, array, event.formula.written_names)
    return event.margins(values, len(x))
