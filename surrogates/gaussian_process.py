"""The Gaussian-process estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtrit

from surrogates.activity import doing
from surrogates.coding import Coding, unwrapped
from surrogates.condensed import MOST_POINTS, RUNS_SEARCHED, condensed
from surrogates.curves import Fits
from surrogates.estimator import (
    Axes,
    Categories,
    SurrogateRegressor,
    check_choice,
    check_count,
    generator,
)
from surrogates.kernels import FACTOR
from surrogates.kriging import Kriging
from surrogates.large import spare
from surrogates.likelihood import Hyperparameters, Likelihood, reopened
from surrogates.limits import TRENDS, check_gp_size
from surrogates.monomials import determined, factor_pairs
from surrogates.scaling import Array, Domain, Indices, Scaling, centre_and_spread, quantised
from surrogates.shared_kernel import SMOOTH_TO_ROUGH, SharedKernel, as_start, factorised
from surrogates.validation import BAND, Validation, held_out, nearby_sites, on_sample, sample, sites

_AUTOMATIC_KERNELS = ("matern52", "squared_exponential", "matern32")
# With more sites than this for each hyperparameter, one site hardly moves the optimum.
_SITES_PER_HYPERPARAMETER = 30
_FEWEST_SITES_TO_REFIT = 5
_MOST_RUNS_TO_REFIT = 600
_RESIDUALS_PER_FREEDOM = 4

#: Each fold, with the hyperparameters that were found without it.
_Refits = list[tuple[NDArray[np.bool_], Hyperparameters]]


class GaussianProcess(SurrogateRegressor):
    """Universal kriging with a length scale for each input.

    Parameters
    ----------
    kernel : {"auto", "matern12", "matern32", "matern52", "squared_exponential"}
        "auto" takes the most likely of the last three.
    trend : {"constant", "linear", "quadratic", "none"}
        "none" is the mean of the data.
    noise : float, array or "auto"
        The standard deviation of a run's scatter, 0 to interpolate, or "auto" to estimate it where
        the data call for it. With one for each run, a new run is given their root mean square.
    length_scales, signal_std : optional
        Fix these, in the data's units, instead of estimating them.
    restarts : int
        Further starting points of the likelihood search.
    folds : int
        Cross-validation estimates the hyperparameters afresh without each of this many folds, so
        that Q² does not flatter. With 0 it is leave-one-out at the fitted hyperparameters.
    warm_start : bool
        Start from the last fit's kernel and hyperparameters, with no restarts.
    random_state : int or generator
        Fixes the starting points and the folds.
    logarithm : {"none", "auto", "log", "inputs"}, or a list of these by output
        "auto" fits the logarithm of the output, and of wide inputs, where that cross-validates
        better. "log" always takes the output's, and "inputs" never does.

    Attributes
    ----------
    validation_ : tuple of Validation
        For each output, its errors at runs that were left out.
    warnings_ : tuple of str
        What is doubtful about the fit.
    surrogate_ : FittedSurrogate
        The fit in the form that `save` writes.

    Notes
    -----
    Cost: no model calls. `fit` takes arrays or frames of runs, with one output or several.
    Start with ten runs for each input; the time grows as the cube of their number, up to 2,500.
    More are condensed onto at most that many points, unless `noise` is 0. The model is that of
    [1]_, and runs are left out by the formulas of [2]_.

    Unless `signal_std` or a positive `noise` is given, the band is scaled so that the
    cross-validated residuals, each over its standard deviation, have a mean square of one;
    it is then widened a little where they are few.

    References
    ----------
    .. [1] C. E. Rasmussen and C. K. I. Williams, "Gaussian Processes for Machine Learning", MIT
           Press, 2006.
    .. [2] O. Dubrule, "Cross validation of kriging in a unique neighborhood", Mathematical Geology
           15(6), 687-699, 1983.

    Examples
    --------
    >>> import numpy as np
    >>> from surrogates import GaussianProcess
    >>> x = np.linspace(0, 3, 12)[:, None]
    >>> fit = GaussianProcess().fit(x, np.sin(x[:, 0]))
    >>> mean, std = fit.predict([[np.pi / 6]], return_std=True)
    >>> print(f"{mean[0]:.2f} ± {std[0]:.2f}")
    0.50 ± 0.00
    """

    _TRIAL_OPTIONS: ClassVar[Mapping[str, Any]] = {"folds": 0, "restarts": 0}

    def __init__(
        self,
        kernel: str = "auto",
        *,
        trend: str = "constant",
        noise: ArrayLike | str = "auto",
        length_scales: ArrayLike | None = None,
        signal_std: float | None = None,
        restarts: int = 2,
        folds: int = 10,
        warm_start: bool = False,
        random_state: Any = 0,
        logarithm: str | Sequence[str] = "none",
    ) -> None:
        self.kernel = kernel
        self.trend = trend
        self.noise = noise
        self.length_scales = length_scales
        self.signal_std = signal_std
        self.restarts = restarts
        self.folds = folds
        self.warm_start = warm_start
        self.random_state = random_state
        self.logarithm = logarithm

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        categories: Categories | None = None,
        *,
        curves: Axes | None = None,
    ) -> Self:
        self._check_options()
        super().fit(X, y, categories, curves=curves)
        self._x = self._points(X).copy()
        return self

    def add_points(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Condition on further runs at O(n²) each. Hyperparameters and `validation_` stay."""
        self._points(X)
        if self.surrogate_.curves:
            raise ValueError("Further curves change the modes. Call fit again, with all the runs.")
        x, values = self._checked(self._numbered(X), y, reset=False)
        columns = values.reshape(len(x), -1).T
        if len(columns) != len(self.fits_):
            raise ValueError(f"y has {len(columns)} outputs, and the fit has {len(self.fits_)}.")
        every = np.vstack([self._x, x])
        domain = Domain.of(every)
        if len(domain.scaling.varying) > len(self.surrogate_.domain.scaling.varying):
            raise ValueError("These points vary an input that was constant. Call fit again.")
        fits = tuple(fit.with_points(x, c) for fit, c in zip(self.fits_, columns, strict=True))
        self._x, self.surrogate_ = every, replace(self.surrogate_, fits=fits, domain=domain)
        return self

    def _check_options(self) -> None:
        check_choice("kernel", self.kernel, ["auto", *FACTOR])
        check_choice("trend", self.trend, TRENDS)
        check_count("restarts", self.restarts, 0, 100)
        check_count("folds", self.folds, 0, 100)
        if self.folds == 1:
            raise ValueError("folds must be 0, or at least 2.")
        noise = np.asarray(
            0.0 if isinstance(self.noise, str) and self.noise == "auto" else self.noise
        )
        if noise.dtype.kind not in "fiu" or not (np.isfinite(noise) & (noise >= 0)).all():
            raise ValueError(
                "noise must be 'auto' or a standard deviation, or one for each run; got "
                f"{self.noise!r:.80}."
            )
        for name, value in (("length_scales", self.length_scales), ("signal_std", self.signal_std)):
            numbers = np.asarray(1.0 if value is None else value, dtype=float)
            if not (np.isfinite(numbers) & (numbers > 0)).all():
                raise ValueError(f"{name} must be positive and finite; got {value!r}.")

    @property
    def _free_to_recode(self) -> bool:
        plain_noise = isinstance(self.noise, str) or not np.any(self.noise)
        return plain_noise and self.length_scales is None and self.signal_std is None

    def _adapt(self, coding: Coding, x: Array, logged: Array | None) -> None:
        lengths = np.asarray(self.length_scales)
        if lengths.shape == coding.levels.shape:
            self.length_scales = lengths[coding.sources]
        if logged is not None and self.signal_std is not None:
            raise ValueError("signal_std is in the output's unit, so no logarithm can be fitted.")
        if logged is not None and (noise := self._noise(len(x))) is not None:
            self.noise = noise / np.abs(logged)

    def _noise(self, runs: int) -> Array | None:
        """The noise of each run, if it is given."""
        if isinstance(self.noise, str):
            return None
        noise = np.asarray(self.noise, dtype=float)
        if noise.any() and noise.shape not in ((), (runs,), (runs, 1)):
            raise ValueError(f"noise has {noise.size} values, for {runs} runs. Give one for each.")
        return np.broadcast_to(noise.ravel() if noise.any() else 0.0, runs)

    @doing("Gaussian process")
    def _fit_output(self, x: Array, y: Array, output: int) -> tuple[Kriging, Validation]:
        scaling, noise = Scaling.of(x), self._noise(len(x))
        interpolates = noise is not None and not noise.any()
        check_gp_size(self.trend, len(x), len(scaling.varying), interpolates=interpolates)
        # A row entered twice would pass for proof that there is no noise.
        run = sites(np.column_stack([x, y]))
        first = np.unique(run, return_index=True)[1]
        level, shares = None if noise is None else float(noise[0]), None
        if noise is not None and np.ptp(noise):
            level = float(np.sqrt(np.mean(noise**2)))
            shares = (noise / level) ** 2
        spread = float(centre_and_spread(y)[1])
        large = len(first) > MOST_POINTS and not interpolates
        if large:
            first = first[spare(x[first], RUNS_SEARCHED)]
        z = scaling(x[first])
        site = nearby_sites(z)
        offset = float(np.mean(y[first])) if spread else float(y[0])
        values = y[first] - offset if spread else np.zeros(len(z))
        unit = spread or 1.0
        pairs = determined(z, factor_pairs(TRENDS[self.trend], z.shape[1]))
        likelihood = Likelihood(
            quantised(z),
            quantised(values / unit),
            pairs,
            self._fixed_lengths(scaling),
            None if self.signal_std is None else (self.signal_std / unit) ** 2,
            None if level is None else (level / unit) ** 2,
            shares=None if shares is None else shares[first],
        )
        if likelihood.noise_variance == 0 and sites(x[first]).max() + 1 < len(z):
            raise ValueError(
                "Runs at the same point gave different values, so they cannot be interpolated. "
                "Set noise to auto."
            )
        rng = generator(self.random_state)
        rivals = self._recalled("kernel", lambda: self._search(likelihood, scaling, output, rng))
        best = rivals[0]
        system, nugget = factorised(best, z, likelihood)
        scaled = values / unit
        variance = likelihood.variance(float(system.solve(scaled)[0] @ scaled), nugget)

        def process(variance: float) -> Kriging:
            signal_std = spread * np.sqrt(variance) if self.signal_std is None else self.signal_std
            noise_std = signal_std * np.sqrt(best.nugget)
            return Kriging(
                best.kernel, scaling, best.length_scales, float(signal_std), float(noise_std),
                nugget, pairs, z, offset, values, np.empty(0), np.empty(0), likelihood.shares,
            )  # fmt: skip

        calibrate = self.signal_std is None and not likelihood.noise_variance
        if large:
            return condensed(process(variance), x, y, shares, calibrate=calibrate)
        residuals, variances = system.leave_out(scaled, site)
        variances *= variance
        scheme = "leave-one-out"
        most_sites = _SITES_PER_HYPERPARAMETER * (z.shape[1] + 1)
        few = _FEWEST_SITES_TO_REFIT <= site.max() + 1 <= most_sites
        if self.folds and spread and z.size and few and len(z) <= _MOST_RUNS_TO_REFIT:
            refits = partial(_refits, likelihood, site, rivals, self.folds, rng)
            by_fold = self._recalled(("folds", first.tobytes()), refits)
            residuals, variances = _refitted(likelihood, z, scaled, site, by_fold)
            scheme = "leave-one-out, hyperparameters refitted by fold"
        if calibrate:
            factor, variances = _calibrated(residuals, variances)
            variance *= factor

        rows = sample(len(y))
        predicted, std = y - spread * residuals[run], spread * np.sqrt(variances[run])
        validation = Validation(y[rows], predicted[rows], std[rows], on_sample(scheme, len(y)))
        return process(variance).solved(system), validation

    def _fit_scores(self, x: Array, scores: Array, like: Fits, same: bool) -> tuple[Fits, Array]:
        if self.signal_std is not None or (not isinstance(self.noise, str) and np.any(self.noise)):
            raise ValueError("A curve's noise and signal_std are estimated. Leave them out.")
        scaling = Scaling.of(x)
        if len(x) > MOST_POINTS or not len(scaling.varying):
            return super()._fit_scores(x, scores, like, same)
        check_gp_size(self.trend, len(x), len(scaling.varying))
        kernels = SMOOTH_TO_ROUGH if self.kernel == "auto" else (self.kernel,)
        noise, lengths = None if isinstance(self.noise, str) else 0.0, self._fixed_lengths(scaling)
        return SharedKernel(kernels, self.trend, noise, lengths)(x, scores, like, same)

    def _fixed_lengths(self, scaling: Scaling) -> Array | None:
        if self.length_scales is None:
            return None
        given = np.asarray(self.length_scales, dtype=float)
        if given.shape not in ((), scaling.spread.shape):
            raise ValueError(f"length_scales needs one value, or {len(scaling.spread)}.")
        lengths = np.broadcast_to(given, scaling.spread.shape)
        return lengths[scaling.varying] / scaling.spread[scaling.varying]

    def _search(
        self, likelihood: Likelihood, scaling: Scaling, output: int, rng: np.random.Generator
    ) -> list[Hyperparameters]:
        kernels = _AUTOMATIC_KERNELS if self.kernel == "auto" else (self.kernel,)
        inputs = len(scaling.varying)
        if not likelihood.values.any() or not inputs:
            return [Hyperparameters(kernels[0], np.ones(inputs), 1e3 * likelihood.values.any())]
        if self.warm_start and hasattr(self, "surrogate_") and output < len(self.fits_):
            last: Kriging = unwrapped(self.fits_[output])
            if start := as_start(last, scaling, kernels):
                found = likelihood.optimise(reopened(start), steps=30)
                estimated = likelihood.noise_variance is None
                return [likelihood.without_needless_noise(found) if estimated else found]
        return likelihood.search(kernels, self.restarts, rng)


