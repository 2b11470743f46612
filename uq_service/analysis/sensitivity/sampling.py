"""Quasi-random rows, their division into tasks and batches, and intervals from the batches."""

import warnings
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from uq_service.execution.evaluator import Evaluator
from uq_service.models.protocol import Array
from uq_service.streams import stream

#: Consecutive stretches of the sequence, whose disagreement gives the intervals.
BATCHES = 16
#: The most numbers in one block of points or outputs.
BLOCK_VALUES = 2**21
_MOST_TASKS = 64
_BITS = 30


def uniform_blocks(seed: int, dimension: int, rows: range, step: int) -> Iterator[Array]:
    """These rows of the scrambled Sobol' sequence that `seed` fixes, `step` at a time."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(dimension, bits=_BITS, rng=stream(seed, "sequence"))
    if rows.start:
        sequence.fast_forward(rows.start)
    for start in range(rows.start, rows.stop, step):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            block = sequence.random(min(step, rows.stop - start))
        # The centre of a cell is never 0, whose normal score is infinite.
        yield block + 0.5 ** (_BITS + 1)


def task_rows(model: Evaluator, rows: range, calls_per_row: int) -> list[range]:
    """Cut the rows into tasks, in a way that does not depend on the number of workers."""
    if model.model.costly:
        return [rows] if rows else []  # its points are spread over the workers instead
    step = max(-(-len(rows) // _MOST_TASKS), 4 * model.model.chunk_size // calls_per_row, 1)
    return [rows[start : start + step] for start in range(0, len(rows), step)]


def batch_slices(start: int, count: int, size: int) -> Iterator[tuple[int, slice]]:
    """The batches that `count` rows from `start` fall into, each with its part of those rows."""
    edges = np.clip(np.arange(BATCHES + 1) * size // BATCHES - start, 0, count).tolist()
    return ((batch, slice(a, b)) for batch, (a, b) in enumerate(pairwise(edges)) if a < b)


def jackknife(statistic: Callable[[Array], Array], sums: Array) -> tuple[Array, Array]:
    """A statistic of sums kept by batch, and the half-width of its 95% interval.

    `statistic` maps each entry along its first axis. It may give NaN.
    """
    with np.errstate(all="ignore"):
        return with_half_width(statistic(left_out(sums)))


def left_out(sums: Array) -> Array:
    """The sums of all batches but each in turn, and last of them all."""
    count = len(sums)
    # Adding up the others keeps the digits that taking one from the whole would lose.
    kept = 1 - np.eye(count + 1, count)
    return (kept @ sums.reshape(count, -1)).reshape(-1, *sums.shape[1:])


def with_half_width(found: Array) -> tuple[Array, Array]:
    """From a statistic of the `left_out` sums."""
    from scipy.special import stdtrit

    count = len(found) - 1
    return found[-1], stdtrit(count - 1, 0.975) * np.sqrt((count - 1) * found[:-1].var(axis=0))


def share_interval(share: Array, half_width: Array) -> Array:
    """Intervals `(..., 2)` for shares, which lie from 0 to 1."""
    half_width = np.where(np.isnan(half_width), np.inf, half_width)
    # About an estimate beyond an end, the interval would shrink to that end and claim certainty.
    share = np.clip(share, 0, 1)
    return np.clip(np.stack([share - half_width, share + half_width], axis=-1), 0, 1)


def pair(interval: Array) -> tuple[float, float]:
    return float(interval[0]), float(interval[1])
