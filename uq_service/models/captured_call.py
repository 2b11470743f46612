"""Runs a captured function in the model's process."""

import linecache
import pickle
import sys
import traceback
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from uq_service.errors import InputError
from uq_service.models.captured import CapturedFunction
from uq_service.models.fingerprint import Fingerprint, variables
from uq_service.models.own_code import installed
from uq_service.models.protocol import Array
from uq_service.models.python import PythonCall
from uq_service.models.sources import relocated

#: How NumPy says that code written for one number was given an array.
_SCALARS_ONLY = ("truth value of an array", "arrays can be converted to Python scalars")
#: What counters, logs and caches are kept in.
_STATEFUL = (int, float, list, dict, set, np.ndarray, np.random.Generator)


class CapturedCall(PythonCall):
    def __init__(
        self,
        captured: CapturedFunction,
        input_names: tuple[str, ...],
        output_names: tuple[str, ...],
        *,
        folder: Path,
        vectorized: bool,
        watched: Collection[Path] | None,
    ) -> None:
        super().__init__(
            captured.name,
            input_names,
            output_names,
            folder=folder,
            vectorized=vectorized,
            watched=watched,
        )
        # Bytes, so that only the model's own process unpickles the user's objects.
        self._pickled = captured.pickled
        self._lines = captured.lines
        self._import_folders = captured.import_folders

    def _obtain(self, root: Path) -> Callable[..., Any]:
        folders = [self.folder, *(relocated(folder, root) for folder in self._import_folders)]
        # Modules are looked for where the notebook finds them; on another machine, in the copy.
        sys.path += map(str, folders)
        for file, lines in self._lines.items():
            linecache.cache[file] = (sum(map(len, lines)), None, lines, file)
        try:
            function = pickle.loads(self._pickled)
        except Exception as error:
            raise InputError(
                f"'{self.function}' could not be rebuilt in its own process "
                f"({type(error).__name__}: {error}). Install what it needs for {sys.executable}, "
                "or put it in a file and give `python: file.py:function`."
            ) from None
        self._at_start = _state(function, self.stochastic)
        self._changed: list[str] | None = None
        return function

    def run(self, x: Array, folder: Path | None) -> Array:
        try:
            return super().run(x, folder)
        except (TypeError, ValueError) as error:
            if not self.vectorized or not any(words in str(error) for words in _SCALARS_ONLY):
                raise
            raise InputError(
                f"'{self.function}' is given arrays, as `vectorized` is true, but treats one as a "
                f"single number ({self.explain(error)[0]}). Leave `vectorized` out, or use "
                "NumPy's functions, such as np.where in place of `if`."
            ) from None

    def remarks(self) -> list[str]:
        if self._changed is None:
            # Once only: the variables may be large, and a counter moves in the first run.
            now = _state(self._call, self.stochastic)
            changed = (key[1] for key, digest in self._at_start.items() if now.get(key) != digest)
            self._changed = sorted(set(changed))
        return super().remarks() + [
            f"the model changed '{name}', of which each worker has its own copy; yours stays as "
            "it was, and no output may depend on earlier calls"
            for name in self._changed
        ]

    def explain(self, error: BaseException) -> tuple[str, str]:
        places = [
            f" in {frame.f_code.co_name}, line {line}"
            for frame, line in traceback.walk_tb(error.__traceback__)
            if not installed(frame.f_code.co_filename)
        ]
        return type(error).__name__ + "".join(places[-1:]), str(error)


def _state(function: Any, stochastic: bool) -> dict[tuple[int, str], str]:
    """The digest of each number, container or array that outlives a call."""
    state = {}
    apart = np.random.Generator if stochastic else ()  # seeded for each run
    digests: dict[int, str] = {}
    # A run may leave something there that does not pickle, which is no failure of that run.
    with suppress(Exception):
        owner = getattr(function, "__self__", function)
        scopes = {id(owner): getattr(owner, "__dict__", {})}
        for each in Fingerprint(function).functions:
            if not installed(each.__code__.co_filename):
                scopes[id(each)] = variables(each)
        for scope, values in scopes.items():
            for name, value in values.items():
                if isinstance(value, _STATEFUL) and not isinstance(value, apart):
                    if id(value) not in digests:
                        digests[id(value)] = Fingerprint(value).digest
                    state[scope, name.strip()] = digests[id(value)]
    return state
