import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from uq_service.aero.engine.cycle import gas
from uq_service.aero.engine.cycle.data import HEALTH, CycleData
from uq_service.aero.engine.cycle.gas_path import Stream, nozzle
from uq_service.aero.engine.cycle.matching import Cycle
from uq_service.aero.engine.cycle.surrogate import HEALTH_RANGE, TET, fit_cycle
from uq_service.aero.engine.cycle_model import EngineCycle, new_egt_margin

ISA, KINK = 288.15, 303.15
# ICAO engine emissions databank: thrust, pressure ratio, fuel at take-off and at 85% thrust.
CFM56_3 = {
    "B1": (89_410, 22.44, 0.946, 0.792),
    "B-2": (98_300, 24.1, 1.056, 0.878),
    "C-1, low": (82_290, 21.3, 0.872, 0.732),
}


@pytest.fixture(scope="module")
def cycle(engine):
    return Cycle(engine.cycle)


def test_the_calibration_point_is_met_exactly(cycle):
    found = cycle.take_off(ISA, 0, 0)
    names = ("thrust", "pressure_ratio", "fuel_flow", "bypass_ratio")
    assert [found[name][0] for name in names] == pytest.approx([*CFM56_3["B1"][:3], 5.1], rel=1e-8)


@pytest.mark.parametrize("rating", CFM56_3)
def test_the_other_icao_figures_are_predicted_within_5_percent(cycle, rating):
    thrust, pressure_ratio, *fuel = CFM56_3[rating]
    found = cycle.take_off(ISA, 0, np.array([0, 0.15]), rated_thrust=thrust)
    assert found["thrust"] == pytest.approx([thrust, 0.85 * thrust])
    assert found["fuel_flow"] == pytest.approx(fuel, rel=0.05)
    assert found["pressure_ratio"][0] == pytest.approx(pressure_ratio, rel=0.05)


@pytest.mark.parametrize("altitude", [0, 2000])
def test_thrust_is_flat_below_the_kink_and_tet_above_it(cycle, altitude):
    kink = KINK - 0.0065 * altitude
    below, above = (cycle.take_off(kink + np.array([0, 5, 20]) * s, altitude, 0) for s in (-1, 1))
    assert below["thrust"] == pytest.approx(below["thrust"][0])
    assert np.all(np.diff(below["TET"]) < -10)
    assert above["TET"] == pytest.approx(cycle.take_off(KINK, 0, 0)["TET"][0])
    assert np.all(np.diff(above["thrust"]) < -1000)


def test_every_lost_efficiency_costs_fuel_and_heat_at_the_same_thrust(cycle):
    health = np.vstack([np.ones(len(HEALTH)), 1 - 0.02 * np.eye(len(HEALTH))[::2]])
    found = cycle.take_off(ISA, 0, 0, health)
    assert found["thrust"] == pytest.approx(89_410)
    assert np.all(found["TET"][1:] > found["TET"][0] + 3)
    assert np.all(found["fuel_flow"][1:] > found["fuel_flow"][0])


def test_the_egt_margin_is_the_hot_days_whatever_the_day(run, engine):
    over = {"temperature": [KINK, 270], "hpt_efficiency": [1, 0.98], "rated_thrust": [89410, 93000]}
    study = {
        "inputs": {name: values[0] for name, values in over.items()},
        "model": {"builtin": "engine_cycle"},
        "steps": {"at": {"method": "evaluate", "over": over}},
    }
    rows = [row["outputs"] for row in run(study)["steps"]["at"]["rows"]]
    egt, margin = (
        np.reshape([row[name] for row in rows], (2, 4)) for name in ("EGT", "EGT_margin")
    )
    assert all(row["T5"] < row["EGT"] < row["T45"] for row in rows)
    assert margin[0] + egt[0] == pytest.approx(egt[0, 0] + engine.maintenance.egt_margin)
    assert margin[1] == pytest.approx(margin[0])
    assert np.all(margin[0, 1:] < margin[0, 0] - 10)


def test_without_an_egt_margin_it_runs_out_with_the_tet_margin(cycle):
    inputs = ["temperature", *HEALTH[::2]]
    model = EngineCycle(cycle.data, inputs, new_egt_margin(cycle.data, None, 55))
    y = model([[KINK, *[worn] * 5] for worn in np.linspace(1, 0.97, 6)])
    tet, margin = (y[:, model.output_names.index(name)] for name in ("TET", "EGT_margin"))
    assert np.interp(tet[0] + 55, tet, margin) == pytest.approx(0, abs=0.5)


def test_a_point_with_no_hot_day_match_keeps_its_other_outputs(cycle):
    model = EngineCycle(cycle.data, ["derate", *HEALTH])
    health = np.random.default_rng(0).uniform(0.88, 1.08, (100, len(HEALTH)))
    x = np.c_[np.full(100, 0.3), health]
    y = model(x)
    np.testing.assert_allclose(y[:, 0], cycle.take_off(ISA, 0, 0.3, health)["thrust"])
    assert any("EGT_margin is missing" in remark for remark in model.remarks(x, y))


