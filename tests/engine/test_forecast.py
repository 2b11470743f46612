"""Forecasts with a known answer, met within 4 standard errors; and the table of engines."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from uq_service import forecast_fleet
from uq_service.aero.engine.engine_data import EngineData
from uq_service.aero.engine.forecast.roster import read_roster
from uq_service.errors import InputError
from uq_service.study.loader import load_study

EXPERIMENTS = Path(__file__).parents[2] / "experiments"
FOR_EVER = {"failure": 1e12, "shape": 1000}
YEAR = 365.25


def outlook(engine, columns, **options):
    options = {"turnaround_days": 0, "years": 1, "runs": 10} | options
    return forecast_fleet(engine, pd.DataFrame(columns), **options).scenarios["baseline"]


def agrees(estimate, expected):
    return abs(estimate.value - expected) <= estimate.interval[1] - estimate.interval[0]


def expected_failures(law, age, flights):
    """The delayed renewal equation: failures by each flight, from a survivor of this age."""
    steps = np.arange(flights + 1)
    first, later = -np.diff(law.sf(age + steps)) / law.sf(age), -np.diff(law.sf(steps))
    at = first.copy()
    for flight in range(1, flights):
        at[flight] += later[:flight] @ at[flight - 1 :: -1]
    return np.r_[0, np.cumsum(at)]


@pytest.mark.parametrize(
    ("columns", "age"),
    [
        ({"cycles_since_new": 2500}, 2500),
        ({"cycles_since_new": 9000, "cycles_since_visit": 1500}, 1500),
        ({"cycles_since_new": 9000, "cycles_since_visit": 100, "vane_cycles": 4000}, 4000),
        ({"cycles_since_new": 3000, "vane_cycles": 200}, 200),
    ],
)
def test_survivors_fail_as_the_delayed_renewal_equation_says(one_part, columns, age):
    engine = one_part({"failure": 2000, "shape": 3})
    found = outlook(engine, [columns] * 15, years=2, runs=20).yearly
    law = stats.weibull_min(3, scale=2000)
    expected = 15 * np.diff(expected_failures(law, age, 2000)[::1000])
    assert all(map(agrees, found["visits"], expected))
    assert all(map(agrees, found["cost"], 1000 * expected))
    as_if_new = 15 * expected_failures(law, 0, 1000)[-1]
    assert age < 1000 or not agrees(found["visits"][0], as_if_new)


@pytest.mark.parametrize("columns", [{"hours_since_new": 4000}, {"vane_hours": 4000}])
def test_a_life_in_hours_is_as_old_as_the_tables_hours(one_part, columns):
    life = {"failure": 4000, "shape": 4, "unit": "hours"}
    found = outlook(
        one_part({}, oxidation=None, life=life), [{"cycles_since_new": 900} | columns] * 25
    )
    law = stats.weibull_min(4, scale=4000 / 1.4)
    assert agrees(found.yearly["visits"][0], 25 * expected_failures(law, 4000 / 1.4, 1000)[-1])


def test_a_piece_that_inspections_have_passed_is_not_yet_unacceptable(one_part):
    """Perfect inspections leave a life above 1,500 + 900; the next finds it below 2,000 + 900."""
    engine = one_part(
        {"failure": 2500, "shape": 4, "safety_margin": 900},
        inspections={"scope": {"interval": 500, "cost": 7}},
        inspection="scope",
        detection=1,
        detection_exponent=0,
    )
    fleet = pd.DataFrame({"cycles_since_new": [1500] * 25})
    slow = {"slow": {"cycles_per_year": 600}}
    found = forecast_fleet(engine, fleet, slow, turnaround_days=0, years=1, runs=16)
    law, found = stats.weibull_min(4, scale=2500), found.scenarios["slow"].totals
    assert agrees(found["visits"], 25 * (1 - law.sf(2900) / law.sf(2400)))
    assert found["cost"].value == pytest.approx(25 * 7 + 1000 * found["visits"].value)


def test_a_piece_that_many_inspections_must_have_missed_is_a_strong_one(one_part):
    """No life below 6,000 + 1,400 passes them, and hardly any mere survivor is above that."""
    engine = one_part(
        {"failure": 2500, "shape": 3.5, "safety_margin": 1400},
        inspections={"scope": {"interval": 1000}},
        inspection="scope",
        detection=1,
        detection_exponent=0,
    )
    found = outlook(engine, {"cycles_since_new": [6000] * 4}, years=2).next_visits()
    assert found["years_band_low"] == pytest.approx([1] * 4, abs=0.001)
    assert set(found["likeliest_cause"]) == {"inspection_finding"}


def test_imperfect_inspections_weigh_the_lives_by_bayes_rule(one_part):
    engine = one_part(
        {"failure": 2000, "shape": 4, "safety_margin": 1500},
        inspections={"scope": {"interval": 1000}},
        inspection="scope",
        detection=0.8,
        detection_exponent=0,
    )
    slow = {"slow": {"cycles_per_year": 900}}
    fleet = pd.DataFrame({"cycles_since_new": [2000] * 30})
    found = forecast_fleet(engine, fleet, slow, turnaround_days=0, years=1, runs=12)
    # Lives up to 2,500 were missed twice, and up to 3,500 once.
    prior = -np.diff(stats.weibull_min(4, scale=2000).sf([2000, 2500, 2900, 3500, np.inf]))
    odds = prior * [0.04, 0.2, 0.2, 1]
    first = np.array([run.first_causes >= 0 for run in found.scenarios["slow"]._runs])
    assert first.mean() == pytest.approx(odds[:2].sum() / odds.sum(), abs=0.06)


def test_a_repaired_piece_keeps_the_life_that_it_has_shown(one_part):
    """Whatever lasts one run between overhauls is repaired in full, and so lasts the next."""
    engine = one_part(
        {"repair": 10, "failure": 1500, "shape": 3},
        repair_cost=1,
        maintenance={"overhaul_interval": 1000},
    )
    engine = engine.model_copy(update={"cycles": 40_000})
    found = outlook(engine, [{"cycles_since_new": 30_000, "cycles_since_visit": 0}] * 10)
    assert found.totals["unscheduled_visits"].value == 0


@pytest.mark.parametrize(
    ("columns", "changes", "warning"),
    [
        ({"csn": 3900}, {}, "retires at 4,000 cycles"),
        ({"csn": 900, "tsn": 2700}, {}, "last 1.4 h, unlike those in the table of engine 1 (3 h)"),
        ({"csn": 900, "egtm": 80}, {}, "margin of 42 K, yet the table gives far more"),
        ({"csn": 900, "egtm": 30}, {"egt_margin": 90}, "with EGT margin left"),
        ({"csn": 900, "egtm": 1}, {"tet_margin": 90}, "`egt_margin` runs out first"),
        ({"csn": 900, "tsn": 2700, "egtm": 1}, {"flight_time": 3}, None),
    ],
)
def test_what_does_not_fit_the_file_is_a_warning(engine, columns, changes, warning):
    engine = engine.model_copy(update={"cycles": 4000, "assumed": False})
    fleet = pd.DataFrame([columns | {"cslv": columns["csn"]}])
    found = forecast_fleet(engine, fleet, {"a": changes}, turnaround_days=0, years=1, runs=10)
    assert warning in found.findings.warnings[0] if warning else not found.findings.warnings


@pytest.mark.parametrize(
    ("options", "visits"),
    [
        ({"scenarios": {"baseline": {"vane_life_factor": 2}}}, [0, 1]),
        ({"causes": ["part_failure"]}, [0, 0]),
    ],
)
def test_ages_are_held_to_the_limit_in_force(one_part, options, visits):
    columns = {"cycles_since_new": [2500], "vane_cycles": [2500]}
    found = outlook(one_part(FOR_EVER, life_limit=2000), columns, years=2, **options)
    assert [year.value for year in found.yearly["visits"]] == visits


def test_engines_in_the_shop_are_those_of_a_queue_with_a_finite_source(one_part):
    """Each is away for the share T / (MTBF + T), whatever the law of T; their count is binomial."""
    engine = one_part({"failure": 800, "shape": 1})
    found = outlook(
        engine, {"cycles_since_new": [5000] * 20}, turnaround_days=YEAR / 5, years=3, runs=40
    )
    away = 0.2 / (0.8 + 0.2)
    for year in (1, 2):
        assert agrees(found.yearly["in_shop"][year], 20 * away)
        assert agrees(found.yearly["visits"][year], 20 / (0.8 + 0.2))
        assert agrees(found.yearly["flight_hours"][year], 20 * 1400 * (1 - away))
        spares = found.spare_engines[year]
        assert spares.interval[0] <= stats.binom(20, away).ppf(0.95) == 7 <= spares.interval[1]
        assert spares.value == 7 <= found.peak_in_shop[year, 1]


def test_the_band_of_memoryless_failures_is_poissons(one_part):
    found = outlook(one_part({"failure": 500, "shape": 1}), {"cycles_since_new": [0] * 12}, runs=60)
    assert found.totals["visits"].band == pytest.approx(stats.poisson(24).ppf([0.05, 0.95]), abs=2)


def test_a_fixed_schedule_with_the_shop_an_overdue_engine_and_a_retirement(one_part):
    engine = one_part(FOR_EVER, life_limit=50_000, maintenance={"overhaul_interval": 1000})
    columns = {
        "engine": ["due", "away", "old", "late"],
        "cycles_since_new": [5000, 5000, 69_500, 50_000],
        "cycles_since_visit": [750, 0, 100, 1200],
        "days_to_return": [None, YEAR * 0.75, None, None],
        "vane_cycles": [0, 0, 0, 50_000],
    }
    found = outlook(engine, columns, turnaround_days=YEAR * 0.4, years=2, service_level=0.99)
    # In the shop: due 0.25 to 0.65 and from 1.65; away to 0.75 and from 1.75; late from 0 and 1.4.
    yearly = {name: [year.value for year in years] for name, years in found.yearly.items()}
    assert yearly["visits"] == [2, 3]
    assert yearly["cost"] == [1000, 0]
    assert yearly["in_shop"] == pytest.approx([1.55, 1.0], abs=0.002)
    assert yearly["flight_hours"] == pytest.approx([1400 * 1.95, 1400 * 2], abs=4)
    assert found.peak_in_shop[:, 1].tolist() == [3, 3]
    assert [year.value for year in found.spare_engines] == [3, 3]
    assert [year.value for year in found.new_pieces["vane"]] == [1, 0]
    assert found.next_visits()["years"] == pytest.approx(
        [0.25, 1.75, np.nan, 0], abs=0.002, nan_ok=True
    )


def test_a_measured_margin_sets_when_wear_brings_the_engine_in(entries):
    """Steady wear takes the margin at one pace, whatever the engine's age."""
    wear = {"part": "hpt_shroud", "wear": 0.2, "efficiency": -0.03, "assembly_std": 0.1}
    engine = EngineData.read(entries | {"features": {"gap": wear}, "cycles": 10_000})
    columns = {"cycles_since_new": [500, 2500, 2500], "egt_margin": [20, 20, 10]}
    found = outlook(engine, columns, years=2, causes=["operating_limit"]).next_visits()
    assert found["years_band_low"] == pytest.approx(found["years_band_high"], abs=0.03)
    assert found["years"] == pytest.approx(found["years"][2] * np.array([2, 2, 1]), rel=0.06)


