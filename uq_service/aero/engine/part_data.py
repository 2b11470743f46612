"""The `materials`, `parts` and `features` sections of an engine file.

Lives are in reference cycles: flights of a new engine under the file's `reference` conditions.
Those of a plain `life` are in real cycles or hours.
"""

from itertools import pairwise
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from uq_service.aero.engine.cycle.data import Module
from uq_service.errors import InputError
from uq_service.options import Options

Mechanism = Literal[
    "oxidation", "fatigue", "creep", "corrosion", "erosion", "blocked_cooling", "life"
]
MECHANISMS: tuple[Mechanism, ...] = get_args(Mechanism)
Station = Literal["T2", "T25", "T3", "TET", "T45", "T5"]

MOST_PIECES = 2_000
MOST_COST = 1e12
LONGEST_LIFE = 1e12
#: How a table's header may write each unit of age.
AGE_UNITS = {
    "cycles": {"cycles", "cycle", "cyc", "fc", "efc", "flights"},
    "hours": {"hours", "hour", "h", "hr", "hrs", "fh", "efh"},
    "days": {"days", "day", "d"},
}


class Material(Options):
    """Properties by temperature: linear between the points, and constant beyond them."""

    temperature: list[Annotated[float, Field(ge=100, le=2000)]] = Field(
        min_length=1, max_length=50, description="K, rising."
    )
    tensile_strength: list[Annotated[float, Field(ge=10, le=5000)]] = Field(description="MPa.")
    modulus: list[Annotated[float, Field(ge=1e4, le=1e6)]] = Field(description="MPa.")
    ductility: float = Field(gt=0, le=3, description="True strain at fracture, D of equation 14.")
    strength_exponent: float = Field(-0.09, ge=-0.25, le=-0.03, description="b of equation 12.")
    ductility_exponent: float = Field(-0.56, ge=-1, le=-0.3, description="c of equation 12.")
    hardening_exponent: float = Field(0.1, ge=0.02, le=0.6, description="n of equation 6.")

    @model_validator(mode="after")
    def _one_value_a_temperature(self) -> Self:
        if any(cold >= hot for cold, hot in pairwise(self.temperature)):
            raise InputError("list the temperatures in rising order.", key=("temperature",))
        for name in ("tensile_strength", "modulus"):
            if len(getattr(self, name)) != len(self.temperature):
                message = f"give {len(self.temperature)} values, one for each temperature."
                raise InputError(message, key=(name,))
        return self


class Mode(Options):
    """A damage mode's three lives: Weibull scales for one piece, with a common shape."""

    repair: float | None = Field(None, ge=1, le=LONGEST_LIFE, description="Equation 17.")
    replacement: float | None = Field(None, ge=1, le=LONGEST_LIFE, description="Equation 18.")
    failure: float = Field(ge=1, le=LONGEST_LIFE, description="Equation 15.")
    shape: float = Field(ge=0.5, le=1000, description="The Weibull shape.")
    safety_margin: float = Field(0, ge=0, le=LONGEST_LIFE, description="Equation 16.")
    time_exponent: float = Field(0, ge=0, le=1, description="Damage goes with flight time^this.")

    @model_validator(mode="after")
    def _lives_in_order(self) -> Self:
        names = [name for name in ("repair", "replacement", "failure") if getattr(self, name)]
        for shorter, longer in pairwise(names):
            if getattr(self, shorter) > getattr(self, longer):
                message = f"exceeds the {longer} life. Keep repair <= replacement <= failure."
                raise InputError(message, key=(shorter,))
        if self.safety_margin >= self.failure:
            raise InputError("must be less than the failure life.", key=("safety_margin",))
        return self


class Oxidation(Mode):
    activation_temperature: float = Field(ge=0, le=1e5, description="Arrhenius Q/R, K.")


class Fatigue(Mode):
    stress: float = Field(ge=1, le=3000, description="Nominal, on the reference flight, MPa.")
    notch_factor: float = Field(ge=1, le=6, description="α_K of equation 5.")
    mean_stress: bool = Field(False, description="Apply Morrow's correction to equation 12.")


class Creep(Mode):
    rupture_hours: float = Field(ge=1, le=1e9, description="At the reference take-off's load.")
    larson_miller_constant: float = Field(20, ge=5, le=50, description="C.")
    larson_miller_slope: float = Field(ge=0, le=3e4, description="K lost per decade of stress.")


class Corrosion(Mode):
    peak_temperature: float = Field(ge=300, le=1600, description="Of the fastest attack, K.")
    width: float = Field(ge=10, le=1000, description="Of the bell around that temperature, K.")


