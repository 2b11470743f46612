"""The estimator that lets cross-validation choose among the others."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from surrogates.activity import counting
from surrogates.boosting import Boosting
from surrogates.chaos import PolynomialChaos
from surrogates.coding import Fit, logarithm_of
from surrogates.curves import CurveFit
from surrogates.estimator import Axes, Categories, SurrogateRegressor
from surrogates.fitted import understatement
from surrogates.gaussian_process import GaussianProcess
from surrogates.leaders import Leaders
from surrogates.limits import FEWEST_BOOSTING_RUNS
from surrogates.logarithms import EXACT, improves
from surrogates.quadratic import Quadratic
from surrogates.scaling import Array, centre_and_spread
from surrogates.validation import Validation

# Trees cut an input into at most 255 steps, so they are not tried against a Q² above this.
_BEYOND_TREES = 0.9999
# A smooth fit has slopes and goes on beyond the data, so trees must beat it by this factor.
_HANDICAP_OF_TREES = 1.02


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
        Unfitted estimators of this library; by default `Quadratic`, `PolynomialChaos`,
        `GaussianProcess` and, from 500 runs on, `Boosting`. Of two that are exact, the
        earlier wins.
    logarithm : {"none", "auto", "log", "inputs"}, or a list of these by output, optional
        Replaces this option of every candidate. That of the default candidates is "auto".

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

    def __init__(
        self,
        candidates: Sequence[SurrogateRegressor] | None = None,
        *,
        logarithm: str | Sequence[str] | None = None,
    ) -> None:
        self.candidates = candidates
        self.logarithm = logarithm

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        categories: Categories | None = None,
        *,
        curves: Axes | None = None,
    ) -> Self:
        self.ranking_: list[tuple[Entry, ...]] = []
        return super().fit(X, y, categories, curves=curves)

    def _candidates(self, output: int) -> list[SurrogateRegressor]:
        candidates = self.candidates
        if candidates is None:
            kinds = (Quadratic, PolynomialChaos, GaussianProcess, Boosting)
            candidates = [kind(logarithm="auto") for kind in kinds]
        if not candidates or not all(isinstance(each, SurrogateRegressor) for each in candidates):
            raise ValueError("candidates must be one or more estimators of this library.")
        options = {} if self.logarithm is None else {"logarithm": self._choice(output)}
        return [clone(each).set_params(**options) for each in candidates]

    def _fit_column(
        self, x: Array, y: Array, output: int, categories: Categories
    ) -> tuple[Fit, Validation]:
        winner = self._winner(x, y, output, categories, None)
        return winner.fits_[0], winner.validation_[0]

    def _fit_curve(
        self, x: Array, y: Array, output: int, categories: Categories, name: str, axis: Array
    ) -> CurveFit:
        return self._winner(x, y, output, categories, {name: axis}).surrogate_.curves[0]

    def _winner(
        self, x: Array, y: Array, output: int, categories: Categories, curve: Axes | None
    ) -> SurrogateRegressor:
        entries: list[Entry] = []
        for number, estimator in enumerate(counting(self._candidates(output), "candidate")):
            if self._leaders is not None and estimator._free_to_recode:
                estimator._leaders = defaultdict(Leaders, {0: self._leaders[number]})
            fitted = [entry.validation for entry in entries if entry.validation]
            hopeless = len(x) < FEWEST_BOOSTING_RUNS or any(cv.q2 > _BEYOND_TREES for cv in fitted)
            if isinstance(estimator, Boosting) and fitted and (hopeless or curve):
                continue
            try:
                estimator.fit(x, y, categories, curves=curve)
                entries.append(Entry(estimator, estimator.validation_[0]))
            except ValueError as refusal:
                entries.append(Entry(estimator, None, str(refusal)))
            estimator._leaders = None
        winner, *_ = ranked = _ranked(entries, EXACT * float(centre_and_spread(y)[1].max()))
        if winner.validation is None:
            refusals = dict.fromkeys(entry.refusal or "" for entry in ranked)
            raise ValueError(" ".join(["No candidate can be fitted.", *refusals]))
        self.ranking_.append(ranked)
        return winner.estimator


def _only_fit(entry: Entry) -> Any:
    surrogate = entry.estimator.surrogate_
    return (surrogate.fits or surrogate.curves)[0]


def _ranked(entries: Sequence[Entry], exact: float) -> tuple[Entry, ...]:
    """By RMSE, where errors below `exact` tie; but a logarithm may win on its relative error."""

    def handicap(entry: Entry) -> float:
        fitted = entry.estimator
        steps = _HANDICAP_OF_TREES if isinstance(fitted, Boosting) else 1.0
        return steps * understatement(_only_fit(entry), fitted.validation_[0])

    def score(entry: Entry) -> tuple[float, float]:
        if entry.validation is None:
            return np.inf, np.inf
        # An RMSE that omits the hardest runs cannot be set against one that has them all.
        return entry.validation.unpredicted, max(exact, entry.validation.rmse * handicap(entry))

    winner, *others = ranked = sorted(entries, key=score)
    for entry in others:
        if entry.validation and winner.validation and logarithm_of(_only_fit(entry)):
            doubt = max(1.0, handicap(entry) / handicap(winner))
            if improves(entry.validation, winner.validation, doubt, relative=True):
                winner = entry
    return winner, *(entry for entry in ranked if entry is not winner)
