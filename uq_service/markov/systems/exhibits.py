"""A system's components, their importance and its minimal cut sets, for the report."""

from typing import Any

import numpy as np

from uq_service.exhibits.kinds import Chart, Exhibits, Layer, Panel, Table
from uq_service.markov.chain import Values
from uq_service.models.protocol import Array
from .factored import Factored
from .groups import mean_of
from .importance import cut_set_rows, importances, minimal_cut_sets
from .model import SystemModel
from .routes import Routes
from .system import Component

_MOST_DRAWN = 20
_DRAWN = ("component", "Fussell–Vesely")


def system_exhibits(routes: Routes, nominal: Values) -> Exhibits:
    system = routes.system
    factored = Factored(system, routes.groups, nominal, 1)
    time = _time(routes, factored)
    parts = factored.parts(np.zeros(1, dtype=np.intp), time, {})
    when = "in the long run" if time is None else f"at time {time[0]:.6g}"
    down = system.structure.chances(parts)[1, 0]
    basis = f"For the chance of being down {when}, which is {down:.4g} at nominal inputs."
    if system.repaired:
        basis += " A quickly repaired component has a larger share of the failures than of this."
    rows, (cuts, complete) = importances(system, parts), minimal_cut_sets(system)
    which = "Minimal cut sets" if complete else f"The first {len(cuts)} minimal cut sets by order"
    described = [_described(each, nominal) for each in system.components]
    exhibits: Exhibits = {
        "components": Table.of_rows("Components", described),
        "importance": Table.of_rows(f"The components' importance {when}", rows),
        "cut_sets": Table.of_rows(f"{which}, {when}", cut_set_rows(system, parts, cuts)),
    }
    if down and len(rows) > 1:
        names, shares = ([row[key] for row in rows[:_MOST_DRAWN]] for key in _DRAWN)
        panel = Panel([Layer("bars", names, shares)], "share of being down that it is needed for")
        exhibits["importance_chart"] = Chart("Why the system is down", [panel], basis)
    return exhibits


def _time(routes: Routes, factored: Factored) -> Array | None:
    """That of the first measure that has one, and a curve's last; None for the long run."""
    system, nominal = routes.system, factored.values
    timed = [(each.name, each.time) for each in system.measures if each.time]
    if timed:
        return np.asarray(dict(timed)[timed[0][0]](nominal) + np.zeros(1))
    if all(each.repair for each in system.components) and not system.in_step:
        return None
    # In the long run, every unit without a repair has failed, and none is more important.
    kinds = [each.kind for each in system.measures]
    if not system.repaired:
        life = factored.mean_life("the mean life")
    elif "mean_time_to" in kinds:
        life = SystemModel(routes, [], None, ()).solve(nominal, 1)[0][kinds.index("mean_time_to")]
    else:
        return None
    return life if np.isfinite(life).all() else None


def _described(component: Component, nominal: Values) -> dict[str, Any]:
    """The means show up a time that was written in place of a rate."""
    shares = {"dormancy": component.dormancy, "common cause": component.common_cause}
    repair = component.repair
    return {
        "component": component.name,
        "units": component.count,
        "on standby": component.standby,
        "life": str(component.life),
        "mean life": mean_of(component.life, nominal, 1)[0],
        "repair": str(repair or "none"),
        "mean repair time": mean_of(repair, nominal, 1)[0] if repair else None,
        **{heading: share.text if share else "" for heading, share in shares.items()},
    }
