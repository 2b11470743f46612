"""The `cycle` section of an engine file, and the quantities that vary from flight to flight."""

from typing import Literal

from pydantic import Field

from uq_service.options import Options

Module = Literal["fan", "booster", "hpc", "combustor", "hpt", "lpt"]

#: The modules with an efficiency and a flow capacity.
TURBOMACHINES = ("fan", "booster", "hpc", "hpt", "lpt")
#: Each is a factor on the new engine's value.
HEALTH = tuple(f"{module}_{kind}" for module in TURBOMACHINES for kind in ("efficiency", "flow"))

# The envelope of a fleet's take-offs, over which the cycle's surrogate is fitted and tested.
TEMPERATURES = (223.15, 333.15)  # K
ALTITUDES = (0.0, 4200.0)  # m
MOST_DERATE = 0.3
MOST_TET_RISE = 100.0  # K above a new engine, on a hot day at full thrust


class Compressor(Options):
    """A map in relative corrected speed n and flow coefficient φ, both 1 at take-off."""

    efficiency: float = Field(ge=0.6, lt=1, description="Isentropic, before calibration.")
    flow_exponent: float = Field(ge=0.5, le=6, description="Corrected flow is φ n^this.")
    work_exponent: float = Field(ge=1, le=6, description="Isentropic work goes with n^this.")
    slope: float = Field(ge=0.3, le=20, description="Relative work gained per φ lost.")


class CycleData(Options):
    """A two-spool turbofan with separate jets, at take-off: sea level, static, ISA."""

    thrust: float = Field(ge=1e3, le=1e6, description="Rated thrust, N.")
    pressure_ratio: float = Field(ge=8, le=70, description="Overall pressure ratio.")
    fuel_flow: float = Field(gt=0, le=20, description="kg/s.")
    bypass_ratio: float = Field(ge=1, le=15, description="Bypass flow over core flow.")
    tet: float = Field(ge=1100, le=2000, description="Turbine entry temperature, K.")
    jet_velocity_ratio: float = Field(ge=0.4, le=1.1, description="Bypass jet over core jet.")
    booster_pressure_ratio: float = Field(ge=1.2, le=5, description="With the fan's root.")
    lp_speed: float = Field(gt=0, le=1e5, description="N1, rpm.")
    hp_speed: float = Field(gt=0, le=1e5, description="N2, rpm.")
    flat_rating: float = Field(ge=0, le=30, description="The kink, in K above ISA.")
    cooling_air: float = Field(ge=0, le=0.35, description="Share of core flow led past the HPT.")
    heating_value: float = Field(43.1e6, ge=35e6, le=50e6, description="Heat released, J/kg.")
    combustor_loss: float = Field(0.05, ge=0, le=0.15, description="Share of pressure lost.")
    bypass_loss: float = Field(0.015, ge=0, le=0.1, description="Share of pressure lost.")
    mechanical_efficiency: float = Field(0.99, ge=0.9, le=1, description="Of each shaft.")
    thrust_coefficient: float = Field(0.985, ge=0.9, le=1, description="Of both nozzles.")
    incidence_loss: float = Field(1.0, ge=0, le=5, description="Efficiency lost per (φ - 1)².")
    speed_loss: float = Field(0.2, ge=0, le=2, description="Efficiency lost per (n - 1)².")
    egt_position: float = Field(
        0.25, ge=0, le=1, description="Share of the LPT's temperature drop ahead of the EGT probes."
    )
    fan: Compressor
    booster: Compressor
    hpc: Compressor
    hpt_efficiency: float = Field(ge=0.6, lt=1, description="Isentropic, before calibration.")
    lpt_efficiency: float = Field(ge=0.6, lt=1, description="Isentropic, before calibration.")
