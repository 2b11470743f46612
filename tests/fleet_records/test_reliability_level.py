from pathlib import Path
from statistics import fmean, pstdev

import numpy as np
import pytest

from uq_service.aero.fleet_records import level
from uq_service.aero.fleet_records.level import reliability_level
from uq_service.errors import InputError

HEADER = "month,engine_type,engine_hours,takeoffs,shutdowns,removals,delays"
GIVEN = {"window": 1, "alerts": {"shutdowns": 0.05, "removals": 0.4, "delays": 0.3}}
WORKED = ["2024-01,A,10000,2000,1,2,3", "2024-02,A,30000,6000,0,0,0"]


@pytest.fixture
def rate(tmp_path):
    def rate(rows, header=HEADER, **options):
        (tmp_path / "r.csv").write_text("\n".join([header, *rows]))
        return reliability_level(tmp_path / "r.csv", **options)

    return rate


def poisson_rows(rng, name, months, scale=1.0):
    counts = rng.poisson(scale * np.array([0.3, 2, 6]), (months, 3))
    first = np.datetime64("2020-01")
    return [f"{first + m},{name},10000,3000,{s},{r},{d}" for m, (s, r, d) in enumerate(counts)]


def said(result, words):
    return any(words in warning for warning in result.warnings)


def test_the_worked_case(rate):
    fleet = rate(WORKED, **GIVEN).fleets["A"]
    assert fleet.coefficient[0] == pytest.approx(5 / 3)
    assert fleet.level.tolist() == pytest.approx([0.375, 1])
    assert fleet.achieved == pytest.approx(0.84375)
    assert [fleet.over_alert[event].sum() for event in fleet.over_alert] == [1, 0, 0]
    assert rate(WORKED, **GIVEN, exponents={"shutdowns": 1}).fleets["A"].level[0] == 0.5


