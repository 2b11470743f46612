"""A Gaussian process of one smooth margin, in whichever form the runs so far make most likely.

Only the margin's sign matters. So it may be warped, and runs far from the limit may be fitted
loosely, which hides kinks that lie there. These, the kernel and the coordinates (normal scores or
the inputs' own, turned to the margin's slopes or not) are chosen by likelihood.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from uq_service.models.protocol import Array
from .levels import SPREAD_OUT
from .margin_warps import WARPS, Warp
from .points import Mask

if TYPE_CHECKING:
    from surrogates.kriging import Kriging
    from surrogates.likelihood import Hyperparameters
    from .margin_likelihood import MarginLikelihood

#: What a form must gain in log likelihood to be preferred to the plain one.
_PRICE_OF_WARP = 3.0
_PRICE_OF_SCATTER = 6.0
_PRICE_OF_TURNING = 3.0
#: A ridge starts from lengths this much shorter than usual along its slope, and longer across.
_RIDGE = 3.0
#: The whole search is repeated when the runs have grown by this factor.
_GROWTH, _GROWTH_IF_SURPRISED = 1.3, 1.1
#: Up to this many runs, the length scales are refitted after every batch.
_ALWAYS_REFIT = 80
_GROWTH_TO_REFIT = 1.08
#: Newton steps: from a plain start, after one change of form, and after one batch.
_FIRST_STEPS, _RIVAL_STEPS, _REFIT_STEPS = 25, 12, 8
#: How many of the latest predictions judge the standard deviation.
_JUDGED = 8
_MOST_SURPRISE = 6.0
#: A solver's scatter mostly averages out of a probability, so only this part widens the bounds.
_SCATTER_COUNTED = 0.25
#: However exact a fit, an error under this share of the margin and of its scatter surprises nobody.
_TRIFLE = 0.015
#: A linear solver's margin is a plane: to this share of its scatter, and at so many further runs.
ON_PLANE, _SPARE_FOR_PLANE = 1e-4, 4
#: The degrees of freedom of the Student distribution by which pieces compete for a run.
_FREEDOM = 3
#: At most so many bounds are imposed, the most doubtful first.
_MOST_BOUNDS = 40
#: An error under the margin's size over this cannot turn its sign, and so misleads nobody.
_HARMLESS = 5
#: A guide joins the trend beyond so many runs; fewer would leave no error to judge it by.
_FEWEST_GUIDED = 3
#: A loose fit must give each run at least this share of its value, so that none is hidden.
_LEAST_KEPT = 0.1
#: The nuggets from which an even and a loose scatter are sought; the likelihood is flat below.
_EVEN_NUGGET, _LOOSE_NUGGET = 1e-5, 1e-3
#: Slopes are sound enough to turn to after so many runs, and so many more for each coordinate.
_RUNS_TO_TURN = (12, 4)
#: They are taken at so many of the latest runs, which lie near the limit, by steps this long.
_SLOPED_RUNS, _SLOPE_STEP = 100, 0.02
#: A turned axis starts with at least this share of the strongest's slope, lest it be lost.
_LEAST_SLOPE = 0.01
#: A side is not in doubt at so many standard deviations.
SURE = 4.0


@dataclass(frozen=True)
class _Form:
    found: "Hyperparameters"
    view: int = 0
    warp: str = "none"
    #: Whether the scatter grows with the distance from the limit.
    loose: bool = False
    axes: Array | None = None
    #: How many numbers the runs chose in turning to those axes.
    turns: int = 0
    #: Whether the runs lie on a plane, which then joins the trend.
    planar: bool = False

    def coordinates(self, views: Sequence[Array]) -> Array:
        return views[self.view] if self.axes is None else views[self.view] @ self.axes

    def having(self, **hyperparameters: object) -> "_Form":
        return replace(self, found=replace(self.found, **hyperparameters))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Surprise:
    """Runs beside what was predicted of them."""

    #: Observed less predicted, in standard deviations of a run.
    errors: Array
    #: The prediction, in the same unit.
    scores: Array
    #: The logarithm of the density of what was observed.
    density: Array
    #: Whether it was predicted to a trifle.
    sharp: Mask


def plane_view(views: Sequence[Array], g: Array, spare: int) -> int | None:
    """The view in which these runs lie on a plane, with `spare` more than it takes to fix one."""
    misfits = []
    for z in views if len(g) > views[0].shape[1] + spare else ():
        centred = z - z.mean(axis=0)
        slope, _, rank, _ = np.linalg.lstsq(centred, g - g.mean())
        misfits.append(np.std(g - centred @ slope) if rank == z.shape[1] else np.inf)
    return int(np.argmin(misfits)) if min(misfits, default=np.inf) < ON_PLANE * g.std() else None


def _plain(views: Sequence[Array]) -> _Form:
    from surrogates.likelihood import Hyperparameters

    width = views[0].shape[1]
    return _Form(Hyperparameters("matern52", np.full(width, width**0.5), 0.0))


class MarginProcess:
    """`views` are the same points in each set of coordinates, all of order 1.

    If `guided`, their last column is another surrogate's margin, which joins the trend. `zero` is
    the margin at which the compared quantity is 0, where that is known. If `noisy`, it is the
    lack of scatter that must be shown.
    """

    def __init__(self, *, guided: bool = False, zero: float = 0.0, noisy: bool = False) -> None:
        self.guided, self.zero, self.noisy = guided, zero, noisy
        #: The runs, beyond those that fix a plane, that must lie on it before it is believed.
        self.spare = _SPARE_FOR_PLANE
        #: So many of its first runs lie close together, and give a slope to try as a ridge.
        self.close = 0
        self.kriging: Kriging | None = None
        self.form: _Form | None = None
        self.warp = Warp("plain", 1.0)
        #: The fit before any bounds were imposed.
        self._free: Kriging | None = None
        #: The scatter that a loose fit allows a run, as a share of its value.
        self._looseness = 0.0
        self.surprises: tuple[float, ...] = ()
        #: The factor on the standard deviation that the latest predictions call for.
        self.caution = 1.0
        self._searched = self._refitted = 0
        self._views: Sequence[Array] = ()
        self._g = np.empty(0)

    @property
    def faithful(self) -> bool:
        """Whether it predicts the margin's value, and not only its sign."""
        return bool(self.kriging and self.form and not self.form.loose)

    @property
    def planar(self) -> bool:
        return bool(self.form and self.form.planar)

    @property
    def view(self) -> int:
        return self.form.view if self.form else 0

    @property
    def noise(self) -> float:
        """The standard deviation of a run at the limit about the fit, warped."""
        assert self.kriging and self.form
        return self.kriging.noise_std if self.form.found.nugget else 0.0

    @property
    def cost(self) -> float:
        """Minus the log evidence of the runs, with the constants by which two sets compare."""
        assert self.form
        found = self._optimised(self.form, self._views, self._g, 0).found
        constants = (len(self._g) - 1) * np.log(2 * np.pi * np.e) / 2 + np.log(np.ptp(self._g))
        return found.cost + constants

    @property
    def misfits(self) -> Array:
        """Each run's warped error when it is left out."""
        assert self._free
        return np.nan_to_num(self._free.leave_one_out().residuals)

    def _turned_as_fitted(self, z: Array) -> Array:
        assert self.form
        return z if self.form.axes is None else z @ self.form.axes

    def predict(self, z: Array) -> tuple[Array, Array]:
        """The warped margin's mean and standard deviation, at points in the chosen `view`."""
        assert self.kriging
        mean, std = self.kriging.mean_and_std(self._turned_as_fitted(z), noise=False)
        return mean, self.caution * np.hypot(std, _SCATTER_COUNTED * self.kriging.noise_std) + 1e-12

    def covariance(self, z: Array) -> Array:
        assert self.kriging
        return self.kriging.covariance(self._turned_as_fitted(z))

    def warped(self, g: Array) -> Array:
        """A value beyond the warp's pole is infinitely far off."""
        with np.errstate(all="ignore"):
            return np.where(np.isnan(values := self.warp(g)), np.sign(g) * np.inf, values)

    def surprise(self, z: Array, g: Array) -> Surprise:
        assert self._free
        mean, std = self._free.mean_and_std(self._turned_as_fitted(z))
        share = ON_PLANE if self.planar else _TRIFLE
        trifle = share * (abs(mean) + np.std(self._free.values[:SPREAD_OUT]) / 2)
        std = np.sqrt((self.caution * std) ** 2 + (self._looseness * mean) ** 2 + trifle**2)
        errors = (self.warped(g) - mean) / std
        with np.errstate(all="ignore"):
            density = self.warp.log_slope(g) - np.log(std)
            density -= (_FREEDOM + 1) / 2 * np.log1p(np.minimum(errors**2, 1e12) / _FREEDOM)
        sharp = abs(errors) * std < 2 * np.hypot(trifle, self.noise)
        return Surprise(errors, mean / std, np.nan_to_num(density, posinf=0), sharp)

    def bound(self, z: Array, g: Array, side: int) -> None:
        """Hold the margin above `g` at these points, or with a `side` of -1 below it.

        Where its sign is in doubt, a bound becomes a run at the mean of what the fit allows.
        """
        from scipy.special import log_ndtr

        assert self.kriging
        edges = self.warped(g)
        z, edges = self._turned_as_fitted(z)[np.isfinite(edges)], edges[np.isfinite(edges)]
        for _ in range(min(len(z), _MOST_BOUNDS)):
            mean, std = self.kriging.mean_and_std(z, noise=False)
            std = self.caution * std + 1e-12
            if (scores := side * mean / np.hypot(std, self.noise))[worst := scores.argmin()] > SURE:
                return
            room = side * (mean - edges) / std
            pull = np.exp(-(room[worst] ** 2) / 2 - log_ndtr(room[worst])) / np.sqrt(2 * np.pi)
            value = mean[[worst]] + side * std[worst] * pull
            self.kriging = self.kriging.with_points(z[[worst]], value)
            z, edges = np.delete(z, worst, axis=0), np.delete(edges, worst)

    def release(self) -> None:
        """Drop the bounds."""
        self.kriging = self._free

    def fit(self, views: Sequence[Array], g: Array, *, search: bool = False) -> None:
        """Take all its runs so far, the earlier ones first; `search` tries every form afresh."""
        if np.array_equal(g, self._g):
            return
        before, self._views, self._g = len(self._g), views, g
        surprised = self._judge([view[before:] for view in views], g[before:])
        form = None if self.planar else self.form
        growth = _GROWTH_IF_SURPRISED if surprised else _GROWTH
        if (view := plane_view(views, g, self.spare)) is not None:
            form = replace(_plain(views), view=view, planar=True)
        elif search or len(g) >= growth * self._searched or (form and not self._warp(form.warp, g)):
            form = None
        elif form and (len(g) <= _ALWAYS_REFIT or len(g) >= _GROWTH_TO_REFIT * self._refitted):
            form, self._refitted = self._optimised(form, views, g, _REFIT_STEPS), len(g)
        if form is None or not self._keeps_signs(form, views, g):
            form = self._search(views, g)
            self._searched = self._refitted = len(g)
        likelihood, self.warp = self._likelihood(form, views, g)
        self.form, self.kriging = form, likelihood.posterior(form.found)
        self._free = self.kriging
        allowed = self.kriging.signal_std * np.sqrt(form.found.nugget)
        self._looseness = form.loose * allowed / float(abs(self.warp(g)).max())

    def _judge(self, views: Sequence[Array], g: Array) -> bool:
        """Compare new runs with what was predicted of them; True if one was far off."""
        self.release()
        if self.kriging is None or not len(g):
            return False
        mean, std = self.predict(views[self.view])
        with np.errstate(all="ignore"):
            errors = np.nan_to_num(abs(self.warp(g) - mean), nan=np.inf)
        own = np.hypot(std / self.caution, self.kriging.noise_std)
        telling = np.maximum(errors, own) > abs(mean) / _HARMLESS
        errors = (errors / np.maximum(own, abs(mean) / _HARMLESS))[telling]
        self.surprises += tuple(np.minimum(errors, _MOST_SURPRISE))
        latest = np.array(self.surprises[-max(_JUDGED, len(errors)) :] or [0.0])
        self.caution = max(float(np.sqrt(np.mean(latest**2))), 1.0)
        return bool(errors.max(initial=0) > SURE)

    def _warp(self, name: str, g: Array) -> Warp | None:
        return Warp.named(name, g, self.zero)

    def _likelihood(
        self, form: _Form, views: Sequence[Array], g: Array
    ) -> tuple["MarginLikelihood", Warp]:
        from .margin_likelihood import MarginLikelihood

        warp, z = self._warp(form.warp, g), form.coordinates(views)
        assert warp
        values = warp(g)
        has_guide = self.guided and len(g) > _FEWEST_GUIDED and np.ptp(z[:, -1]) > 1e-6
        linear = range(1, z.shape[1] + 1) if form.planar else [z.shape[1]] * int(has_guide)
        pairs = np.array([(0, column) for column in (0, *linear)])
        offset = float(values.mean())
        scatter = np.square(values / abs(values).max()) if form.loose else np.ones(len(g))
        return MarginLikelihood(z, values - offset, pairs, offset=offset, scatter=scatter), warp

    def _keeps_signs(self, form: _Form, views: Sequence[Array], g: Array) -> bool:
        """A loose fit must not pass off a run in an unknown region as scatter."""
        if not form.loose:
            return True
        likelihood, warp = self._likelihood(form, views, g)
        values, fitted = warp(g), likelihood.posterior(form.found).mean(likelihood.z)
        return bool((fitted * values >= _LEAST_KEPT * values**2 - 1e-8).all())

    def _optimised(self, form: _Form, views: Sequence[Array], g: Array, steps: int) -> _Form:
        likelihood, warp = self._likelihood(form, views, g)
        found = likelihood.optimise(form.found, noisy=form.found.nugget > 0, steps=steps)
        cost = found.cost - (len(g) - len(likelihood.pairs)) * float(warp.log_slope(g).mean())
        cost += _PRICE_OF_WARP * (form.warp != "none") + _PRICE_OF_SCATTER * (
            (found.nugget > 0) != self.noisy
        )
        cost += _PRICE_OF_TURNING * form.turns
        return replace(form, found=replace(found, cost=cost), loose=form.loose and found.nugget > 0)

    def _search(self, views: Sequence[Array], g: Array) -> _Form:
        """Change one thing at a time, and keep each change that raises the likelihood."""
        from .margin_likelihood import KERNELS

        width = views[0].shape[1]
        best = self._optimised(_plain(views), views, g, _FIRST_STEPS)

        def changes() -> Iterator[_Form]:
            if self.form and not self.planar and self._warp(self.form.warp, g):
                yield self.form
            if len(views) > 1 and best.axes is None:
                yield replace(best, view=1 - best.view)
            if self.close > width > 1 and not self.guided:
                yield from (self._ridge(best, view, views, g) for view in range(len(views)))
            for warp in [name for name in WARPS if name != best.warp and self._warp(name, g)]:
                yield replace(best, warp=warp)
            if best.found.nugget:
                yield replace(best.having(nugget=0.0), loose=False)
            if not best.found.nugget or best.loose:
                yield replace(best.having(nugget=_EVEN_NUGGET), loose=False)
            if not best.loose and not self.noisy and (g <= 0).any() and (g > 0).any():
                yield replace(best.having(nugget=_LOOSE_NUGGET), loose=True)
            if width > 1 + self.guided and len(g) >= _RUNS_TO_TURN[0] + _RUNS_TO_TURN[1] * width:
                yield self._turned(best, views, g)
            for kernel in [name for name in KERNELS if name != best.found.kernel]:
                ratio = KERNELS[kernel] / KERNELS[best.found.kernel]
                yield best.having(kernel=kernel, length_scales=best.found.length_scales * ratio)

        for change in changes():
            rival = self._optimised(change, views, g, _RIVAL_STEPS)
            if rival.found.cost < best.found.cost and self._keeps_signs(rival, views, g):
                best = rival
        return best

    def _ridge(self, form: _Form, view: int, views: Sequence[Array], g: Array) -> _Form:
        """A form that varies mainly along the slope of the close runs."""
        z, values = views[view][: self.close], g[: self.close]
        slope = np.linalg.lstsq(z - z.mean(axis=0), values - values.mean())[0]
        axes = np.linalg.svd(slope[None])[2].T
        lengths = np.append(1 / _RIDGE, np.full(len(slope) - 1, _RIDGE * len(slope) ** 0.5))
        return replace(form.having(length_scales=lengths), view=view, axes=axes, turns=0)

    def _turned(self, form: _Form, views: Sequence[Array], g: Array) -> _Form:
        """The same form along the principal axes of its slopes; a guide's column stays."""
        likelihood, _ = self._likelihood(form, views, g)
        kriging, points = likelihood.posterior(form.found), views[form.view][-_SLOPED_RUNS:]
        width = points.shape[1]
        count = width - self.guided
        old = np.eye(width) if form.axes is None else form.axes
        slopes = np.column_stack(
            [
                kriging.mean((points + step) @ old) - kriging.mean((points - step) @ old)
                for step in _SLOPE_STEP * np.eye(width)[:count]
            ]
        )
        strengths, principal = np.linalg.eigh(slopes.T @ slopes)
        axes, lengths = np.eye(width), form.found.length_scales.copy()
        axes[:count, :count] = principal
        relative = np.sqrt(np.maximum(strengths / (strengths[-1] or 1), _LEAST_SLOPE**2))
        lengths[:count] = lengths[:count].min() / relative
        return replace(form.having(length_scales=lengths), axes=axes, turns=width)
