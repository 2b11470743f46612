"""General holding times against closed forms, exponential stages and an event simulation."""

from math import exp, expm1, factorial, gamma, log, sqrt

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.chains import build, simulate, solved, study, sweep

A = "after"


def near(expected, rel=1e-7):
    return pytest.approx(expected, rel=rel, abs=0)


def law(name, **parameters):
    return {"distribution": name, **parameters}


def chance_and_stay(first, second):
    """Of the first of two racing clocks."""
    chain = [("a", "b", A, first), ("a", "c", A, second)]
    values, said = solved(chain, {"p": {"stays_in": ["a", "b"]}, "m": {"time_in": "a"}})
    assert "digits" not in said
    return values["p"], values["m"]


@pytest.mark.parametrize(
    ("clock", "mean"),
    [
        (law("weibull", shape=0.5, scale=3), 6),
        (law("weibull", mean=3, cov=2.5), 3),
        (law("lognormal", log_mean=1, log_std=2), exp(3)),
        (law("lognormal", mean=3, std=0.01), 3),
        (law("gamma", shape=0.1, rate=4), 0.025),
        (law("uniform", low=1, high=2), 1.5),
        (law("exponential", mean=3), 3),
        (2.5, 2.5),
    ],
)
def test_a_lone_clock_counts_by_its_mean_and_a_rare_rival_by_its_rate(clock, mean):
    values, _ = solved(
        [("down", "ok", A, clock), ("ok", "down", 1e-9)], {"U": {"probability_in": "down"}}
    )
    assert values["U"] == near(mean / (mean + 1e9), 1e-13)
    assert chance_and_stay(law("exponential", rate=1e-18), clock) == near(
        (1e-18 * mean, mean), 1e-10
    )


@settings(max_examples=25)
@given(st.floats(-9, 3), st.floats(-9, 3), st.floats(0.2, 8))
def test_races_keep_their_relative_accuracy(one, two, shape):
    one, two = 10**one, 10**two
    hazard = one**shape + two**shape
    weibulls = [law("weibull", shape=shape, scale=1 / rate) for rate in (one, two)]
    expected = one**shape / hazard, gamma(1 + 1 / shape) / hazard ** (1 / shape)
    assert chance_and_stay(*weibulls) == near(expected, 1e-10)
    transform = -shape * np.log1p(two / one)
    found = chance_and_stay(law("gamma", shape=shape, rate=one), law("exponential", rate=two))
    assert found == near((exp(transform), -expm1(transform) / two), 1e-10)


def test_races_between_lognormal_uniform_and_fixed_times():
    slow, fast = (law("lognormal", log_mean=mean, log_std=0.1) for mean in (1.5, 0))
    assert chance_and_stay(slow, fast)[0] == near(float(mpmath.ncdf(-15 / sqrt(2))), 1e-10)
    assert chance_and_stay(law("uniform", low=1, high=3), 1.5) == near((0.25, 1.4375), 1e-12)
    assert chance_and_stay(2, law("exponential", rate=3)) == near((exp(-6), -expm1(-6) / 3), 1e-13)
    assert chance_and_stay(0, law("weibull", shape=0.5, scale=1)) == (1, 0)


def test_a_weibull_from_its_moments():
    cov = sqrt(4 / np.pi - 1)  # that of shape 2
    chance, _ = chance_and_stay(1, law("weibull", mean=gamma(1.5), cov=cov))
    assert chance == near(exp(-1), 1e-12)


def test_tied_durations_are_equally_likely_and_said():
    chain = [("a", "b", A, "0.1 + 0.2"), ("a", "c", A, 0.3), ("a", "d", A, 0.4)]
    values, said = solved(
        chain, {"p": {"probability_in": "b"}, "q": {"probability_in": "c", "at": 0.3}}
    )
    assert values == near({"p": 0.5, "q": 0.5}, 1e-14)
    assert "fixed durations out of a tie" in said
    assert "d cannot be reached, because a transition never wins its race" in said


