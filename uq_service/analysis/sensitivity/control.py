"""A control variate for Sobol' indices: a small orthonormal expansion fitted to the first runs.

Its own indices are known exactly, so the error that the design makes on it can be measured and
taken off the model's. The closer the fit, the less error is left; a poor fit removes none.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from math import prod
from typing import Self

import numpy as np

from surrogates.activity import counting
from uq_service.curves import Quantity
from uq_service.models.protocol import Array
from .along import weights_of
from .control_basis import Basis, Products, Term
from .control_terms import fit_terms
from .expansion import variance_parts
from .pick_freeze import PickFreeze

_MOST_INPUTS = 128
_LARGE_SIZE = 8_192
_RUNS_PER_TERM = 10
_CACHED_ROWS = 512
#: A curve's modes are found on so many of its points. Modes past these, or below this share of
#: the first, are too rough for a small expansion to follow.
_PROBED_POINTS, _MOST_MODES, _LEAST_MODE = 128, 16, 1e-4


class Control:
    """An expansion for each number and each mode of a curve, as coefficients of unit terms.

    `mixes` has, by output, its expansions and the matrix that turns them into its columns.
    """

    def __init__(
        self,
        design: PickFreeze,
        basis: Basis,
        expansions: Sequence[Mapping[Term, float]],
        mixes: Mapping[str, tuple[slice, Array]],
    ) -> None:
        self._mixes = mixes
        self._design = design
        self._basis = basis
        self._expansions = expansions
        factor_of = {place: k for k, members in enumerate(design.members) for place in members}
        factors = [factor_of.get(owner, -1) for owner in basis.owners]
        self._factored = [
            _Factored(expansion, basis.norms.tolist(), factors, len(design.members))
            for expansion in expansions
        ]

    @classmethod
    def fit(
        cls, design: PickFreeze, p: Array, y: Array, scale: Array, quantities: Iterable[Quantity]
    ) -> Self:
        """From the first rows of the design, with `y` divided by `scale` to unit size."""
        mixes: dict[str, tuple[slice, Array]] = {}
        targets: list[Array] = []
        for each in quantities:
            own = y[..., each.span]
            modes, mix = _modes(own, scale[each.span]) if each.axis else (own, np.ones((1, 1)))
            mixes[each.name] = slice(len(targets), len(targets) + len(mix)), mix
            targets.extend(np.moveaxis(modes, -1, 0))
        y = np.stack(targets, axis=-1)
        changes = y[2 : 2 + len(design.members)] - y[0]
        effects = np.nansum(changes * changes, axis=1)
        effects = (effects / np.maximum(effects.sum(axis=0), 1e-300)).max(axis=1)
        active = [i for k in np.argsort(-effects) if effects[k] for i in design.members[k]]
        # A large design is so accurate by itself that only a closer fit improves on it.
        degree, most = (16, 120) if design.size < _LARGE_SIZE else (32, 240)
        basis = Basis.of(design.inputs, active[:_MOST_INPUTS], degree)
        p, y = np.concatenate(p), np.concatenate(y[:2])
        functions, most = basis(p, np.float32), min(most, len(y) // _RUNS_PER_TERM)
        each_output = counting(y.T, "control variate of output")
        fits = [fit_terms(basis, functions, values, most) for values in each_output]
        basis, places = basis.narrowed(set(chain.from_iterable(chain.from_iterable(fits))))
        moved = [{tuple(map(places.__getitem__, t)): c for t, c in fit.items()} for fit in fits]
        return cls(design, basis, moved, mixes)

    def exact(self, output: str, tiles: Iterable[slice]) -> Iterator[Array]:
        """The parts of the variance `(columns, factors, parts)` for each tile of its columns."""
        design, owners = self._design, self._basis.owners
        own, mix = self._mixes[output]
        terms = list(dict.fromkeys(chain.from_iterable(self._expansions[own])))
        present = np.zeros((len(terms), design.inputs.dimension), dtype=bool)
        rows = [row for row, term in enumerate(terms) for _ in term]
        present[rows, [owners[function] for term in terms for function in term]] = True
        by_mode = np.array([[fit.get(t, 0.0) for t in terms] for fit in self._expansions[own]])
        for tile in tiles:
            coefficients = mix[:, tile].T @ by_mode
            yield variance_parts(present, coefficients, design.members, design.second_order)

    def mixed(self, values: Array, output: str, tile: slice) -> Array:
        """A tile of an output's columns, from the expansions' `values`."""
        own, mix = self._mixes[output]
        return values[..., own] @ mix[:, tile]

    def __call__(self, p: Array) -> Array:
        """The expansions' values `(width, n, expansions)` on rows of the design."""
        design, split = self._design, 2 + len(self._design.members)
        values = np.empty((len(self._factored), design.width, p.shape[1]))
        for start in range(0, p.shape[1], _CACHED_ROWS):
            rows = slice(start, start + _CACHED_ROWS)
            both = self._basis(np.concatenate(p[:, rows]))
            for found, expansion in zip(values[..., rows], self._factored, strict=True):
                heads = expansion.heads(both)
                found[:2] = expansion.values(heads, both).reshape(2, -1)
                half = found.shape[1]
                swap = heads[:, half:] - heads[:, :half]
                found[2:split] = found[0] + expansion.changes(swap, both[:, :half])
                if design.second_order:
                    found[split:] = found[1] - expansion.changes(swap, both[:, half:])
        return values.transpose(1, 2, 0)


