"""Sobol' indices: the shares of an output's variance that are due to each input."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from uq_service.analysis.problem import InputsLike, ModelLike, bind
from uq_service.analysis.sensitivity import arguments
from uq_service.analysis.sensitivity.arguments import Factors, Groups
from uq_service.analysis.sensitivity.outputs import size_warnings
from uq_service.analysis.sensitivity.pick_freeze import PickFreeze
from uq_service.analysis.sensitivity.sampling import BATCHES, pair, share_interval
from uq_service.analysis.sensitivity.sobol_sampling import Shares, sampled_shares
from uq_service.analysis.sensitivity.sobol_surrogates import surrogate_shares
from uq_service.errors import InputError
from uq_service.inputs import Inputs
from uq_service.models.surrogate import SurrogateModel

LEAST_SIZE = BATCHES
MOST_SIZE = 2**22
MOST_PAIRED = 100


@dataclass(frozen=True)
class SobolIndex:
    """An input's share of the variance alone, and with its interactions; NaN where undefined."""

    first: float
    total: float
    first_interval: tuple[float, float]
    total_interval: tuple[float, float]


@dataclass(frozen=True)
class Interaction:
    """The share of the variance that two inputs have only together."""

    inputs: tuple[str, str]
    second: float
    second_interval: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class SobolIndices:
    #: By output, then by input or group.
    indices: Mapping[str, Mapping[str, SobolIndex]]
    #: By output, largest first; empty unless second order was asked for.
    interactions: Mapping[str, Sequence[Interaction]]
    variance: Mapping[str, float]
    #: By output, the runs that gave no finite value.
    failed: Mapping[str, int]
    #: The outputs of a surrogate whose intervals include its own error.
    with_surrogate_error: tuple[str, ...]
    model_calls: int
    warnings: tuple[str, ...] = ()


def sobol_factors(inputs: Inputs, groups: Groups | None, second_order: bool) -> Factors:
    """The groups and lone inputs that get an index; refuses what has no Sobol' indices."""
    factors = arguments.factors(inputs, groups)
    arguments.need_independence(inputs, factors, "sobol", ", or put them in one of `groups`")
    if second_order and not 2 <= len(factors) <= MOST_PAIRED:
        raise InputError(
            f"needs from 2 to {MOST_PAIRED} inputs or groups; there are {len(factors)}.",
            key=("second_order",),
        )
    return factors


def sobol(
    model: ModelLike,
    inputs: InputsLike,
    *,
    size: int = 4_096,
    outputs: Sequence[str] | None = None,
    groups: Groups | None = None,
    second_order: bool = False,
    seed: int = 0,
) -> SobolIndices:
    """First-order and total Sobol' indices, with 95% intervals.

    With k inputs or groups this takes `size * (k + 2)` model calls, or `size * (2 * k + 2)` with
    `second_order`. Any `size` is used as given; a power of two is the most accurate for its cost.
    A chaos surrogate's indices come from its coefficients, with no calls.
    """
    model, inputs = bind(model, inputs)
    arguments.check_count("size", size, LEAST_SIZE, MOST_SIZE)
    factors = sobol_factors(inputs, groups, second_order)
    if model.output_names:
        arguments.chosen_columns("outputs", outputs, model.output_names)
    design = PickFreeze(inputs, list(factors.values()), second_order, size, seed)
    if isinstance(model.model, SurrogateModel):
        shares, with_error, calls = surrogate_shares(design, model, model.model, outputs)
    else:
        shares, with_error, calls = sampled_shares(design, model, outputs), (), design.calls
    names = list(factors)
    warnings = [warning for found in shares.values() for warning in found.warnings]
    return SobolIndices(
        indices={output: _indices(names, found) for output, found in shares.items()},
        interactions={
            o: _interactions(names, found) for o, found in shares.items() if second_order
        },
        variance={output: found.variance for output, found in shares.items()},
        failed={output: found.failed for output, found in shares.items()},
        with_surrogate_error=with_error,
        model_calls=calls,
        warnings=(*warnings, *(size_warnings(size) if calls else ())),
    )


def _indices(names: list[str], shares: Shares) -> dict[str, SobolIndex]:
    first, total = np.clip(shares.values[:, :2], 0, 1).T
    first_interval, total_interval = share_interval(
        shares.values[:, :2].T, shares.half_widths[:, :2].T
    )
    # A first-order index cannot pass the total, and a small total is the better known of the two.
    first = np.minimum(first, total)
    first_interval[:, 1] = np.minimum(first_interval[:, 1], total_interval[:, 1])
    first_interval[:, 0] = np.minimum(first_interval[:, 0], first)
    return {
        name: SobolIndex(
            float(first[i]), float(total[i]), pair(first_interval[i]), pair(total_interval[i])
        )
        for i, name in enumerate(names)
    }


def _interactions(names: list[str], shares: Shares) -> list[Interaction]:
    second = np.clip(shares.values[:, 2:], 0, 1)
    intervals = share_interval(shares.values[:, 2:], shares.half_widths[:, 2:])
    found = [
        Interaction((names[i], names[j]), float(second[i, j]), pair(intervals[i, j]))
        for i, j in zip(*np.triu_indices(len(names), 1), strict=True)
    ]
    return sorted(found, key=lambda interaction: -interaction.second)
