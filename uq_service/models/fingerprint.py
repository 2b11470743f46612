"""A digest of a function and of all that it reads, the same in every process.

A pickle would not do: it holds file names, line numbers, random class ids and the order of sets.
"""

import dis
import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from uq_service.models.own_code import home_of, importable, members, own_file, travels_whole
from uq_service.models.packing import CACHED_FUNCTION, global_random_state

_GLOBAL_OPERATIONS = ("LOAD_GLOBAL", "STORE_GLOBAL", "DELETE_GLOBAL")
#: Where a class was defined, its caches, and text that may hold an address.
_NOT_BEHAVIOUR = {"__module__", "__firstlineno__", "__doc__", "__annotations__", "__dict__"}
_NOT_BEHAVIOUR |= {"__weakref__", "__slotnames__", "_abc_impl"}
#: The last protocol in which objects give their data as plain bytes.
_PROTOCOL = 4
#: CPython's flag of a class that was made at run time.
_HEAP_TYPE = 1 << 9


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of the functions, classes and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def variables(function: FunctionType) -> dict[str, Any]:
    """The globals and the closure's variables that it uses."""
    names = {
        instruction.argval
        for code in codes_in(function.__code__)
        for instruction in dis.get_instructions(code)
        if instruction.opname in _GLOBAL_OPERATIONS
    }
    found = {name: function.__globals__[name] for name in sorted(names & set(function.__globals__))}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            found[f"{name} "] = cell.cell_contents
    return found


class Fingerprint:
    """The `digest` of a value, and what was met on the way."""

    def __init__(self, value: object) -> None:
        #: The functions that are not installed, in the order met.
        self.functions: list[FunctionType] = []
        #: The user's compiled modules.
        self.files: set[Path] = set()
        #: Any of these may name a program.
        self.texts: set[str] = set()
        self._hash = hashlib.sha256()
        #: Each object's number, and the object, so that its id is not given to another.
        self._met: dict[int, tuple[int, object]] = {}
        self._add(value)
        self.digest = self._hash.hexdigest()

    def _write(self, tag: str, content: bytes = b"") -> None:
        self._hash.update(f"{tag}:{len(content)}:".encode())
        self._hash.update(content)

    def _add(self, value: Any) -> None:
        kind = type(value)
        if kind is str:
            self.texts.add(value)
            self._write("str", value.encode(errors="surrogatepass"))
        elif kind is bytes:
            self._write("bytes", value)
        elif kind is int:
            self._write(f"int {value:x}")
        elif kind in (float, complex, bool) or value is None or isinstance(value, np.dtype):
            self._write(repr(value))
        elif kind is tuple:
            self._write(f"tuple {len(value)}")
            for item in value:
                self._add(item)
        elif kind is frozenset:
            self._add(("frozenset", *self._ordered(value)))
        elif kind is CodeType:
            self._add(_code_parts(value))
        elif id(value) in self._met:
            self._write(f"again {self._met[id(value)][0]}")
        else:
            self._met[id(value)] = len(self._met), value
            self._write("object")
            self._add(self._parts(value))

    def _ordered(self, items: Any) -> list[Any]:
        """A set's order changes from one process to the next."""

        def digest(item: object) -> bytes:
            outer = self._hash, self._met
            self._hash, self._met = hashlib.sha256(), dict(self._met)
            self._add(item)
            found = self._hash.digest()
            self._hash, self._met = outer
            return found

        return sorted(items, key=digest)

    def _parts(self, value: Any) -> tuple[Any, ...]:
        kind = type(value)
        if kind is list:
            return "list", *value
        if kind is dict:
            return "dict", *value.items()
        if kind is set:
            return "set", *self._ordered(value)
        if kind is np.ndarray:
            return _array_parts(value)
        if isinstance(value, PurePath):
            return "path", str(value)
        if isinstance(value, ModuleType):
            if travels_whole(value):
                return "own module", *sorted(members(value).items())
            return self._named(value, "")
        if isinstance(value, FunctionType | type | CACHED_FUNCTION) and importable(value):
            return self._named(home_of(value), value.__qualname__)
        if kind is FunctionType:
            self.functions.append(value)
            return _function_parts(value)
        if isinstance(value, type):
            own = (item for item in vars(value).items() if item[0] not in _NOT_BEHAVIOUR)
            # A class that `exec` made may claim to be of that module too.
            if value.__module__ == "builtins" and not value.__flags__ & _HEAP_TYPE:
                return "builtin", value.__name__
            return "class", value.__name__, kind, value.__bases__, *sorted(own)
        return _library_parts(value) or self._reduced(value)

    def _named(self, module: ModuleType | None, name: str) -> tuple[Any, ...]:
        if file := own_file(module):
            self.files.add(file)
        return "named", f"{module.__name__ if module else ''}:{name}"

    def _reduced(self, value: Any) -> tuple[Any, ...]:
        """What pickling keeps of it."""
        reducer = cloudpickle.Pickler.dispatch_table.get(type(value))
        parts = reducer(value) if reducer else value.__reduce_ex__(_PROTOCOL)
        if isinstance(parts, str):
            return self._named(home_of(value), parts)
        return "reduced", *(tuple(part) if isinstance(part, Iterator) else part for part in parts)


def _code_parts(code: CodeType) -> tuple[Any, ...]:
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    flags = code.co_flags & ~inspect.CO_NESTED
    return "code", code.co_code, code.co_exceptiontable, code.co_consts, counts, names, flags


def _function_parts(function: FunctionType) -> tuple[Any, ...]:
    # An argument annotated `int` is passed as one.
    whole = tuple(name for name, hint in function.__annotations__.items() if hint in (int, "int"))
    defaults = function.__defaults__, tuple((function.__kwdefaults__ or {}).items())
    used = tuple(variables(function).items()), tuple(vars(function).items())
    return "function", function.__name__, function.__code__, whole, defaults, used


def _array_parts(array: Any) -> tuple[Any, ...]:
    if array.dtype.names:
        # The padding between fields is whatever was in memory.
        return "records", *((name, array[name]) for name in array.dtype.names)
    content = tuple(array.ravel().tolist()) if array.dtype.kind in "OT" else array.tobytes()
    return "array", array.dtype, array.shape, content


def _library_parts(value: Any) -> tuple[Any, ...] | None:
    """For objects whose pickles hold something other than their meaning."""
    if value is global_random_state():
        return ("NumPy's random state",)
    if isinstance(value, CACHED_FUNCTION):
        return "cached", value.__wrapped__
    if type(value) is cached_property:
        return "cached property", value.func
    if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
        signatures = () if value._can_compile else tuple(map(str, value.signatures))
        return "compiled", value.py_func, tuple(sorted(value.targetoptions.items())), signatures
    pandas = sys.modules.get("pandas")
    if pandas and type(value) is pandas.DataFrame:
        columns = tuple(column.array for _, column in value.items())
        return "frame", value.index, value.columns, columns, value.attrs
    return None
