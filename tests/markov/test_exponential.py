"""Markov chains against closed forms and 60-digit arithmetic."""

from math import exp, factorial, inf

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.chains import (
    build,
    exact_course,
    exact_stationary,
    exact_time_to_last,
    solved,
    study,
    sweep,
)

UNIT = [("ok", "down", "lam"), ("down", "ok", "mu")]
rates = st.floats(-9, 3).map(lambda exponent: 10**exponent)


def near(expected, rel=1e-12):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.fixture(autouse=True)
def digits():
    with mpmath.workdps(60):
        yield


@st.composite
def stiff_chains(draw, largest=6):
    size = draw(st.integers(2, largest))
    states = st.integers(0, size - 1)
    ring = [(state, (state + 1) % size, draw(rates)) for state in range(size)]
    return ring + draw(st.lists(st.tuples(states, states, rates), max_size=8)), size


def test_every_measure_of_one_repairable_unit():
    lam, mu, t = 0.3, 2.0, 1.7
    total = lam + mu
    up = mu / total + lam / total * exp(-total * t)
    uptime = mu * t / total + lam / total**2 * (1 - exp(-total * t))
    failures, cost = {"from": "ok", "to": "down"}, {"down": "7000 * mu", "ok": -5}
    cases = [
        ({"probability_in": ["ok"]}, mu / total),
        ({"probability_in": ["ok"], "at": "t"}, up),
        ({"stays_in": ["ok"], "at": "t"}, exp(-lam * t)),
        ({"stays_in": ["ok"]}, 0),
        ({"time_in": ["ok"], "by": "t"}, uptime),
        ({"mean_time_to": ["down"]}, 1 / lam),
        ({"mean_time_to": ["ok"]}, 0),
        ({"frequency": failures}, lam * mu / total),
        ({"frequency": {}}, 2 * lam * mu / total),
        ({"frequency": failures, "by": "t"}, lam * uptime),
        ({"reward": cost}, (14000 * lam - 5 * mu) / total),
        ({"reward": cost, "at": "t"}, 14000 * (1 - up) - 5 * up),
        ({"reward": cost, "by": "t"}, 14000 * (t - uptime) - 5 * uptime),
    ]
    measures = {f"m{number}": case[0] for number, case in enumerate(cases)}
    values, said = solved(UNIT, measures, {"lam": lam, "mu": mu, "t": t})
    assert list(values.values()) == near([case[1] for case in cases])
    assert not said


@settings(max_examples=40)
@given(stiff_chains(), st.floats(-4, 10))
def test_stiff_chains_keep_every_state_to_ten_digits(chain, exponent):
    transitions, size = chain
    time = 10**exponent
    measures = {"T": {"mean_time_to": size - 1}}
    expected = [exact_time_to_last(transitions, size)]
    courses = exact_course(transitions, size, time)
    for state, share in enumerate(exact_stationary(transitions, size)):
        measures[f"p{state}"] = {"probability_in": state}
        measures[f"q{state}"] = {"probability_in": state, "at": time}
        measures[f"s{state}"] = {"time_in": state, "by": time}
        expected += [share, courses[0][state], courses[1][state]]
    values, _ = solved(transitions, measures)
    assert list(values.values()) == pytest.approx(list(map(float, expected)), rel=1e-10, abs=1e-45)


def test_an_unavailability_of_1e_minus_12_and_a_reliability_of_1e_minus_44():
    measures = {
        "U": {"probability_in": "down"},
        "early": {"probability_in": "down", "at": 1e-3},
        "late": {"probability_in": "down", "at": 1e11},
        "R": {"stays_in": "ok", "at": 1e11},
    }
    values, _ = solved(UNIT, measures, {"lam": 1e-9, "mu": 1e3})
    share = 1e-9 / (1e3 + 1e-9)
    assert list(values.values()) == near([share, share * (1 - exp(-1)), share, exp(-100)], 1e-11)


@pytest.mark.parametrize("points", [1, 50, 1500])
def test_a_batch_of_any_width_reaches_a_state_twelve_jumps_away(points):
    line = [(state, state + 1, "lam") for state in range(13)]
    measures = {"p": {"probability_in": 12, "at": 1}, "n": {"frequency": {"to": 1}, "by": 1}}
    model, _ = build(study(line, measures, {"lam": 1}))
    lam = np.geomspace(1e-6, 300, points)
    expected = np.column_stack([np.exp(-lam) * lam**12 / factorial(12), -np.expm1(-lam)])
    assert model(lam[:, None]) == near(expected, 1e-11)


def test_weights_beyond_the_range_of_a_float():
    ladder = [t for state in range(60) for t in [(state, state + 1, 1e3), (state + 1, state, 1e-9)]]
    assert solved(ladder, {"p": {"probability_in": 59}})[0]["p"] == near(1e-12, 1e-10)


