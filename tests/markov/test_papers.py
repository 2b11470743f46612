"""The example studies against the figures that their papers print.

Kumar, Kumar and Ram (2017) cut their digits off, so their tables are met to one unit of the last
place. They are given here in those units, 1e-5, with equal columns merged.
"""

from functools import partial

import numpy as np
import pytest
from support.chains import EXPERIMENTS

from uq_service.study.loader import read_document

AVAILABILITY = [100000, 75911, 70369, 69090, 68793, 68724, 68708, 68704, 68703, 68703, 68703]
RELIABILITY = [100000, 62764, 39107, 24280, 15049, 9319, 5769, 3570, 2209, 1367, 846]
MTTF = {
    "ID L": [231092, 225957, 221044, 216341, 211834, 207511, 203361, 199373, 195539],
    "NF D": [211834, 207511, 203361, 199373, 195539, 191850, 188297, 184873, 181572],
    "FI": [236466, 231092, 225957, 221044, 216341, 211834, 207511, 203361, 199373],
    "AA1 AA2": [290516, 282446, 274812, 267580, 260719, 254201, 248001, 242096, 236466],
    "T": [214553, 211834, 209226, 206722, 204317, 202003, 199778, 197634, 195569],
    "ED": [211956, 211925, 211894, 211864, 211834, 211805, 211776, 211748, 211720],
    "C": [212264, 212227, 212191, 212155, 212121, 212087, 212053, 212020, 211988],
}
RELIABILITY_SLOPES = {
    "ID NF D FI L AA1 AA2": [
        0,
        -62373,
        -77583,
        -72252,
        -59747,
        -46287,
        -34410,
        -24862,
        -17594,
        -12254,
        -8428,
    ],
    "T": [0, -18068, -36690, -42847, -40304, -33876, -26615, -20004, -14577, -10384, -7270],
    "ED C": [0, -391, -630, -590, -451, -312, -206, -132, -83, -52, -32],
}
MTTF_SLOPES = {
    "ID L": [-525210, -502126, -480532, -460301, -441322, -423493, -406722, -390929, -376037],
    "NF D": [-441322, -423493, -406722, -390929, -376037, -361981, -348699, -336134, -324236],
    "FI": [-549922, -525210, -502126, -480532, -460301, -441322, -423493, -406722, -390929],
    "AA1 AA2": [-830046, -784573, -742736, -704159, -668511, -635504, -604882, -576421, -549922],
    "T": [-277702, -266252, -255495, -245378, -235849, -226865, -218385, -210372, -202791],
    "ED": [-3150, -3096, -3043, -2992, -2942, -2893, -2845, -2799, -2754],
    "C": [-3708, -3639, -3572, -3506, -3443, -3381, -3321, -3263, -3206],
}
PROFIT = [
    [0, 75105, 137591, 197170, 256077, 314828, 373543, 432249, 490952, 549656, 608359],
    [0, 65105, 117591, 167170, 216077, 264828, 313543, 362249, 410952, 459656, 508359],
    [0, 55105, 97591, 137170, 176077, 214828, 253543, 292249, 330952, 369656, 408359],
    [0, 45105, 77591, 107170, 136077, 164828, 193543, 222249, 250952, 279656, 308359],
    [0, 35105, 57591, 77170, 96077, 114828, 133543, 152249, 170952, 189656, 208359],
    [0, 25105, 37591, 47170, 56077, 64828, 73543, 82249, 90952, 99656, 108359],
]
RATES = [f"lambda_{name}" for name in ("ID", "NF", "D", "FI", "L", "AA1", "AA2", "T", "ED", "C")]

near = partial(pytest.approx, abs=0)


def printed(cells):
    return pytest.approx(1e-5 * np.ravel(cells), abs=1.001e-5)


def by_rate(table):
    columns = {f"lambda_{name}": cells for names, cells in table.items() for name in names.split()}
    return [columns[rate] for rate in RATES]


def column(step, output):
    return [row["outputs"][output] for row in step["rows"]]


@pytest.fixture
def steps(run):
    def steps(name):
        result = run(EXPERIMENTS / f"{name}.yaml")["steps"]
        assert [warning for step in result.values() for warning in step["warnings"]] == []
        return result

    return steps


def test_turbofan(steps):
    result = steps("turbofan")
    assert column(result["availability"], "A") == printed(AVAILABILITY)
    assert column(result["profit"], "profit") == printed(PROFIT)

    # With no repair: 0.48 out of the good state, of which 0.02 to one that is left at 0.19.
    t = np.arange(11)
    survival = np.exp(-0.48 * t) + 0.02 / 0.29 * (np.exp(-0.19 * t) - np.exp(-0.48 * t))
    assert column(result["reliability"], "R") == near(survival, rel=1e-13)
    (row,) = result["mttf"]["rows"]
    mttf = (1 + 0.02 / 0.19) / 0.48
    assert row["outputs"]["MTTF"] == near(mttf, rel=1e-14)
    slopes = [-mttf / 0.48] * 7 + [(1 / 0.19 - mttf) / 0.48] + [-0.02 / 0.19**2 / 0.48] * 2
    assert row["derivatives"]["MTTF"] == near(dict(zip(RATES, slopes, strict=True)), rel=1e-13)
    repaired = (1.19 + 0.02) / (0.48 * 1.19 - 0.02)
    assert column(result["turbine_repaired"], "MTTF")[0] == near(repaired, rel=1e-14)


