"""Systems of components, against closed forms and a chain that lumps nothing."""

from itertools import product
from math import comb, exp, expm1, gamma

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, stats
from support.chains import build, solved, system_study

from uq_service.errors import InputError, RunError
from uq_service.study.loader import load_study

WEIBULL = {"distribution": "weibull", "shape": 2, "scale": 9000}
DOWN_AT = {"U": {"probability_in": ["down"], "at": 4000}}
MTTF = {"T": {"mean_time_to": ["down"]}}
LIFE = stats.weibull_min(2, scale=9000)


def near(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


def measured(*arguments, **more):
    model, inputs = build(system_study(*arguments, **more))
    values = model(inputs.nominal[None])[0]
    return dict(zip(model.output_names, values, strict=True)), " ".join(model.warnings())


def exhibits(*arguments, **more):
    plan = load_study(system_study(*arguments, **more)).plan
    return plan.model.exhibits(plan.scope)


def test_two_ageing_units_keep_their_ages():
    life = {"distribution": "weibull", "shape": 2.035319, "scale": 11792.178}
    measures = {"F": {"probability_in": ["down"], "at": 8000}} | MTTF
    found, said = measured({"cage": {"count": 2, "fails": life}}, "cage >= 2", measures)
    assert found["F"] == near(0.13316, 1e-4)
    mean = life["scale"] * gamma(1 + 1 / life["shape"])
    assert found["T"] == near(mean * (2 - 2 ** (-1 / life["shape"])))
    assert not said


def test_a_written_chain_that_restarts_an_ageing_clock_is_warned_of():
    ends = [("both", "onlyA"), ("both", "onlyB"), ("onlyA", "none"), ("onlyB", "none")]
    measures = {"F": {"probability_in": ["none"], "at": 8000}}
    assert "restarts it" in solved([(*pair, "after", WEIBULL) for pair in ends], measures)[1]
    spare = [("first", "spare", "after", WEIBULL), ("spare", "none", "after", WEIBULL)]
    assert not solved(spare, measures)[1]
    ageless = [(*pair, "after", WEIBULL | {"shape": 1}) for pair in ends]
    assert not solved(ageless, measures)[1]


def test_pumps_that_share_a_crew_beside_ageing_valves():
    lam, mu = 1e-3, 0.05
    parts = {
        "valve": {"count": 2, "fails": WEIBULL},
        "pump": {"count": 3, "fails": lam, "repair": mu},
    }
    measures = DOWN_AT | {"hours": {"time_in": "down", "by": 4000}}
    found, _ = measured(parts, "pump >= 2 or valve >= 2", measures, crews=1)
    rates = np.diag([3 * lam, 2 * lam, lam], 1) + np.diag([mu] * 3, -1)
    rates -= np.diag(rates.sum(axis=1))

    def down(t):
        return 1 - linalg.expm(rates * t)[0, :2].sum() * (1 - LIFE.cdf(t) ** 2)

    assert found == {"U": near(down(4000)), "hours": near(integrate.quad(down, 0, 4000)[0], 1e-7)}


def test_forty_unrepaired_components_and_a_tiny_probability():
    scales = np.linspace(1e4, 5e4, 40)
    parts = {f"c{n}": {"fails": WEIBULL | {"scale": s}} for n, s in enumerate(scales)}
    found, _ = measured(parts, " + ".join(parts) + " >= 15", DOWN_AT)
    counts = np.ones(1)
    for failed in stats.weibull_min.cdf(4000, 2, scale=scales):
        counts = np.convolve(counts, [1 - failed, failed])
    assert counts[15:].sum() < 1e-12
    assert found["U"] == near(counts[15:].sum(), 1e-11)


def test_the_first_failure_of_many_repaired_components_needs_only_the_states_that_are_up():
    parts = {f"c{n}": {"fails": 1e-4, "repair": 0.1} for n in range(70)}
    found, _ = measured(parts, " + ".join(parts) + " >= 2", MTTF)
    assert found["T"] == near((139e-4 + 0.1) / (70 * 69 * 1e-8))


def test_a_cold_spare_starts_to_age_when_it_takes_over():
    life = {"distribution": "gamma", "shape": 3, "scale": 500}
    parts = {"pump": {"count": 3, "standby": 2, "fails": life}, "pipe": {"fails": 1e-5}}
    found, _ = measured(parts, "pump >= 3 or pipe >= 1", DOWN_AT | MTTF)
    assert found["U"] == near(1 - stats.gamma.sf(4000, 9, scale=500) * exp(-0.04), 1e-6)
    assert found["T"] == near((1 - (1 + 500e-5) ** -9) / 1e-5, 1e-5)


def test_a_common_cause_takes_its_share_of_an_ageing_hazard():
    parts = {"u": {"count": 3, "fails": WEIBULL, "common_cause": 0.1}}
    survival = LIFE.sf(4000)
    exact = 1 - survival**0.1 * (1 - (1 - survival**0.9) ** 3)
    assert measured(parts, "u >= 3", DOWN_AT)[0]["U"] == near(exact)


def test_general_repairs_with_a_crew_each_depend_on_their_means_in_the_long_run():
    repair = {"distribution": "lognormal", "mean": 50, "cov": 1}
    parts = {"a": {"count": 2, "fails": WEIBULL, "repair": repair}}
    parts["b"] = {"fails": 1e-5, "repair": {"after": 8}}
    measures = {"U": {"probability_in": "down"}, "w": {"frequency": {"to": "down"}}}
    found, _ = measured(parts, "a >= 2 or b >= 1", measures)
    a, b = 50 / (50 + LIFE.mean()), 8 / (8 + 1e5)
    assert found["U"] == near(1 - (1 - a * a) * (1 - b))
    assert found["w"] == near((1 - b) * (2 * a * a / 50 + (1 - a * a) * 1e-5))


def test_a_fixed_life_and_a_reward_up_to_the_first_failure():
    parts = {"seal": {"fails": {"after": 700}}, "motor": {"fails": 1e-3}}
    measures = MTTF | {"income": {"reward": {"up": 3, "down": 9}, "until": "down", "by": 2000}}
    found, _ = measured(parts, "seal or motor", measures)
    assert found == {"T": near(-expm1(-0.7) * 1e3, 1e-8), "income": near(-expm1(-0.7) * 3e3, 1e-8)}


def test_a_reward_up_to_the_first_entry_of_a_written_chain():
    chain = [("ok", "worn", 0.01), ("worn", "ok", 0.1), ("worn", "failed", 0.025)]
    chain += [("failed", "ok", 1.0)]
    cost = {"reward": {"ok": 1, "worn": 20, "failed": 500}, "until": "failed"}
    found, _ = solved(
        chain, {"all": cost, "late": cost | {"by": 1e6}, "early": cost | {"by": 1e-6}}
    )
    # Five visits to each state are expected, of 100 and of 8 hours.
    assert found == {"all": near(1300), "late": near(1300), "early": near(1e-6, 1e-6)}
    found, said = solved([*chain, ("worn", "stuck", 0.1)], {"all": cost | {"reward": {"stuck": 1}}})
    assert found["all"] == np.inf
    assert "may never reach" in said


def unit_by_unit(parts, crews):
    """The generator over every unit's own state, and each state's failed units by component."""
    owners = [n for n, part in enumerate(parts) for _ in range(part["count"])]
    states = list(product((0, 1), repeat=len(owners)))
    rates = np.zeros((len(states), len(states)))
    for row, state in enumerate(states):
        free = crews or len(owners)
        for n, part in enumerate(parts):
            own = [unit for unit, owner in enumerate(owners) if owner == n]
            sound, share = [u for u in own if not state[u]], part.get("common_cause", 0)
            moves = [(sound, part["fails"] * share)] if sound else []
            for place, unit in enumerate(sound):
                waits = place >= part["count"] - part["standby"]
                moves += [
                    (
                        [unit],
                        part["fails"] * (1 - share) * (part.get("dormancy", 0) if waits else 1),
                    )
                ]
            for unit in (u for u in own if state[u] and "repair" in part):
                moves += [([unit], part["repair"])] * (free > 0)
                free -= 1
            for units, rate in moves:
                after = tuple(bit ^ (unit in units) for unit, bit in enumerate(state))
                rates[row, states.index(after)] += rate
    counts = np.array([np.bincount(owners, state) for state in states])
    return rates - np.diag(rates.sum(axis=1)), counts


@st.composite
def components(draw):
    count = draw(st.integers(1, 2))
    part = {
        "count": count,
        "fails": draw(st.floats(0.1, 1)),
        "standby": draw(st.integers(0, count - 1)),
    }
    part |= {"repair": draw(st.floats(0.5, 3))} if draw(st.booleans()) else {}
    part |= {"dormancy": 0.3} if part["standby"] and draw(st.booleans()) else {}
    return part | ({"common_cause": 0.2} if count > 1 and draw(st.booleans()) else {})


@pytest.mark.parametrize("small", [0, 200])
@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(components(), min_size=3, max_size=3), st.sampled_from([None, 1, 2]))
def test_any_system_agrees_with_the_chain_of_its_units(small, parts, crews):
    crews = crews if any("repair" in part for part in parts) else None
    rates, counts = unit_by_unit(parts, crews)
    down = ((counts[:, 2] >= 1) & (counts[:, 0] >= 1)) | (counts[:, 1] + counts[:, 2] >= 2)
    size, up = len(rates), np.ix_(~down, ~down)
    both = linalg.expm(2 * np.block([[rates, np.eye(size)], [np.zeros((size, 2 * size))]]))[0]
    exact = {
        "U": both[:size] @ down,
        "cost": both[size:] @ np.where(down, 5, -1),
        "N": both[size:][~down] @ rates[np.ix_(~down, down)].sum(axis=1),
        "R": linalg.expm(2 * rates[up])[0].sum(),
        "T": np.linalg.solve(-rates[up], np.ones((~down).sum()))[0],
    }
    measures = MTTF | {
        "U": {"probability_in": "down", "at": 2},
        "cost": {"reward": {"up": -1, "down": "price"}, "by": 2},
        "N": {"frequency": {"from": "up"}, "by": 2},
        "R": {"stays_in": "up", "at": 2},
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("uq_service.markov.systems.routes._SMALL", small)
        named = dict(zip("abc", parts, strict=True))
        found, _ = measured(
            named, "c >= 1 and a >= 1 or b + c >= 2", measures, {"price": 5}, crews=crews
        )
    assert found == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("down_when", ["a + b >= 2 or c >= 1", "a >= 1 or c >= 1 or a + b >= 3"])
@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.lists(components(), min_size=2, max_size=2), st.sampled_from([None, 1]))
def test_a_first_failure_in_series_agrees_with_the_chain_of_its_units(down_when, parts, crews):
    crews = crews if any("repair" in part for part in parts) else None
    rates, counts = unit_by_unit([*parts, {"count": 2, "standby": 0, "fails": 0.1}], crews)
    a, b, c = counts.T
    up = (c == 0) & (a + b < 2 if down_when.startswith("a + b") else a == 0)
    rates = rates[np.ix_(up, up)]
    exact = {
        "T": np.linalg.solve(-rates, np.ones(up.sum()))[0],
        "R": linalg.expm(2 * rates)[0].sum(),
    }
    # A Weibull life of shape 1 is exponential, but takes the route of ageing units.
    named = dict(zip("ab", parts, strict=True))
    named["c"] = {"count": 2, "fails": WEIBULL | {"shape": 1, "scale": 10}}
    found, _ = measured(named, down_when, MTTF | {"R": {"stays_in": "up", "at": 2}}, crews=crews)
    assert found == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("crews", [None, 1])