def test_rolling_rates_and_yearly_alerts_against_a_plain_loop(rate):
    rows = poisson_rows(np.random.default_rng(1), "A", 40)
    counts = [[int(cell) for cell in row.split(",")[4:]] for row in rows]
    rates = [
        [fmean(c[e] for c in counts[max(0, m - 11) : m + 1]) / (10, 10, 30)[e] for m in range(40)]
        for e in range(3)
    ]
    levels = []
    for m in range(12, 40):
        alerts = [fmean(r[: m // 12 * 12]) + 3 * pstdev(r[: m // 12 * 12]) for r in rates]
        k = (rates[0][m] / 0.05) ** 2 + rates[1][m] / alerts[1] + rates[2][m] / alerts[2]
        levels.append(1 / (1 + k / 3))
    result = rate(rows[::-1])
    assert result.fleets["A"].level[12:].tolist() == pytest.approx(levels)
    assert result.fleets["A"].achieved == pytest.approx(fmean(levels))
    assert said(result, "no history")
    assert rate(rows, start="Jan 2022").fleets["A"].achieved == pytest.approx(fmean(levels[12:]))


def test_aircraft_fleets_share_an_engine_type(rate):
    header = "month,engine_type,flight_hours,engines,takeoffs,shutdowns,removals,delays"
    rows = ["Jan 2024,A,2000,2,1200,1,0,1", "01/2024,a,2000,3,800,0,2,2"]
    result = rate(rows, header, **GIVEN)
    assert result.fleets["A"].achieved == pytest.approx(0.375) and said(result, "added together")
    result = rate([f"{rows[0]},twin", f"{rows[1]},trijet"], f"{header},aircraft type", **GIVEN)
    assert result.fleets["A"].achieved == pytest.approx(0.375)
    assert not said(result, "added together")


def test_a_repeated_row_is_pointed_out_or_refused(rate):
    assert said(rate([*WORKED, WORKED[0]], **GIVEN), "2024-01 are identical")
    with pytest.raises(InputError, match=r"line 4: .*also on line 2"):
        rate([f"{row},twin" for row in [*WORKED, WORKED[0]]], f"{HEADER},fleet")


def test_the_window_counts_calendar_months_across_a_gap(rate):
    result = rate([WORKED[0], "2024-03,A,30000,6000,0,0,0"], **GIVEN | {"window": 2})
    assert result.fleets["A"].achieved == pytest.approx(0.84375)
    assert said(result, "missing 2024-02")


def test_take_offs_show_which_mark_groups_thousands(rate):
    rows = ["01.2024;A;10.000;2.000;1;2;3", "02.2024;A;30.000;6.250;0;0;0"]
    fleet = rate(rows, HEADER.replace(",", ";"), **GIVEN).fleets["A"]
    assert fleet.achieved == pytest.approx(0.84375)


def test_a_month_of_zero_hours_has_no_weight(rate):
    result = rate([*WORKED, "2024-03,A,0,0,0,0,0"], **GIVEN)
    assert result.fleets["A"].achieved == pytest.approx(0.84375) and said(result, "zero hours")


def test_a_single_year_without_alert_values_is_not_rated(rate):
    result = rate(WORKED)
    assert np.isnan(result.fleets["A"].achieved) and said(result, "Give `alerts`")


def test_an_alert_of_zero(rate):
    rows = ["2023-12,A,1000,100,0,0,0", "2024-01,A,1000,100,0,0,0", "2024-02,A,1000,100,0,1,0"]
    result = rate(rows, window=1)
    assert result.fleets["A"].level[1:].tolist() == [1, 0]
    assert said(result, "removals of A is zero")


@pytest.mark.parametrize("alert", [-1, "yerly", True, float("nan")])
def test_a_bad_alert_value_is_refused(rate, alert):
    with pytest.raises(InputError, match=r"alerts\.delays"):
        rate(WORKED, alerts={"delays": alert})


def test_no_event_still_leaves_a_doubt(rate):
    low, high = rate(WORKED[1:], **GIVEN).fleets["A"].interval
    assert low < 0.9 and high == 1


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2024-03,A,-5,1,0,0,0", "line 4: column 3"),
        ("2024-03,A,5,1,0.5,0,0", "line 4: column 5 .*whole number"),
        ("2024-03,A,5,1,0,,0", "line 4: column 6 .*empty"),
        ("2024-13,A,5,1,0,0,0", "line 4: column 1 .*not a month"),
        ("2194-03,A,5,1,0,0,0", "Check the years"),
    ],
)
def test_bad_records_are_refused(rate, row, message):
    with pytest.raises(InputError, match=message):
        rate([*WORKED, row])


def test_intervals_cover_the_truth_and_tell_unequal_fleets_apart(rate, monkeypatch):
    monkeypatch.setattr(level, "_HISTORIES", 250)
    rng, trials, covered, apart = np.random.default_rng(0), 200, 0, 0
    for _ in range(trials):
        rows = [poisson_rows(rng, name, 48, k) for name, k in (("A", 1), ("B", 1), ("C", 4))]
        result = rate([row for own in rows for row in own], **GIVEN | {"window": 12})
        lows = {frozenset((r.numerator, r.denominator)): r.interval[0] for r in result.ratios}
        covered += lows[frozenset("AB")] <= 1
        apart += lows[frozenset("AC")] > 1
    assert abs(covered / trials - 0.95) <= 3 * np.sqrt(0.95 * 0.05 / trials)
    assert apart / trials > 0.9


def test_the_example(run):
    step = run(Path(__file__).parents[2] / "experiments/fleet_reliability.yaml")["steps"]["level"]
    better, worse = step["fleets"]["high-bypass"], step["fleets"]["low-bypass"]
    assert len(worse["months"]) == 108 and worse["months_rated"] == 96
    (ratio,) = step["ratios"]
    assert ratio["ratio"] == pytest.approx(better["achieved"] / worse["achieved"])
    assert ratio["interval"][0] > 1 and not step["warnings"]


def test_the_ratio_over_time_and_the_coefficient_of_the_worked_case(rate):
    other = [
        "2023-12,B,10000,2000,0,0,0",
        "2024-01,B,10000,2000,1,2,3",
        "2024-02,B,20000,4000,2,4,6",
    ]
    result = rate(WORKED + other, **GIVEN)
    (ratio,) = result.findings.fields["ratios"]
    assert [month["month"] for month in ratio["months"]] == ["2024-01", "2024-02"]
    expected = [0.375 / (1.375 / 2), 0.84375 / (2.125 / 4)]
    assert [month["ratio"] for month in ratio["months"]] == pytest.approx(expected)
    assert ratio["months"][-1]["interval"] == ratio["interval"]
    first, last = (np.divide(*month["interval"][::-1]) for month in ratio["months"])
    assert first > last > 1
    coefficients = result.findings.exhibits["coefficient"].panels[0].layers[0].y
    assert list(coefficients) == pytest.approx([5 / 3, 0])