def _refits(
    likelihood: Likelihood,
    site: Indices,
    rivals: list[Hyperparameters],
    folds: int,
    rng: np.random.Generator,
) -> _Refits:
    close, found = [rival for rival in rivals if rival.cost < rivals[0].cost + 4], []
    for fold in held_out(site, folds, rng):
        rest = likelihood.on(~fold)
        optima = (rest.optimise(rival, noisy=rival.nugget > 0, steps=25) for rival in close)
        found.append((fold, min(optima, key=lambda each: each.cost)))
    return found


def _refitted(
    likelihood: Likelihood, z: Array, values: Array, site: Indices, refits: _Refits
) -> tuple[Array, Array]:
    """Leave-one-out residuals and variances, at hyperparameters that never saw the point."""
    residuals, variances = np.empty(len(z)), np.empty(len(z))
    for fold, found in refits:
        system, nugget = factorised(found, z, likelihood)
        errors, relative = system.leave_out(values, site)
        # Taking a point's own term from yᵀ P y gives the variance that the others estimate.
        misfit = system.solve(values)[0] @ values - np.nan_to_num(errors**2 / relative)[fold]
        residuals[fold] = errors[fold]
        variances[fold] = relative[fold] * [likelihood.variance(m, nugget) for m in misfit]
    return residuals, variances


def _calibrated(residuals: Array, variances: Array) -> tuple[float, Array]:
    """The factor on the variance (Bachoc 2013), and each variance scaled by the other points."""
    squares = residuals**2 / variances
    count, total = np.isfinite(squares).sum(), np.nansum(squares)
    if count < _FEWEST_SITES_TO_REFIT or not total:
        return 1.0, variances
    # The factor is itself an estimate, from residuals that share their data and have heavy
    # tails, so the band is widened to Student's.
    student = (stdtrit(max(count / _RESIDUALS_PER_FREEDOM, 3), 0.975) / BAND) ** 2
    others = np.maximum(total - squares, 0) / (count - 1)
    return float(student * total / count), student * others * variances
