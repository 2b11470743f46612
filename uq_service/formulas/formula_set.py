"""Named formulas that may use each other."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np

from uq_service.curves import Array, Axes, Axis, batch_rows, columns_of, grouped
from uq_service.errors import InputError, under
from uq_service.formulas.formula import CONSTANTS, Formula, evaluate, parts_of
from uq_service.formulas.labels import Categories
from uq_service.formulas.syntax import Curve, check_name


class FormulaSet:
    """Named formulas over the `known` columns, the `axes` and each other, in any order.

    It is `provisional` while it is not known which of those names are curves. It can then only
    be asked for the sets `over` some columns.
    """

    def __init__(
        self,
        texts: Mapping[str, str | float],
        known: Iterable[str],
        categories: Categories | None = None,
        axes: Axes | None = None,
        *,
        provisional: bool = False,
    ) -> None:
        self.known = tuple(known)
        self.categories = dict(categories or {})
        self.axes = dict(axes or {})
        self.formulas: dict[str, Formula] = {}
        self._given = grouped(self.known)
        shapes = {name: each.axis for name, each in self._given.items()}
        axis_names = [*self.axes, *(axis.name for axis in shapes.values() if axis)]
        every_name = dict.fromkeys([*shapes, *axis_names, *texts])
        for name, text in texts.items():
            with under(name):
                check_name(name)
                if name in shapes:
                    raise InputError(f"'{name}' is already an input or output. Rename one.")
                if name in axis_names:
                    raise InputError(f"'{name}' is already an axis. Rename one.")
                formula = self.formulas[name] = Formula(text)
                formula.read_among(every_name)
                formula.refuse_unknown(every_name, self.categories)
        self.order = self._in_order()
        for name in () if provisional else self.order:
            with under(name):
                self.formulas[name].settle(shapes, categories, self.axes)
            shapes[name] = self.formulas[name].axis
        #: The columns that it gives: one for a number, and a block for a curve.
        self.names = columns_of({name: each.axis for name, each in self.formulas.items()})
        self._own = grouped(self.names)
        parts = (part for each in self.formulas.values() for part in parts_of(each.tree))
        used: list[Axis] = [part.axis for part in parts if isinstance(part, Curve)]
        #: The values that it holds for each point, if curves are among them; otherwise 0.
        self.width = max(len(self.names), *map(len, used)) if used else 0

    def _in_order(self) -> tuple[str, ...]:
        needs = {
            name: [other for other in formula.written_names if other in self.formulas]
            for name, formula in self.formulas.items()
        }
        try:
            return tuple(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1]
            raise InputError(
                f"defined in a circle ({' -> '.join(cycle)}). Break it.", key=(cycle[0],)
            ) from None

    def over(self, available: Iterable[str]) -> "FormulaSet":
        """Those of the formulas that can be computed from the `available` columns alone."""
        columns = tuple(available)
        given = grouped(columns)
        computable = {*given, *self.axes, *(each.axis.name for each in given.values() if each.axis)}
        computable |= CONSTANTS.keys() - {*self._given, *self.formulas}
        for name in self.order:
            self.formulas[name].read_among(given)
            if computable.issuperset(self.formulas[name].written_names):
                computable.add(name)
        kept = {
            name: formula.text
            for name, formula in self.formulas.items()
            if name in computable and name not in given
        }
        return FormulaSet(kept, columns, self.categories, self.axes)

    def __call__(self, x: Array) -> Array:
        """Map `(n, known)` to `(n, names)`."""
        result = np.empty((len(self.names), len(x)))
        rows = batch_rows(self.width, len(x)) if self.width else max(len(x), 1)
        with np.errstate(all="ignore"):
            for start in range(0, len(x), rows):
                part = x[start : start + rows]
                values = {name: each.of(part) for name, each in self._given.items()}
                for name in self.order:
                    own, value = self._own[name], evaluate(self.formulas[name].tree, values)
                    result[own.span, start : start + rows] = value
                    values[name] = value.T if own.axis else value
        return result.T
