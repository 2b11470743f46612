"""Special cases with a known answer, met within 4 standard errors: an interval's width."""

from math import gamma

import numpy as np
import pytest
from scipy import stats

from uq_service.aero.engine.fleet.estimates import Linearised, kaplan_meier, rate, ratio, share
from uq_service.aero.engine.fleet.investment import appraise
from uq_service.aero.engine.fleet.simulation import simulate_fleet

FOR_EVER = {"failure": 1e12, "shape": 1000}


def fleet(engine, engines=300, cycles=5000, **settings):
    return simulate_fleet(engine, {"only": settings}, engines=engines, cycles=cycles).scenarios[
        "only"
    ]


def agrees(estimate, expected):
    return abs(estimate.value - expected) <= estimate.interval[1] - estimate.interval[0]


def renewals(survival, cycles):
    """The discrete renewal equation: expected failures in `cycles` flights."""
    ends = -np.diff(survival(np.arange(cycles + 1)))
    at = np.r_[1.0, np.zeros(cycles)]
    for flight in range(1, cycles + 1):
        at[flight] = ends[:flight] @ at[flight - 1 :: -1]
    return at[1:].sum()


def test_weibull_failures_follow_the_renewal_equation(one_part):
    found = fleet(one_part({"failure": 1500, "shape": 2.5})).estimates
    assert agrees(found["visits_per_engine"], renewals(stats.weibull_min(2.5, scale=1500).sf, 5000))
    assert agrees(found["time_on_wing"], 1500 * gamma(1 + 1 / 2.5) + 0.5)
    assert agrees(found["time_on_wing_hours"], 1.4 * (1500 * gamma(1 + 1 / 2.5) + 0.5))


def test_ignoring_the_unfinished_interval_would_be_wrong(one_part):
    found = fleet(one_part({"failure": 2000, "shape": 2}), engines=1200)
    truth, visits = 2000 * gamma(1.5) + 0.5, found.visit_table()
    reach = np.ptp(found.estimates["time_on_wing"].interval)
    assert agrees(found.estimates["time_on_wing"], truth)
    assert visits["cycles_on_wing"].mean() < truth - reach
    assert 5000 * 1200 / len(visits["cause"]) > truth + reach


def test_a_set_fails_with_its_weakest_piece(one_part):
    found = fleet(one_part({"failure": 1500, "replacement": 1, "shape": 3}, count=27))
    assert agrees(found.estimates["time_on_wing"], 500 * gamma(4 / 3) + 0.5)


def test_age_replacement_has_the_renewal_reward_cost_rate(one_part):
    engine = one_part(
        {"failure": 400, "shape": 3},
        life_limit=300,
        failure_cost=4000,
        soft_life=1,
        soft_life_action="replace",
    )
    life = stats.weibull_min(3, scale=400)
    mean = life.sf(np.arange(300)).sum()
    found = fleet(engine, engines=40, cycles=60_000)
    assert agrees(found.causes["part_failure"], life.cdf(300))
    assert agrees(found.estimates["time_on_wing"], mean)
    assert agrees(
        found.estimates["cost_per_flight_hour"], (1000 + 4000 * life.cdf(300)) / mean / 1.4
    )


def test_random_events_are_binomial_and_compete_with_the_fixed_interval(one_part):
    events = {"bird": {"chance": 6e-4}, "ice": {"chance": 2e-4}}
    found = fleet(one_part(FOR_EVER, random_events=events, maintenance={"overhaul_interval": 1000}))
    triggers = found.visit_table()["trigger"]
    for name, event in events.items():
        expected = 300 * 5000 * event["chance"]
        assert abs(np.sum(triggers == name) - expected) < 4 * np.sqrt(expected)
    assert agrees(found.estimates["time_on_wing"], (1 - (1 - 8e-4) ** 1000) / 8e-4)


def test_inspections_catch_the_share_that_equation_16_allows(one_part):
    """The part is unacceptable from 650 to 1,050 cycles, which holds four inspections."""
    life = {"failure": 1050, "shape": 1000, "safety_margin": 400}
    inspections = {"scope": {"interval": 100}}
    found = fleet(
        one_part(life, inspections=inspections, inspection="scope", detection=0.5),
        cycles=1100,
        engines=1000,
    )
    missed = np.prod([1 - 0.5 * (age / 1050) ** 2 for age in (700, 800, 900, 1000)])
    assert agrees(found.causes["part_failure"], missed)
    assert agrees(found.causes["inspection_finding"], 1 - missed)


def test_a_repair_shortens_every_life_by_its_effectiveness(one_part):
    """Equation 19: the replacement life goes 2,000, 1,600, 1,280, 1,024, then 819 < 1,000."""
    life = {"repair": 500, "replacement": 2000, "failure": 9000, "shape": 1000}
    engine = one_part(
        life, repair_cost=100, repair_effectiveness=0.8, maintenance={"overhaul_interval": 1000}
    )
    visits = fleet(engine, engines=2, cycles=6500).visit_table()
    assert visits["cost"][:6].tolist() == [100, 100, 100, 100, 1000, 100]


