"""A run's warnings, each said once, and few of any one kind."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

#: Warnings, each with where it was given.
Warnings = dict[str, list[str]]

_MOST_ALIKE = 3
#: What differs between warnings of one kind: quoted names, numbers, and a name that opens one.
_PARTICULARS = re.compile(r"'[^']*'|\S*\d\S*|^\S+")


def grouped_warnings(result: Mapping[str, Any], steps: Collection[str] | None = None) -> Warnings:
    """Those of the run, and of `steps` or all steps; counts of points go with the steps' names."""
    grouped: Warnings = {text: [] for text in result["warnings"]}
    for name, step in result["steps"].items():
        for text in step["warnings"] if steps is None or name in steps else ():
            if counted := re.fullmatch(r"At ([\d,]+ of [\d,]+) points?, (.*)", text, re.DOTALL):
                where = f"{name} ({counted[1]})"
                grouped.setdefault(f"At some points, {counted[2]}", []).append(where)
            else:
                grouped.setdefault(text, []).append(name)
    return grouped


def few_of_a_kind(warnings: Warnings) -> tuple[Warnings, Warnings]:
    """The first few of each kind, and the rest: a step may give one for each of 200 outputs."""
    seen: Counter[str] = Counter()
    first: Warnings = {}
    rest: Warnings = {}
    for text, where in warnings.items():
        kind = _PARTICULARS.sub("", text)
        seen[kind] += 1
        (first if seen[kind] <= _MOST_ALIKE else rest)[text] = where
    return first, rest
