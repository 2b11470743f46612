"""A plain vectorised callable as a model."""

from collections.abc import Callable, Mapping
from inspect import Parameter, signature
from typing import Any

import numpy as np

from uq_service.errors import InputError
from uq_service.models.protocol import Array, Model


class FunctionModel(Model):
    """Wraps `f(R=..., S=...)`, one array per input by name, or `f(x)` with x `(n, inputs)`.

    It may return a dict of arrays, one array `(n,)` named `y`, or `(n, m)` named `y1` to `ym`.
    The outputs' names are empty until the first call.
    """

    def __init__(self, function: Callable[..., Any], input_names: tuple[str, ...]) -> None:
        self.function = function
        self.input_names = input_names
        self.output_names = ()
        self._keywords = _keywords(function, input_names)

    def __call__(self, x: Array) -> Array:
        x = np.array(x, order="F")  # the function may write into its argument
        if self._keywords is None:
            returned = self.function(x)
        else:
            returned = self.function(**{name: x[:, i] for name, i in self._keywords.items()})
        columns = _columns(returned, len(x))
        self.output_names = self.output_names or tuple(columns)
        if set(columns) != set(self.output_names):
            raise InputError(
                f"the function returned {', '.join(columns)} after {', '.join(self.output_names)}. "
                "Return the same outputs every time."
            )
        return np.array([columns[name] for name in self.output_names]).T


def _keywords(function: Callable[..., Any], names: tuple[str, ...]) -> dict[str, int] | None:
    """The inputs to pass by keyword, with their columns; None to pass the whole array."""
    try:
        parameters = signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    required = [p.name for p in named if p.default is Parameter.empty]
    unknown = [name for name in required if name not in names]
    if len(required) == 1 and unknown:
        return None
    if unknown:
        raise InputError(
            f"the function takes '{unknown[0]}', which is not an input. Name its arguments after "
            f"the inputs ({', '.join(names[:10])}), or take one array of points."
        )
    takes_all = any(p.kind is Parameter.VAR_KEYWORD for p in parameters)
    takes_array = any(p.kind in (p.POSITIONAL_ONLY, p.VAR_POSITIONAL) for p in parameters)
    taken = {p.name for p in named}
    keywords = {name: i for i, name in enumerate(names) if takes_all or name in taken}
    return keywords if keywords and not takes_array else None


def _columns(returned: Any, size: int) -> dict[str, Array]:
    if not isinstance(returned, Mapping):
        if isinstance(returned, tuple):
            returned = np.column_stack(returned)
        array = np.asarray(returned, dtype=float)
        if array.ndim == 2 and array.shape[1] > 1:
            returned = {f"y{number}": column for number, column in enumerate(array.T, 1)}
        else:
            returned = {"y": array}
    columns = {str(name): np.asarray(value, dtype=float) for name, value in returned.items()}
    for name, column in columns.items():
        if column.shape not in ((size,), (size, 1)):
            raise InputError(
                f"the function returned shape {column.shape} as '{name}' for {size} points. "
                "It is given arrays, and must return one value for each point."
            )
    return {name: column.reshape(size) for name, column in columns.items()}
