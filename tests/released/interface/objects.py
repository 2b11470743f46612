"""Signatures and attributes of Python objects, and the fields of JSON documents."""

import inspect
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from numbers import Number
from typing import Literal, get_args, get_origin

import numpy as np
from released.interface.listing import below, note

_PACKAGES = ("uq_service", "surrogates")
#: Of all that other libraries' base classes bring, programs rest on these.
_INHERITED = ("get_params", "set_params", "score")
#: Their keys name an engine's parts or the installed libraries, and their entries are all alike.
_ALIKE = ("parts", "modes", "modules", "spares", "severity", "materials", "features", "versions")
#: The result of whichever method `failure_probability` chose.
_CHOSEN = ".source"
_TYPES = {
    "boolean": bool | np.bool_,
    "number": Number,
    "text": str,
    "mapping": Mapping,
    "sequence": list | tuple,
    "array": np.ndarray,
    "object": object,
}


def exports(package):
    listing = {}
    for name in package.__all__:
        path, thing = f"{package.__name__}.{name}", getattr(package, name)
        note_signature(listing, path, thing)
        if inspect.isclass(thing):
            visible = (*package.__all__, "Exception", "ValueError", "RuntimeError", "BaseEstimator")
            note(listing, path, bases={each.__name__ for each in thing.__mro__[1:]} & {*visible})
            for member in _members(thing):
                note_signature(listing, below(path, f".{member}"), getattr(thing, member))
    return listing


def note_signature(listing, path, function):
    note(listing, path)
    if not _is_ours(function):
        return
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # an exception with no constructor of its own
        return
    for position, parameter in enumerate(each for each in parameters if each.name != "self"):
        starred = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        optional = parameter.default is not parameter.empty
        by_position = parameter.kind not in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD)
        by_name = parameter.kind not in (parameter.POSITIONAL_ONLY, parameter.VAR_POSITIONAL)
        literal = get_origin(parameter.annotation) is Literal
        note(
            listing,
            below(path, f"({parameter.name})"),
            required=not (optional or starred),
            position=position if by_position else None,
            keyword=by_name,
            choices=set(get_args(parameter.annotation)) if literal else None,
            **({"default": _plain(parameter.default)} if optional else {}),
        )


def note_value(listing, path, value):
    """List all that a program can reach from `value`, by the way there: classes may be renamed."""
    form = next(name for name, kind in _TYPES.items() if isinstance(value, kind))
    note(listing, path, gives=None if value is None else {form})
    if path.endswith(_CHOSEN):
        return
    if _is_ours(type(value)):
        for member in _members(value):
            inner = getattr(value, member)
            take = note_signature if inspect.isroutine(inner) else note_value
            take(listing, below(path, f".{member}"), inner)
        if isinstance(value, tuple):
            note(listing, path, unpacks_to=", ".join(value._fields))
    elif isinstance(value, Mapping):
        alike = path.endswith(_ALIKE)
        for key, inner in value.items():
            note_value(listing, below(path, "*" if alike else key), inner)
    elif isinstance(value, list | tuple):
        # A list of plain values, such as warnings, may be empty another time.
        for inner in value:
            if isinstance(inner, Mapping) or _is_ours(type(inner)):
                note_value(listing, below(path, "*"), inner)


def _is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in _PACKAGES


def _members(thing):
    kind = thing if inspect.isclass(thing) else type(thing)
    names = {name for base in kind.__mro__ if _is_ours(base) for name in vars(base)}
    names |= {*getattr(thing, "__dict__", ()), *_INHERITED}
    names |= {field.name for field in fields(kind)} if is_dataclass(kind) else set()
    return sorted(name for name in names if _is_public(name) and hasattr(thing, name))


def _is_public(name):
    """pydantic and scikit-learn write members of their own into our classes."""
    generated = name == "model_config" or (name.startswith("set_") and name.endswith("_request"))
    return not (name.startswith("_") or generated)


def _plain(default):
    if isinstance(default, list | tuple):
        return [_plain(each) for each in default]
    return default if isinstance(default, str | int | float | None) else type(default).__name__