def test_a_self_transition_restarts_the_clocks():
    """Age replacement: the part is renewed every 2 units of time."""
    chain = [("ok", "ok", A, 2), ("ok", "failed", A, law("weibull", shape=2, scale=5))]
    values, said = solved(
        chain, {"R": {"stays_in": "ok", "at": 7}, "T": {"mean_time_to": "failed"}}
    )
    stay = float(mpmath.quad(lambda t: mpmath.exp(-((t / 5) ** 2)), [0, 2]))
    assert values == near({"R": exp(-3 * 0.16 - 0.04), "T": stay / -expm1(-0.16)}, 1e-11)
    assert not said


@pytest.mark.parametrize(
    ("time", "up", "uptime", "stops"),
    [
        (0, 1, 0, 0),
        (0.29, 1, 0.29, 0),
        (0.3, 0, 0.3, 1),
        (0.4, 1, 0.3, 1),
        (400.35, 0, 300.3, 1001),
    ],
)
def test_fixed_durations_are_followed_exactly(time, up, uptime, stops):
    chain = [("on", "switch", A, 0.3), ("switch", "off", A, 0), ("off", "on", A, 0.1)]
    measures = {
        "up": {"probability_in": "on", "at": time},
        "uptime": {"time_in": "on", "by": time},
        "stops": {"frequency": {"to": "off"}, "by": time},
        "share": {"probability_in": "on"},
    }
    values, said = solved(chain, measures)
    assert list(values.values()) == near([up, uptime, stops, 0.75], 1e-11)
    assert not said


def test_a_visit_that_takes_no_time_is_still_a_visit():
    chain = [("a", "trip", 2), ("trip", "a", A, 0), ("a", "end", 1)]
    measures = {"ever": {"stays_in": ["a", "end"]}, "R": {"stays_in": "a", "at": 1}}
    assert solved(chain, measures)[0] == near({"ever": 1 / 3, "R": exp(-3)})


def test_a_start_that_takes_no_time():
    chain = [("a", "b", A, 0), ("b", "c", 2)]
    for time in (0, 1):
        measures = {
            "p": {"probability_in": "b", "at": time},
            "n": {"frequency": {"to": "b"}, "by": time},
        }
        assert solved(chain, measures)[0] == near({"p": exp(-2 * time), "n": 1})


@pytest.mark.parametrize(
    ("lam", "repair", "time"),
    [(0.5, 1, 1), (0.5, 1, 3.5), (2, 0.5, 2), (1, log(2), np.pi), (1e-9, 2, 7)],
)
def test_exponential_failures_with_a_fixed_repair(lam, repair, time):
    lam_, cycles = mpmath.mpf(lam), range(int(time / repair) + 1)
    with mpmath.workdps(40):
        loads = [lam_ * (time - k * repair) for k in cycles]
        down = 1 - sum(mpmath.exp(-x) * x**k / factorial(k) for k, x in enumerate(loads))
    chain = [("ok", "down", lam), ("down", "ok", A, repair)]
    values, said = solved(chain, {"U": {"probability_in": "down", "at": time}})
    assert values["U"] == near(float(down), 3e-7)
    assert not said


@pytest.mark.parametrize(
    ("lam", "mu", "time"),
    [
        (0.3, 2, 0.1),
        (0.3, 2, 4),
        (0.3, 2, 1e4),
        (1e-9, 1e3, 1e-3),
        (1e-9, 1e3, 1e9),
        (1e-3, 1, 1e3),
    ],
)
def test_a_gamma_repair_equals_its_exponential_stages(lam, mu, time):
    def measures(down):
        return {
            "U": {"probability_in": down, "at": time},
            "D": {"time_in": down, "by": time},
            "N": {"frequency": {"to": "ok"}, "by": time},
            "R": {"stays_in": ["ok", *down], "at": time},
            "T": {"mean_time_to": "lost"},
        }

    wear = lam * mu / max(lam * time, 1) / 10 / lam if time > 100 else lam
    common = [("ok", "down", lam), ("down", "lost", wear)]
    stages = [*common, ("down", "stage", mu), ("stage", "lost", wear), ("stage", "ok", mu)]
    general = [*common, ("down", "ok", A, law("gamma", shape=2, rate=mu))]
    values, said = solved(general, measures(["down"]))
    assert values == near(solved(stages, measures(["down", "stage"]))[0], 1e-6)
    assert not said


