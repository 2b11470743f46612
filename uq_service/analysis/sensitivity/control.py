"""A control variate for Sobol' indices: a small orthonormal expansion fitted to the first runs.

Its own indices are known exactly, so the error that the design makes on it can be measured and
taken off the model's. The closer the fit, the less error is left; a poor fit removes none.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from uq_service.analysis.sensitivity.expansion import variance_parts
from uq_service.analysis.sensitivity.pick_freeze import PickFreeze
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array

Terms = NDArray[np.intp]

_LEGENDRE_DEGREE = 16
# Higher Hermite polynomials have their weight in tails that no sample reaches.
_HERMITE_DEGREE = 4
_LEGENDRE_STEPS = [n / (4 * n * n - 1) ** 0.5 for n in range(1, _LEGENDRE_DEGREE + 1)]
_HERMITE_STEPS = [n**0.5 for n in range(1, _HERMITE_DEGREE + 1)]
_MOST_INPUTS = 128
_MOST_TERMS = 120
_RUNS_PER_TERM = 10
_PARENTS = 24
_ROUNDS = 6
_LARGEST_ORDER = 4
_CACHED_ROWS = 1_024


@dataclass(frozen=True)
class Basis:
    """Orthonormal polynomials: Legendre's in a uniform input, Hermite's in any other's score."""

    #: Places among the random inputs.
    uniform: list[int]
    other: list[int]

    @classmethod
    def of(cls, inputs: Inputs, places: Sequence[int]) -> Self:
        uniform = [marginal.family == "uniform" for marginal in inputs.marginals.values()]
        return cls([i for i in places if uniform[i]], [i for i in places if not uniform[i]])

    @property
    def owners(self) -> Terms:
        """The input of each function; the first is the constant, and has -1."""
        parts = [-1], self.uniform * _LEGENDRE_DEGREE, self.other * _HERMITE_DEGREE
        return np.concatenate(parts).astype(np.intp)

    def __call__(self, p: Array) -> Array:
        """The functions `(functions, n)` at points given as probabilities `(n, dimension)`."""
        from scipy.special import ndtri

        split = 1 + len(self.uniform) * _LEGENDRE_DEGREE
        functions = np.empty((split + len(self.other) * _HERMITE_DEGREE, len(p)))
        functions[0] = 1
        if self.uniform:
            _recur(2 * p.T[self.uniform] - 1, _LEGENDRE_STEPS, functions[1:split])
        if self.other:
            _recur(ndtri(p.T[self.other]), _HERMITE_STEPS, functions[split:])
        return functions


def _recur(x: Array, steps: Sequence[float], out: Array) -> None:
    """Fill `out`, degree by degree, from x p[n] = steps[n] p[n + 1] + steps[n - 1] p[n - 1]."""
    p = out.reshape(len(steps), *x.shape)
    np.divide(x, steps[0], out=p[0])
    for n in range(1, len(steps)):
        np.multiply(x, p[n - 1], out=p[n])
        p[n] -= steps[n - 1] * (p[n - 2] if n > 1 else 1)
        p[n] *= 1 / steps[n]


@dataclass(frozen=True)
class Control:
    """One expansion for each output."""

    design: PickFreeze
    basis: Basis
    #: Each term's functions `(terms, order)`, padded with the constant.
    terms: Sequence[Terms]
    coefficients: Sequence[Array]

    @classmethod
    def fit(cls, design: PickFreeze, p: Array, y: Array) -> Self:
        """From the first rows of the design, with `y` at unit scale."""
        changes = np.nan_to_num(y[2 : 2 + len(design.members)] - y[0]) ** 2
        effects = changes.sum(axis=1)
        effects = (effects / np.maximum(effects.sum(axis=0), 1e-300)).max(axis=1)
        active = [i for k in np.argsort(-effects) if effects[k] for i in design.members[k]]
        basis = Basis.of(design.inputs, active[:_MOST_INPUTS])
        functions = basis(np.concatenate(p))
        fits = [_select(functions, basis.owners, values) for values in np.concatenate(y[:2]).T]
        return cls(design, basis, *zip(*fits, strict=True))

    def exact(self) -> Array:
        """The parts of the variance `(outputs, factors, parts)`."""
        design, parts = self.design, []
        for terms, coefficients in zip(self.terms, self.coefficients, strict=True):
            owners = self.basis.owners[terms]
            present = (owners[..., None] == np.arange(design.inputs.dimension)).any(axis=1)
            parts.append(variance_parts(present, coefficients, design.members, design.second_order))
        return np.array(parts)

    def __call__(self, p: Array) -> Array:
        """The values `(width, n, outputs)` on rows of the design."""
        count, owners = len(self.design.members), self.basis.owners
        factor_of = np.full(self.design.inputs.dimension + 1, -1)
        for factor, members in enumerate(self.design.members):
            factor_of[list(members)] = factor
        values = np.empty((len(self.terms), self.design.width, p.shape[1]))
        for start in range(0, p.shape[1], _CACHED_ROWS):
            rows = slice(start, start + _CACHED_ROWS)
            a, b = self.basis(p[0, rows]), self.basis(p[1, rows])
            for found, terms, weights in zip(values, self.terms, self.coefficients, strict=True):
                factors = factor_of[owners[terms]]
                found[0, rows], found[2 : 2 + count, rows] = _swapped(
                    a, b, terms, weights, factors, count
                )
                if self.design.second_order:
                    found[1, rows], found[2 + count :, rows] = _swapped(
                        b, a, terms, weights, factors, count
                    )
                else:
                    found[1, rows] = weights @ _product(b, terms)
        return values.transpose(1, 2, 0)


