"""The checks that the sensitivity analyses share with their study steps."""

from collections.abc import Mapping, Sequence
from numbers import Integral

import numpy as np

from uq_service.errors import InputError, suggest, under
from uq_service.inputs import Inputs

Groups = Mapping[str, Sequence[str]]
#: By name, the places among the random inputs of each group or lone input.
Factors = dict[str, list[int]]


def check_count(key: str, count: object, least: int, most: int) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral):
        raise InputError(f"should be a whole number; found {count!r}.", key=(key,))
    if not least <= int(count) <= most:
        raise InputError(f"should be from {least:,} to {most:,}; found {count}.", key=(key,))


def chosen_columns(key: str, wanted: Sequence[str] | None, known: Sequence[str]) -> list[int]:
    """Where the `wanted` names stand among the `known`; all of them by default."""
    if wanted is None:
        return list(range(len(known)))
    if isinstance(wanted, str) or not wanted:
        raise InputError("should be a list of one or more names.", key=(key,))
    for number, name in enumerate(wanted):
        if name not in known:
            raise InputError(f"unknown name '{name}'. {suggest(name, known)}", key=(key, number))
        if name in wanted[:number]:
            raise InputError(f"'{name}' is listed twice. Keep one.", key=(key, number))
    return [list(known).index(name) for name in wanted]


def factors(inputs: Inputs, groups: Groups | None = None) -> Factors:
    """Each group, then each random input that is in no group."""
    if not inputs.dimension:
        raise InputError("no input has a distribution. Give at least one a distribution.")
    found: Factors = {}
    owners: dict[str, str] = {}
    with under("groups"):
        for group, members in (groups or {}).items():
            if group in inputs.names:
                raise InputError("an input has this name. Rename the group.", key=(group,))
            for name in members:
                if name in inputs.fixed:
                    raise InputError(f"'{name}' is fixed. Leave it out.", key=(group,))
                if owners.setdefault(name, group) != group:
                    raise InputError(
                        f"'{name}' is already in '{owners[name]}'. Keep it in one group.",
                        key=(group,),
                    )
            found[group] = chosen_columns(group, members or (), inputs.random_names)
    return found | {name: [i] for i, name in enumerate(inputs.random_names) if name not in owners}


def need_independence(inputs: Inputs, among: Factors, method: str, otherwise: str = "") -> None:
    """Refuse a correlation between two factors."""
    if inputs.copula_correlation is None:
        return
    owner = {i: name for name, members in among.items() for i in members}
    for i, j in np.argwhere(inputs.copula_correlation):
        if owner[i] != owner[j]:
            raise InputError(
                f"{method} needs independent inputs, but {inputs.random_names[i]} and "
                f"{inputs.random_names[j]} are correlated. Use `shapley`{otherwise}."
            )
