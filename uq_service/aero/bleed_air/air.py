"""Dry air as an ideal gas whose properties vary with temperature."""

from math import exp, log, sqrt

import numpy as np

from .numerics import Values, compilable
from .parameters import HOTTEST_AIR

GAS_CONSTANT = 287.05  # J/(kg K)

# The usual quartic for cp/R, fitted from 300 to 1000 K and good to 0.4% down to 200 K.
_CP_OVER_R = (3.653, -1.337e-3, 3.294e-6, -1.913e-9, 0.2763e-12)
_GAUSS_NODE = 0.5 / sqrt(3.0)

# U.S. Standard Atmosphere 1976. From 200 to 1000 K they are within 4.1% and 2.3% of real air.
_VISCOSITY_SCALE = 1.458e-6  # Pa s / sqrt(K)
_VISCOSITY_TEMPERATURE = 110.4  # K, Sutherland's constant
_CONDUCTIVITY_SCALE = 2.64638e-3  # W/(m K^1.5)
_CONDUCTIVITY_TEMPERATURE = 245.4  # K
_CONDUCTIVITY_DECAY = 12.0 * log(10.0)  # K


@compilable
def specific_heat(temperature: float) -> float:
    """At constant pressure, J/(kg K). Held constant above the fit's range, where it turns wild."""
    t = min(temperature, HOTTEST_AIR)
    a0, a1, a2, a3, a4 = _CP_OVER_R
    return GAS_CONSTANT * (a0 + t * (a1 + t * (a2 + t * (a3 + t * a4))))


@compilable
def mean_specific_heat(first: float, second: float) -> float:
    """The change of enthalpy between two temperatures over their difference, by Gauss's rule."""
    middle, offset = (first + second) / 2.0, (second - first) * _GAUSS_NODE
    return (specific_heat(middle - offset) + specific_heat(middle + offset)) / 2.0


@compilable
def heat_capacity_ratio(temperature: float) -> float:
    cp = specific_heat(temperature)
    return cp / (cp - GAS_CONSTANT)


@compilable
def viscosity(temperature: Values) -> Values:
    """Pa s."""
    power = temperature * np.sqrt(temperature)
    return _VISCOSITY_SCALE * power / (temperature + _VISCOSITY_TEMPERATURE)


@compilable
def conductivity(temperature: float) -> float:
    """W/(m K)."""
    shift = _CONDUCTIVITY_TEMPERATURE * exp(-_CONDUCTIVITY_DECAY / temperature)
    return _CONDUCTIVITY_SCALE * temperature * sqrt(temperature) / (temperature + shift)
