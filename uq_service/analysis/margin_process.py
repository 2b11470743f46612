"""A Gaussian process of one margin, in whichever form the runs so far make most likely.

Only the margin's sign matters, so it may be warped by any function that keeps the sign. The
kernel, the warp and the coordinates (normal scores, or the inputs' own) are chosen by likelihood.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from uq_service.models.protocol import Array

if TYPE_CHECKING:
    from surrogates.kriging import Kriging
    from surrogates.likelihood import Hyperparameters, Likelihood

#: The same shape takes a shorter length scale in a smoother kernel.
_KERNELS = {"matern52": 1.0, "squared_exponential": 0.45, "matern32": 2.0}
_WARPS = ("none", "soft", "hard", "ceiling", "floor", "ratio")
#: What a form must gain in log likelihood to be preferred to the plain one.
_PRICE_OF_WARP = 3.0
_PRICE_OF_NOISE = 6.0
#: The whole search is repeated when the runs have grown by this factor.
_GROWTH = 1.3
#: Up to this many runs, the length scales are refitted after every batch.
_ALWAYS_REFIT = 100
#: How many of the latest predictions judge the standard deviation.
_JUDGED = 8
_MOST_SURPRISE = 4.0
_FEWEST_RUNS = 3


@dataclass(frozen=True)
class Warp:
    """`asinh(g / scale)`, `log(1 + g / scale)` with the sign of g, or `g / scale`."""

    function: str
    scale: float

    def __call__(self, g: Array) -> Array:
        if self.function == "log":
            return np.sign(self.scale) * np.log1p(g / self.scale)
        return np.arcsinh(g / self.scale) if self.function == "asinh" else g / self.scale

    def inverse(self, values: Array) -> Array:
        if self.function == "log":
            return self.scale * np.expm1(np.minimum(np.sign(self.scale) * values, 300))
        is_plain = self.function == "plain"
        return self.scale * (values if is_plain else np.sinh(np.clip(values, -300, 300)))

    def log_slope(self, g: Array) -> Array:
        if self.function == "log":
            return -np.log(abs(self.scale + g))
        return -np.log(np.hypot(self.scale, g * (self.function == "asinh")))


@dataclass(frozen=True)
class _Form:
    view: int
    warp: str
    found: "Hyperparameters"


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
        #: Whether the margin is flat beside the limit, so that only its sign is used.
        self.sign_only = False
        #: The sign of a margin that has not varied; 0 where nothing is known.
        self.constant = 0.0
        self.surprises: list[float] = []
        #: The factor on the standard deviation that the latest predictions call for.
        self.caution = 1.0
        self._searched = self._refitted = self._count = 0

    def predict(self, views: Sequence[Array]) -> tuple[Array, Array]:
        """The warped margin's mean and standard deviation."""
        if self.kriging is None or self.form is None:
            return np.full(len(views[0]), self.constant), np.full(len(views[0]), 0.01)
        mean, std = self.kriging.mean_and_std(views[self.form.view])
        return mean, self.caution * std + 1e-12

    def covariance(self, views: Sequence[Array]) -> Array:
        if self.kriging is None or self.form is None:
            return np.eye(len(views[0]))
        return self.kriging.covariance(views[self.form.view])

    def fit(self, views: Sequence[Array], u: Array, margin: Array) -> None:
        """Take all the runs so far, the earlier ones first; a NaN margin is passed over."""
        known = ~np.isnan(margin)
        views, u, g = [view[known] for view in views], u[known], _bounded(margin[known])
        if len(g) == self._count:
            return
        before, self._count = self._count, len(g)
        if len(g) < _FEWEST_RUNS or np.ptp(g) <= 1e-13 * abs(g).max():
            self.kriging = None
            self.constant = float((g > 0).all()) - float((g <= 0).all())
            return
        was_sign_only, self.sign_only = self.sign_only, _flat_at_limit(g)
        if self.sign_only:
            g = _signed_distances(u, g <= 0)
        surprised = self._judge([view[before:] for view in views], g[before:])
        form = self.form
        stale = len(g) >= _GROWTH * self._searched or was_sign_only != self.sign_only
        surprised = surprised and len(g) >= 1.08 * self._searched
        if form is None or stale or surprised or not self._warp(form.warp, g):
            form = self._search(views, g)
            self._searched = self._refitted = len(g)
        elif len(g) <= _ALWAYS_REFIT or len(g) >= 1.08 * self._refitted:
            form = self._optimised(form, views, g, steps=10)
            self._refitted = len(g)
        self.form = form
        self._condition(form, views, g)

    def _judge(self, views: Sequence[Array], g: Array) -> bool:
        """Compare new runs with what was predicted of them; True if one was far off."""
        if self.kriging is None:
            return False
        mean, std = self.predict(views)
        with np.errstate(all="ignore"):
            errors = np.nan_to_num(abs(self.warp(g) - mean), nan=np.inf)
        # An error that is small beside the distance to the limit misleads nobody.
        errors /= np.maximum(std / self.caution, abs(mean) / 10)
        self.surprises += np.minimum(errors, _MOST_SURPRISE).tolist()
        latest = np.array(self.surprises[-max(_JUDGED, len(g)) :])
        self.caution = max(float(np.sqrt(np.mean(latest**2))), 1.0)
        return bool(errors.max() > _MOST_SURPRISE)

    def _warp(self, name: str, g: Array) -> Warp | None:
        """The warp of that name for these margins; None where it does not apply."""
        # The first runs are spread out, whereas the later ones crowd at the limit.
        usual = float(np.median(abs(g[:12]))) or float(abs(g).max())
        if name == "none":
            return Warp("plain", float(abs(g).max()))
        if self.sign_only:
            return None
        if name in ("soft", "hard"):
            return Warp("asinh", usual if name == "soft" else usual / 8)
        pole = self.zero
        if name != "ratio":
            side = 1 if name == "ceiling" else -1
            top = float((side * g).max())
            pole = side * (top + 0.1 * (top - float(np.median(side * g[:12]))))
        with np.errstate(all="ignore"):
            return Warp("log", -pole) if pole and (g / pole).max() < 1 - 1e-9 else None

    def _likelihood(
        self, form: _Form, views: Sequence[Array], g: Array
    ) -> tuple["Likelihood", Warp, float]:
        from surrogates.likelihood import Likelihood
        from surrogates.monomials import determined

        warp, z = self._warp(form.warp, g), views[form.view]
        assert warp
        values = warp(g)
        pairs = np.array([(0, 0), (0, z.shape[1])][: 1 + (self.guided and len(g) > 3)])
        offset = float(values.mean())
        return Likelihood(z, values - offset, determined(z, pairs)), warp, offset

    def _optimised(self, form: _Form, views: Sequence[Array], g: Array, steps: int = 20) -> _Form:
        likelihood, warp, _ = self._likelihood(form, views, g)
        found = likelihood.optimise(form.found, noisy=form.found.nugget > 0, steps=steps)
        cost = found.cost - (len(g) - len(likelihood.pairs)) * float(warp.log_slope(g).mean())
        cost += _PRICE_OF_WARP * (form.warp != "none") + _PRICE_OF_NOISE * (found.nugget > 0)
        return replace(form, found=replace(found, cost=cost))

    def _search(self, views: Sequence[Array], g: Array) -> _Form:
        """Change one thing at a time, and keep each change that raises the likelihood."""
        from surrogates.likelihood import Hyperparameters

        width = views[0].shape[1]
        starts = [_Form(0, "none", Hyperparameters("matern52", np.full(width, width**0.5), 0.0))]
        if self.form and self._warp(self.form.warp, g):
            starts.append(self.form)
        best = min((self._optimised(s, views, g, 30) for s in starts), key=lambda f: f.found.cost)

        def changes() -> Iterator[_Form]:
            for view in set(range(len(views))) - {best.view}:
                yield replace(best, view=view)
            for warp in [name for name in _WARPS if name != best.warp and self._warp(name, g)]:
                yield replace(best, warp=warp)
            for kernel in [name for name in _KERNELS if name != best.found.kernel]:
                lengths = best.found.length_scales * _KERNELS[kernel] / _KERNELS[best.found.kernel]
                yield replace(best, found=replace(best.found, kernel=kernel, length_scales=lengths))
            yield replace(best, found=replace(best.found, nugget=0 if best.found.nugget else 1e-5))

        for change in changes():
            best = min(best, self._optimised(change, views, g, 12), key=lambda f: f.found.cost)
        return best

    def _condition(self, form: _Form, views: Sequence[Array], g: Array) -> None:
        from surrogates.kriging import Kriging
        from surrogates.kriging_system import least_nugget
        from surrogates.scaling import Scaling

        likelihood, self.warp, offset = self._likelihood(form, views, g)
        found, width = form.found, likelihood.z.shape[1]
        nugget = max(found.nugget, least_nugget(len(g)))
        process = Kriging(
            found.kernel, Scaling(np.zeros(width), np.ones(width)), found.length_scales, 1.0, 0.0,
            nugget, likelihood.pairs, likelihood.z, offset, likelihood.values, np.empty(0),
            np.empty(0),
        )  # fmt: skip
        process = process.solved(process.system)
        variance = likelihood.variance(float(process.weights @ likelihood.values), nugget)
        self.kriging = replace(process, signal_std=variance**0.5).solved(process.system)


def _bounded(g: Array) -> Array:
    """An infinite margin is taken as twice the largest finite one."""
    most = 2 * float(abs(g[np.isfinite(g)]).max(initial=0)) or 1.0
    return np.clip(g, -min(most, 1e150), min(most, 1e150))


def _flat_at_limit(g: Array) -> bool:
    """Whether the margins nearest to the limit repeat, as on a plateau or for a yes/no output."""
    inside, outside = g[g <= 0], g[g > 0]
    if not len(inside) or not len(outside):
        return False
    return max((inside == inside.max()).sum(), (outside == outside.min()).sum()) >= 3


def _signed_distances(u: Array, inside: Array) -> Array:
    """Each run's distance to the nearest run on the other side of the limit."""
    from scipy.spatial.distance import cdist

    gaps = cdist(u[inside], u[~inside])
    distances = np.empty(len(u))
    distances[inside], distances[~inside] = -gaps.min(axis=1), gaps.min(axis=0)
    return distances