class Erosion(Mode):
    velocity_exponent: float = Field(ge=0, le=5, description="Of the impact speed.")


class BlockedCooling(Mode):
    activation_temperature: float = Field(ge=0, le=1e5, description="Of sticking, K.")
    cooling_loss: float = Field(
        ge=0, le=0.5, description="Share of cooling effectiveness lost in 10,000 reference cycles."
    )


class PlainLife(Mode):
    """A Weibull life with no mechanism, on which the flights' conditions have no effect."""

    shape: float = Field(ge=0.2, le=1000, description="The Weibull shape.")
    unit: Literal["cycles", "hours"] = Field(description="Of the lives and the safety margin.")

    @model_validator(mode="after")
    def _counts_by_its_unit(self) -> Self:
        if self.time_exponent:
            raise InputError("does not apply: `unit` says what counts.", key=("time_exponent",))
        return self


class Part(Options):
    """A set of like pieces. Each piece draws one random number for all of its lives."""

    module: Module = Field(description="The module that must be opened to work on it.")
    count: int = Field(1, ge=1, le=MOST_PIECES, description="Pieces in the set.")
    material: str | None = Field(None, description="A name under `materials`; fatigue needs it.")
    gas: Station | None = Field(None, description="The station whose gas surrounds it.")
    cooling: float = Field(0, ge=0, lt=1, description="Effectiveness of cooling with air at T3.")
    price: float = Field(ge=0, le=MOST_COST, description="Of replacing the whole set.")
    repair_cost: float | None = Field(
        None, ge=0, le=MOST_COST, description="Of the whole set; without it, no repair exists."
    )
    repair_effectiveness: float = Field(1, gt=0, le=1, description="Equation 19.")
    failure_cost: float = Field(0, ge=0, le=MOST_COST, description="Damage that a failure does.")
    life_limit: int | None = Field(None, ge=100, le=10**7, description="Real cycles.")
    soft_life: int | None = Field(None, ge=1, le=10**7, description="Cycles since the last work.")
    soft_life_action: Literal["repair", "replace"] = "repair"
    inspection: str | None = Field(None, description="A name under `inspections`.")
    detection: float = Field(0.9, ge=0, le=1, description="Chance of seeing a piece about to fail.")
    detection_exponent: float = Field(2, ge=0, le=50, description="Of the share of life used.")
    oxidation: Oxidation | None = None
    fatigue: Fatigue | None = None
    creep: Creep | None = None
    corrosion: Corrosion | None = None
    erosion: Erosion | None = None
    blocked_cooling: BlockedCooling | None = None
    life: PlainLife | None = None

    @property
    def modes(self) -> dict[Mechanism, Mode]:
        return {name: mode for name in MECHANISMS if (mode := getattr(self, name))}

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        if self.gas is None and (physical := [name for name in self.modes if name != "life"]):
            raise InputError("needs the part's `gas`. Add that.", key=(physical[0],))
        needs = {
            "fatigue": "material",
            "blocked_cooling": "cooling",
            "detection": "inspection",
            "detection_exponent": "inspection",
            "soft_life_action": "soft_life",
        }
        for key, needed in needs.items():
            written = key in self.model_fields_set and getattr(self, key) is not None
            if written and not getattr(self, needed):
                raise InputError(f"needs the part's `{needed}`. Add that.", key=(key,))
        if "repair_effectiveness" in self.model_fields_set and self.repair_cost is None:
            message = "needs the part's `repair_cost`. Add that."
            raise InputError(message, key=("repair_effectiveness",))
        if self.inspection and not any(mode.safety_margin for mode in self.modes.values()):
            message = "can find nothing, because no damage mode has a `safety_margin`. Add one."
            raise InputError(message, key=("inspection",))
        return self


class Feature(Options):
    """A dimension of a part that affects its module's performance, in any unit of its own."""

    part: str = Field(description="A name under `parts`.")
    follows: Mechanism | None = Field(
        None, description="The part's damage mode whose reference cycles wear it; else flights."
    )
    wear: float = Field(0, ge=0, description="Change in 1,000 cycles.")
    run_in: float = Field(0, ge=0, description="A further change that comes early and levels off.")
    run_in_cycles: float = Field(1000, ge=1, description="The time constant of the run-in.")
    production_std: float = Field(0, ge=0, description="Scatter among new parts.")
    assembly_std: float = Field(0, ge=0, description="Scatter each time the module is built.")
    restored: float = Field(1, ge=0, le=1, description="Share of its age that a repair removes.")
    efficiency: float = Field(0, ge=-1, le=1, description="Relative change for one unit.")
    flow: float = Field(0, ge=-1, le=1, description="Relative change of capacity for one unit.")
