"""An FMI 3 unit that is built here, against its closed forms."""

from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy import fmi3
from support.fmus import build_fmu
from support.simulators import write

from uq_service.errors import InputError

SIZED, PARAMETER = '<Dimension valueReference="1"/>', 'causality="parameter" variability="fixed"'
GRID = '<Dimension start="2"/><Dimension start="3"/>'
DESCRIPTION = f"""<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="tanks" instantiationToken="1">
  <ModelExchange modelIdentifier="tanks"/>
  <CoSimulation modelIdentifier="tanks" canHandleVariableCommunicationStepSize="true"/>
  <UnitDefinitions><Unit name="W"/></UnitDefinitions>
  <TypeDefinitions><Float64Type name="Power" unit="W" min="-1" max="5000"/></TypeDefinitions>
  <DefaultExperiment startTime="0" stopTime="2" tolerance="1e-9"/>
  <ModelVariables>
    <Float64 name="time" valueReference="0" causality="independent"/>
    <UInt64 name="n" valueReference="1" causality="structuralParameter" variability="fixed"
      start="2"/>
    <Float64 name="x" valueReference="2" causality="output">{SIZED}<Alias name="level"/></Float64>
    <Float64 name="der(x)" valueReference="3" derivative="2">{SIZED}</Float64>
    <Float64 name="k" valueReference="4" {PARAMETER} start="1">{SIZED}</Float64>
    <Float64 name="u" valueReference="5" causality="input" declaredType="Power" start="0">
      <Alias name="heat"/></Float64>
    <Int32 name="gear" valueReference="6" causality="input" start="1"/>
    <Int32 name="count" valueReference="7" causality="output"/>
    <Int32 name="limit" valueReference="8" {PARAMETER} start="1000"/>
    <Int8 name="small" valueReference="9" {PARAMETER} start="0"/>
    <Float64 name="M" valueReference="10" {PARAMETER} start="1 2 3 4 5 6">{GRID}</Float64>
    <Float64 name="twice" valueReference="11" causality="output">{GRID}</Float64>
    <Float64 name="guess" valueReference="12" initial="approx" start="0"/>
    <Float64 name="never" valueReference="13"/>
  </ModelVariables>
  <ModelStructure>
    <Output valueReference="2"/><Output valueReference="7"/><Output valueReference="11"/>
    <ContinuousStateDerivative valueReference="3"/><EventIndicator valueReference="13"/>
  </ModelStructure>
</fmiModelDescription>"""
BOTH = pytest.mark.parametrize("interface", ["co_simulation", "model_exchange"])
X = {"x": {"variable": "x[1]"}}


@pytest.fixture(scope="module")
def tanks(tmp_path_factory):
    folder, source = tmp_path_factory.mktemp("fmu"), Path(__file__).with_name("tanks.c")
    unused = {name for name in dir(fmi3.FMU3Slave) + dir(fmi3.FMU3Model) if name[:4] == "fmi3"}
    return {
        "fmu": build_fmu(folder, source, DESCRIPTION, fmpy.platform_tuple, unused),
        "outputs": X,
    }


def at(model, *point):
    return dict(zip(model.output_names, model(np.array([point], float))[0], strict=True))


@BOTH
def test_arrays_aliases_structural_parameters_and_guesses(tanks, evaluator, interface):
    named = {"first": "level[1]", "third": "x[3]", "set": "twice[2,1]", "kept": "twice[1, 3]"}
    entries = tanks | {
        "interface": interface,
        "variables": {"rate": "k[3]", "entry": "M[2,1]"},
        "start_values": {"n": 3, "k": [0.5, 1, 1]},
        "outputs": {name: {"variable": it} for name, it in (named | {"echo": "guess"}).items()},
    }
    model = evaluator(entries, ("heat", "rate", "entry", "guess"))
    first, third = (7 / k * (1 - np.exp(-2 * k)) for k in (0.5, 2.5))
    expected = {"first": first, "third": third, "set": 18, "kept": 6, "echo": 0.25}
    assert at(model, 7, 2.5, 9, 0.25) == pytest.approx(expected, rel=1e-6)
    assert model.warnings() == []


def test_an_input_may_size_the_arrays(tanks, evaluator):
    model = evaluator(tanks | {"outputs": {"y": {"variable": "x[3]"}}}, {"n": 3, "u": 1})
    y = model(np.array([[4.0, 1], [2, 1], [3, 1]]))[:, 0]
    np.testing.assert_allclose(y, [1 - np.exp(-2), np.nan, 1 - np.exp(-2)])
    assert "there is no 'x[3]'" in model.warnings()[0]


def test_values_past_a_limit_are_warned_of_and_past_a_type_fail(tanks, evaluator):
    inputs = {"small": 1, "limit": 1000, "u": 0}
    model = evaluator(tanks | {"outputs": {"y": {"variable": "small"}}}, inputs)
    x = np.array([[-128, 9, 6000], [127, 9, -2], [200, 9, 0], [1, 3e9, 0]])
    np.testing.assert_array_equal(model(x)[:, 0], [-128, 127, np.nan, np.nan])
    said = " ".join(model.warnings())
    assert "'small' does not fit its type, Int8" in said and "'limit' does not fit" in said
    assert "'u' is above the FMU's `max` of 5000" in said and "`min` of -1" in said
    carried = [model.model.simulator.carry_over(point, None, []) for point in x]
    assert carried[0] == ["'u' is above the FMU's `max` of 5000"] and carried[2:] == [None, None]


