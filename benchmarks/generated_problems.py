"""Random problems with exact answers, whose failure regions the slope at the mean does not show.

A family is written in a few independent standard normal variables z, for which the distribution
of its margin is known. These are then turned at random into the inputs, and the margin is
flawed as a solver's would be. Margins are in units of the main limit's standard deviation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

DIMENSIONS = (2, 3, 5, 8, 12, 20, 40, 100, 200)
FLAWS = ("plain", "rounded", "capped", "noisy")
#: The step of a rounded margin, and the standard deviation of a noisy one.
STEPS, NOISES = (0.003, 0.1), (0.01, 0.1)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(80)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_LOG_STD = 0.2


@dataclass(frozen=True)
class Shape:
    latents: int
    #: `(n, outputs)` from z.
    margins: Callable
    #: Each output's chance of being at most t; several outputs are independent.
    below: Callable
    #: The sets of outputs that fail the system together.
    cuts: tuple = ((0,),)


@dataclass(frozen=True)
class Generated:
    name: str
    inputs: dict
    g: Callable
    event: str
    reference: float
    correlation: tuple = ()


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _shares(rng):
    """The main limit's distance, and the probability of a hidden part: 0.3 to 30 times its own."""
    total, ratio = log_uniform(rng, 1e-6, 1e-2), log_uniform(rng, 0.3, 30)
    return -ndtri(total / (1 + ratio)), total * ratio / (1 + ratio)


def _either(one, other):
    return one + other - one * other


def island(rng, room):
    """A ball in 2 to 4 variables, on the far side of the origin from the main limit."""
    beta, hidden = _shares(rng)
    count = int(rng.integers(2, min(room, 4) + 1))
    radius, slope = rng.uniform(0.8, 1.4), log_uniform(rng, 1.5, 5)
    direction = rng.standard_normal(count)
    direction[0] = -abs(direction[0])

    def ball(t, distance):
        return stats.ncx2.cdf(np.maximum(radius + t / slope, 0) ** 2, count, distance**2)

    distance = optimize.brentq(lambda at: ball(0, at) - hidden, 0.01, 9)
    centre = distance * direction / np.linalg.norm(direction)

    def margins(z):
        return np.minimum(beta - z[:, 0], slope * (np.linalg.norm(z - centre, axis=1) - radius))

    # The two parts do not meet for any t that a flaw reaches.
    return Shape(count, margins, lambda t: ndtr(t - beta) + ball(t, distance))


def branch(rng, room):
    """A second, steeper limit; with room for it, the main one is curved."""
    beta, hidden = _shares(rng)
    other, slope = -ndtri(hidden), log_uniform(rng, 2, 20)
    bend = rng.uniform(0, 0.1) * (room > 2)

    def margins(z):
        return np.minimum(beta - z[:, 0] + bend * z[:, -1] ** 2, slope * (other - z[:, 1]))

    def below(t):
        main = ndtr(np.subtract.outer(t - beta, bend * _NODES**2)) @ _WEIGHTS
        return _either(main, ndtr(t / slope - other))

    return Shape(min(room, 3), margins, below)


def switch(rng, room):
    """Beyond a threshold the margin drops, and follows another slope."""
    beta, hidden = _shares(rng)
    given, slope = log_uniform(rng, 0.05, 0.8), rng.uniform(1, 3)
    threshold, after = -ndtri(hidden / given), -ndtri(given)

    def margins(z):
        return np.where(z[:, 1] > threshold, slope * (after - z[:, 0]), beta - z[:, 0])

    def below(t):
        return ndtr(threshold) * ndtr(t - beta) + ndtr(-threshold) * ndtr(t / slope - after)

    return Shape(2, margins, below)


def band(rng, room):
    """A resonance: failure within a narrow range of one variable, and safety beyond it."""
    beta, hidden = _shares(rng)
    half, slope = rng.uniform(0.15, 0.5), log_uniform(rng, 2, 8)

    def inside(t, centre):
        reach = np.maximum(half + t / slope, 0)
        return ndtr(reach - centre) - ndtr(-reach - centre)

    centre = optimize.brentq(lambda at: inside(0, at) - hidden, 0, 9)

    def margins(z):
        return np.minimum(beta - z[:, 0], slope * (abs(z[:, 1] - centre) - half))

    return Shape(2, margins, lambda t: _either(ndtr(t - beta), inside(t, centre)))


def series(rng, room):
    """Two to six members of like weight, with the `min` inside the model; a load joins them."""
    count = int(rng.integers(2, min(room, 6) + 1))
    shared = rng.uniform(0, 0.7) * (room > count)
    betas = -ndtri(log_uniform(rng, 1e-6, 1e-2) * rng.dirichlet(np.full(count, 2.0)))
    slopes, own = np.exp(rng.uniform(0, np.log(4), count)), np.sqrt(1 - shared**2)

    def margins(z):
        return (slopes * (betas - own * z[:, :count] - shared * z[:, -1:])).min(axis=1)

    def below(t):
        limits = np.divide.outer(t, slopes) - betas
        each = ndtr((limits[..., None] + shared * _NODES) / own)
        with np.errstate(divide="ignore"):
            return -np.expm1(np.log1p(-each).sum(axis=-2)) @ _WEIGHTS

    return Shape(min(room, count + 1), margins, below)


