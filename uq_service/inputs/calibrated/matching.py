"""The mixture of Gaussians that follows a density far into its tails.

A fit to a sample knows nothing beyond the sample, and a rare event lies there. So the mixture's
log density is fitted to the true one by least squares, at points that reach that far. The number
of components grows until fresh points show no difference.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uq_service.inputs.marginal import Array
from uq_service.inputs.survey import even_normals
from uq_service.streams import stream
from .mixture import Mixture

LogDensity = Callable[[Array], Array]

#: The tails are followed to this normal score, a probability of 1e-9.
REACH = 6.0
#: The fit ends once the density is off by this share, in the root mean square over that reach.
_CLOSE = 0.03
#: The samples overrule the density if their scores' mean or spread is off by this. A sampler's own
#: error is well below it.
_ASTRAY = 0.35
#: The numbers of components, tried in turn. One that comes twice gets fresh points, further out.
_COUNTS = (1, 3, 6, 12, 24, 24, 40, 40)
#: The cost of a step grows with the square of the mixture's numbers.
_MOST_NUMBERS = 600
#: New points in a round, and the most that a fit uses.
_POINTS, _MOST_POINTS = 1_500, 4_500
#: Points that find the density's normalising constant.
_NORMALISING = 4_096
_EM_STEPS, _MOST_STEPS = 25, 30
#: The steps end once one gains less than this share.
_STALLED = 0.01
#: A larger error of the log density counts in proportion and not squared, as at a wall.
_OUTLYING = 0.5
#: The first guess takes the density to this power, to spread its components over the tails.
_FLATTENING = 0.15
#: A walk's steps, their length in the nearest component's scores, and the power of the density
#: that it follows, at which it wanders to about REACH.
_WALK, _STRIDE, _WALK_POWER = 8, 6.0, 0.1
#: No step widens a component beyond so many of the prior's deviations. No posterior has heavier
#: tails than its prior, and far beyond REACH nothing else would keep a light component in bounds.
_WIDEST = 1.5


@dataclass(frozen=True)
class Match:
    mixture: Mixture
    #: The logarithm of the density's integral; None if the mixture rests on the samples alone.
    log_constant: float | None
    #: The typical error of the log density, out to REACH.
    error: float


def match(samples: Array, log_density: LogDensity | None, far: Array) -> Match:
    """`samples` show where the density lies, and overrule it if it does not describe them.

    The points `far` show where else it lies, such as in a mode that is too light for any sample.
    """
    rng = stream(0, "match")
    if log_density:
        some = samples[rng.permutation(len(samples))[:_POINTS]]
        found = _to_density(some, far, log_density, rng)
        scores = found.mixture.to_standard(samples)
        if max(abs(scores.mean(axis=0)).max(), abs(scores.std(axis=0) - 1).max()) < _ASTRAY:
            return found
    return Match(_to_samples(samples), None, np.inf)


def _to_samples(samples: Array) -> Mixture:
    """With the number of components that best predicts one half of them from the other."""
    distinct, times = np.unique(samples, axis=0, return_counts=True)
    repeats = times.astype(float)
    halves = np.array_split(stream(0, "halves").permutation(len(distinct)), 2)
    (v, weights), (held, held_weights) = ((distinct[rows], repeats[rows]) for rows in halves)
    counts = [count for count in dict.fromkeys(_COUNTS) if _affordable(count, v.shape[1])]
    count = max(counts, key=lambda n: _of_samples(v, n, weights).log_density(held) @ held_weights)
    return _of_samples(distinct, count, repeats)


def _affordable(count: int, dimension: int) -> bool:
    return count == 1 or count * (dimension + 1) * (dimension + 2) / 2 <= _MOST_NUMBERS


def _to_density(
    samples: Array, far: Array, log_density: LogDensity, rng: np.random.Generator
) -> Match:
    dimension = samples.shape[1]
    mixture = _of_samples(samples, 1, np.ones(len(samples)))
    heights = log_density(v := np.vstack([samples, far]))
    peak = float(np.median(heights[: len(samples)])) + dimension / 2
    floor = -(REACH**2 + dimension) / 2
    heights, given = heights - peak, len(v)
    best, least = mixture, np.inf
    for count in (1, *_COUNTS):
        if not _affordable(count, dimension):
            break
        if len(v) > given:
            rows = np.r_[:given, given + rng.permutation(len(v) - given)][:_MOST_POINTS]
            mixture = _first_guess(v[rows], heights[rows], floor, count)
            mixture = _refined(mixture, v[rows], heights[rows], floor, len(samples))
        fresh, found = _explored(mixture, log_density, rng, walking=least < np.inf)
        v, heights = np.vstack([v, fresh]), np.r_[heights, found - peak]
        # The given points hold any mode that the mixture has lost.
        judged = np.r_[:given, len(v) - len(fresh) : len(v)]
        if (error := _error(mixture, v[judged], heights[judged], floor, len(samples))) < least:
            best, least = mixture, error
        if least < _CLOSE and len(v) > given + _POINTS:
            break
    return Match(best, _log_constant(best, log_density), least)


def _of_samples(v: Array, count: int, weights: Array) -> Mixture:
    """The likeliest mixture for a sample, by expectation and maximisation."""
    weights = weights / weights.sum()
    mixture = _of_shares(v, weights[None], np.diag(v.var(axis=0)) * 1e-12)
    while len(mixture.means) < count:
        shares = _shares(mixture, v) * weights
        for k in np.argsort(-shares.sum(axis=1))[: count - len(shares)]:
            away = v - mixture.means[k]
            longest = np.linalg.eigh((away.T * shares[k]) @ away)[1][:, -1]
            half = shares[k] * (away @ longest > 0)
            shares[k] -= half
            shares = np.vstack([shares, half])
        # As if each component had one more point, of the narrowest scatter yet seen.
        least = np.linalg.inv(np.mean(mixture.whitening.swapaxes(1, 2) @ mixture.whitening, axis=0))
        for _ in range(_EM_STEPS):
            mixture = _of_shares(v, shares, least * (weights @ weights))
            shares = _shares(mixture, v) * weights
    return mixture


def _shares(mixture: Mixture, v: Array) -> Array:
    parts = mixture.log_parts(mixture.scores(v))
    shares = np.exp(parts - parts.max(axis=0))
    return np.asarray(shares / shares.sum(axis=0))


def _of_shares(v: Array, shares: Array, added: Array) -> Mixture:
    totals = shares.sum(axis=1) + np.finfo(float).eps
    means = shares @ v / totals[:, None]
    away = v - means[:, None]
    scatter = (away.swapaxes(1, 2) * shares[:, None]) @ away + added
    factors = np.linalg.cholesky(scatter / totals[:, None, None])
    return Mixture(np.log(totals / totals.sum()), means, np.tril(np.linalg.inv(factors)))


def _first_guess(v: Array, heights: Array, floor: float, count: int) -> Mixture:
    inside = heights > floor
    return _of_samples(v[inside], count, np.exp(_FLATTENING * np.minimum(heights[inside], 0)))


def _explored(
    mixture: Mixture, log_density: LogDensity, rng: np.random.Generator, *, walking: bool
) -> tuple[Array, Array]:
    """Points out to REACH in every direction, and their log densities.

    With `walking`, half of them go on by Metropolis's steps, to follow a ridge that bends away.
    """
    dimension = mixture.means.shape[1]
    u, directions = rng.standard_normal((2, _POINTS, dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    v = mixture.from_standard(u + REACH * rng.random((_POINTS, 1)) * directions)
    heights, half = log_density(v), _POINTS // 2
    nearest = mixture.log_parts(mixture.scores(v[:half])).argmax(axis=0)
    strides = _STRIDE / np.sqrt(dimension) * np.linalg.inv(mixture.whitening)[nearest]
    for _ in range(_WALK if walking else 0):
        tried = v[:half] + (strides @ rng.standard_normal((half, dimension, 1)))[..., 0]
        found = log_density(tried)
        taken = np.flatnonzero(found > heights[:half] - rng.exponential(size=half) / _WALK_POWER)
        v[taken], heights[taken] = tried[taken], found[taken]
    return v, heights


def _residuals(logs: Array, heights: Array, floor: float) -> Array:
    """Far below the floor, neither density matters."""
    return np.asarray(np.logaddexp(logs, floor) - np.logaddexp(heights, floor))


def _loss(residuals: Array) -> float:
    return float(2 * _OUTLYING * np.mean(np.hypot(residuals, _OUTLYING) - _OUTLYING))


def _error(mixture: Mixture, v: Array, heights: Array, floor: float, samples: int) -> float:
    logs = mixture.log_density(v)
    logs += np.median((heights - logs)[:samples])
    return float(np.sqrt(_loss(_residuals(logs, heights, floor))))


def _refined(mixture: Mixture, v: Array, heights: Array, floor: float, samples: int) -> Mixture:
    """Levenberg and Marquardt's steps, each in the components' own standard scores."""
    from scipy.special import expit

    level = np.median((heights - mixture.log_density(v))[:samples])
    mixture = Mixture(mixture.log_weights + level, mixture.means, mixture.whitening)
    rows, columns = np.tril_indices(v.shape[1])
    damping, logs = 1e-3, mixture.log_density(v)
    for _ in range(_MOST_STEPS):
        residuals, z = _residuals(logs, heights, floor), mixture.scores(v)
        squares = (rows == columns) - z[..., rows] * z[..., columns]
        slopes = np.concatenate([np.ones_like(z[..., :1]), z, squares], axis=2)
        trust = np.sqrt(_OUTLYING / np.hypot(residuals, _OUTLYING) / len(v))
        slopes *= (np.exp(mixture.log_parts(z) - logs) * expit(logs - floor) * trust)[..., None]
        slopes = slopes.swapaxes(0, 1).reshape(len(v), -1)
        curvature, pull, loss = slopes.T @ slopes, slopes.T @ (residuals * trust), _loss(residuals)
        while damping < 1e3:
            step = np.linalg.solve(curvature + damping * np.eye(len(pull)), -pull)
            moved = _moved(mixture, step.reshape(len(z), -1).astype(float))
            tried = moved.log_density(v)
            if _loss(_residuals(tried, heights, floor)) < loss:
                mixture, logs, damping = moved, tried, damping / 5
                break
            damping *= 5
        if _loss(_residuals(logs, heights, floor)) > (1 - _STALLED) * loss:
            break
    weights = mixture.log_weights - np.logaddexp.reduce(mixture.log_weights)
    return Mixture(weights, mixture.means, mixture.whitening)


def _moved(mixture: Mixture, step: Array) -> Mixture:
    dimension = mixture.means.shape[1]
    step = np.clip(step, -2, 2)
    change = np.zeros_like(mixture.whitening)
    change[:, *np.tril_indices(dimension)] = step[:, 1 + dimension :]
    change = np.where(np.eye(dimension, dtype=bool), np.exp(change), change)
    shift = np.linalg.solve(mixture.whitening, step[:, 1 : 1 + dimension, None])[..., 0]
    whitening = change @ mixture.whitening
    before, after = (
        1 / np.linalg.norm(each, -2, (1, 2)) for each in (mixture.whitening, whitening)
    )
    swollen = after > np.maximum(before, _WIDEST)
    whitening[swollen] = mixture.whitening[swollen]
    return Mixture(mixture.log_weights + step[:, 0], mixture.means + shift, whitening)


def _log_constant(mixture: Mixture, log_density: LogDensity) -> float:
    from scipy.special import logsumexp

    v = mixture.from_standard(even_normals(mixture.means.shape[1], _NORMALISING, "constant"))
    return float(logsumexp(log_density(v) - mixture.log_density(v)) - np.log(len(v)))
