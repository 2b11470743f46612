"""The base of everything read from a study file, and its errors in plain words."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from uq_service.errors import InputError, Key, suggest

_LONGEST_VALUE_SHOWN = 60
_PER_CENT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*[%％]\s*")


class Options(BaseModel):
    """A frozen mapping of options that refuses unknown keys."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
        protected_namespaces=(),
    )

    @field_validator("*", mode="before")
    @classmethod
    def _read_numbers(cls, value: Any, info: ValidationInfo) -> Any:
        name = info.field_name or ""
        field = cls.model_fields[name]
        if _holds_truth(value) and not _admits_truth(field.annotation, value):
            raise ValueError("true and false do not apply here")
        if isinstance(value, str | list | dict) and (name.endswith("cov") or _is_fraction(field)):
            return as_fraction(value)
        return value

    @classmethod
    def read(cls, entries: object) -> Self:
        """Validate `entries`, raising an InputError that points at the first fault."""
        try:
            return cls.model_validate(entries)
        except ValidationError as error:
            # A misspelt key is also reported as a missing one; the misspelling is the cause.
            faults = sorted(
                error.errors(),
                key=lambda fault: (fault["type"] != "extra_forbidden", -len(fault["loc"])),
            )
            raise _explain(faults[0], entries, cls) from None


def as_fraction(value: Any) -> Any:
    """0.1 for "10%", in a list or a mapping too; anything else stays as it is."""
    if isinstance(value, list):
        return [as_fraction(each) for each in value]
    if isinstance(value, dict):
        return {key: as_fraction(each) for key, each in value.items()}
    match = _PER_CENT.fullmatch(value) if isinstance(value, str) else None
    return float(Decimal(match[1]) / 100) if match else value


def per_cent_refusal(value: object) -> str | None:
    """What to say of a per cent where the number need not be a fraction."""
    if not isinstance(value, str) or (fraction := as_fraction(value)) is value:
        return None
    return (
        f"{value.strip()} of what? Write the number itself, in the quantity's own unit: as a "
        f"plain fraction, {value.strip()} is {fraction:g}."
    )


def _is_fraction(part: Any) -> bool:
    """Whether a field, or a part of its annotation, is a number that cannot pass 1."""
    if isinstance(part, FieldInfo):
        return any(map(_is_fraction, [*part.metadata, part.annotation]))
    limits = [getattr(part, bound, None) for bound in ("le", "lt")]
    at_most_one = any(isinstance(limit, int | float) and 0 < limit <= 1 for limit in limits)
    return at_most_one or any(map(_is_fraction, get_args(part)))


def _holds_truth(value: object) -> bool:
    if isinstance(value, Mapping):
        value = list(value.values())
    return any(map(_holds_truth, value)) if isinstance(value, list) else isinstance(value, bool)


def _admits_truth(annotation: Any, value: object) -> bool:
    """Nested options judge their own entries. A bare one could be read as a number."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return not isinstance(value, bool)
    parts = get_args(annotation)
    return annotation in (bool, Any) or any(_admits_truth(part, value) for part in parts)


def _explain(fault: ErrorDetails, entries: object, options: type[BaseModel]) -> InputError:
    key = _written_key(fault["loc"], entries)
    name = fault["loc"][-1] if fault["loc"] else ""
    kind = fault["type"]
    if kind == "extra_forbidden":
        known = _known_keys(options, fault["loc"][:-1])
        advice = suggest(name, known) if known else "No key applies here."
        return InputError(f"unknown key '{name}'. {advice}", key=key)
    if kind == "missing":
        what = f"'{name}'" if isinstance(name, str) else "an entry"
        return InputError(f"{what} is missing. Add it.", key=key)
    if kind == "value_error":
        cause = fault["ctx"]["error"]
        if isinstance(cause, InputError):
            return InputError(cause.message, key=(*key, *cause.key))
        return InputError(f"{str(cause).rstrip('.')}.", key=key)
    found = "nothing" if fault["input"] is None else repr(fault["input"])[:_LONGEST_VALUE_SHOWN]
    if kind in ("float_parsing", "int_parsing") and (refusal := per_cent_refusal(fault["input"])):
        return InputError(refusal, key=key)
    if kind == "literal_error":
        choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return InputError(f"{found} is not known. {suggest(fault['input'], choices)}", key=key)
    wanted = {
        "model_type": "should be a mapping of keys to values",
        "dict_type": "should be a mapping of keys to values",
        "float_parsing": "should be a number, with a decimal point and no unit",
        "int_parsing": "should be a whole number",
        "int_from_float": "should be a whole number",
        "list_type": "should be a list in square brackets",
        "tuple_type": "should be a list in square brackets",
        "string_type": "should be text",
    }.get(kind, fault["msg"].removeprefix("Input "))
    return InputError(f"{wanted}; found {found}.", key=key)


def _written_key(location: Key, entries: Any) -> Key:
    """Drop the parts of pydantic's location that name a type instead of an entry."""
    key: list[str | int] = []
    for part in location:
        in_list = isinstance(entries, list) and isinstance(part, int) and part < len(entries)
        if in_list or (isinstance(entries, Mapping) and part in entries):
            key.append(part)
            entries = entries[part]
    return tuple(key)


def _known_keys(options: type[BaseModel], location: Key) -> list[str]:
    candidates = [options]
    for part in location:
        inner = [
            nested
            for candidate in candidates
            for name, field in candidate.model_fields.items()
            if part in (name, field.alias)
            for nested in _nested_options(field.annotation)
        ]
        candidates = inner or candidates
    fields = (item for candidate in candidates for item in candidate.model_fields.items())
    return list(dict.fromkeys(field.alias or name for name, field in fields))


def _nested_options(annotation: Any) -> tuple[type[BaseModel], ...]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return (annotation,)
    return tuple(found for inner in get_args(annotation) for found in _nested_options(inner))
