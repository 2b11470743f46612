"""A fleet's reliability level from its monthly records (Vasov and Stojiljković 2007)."""

from uq_service.aero.fleet_records.level import (
    FleetLevel,
    LevelRatio,
    ReliabilityLevel,
    reliability_level,
)

__all__ = ["FleetLevel", "LevelRatio", "ReliabilityLevel", "reliability_level"]