def fault_tree(rng, room):
    """Components, each with a margin of its own, and cut sets of one to three of them."""
    count = int(rng.integers(2, min(room, 6) + 1))
    order = rng.permutation(count).tolist()
    drawn = {tuple(sorted(rng.choice(count, min(rng.integers(2, 4), count), False))) for _ in order}
    cuts = sorted(tuple(map(int, cut)) for cut in drawn)
    chances = log_uniform(rng, 1e-3, 5e-2) * np.exp(rng.uniform(-0.7, 0.7, count))
    if count > 2 and rng.random() < 0.5:
        # One component fails the system alone, about as often as a pair does.
        cuts = [cut for cut in cuts if order[0] not in cut] or [tuple(sorted(order[1:3]))]
        cuts.append((order[0],))
        chances[order[0]] **= 2
    betas = -ndtri(chances)
    return Shape(count, lambda z: betas - z, lambda t: ndtr(np.subtract.outer(t, betas)), (*cuts,))


FAMILIES = {each.__name__: each for each in (island, branch, switch, band, series, fault_tree)}


def _probability(shape, chances):
    """Of any cut set, by a sum over the states of the outputs."""
    chances = np.ravel(chances)
    states = np.array(list(product([False, True], repeat=len(chances))))
    down = np.any([states[:, list(cut)].all(axis=1) for cut in shape.cuts], axis=0)
    return float(np.where(states[down], chances, 1 - chances).prod(axis=1).sum())


def _scatter(x, count):
    """Standard normal numbers that each point's bits fix, like the noise of remeshing."""
    words = np.ascontiguousarray(x).view(np.uint64)
    state = (words * (2 * np.arange(x.shape[1], dtype=np.uint64) + np.uint64(1))).sum(axis=1)
    state = state[:, None] + np.arange(1, count + 1, dtype=np.uint64) * np.uint64(
        0x9E3779B97F4A7C15
    )
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return ndtri(((state >> np.uint64(12)) + 0.5) / 2.0**52)


def generate(family, seed, dimension=None, flaw=None):
    """A problem of the family; the seed draws whatever is not given."""
    rng = np.random.default_rng([seed, list(FAMILIES).index(family)])
    drawn = DIMENSIONS[seed % len(DIMENSIONS)], FLAWS[seed % len(FLAWS)]
    dimension, flaw = dimension or drawn[0], flaw or drawn[1]
    shape = FAMILIES[family](rng, dimension)
    # Half the problems are turned through all the inputs, and half through a few of them.
    few = min(dimension, int(rng.integers(shape.latents, 9)))
    mixed = dimension if rng.random() < 0.5 else few
    axes = np.zeros((dimension, shape.latents))
    turn = stats.ortho_group.rvs(mixed, random_state=rng)
    axes[rng.choice(dimension, mixed, replace=False)] = turn[:, : shape.latents]
    logarithmic = rng.random() < 0.5
    law = {"distribution": "normal", "mean": 0, "std": 1}
    if logarithmic:
        law = {"distribution": "lognormal", "log_mean": 0, "log_std": _LOG_STD}
    step, noise, cap = log_uniform(rng, *STEPS), log_uniform(rng, *NOISES), rng.uniform(1, 4)
    unit = log_uniform(rng, 1e-3, 1e6)

    def g(x):
        z = (np.log(x) / _LOG_STD if logarithmic else x) @ axes
        margins = shape.margins(z).reshape(len(x), -1)
        if flaw == "rounded":
            margins = step * np.round(margins / step)
        elif flaw == "capped":
            margins = np.minimum(margins, cap)
        elif flaw == "noisy":
            margins = margins + noise * _scatter(x, margins.shape[1])
        return {f"g{k}": unit * column for k, column in enumerate(margins.T)}

    chances = shape.below(np.array(step / 2 if flaw == "rounded" else 0.0))
    if flaw == "noisy":
        # The flaw's far tail is cut, where the parts of an island's problem would meet.
        near = abs(_NODES) < 7
        chances = _WEIGHTS[near] @ shape.below(noise * _NODES[near])
    event = " or ".join("(" + " and ".join(f"g{k} <= 0" for k in cut) + ")" for cut in shape.cuts)
    name = f"{family} {seed}: {dimension} inputs, {mixed} matter, {flaw}"
    inputs = {f"x{k}": law for k in range(dimension)}
    return Generated(name, inputs, g, event, _probability(shape, chances))
