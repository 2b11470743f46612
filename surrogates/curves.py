"""A fitted curve: a few modes along an axis that may shift and stretch. It needs NumPy alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from surrogates.coding import Coding, Fit, Logarithm
from surrogates.kriging import Kriging
from surrogates.scaling import Array, Indices, blocks, centre_and_spread
from surrogates.validation import BAND, Validation

Fits = tuple[Fit, ...]

# A prediction far outside the runs may ask for any stretch, but the axis must keep its direction.
_LEAST_STRETCH = 0.02
_FAINTEST = 1e-4
# No band is narrower than this share of the curves' range.
_ROUNDING = 1e-13
# Less of a process's variance than this is lost in rounding.
_LEAST_VARIANCE = 1e-14


@dataclass(frozen=True, eq=False)
class CurveValidation(Validation):
    """A `Validation` whose arrays are `(runs, points)`. Its figures pool the points."""

    @cached_property
    def _spread(self) -> float:
        return float(centre_and_spread(self.observed)[1].max())

    def _shares(self, values: Array) -> Array:
        return np.asarray(np.mean((values / self._spread) ** 2, axis=1))

    @property
    def q2(self) -> float:
        """One minus the squared error over the squared distance from the mean curve."""
        if not self._spread:
            return np.nan
        about_mean = self._shares(self.observed - self.observed.mean(axis=0))
        return float(1 - (self.rmse / self._spread) ** 2 / about_mean.mean())

    def _resampled_q2(self, rows: Indices) -> Array:
        errors = self._shares(self.residuals)[rows].mean(axis=1)
        about_mean = self._shares(self.observed - self.observed.mean(axis=0))[rows].mean(axis=1)
        return np.asarray(1 - errors / np.maximum(about_mean, 1e-12))

    @property
    def mean_relative_error(self) -> float:
        """Values under a ten-thousandth of the largest count as that, so no tail outweighs all."""
        sizes = np.abs(self.observed)
        if not sizes.any():
            return np.nan
        return float(np.mean(np.abs(self.residuals) / np.maximum(sizes, _FAINTEST * sizes.max())))

    @property
    def rmse_along(self) -> Array:
        """At each point of the axis."""
        return np.asarray(np.hypot.reduce(self.residuals, axis=0) / np.sqrt(len(self.observed)))

    @property
    def rmse_by_run(self) -> Array:
        return np.asarray(np.hypot.reduce(self.residuals, axis=1) / np.sqrt(self.observed.shape[1]))

    def to_frame(self) -> Any:
        """A pandas frame with a row for each run and point."""
        frame = Validation(self.observed.ravel(), self.predicted.ravel()).to_frame()
        run, point = np.indices(self.observed.shape).reshape(2, -1)
        return frame.assign(run=run, point=point)


@dataclass(frozen=True, eq=False)
class Processes:
    """Gaussian processes of one kernel, whose predictions are `(n, processes)`."""

    method: ClassVar[str] = "processes"
    notes: ClassVar[tuple[str, ...]] = ()

    #: Its values and weights have a column for each process, whose standard deviation is 1.
    shared: Kriging
    offsets: Array
    scales: Array

    def mean(self, x: Array) -> Array:
        return self.offsets + self.scales * self.shared.mean(x)

    def mean_and_std(self, x: Array) -> tuple[Array, Array]:
        mean, std = self.shared.mean_and_std(x)
        if not self.shared.noise_std:
            # The nugget only guards against rounding. On very smooth scores it would be most of
            # the variance, and make the band as wide amid the runs as at their edge.
            std = np.sqrt(np.maximum(std**2 - self.shared.nugget, _LEAST_VARIANCE))
        return self.offsets + self.scales * mean, np.outer(std, self.scales)


@dataclass(frozen=True, eq=False)
class Warp:
    """Places each curve's feature, which lies at 0 of the even grid that the modes are on."""

    #: The axis, or its logarithm, scaled to run from 0 to 1.
    places: Array
    start: float
    step: float
    #: The feature's place and, if there is a second, its stretch.
    fits: Fits

    def cells(self, moves: Array, columns: slice = slice(None)) -> Array:
        """Where each point of the axis falls in the grid, `(n, points)`."""
        return ((self.places[columns] - moves[:, :1]) / stretches(moves) - self.start) / self.step


def stretches(moves: Array) -> Array:
    """The column of stretches in what a warp's fits predict."""
    return np.maximum(moves[:, 1:], _LEAST_STRETCH) if moves.shape[1] > 1 else np.ones_like(moves)


