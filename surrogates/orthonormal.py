"""Polynomials of one input, orthonormal for its distribution or for its values in the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrogates.scaling import Array, centre_and_spread

# The trapezoid rule in normal scores converges fast for any marginal and ignores its units.
# Its ends leave out a probability of 1e-15.
SCORES = np.linspace(-8.0, 8.0, 1601)
#: The scores at which a basis remembers its distribution's quantiles.
LANDMARKS = np.array([-4.0, -2.0, -1.0, 0.0, 1.0, 2.0, 4.0])


@dataclass(frozen=True, eq=False)
class Polynomials:
    """With t = (x - centre) / spread: b[k] p[k+1] = (t - a[k]) p[k] - b[k-1] p[k-1], p[0] = 1."""

    centre: float
    spread: float
    a: Array
    b: Array
    #: The distribution's quantiles at `LANDMARKS`; empty for a basis made from data.
    quantiles: Array

    @property
    def degree(self) -> int:
        return len(self.a)

    @classmethod
    def for_data(cls, values: Array, degree: int) -> "Polynomials":
        if not centre_and_spread(values)[1]:
            return cls(float(values[0]), 1.0, np.empty(0), np.empty(0), np.empty(0))
        nodes, counts = np.unique(values, return_counts=True)
        return cls._for_measure(nodes, counts / len(values), degree, np.empty(0))

    @classmethod
    def for_marginal(cls, marginal: Any, degree: int) -> "Polynomials":
        """For a chaospy or SciPy distribution, or a function from normal scores to values."""
        at_scores = from_scores(marginal)
        if (exact := _exact_recurrence(marginal, degree)) is not None:
            alpha, beta = exact
            centre, spread = float(alpha[0]), float(np.sqrt(beta[1]))
            a, b = (alpha[:degree] - centre) / spread, np.sqrt(beta[1 : degree + 1]) / spread
            return cls(centre, spread, a, b, at_scores(LANDMARKS))
        weights = np.exp(-(SCORES**2) / 2)
        nodes = at_scores(SCORES)
        if not np.isfinite(nodes).all() or not centre_and_spread(nodes)[1]:
            raise ValueError("A marginal must scatter and have finite quantiles; or give None.")
        return cls._for_measure(nodes, weights / weights.sum(), degree, at_scores(LANDMARKS))

    @classmethod
    def _for_measure(cls, nodes: Array, weights: Array, degree: int, marks: Array) -> "Polynomials":
        """The Lanczos process on a discrete measure, reorthogonalised (Gautschi 2004, 2.2.3)."""
        centre = float(weights @ nodes)
        reach = np.abs(nodes - centre).max()
        spread = float(reach * np.sqrt(weights @ ((nodes - centre) / reach) ** 2))
        t = (nodes - centre) / spread
        vectors, a, b = [np.sqrt(weights)], [], []
        for _ in range(min(degree, len(nodes) - 1)):
            found, following = np.array(vectors), t * vectors[-1]
            diagonal = following @ vectors[-1]
            for _ in range(2):
                following = following - (found @ following) @ found
            norm = np.linalg.norm(following)
            if norm < 1e-7:
                break
            a.append(diagonal)
            b.append(norm)
            vectors.append(following / norm)
        return cls(centre, spread, np.array(a), np.array(b), marks)

    def fill(self, x: Array, out: Array) -> None:
        """Write the polynomials of degree 1, 2, ... at `x` into the rows of `out`."""
        t = (x - self.centre) / self.spread
        for k, row in enumerate(out):
            np.subtract(t, self.a[k], out=row)
            if k:
                row *= out[k - 1]
                row -= self.b[k - 1] * (out[k - 2] if k > 1 else 1.0)
            row *= 1 / self.b[k]

    def is_for(self, marginal: Any) -> bool:
        """Whether this basis was made for that distribution."""
        if not len(self.quantiles):
            return False
        gap = np.abs(from_scores(marginal)(LANDMARKS) - self.quantiles)
        return bool((gap <= 1e-6 * self.spread).all())


def _exact_recurrence(marginal: Any, degree: int) -> Array | None:
    """chaospy's closed form of the monic recurrence, for the families that have one."""
    if not hasattr(marginal, "ttr"):
        return None
    import chaospy

    try:
        found = np.array(marginal.ttr(np.arange(degree + 2)[None]), dtype=float).reshape(2, -1)
    except (chaospy.UnsupportedFeature, NotImplementedError):
        return None
    return found if np.isfinite(found).all() and (found[1, 1:] > 0).all() else None


def from_scores(marginal: Any) -> Callable[[Array], Array]:
    """The map from standard normal scores to a distribution's values."""
    if not hasattr(marginal, "ppf"):
        if not callable(marginal):
            raise ValueError(
                "A marginal must be a chaospy or SciPy distribution, a function of normal scores, "
                f"or None; got {marginal!r}."
            )
        return marginal
    from scipy.special import ndtr

    def quantile(scores: Array) -> Array:
        below = np.asarray(marginal.ppf(ndtr(scores)), dtype=float)
        if not hasattr(marginal, "isf"):
            return below
        return np.where(scores > 0, marginal.isf(ndtr(-scores)), below)

    return quantile
