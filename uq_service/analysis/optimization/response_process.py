"""A Gaussian process of one response over the model's own inputs, in its likeliest form.

Sizing laws are often products of powers, so the inputs' logarithms are tried together with each
warp of the response. Unlike a `MarginProcess`, it is faithful to values far from a limit too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from surrogates.activity import doing
from uq_service.analysis.learning.margin_process import plane_view
from uq_service.analysis.learning.margin_warps import Warp
from uq_service.analysis.learning.points import Mask
from uq_service.models.protocol import Array

if TYPE_CHECKING:
    from surrogates.kriging import Kriging
    from surrogates.likelihood import Hyperparameters
    from uq_service.analysis.learning.margin_likelihood import MarginLikelihood

#: What a form must gain in log likelihood to be preferred to a plainer one.
_PRICE_OF_WARP, _PRICE_OF_NOISE, _PRICE_OF_DOUBTFUL = 2.0, 6.0, 2.0
#: Every form is tried again when the runs have grown by this factor, or one was this far off.
_GROWTH, _SURPRISING = 1.25, 4.0
#: Newton steps: to rank the warps, and to finish a fit.
_RANKING_STEPS, _STEPS = 5, 15
#: The nugget from which noise is sought; the likelihood is flat below.
_FIRST_NUGGET = 1e-4
#: The runs, beyond those that fix a plane, that must lie on it before it is believed.
_SPARE_FOR_PLANE = 2
#: How many of the latest predictions judge the standard deviation, and the most that one counts.
_JUDGED, _MOST_SURPRISE = 8, 5.0
#: A warp's name, and for `ratio` the value at which its logarithm has its pole.
_WarpChoice = tuple[str, float]


class Coordinates:
    """The inputs that vary, of order 1 over `survey`: as they are, or by their logarithms."""

    def __init__(self, survey: Array, unread: Mask, doubtful: Mask) -> None:
        """The model ignores the `unread` inputs, and may ignore the `doubtful` ones."""
        low, high = np.nanmin(survey, axis=0), np.nanmax(survey, axis=0)
        varying = (high > low) & ~unread
        #: The columns to follow: without the doubtful ones and, if there are any, with them.
        self.choices = [np.flatnonzero(varying & ~doubtful), np.flatnonzero(varying)]
        if len(self.choices[0]) in (0, len(self.choices[1])):
            del self.choices[0]
        self._positive, self._low = varying & (low > 0), low
        self.views = 1 + bool(self._positive.any())
        self._ends = [np.array([low, high]), self._logged(np.array([low, high]))]

    def _logged(self, x: Array) -> Array:
        """Below the survey, a logarithm goes on as a straight line."""
        x, at = x.copy(), self._positive
        ratios = x[:, at] / self._low[at]
        x[:, at] = np.log(np.maximum(ratios, 1)) + np.minimum(ratios, 1)
        return x

    def __call__(self, x: Array, view: int = 0, choice: int = -1) -> Array:
        columns = self.choices[choice]
        low, high = self._ends[view][:, columns]
        z = ((self._logged(x) if view else x)[:, columns] - (low + high) / 2) * (2 / (high - low))
        return z if np.isfinite(z).all() else np.nan_to_num(z, posinf=0, neginf=0)


@dataclass(frozen=True)
class _Form:
    found: "Hyperparameters"
    view: int = 0
    choice: int = 0
    warp: _WarpChoice = ("none", 0.0)
    planar: bool = False

    def having(self, **hyperparameters: object) -> "_Form":
        return replace(self, found=replace(self.found, **hyperparameters))  # type: ignore[arg-type]


class ResponseProcess:
    """`poles` are values that the response may near but not pass, as a stress does 0.

    If `noisy`, it is the lack of noise that must be shown.
    """

    def __init__(
        self, coordinates: Coordinates, poles: tuple[float, ...], *, noisy: bool = False
    ) -> None:
        self.coordinates, self.noisy = coordinates, noisy
        self._warps: list[_WarpChoice] = [("none", 0.0)]
        self._warps += [("ratio", pole) for pole in poles if pole]
        self._warps += [(name, 0.0) for name in ("soft", "hard", "ceiling", "floor")]
        self.warp = Warp("plain", 1.0)
        #: The factor on the standard deviation that the latest predictions call for.
        self.caution = 1.0
        #: The standard deviation of the warped runs, and of one run about the fit.
        self.spread, self.noise = 1.0, 0.0
        #: The standard deviation that rounding leaves it, however many runs it has.
        self.resolution = 0.0
        self._form: _Form | None = None
        self._kriging: Kriging | None = None
        self._surprises: list[float] = []
        self._searched = 0
        self._x, self._g = np.empty((0, 0)), np.empty(0)

    def _z(self, x: Array) -> Array:
        assert self._form
        return self.coordinates(x, self._form.view, self._form.choice)

    def mean(self, x: Array) -> Array:
        """Warped, as are the two below."""
        assert self._kriging
        return self._kriging.mean(self._z(x))

    def std(self, x: Array) -> Array:
        assert self._kriging
        return self.caution * self._kriging.mean_and_std(self._z(x), noise=False)[1]

    def covariances(self, x: Array) -> Array:
        """`(n, k, k)`: within each of the groups of points `(n, k, inputs)`."""
        from surrogates.kernels import FACTOR, CrossCorrelation, correlation
        from surrogates.monomials import monomials

        assert self._kriging
        fit, z = self._kriging, self._z(x.reshape(-1, x.shape[2]))
        cross = CrossCorrelation(fit.kernel, fit.scaled_lengths, fit.points)(z)
        roots = fit.system.roots(cross, monomials(z, fit.pairs))
        z = z * (FACTOR[fit.kernel] ** 0.5 / fit.scaled_lengths)
        z, explained, trend = (part.reshape(*x.shape[:2], -1) for part in (z, *roots))
        z = z - z[:, :1]
        squares = np.square(z).sum(axis=2)
        prior = correlation(fit.kernel, abs(squares[:, None] + squares[..., None] - 2 * z @ z.mT))
        left = prior - explained @ explained.mT + trend @ trend.mT
        return np.asarray((self.caution * fit.signal_std) ** 2 * left)

    def fit(self, x: Array, g: Array) -> None:
        """Take all its runs so far, the earlier ones first. They must not all be equal."""
        from surrogates.kriging_system import least_nugget

        if np.array_equal(g, self._g):
            return
        surprised = self._judge(x[len(self._g) :], g[len(self._g) :])
        self._x, self._g, last = x, g, self._form
        if not (form := self._plane()):
            stale = surprised or len(g) >= _GROWTH * self._searched
            if stale or not last or last.planar or not self._warp(last.warp):
                form, self._searched = self._search(), len(g)
            else:
                form = self._optimised(last, _STEPS)
        likelihood, self.warp = self._likelihood(form)
        self._form, self._kriging = form, likelihood.posterior(form.found)
        self.spread = float(likelihood.values.std())
        self.resolution = self.caution * self._kriging.signal_std * least_nugget(len(g)) ** 0.5
        self.noise = self._kriging.noise_std if form.found.nugget else 0.0

    def errors(self, x: Array, g: Array) -> Array:
        """Of further runs, in standard deviations; vast for one that failed or passed a pole."""
        assert self._kriging
        mean, std = self._kriging.mean_and_std(self._z(x))
        with np.errstate(all="ignore"):
            return np.nan_to_num(abs(self.warp(g) - mean) / std, nan=np.inf)

    def _judge(self, x: Array, g: Array) -> bool:
        """Compare new runs with what was predicted of them; True if one was far off."""
        if not self._kriging or not len(g):
            return False
        errors = np.minimum(self.errors(x, g), _MOST_SURPRISE)
        self._surprises += errors.tolist()
        latest = self._surprises[-max(_JUDGED, len(g)) :]
        self.caution = max(float(np.sqrt(np.mean(np.square(latest)))), 1.0)
        return bool(errors.max() > _SURPRISING)

    def _warp(self, choice: _WarpChoice) -> Warp | None:
        return Warp.named(choice[0], self._g, choice[1])

    def _plain(self, choice: int = 0) -> _Form:
        from surrogates.likelihood import Hyperparameters

        width = len(self.coordinates.choices[choice])
        return _Form(Hyperparameters("matern52", np.full(width, width**0.5), 0.0), choice=choice)

    def _plane(self) -> _Form | None:
        """The form in which the runs lie on a plane, if there is one."""
        for choice in range(len(self.coordinates.choices)):
            views = [self.coordinates(self._x, v, choice) for v in range(self.coordinates.views)]
            for name in self._warps:
                warp = self._warp(name) if name[0] in ("none", "ratio") else None
                view = plane_view(views, warp(self._g), _SPARE_FOR_PLANE) if warp else None
                if view is not None:
                    return replace(self._plain(choice), view=view, warp=name, planar=True)
        return None

    def _likelihood(self, form: _Form) -> tuple["MarginLikelihood", Warp]:
        from uq_service.analysis.learning.margin_likelihood import MarginLikelihood

        warp, z = self._warp(form.warp), self.coordinates(self._x, form.view, form.choice)
        assert warp
        values = warp(self._g)
        pairs = np.array([(0, column) for column in range(1 + form.planar * z.shape[1])])
        offset, scatter = float(values.mean()), np.ones(len(z))
        return MarginLikelihood(z, values - offset, pairs, offset=offset, scatter=scatter), warp

    def _optimised(self, form: _Form, steps: int) -> _Form:
        likelihood, warp = self._likelihood(form)
        found = likelihood.optimise(form.found, noisy=form.found.nugget > 0, steps=steps)
        cost = found.cost - (len(self._g) - 1) * float(warp.log_slope(self._g).mean())
        cost += _PRICE_OF_WARP * (form.warp[0] != "none") + _PRICE_OF_DOUBTFUL * form.choice
        cost += _PRICE_OF_NOISE * ((found.nugget > 0) != self.noisy)
        return replace(form, found=replace(found, cost=cost))

    @doing("fitting a response")
    def _search(self) -> _Form:
        """Rank the views with the warps; then change one thing at a time."""
        from uq_service.analysis.learning.margin_likelihood import KERNELS

        last = self._form
        starts = [self._plain(choice) for choice in range(len(self.coordinates.choices))]
        if last and not last.planar and self._warp(last.warp):
            starts.append(last)
        best = min((self._optimised(each, _STEPS) for each in starts), key=_cost)
        shapes = (
            replace(best, view=view, warp=name)
            for view in range(self.coordinates.views)
            for name in self._warps
            if self._warp(name)
        )
        ranked = sorted((self._optimised(each, _RANKING_STEPS) for each in shapes), key=_cost)
        best = min((self._optimised(each, _STEPS) for each in ranked[:2]), key=_cost)

        def changes() -> Iterator[_Form]:
            for kernel in [name for name in KERNELS if name != best.found.kernel]:
                ratio = KERNELS[kernel] / KERNELS[best.found.kernel]
                yield best.having(kernel=kernel, length_scales=best.found.length_scales * ratio)
            yield best.having(nugget=0.0 if best.found.nugget else _FIRST_NUGGET)
            if self.noisy:
                yield self._plain(best.choice).having(nugget=1.0)

        for change in changes():
            best = min(best, self._optimised(change, _STEPS), key=_cost)
        return best


def _cost(form: _Form) -> float:
    return form.found.cost
