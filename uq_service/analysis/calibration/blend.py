"""Mixtures of normal laws fitted to samples: proposals for the sampler, and the samples' modes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .observed import Array, Indices

_MOST_PARTS, _PARTS_EACH = 16, 8
#: Samples for each number that a part estimates. With fewer, a fit follows the samples' accidents.
_SAMPLES_PER_NUMBER = 6
_EM_STEPS = 4
#: Each part's covariance is shrunk towards the parts' average, as if by so many samples.
_SHRINKAGE = 0.05
#: Steps are log-uniform over this range of a part's size, to suit good and poor fits alike.
_STRIDES = (np.log(0.3), np.log(3.0))
#: Two peaks are separate modes if the density between them falls below a tenth of the lower.
_VALLEY = np.log(10.0)
#: A mode has at least this weight, and so many samples.
_LEAST_MODE, _LEAST_SAMPLES = 0.005, 20
#: Parts are blurred by this share of the samples' spread, so that those along a thin curve touch.
_BLUR = 0.05


def log_sum(terms: Array) -> Array:
    """The log of the sum of exponentials along the first axis."""
    top = terms.max(axis=0)
    return top + np.log(np.exp(np.maximum(terms - top, -100.0)).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Blend:
    weights: Array
    means: Array
    #: Lower factors of the covariances.
    roots: Array

    @classmethod
    def joined(cls, *given: tuple[float, "Blend | None"]) -> "Blend":
        shares = [(share, blend) for share, blend in given if blend]
        weights = np.concatenate([share * blend.weights for share, blend in shares])
        means = np.concatenate([blend.means for _, blend in shares])
        return cls(weights / weights.sum(), means, np.concatenate([b.roots for _, b in shares]))

    @classmethod
    def fitted(cls, u: Array, rng: np.random.Generator, steps: int = _EM_STEPS) -> "Blend":
        """A few steps of expectation-maximisation, from cells around scattered samples."""
        size, dimension = u.shape
        numbers = (dimension + 1) * (dimension + 2) // 2
        parts = int(
            np.clip(
                size // (_SAMPLES_PER_NUMBER * numbers),
                2,
                min(_PARTS_EACH * dimension, _MOST_PARTS),
            )
        )
        # The seeding of k-means++, which gives a far mode a part of its own.
        distances = [((u - u[rng.integers(size)]) ** 2).sum(axis=1)]
        nearest = distances[0]
        while len(distances) < parts and nearest.any():
            chosen = np.searchsorted(nearest.cumsum(), rng.random() * nearest.sum())
            distances.append(((u - u[min(chosen, size - 1)]) ** 2).sum(axis=1))
            nearest = np.minimum(nearest, distances[-1])
        blend = cls.of(u, (np.array(distances) == nearest).astype(float))
        for _ in range(steps):
            terms = blend.log_parts(u)
            blend = cls.of(u, np.exp(np.maximum(terms - log_sum(terms), -100.0)))
        return blend

    @classmethod
    def of(cls, u: Array, shares: Array) -> "Blend":
        """Given each sample's share in each part, shape `(parts, n)`."""
        dimension = u.shape[1]
        counts = shares.sum(axis=1)
        kept = counts >= min(dimension + 2, counts.max())
        shares, counts = shares[kept], counts[kept]
        means = shares @ u / counts[:, None]
        offsets = np.ascontiguousarray(u.T) - means[:, :, None]
        scatter = (offsets * shares[:, None]) @ offsets.transpose(0, 2, 1)
        pooled = scatter.sum(axis=0) / counts.sum()
        covariances = (scatter + _SHRINKAGE * pooled) / counts[:, None, None]
        covariances += (1e-13 * np.trace(pooled) + 1e-24) * np.eye(dimension)
        return cls(counts / counts.sum(), means, np.linalg.cholesky(covariances))

    def merged(self) -> "Blend":
        """The normal law with the same mean and covariance."""
        mean = self.weights @ self.means
        spans = np.concatenate([self.roots, (self.means - mean)[:, :, None]], axis=2)
        stacked = np.hstack(list(np.sqrt(self.weights)[:, None, None] * spans))
        upper = np.asarray(np.linalg.qr(stacked.T, mode="r"))
        return Blend(np.ones(1), mean[None], (upper.T * np.sign(upper.diagonal()))[None])

    def blurred(self, added: Array) -> "Blend":
        covariances = self.roots @ self.roots.transpose(0, 2, 1) + added
        return Blend(self.weights, self.means, np.linalg.cholesky(covariances).astype(float))

    def widened(self, factor: float) -> "Blend":
        return Blend(self.weights, self.means, factor * self.roots)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        part = rng.choice(len(self.weights), size, p=self.weights)
        steps = rng.standard_normal((size, self.means.shape[1]))
        return self.means[part] + _each(self.roots, part, steps)

    def redrawn(self, u: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Independent proposals in place of `u`, and the log of their Hastings ratios."""
        fresh = self.draw(len(u), rng)
        return fresh, self.log_density(u) - self.log_density(fresh)

    def stepped(self, u: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Random steps shaped like each point's part, and the log of their Hastings ratios."""
        strides = np.exp(rng.uniform(*_STRIDES, (len(u), 1))) / np.sqrt(u.shape[1])
        here, out = self.log_parts(u).argmax(axis=0), rng.standard_normal(u.shape)
        steps = _each(self.roots, here, out)
        there = self.log_parts(moved := u + strides * steps).argmax(axis=0)
        back = _each(self._inverses, there, steps)
        squares = (out**2 - back**2).sum(axis=1)
        return moved, 0.5 * squares + self._log_volumes[here] - self._log_volumes[there]

    def distances(self, u: Array) -> Array:
        """Squared Mahalanobis distances, shape `(parts, n)`."""
        white = self._inverses @ (np.ascontiguousarray(u.T) - self.means[:, :, None])
        return np.einsum("kin,kin->kn", white, white)

    def log_parts(self, u: Array) -> Array:
        """Each part's weighted log density, but for the constant of the standard normal law."""
        return (np.log(self.weights) - self._log_volumes)[:, None] - 0.5 * self.distances(u)

    def log_density(self, u: Array) -> Array:
        return log_sum(self.log_parts(u))

    @cached_property
    def _log_volumes(self) -> Array:
        return np.log(np.einsum("kii->ki", self.roots)).sum(axis=1)

    @cached_property
    def _inverses(self) -> Array:
        return np.linalg.inv(self.roots).astype(float)


def _each(matrices: Array, which: Indices, vectors: Array) -> Array:
    """Each vector times its own one of the matrices."""
    products = np.empty_like(vectors)
    for part, matrix in enumerate(matrices):
        rows = np.flatnonzero(which == part)
        products[rows] = vectors[rows] @ matrix.T
    return products


def modes(u: Array, rng: np.random.Generator) -> Indices:
    """Each sample's mode, numbered by falling weight.

    Parts of a mixture are joined from the highest pass between them downward, unless the pass
    lies a valley below both peaks (persistence: Chazal, Guibas, Oudot and Skraba, 2013).
    """
    blend = Blend.fitted(u, rng, 3 * _EM_STEPS)
    blend = blend.blurred(_BLUR**2 * np.cov(u, rowvar=False))
    first, second = np.triu_indices(len(blend.weights), 1)
    along = np.linspace(0, 1, 9)[:, None, None]
    between = along * blend.means[first] + (1 - along) * blend.means[second]
    terms = blend.log_parts(np.vstack([u, *between]))
    peaks, weights = terms.max(axis=1), blend.weights.copy()
    passes = np.minimum(terms[first], terms[second]).max(axis=1) + np.log(2)
    mode, least = np.arange(len(peaks)), max(_LEAST_MODE, _LEAST_SAMPLES / len(u))
    for pair in np.argsort(-passes):
        a, b = mode[first[pair]], mode[second[pair]]
        shallow = min(peaks[a], peaks[b]) - passes[pair] < _VALLEY
        if a != b and (shallow or min(weights[a], weights[b]) < least):
            mode[mode == b] = a
            peaks[a], weights[a] = max(peaks[a], peaks[b]), weights[a] + weights[b]
    _, labels, counts = np.unique(
        mode[terms[:, : len(u)].argmax(axis=0)], return_inverse=True, return_counts=True
    )
    return np.argsort(np.argsort(-counts, kind="stable"))[labels]