def test_the_first_failure_of_repaired_pumps_in_series_with_ageing_valves(crews):
    lam, mu = 1e-3, 0.05
    parts = {
        "valve": {"count": 2, "fails": WEIBULL},
        "pump": {"count": 3, "fails": lam, "repair": mu},
    }
    measures = MTTF | {
        "R": {"stays_in": "up", "at": 4000},
        "income": {"reward": {"up": 3}, "until": "down", "by": 4000},
        "U": DOWN_AT["U"],
    }
    found, said = measured(parts, "valve >= 2 or pump >= 2", measures, crews=crews)
    rates = np.array([[-3 * lam, 3 * lam], [mu, -mu - 2 * lam]])

    def lasts(t):
        return linalg.expm(rates * t)[0].sum() * (1 - LIFE.cdf(t) ** 2)

    assert found["R"] == near(lasts(4000))
    assert found["T"] == near(integrate.quad(lasts, 0, 6e4, points=[100])[0], 1e-7)
    assert found["income"] == near(3 * integrate.quad(lasts, 0, 4000, points=[100])[0], 1e-7)
    assert found["U"] < (1 - found["R"]) / 5
    assert not said


def test_the_first_failure_of_many_repaired_pairs_needs_no_chain_of_them_all():
    parts = {f"c{n}": {"count": 2, "fails": 1e-4, "repair": 0.1} for n in range(30)}
    found, _ = measured(
        parts, " or ".join(f"{n} >= 2" for n in parts), {"R": {"stays_in": "up", "at": 1e5}}
    )
    pair = linalg.expm(1e5 * np.array([[-2e-4, 2e-4], [0.1, -0.1001]]))[0].sum()
    assert found["R"] == near(pair**30)


