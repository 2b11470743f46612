"""A mixture of Gaussians, and Rosenblatt's map between it and standard normal space."""

from dataclasses import dataclass
from math import erfc, exp, log, pi, sqrt

import numpy as np

from uq_service.compiling import compiled
from uq_service.inputs.marginal import Array, score_of

#: A component with this much less of a tail than the one sought changes no digit of it.
_NEGLIGIBLE = 1e-14
#: Newton's steps end at this relative error of the tail; bisection alone needs fewer than the most.
_TOLERANCE, _MOST_STEPS = 1e-11, 100
#: Beyond this normal score, a tail underflows.
_FURTHEST = 37.0


@dataclass(frozen=True)
class Mixture:
    #: The weights sum to 1.
    log_weights: Array
    #: `(components, dimension)`.
    means: Array
    #: Lower triangular; each takes a deviation from its mean to independent standard scores.
    whitening: Array

    def scores(self, v: Array) -> Array:
        """`(components, points, dimension)`."""
        return (v - self.means[:, None]) @ self.whitening.swapaxes(1, 2)

    def log_parts(self, scores: Array) -> Array:
        """Each component's term of the density, `(components, points)`."""
        volumes = np.log(np.einsum("kii->ki", self.whitening) / sqrt(2 * pi)).sum(axis=1)
        squares = np.einsum("kni,kni->kn", scores, scores)
        return np.asarray((self.log_weights + volumes)[:, None] - squares / 2)

    def log_density(self, v: Array) -> Array:
        return np.asarray(np.logaddexp.reduce(self.log_parts(self.scores(v)), axis=0))

    def from_standard(self, u: Array) -> Array:
        """A point's image does not depend on the batch that it is in."""
        return self._walk(u, solving=True)[0]

    def to_standard(self, v: Array) -> Array:
        return score_of(*self._walk(v, solving=False)[1:])

    def _walk(self, points: Array, *, solving: bool) -> Array:
        found = np.empty((3, *points.shape))
        arrays = self.log_weights, self.means, self.whitening, points
        own = (np.array(each, dtype=float, order="C") for each in arrays)
        compiled(_walk, error_model="numpy")(*own, solving, found)
        return found


def _walk(
    log_weights: Array, means: Array, whitening: Array, points: Array, solving: bool, found: Array
) -> None:
    """Given the coordinates before it, each is a mixture of normal laws in one variable.

    `found` takes the mixture's points, and unless `solving` the tails below and above them.
    """
    count, dimension = means.shape
    centres, spreads, weights = np.empty(count), np.empty(count), np.empty(count)
    for n in range(len(points)):
        logs, v = log_weights.copy(), found[0, n]
        for i in range(dimension):
            top, total = logs.max(), 0.0
            for k in range(count):
                pull = 0.0
                for j in range(i):
                    pull += whitening[k, i, j] * (v[j] - means[k, j])
                spreads[k] = 1 / whitening[k, i, i]
                centres[k] = means[k, i] - pull * spreads[k]
                weights[k] = exp(logs[k] - top)
                total += weights[k]
            weights /= total
            if solving:
                # The smaller tail is solved for, mirrored so that it is always the lower one.
                side, score = (-1.0 if points[n, i] > 0 else 1.0), -abs(points[n, i])
                wanted = erfc(min(-score, _FURTHEST) / sqrt(2)) / 2
                low, high, x = np.inf, -np.inf, 0.0
                for k in range(count):
                    if weights[k] > _NEGLIGIBLE * wanted:
                        own = side * centres[k] + spreads[k] * score
                        low, high, x = min(low, own), max(high, own), x + weights[k] * own
                for _ in range(_MOST_STEPS if high > low else 0):
                    tail = density = 0.0
                    for k in range(count):
                        if weights[k] > _NEGLIGIBLE * wanted:
                            z = (x - side * centres[k]) / spreads[k]
                            tail += weights[k] * erfc(-z / sqrt(2)) / 2
                            density += weights[k] * exp(-z * z / 2) / spreads[k] / sqrt(2 * pi)
                    excess = log(tail / wanted) if tail > 0 else -np.inf
                    if abs(excess) < _TOLERANCE:
                        break
                    low, high = (low, x) if excess > 0 else (x, high)
                    x -= excess * tail / density
                    if not low < x < high:
                        x = (low + high) / 2
                v[i] = side * x
            else:
                v[i], found[1, n, i], found[2, n, i] = points[n, i], 0.0, 0.0
            for k in range(count):
                z = (v[i] - centres[k]) / spreads[k]
                logs[k] -= z * z / 2 + log(spreads[k])
                if not solving:
                    found[1, n, i] += weights[k] * erfc(-z / sqrt(2)) / 2
                    found[2, n, i] += weights[k] * erfc(z / sqrt(2)) / 2
