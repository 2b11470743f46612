from pathlib import Path

import numpy as np
import pytest
from fmpy.fmi1 import FMU1Slave
from support.fmus import build_fmu, pack
from support.simulators import write

from uq_service.errors import InputError
from uq_service.models.fmu_description import describe

DESCRIPTION = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="decay" guid="1" numberOfEventIndicators="0">
  <ModelExchange modelIdentifier="decay"/>
  <CoSimulation modelIdentifier="decay" canHandleVariableCommunicationStepSize="true"/>
  <DefaultExperiment startTime="0" stopTime="2"/>
  <ModelVariables>
    <ScalarVariable name="T" valueReference="0" causality="output"><Real unit="K"/></ScalarVariable>
    <ScalarVariable name="der(T)" valueReference="1"><Real derivative="1"/></ScalarVariable>
    <ScalarVariable name="k" valueReference="2" causality="parameter" variability="fixed">
      <Real start="1"/></ScalarVariable>
    <ScalarVariable name="room.air" valueReference="3" causality="input">
      <Real start="0" unit="K"/></ScalarVariable>
    <ScalarVariable name="T0" valueReference="4" causality="parameter" variability="fixed">
      <Real start="1"/></ScalarVariable>
    <ScalarVariable name="cells" valueReference="0" causality="parameter" variability="fixed">
      <Integer start="1"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="1"/></Outputs><Derivatives><Unknown index="2"/></Derivatives>
  </ModelStructure>
