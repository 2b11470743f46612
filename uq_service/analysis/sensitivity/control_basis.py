"""The polynomials of one input each from which a control variate's terms are multiplied."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from uq_service.inputs import Inputs
from uq_service.models.protocol import Array

#: A product of functions, as their places in a basis. The constant is ().
Term = tuple[int, ...]

_MOST_LEGENDRE_DEGREE = 32
# Higher Hermite polynomials have their weight in tails that no sample reaches.
_HERMITE_DEGREE = 4
#: The b[n] of q[n + 1] = t q[n] - b[n] q[n - 1], for t uniform on (-2, 2) and for t normal.
_LEGENDRE = [4 * n * n / (4 * n * n - 1) for n in range(1, _MOST_LEGENDRE_DEGREE + 1)]
_HERMITE = [float(n) for n in range(1, _HERMITE_DEGREE + 1)]


class _Family:
    """Monic orthogonal polynomials of some inputs, each to its own degree; lowest degrees first."""

    def __init__(self, degrees: Mapping[int, int], steps: Sequence[float]) -> None:
        self.steps = steps
        self.inputs = sorted(degrees, key=lambda place: -degrees[place])
        levels = range(1, max(degrees.values(), default=0) + 1)
        self._counts = [sum(degree >= level for degree in degrees.values()) for level in levels]
        #: Each function's input and degree.
        self.keys = [
            (place, level)
            for level, count in zip(levels, self._counts, strict=True)
            for place in self.inputs[:count]
        ]
        self.norms = np.repeat(np.sqrt(np.cumprod(steps[: len(levels)])), self._counts)

    def fill(self, t: Array, out: NDArray[Any]) -> None:
        start = len(t)
        out[:start] = t
        first = last = out[:start]
        before, spare = np.ones((start, 1), out.dtype), np.empty_like(first)
        for count, step in zip(self._counts[1:], self.steps, strict=False):
            following = np.multiply(first[:count], last[:count], out=out[start : start + count])
            following -= np.multiply(before[:count], step, out=spare[:count])
            before, last, start = last, following, start + count


class Basis:
    """The constant, Legendre's polynomials in uniform inputs and Hermite's in others' scores.

    The mappings give a degree for each place among the random inputs.
    """

    def __init__(self, uniform: Mapping[int, int], other: Mapping[int, int]) -> None:
        self._uniform, self._other = _Family(uniform, _LEGENDRE), _Family(other, _HERMITE)
        self._keys = [(-1, 0), *self._uniform.keys, *self._other.keys]
        #: The input of each function; -1 for the constant.
        self.owners = [place for place, _ in self._keys]
        #: The root mean square of each function.
        self.norms = np.concatenate([[1.0], self._uniform.norms, self._other.norms])

    @classmethod
    def of(cls, inputs: Inputs, places: Sequence[int], degree: int) -> Self:
        """For the inputs at these places; the uniform ones go to `degree`."""
        uniform = [marginal.family == "uniform" for marginal in inputs.marginals.values()]
        return cls(
            {place: degree for place in places if uniform[place]},
            {place: _HERMITE_DEGREE for place in places if not uniform[place]},
        )

    def narrowed(self, used: Iterable[int]) -> tuple["Basis", dict[int, int]]:
        """The smallest basis that has these functions, and their places in it."""
        degrees = dict(self._keys[function] for function in sorted(used))
        uniform, other = (
            {place: degrees[place] for place in family.inputs if place in degrees}
            for family in (self._uniform, self._other)
        )
        basis = Basis(uniform, other)
        places = {key: place for place, key in enumerate(basis._keys)}
        return basis, {old: places[key] for old, key in enumerate(self._keys) if key in places}

    def __call__(self, p: Array, dtype: DTypeLike = float) -> NDArray[Any]:
        """The functions `(functions, n)` at points given as probabilities `(n, dimension)`."""
        from scipy.special import ndtri

        functions = np.empty((len(self.owners), len(p)), dtype)
        functions[0] = 1
        split = 1 + len(self._uniform.keys)
        if self._uniform.keys:
            self._uniform.fill(4 * p.T[self._uniform.inputs] - 2, functions[1:split])
        if self._other.keys:
            self._other.fill(ndtri(p.T[self._other.inputs]), functions[split:])
        return functions


@dataclass(frozen=True)
class Products:
    """Evaluates terms. They come longest first, so that each pass is over a slice."""

    columns: Sequence[NDArray[np.intp]]

    @classmethod
    def of(cls, terms: Sequence[Term]) -> Self:
        first = [term[0] if term else 0 for term in terms]
        later = ([t[k] for t in terms if len(t) > k] for k in range(1, len(terms[0])))
        return cls([np.array(column) for column in (first, *later)])

    def __call__(self, functions: NDArray[Any]) -> NDArray[Any]:
        values = functions[self.columns[0]]
        for column in self.columns[1:]:
            values[: len(column)] *= functions[column]
        return values
