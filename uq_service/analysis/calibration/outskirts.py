"""The far parts of a posterior: its tails, and modes too light to hold any of its samples."""

from collections.abc import Callable

import numpy as np

from .blend import Blend
from .observed import Array
from .tempering import temper

#: The density is taken to the power of one over this squared. A normal law is then so many times
#: as wide, and a mode of weight 1e-8 gets about a hundredth.
_WIDER = 2.0
_SAMPLES = 800


def outskirts(
    log_likelihood: Callable[[Array], Array], blend: Blend, rng: np.random.Generator
) -> Array:
    """Samples of the flattened posterior, which `blend` describes."""
    hints = Blend(blend.weights, blend.means / _WIDER, blend.roots)
    wide = temper(
        lambda v: log_likelihood(_WIDER * v) / _WIDER**2, len(blend.means[0]), _SAMPLES, rng, hints
    )
    return _WIDER * wide.u
