"""The choice of a chaos expansion's terms, after Blatman and Sudret (2011)."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.special import comb
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lars_path

from surrogates.activity import counting
from surrogates.expansion import Basis
from surrogates.monomials import distinct_columns
from surrogates.orthonormal import Polynomials
from surrogates.scaling import Array, Indices

TRUNCATIONS = (0.5, 0.75, 1.0)
_MOST_TERMS = 400
_MOST_CANDIDATES = 5_000
_MOST_ENTRIES = 12_500_000
# Errors are relative to the variance. Below this one, only rounding is left to fit.
_EXACT = 1e-15
_DEGREES_WITHOUT_GAIN = 3
_MOST_REFINEMENTS = 12
_MOST_SETS_KEPT = 8
# Runs times terms. Past this refining takes seconds, and averaging more sets gains little.
_MOST_ENTRIES_REFINED = 400_000
_WORST_ERROR_RATIO_KEPT = 5
# A term picked from many fits by chance more easily than one picked from few. So its rarity
# is charged to the error, as in the extended BIC, and holds it back a little in LARS.
_RARITY_PENALTY = 0.5
_RARITY_HANDICAP = 0.15
_TAIL_PENALTY = 0.5
_RUNS_IN_TAIL = 3
# With fewer runs than this for each, fitting every linear term adds more error than it removes.
_RUNS_PER_KEPT_TERM = 2


@dataclass(frozen=True, eq=False)
class Selection:
    """Terms, constant first, and their corrected leave-one-out error over the variance."""

    degrees: Indices
    error: float
    truncation: float = 1.0
    #: The largest degree among the candidates.
    degree: int = 0


def hyperbolic_set(highest: Sequence[int], degree: int, q: float, most: int) -> Indices | None:
    """All degrees with a q-norm up to `degree`, by total degree; None if there are over `most`."""
    rows, used = np.zeros((1, len(highest)), dtype=np.int64), np.zeros(1)
    for column, limit in enumerate(highest):
        parts, costs = [rows], [used]
        for k in range(1, min(limit, degree) + 1):
            fits = used + k**q <= degree**q * (1 + 1e-9)
            parts.append(rows[fits])
            parts[-1][:, column] = k
            costs.append(used[fits] + k**q)
        rows, used = np.vstack(parts), np.concatenate(costs)
        if len(rows) > most:
            return None
    return rows[np.argsort(rows.sum(axis=1), kind="stable")]


@dataclass(frozen=True, eq=False)
class TermSearch:
    """Runs, with values scaled to unit variance, and the options that bound the terms."""

    polynomials: Sequence[Polynomials]
    x: Array
    values: Array
    degree: int
    truncations: Sequence[float]
    #: Whether the inputs move together, so that products of their polynomials are not orthonormal.
    dependent: bool = False

    def best(self) -> list[Selection]:
        """The best few sets of terms, best first.

        Under each truncation the degree rises while the error falls. The winners are refined.
        """
        found = [self._best_prefix(self._base, 1.0, 0)]
        for q in counting(self.truncations, "truncation"):
            least, idle, needed = np.inf, 0, len(self.polynomials)
            for degree, candidates in counting(self._candidate_sets(q), "set of terms"):
                if found[-1].error <= _EXACT or idle >= _DEGREES_WITHOUT_GAIN:
                    break
                found.append(self._by_lars(candidates, q, degree, steps=30 + 2 * needed))
                needed = max(needed, len(found[-1].degrees))
                idle = 0 if found[-1].error < 0.9 * least else idle + 1
                least = min(least, found[-1].error)
        refined: list[Selection] = []
        for each in _distinct(found)[:_MOST_SETS_KEPT]:
            if sum(len(done.degrees) for done in refined) * len(self.x) < _MOST_ENTRIES_REFINED:
                refined.append(self.refined(each))
        refined = _distinct(refined)
        return [each for each in refined if each.error < _WORST_ERROR_RATIO_KEPT * refined[0].error]

    def refined(self, found: Selection) -> Selection:
        """Offer the chosen terms' neighbours, and drop what no longer earns its place."""
        for _ in range(_MOST_REFINEMENTS):
            better = self._pruned(found)
            if found.error > _EXACT:
                grown = self._pruned(self._grown(better))
                better = grown if grown.error < 0.9 * better.error else better
            if better.error >= found.error:
                return better if better.error == found.error else found
            found = better
        return found

    @property
    def _highest(self) -> list[int]:
        return [min(each.degree, self.degree) for each in self.polynomials]

    @property
    def _most_terms(self) -> int:
        return min(_MOST_TERMS, len(self.x) - 1)

    @property
    def _most_candidates(self) -> int:
        return max(len(self.polynomials) + 1, min(_MOST_CANDIDATES, _MOST_ENTRIES // len(self.x)))

    def _candidate_sets(self, q: float) -> Iterator[tuple[int, Indices]]:
        for degree in range(1, self.degree + 1):
            candidates = hyperbolic_set(self._highest, degree, q, self._most_candidates)
            if candidates is None or len(candidates) == 1:
                return
            yield degree, candidates

    def linear(self) -> Selection:
        """The constant, and each input that the others do not fix."""
        degrees = np.eye(len(self.polynomials) + 1, dtype=np.int64)[:, 1:]
        degrees = degrees[np.r_[True, np.array(self._highest) > 0]]
        return Selection(degrees[distinct_columns(self._columns(degrees), len(self.x))], 1.0)

    @cached_property
    def _base(self) -> Indices:
        """The terms of every set. One input can stand in for another that moves with it, and a
        sparse fit would drop that other by chance; so there, all the linear terms stay."""
        if self.dependent and len(self.x) >= _RUNS_PER_KEPT_TERM * (len(self.polynomials) + 1):
            return self.linear().degrees
        return np.zeros((1, len(self.polynomials)), dtype=np.int64)

    @cached_property
    def _beyond(self) -> Array:
        """Points that one run in `len(x)` may reach, where no distribution tells of the tails.

        Each is an input's extreme run, moved on by the mean excess of the last few.
        """
        points = []
        for j, each in enumerate(self.polynomials):
            if len(self.x) > _RUNS_IN_TAIL and (self.dependent or not len(each.quantiles)):
                order = np.argsort(self.x[:, j], kind="stable")
                for rows in (order[: _RUNS_IN_TAIL + 1], order[::-1][: _RUNS_IN_TAIL + 1]):
                    points.append(self.x[rows[0]].copy())
                    points[-1][j] += self.x[rows[:-1], j].mean() - self.x[rows[-1], j]
        return np.reshape(points, (-1, len(self.polynomials)))

    def _rarity(self, degrees: Indices) -> Array:
        """The logarithm of how many terms are as simple as each of these."""
        inputs = np.count_nonzero(self._highest)
        order, total = np.count_nonzero(degrees, axis=1), degrees.sum(axis=1)
        return np.log(comb(inputs, order) * comb(total, order))

    def _columns(self, degrees: Indices) -> Array:
        return Basis(self.polynomials, degrees)(self.x).T

    def _by_lars(self, candidates: Indices, q: float, degree: int, steps: int) -> Selection:
        base = self._base
        candidates = candidates[candidates.sum(axis=1) > base.sum(axis=1).max()]
        if not len(candidates):
            return self._best_prefix(base, q, degree)
        basis, columns = np.linalg.qr(self._columns(base))[0], self._columns(candidates)
        columns -= basis @ (basis.T @ columns)
        columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-8 * np.sqrt(len(self.x)))
        columns *= np.exp(-_RARITY_HANDICAP * self._rarity(candidates))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # Only the order of entry is used, so a degenerate end of the path does no harm.
            warnings.simplefilter("ignore", ConvergenceWarning)
            _, order, _ = lars_path(
                columns,
                # LARS stops at an absolute correlation of 1e-7.
                1e6 * (self.values - basis @ (self.values @ basis)),
                max_iter=max(1, min(steps, self._most_terms - 1, 10 + len(self.x) * 2 // 3)),
                return_path=False,
            )
        return self._best_prefix(
            np.vstack([base, candidates[np.array(order, dtype=int)]]), q, degree
        )

    def _best_prefix(self, degrees: Indices, q: float, degree: int) -> Selection:
        """The best leading run of terms. One QR factorisation scores all of them."""
        count = len(self.x)
        columns = self._columns(degrees[: self._most_terms])
        basis, r = np.linalg.qr(columns)
        sound = np.abs(r.diagonal()) > 1e-7 * np.linalg.norm(columns, axis=0)
        size = len(sound) if sound.all() else int(np.argmin(sound))
        basis, inverse = basis[:, :size], lapack.dtrtri(r[:size, :size])[0]
        misfit = self.values[:, None] - np.cumsum(basis * (self.values @ basis), axis=1)
        free = np.maximum(1 - np.cumsum(basis**2, axis=1), 1e-12)
        errors = np.maximum(np.mean((misfit / free) ** 2, axis=0), _EXACT / 100)
        # Chapelle, Vapnik and Bengio's correction for a small sample.
        trace = np.cumsum(np.sum(inverse**2, axis=0))
        if self.dependent:
            # The trace would charge the inputs' correlation to the terms, as if it were a chance
            # of the sample. The runs are all that is known of the terms' true Gram matrix.
            trace = np.arange(1, size + 1) / count
        beyond = Basis(self.polynomials, degrees[:size])(self._beyond).T @ inverse
        trace = trace + np.cumsum(np.sum(beyond**2, axis=0)) / count
        errors *= count / (count - np.arange(1, size + 1)) * (1 + trace)
        # Terms that are small at the runs and large in the inputs' tails raise the mean inverse
        # eigenvalue of the Gram matrix above 1. What they miss in the tails grows with it.
        errors *= (count * trace / np.arange(1, size + 1)) ** _TAIL_PENALTY
        errors *= np.exp(_RARITY_PENALTY * np.cumsum(self._rarity(degrees[:size])) / count)
        errors = np.maximum(errors, _EXACT)
        kept = min(len(self._base), size) - 1
        last = kept + int(np.argmin(errors[kept:]))
        return Selection(degrees[: last + 1], float(errors[last]), q, degree)

    def _pruned(self, found: Selection) -> Selection:
        basis, r = np.linalg.qr(self._columns(found.degrees))
        inverse = lapack.dtrtri(r)[0]
        worth = np.abs(inverse @ (self.values @ basis)) / np.linalg.norm(inverse, axis=1)
        kept = len(self._base)
        order = np.r_[:kept, kept + np.argsort(-worth[kept:], kind="stable")]
        return self._best_prefix(found.degrees[order], found.truncation, found.degree)

    def _grown(self, found: Selection) -> Selection:
        """Add neighbours one at a time, each the one that removes most of the residual."""
        candidates = self._neighbours(found.degrees)
        if not len(candidates):
            return found
        basis, _ = np.linalg.qr(self._columns(found.degrees))
        columns = self._columns(candidates)
        least = 1e-10 * np.einsum("ij,ij->j", columns, columns) + 1e-300
        columns -= basis @ (basis.T @ columns)
        residual = self.values - basis @ (self.values @ basis)
        added: list[int] = []
        squares, along = np.einsum("ij,ij->j", columns, columns), residual @ columns
        most = min(self._most_terms - len(found.degrees), 5 + len(found.degrees) // 2)
        directions = np.zeros((max(most, 0), len(self.x)))
        for direction in directions:
            gains = along**2 / np.where(squares > least, squares, np.inf)
            pick = int(np.argmax(gains))
            # Below ln m residual variances, the best of m terms is surely there by chance.
            freedom = len(self.x) - len(found.degrees) - len(added)
            if gains[pick] <= np.log(len(candidates) + 1) * (residual @ residual) / freedom:
                break
            earlier, fresh = directions[: len(added)], columns[:, pick]
            for _ in range(2):
                fresh = fresh - (earlier @ fresh) @ earlier
            direction[:] = fresh / np.linalg.norm(fresh)
            # The columns stay as they are; only their lengths and products lose this direction.
            overlaps, share = direction @ columns, direction @ residual
            residual -= share * direction
            squares, along = squares - overlaps**2, along - share * overlaps
            added.append(pick)
        grown = np.vstack([found.degrees, candidates[added]])
        return Selection(grown, np.inf, found.truncation, found.degree)

    def _neighbours(self, degrees: Indices) -> Indices:
        """Terms one or two degrees away in one input; odd and even functions skip degrees."""
        inputs = degrees.shape[1]
        steps = np.vstack([k * np.eye(inputs, dtype=np.int8) for k in (1, -1, 2, -2)])
        parents = degrees[: max(1, _MOST_ENTRIES // steps.size)].astype(np.int8)
        near = (parents[:, None] + steps).reshape(-1, inputs)
        near = near[((near >= 0) & (near <= self._highest)).all(axis=1)]
        q = max(self.truncations)
        near = near[(near.astype(float) ** q).sum(axis=1) <= self.degree**q * (1 + 1e-9)]
        known = {row.tobytes() for row in degrees.astype(np.int8)}
        fresh = {key: row for row in near if (key := row.tobytes()) not in known}
        return np.array(list(fresh.values())[: self._most_candidates], dtype=np.int64)


def _distinct(found: Sequence[Selection]) -> list[Selection]:
    """Each set of terms once, best first."""
    ranked: dict[frozenset[bytes], Selection] = {}
    for each in sorted(found, key=lambda each: (float(f"{each.error:.6e}"), len(each.degrees))):
        ranked.setdefault(frozenset(row.tobytes() for row in each.degrees), each)
    return list(ranked.values())