def test_turbofan_as_printed(steps):
    result = steps("turbofan_as_printed")
    assert column(result["reliability"], "R") == printed(RELIABILITY)
    assert column(result["mttf_by_rate"], "MTTF") == printed(by_rate(MTTF))
    rows = result["reliability"]["rows"]
    slopes = [row["derivatives"]["R"][rate] for rate in RATES for row in rows]
    assert slopes == printed(by_rate(RELIABILITY_SLOPES))
    rows = zip(result["mttf_by_rate"]["rows"], np.repeat(RATES, 9), strict=True)
    assert [row["derivatives"]["MTTF"][rate] for row, rate in rows] == printed(by_rate(MTTF_SLOPES))


def helicopter(no_warning, flight, no_clogging, warned):
    """Equations 51 to 122 of Singh and Taneja (2020), from two chances and two mean sojourns."""
    p01, p14 = 1 - no_warning, 1 - no_clogging
    ground = 1 / 0.0635 + 1 / 1.5
    service, landings = p01 * no_clogging, p01 * p14
    cycle = flight + p01 * warned + ground + service + landings * (1 / 3 + 1 / 0.0028 + 1 / 0.0083)
    times = [flight + p01 * warned + landings / 3, 1 / 0.0635, service, landings / 0.0083, landings]
    shares = np.array(times) / cycle
    to_clogging = (flight + p01 * warned + (1 - landings) * ground + service) / landings
    return [to_clogging, *shares, shares @ [68000, 0, -7000, -2100, -50000] - 2870]


def test_helicopter(steps):
    result = steps("helicopter")
    expected = helicopter(1 / 1.00067, 1 / 1.00067, 1.2 / 1.45, 1 / 1.45)
    assert list(result["nominal"]["rows"][0]["outputs"].values()) == near(expected, rel=1e-11)
    cut_offs = [row["inputs"]["Rf"] for row in result["revenue_cut_off"]["rows"]]
    cut_offs += [row["inputs"]["Co"] for row in result["cost_cut_off"]["rows"]]
    table_2 = [89025.1342, 89660.0652, 90294.9962, 2861.8266, 2883.9325, 2906.0109]
    assert np.round(cut_offs, 4).tolist() == table_2


def test_helicopter_with_general_times(run):
    from scipy import optimize, stats

    study = read_document(EXPERIMENTS / "helicopter_general.yaml").data
    study["steps"]["first_days"]["over"] = {"t": [500]}
    result = run(study)["steps"]
    shape = optimize.brentq(
        lambda k: stats.weibull_min.std(k) / stats.weibull_min.mean(k) - 0.3, 1, 9
    )
    flight = stats.weibull_min(shape, scale=1 / stats.weibull_min.mean(shape))
    p01 = flight.expect(lambda t: -np.expm1(-0.00067 * t), epsabs=0, epsrel=1e-11)
    p13 = -np.expm1(-0.25 / 0.6) / (0.25 / 0.6)
    expected = helicopter(1 - p01, p01 / 0.00067, p13, (1 - p13) / 0.25)
    assert list(result["nominal"]["rows"][0]["outputs"].values()) == near(expected, rel=1e-9)
    assert column(result["first_days"], "flying_at_t") == near([expected[1]], rel=1e-3)


def test_uncertain_rates_against_the_closed_form(run):
    overrides = {"steps.drivers.size": 1024, "events.shortfall": "profit < 2.6"}
    result = run(EXPERIMENTS / "turbofan_uncertain.yaml", overrides=overrides)["steps"]
    rng = np.random.default_rng(0)

    def draw(mean, cov=0.3):
        spread = np.log1p(cov**2)
        return mean * rng.lognormal(-spread / 2, np.sqrt(spread), 400_000)

    fatal = sum(map(draw, [0.05, 0.01, 0.01, 0.06, 0.05, 0.14, 0.14]))
    turbine, later, mu = draw(0.02), draw(0.05) + draw(0.14), draw(1, 0.2)
    degraded = turbine / (later + 1)
    availability = (1 + degraded) / (1 + degraded + (fatal + degraded * later) / mu)
    band = result["bands"]["statistics"]["A_long_run"]
    assert band["mean"] == pytest.approx(availability.mean(), abs=4 * band["std"] / 20_000**0.5)
    assert band["std"] == near(availability.std(), rel=0.03)
    indices = result["drivers"]["indices"]["MTTF"]
    # MTTF depends almost only on the sum of the fatal rates, so their variances share it out.
    assert indices["lambda_AA1"]["first"] == pytest.approx(0.042**2 / fatal.var(), abs=0.04)
    assert indices["mu"]["total"] == pytest.approx(0, abs=1e-9)

    # By t = 10 the start is forgotten, and has left a constant surplus of uptime.
    rates = np.zeros((len(mu), 3, 3))
    rates[:, [0, 0, 1, 2], [1, 2, 2, 0]] = np.column_stack([turbine, fatal, later, mu])
    rates[:, 1, 0] = 1
    shares = np.column_stack([availability, availability * degraded, 1 - availability])
    shares[:, :2] /= (1 + degraded)[:, None]
    system = shares[:, None] + rates.sum(axis=2)[..., None] * np.eye(3) - rates
    surplus = np.linalg.solve(system, [1.0, 1.0, 0.0])[:, 0] - availability
    shortfall = np.mean(10 * availability + surplus - 3 < 2.6)
    assert result["shortfall"]["probability"] == near(shortfall, rel=4 * result["shortfall"]["cov"])