def test_a_self_transition_counts_but_changes_nothing():
    measures = {"A": {"probability_in": "ok"}, "n": {"frequency": {"from": "ok", "to": "ok"}}}
    values, _ = solved([*UNIT, ("ok", "ok", 8)], measures, {"lam": 1, "mu": 3})
    assert values == near({"A": 0.75, "n": 6})


def test_several_closed_classes_are_weighted_by_their_chances():
    chain = [("new", "scrap", 1), ("new", "ok", 3), *UNIT, ("spare", "ok", 1)]
    measures = {
        "A": {"probability_in": "ok"},
        "kept": {"stays_in": ["new", "ok", "down"]},
        "young": {"time_in": "new"},
        "uptime": {"time_in": "ok"},
        "MTTF": {"mean_time_to": "down"},
        "never": {"mean_time_to": "spare"},
    }
    values, said = solved(chain, measures, {"lam": 1, "mu": 4})
    assert list(values.values()) == near([0.6, 0.75, 0.25, inf, inf, inf])
    for words in [
        "one of 2 closed classes",
        "MTTF is infinite, because the chain may end in scrap",
        "never is infinite, because the chain cannot reach its target",
        "uptime is infinite",
        "from the start, new, to spare",
    ]:
        assert words in said


def test_rates_of_zero_and_below_within_one_batch():
    measures = {"A": {"probability_in": "ok"}, "MTTF": {"mean_time_to": "down"}}
    model, _ = build(study(UNIT, measures, {"lam": 1, "mu": 1}))
    y = model(np.array([[1, 3], [0, 3], [2, 0], [-1, 3], [0, 0]], dtype=float))
    np.testing.assert_allclose(y, [[0.75, 1], [1, inf], [0, 0.5], [np.nan] * 2, [1, inf]])
    said = " ".join(model.warnings())
    assert "At 1 of 5 points, the rate of ok → down (lam) is negative, so the run failed" in said
    assert "At 2 of 5 points, down cannot be reached, because a transition has a rate of 0" in said
    assert "ends in the absorbing state down" in said


@pytest.mark.parametrize(
    ("lam", "mu", "t"),
    [(0.3, 2, 1.7), (1e-9, 1e3, 1e-3), (1e-9, 1e3, 1e8), (0, 2, 1), (0.3, 0, 1), (0.3, 2, 0)],
)
def test_derivatives_at_tiny_rates_at_zero_and_at_time_zero(lam, mu, t):
    formulas = {
        "A": lambda a, b, t: b / (a + b),
        "At": lambda a, b, t: (b + a * mpmath.exp(-(a + b) * t)) / (a + b),
        "R": lambda a, b, t: mpmath.exp(-a * t),
        "up": lambda a, b, t: b * t / (a + b) - a * mpmath.expm1(-(a + b) * t) / (a + b) ** 2,
    }
    measures = {
        "A": {"probability_in": "ok"},
        "At": {"probability_in": "ok", "at": "t"},
        "R": {"stays_in": "ok", "at": "t"},
        "up": {"time_in": "ok", "by": "t"},
    }
    inputs = {"lam": lam, "mu": mu, "t": t}
    result = sweep(UNIT, measures, inputs, derivatives=list(inputs))
    for output, formula in formulas.items():
        for name, orders in zip(inputs, np.eye(3, dtype=int).tolist(), strict=True):
            expected = float(mpmath.diff(formula, (lam, mu, t), orders))
            found = result.derivatives[output][name][0]
            assert found == pytest.approx(expected, rel=1e-9, abs=1e-30), (output, name)


@settings(max_examples=25)
@given(stiff_chains(largest=4), st.floats(-3, 9))
def test_derivatives_of_stiff_chains(chain, exponent):
    ((source, target, rate), *rest), size = chain
    time = 10**exponent
    measures = {
        "T": {"mean_time_to": size - 1},
        "p": {"probability_in": 0},
        "q": {"probability_in": size - 1, "at": time},
    }
    result = sweep([(source, target, "x"), *rest], measures, {"x": rate}, derivatives=["x"])

    def exact(x):
        chain = [(source, target, x), *rest]
        course = exact_course(chain, size, time)[0][size - 1]
        return mpmath.matrix(
            [exact_time_to_last(chain, size), exact_stationary(chain, size)[0], course]
        )

    step = mpmath.mpf(rate) * 1e-15
    for name, expected in zip(
        measures, (exact(rate + step) - exact(rate - step)) / (2 * step), strict=True
    ):
        # Where an elasticity is below 1e-10, the digits are those of the output itself.
        floor = 1e-17 * result.outputs[name][0] / rate
        assert result.derivatives[name]["x"][0] == pytest.approx(
            float(expected), rel=1e-7, abs=floor
        )


def test_a_measure_that_jumps_at_a_rate_of_zero_has_no_derivative():
    result = sweep(UNIT[:1], {"A": {"probability_in": "ok"}}, {"lam": 0}, derivatives=["lam"])
    assert np.isnan(result.derivatives["A"]["lam"][0])
    assert "jumps" in result.warnings[0]
