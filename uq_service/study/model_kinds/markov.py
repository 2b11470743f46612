"""`model: {markov: ...}`."""

from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, PrivateAttr

from uq_service.errors import InputError, under
from uq_service.exhibits.kinds import Diagram, Exhibits, Table
from uq_service.markov.chain import Chain, Values
from uq_service.markov.description import WrittenChain
from uq_service.markov.reading import ChainReader
from uq_service.markov.systems.reading import SystemReader
from uq_service.markov.systems.routes import Routes
from uq_service.markov.terms import Reader
from uq_service.models.protocol import Array
from uq_service.study.model_kind import ModelKind, Scope

if TYPE_CHECKING:
    from uq_service.markov.measures import Solver
    from uq_service.markov.model import MeasuresModel

_MOST_DRAWN = 25
_MOST_LISTED = 2_000


class Kind(ModelKind):
    """A Markov or semi-Markov chain, or a system of components, whose measures are the outputs."""

    markov: WrittenChain = Field(description="The transitions or components, and the measures.")
    #: A table of a million transitions is read once.
    _read: tuple[Chain | Routes, Reader[Any]] | None = PrivateAttr(None)
    _intervals: dict[str, tuple[float, float]] | None = PrivateAttr(None)

    def _chain(self, scope: Scope) -> tuple[Chain | Routes, Reader[Any]]:
        if self._read is None:
            kind = SystemReader if self.markov.components else ChainReader
            reader = kind(self.markov, scope.inputs, scope.files.find, scope.axes)
            with under("markov"):
                self._read = reader.read(), reader
        return self._read

    def check(self, scope: Scope) -> tuple[str, ...]:
        return self._chain(scope)[0].columns

    def check_points(self, scope: Scope, x: Array) -> None:
        """Refuse points, written out by the user, at which the chain makes no sense."""
        values = dict(zip(scope.inputs.names, x.T, strict=True))
        for fault in self._chain(scope)[0].faults(values, len(x)):
            row = f" in row {fault.points.argmax() + 1}" if len(x) > 1 else " at this point"
            raise InputError(f"{fault.cause}{row}. {fault.remedy}")

    def build(self, scope: Scope) -> "MeasuresModel":
        from uq_service.markov.fitted import caution, data_intervals
        from uq_service.markov.systems.model import model_of

        chain, reader = self._chain(scope)
        warnings = reader.warnings
        if reader.fitted:
            self._intervals = self._intervals or data_intervals(reader, chain.columns)
            warnings = [*warnings, caution(self._intervals)]
        if isinstance(chain, Chain):
            warnings = [*warnings, *_unreached(chain)]
        units = {name: each.unit for name, each in self.markov.measures.items() if each.unit}
        units |= {name: axis.unit for name, axis in scope.axes.items() if axis.unit}
        model = model_of(chain, scope.inputs.names, units, warnings)
        model.holds_fits = bool(reader.fitted)
        return model

    def exhibits(self, scope: Scope) -> Exhibits:
        from uq_service.markov.systems.exhibits import system_exhibits

        nominal = self.build(scope).values(scope.inputs.nominal[None])
        read = self._chain(scope)[0]
        with np.errstate(all="ignore"):
            if isinstance(read, Chain):
                exhibits = _chain_exhibits(read, nominal)
            else:
                exhibits = system_exhibits(read, nominal)
                if read.chains and len(read.chains[0].states) <= _MOST_DRAWN:
                    exhibits["diagram"] = _diagram(read.chains[0])
        if self._intervals:
            rows = [
                {"measure": name, "low": low, "high": high}
                for name, (low, high) in self._intervals.items()
            ]
            title = "95% intervals that the durations' data allow, at nominal inputs"
            exhibits["data_intervals"] = Table.of_rows(title, rows)
        return exhibits


def _unreached(chain: Chain) -> list[str]:
    from uq_service.markov.graph import Graph

    lost = ~Graph(len(chain.states), chain.start, chain.source, chain.target).reachable
    warning = (
        f"No transitions lead from the start, {chain.states[chain.start]}, to "
        f"{chain.names(lost)}, whose probability is therefore 0."
    )
    return [warning] * bool(lost.any())


def _chain_exhibits(chain: Chain, nominal: Values) -> Exhibits:
    from uq_service.markov.measures import Batch, Solver

    if max(len(chain.states), len(chain.source)) > _MOST_LISTED:
        sizes = {"states": [len(chain.states)], "transitions": [len(chain.source)]}
        return {"chain": Table("The chain, which is too large to list or draw", sizes)}
    drawn = {"diagram": _diagram(chain)} if len(chain.states) <= _MOST_DRAWN else {}
    return {**drawn, **_tables(Solver(chain, Batch.of(chain, nominal, 1)))}


def _clocks(chain: Chain) -> list[str]:
    texts = chain.rates.texts()
    return [str(chain.durations.get(number, text)) for number, text in enumerate(texts)]


def _diagram(chain: Chain) -> Diagram:
    states = chain.states
    ends = zip(chain.source, chain.target, _clocks(chain), strict=True)
    transitions = [(states[source], states[target], text) for source, target, text in ends]
    caption = "The start has the heavy outline. A label is a rate, or a duration."
    marked = []
    for measure in chain.measures:
        if measure.final is not None:
            marked = [states[state] for state in np.flatnonzero(measure.final).tolist()]
            caption += f" Red states end {measure.name}."
            break
    return Diagram("State diagram", states, transitions, states[chain.start], marked, caption)


def _tables(solver: "Solver") -> dict[str, Table]:
    from uq_service.markov.long_run import LongRun

    chain, jumps = solver.chain, solver.jumps()
    live = jumps.odds[:, 0] != 0
    graph = solver.graph(live)
    outflow = np.bincount(chain.source, jumps.odds[:, 0], minlength=graph.size)
    recurrent = [f"closed class {number + 1}" for number in graph.closed_class]
    roles = np.select(
        [
            ~graph.reachable,
            graph.absorbing,
            graph.transient,
            np.full(graph.size, graph.classes > 1),
        ],
        ["unreachable", "absorbing", "transient", recurrent],
        "recurrent",
    )
    states = {
        "state": chain.states,
        "role": roles.tolist(),
        "mean stay": (jumps.sojourn[:, 0] / outflow).tolist(),
        "long-run share": LongRun(graph, jumps.odds[live], jumps.sojourn).shares[:, 0].tolist(),
    }
    transitions = {
        "from": [chain.states[state] for state in chain.source],
        "to": [chain.states[state] for state in chain.target],
        "rate or duration": _clocks(chain),
        "chance of being next": np.where(
            live, jumps.odds[:, 0] / outflow[chain.source], 0
        ).tolist(),
    }
    return {
        "states": Table("States, at nominal inputs", states),
        "transitions": Table("Transitions, at nominal inputs", transitions),
    }
