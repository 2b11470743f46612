"""The pick-and-freeze design of Sobol' indices, and the sums from which they follow.

A row holds two independent points A and B and, for each factor, A with that factor taken from B.
For second order it also holds B with each factor taken from A.

A stochastic model's seed is one more factor. A last one changes nothing,
and so measures any noise that the seed does not fix.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from uq_service.execution.evaluator import Evaluator
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array
from .along import block_rows
from .noise import run_with_seeds
from .replicates import Replicates, shortest_steps, shrink
from .sampling import BATCHES, batch_slices, uniform_blocks

#: The members of a stochastic model's last two factors: the seed, and nothing.
NOISE_FACTORS: tuple[Sequence[int], ...] = ((), ())


@dataclass(frozen=True)
class PickFreeze:
    inputs: Inputs
    #: Each factor's places among the random inputs.
    members: Sequence[Sequence[int]]
    second_order: bool
    size: int
    seed: int

    @property
    def noisy(self) -> bool:
        """Whether the factors end in NOISE_FACTORS."""
        return not self.members[-1]

    @cached_property
    def replicates(self) -> Replicates:
        if self.noisy:
            return {}
        dimension = self.inputs.dimension
        return shortest_steps(self.seed, 2 * dimension, dimension, self.members, self.size)

    @property
    def _draws(self) -> list[int]:
        """For each point of a row, whether its seed is that of A or of B."""
        mixed = [0] * (len(self.members) - len(NOISE_FACTORS)) + [1, 0]
        return [0, 1, *mixed, *(1 - draw for draw in mixed if self.second_order)]

    @property
    def width(self) -> int:
        """The model calls of one row."""
        return 2 + len(self.members) * (1 + self.second_order)

    @property
    def calls(self) -> int:
        return self.size * self.width

    def run(self, model: Evaluator, rows: range) -> Iterator[tuple[Array, Array]]:
        """Blocks of A and B as probabilities `(2, n, dimension)`, and `y (width, n, outputs)`."""
        from scipy.special import ndtri

        inputs, count = self.inputs, len(self.members)
        step = block_rows(model, self.width)
        blocks = uniform_blocks(self.seed, 2 * inputs.dimension, rows, step)
        for start, block in zip(rows[::step], blocks, strict=True):
            p = np.stack(np.hsplit(block, 2))
            shrink(p[0], p[1], start, self.replicates, self.members)
            a, b = (inputs.from_standard(ndtri(half)).T for half in p)
            x = np.empty((len(inputs.names), self.width, len(block)))
            x[:, : 2 + count] = a[:, None]
            x[:, 1] = b
            x[:, 2 + count :] = b[:, None]
            for factor, members in enumerate(self.members):
                taken = [inputs.random_columns[i] for i in members]
                x[taken, 2 + factor] = b[taken]
                if self.second_order:
                    x[taken, 2 + count + factor] = a[taken]
            if self.noisy:
                yield p, run_with_seeds(model, x.transpose(1, 2, 0), self._draws)
            else:
                yield p, model(x.reshape(len(x), -1).T).reshape(self.width, len(block), -1)

    def sums(self, y: Array, start: int) -> Array:
        """Sums `(batches, outputs, factors, sums)` of the rows that begin at row `start`."""
        count = len(self.members)
        y = np.ascontiguousarray(y.transpose(2, 0, 1))
        found = np.zeros((BATCHES, len(y), count, sums_a_factor(count, self.second_order)))
        slices = batch_slices(start, y.shape[2], self.size)
        # Batches of one length are summed together, which saves most of the time at small sizes.
        for _, equal in groupby(slices, lambda entry: entry[1].stop - entry[1].start):
            batches, rows = map(list, zip(*equal, strict=True))
            part = y[..., rows[0].start : rows[-1].stop].reshape(*y.shape[:2], len(batches), -1)
            part = part.transpose(2, 0, 1, 3)
            a, b = part[:, :, :1], part[:, :, 1:2]
            change = part[:, :, 2 : 2 + count] - a
            found[batches, ..., :_MOMENTS] = _moments(a, b, change)
            if self.second_order:
                mirrored = part[:, :, 2 + count :] - b
                found[batches, ..., :_MOMENTS] += _moments(b, a, mirrored)
                found[batches, ..., _MOMENTS:] = _products(change, mirrored)
        return found


_MOMENTS = 10


def sums_a_factor(count: int, second_order: bool) -> int:
    """How many sums each of `count` factors has, for one batch and output."""
    return _MOMENTS + 2 * count * second_order


def _moments(a: Array, b: Array, change: Array) -> Array:
    """Sums over the rows in which all three runs of a factor succeeded."""
    usable = np.isfinite(change + b)
    if not usable.all():
        a, b, change = (np.where(usable, values, 0) for values in (a, b, change))
    sums = (
        usable.sum(axis=-1),
        a.sum(axis=-1),
        b.sum(axis=-1),
        change.sum(axis=-1),
        *(np.vecdot(a, other) for other in (a, b, change)),
        *(np.vecdot(b, other) for other in (b, change)),
        np.vecdot(change, change),
    )
    found = np.empty((*change.shape[:-1], _MOMENTS))
    for moment, values in enumerate(sums):
        found[..., moment] = values
    return found


def _products(change: Array, mirrored: Array) -> Array:
    """For each pair of factors, the sum of their changes' products, and its number of terms."""
    found = []
    for form in (np.nan_to_num, lambda values: np.isfinite(values).astype(float)):
        product = form(change) @ form(mirrored).mT
        found.append(product + product.mT)
    return np.concatenate(found, axis=-1)


def variances(sums: Array) -> tuple[Array, Array]:
    """The parts of the variance, and the estimates of the whole to divide each of them by.

    The parts of a factor are the variance, its first-order and total parts and its pairs' parts.
    The first order is that of Saltelli et al. (2010), centred, and the total is Jansen's. Each
    whole comes from the same runs as its part, so that their errors tend to cancel.
    """
    means = np.moveaxis(sums[..., 1:_MOMENTS] / sums[..., :1], -1, 0)
    a, b, change, aa, ab, a_change, bb, b_change, change_squared = means
    of_a, of_b = aa - a**2, bb - b**2
    of_mixed = aa + 2 * a_change + change_squared - (a + change) ** 2
    variance = (of_a + of_b) / 2
    products, counts = np.split(sums[..., _MOMENTS:], 2, axis=-1)
    parts = variance, b_change - b * change, (change_squared - change**2) / 2
    wholes = np.ones_like(variance), (of_b + of_mixed) / 2 - (ab - a * b), (of_a + of_mixed) / 2
    return (
        np.concatenate([np.stack(parts, axis=-1), products / counts], axis=-1),
        np.concatenate([np.stack(wholes, axis=-1), variance[..., None] + 0 * counts], axis=-1),
    )
