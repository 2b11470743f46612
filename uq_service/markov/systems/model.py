"""A system as a model, whose outputs are its measures."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np

from uq_service.curves import batch_rows
from uq_service.markov.chain import Chain, Values
from uq_service.markov.model import MarkovModel, MeasuresModel
from uq_service.models.protocol import Array
from .factored import Factored
from .routes import Routes

#: Points a call, where a measure comes from formulas, from an integral of them, or from time grids.
_BY_FORMULA, _BY_INTEGRAL, _BY_GRID = 4_096, 64, 1


def model_of(
    routes: Routes | Chain,
    input_names: Sequence[str],
    units: Mapping[str, str] | None = None,
    warnings: Sequence[str] = (),
) -> MeasuresModel:
    """One chain is a model as it is, with exact derivatives."""
    if isinstance(routes, Chain):
        return MarkovModel(routes, input_names, units, warnings)
    if len(routes.chains) == 1 and not routes.factored:
        return MarkovModel(routes.chains[0], input_names, units, warnings, routes.faults)
    return SystemModel(routes, input_names, units, warnings)


class SystemModel(MeasuresModel):
    def __init__(
        self,
        routes: Routes,
        input_names: Sequence[str],
        units: Mapping[str, str] | None,
        warnings: Sequence[str],
    ) -> None:
        super().__init__(routes.system.measures, routes.faults, input_names, units, warnings)
        self.routes = routes
        self.chains = [MarkovModel(each, input_names) for each in routes.chains]
        plain = all(m.kind in ("probability_in", "stays_in") for m in routes.factored)
        most = _BY_FORMULA if plain else _BY_INTEGRAL
        if any(each.chain and each.chain.durations for each in routes.groups):
            most = _BY_GRID if any(each.time for each in routes.factored) else _BY_INTEGRAL
        own = batch_rows(len(self.output_names), most)
        self.chunk_size = min([own, *(each.chunk_size for each in self.chains)])

    def solve(self, values: Values, size: int) -> tuple[Array, dict[str, int]]:
        rows: dict[str, Array] = {}
        remarks: dict[str, int] = {}
        for chain in self.chains:
            y, notes = chain.solve(values, size)
            rows, remarks = rows | dict(zip(chain.output_names, y, strict=True)), remarks | notes
        routes = self.routes
        for _, same in groupby(routes.factored, lambda measure: measure.name):
            curve = list(same)
            groups = routes.groups if curve[0].final is None else routes.stopped
            factored = Factored(routes.system, groups, values, size)
            rows |= zip((m.output for m in curve), factored.measure(curve), strict=True)
            remarks |= {note: int(points.sum()) for note, points in factored.notes.items()}
        return np.array([rows[name] for name in self.output_names]), remarks