def test_a_repair_does_not_delay_a_failure_that_one_unit_causes():
    found, _ = measured(AGEING, "u >= 1", MTTF)
    assert found["T"] == near(LIFE.mean() / 2**0.5)


@pytest.mark.parametrize(
    ("part", "down_when", "mean"),
    [
        ({"fails": {"distribution": "lognormal", "log_mean": 0, "log_std": 5}}, "u", exp(12.5)),
        ({"count": 1000, "fails": WEIBULL | {"shape": 0.1}}, "u >= 1", 9e-27 * gamma(11)),
        ({"fails": WEIBULL | {"shape": 500, "scale": 1e-9}}, "u", 1e-9 * gamma(1.002)),
        ({"count": 3, "standby": 2, "fails": WEIBULL}, "u >= 3", 3 * LIFE.mean()),
    ],
)
def test_a_mean_life_keeps_its_digits_at_extreme_shapes(part, down_when, mean):
    assert measured({"u": part}, down_when, MTTF) == ({"T": near(mean)}, "")


def test_a_curve_of_totals_from_a_falling_time_that_ends_at_a_jump():
    parts = {"seal": {"fails": {"after": 700}}, "motor": {"fails": 1e-3}}
    study = system_study(parts, "seal and motor", {"h": {"time_in": "down", "by": "1400 - t"}})
    plan = load_study(study | {"axes": {"t": {"values": [0, 400, 700, 1400]}}}).plan
    model, x = plan.model.build(plan.scope), plan.inputs.nominal[None]
    exact = [t - 700 + 1e3 * (exp(-t / 1e3) - exp(-0.7)) for t in (1400, 1000)]
    assert (y := model(x))[0] == near([*exact, 0, 0])
    assert not model.remarks(x, y)


