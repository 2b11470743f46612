import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from support.simulators import compile_c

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


def pack(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.fixture(scope="module")
def unit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmu")
    headers = Path(fmpy.__file__).with_name("c-code")
    source = Path(__file__).with_name("decay_fmu.c")
    library = compile_c(source, folder / "library", "-shared", "-fPIC", f"-I{headers}")
    binary = f"binaries/{fmpy.platform}/decay{fmpy.sharedLibraryExtension}"
    members = {"modelDescription.xml": DESCRIPTION, binary: library.read_bytes()}
    return {"fmu": str(pack(folder / "decay.fmu", members)), "outputs": ["T"]}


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
