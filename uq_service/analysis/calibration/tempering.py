"""Sequential Monte Carlo from the standard normal prior to a posterior.

The likelihood is raised to a power that grows from 0 to 1 (Del Moral, Doucet and Jasra, 2006).
After each step the samples move by Metropolis proposals: draws from a mixture fitted to them, which
cross between modes, and short steps shaped like its nearest part, which need no good fit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from surrogates.activity import counting
from .blend import Blend
from .observed import Array, Indices

#: Each step keeps this share of the effective sample size.
_KEPT = 0.4
#: Sweeps go on until this share of the samples has been drawn afresh, or there were so many.
_RENEWED, _SWEEPS = 0.7, 4
_POLISHES, _POLISHED = 4, 0.97
_MOST_STEPS = 100
#: They go on longer while the mean log likelihood shifts by so many standard errors.
_DRIFT, _DRIFTING_SWEEPS = 3.0, 8
#: Shares of the proposals: from the mixture twice as wide, from one wide law, and from the hints.
_WIDE, _HINTED = 0.12, 0.15
#: That law reaches so much further than the samples, which must be able to advance into a tail.
_BEYOND = 1.5

Move = Callable[[Blend, Array, np.random.Generator], tuple[Array, Array]]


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
) -> Samples:
    """Samples of the posterior. `hints` proposes places too narrow to be found by chance."""
    u = rng.standard_normal((size, dimension))
    values, power = log_likelihood(u), 0.0
    for _ in counting(iter(range(_MOST_STEPS)), "sampling the posterior: stage"):
        step = _next_step(values, 1 - power)
        last = step == 1 - power
        power += step
        chosen = resampled(np.exp(step * (values - values.max())), size, rng)
        chains = _Chains(log_likelihood, power, u[chosen], values[chosen], hints, rng)
        samples = chains.moved(_RENEWED)
        u, values = samples.u, samples.log_likelihood
        if last:
            return chains.moved(_RENEWED)
    return Samples(u, values, samples.blend, 0.0)


def polish(
    log_likelihood: Callable[[Array], Array],
    samples: Samples,
    rng: np.random.Generator,
    hints: Blend | None = None,
) -> Samples:
    """Better mixed samples, in random order. New proposals each time fill out the tails."""
    for _ in counting(range(_POLISHES if samples.renewed else 0), "mixing the samples: pass"):
        order = rng.permutation(len(samples.u))
        u, values = samples.u[order], samples.log_likelihood[order]
        samples = _Chains(log_likelihood, 1.0, u, values, hints, rng).moved(_POLISHED)
    return samples


def resampled(weights: Array, size: int, rng: np.random.Generator) -> Indices:
    """Rows in order, as often as their weights ask to within one."""
    below = weights.cumsum()
    return np.searchsorted(below, (1 - rng.random() + np.arange(size)) / size * below[-1])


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

    def moved(self, wanted: float) -> Samples:
        """Each half moves by a mixture fitted to the other: its own would shrink its tails.

        Copies of one sample are neighbours, so they lie in the same half.
        """
        rng, size = self.rng, len(self.u)
        blends = [Blend.fitted(half, rng) for half in reversed(np.array_split(self.u, 2))]
        proposals = [
            Blend.joined(
                (1 - 2 * _WIDE, blend),
                (_WIDE, blend.widened(2.0)),
                (_WIDE, blend.merged().widened(_BEYOND)),
                (_HINTED, self.hints),
            )
            for blend in blends
        ]
        renewed = np.zeros(size, dtype=bool)
        for sweep in range(_DRIFTING_SWEEPS):
            before = self.values
            renewed |= self._propose(Blend.redrawn, proposals)
            rises = self.values - before
            drifting = abs(rises.sum()) > _DRIFT * np.linalg.norm(rises)
            if not drifting and (renewed.mean() >= wanted or sweep + 1 >= _SWEEPS):
                break
            if sweep or renewed.mean() < wanted / 2:
                self._propose(Blend.stepped, blends)
        return Samples(self.u, self.values, blends[0], float(renewed.mean()))

    def _propose(self, move: Move, blends: list[Blend]) -> NDArray[np.bool_]:
        """One Metropolis step of every sample; which of them moved."""
        halves = zip(blends, np.array_split(self.u, 2), strict=True)
        moves = [move(blend, half, self.rng) for blend, half in halves]
        u, log_ratio = (np.concatenate(each) for each in zip(*moves, strict=True))
        values = self.log_likelihood(u)
        with np.errstate(invalid="ignore"):
            gain = self.power * (values - self.values) + log_prior(u) - log_prior(self.u)
        taken = gain + log_ratio > -self.rng.exponential(size=len(u))
        self.u = np.where(taken[:, None], u, self.u)
        self.values = np.where(taken, values, self.values)
        return taken
