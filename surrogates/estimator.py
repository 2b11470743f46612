"""What the scikit-learn estimators share."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from surrogates.fitted import Fit, FittedSurrogate
from surrogates.monomials import require_runs
from surrogates.scaling import Array, Domain
from surrogates.validation import Validation


class SurrogateRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator, ABC):
    """Fits and cross-validates each output on its own.

    After `fit`, `fits_` and `validation_` have one entry for each output, `warnings_` says what
    is doubtful, and `surrogate_` holds all of it in the form that `surrogates.save` writes.
    """

    surrogate_: FittedSurrogate

    @abstractmethod
    def _fit_output(self, x: Array, y: Array, output: int) -> tuple[Fit, Validation]: ...

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to points `(n, inputs)` and values `(n,)` or `(n, outputs)`."""
        labels = list(getattr(y, "columns", [getattr(y, "name", None)]))
        x, values = self._checked(X, y, reset=True)
        require_runs(len(x), 2, "A surrogate", "Add runs.")
        self._flat = values.ndim == 1
        columns = np.array(values.reshape(len(x), -1).T, order="C")
        if not all(isinstance(label, str) for label in labels):
            labels = ["y"] if len(columns) == 1 else [f"y{k}" for k in range(len(columns))]
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(x.shape[1])])
        fits, validations = zip(
            *(self._fit_output(x, column, k) for k, column in enumerate(columns)), strict=True
        )
        self.surrogate_ = FittedSurrogate(
            tuple(names), tuple(labels), fits, validations, Domain.of(x)
        )
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """The predictions and, with `return_std`, the standard deviation of a run about them."""
        x = self._points(X)
        if not return_std:
            return self._shaped(self.surrogate_.predict(x))
        return tuple(map(self._shaped, self.surrogate_.predict_with_std(x)))

    @property
    def fits_(self) -> tuple[Any, ...]:
        return self.surrogate_.fits

    @property
    def validation_(self) -> tuple[Validation, ...]:
        return self.surrogate_.validations

    @property
    def warnings_(self) -> tuple[str, ...]:
        return self.surrogate_.warnings

    def _checked(self, X: ArrayLike, y: ArrayLike, *, reset: bool) -> tuple[Array, Array]:
        x, values = validate_data(
            self, X, y, reset=reset, dtype=np.float64, multi_output=True, y_numeric=True
        )
        return x, np.asarray(values, dtype=float)

    def _points(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        return validate_data(self, X, reset=False, dtype=np.float64)

    def _shaped(self, columns: Array) -> Array:
        return columns[:, 0] if self._flat else columns


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}; got {value!r}.")


def check_count(name: str, value: object, least: int, most: int) -> None:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most}; got {value!r}.")


def generator(random_state: Any) -> np.random.Generator:
    """A generator from any seed that scikit-learn or NumPy accepts."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31))
    return np.random.default_rng(random_state)
