"""Each engine type's achieved reliability level, and the ratios between them, with intervals."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from math import isnan, nan
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from uq_service.errors import InputError
from uq_service.models.protocol import Array
from uq_service.options import Options
from uq_service.streams import stream
from uq_service.tables import TableFormat
from uq_service.tables.frames import Frame, as_dict
from uq_service.tables.months import read_months
from .measure import Alerts, Exponents, exposure, measure, window_sums
from .records import EVENTS, Fleet, Records, listed, read_records
from .result import FleetLevel, LevelRatio, ReliabilityLevel

_HISTORIES = 2_000
_HISTORIES_AT_ONCE = 250
_Z = 1.959963984540054
_YEAR = 12
# Added to each count before simulating, as in the Agresti-Coull interval: seeing no event
# does not mean that there could have been none.
_ADDED_EVENTS = 2
_FEW_EVENTS = 5
# A constant rate must not pass an alert made from itself by rounding.
_ROUNDING = 1e-12
_LARGEST_EXPONENT = 600


class Rating(Options):
    """How the records are rated."""

    window: int = Field(12, ge=1, le=120, description="The months over which a rate is taken.")
    alerts: Alerts = Field(Alerts.read({}), description="The alert value of each rate.")
    exponents: Exponents = Field(
        Exponents.read({}), description="Each rate's exponent in the measure."
    )
    start: str | None = Field(
        None, description="The first month to be judged; earlier ones are its history."
    )

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        self.first_month()
        return self

    def first_month(self) -> np.datetime64 | None:
        if self.start is None:
            return None
        (day,) = read_months([self.start], lambda _, text: InputError(text, key=("start",)))
        return np.datetime64(day, "M")

    def check_period(self, records: Records) -> None:
        last = max(fleet.months[-1] for fleet in records.fleets.values())
        if (first := self.first_month()) is not None and first > last:
            raise InputError(f"the records end in {last}. Start earlier.", key=("start",))


def reliability_level(
    records: Path | str | Frame,
    *,
    window: int = 12,
    alerts: Mapping[str, float | str] | None = None,
    exponents: Mapping[str, float] | None = None,
    start: str | None = None,
    format: TableFormat | Mapping[str, Any] | None = None,
    seed: int = 0,
) -> ReliabilityLevel:
    """Rate each engine type's reliability from 0 to 1, from its monthly records.

    Parameters
    ----------
    records : str, path or pandas.DataFrame
        A table with the columns of the example below.
    window : int
        The calendar months in each rolling rate.
    alerts : dict or pandas.Series, optional
        For "shutdowns", "removals" and "delays", a rate, or "yearly" to take it from the earlier
        months; by default 0.05, "yearly" and "yearly". Delays count per 100 take-offs, and the
        others per 1,000 engine hours.
    exponents : dict or pandas.Series, optional
        For the same three; by default 2, 1 and 1.
    start : str, optional
        The first month that is judged, such as "2024-03"; earlier ones serve as history.
    format : dict, optional
        A study passes a file's sheet, decimal mark and encoding here; by default they are found.
    seed : int
        Fixes the simulated histories behind the intervals.

    Returns
    -------
    ReliabilityLevel
        ``fleets[type]`` has the `achieved` level, its 95% `interval` and the `months`; `ratios`
        compares each pair of types.

    Notes
    -----
    Cost: no model calls. A month's level is ``1 / (1 + K)``, where K is the mean over the three
    events of ``(rate / alert) ** exponent``: equations 1 to 9 of [1]_.

    References
    ----------
    .. [1] L. Vasov and B. Stojiljković, "Reliability levels estimation of JT8D-9 and CFM56-3
           turbojet engines", 2007.

    Examples
    --------
    These rates are 2, 1/2 and 1/2 of their alert values, so K is 5/3 and the level 3/8.

    >>> import pandas as pd
    >>> import uq_service as uq
    >>> month = {"month": "2024-01", "engine_type": "A", "engine_hours": 10_000, "takeoffs": 2_000}
    >>> records = pd.DataFrame([month | {"shutdowns": 1, "removals": 2, "delays": 3}])
    >>> level = uq.reliability_level(records, alerts={"removals": 0.4, "delays": 0.3})
    >>> print(f"{level.fleets['A'].achieved:.3f}")
    0.375
    """
    entries = {"alerts": as_dict(alerts), "exponents": as_dict(exponents)}
    rating = Rating.read({"window": window, "start": start, **entries})
    written = None if format is None else TableFormat.read(format)
    return rate(read_records(records, written), rating, seed)


def rate(records: Records, rating: Rating, seed: int) -> ReliabilityLevel:
    rating.check_period(records)
    fleets, errors, warnings = {}, {}, list(records.warnings)
    for name, fleet in records.fleets.items():
        fleets[name], errors[name] = _rate_fleet(fleet, rating, stream(seed, name))
        warnings += _doubts(name, fleets[name], rating)
    ranked = [name for name, fleet in fleets.items() if fleet.achieved > 0]
    ranked.sort(key=lambda name: -fleets[name].achieved)
    ratios = [_ratio(upper, lower, fleets, errors) for upper, lower in combinations(ranked, 2)]
    periods = [fleets[name].months[fleets[name].rated][[0, -1]] for name in ranked]
    if len({tuple(period) for period in periods}) > 1:
        latest = max(period[0] for period in periods)
        aligned = len({period[0] for period in periods}) == 1
        remedy = "" if aligned else f" Give `start: {latest}` to start them together."
        warnings.append(f"The engine types are rated over different periods.{remedy}")
    return ReliabilityLevel(fleets, tuple(ratios), tuple(warnings))


def _ratio(
    upper: str, lower: str, fleets: Mapping[str, FleetLevel], errors: Mapping[str, Array]
) -> LevelRatio:
    def at(above: Any, below: Any) -> tuple[Any, Array]:
        """The ratio and its interval, at these of each type's months."""
        top, bottom = fleets[upper].achieved_so_far[above], fleets[lower].achieved_so_far[below]
        error = np.hypot(errors[upper][above] / top, errors[lower][below] / bottom)
        factor = np.exp(np.minimum(_Z * error, _LARGEST_EXPONENT))
        return top / bottom, np.stack([top / bottom / factor, top / bottom * factor], axis=-1)

    months, *rows = np.intersect1d(fleets[upper].months, fleets[lower].months, return_indices=True)
    both = (fleets[upper].achieved_so_far[rows[0]] > 0) & (
        fleets[lower].achieved_so_far[rows[1]] > 0
    )
    ratio, (low, high) = at(-1, -1)
    so_far = at(rows[0][both], rows[1][both])
    return LevelRatio(upper, lower, float(ratio), (float(low), float(high)), months[both], *so_far)


