"""A Gaussian process of one margin, in whichever form the runs so far make most likely.

Only the margin's sign matters. So it may be warped, and runs far from the limit may be fitted
loosely, which hides kinks that lie there. These, the kernel and the coordinates (normal scores or
the inputs' own, turned to the margin's slopes or not) are chosen by likelihood.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from uq_service.models.protocol import Array
from .margin_warps import WARPS, Warp, bounded, flat_at_limit
from .sign_process import BENDS, SignProcess

if TYPE_CHECKING:
    from surrogates.kriging import Kriging
    from surrogates.likelihood import Hyperparameters
    from .margin_likelihood import MarginLikelihood

#: What a form must gain in log likelihood to be preferred to the plain one.
_PRICE_OF_WARP = 3.0
_PRICE_OF_SCATTER = 6.0
_PRICE_OF_TURNING = 3.0
#: The whole search is repeated when the runs have grown by this factor.
_GROWTH = 1.3
#: Up to this many runs, the length scales are refitted after every batch.
_ALWAYS_REFIT = 80
#: How many of the latest predictions judge the standard deviation.
_JUDGED = 8
_MOST_SURPRISE = 6.0
_FEWEST_RUNS = 3
#: A solver's scatter mostly averages out of a probability, so only this part widens the bounds.
_SCATTER_COUNTED = 0.25


@dataclass(frozen=True)
class _Form:
    found: "Hyperparameters"
    view: int = 0
    warp: str = "none"
    #: Whether the scatter grows with the distance from the limit.
    loose: bool = False
    axes: Array | None = None

    def coordinates(self, views: Sequence[Array]) -> Array:
        return views[self.view] if self.axes is None else views[self.view] @ self.axes

    def having(self, **hyperparameters: object) -> "_Form":
        return replace(self, found=replace(self.found, **hyperparameters))  # type: ignore[arg-type]


class MarginProcess:
    """`views` are the same points in each set of coordinates, all of order 1.

    If `guided`, their last column is another surrogate's margin, which joins the trend. `zero` is
    the margin at which the compared quantity is 0, where that is known.
    """

    def __init__(self, *, guided: bool = False, zero: float = 0.0) -> None:
        self.guided, self.zero = guided, zero
        self.kriging: Kriging | None = None
        self.form: _Form | None = None
        self.warp = Warp("plain", 1.0)
        #: Takes the kriging's place where the margin is flat beside the limit.
        self.signs: SignProcess | None = None
        #: The sign of a margin that has not varied; 0 where nothing is known.
        self.constant = 0.0
        self.surprises: list[float] = []
        #: The factor on the standard deviation that the latest predictions call for.
        self.caution = 1.0
        self._searched = self._refitted = self._count = 0

    @property
    def faithful(self) -> bool:
        """Whether it predicts the margin's value, and not only its sign."""
        return bool(self.kriging and self.form and not self.form.loose)

    def predict(self, views: Sequence[Array]) -> tuple[Array, Array]:
        """The warped margin's mean and standard deviation."""
        if self.signs:
            return self.signs.mean_and_std(views[0])
        if self.kriging is None or self.form is None:
            return np.full(len(views[0]), self.constant), np.full(len(views[0]), 0.01)
        mean, std = self.kriging.mean_and_std(self.form.coordinates(views), noise=False)
        noise = self.kriging.noise_std * (1 if self.guided else _SCATTER_COUNTED)
        return mean, self.caution * np.sqrt(std**2 + noise**2) + 1e-12

    def covariance(self, views: Sequence[Array]) -> Array:
        if self.signs:
            return self.signs.covariance(views[0])
        if self.kriging is None or self.form is None:
            return np.eye(len(views[0]))
        return self.kriging.covariance(self.form.coordinates(views))

    def fit(self, views: Sequence[Array], margin: Array) -> None:
        """Take all the runs so far, the earlier ones first; a NaN margin is passed over."""
        known = ~np.isnan(margin)
        views, g = [view[known] for view in views], bounded(margin[known])
        if len(g) == self._count:
            return
        before, self._count = self._count, len(g)
        if len(g) < _FEWEST_RUNS or np.ptp(g) <= 1e-13 * abs(g).max():
            self.kriging = None
            self.constant = float((g > 0).all()) - float((g <= 0).all())
            return
        if flat_at_limit(g):
            self._fit_signs(views[0], np.where(g <= 0, -1.0, 1.0))
            return
        self.signs = None
        surprised = self._judge([view[before:] for view in views], g[before:])
        form = self.form
        growth = 1.1 if surprised else _GROWTH
        if len(g) >= growth * self._searched or (form and not self._warp(form.warp, g)):
            form = None
        elif form and (len(g) <= _ALWAYS_REFIT or len(g) >= 1.08 * self._refitted):
            form, self._refitted = self._optimised(form, views, g, 8), len(g)
        if form is None or not self._keeps_signs(form, views, g):
            form = self._search(views, g)
            self._searched = self._refitted = len(g)
        likelihood, self.warp = self._likelihood(form, views, g)
        self.form, self.kriging = form, likelihood.posterior(form.found)

    def _fit_signs(self, points: Array, signs: Array) -> None:
        self.kriging = self.form = None
        last = self.signs
        fits = [SignProcess.fitted(points, signs, last.bend, last)] if last else []
        # A run that costs the fit far more than a coin's toss calls for another bend.
        strained = last and fits[0].evidence < last.evidence - 4 - (len(signs) - len(last.points))
        if not last or strained or len(signs) >= _GROWTH * self._searched:
            others = [bend for bend in BENDS if not last or bend != last.bend]
            fits += [SignProcess.fitted(points, signs, bend, None) for bend in others]
            self._searched = len(signs)
        self.signs = max(fits, key=lambda fit: fit.evidence)

    def _judge(self, views: Sequence[Array], g: Array) -> bool:
        """Compare new runs with what was predicted of them; True if one was far off."""
        if self.kriging is None:
            return False
        mean, std = self.predict(views)
        with np.errstate(all="ignore"):
            errors = np.nan_to_num(abs(self.warp(g) - mean), nan=np.inf)
        # An error that is small beside the distance to the limit misleads nobody.
        own = np.hypot(std / self.caution, self.kriging.noise_std)
        telling = np.maximum(errors, own) > abs(mean) / 5
        errors = (errors / np.maximum(own, abs(mean) / 5))[telling]
        self.surprises += np.minimum(errors, _MOST_SURPRISE).tolist()
        latest = np.array(self.surprises[-max(_JUDGED, len(errors)) :] or [0.0])
        self.caution = max(float(np.sqrt(np.mean(latest**2))), 1.0)
        return bool(errors.max(initial=0) > 4)

    def _warp(self, name: str, g: Array) -> Warp | None:
        return Warp.named(name, g, self.zero)

    def _likelihood(
        self, form: _Form, views: Sequence[Array], g: Array
    ) -> tuple["MarginLikelihood", Warp]:
        from .margin_likelihood import MarginLikelihood

        warp, z = self._warp(form.warp, g), form.coordinates(views)
        assert warp
        values = warp(g)
        has_guide = self.guided and len(g) > 3 and np.ptp(z[:, -1]) > 1e-6
        pairs = np.array([(0, 0), (0, z.shape[1])][: 1 + int(has_guide)])
        offset = float(values.mean())
        scatter = np.square(values / abs(values).max()) if form.loose else np.ones(len(g))
        return MarginLikelihood(z, values - offset, pairs, offset=offset, scatter=scatter), warp

    def _keeps_signs(self, form: _Form, views: Sequence[Array], g: Array) -> bool:
        """A loose fit must not pass off a run in an unknown region as scatter."""
        if not form.loose:
            return True
        likelihood, warp = self._likelihood(form, views, g)
        values, fitted = warp(g), likelihood.posterior(form.found).mean(likelihood.z)
        return bool((fitted * values >= 0.1 * values**2 - 1e-8).all())

    def _optimised(self, form: _Form, views: Sequence[Array], g: Array, steps: int) -> _Form:
        likelihood, warp = self._likelihood(form, views, g)
        found = likelihood.optimise(form.found, noisy=form.found.nugget > 0, steps=steps)
        cost = found.cost - (len(g) - len(likelihood.pairs)) * float(warp.log_slope(g).mean())
        cost += _PRICE_OF_WARP * (form.warp != "none") + _PRICE_OF_SCATTER * (found.nugget > 0)
        cost += 0 if form.axes is None else _PRICE_OF_TURNING * len(form.axes)
        return replace(form, found=replace(found, cost=cost), loose=form.loose and found.nugget > 0)

    def _search(self, views: Sequence[Array], g: Array) -> _Form:
        """Change one thing at a time, and keep each change that raises the likelihood."""
        from surrogates.likelihood import Hyperparameters
        from .margin_likelihood import KERNELS

        width = views[0].shape[1]
        plain = _Form(Hyperparameters("matern52", np.full(width, width**0.5), 0.0))
        best = self._optimised(plain, views, g, 25)

        def changes() -> Iterator[_Form]:
            if self.form and self._warp(self.form.warp, g):
                yield self.form
            if len(views) > 1 and best.axes is None:
                yield replace(best, view=1 - best.view)
            for warp in [name for name in WARPS if name != best.warp and self._warp(name, g)]:
                yield replace(best, warp=warp)
            if best.found.nugget:
                yield replace(best.having(nugget=0.0), loose=False)
            if not best.found.nugget or best.loose:
                yield replace(best.having(nugget=1e-5), loose=False)
            if not best.loose and (g <= 0).any() and (g > 0).any():
                yield replace(best.having(nugget=1e-3), loose=True)
            if width > 1 + self.guided and len(g) >= 4 * width + 12:
                yield self._turned(best, views, g)
            for kernel in [name for name in KERNELS if name != best.found.kernel]:
                ratio = KERNELS[kernel] / KERNELS[best.found.kernel]
                yield best.having(kernel=kernel, length_scales=best.found.length_scales * ratio)

        for change in changes():
            rival = self._optimised(change, views, g, 12)
            if rival.found.cost < best.found.cost and self._keeps_signs(rival, views, g):
                best = rival
        return best

    def _turned(self, form: _Form, views: Sequence[Array], g: Array) -> _Form:
        """The same form along the principal axes of its slopes; a guide's column stays."""
        likelihood, _ = self._likelihood(form, views, g)
        kriging, points = likelihood.posterior(form.found), views[form.view][-100:]
        width = points.shape[1]
        count = width - self.guided
        old = np.eye(width) if form.axes is None else form.axes
        slopes = np.column_stack(
            [
                kriging.mean((points + step) @ old) - kriging.mean((points - step) @ old)
                for step in 0.02 * np.eye(width)[:count]
            ]
        )
        strengths, principal = np.linalg.eigh(slopes.T @ slopes)
        axes, lengths = np.eye(width), form.found.length_scales.copy()
        axes[:count, :count] = principal
        relative = np.sqrt(np.maximum(strengths / (strengths[-1] or 1), 1e-4))
        lengths[:count] = lengths[:count].min() / relative
        return replace(form.having(length_scales=lengths), axes=axes)
