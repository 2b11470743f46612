"""Polynomials of degree two or less: the terms of a response surface or of a kriging trend."""

from itertools import combinations

import numpy as np

from surrogates.scaling import Array, Indices

TERMS = ("none", "constant", "linear", "pure", "full")


def term_count(terms: str, inputs: int) -> int:
    counts = (0, 1, 1 + inputs, 1 + 2 * inputs, (inputs + 1) * (inputs + 2) // 2)
    return counts[TERMS.index(terms)]


def factor_pairs(terms: str, inputs: int) -> Indices:
    """Each term as a product of two factors, where factor 0 is 1 and factor j is input j."""
    columns = range(1, inputs + 1)
    pairs = [(0, 0), *((0, j) for j in columns), *((j, j) for j in columns)]
    if terms == "full":
        pairs += combinations(columns, 2)
    return np.array(pairs[: term_count(terms, inputs)], dtype=np.int64).reshape(-1, 2)


def monomials(z: Array, pairs: Indices) -> Array:
    factors = np.ones((len(z), z.shape[1] + 1))
    factors[:, 1:] = z
    return factors[:, pairs[:, 0]] * factors[:, pairs[:, 1]]


def determined(z: Array, pairs: Indices) -> Indices:
    """The terms that the points can tell from those before them."""
    if len(z) and not pairs.any():
        return pairs
    return pairs[distinct_columns(monomials(z, pairs), len(z))]


def distinct_columns(columns: Array, runs: int) -> list[int]:
    """The columns, of about unit size at each of `runs`, that those before them do not span."""
    kept: list[int] = []
    basis = np.empty(columns.shape[::-1])
    for number, column in enumerate(columns.T):
        found = basis[: len(kept)]
        for _ in range(2):
            column = column - (found @ column) @ found
        norm = np.linalg.norm(column)
        if norm > 1e-7 * np.sqrt(runs):
            basis[len(kept)] = column / norm
            kept.append(number)
    return kept


def require_runs(runs: int, needed: int, what: str, remedy: str) -> None:
    if runs < needed:
        raise ValueError(
            f"{what} needs at least {needed} runs, and the data have {runs} "
            f"sample{'' if runs == 1 else 's'}. {remedy}"
        )