def test_a_compressor_that_passes_less_must_turn_faster(cycle):
    health = np.ones((3, len(HEALTH)))
    health[1, HEALTH.index("fan_flow")] = health[2, HEALTH.index("hpc_flow")] = 0.97
    found = cycle.take_off(ISA, 0, 0, health)
    assert found["N1"][1] > 1.005 * found["N1"][0]
    assert found["N2"][2] > 1.005 * found["N2"][0]


@settings(max_examples=12)
@given(st.floats(225, 330), st.floats(0, 4200), st.floats(0, 0.4), st.floats(0.96, 1.01))
def test_energy_is_conserved_off_design(cycle, temperature, altitude, derate, health):
    run = cycle.take_off(temperature, altitude, derate, np.full((1, len(HEALTH)), health))
    air, fuel, h = run["core_flow"], run["fuel_flow"], gas.enthalpy
    bypass_work = air * run["bypass_ratio"] * (h(run["T13"]) - h(temperature))
    shaft_work = bypass_work + air * (h(run["T3"]) - h(temperature))
    exhaust = (air + fuel) * h(run["T5"], fuel / air) - air * h(temperature)
    friction = shaft_work * (1 / cycle.data.mechanical_efficiency - 1)
    assert exhaust + bypass_work + friction == pytest.approx(fuel * 43.1e6, rel=1e-8)
    assert run["P2"] < run["P25"] < run["P3"] > run["P4"] > run["P45"] > run["P5"] > run["P2"]


def test_gas_properties():
    # Ideal-gas tables of air, in J/(kg K).
    table = {300: 1005, 500: 1029, 800: 1099, 1000: 1142}
    assert gas.heat_capacity(np.array(list(table))) == pytest.approx(
        list(table.values()), rel=0.005
    )
    heat = quad(gas.heat_capacity, 800, 1600, args=(0.02,))[0]
    assert gas.after_heating(800, heat, 0.02) == pytest.approx(1600)
    entropy = quad(lambda t: gas.heat_capacity(t, 0.02) / t, 800, 1600)[0]
    assert gas.isentropic_rise(800, np.exp(entropy / 287.05), 0.02) == pytest.approx(heat)


def test_a_choked_nozzle_passes_fliegners_flow():
    area, _ = nozzle(Stream(288.0, 3e5, 10.0), 1e5)
    assert 10.0 * np.sqrt(288) / (3e5 * area) == pytest.approx(0.0404, rel=1e-3)


def test_a_point_does_not_depend_on_its_batch_and_a_bad_one_fails_alone(engine):
    model = EngineCycle(engine.cycle, ["temperature", "derate"])
    x = np.array([[250, 0.3], [15, 0.1], [330, 0.5], [np.nan, 0]])
    y = model(x)
    assert np.isnan(y).any(axis=1).tolist() == [False, True, False, True]
    assert y[2] == pytest.approx(model(x[2:3])[0], rel=1e-10)
    assert model.remarks(x, y) == {"temperature is outside its range, 213.15 to 333.15 K": 2}


def test_the_surrogate_is_within_1_k_over_the_envelope_and_at_the_kink(engine, cycle):
    rng, count = np.random.default_rng(7), 900
    altitude, derate = rng.uniform(0, 4200, count), rng.uniform(0, 0.3, count)
    temperature = rng.uniform(223.15, 333.15, count)
    temperature[:300] = KINK - 0.0065 * altitude[:300] + rng.normal(0, 0.5, 300)
    health = rng.uniform(*HEALTH_RANGE.T, (count, len(HEALTH)))
    inside = cycle.take_off(KINK, 0, 0, health)["TET"] < cycle.take_off(KINK, 0, 0)["TET"] + 100
    assert inside.sum() > count / 2
    surrogate, reported = fit_cycle(engine.cycle)
    point = [column[inside] for column in (temperature, altitude, derate, health)]
    error = np.abs(surrogate.predict(*point)[:, TET] - cycle.take_off(*point)["TET"])
    assert error.max() < 1
    assert error.max() / 2 < reported.tet_max < 1


@pytest.mark.parametrize(
    "other",
    [
        {"thrust": 62e3, "fuel_flow": 0.72, "bypass_ratio": 4.0, "pressure_ratio": 26, "tet": 1600},
        {
            "thrust": 120e3,
            "fuel_flow": 0.9,
            "bypass_ratio": 10.5,
            "pressure_ratio": 36,
            "tet": 1750,
        },
    ],
)
def test_other_engines_calibrate_and_match(entries, other):
    cycle = Cycle(CycleData.read(entries["cycle"] | other))
    found = cycle.take_off(np.array([ISA, 240, 325]), 0, np.array([0, 0.3, 0.3]))
    assert found["fuel_flow"][0] == pytest.approx(other["fuel_flow"])
    assert np.all(found["fuel_flow"][1:] < 0.8 * other["fuel_flow"])
