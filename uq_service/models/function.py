"""A plain callable as a model."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext, suppress
from inspect import Parameter, signature
from typing import Any

import numpy as np

from surrogates.fitted import FittedSurrogate
from uq_service.axes import units_of
from uq_service.curves import Axis, batch_rows, columns_of, grouped
from uq_service.errors import InputError
from uq_service.formulas.labels import Categories, labelled
from uq_service.models.curve_function import CurveFunction
from uq_service.models.protocol import Array, Model
from uq_service.models.returned_curves import refuse_mismatch, unambiguous
from uq_service.models.seeding import SEED, Generators, check_seed_is_free, seed_of
from uq_service.progress import Progress
from uq_service.tables.frames import is_frame, is_series, numeric_columns

#: What NumPy and Python say when code written for numbers is handed arrays.
_NEEDS_NUMBERS = re.compile(
    r"truth value of an? (array|Series)|can be converted to (a )?(Python )?scalar|numpy\.ndarray"
    r"|array element with a sequence"
)
_FOR_NUMBERS = "If it takes one number for each input, pass `vectorized=False`."
_FOR_CURVES = "If it returns a curve, declare that with `uq.with_axes`."
_TRIED_POINTS = 8


class FunctionModel(Model):
    """Wraps `f(R=..., S=...)`, one array per input by name, or `f(x)` with x `(n, inputs)`.

    It may return a dict of arrays or a frame, one array `(n,)` named `y`, or `(n, m)` named `y1`
    to `ym`. Unless `vectorized`, it is called for each point, and all of these lose the axis `n`;
    with None, a few points tell which. The outputs' names are empty until the first call.
    If `stochastic`, each call is handed a `seed`, or else has its generators seeded.
    A CurveFunction is handed its axes too, and its curves have a further, last dimension.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        input_names: tuple[str, ...],
        vectorized: bool | None = True,
        progress: Progress | None = None,
        *,
        stochastic: bool = False,
        categories: Categories | None = None,
    ) -> None:
        if not callable(function):
            raise InputError(
                f"the model should be a function; found {type(function).__name__}. For a fitted "
                "surrogate, pass its `predict`."
            )
        self.function = function
        self._curves = function if isinstance(function, CurveFunction) else None
        self._axes = self._curves.axes if self._curves else {}
        if self._curves:
            function = self._curves.function
            self.units = units_of(self._curves.outputs, self._axes)
            self.chunk_size = batch_rows(max(map(len, self._axes.values())), Model.chunk_size)
        for name in self._axes.keys() & set(input_names):
            raise InputError(f"'{name}' is both an input and an axis. Rename one.")
        self.input_names = input_names
        self.output_names = ()
        self._vectorized, self._progress = vectorized, progress or Progress()
        self.stochastic = stochastic
        if stochastic:
            check_seed_is_free(input_names)
        parameters = _parameters(function)
        self._takes_seed = stochastic and parameters.pop(SEED, None) is not None
        takes_all = any(p.kind is Parameter.VAR_KEYWORD for p in parameters.values())
        self._handed = [name for name in self._axes if parameters.pop(name, None) or takes_all]
        self._generators = Generators(function) if stochastic and not self._takes_seed else None
        self._keywords = _keywords(list(parameters.values()), input_names)
        if (self._takes_seed or self._handed) and not parameters:
            self._keywords = []
        if self._keywords is not None:
            self.unread = frozenset(input_names).difference(self._keywords)
        self._features = _features(function, input_names) if self._keywords is None else []
        self._categories = categories or {}
        if self._categories and self._keywords is None and not self._features:
            raise InputError(
                f"'{next(iter(self._categories))}' is a category, and one array of points cannot "
                "hold its text. Name the function's arguments after the inputs."
            )
        #: The outputs as the function names them, which `answer_to` may overrule.
        self.returned_names: tuple[str, ...] = ()
        self._shapes: dict[str, Axis | None] = {}
        self._asked: set[str] = set()
        self._returns_frame = False

    def answer_to(self, names: Iterable[str]) -> None:
        """Number a frame's columns like an array's, if the caller's `names` do."""
        self._asked.update(names)
        self.output_names = self.returned_names
        if self._returns_frame:
            numbered = _numbered(len(self.returned_names))
            if self._asked.intersection(numbered) - {*self.returned_names, *self.input_names}:
                self.output_names = numbered

    def __call__(self, x: Array) -> Array:
        return self.draw(x, np.zeros(len(x)))

    def draw(self, x: Array, seeds: Array) -> Array:
        with self._generators.borrowed() if self._generators else nullcontext():
            return self._evaluate(x, seeds)

    def _evaluate(self, x: Array, seeds: Array) -> Array:
        x = np.array(x, order="F")  # the function may write into its argument
        if self._vectorized is None:
            takes_arrays = self._takes_arrays(x[:_TRIED_POINTS])
            self._vectorized = takes_arrays if len(x) > 1 else None
        else:
            takes_arrays = self._vectorized
        if takes_arrays or self._features:
            calls = unambiguous(len(x), self._axes.values())
            parts = [self._at_once(x[rows], seeds[rows.start]) for rows in calls]
            return parts[0] if len(parts) == 1 else np.concatenate(parts)
        return np.concatenate(list(map(self._at_point, x, seeds)))

    def _takes_arrays(self, x: Array) -> bool:
        """Code for numbers may run on arrays and mix the points, as `np.max([a, b])` does."""
        found = {}
        for vectorized in (True, False):
            with suppress(Exception):
                trial = FunctionModel(
                    self.function, self.input_names, vectorized, categories=self._categories
                )
                found[vectorized] = trial(x)
        if len(found) < 2:
            return True in found
        arrays, numbers = found.values()
        return arrays.shape == numbers.shape and np.allclose(
            arrays, numbers, atol=0, equal_nan=True
        )

    def _at_once(self, x: Array, seed: float) -> Array:
        try:
            returned = self._call(x, x.T, seed)
        except (TypeError, ValueError, AttributeError, IndexError) as error:
            refuse_mismatch(error, len(x), self._axes.values())
            if not (
                isinstance(error, TypeError | ValueError) and _NEEDS_NUMBERS.search(str(error))
            ):
                if not self.returned_names:
                    error.add_note(f"The function was given arrays of points. {_FOR_NUMBERS}")
                raise
            cause = f"{type(error).__name__}: {str(error).partition('. ')[0].rstrip('.')}"
            message = f"the function was given arrays of points, and failed ({cause})."
            raise InputError(f"{message} {_FOR_NUMBERS}") from error
        if self._curves:
            return self._with_curves(returned, len(x))
        # Arithmetic on a frame of inputs keeps their labels, which then name no output.
        if is_frame(returned) and set(returned) <= set(self.input_names):
            returned = returned.to_numpy()
        self._returns_frame = is_frame(returned)
        return self._outputs(_columns(returned, len(x)), len(x))

    def _at_point(self, point: Array, seed: float) -> Array:
        returned = self._call(point.copy(), point.tolist(), seed)
        if self._curves:
            return self._with_curves(returned, None)
        return self._outputs(_numbers(returned), 1)

    def _with_curves(self, returned: Any, size: int | None) -> Array:
        assert self._curves
        found, over = self._curves.split(returned, size)
        if numbers := {name: value for name, value in found.items() if not over[name]}:
            found |= _numbers(numbers) if size is None else _columns(numbers, size)
        return self._outputs(found, size or 1, over)

    def _call(self, x: Array, by_input: Any, seed: float) -> Any:
        further: dict[str, Any] = {SEED: seed_of(seed)} if self._takes_seed else {}
        further |= {name: self._axes[name].values.copy() for name in self._handed}
        if self._generators:
            self._generators.seed(seed_of(seed))
        if self._keywords is None and not self._features:
            return self.function(x, **further)
        given = labelled(dict(zip(self.input_names, by_input, strict=True)), self._categories)
        if self._keywords is None:
            from pandas import DataFrame

            return self.function(DataFrame({name: given[name] for name in self._features}))
        return self.function(**{name: given[name] for name in self._keywords}, **further)

    def _outputs(
        self, columns: Mapping[str, Any], size: int, over: Mapping[str, Axis | None] | None = None
    ) -> Array:
        if not self.returned_names:
            self._shapes = {name: over[name] if over else None for name in columns}
            self.returned_names = columns_of(self._shapes)
            self.answer_to(())
        if set(columns) != set(names := self._shapes):
            raise InputError(
                f"the function returned {', '.join(columns)} after {', '.join(names)}. "
                "Return the same outputs every time."
            )
        self._progress.advance(size)
        if not over:
            return np.array([columns[name] for name in names]).reshape(-1, size).T
        y = np.empty((len(self.returned_names), size))
        for name, each in grouped(self.returned_names).items():
            if over[name] != each.axis and not np.isnan(columns[name]).all():
                raise InputError(
                    f"the function returned '{name}' now as a curve and now as a number. Say "
                    "which it is under `outputs` of `uq.with_axes`."
                )
            y[each.span] = np.transpose(columns[name]) if over[name] == each.axis else np.nan
        return y.T


