"""Outputs brought to unit scale, and what is said of constant, failed or wild ones."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from uq_service.models.protocol import Array

#: Scatter below this share of an output's size is rounding.
ROUNDING = 8 * float(np.finfo(float).eps)
_ROUGH_VARIANCE = 0.25
_EXACT_VARIANCE = 0.01
_FEW_CARRIERS = 30
_FEW_ROWS = 64


@dataclass(frozen=True)
class Scaling:
    """A centre and a scale for each output, so that sums of squares keep their digits."""

    centre: Array
    scale: Array

    @classmethod
    def of(cls, y: Array) -> Self:
        """From some values `(..., outputs)`."""
        centre, scale = np.zeros(y.shape[-1]), np.ones(y.shape[-1])
        for k, column in enumerate(y.reshape(-1, y.shape[-1]).T):
            if len(values := column[np.isfinite(column)]):
                centre[k] = np.median(values)
                scale[k] = np.abs(values - centre[k]).max() or abs(centre[k]) or 1.0
        return cls(centre, scale)

    def __getitem__(self, columns: slice) -> "Scaling":
        return Scaling(self.centre[columns], self.scale[columns])

    def __call__(self, y: Array) -> Array:
        """Scaled values; an infinite one becomes NaN, like a failed run."""
        return np.where(np.isfinite(y), (y - self.centre) / self.scale, np.nan)

    def constant(self, scaled_variance: Array) -> NDArray[np.bool_]:
        return scaled_variance <= (ROUNDING * self.centre / self.scale) ** 2


def plateau_half_width(tied: Array, rows: int) -> Array:
    """The least half-width of a share, when `tied` of `rows` pairs of points gave equal outputs.

    A flag or a count seldom changes, so an input that never changed it may still matter: as much
    as three more changes would.
    """
    return tied / rows * 3 / np.maximum(rows - tied, 1)


def wild_half_width(relative_half_width: Array, squares: Array, fourth_powers: Array) -> Array:
    """The least half-width of a share whose variance a few runs carry: what three more could do.

    It is for a curve's points, which are too many to warn of as `variance_warnings` does.
    """
    carriers = squares**2 / fourth_powers
    wild = (carriers < _FEW_CARRIERS) & ~(relative_half_width <= _EXACT_VARIANCE)
    return np.where(wild, 3 / carriers, 0)


def constant_warning(output: str) -> str:
    return f"{output} is the same at every point, so its indices are undefined."


def failure_warning(output: str, failed: int, calls: int, *, defined: bool) -> str:
    consequence = (
        "Its indices rest on the other runs alone; their intervals leave out the bias that this "
        "causes, and an input that makes runs fail may matter more than they say."
        if defined
        else "Too few runs are left, so its indices are undefined."
    )
    return f"{output} has no finite value in {failed:,} of {calls:,} runs. {consequence}"


def size_warnings(rows: int) -> list[str]:
    if rows >= _FEW_ROWS:
        return []
    return [
        f"With only {rows} rows the intervals may be too narrow. Raise `size` to {_FEW_ROWS} or "
        "more."
    ]


def power_sums(y: Array, axis: int | tuple[int, ...]) -> tuple[Array, Array]:
    """The sums of the second and fourth powers of scaled outputs, without the failed runs."""
    squares = y * y
    return np.nansum(squares, axis), np.nansum(squares * squares, axis)


def variance_warnings(
    output: str, relative_half_width: float, squares: float, fourth_powers: float
) -> list[str]:
    """The `power_sums` give the effective number of runs that carry the variance.

    A sample that has missed a heavy tail seems precise, so where they are few its own interval is
    believed only if it is that of an almost exact fit.
    """
    carriers = squares**2 / fourth_powers
    limit = _ROUGH_VARIANCE if carriers >= _FEW_CARRIERS else _EXACT_VARIANCE
    if relative_half_width <= limit:
        return []
    return [
        f"The variance of {output} is itself poorly known: the sample is small, or a few runs "
        "carry most of it. The intervals may be too narrow. Raise `size`, or analyse a tamer "
        "output such as its logarithm."
    ]
