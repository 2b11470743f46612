"""A stochastic model's own noise: runs that share it, and what is said of it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uq_service.execution.evaluator import Evaluator
from uq_service.models.protocol import Array
from .findings import Indices, entry

#: Its name beside the inputs in tables and charts; no input can be called so.
LABEL = "(own noise)"


def run_with_seeds(model: Evaluator, x: Array, draws: Sequence[int]) -> Array:
    """Outputs `(width, n, outputs)` at `x (width, n, inputs)`; equal `draws` share a row's seed.

    A vectorized call has one seed, so each of the `width` parts is a batch of its own.
    """
    seeds = {draw: model.seeds.fresh(x[draws.index(draw)]) for draw in dict.fromkeys(draws)}
    return np.stack([model(part, seeds[draw]) for part, draw in zip(x, draws, strict=True)])


def beside_inputs(indices: Indices, noise: Mapping[str, Any]) -> Indices:
    return {o: {**indices[o], LABEL: noise[o]} for o in indices} if noise else indices


def noise_fields(noise: Mapping[str, Any]) -> dict[str, Any]:
    return {"noise": {output: entry(index) for output, index in noise.items()}} if noise else {}


def silence_warnings(noise: Sequence[float]) -> list[str]:
    """`noise` holds its size in each output."""
    if any(size != 0 for size in noise):
        return []
    return [
        "The model is said to be stochastic, but no output changed with the seed. If it fixes its "
        "own seed, have it take `seed` instead; otherwise leave out `stochastic`."
    ]
