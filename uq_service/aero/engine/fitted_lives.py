"""Part lives that an engine file gives as data, turned into Weibull scales and shapes."""

import re
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from uq_service.aero.engine.part_data import AGE_UNITS, MECHANISMS
from uq_service.errors import InputError, under
from uq_service.inputs.fitted.description import FittedInput

#: The first of these that is fitted gives the mode's shape, unless the file does.
_LIVES = ("failure", "replacement", "repair")


def with_lives_fitted(
    entries: Mapping[str, Any], find: Callable[[str], Path]
) -> tuple[Mapping[str, Any], list[str]]:
    """The file's entries with numbers in place of data, and what to say of the fits."""
    entries, said = deepcopy(entries), []
    for part, mechanism, mode in _modes(entries):
        for life in (life for life in _LIVES if isinstance(mode.get(life), Mapping)):
            from uq_service.inputs.fitted.choice import choose

            with under("parts", part, mechanism, life):
                written = FittedInput.read({"distribution": "weibull", **mode[life]})
                if written.distribution != "weibull":
                    raise InputError("a part's life is a `weibull`.", key=("distribution",))
                if "shape" in mode and written.shape:
                    raise InputError("the mode has its shape already. Remove it.", key=("shape",))
                if "shape" in mode:
                    written = FittedInput.read({**written.model_dump(), "shape": mode["shape"]})
                choice = choose(written, find, lives=True)
                counted = _unit_of(written.unit, choice.data.unit, choice.data.name)
                wanted = mode.get("unit", counted) if mechanism == "life" else "cycles"
                if counted and counted != wanted:
                    mismatch = f"the data are in {counted}, but the life counts {wanted}"
                    if mechanism == "life":
                        raise InputError(f"{mismatch}. Change the column or the `unit`.")
                    said.append(f"For {part}.{mechanism}, {mismatch}; nothing was converted.")
            mode[life] = choice.best.parameters["scale"]
            mode.setdefault("shape", choice.best.parameters["shape"])
            said += choice.said_of(f"The {life} life of {part}.{mechanism}")
    if said:
        said.append("The fleet's intervals take fitted lives as exact, and leave out their doubt.")
    return entries, said


def _unit_of(*labels: str | None) -> str | None:
    """The unit of age that the first telling label names."""
    for label in labels:
        words = set(re.split(r"[\W_]+", (label or "").casefold()))
        if len(named := [unit for unit, spelt in AGE_UNITS.items() if words & spelt]) == 1:
            return named[0]
    return None


def _modes(entries: Mapping[str, Any]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Whatever is malformed is left for the file's own checks."""
    parts = entries.get("parts")
    for name, part in parts.items() if isinstance(parts, Mapping) else ():
        for mechanism in MECHANISMS if isinstance(part, Mapping) else ():
            if isinstance(part.get(mechanism), dict):
                yield name, mechanism, part[mechanism]
