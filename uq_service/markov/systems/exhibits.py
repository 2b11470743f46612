"""A system's components, their importance and its minimal cut sets, for the report."""

from typing import Any

import numpy as np

from uq_service.exhibits.kinds import Chart, Exhibits, Layer, Panel, Table
from uq_service.markov.chain import Values
from .factored import Factored
from .importance import cut_set_rows, importances, minimal_cut_sets
from .routes import Routes
from .system import Component

_MOST_DRAWN = 20


def system_exhibits(routes: Routes, nominal: Values) -> Exhibits:
    """Taken at the time of the first measure that has one; for a curve, at its last."""
    system, factored = routes.system, Factored(routes, nominal, 1)
    timed = [each for each in system.measures if each.time]
    last = [each.time for each in timed if each.name == timed[0].name]
    if last and last[-1]:
        time = last[-1](nominal) + np.zeros(1)
    else:
        time = None if system.repaired else np.nan_to_num(factored.mean_life("the mean life"))
    parts = factored.parts(np.zeros(1, dtype=np.intp), time, {})
    when = "in the long run" if time is None else f"at time {time[0]:.6g}"
    down = system.structure.chances(parts)[1, 0]
    basis = f"For the chance of being down {when}, which is {down:.4g} at nominal inputs."
    rows, (cuts, complete) = importances(system, parts), minimal_cut_sets(system)
    which = "Minimal cut sets" if complete else f"The first {len(cuts)} minimal cut sets by order"
    exhibits: Exhibits = {
        "components": Table.of_rows("Components", [*map(_described, system.components)]),
        "importance": Table.of_rows(f"The components' importance {when}", rows),
        "cut_sets": Table.of_rows(f"{which}, {when}", cut_set_rows(system, parts, cuts)),
    }
    if down and len(rows) > 1:
        names, shares = ([row[key] for row in rows[:_MOST_DRAWN]] for key in _DRAWN)
        panel = Panel([Layer("bars", names, shares)], "share of being down that it is needed for")
        exhibits["importance_chart"] = Chart("What brings the system down", [panel], basis)
    return exhibits


_DRAWN = ("component", "Fussell–Vesely")


def _described(component: Component) -> dict[str, Any]:
    shares = {"dormancy": component.dormancy, "common cause": component.common_cause}
    return {
        "component": component.name,
        "units": component.count,
        "on standby": component.standby,
        "life": str(component.life),
        "repair": str(component.repair or "none"),
        **{heading: share.text if share else "" for heading, share in shares.items()},
    }