@BOTH
@pytest.mark.parametrize("stop", [10, 15])
def test_the_event_at_which_a_model_ends_itself_counts(tanks, evaluator, interface, stop):
    outputs = {"count": None, "halfway": {"variable": "count", "at": 4.9}}
    entries = tanks | {"interface": interface, "stop_time": stop, "step_size": 0.5}
    model = evaluator(entries | {"outputs": outputs}, {"limit": 10})
    assert at(model, 10) == {"count": 10, "halfway": 4}
    assert any("stopped before" in text for text in model.warnings()) == (stop > 10)
    stored = model.model.simulator.carry_over(np.array([10.0]), None, [])
    assert stored == (None if interface == "model_exchange" else [])


@pytest.mark.parametrize(("take", "sound"), [("last", False), ("max", False), ("mean", True)])
def test_a_stored_run_may_lack_a_last_jump_of_a_continuous_output(tanks, build, take, sound):
    outputs = {"y": {"variable": "guess", "take": take}}
    model = build(tanks | {"interface": "model_exchange", "outputs": outputs}, ("u",))
    assert (model.simulator.carry_over(np.ones(1), None, []) is not None) == sound


@BOTH
def test_takes_over_time(tanks, evaluator, interface):
    ways = {take: {"take": take} for take in ("integral", "time_mean", "max_abs")} | {
        "y": {"at": 0.7}
    }
    outputs = {name: {"variable": "x[1]", **way} for name, way in ways.items()}
    model = evaluator(tanks | {"interface": interface, "outputs": outputs}, ("u",))
    area = -(1 + np.exp(-2))
    expected = [area, area / 2, 1 - np.exp(-2), np.exp(-0.7) - 1]
    assert list(at(model, -1).values()) == pytest.approx(expected, rel=1e-5)


@BOTH
def test_a_jump_at_an_uncertain_time_and_a_switched_input(tanks, evaluator, interface):
    series = {"heat": [["on", 0], ["on", "power"]], "gear": [[0, 1], [1.5, 3], [9, 0]]}
    model = evaluator(tanks | {"interface": interface, "series": series}, ("on", "power"))
    exact = 4 * (1 - np.exp(0.3217 - 2)) + 2 * 4 * (1 - np.exp(-0.5))
    assert at(model, 0.3217, 4)["x"] == pytest.approx(exact, rel=1e-6)
    assert model.warnings() == []


@BOTH
def test_a_short_pulse_in_a_file_is_not_stepped_over(tmp_path, tanks, evaluator, interface):
    table = write(tmp_path / "load.csv", "t;P [kW]\n0;0\n1,0011;0\n1,0012;2\n1,0013;0\n2;0\n")
    series = {"u": {"file": "load.csv", "along": "t", "column": "P", "scale": "1000 * gain"}}
    entries = tanks | {"interface": interface, "series": series, "step_size": 0.1}
    model = evaluator(entries, ("gain",))
    assert at(model, 1.5)["x"] == pytest.approx(3000 * 1e-4 * np.exp(1.0012 - 2), rel=1e-4)
    assert model.warnings() == []
    write(table, "t;P [kW]\n0;0\n2;1\n")
    assert evaluator(entries, ("gain",)).model.key != model.model.key


def test_a_table_that_does_not_suit_the_run_is_warned_of(tmp_path, tanks, build):
    write(tmp_path / "load.csv", "time (ms),u (kW)\n0,0\n1,1\n")
    covered, times, unit = build(tanks | {"series": {"u": {"file": "load.csv"}}}, {}).warnings
    assert "covers the times 0 to 1" in covered and "in ms" in times and "in kW" in unit


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"outputs": ["twice"]}, r"is an array.*'twice\[1,1\]'"),
        ({"outputs": {"y": {"variable": "twice[3,1]"}}}, "its size is 2 × 3"),
        ({"outputs": {"y": {"variable": "x[0]"}}}, "counted from 1"),
        ({"outputs": {"count": {"at": 3}}}, "lasts from 0 to 2"),
        ({"outputs": {"count": {"at": 1, "take": "max"}}}, "not both"),
        ({"start_values": {"small": 200}}, "-128 to 127"),
        ({"start_values": {"guess": [1, 2]}}, "does not suit"),
        ({"start_values": {"u": 1, "heat": 2}}, "already sets 'heat'"),
        ({"series": {"u": [[0, 1]]}, "start_values": {"u": 2}}, "a series already sets"),
        ({"series": {"limit": [[0, 1]]}}, "cannot follow a series"),
        ({"series": {"u": [[1, 1], [0, 2]]}}, "the times fall"),
        ({"series": {"u": [[0, "gian"]]}}, "unknown name 'gian'"),
        ({"series": {"u": {"scale": 2}}}, "either `points` or `file`"),
        ({"series": {"u": {"file": "load.csv"}}}, "load.csv, line 4.*the time falls"),
    ],
)
def test_bad_settings_are_refused(tmp_path, tanks, build, entries, message):
    write(tmp_path / "load.csv", "time,u\n0,0\n2,1\n1,1\n")
    with pytest.raises(InputError, match=message):
        build(tanks | entries, {})
