"""The inputs as a design moves them: fixed inputs change, and parameters that name them follow."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from uq_service.errors import InputError
from uq_service.formulas.formula import Values
from uq_service.inputs.conditional import ConditionalMarginal
from uq_service.inputs.families import PARAMETER_SETS
from uq_service.inputs.joint import Inputs
from uq_service.inputs.marginal import Array, Marginal
from uq_service.inputs.parameters import ParameterFormulas
from uq_service.inputs.reading import read_input


class VariedInputs:
    """`inputs`, for any values of the fixed inputs `names`."""

    def __init__(self, inputs: Inputs, names: Sequence[str]) -> None:
        self.inputs, self.names = inputs, tuple(names)
        self.columns = [inputs.names.index(name) for name in names]
        #: The inputs whose distributions move with the design, each after its parents.
        self.followers = inputs.followers(names)
        nominal = dict(zip(inputs.names, inputs.nominal, strict=True))
        self._laws = {name: _law(name, inputs, nominal) for name in self.followers}

    def at(self, design: Array) -> Inputs:
        """The inputs of one design, as if a study had been written with its values."""
        return self.inputs.at(dict(zip(self.names, design.tolist(), strict=True)))

    def points(self, designs: Array, u: Array) -> Array:
        """Map designs `(n, names)` and standard normal points `(n, dimension)` to `(n, inputs)`.

        Either may have one row, which then serves all of the other's. The copula stays that of the
        start, which differs from a design's own only if a Pearson correlation ties an input whose
        shape changes.
        """
        inputs, size = self.inputs, len(designs) if len(u) == 1 else len(u)
        x = inputs.from_standard(u)
        if len(x) != size:
            x = np.asfortranarray(np.repeat(x, size, axis=0))
        x[:, self.columns] = designs
        columns = inputs.by_name(x)
        # One design's parameters are worked out once.
        parents = columns | dict(zip(self.names, designs.T, strict=True))
        for name, law in self._laws.items():
            columns[name][:] = law.given(parents, self._scores(name, u))
        return x

    def _scores(self, name: str, u: Array) -> Array:
        if name not in self.inputs.marginals:
            return np.zeros(len(u))
        row = self.inputs.cholesky[self.inputs.random_names.index(name)]
        # A matrix product rounds differently from one batch size to another.
        return np.asarray(sum(row[column] * u[:, column] for column in np.flatnonzero(row)))


class _PlainNormal:
    """The usual follower, which a search asks for too often to go through SciPy."""

    def __init__(self, formulas: ParameterFormulas, usual: dict[str, Any]) -> None:
        self._formulas, self._usual = formulas.formulas, usual

    def given(self, parents: Values, z: Array) -> Array:
        at = self._usual | {str(key[0]): each(parents) for key, each in self._formulas.items()}
        std = at["std"] if "std" in at else at["cov"] * abs(at["mean"])
        return np.asarray(at["mean"] + std * z)


class _Listed:
    """A list of values with formulas in it, which is read anew for each design."""

    def __init__(self, name: str, formulas: ParameterFormulas) -> None:
        self._name, self._formulas = name, formulas

    def given(self, parents: Values, z: Array) -> Array:
        names = self._formulas.parents
        z, *columns = np.broadcast_arrays(z, *(parents[name] for name in names))
        distinct, places = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
        x = np.full(len(z), np.nan)
        for number, values in enumerate(distinct):
            try:
                entry = self._formulas.entry_at(dict(zip(names, values, strict=True)))
                law = read_input(self._name, entry, Path).law
            except InputError:
                continue
            rows = places.ravel() == number
            x[rows] = law.from_standard(z[rows]) if isinstance(law, Marginal) else law
        return x


def _law(
    name: str, inputs: Inputs, nominal: Values
) -> ConditionalMarginal | _PlainNormal | _Listed:
    if name in inputs.conditionals:
        return inputs.conditionals[name]
    entry, marginal = inputs.entries[name], inputs.marginals.get(name)
    formulas = ParameterFormulas(entry, inputs.names)
    formulas.check(inputs.categories)
    if marginal is None or entry["distribution"] not in PARAMETER_SETS:
        return _Listed(name, formulas)
    law = ConditionalMarginal(formulas, marginal, formulas.entry_at(nominal))
    if marginal.family == "normal" and not marginal.truncated:
        return _PlainNormal(formulas, law.parameters)
    return law
