"""Gaussian processes of several columns with one kernel, and so one search and one factor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surrogates.curves import Fits, Processes
from surrogates.kriging import Kriging
from surrogates.kriging_system import (
    KrigingSystem,
    cholesky,
    exact_correlation,
    least_nugget,
    nuggets,
)
from surrogates.likelihood import Hyperparameters, Likelihood
from surrogates.limits import TRENDS
from surrogates.monomials import determined, factor_pairs, monomials
from surrogates.scaling import Array, Scaling, quantised
from surrogates.validation import nearby_sites

SMOOTH_TO_ROUGH = ("squared_exponential", "matern52", "matern32")
# With fewer runs than this the likelihood has many optima, and a fold that started from that of
# all the runs would stay in one which the left-out runs have chosen.
_RUNS_PER_HYPERPARAMETER = 10


@dataclass(frozen=True, eq=False)
class SharedKernel:
    """A `compression.ScoreFitter`. What is None is estimated."""

    kernels: tuple[str, ...] = SMOOTH_TO_ROUGH
    trend: str = "constant"
    noise: float | None = None
    scaled_lengths: Array | None = None

    def __call__(self, x: Array, scores: Array, like: Fits, same: bool) -> tuple[Fits, Array]:
        scaling, offsets, spread = Scaling.of(x), scores.mean(axis=0), scores.std(axis=0)
        z, values = scaling(x), (scores - offsets) / np.where(spread > 0, spread, 1.0)
        pairs = determined(z, factor_pairs(TRENDS[self.trend], z.shape[1]))
        likelihood = Likelihood(
            quantised(z), quantised(values), pairs, self.scaled_lengths, None, self.noise
        )
        start = None
        if like and isinstance(like[0], Processes):
            start = as_start(like[0].shared, scaling, self.kernels)
        if start and same and len(z) < _RUNS_PER_HYPERPARAMETER * (z.shape[1] + 1):
            best = likelihood.rough_search((start.kernel,), None)
        elif start and same:
            best = likelihood.optimise(start, noisy=start.nugget > 0, steps=25, rough=True)
        else:
            best = likelihood.rough_search(self.kernels, start)
        system, nugget = factorised(best, z, likelihood)
        residuals, variances = system.leave_out(values, nearby_sites(z))
        # Each column's standard deviation is the one that its left-out residuals call for.
        squares = np.nan_to_num(residuals**2 / variances[:, None])
        scales = np.sqrt(squares.mean(axis=0)) + np.finfo(float).eps
        shared = Kriging(
            best.kernel, scaling, best.length_scales, 1.0, float(np.sqrt(best.nugget)), nugget,
            pairs, z, 0.0, values / scales, np.empty(0), np.empty(0),
        )  # fmt: skip
        errors = spread * np.sqrt(np.mean(np.nan_to_num(residuals) ** 2, axis=0))
        return (Processes(shared.solved(system), offsets, spread * scales),), errors


def as_start(last: Kriging, scaling: Scaling, kernels: Sequence[str]) -> Hyperparameters | None:
    """An earlier fit's hyperparameters in this scaling, if they can serve."""
    same_inputs = np.array_equal(last.scaling.spread > 0, scaling.spread > 0)
    if not (same_inputs and last.kernel in kernels and last.signal_std):
        return None
    lengths = last.length_scales[scaling.varying] / scaling.spread[scaling.varying]
    return Hyperparameters(last.kernel, lengths, last.nugget if last.noise_std else 0.0)


def factorised(found: Hyperparameters, z: Array, data: Likelihood) -> tuple[KrigingSystem, float]:
    nugget = max(found.nugget, least_nugget(len(z)))
    matrix = exact_correlation(found.kernel, found.length_scales, z, z)
    lower = cholesky(matrix, nuggets(nugget, data.shares))
    return KrigingSystem.of(lower, monomials(z, data.pairs)), nugget