def _product(functions: Array, terms: Terms) -> Array:
    values = functions[terms[:, 0]]
    for column in terms.T[1:]:
        used = np.flatnonzero(column)
        values[used] *= functions[column[used]]
    return values


def _swapped(
    own: Array, other: Array, terms: Terms, coefficients: Array, factors: Terms, count: int
) -> tuple[Array, Array]:
    """An expansion at some points, and with each factor in turn taken from the other points."""
    values = _product(own, terms)
    touched = (factors == np.arange(count)[:, None, None]).any(axis=2)
    factor, term = np.nonzero(touched)
    mixed = terms[term] + len(own) * (factors[term] == factor[:, None])
    weights = np.zeros((count, len(term)))
    weights[factor, np.arange(len(term))] = coefficients[term]
    changed = weights @ _product(np.concatenate([own, other]), mixed)
    return coefficients @ values, (~touched * coefficients) @ values + changed


def _select(functions: Array, owners: Terms, y: Array) -> tuple[Terms, Array]:
    """Add the products of a large term and one more function that the residual clearly holds."""
    size = len(y)
    terms = np.zeros((1, _LARGEST_ORDER), dtype=np.intp)
    coefficients: Array = np.zeros(1)
    if not np.isfinite(y).all():
        return terms, coefficients
    most = min(_MOST_TERMS, size // _RUNS_PER_TERM)
    values, gram = np.empty((most + 1, size)), np.empty((most + 1, most + 1))
    values[0], gram[0, 0], residual = 1, size, y - y.mean()
    # Single precision is enough to pick the terms, though not to fit them.
    rough = functions.astype(np.float32)
    squares = rough**2
    for remaining in range(_ROUNDS, 0, -1):
        if residual @ residual <= 1e-20 * size:
            break
        growing = np.flatnonzero(terms[1:, -1] == 0) + 1
        parents = np.append(0, growing[np.argsort(-np.abs(coefficients[growing]))[:_PARENTS]])
        weighted = values[parents].astype(np.float32)
        weighted *= (residual / np.abs(residual).max()).astype(np.float32)
        sums = np.abs(weighted @ rough.T)
        clear = sums**2 > 2 * np.log(sums.size + 1) * (weighted**2 @ squares.T)
        clear &= (owners[terms[parents]][..., None] != owners).all(axis=1) & (owners >= 0)
        known = dict.fromkeys(map(tuple, terms.tolist()))
        room = len(terms) + -(-(most - len(terms)) // min(remaining, 3))
        for parent, function in np.argwhere(clear)[np.argsort(-sums[clear])].tolist():
            if len(known) >= room:
                break
            known[tuple(sorted([function, *terms[parents[parent], :-1]], reverse=True))] = None
        added = np.array(list(known))[len(terms) :]
        new_values = _product(functions, added)
        # The sample must have seen a term's whole weight, or the fit says little about it.
        seen = np.abs(np.log(np.vecdot(new_values, new_values) / size)) < 0.5
        if not seen.any():
            break
        new = slice(len(terms), len(terms) + int(seen.sum()))
        terms, every = np.concatenate([terms, added[seen]]), slice(new.stop)
        values[new] = new_values[seen]
        gram[new, every] = values[new] @ values[every].T
        gram[every, new] = gram[new, every].T
        ridged = gram[every, every] + 1e-12 * np.eye(len(terms))
        coefficients = np.linalg.solve(ridged, values[every] @ y).astype(float)
        residual = y - coefficients @ values[every]
    return terms, coefficients
