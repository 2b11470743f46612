"""Reading `measured` and `noise`, and turning the model's runs into predictions of the readings."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import uq_service as uq
from uq_service.analysis.calibration.calibrate import Task
from uq_service.analysis.calibration.earlier_runs import usable_points
from uq_service.analysis.calibration.measurements import as_table
from uq_service.analysis.calibration.rig import Rig
from uq_service.analysis.problem import bind
from uq_service.curves import grouped
from uq_service.study.loader import load_study

NORMAL = {"distribution": "normal", "mean": 1, "std": 1}
STUDY = {
    "inputs": {
        "a": NORMAL,
        "load": {"value": 1, "unit": "kN"},
        "alloy": {"distribution": "categorical", "values": ["steel", "copper"]},
        "bolts": {"distribution": "discrete", "values": [4, 6]},
    },
    "axes": {"t": {"from": 0, "to": 4, "count": 5, "unit": "s"}},
    "model": {"formula": {"heat": "a * t", "sag": "a * load"}},
}
CLEAN = """t (s),alloy,heat (K),sag
0.5,steel,1.5,7
1,copper,2.5,
2,steel,3.5,
3,steel,,
4,steel,5,
"""


@pytest.fixture
def checked(tmp_path):
    def checked(text, **options):
        (tmp_path / "m.csv").write_bytes(text.encode())
        step = {"method": "calibrate", "measured": str(tmp_path / "m.csv"), "parameters": ["a"]}
        study = load_study(STUDY | {"steps": {"tune": step | {"noise": {"sag": 1}} | options}})
        return study.steps["tune"]._task(study.plan).setting.measured

    return checked


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "\ufeffTest cell 2\r\n\r\n"
        + CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        CLEAN.replace("\n", "\ns,,-,m\n", 1),
        CLEAN.replace("(s)", "\uff08s\uff09").replace("heat", "Heat").replace("copper", "Copper"),
        CLEAN.replace(",\n", ",n/a\n"),
        CLEAN.replace("(s)", "(sec)"),
        "".join(f"{n or 'run'},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    ],
    ids=["clean", "from a spreadsheet", "row of units", "spelling", "n/a", "sec", "numbered"],
)
def test_readings_as_people_save_them(checked, text):
    measured = checked(text)
    heat, sag = measured.readings.values()
    assert (heat.values.tolist(), sag.values.tolist()) == ([1.5, 2.5, 3.5, 5], [7])
    assert heat.conditions["t"].tolist() == [0.5, 1, 2, 4]
    assert heat.conditions["alloy"].tolist() == [0, 1, 0, 0]
    assert measured.units["heat"] == "K"


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        ("laod,sag\n1,2\n2,3\n", {}, "'laod' is no output, input or axis. Did you mean 'load'?"),
        ("humidity,sag\n1.5,2\n2,3\n", {}, "list it under `ignore`"),
        ("sag\n1\n", {"ignore": ["humid"]}, "there is no column 'humid'"),
        ("a,sag\n1,2\n", {}, "'a' is a parameter"),
        ("load,sag\n1,2\n,3\n", {}, "line 3: column 1 ('load'): a reading needs its condition"),
        ("load (N),sag\n1,2\n", {}, "load is in N here, but in kN"),
        ("load,sag\n1 N,2\n2 N,3\n", {}, "load is in N here, but in kN"),
        ("t (ms),heat,sag\n500,2,1\n", {}, "t is in ms here, but in s"),
        ("t,heat\n1,2\n4.1,3\n", {}, "line 3: column 1 ('t'): 4.1 is outside the axis t"),
        ("heat\n1\n2\n", {}, "heat is a curve over t. Add a column 't'"),
        ("heat[t=0],heat[t=1]\n1,2\n", {}, "one point of a curve"),
        ("alloy,sag\nsteal,2\n", {}, "has no category 'steal'"),
        ("load,sag\n1,\n2,\n", {}, "nothing is measured"),
        ("1,2\n3,4\n", {}, "there is no header"),
        ("sag\n" + "1\n" * 20_001, {}, "at most 20,000 readings"),
        ("sag\n1\n", {"noise": None}, "one reading of sag cannot show its own noise"),
        ("sag\n1\n", {"noise": {"heat": 1}}, "'heat' is not a measured output"),
        ("sag\n1\n", {"noise": 0}, "must be above 0"),
        ("sag\n1\n", {"noise": {"sag": NORMAL}}, "no value below 0"),
        ("sag\n1\n", {"noise": {"sag": "auto"}}, "Leave it out to have it estimated"),
        ("sag\n1\n", {"noise": {"distribution": "fit", "data": "m.csv"}}, "not read from a file"),
        (CLEAN, {"noise": 1}, "Give the noise by output"),
        (CLEAN, {"budget": 9}, "Each point takes 2 calls, one for each setting of alloy"),
        (CLEAN, {"parameters": ["load"]}, "'load' is fixed"),
        (CLEAN, {"parameters": ["bolts"]}, "needs continuous inputs"),
        (CLEAN, {"parameters": ["A"]}, "Did you mean 'a'?"),
    ],
    ids=lambda each: str(each)[:24],
)
def test_refusals(checked, text, options, said):
    with pytest.raises(uq.InputError) as refusal:
        checked(text, **options)
    assert said in str(refusal.value)


def test_unknown_columns_are_left_out_on_request_or_with_a_warning(checked):
    text = "humidity,rig,sag\n1.5,north,2\n2,south,3\n"
    measured = checked(text, ignore=["humidity"])
    assert measured.readings["sag"].values.tolist() == [2, 3]
    assert measured.warnings == ("Column 'rig' of m.csv holds text and was left out.",)


def test_tables_in_memory():
    columns = {"load": 2, "y": np.array([0.1 + 0.2, np.nan, 3]), "z": [None, 1, 2]}
    for measured in (columns, pd.DataFrame(columns), pd.Series(columns["y"], name="y")):
        y = as_table(measured, []).numbers("y", missing=True)
        assert y[np.isfinite(y)].tolist() == [0.1 + 0.2, 3]
    with pytest.raises(uq.InputError, match="lists of one length"):
        as_table({"load": [1, 2], "y": [1, 2, 3]}, [])


def rig_of(function, inputs, measured):
    model, inputs = bind(function, inputs)
    model(inputs.nominal[None])
    prior, table = inputs.only(["a"]), as_table(measured, [])
    task = Task.of(table, inputs, prior, grouped(model.output_names), 1, ())
    return Rig(model, inputs, prior, task.setting.measured)


@settings(max_examples=20)
@given(st.lists(st.tuples(st.floats(0, 4), st.integers(1, 3)), min_size=1, max_size=8))
def test_each_reading_is_predicted_at_its_own_condition_for_a_run_a_case(rows):
    t, load = np.array(rows).T
    axis = np.array([0, 0.5, 2, 4])
    curve = uq.with_axes(lambda a, load, t: (a * load)[:, None] * t**2, {"t": axis})
    rig = rig_of(curve, {"a": NORMAL, "load": 9}, {"t": t, "load": load, "y": 0})
    expected = np.outer([1, 3], load * np.interp(t, axis, axis**2))
    assert rig(np.array([[0.0], [2.0]])) == pytest.approx(expected, abs=1e-6)
    assert rig.model.calls - 1 == 2 * len(set(load))


def test_an_input_follows_the_condition_that_its_distribution_names():
    inputs = {"a": NORMAL, "wall": 1, "t": {"distribution": "normal", "mean": "wall", "std": 0.1}}
    rig = rig_of(lambda a, t: a * t, inputs, {"wall": [2, 5], "y": 0})
    assert rig(np.zeros((1, 1))).tolist() == [[2, 5]]


def test_an_earlier_run_serves_only_with_all_its_cases():
    inputs = {"a": stats.uniform(0, 4), "load": 1, "wind": stats.norm(5, 1)}
    rig = rig_of(lambda a, load, wind: a * load, inputs, {"load": [2, 1], "y": 0})
    whole, one_case = [[2, 2, 5], [2, 1, 5]], [[3, 1, 5], [3, 1, 5]]
    windy, outside = [[1, 1, 5], [1, 2, 6]], [[9, 1, 5], [9, 2, 5]]
    x = np.array([*one_case, *whole, *windy, *outside], dtype=float)
    u, predictions = usable_points(rig, x, x[:, :1] * x[:, 1:2])
    assert (u.tolist(), predictions.tolist()) == ([[0]], [[4, 2]])
