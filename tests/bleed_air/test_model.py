"""The simulator as a model and as a study's built-in."""

import pickle
import shutil
import subprocess
import sys
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

from uq_service.aero.bleed_air import kernel
from uq_service.aero.bleed_air.model import BleedAir
from uq_service.aero.bleed_air.parameters import QUANTITIES, SETTINGS, Parameters, Resolution
from uq_service.errors import InputError
from uq_service.inputs import Inputs
from uq_service.study.builtins.bleed_air import Builtin
from uq_service.study.model_kind import Scope

ROOT = Path(__file__).parents[2]


def study(name):
    return YAML(typ="safe").load(ROOT / "experiments" / f"{name}.yaml")


def scope(inputs):
    return Scope(Inputs(inputs), files=None)


@pytest.mark.parametrize(
    ("point", "options", "remark"),
    [
        ({"D": -0.1}, {}, "D is outside"),
        ({"f": -1e-5}, {}, "f is outside"),
        ({"T0": np.nan}, {}, "T0 is outside"),
        ({"l": np.inf}, {}, "l is outside"),
        ({"P0": 2e4}, {}, "no air flows"),
        ({"D": 0.02}, {"l": 0.1}, "too narrow for the flow"),
        ({"T0": 950}, {"P0": 2e5}, "HP port's air"),
        ({"T0": 620}, {"max_time": 30}, "did not settle"),
        ({"temperature_band": 0.5}, {"T0": 560}, "hunts"),
    ],
)
def test_a_point_without_an_answer_gives_nan_and_the_cause(point, options, remark):
    model = BleedAir(list(point), options)
    x = np.array([list(point.values())] * 2, dtype=float)
    y = model(x)
    assert np.isnan(y).all()
    ((said, count),) = model.remarks(x, y).items()
    assert remark in said
    assert count == 2


@pytest.mark.parametrize(
    ("name", "value", "remark"),
    [("D", 0.04, "Mach"), ("piccolo_area", 2e-6, "Reynolds")],
)
def test_a_doubtful_point_has_an_answer_and_a_remark(name, value, remark):
    model = BleedAir([name])
    x = np.array([[value], [getattr(Parameters(), name)]])
    y = model(x)
    assert np.isfinite(y).all()
    ((said, count),) = model.remarks(x, y).items()
    assert remark in said
    assert count == 1


def test_a_trip_is_a_result_and_draws_no_remark():
    model, x = BleedAir(["T0"]), np.array([[800.0]])
    y = model(x)
    assert y[0, -1] == 1
    assert model.remarks(x, y) == {}


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(st.floats(-1.5, 1.5), min_size=len(QUANTITIES), max_size=len(QUANTITIES)))
def test_any_system_obeys_the_second_law_or_says_why_it_has_no_answer(logarithms):
    values = np.array(astuple(Parameters())) * np.exp(logarithms)
    ranges = np.array([(quantity.low, quantity.high) for quantity in QUANTITIES.values()])
    x = np.clip(values, *ranges.T)[None]
    model, p = BleedAir(list(QUANTITIES)), Parameters(*x[0].tolist())
    y = model(x)
    temperature, pressure, flow, peak, _ = y[0]
    if np.isnan(temperature):
        assert sum(model.remarks(x, y).values()) == 1
    else:
        assert min(p.T0, p.fan_temperature, p.ambient_temperature) - 1e-3 <= temperature <= peak
        assert p.ambient_pressure <= pressure <= p.P0 * p.hp_pressure_ratio
        assert flow >= 0


def test_results_do_not_depend_on_the_batch_the_column_order_or_pickling():
    inputs = Inputs(study("bleed_air")["inputs"])
    x = inputs.sample(20, np.random.default_rng(0))
    x[3, 2] = -1
    x.flags.writeable = False
    y = BleedAir(inputs.names)(x)
    backwards = pickle.loads(pickle.dumps(BleedAir(inputs.names[::-1])))
    np.testing.assert_array_equal(np.vstack([backwards(row[None, ::-1]) for row in x]), y)
    assert np.isnan(y[:, 0]).nonzero()[0].tolist() == [3]
    assert backwards(x[:0]).shape == (0, 5)