@settings(max_examples=30)
@given(st.lists(st.floats(-9, 3), min_size=5, max_size=5))
def test_stiff_chains_over_time_are_right_or_say_so(exponents):
    wear, repair, scrap, renew, pace = (10**exponent for exponent in exponents)
    common = [("a", "b", wear), ("b", "c", scrap), ("c", "a", renew)]
    general = [*common, ("b", "a", A, law("gamma", shape=2, rate=repair))]
    stages = [*common, ("b", "b2", repair), ("b2", "a", repair), ("b2", "c", scrap)]
    measures = {"p": {"probability_in": "c", "at": 1 / pace}, "u": {"time_in": "c", "by": 1 / pace}}
    values, said = solved(general, measures)
    assert values == near(solved(stages, measures)[0], 1e-4 if said else 1e-6)


def test_densities_that_are_infinite_at_zero():
    """Two gamma times of shape one half add up to an exponential one."""
    half = law("gamma", shape=0.5, rate=1)
    values, said = solved(
        [("a", "b", A, half), ("b", "a", A, half)], {"n": {"frequency": {"to": "a"}, "by": 3}}
    )
    assert values["n"] == near(3, 1e-6)
    assert not said


def test_what_cannot_have_happened_yet_is_exactly_zero():
    chain = [("a", "b", A, law("uniform", low=1, high=2)), ("b", "c", A, 1.5), ("c", "a", 1)]
    assert solved(chain, {"p": {"probability_in": "c", "at": 2.5}}) == ({"p": 0}, "")


def test_a_periodic_test_is_not_blurred_into_its_mean():
    """A narrow clock keeps its phase for hundreds of cycles."""
    chain = [("a", "b", A, law("gamma", mean=1, cov=0.002)), ("b", "a", A, 1)]
    result = sweep(
        chain, {"p": {"probability_in": "a", "at": "t"}}, {"t": 0}, over={"t": [200.5, 201.5]}
    )
    assert result.outputs["p"] == pytest.approx([1, 0], abs=1e-5)
    _, said = solved(
        [("a", "b", A, law("uniform", low=1, high=1.00001)), chain[1]],
        {"p": {"probability_in": "a", "at": 1e5 + 1}},
    )
    assert "may be only the mean over a regular cycle" in said


def test_a_value_lost_in_the_grid_is_said():
    chain = [("a", "b", A, law("gamma", shape=2, rate=1)), ("b", "a", 1), ("b", "c", 5)]
    values, said = solved(chain, {"R": {"stays_in": ["a", "b"], "at": 200}})
    assert 0 <= values["R"] < 1e-12
    assert "the time grid gives no digit of R" in said


def test_five_families_against_an_event_simulation():
    sigma = sqrt(log(1.25))
    clocks = [
        (0, 1, law("weibull", shape=1.7, scale=3), lambda r, n: 3 * r.weibull(1.7, n)),
        (0, 2, 2.5, lambda r, n: 2.5),
        (0, 0, law("exponential", rate=0.1), lambda r, n: r.exponential(10, n)),
        (
            1,
            0,
            law("lognormal", mean=1, cov=0.5),
            lambda r, n: r.lognormal(-(sigma**2) / 2, sigma, n),
        ),
        (1, 3, law("gamma", shape=0.7, scale=6), lambda r, n: r.gamma(0.7, 6, n)),
        (2, 0, law("uniform", low=0.2, high=0.9), lambda r, n: r.uniform(0.2, 0.9, n)),
        (2, 3, law("weibull", shape=0.6, scale=9), lambda r, n: 9 * r.weibull(0.6, n)),
        (3, 0, 1.3, lambda r, n: 1.3),
    ]
    draws = [(source, target, draw) for source, target, _, draw in clocks]
    rng = np.random.default_rng(1)
    last, spent, counts = simulate(draws, 4, 6.1, 200_000, rng)
    cases = [({"stays_in": [0, 1, 2], "at": 6.1}, spent[:, 3] == 0)]
    cases += [({"probability_in": s, "at": 6.1}, last == s) for s in range(4)]
    cases += [({"time_in": s, "by": 6.1}, spent[:, s]) for s in range(4)]
    counted = [{"from": source, "to": target} for source, target, _ in draws]
    cases += [({"frequency": c, "by": 6.1}, n) for c, n in zip(counted, counts.T, strict=True)]
    _, spent, counts = simulate(draws, 4, 3000, 200, rng)
    cases += [({"probability_in": s}, spent[:, s] / 3000) for s in range(4)]
    cases += [({"frequency": c}, n / 3000) for c, n in zip(counted, counts.T, strict=True)]
    cases += [({"mean_time_to": 3}, simulate(draws[:-1], 4, 1e4, 50_000, rng)[1][:, :3].sum(1))]
    measures = {f"m{number}": case[0] for number, case in enumerate(cases)}
    values, said = solved(
        [(source, target, A, clock) for source, target, clock, _ in clocks], measures
    )
    assert not said
    for value, (measure, sample) in zip(values.values(), cases, strict=True):
        assert abs(value - sample.mean()) < 4 * sample.std() / sqrt(len(sample)), measure


