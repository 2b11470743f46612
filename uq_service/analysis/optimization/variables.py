"""What may be varied: fixed inputs, each between bounds or among listed values."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from uq_service.errors import InputError, suggest, under
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array

MOST_VARIABLES, MOST_VALUES = 20, 1_000
_SPELLING = "Give [lowest, highest], or {values: [...]} for listed values."


@dataclass(frozen=True)
class Variable:
    name: str
    low: float
    high: float
    #: The only values that it may take, rising from `low` to `high`; empty if it is continuous.
    values: tuple[float, ...] = ()

    def nearest(self, x: Array) -> Array:
        """The allowed values nearest to `x`."""
        if not self.values:
            return np.clip(x, self.low, self.high)
        values = np.array(self.values)
        return np.asarray(values[np.searchsorted((values[1:] + values[:-1]) / 2, x)])


def read_variables(vary: object, inputs: Inputs) -> tuple[Variable, ...]:
    with under("vary"):
        if not isinstance(vary, Mapping) or not vary:
            raise InputError("should map one or more fixed inputs to bounds, as {wall: [1, 8]}.")
        if len(vary) > MOST_VARIABLES:
            raise InputError(f"at most {MOST_VARIABLES} inputs can be varied. Vary fewer.")
        variables = []
        for name, written in vary.items():
            with under(str(name)):
                _check_fixed(name, inputs)
                variables.append(_variable(name, written))
    return tuple(variables)


def _check_fixed(name: str, inputs: Inputs) -> None:
    if name not in inputs.names:
        numbers = [each for each in inputs.fixed if each not in inputs.categories]
        raise InputError(f"'{name}' is not an input. {suggest(name, numbers)}")
    if name in inputs.categories:
        raise InputError(
            f"'{name}' is a category. Run a step for each label, or number the choices in a fixed "
            "input and list them as {values: [1, 2, 3]}."
        )
    if name not in inputs.fixed:
        raise InputError(
            f"'{name}' has a distribution, and only a fixed input can be varied. Add one, such as "
            f"`{name}_mean`, write it as the distribution's parameter, and vary that."
        )


def _variable(name: str, written: Any) -> Variable:
    if isinstance(written, Mapping):
        if set(written) != {"values"}:
            raise InputError(f"found the keys {', '.join(map(str, written))}. {_SPELLING}")
        with under("values"):
            values = sorted(set(_numbers(written["values"])))
            if not 2 <= len(values) <= MOST_VALUES:
                raise InputError(f"list from 2 to {MOST_VALUES:,} different values.")
        return Variable(name, values[0], values[-1], tuple(values))
    bounds = _numbers(written)
    if len(bounds) != 2:
        raise InputError(f"found {len(bounds)} numbers. {_SPELLING}")
    if bounds[0] >= bounds[1]:
        hold = " To hold it, leave it out of `vary`." * (bounds[0] == bounds[1])
        raise InputError(f"the lowest, {bounds[0]:g}, must be below the highest.{hold}")
    return Variable(name, bounds[0], bounds[1])


def _numbers(written: Any) -> list[float]:
    if isinstance(written, str | Mapping) or not np.iterable(written):
        raise InputError(f"found {written!r:.60}. {_SPELLING}")
    for number, each in enumerate(found := list(written)):
        if isinstance(each, bool) or not isinstance(each, Real) or not isfinite(each):
            raise InputError(f"should be a finite number; found {each!r:.60}.", key=(number,))
    return [float(each) for each in found]
