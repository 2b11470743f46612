"""Least squares on more runs than fit in memory at once, and the runs that check such a fit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from surrogates.activity import counting
from surrogates.scaling import Array, Indices, blocks
from surrogates.validation import MOST_RUNS_LEFT_OUT

_ROWS_PER_BLOCK = 2_048
_LAPACK_BLOCK = 48
_LEAST_FREEDOM = 1e-9
# A subset takes further runs of a label until it has about this many, and grows by at most a share.
_RUNS_PER_LABEL, _MOST_GROWTH = 10, 0.25

Terms = Callable[[Array], Array]


def triangle(
    terms: Terms, x: Array, values: Array, weights: Array | None = None, ridge: Array | None = None
) -> Array:
    """R in the QR factorisation of the terms, with `values` as a last column.

    With an upper triangle `ridge`, |ridge @ w|² for the first weights w is added to the misfit.
    """
    size = terms(x[:1]).shape[1] + 1
    r = np.zeros((size, size), order="F")
    if ridge is not None:
        r[: len(ridge), : len(ridge)] = ridge
    for rows in counting(list(blocks(len(x), size, _ROWS_PER_BLOCK)), "block of runs"):
        block = np.empty((len(values[rows]), size), order="F")
        block[:, :-1], block[:, -1] = terms(x[rows]), values[rows]
        if weights is not None:
            block *= np.sqrt(weights[rows, None])
        r = lapack.dtpqrt(0, min(size, _LAPACK_BLOCK), r, block, overwrite_a=1, overwrite_b=1)[0]
    return r


@dataclass(frozen=True, eq=False)
class Solution:
    weights: Array
    #: S such that the weights' covariance is S Sᵀ times the variance of a run.
    root: Array
    #: The root of the sum of squared residuals.
    misfit: float

    @classmethod
    def of(cls, r: Array) -> "Solution":
        """From what `triangle` returns."""
        root = lapack.dtrtri(r[:-1, :-1])[0]
        return cls(root @ r[:-1, -1], root, abs(float(r[-1, -1])))

    def left_out(
        self,
        terms: Terms,
        x: Array,
        values: Array,
        site: Indices,
        rows: Indices,
        weights: Array | None = None,
    ) -> tuple[Array, Array]:
        """The residuals of `rows` when their site is left out, and their relative variances."""
        fitted, leverage = np.empty((2, len(rows)))
        for some in blocks(len(rows), len(self.weights), _ROWS_PER_BLOCK):
            columns = terms(x[rows[some]])
            white = blas.dtrmm(1.0, self.root, columns.T, trans_a=True).T
            fitted[some], leverage[some] = (
                columns @ self.weights,
                np.einsum("ij,ij->i", white, white),
            )
        weights = np.ones(len(x)) if weights is None else weights
        # The runs of a site share their terms, so they count as one run of their mean.
        alone = (np.bincount(site) > MOST_RUNS_LEFT_OUT)[site[rows]]
        weight = np.where(alone, weights[rows], np.bincount(site, weights)[site[rows]])
        total = np.bincount(site, weights * values)[site[rows]]
        total = np.where(alone, weight * values[rows], total)
        free = 1 - weight * leverage
        free = np.where(free > _LEAST_FREEDOM, free, np.nan)
        predicted = (fitted - leverage * total) / free
        return values[rows] - predicted, 1 / weights[rows] + leverage / free


def spare(x: Array, size: int) -> Indices:
    """Rows to tune a fit on. As far as they can, they avoid the `sample` that validates it."""
    return with_rare(x, np.random.default_rng(0).permutation(len(x))[-size:])


def rare(x: Array, rows: Indices) -> Indices:
    """Further runs, of the labels and flags that the `rows` hold seldom or never.

    Without them, a fit that is tuned on the rows takes a rare label for a common one. In a fit of
    the indicators, a label with k of the rows has a leverage of about 1/k, even the first label.
    """
    added = np.empty(0, dtype=np.int64)
    flags = (
        [column > column.min() for column in x.T if _is_flag(column)] if len(rows) < len(x) else []
    )
    if not flags:
        return added
    terms = np.column_stack([np.ones(len(x), dtype=bool), *flags])
    rest = np.random.default_rng(0).permutation(np.setdiff1d(np.arange(len(x)), rows))
    most = 1 / _RUNS_PER_LABEL + 2 * terms.shape[1] / len(rows)
    gram, new = np.eye(terms.shape[1]) / _RUNS_PER_LABEL, rows

    def parts(some: Indices) -> Iterator[Array]:
        for block in blocks(len(some), len(gram), _ROWS_PER_BLOCK):
            yield terms[some[block]].astype(float)

    while len(rest) and len(added) < _MOST_GROWTH * len(rows):
        gram += sum(part.T @ part for part in parts(new))
        inverse = np.linalg.inv(gram)
        leverage = np.concatenate([np.sum(part @ inverse * part, axis=1) for part in parts(rest)])
        new, rest = np.split(rest[leverage > most], [_RUNS_PER_LABEL])
        added = np.r_[added, new]
    return added


def with_rare(x: Array, rows: Indices) -> Indices:
    """The `rows` and the `rare` runs, in order."""
    return np.union1d(rows, rare(x, rows))


def _is_flag(column: Array) -> bool:
    low, high = column.min(), column.max()
    return bool(low < high and ((column == low) | (column == high)).all())
