"""A model's tangent plane in standard normal space: the only surrogate that many inputs afford."""

import numpy as np

from uq_service.analysis.probability.limit_state import ModelLimitState
from uq_service.analysis.problem import margins
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array, Model

#: Random points on which the plane is tried.
TRIALS = 12
_STEP = 0.25
#: It must explain this share of each margin's variance there.
_LEAST_EXPLAINED = 0.9


class LinearSurrogate(Model):
    def __init__(self, inputs: Inputs, outputs: tuple[str, ...], centre: Array, slopes: Array):
        self.inputs, self.centre, self.slopes = inputs, centre, slopes
        self.input_names, self.output_names = inputs.names, outputs

    def __call__(self, x: Array) -> Array:
        return self.centre + np.clip(self.inputs.to_standard(x), -40, 40) @ self.slopes


def tangent_plane(limit_state: ModelLimitState, rng: np.random.Generator) -> LinearSurrogate | None:
    """From `dimension + 1 + TRIALS` calls; None if the margins are far from linear."""
    dimension, model = limit_state.dimension, limit_state.model
    u = rng.standard_normal((TRIALS, dimension))
    margin, y = limit_state(np.vstack([u, np.zeros(dimension), _STEP * np.eye(dimension)]))
    if not np.isfinite(margin).all():
        return None
    y = np.nan_to_num(y, posinf=0, neginf=0)
    slopes = (y[TRIALS + 1 :] - y[TRIALS]) / _STEP
    # Curvature in many inputs adds up to a shift, which the random points show.
    centre = (y[:TRIALS] - u @ slopes).mean(axis=0)
    x, margin = limit_state.points(u), margin[:TRIALS]
    errors = margins(limit_state.event, model, x, centre + u @ slopes) - margin
    if not (np.square(errors).mean(axis=0) < (1 - _LEAST_EXPLAINED) * margin.var(axis=0)).all():
        return None
    return LinearSurrogate(limit_state.inputs, model.output_names, centre, slopes)
