import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uq_service.aero.engine.life.fatigue import notch_response
from uq_service.aero.engine.part_data import Material

ALLOY = Material.read(
    {
        "temperature": [300, 1100],
        "tensile_strength": [1400, 800],
        "modulus": [2e5, 1.5e5],
        "ductility": 0.3,
    }
)


def bisect(function, low, high):
    return mpmath.findroot(
        function, (low, high), solver="bisect", tol=1e-24, maxsteps=200, verify=False
    )


def papers_chain(temperature, stress, notch, morrow):
    """Equations 5 to 14 as printed, each solved by bisection."""
    share = (temperature - 300) / 800
    Rm, E, b, c, n = 1400 - 600 * share, 2e5 - 5e4 * share, -0.09, -0.56, 0.1
    sf = 0.623 * Rm**0.832 * E**0.168
    ef = 0.0196 * 0.3**0.156 * (Rm / E) ** -0.53

    def local(nominal, K, n):
        return bisect(
            lambda s: s**2 / E + s * (s / K) ** (1 / n) - (notch * nominal) ** 2 / E, 0, 1e4
        )

    peak = local(stress, Rm * mpmath.e**n / n**n, n)
    K = sf * ef ** (-b / c)
    amplitude = local(stress / 2, K, b / c)
    strain = amplitude / E + (amplitude / K) ** (c / b)
    sf -= morrow * (peak - amplitude)
    log_reversals = bisect(
        lambda x: sf / E * mpmath.exp(b * x) + ef * mpmath.exp(c * x) - strain, -20, 80
    )
    return [float(each) for each in (peak, amplitude, strain, mpmath.exp(log_reversals) / 2)]


@settings(max_examples=25)
@given(st.floats(300, 1100), st.floats(100, 1200), st.floats(1, 4), st.booleans())
def test_the_chain_matches_an_independent_solution(temperature, stress, notch, morrow):
    found = notch_response(ALLOY, temperature, stress, notch, mean_stress=morrow)
    expected = papers_chain(temperature, stress, notch, morrow)
    assert list(vars(found).values()) == pytest.approx(expected, rel=1e-8)


def test_a_light_load_is_elastic_and_follows_basquin():
    found = notch_response(ALLOY, 300, np.array([40.0, 80.0]), 2)
    assert found.stress_amplitude == pytest.approx([40, 80], rel=1e-5)
    assert found.cycles_to_crack[0] / found.cycles_to_crack[1] == pytest.approx(
        2 ** (1 / 0.09), rel=1e-3
    )
