"""The response-surface estimator."""

from contextlib import suppress

import numpy as np

from surrogates.estimator import SurrogateRegressor, check_choice
from surrogates.response_surface import (
    NAMES,
    Coefficient,
    ResponseSurface,
    fit_response_surface,
)
from surrogates.scaling import Array
from surrogates.validation import Validation


class Quadratic(SurrogateRegressor):
    """A least-squares polynomial, validated by exact leave-one-out.

    `terms` is "linear", "pure" (squares but no cross terms), "full", or "auto" for whichever of
    those that the runs determine has the least leave-one-out error.
    """

    def __init__(self, terms: str = "auto") -> None:
        self.terms = terms

    @property
    def coefficients_(self) -> tuple[tuple[Coefficient, ...], ...]:
        """For each output, the coefficients in the data's units, with standard errors."""
        return tuple(fit.coefficients(self.surrogate_.input_names) for fit in self.fits_)

    @property
    def equations_(self) -> tuple[str, ...]:
        return tuple(
            f"{name} = {fit.equation(self.surrogate_.input_names)}"
            for name, fit in zip(self.surrogate_.output_names, self.fits_, strict=True)
        )

    def _fit_output(self, x: Array, y: Array, output: int) -> tuple[ResponseSurface, Validation]:
        check_choice("terms", self.terms, ["auto", *NAMES])
        best = fit_response_surface(x, y, "linear" if self.terms == "auto" else self.terms)
        if self.terms == "auto":
            for terms in ("pure", "full"):
                # A polynomial that these runs do not allow is no candidate.
                with suppress(ValueError):
                    richer = fit_response_surface(x, y, terms)
                    gain = np.nan_to_num(richer[1].q2 - best[1].q2)
                    if gain > 1e-14 and richer[1].unpredicted <= best[1].unpredicted:
                        best = richer
        return best