def _rate_fleet(fleet: Fleet, rating: Rating, rng: np.random.Generator) -> tuple[FleetLevel, Array]:
    """The fleet's level, and the standard error of the level so far in each recorded month."""
    first = rating.first_month()
    in_period = fleet.months >= (fleet.months[0] if first is None else first)
    weights = fleet.engine_hours * in_period
    settings = (rating.window, rating.alerts, rating.exponents, weights)
    found = measure(fleet, fleet.counts, *settings)
    achieved = float(found.achieved[-1])
    errors, interval = np.full(len(weights), nan), (nan, nan)
    if not isnan(achieved):
        levels = [measure(fleet, counts, *settings).achieved for counts in _histories(fleet, rng)]
        errors = np.std(np.concatenate(levels), axis=0, ddof=1)
        error = float(errors[-1])
        interval = (max(achieved - _Z * error, 0.0), min(achieved + _Z * error, 1.0))
    kept = fleet.recorded
    over = in_period & (found.rates > found.alerts * (1 + _ROUNDING))
    return FleetLevel(
        achieved,
        interval,
        fleet.months[kept],
        fleet.engine_hours[kept],
        fleet.takeoffs[kept],
        counts=dict(zip(EVENTS, fleet.counts[:, kept], strict=True)),
        rates=dict(zip(EVENTS, found.rates[:, kept], strict=True)),
        alerts=dict(zip(EVENTS, found.alerts[:, kept], strict=True)),
        over_alert=dict(zip(EVENTS, over[:, kept], strict=True)),
        coefficient=found.coefficient[kept],
        level=found.level[kept],
        achieved_so_far=found.achieved[kept],
        rated=(~np.isnan(found.level) & (weights > 0))[kept],
    ), errors[kept]


def _histories(fleet: Fleet, rng: np.random.Generator) -> Iterator[Array]:
    """Poisson counts for the same flying, at the rates seen within a year of each month.

    Drawing about each month's own count would put the chance in twice.
    """
    exposed = exposure(fleet)
    nearby, total = window_sums(exposed, _YEAR, _YEAR), exposed.sum(axis=1, keepdims=True)
    rates = window_sums(fleet.counts, _YEAR, _YEAR) / np.where(nearby > 0, nearby, np.inf)
    expected = exposed * (rates + _ADDED_EVENTS / np.where(total > 0, total, np.inf))
    for _ in range(_HISTORIES // _HISTORIES_AT_ONCE):
        yield rng.poisson(expected, (_HISTORIES_AT_ONCE, *expected.shape)).astype(float)


def _doubts(name: str, fleet: FleetLevel, rating: Rating) -> Iterator[str]:
    months, flown = fleet.months, fleet.engine_hours > 0
    if unset := [event for event in EVENTS if np.isnan(fleet.alerts[event]).any()]:
        early = np.isnan([fleet.alerts[event] for event in unset]).any(axis=0)
        if (first := rating.first_month()) is None or months[early][-1] >= first:
            yield (
                f"{name} has no history from which to set alert values for {listed(months[early])}"
                f", which the achieved level leaves out. Give `alerts` for {' and '.join(unset)} "
                "to rate that time."
            )
    if (blind := flown & np.isnan(fleet.rates["delays"])).any():
        yield f"{name} has hours but no take-offs for {listed(months[blind])}, which is not rated."
    if isnan(fleet.achieved):
        yield f"{name} has no month that can be rated, so it has no achieved level."
        return
    begins = months[fleet.rated][0]
    history = int((months < begins.astype("datetime64[Y]")).sum())
    if unset and history < _YEAR:
        yield f"The first alert values of {name} rest on less than a year: {history} of 12 months."
    if (short := fleet.rated & ((months - months[0]).astype(int) < rating.window - 1)).any():
        yield (
            f"The rates of {name} for {listed(months[short])} rest on the months so far, "
            f"fewer than the window of {rating.window}."
        )
    for event in EVENTS:
        if (zero := fleet.rated & (fleet.alerts[event] == 0)).any():
            hit = int((zero & fleet.over_alert[event]).sum())
            yield (
                f"The alert value for {event} of {name} is zero for {listed(months[zero])}. Any "
                f"event then sets the month's level to 0 ({hit} affected). Give a positive "
                f"`alerts.{event}`."
            )
    if (events := int(sum(counts.sum() for counts in fleet.counts.values()))) < _FEW_EVENTS:
        yield f"{name} has so few events ({events}) that its interval is only a rough guide."
