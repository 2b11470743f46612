"""What the scikit-learn estimators share."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from itertools import compress
from numbers import Integral
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from surrogates import logarithms
from surrogates.activity import counting, doing
from surrogates.coding import Coding, Fit, Logarithm, Recoded, logarithm_of
from surrogates.curves import CurveFit, Fits
from surrogates.fitted import FittedSurrogate, understatement
from surrogates.labels import Labels, in_own_places, numbered, renumbered, text_columns
from surrogates.leaders import FEWEST_OUTPUTS, Leaders, Searches
from surrogates.monomials import require_runs
from surrogates.scaling import Array, Domain
from surrogates.validation import Validation, sample

Categories = Mapping[int, Sequence[str]]
Axes = Mapping[str, ArrayLike]
Found = TypeVar("Found")
_TRIAL_RUNS_PER_COLUMN = 10
# Past this a second full fit takes long, and a trial on hundreds of runs seldom misleads.
_MOST_RUNS_TO_CONFIRM = 2_500


class SurrogateRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Fits and cross-validates each output on its own.

    After `fit`, `fits_` and `validation_` have one entry for each output (a curve has only the
    latter), `warnings_` says what is doubtful, and `surrogate_` holds all of it in the form that
    `surrogates.save` writes.
    """

    surrogate_: FittedSurrogate
    logarithm: Any = "none"
    _given_labels: Mapping[int, Labels] = {}
    #: While many outputs are fitted: the leaders of each method, and this output's searches.
    _leaders: defaultdict[int, Leaders] | None = None
    _searches: Searches | None = None
    _form: Hashable = None

    #: Logarithms are tried on this many runs, and with these options, which make a fit quick.
    _TRIAL_RUNS: ClassVar[int] = 300
    _TRIAL_OPTIONS: ClassVar[Mapping[str, Any]] = {}

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        categories: Categories | None = None,
        *,
        curves: Axes | None = None,
    ) -> Self:
        """Fit to points `(n, inputs)` and values `(n,)` or `(n, outputs)`.

        A frame's text columns are categories. In an array, a category's column holds the
        positions of its labels, and `categories` gives those labels by the column's number.

        `curves` gives each curve's axis by the curve's name. The curves are the last columns of
        `y`, in that order, with a column for each value of their axis.
        """
        outputs = list(getattr(y, "columns", [getattr(y, "name", None)]))
        headings, found = list(getattr(X, "columns", ())), text_columns(X)
        x, values = self._checked(numbered(X, headings, found), y, reset=True)
        require_runs(len(x), 2, "A surrogate", "Add runs.")
        self._flat = values.ndim == 1
        columns = np.array(values.reshape(len(x), -1).T, order="C")
        axes = _checked_axes(curves or {}, len(columns))
        count, *ends = np.cumsum(
            [len(columns) - sum(map(len, axes.values())), *map(len, axes.values())]
        )
        if not all(isinstance(name, str) for name in outputs):
            free = (name for k in range(count + len(axes)) if (name := f"y{k}") not in axes)
            outputs = ["y"] if count == 1 and "y" not in axes else list(free)[:count]
            outputs += [
                f"{name}[t={repr(t + 0.0).removesuffix('.0')}]"
                for name, axis in axes.items()
                for t in axis.tolist()
            ]
        if twice := axes.keys() & outputs[:count]:
            raise ValueError(f"'{min(twice)}' names both a number and a curve. Rename one.")
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(x.shape[1])])
        given = {headings.index(name): found[name] for name in found} | dict(categories or {})
        x, labels = _with_seen_labels(x, names, given)
        self._given_labels = {j: tuple(map(str, each)) for j, each in (categories or {}).items()}
        method = self
        if count >= FEWEST_OUTPUTS and self._free_to_recode:
            method = copy(self)
            method._leaders = defaultdict(Leaders)
        numbers = [
            method._fit_column(x, each, k, labels)
            for k, each in enumerate(counting(columns[:count], "fitting output"))
        ]
        fitting = counting(axes.items(), "fitting curve")
        fits, validations = tuple(fit for fit, _ in numbers), tuple(cv for _, cv in numbers)
        fitted = tuple(
            self._fit_curve(x, columns[end - len(axis) : end].T, k, labels, name, axis)
            for k, ((name, axis), end) in enumerate(zip(fitting, ends, strict=True), count)
        )
        surrogate = FittedSurrogate(
            tuple(names), tuple(outputs), fits, validations, Domain.of(x),
            categories=tuple((names[j], labels[j]) for j in sorted(labels)), curves=fitted,
        )  # fmt: skip
        self.surrogate_ = replace(surrogate, notes=surrogate.missed_labels(x, columns.T))
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """The predictions and, with `return_std`, the standard deviation of a run about them."""
        x = self._points(X)
        found = self.surrogate_.predict_with_std(x) if return_std else (self.surrogate_.predict(x),)
        for name, count in self.surrogate_.negative(found[0]).items():
            warnings.warn(
                f"'{name}' was never negative in the runs, and {count:,} of its predictions are.",
                stacklevel=2,
            )
        return tuple(map(self._shaped, found)) if return_std else self._shaped(found[0])

    def _fit_output(self, x: Array, y: Array, output: int) -> tuple[Fit, Validation]:
        """The method itself. It sees numbers alone, with any logarithms already taken."""
        raise NotImplementedError

    def _fit_scores(self, x: Array, scores: Array, like: Fits, same: bool) -> tuple[Fits, Array]:
        """Quick fits of the scores of a curve's modes: see `compression.ScoreFitter`."""
        fits, errors = [], []
        for k, column in enumerate(counting(scores.T, "mode")):
            quick = copy(self).set_params(**self._TRIAL_OPTIONS)
            if same and k < len(like):
                quick._narrow_to(like[k])
            fit, validation = quick._fit_output(x, column, 0)
            fits.append(fit)
            errors.append(validation.rmse)
        return tuple(fits), np.array(errors)

    def _narrow_to(self, fit: Any) -> None:
        """Restate the options of this copy, so that it searches only near this `fit`."""

    def _fit_curve(
        self, x: Array, y: Array, output: int, categories: Categories, name: str, axis: Array
    ) -> CurveFit:
        from surrogates.compression import fit_curve

        choice, coding = self._checked_choice(output, y), _plain_coding(x, categories)
        method = copy(self)
        if coding.changes:
            method._adapt(coding, x, None)
        rng = generator(getattr(self, "random_state", 0))
        return fit_curve(name, axis, x, y, coding, choice, method._fit_scores, rng)

    def _adapt(self, coding: Coding, x: Array, logged: Array | None) -> None:
        """Restate the options of this copy for the coded inputs, and for the log of `logged`."""

    @property
    def _free_to_recode(self) -> bool:
        """Whether the options allow a logarithm that the user has not demanded."""
        return True

    def _promising_inputs(
        self, x: Array, y: Array, plain: Coding, logged: bool
    ) -> dict[int, float]:
        return logarithms.promising_inputs(x, np.log(np.abs(y)) if logged else y, plain, logged)

    def _choice(self, output: int) -> Any:
        choice = self.logarithm
        if isinstance(choice, list | tuple):
            if output >= len(choice):
                raise ValueError("logarithm must be one word, or one for each output.")
            choice = choice[output]
        check_choice("logarithm", choice, logarithms.CHOICES)
        return choice

    def _checked_choice(self, output: int, y: Array) -> Any:
        if (choice := self._choice(output)) == "log" and not logarithms.has_logarithm(y):
            raise ValueError(
                f"An output that runs from {y.min():.4g} to {y.max():.4g} has no logarithm. "
                "Use auto in place of log."
            )
        return choice

    def _fit_column(
        self, x: Array, y: Array, output: int, categories: Categories
    ) -> tuple[Fit, Validation]:
        choice, plain = self._checked_choice(output, y), _plain_coding(x, categories)
        if self._leaders is None:
            return self._fit_best_form(x, y, output, plain, choice)

        def fitter(searches: Searches, leader: Fit | None) -> tuple[Fit, Validation]:
            method = copy(self)
            method._searches = searches
            if leader is None:
                return method._fit_best_form(x, y, output, plain, choice)
            coding = leader.coding if isinstance(leader, Recoded) else plain
            return method._fit_form(x, y, output, coding, bool(logarithm_of(leader)))

        return self._leaders[0].fit(y, (choice, logarithms.is_wide(y)), fitter)

    def _recalled(self, name: Hashable, search: Callable[[], Found]) -> Found:
        """The outcome of a search: the leader's, if this output follows one."""
        if self._searches is None:
            return search()
        if (key := (self._form, name)) not in self._searches:
            self._searches[key] = search()
        return cast(Found, self._searches[key])

    def _fit_best_form(
        self, x: Array, y: Array, output: int, plain: Coding, choice: str
    ) -> tuple[Fit, Validation]:
        """One output, in whichever coordinates cross-validate best."""
        default = form = (plain, choice == "log")
        if choice != "none" and self._free_to_recode:
            form = self._best_in_trial(x, y, output, default, choice == "auto")
        if form is default or len(x) > _MOST_RUNS_TO_CONFIRM:
            return self._fit_form(x, y, output, *form)
        # A quick trial may flatter, so its winner must win in the full validation too.
        return self._best_of(x, y, output, [default, form])[1]

    @doing("trying logarithms")
    def _best_in_trial(
        self, x: Array, y: Array, output: int, default: tuple[Coding, bool], may_log: bool
    ) -> tuple[Coding, bool]:
        plain, forms = default[0], [default]
        rows = sample(len(x), max(self._TRIAL_RUNS, _TRIAL_RUNS_PER_COLUMN * len(plain.sources)))
        for logged in (False, True) if may_log and logarithms.is_wide(y) else default[1:]:
            if logged != default[1]:
                forms.append((plain, logged))
            chosen = self._promising_inputs(x[rows], y[rows], plain, logged)
            if chosen := {j: shift for j, shift in chosen.items() if x[:, j].min() + shift > 0}:
                forms.append((plain.with_logarithms(x, chosen), logged))
        if len(forms) > 1:
            quick = copy(self).set_params(**self._TRIAL_OPTIONS)
            quick._searches = None
            # What the method refuses, it will refuse again on all the runs.
            with suppress(ValueError):
                return quick._best_of(x[rows], y[rows], output, forms)[0]
        return default

    def _best_of(
        self, x: Array, y: Array, output: int, forms: Sequence[tuple[Coding, bool]]
    ) -> tuple[tuple[Coding, bool], tuple[Fit, Validation]]:
        """The first form and its fit, unless a later one is clearly better."""
        winner, best = forms[0], self._fit_form(x, y, output, *forms[0])
        for form in forms[1:]:
            if logarithms.is_exact(best[1]):
                break
            with suppress(ValueError):
                trial = self._fit_form(x, y, output, *form)
                doubt = max(1.0, understatement(*trial) / understatement(*best))
                if logarithms.improves(trial[1], best[1], doubt, relative=form[1]):
                    winner, best = form, trial
        return winner, best

    def _fit_form(
        self, x: Array, y: Array, output: int, coding: Coding, logged: bool
    ) -> tuple[Fit, Validation]:
        if not logged and not coding.changes:
            return self._fit_output(x, y, output)
        method, coded, values = copy(self), coding(x), np.log(np.abs(y)) if logged else y
        method._adapt(coding, x, y if logged else None)
        method._form = (logged, coding.floors.tobytes())
        fit, validation = method._fit_output(coded, values, output)
        if not logged:
            return Recoded(fit, coding), validation
        rows = sample(len(y), len(validation.observed))
        smearing = float(np.mean(np.exp(values[rows] - fit.mean(coded[rows]))))
        logarithm = replace(Logarithm.of(y), smearing=smearing)
        return Recoded(fit, coding, logarithm), logarithm.validation(validation, y[rows])

    @property
    def fits_(self) -> tuple[Any, ...]:
        return self.surrogate_.fits

    @property
    def validation_(self) -> tuple[Validation, ...]:
        return tuple(self.surrogate_.validation_by_name.values())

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
        return validate_data(self, self._numbered(X), reset=False, dtype=np.float64)

    def _numbered(self, X: Any) -> Any:
        names = self.surrogate_.input_names
        if hasattr(self, "feature_names_in_"):
            names = tuple(getattr(X, "columns", names))
        known = dict(self.surrogate_.categories)
        if not self._given_labels or np.asarray(X).dtype.kind not in "fiu":
            return numbered(X, names, known)
        # The caller's positions are those given to `fit`, which dropped any label without runs.
        x = np.array(X, dtype=float)
        for j, labels in self._given_labels.items():
            if x.shape[1:] == (self.n_features_in_,):
                name = self.surrogate_.input_names[j]
                x[:, j] = renumbered(x[:, j], name, labels, known[name])
        return type(X)(x, columns=X.columns) if hasattr(X, "columns") else x

    def _shaped(self, columns: Array) -> Array:
        return columns[:, 0] if self._flat else columns


def _plain_coding(x: Array, categories: Categories) -> Coding:
    return Coding.plain(np.array([len(categories.get(j, ())) for j in range(x.shape[1])]))


def _checked_axes(curves: Axes, columns: int) -> dict[str, Array]:
    axes = {name: np.asarray(axis, dtype=float) for name, axis in curves.items()}
    for name, axis in axes.items():
        if axis.ndim != 1 or not (axis.size and np.isfinite(axis).all() and all(np.diff(axis) > 0)):
            raise ValueError(f"The axis of '{name}' must be a list of rising numbers.")
    if (points := sum(map(len, axes.values()))) > columns:
        raise ValueError(f"The curves have {points:,} points, but y has {columns:,} columns.")
    return axes


def _with_seen_labels(
    x: Array, names: Sequence[str], categories: Categories
) -> tuple[Array, dict[int, Labels]]:
    """The points and each category's labels, without the labels that no run has."""
    seen = {}
    x = x.copy() if categories else x
    for j, labels in categories.items():
        present = np.isin(np.arange(len(labels)), x[:, j])
        given = tuple(map(str, labels))
        seen[j] = in_own_places(tuple(compress(given, present)))
        x[:, j] = renumbered(x[:, j], names[j], given, seen[j])
    return x, seen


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
