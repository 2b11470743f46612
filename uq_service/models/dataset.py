"""Runs that have been made: the product of a design or a table."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from uq_service.curves import Axis, curves_in
from uq_service.errors import InputError, under
from uq_service.formulas.labels import Categories, labelled, position, texts, with_labels_numbered
from uq_service.models.protocol import Array
from uq_service.tables.frames import numeric_columns

if TYPE_CHECKING:
    from pandas import DataFrame

_OUTPUT = " (output)"


def output_headings(outputs: Iterable[str], inputs: Collection[str]) -> tuple[str, ...]:
    """A function's output may be called as an input is, such as `y`; a table needs both."""
    return tuple(name + _OUTPUT * (name in inputs) for name in outputs)


def side_by_side(inputs: Mapping[str, Array], outputs: Mapping[str, Array]) -> dict[str, Array]:
    return {**inputs, **dict(zip(output_headings(outputs, inputs), outputs.values(), strict=True))}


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
    #: The labels of each category input. Its column of `x` holds a label's position, from 0.
    categories: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def curves(self) -> dict[str, Axis]:
        """The axis of each output that is a curve."""
        return curves_in(self.output_names, self.units)

    @property
    def columns(self) -> dict[str, Array]:
        """The inputs and then the outputs, by name."""
        headings = self.input_names + output_headings(self.output_names, self.input_names)
        return dict(zip(headings, [*self.x.T, *self.y.T], strict=True))

    @property
    def labelled_columns(self) -> dict[str, Any]:
        """The `columns`, with each category as its text."""
        return labelled(self.columns, self.categories)

    def with_categories(self, categories: Categories, key: str) -> "Dataset":
        """The same runs, with each label at its position in these lists."""
        x = self.x.copy()
        for column, name in enumerate(self.input_names):
            if name in categories:
                own = self.categories.get(name)
                cells = texts(x[:, column], own) if own else [f"{v:.15g}" for v in x[:, column]]
                with under(key):
                    x[:, column] = [position(cell, name, categories[name]) for cell in cells]
            elif name in self.categories:
                message = f"the runs hold '{name}' as text. Give it `distribution: categorical`."
                raise InputError(message, key=(key,))
        kept = {name: categories[name] for name in self.input_names if name in categories}
        return replace(self, x=x, categories=kept)

    def to_frame(self) -> "DataFrame":
        from pandas import DataFrame

        return DataFrame(self.labelled_columns)

    def naming(self, outputs: tuple[str, ...]) -> "Dataset":
        """A function's lone output is called `y`, so it answers to a lone column of any name."""
        lone = outputs == ("y",) and len(self.output_names) == 1
        return replace(self, output_names=outputs) if lone else self

    @classmethod
    def of_frame(
        cls,
        frame: "DataFrame",
        inputs: Collection[str],
        key: str,
        categories: Categories | None = None,
    ) -> "Dataset":
        """The columns named in `inputs` are the inputs, and the other numeric ones the outputs."""
        labels = {name: each for name, each in (categories or {}).items() if name in frame}
        with under(key):
            frame = with_labels_numbered(frame, labels)
        numeric = frame.select_dtypes(["number", "bool"]).columns
        columns = numeric_columns(frame[[n for n in frame if n in inputs or n in numeric]], key)
        names = [tuple(n for n in columns if (n in inputs) is side) for side in (True, False)]
        x, y = (np.reshape([columns[n] for n in side], (len(side), len(frame))).T for side in names)
        return cls(
            names[0],
            tuple(name.removesuffix(_OUTPUT) for name in names[1]),
            x,
            y,
            categories=labels,
        )