@dataclass(frozen=True, eq=False)
class Modes:
    """A mean curve plus modes, each weighed by a score that is fitted to the inputs."""

    centre: Array
    #: A row for each mode.
    basis: Array
    #: Of each mode's score among the runs.
    variances: Array
    #: Their columns are the scores, and may outnumber the modes that were kept.
    fits: Fits
    #: The variance that the modes leave out.
    truncation: Array
    warp: Warp | None = None
    #: The factor on the standard deviation along the modes, from cross-validation.
    calibration: Array | None = None

    def scores(self, x: Array) -> Array:
        return means(self.fits, x)[:, : len(self.basis)]

    def drawn(self, scores: Array, moves: Array, columns: slice = slice(None)) -> Array:
        """The curves of these scores and moves, at some `columns` of the axis."""
        if self.warp is None:
            return self.centre[columns] + scores @ self.basis[:, columns]
        return interpolated(self.centre + scores @ self.basis, self.warp.cells(moves, columns))

    def moves(self, x: Array) -> Array:
        return means(self.warp.fits if self.warp else (), x)

    def mean(self, x: Array) -> Array:
        scores, moves = self.scores(x), self.moves(x)
        result = np.empty((len(x), len(self.warp.places if self.warp else self.centre)))
        for rows in blocks(len(x), len(self.centre), least=1):
            result[rows] = self.drawn(scores[rows], moves[rows])
        return result

    def std(self, x: Array) -> Array:
        """That of the scores, of the truncation and of the warp, taken to be independent."""
        found = _variances(self.fits, x)[:, : len(self.basis)] @ self.basis**2 + self.truncation
        factor = 1.0 if self.calibration is None else self.calibration
        if (warp := self.warp) is None:
            return np.asarray(factor * np.sqrt(found) + _ROUNDING)
        moves, unsure = self.moves(x), _variances(warp.fits, x)
        shapes = self.centre + self.scores(x) @ self.basis
        slope = np.gradient(shapes, warp.step, axis=1) / stretches(moves)
        grid = warp.start + warp.step * np.arange(len(self.centre))
        moved = slope**2 * (unsure @ [grid**0, grid**2][: len(warp.fits)])
        # However far a curve moves, its values stay within its range.
        found += np.minimum(moved, np.ptp(shapes, axis=1, keepdims=True) ** 2)
        return np.abs(interpolated(factor * np.sqrt(found), warp.cells(moves))) + _ROUNDING


@dataclass(frozen=True, eq=False)
class CurveFit:
    """One curve's surrogate. Its methods map points to `(n, points of the axis)`."""

    name: str
    axis: Array
    coding: Coding
    #: They give the curve, or its logarithm, less `offset` and over `scale`.
    modes: Modes
    offset: float
    scale: float
    logarithm: Logarithm | None
    #: The value at each point where every run had the same, and NaN elsewhere.
    constants: Array
    validation: CurveValidation
    #: How many runs there were, the rows of the validated ones, and their points.
    size: int
    runs: Indices
    points: Array

    @property
    def alignment(self) -> str:
        return ("none", "shift", "stretch")[len(self.modes.warp.fits) if self.modes.warp else 0]

    def mean(self, x: Array) -> Array:
        return self.restored(self.modes.mean(self.coding(x)))

    def mean_and_std(self, x: Array) -> tuple[Array, Array]:
        return self.with_band(x)[:2]

    def restored(self, values: Array) -> Array:
        """What the modes give, as the curve itself. `values` is overwritten."""
        values *= self.scale
        values += self.offset
        if self.logarithm is not None:
            values = self.logarithm.mean(values)
        np.copyto(values, self.constants, where=~np.isnan(self.constants))
        return values

    def with_band(self, x: Array) -> tuple[Array, Array, Array]:
        """The prediction, a run's standard deviation about it, and the two ends of the 95% band."""
        coded, std = self.coding(x), np.empty((len(x), len(self.axis)))
        for rows in blocks(len(x), len(self.axis), least=64):
            std[rows] = self.modes.std(coded[rows])
        return self.banded(self.modes.mean(coded), std)

    def banded(self, mean: Array, std: Array) -> tuple[Array, Array, Array]:
        """As `with_band`, from the modes' own mean and standard deviation."""
        std = np.where(np.isnan(self.constants), std, 0.0)
        band = np.sort([self.restored(mean + side * BAND * std) for side in (-1, 1)], axis=0)
        std *= self.scale
        if self.logarithm is not None:
            std = self.logarithm.std(self.offset + self.scale * mean, std)
        return self.restored(mean.copy()), std, band


def means(fits: Fits, x: Array) -> Array:
    return np.column_stack([np.empty((len(x), 0)), *(fit.mean(x) for fit in fits)])


def _variances(fits: Fits, x: Array) -> Array:
    """A fit with no run to spare has none; the calibration then stands in."""
    stds = np.column_stack([np.empty((len(x), 0)), *(fit.mean_and_std(x)[1] for fit in fits)])
    return np.asarray(np.nan_to_num(stds) ** 2)


def interpolated(rows: Array, cells: Array) -> Array:
    """Each row at its fractional `cells`, by the cubic through four neighbours; level outside."""
    width = rows.shape[1]
    cells = np.clip(cells, 0, width - 1)
    with np.errstate(invalid="ignore"):
        first = np.clip(cells.astype(np.int64) - 1, 0, width - 4)
    cells -= first
    first += width * np.arange(len(rows))[:, None]
    flat = rows.ravel()
    a, b, c, d = (flat[k:].take(first) for k in range(4))
    # Newton's forward differences.
    third, second = d - a + 3 * (b - c), a + c - 2 * b
    return np.asarray(a + cells * (b - a + (cells - 1) * (second / 2 + (cells - 2) * third / 6)))
