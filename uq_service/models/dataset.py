"""Runs that have been made: the product of a design or a table."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from uq_service.models.protocol import Array


@dataclass(frozen=True)
class Dataset:
    """Points `x (n, inputs)` and outputs `y (n, outputs)`; a failed run stays in, as NaN.

    The outputs are the model's own or the table's; derived outputs are not among them.
    """

    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    x: Array
    y: Array
    #: Quadrature weights, for a sparse grid.
    weights: Array | None = None
    #: Whether the points are a fair sample of the inputs' distribution; None if unknown.
    representative: bool | None = None
    #: The columns' units, where a table states them.
    units: Mapping[str, str] = field(default_factory=dict)

    @property
    def columns(self) -> dict[str, Array]:
        """The inputs and then the outputs, by name."""
        return dict(zip(self.input_names + self.output_names, [*self.x.T, *self.y.T], strict=True))
