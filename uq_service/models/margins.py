"""Which outputs are margins: those whose change of sign an event looks for."""

from collections.abc import Mapping, Sequence

import numpy as np

from uq_service.curves import by_name, grouped
from uq_service.events import Event
from uq_service.formulas import FormulaSet
from uq_service.formulas.formula import CONSTANTS
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array

_PROBES = 256
# Values this far inside and outside an output's sign stand for zero and for any other value.
_TINY, _HUGE = 1e-30, 1e3


def margins(
    events: Sequence[Event],
    derived: FormulaSet,
    inputs: Inputs,
    columns: tuple[str, ...],
    seen: Mapping[str, Array],
) -> set[str]:
    """The outputs, with their values `seen`, for which passing zero can decide an event.

    `g <= 0` makes a margin of g. `life < 1000` makes none, since it holds before life reaches 0.
    A curve is seen as `(runs, points)`, under its name; `columns` are the outputs' own.
    """
    if not events:
        return set()
    rng = np.random.default_rng(0)
    x = inputs.sample(_PROBES, rng)
    drawn = [values[rng.choice(len(values), _PROBES)] for values in seen.values()]
    probes, known = np.column_stack([x, *drawn]), inputs.names + columns
    derived = derived.over(known)
    available = {*known, *derived.names, *CONSTANTS}
    events = [event for event in events if available.issuperset(event.formula.names)]

    def verdicts(name: str, factor: float) -> Array:
        changed = probes.copy()
        changed[:, grouped(known)[name].span] = (
            factor * seen[name].flat[np.abs(seen[name]).argmax()]
        )
        given = by_name(known, changed) | by_name(derived.names, derived(changed))
        return np.sign([event.combine(event.margins(given, _PROBES)) for event in events])

    return {name for name in seen if (verdicts(name, _TINY) * verdicts(name, -_HUGE) < 0).any()}