@pytest.mark.parametrize("count", [1, 2])
def test_the_time_down_counts_every_short_repair_of_a_regular_cycle(count):
    parts = {"u": CLOCKWORK["u"] | {"count": count}}
    found = measured(parts, f"u >= {count}", {"h": {"time_in": "down", "by": 1525}})
    assert found == ({"h": near(25)}, "")


def test_a_total_over_too_many_regular_cycles_is_a_failed_run():
    plan = load_study(system_study(CLOCKWORK, "u >= 2", {"h": {"time_in": "down", "by": 1e6}})).plan
    model, x = plan.model.build(plan.scope), plan.inputs.nominal[None]
    assert np.isnan(y := model(x)).all()
    assert "nearly equal cycles" in " ".join(model.remarks(x, y))


@pytest.mark.parametrize("down_when", ["0.1 * a + 0.7 * b >= 0.8", "1 - 0.7 * a - 0.3 * b <= 0"])
def test_decimal_capacities_add_up_as_they_are_written(down_when):
    found, _ = measured({name: {"fails": 1e-4} for name in "ab"}, down_when, DOWN_AT)
    assert found["U"] == near(expm1(-0.4) ** 2)


def test_a_sum_over_the_most_components():
    parts = {f"c{n}": {"fails": WEIBULL} for n in range(200)}
    found, _ = measured(parts, " + ".join(parts) + " >= 60", DOWN_AT)
    assert found["U"] == near(stats.binom.sf(59, 200, LIFE.cdf(4000)))


