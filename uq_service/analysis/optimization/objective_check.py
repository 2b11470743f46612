"""An objective that is a statistic of an output, checked and corrected by true runs.

The surrogate gives the statistic from a large sample. Its errors at runs that it has not seen then
correct that to first order, as a control variate would, and their scatter gives the interval.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import hypot, sqrt

import numpy as np

from uq_service.analysis.learning.reduction import Rows
from uq_service.analysis.probability.estimate import Interval
from uq_service.execution.evaluator import Evaluator
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array
from .statement import Objective, Statement

#: The true runs of a check, and the fewest whose errors show their own scatter.
SIZE, FEWEST = 24, 8
#: The surrogate's sample is so many scrambled Sobol' sets, each of 2 to this power.
_SETS, _POWER = 8, 13
#: A quantile is tested among the points within this share of its tail's probability.
_NEAR_QUANTILE = 0.3


@dataclass(frozen=True)
class CheckedObjective:
    value: float
    interval: Interval
    #: What the surrogate alone gave, and the standard deviation of its quantity.
    predicted: float
    scatter: float
    #: The true runs, and how many of them failed.
    x: Array
    y: Array
    failed: int


def check_objective(
    statement: Statement,
    inputs: Inputs,
    model: Evaluator,
    predict: Callable[[Array], Array],
    size: int,
    rng: np.random.Generator,
) -> CheckedObjective:
    """At the design whose `inputs` are given, with `size` calls. Too few good runs give NaN."""
    from scipy.special import ndtri, stdtrit
    from scipy.stats import qmc

    objective, points, sets = statement.objective, [], []
    for _ in range(_SETS):
        cube = qmc.Sobol(inputs.dimension, bits=30, rng=rng).random_base2(_POWER) + 2.0**-31
        points.append(inputs.from_standard(ndtri(cube)))
        sets.append(predict(points[-1]))
    sample = np.concatenate(sets)
    predicted, scatter = _statistic(objective, sample), float(sample.std())
    rows = _tested(objective, sample, size, rng)
    x = np.vstack(points)[rows]
    y = model(x)
    true = statement.quantity(x, y)
    good = np.isfinite(true)
    if good.sum() < FEWEST:
        return CheckedObjective(np.nan, (np.nan, np.nan), predicted, scatter, x, y, sum(~good))
    true, fitted = true[good], sample[rows][good]
    errors, reach = true - fitted, stdtrit(len(true) - 1, 0.975) / sqrt(len(true))
    pooled = stdtrit(_SETS - 1, 0.975) / sqrt(_SETS)
    pooled *= np.std([_statistic(objective, each) for each in sets], ddof=1)
    if objective.kind == "std":
        changes = errors * (true + fitted - 2 * sample.mean())
        variance = scatter**2 + changes.mean() - errors.mean() ** 2
        half = hypot(reach * changes.std(ddof=1), 2 * scatter * pooled)
        low, value, high = np.sqrt(np.maximum(variance + half * np.arange(-1, 2), 0))
    else:
        value, half = predicted + errors.mean(), hypot(reach * errors.std(ddof=1), pooled)
        low, high = value - half, value + half
        if objective.level:
            # Errors that differ from point to point also push a quantile outward.
            outward = ndtri(objective.level) * (hypot(scatter, errors.std(ddof=1)) - scatter)
            low, high = low + min(outward, 0), high + max(outward, 0)
    interval = float(low), float(high)
    return CheckedObjective(float(value), interval, predicted, scatter, x, y, int(sum(~good)))


def _statistic(objective: Objective, sample: Array) -> float:
    if objective.level:
        return float(np.quantile(sample, objective.level))
    return float(sample.std() if objective.kind == "std" else sample.mean())


def _tested(objective: Objective, sample: Array, size: int, rng: np.random.Generator) -> Rows:
    """One random row from each of `size` equal shares of the ranks that decide the statistic."""
    low, high = 0.0, 1.0
    if level := objective.level:
        reach = _NEAR_QUANTILE * min(level, 1 - level)
        low, high = level - reach, level + reach
    ranks = low + (high - low) * (np.arange(size) + rng.random(size)) / size
    return np.argsort(sample)[(ranks * len(sample)).astype(np.intp)]
