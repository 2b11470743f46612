"""The error of a chaos expansion where its inputs can go and its runs have not been."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from surrogates.expansion import Basis, Expansion
from surrogates.gaussian_process import GaussianProcess
from surrogates.orthonormal import from_scores
from surrogates.scaling import Array

_PROBES = 16_384
_MOST_RUNS_PROBED, _MOST_INPUTS_PROBED = 500, 30
# An expansion that predicts left-out runs this well has found a polynomial.
_EXACT = 1e-6


def tail_factor(
    fit: Expansion, marginals: Sequence[Any], x: Array, values: Array, rmse: float
) -> float:
    """About how many times `rmse` the error is over the distribution; `values` have variance 1."""
    if not rmse > _EXACT:
        return 1.0
    factor = _by_lower_degree(fit, x, rmse)
    if len(x) <= _MOST_RUNS_PROBED and x.shape[1] <= _MOST_INPUTS_PROBED:
        factor = max(factor, _gap_to_kriging(fit, marginals, x, values) / rmse)
    return factor


def _gap_to_kriging(fit: Expansion, marginals: Sequence[Any], x: Array, values: Array) -> float:
    """How far the expansion strays from a Gaussian process, less that one's own 95% band."""
    rng = np.random.default_rng(0)
    probes = np.column_stack(
        [
            rng.choice(column, _PROBES)
            if marginal is None
            else from_scores(marginal)(rng.standard_normal(_PROBES))
            for column, marginal in zip(x.T, marginals, strict=True)
        ]
    )
    mean, std = GaussianProcess(restarts=0, folds=0).fit(x, values).predict(probes, True)
    return float(np.sqrt(np.mean(np.maximum(np.abs(fit.mean(probes) - mean) - 2 * std, 0) ** 2)))


def _by_lower_degree(fit: Expansion, x: Array, rmse: float) -> float:
    """How much the runs understate the gap between the expansion and one of lower degree.

    The gap's norm over the inputs' distribution is known from its coefficients. The smallest gap
    that is as large as the error stands in for that error (after Schuurmans and Southey 2002).
    """
    terms, totals = Basis(fit.polynomials, fit.degrees)(x).T, fit.degrees.sum(axis=1)
    for degree in np.unique(totals)[-2::-1] if totals.any() else ():
        gap, lower = fit.weights.copy(), totals <= degree
        gap[lower] -= np.linalg.lstsq(terms[:, lower], terms @ fit.weights)[0]
        at_runs = np.sqrt(np.mean((terms @ gap) ** 2))
        if at_runs > rmse / 2:
            return max(1.0, float(np.linalg.norm(gap) / at_runs))
    return 1.0