def test_importance_is_not_taken_in_a_long_run_that_leaves_units_failed():
    parts = {"a": {"fails": 1e-3, "repair": 0.1}, "b": {"fails": 3e-3}}
    found = exhibits(parts, "a or b", MTTF)
    assert found["importance"].title.endswith("at time 250")
    assert found["components"].columns["mean repair time"][0] == near(10)


BRIDGE = "a and b or c and d or a and e and d or b and e and c or a and b and e"


def test_the_bridge_has_its_four_minimal_cut_sets_and_textbook_importances():
    q = dict(zip("abcde", (0.1, 0.2, 0.05, 0.3, 0.15), strict=True))
    parts = {name: {"fails": -np.log1p(-each) / 4000} for name, each in q.items()}
    found = exhibits(parts, BRIDGE, DOWN_AT)
    cuts = found["cut_sets"].columns
    sets = {"".join(sorted(text.split(", "))) for text in cuts["failed units"]}
    assert sets == {"ab", "cd", "ade", "bce"}
    assert cuts["probability"][0] == near(0.02)

    def down(**changed):
        a, b, c, d, e = (q | changed).values()
        sound = 1 - (1 - a * b) * (1 - c * d)
        return e * (1 - (1 - a) * (1 - c)) * (1 - (1 - b) * (1 - d)) + (1 - e) * sound

    table = found["importance"].columns
    for row, name in enumerate(table["component"]):
        failed, sound = down(**{name: 1}), down(**{name: 0})
        assert table["Birnbaum"][row] == near(failed - sound)
        assert table["Fussell–Vesely"][row] == near(1 - sound / down())
        assert table["risk achievement worth"][row] == near(failed / down())


def test_a_units_importance_among_identical_ones():
    found = exhibits({"u": {"count": 5, "fails": WEIBULL}}, "u >= 3", DOWN_AT)
    q = LIFE.cdf(4000)
    assert found["importance"].columns["Birnbaum"][0] == near(comb(4, 2) * q**2 * (1 - q) ** 2)
    assert list(found["cut_sets"].columns["failed units"]) == ["3 × u"]


def test_too_many_cut_sets_are_cut_short_and_said_to_be():
    parts = {f"c{n}": {"fails": 1e-4} for n in range(30)}
    assert (
        "The first 200" in exhibits(parts, " + ".join(parts) + " >= 15", DOWN_AT)["cut_sets"].title
    )


def test_a_curve_of_an_uncertain_system(run):
    inputs = {"eta": {"distribution": "uniform", "low": 8000, "high": 10_000}}
    parts = {"u": {"count": 2, "fails": WEIBULL | {"scale": "eta"}}}
    study = system_study(parts, "u == 2", {"U": {"probability_in": "down", "at": "t"}}, inputs)
    study |= {"axes": {"t": {"values": [0, 2000, 4000]}}, "derived": {"end": "at(U, 4000)"}}
    study["steps"] = {"s": {"method": "monte_carlo", "size": 4000, "event": "end > 0.04"}}
    step = run(study)["steps"]["s"]
    exact = (4000 / np.sqrt(-np.log(0.8)) - 8000) / 2000
    assert step["interval"][0] < exact < step["interval"][1]


def test_a_life_fitted_to_data_gives_the_measures_interval():
    lives = LIFE.rvs(30, random_state=1).tolist()
    parts = {"u": {"count": 2, "fails": {"distribution": "weibull", "data": lives}}}
    found, said = measured(parts, "u >= 2", DOWN_AT)
    shape, _, scale = stats.weibull_min.fit(lives, floc=0)
    assert found["U"] == near(stats.weibull_min.cdf(4000, shape, scale=scale) ** 2, 1e-3)
    assert "the data allow U from" in said


def test_a_fit_whose_rival_families_have_no_exact_method_says_so():
    lives = stats.expon.ppf(np.arange(0.5, 25) / 25, scale=1000).tolist()
    parts = {"u": {"count": 2, "fails": {"distribution": "fit", "data": lives}, "repair": 0.1}}
    with pytest.raises(InputError, match="allow others too"):
        measured(parts, "u >= 2", DOWN_AT, crews=1)


def test_a_sampled_point_that_makes_no_sense_is_a_failed_run():
    parts = {"u": {"count": 2, "fails": 1e-4, "common_cause": "share"}}
    model, _ = build(system_study(parts, "u >= 2", DOWN_AT, {"share": 0.1}))
    assert np.isnan(model(np.array([[1.0], [1.2]]))[:, 0]).tolist() == [False, True]
    assert "common_cause of u is not from 0 to 1" in " ".join(model.warnings())