def test_an_age_that_the_file_makes_all_but_impossible_is_a_warning(one_part):
    fleet = pd.DataFrame({"esn": ["young", "ancient"], "CSN": [100, 9000], "tail": ["a", "b"]})
    found = forecast_fleet(
        one_part({"failure": 2000, "shape": 3}), fleet, turnaround_days=9, years=1, runs=10
    )
    assert "(ancient), the engine file gives an engine less than a 0.1% chance" in str(found)
    assert "were not used: tail" in str(found)
    assert "no shop visit: young and ancient" in str(found)


@settings(max_examples=4, deadline=None)
@given(st.permutations([0, 700, 1900, 2600]))
def test_the_order_of_the_rows_does_not_matter(engine, ages):
    def visits(ages):
        columns = {"engine": [f"E{age}" for age in ages], "cycles_since_new": ages}
        found = outlook(quick, columns, turnaround_days=50).totals["visits"]
        return found.value, *found.interval, *found.band

    life = {"module": "fan", "price": 1, "life": {"failure": 900, "shape": 2, "unit": "cycles"}}
    changes = {"parts": {"pump": life}, "features": {}, "random_events": {}, "cycles": 4000}
    quick = engine.read(engine.model_dump(exclude_unset=True) | changes)
    assert visits(ages) == pytest.approx(visits(sorted(ages)))


