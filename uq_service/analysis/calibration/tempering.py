"""Sequential Monte Carlo from the standard normal prior to a posterior.

The likelihood is raised to a power that grows from 0 to 1 (Del Moral, Doucet and Jasra, 2006).
After each step the samples move by Metropolis proposals: draws from a mixture fitted to them, which
cross between modes, and differences of two samples (ter Braak, 2006), which need no good fit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .blend import Blend
from .observed import Array

#: Each step keeps this share of the effective sample size.
_KEPT = 0.4
#: Sweeps go on until this share of the samples has been drawn afresh, or there were so many.
_RENEWED, _SWEEPS = 0.7, 4
_LAST_RENEWED, _LAST_SWEEPS = 0.97, 12
_MOST_STEPS = 100
#: Shares of the proposals from a mixture twice as wide, and from the hints.
_WIDE, _HINTED = 0.15, 0.15
#: Differences are scaled log-uniformly over this range, to suit thin and wide posteriors alike.
_STRIDES = np.log([0.02, 1.0])


@dataclass(frozen=True, eq=False)
class Samples:
    u: Array
    log_likelihood: Array
    blend: Blend
    #: The share that was drawn afresh at the full likelihood; 0 if that was never reached.
    renewed: float

    @property
    def log_density(self) -> Array:
        return self.log_likelihood + log_prior(self.u)


def log_prior(u: Array) -> Array:
    return -0.5 * np.einsum("ij,ij->i", u, u)


def temper(
    log_likelihood: Callable[[Array], Array],
    dimension: int,
    size: int,
    rng: np.random.Generator,
    hints: Blend | None = None,
    final_size: int | None = None,
) -> Samples:
    """Samples of the posterior. `hints` proposes places too narrow to be found by chance."""
    u = rng.standard_normal((size, dimension))
    values, power = log_likelihood(u), 0.0
    for _ in range(_MOST_STEPS):
        step = _next_step(values, 1 - power)
        last = step == 1 - power
        power += step
        weights = np.exp(step * (values - values.max()))
        marks = (rng.random() + np.arange(size)) / size * weights.sum()
        chosen = np.minimum(np.searchsorted(weights.cumsum(), marks), size - 1)
        chains = _Chains(log_likelihood, power, u[chosen], values[chosen], hints, rng)
        samples = chains.moved(_RENEWED, _SWEEPS)
        u, values = samples.u, samples.log_likelihood
        if last:
            chosen = rng.permutation(final_size or size) % size
            chains = _Chains(log_likelihood, 1.0, u[chosen], values[chosen], hints, rng)
            if final_size is None:
                return chains.moved(_RENEWED, _SWEEPS)
            chains.moved(_RENEWED, _SWEEPS)
            return chains.moved(_LAST_RENEWED, _LAST_SWEEPS)
    return Samples(u, values, samples.blend, 0.0)


def _next_step(values: Array, most: float) -> float:
    """The largest rise in power that keeps enough of the samples, by bisection of its log."""
    lower = values[np.isfinite(values)] - values.max()

    def keeps(step: float) -> bool:
        weights = np.exp(np.maximum(step * lower, -100.0))
        return bool(weights.sum() ** 2 >= _KEPT * len(lower) * (weights @ weights))

    if keeps(most):
        return most
    low, high = np.log(most) - 100, np.log(most)
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if keeps(np.exp(middle)) else (low, middle)
    return float(np.exp(low))


@dataclass
class _Chains:
    log_likelihood: Callable[[Array], Array]
    power: float
    u: Array
    values: Array
    hints: Blend | None
    rng: np.random.Generator

    def moved(self, wanted: float, sweeps: int) -> Samples:
        rng, size = self.rng, len(self.u)
        blend = Blend.fitted(self.u, rng)
        shares = [(1 - _WIDE, blend), (_WIDE, blend.widened(2.0))]
        proposal = Blend.joined(*shares, *([(_HINTED, self.hints)] if self.hints else []))
        renewed = np.zeros(size, dtype=bool)
        for sweep in range(sweeps):
            fresh = proposal.draw(size, rng)
            renewed |= self._try(fresh, proposal.log_density(self.u) - proposal.log_density(fresh))
            if renewed.mean() >= wanted:
                break
            if sweep or renewed.mean() < wanted / 2:
                strides = np.exp(rng.uniform(*_STRIDES, (size, 1)))
                differences = self.u[rng.permutation(size)] - self.u[rng.permutation(size)]
                self._try(self.u + strides * differences, 0.0)
        return Samples(self.u, self.values, blend, float(renewed.mean()))

    def _try(self, u: Array, log_ratio: Array | float) -> Array:
        values = self.log_likelihood(u)
        with np.errstate(invalid="ignore"):
            gain = self.power * (values - self.values) + log_prior(u) - log_prior(self.u)
        taken = gain + log_ratio > -self.rng.exponential(size=len(u))
        self.u = np.where(taken[:, None], u, self.u)
        self.values = np.where(taken, values, self.values)
        return taken
