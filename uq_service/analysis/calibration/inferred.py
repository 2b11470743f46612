"""What the inference finds, in the prior's standard normal space."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from .observed import Array, Indices

#: With a budget of so many points, the model itself is sampled.
DIRECT_BUDGET = 20_000
MOST_PARAMETERS = 30

#: Each reason why a posterior has not converged, in plain words.
DOUBTS = {
    "budget": "The runs ended before the surrogate was accurate and checked where the posterior "
    "lies. Its estimated error is counted in the posterior; raise the budget.",
    "rough": "The model is noisy or not smooth where the posterior lies, so no surrogate follows "
    "it closely enough. Tighten the solver's tolerances, or give a budget that samples the model.",
    "search": "The runs made say too little of the model over the whole of the priors to rule out "
    "a better fit elsewhere. Raise the budget, or narrow the priors.",
    "failed": "The model fails in a region that might fit the measurements. The posterior leaves "
    "that region out, which is right only if the failures mean that those values are impossible.",
    "reach": "The measurements pull the parameters further from their priors than the model is "
    "ever run: about 8 standard deviations. Check the units, or widen the priors.",
    "mixing": "The sampler moved too little to be sure of the posterior's shape. The measurements "
    "may confine the parameters to a very thin, curved set.",
}


def least_budget(parameters: int) -> int:
    """The fewest points that fit a plane and say something of its error."""
    return parameters + 4


@dataclass(frozen=True)
class Check:
    """True runs in the posterior, each made after the surrogate had predicted it."""

    runs: int
    #: The root mean square error of the log likelihood there. No posterior mean moves by much
    #: more than this many standard deviations. NaN without runs.
    error: float
    passed: bool


@dataclass(frozen=True, eq=False)
class Inferred:
    """A posterior, and how far it can be trusted."""

    #: Equally weighted samples in random order, shape `(samples, parameters)`.
    u: Array
    #: Each group's noise with each sample, shape `(samples, groups)`.
    noise: Array
    #: The model's values at the first samples, with the surrogate's error and without noise.
    predictions: Array
    #: Each sample's mode; 0 is the heaviest.
    modes: Indices
    #: The true run of highest posterior density, and its values.
    best_u: Array
    best_prediction: Array
    #: Of points `(n, parameters)`, up to a constant. It makes no model call.
    log_likelihood: Callable[[Array], Array]
    basis: Literal["surrogate", "model"]
    #: The surrogate's own estimate of what `check.error` measures; 0 if the model was sampled.
    surrogate_error: float
    check: Check
    #: Keys of `DOUBTS`.
    doubts: tuple[str, ...]
    #: New points that were run, and how many of them failed.
    points: int
    failed: int

    @property
    def converged(self) -> bool:
        return not self.doubts
