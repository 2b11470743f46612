"""The troposphere of the International Standard Atmosphere (ISO 2533)."""

from typing import Any

SEA_LEVEL_TEMPERATURE = 288.15  # K
SEA_LEVEL_PRESSURE = 101_325.0  # Pa
LAPSE_RATE = 0.0065  # K/m
PRESSURE_EXPONENT = 5.25588


def standard_temperature(altitude: Any) -> Any:
    """In K, at a pressure altitude in m."""
    return SEA_LEVEL_TEMPERATURE - LAPSE_RATE * altitude


def relative_pressure(altitude: Any) -> Any:
    """δ, the pressure over that at sea level."""
    return (standard_temperature(altitude) / SEA_LEVEL_TEMPERATURE) ** PRESSURE_EXPONENT
