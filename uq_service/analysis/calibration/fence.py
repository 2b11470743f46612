"""Keeps a surrogate from inventing fits far from any that was seen.

Far from its runs a process knows little, and so gives the measurements a small chance everywhere.
Until scouts or descents have ruled those places out, that is what sends runs there. Afterwards it
would only put false mass into the tails, where a rare event would find it.
"""

from dataclasses import dataclass

import numpy as np

from .blend import Blend, modes
from .observed import Array
from .surrogate_likelihood import UNKNOWN, SurrogateLikelihood

#: Nothing changes within so many standard deviations of a mode, beyond the radius of its samples.
_REACH = 5.0
#: A ridge's ends may curve aside, by this share of its variance along its length.
_BEND = 0.4


@dataclass(frozen=True, eq=False)
class Fenced:
    """The surrogate's log likelihood, lowered where it is both unsure and far from every mode."""

    surrogate: SurrogateLikelihood
    modes: Blend

    def __call__(self, u: Array) -> Array:
        return self.surrogate(u) - self.penalty(u)

    def penalty(self, u: Array) -> Array:
        beyond = beyond_reach(self.modes, u)
        penalty, far = np.zeros(len(u)), beyond > 0
        if far.any():
            variances = self.surrogate.errors(u[far])[0]
            penalty[far] = 0.5 * beyond[far] ** 2 * (variances / (variances + UNKNOWN)) ** 4
        return penalty


def beyond_reach(modes: Blend, u: Array) -> Array:
    """How far each point lies outside the fence, in the nearest mode's standard deviations."""
    return np.asarray(np.sqrt(modes.distances(u).min(axis=0)) - np.sqrt(u.shape[1]) - _REACH)


def known_modes(surrogate: SurrogateLikelihood, u: Array, rng: np.random.Generator) -> Blend:
    """A normal law for each mode of those samples that the surrogate is fairly sure of."""
    variances = surrogate.errors(u)[0]
    u = u[variances <= max(UNKNOWN, 4 * np.median(variances))]
    labels = modes(u, rng)
    blend = Blend.of(u, (labels == np.unique(labels)[:, None]).astype(float))
    bends = _BEND * np.linalg.norm(blend.roots, 2, axis=(1, 2)) ** 2
    return blend.blurred(bends[:, None, None] ** 2 * np.eye(u.shape[1]))
