"""Air and the products of burning kerosene in it, as ideal gases, from 200 to 2,000 K.

Air is a diatomic gas with one harmonic vibration. Each kg of burnt fuel adds a heat capacity that
is linear in temperature. `far` is the fuel-air ratio, and values are per kg of the mixture.
"""

from typing import Any

import numpy as np

GAS_CONSTANT = 287.05  # J/(kg K); burning kerosene changes it by under 0.1%
REFERENCE_TEMPERATURE = 298.15  # K, at which the fuel's heating value is stated

_RIGID = 3.5  # cp/R of translation and rotation
_VIBRATION = 3056.0  # K
# C12H23 gives 12 CO2 and 11.5 H2O for 17.75 O2; a line through their cp from 700 to 1,800 K.
_FUEL_CONSTANT = 2030.0  # J/(kg K)
_FUEL_SLOPE = 1.0  # J/(kg K²)
_NEWTON_STEPS = 4


def heat_capacity(temperature: Any, far: Any = 0.0) -> Any:
    x = _VIBRATION / temperature
    quanta = 1 / np.expm1(x)
    air = GAS_CONSTANT * (_RIGID + x * x * quanta * (1 + quanta))
    return (air + far * (_FUEL_CONSTANT + _FUEL_SLOPE * temperature)) / (1 + far)


def burnt_fuel_enthalpy(temperature: Any) -> Any:
    """What a kg of burnt fuel adds to the enthalpy of the air, in J."""
    mean = (temperature + REFERENCE_TEMPERATURE) / 2
    return (_FUEL_CONSTANT + _FUEL_SLOPE * mean) * (temperature - REFERENCE_TEMPERATURE)


def enthalpy(temperature: Any, far: Any = 0.0) -> Any:
    air = GAS_CONSTANT * (_RIGID * temperature + _VIBRATION / np.expm1(_VIBRATION / temperature))
    return (air + far * burnt_fuel_enthalpy(temperature)) / (1 + far)


def entropy(temperature: Any, far: Any = 0.0) -> Any:
    """At a fixed pressure, over the gas constant: an isentrope changes it by ln(p2/p1)."""
    x = _VIBRATION / temperature
    quanta = 1 / np.expm1(x)
    air = _RIGID * np.log(temperature) + x * quanta + np.log1p(quanta)
    fuel = (_FUEL_CONSTANT * np.log(temperature) + _FUEL_SLOPE * temperature) / GAS_CONSTANT
    return (air + far * fuel) / (1 + far)


def after_heating(temperature: Any, rise: Any, far: Any = 0.0) -> Any:
    """The temperature after the enthalpy has risen by `rise` J/kg."""
    target = enthalpy(temperature, far) + rise
    for _ in range(_NEWTON_STEPS):
        excess = enthalpy(temperature, far) - target
        temperature = temperature - excess / heat_capacity(temperature, far)
    return temperature


def isentropic_rise(temperature: Any, pressure_ratio: Any, far: Any = 0.0) -> Any:
    """The enthalpy gained along an isentrope, in J/kg; negative for an expansion."""
    target = entropy(temperature, far) + np.log(pressure_ratio)
    end = temperature
    for _ in range(_NEWTON_STEPS):
        end = end * np.exp((target - entropy(end, far)) * GAS_CONSTANT / heat_capacity(end, far))
    return enthalpy(end, far) - enthalpy(temperature, far)


def isentropic_ratio(temperature: Any, rise: Any, far: Any = 0.0) -> Any:
    """The pressure ratio of an isentrope that gains `rise` J/kg."""
    return np.exp(entropy(after_heating(temperature, rise, far), far) - entropy(temperature, far))
