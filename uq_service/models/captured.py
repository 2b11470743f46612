"""A function in memory, such as a notebook's, as it was when the study was given."""

import dis
import functools
import importlib.util
import inspect
import linecache
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path
from types import FunctionType
from typing import Any

from uq_service.errors import InputError
from uq_service.models.fingerprint import Fingerprint, codes_in, variables
from uq_service.models.own_code import installed, own_file
from uq_service.models.packing import pack
from uq_service.models.programs import programs_named, with_parts
from uq_service.models.python_source import module_name

_MOST_SOURCE_CHARACTERS = 100_000
#: More text than this is data, and is not searched for the names of programs.
_MOST_TEXTS = 10_000
_DIGITS_SHOWN = 12


class CapturedFunction:
    """Only a Python caller can make one, so no study file or request can have a pickle loaded."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = _name(function)
        if inspect.iscoroutinefunction(function):
            raise InputError(f"'{self.name}' is asynchronous. Wrap it in a plain function.")
        try:
            self.signature: inspect.Signature | None = inspect.signature(function)
        except (TypeError, ValueError):
            self.signature = None
        try:
            self.pickled = pack(function)
            self._found = Fingerprint(function)
        except Exception as error:
            raise InputError(
                f"'{self.name}' runs in a process of its own, and {_culprit(function)} cannot be "
                f"copied there ({type(error).__name__}: {error}). Create that inside the "
                "function, or put the function in a file and give `python: file.py:function`."
            ) from None
        #: The same bytecode means other things in another release of Python.
        self.key = f"{self._found.digest} {sys.implementation.cache_tag}"
        own = [each for each in self._found.functions if not installed(each.__code__.co_filename)]
        #: The text of each cell or file, where it is known to be that of the code.
        self.lines = _lines(own)
        self.source = _source(own, self.lines)

    def __str__(self) -> str:
        arguments = ", ".join(self.signature.parameters) if self.signature else "..."
        return f"{self.name}({arguments}), digest {self._found.digest[:_DIGITS_SHOWN]}"

    @functools.cached_property
    def modules(self) -> list[Path]:
        """The user's modules that it needs as files: compiled, or imported as it runs."""
        found = set(self._found.files)
        for function in self._found.functions:
            found.update(_imported_inside(function))
        return sorted(found)

    @property
    def import_folders(self) -> list[Path]:
        return list(dict.fromkeys(module_name(module)[0] for module in self.modules))

    def files(self, folder: Path) -> list[Path]:
        """Those modules and the programs in `folder` that it names, with their own parts."""
        texts = sorted(self._found.texts, key=lambda text: (len(text), text))[:_MOST_TEXTS]
        programs = set(programs_named("\n".join(texts), [folder]))
        # The script that holds the function is not a program that it runs.
        programs.discard(own_file(sys.modules.get("__main__")) or folder)
        folders = [*self.import_folders, folder]
        return sorted(
            {part for file in (*self.modules, *programs) for part in with_parts(file, folders)}
        )

    def doubts(self, folder: Path) -> list[str]:
        """Where its own process may compute something other than a call here does."""
        files = {file.resolve() for file in self.files(folder) if file.suffix == ".py"}
        loaded = [
            name
            for name, module in list(sys.modules.items())
            if (file := own_file(module)) and file.resolve() in files
        ]
        doubts = [
            f"'{self.name}' imports {name} as it runs, so it gets that module's file and no "
            "change made in memory. Import it outside the function."
            for name in sorted(loaded)
        ]
        return doubts + [
            f"'{function.__name__}' calls globals(), which in the model's process holds only "
            "the variables that the code names. Name them, or keep them in a dict."
            for function in self._found.functions
            if function.__module__ == "__main__"
            and any("globals" in code.co_names for code in codes_in(function.__code__))
        ]


def _name(function: Any) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def _culprit(function: Any) -> str:
    """The innermost variable that does not pickle."""
    words, met = "something that it uses", set()
    while id(function) not in met:
        met.add(id(function))
        if isinstance(function, FunctionType):
            used = variables(function)
        else:
            used = getattr(getattr(function, "__self__", function), "__dict__", {})
        for name, value in used.items():
            try:
                pack(value)
            except Exception:
                if not name.startswith("_") and id(value) not in met:
                    words, function = f"'{name.strip()}', which it uses,", value
                    break
    return words


def _imported_inside(function: FunctionType) -> Iterator[Path]:
    for code in codes_in(function.__code__):
        steps = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname != "IMPORT_NAME":
                continue
            module = "." * level.argval + step.argval
            inner = (f"{module}{'.' * bool(step.argval)}{name}" for name in names.argval or ())
            for name in (module, *inner):
                yield from _own_module(name, function.__globals__.get("__package__"))


def _own_module(name: str, package: str | None) -> Iterator[Path]:
    with suppress(ImportError, ValueError, AttributeError):
        top, *inner = importlib.util.resolve_name(name, package).split(".")
        spec = importlib.util.find_spec(top)
        for part in inner:
            # Given the whole name, find_spec would run the user's package in this process.
            folders = list(spec.submodule_search_locations or ()) if spec else []
            spec = PathFinder.find_spec(part, folders)
        if spec and spec.origin and spec.has_location and not installed(spec.origin):
            yield Path(spec.origin).absolute()


def _lines(functions: list[FunctionType]) -> dict[str, list[str]]:
    found = {}
    for file in dict.fromkeys(function.__code__.co_filename for function in functions):
        inside = [function for function in functions if function.__code__.co_filename == file]
        linecache.checkcache(file)
        lines = linecache.getlines(file)
        if inside[0].__globals__.get("__file__") == file:
            # A module's file may have been edited since it was imported.
            try:
                with warnings.catch_warnings(action="ignore"):
                    written = list(codes_in(compile("".join(lines), file, "exec")))
            except (SyntaxError, ValueError):
                continue
            if not all(function.__code__ in written for function in inside):
                continue
        if lines:
            found[file] = lines
    return found


def _source(functions: list[FunctionType], lines: dict[str, list[str]]) -> str:
    blocks: list[str] = []
    for code in (function.__code__ for function in functions):
        if code.co_filename in lines:
            with suppress(Exception):  # a lambda in the middle of an expression may not tokenize
                block = inspect.getblock(lines[code.co_filename][code.co_firstlineno - 1 :])
                blocks.append(textwrap.dedent("".join(block)).rstrip() + "\n")
    return "\n".join(dict.fromkeys(blocks))[:_MOST_SOURCE_CHARACTERS]
