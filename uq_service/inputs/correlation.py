"""From correlations between inputs to that of the Gaussian copula which gives them."""

from collections.abc import Mapping, Sequence
from functools import cache
from math import expm1, sqrt
from numbers import Real
from typing import Any

import numpy as np

from uq_service.errors import InputError, suggest, under
from uq_service.inputs.conditional import ConditionalMarginal
from uq_service.inputs.discrete import DiscreteMarginal
from uq_service.inputs.marginal import Array, Marginal
from uq_service.inputs.posterior import CalibratedMarginal, Posterior
from uq_service.options import as_fraction

MEASURES = ("spearman", "pearson")
#: A continuous input is taken as a staircase with steps at these scores, good to about 1e-7.
_STEPS = np.linspace(-14, 14, 14_001)
#: The series ends once it lacks this share of the variance; a jump's needs all its terms.
_NEGLIGIBLE, _MOST_TERMS = 1e-6, 2_000
#: The root is rounded, so that another machine's last digits do not move the points.
_DECIMALS = 9


def copula_correlation(
    pairs: Sequence[Sequence[Any]],
    marginals: Mapping[str, Marginal],
    posteriors: Sequence[Posterior],
) -> Array | None:
    """None if all are independent."""
    if not (pairs or posteriors):
        return None
    names, matrix, seen = list(marginals), np.eye(len(marginals)), set()
    for posterior in posteriors:
        places = [names.index(name) for name in posterior.names]
        matrix[np.ix_(places, places)] = posterior.factor @ posterior.factor.T
    series = cache(lambda name, measure: _hermite_series(marginals[name], measure))
    for number, pair in enumerate(pairs or ()):
        with under(number):
            first, second, wanted, measure = _read(pair, marginals)
            if frozenset((first, second)) in seen:
                raise InputError("this pair is given twice. Keep one.")
            seen.add(frozenset((first, second)))
            if measure == "spearman" and not any(marginals[n].discrete for n in (first, second)):
                found = 2 * np.sin(np.pi * wanted / 6)
            else:
                found = _solve(series(first, measure), series(second, measure), wanted, measure)
        i, j = names.index(first), names.index(second)
        matrix[i, j] = matrix[j, i] = found
    if np.linalg.eigvalsh(matrix)[0] <= 1e-12:
        raise InputError(
            "no inputs can have all these correlations at once: the matrix is not positive "
            "definite. Pairs left out count as 0; add them, or weaken the others."
        )
    return matrix if np.count_nonzero(matrix) > len(names) else None


def _read(pair: Any, marginals: Mapping[str, Marginal]) -> tuple[str, str, float, str]:
    if not isinstance(pair, list | tuple) or len(pair) not in (3, 4):
        raise InputError("write [input, input, rank correlation]; add `pearson` for a linear one.")
    wanted, measure = as_fraction(pair[2]), str(pair[3]).lower() if pair[3:] else MEASURES[0]
    if measure not in MEASURES:
        raise InputError(f"{pair[3]!r} is not a kind of correlation. {suggest(measure, MEASURES)}")
    for name in pair[:2]:
        if not isinstance(name, str) or name not in marginals:
            raise InputError(f"'{name}' is not a scattered input. {suggest(name, marginals)}")
        if marginals[name].labels:
            raise InputError(
                f"'{name}' is a category, whose labels have no order. Let the other input's "
                f'parameters follow it: mean: where({name} == "{marginals[name].labels[0]}", 1, 2).'
            )
        if isinstance(marginals[name], ConditionalMarginal):
            raise InputError(
                f"the parameters of '{name}' follow scattered inputs, which settles how it "
                "depends on others. Put this dependence in its formulas too."
            )
        if isinstance(marginals[name], CalibratedMarginal):
            raise InputError(f"'{name}' is calibrated, which settles how it depends on others.")
        if measure == "pearson" and marginals[name].highest_moment < 2:
            raise InputError(
                f"'{name}' has no finite variance, and so no Pearson correlation. Give a rank "
                "correlation, or truncate it."
            )
    if pair[0] == pair[1]:
        raise InputError("name two different inputs.")
    if isinstance(wanted, bool) or not isinstance(wanted, Real) or not abs(float(wanted)) < 1:
        raise InputError(f"a correlation lies strictly between -1 and 1; found {wanted!r}.")
    return pair[0], pair[1], float(wanted), measure


def _solve(first: Array, second: Array, wanted: float, measure: str) -> float:
    """By Mehler's formula, a copula's r gives the correlation sum(a[k] b[k] r^k), from k = 1."""
    from scipy.optimize import brentq

    products = first[: len(second)] * second[: len(first)]

    def reached(r: float) -> float:
        return float(products @ r ** np.arange(1, len(products) + 1))

    if not reached(-1.0) < wanted < reached(1.0):
        remedy = ", or give a rank correlation" * (measure == "pearson")
        raise InputError(
            f"these two distributions can have a {measure.title()} correlation only between "
            f"{reached(-1.0):.3f} and {reached(1.0):.3f}; found {wanted:g}. Weaken it{remedy}."
        )
    return round(brentq(lambda r: reached(r) - wanted, -1, 1, xtol=1e-14), _DECIMALS) + 0.0


def _hermite_series(marginal: Marginal, measure: str) -> Array:
    """The input, or its rank, over its std, in orthonormal Hermite polynomials of its score."""
    from scipy.special import ndtr

    if measure == "pearson" and marginal.gaussian:
        if marginal.family == "normal":
            return np.ones(1)
        std = marginal.gaussian[1]
        return np.cumprod(std / np.sqrt(np.arange(1, _MOST_TERMS))) / sqrt(expm1(std**2))
    if isinstance(marginal, DiscreteMarginal):
        # Tied values share the middle of their ranks.
        weights = marginal.weights
        ranks, spread = np.cumsum(weights) - weights / 2, sqrt((1 - np.sum(weights**3)) / 12)
        steps, values = marginal.cuts, marginal.values
    else:
        ranks, spread = ndtr(_STEPS), sqrt(1 / 12)
        steps, values = (_STEPS[1:] + _STEPS[:-1]) / 2, marginal.from_standard(_STEPS)
    heights = np.diff(values) / marginal.std if measure == "pearson" else np.diff(ranks) / spread
    # A step of height h at c adds h φ(c) H[k-1](c) / √k to the coefficient of H[k].
    term = heights * np.exp(-(steps**2) / 2) / sqrt(2 * np.pi)
    before, series, lacking = np.zeros_like(term), list[float](), 1.0
    while lacking > _NEGLIGIBLE and (k := len(series) + 1) < _MOST_TERMS:
        series.append(term.sum() / sqrt(k))
        lacking -= series[-1] ** 2
        term, before = (steps * term - sqrt(k - 1) * before) / sqrt(k), term
    return np.array(series)
