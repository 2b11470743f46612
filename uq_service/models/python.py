"""Calling a Python function, and finding one in the user's file."""

import importlib
import importlib.util
import os
import sys
import traceback
import unicodedata
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from inspect import Parameter, signature
from keyword import iskeyword
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from uq_service.curves import Axes, grouped
from uq_service.errors import InputError, suggest
from uq_service.formulas.labels import labelled
from uq_service.models.host import RunFailed, Simulator
from uq_service.models.own_code import installed, own_file
from uq_service.models.protocol import Array
from uq_service.models.python_source import import_folders, module_name
from uq_service.models.returned_curves import (
    check_index,
    refuse_mismatch,
    returned_curves,
    unambiguous,
)
from uq_service.models.seeding import SEED, SEED_COLUMN, TO_BE_SEEDED, Generators, seed_of
from uq_service.models.sources import relocated
from uq_service.models.unwatched import UnwatchedReads


def keywords(inputs: Sequence[str], parameters: Collection[str]) -> dict[str, str]:
    """The argument that takes each input. Python folds µ into μ, and reserves `lambda`."""
    matched = {}
    for name in inputs:
        spelt = unicodedata.normalize("NFKC", name) + "_" * iskeyword(name)
        if name in parameters or (spelt in parameters and spelt not in inputs):
            matched[name] = name if name in parameters else spelt
    return matched


def check_arguments(function: str, required: Sequence[str], inputs: Sequence[str]) -> None:
    given = keywords(inputs, required).values()
    for name in required:
        if name == SEED and name not in given:
            raise InputError(f"'{function}' takes '{SEED}', which is not an input. {TO_BE_SEEDED}")
        if name not in given:
            raise InputError(
                f"'{function}' takes '{name}', which is not an input. Inputs are passed by "
                f"name, so add it to `inputs` or rename it. {suggest(name, inputs)}"
            )