def test_a_system_that_may_never_fail_has_no_mean_life():
    found, said = measured({"a": {"fails": 0}, "b": {"fails": WEIBULL}}, "a and b", MTTF)
    assert found["T"] == np.inf
    assert "may never fail" in said


PAIR = {"u": {"count": 2, "fails": 1e-3}}
AGEING = {"u": {"count": 2, "fails": WEIBULL, "repair": 0.1}}
CLOCKWORK = {"u": {"count": 2, "fails": {"after": 500}, "repair": {"after": 10}}}
MANY = {f"c{n}": {"fails": 1e-4, "repair": 0.1} for n in range(40)}


@pytest.mark.parametrize(
    ("parts", "down_when", "more", "cause"),
    [
        (PAIR, "u >= 3", {}, "never holds"),
        (PAIR, "u <= 1", {}, "while no unit has failed"),
        (PAIR, "u == 1", {}, "would bring the system up again"),
        (PAIR, "u", {}, "u >= 1 for any of them, or u >= 2 for all"),
        (PAIR | {"v": {"fails": 1}}, "v or u", {}, "u has 2 units"),
        (PAIR, "u + 0", {}, "should be a condition"),
        ({"u": {"fails": 1, "repair": True}}, "u", {}, "true and false do not apply"),
        (CLOCKWORK, "u >= 2", {"measures": {"U": {"probability_in": "down"}}}, "stay in step"),
        (PAIR, "v >= 1", {}, "unknown name 'v'"),
        (PAIR, "u >= 1", {"crews": 1}, "no component has a `repair`"),
        (PAIR, "u >= 1", {"start": "up"}, "`transitions` or `components`"),
        (PAIR, None, {}, "'down_when' is missing"),
        (PAIR, "u >= 1", {"measures": {"T": {"mean_time_to": "up"}}}, r"Name \[down\]"),
        ({"u": {"fails": -1}}, "u >= 1", {}, "rate of u's life is negative"),
        ({"u": {"fails": 1, "standby": 1}}, "u >= 1", {}, "includes the spares"),
        (AGEING, "u >= 2", {"crews": 1}, "wait for `crews`"),
        (AGEING, "u >= 2", {"measures": MTTF}, "order of failures and repairs"),
        ({"u": {"count": 3, "standby": 1, "fails": WEIBULL}}, "u >= 2", {}, "own age"),
        (MANY, "c0 >= 1", {"crews": 2}, "more than 150,000 states"),
    ],
)
def test_what_has_no_exact_answer_or_no_sense_is_refused(parts, down_when, more, cause):
    with pytest.raises(InputError, match=cause):
        load_study(system_study(parts, down_when, **{"measures": DOWN_AT} | more))


def test_a_component_that_cannot_matter_and_a_long_run_without_repair_are_warned_of():
    parts = PAIR | {"v": {"fails": 1e-3}}
    found, said = measured(parts, "u >= 2 or v >= 2", {"U": {"probability_in": "down"}})
    assert found["U"] == 1
    assert "does not depend on v" in said
    assert "has failed for good" in said


def test_a_large_chain_is_refused_from_its_early_pace_or_followed_until_it_settles(monkeypatch):
    from uq_service.markov import transient

    monkeypatch.setattr(transient, "_MOST_SQUARED_STATES", 10)
    monkeypatch.setattr(transient, "_MOST_TERMS", 20_000)
    terms, stepper = [], transient._stepper

    def counting(*arguments):
        advance = stepper(*arguments)
        return lambda state: terms.append(1) or advance(state)

    monkeypatch.setattr(transient, "_stepper", counting)
    measures = {"U": {"probability_in": "down", "at": 1e9}}

    def at(slow):
        parts = {
            "fast": {"count": 9, "fails": 1, "repair": 10},
            "slow": {"fails": slow, "repair": slow},
        }
        return measured(parts, "slow and fast >= 0", measures)[0]["U"]

    with pytest.raises(RunError, match="would take too long"):
        at(1e-3)
    assert len(terms) < 1_000
    assert at(0.1) == near(0.5)