@pytest.mark.parametrize(("lam", "mean"), [(0.3, 2), (1e-9, 1e-3), (0, 2)])
def test_long_run_derivatives(lam, mean):
    """A gamma repair, which a second fault may cut short."""
    chain = [("ok", "down", "lam"), ("down", "ok", A, law("gamma", shape="k", scale="mean / k"))]
    chain += [("down", "bad", "lam"), ("bad", "ok", A, 5)]
    inputs = {"lam": lam, "mean": mean, "k": 2.5}
    result = sweep(chain, {"A": {"probability_in": "ok"}}, inputs, derivatives=["lam", "mean"])

    def availability(lam, mean):
        cut_short = 1 - (1 + lam * mean / 2.5) ** -2.5
        return 1 / (1 + cut_short + 5 * lam * cut_short)

    with mpmath.workdps(50):
        expected = [float(mpmath.diff(availability, (lam, mean), n)) for n in [(1, 0), (0, 1)]]
    assert [slope[0] for slope in result.derivatives["A"].values()] == near(expected)


@pytest.mark.parametrize(("lam", "delay"), [(0.7, 0.9), (0.7, log(2)), (1e-9, 0.9), (0, 0.9)])
def test_derivatives_over_time(lam, delay):
    chain = [("a", "b", "lam"), ("b", "c", A, "d")]
    inputs = {"lam": lam, "d": delay, "t": 2}
    measures = {"p": {"probability_in": ["a", "b"], "at": "t"}}
    result = sweep(chain, measures, inputs, derivatives=list(inputs))
    expected = np.array([delay - 2, lam, -lam]) * exp(-lam * (2 - delay))
    assert [slope[0] for slope in result.derivatives["p"].values()] == near(expected)


@pytest.mark.parametrize("time", [0, 0.5, 3])
def test_derivatives_over_time_equal_those_of_exponential_stages(time):
    inputs = {"lam": 0.3, "mu": 2, "t": time}
    measures = {
        "A": {"probability_in": "ok", "at": "t"},
        "N": {"frequency": {"to": "ok"}, "by": "t"},
    }
    general, stages = (
        sweep([("ok", "down", "lam"), *repair], measures, inputs, derivatives=list(inputs))
        for repair in (
            [("down", "ok", A, law("gamma", shape=2, rate="mu"))],
            [("down", "stage", "mu"), ("stage", "ok", "mu")],
        )
    )
    for output, slopes in stages.derivatives.items():
        for name, expected in slopes.items():
            assert general.derivatives[output][name] == pytest.approx(expected, rel=1e-7, abs=1e-10)


def test_a_batch_with_a_bad_parameter():
    chain = [("a", "b", A, law("gamma", shape="k", rate=1)), ("a", "c", 1)]
    model, _ = build(study(chain, {"p": {"stays_in": ["a", "b"]}}, {"k": 1}))
    shapes = np.r_[np.linspace(0.5, 9, 100), 0.5, -1]
    np.testing.assert_allclose(
        model(shapes[:, None])[:, 0], np.r_[0.5 ** shapes[:-1], np.nan], 1e-11
    )
    assert "At 1 of 102 points, the shape of a → b is not a finite number" in model.warnings()[0]
