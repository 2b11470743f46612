"""Fitting curves: modes, their number, a logarithm and an alignment, all by cross-validation.

The modes are the curves' principal components, and their scores are fitted like any output (Higdon,
Gattiker, Williams and Rightley 2008). Each fold is left out of everything that is fitted: the
mean, the modes, the scores and the warp. So the errors hold the truncation, and no curve is
predicted by modes that it helped to make.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from surrogates import logarithms
from surrogates.activity import counting, doing
from surrogates.alignment import Features, Mask, aligned, common_grid, filled, places_of
from surrogates.coding import Coding, Logarithm
from surrogates.curves import CurveFit, CurveValidation, Fits, Modes, Processes, Warp, means
from surrogates.kriging_system import exact_correlation
from surrogates.limits import MOST_MODES, MOST_RUNS_ALIGNED, check_curve_runs
from surrogates.scaling import Array, Indices, Scaling, centre_and_spread
from surrogates.shared_kernel import SharedKernel
from surrogates.validation import BAND, held_out, nearby_sites, sample, sites

#: Fits the columns of scores `(n, k)` at points, and gives each one's leave-one-out RMSE.
#: The third argument holds fits of like scores, to start from; with the fourth, of the same ones.
ScoreFitter = Callable[[Array, Array, Fits, bool], tuple[Fits, Array]]

_FOLDS, _FOLDS_WITH_ALL_MODES = 10, 2
# Folds are left out until this many runs, or values, have been predicted; but at least the fewest.
_RUNS_VALIDATED, _VALUES_VALIDATED, _FEWEST_VALIDATED = 200, 500_000, 50
# The modes of a large table come from this many curves.
_MOST_CURVES_DECOMPOSED = 1_000
# Modes are fitted while the rest hold this share of the error so far, and a group of them is of
# use while it predicts this share of its own variance.
_TRUNCATION_SHARE, _LEAST_PREDICTED = 0.01, 0.05
# The eigenvalues of a Gram matrix below this share of the largest are rounding.
_ROUNDING = 1e-14
# The fewest modes are kept whose mean squared error is within this factor of the least.
_AS_GOOD = 1.02
_POINTS_TO_COUNT_MODES = 256
# With an error below this share of the curves' scatter, no other form is tried.
_NEGLIGIBLE = 1e-4
# After this many folds, a form has lost if its error is this many times its rival's.
_DECISIVE = {2: 3.0, 5: 1.5}
_FEWEST_TO_ALIGN = 8
# A logarithm is tried over at most this ratio. Tails that go deeper are as good as zero.
_WIDEST_RATIO = 1e12
# The kernel that fills gaps is that of these leading modes.
_GUIDING_MODES = 4
_LEAST_NUGGET = 1e-10


@dataclass(frozen=True, eq=False)
class _Stages:
    """A fit with what a refit starts from."""

    modes: Modes
    groups: list[tuple[slice, Fits]]
    guide: Fits
    #: By leave-one-out with the modes and the warp kept, which flatters.
    rough_error: float


@dataclass(frozen=True, eq=False)
class _Fold:
    """Some runs, the modes that were fitted without them, and what those predict of them."""

    rows: Mask
    modes: Modes
    scores: Array
    moves: Array
    #: The squared error with no mode, one mode, and so on.
    errors: Array

    def predicted(self, count: int) -> Array:
        return self.modes.drawn(self.scores * (np.arange(self.scores.shape[1]) < count), self.moves)


@dataclass(frozen=True, eq=False)
class _Form:
    """The curves on one scale and with one kind of alignment."""

    fitter: ScoreFitter
    x: Array
    y: Array
    folds: list[Mask]
    blank: CurveFit
    values: Array
    features: Features | None = None
    _refits: list[_Fold] = field(default_factory=list, init=False)

    @cached_property
    def whole(self) -> _Stages:
        return self._fitted(np.ones(len(self.x), dtype=bool), None)

    @cached_property
    def _trimmed(self) -> _Stages:
        """Without the modes far beyond those that the first folds had use for."""
        most = 2 * self.kept_modes(_FOLDS_WITH_ALL_MODES) + 1
        groups = [(slice(at.start, min(at.stop, most)), fits) for at, fits in self.whole.groups]
        return replace(self.whole, groups=groups)

    def refits(self, count: int) -> list[_Fold]:
        """The first folds."""
        for rows in counting(self.folds[len(self._refits) : count], "fold"):
            like = self._trimmed if len(self._refits) >= _FOLDS_WITH_ALL_MODES else self.whole
            try:
                self._refits.append(self._tried(rows, self._fitted(~rows, like).modes))
            except ValueError as refusal:
                left = f"{np.sum(~rows):,} of its {len(rows):,} runs"
                raise ValueError(f"A curve is validated by fits to {left}. {refusal}") from refusal
        return self._refits[:count]

    def _tried(self, rows: Mask, modes: Modes) -> _Fold:
        columns = slice(None, None, -(-self.y.shape[1] // _POINTS_TO_COUNT_MODES))
        scores, moves = modes.scores(self.x[rows]), modes.moves(self.x[rows])
        used = np.tri(len(modes.basis) + 1, len(modes.basis), -1)
        errors = np.zeros(len(used))
        for own, move, truth in zip(scores, moves, self.values[rows], strict=True):
            drawn = modes.drawn(own * used, np.tile(move, (len(used), 1)), columns)
            errors += np.sum((drawn - truth[columns]) ** 2, axis=1)
        return _Fold(rows, modes, scores, moves, errors)

    def _fitted(self, rows: Mask, like: _Stages | None) -> _Stages:
        x, values, warp, weights = self.x[rows], self.values[rows], None, None
        guide: Fits = ()
        if self.features is not None:
            warp, values, guide, weights = self._aligned(x, values, self.features.on(rows), like)
        centre, basis, scores = principal_components(values, weights)
        left = float(np.sum((values - centre) ** 2 * (1 if weights is None else weights**2)))
        groups: list[tuple[slice, Fits]] = []
        error, count, rest = 0.0, 0, np.cumsum(np.sum(scores**2, axis=0)[::-1])[::-1]
        for part, start in like.groups if like else _doubling():
            own = scores[:, part]
            if not own.size or (like is None and rest[count] < _TRUNCATION_SHARE * error):
                break
            earlier = start or (groups[-1][1] if groups else guide)
            fits, errors = self.fitter(x, own, earlier, like is not None)
            missed, variance = len(x) * float(np.nansum(errors**2)), float(np.sum(own**2))
            groups.append((part, fits))
            count, error, left = count + own.shape[1], error + missed, left - variance
            # The largest mode may be noise that hides a smaller, smooth one.
            if like is None and len(groups) > 2 and missed > (1 - _LEAST_PREDICTED) * variance:
                break
        truncation = np.mean((values - centre - scores[:, :count] @ basis[:count]) ** 2, axis=0)
        every = tuple(fit for _, fits in groups for fit in fits)
        modes = Modes(centre, basis[:count], scores[:, :count].var(axis=0), every, truncation, warp)
        rough = np.sqrt((error + max(left, 0)) / (len(x) * self.y.shape[1]))
        return _Stages(modes, groups, guide, float(rough))

    def _aligned(
        self, x: Array, values: Array, features: Features, like: _Stages | None
    ) -> tuple[Warp, Array, Fits, Array]:
        """The warp, the curves on its grid, the kernel that filled them, and the cells' weights."""
        fits: Fits = ()
        for k, column in enumerate(features.moves[features.found].T):
            start = like.modes.warp.fits[k : k + 1] if like and like.modes.warp else ()
            fits += self.fitter(x[features.found], column[:, None], start, like is not None)[0]
        places, moves = places_of(self.blank.axis), means(fits, x)
        grid, step = common_grid(places, moves)
        values, before, after = aligned(places, values, moves, grid)
        weights = np.sqrt(np.maximum(np.mean(~(before | after), axis=0), 1 / len(x)))
        guide: Fits = like.guide if like else ()
        if like is None:
            rough = filled(values, before, after, _correlation(x, ()))
            scores = principal_components(rough, weights)[2][:, :_GUIDING_MODES]
            guide = SharedKernel()(x, scores, (), False)[0] if scores.size else ()
        values = filled(values, before, after, _correlation(x, guide))
        return Warp(places, float(grid[0]), step, fits), values, guide, weights

    def kept_modes(self, folds: int) -> int:
        """The number of modes that predicts these folds best."""
        refits = self.refits(folds)
        most = min(len(each.modes.basis) for each in refits)
        most = min(most, len(self.whole.modes.basis))
        errors = np.sum([fold.errors[: most + 1] for fold in refits], axis=0)
        return int(np.argmax(errors <= _AS_GOOD * errors.min()))

    def held_out(self, folds: int) -> CurveValidation:
        """The errors on the first folds, without a band."""
        count, refits = self.kept_modes(folds), self.refits(folds)
        predicted = np.vstack([fold.predicted(count) for fold in refits])
        observed = np.vstack([self.y[fold.rows] for fold in refits])
        return CurveValidation(observed, self.blank.restored(predicted))

    def finished(self) -> CurveFit:
        refits, total = self.refits(len(self.folds)), len(self.x)
        count = self.kept_modes(len(refits))
        rows = np.concatenate([np.flatnonzero(fold.rows) for fold in refits])
        mean = np.vstack([fold.predicted(count) for fold in refits])
        std = np.vstack([_cut(fold.modes, count).std(self.x[fold.rows]) for fold in refits])
        modes, varies = _cut(self.whole.modes, count), np.isnan(self.blank.constants)
        cells = np.broadcast_to(np.arange(len(varies)), std.shape)
        if modes.warp is not None:
            cells = modes.warp.cells(modes.moves(self.x[rows])).round().astype(int)
            cells = np.clip(cells, 0, len(modes.centre) - 1)
        errors = (self.values[rows] - mean)[:, varies]
        factor = _calibration(errors, std[:, varies], cells[:, varies], len(modes.centre))
        fit, std = (
            replace(self.blank, modes=replace(modes, calibration=factor)),
            std * factor[cells],
        )
        most = max(_FEWEST_VALIDATED, _VALUES_VALIDATED // len(varies))
        kept = np.argsort(rows)[sample(len(rows), most)]
        predicted, _, band = fit.banded(mean[kept], std[kept])
        scheme = f"{len(refits)}-fold" if len(rows) == total else f"{len(rows):,} runs held out"
        scheme += ", modes found afresh by fold"
        validation = CurveValidation(self.y[rows[kept]], predicted, None, scheme, band)
        return replace(fit, validation=validation, runs=rows[kept])


def fit_curve(
    name: str,
    axis: Array,
    points: Array,
    y: Array,
    coding: Coding,
    choice: str,
    fitter: ScoreFitter,
    rng: np.random.Generator,
) -> CurveFit:
    """The curves `y (n, points)` of the runs at `points`, in the form that predicts them best.

    `choice` is an estimator's `logarithm`.
    """
    # A row entered twice would pass for proof that there is no noise.
    twins = sites(np.column_stack([points, y[:, sample(y.shape[1], _POINTS_TO_COUNT_MODES)]]))
    first = np.unique(twins, return_index=True)[1]
    x, y = coding(points[first]), y[first]
    site = nearby_sites(Scaling.of(x)(x))
    check_curve_runs(site.max() + 1)
    folds = list(held_out(site, _FOLDS, rng))
    folds = folds[: np.searchsorted(np.cumsum(np.sum(folds, axis=1)), _RUNS_VALIDATED) + 1]
    scales = [choice == "log"]
    if choice == "auto" and logarithms.is_wide(y):
        scales += [True] * bool(np.abs(y).max() / _WIDEST_RATIO < np.abs(y).min())
    forms = [_Form(fitter, x, y, folds, *_scaled(name, axis, y, coding, each)) for each in scales]
    best = forms[0]
    for form in forms[1:]:
        best = _winner(best, form)
    if min(len(axis), len(x)) >= _FEWEST_TO_ALIGN and len(x) <= MOST_RUNS_ALIGNED:
        best = _best_aligned(best, sorted(forms, key=lambda form: form is not best))
    fit = best.finished()
    return replace(fit, size=len(points), runs=first[fit.runs], points=points[first[fit.runs]])


def _scaled(
    name: str, axis: Array, y: Array, coding: Coding, logged: bool
) -> tuple[CurveFit, Array]:
    """A fit that has no modes yet, and the values that they are to give."""
    values = np.log(np.abs(y)) if logged else y
    offset, scale = map(float, centre_and_spread(values.ravel()))
    # Beside larger values, as at a start from rest, what is left of a difference is rounding.
    sizes = np.pad(np.abs(y).max(axis=0), 1)
    least = 0 if logged else _ROUNDING * np.maximum(sizes[:-2], sizes[2:])
    constants = np.where(centre_and_spread(y)[1] > least, np.nan, y[0])
    blank = CurveFit(
        name, axis, coding, cast(Modes, None), offset, scale or 1.0,
        Logarithm.of(y.ravel()) if logged else None, constants,
        CurveValidation(y, y), len(y), np.arange(0), np.empty((0, 0)),
    )  # fmt: skip
    return blank, (values - offset) / blank.scale


@doing("aligning")
def _best_aligned(best: _Form, forms: list[_Form]) -> _Form:
    for stretch in (True, False):
        unaligned = best
        for form in forms:
            if _is_settled(best):
                return best
            features = Features.of(form.x, places_of(form.blank.axis), form.values, stretch=stretch)
            if features.found.sum() >= _FEWEST_TO_ALIGN:
                best = _winner(best, replace(form, features=features))
        if (
            best is not unaligned
            and best.held_out(2).rmse < unaligned.held_out(2).rmse / _DECISIVE[2]
        ):
            break
    return best


def _is_settled(form: _Form) -> bool:
    if not np.isnan(form.blank.constants).any():
        return True
    scatter = np.sqrt(form.values.var(axis=0).mean())
    rough = form.whole.rough_error <= _NEGLIGIBLE * scatter
    return bool(rough and not form.held_out(len(form.folds)).q2 < 1 - _NEGLIGIBLE**2)


def _winner(holder: _Form, challenger: _Form) -> _Form:
    """The challenger if it is clearly better. A lopsided contest ends after a few folds."""
    if _is_settled(holder):
        return holder
    logged = [form.blank.logarithm is not None for form in (holder, challenger)]
    relative = logged[0] != logged[1]
    # A form that the method refuses, or that overflows, is no rival.
    with suppress(ValueError), np.errstate(all="ignore"):
        if not relative and challenger.whole.rough_error > holder.whole.rough_error:
            return holder
        for folds in [*_DECISIVE, _FOLDS]:
            held, trial = holder.held_out(folds), challenger.held_out(folds)
            ratio = np.divide(trial.rmse, held.rmse)
            if relative:
                ratio = np.sqrt(ratio * trial.mean_relative_error / held.mean_relative_error)
            if max(ratio, 1 / ratio) > _DECISIVE.get(folds, 0):
                break
        if relative and logged[0]:
            return holder if logarithms.improves(held, trial, relative=True) else challenger
        if logarithms.improves(trial, held, relative=relative):
            return challenger
    return holder


def principal_components(values: Array, weights: Array | None = None) -> tuple[Array, Array, Array]:
    """The mean, the modes and the scores, in time that is linear in the longer side."""
    centre = values.mean(axis=0)
    centred = (values - centre) * (1 if weights is None else weights)
    some = centred[sample(len(values), _MOST_CURVES_DECOMPOSED)]
    wide = some.shape[1] > len(some)
    variances, vectors = np.linalg.eigh(some @ some.T if wide else some.T @ some)
    least = max(_ROUNDING * variances[-1], _ROUNDING**2 * some.size)
    vectors = vectors[:, variances > least][:, ::-1][:, :MOST_MODES]
    basis = np.linalg.qr(some.T @ vectors)[0].T if wide else vectors.T
    return centre, basis / (1 if weights is None else weights), centred @ basis.T


def _doubling() -> Iterator[tuple[slice, Fits]]:
    """Groups of modes. Neighbours are about as smooth in the inputs, so they can share a kernel."""
    start = 0
    while start < MOST_MODES:
        yield slice(start, 2 * start + 1), ()
        start = 2 * start + 1


def _cut(modes: Modes, count: int) -> Modes:
    """With the first modes only. The others' variance joins the truncation."""
    widths = [len(fit.scales) if isinstance(fit, Processes) else 1 for fit in modes.fits]
    fits = modes.fits[: np.searchsorted(np.cumsum([0, *widths]), count)]
    truncation = modes.truncation + modes.variances[count:] @ modes.basis[count:] ** 2
    return Modes(
        modes.centre, modes.basis[:count], modes.variances[:count], fits, truncation, modes.warp
    )


def _correlation(x: Array, guide: Fits) -> Array:
    """Between the runs: by the guide's kernel, or else by a cautious one."""
    if not guide:
        z = Scaling.of(x)(x)
        lengths = np.full(z.shape[1], 2 * np.sqrt(z.shape[1]))
        return exact_correlation("matern52", lengths, z, z) + 1e-6 * np.eye(len(x))
    process = cast(Processes, guide[0]).shared
    z = process.scaling(x)
    nugget = max(process.nugget, _LEAST_NUGGET) * np.eye(len(x))
    return exact_correlation(process.kernel, process.scaled_lengths, z, z) + nugget


def _calibration(errors: Array, std: Array, cells: Indices, width: int) -> Array:
    """Along the modes, the factor on `std` with which the band holds 95% of the `errors`."""
    if not errors.any():
        return np.ones(width)
    ratios = np.abs(errors) / std
    squares, counts = (
        np.bincount(cells.ravel(), each, width) for each in (ratios.ravel() ** 2, None)
    )
    typical = np.sqrt(squares / np.maximum(counts, 1))
    # A few runs fix a point's own factor poorly, so it leans on the others'.
    shape = np.hypot(typical, np.median(typical[typical > 0]))
    # Flat stretches may outnumber the points at which anything happens, so those count apart too.
    reach = max(
        np.quantile(ratios / shape[cells], 0.95, weights=weights, method="inverted_cdf")
        for weights in (None, std * shape[cells])
    )
    return np.asarray(shape * reach / BAND)
