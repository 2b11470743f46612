"""One scenario's runs, gathered into each year's means, bands and spare engines.

Engines do not affect one another, so a future of the fleet takes each engine from any run. That
gives many more futures than were flown. The error of a mean comes from the runs themselves.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil, log
from typing import Any

import numpy as np

from uq_service.aero.engine.engine_data import CAUSES
from uq_service.aero.engine.fleet.charts import SCATTER
from uq_service.aero.engine.fleet.estimates import Estimate, rate, ratio
from uq_service.aero.engine.fleet.strains import Strains
from uq_service.aero.engine.life.layout import Integers
from uq_service.exhibits.wording import listing
from uq_service.models.protocol import Array
from uq_service.streams import stream
from .request import Request
from .runs import DAYS_A_YEAR, SUMS, Run

_FUTURES = 2_000
#: The engines in the shop are counted this often in a year.
_COUNTS = 365
_UNLIKELY = 1e-3
_COUNTED = ("visits", "unscheduled_visits")


@dataclass(frozen=True)
class Prospect(Estimate):
    """A mean with its 95% interval, and the band in which nine futures in ten lie."""

    band: tuple[float, float]


class Outlook:
    """One scenario's forecast. Money is in the engine file's currency, and is not discounted."""

    def __init__(self, request: Request, scenario: str, runs: Sequence[Run], seed: int) -> None:
        self._request, self._runs = request, runs
        self.settings = request.values[scenario]
        self.strains = Strains.of([run.strains for run in runs])
        self._names = [each.name for each in request.roster.engines]
        sums = np.array([run.sums for run in runs])
        #: (runs, SUMS, years).
        self._fleets = sums.sum(axis=1)
        picks = np.column_stack(
            [
                stream(seed, "futures", name).integers(len(runs), size=_FUTURES)
                for name in self._names
            ]
        )
        futures: Any = sum(sums[picks[:, engine], engine] for engine in range(len(self._names)))
        peaks, days = self._count_in_shop(picks)
        years = range(request.horizon.years)
        #: By quantity, a Prospect for each year.
        self.yearly = {
            name: [_prospect(name, self._fleets[:, q, y], futures[:, q, y]) for y in years]
            for q, name in enumerate(SUMS)
        }
        #: The same over all the years.
        self.totals = {
            name: _prospect(name, self._fleets[:, q].sum(axis=1), futures[:, q].sum(axis=1))
            for q, name in enumerate(SUMS)
            if name != "in_shop"
        }
        #: (years, 3): the most engines in the shop at once, as its band's ends about its median.
        self.peak_in_shop = np.quantile(peaks, (SCATTER[0], 0.5, SCATTER[1]), 0, method="nearest").T
        #: For each year, the fewest that stand in for all in the shop on `service_level` of days.
        self.spare_engines = [
            _spares(days[year], request.horizon.service_level, self.yearly["in_shop"][year])
            for year in years
        ]

    def _count_in_shop(self, picks: Integers) -> tuple[Array, Array]:
        """By year: each future's peak, and the days with 0, 1, 2 ... engines in the shop."""
        years, engines = self._request.horizon.years, len(self._names)
        most = max(len(times) for run in self._runs for times in run.removals)
        starts = np.full((len(self._runs), engines, 1 + most), float(years))
        for r, run in enumerate(self._runs):
            for engine, times in enumerate(run.removals):
                starts[r, engine, 1 : 1 + len(times)] = times
        ends = starts + self.settings["turnaround_days"] / DAYS_A_YEAR
        starts[:, :, 0] = 0
        ends[:, :, 0] = [each.days_to_return / DAYS_A_YEAR for each in self._request.roster.engines]
        last = years * _COUNTS
        arrive, leave = np.ceil(np.array([starts, ends]) * _COUNTS - 0.5).clip(0, last).astype(int)
        peaks, days = np.zeros((len(picks), years)), np.zeros(years * (engines + 1))
        every, rows = np.arange(engines), np.arange(years)[:, None] * (engines + 1)
        for future, runs in enumerate(picks):
            change = np.bincount(arrive[runs, every].ravel(), minlength=last + 1)
            change -= np.bincount(leave[runs, every].ravel(), minlength=last + 1)
            in_shop = np.cumsum(change[:last]).reshape(years, _COUNTS)
            peaks[future] = in_shop.max(axis=1)
            days += np.bincount((rows + in_shop).ravel(), minlength=len(days))
        return peaks, days.reshape(years, -1)

    def changes_from(self, baseline: "Outlook") -> dict[str, Estimate]:
        """The totals less those of `baseline`, run by run."""
        change = (self._fleets - baseline._fleets).sum(axis=2)
        return {name: ratio(change[:, SUMS.index(name)]).estimate() for name in self.totals}

    @property
    def new_pieces(self) -> dict[str, list[Estimate]]:
        """By part, the new pieces that the fleet needs in each year."""
        pieces = np.array([run.new_pieces for run in self._runs])
        return {
            name: [rate(year, unit=part.count) for year in pieces[:, :, p].T]
            for p, (name, part) in enumerate(self._request.engine.parts.items())
        }

    def next_visits(self) -> dict[str, list[object]]:
        """For each engine: years to its next removal, NaN if beyond the forecast, and its cause."""
        times = np.array([[np.r_[t, np.inf][0] for t in run.removals] for run in self._runs])
        low, middle, high = np.quantile(times, (SCATTER[0], 0.5, SCATTER[1]), 0, method="nearest")
        columns = {"years": middle, "years_band_low": low, "years_band_high": high}
        causes = [each[each >= 0] for each in np.array([run.first_causes for run in self._runs]).T]
        return {
            "engine": list(self._names),
            **{key: list(np.where(np.isinf(at), np.nan, at)) for key, at in columns.items()},
            "likeliest_cause": [CAUSES[np.bincount(c).argmax()] if len(c) else "" for c in causes],
        }

    def doubts(self) -> Iterator[tuple[str, str]]:
        """Each kind of doubt, and this scenario's figure for it."""
        runs = self._runs
        yield from self.strains.doubts(self._request.engine, self.settings)
        by_engine = {
            f"the engine file gives an engine less than a {_UNLIKELY:.1%} chance of having lasted "
            "until today; check the ages and the lives": (
                np.median([run.surprise for run in runs], axis=0) > -log(_UNLIKELY)
            ),
            "the file's wear puts an engine past an operating limit today, so it comes in at once; "
            "give its `egt_margin`": np.mean([run.overdue for run in runs], axis=0) > 0.5,
            "`egt_margin` was not used, because no feature in the engine file wears": (
                runs[0].unmatched
            ),
            f"an engine retires at {self._request.engine.cycles:,} cycles and is not replaced, so "
            "its visits and cost end; to keep it flying, raise `cycles`": (
                np.mean([run.retired for run in runs], axis=0) > 0.5
            ),
        }
        for doubt, found in by_engine.items():
            if found.any():
                yield doubt, listing([self._names[engine] for engine in np.flatnonzero(found)])


def _prospect(name: str, runs: Array, futures: Array) -> Prospect:
    mean = rate(runs) if name in _COUNTED else ratio(runs).estimate(0)
    low, high = np.quantile(futures, SCATTER, method="nearest").tolist()
    return Prospect(mean.value, mean.interval, (low, high))


def _spares(days: Array, service_level: float, in_shop: Estimate) -> Estimate:
    """The interval moves the quantile in proportion to the mean's, which is on the safe side."""
    covered = np.r_[0, np.cumsum(days) / days.sum()]
    spares = int(np.searchsorted(covered, service_level)) - 1
    if not in_shop.value:
        return Estimate(spares, (spares, spares))
    # Between `spares` and one more, as if each count were spread evenly up to the next.
    level = spares + (service_level - covered[spares]) / (covered[spares + 1] - covered[spares])
    low, high = (ceil(level * end / in_shop.value) - 1 for end in in_shop.interval)
    return Estimate(spares, (min(max(low, 0), spares), max(min(high, len(days) - 1), spares)))
