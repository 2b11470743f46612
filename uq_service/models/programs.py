"""The programs and libraries that a script brings into a model."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from uq_service.models.python_source import imported_files

_SCRIPT_ENDINGS = (".py", ".sh", ".pl", ".rb", ".jl", ".r", ".js", ".tcl", ".lua")
_LIBRARY_ENDINGS = (".jar", ".so", ".dylib")
_EXECUTABLE_MARKS = (b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe")
_BYTES_SEARCHED = 200_000
_WORD = re.compile(r"[\w.+/-]{1,300}")


def is_program(path: Path) -> bool:
    if path.suffix.lower() in _SCRIPT_ENDINGS + _LIBRARY_ENDINGS:
        return True
    # On a Windows drive every file is executable.
    return os.access(path, os.X_OK) and _head(path, 4).startswith(_EXECUTABLE_MARKS)


def with_parts(program: Path, folders: Sequence[Path]) -> list[Path]:
    """The program, and what it imports or mentions in `folders`, directly or not.

    A wrapper usually names the solver that it starts or the library that it loads. Data files
    are not looked for, because a script also names its logs.
    """
    found: set[Path] = set()
    pending = [program]
    while pending:
        if (file := pending.pop()) not in found:
            parts = imported_files(file, folders) if file.suffix == ".py" else {file}
            pending += (named for part in parts - found for named in _mentioned(part, folders))
            found |= parts
    return sorted(found)


def _mentioned(script: Path, folders: Sequence[Path]) -> Iterator[Path]:
    head = _head(script, _BYTES_SEARCHED)
    if b"\0" in head:
        return
    lines = head.decode(errors="replace").splitlines()
    code = "\n".join(line for line in lines if line.lstrip()[:1] != "#")
    yield from programs_named(code, [script.parent, *folders])


def programs_named(text: str, folders: Sequence[Path]) -> Iterator[Path]:
    """The programs and libraries in `folders` whose names occur in the text."""
    words = set(_WORD.findall(text[:_BYTES_SEARCHED]))
    for folder in set(folders):
        # `$HERE/bin/solver` and `/full/path/bin/solver` both end in the name that is wanted.
        names = {"/".join(w.split("/")[-n:]).strip("/") for w in words for n in (1, 2, 3)}
        for name in names:
            path = os.path.normpath(os.path.join(folder, name))
            if os.path.isfile(path) and not os.path.islink(path) and is_program(Path(path)):
                yield Path(path)


def _head(path: Path, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""
