"""The memory that a surrogate takes in use, known before it is taken.

A file's size says little: a Gaussian process of n runs saves n points, and rebuilds two n-by-n
factors for its first band.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from surrogates.fitted import FittedSurrogate
from surrogates.kriging import Kriging

_NUMBER = np.dtype(float).itemsize
#: An object, its attributes and its place in its owner; a curve has a name for each point.
_OBJECT = 200
#: Each saved array, and what fits derive from it: scaled points, a polynomial's factors.
_COPIES = 3


@dataclass(frozen=True)
class Footprint:
    """Upper bounds, in bytes."""

    #: Once it has given a band.
    kept: int
    #: More, while it gives its first.
    building: int


def footprint(surrogate: FittedSurrogate) -> Footprint:
    parts = list(_parts(surrogate))
    arrays = sum(part.nbytes for part in parts if isinstance(part, np.ndarray))
    # The correlation's factor and its inverse; the trend's terms and their orthogonal basis;
    # and the points again, stretched for its kernel and for a fused process's.
    factors = [
        2 * _NUMBER * len(part.points) * (len(part.points) + len(part.pairs))
        + _COPIES * part.points.nbytes
        for part in parts
        if isinstance(part, Kriging)
    ]
    kept = _OBJECT * len(parts) + _COPIES * arrays + sum(factors)
    return Footprint(kept, max(factors, default=0))


def _parts(value: Any) -> Iterator[Any]:
    yield value
    if is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in fields(value))
    if isinstance(value, tuple):
        for member in value:
            yield from _parts(member)