def test_the_shipped_study_needs_fewer_spares_with_a_quicker_shop(run):
    overrides = {"steps.forecast.runs": 10, "steps.forecast.years": 2}
    step = run(EXPERIMENTS / "engine_forecast.yaml", overrides=overrides)["steps"]["forecast"]
    slow, quick = step["scenarios"].values()
    assert len(step["warnings"]) == 1
    spares = [sum(year["spare_engines"] for year in each["years"]) for each in (slow, quick)]
    assert spares[0] > spares[1] > 0
    assert sum(year["cost"] for year in slow["years"]) == pytest.approx(slow["total"]["cost"])
    assert quick["total"]["flight_hours_change_interval"][0] > 0


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("engine,age\nA,5", "no column 'cycles_since_new'"),
        ("engine,cycles_since_new\nA,5\na,6", "also on line 2"),
        ("engine,cycles_since_new\nA,5\nB,", "the cell is empty"),
        ("engine,cycles_since_new\nA,-5", "not from 0 to 200,000"),
        ("engine,cycles_since_new\nA,70000", "retires. Correct it, or raise `cycles`"),
        ("engine,cycles_since_new\nA,5\nB,9\nAverage,7", "'Average' is no engine"),
        ("cycles_since_new,cycles_since_visit\n9,NEW", "not a number of cycles"),
        ("cycles_since_new,hpt_blade_cycles,hpt_blade_hours\n9,9000,20", "flights outside"),
        ("cycles_since_new\n30000", "or give `cycles_since_visit`"),
        ("engine,cycles_since_new\nA,12.5", "not a whole number"),
        ("engine,cycles_since_new (h)\nA,5", "no unit is converted"),
        ("csn,cycles_since_new\n5,6", "could each be"),
        ("cycles_since_new,cycles_since_visit\n5,6", "more than the cycles since new"),
        ("cycles_since_new,hours_since_new\n5000,20", "flights outside"),
        ("cycles_since_new,cycles_since_visit,days_to_return\n50,6,9", "must be 0"),
        ("cycles_since_new,hpt_disc_cycles\n20000,15001", "past the life limit"),
        ("cycles_since_new,hpt_disc_hours\n20000,900", "cannot stand for"),
        ("cycles_since_new,cycles_since_visit\n20000,16000", "hpt_disc past its life limit"),
        ("cycles_since_new,egt_margin (°F)\n20,50", "no unit is converted"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, engine, rows, message):
    (tmp_path / "fleet.csv").write_text(rows, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_roster(tmp_path / "fleet.csv", engine)


def test_a_table_from_a_spreadsheet_reads_the_same(tmp_path, engine):
    text = "Fleet status\r\n\r\nESN;CSN;CSLV;EGT margin (°C)\r\n007;12.345;1.200;31,5\r\n"
    (tmp_path / "fleet.csv").write_text(text, encoding="utf-8-sig")
    (found,) = read_roster(tmp_path / "fleet.csv", engine).engines
    assert (found.name, found.since_new, found.since_visit) == ("007", 12_345, 1200)
    assert found.egt_margin == 31.5
    (tmp_path / "fleet.csv").write_text("Engine S/N,TSN,CSN\nA,150:30,100\nB,3,0", encoding="utf-8")
    flown, tested = read_roster(tmp_path / "fleet.csv", engine).engines
    assert (flown.name, flown.hours_a_flight, tested.since_new) == ("A", 1.505, 0)
    (tmp_path / "fleet.csv").write_text("csn,egt_margin\n0,#REF!", encoding="utf-8")
    assert "taken as a blank" in read_roster(tmp_path / "fleet.csv", engine).warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 10**6}, "200,000 at most"),
        ({"years": 500}, "less than or equal to 40"),
        ({"scenarios": {"a": {"turnaround_days": -1}}}, "0 to 3650 days"),
        ({"scenarios": {"a": {"derat": 0.1}}}, "Did you mean 'derate'"),
    ],
)
def test_bad_forecasts_are_refused_before_anything_runs(options, message):
    fleet = str(EXPERIMENTS / "engine_forecast" / "synthetic_engines.csv")
    step = {"method": "fleet_forecast", "fleet": fleet, "turnaround_days": 60} | options
    with pytest.raises(InputError, match=message):
        load_study({"steps": {"a": step}})
