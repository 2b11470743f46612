"""The whole system: balances, closed-form limits, convergence and an independent solution."""

import fluids
import ht
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

from uq_service.aero.bleed_air import air, ports
from uq_service.aero.bleed_air.model import BleedAir
from uq_service.aero.bleed_air.parameters import Parameters, Resolution
from uq_service.aero.bleed_air.transient import Instant, history

IP_ONLY, BOTH_PORTS, HP_ONLY = 420e3, 295e3, 250e3
PERFECT_LAGGING = {"insulation_thickness": 0.5, "insulation_conductivity": 1e-6}


def outputs(**options):
    model = BleedAir([], options)
    return dict(zip(model.output_names, model(np.empty((1, 0)))[0], strict=True))


def columns(p, **resolution):
    return Instant(*np.array(history(p, Resolution(**resolution))).T)


def enthalpy(temperature):
    return quad(air.specific_heat, 300, temperature)[0]


@pytest.mark.parametrize("pressure", [IP_ONLY, BOTH_PORTS, HP_ONLY])
def test_mass_balances_always_and_energy_once_settled(pressure):
    p = Parameters(P0=pressure)
    run = columns(p)
    assert run.ip_flow + run.hp_flow == pytest.approx(run.mass_flow, rel=2e-5)
    end = Instant(*(column[-1] for column in run))
    assert (end.ip_flow > 0, end.hp_flow > 0) == (pressure != HP_ONLY, pressure != IP_ONLY)
    brought = end.ip_flow * enthalpy(p.T0) + end.hp_flow * enthalpy(ports.hp_temperature(p))
    left = end.mass_flow * enthalpy(end.T_out) + end.precooler_heat + end.duct_loss
    assert left == pytest.approx(brought, rel=1e-5)


def test_heat_that_does_not_leave_during_start_up_is_stored_in_the_metal():
    p = Parameters()
    run = columns(p, steps=96)
    given_up = run.mass_flow * [enthalpy(p.T0) - enthalpy(t) for t in run.T_out]
    stored = np.trapezoid(given_up - run.precooler_heat - run.duct_loss, run.time)
    wall = p.wall_density * p.wall_specific_heat * np.pi * (p.D + p.d) * p.d * p.l
    expected = wall * (run.T_wall[-1] - p.ambient_temperature)
    expected += p.precooler_heat_capacity * (run.T_precooler[-1] - p.ambient_temperature)
    assert stored == pytest.approx(expected, rel=3e-3)


def test_without_cooling_or_loss_the_air_arrives_as_it_left():
    assert outputs(T0=500, fan_flow=0, **PERFECT_LAGGING)["T_out"] == pytest.approx(500, abs=1e-3)


def test_without_pressure_losses_the_flow_is_that_of_a_choked_hole():
    wide = dict.fromkeys(["check_valve_area", "regulator_area", "precooler_area", "D"], 0.5)
    result = outputs(T0=255, P0=320e3, cracking_pressure=0, **wide)
    # 0.0404 is the textbook choked-flow constant of cold air.
    assert result["mass_flow"] == pytest.approx(0.0404 * 7e-4 * 320e3 / np.sqrt(255), rel=1e-3)
    assert result["P_out"] == pytest.approx(320e3, rel=1e-4)


def test_without_droop_the_controls_hold_their_set_points():
    p = Parameters(T0=560, temperature_band=0.1, sensor_lag=0, regulator_band=1e3)
    run = columns(p)
    assert run.T_precooler[-1] == pytest.approx(p.set_temperature, abs=0.05)
    assert run.P_regulated[-1] == pytest.approx(p.ambient_pressure + p.set_pressure, abs=500)


