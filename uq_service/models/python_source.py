"""What can be told of a Python model without running it."""

import ast
import warnings
from collections.abc import Iterator, Sequence
from inspect import Parameter
from pathlib import Path

from uq_service.errors import InputError, suggest
from uq_service.models.sources import MOST_FILES

_MOST_SOURCE_BYTES = 20 * 2**20


def parse(path: Path) -> ast.Module:
    try:
        if path.stat().st_size > _MOST_SOURCE_BYTES:
            raise InputError("this file is over 20 MB. Move its data to a file.", file=str(path))
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(path.read_bytes(), str(path))
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}).", file=str(path)) from None
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        fault = getattr(error, "msg", None) or error
        raise InputError(
            f"this is not valid Python: {fault}. Mend it, and save it as UTF-8.",
            file=str(path),
            line=getattr(error, "lineno", None),
        ) from None


def module_name(path: Path) -> tuple[Path, str]:
    """The folder to import the file from, and its dotted name there."""
    folder, parts = path.parent, [path.stem]
    while (folder / "__init__.py").is_file() and folder.name.isidentifier():
        folder, parts = folder.parent, [folder.name, *parts]
    return folder, ".".join(parts)


def import_folders(path: Path, study_folder: Path) -> list[Path]:
    return list(dict.fromkeys([path.parent, module_name(path)[0], study_folder]))


def imported_files(path: Path, folders: Sequence[Path]) -> set[Path]:
    """The file, and the modules in `folders` that it imports, directly or not."""
    top, name = module_name(path)
    pending = [path, *_files_of(top, name.split("."))]
    found: set[Path] = set()
    while pending and len(found) < MOST_FILES:
        if (file := pending.pop()) in found:
            continue
        found.add(file)
        try:
            nodes = list(ast.walk(parse(file))) if file.suffix == ".py" else []
        except InputError:
            # It may be for another interpreter, or never be imported; its bytes still count.
            continue
        for node in nodes:
            for level, parts in _imports(node):
                bases = file.parents[level - 1 : level] if level else folders
                pending += (module for base in bases for module in _files_of(base, parts))
    return found


def _imports(node: ast.AST) -> Iterator[tuple[int, list[str]]]:
    if isinstance(node, ast.Import):
        yield from ((0, alias.name.split(".")) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        parts = node.module.split(".") if node.module else []
        yield from ((node.level, [*parts, alias.name]) for alias in node.names)


def _files_of(base: Path, parts: Sequence[str]) -> Iterator[Path]:
    for part in parts:
        if not part.isidentifier() or not base.is_dir():
            return
        compiled = (*base.glob(f"{part}.so"), *base.glob(f"{part}.*.so"))
        candidates = (base / f"{part}.py", base / part / "__init__.py", *compiled)
        yield from (file for file in candidates if file.is_file())
        base = base / part


def arguments(tree: ast.Module, function: str) -> ast.arguments | None:
    """The function's arguments, or None if only an import can tell them."""
    bound = [node for node in ast.walk(tree) if function in _names_bound(node)]
    if not bound:
        known = [node.name for node in tree.body if isinstance(node, ast.FunctionDef)]
        if any({"*", "__getattr__"} & set(_names_bound(node)) for node in ast.walk(tree)):
            return None
        raise InputError(f"the file defines no function '{function}'. {suggest(function, known)}")
    node = bound[0]
    if isinstance(node, ast.AsyncFunctionDef):
        raise InputError(f"'{function}' is asynchronous. Wrap it in a plain function.")
    plain = len(bound) == 1 and node in tree.body
    if plain and isinstance(node, ast.FunctionDef) and not node.decorator_list:
        return node.args
    return None


def parameters(arguments: ast.arguments) -> list[Parameter]:
    """The named arguments and any `**`, as `inspect` gives them; a default stays unevaluated."""
    positional = [*arguments.posonlyargs, *arguments.args]
    defaults = [None] * (len(positional) - len(arguments.defaults))
    pairs = zip(
        [*positional, *arguments.kwonlyargs],
        [*defaults, *arguments.defaults, *arguments.kw_defaults],
        strict=True,
    )
    found = [
        Parameter(
            each.arg,
            Parameter.POSITIONAL_ONLY if each in arguments.posonlyargs else Parameter.KEYWORD_ONLY,
            default=default or Parameter.empty,
        )
        for each, default in pairs
    ]
    rest = [Parameter(arguments.kwarg.arg, Parameter.VAR_KEYWORD)] if arguments.kwarg else []
    return found + rest


def _names_bound(node: ast.AST) -> list[str]:
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        return [node.name]
    if isinstance(node, ast.alias):
        return [node.asname or node.name]
    return [node.id] if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) else []
