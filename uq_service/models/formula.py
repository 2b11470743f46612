"""A model given by formulas."""

from collections.abc import Iterable, Mapping

from uq_service.curves import Axes, batch_rows
from uq_service.formulas import FormulaSet
from uq_service.formulas.labels import Categories
from uq_service.models.protocol import Array, Model


class FormulaModel(Model):
    """One output per formula; a formula may use the inputs, the axes and the other outputs."""

    def __init__(
        self,
        formulas: Mapping[str, str | float],
        input_names: Iterable[str],
        categories: Categories | None = None,
        axes: Axes | None = None,
    ) -> None:
        self.formulas = FormulaSet(formulas, input_names, categories, axes)
        self.input_names = self.formulas.known
        self.output_names = self.formulas.names
        self.units = {name: axis.unit for name, axis in self.formulas.axes.items() if axis.unit}
        self.chunk_size = batch_rows(self.formulas.width, Model.chunk_size)
        named = (each.written_names for each in self.formulas.formulas.values())
        self.unread = frozenset(self.input_names).difference(*named)

    def __call__(self, x: Array) -> Array:
        return self.formulas(x)
