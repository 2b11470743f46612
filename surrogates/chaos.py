"""The polynomial chaos estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from surrogates.activity import doing
from surrogates.coding import Coding
from surrogates.dependence import look_independent, move_together
from surrogates.estimator import SurrogateRegressor, check_count, generator
from surrogates.expansion import Basis, Expansion
from surrogates.large import Solution, spare, triangle
from surrogates.limits import MOST_CHAOS_DEGREE, check_chaos_size
from surrogates.orthonormal import Polynomials, from_scores
from surrogates.scaling import Array, Indices, Scaling, centre_and_spread
from surrogates.sparse_regression import TRUNCATIONS, Selection, TermSearch, hyperbolic_set
from surrogates.tails import tail_factor
from surrogates.validation import (
    MOST_RUNS_VALIDATED,
    Validation,
    held_out,
    leave_site_out,
    nearby_sites,
    on_sample,
    sample,
    sites,
)

_HIGHEST_DEGREE_TRIED = 20
_MOST_PROJECTED_TERMS = 3_000
# With more sites than this for each term, the choice of terms hardly flatters.
_SITES_PER_TERM = 30
# Past this, a search is slow, and two thirds of the runs choose terms about as well as all.
_RUNS_FOR_SHORT_VALIDATION = 300
# Terms are chosen on this many runs, six for each that there may be, and weighed on all.
_MOST_RUNS_SEARCHED = 2_500
# A mean squared error this small, over the variance, is rounding.
_ROUNDING = 1e-20


class _Solved(NamedTuple):
    degrees: Indices
    weights: Array
    root: Array
    #: With each site left out in turn, and their relative variances.
    residuals: Array
    variances: Array


class PolynomialChaos(SurrogateRegressor):
    """A sparse polynomial chaos expansion.

    Parameters
    ----------
    marginals : list, optional
        For each input, a chaospy or SciPy distribution, a function from standard normal scores to
        values, or None for a basis that is orthonormal on the data.
    degree : int, optional
        The highest degree; by default corrected leave-one-out chooses it.
    truncation : float, optional
        The q, from 0 to 1, of the hyperbolic truncation; by default it is chosen too.
    independent : bool, optional
        Whether the inputs are; by default the data's rank correlations decide. The fit holds
        either way, but moments and Sobol indices of correlated inputs are refused.
    folds : int
        Cross-validation chooses the terms afresh without each of this many folds, so that Q² does
        not flatter. With 0 it is leave-one-out on the chosen terms, which does. Past 300 runs, at
        most three folds are used.
    random_state : int or generator
        Fixes the folds.
    logarithm : {"none", "auto", "log", "inputs"}, or a list of these by output
        "auto" fits the logarithm of the output, and of wide inputs, where that cross-validates
        better. "log" always takes the output's, and "inputs" never does.

    Attributes
    ----------
    fits_ : tuple
        Each output's expansion, with `moments()` and `sobol()`. One that has logarithms or
        categories holds it as `inner`, in those coordinates.
    validation_ : tuple of Validation
        For each output, its errors at runs that were left out.
    warnings_ : tuple of str
        What is doubtful about the fit.
    surrogate_ : FittedSurrogate
        The fit in the form that `save` writes.

    Notes
    -----
    Cost: no model calls. `fit` takes arrays or frames of runs, with one output or several.
    The terms are chosen by least angle regression [1]_, so there may be fewer runs than candidate
    terms. Moments and indices come from the coefficients.

    References
    ----------
    .. [1] G. Blatman and B. Sudret, "Adaptive sparse polynomial chaos expansion based on least
           angle regression", Journal of Computational Physics 230(6), 2345-2367, 2011.

    Examples
    --------
    For standard normal inputs, ``1 + 2 a + a b`` has a mean of 1 and a variance of 5.

    >>> import numpy as np
    >>> from scipy import stats
    >>> from surrogates import PolynomialChaos
    >>> x = np.random.default_rng(1).normal(size=(30, 2))
    >>> a, b = x.T
    >>> fit = PolynomialChaos([stats.norm()] * 2, degree=3).fit(x, 1 + 2 * a + a * b)
    >>> mean, std = fit.fits_[0].moments()
    >>> print(f"{mean:.2f} {std**2:.2f}")
    1.00 5.00
    """

    _TRIAL_OPTIONS: ClassVar[Mapping[str, Any]] = {"folds": 0}
    _quadrature: Array | None = None

    def __init__(
        self,
        marginals: Sequence[Any] | None = None,
        *,
        degree: int | None = None,
        truncation: float | None = None,
        independent: bool | None = None,
        folds: int = 10,
        random_state: Any = 0,
        logarithm: str | Sequence[str] = "none",
    ) -> None:
        self.marginals = marginals
        self.degree = degree
        self.truncation = truncation
        self.independent = independent
        self.folds = folds
        self.random_state = random_state
        self.logarithm = logarithm

    def project(self, X: ArrayLike, y: ArrayLike, weights: ArrayLike) -> Self:
        """Take the coefficients by quadrature over the nodes `X`, such as a sparse grid.

        The degree is the highest for which the rule keeps the basis orthonormal.
        """
        self._quadrature = np.asarray(weights, dtype=float)
        try:
            return self.fit(X, y)
        finally:
            del self._quadrature

    @property
    def _free_to_recode(self) -> bool:
        return self._quadrature is None

    def _adapt(self, coding: Coding, x: Array, logged: Array | None) -> None:
        def coded(source: int, marginal: Any) -> Any:
            if marginal is None or coding.levels[source]:
                return None
            if not coding.floors[source]:
                return marginal
            return lambda scores: coding.columns(source, from_scores(marginal)(scores))[:, 0]

        if self.marginals is not None:
            given = self._marginals(x)
            self.marginals = [coded(source, given[source]) for source in coding.sources.tolist()]
        # The indicators of one category exclude each other.
        if (coding.levels > 2).any():
            self.independent = False

    def _narrow_to(self, fit: Expansion) -> None:
        reached = int(fit.degrees.sum(axis=1).max())
        self.degree = min(reached + 1, self.degree or _HIGHEST_DEGREE_TRIED)
        self.truncation = fit.truncation

    @doing("polynomial chaos")
    def _fit_output(self, x: Array, y: Array, output: int) -> tuple[Expansion, Validation]:
        check_count("folds", self.folds, 0, 100)
        if self.folds == 1:
            raise ValueError("folds must be 0, or at least 2.")
        if self.degree is not None:
            check_count("degree", self.degree, 1, MOST_CHAOS_DEGREE)
        q: Any = self.truncation
        if q is not None and not (isinstance(q, Real) and 0 < float(q) <= 1):
            raise ValueError(f"truncation must be above 0 and at most 1; got {q!r}.")
        check_chaos_size(*x.shape)
        polynomials = self._polynomials(x)
        centre, spread = map(float, centre_and_spread(y))
        spread *= float(np.std((y - centre) / spread)) if spread else 0.0
        values = (y - centre) / spread if spread else np.zeros(len(y))
        fitter = self._regress if self._quadrature is None else self._project
        scaled, residuals, scheme = fitter(polynomials, x, values)
        weights = scaled.weights * spread
        weights[0] += centre
        expansion = replace(scaled, weights=weights, residual_std=scaled.residual_std * spread)
        observed = y[sample(len(y), len(residuals))]
        return expansion, Validation(observed, observed - spread * residuals, scheme=scheme)

    def _marginals(self, x: Array) -> list[Any]:
        marginals = [None] * x.shape[1] if self.marginals is None else list(self.marginals)
        if len(marginals) != x.shape[1]:
            raise ValueError(f"There are {len(marginals)} marginals for {x.shape[1]} inputs.")
        return marginals

    def _polynomials(self, x: Array) -> tuple[Polynomials, ...]:
        marginals, found = self._marginals(x), []
        for column, marginal, spread in zip(x.T, marginals, Scaling.of(x).spread, strict=True):
            # Values at k levels determine no degree above k - 1.
            degree = min(self.degree or _HIGHEST_DEGREE_TRIED, len(np.unique(column)) - 1)
            if marginal is None:
                found.append(Polynomials.for_data(column, degree))
            else:
                found.append(Polynomials.for_marginal(marginal, degree if spread else 0))
        return tuple(found)

    def _regress(
        self, polynomials: tuple[Polynomials, ...], x: Array, values: Array
    ) -> tuple[Expansion, Array, str]:
        # A row entered twice would vouch for itself in the choice of terms.
        run = sites(np.column_stack([x, values]))
        first = np.unique(run, return_index=True)[1]
        if len(first) < 2:
            run = first = np.arange(len(x))
        x, values = x[first], values[first]
        site = nearby_sites(Scaling.of(x)(x))
        rows = spare(x, _MOST_RUNS_SEARCHED)
        independent = (
            look_independent(x[sample(len(x))]) if self.independent is None else self.independent
        )
        search = TermSearch(
            polynomials,
            x[rows],
            values[rows],
            self.degree or _HIGHEST_DEGREE_TRIED,
            TRUNCATIONS if self.truncation is None else (self.truncation,),
            dependent=not independent or move_together(x[rows]),
        )
        # The validated rows, and their places among the distinct runs.
        checked = run[sample(len(run))]
        large = len(x) > MOST_RUNS_VALIDATED

        def solved(chosen: Sequence[Selection]) -> _Solved:
            if large:
                return _in_blocks(polynomials, chosen[0].degrees, x, values, site, checked)
            return _averaged(polynomials, chosen, x, values, site)

        chosen = self._recalled("terms", search.best)
        fit, scheme = solved(chosen), "leave-one-out"
        if self.folds and not large and 3 <= site.max() < _SITES_PER_TERM * len(chosen[0].degrees):
            scheme += ", terms chosen afresh by fold"
            folds, again = self.folds, search
            if len(x) > _RUNS_FOR_SHORT_VALIDATION:
                folds, again = min(folds, 3), replace(search, truncations=[chosen[0].truncation])
            for fold in held_out(site, folds, generator(self.random_state)):
                rest = np.flatnonzero(~fold)
                rest = rest[spare(x[rest], _MOST_RUNS_SEARCHED)]
                without = replace(again, x=x[rest], values=values[rest])
                other = solved(self._recalled(fold.tobytes(), without.best))
                fit.residuals[fold] = other.residuals[fold]
                fit.variances[fold] = other.variances[fold]
        line = solved([search.linear()])
        known = fit.residuals[np.isfinite(fit.residuals)]
        if len(known) and np.mean(line.residuals**2) < np.mean(known**2) - _ROUNDING:
            fit, scheme = line, "leave-one-out"
        std = _scatter(fit.residuals, fit.variances)
        expansion = Expansion(
            polynomials, fit.degrees, fit.weights, fit.root, std, chosen[0].truncation, independent
        )
        if independent and self.folds and np.isfinite(std):
            rmse, some = float(np.sqrt(np.nanmean(fit.residuals**2))), sample(len(x))
            tails = (expansion, self._marginals(x), x[some], values[some], rmse)
            factor = self._recalled("tails", lambda: tail_factor(*tails))
            expansion = replace(expansion, tail_factor=factor)
        return (
            expansion,
            fit.residuals if large else fit.residuals[checked],
            on_sample(scheme, len(run)),
        )

    def _project(
        self, polynomials: tuple[Polynomials, ...], x: Array, values: Array
    ) -> tuple[Expansion, Array, str]:
        rule = self._quadrature
        if rule is None or rule.shape != values.shape or not abs(rule.sum() - 1) < 1e-8:
            raise ValueError("Projection needs one weight for each node, and their sum must be 1.")
        if self.marginals is None or self.independent is False:
            raise ValueError("Projection needs independent inputs and their marginals. Use fit.")
        highest, q = [each.degree for each in polynomials], self.truncation or 1.0
        degrees, reached = None, 0
        for degree in range(1, (self.degree or _HIGHEST_DEGREE_TRIED) + 1):
            trial = hyperbolic_set(highest, degree, q, min(len(x), _MOST_PROJECTED_TERMS))
            if trial is None:
                break
            terms = Basis(polynomials, trial)(x)
            if np.abs((terms * rule) @ terms.T - np.eye(len(trial))).max() > 1e-3:
                break
            degrees, reached = trial, degree
        if degrees is None or reached < (self.degree or 1):
            raise ValueError(
                f"This quadrature rule supports projection up to degree {reached} for these "
                "marginals. Use a finer rule, a lower degree, or regression."
            )
        terms = Basis(polynomials, degrees)(x)
        # The Gram matrix is the identity but for rounding and far tails; solving removes both.
        weights = np.linalg.solve((terms * rule) @ terms.T, terms @ (rule * values)).astype(float)
        smoother, residuals, variances = _least_squares(polynomials, degrees, x, values, sites(x))
        # No node can leave a rule. This is regression's error plus the projection's gap from it.
        residuals += (smoother @ values - weights) @ terms
        std = _scatter(residuals, variances)
        expansion = Expansion(polynomials, degrees, weights, _root(smoother), std, q)
        return expansion, residuals, "leave-one-out at the quadrature nodes"


def _averaged(
    polynomials: Sequence[Polynomials],
    selections: Sequence[Selection],
    x: Array,
    values: Array,
    site: Indices,
) -> _Solved:
    """The mean of the fits, weighed by their inverse errors.

    Sets of terms that score alike differ by chance, and their mean errs less than any one.
    """
    degrees, place = np.unique(
        np.vstack([each.degrees for each in selections]), axis=0, return_inverse=True
    )
    shares = np.array([1 / each.error for each in selections])
    places = np.split(place.ravel(), np.cumsum([len(each.degrees) for each in selections])[:-1])
    smoother, residuals, variances = np.zeros((len(degrees), len(x))), *np.zeros((2, len(x)))
    for share, rows, each in zip(shares / shares.sum(), places, selections, strict=True):
        own, errors, relative = _least_squares(polynomials, each.degrees, x, values, site)
        smoother[rows] += share * own
        residuals += share * errors
        variances += share * relative
    return _Solved(degrees, smoother @ values, _root(smoother), residuals, variances)


def _in_blocks(
    polynomials: Sequence[Polynomials],
    degrees: Indices,
    x: Array,
    values: Array,
    site: Indices,
    checked: Indices,
) -> _Solved:
    """The fit of one set of terms to a large table, with the residuals of the rows `checked`."""
    basis = Basis(polynomials, degrees)

    def terms(points: Array) -> Array:
        return basis(points).T

    found = Solution.of(triangle(terms, x, values))
    errors = found.left_out(terms, x, values, site, checked)
    return _Solved(degrees, found.weights, found.root, *errors)


def _root(smoother: Array) -> Array:
    return np.asarray(np.linalg.qr(smoother.T, mode="r")).T


def _least_squares(
    polynomials: Sequence[Polynomials], degrees: Indices, x: Array, values: Array, site: Indices
) -> tuple[Array, Array, Array]:
    """The map from values to weights, leave-one-out residuals and their relative variances."""
    q, r = np.linalg.qr(Basis(polynomials, degrees)(x).T)
    residuals, variances = leave_site_out(
        values - q @ (values @ q),
        1 - np.einsum("ij,ij->i", q, q),
        lambda rows: np.eye(len(rows)) - q[rows] @ q[rows].T,
        site,
        tiny=1e-11,
    )
    return np.linalg.inv(r) @ q.T, residuals, variances


def _scatter(residuals: Array, variances: Array) -> float:
    squares = (residuals**2 / variances)[np.isfinite(residuals)]
    return float(np.sqrt(squares.mean())) if len(squares) else np.nan
