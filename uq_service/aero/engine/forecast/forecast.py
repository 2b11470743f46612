"""The next years of a fleet that starts from today's engines."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uq_service.aero.engine.engine_data import CAUSES, EngineData
from uq_service.aero.engine.fleet.simulation import by_name
from uq_service.execution.executor import Executor, Workload
from uq_service.exhibits.bars import current_bar, with_bar
from uq_service.progress import Progress
from uq_service.tables import TableFormat
from uq_service.tables.frames import Frame
from .request import Horizon, Request

if TYPE_CHECKING:
    from .result import FleetForecast

_BYTES_A_LIFE = 1_000


@with_bar
def forecast_fleet(
    engine: EngineData,
    fleet: Path | str | Frame,
    scenarios: Mapping[str, Mapping[str, float]] | None = None,
    *,
    turnaround_days: float,
    years: int = 10,
    service_level: float = 0.95,
    runs: int | None = None,
    causes: Collection[str] = CAUSES,
    format: TableFormat | Mapping[str, Any] | None = None,
    seed: int = 0,
) -> "FleetForecast":
    """Forecast each year's shop visits, cost and spare engines, from today's engines.

    Parameters
    ----------
    engine : EngineData
        From `read_engine`.
    fleet : str, path or pandas.DataFrame
        A row for each engine, with `cycles_since_new` and any of `engine`, `cycles_since_visit`,
        `hours_since_new`, `egt_margin`, `days_to_return`, `PART_cycles` and `PART_hours`.
    scenarios : dict of dicts, or pandas.DataFrame, optional
        As for `simulate_fleet`; each may also set `turnaround_days`. The first is the baseline,
        and is also how the engines have been flown until today.
    turnaround_days : float
        From an engine's removal until it can fly again.
    years : int
        The years to forecast, from today.
    service_level : float
        The share of days on which the spare engines must suffice.
    runs : int, optional
        The futures flown for each engine; by default 50, or as many as make 1,000 in all.
    causes : collection of str
        What may bring an engine to the shop, as for `simulate_fleet`.
    format : dict, optional
        The file's sheet, decimal mark and encoding; by default they are found.
    seed : int
        Fixes every random draw. An engine draws the same numbers in every scenario.

    Returns
    -------
    FleetForecast
        ``scenarios[name].yearly`` holds `visits`, `cost`, `in_shop` and others for each year, as
        a mean with its 95% interval and the band of nine futures in ten; ``spare_engines`` is
        beside it. ``to_frame()`` gives them all.

    Notes
    -----
    Cost: no model calls, but `runs` times the fleet's flights for each scenario. The model is that
    of section 2 of [1]_, with each piece's life drawn given that it has lasted until today.

    References
    ----------
    .. [1] M. Müller, S. Staudacher, W.-H. Friedl, R. Köhler and M. Weißschuh, "Probabilistische
           Modellierung des Einflusses variierender Umwelt- und Betriebsbedingungen auf die
           Triebwerksinstandhaltung".

    Examples
    --------
    At 2,400 flights a year, a disc with 3,000 of its 15,000 left comes off in the second year.

    >>> import pandas as pd
    >>> import uq_service as uq
    >>> fleet = pd.DataFrame({"engine": ["A"], "cycles_since_new": [12_000]})
    >>> forecast = uq.forecast_fleet(
    ...     uq.read_engine(), fleet, turnaround_days=90, years=2, runs=10, causes=["life_limit"]
    ... )
    >>> forecast.to_frame()["visits"].tolist()
    [0.0, 1.0]
    """
    asked = {"turnaround_days": turnaround_days, "years": years, "service_level": service_level}
    horizon = Horizon.read(asked | {"runs": runs})
    format = None if format is None else TableFormat.read(format)
    scenarios = by_name(scenarios) or {"baseline": {}}
    request = Request.of(engine, fleet, format, horizon, scenarios, causes)
    return forecast(request, seed, Executor(), current_bar())


def forecast(
    request: Request, seed: int, executor: Executor, progress: Progress
) -> "FleetForecast":
    from uq_service.aero.engine.life.numerics import announce_compilation
    from uq_service.aero.engine.life.packing import packer_for
    from .outlook import Outlook
    from .result import FleetForecast
    from .runs import Airline, fly_run

    packer = packer_for(request.engine)
    airline = Airline.of(request, packer, seed)
    lives = len(request.roster.engines) * len(request.values)
    workload = Workload(expected=request.runs, item_bytes=_BYTES_A_LIFE * lives)
    progress.expect(request.runs)
    runs = []
    with announce_compilation(progress):
        for run in executor.map(fly_run, airline, range(request.runs), workload):
            runs.append(run)
            progress.advance(1)
    outlooks = {
        name: Outlook(request, name, [run[name] for run in runs], seed) for name in request.values
    }
    return FleetForecast(outlooks, packer.error, request)
