"""A fitted surrogate of any kind: what is saved, loaded and sent to workers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from surrogates.activity import counting, doing
from surrogates.coding import Fit as Fit
from surrogates.coding import Recoded, logarithm_of, unwrapped, with_band
from surrogates.curves import CurveFit, CurveValidation
from surrogates.expansion import Expansion
from surrogates.labels import Labels, numbered
from surrogates.scaling import Array, Domain, centre_and_spread
from surrogates.validation import Validation, sample

#: Below this Q², the error is over 22% of the output's own scatter.
POOR_Q2 = 0.95
_POOR_COVERAGE = 0.85
_FEW_RUNS = 10
# Tails earn a warning when they add half to the error and take Q² below 0.99.
_LARGE_TAIL_FACTOR, _NEGLIGIBLE_SHARE = 1.5, 0.01
_FALSE_ALARM_RATE = 0.02
# A prediction this little below zero, as a share of the largest run, is zero.
_ROUNDING = 1e-9
# A label is missed if most of its runs lie outside the band, and this many typical errors away.
_RUNS_CHECKED_PER_LABEL, _GROSS_ERROR = 20, 3


@dataclass(frozen=True, eq=False)
class FittedSurrogate:
    """A fit of any kind, which maps points `(n, inputs)` to `(n, outputs)`.

    `load` returns one, and each estimator holds one as `surrogate_`. It does not import
    scikit-learn. Its methods take arrays, or frames whose columns are matched by name.
    A category is given as its label or, in an array of numbers, as the label's position from 0.

    Attributes
    ----------
    input_names, output_names : tuple of str
        The columns of points and of predictions.
    fits, validations : tuple
        For each output that is a number, its fit and its `Validation`. Numbers come first.
    curves : tuple
        For each curve, its `name`, `axis`, `alignment` and `validation`. It has a column of
        predictions for each value of its axis.
    domain : Domain
        Where the runs lay; `far_outside` asks it.
    notes, units, fixed : tuple
        Doubts that travel with it, pairs of a name and its unit, and inputs held constant.
    categories : tuple
        Pairs of a category input's name and its labels.
    warnings : tuple of str
        Everything that is doubtful about it.

    Notes
    -----
    Cost: no model calls.

    Examples
    --------
    >>> import pandas as pd
    >>> from surrogates import Quadratic
    >>> runs = pd.DataFrame({"a": [0, 1, 0, 1], "b": [0, 0, 1, 1], "g": [0, 2, -1, 1]})
    >>> fitted = Quadratic("linear").fit(runs[["a", "b"]], runs["g"]).surrogate_
    >>> points = pd.DataFrame({"b": [0.5, 0.5], "a": [1, 9]})
    >>> fitted.predict(points).round(6).tolist(), fitted.far_outside(points).tolist()
    ([[1.5], [17.5]], [False, True])
    """

    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    fits: tuple[Fit, ...]
    validations: tuple[Validation, ...]
    domain: Domain
    #: Doubts about the data or from a later test, which travel with the surrogate.
    notes: tuple[str, ...] = ()
    #: Pairs of a name and its unit.
    units: tuple[tuple[str, str], ...] = ()
    #: Inputs that were held constant on purpose, and so earn no warning.
    fixed: tuple[str, ...] = ()
    categories: tuple[tuple[str, Labels], ...] = ()
    curves: tuple[CurveFit, ...] = ()

    @property
    def constants(self) -> dict[str, float]:
        """The inputs that had one value in every run."""
        scaling = self.domain.scaling
        columns = zip(self.input_names, scaling.centre.tolist(), scaling.spread, strict=True)
        return {name: value for name, value, spread in columns if not spread}

    @property
    def number_names(self) -> tuple[str, ...]:
        """The outputs that `fits` and `validations` belong to."""
        return self.output_names[: len(self.fits)]

    @cached_property
    def validation_by_name(self) -> dict[str, Validation]:
        """Of each number, and then of each curve."""
        found = dict(zip(self.number_names, self.validations, strict=True))
        return found | {curve.name: curve.validation for curve in self.curves}

    @cached_property
    def _spans(self) -> list[int | slice]:
        """The columns of each entry of `validation_by_name`."""
        ends = np.cumsum([len(self.fits), *(len(curve.axis) for curve in self.curves)]).tolist()
        return [*range(len(self.fits)), *(slice(*pair) for pair in pairwise(ends))]

    @property
    def _all(self) -> tuple[Fit | CurveFit, ...]:
        return (*self.fits, *self.curves)

    def predict(self, x: ArrayLike) -> Array:
        points = self._points(x)
        return _joined([fit.mean(points) for fit in self._all])

    def predict_with_std(self, x: ArrayLike) -> tuple[Array, Array]:
        """The predictions, and the standard deviation of a true run about each."""
        points = self._points(x)
        found = [fit.mean_and_std(points) for fit in self._all]
        return _joined([mean for mean, _ in found]), _joined([std for _, std in found])

    def predict_with_band(self, x: ArrayLike) -> tuple[Array, Array, Array, Array]:
        """The predictions, their standard deviations, and the two ends of their 95% bands."""
        means, stds, bands = zip(*self._with_bands(self._points(x)), strict=True)
        low, high = (_joined([band[side] for band in bands]) for side in (0, 1))
        return _joined(means), _joined(stds), low, high

    def _with_bands(self, points: Array) -> list[tuple[Array, Array, Array]]:
        numbers = [with_band(fit, points) for fit in counting(self.fits, "output")]
        return numbers + [curve.with_band(points) for curve in self.curves]

    def far_outside(self, x: ArrayLike) -> NDArray[np.bool_]:
        """Which points lie far outside the training data."""
        points = self._points(x)
        far = self.domain.far_outside(points)
        for fit in self.fits:
            if isinstance(fit, Recoded):
                far |= fit.coding.below_floor(points)
        return far

    def negative(self, predicted: Array) -> dict[str, int]:
        """By output that was never negative in the runs, how many of these predictions are."""
        counts = {
            name: int((predicted[:, span] < least).reshape(len(predicted), -1).any(axis=1).sum())
            for name, (span, least) in (self._least.items() if len(predicted) else ())
        }
        return {name: count for name, count in counts.items() if count}

    @cached_property
    def _least(self) -> dict[str, tuple[int | slice, float]]:
        """A curve that rests at zero is predicted about zero, within its largest known error."""
        return {
            name: (
                span,
                -_ROUNDING * float(cv.observed.max())
                - (cv.max_error if isinstance(span, slice) else 0),
            )
            for (name, cv), span in zip(self.validation_by_name.items(), self._spans, strict=True)
            if cv.observed.min() >= 0
        }

    @doing("testing")
    def test(self, x: ArrayLike, y: ArrayLike) -> tuple[Validation, ...]:
        """The errors of each number, and then of each curve, on runs that the fit has not seen."""
        points = self._points(x)
        found: list[Validation] = []
        observed = _in_order(y, self.output_names, {}).reshape(len(points), len(self.output_names))
        for k, (mean, std, band) in enumerate(self._with_bands(points)):
            values = observed[:, self._spans[k]]
            if k >= len(self.fits):
                found.append(CurveValidation(values, mean, None, "test", band))
            elif self.validations[k].std is None:
                found.append(Validation(values, mean, scheme="test"))
            else:
                logged = logarithm_of(self.fits[k])
                found.append(Validation(values, mean, std, "test", band if logged else None))
        return tuple(found)

    def missed_labels(self, x: Array, y: Array) -> tuple[str, ...]:
        """Doubts about labels whose own runs, among `x` and `y`, the fit does not follow.

        A rare label hardly moves Q², and a tree cannot set a handful of runs apart.
        """
        if not self.categories:
            return ()
        missed: dict[tuple[str, str], list[str]] = {}
        least, outputs = _ROUNDING * np.abs(y).max(0), self.validation_by_name
        for span, cv in zip(self._spans, outputs.values(), strict=True):
            least[span] += _GROSS_ERROR * cv.rmse
        for name, labels in self.categories:
            for place, label in enumerate(labels):
                rows = np.flatnonzero(x[:, self.input_names.index(name)] == place)
                rows = rows[sample(len(rows), _RUNS_CHECKED_PER_LABEL)]
                mean, _, low, high = self.predict_with_band(x[rows])
                wrong = ((y[rows] < low) | (y[rows] > high)) & (np.abs(y[rows] - mean) > least)
                for output, span in zip(outputs, self._spans, strict=True):
                    if wrong[:, span].mean() > 0.5:
                        missed.setdefault((output, name), []).append(f"'{label}'")
        return tuple(
            f"The surrogate of '{output}' misses the runs in which '{name}' is "
            f"{' or '.join(labels)}, whatever its Q². Add such runs, or try another method."
            for (output, name), labels in missed.items()
        )

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Everything that is doubtful about the fit, as sentences."""
        values = {name: f"{value:.6g}" for name, value in self.constants.items()}
        values |= {name: f"'{labels[0]}'" for name, labels in self.categories if name in values}
        found = [
            f"Input '{name}' is {value} in every run, so the surrogate ignores it."
            for name, value in values.items()
            if name not in self.fixed
        ]
        for name, fit, cv in zip(self.number_names, self.fits, self.validations, strict=True):
            found += [*fit.notes, *doubts(name, cv), *_unseen_tails(name, fit, cv)]
        for curve in self.curves:
            found += [note for fit in curve.modes.fits for note in fit.notes]
            found += doubts(curve.name, curve.validation)
        return tuple(dict.fromkeys([*found, *self.notes]))

    def _points(self, x: ArrayLike) -> Array:
        points = _in_order(x, self.input_names, dict(self.categories))
        if points.ndim != 2 or points.shape[1] != len(self.input_names):
            raise ValueError(
                f"Points must have shape (n, {len(self.input_names)}), with the columns "
                f"{', '.join(self.input_names)}; these have shape {points.shape}."
            )
        return points