def _modes(y: Array, scale: Array) -> tuple[Array, Array]:
    """A curve's principal components `(width, n, modes)` at unit size, and their mix."""
    known = np.isfinite(y[:2].sum(axis=(0, 1)))
    weights = weights_of(scale, known)
    probed = slice(None, None, -(-len(scale) // _PROBED_POINTS))
    few = np.where(known[probed], y[..., probed], 0) * np.sqrt(weights[probed])
    few -= few[:2].mean(axis=(0, 1))
    _, sizes, directions = np.linalg.svd(np.concatenate(few[:2]), full_matrices=False)
    count = int(np.clip(np.count_nonzero(sizes > _LEAST_MODE * sizes[0]), 1, _MOST_MODES))
    modes = few @ directions[:count].T
    modes /= np.maximum(np.abs(modes[:2]).max(axis=(0, 1)), 1e-300)
    mix = np.linalg.pinv(np.concatenate(modes[:2])) @ np.concatenate(y[:2])
    return modes, np.where(known, mix, 0)


class _Factored:
    """An expansion with each term split, once for each of its factors, into a head and a tail.

    The head is that factor's part of the term. Terms share heads and tails, and the expansion is
    linear in one factor's heads, so its change with every factor takes one matrix product.
    """

    def __init__(
        self, expansion: Mapping[Term, float], norms: list[float], factors: list[int], count: int
    ) -> None:
        every: dict[tuple[Term, Term], float] = {}
        once: dict[tuple[Term, Term], float] = {}
        for term, coefficient in expansion.items():
            weight = coefficient / prod([norms[k] for k in term])
            split = term, term
            for factor in dict.fromkeys([factors[k] for k in term]):
                head = tuple([k for k in term if factors[k] == factor])
                split = head, tuple([k for k in term if k not in head])
                every[split] = weight
            once[split] = weight
        heads = _longest_first([head for head, _ in every])
        self.heads = Products.of(list(heads))
        self._tails, self._weights = _by_tail(every, heads)
        self._own_tails, self._own_weights = _by_tail(once, heads)
        owners = [factors[head[0]] if head else -1 for head in heads]
        self._of_factor = np.equal.outer(range(count), owners).astype(float)

    def values(self, heads: Array, functions: Array) -> Array:
        return np.einsum("hn,hn->n", heads, self._own_weights @ self._own_tails(functions))

    def changes(self, swap: Array, functions: Array) -> Array:
        """The change `(factors, n)` when one factor's heads change by `swap`."""
        slopes = self._weights @ self._tails(functions)
        slopes *= swap
        return self._of_factor @ slopes


def _longest_first(terms: Sequence[Term]) -> dict[Term, int]:
    """A place for each of these terms, and for the constant."""
    distinct = sorted(dict.fromkeys([*terms, ()]), key=len, reverse=True)
    return {term: place for place, term in enumerate(distinct)}


def _by_tail(
    splits: Mapping[tuple[Term, Term], float], heads: Mapping[Term, int]
) -> tuple[Products, Array]:
    """The tails, and the weights `(heads, tails)`."""
    tails = _longest_first([tail for _, tail in splits])
    weights = np.zeros((len(heads), len(tails)))
    places = [heads[head] for head, _ in splits], [tails[tail] for _, tail in splits]
    weights[places] = list(splits.values())
    return Products.of(list(tails)), weights