def _features(function: Callable[..., Any], names: tuple[str, ...]) -> list[str]:
    """For the `predict` of a fit to a frame, that frame's columns: their order may not be ours."""
    fit = getattr(function, "__self__", None)
    saved = isinstance(fit, FittedSurrogate)
    features = list(getattr(fit, "input_names" if saved else "feature_names_in_", ()))
    # A fit to an array makes these names up, whatever its columns held.
    if saved and features == [f"x{number}" for number in range(len(names))]:
        return list(names) if set(features) == set(names) else []
    return features if set(features) <= set(names) else []


def _parameters(function: Callable[..., Any]) -> dict[str, Parameter]:
    try:
        return dict(signature(function).parameters)
    except (TypeError, ValueError):
        return {}


def _keywords(parameters: list[Parameter], names: tuple[str, ...]) -> list[str] | None:
    """The inputs to pass by keyword; None to pass the whole array."""
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    required = [p.name for p in named if p.default is Parameter.empty]
    unknown = [name for name in required if name not in names]
    if len(required) == 1 and unknown:
        return None
    if SEED in unknown:
        raise InputError(
            f"the function takes '{SEED}', which is not an input. To have each run handed one, "
            "pass `stochastic=True`."
        )
    if unknown:
        raise InputError(
            f"the function takes '{unknown[0]}', which is not an input. Name its arguments after "
            f"the inputs ({', '.join(names[:10])}), or take one array of points. "
            "`uq.with_axes` hands it an axis, such as time."
        )
    takes_all = any(p.kind is Parameter.VAR_KEYWORD for p in parameters)
    takes_array = any(p.kind in (p.POSITIONAL_ONLY, p.VAR_POSITIONAL) for p in parameters)
    taken = {p.name for p in named}
    keywords = [name for name in names if takes_all or name in taken]
    return keywords if keywords and not takes_array else None