@pytest.mark.parametrize("build_life", [0, 750])
@pytest.mark.parametrize("life", [{}, {"safety_margin": 900}])
def test_no_shop_can_lower_the_failures_of_a_memoryless_part_that_it_cannot_see(
    one_part, build_life, life
):
    policy = {"overhaul_interval": 750, "minimum_build_life": build_life}
    engine = one_part({"failure": 1500, "shape": 1} | life, maintenance=policy)
    visits = fleet(engine, engines=200).visit_table()
    failures, expected = np.sum(visits["cause"] == "part_failure"), 200 * 5000 / 1500
    assert abs(failures - expected) < 4 * np.sqrt(expected)
    assert visits["vane_replaced"].sum() == failures


@pytest.mark.parametrize(("risk", "age"), [(0.05, 500), (0.1, 1000), (0.3, 1500)])
def test_an_unseen_part_is_replaced_at_the_age_that_its_law_gives(one_part, risk, age):
    """Over a new piece's, the chance of failing in 500 cycles is 9%, 25% and 43% at these ages."""
    policy = {"overhaul_interval": 500, "minimum_build_life": 500, "build_risk": risk}
    found = fleet(one_part({"failure": 2000, "shape": 3}, maintenance=policy), cycles=2100)
    visits = found.visit_table()
    changed = np.flatnonzero(visits["vane_replaced"])
    first = changed[np.unique(visits["engine"][changed], return_index=True)[1]]
    failed = visits["cause"][first] == "part_failure"
    assert len(first) == 300
    assert set(visits["cycles"][first][~failed]) == {age}
    chance = stats.weibull_min(3, scale=2000).cdf(age)
    assert abs(failed.mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / 300)


def test_the_shop_removes_the_piece_that_an_inspection_found(one_part):
    life = {"failure": 1050, "shape": 4, "safety_margin": 400}
    engine = one_part(life, inspections={"scope": {"interval": 100}}, inspection="scope")
    visits = fleet(engine, engines=20).visit_table()
    assert "inspection_finding" in visits["cause"]
    assert np.all(visits["vane_replaced"] == 1)


@pytest.mark.parametrize(("unit", "each_flight"), [("cycles", 1), ("hours", 2.5)])
def test_a_plain_life_counts_its_unit_and_nothing_else(one_part, unit, each_flight):
    life = {"failure": 1500, "shape": 2.5, "unit": unit}
    engine = one_part({}, oxidation=None, gas=None, life=life)
    found = fleet(engine, flight_time=2.5, temperature=310, particles=1e-3)
    law = stats.weibull_min(2.5, scale=1500 / each_flight)
    assert agrees(found.estimates["visits_per_engine"], renewals(law.sf, 5000))
    assert found.severity["vane.life"].value == pytest.approx(each_flight)


def test_limits_build_life_spares_and_npv_of_a_fixed_schedule(one_part):
    policy = {"overhaul_interval": 1500, "minimum_build_life": 1200}
    engine = one_part(FOR_EVER, life_limit=4000, maintenance=policy)
    found = fleet(engine, engines=2, cycles=7000, price_per_flight_hour=2)
    # At 3,000 cycles only 1,000 are left of the limit; at 6,000 the same suffice to the end.
    assert found.visit_table()["vane_replaced"][:4].tolist() == [0, 1, 0, 0]
    assert [year.value for year in found.spares["vane"]] == [0, 0, 2, 0, 0, 0, 0]
    income = 2 * 1400 * sum(1.1**-year for year in range(7))
    assert found.estimates["npv"].value == pytest.approx(income - 1000 / 1.1**2)
    assert found.estimates["cost_per_flight_hour"].value == pytest.approx(1000 / 9800)


def test_kaplan_meier_matches_scipy_and_greenwood():
    rng = np.random.default_rng(0)
    lengths, ended = np.ceil(20 * rng.weibull(2, 400)), rng.random(400) < 0.7
    found = kaplan_meier(lengths, ended, np.arange(400), 400)
    curve = stats.ecdf(stats.CensoredData.right_censored(lengths, ~ended)).sf
    assert found.on_wing == pytest.approx(curve.evaluate(found.times))
    grid = np.arange(lengths.max())
    assert found.mean.value == pytest.approx(curve.evaluate(grid).sum())
    variance = 0
    for time in found.times[:-1]:
        risk, removed = np.sum(lengths >= time), np.sum(ended & (lengths == time))
        variance += (
            curve.evaluate(grid[grid >= time]).sum() ** 2 * removed / (risk * (risk - removed))
        )
    assert found.mean.standard_error == pytest.approx(np.sqrt(variance), rel=0.01)


def test_intervals_cover_when_engines_differ():
    rng, covered = np.random.default_rng(1), []
    for _ in range(600):
        visits = rng.poisson(8, 60)
        hits = rng.binomial(visits, rng.beta(1, 4, 60))
        found = share(hits, visits), rate(hits, visits), ratio(hits, visits).estimate()
        covered.append([each.interval[0] <= 0.2 <= each.interval[1] for each in found])
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=0.03)


def test_break_even_and_optimum_of_a_known_curve():
    x = np.linspace(0, 5, 51)
    errors = 0.02 * np.array([1, -1] * 10)
    npv = [Linearised(7 - (at > 0) * (at - 1.05) * (at - 3.95), errors * (at > 0)) for at in x]
    found = appraise(x.tolist(), npv)
    assert [each.value for each in found.break_even] == pytest.approx([1.05, 3.95], abs=0.002)
    reach = npv[1].estimate().interval[1] - npv[1].value
    assert np.ptp(found.break_even[0].interval) == pytest.approx(2 * reach / 2.9, rel=0.02)
    assert (found.optimum.value, found.npv_change.value) == pytest.approx((2.5, 1.45**2))
