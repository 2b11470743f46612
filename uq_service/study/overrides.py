"""Changes to a study made from outside its file, as by `--set`."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from uq_service.errors import InputError, Key, suggest
from uq_service.study.document import Document, parse_document

# Under these any name is legal, so a misspelt one would add an entry and change nothing.
_USER_NAMED = [("inputs",), ("events",), ("derived",), ("model", "formula")]


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `KEY.PATH=VALUE` texts; each value is YAML."""
    overrides = {}
    for assignment in assignments:
        path, equals, value = assignment.partition("=")
        if not (path.strip() and equals and value.strip()):
            raise InputError(
                f"'{assignment}' is not KEY.PATH=VALUE, as in steps.doe.size=80.", file="--set"
            )
        overrides[path.strip()] = parse_document(value, "--set").data
    return overrides


def apply_overrides(document: Document, overrides: Mapping[str, Any]) -> None:
    """Set each dotted path in the document's data; None removes the entry."""
    added: list[tuple[Key, list[str]]] = []
    for path, value in overrides.items():
        holder = document.data
        key: Key = ()
        parts = path.split(".")
        for depth, part in enumerate(parts, 1):
            entry = _entry(holder, part, key)
            key = (*key, entry)
            new = isinstance(holder, dict) and entry not in holder
            into_unknown_name = depth == 2 < len(parts) and parts[0] != "model"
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
    _refuse_unused(document.data, added)


def _entry(holder: Any, part: str, key: Key) -> str | int:
    if isinstance(holder, dict):
        return part
    if isinstance(holder, list) and part.isdecimal() and int(part) < len(holder):
        return int(part)
    raise InputError(f"has no entry '{part}'. Set the whole value.", key=key, file="--set")


def _refuse_unused(data: dict[str, Any], added: list[tuple[Key, list[str]]]) -> None:
    text = json.dumps(data, ensure_ascii=False)
    builtin = isinstance(data.get("model"), dict) and "builtin" in data["model"]
    for key, siblings in added:
        if builtin and key[0] == "inputs":
            continue  # a built-in model refuses inputs that it does not know
        if len(re.findall(rf"\b{re.escape(str(key[-1]))}\b", text)) < 2:
            advice = suggest(key[-1], siblings)
            raise InputError(f"the study does not use this name. {advice}", key=key, file="--set")
