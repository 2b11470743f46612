"""Low-cycle fatigue by the local strain approach, equations 4 to 14. Stresses are in MPa."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uq_service.aero.engine.part_data import Material

# Modified universal slopes: the factor and exponents of equations 13 and 14.
_STRENGTH = (0.623, 0.832, 0.168)
_DUCTILITY = (0.0196, 0.156, -0.53)
_NEWTON_STEPS = 12
# Morrow's correction leaves at least this share of the fatigue strength.
_LEAST_STRENGTH = 0.01


@dataclass(frozen=True)
class NotchResponse:
    #: On first loading, equation 7.
    peak_stress: Any
    stress_amplitude: Any
    strain_amplitude: Any
    cycles_to_crack: Any


def notch_response(
    material: Material,
    temperature: Any,
    nominal_stress: Any,
    notch_factor: float,
    *,
    mean_stress: bool = False,
) -> NotchResponse:
    """A notch that every flight loads from rest to `nominal_stress` and back."""
    strength = np.interp(temperature, material.temperature, material.tensile_strength)
    modulus = np.interp(temperature, material.temperature, material.modulus)
    b, c, n = material.strength_exponent, material.ductility_exponent, material.hardening_exponent
    factor, of_strength, of_modulus = _STRENGTH
    fatigue_strength = factor * strength**of_strength * modulus**of_modulus
    factor, of_ductility, of_ratio = _DUCTILITY
    fatigue_ductility = factor * material.ductility**of_ductility * (strength / modulus) ** of_ratio

    # Considère's criterion, necking at a strain of n, gives K from the tensile strength.
    peak = _neuber(notch_factor * nominal_stress, modulus, strength * (np.e / n) ** n, n)
    elastic_amplitude = notch_factor * nominal_stress / 2
    cyclic_coefficient = fatigue_strength * fatigue_ductility ** (-b / c)  # equations 10 and 11
    amplitude = _neuber(elastic_amplitude, modulus, cyclic_coefficient, b / c)
    strain = elastic_amplitude**2 / (modulus * amplitude)  # equation 5

    if mean_stress:
        left = fatigue_strength - (peak - amplitude)
        fatigue_strength = np.maximum(left, _LEAST_STRENGTH * fatigue_strength)
    reversals = _two_powers(fatigue_strength / modulus, b, fatigue_ductility, c, strain)
    return NotchResponse(peak, amplitude, strain, reversals / 2)


def _neuber(elastic_stress: Any, modulus: Any, coefficient: Any, exponent: float) -> Any:
    """The local stress of Neuber's rule on a Ramberg-Osgood curve, equations 7 and 9."""
    energy = elastic_stress**2 / modulus
    scaled = _two_powers(coefficient**2 / modulus, 2, coefficient, 1 + 1 / exponent, energy)
    return coefficient * scaled


def _two_powers(a: Any, p: float, b: Any, q: float, total: Any) -> Any:
    """The x with a x^p + b x^q = total, for p and q of one sign.

    In logarithms the sum is convex and monotonic, so Newton's method converges from anywhere.
    """
    log_x = np.log(total / a) / p
    for _ in range(_NEWTON_STEPS):
        first = np.log(a) + p * log_x
        both = np.logaddexp(first, np.log(b) + q * log_x)
        share = np.exp(first - both)
        log_x = log_x - (both - np.log(total)) / (p * share + q * (1 - share))
    return np.exp(log_x)
