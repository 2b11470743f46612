"""Each correlation against an independent library or a closed form."""

import fluids
import ht
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from uq_service.aero.bleed_air import air, correlations, duct, orifice, ports, precooler
from uq_service.aero.bleed_air.parameters import Parameters

# Lemmon et al. (2000) and Lemmon and Jacobsen (2004), as the `chemicals` package computes them.
REAL_AIR = [
    (200, 1002.4, 1.3333e-5, 0.018502),
    (300, 1004.8, 1.8537e-5, 0.026384),
    (500, 1029.4, 2.7090e-5, 0.039944),
    (700, 1074.8, 3.4176e-5, 0.051755),
    (1000, 1140.9, 4.3280e-5, 0.067677),
]


@pytest.mark.parametrize(("temperature", "cp", "viscosity", "conductivity"), REAL_AIR)
def test_air_is_as_close_to_real_air_as_stated(temperature, cp, viscosity, conductivity):
    assert air.specific_heat(temperature) == pytest.approx(cp, rel=0.004)
    assert air.viscosity(temperature) == pytest.approx(viscosity, rel=0.041)
    assert air.conductivity(temperature) == pytest.approx(conductivity, rel=0.023)
    standard = fluids.ATMOSPHERE_1976
    assert air.viscosity(temperature) == pytest.approx(standard.viscosity(temperature))
    assert air.conductivity(temperature) == pytest.approx(
        standard.thermal_conductivity(temperature)
    )


def test_mean_specific_heat_gives_the_change_of_enthalpy():
    exact = quad(air.specific_heat, 300, 750)[0]
    assert air.mean_specific_heat(300, 750) * 450 == pytest.approx(exact, rel=3e-5)


@pytest.mark.parametrize("reynolds", [4e3, 1e5, 5e6])
@pytest.mark.parametrize("roughness", [0, 5e-4, 0.05])
def test_turbulent_pipe_flow(reynolds, roughness):
    friction, nusselt = correlations.pipe_flow(reynolds, 0.7, roughness)
    assert friction == pytest.approx(fluids.Haaland(reynolds, roughness))
    assert friction == pytest.approx(fluids.Colebrook(reynolds, roughness), rel=0.02)
    assert nusselt == pytest.approx(ht.turbulent_Gnielinski(reynolds, 0.7, friction))


def test_laminar_pipe_flow_joins_turbulent_flow_without_a_jump():
    laminar = (fluids.friction_laminar(900), ht.laminar_T_const())
    assert correlations.pipe_flow(900, 0.7, 1e-3) == pytest.approx(laminar)
    for edge in (2300, 4000):
        below, above = (correlations.pipe_flow(edge + side, 0.7, 1e-3) for side in (-1e-4, 1e-4))
        assert below == pytest.approx(above, rel=1e-6)


@pytest.mark.parametrize("reynolds", [10, 6071, 1e6])
def test_cross_flow_over_the_duct(reynolds):
    expected = ht.Nu_cylinder_Churchill_Bernstein(reynolds, 0.7)
    assert correlations.cross_flow_nusselt(reynolds, 0.7) == pytest.approx(expected)


@pytest.mark.parametrize("ntu", [0.05, 0.3, 1, 10])
@pytest.mark.parametrize("ratio", [0.02, 0.5, 1])
def test_precooler_effectiveness(ntu, ratio):
    value = precooler.effectiveness(ntu, ratio)
    assert value == pytest.approx(ht.effectiveness_from_NTU(ntu, ratio, "crossflow approximate"))
    assert value == pytest.approx(ht.effectiveness_from_NTU(ntu, ratio, "crossflow"), rel=0.04)


@pytest.mark.parametrize("downstream", [1e3, 2e5, 2.2e5, 3e5, 3.99e5])
def test_orifice_follows_the_isentropic_relations_and_chokes(downstream):
    gamma = air.heat_capacity_ratio(600)
    throat = max(downstream, fluids.P_critical_flow(4e5, gamma))
    temperature = fluids.isentropic_T_rise_compression(600, 4e5, throat, gamma)
    speed = np.sqrt(2 * air.specific_heat(600) * (600 - temperature))
    expected = 1e-3 * speed * throat / (air.GAS_CONSTANT * temperature)
    flow = orifice.mass_flow(orifice.upstream_air(600), 1e-3, 4e5, downstream)
    assert flow == pytest.approx(expected)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.floats(200, 1000), st.floats(0.01, 0.999))
def test_upstream_pressure_inverts_the_flow(temperature, ratio):
    gas = orifice.upstream_air(temperature)
    flow = orifice.mass_flow(gas, 1e-3, 4e5, ratio * 4e5)
    assert orifice.upstream_pressure(gas, 1e-3, flow, ratio * 4e5) == pytest.approx(4e5)


def test_check_valve_passes_nothing_backwards_or_below_its_cracking_pressure():
    p, gas = Parameters(P0=4e5, cracking_pressure=2e3), orifice.upstream_air(600)
    flows = [ports.check_valve_flow(p, gas, manifold) for manifold in (5e5, 3.99e5, 3.97e5)]
    assert flows[:2] == [0, 0]
    assert flows[2] > 0


def test_hp_port_lies_on_the_polytropic_line():
    p = Parameters()
    entropy = quad(lambda t: air.specific_heat(t) / t, p.T0, ports.hp_temperature(p))[0]
    expected = air.GAS_CONSTANT * np.log(p.hp_pressure_ratio) / p.compressor_efficiency
    assert entropy == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("flow", [0.2, 0.9])
def test_duct_pressure_loss(flow):
    p = Parameters(D=0.06, l=20)
    inlet = duct.duct_inlet_pressure(p, flow, 0.018, 470, 3e5)
    density = inlet / (air.GAS_CONSTANT * 470)
    expected = fluids.isothermal_gas(density, 0.018, P1=inlet, P2=3e5, L=p.l, D=p.D)
    assert flow == pytest.approx(expected, rel=1e-3)


def test_wall_and_lagging_conduction():
    p = Parameters(D=0.1, d=0.004, l=6, insulation_thickness=0.02)
    segment = duct.cut(p, 3)
    expected = ht.R_cylinder(0.1, 0.108, p.wall_conductivity, 2)
    expected += ht.R_cylinder(0.108, 0.148, p.insulation_conductivity, 2)
    assert segment.inner_resistance + segment.outer_resistance == pytest.approx(expected)
    mass = p.wall_density * np.pi / 4 * (0.108**2 - 0.1**2) * 2
    assert segment.heat_capacity == pytest.approx(mass * p.wall_specific_heat)
