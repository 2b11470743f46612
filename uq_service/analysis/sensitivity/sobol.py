"""Sobol' indices: the shares of an output's variance that are due to each input."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from uq_service.analysis.problem import InputsLike, ModelLike, bind
from uq_service.analysis.sensitivity import arguments
from uq_service.analysis.sensitivity.arguments import Factors, Groups
from uq_service.analysis.sensitivity.outputs import (
    Scaling,
    constant_warning,
    failure_warning,
    variance_warnings,
)
from uq_service.analysis.sensitivity.pick_freeze import PickFreeze, variances
from uq_service.analysis.sensitivity.sampling import (
    BATCHES,
    BLOCK_VALUES,
    jackknife,
    pair,
    share_interval,
    task_rows,
)
from uq_service.errors import InputError
from uq_service.execution.evaluator import Evaluator
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array

LEAST_SIZE = BATCHES
MOST_SIZE = 2**22
MOST_PAIRED = 100
_PILOT_ROWS = 2_048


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
    """
    model, inputs = bind(model, inputs)
    arguments.check_count("size", size, LEAST_SIZE, MOST_SIZE)
    factors = sobol_factors(inputs, groups, second_order)
    if model.output_names:
        arguments.chosen_columns("outputs", outputs, model.output_names)
    design = PickFreeze(inputs, list(factors.values()), second_order, size, seed)
    model.expect(size * design.width)

    pilot = range(min(size, _PILOT_ROWS, BLOCK_VALUES // design.width))
    y = np.concatenate([y for _, y in design.run(model, pilot)], axis=1)
    columns = arguments.chosen_columns("outputs", outputs, model.output_names)
    scaling = Scaling.of(y[:2, :, columns])
    y = scaling(y[..., columns])
    sums, failed = design.sums(y, 0), np.isnan(y).sum(axis=(0, 1))
    tasks = task_rows(model, range(pilot.stop, size), design.width)
    for more_sums, more_failed in model.map(partial(_sum_rows, design, columns, scaling), tasks):
        sums += more_sums
        failed += more_failed

    shares, half_widths = jackknife(_shares, sums)
    names = [model.output_names[column] for column in columns]
    variance = np.fmax.reduce(shares[..., 0], axis=1)
    constant = scaling.constant(variance)
    warnings = []
    for k, name in enumerate(names):
        if constant[k] or sums[:, k, :, 0].sum(axis=0).min() < LEAST_SIZE / 2:
            shares[k] = np.nan
        defined = bool(np.isfinite(shares[k]).any())
        if constant[k]:
            warnings.append(constant_warning(name))
        if failed[k]:
            warnings.append(failure_warning(name, failed[k], size * design.width, defined=defined))
        if defined:
            warnings += variance_warnings(name, half_widths[k, 0, 0] / variance[k])
    with np.errstate(over="ignore"):
        variance = np.where(constant, 0, variance) * scaling.scale**2
    return SobolIndices(
        indices={n: _indices(factors, shares[k], half_widths[k]) for k, n in enumerate(names)},
        interactions={
            name: _interactions(list(factors), shares[k, :, 3:], half_widths[k, :, 3:])
            for k, name in enumerate(names)
            if second_order
        },
        variance=dict(zip(names, variance.tolist(), strict=True)),
        model_calls=size * design.width,
        warnings=tuple(warnings),
    )


def _sum_rows(
    design: PickFreeze, columns: list[int], scaling: Scaling, model: Evaluator, rows: range
) -> tuple[Array, Array]:
    sums = failed = np.zeros((), dtype=int)
    start = rows.start
    for _, y in design.run(model, rows):
        y = scaling(y[..., columns])
        sums, failed = sums + design.sums(y, start), failed + np.isnan(y).sum(axis=(0, 1))
        start += y.shape[1]
    return sums, failed


def _shares(sums: Array) -> Array:
    parts = variances(sums)
    parts[..., 1:] /= parts[..., :1]
    return parts


def _indices(factors: Factors, shares: Array, half_widths: Array) -> dict[str, SobolIndex]:
    first, total = np.clip(shares[:, 1:3], 0, 1).T
    first_interval, total_interval = share_interval(shares[:, 1:3].T, half_widths[:, 1:3].T)
    # A first-order index cannot pass the total, and a small total is the better known of the two.
    first = np.minimum(first, total)
    first_interval[:, 1] = np.minimum(first_interval[:, 1], total_interval[:, 1])
    first_interval[:, 0] = np.minimum(first_interval[:, 0], first)
    return {
        name: SobolIndex(
            float(first[i]), float(total[i]), pair(first_interval[i]), pair(total_interval[i])
        )
        for i, name in enumerate(factors)
    }


def _interactions(names: list[str], shares: Array, half_widths: Array) -> list[Interaction]:
    intervals, shares = share_interval(shares, half_widths), np.clip(shares, 0, 1)
    found = [
        Interaction((names[i], names[j]), float(shares[i, j]), pair(intervals[i, j]))
        for i, j in zip(*np.triu_indices(len(names), 1), strict=True)
    ]
    return sorted(found, key=lambda interaction: -interaction.second)
