"""Changes to a study made from outside its file, as by `--set`."""

import json
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from uq_service.errors import InputError, Key, suggest
from uq_service.study.document import MODEL_KEYS, Document, parse_document

# Under these any name is legal, so a misspelt one would add an entry and change nothing.
_USER_NAMED: list[Key] = [("inputs",), ("axes",), ("events",), ("derived",)]
_USER_NAMED += [(key, "formula") for key in MODEL_KEYS]
_BYTES_SEARCHED = 20 * 2**20

#: The new names, each with the names that were beside it.
Added = list[tuple[Key, list[str]]]


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `KEY.PATH=VALUE` texts; each value is YAML."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        path, equals, value = assignment.partition("=")
        if not (path.strip() and equals and value.strip()):
            raise InputError(
                f"'{assignment}' is not KEY.PATH=VALUE, as in steps.doe.size=80.", file="--set"
            )
        path = path.strip()
        if value.lstrip().startswith("#"):
            message = f"in '{assignment}', # starts a comment. Put the value in quotes."
            raise InputError(message, file="--set")
        overrides.pop(path, None)  # the last word on a path comes after those on its parents
        overrides[path] = parse_document(value, "--set", tuple(path.split("."))).data
    return overrides


def apply_overrides(document: Document, overrides: Mapping[str, Any]) -> Added:
    """Set each dotted path in the document's data; None removes the entry."""
    added: Added = []
    for path, value in overrides.items():
        holder = document.data
        key: Key = ()
        parts = path.split(".")
        for depth, part in enumerate(parts, 1):
            entry = _entry(holder, part, key)
            key = (*key, entry)
            new = isinstance(holder, dict) and entry not in holder
            into_unknown_name = depth == 2 < len(parts) and parts[0] not in MODEL_KEYS
            if new and (value is None or into_unknown_name):
                raise InputError(f"no such entry. {suggest(part, holder)}", key=key, file="--set")
            if new and key[:-1] in _USER_NAMED:
                added.append((key, list(holder)))
            if depth < len(parts):
                holder = holder.setdefault(entry, {}) if new else holder[entry]
            elif value is None:
                del holder[entry]
            else:
                holder[entry] = value
        document.overridden.append(key)
    return added


def _entry(holder: Any, part: str, key: Key) -> str | int:
    if isinstance(holder, dict):
        return part
    if isinstance(holder, list) and part.isdecimal() and int(part) < len(holder):
        return int(part)
    raise InputError(f"has no entry '{part}'. Set the whole value.", key=key, file="--set")


def refuse_unused(data: dict[str, Any], added: Added, files: Collection[Path]) -> None:
    """Refuse a new name that occurs nowhere else in the study, nor in the files that it reads."""
    text = json.dumps(data, ensure_ascii=False)
    # These kinds of model refuse inputs that they do not know.
    strict = any({"builtin", "fmu"}.intersection(data.get(key) or ()) for key in MODEL_KEYS)
    for key, siblings in added:
        word = re.compile(rf"\b{re.escape(str(key[-1]))}\b")
        if len(word.findall(text)) > 1:
            continue
        if key[0] == "inputs" and (strict or any(word.search(_text_of(file)) for file in files)):
            continue
        advice = suggest(key[-1], siblings)
        raise InputError(f"the study does not use this name. {advice}", key=key, file="--set")


def _text_of(path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        content = file.read(_BYTES_SEARCHED)
    # In a compiled program, any short name occurs by chance.
    return "" if b"\0" in content else content.decode(errors="replace")
