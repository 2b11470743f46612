"""The checks that the sensitivity analyses share with their study steps."""

from collections.abc import Mapping, Sequence

import numpy as np

from uq_service.analysis.arguments import chosen, need_scatter
from uq_service.errors import InputError, under
from uq_service.inputs import Inputs

Groups = Mapping[str, Sequence[str]]
#: By name, the places among the random inputs of each group or lone input.
Factors = dict[str, list[int]]


def factors(inputs: Inputs, groups: Groups | None = None) -> Factors:
    """Each group, then each random input that is in no group."""
    need_scatter(inputs)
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
            found[group] = chosen(group, members or (), inputs.random_names, "input")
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