@pytest.mark.parametrize(("inlet", "saturated"), [(560, False), (700, True)])
def test_settled_precooler_agrees_with_ht(inlet, saturated):
    p = Parameters(T0=inlet)
    end = history(p, Resolution())[-1]
    opening = min(0.5 + (end.T_precooler - p.set_temperature) / p.temperature_band, 1)
    assert end.fan_valve_opening == pytest.approx(opening)
    assert (opening == 1) == saturated
    fan = opening * p.fan_flow
    conductance = 1 / sum(1 / (800 * (flow / 0.5) ** 0.8) for flow in (fan, end.mass_flow))
    hot, cold = inlet, 300
    for _ in range(5):
        cp = air.specific_heat((inlet + hot) / 2), air.specific_heat((300 + cold) / 2)
        solved = ht.effectiveness_NTU_method(
            end.mass_flow, fan, *cp, "crossflow approximate", Thi=inlet, Tci=300, UA=conductance
        )
        hot, cold = solved["Tho"], solved["Tco"]
    assert end.T_precooler == pytest.approx(hot, abs=0.1)


@pytest.mark.parametrize("lagging", [0, 0.005])
def test_settled_duct_agrees_with_a_solution_from_ht_with_local_properties(lagging):
    p = Parameters(l=20, insulation_thickness=lagging)
    end = history(p, Resolution())[-1]
    bare, ambient = p.D + 2 * p.d, p.ambient_temperature
    outer = bare + 2 * lagging

    def properties(t):
        mu, k = air.viscosity(t), air.conductivity(t)
        return mu, k, air.specific_heat(t) * mu / k

    def outside(surface):
        film = (surface + ambient) / 2
        mu, k, prandtl = properties(film)
        reynolds = p.ambient_pressure / (287.05 * film) * p.ventilation_speed * outer / mu
        h = ht.Nu_cylinder_Churchill_Bernstein(reynolds, prandtl) * k / outer
        return np.pi * outer * (h * (surface - ambient) + ht.q_rad(p.emissivity, surface, ambient))

    def gradient(_, state):
        (t,) = state
        mu, k, prandtl = properties(t)
        reynolds = 4 * end.mass_flow / (np.pi * p.D * mu)
        nusselt = ht.turbulent_Gnielinski(reynolds, prandtl, fluids.Colebrook(reynolds, p.f))
        resistance = 1 / (np.pi * nusselt * k) + ht.R_cylinder(p.D, bare, p.wall_conductivity, 1)
        if lagging:
            resistance += ht.R_cylinder(bare, outer, p.insulation_conductivity, 1)
        surface = brentq(lambda s: (t - s) / resistance - outside(s), ambient, t)
        return -outside(surface) / (end.mass_flow * air.specific_heat(t))

    expected = solve_ivp(gradient, (0, p.l), [end.T_precooler], rtol=1e-8).y[0, -1]
    assert end.T_precooler - end.T_out == pytest.approx(end.T_precooler - expected, rel=3e-3)


def test_start_up_agrees_with_scipy_on_the_control_loop():
    p = Parameters()
    run = columns(p, steps=192)

    def rates(time, state):
        core, sensor, opening = state
        flow, fan = np.interp(time, run.time, run.mass_flow), opening * p.fan_flow
        heat = 0
        if fan > 1e-9:
            conductance = 1 / sum(1 / (800 * (each / 0.5) ** 0.8) for each in (fan, flow))
            cp = air.specific_heat((p.T0 + core) / 2), air.specific_heat(370)
            heat = ht.effectiveness_NTU_method(
                flow, fan, *cp, "crossflow approximate", Thi=p.T0, Tci=300, UA=conductance
            )["Q"]
        demand = np.clip(0.5 + (sensor - p.set_temperature) / p.temperature_band, 0, 1)
        return [
            (flow * (enthalpy(p.T0) - enthalpy(core)) - heat) / p.precooler_heat_capacity,
            (core - sensor) / p.sensor_lag,
            (demand - opening) / p.fan_valve_lag,
        ]

    early = run.time < 60
    solved = solve_ivp(rates, (0, 60), [255, 255, 0], t_eval=run.time[early], rtol=1e-7)
    assert run.T_precooler[early] == pytest.approx(solved.y[0], abs=0.3)
    assert outputs()["T_peak"] == pytest.approx(solved.y[0].max(), abs=0.7)


