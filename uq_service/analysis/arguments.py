"""The checks of arguments that every family of methods makes."""

from collections.abc import Sequence
from numbers import Integral, Real

from uq_service.curves import grouped
from uq_service.errors import InputError, suggest
from uq_service.inputs import Inputs


def need_scatter(inputs: Inputs) -> int:
    """The number of random inputs, which must not be 0."""
    if not inputs.dimension:
        raise InputError("no input has a distribution. Give at least one a distribution.")
    return inputs.dimension


def chosen(key: str, names: Sequence[str] | None, known: Sequence[str], what: str) -> list[int]:
    """Where the `names` stand among the `known`; None chooses all. A curve is all its columns."""
    if isinstance(names, str) or not (names is None or len(names)):
        raise InputError("should be a list of one or more names.", key=(key,))
    if names is None:
        return list(range(len(known)))
    names, found = list(names), grouped(known)
    for number, name in enumerate(names):
        if not isinstance(name, str) or name not in found:
            message = f"unknown name '{name}': it is not an {what}. {suggest(name, found)}"
            raise InputError(message, key=(key, number))
        if name in names[:number]:
            raise InputError(f"'{name}' is listed twice. Keep one.", key=(key, number))
    return [column for name in names for column in range(len(known))[found[name].span]]


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """An argument as an int; 1e6 counts as one."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not least <= int(value) <= most:  # type: ignore[call-overload]
        raise InputError(
            f"give a whole number from {least:,} to {most:,}; found {value!r}.", key=(name,)
        )
    return int(value)  # type: ignore[call-overload]


def fraction(name: str, value: object, least: float, most: float) -> float:
    """An argument as a float within bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"give a number from {least:g} to {most:g}; found {value!r}.", key=(name,))
    return float(value)
