"""The centre of a failure region, and a quick sample around centres that weighs their regions."""

from math import sqrt

import numpy as np
from numpy.random import Generator

from uq_service.models.protocol import Array
from .limit_state import Branches, Settled
from .mixture import Cloud, Component, Mixture
from .regions import Part, scatter

#: A squared error e in a Gaussian's centre multiplies the weights' variance by exp(e).
_SHARP = 0.5
#: Beyond this squared error a centre is of no use to a proposal.
_BLURRED = 4.0
#: A regression's runs lie so far from the failure points: beyond a solver's noise and rounding,
#: and about as far as a rare event is deep.
_NUDGE = 0.4
#: A regression's runs for each input, and how often they are added to while it stays blurred.
_RUNS_PER_INPUT, _MOST_BATCHES = 3, 6
_FEWEST_RUNS = 48
#: Margins are planes if a regression leaves no more than this share of their variance.
_UNEXPLAINED = 0.2
#: The centre of fewer families is moved towards the likeliest points, in at most so many steps.
_MANY_FAMILIES, _RECENTRINGS = 3, 3


def centre(
    limit_state: Settled, branches: Branches, bundle: Part, last_call: int, rng: Generator
) -> Array | None:
    """The region's mean; None if it cannot be placed well enough to sample around.

    In many inputs the mean of a few chains is mostly noise. Only its part along the margins'
    slopes is then kept, which a regression on further runs finds despite noise and jumps.
    """
    mean, dimension = bundle.u.mean(axis=0), limit_state.dimension
    best, error = mean, dimension / bundle.cloud.effective_size
    size = max(_RUNS_PER_INPUT * dimension, _FEWEST_RUNS)
    columns = branches.comparisons(int(branches(bundle.margin[:1]).argmin()))
    u, margin = np.empty((0, dimension)), bundle.margin[:0]
    for batch in range(1, _MOST_BATCHES + 1):
        if error <= _SHARP or limit_state.calls + size > last_call:
            break
        near = sqrt(1 - _NUDGE**2) * rng.choice(bundle.u, size)
        near += _NUDGE * rng.standard_normal(near.shape)
        limit_state.expect(size)
        u, margin = np.vstack([u, near]), np.vstack([margin, limit_state(near)[0]])
        point, blur, planes = _along_slopes(mean, u, margin[:, columns])
        if not planes:
            # A jump or a pocket has sides that the margin's slope does not show.
            inside = limit_state.event.combine(margin) <= 0
            point, blur, _ = _along_slopes(mean, u, np.column_stack([margin[:, columns], inside]))
        if np.square(mean - point).sum() > scatter(dimension) / bundle.families:
            # Too much was dropped to be noise: the points lie deep beyond a face that no run met.
            return _recentred(limit_state, mean, size, last_call, rng)
        if blur < error:
            best, error = point, blur
        if blur * batch / _MOST_BATCHES > 2 * _BLURRED:
            break
    if error > _BLURRED:
        return None
    lone = bundle.families < _MANY_FAMILIES and scatter(dimension) < np.inf
    return _recentred(limit_state, best, size, last_call, rng) if lone else best


def _recentred(
    limit_state: Settled, point: Array, size: int, last_call: int, rng: Generator
) -> Array:
    """Steps of the cross-entropy method, for chains that may have stalled off the region's mode."""
    for _ in range(_RECENTRINGS):
        if limit_state.calls + 2 * size > last_call:
            break
        u, weights = weigh(limit_state, point[None], 2 * size, rng)
        if np.count_nonzero(weights) < len(point):
            break
        ones = np.ones(len(u))
        cloud = Cloud(u, weights, ones, np.arange(len(u))).part(ones).clipped()
        step = cloud.moments()[0] - point
        if step @ step < 2 * len(point) / cloud.effective_size:
            break
        point = point + step
    return point


def _along_slopes(mean: Array, u: Array, responses: Array) -> tuple[Array, float, bool]:
    """The part of `mean` along the responses' slopes, its squared error, and if planes fit."""
    from scipy.special import ndtri

    size, dimension = u.shape
    # Normal scores keep a run-out or an infinite margin from deciding the fit.
    ranks = [
        np.searchsorted(ordered, column) + np.searchsorted(ordered, column, side="right")
        for ordered, column in zip(np.sort(responses.T), responses.T, strict=True)
    ]
    scores = ndtri(np.transpose(ranks) / (2 * size))
    u, scores = u - u.mean(axis=0), scores - scores.mean(axis=0)
    inverse = np.linalg.inv(u.T @ u)
    slopes = inverse @ (u.T @ scores)
    if not slopes.any():
        return mean, np.inf, False
    factors = np.linalg.lstsq(slopes, mean, rcond=None)[0]
    residuals = (scores - u @ slopes) / sqrt(size - dimension)
    planes = (np.square(residuals).sum(axis=0) < _UNEXPLAINED * scores.var(axis=0)).all()
    blur = np.trace(inverse) * np.square(residuals @ factors).sum()
    return slopes @ factors, float(blur), bool(planes)


def weigh(limit_state: Settled, centres: Array, size: int, rng: Generator) -> tuple[Array, Array]:
    """Points around the centres, and weights that add up to the probability of any part nearby."""
    around = Mixture.of([Component.round(point) for point in centres])
    u = np.resize(centres, (size, centres.shape[1])) + rng.standard_normal((size, centres.shape[1]))
    limit_state.expect(size)
    inside = limit_state.event.combine(limit_state(u)[0]) <= 0
    return u, inside * np.exp(around.log_ratio(u)) / size