@pytest.mark.parametrize(
    ("inputs", "options", "key", "message"),
    [
        ({"fan_flw": 0.6}, {}, ("inputs", "fan_flw"), "Did you mean 'fan_flow'"),
        ({"L": 4}, {}, ("inputs", "L"), "Did you mean 'l'"),
        ({"segments": 4}, {}, ("inputs", "segments"), "options"),
        ({"P0": 420}, {}, ("inputs", "P0"), "SI"),
        ({"T0": {"value": 350, "unit": "°C"}}, {}, ("inputs", "T0", "unit"), "in K"),
        ({"T0": 620}, {"T0": 600}, ("T0",), "twice"),
        ({}, {"emisivity": 0.5}, ("emisivity",), "Did you mean 'emissivity'"),
        ({}, {"emissivity": 5}, ("emissivity",), "0 to 1"),
        ({}, {"segments": 10**9}, ("segments",), "1 to 256"),
        ({}, {"segments": 2.5}, ("segments",), "whole number"),
    ],
)
def test_bad_input_is_refused_at_its_key(inputs, options, key, message):
    with pytest.raises(InputError, match=message) as refusal:
        Builtin.read(options).check(scope(inputs))
    assert refusal.value.key == key


def test_an_option_and_an_input_have_the_same_effect():
    given_as_input = scope({"piccolo_area": {"value": 5e-4, "unit": "m²"}})
    assert Builtin.read({}).check(given_as_input)[0] == "T_out"
    y = Builtin.read({}).build(given_as_input)(np.array([[5e-4]]))
    as_option = Builtin.read({"piccolo_area": 5e-4}).build(scope({}))
    np.testing.assert_array_equal(as_option(np.empty((1, 0))), y)
    assert y[0, 2] < 0.8 * BleedAir([])(np.empty((1, 0)))[0, 2]


def test_the_report_tells_given_values_from_assumed_ones():
    exhibits = Builtin.read({"l": 4}).exhibits(scope({"T0": 600}))
    table = exhibits["parameters"].columns
    origin = dict(zip(table["parameter"], table["from"], strict=True))
    assert [origin[name] for name in ("T0", "l", "D")] == ["input", "option", "assumed default"]
    outlet = exhibits["start-up"].panels[0].layers[1].y[-1]
    assert outlet == pytest.approx(BleedAir(["T0"], {"l": 4})(np.array([[600]]))[0, 0], abs=0.02)


def test_building_the_model_does_not_import_numba():
    code = (
        "import sys; from uq_service.study.builtins.bleed_air import BleedAir; BleedAir();"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_compiled_code_is_reused_until_a_component_is_edited(tmp_path):
    copy = tmp_path / "uq_service"
    shutil.copytree(
        Path(kernel.__file__).parents[2], copy, ignore=shutil.ignore_patterns("__pycache__")
    )
    # A one-line stand-in for the integration keeps the compilations short.
    source = (
        "from collections import namedtuple\n"
        "from uq_service.aero.bleed_air.numerics import compilable\n"
        "SETTLED = 0\n"
        "Run = namedtuple('Run', 'status T_out P_out mass_flow T_peak highest_reading')\n"
        "@compilable\n"
        "def integrate(p, a, b, c, d): return Run(0, {}, 0.0, 0.0, 0.0, 0.0)\n"
    )
    code = (
        "from uq_service.aero.bleed_air import kernel, model;"
        "print(model.BleedAir(['T0'])([[620]])[0, 0], len(kernel.run_batch.stats.cache_hits))"
    )
    seen = []
    for temperature in (1.0, 1.0, 22.0):
        (copy / "aero/bleed_air/transient.py").write_text(source.format(temperature))
        seen.append(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).split())
    assert seen == [[b"1.0", b"0"], [b"1.0", b"1"], [b"22.0", b"0"]]


def test_the_reference_states_the_same_problem_as_the_study():
    main, reference = study("bleed_air"), study("bleed_air_reference")
    for key in ("inputs", "model", "events"):
        assert main[key] == reference[key]


@pytest.mark.parametrize(("step", "shift"), [("hot", 3.4), ("cold", -3.4)])
def test_each_tail_is_rare_yet_within_reach_of_the_reference(step, shift):
    reference = study("bleed_air_reference")
    inputs, written = Inputs(reference["inputs"]), reference["steps"][step]
    limit = float(reference["events"][written["event"]].split()[-1])
    u = np.random.default_rng(0).standard_normal((4000, inputs.dimension))
    u[:, 0] += shift
    failed = shift * (BleedAir(inputs.names)(inputs.from_standard(u))[:, 0] - limit) > 0
    probability = np.mean(failed * np.exp(shift**2 / 2 - shift * u[:, 0]))
    assert 1e-5 < probability < 1e-3
    assert 1 / np.sqrt(probability * written["size"]) < 0.05


def test_the_manual_lists_every_parameter_with_its_default_and_range():
    page = (ROOT / "docs/aircraft/bleed-air.md").read_text(encoding="utf-8")
    defaults = vars(Parameters()) | vars(Resolution())
    for name, quantity in (QUANTITIES | SETTINGS).items():
        assert f"| `{name}` | {defaults[name]:g} | {quantity.range} |" in page