def _joined(parts: Sequence[Array]) -> Array:
    """Numbers `(n,)` and curves `(n, points)` side by side, with no copy of a lone one."""
    if len(parts) > 1:
        return np.column_stack(parts)
    return parts[0] if parts[0].ndim > 1 else parts[0][:, None]


def _in_order(values: Any, names: tuple[str, ...], categories: Mapping[str, Labels]) -> Array:
    """A frame's columns by name; by position, like an array's, if no label says otherwise."""
    if columns := list(getattr(values, "columns", ())):
        made_up = names == tuple(f"{names[0][:1]}{number}" for number in range(len(names)))
        placed = all(a == b or a not in names for a, b in zip(columns, names, strict=False))
        if not (missing := [name for name in names if name not in columns]):
            if made_up and names[0] == "x0" and len(columns) == len(names) and not placed:
                raise ValueError(
                    f"The frame has {', '.join(columns)}, but a fit to an array calls its columns "
                    f"{', '.join(names)}. Put them in that order, or pass an array."
                )
            values = values[list(names)]
        elif len(columns) != len(names) or not (placed or made_up):
            raise ValueError(f"The frame has no column '{missing[0]}'. Add it.")
    return np.asarray(numbered(values, names, categories), dtype=float)


def doubts(name: str, validation: Validation) -> list[str]:
    """What a validation holds against the surrogate of the output `name`."""
    runs = len(validation.observed)
    centre, spread = centre_and_spread(validation.observed)
    if not spread.any():
        value = "the same" if centre.ndim else f"{centre:.6g}"
        return [
            f"Output '{name}' is {value} in every run, so its surrogate is that constant "
            "and its Q² is undefined."
        ]
    if validation.unpredicted == runs:
        return [
            f"The surrogate of '{name}' needs every run to fix its coefficients, so its error "
            "is unknown and its Q² undefined. Add runs."
        ]
    found = []
    if validation.unpredicted:
        found.append(
            f"The Q² of '{name}' omits {validation.unpredicted} of {runs} runs, which the others "
            "cannot predict at all, so it may flatter. Add runs near them."
        )
    if validation.q2 < POOR_Q2:
        found.append(
            f"The surrogate of '{name}' fits poorly: Q² is {validation.q2:.3f} and its typical "
            f"error {validation.rmse:.3g} ({validation.scheme}). Add runs or try another method."
        )
    elif runs < _FEW_RUNS:
        what = "test" if validation.scheme == "test" else "Q²"
        found.append(f"The {what} of '{name}' rests on only {runs} runs and says little. Add runs.")
    if validation.coverage < _POOR_COVERAGE and _beyond_chance(validation.coverage, runs):
        found.append(
            f"The 95% band of '{name}' holds only {validation.coverage:.0%} of the runs "
            f"({validation.scheme}), so it understates the error."
        )
    return found


def understatement(fit: Fit, validation: Validation) -> float:
    """The factor by which the cross-validated RMSE seems too small; 1 unless that matters."""
    inner = unwrapped(fit)
    factor = inner.tail_factor if isinstance(inner, Expansion) else 1.0
    matters = factor >= _LARGE_TAIL_FACTOR and factor**2 * (1 - validation.q2) > _NEGLIGIBLE_SHARE
    return factor if matters else 1.0


def _unseen_tails(name: str, fit: Fit, validation: Validation) -> list[str]:
    if (factor := understatement(fit, validation)) == 1:
        return []
    return [
        f"The Q² of '{name}' probably flatters: the polynomial is largest where there are few "
        f"runs, and its error over the inputs' whole distribution may be {factor:.1f} times the "
        "cross-validated one, or more. Add runs in the tails, or fit a Gaussian process."
    ]


def _beyond_chance(coverage: float, runs: int) -> bool:
    from scipy.special import bdtr

    return bool(bdtr(round(coverage * runs), runs, 0.95) < _FALSE_ALARM_RATE)