def _numbered(count: int) -> tuple[str, ...]:
    return ("y",) if count == 1 else tuple(f"y{number + 1}" for number in range(count))


def _columns(returned: Any, size: int) -> dict[str, Array]:
    if is_frame(returned) and all(isinstance(name, str) for name in returned):
        returned = numeric_columns(returned, "model")
    if not isinstance(returned, Mapping):
        if isinstance(returned, tuple):
            returned = np.column_stack(returned)
        array = np.asarray(returned, dtype=float)
        if array.ndim == 2 and array.shape[1] > 1:
            returned = dict(zip(_numbered(array.shape[1]), array.T, strict=True))
        else:
            returned = {"y": array}
    columns = {str(name): np.asarray(value, dtype=float) for name, value in returned.items()}
    for name, column in columns.items():
        if column.shape not in ((size,), (size, 1)):
            raise InputError(
                f"the function returned shape {column.shape} as '{name}' for {size} points. "
                "It is given arrays, and must return one value for each point. "
                + (_FOR_CURVES if column.ndim > 1 else _FOR_NUMBERS)
            )
    return {name: column.reshape(size) for name, column in columns.items()}


def _numbers(returned: Any) -> dict[str, float]:
    """One point's outputs."""
    if is_series(returned) and all(isinstance(name, str) for name in returned.index):
        returned = dict(returned.items())
    try:
        if not isinstance(returned, Mapping):
            values = np.ravel(returned)
            returned = dict(zip(_numbered(len(values)), values, strict=True))
        numbers = {str(name): np.asarray(value).item() for name, value in returned.items()}
        if not numbers or any(isinstance(value, str) for value in numbers.values()):
            raise TypeError
        return {name: float(value) for name, value in numbers.items()}
    except (TypeError, ValueError):
        raise InputError(
            f"the function returned {returned!r:.80}. Return a number, or a dict of numbers; "
            f"NaN marks a failed run. {_FOR_CURVES}"
        ) from None
