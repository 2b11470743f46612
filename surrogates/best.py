"""The estimator that lets cross-validation choose among the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from surrogates.chaos import PolynomialChaos
from surrogates.estimator import SurrogateRegressor
from surrogates.fitted import Fit, understatement
from surrogates.gaussian_process import GaussianProcess
from surrogates.quadratic import Quadratic
from surrogates.scaling import Array, centre_and_spread
from surrogates.validation import Validation

# Errors below this share of the output's range tie, and the earlier candidate wins.
_EXACT = 1e-9


@dataclass(frozen=True)
class Entry:
    """One candidate's result on one output: its validation, or why it could not be fitted."""

    estimator: SurrogateRegressor
    validation: Validation | None
    refusal: str | None = None


class BestSurrogate(SurrogateRegressor):
    """For each output, the candidate with the least cross-validated RMSE.

    Parameters
    ----------
    candidates : list, optional
        Unfitted estimators of this library; by default `Quadratic`, `PolynomialChaos` and
        `GaussianProcess`. Of two that are exact, the earlier wins.

    Attributes
    ----------
    ranking_ : list
        By output, each candidate's `estimator` with its `validation` or `refusal`, best first.
    validation_ : tuple of Validation
        For each output, its errors at runs that were left out.
    warnings_ : tuple of str
        What is doubtful about the fit.
    surrogate_ : FittedSurrogate
        The fit in the form that `save` writes.

    Notes
    -----
    Cost: no model calls. `fit` takes arrays or frames of runs, with one output or several.
    Every candidate is fitted to the same runs, and the choice is by cross-validation [1]_.

    References
    ----------
    .. [1] M. Stone, "Cross-validatory choice and assessment of statistical predictions", Journal of
           the Royal Statistical Society B 36(2), 111-147, 1974.

    Examples
    --------
    >>> import numpy as np
    >>> from surrogates import BestSurrogate, Quadratic
    >>> x = np.arange(12.0)[:, None]
    >>> best = BestSurrogate([Quadratic("linear"), Quadratic("pure")]).fit(x, x[:, 0] ** 2)
    >>> best.ranking_[0][0].estimator, best.predict([[2.5]]).round(6).tolist()
    (Quadratic(terms='pure'), [6.25])
    """

    def __init__(self, candidates: Sequence[SurrogateRegressor] | None = None) -> None:
        self.candidates = candidates

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        self.ranking_: list[tuple[Entry, ...]] = []
        return super().fit(X, y)

    def _fit_output(self, x: Array, y: Array, output: int) -> tuple[Fit, Validation]:
        candidates = self.candidates
        if candidates is None:
            candidates = [Quadratic(), PolynomialChaos(), GaussianProcess()]
        if not candidates or not all(isinstance(each, SurrogateRegressor) for each in candidates):
            raise ValueError("candidates must be one or more estimators of this library.")
        entries = []
        for candidate in candidates:
            estimator = clone(candidate)
            try:
                entries.append(Entry(estimator.fit(x, y), estimator.validation_[0]))
            except ValueError as refusal:
                entries.append(Entry(estimator, None, str(refusal)))
        exact = _EXACT * float(centre_and_spread(y)[1])

        def score(entry: Entry) -> tuple[float, float]:
            if entry.validation is None:
                return np.inf, np.inf
            rmse = entry.validation.rmse * understatement(
                entry.estimator.fits_[0], entry.validation
            )
            # An RMSE that omits the hardest runs cannot be set against one that has them all.
            return entry.validation.unpredicted, max(exact, rmse)

        winner, *_ = ranked = tuple(sorted(entries, key=score))
        if winner.validation is None:
            raise ValueError(
                " ".join(["No candidate can be fitted.", *(e.refusal or "" for e in ranked)])
            )
        self.ranking_.append(ranked)
        return winner.estimator.fits_[0], winner.validation
