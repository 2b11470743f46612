"""Outputs orders of magnitude from the nominal run's: the mark of a misread deck or printout."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from uq_service.models.protocol import Array

#: A lost exponent or a wrong unit costs about this factor or more; scatter seldom does.
FAR = 1000.0
#: Within this factor, two values are of one order of magnitude.
_NEAR = 10.0
#: An output that changes sign may vanish by chance, so this quantile of its size is its scale.
_SMALLEST_SHARE = 0.1


@dataclass(frozen=True)
class Unusual:
    """Says whether a run's outputs are far from the `usual`; all are while none are known."""

    usual: Array | None
    #: The first column of each output, if curves are among them.
    starts: tuple[int, ...] = ()

    def __call__(self, y: Array) -> bool:
        return self.usual is None or bool(self.sides(y).any())

    def sides(self, y: Array) -> NDArray[np.int64]:
        """By output: 1 if it is far larger, -1 if far smaller, else 0."""
        assert self.usual is not None
        size, usual = (np.abs(sizes(each, self.starts)) for each in (y, self.usual))
        larger, smaller = size / FAR >= usual, usual / FAR >= size
        return (larger.astype(int) - smaller) * ((size > 0) & (usual > 0))


def sizes(y: Array, starts: tuple[int, ...]) -> Array:
    """One number for each output: a curve's largest magnitude, since it may well pass zero."""
    if not starts:
        return y
    is_curve = np.diff([*starts, y.shape[-1]]) > 1
    return np.where(is_curve, np.maximum.reduceat(np.abs(y), starts, axis=-1), y[..., starts])


def nearest(x: Array, nominal: Array) -> int:
    """The row closest to the nominal inputs, each measured by its own spread."""
    offsets = x - nominal
    spread = np.abs(offsets).max(axis=0)
    return int(np.argmin(np.square(offsets / np.where(spread > 0, spread, 1)).sum(axis=1)))


def far_rows(x: Array, y: Array, x0: Array, y0: Array) -> Iterator[tuple[int, Sequence[int]]]:
    """Each output that has rows far from `y0`, with those rows, the furthest first.

    `x0` holds the nominal inputs.
    """
    with np.errstate(all="ignore"):
        # A sweep over an input's decades is meant to move the outputs so.
        ordinary = ~(np.abs(np.log10(x / x0)) >= np.log10(_NEAR))[:, x0 != 0].any(axis=1)
        sides = Unusual(y0).sides(y) * ordinary[:, None]
        for column in np.flatnonzero(sides.any(axis=0)):
            values, side = y[:, column], sides[:, column]
            ratio = np.abs(values / y0[column])
            if values.min() < 0 < values.max():
                others = ratio[ratio != 1]
                scale = np.quantile(others, _SMALLEST_SHARE) if len(others) else 1
                far = (side > 0) & (ratio >= FAR * scale)
            else:
                # An output that falls smoothly towards zero leaves no gap on the way.
                gap = not ((ratio > 1 / FAR) & (ratio < 1 / _NEAR)).any()
                far = (side > 0) | ((side < 0) & gap)
            if len(rows := np.flatnonzero(far)):
                yield (
                    int(column),
                    rows[np.argsort(-np.abs(np.log(ratio[rows])), kind="stable")].tolist(),
                )
