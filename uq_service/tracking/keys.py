"""Nested results as the flat keys that MLflow accepts."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

Value = TypeVar("Value")

_LONGEST_KEY = 240
# Long lists are in the result file, and as series where they are worth a curve.
_LONGEST_LIST = 10


def leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Every entry that is not a mapping, by its dotted path."""
    if isinstance(value, Mapping):
        for key, entry in value.items():
            yield from leaves(entry, f"{path}.{key}" if path else str(key))
    elif value is not None:
        yield path, value


def numbers(value: Any, path: str = "") -> Iterator[tuple[str, float]]:
    """Every number, by its dotted path; an interval gives `.low` and `.high`."""
    for key, entry in leaves(value, path):
        if isinstance(entry, int | float):
            yield key, float(entry)
        elif isinstance(entry, list) and len(entry) <= _LONGEST_LIST:
            interval = key.endswith("interval") and len(entry) == 2
            names = ("low", "high") if interval else range(len(entry))
            yield from numbers(dict(zip(names, entry, strict=True)), key)


def accepted(entries: Iterator[tuple[str, Value]]) -> dict[str, Value]:
    """The entries under keys that MLflow takes, kept distinct."""
    result: dict[str, Value] = {}
    for key, value in entries:
        stem = re.sub(r"[^\w. -]|^\.+", "_", key)[:_LONGEST_KEY].strip() or "_"
        name, number = stem, 1
        while name in result:
            number += 1
            name = f"{stem}_{number}"
        result[name] = value
    return result
