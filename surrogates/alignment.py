"""Curves whose features move: where each lies, and the curves moved onto one another.

A shift and a stretch are found by least squares against one of the curves, with a gain and an
offset (Lawton, Sylvestre and Maggio 1972). They need only be smooth in the inputs, not right:
whatever they miss stays in the aligned curves, and so in the modes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_triangular

from surrogates.curves import stretches
from surrogates.kriging_system import cholesky
from surrogates.scaling import Array, Scaling, blocks

Mask = NDArray[np.bool_]

# Longer curves are averaged down to this many points to find their features.
_MOST_POINTS_COMPARED = 512
# Steps of 9% find the right crest of an oscillation; a factor of 2.8 either way is covered.
_STRETCHES = 2 ** np.linspace(-1.5, 1.5, 25)
# A feature is looked for this far beyond the ends of the axis, as a share of its length...
_BEYOND = 0.1
# ...and a stretch of the pattern with less than this share of its variance matches anything.
_FAINT = 0.05
# Half a period on, an oscillation matches upside down. So such a match counts for less.
_UPSIDE_DOWN = 0.5
_STEPS, _SETTLED, _LONGEST_STEP = 15, 1e-6, 0.15
# The pattern fades out over this share of the axis, so that no fit jumps at its ends.
_FADE = 0.03
# A curve's feature is found if the pattern explains this much of its variance.
_LEAST_EXPLAINED = 0.5
# A move this many typical distances from the plane through the others belongs to another feature.
_STRAY, _TRIMMINGS = 5, 5
# The common grid is at most this many times as long as the axis.
_MOST_GROWTH = 4


def places_of(axis: Array) -> Array:
    """The axis from 0 to 1, by its logarithm if that is the more evenly spaced."""
    forms = [axis, np.log(axis)] if axis[0] > 0 else [axis]
    scaled = [(form - form[0]) / (form[-1] - form[0]) for form in forms]
    return min(scaled, key=lambda places: float(np.diff(places).max()))


@dataclass(frozen=True, eq=False)
class Features:
    """For each curve, the place of its feature and perhaps its stretch, where these were found."""

    moves: Array
    found: Mask

    def on(self, rows: Mask) -> "Features":
        return Features(self.moves[rows], self.found[rows])

    @classmethod
    def of(cls, x: Array, places: Array, curves: Array, *, stretch: bool) -> "Features":
        y = _evenly(places, curves)
        y = y - y.mean(axis=1, keepdims=True)
        y /= np.maximum(np.linalg.norm(y, axis=1, keepdims=True), 1e-300)
        grid = np.linspace(0, 1, y.shape[1])
        pattern, pivot = _typical(grid, curves, y)
        moves = _searched(grid - pivot, pattern, y, _STRETCHES if stretch else np.ones(1))
        moves, explained = _refined(grid, pivot, pattern, y, moves[:, : 1 + stretch])
        seen = (moves[:, 0] > 0) & (moves[:, 0] < 1) & (explained > _LEAST_EXPLAINED)
        expected, reach = _plane(x, moves, seen)
        # A curve that matched another crest, or none, starts again from where the others put it.
        reach = reach + 2 * grid[1]
        if (stray := (np.abs(moves - expected) > reach).any(axis=1) | ~seen).any():
            again, fit = _refined(grid, pivot, pattern, y[stray], expected[stray])
            moves[stray] = again
            # The faint tail of a distant feature matches a narrow one just outside the window.
            margin = _FADE * (np.abs(again - expected[stray]) <= reach).all(axis=1)
            seen[stray] = (np.abs(again[:, 0] - 0.5) < 0.5 + margin) & (fit > _LEAST_EXPLAINED)
        return cls(moves, seen)


def _evenly(places: Array, curves: Array) -> Array:
    if len(places) <= _MOST_POINTS_COMPARED:
        grid = np.linspace(0, 1, len(places))
        return np.array([np.interp(grid, places, curve) for curve in curves])
    edges, widths = np.linspace(0, 1, _MOST_POINTS_COMPARED + 1), np.diff(places)
    areas = (np.r_[0, np.cumsum(widths * (curve[1:] + curve[:-1]))] for curve in curves)
    return np.array([np.diff(np.interp(edges, places, area)) for area in areas])


def _typical(grid: Array, curves: Array, y: Array) -> tuple[Array, float]:
    """Of the larger curves, the one whose changes lie most centrally among all, and where."""
    # Differences over a few cells see past noise; their fourth power picks out the feature.
    lag = max(1, len(grid) // 64)
    change, at = (y[:, lag:] - y[:, :-lag]) ** 4, (grid[lag:] + grid[:-lag]) / 2
    change /= np.maximum(change.sum(axis=1, keepdims=True), 1e-300)
    centres, sizes = change @ at, np.ptp(curves, axis=1)
    widths = np.sqrt(np.maximum(change @ at**2 - centres**2, 0))
    larger = np.flatnonzero(sizes >= np.median(sizes))
    away = sum(np.abs(each[larger] - np.median(each[larger])) for each in (centres, widths))
    chosen = larger[np.argmin(away)]
    return y[chosen], float(centres[chosen])


def _searched(about: Array, pattern: Array, y: Array, tried: Array) -> Array:
    """The best place and stretch on a grid, by correlation. The pattern is level past its ends."""
    count, step = len(about), about[1] - about[0]
    beyond = int(_BEYOND * count)
    offsets = step * np.arange(-count + 1 - beyond, count + beyond)
    size, lags = fft.next_fast_len(len(offsets), real=True), len(offsets) - count + 1
    spectra = np.conj(fft.rfft(y.astype(np.float32), size))
    best, moves = np.full(len(y), -1.0), np.empty((len(y), 2))
    for stretch in tried:
        shape = np.interp(offsets / stretch, about, pattern)
        sums, squares = (np.r_[0, np.cumsum(shape**power)] for power in (1, 2))
        variances = squares[count:] - squares[:lags] - (sums[count:] - sums[:lags]) ** 2 / count
        products = fft.irfft(spectra * fft.rfft(shape.astype(np.float32), size), size)[:, :lags]
        match = products**2 / np.maximum(variances, _FAINT * variances.max() + 1e-300)
        match[products < 0] *= _UPSIDE_DOWN
        lag, top = match.argmax(axis=1), match.max(axis=1)
        better = top > best
        best[better] = top[better]
        moves[better, 0], moves[better, 1] = -offsets[lag[better]], stretch
    return moves


def _refined(
    grid: Array, pivot: float, pattern: Array, y: Array, moves: Array
) -> tuple[Array, Array]:
    """Gauss-Newton steps over the part that each curve shares with the pattern; and the R²."""
    fine, spline = np.linspace(0, 1, 8 * len(grid)), CubicSpline(grid, pattern)
    shape, slope = spline(fine), spline(fine, 1)
    moves, explained, active = moves.copy(), np.zeros(len(y)), np.arange(len(y))
    for _ in range(_STEPS):
        stretch = stretches(moves[active])
        about = (grid - moves[active, :1]) / stretch
        weights = np.clip((0.5 - np.abs(about + pivot - 0.5)) / _FADE, 1e-3, 1)
        along = np.interp(about + pivot, fine, slope, 0, 0) / -stretch
        parts = [np.ones_like(about), np.interp(about + pivot, fine, shape), along, along * about]
        terms = np.stack([*parts[: 2 + moves.shape[1]], y[active]], axis=1) * weights[:, None]
        gram = terms @ terms.transpose(0, 2, 1)
        normal, right = gram[:, :-1, :-1], gram[:, :-1, -1]
        ridge = (1e-6 * normal + 1e-30) * np.eye(normal.shape[1])
        solution = np.linalg.solve(normal + ridge, right[..., None])[..., 0]
        whole = gram[:, -1, -1] - right[:, 0] ** 2 / normal[:, 0, 0]
        left = gram[:, -1, -1] - np.sum(solution * right, axis=1)
        explained[active] = np.where(whole > 0, 1 - left / np.maximum(whole, 1e-300), 0)
        step = solution[:, 2:] / np.where(solution[:, 1:2] == 0, np.inf, solution[:, 1:2])
        length = np.abs(step / stretch).max(axis=1)
        moves[active] += step / np.maximum(length / _LONGEST_STEP, 1)[:, None]
        if not len(active := active[length > _SETTLED]):
            break
    return moves, explained


def _plane(x: Array, moves: Array, seen: Mask) -> tuple[Array, Array]:
    """The moves by a plane through the closer half of those seen, and how far a stray lies."""
    terms = np.column_stack([np.ones(len(x)), Scaling.of(x)(x)])
    if seen.sum() <= 2 * terms.shape[1]:
        return moves, np.full(moves.shape[1], np.inf)
    expected = np.tile(np.median(moves[seen], axis=0), (len(x), 1))
    for _ in range(_TRIMMINGS):
        away = np.abs(moves - expected)[:, 0]
        kept = seen & (away <= np.median(away[seen]))
        expected = terms @ np.linalg.lstsq(terms[kept], moves[kept])[0]
    return expected, _STRAY * np.median(np.abs(moves - expected)[seen], axis=0)


def common_grid(places: Array, moves: Array) -> tuple[Array, float]:
    """Even places about the feature that span what any curve has, and their step."""
    ends = (np.array([0.0, 1.0]) - moves[:, :1]) / stretches(moves)
    low, high = max(ends.min(), -_MOST_GROWTH), min(ends.max(), _MOST_GROWTH)
    wanted = np.ceil((high - low) / np.median(np.diff(places))) + 1
    count = int(np.clip(wanted, 4, _MOST_GROWTH * len(places)))
    grid, step = np.linspace(low, max(high, low + 1e-3), count, retstep=True)
    return grid, float(step)


def aligned(places: Array, curves: Array, moves: Array, grid: Array) -> tuple[Array, Mask, Mask]:
    """The curves on the grid; and which cells lie before, and after, what each curve has."""
    wanted = moves[:, :1] + stretches(moves) * grid
    values, inside = np.empty(wanted.shape), np.clip(wanted, 0, 1)
    for rows in blocks(len(curves), len(places), least=8):
        pieces = CubicSpline(places, curves[rows].T).c
        piece = np.clip(np.searchsorted(places, inside[rows]) - 1, 0, len(places) - 2)
        into = inside[rows] - places[piece]
        a, b, c, d = pieces[:, piece, np.arange(len(piece))[:, None]]
        values[rows] = ((a * into + b) * into + c) * into + d
    return values, wanted < -1e-9, wanted > 1 + 1e-9


def filled(values: Array, before: Mask, after: Mask, correlation: Array) -> Array:
    """Each curve continued over the cells that it lacks, by the slopes of the curves that do not.

    Slopes keep a curve at its own level where it is flat, however few others reach there.
    """
    steps = _kriged(np.diff(values), before[:, :-1], after[:, 1:], correlation)
    summed = np.cumsum(np.column_stack([np.zeros(len(values)), steps]), axis=1)
    own = np.arange(len(values)), np.argmin(before | after, axis=1)
    return np.where(before | after, summed + (values[own] - summed[own])[:, None], values)


def _kriged(values: Array, before: Mask, after: Mask, correlation: Array) -> Array:
    """Each cell that a curve lacks, from the curves that have it.

    With the curves in the order in which they end, those that have a cell come first. Their
    innovations stay and the others' are zero, so one Cholesky factor serves every cell.
    """
    result, missing = values.copy(), before | after
    counts = np.array([before.sum(axis=0), after.sum(axis=0)])
    side, fewer = counts.argmax(axis=0), counts.min(axis=0)
    wanted = missing.any(axis=0) & ~missing.all(axis=0)
    for kind in np.unique((2 * fewer + side)[wanted]):
        columns = np.flatnonzero(wanted & (2 * fewer + side == kind))
        main, other = (after, before) if kind % 2 else (before, after)
        # The few that lack these cells at their other end come last of all.
        order = np.lexsort([main.sum(axis=1), other[:, columns[0]]])
        block = np.ix_(order, columns)
        lacking, part = missing[block], values[block]
        level = np.sum(part, axis=0, where=~lacking) / np.sum(~lacking, axis=0)
        # The added constant leaves the mean to be estimated.
        lower = cholesky(correlation[np.ix_(order, order)] + 1, 0.0)
        innovations = solve_triangular(lower, part - level, lower=True, check_finite=False)
        innovations[lacking] = 0
        result[block] = np.where(lacking, level + lower @ innovations, part)
    return result
