"""The response-surface estimator."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from surrogates.activity import doing
from surrogates.coding import Coding, column_names, unwrapped, written
from surrogates.estimator import SurrogateRegressor, check_choice
from surrogates.response_surface import (
    NAMES,
    Coefficient,
    ResponseSurface,
    fit_response_surface,
)
from surrogates.scaling import Array, Indices
from surrogates.validation import Validation


class Quadratic(SurrogateRegressor):
    """A least-squares polynomial, validated by exact leave-one-out.

    Parameters
    ----------
    terms : {"auto", "linear", "pure", "full"}
        "pure" has squares but no cross terms. "auto" takes whichever of the three that the runs
        determine has the least leave-one-out error.
    logarithm : {"none", "auto", "log", "inputs"}, or a list of these by output
        "auto" fits the logarithm of the output, and of wide inputs, where that cross-validates
        better. "log" always takes the output's, and "inputs" never does.

    Attributes
    ----------
    coefficients_, equations_ : tuple
        For each output, in the data's units.
    validation_ : tuple of Validation
        For each output, its errors at runs that were left out.
    warnings_ : tuple of str
        What is doubtful about the fit.
    surrogate_ : FittedSurrogate
        The fit in the form that `save` writes.

    Notes
    -----
    Cost: no model calls. `fit` takes arrays or frames of runs, with one output or several.
    This response surface [1]_ needs a run for each coefficient: in d inputs, d + 1 if linear,
    2 d + 1 if pure and (d + 1)(d + 2) / 2 if full.

    References
    ----------
    .. [1] G. E. P. Box and K. B. Wilson, "On the experimental attainment of optimum conditions",
           Journal of the Royal Statistical Society B 13(1), 1-45, 1951.

    Examples
    --------
    >>> import numpy as np
    >>> from surrogates import Quadratic
    >>> x = np.arange(12.0)[:, None]
    >>> fit = Quadratic().fit(x, 1 + 2 * x[:, 0] + 3 * x[:, 0] ** 2)
    >>> [round(each.value, 6) for each in fit.coefficients_[0]]
    [1.0, 2.0, 3.0]
    """

    #: For each column, the category that it indicates, or -1.
    _groups: Indices | None = None

    def __init__(self, terms: str = "auto", *, logarithm: str | Sequence[str] = "none") -> None:
        self.terms = terms
        self.logarithm = logarithm

    @property
    def coefficients_(self) -> tuple[tuple[Coefficient, ...], ...]:
        """For each output, the coefficients in the data's units, with standard errors."""
        return tuple(
            unwrapped(fit).coefficients(column_names(fit, self.surrogate_)) for fit in self.fits_
        )

    @property
    def equations_(self) -> tuple[str, ...]:
        return tuple(
            f"{name} = {written(fit, self.surrogate_)}"
            for name, fit in zip(self.surrogate_.number_names, self.fits_, strict=True)
        )

    def _adapt(self, coding: Coding, x: Array, logged: Array | None) -> None:
        self._groups = np.where(coding.levels > 0, np.arange(len(coding.levels)), -1)[
            coding.sources
        ]

    @doing("quadratic")
    def _fit_output(self, x: Array, y: Array, output: int) -> tuple[ResponseSurface, Validation]:
        check_choice("terms", self.terms, ["auto", *NAMES])
        first = "linear" if self.terms == "auto" else self.terms
        best = fit_response_surface(x, y, first, self._groups)
        if self.terms == "auto":
            for terms in ("pure", "full"):
                # A polynomial that these runs do not allow is no candidate.
                with suppress(ValueError):
                    richer = fit_response_surface(x, y, terms, self._groups)
                    gain = np.nan_to_num(richer[1].q2 - best[1].q2)
                    if gain > 1e-14 and richer[1].unpredicted <= best[1].unpredicted:
                        best = richer
        return best
