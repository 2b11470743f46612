"""A cantilever with a load at its tip, whose depth halves from root to tip."""

import numpy as np
from section import second_moment

ELEMENTS = 400


def cantilever(load, modulus, width, depth, length):
    """The study's inputs arrive by name, as numbers; the outputs go back in a dict."""
    position = (np.arange(ELEMENTS) + 0.5) / ELEMENTS * length
    local_depth = depth * (1 - 0.5 * position / length)
    inertia = second_moment(width, local_depth)
    arm = length - position
    return {
        # Virtual work of a unit load at the tip.
        "deflection": np.mean(load * arm**2 / (modulus * inertia)) * length,
        "stress": np.max(load * arm * local_depth / (2 * inertia)),
    }