</fmiModelDescription>"""


@pytest.fixture(scope="module")
def unit(tmp_path_factory):
    source = Path(__file__).with_name("decay.c")
    return {"fmu": build_fmu(tmp_path_factory.mktemp("fmu"), source, DESCRIPTION), "outputs": ["T"]}


@pytest.mark.parametrize("interface", ["co_simulation", "model_exchange"])
def test_an_fmu_follows_the_closed_form(unit, evaluator, interface):
    entries = unit | {
        "interface": interface,
        "variables": {"air": "room.air", "limit": None},
        "start_values": {"T0": 400},
        "tolerance": 1e-9,
        "outputs": {
            "T": None,
            "peak": {"variable": "T", "take": "max"},
            "average": {"variable": "T", "take": "mean"},
        },
    }
    model = evaluator(entries, ("k", "air", "limit"))
    x = np.array([[0.5, 300, 0], [1.5, 280, 0]])
    k, air, _ = x.T
    decay = np.exp(-2 * k)
    expected = [air + (400 - air) * decay, [400, 400], air + (400 - air) * (1 - decay) / (2 * k)]
    np.testing.assert_allclose(model(x).T, expected, rtol=1e-5)
    assert model.model.units["T"] == "K" and model.warnings() == []


def test_an_fmus_errors_crashes_and_early_ends_are_reported(unit, evaluator):
    model = evaluator(unit, ("k",))
    y = model(np.array([[-1.0], [99], [98], [97], [1]]))[:, 0]
    np.testing.assert_allclose(y, [np.nan, np.nan, np.nan, np.exp(-97), np.exp(-2)])
    said = " ".join(model.warnings())
    for part in ("k must not be negative", "SIGSEGV", "discarded a step", "stopped before"):
        assert part in said


def test_other_settings_are_another_model_and_other_units_a_warning(unit, build):
    assert build(unit, ("k",)).key != build(unit | {"stop_time": 3}, ("k",)).key
    air = {"air": {"distribution": "normal", "mean": 20, "std": 1, "unit": "°C"}}
    assert (
        "nothing is converted" in build(unit | {"variables": {"air": "room.air"}}, air).warnings[0]
    )


@pytest.mark.parametrize(
    ("entries", "inputs", "message"),
    [
        ({}, ("K",), "no parameter or input 'K'. Did you mean 'k'"),
        ({"variables": {"x": "T"}}, ("x",), "computes 'T' itself"),
        ({}, ("cells",), "not a real number"),
        ({"outputs": ["t"]}, ("k",), "no variable 't'"),
        ({"start_values": {"k": 2}}, ("k",), "already sets"),
        ({"start_values": {"cells": 2.5}}, ("k",), "does not suit"),
        ({"stop_time": 0}, ("k",), "must end after"),
        ({"step_size": 1e-12}, ("k",), "steps"),
    ],
)
def test_bad_settings_are_refused(unit, build, entries, inputs, message):
    with pytest.raises(InputError, match=message):
        build(unit | entries, inputs)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (None, "not a usable FMU"),
        ({"readme": ""}, "no modelDescription.xml"),
        ({"modelDescription.xml": "<a"}, "not a usable FMU"),
        ({"modelDescription.xml": DESCRIPTION, "binaries/win64/decay.dll": ""}, "for win64"),
    ],
)
def test_unusable_files_are_refused(tmp_path, build, members, message):
    pack(tmp_path / "a.fmu", members) if members else (tmp_path / "a.fmu").write_text("text")
    with pytest.raises(InputError, match=message):
        build({"fmu": "a.fmu", "outputs": ["T"]}, ("k",))


@pytest.mark.parametrize(
    "text",
    [
        """<fmiModelDescription fmiVersion="3.0"><CoSimulation/>
        <TypeDefinitions><Float64Type name="P" unit="Pa"/></TypeDefinitions><ModelVariables>
        <Float64 name="p" causality="parameter" declaredType="P" start="1"/>
        <Float64 name="y" causality="output"/></ModelVariables></fmiModelDescription>""",
        """<fmiModelDescription fmiVersion="1.0"><Implementation/><TypeDefinitions>
        <Type name="P"><RealType unit="Pa"/></Type></TypeDefinitions><ModelVariables>
        <ScalarVariable name="p" variability="parameter"><Real declaredType="P" start="1"/>
        </ScalarVariable><ScalarVariable name="y" causality="output"><Real/></ScalarVariable>
        </ModelVariables></fmiModelDescription>""",
    ],
)
def test_descriptions_of_fmi_1_and_3(tmp_path, text):
    description = describe(pack(tmp_path / "a.fmu", {"modelDescription.xml": text}))
    p, y = description.variables.values()
    assert (p.real, p.settable, p.unit, y.settable) == (True, True, "Pa", False)
    assert description.interfaces == ("CoSimulation",)


def test_a_stochastic_fmu_gets_its_seed_in_the_parameter_that_is_named(unit, evaluator):
    model = evaluator(unit | {"stochastic": True, "variables": {"seed": "T0"}}, ("k",))
    seeds = model(np.zeros((3, 1)))[:, 0]
    assert len(set(seeds)) == 3 and (seeds % 1 == 0).all() and model.warnings() == []
    assert "handed no seed" in evaluator(unit | {"stochastic": True}, ("k",)).warnings()[0]


@pytest.mark.parametrize(
    ("interface", "error"), [("model_exchange", 1e-6), ("co_simulation", 3e-3)]
)
def test_an_fmi_2_input_follows_a_ramp(unit, evaluator, interface, error):
    series = {"room.air": [[0, 0], [2, "2 * slope"]]}
    entries = unit | {"series": series, "interface": interface, "tolerance": 1e-9}
    k, slope = 1.5, 3
    exact = slope * (2 - 1 / k) + (1 + slope / k) * np.exp(-2 * k)
    y = evaluator(entries, ("k", "slope"))(np.array([[k, slope]]))
    assert y[0, 0] == pytest.approx(exact, rel=error)


def test_an_fmi_1_negated_alias_changes_sign_both_ways(tmp_path, evaluator):
    source = write(
        tmp_path / "sum.c",
        """
        static double v[3];
        void *sum_fmiInstantiateSlave() { return v; }
        int sum_fmiSetReal(void *c, unsigned *r, long n, double *x) { v[*r] = *x; return 0; }
        int sum_fmiGetReal(void *c, unsigned *r, long n, double *x) {
            for (v[2] = v[0] + v[1]; n--;) x[n] = v[r[n]];
            return 0;
        }
        #define OK(name) int sum_fmi##name() { return 0; }
        OK(InitializeSlave) OK(DoStep) OK(TerminateSlave) OK(FreeSlaveInstance)
        """,
    )
    given, negated = 'variability="parameter"><Real start="0"/>', 'alias="negatedAlias"'
    description = f"""<fmiModelDescription fmiVersion="1.0" modelName="sum" modelIdentifier="sum"
      guid="1" numberOfContinuousStates="0" numberOfEventIndicators="0"><ModelVariables>
      <ScalarVariable name="a" valueReference="0" {given}</ScalarVariable>
      <ScalarVariable name="b" valueReference="1" {given}</ScalarVariable>
      <ScalarVariable name="minus_b" valueReference="1" {negated} {given}</ScalarVariable>
      <ScalarVariable name="y" valueReference="2" causality="output"><Real/></ScalarVariable>
      <ScalarVariable name="minus_y" valueReference="2" {negated}><Real/></ScalarVariable>
      </ModelVariables><Implementation><CoSimulation_StandAlone><Capabilities/>
      </CoSimulation_StandAlone></Implementation></fmiModelDescription>"""
    unused = [f"sum_fmi{name[4:]}" for name in dir(FMU1Slave) if name.startswith("fmi1")]
    entries = {"fmu": build_fmu(tmp_path, source, description, unused=unused)}
    model = evaluator(entries | {"outputs": ["y", "minus_y"]}, ("a", "minus_b"))
    assert model(np.array([[5.0, 2]])).tolist() == [[3, -3]]
    assert model.model.simulator.carry_over(np.array([5.0, 2]), None, []) is None
    with pytest.raises(InputError, match="already sets 'minus_b'"):
        evaluator(entries | {"outputs": ["y"]}, ("b", "minus_b"))


def test_fixed_steps_that_pass_over_a_series_are_warned_of(tmp_path, evaluator):
    fixed = DESCRIPTION.replace(' canHandleVariableCommunicationStepSize="true"', "")
    entries = {"fmu": build_fmu(tmp_path, Path(__file__).with_name("decay.c"), fixed)}
    entries |= {"outputs": ["T"], "series": {"room.air": [[0.1, 0], [0.2, 1], [0.3, 0]]}}
    for step, warnings in ((0.5, 1), (0.1, 0)):
        model = evaluator(entries | {"step_size": step}, ("k",))
        model(np.ones((1, 1)))
        assert ["passed over rows" in text for text in model.warnings()] == [True] * warnings


@pytest.mark.parametrize("interface", ["co_simulation", "model_exchange"])
def test_an_fmus_history_is_a_curve(unit, evaluator, interface):
    entries = unit | {"interface": interface, "tolerance": 1e-9, "outputs": {"T": {"over": "t"}}}
    t = np.array([0, 0.013, 0.7, 2])
    model = evaluator(entries, ("k",), axes={"t": t})
    np.testing.assert_allclose(model(np.array([[1.5]]))[0], np.exp(-1.5 * t), rtol=1e-4)
    assert model.curves["T"].unit == "s" and model.warnings() == []


def test_an_fmus_curve_is_never_extrapolated(unit, build, evaluator):
    entries = unit | {"outputs": {"T": {"over": "t"}}}
    model = evaluator(entries, ("k",), axes={"t": [0, 1, 2]})
    assert np.isnan(model(np.array([[97.0]]))).all()
    assert "'T' ends early" in " ".join(model.warnings())
    with pytest.raises(InputError, match="does not cover the 2 values of t from 0 to 3"):
        build(entries, ("k",), axes={"t": [0, 3]})
