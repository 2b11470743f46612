"""Measurements as the inference sees them: a flat list of cells, in groups that share a noise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

#: An estimated noise is log-uniform from this share of its measurements' spread...
_LEAST_NOISE = 1e-5
#: ...to this multiple of their size.
_MOST_NOISE = 100.0
#: A noise's prior is followed this far into its tails, in standard deviations.
_PRIOR_REACH = 8.0
#: Nodes of log noise: at least so many, and otherwise one to each posterior standard deviation.
_FEWEST_NODES, _MOST_NODES = 400, 4000
#: Residuals are cut here, so that their fourth powers stay finite.
_WILDEST = 1e60
#: The integral over the noise is tabulated at so many sums of squares.
_TABLE_SIZE = 1000


@dataclass(frozen=True)
class Noise:
    """A group's standard deviation: fixed, with a prior, or with neither to be estimated."""

    std: float | None = None
    #: The prior's quantiles at standard normal scores.
    prior: Callable[[Array], Array] | None = None


@dataclass(frozen=True, eq=False)
class Observed:
    """Measured values with additive, normal and independent noise."""

    values: Array
    #: Each cell's place in `noises`.
    groups: Indices
    noises: tuple[Noise, ...]

    @cached_property
    def cells(self) -> list[Indices]:
        """The cells of each group."""
        return [np.flatnonzero(self.groups == group) for group in range(len(self.noises))]

    @cached_property
    def laws(self) -> list["NoiseLaw"]:
        """What each group's residuals say of its noise."""
        return [
            NoiseLaw(n, self.values[cells])
            for n, cells in zip(self.noises, self.cells, strict=True)
        ]

    def cell_stds(self, stds: Array) -> Array:
        """The noise of each cell, given that of each group."""
        return stds[..., self.groups]

    def residuals(self, predictions: Array, stds: Array) -> Array:
        """Predictions less measurements, in units of the noise."""
        return np.clip((predictions - self.values) / self.cell_stds(stds), -_WILDEST, _WILDEST)

    def squares(self, predictions: Array) -> Array:
        """Sums of squared residuals, shape `(n, groups)`; infinite for a failed run."""
        with np.errstate(over="ignore"):
            squared = self.residuals(predictions, np.ones(len(self.noises))) ** 2
            sums = np.column_stack([squared[:, cells].sum(axis=1) for cells in self.cells])
        return np.where(np.isfinite(predictions).all(axis=1, keepdims=True), sums, np.inf)

    def log_likelihood(self, squares: Array) -> Array:
        """Up to a constant, with each unknown noise integrated out."""
        return np.sum([law.log_likelihood(squares[:, g]) for g, law in enumerate(self.laws)], 0)

    def typical_stds(self, squares: Array) -> Array:
        """Each group's median noise, given one sum of squares for each."""
        return self.stds(squares[None], np.full((1, len(squares)), 0.5))[0]

    def stds(self, squares: Array, levels: Array) -> Array:
        """Quantiles of each group's noise given the sums of squares; both are `(n, groups)`."""
        return np.column_stack(
            [law.quantiles(squares[:, g], levels[:, g]) for g, law in enumerate(self.laws)]
        )


class NoiseLaw:
    """One group's likelihood, as a function of its sum of squared residuals."""

    def __init__(self, noise: Noise, values: Array) -> None:
        self.count = len(values)
        self.fixed = noise.std
        if noise.std is None:
            self._edges, self._log_masses = _noise_prior(noise, values)
            self._logs = (self._edges[1:] + self._edges[:-1]) / 2
            self._tabulate()

    def log_likelihood(self, squares: Array) -> Array:
        if self.fixed is not None:
            return -0.5 * squares / self.fixed**2
        least, most = np.exp(self._table.x[[0, -1]])
        within = self._table(np.log(np.clip(squares, least, most)))
        return within - 0.5 * np.maximum(squares - most, 0) * np.exp(-2 * self._logs[-1])

    def quantiles(self, squares: Array, levels: Array) -> Array:
        if self.fixed is not None:
            return np.full(len(squares), self.fixed)
        terms = self._terms(squares)
        masses = np.exp(terms - terms.max(axis=1, keepdims=True))
        below = masses.cumsum(axis=1)
        wanted, rows = levels * below[:, -1], np.arange(len(squares))
        node = (below <= wanted[:, None]).sum(axis=1)
        back = (below[rows, node] - wanted) / masses[rows, node]
        return np.exp(self._edges[node + 1] - back * np.diff(self._edges)[node])

    def _terms(self, squares: Array) -> Array:
        own = self._log_masses - self.count * self._logs
        return own - 0.5 * squares[:, None] * np.exp(-2 * self._logs)

    def _tabulate(self) -> None:
        from scipy.interpolate import PchipInterpolator
        from scipy.special import logsumexp

        # Beyond these ends, the least or the largest noise has all the weight.
        ends = 2 * self._logs[[0, -1]] + np.log([1e-4, 100 * self.count])
        logs = np.linspace(ends[0], ends[1], _TABLE_SIZE)
        self._table = PchipInterpolator(logs, logsumexp(self._terms(np.exp(logs)), axis=1))


def _noise_prior(noise: Noise, values: Array) -> tuple[Array, Array]:
    """The edges of equal steps in log noise, and the log of the prior's mass in each step."""
    from scipy.special import ndtr

    if noise.prior is None:
        size = float(np.abs(values).max()) or 1.0
        spread = float(values.std()) if np.ptp(values) else size
        logs = np.log([_LEAST_NOISE * spread, _MOST_NOISE * size])
    else:
        scores = np.linspace(-_PRIOR_REACH, _PRIOR_REACH, _MOST_NODES)
        stds = np.ravel(noise.prior(scores))
        usable = np.isfinite(stds) & (stds > _LEAST_NOISE * np.median(stds[stds > 0]))
        scores, logs = scores[usable], np.log(stds[usable])
    count = np.clip((logs[-1] - logs[0]) * np.sqrt(2 * len(values)), _FEWEST_NODES, _MOST_NODES)
    edges = np.linspace(logs[0], logs[-1], int(count) + 1)
    if noise.prior is None:
        return edges, np.full(int(count), -np.log(int(count)))
    z = np.interp(edges, logs, scores)
    masses = np.where(z[1:] < 0, np.diff(ndtr(z)), -np.diff(ndtr(-z)))
    return edges, np.log(np.maximum(masses, np.finfo(float).tiny))
