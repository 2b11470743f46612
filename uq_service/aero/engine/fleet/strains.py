"""How far a fleet's flights took the engine model beyond what it was made for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

from uq_service.aero.engine.engine_data import EngineData
from uq_service.aero.engine.life.layout import BLOCK
from uq_service.exhibits.wording import listing

_MOST_CLIPPED = 0.002
_MOST_OUTSIDE = 1e-4
_LARGEST_STEP = 3.0  # K
#: Flights this many times longer or shorter than the reference have another hot time.
_OTHER_LENGTH = 1.5


@dataclass
class Strains:
    """Counts of flights, and the largest step of the TET."""

    flights: float = 0
    clipped: float = 0
    outside_envelope: float = 0
    beyond_material: float = 0
    largest_tet_step: float = 0

    @classmethod
    def of(cls, several: Sequence["Strains"]) -> "Strains":
        *counts, steps = zip(*map(astuple, several), strict=True)
        flights, clipped, outside, beyond = map(sum, counts)
        return cls(flights, clipped, outside, beyond, max(steps))

    def add(self, totals: Any, share_clipped: float, flights: int) -> None:
        """One engine's layout.TOTALS."""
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
        length = values["flight_time"] / engine.reference.flight_time
        timeless = [
            name
            for name, part in engine.parts.items()
            if part.oxidation
            and part.oxidation.activation_temperature
            and "time_exponent" not in part.oxidation.model_fields_set
        ]
        if timeless and max(length, 1 / length) > _OTHER_LENGTH:
            doubt = (
                f"the oxidation of {listing(timeless)} ignores hot time, for want of a "
                "`time_exponent` in the engine file"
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
