"""How far a fleet's flights took the engine model beyond what it was made for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from math import isfinite
from typing import Any

import numpy as np

from uq_service.aero.engine.engine_data import EngineData
from uq_service.aero.engine.life.layout import BLOCK, OPERATING_LIMIT, Records
from uq_service.exhibits.wording import listing

_MOST_CLIPPED = 0.002
_MOST_OUTSIDE = 1e-4
_LARGEST_STEP = 3.0  # K
#: Flights this many times longer or shorter than the reference have another hot time.
_OTHER_LENGTH = 1.5
#: The modes whose damage grows with the time at temperature.
_TIMED = ("oxidation", "creep", "corrosion")


@dataclass
class Strains:
    """Counts of flights and of visits, and the largest step of the TET."""

    flights: float = 0
    clipped: float = 0
    outside_envelope: float = 0
    beyond_material: float = 0
    #: Visits at an operating limit; those of them with EGT margin left.
    at_limit: float = 0
    margin_left: float = 0
    largest_tet_step: float = 0

    @classmethod
    def of(cls, several: Sequence["Strains"]) -> "Strains":
        *counts, steps = zip(*map(astuple, several), strict=True)
        return cls(*[*map(sum, counts), max(steps)])

    def add(self, totals: Any, visits: Records, share_clipped: float, flights: int) -> None:
        """One engine's layout.TOTALS and layout.VISIT."""
        margins = visits["egt_margin_before"][visits["cause"] == OPERATING_LIMIT]
        self.at_limit += len(margins)
        self.margin_left += np.count_nonzero(margins > 0)
        self.flights += flights
        self.clipped += share_clipped * flights
        self.outside_envelope += float(totals["outside_envelope"])
        self.beyond_material += float(totals["beyond_material"])
        self.largest_tet_step = max(self.largest_tet_step, float(totals["largest_tet_step"]))

    def doubts(self, engine: EngineData, values: Mapping[str, float]) -> Iterator[tuple[str, str]]:
        """Each kind of doubt, and its figure under the settings `values`."""
        by_flights = {
            "flights were moved to the edge of the envelope of temperature and altitude": (
                self.clipped,
                _MOST_CLIPPED,
            ),
            "engines wear beyond the envelope on which the cycle's surrogate was tested": (
                self.outside_envelope,
                _MOST_OUTSIDE,
            ),
            "a part runs hotter than its material's data, so fatigue is understated": (
                self.beyond_material,
                _MOST_OUTSIDE,
            ),
        }
        for doubt, (found, most) in by_flights.items():
            if found > most * self.flights:
                yield doubt, f"{found / self.flights:.2%} of flights"
        if self.largest_tet_step > _LARGEST_STEP:
            doubt = f"wear is too fast for the cycle's update every {BLOCK} flights"
            yield doubt, f"TET steps by up to {self.largest_tet_step:.1f} K"
        yield from self._limits(engine, values)
        yield from _hot_time(engine, values)

    def _limits(self, engine: EngineData, values: Mapping[str, float]) -> Iterator[tuple[str, str]]:
        """Of the operating limits, one that the user has set may be hidden behind another."""
        if not (self.at_limit and isfinite(values["egt_margin"])):
            return
        other, file = self.margin_left / self.at_limit, engine.maintenance
        tet_changed = values["tet_margin"] != (file.tet_margin or np.inf)
        if other > 0.5 and not tet_changed and values["speed_margin"] == file.speed_margin:
            doubt = "`tet_margin` or `speed_margin` brings engines in with EGT margin left"
            yield doubt, f"{other:.0%} of the visits at an operating limit"
        if not other and tet_changed:
            doubt = "`tet_margin` brings no engine in, because `egt_margin` runs out first"
            yield doubt, f"{values['tet_margin']:g} K"


def _hot_time(engine: EngineData, values: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    length = values["flight_time"] / engine.reference.flight_time
    timeless = [
        f"{name}.{mechanism}"
        for name, part in engine.parts.items()
        for mechanism, mode in part.modes.items()
        if mechanism in _TIMED
        and getattr(mode, "activation_temperature", True)
        and "time_exponent" not in mode.model_fields_set
    ]
    if timeless and max(length, 1 / length) > _OTHER_LENGTH:
        doubt = (
            f"the damage of {listing(timeless)} ignores hot time, for want of a `time_exponent` "
            "in the engine file"
        )
        yield doubt, f"flights {length:.2g} times as long as the reference"


def worded(doubts: Mapping[str, Iterator[tuple[str, str]]]) -> Iterator[str]:
    """One warning for each kind of doubt, from each scenario's doubts."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for label, found in doubts.items():
        for doubt, figure in found:
            kinds.setdefault(doubt, []).append((label, figure))
    for doubt, cases in kinds.items():
        label, figure = cases[0]
        others = f" and {len(cases) - 1} more" if len(cases) > 1 else ""
        yield f"In '{label}' ({figure}){others}, {doubt}."
