"""Where the states of a diagram go: of several layouts, the one with the fewest crossings."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_HALF_SIZE = np.array([1.2, 1.0])
_TRIES = 24
_ITERATIONS = 150
#: The least distance from a state to another, and to an arrow that is not its own.
_APART, _CLEAR = 0.36, 0.12


def place_states(
    states: Sequence[str], links: Sequence[tuple[str, str]], start: str | None
) -> dict[str, Array]:
    size = len(states)
    pairs = {tuple(sorted(map(states.index, link))) for link in links if link[0] != link[1]}
    ends = np.array(sorted(pairs), dtype=int).reshape(-1, 2)
    angles = np.pi - 2 * np.pi * np.arange(size) / size
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    layouts = [_HALF_SIZE * ring]
    if len(ends) and size > 2:
        guesses = np.random.default_rng(0).normal(size=(_TRIES, size, 2))
        first = states.index(start) if start else 0
        layouts[:0] = [_framed(each, first) for each in _relaxed(guesses, _hops(ends, size))]
        # A row of states is drawn straight.
        layouts.insert(0, layouts[0] * [1, 0])
    best = min(layouts, key=lambda spots: _clutter(spots, ends))
    return dict(zip(states, best, strict=True))


def _hops(ends: NDArray[np.intp], size: int) -> Array:
    hops = np.where(np.eye(size), 0.0, np.inf)
    hops[ends[:, 0], ends[:, 1]] = hops[ends[:, 1], ends[:, 0]] = 1
    for via in range(size):
        hops = np.minimum(hops, hops[:, via, None] + hops[via])
    return np.minimum(hops, hops[np.isfinite(hops)].max() + 1)


def _relaxed(spots: Array, hops: Array) -> Array:
    """Stress majorisation, which makes distances follow the hops; the least stressed first."""
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    spread = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(_ITERATIONS):
        apart = spots[:, :, None] - spots[:, None]
        distances = np.maximum(np.linalg.norm(apart, axis=3), 1e-9)
        spots = spread @ ((weights * hops / distances)[..., None] * apart).sum(axis=2)
    return spots[np.argsort((weights * (distances - hops) ** 2).sum(axis=(1, 2)))]


def _framed(spots: Array, first: int) -> Array:
    """Turned to be wide, with the start on the left, and stretched to the frame."""
    spots = spots @ np.linalg.svd(spots - spots.mean(axis=0))[2].T
    spots = spots - (spots.max(axis=0) + spots.min(axis=0)) / 2
    scale = _HALF_SIZE / np.maximum(spots.max(axis=0), 1e-9)
    return spots * np.minimum(scale, 1.6 * scale.min()) * [-1 if spots[first, 0] > 0 else 1, 1]


def _clutter(spots: Array, ends: NDArray[np.intp]) -> int:
    tails, along = spots[ends[:, 0]], spots[ends[:, 1]] - spots[ends[:, 0]]
    offsets = spots - tails[:, None]
    sides = along[:, None, 0] * offsets[..., 1] - along[:, None, 1] * offsets[..., 0]
    straddles = sides[:, ends[:, 0]] * sides[:, ends[:, 1]] < -1e-12
    lengths = np.maximum(np.linalg.norm(along, axis=1), 1e-9)[:, None]
    shares = (offsets * along[:, None]).sum(axis=2) / lengths**2
    grazed = (np.abs(sides) < _CLEAR * lengths) & (np.abs(shares - 0.5) < 0.499)
    crowded = np.linalg.norm(spots[:, None] - spots, axis=2) < _APART
    return int(
        (straddles & straddles.T).sum() + 4 * grazed.sum() + 4 * (crowded.sum() - len(spots))
    )
