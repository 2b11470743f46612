"""Stationary correlation functions, written to work in place on cache-sized blocks."""

import numpy as np

from surrogates.scaling import Array

#: Each kernel is a function of s = FACTOR * (distance / length scale)².
FACTOR = {"matern12": 1.0, "matern32": 3.0, "matern52": 5.0, "squared_exponential": 0.5}


def correlation(kernel: str, s: Array) -> Array:
    """The correlation at `s`, which is overwritten."""
    if kernel == "squared_exponential":
        return _decay(np.negative(s, out=s))
    r = np.sqrt(s)
    if kernel == "matern12":
        return _decay(np.negative(r, out=r))
    if kernel == "matern32":
        np.add(r, 1, out=s)
    else:
        s *= 1 / 3
        s += r
        s += 1
    s *= _decay(np.negative(r, out=r))
    return s


def correlation_and_slope(kernel: str, s: Array) -> tuple[Array, Array]:
    """The correlation, and -2 times its derivative by `s`."""
    if kernel == "squared_exponential":
        value = _decay(-s)
        return value, 2 * value
    r = np.sqrt(s)
    decay = _decay(-r)
    if kernel == "matern12":
        return decay, np.divide(decay, r, out=np.zeros_like(r), where=r > 0)
    first_order = (1 + r) * decay
    if kernel == "matern32":
        return first_order, decay
    return first_order + s * decay / 3, first_order / 3


def _decay(exponent: Array) -> Array:
    # Subnormal numbers would slow the exponential, and every later product, a hundredfold.
    if exponent.size and exponent.min() < -100:
        np.maximum(exponent, -100.0, out=exponent)
    return np.exp(exponent, out=exponent)


class CrossCorrelation:
    """Correlations with fixed points. Every squared distance comes from one matrix product."""

    def __init__(self, kernel: str, length_scales: Array, points: Array) -> None:
        self._kernel = kernel
        self._stretch = np.sqrt(FACTOR[kernel]) / length_scales
        self._points = points * self._stretch
        squares = np.einsum("ij,ij->i", self._points, self._points)
        self._right = np.vstack([-2 * self._points.T, squares, np.ones(len(points))])

    def __call__(self, z: Array) -> Array:
        """Shape `(len(z), len(points))`."""
        stretched = z * self._stretch
        if self._kernel == "matern12":
            # Its cusp would turn the product's rounding of 1e-16 into 1e-8.
            from scipy.spatial.distance import cdist

            return correlation(self._kernel, cdist(stretched, self._points, "sqeuclidean"))
        left = np.ones((len(z), z.shape[1] + 2))
        left[:, :-2] = stretched
        left[:, -1] = np.einsum("ij,ij->i", stretched, stretched)
        s = left @ self._right
        return correlation(self._kernel, np.abs(s, out=s))