def test_convergence_in_the_time_step():
    fine = outputs(steps=1536)
    runs = [outputs(steps=steps) for steps in (12, 24, 48, 96)]
    assert [run["T_out"] for run in runs] == pytest.approx([fine["T_out"]] * 4, abs=1e-5)
    errors = np.abs([run["T_peak"] - fine["T_peak"] for run in runs])
    assert np.all(errors[:-1] / errors[1:] > 2.5)
    assert errors[1] < 0.6


def test_convergence_in_the_segment_count_is_of_second_order():
    fine = outputs(segments=256)["T_out"]
    errors = np.abs([outputs(segments=count)["T_out"] - fine for count in (2, 4, 8, 16)])
    assert errors[:-1] / errors[1:] == pytest.approx(4, rel=0.1)
    assert errors[2] < 0.02


def test_the_compiled_run_is_the_plain_python_run():
    end, compiled = history(Parameters(), Resolution())[-1], outputs()
    for name in ("T_out", "P_out", "mass_flow"):
        assert compiled[name] == pytest.approx(getattr(end, name), rel=1e-8)


@pytest.mark.parametrize(
    ("name", "output", "sign"),
    [
        ("T0", "T_out", 1),
        ("P0", "T_out", 1),
        ("D", "T_out", -1),
        ("d", "T_out", -1),
        ("l", "T_out", -1),
        ("f", "T_out", -1),
        ("P0", "mass_flow", 1),
        ("D", "P_out", 1),
        ("f", "P_out", -1),
    ],
)
def test_each_input_acts_the_way_physics_says(name, output, sign):
    raised = outputs(**{name: 1.1 * getattr(Parameters(), name)})
    assert sign * (raised[output] / outputs()[output] - 1) > 1e-6


def test_switch_over_keeps_the_supply_up_and_is_continuous():
    y = BleedAir(["P0"])(np.linspace(200e3, 330e3, 521)[:, None])
    assert y[:, 1].min() > 260e3
    assert y[0, 0] > y[-1, 0] + 10
    assert np.abs(np.diff(y[:, 0])).max() < 2


@pytest.mark.parametrize("length", [4, 60])
def test_a_trip_is_never_safe_or_too_cold(length):
    y = BleedAir(["T0"], {"l": length})(np.linspace(600, 1000, 201)[:, None])
    temperature, pressure, flow, peak, trip = y.T
    assert (trip[0], trip[-1]) == (0, 1)
    assert np.all(np.diff(temperature) > 0)
    assert np.all(np.diff(trip) >= 0)
    assert np.all(peak >= temperature)
    assert np.all(temperature[trip == 1] >= Parameters().trip_temperature)
    assert np.all(flow[trip == 1] == 0)
    assert np.all(pressure[trip == 1] == Parameters().ambient_pressure)


def test_an_overshoot_trips_a_fast_switch_although_the_settled_air_is_cool():
    sluggish = {"T0": 620, "fan_valve_lag": 6, "trip_temperature": 500}
    assert outputs(switch_lag=100, **sluggish)["trip"] == 0
    result = outputs(switch_lag=0.5, **sluggish)
    assert result["trip"] == 1
    assert result["T_out"] > 500


@pytest.mark.parametrize(("band", "hunting"), [(1.5, True), (8, False)])
def test_hunting_is_reported_where_fine_steps_show_it(band, hunting):
    run = columns(Parameters(T0=560, temperature_band=band), steps=400, max_time=110)
    assert (np.ptp(run.T_precooler[run.time > 90]) > 0.5) == hunting
    assert np.isnan(outputs(T0=560, temperature_band=band)["T_out"]) == hunting
