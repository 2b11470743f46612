"""Hyperparameters of a Gaussian process by restricted maximum likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist, pdist, squareform

from surrogates.activity import counting
from surrogates.kernels import FACTOR, correlation_and_slope
from surrogates.kriging_system import KrigingSystem, cholesky, least_nugget, nuggets
from surrogates.monomials import determined, monomials
from surrogates.scaling import Array, Indices

# Length scales are in half-ranges of the data.
_SHORTEST, _LONGEST = 2e-3, 1e4
_LARGEST_NUGGET = 1e3
_SECANTS = 3
_LONGEST_LENGTH_STEP, _LONGEST_NUGGET_STEP = 1.5, 4.0
# A wide log-normal prior keeps a handful of runs from choosing an absurd length scale.
_PRIOR_LOG_STD = 2.5
# Noise is kept if a likelihood-ratio test at 2.5% asks for it (half of χ²₁ at 0.95).
_EVIDENCE_FOR_NOISE = 1.92
_MOST_RUNS_FOR_NOISE_TEST = 300
_MOST_RUNS_SEARCHED = 2_500
# Up to here, computing each pair twice is quicker than SciPy's packing and unpacking.
_MOST_RUNS_PAIRED_TWICE = 80
# With this many runs, and this share of noise, inputs that were switched off get a second trial.
_FEWEST_RUNS_TO_WAKE, _NOISE_THAT_HIDES = 500, 1e-3
# A kernel this far behind on a subset does not catch up on more runs.
_LOST_PER_RUN = 0.2
# A step that promises less log likelihood than this is short enough to take on trust.
_ROUGH_TOLERANCE = 0.5
# A search seldom has more to gain than this many times what its next step promises.
_MOST_FORESEEN_GAINS = 4
# The same shape takes a shorter length scale in a smoother kernel.
_RELATIVE_LENGTH = {"matern12": 6.0, "matern32": 2.0, "matern52": 1.0, "squared_exponential": 0.45}


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    kernel: str
    length_scales: Array
    #: Noise variance over process variance; 0 stands for the least that rounding allows.
    nugget: float
    #: The negative log posterior, on the data last searched.
    cost: float = np.inf


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Scaled data, and whatever the user has fixed (None is estimated).

    Several columns of `values` share the kernel, each with a variance of its own (Gu and Berger
    2016). The cost is then their mean.
    """

    z: Array
    values: Array
    pairs: Indices
    length_scales: Array | None = None
    signal_variance: float | None = None
    noise_variance: float | None = None
    #: Each run's noise variance over `noise_variance`, where they differ.
    shares: Array | None = field(default=None, kw_only=True)

    def on(self, rows: Indices | NDArray[np.bool_]) -> "Likelihood":
        z, shares = self.z[rows], None if self.shares is None else self.shares[rows]
        pairs = determined(z, self.pairs)
        return replace(self, z=z, values=self.values[rows], pairs=pairs, shares=shares)

    def variance(self, misfit: float, nugget: float) -> float:
        """The process variance, given yᵀ P y."""
        if self.signal_variance is not None:
            return self.signal_variance
        if self.noise_variance:
            return self.noise_variance / nugget
        return max(misfit / max(len(self.z) - len(self.pairs), 1), 1e-24)

    def cost(self, logs: Array, kernel: str, trend: Array) -> tuple[float, Array, Array]:
        """The negative log posterior, gradient and curvature by log length scales and nugget."""
        count, inputs = self.z.shape
        nugget = np.exp(logs[-1])
        diagonal = nuggets(nugget, self.shares)
        points = self.z * (np.sqrt(FACTOR[kernel]) * np.exp(-logs[:-1]))
        value, slopes = _between_runs(kernel, points)
        system = KrigingSystem.of(cholesky(value, 1 + diagonal), trend)
        del value
        weights, _ = system.solve(self.values)
        freedom, values = count - trend.shape[1], self.values
        if values.ndim == 1:
            misfit = float(weights @ values)
            variance = self.variance(misfit, nugget)
            cost = 0.5 * (freedom * np.log(variance) + misfit / variance)
            one = weights
        else:
            variances = np.maximum(np.einsum("ij,ij->j", weights, values) / max(freedom, 1), 1e-24)
            cost = 0.5 * freedom * (np.log(variances).mean() + 1)
            # Scaled so, the columns add up to one draw of the process, which gives the curvature.
            shares, variance = (len(variances) * variances) ** -0.5, 1.0
            one, values, weights = weights @ shares, values @ shares, weights * shares
        cost += np.log(system.lower.diagonal()).sum()
        cost -= np.log(np.abs(system.inverse_t.diagonal())).sum()

        curvature = self._information(system, slopes, points, one, values, diagonal)
        curvature /= 2 * variance

        # d cost = tr(W dR) / 2 with W = P - w wᵀ / variance. Only W's lower triangle is formed,
        # and the sums over pairs become matrix products, so no (n, n, inputs) array exists.
        along = lapack.dtrtrs(system.lower, system.q, lower=True, trans=1)[0]
        low_rank = np.column_stack([along, weights / np.sqrt(variance)])
        w = lapack.dpotri(system.lower, lower=True, overwrite_c=True)[0]
        w = blas.dsyrk(-1.0, low_rank, beta=1.0, c=w, lower=True, overwrite_c=True)
        by_nugget = 0.5 * (nugget * np.trace(w) if self.shares is None else diagonal @ w.diagonal())
        if self.noise_variance and self.signal_variance is None:
            by_nugget += 0.5 * (misfit / variance - freedom)
        w *= slopes.T
        by_length = (w.sum(axis=0) + w.sum(axis=1)) @ points**2
        by_length -= 2 * np.einsum("ij,ij->j", points, w @ points)

        away = (logs[:-1] - np.log(_usual_length(kernel, inputs))) / _PRIOR_LOG_STD
        curvature.flat[: -1 : inputs + 2] += _PRIOR_LOG_STD**-2
        gradient = np.array([*(by_length + away / _PRIOR_LOG_STD), by_nugget])
        return cost + 0.5 * away @ away, gradient, curvature

    def _information(
        self,
        system: KrigingSystem,
        slopes: Array,
        points: Array,
        weights: Array,
        values: Array,
        nugget: Any,
    ) -> Array:
        """(dRᵢ w)ᵀ P (dRⱼ w), the average information of Gilmour, Thompson and Cullis (1995).

        It stands in for the Hessian at O(n²), and saves most of a quasi-Newton search's steps.
        """
        inputs, squares, column = points.shape[1], points**2, weights[:, None]
        sums = slopes @ np.concatenate([column * points, column * squares, column], axis=1)
        by_length = squares * sums[:, -1:] - 2 * points * sums[:, :inputs] + sums[:, inputs:-1]
        columns = [by_length, (nugget * weights)[:, None], values[:, None]]
        white = system.whitened(np.concatenate(columns, axis=1))
        white, by_variance = white[:, :-1], white[:, -1]
        if self.signal_variance is None and self.noise_variance:
            white[:, -1] -= by_variance
        elif self.signal_variance is None:
            along = by_variance / max(float(np.linalg.norm(by_variance)), 1e-300)
            white -= along[:, None] * (along @ white)
        return white.T @ white

    def optimise(
        self,
        start: Hyperparameters,
        *,
        noisy: bool = True,
        steps: int = 60,
        rough: bool = False,
        rival: float = np.inf,
    ) -> Hyperparameters:
        """Damped Newton steps from `start`, within the bounds, while they may beat a `rival` cost.

        A `rough` search takes its last step on trust, and estimates the cost there.
        """
        count, inputs = self.z.shape
        floor = least_nugget(count)
        low = np.log([_SHORTEST] * inputs + [floor])
        high = np.log([_LONGEST] * inputs + [_LARGEST_NUGGET])
        if self.length_scales is not None:
            low[:-1] = high[:-1] = np.log(self.length_scales)
        if self.noise_variance and self.signal_variance:
            low[-1] = high[-1] = np.log(max(self.noise_variance / self.signal_variance, floor))
        elif self.noise_variance == 0 or not noisy:
            high[-1] = low[-1]
        logs = np.log([*start.length_scales, max(start.nugget, floor)]).clip(low, high)
        trend = monomials(self.z, self.pairs)
        reach = np.array([_LONGEST_LENGTH_STEP] * inputs + [_LONGEST_NUGGET_STEP])
        tolerance = max(_ROUGH_TOLERANCE if rough else 0.005, 1e-4 * count)
        cost, gradient, curvature = self.cost(logs, start.kernel, trend)
        shrink = 1.0
        secants: list[tuple[Array, Array]] = []
        for _ in counting(iter(range(steps)), "iteration"):
            free = ((logs > low) | (gradient < 0)) & ((logs < high) | (gradient > 0))
            # The added diagonal holds a step to about its reach where the cost is flat.
            damped = _corrected(curvature + np.diag(np.abs(gradient) / reach + 1e-9), secants)
            step = np.zeros(inputs + 1)
            step[free] = -shrink * np.linalg.solve(damped[free][:, free], gradient[free])
            step /= max(1.0, np.abs(step / reach).max())
            moved, gain = (logs + step).clip(low, high), float(-gradient @ step) / 2
            if gain < tolerance and rough:
                logs, cost = moved, cost - gain
            if gain < tolerance or cost - _MOST_FORESEEN_GAINS * gain > rival:
                break
            trial = self.cost(moved, start.kernel, trend)
            if trial[0] < cost:
                secants = [*secants, (moved - logs, trial[1] - gradient)][-_SECANTS:]
                logs, (cost, gradient, curvature), shrink = moved, trial, min(1.0, 2 * shrink)
            else:
                shrink /= 3
        nugget = float(np.exp(logs[-1]))
        if nugget < 2 * floor and not self.noise_variance:
            nugget = 0.0
        return Hyperparameters(start.kernel, np.exp(logs[:-1]), nugget, float(cost))

    def search(
        self, kernels: Sequence[str], restarts: int, rng: np.random.Generator
    ) -> list[Hyperparameters]:
        """The optimum of each kernel still in the race, best first.

        Restarts run on a subset of the data; the survivors are refined on growing subsets.
        """
        count, inputs = self.z.shape
        order = rng.permutation(count)[:_MOST_RUNS_SEARCHED]
        size = max(160, 12 * inputs, 3 * len(self.pairs))
        part = self.on(order[:size])
        usual = np.full(inputs, _usual_length(kernels[0], inputs))
        starts = [Hyperparameters(kernels[0], usual, 1e-4)]
        for number in range(restarts):
            lengths = usual * np.exp(rng.normal(-1.5 if number % 2 == 0 else 0.0, 0.7, inputs))
            starts.append(Hyperparameters(kernels[0], lengths, 10 ** rng.uniform(-6, -1)))
        first = _ranked([part.optimise(start) for start in counting(starts, "start")])[0]
        found = _ranked([first, *(part.optimise(_as(kernel, first)) for kernel in kernels[1:])])
        while size < len(order):
            close = [h for h in found if h.cost < found[0].cost + _LOST_PER_RUN * size]
            size *= 4
            part = self.on(order[:size])
            rivals = [reopened(h) for h in close][: 2 if size < 3000 else 1]
            if len(part.z) >= _FEWEST_RUNS_TO_WAKE:
                rivals += _woken(found[0])
            found = _ranked([part.optimise(h, steps=40) for h in rivals])
        if count <= _MOST_RUNS_FOR_NOISE_TEST and self.noise_variance is None:
            found = _ranked([self.without_needless_noise(h) for h in found])
        return found

    def rough_search(self, kernels: Sequence[str], near: Hyperparameters | None) -> Hyperparameters:
        """A fifth of the work of `search`, from the optimum of like data if that is known.

        The `kernels` go from smooth to rough, and each is tried while its neighbour has won.
        """
        middle = kernels[len(kernels) // 2]
        usual = np.full(self.z.shape[1], _usual_length(middle, self.z.shape[1]))
        start = reopened(near) if near else Hyperparameters(middle, usual, 1e-4)
        best, at = self.optimise(start, rough=True), kernels.index(start.kernel)
        # A smoother kernel's gain may come late, as its nugget falls, so its trial goes to the end.
        for neighbours, patience in ((kernels[:at][::-1], np.inf), (kernels[at + 1 :], 0.0)):
            for kernel in neighbours if best.kernel == start.kernel else ():
                trial = self.optimise(_as(kernel, best), rough=True, rival=best.cost + patience)
                if trial.cost > best.cost:
                    break
                best = trial
        if not best.nugget or self.noise_variance is not None:
            return best
        bar = best.cost + _EVIDENCE_FOR_NOISE
        exact = self.optimise(best, noisy=False, steps=10, rough=True, rival=bar)
        return exact if exact.cost < bar else best

    def without_needless_noise(self, found: Hyperparameters) -> Hyperparameters:
        if not found.nugget:
            return found
        exact = self.optimise(found, noisy=False, steps=30)
        return _ranked([exact, replace(found, cost=found.cost + _EVIDENCE_FOR_NOISE)])[0]


def _between_runs(kernel: str, points: Array) -> tuple[Array, Array]:
    """The matrices of `correlation_and_slope`, with zeros on their diagonals."""
    if len(points) > _MOST_RUNS_PAIRED_TWICE:
        value, slope = correlation_and_slope(kernel, pdist(points, "sqeuclidean"))
        return squareform(value, checks=False), squareform(slope, checks=False)
    value, slope = correlation_and_slope(kernel, cdist(points, points, "sqeuclidean"))
    value.ravel()[:: len(points) + 1] = slope.ravel()[:: len(points) + 1] = 0
    return value, slope


def reopened(found: Hyperparameters) -> Hyperparameters:
    """A start for more data, which may reveal noise or an input's small effect.

    At its bound, a nugget or a length scale has no gradient to leave by.
    """
    longest = 100 * _usual_length(found.kernel, len(found.length_scales))
    return Hyperparameters(
        found.kernel, np.minimum(found.length_scales, longest), max(found.nugget, 1e-9)
    )


def _woken(found: Hyperparameters) -> list[Hyperparameters]:
    """A start at which every input counts, if some are switched off beside much noise.

    On few runs, inputs that act only together pass for noise; and none of them helps alone.
    """
    usual = _usual_length(found.kernel, len(found.length_scales))
    if found.nugget < _NOISE_THAT_HIDES or found.length_scales.max() < 2 * usual:
        return []
    return [Hyperparameters(found.kernel, np.minimum(found.length_scales, usual / 2), found.nugget)]


def _corrected(curvature: Array, secants: Sequence[tuple[Array, Array]]) -> Array:
    """BFGS updates, with Powell's damping, by the last steps and their changes of gradient."""
    for step, change in secants:
        expected = curvature @ step
        ours, seen = step @ expected, step @ change
        if ours <= 0:
            continue
        if seen < 0.2 * ours:
            change = expected + (change - expected) * 0.8 * ours / (ours - seen)
        curvature = curvature + change[:, None] * change / (step @ change)
        curvature -= expected[:, None] * expected / ours
    return curvature + 1e-9 * np.eye(len(curvature))


def _usual_length(kernel: str, inputs: int) -> float:
    return 1.5 * np.sqrt(inputs) * _RELATIVE_LENGTH[kernel]


def _as(kernel: str, found: Hyperparameters) -> Hyperparameters:
    ratio = _RELATIVE_LENGTH[kernel] / _RELATIVE_LENGTH[found.kernel]
    return Hyperparameters(kernel, found.length_scales * ratio, max(found.nugget, 1e-8))


def _ranked(found: list[Hyperparameters]) -> list[Hyperparameters]:
    return sorted(found, key=lambda each: each.cost)
