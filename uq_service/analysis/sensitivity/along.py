"""What every kind of index does with a curve: a set at each point, and one for the whole.

In the whole, each point counts by its variance, so an input's share is the sum of its parts of the
variances over the sum of the variances (Gamboa, Janon, Klein and Lagnoux, 2014).
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from uq_service.analysis.arguments import chosen
from uq_service.analysis.problem import curve_values
from uq_service.curves import Axis, Quantity, curves_in, grouped
from uq_service.errors import InputError
from uq_service.execution.evaluator import Evaluator
from uq_service.models.protocol import Array
from .sampling import BLOCK_VALUES

#: Scatter below this share of a curve's largest value is rounding. A point's own size cannot tell:
#: where terms cancel it is 0, and the rounding is that of the terms.
_FLAT = 1e-12
#: Blocks of curves never have fewer rows, or their overhead would make time quadratic in length.
_LEAST_BLOCK_ROWS = 64
LEAST_PILOT_ROWS = 128
_PILOT_VALUES = 8 * BLOCK_VALUES
#: The most numbers that an analysis keeps for its curves: 1 GB.
_MOST_KEPT = 2**27


@dataclass(frozen=True)
class Selection:
    """The model's `columns` that are analysed, and the numbers and curves that they make up."""

    columns: list[int]
    #: Their spans are within `columns`.
    quantities: dict[str, Quantity]

    @classmethod
    def of(cls, model: Evaluator, outputs: Sequence[str] | None) -> Self:
        names = model.output_names
        columns = chosen("outputs", outputs, names, "output")
        units = {axis.name: axis.unit for axis in model.curves.values()}
        return cls(columns, grouped([names[column] for column in columns], units))

    @property
    def axes(self) -> dict[str, Axis]:
        return {name: each.axis for name, each in self.quantities.items() if each.axis}


def check_room(source: Evaluator | Sequence[str], outputs: Sequence[str] | None, each: int) -> None:
    """Refuse unknown `outputs`, and curves too long to keep `each` numbers for every point.

    The `source` is a model, or the columns that it will give.
    """
    columns = source.output_names if isinstance(source, Evaluator) else source
    if isinstance(source, Evaluator) and not columns:
        points = curve_values(source)
    else:
        picked = [columns[at] for at in chosen("outputs", outputs, columns, "output")]
        points = sum(map(len, curves_in(picked).values()))
    if points * each > _MOST_KEPT:
        raise InputError(
            f"the curves have {points:,} values, and with these inputs and options there is room "
            f"for {_MOST_KEPT // each:,}. Choose fewer `outputs`, or take fewer values on the axis."
        )


def block_rows(model: Evaluator, width: int) -> int:
    """How many rows of `width` runs to make at once."""
    points = curve_values(model)
    columns = max(len(model.input_names), len(model.output_names), points)
    return max(BLOCK_VALUES // (width * columns), _LEAST_BLOCK_ROWS if points else 1)


def pilot_rows(model: Evaluator, width: int, most: int) -> range:
    """The first rows, whose outputs are kept whole."""
    if points := curve_values(model):
        return range(min(most, max(_PILOT_VALUES // (width * points), LEAST_PILOT_ROWS)))
    return range(most)


def flat(centre: Array, std: Array) -> Any:
    """The points of a curve that vary by no more than rounding."""
    return std <= _FLAT * np.fmax.reduce(np.abs(centre) + std)


def weights_of(scale: Array, defined: Any) -> Array:
    """What turns the points' scaled variances into parts of one sum."""
    scale = np.where(defined, scale, 0)
    return (scale / (scale.max() or 1)) ** 2


def weighted_sum(values: Array, weights: Array, axis: int) -> Array:
    """Over the points along `axis`, which stays with length 1. No weight means no say."""
    used = np.flatnonzero(weights)
    return np.expand_dims(np.moveaxis(values.take(used, axis), axis, -1) @ weights[used], axis)


def worst_failures(failed: Array, defined: Any) -> int:
    """The failed runs of a curve. A point with no value in any run, like log(0), fails none."""
    return int(failed[defined].max() if defined.any() else failed.max())


def stacked(indices: Sequence[Any]) -> SimpleNamespace:
    """A dataclass for each point, as an array for each field."""
    keys = [field.name for field in fields(indices[0])]
    return SimpleNamespace(**{k: np.array([getattr(each, k) for each in indices]) for k in keys})