class PythonCall(Simulator):
    """Calls the function with each input by keyword: numbers, or arrays if `vectorized`."""

    needs_folder = False
    #: The file that errors point at, if there is one.
    origin: str | None = None
    #: The axes that it is handed if it takes them.
    axes: Axes = {}  # noqa: RUF012
    #: For each curve at the solver's own steps, the key under which those are returned.
    along: Mapping[str, str] = {}

    def __init__(
        self,
        function: str,
        input_names: tuple[str, ...],
        output_names: tuple[str, ...],
        *,
        folder: Path,
        vectorized: bool,
        watched: Collection[Path] | None,
    ) -> None:
        self.function = function
        self.input_names = input_names
        self.output_names = output_names
        self.folder = folder
        self.vectorized = vectorized
        #: The files in the store's key; None if runs are not stored.
        self.watched = None if watched is None else sorted(watched)

    @abstractmethod
    def _obtain(self, root: Path) -> Callable[..., Any]:
        """The function, once this process is in the study's folder."""

    def load(self, root: Path) -> None:
        self.folder = relocated(self.folder, root)
        os.chdir(self.folder)
        sys.dont_write_bytecode = True
        self._reads = None
        if self.watched is not None:
            watched = [relocated(path, root) for path in self.watched]
            self._reads = UnwatchedReads(self.folder, watched)
        self._call = self._obtain(root)
        self._whole: list[str] = []
        self._doubts: list[str] = []
        self._outputs = grouped(self.output_names)
        self._axis_keywords = {name: name for name in self.axes}
        self._takes_seed = False
        self._keywords = self._match_arguments()
        self._generators = None
        if self.stochastic and not self._takes_seed:
            own = [module for _, module in sorted(sys.modules.items()) if own_file(module)]
            self._generators = Generators(self._call, *own)

    def _match_arguments(self) -> dict[str, int]:
        inputs = [name for name in self.input_names if name != SEED_COLUMN]
        every = {name: column for column, name in enumerate(inputs)}
        try:
            parameters = signature(self._call).parameters.values()
        except (TypeError, ValueError):
            return every
        named = {p.name: p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
        self._takes_seed = self.stochastic and named.pop(SEED, None) is not None
        required = [name for name, p in named.items() if p.default is Parameter.empty]
        check_arguments(self.function, required, [*inputs, *self.axes])
        matched = keywords(inputs, named)
        if not self.vectorized:
            numbers = (taken for name, taken in matched.items() if name not in self.categories)
            self._whole = [name for name in numbers if named[name].annotation in (int, "int")]
        takes_all = any(p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL) for p in parameters)
        taken = keywords(list(self.axes), named)
        self._axis_keywords = self._axis_keywords | taken if takes_all else taken
        return {
            matched.get(name, name): column
            for name, column in every.items()
            if takes_all or name in matched
        }

    def run(self, x: Array, folder: Path | None) -> Array:
        if len(x) == 1:
            return self._at_once(x)
        axes = [*self.axes.values(), *(each.axis for each in self._outputs.values() if each.axis)]
        parts = [self._at_once(x[rows]) for rows in unambiguous(len(x), axes)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _at_once(self, x: Array) -> Array:
        values = np.array(x.T, order="C") if self.vectorized else x[0].tolist()
        by_name = labelled(dict(zip(self.input_names, values, strict=True)), self.categories)
        given = {name: by_name[self.input_names[at]] for name, at in self._keywords.items()}
        for name in self._whole:
            if not given[name].is_integer():
                raise RunFailed(f"'{name}' is not a whole number", repr(given[name]))
            given[name] = int(given[name])
        if self._takes_seed:
            given[SEED] = seed_of(x[0, -1])
        elif self._generators:
            self._generators.seed(seed_of(x[0, -1]))
        given |= {key: self.axes[name].values.copy() for name, key in self._axis_keywords.items()}
        try:
            returned = self._call(**given)
        except ValueError as error:
            refuse_mismatch(error, len(x), self.axes.values())
            raise
        names = list(dict.fromkeys([*self._outputs, *self.along.values()]))
        found = dict(zip(names, self._by_output(returned, names), strict=True))
        y = np.empty((len(self.output_names), len(x)))
        for name, each in self._outputs.items():
            array = _floats(name, found[name])
            if each.axis:
                steps = _floats(key, found[key]) if (key := self.along.get(name)) else None
                if steps is None:
                    check_index(name, found[name], each.axis)
                y[each.span] = returned_curves(
                    name, array, each.axis, steps, len(x), self._doubts
                ).T
            else:
                y[each.start] = self._numbers(name, array, len(x))
        return y.T

    def _by_output(self, returned: Any, names: Sequence[str]) -> Sequence[Any]:
        if returned is None:
            raise RunFailed("the function returned None")
        if hasattr(returned, "_asdict"):
            returned = returned._asdict()
        # A series that is indexed by numbers is one output's values.
        numbered = np.asarray(getattr(returned, "index", None)).dtype.kind in "if"
        if hasattr(returned, "keys") and not (numbered and returned.ndim == 1):
            for name in names:
                if name not in returned:
                    keys = map(str, returned.keys())
                    raise RunFailed(f"the function returned no '{name}'", suggest(name, keys))
            return [returned[name] for name in names]
        if len(names) == 1:
            return [returned]
        # Which of a pair are the steps would be a guess.
        if isinstance(returned, tuple) and len(returned) == len(names) and not self.along:
            return returned
        raise InputError(
            f"'{self.function}' returned a {type(returned).__name__} for {len(names)} outputs. "
            f"Return a dict with the keys {', '.join(names)}.",
            file=self.origin,
        )

    def _numbers(self, name: str, array: Array, size: int) -> Array:
        if array.size != size:
            wanted = f"one for each of {size} points" if self.vectorized else "one"
            wanted += ", or give it `over` to make it a curve" * (array.size > size)
            raise InputError(
                f"'{self.function}' returned {array.size} value(s) as '{name}'. Return {wanted}.",
                file=self.origin,
            )
        return array.reshape(size)

    def remarks(self) -> list[str]:
        doubts, self._doubts = self._doubts, []
        return doubts + [
            f"the model read '{name}', whose changes the store cannot see; list it under `files`"
            for name in (self._reads.names() if self._reads else [])
        ]


def _floats(name: str, value: Any) -> Array:
    array = np.asarray(value)
    if type(value).__module__.startswith("numpy.ma"):
        array = np.where(np.ma.getmaskarray(value), np.nan, array)
    if array.dtype.kind == "c":
        array = np.where(array.imag == 0, array.real, np.nan)
    try:
        if array.dtype.kind in "SU":
            raise ValueError
        return array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise RunFailed(f"'{name}' is not a number", repr(value)) from None


class PythonFunction(PythonCall):
    """A function in a file."""

    def __init__(
        self,
        file: Path,
        function: str,
        input_names: tuple[str, ...],
        output_names: tuple[str, ...],
        *,
        folder: Path,
        vectorized: bool,
        watched: Collection[Path] | None,
    ) -> None:
        super().__init__(
            function,
            input_names,
            output_names,
            folder=folder,
            vectorized=vectorized,
            watched=watched,
        )
        self.file = file

    def _obtain(self, root: Path) -> Callable[..., Any]:
        self.file = relocated(self.file, root)
        self.origin = str(self.file)
        sys.path[:0] = map(str, import_folders(self.file, self.folder))
        try:
            function = getattr(_import(self.file), self.function)
        except (Exception, SystemExit) as error:
            file, line = self._place(error)
            raise InputError(
                f"importing the model raised {type(error).__name__}: {error}. "
                f"Mend it, or install what it needs for {sys.executable}.",
                file=file,
                line=line,
            ) from None
        if not callable(function):
            raise InputError(f"'{self.function}' is not a function.", file=self.origin)
        return function

    def explain(self, error: BaseException) -> tuple[str, str]:
        file, line = self._place(error)
        where = f" in {Path(file).name}, line {line}" if line else ""
        return type(error).__name__ + where, str(error)

    def _place(self, error: BaseException) -> tuple[str, int | None]:
        """The last line of the user's own code that the exception passed."""
        if isinstance(error, SyntaxError) and error.filename:
            return error.filename, error.lineno
        own = [
            (name, line)
            for frame, line in traceback.walk_tb(error.__traceback__)
            if (name := frame.f_code.co_filename).startswith(
                (str(self.folder), str(self.file.parent))
            )
            and not installed(name)
        ]
        return own[-1] if own else (str(self.file), None)


def _import(file: Path) -> ModuleType:
    name = module_name(file)[1]
    if "." in name and name.partition(".")[0] not in sys.modules:
        return importlib.import_module(name)
    # A file called signal.py, say, must not replace the module that is already loaded.
    name = f"{file.stem}_model" if file.stem in sys.modules else file.stem
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
