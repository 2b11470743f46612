"""The choice of a control variate's terms, and their least-squares fit.

Single precision is enough: any coefficients give a valid control, and good ones a small error.
"""

from math import log, prod

import numpy as np
from numpy.typing import NDArray

from uq_service.models.protocol import Array
from .control_basis import Basis, Products, Term

Rough = NDArray[np.float32]

_PARENTS = 24
_ROUNDS = 6
_LARGEST_ORDER = 4
#: A mean square of the residual below this is rounding.
_EXACT = 1e-13


def fit_terms(basis: Basis, functions: Rough, y: Array, most: int) -> dict[Term, float]:
    """At most so many terms of unit norm, with their coefficients, for `y` at unit scale.

    Each round adds the products of a large term and one more function that the residual holds.
    """
    size = len(y)
    if not np.isfinite(y).all():
        return {(): 0.0}
    terms: list[Term] = [()]
    coefficients = np.array([y.mean()])
    values, gram = np.empty((most, size), np.float32), np.empty((most, most))
    values[0], gram[0, 0] = 1, size
    residual = (y - coefficients[0]).astype(np.float32)
    norms = basis.norms.tolist()
    for remaining in range(_ROUNDS, 0, -1):
        if residual @ residual <= _EXACT * size or len(terms) == most:
            break
        large = np.argsort(-np.abs(coefficients[1:])).tolist()
        parents = [0, *[k + 1 for k in large if len(terms[k + 1]) < _LARGEST_ORDER][:_PARENTS]]
        weighted = values[parents]
        weighted *= residual
        room = -(-(most - len(terms)) // min(remaining, 3))
        # The square of the largest of so many standard scores, were they all noise.
        level = 2 * log(len(parents) * len(functions) + 1)
        sums = np.abs(functions @ weighted.T).T / basis.norms
        sums[sums**2 <= level * np.vecdot(weighted, weighted)[:, None]] = 0
        added = _candidates(sums, [terms[k] for k in parents], basis.owners, terms, room)
        if not added:
            break
        new_values = Products.of(added)(functions)
        new_values *= np.array([[1 / prod(norms[k] for k in term)] for term in added], np.float32)
        # The sample must have seen a term's whole weight, or the fit says little about it.
        seen = np.abs(np.log(np.vecdot(new_values, new_values) / size)) < 0.5
        # A term that chases a few wild runs would hide their scatter, and narrow the intervals.
        evidence = new_values * residual
        seen &= evidence.sum(axis=1) ** 2 > level * np.vecdot(evidence, evidence)
        if not seen.any():
            break
        old = len(terms)
        terms += [term for term, kept in zip(added, seen.tolist(), strict=True) if kept]
        new, every = slice(old, len(terms)), slice(len(terms))
        np.compress(seen, new_values, axis=0, out=values[new])
        gram[every, new] = values[every] @ values[new].T
        gram[new, every] = gram[every, new].T
        gram[new, new] += 1e-6 * size * np.eye(len(terms) - old)
        # Solving for the change also mends the rounding of earlier rounds.
        change = np.linalg.solve(gram[every, every], values[every] @ residual)
        residual -= change.astype(np.float32) @ values[every]
        change[:old] += coefficients
        coefficients = change
    return dict(zip(terms, coefficients.tolist(), strict=True))


def _candidates(
    sums: Array, parents: list[Term], owners: list[int], known: list[Term], room: int
) -> list[Term]:
    """The new terms with the largest `sums (parents, functions)` above zero, longest first."""
    sums[:, 0] = 0
    rows, columns = np.nonzero(sums)
    order = np.argsort(-sums[rows, columns])
    found = dict.fromkeys(known)
    taken = [{owners[function] for function in parent} for parent in parents]
    for row, function in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
        if owners[function] not in taken[row]:
            found[tuple(sorted((function, *parents[row]), reverse=True))] = None
            if len(found) == len(known) + room:
                break
    return sorted(list(found)[len(known) :], key=len, reverse=True)
