"""The checks that the sensitivity analyses share with their study steps."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from uq_service.analysis.arguments import chosen, need_scatter
from uq_service.errors import InputError, under
from uq_service.inputs import Inputs

Groups = Mapping[str, Sequence[str]]
#: By name, the places among the random inputs of each group or lone input.
Factors = dict[str, list[int]]
TOGETHER = "`sobol` with both in one of its `groups`"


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


def need_independence(inputs: Inputs, among: Factors, method: str) -> None:
    """Refuse a dependence between two factors."""
    names = inputs.random_names
    owner = {names[i]: name for name, members in among.items() for i in members}
    for first, second in _dependent_pairs(inputs):
        if owner[first] != owner[second]:
            other = "`given_data`" if beyond_shapley(inputs) else "`shapley`"
            how = f"{first} and {second} are correlated"
            if first in inputs.parents:
                how = f"the parameters of {first} follow {second}"
            elif any(first in each.names for each in inputs.posteriors):
                how = f"the calibration ties {first} to {second}"
            raise InputError(
                f"{method} needs independent inputs, but {how}. Use {other}, or {TOGETHER}."
            )


def beyond_shapley(inputs: Inputs) -> str | None:
    """Shapley effects hold the normal scores fixed, so each score must stand for its value."""
    for posterior in inputs.posteriors:
        if posterior.bent:
            return f"the posterior of {', '.join(posterior.names)} is curved or has several modes"
    for first, second in _dependent_pairs(inputs):
        if first in inputs.parents:
            return f"the parameters of {first} follow {second}"
        if inputs.marginals[first].discrete:
            return f"{first} takes separate values and is correlated with {second}"
    return None


def _dependent_pairs(inputs: Inputs) -> list[tuple[str, str]]:
    names, matrix = inputs.random_names, inputs.copula_correlation
    places = () if matrix is None else np.argwhere(matrix)
    correlated = [(names[i], names[j]) for i, j in places if i != j]
    following = [(name, each) for name, parents in inputs.parents.items() for each in parents]
    bent = [pair for each in inputs.posteriors if each.bent for pair in pairwise(each.names)]
    return following + correlated + bent
