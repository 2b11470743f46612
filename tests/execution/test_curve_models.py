"""Curves from Python functions, programs and a solver's own steps."""

import json

import numpy as np
import pytest
from support.simulators import installed, script, write

import uq_service as uq
from uq_service.curves import Axis
from uq_service.errors import InputError
from uq_service.models.command_columns import Selection
from uq_service.models.command_outputs import Reading, Results
from uq_service.models.host import RunFailed
from uq_service.models.resampling import on_axis
from uq_service.study.examples import FOLDER

AXIS = Axis("t", np.array([0, 1, 2.0]), "s")
AXES = {"t": [0, 1, 2]}
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


def placed(steps, values, axis=AXIS, **options):
    return on_axis("T", np.array(steps, float), np.array(values, float), axis, [], **options)


@pytest.mark.parametrize(
    ("steps", "values", "expected"),
    [
        ([-1, 0.5, 3], [-2, 1, 6], [0, 2, 4]),
        ([3, 0.5, -1], [6, 1, -2], [0, 2, 4]),
        ([0, 1, 1, 2], [0, 0, 5, 7], [0, 5, 7]),
        ([0, 1 + 1e-13, 1 + 1e-13, 2], [0, 0, 5, 7], [0, 5, 7]),
        ([1e-12, 1, 1.99999], [1, 2, 3], [1, 2, 3]),
        ([4e-4, 8e-4, 1, 2], [1, 1.001, 2, 3], [1, 2, 3]),
        ([0, 2, 3], [0, 2, np.nan], [0, 1, 2]),
    ],
)
def test_a_solvers_steps_are_interpolated(steps, values, expected):
    np.testing.assert_allclose(placed(steps, values), expected)


@pytest.mark.parametrize(
    ("steps", "values", "cause"),
    [
        ([0, 1, 1.999], [1, 2, 3], "ends early"),
        ([0.001, 1, 2], [1, 2, 3], "starts late"),
        ([4e-4, 8e-4, 1, 2], [1, 1.5, 3, 3], "starts late"),
        ([2, 1, 4e-4], [1, 2, 3], "ends early"),
        ([2, 1, 0.5], [1, 2, 3], "ends early"),
        ([0, 1.5, 1, 2], [1, 2, 3, 4], "turn back"),
        ([0, 2], [1, 2, 3], "differ in length"),
        ([0, 0.3, 0.6, 1, 2], [1, np.nan, 1, 1, 1], "NaN"),
        ([], [], "no values"),
    ],
)
def test_a_curve_that_is_not_whole_fails_the_run(steps, values, cause):
    with pytest.raises(RunFailed, match=cause):
        placed(steps, values)


def test_a_last_step_may_be_rounded_in_print_but_not_missing():
    assert placed([0, 6.283], [0, 1], Axis.spaced("t", 0, 2 * np.pi, 9))[-1] == 1
    with pytest.raises(RunFailed, match="ends early"):
        placed([1e9, 1e9 + 1], [0, 1], Axis.spaced("t", 1e9, 1e9 + 2, 3))


def test_a_peak_between_the_axis_values_is_remarked():
    remarks = []
    on_axis("T", np.array([0, 0.5, 1, 2]), np.array([0, 9, 1, 2.0]), AXIS, remarks)
    assert "peak or trough of 'T'" in remarks[0]


def read(folder, text, how, what, axis=AXIS, **selection):
    write(folder / "out", text)
    reading = Reading("out", how, what, selection=Selection(**selection), axis=axis)
    return Results(folder).read(reading).value


@pytest.mark.parametrize(
    ("text", "how", "what", "selection"),
    [
        ("time,T\n0,1\n0.5,2\n2,5\n", "column", "T", {}),
        ("T;Time [sec]\r\n5;2\r\n2;0,5\r\n1;0\r\n", "column", "T", {}),
        ("0 1\n2 5\n", "column", "2", {"along": "1"}),
        ("T\n1\n3\n5\n", "column", "T", {}),
        ("Solver 1.0\n\nn clock T\n1 0 1\n2 2 5\n\nDone\n", "column", "T", {"along": "clock"}),
        (
            "at 0\nnode T\n7 1\n8 0\n\nat 2\nnode T\n7 5\n8 0\n",
            "column",
            "T",
            {"block": r"at (\S+)", "row": 7},
        ),
        ('{"T": [1, 3, 5]}', "key", "T", {}),
        ('{"a": {"s": [0, 2], "T": [1, 5]}}', "key", "a.T", {"along": "a.s"}),
        ("t = 0 T = 1\nt = 2 T = 5\n", "pattern", "T =", {"along": "t ="}),
    ],
)
def test_a_program_gives_a_curve_in_any_form(tmp_path, text, how, what, selection):
    np.testing.assert_allclose(read(tmp_path, text, how, what, **selection), [1, 3, 5])


@pytest.mark.parametrize(
    ("text", "how", "what", "words"),
    [
        ("time [ms],T\n0,1\n2000,5\n", "column", "T", "is in ms and the axis t in s"),
        ("time (min),T\n0,1\n2,5\n", "column", "T", "is in min"),
        ("clock,T\n0,1\n5,3\n9,5\n", "column", "T", "Name the steps as `along`"),
        ("time,T\n0,1\n2,3\n1,3\n2,5\n", "column", "T", "line 4: the time falls"),
        ("time,T\n0,1\n0,2\n2,3\n2,5\n", "column", "T", "several rows have one time"),
        ('{"T": [1, 3]}', "key", "T", "too few values"),
        ('{"T": 1}', "key", "T", "not a list"),
        ("T = 1\nT = nan\nT = 3\nT = 5\n", "pattern", r"T = (\d+)", "NaN"),
    ],
)
def test_a_doubtful_history_fails_the_run(tmp_path, text, how, what, words):
    with pytest.raises(RunFailed, match=words):
        read(tmp_path, text, how, what)


def test_a_program_that_stops_early_fails_and_a_zero_crossing_is_no_outlier(tmp_path, evaluator):
    script(
        tmp_path / "solve",
        """#!/bin/sh
echo time,T; echo 0,1; echo "1,$1"; [ "$1" = 7 ] || echo 2,3
""",
    )
    entries = {"command": ["./solve", "{{x:g}}"], "outputs": {"T": {"column": "T", "over": "t"}}}
    model = evaluator(entries, {"x": NORMAL | {"mean": 1e-6}}, axes=AXES)
    y = model(np.array([[1e-6], [2e-6], [-2], [7]]))
    np.testing.assert_equal(y, [[1, 1e-6, 3], [1, 2e-6, 3], [1, -2, 3], [np.nan] * 3])
    (warning,) = [each for each in model.warnings() if each.startswith("At ")]
    assert "At 1 of 4 points, the run failed: 'T' ends early" in warning


def test_ngspice_follows_the_closed_form(run):
    installed("ngspice")
    changes = {
        "axes": {"t": {"from": 0, "to": 2e-3, "count": 201, "unit": "s"}},
        "model.outputs": {"v": {"column": "v(out)", "over": "t"}},
        "derived": {"peak": "max(v)", "error": "max(abs(v - exact))", "a": "R / 2 / L"}
        | {"w": "sqrt(1 / L / C - a * a)"}
        | {"exact": "5 - 5 * exp(-a * t) * (cos(w * t) + a / w * sin(w * t))"},
        "events": {"wrong": "error > 2e-3"},
        "steps": {"all": {"method": "design", "size": 3}},
    }
    step = run(FOLDER / "ngspice.yaml", overrides=changes)["steps"]["all"]
    (said,) = [each for each in step["summary"] if each.startswith("error ")]
    assert step["failed"] == 0 and float(said.split()[-1].rstrip(".")) < 2e-3


SOURCE = """
import numpy as np

def one(x, t):
    return {"T": x * t, "twice": 2 * x}

def many(x, t):
    return {"T": x[:, None] * t, "twice": 2 * x}

def own(x):
    steps = np.array([0, 0.3, 2.5 if x < 5 else 1.5])
    return {"T": x * steps, "twice": 2 * x, "clock": steps}

def turned(x, t):
    return {"T": t[:, None] * x, "twice": 2 * x}

def flat(x, t):
    return {"T": x * t, "twice": 2 * x}

def series(x, t):
    from pandas import Series

    return Series(x * t, t if x < 5 else t / 2)

def top(x, t):
    return x * t[-1]
"""
OUTPUTS = {"T": {"over": "t"}, "twice": {}}
X = np.array([[1.0], [2], [4]])


@pytest.mark.parametrize(
    "entries",
    [
        {"python": "m.py:one"},
        {"python": "m.py:many", "vectorized": True},
        {"python": "m.py:many", "vectorized": True, "store": True},
        {"python": "m.py:own", "outputs": OUTPUTS | {"T": {"over": "t", "along": "clock"}}},
    ],
)
def test_a_python_function_gives_curves(tmp_path, evaluator, entries):
    write(tmp_path / "m.py", SOURCE)
    model = evaluator({"outputs": OUTPUTS} | entries, axes=AXES)
    np.testing.assert_allclose(model(X), X * [0, 1, 2, 2])


@pytest.mark.parametrize("name", ["turned", "flat"])
def test_as_many_points_as_values_hide_no_wrong_shape(name):
    exec(SOURCE, functions := {})
    with pytest.raises(InputError, match=r"k\[:, None\] \* t"):
        uq.design(uq.with_axes(functions[name], AXES), {"x": NORMAL}, size=3)


@pytest.mark.parametrize("name", ["one", "many"])
@pytest.mark.parametrize("outputs", [None, OUTPUTS])
def test_the_library_takes_curves(name, outputs):
    exec(SOURCE, functions := {})
    model = uq.with_axes(functions[name], {"t": np.arange(3)}, outputs)
    runs = uq.design(model, {"x": NORMAL}, size=3, vectorized=name == "many")
    np.testing.assert_allclose(runs.y, runs.x * [0, 1, 2, 2])
    assert runs.curves == {"T": AXIS}


def test_in_the_library_a_short_curve_fails_its_run_with_a_warning():
    exec(SOURCE, functions := {})
    model = uq.with_axes(functions["own"], AXES, {"T": {"over": "t", "along": "clock"}})
    inputs = {"x": {"distribution": "uniform", "low": 0, "high": 10}}
    with pytest.warns(UserWarning, match="'T' ends early"):
        runs = uq.design(model, inputs, size=4, vectorized=False)
    assert (np.isnan(runs.y[:, 0]) == (runs.x[:, 0] >= 5)).all()


def test_a_series_is_a_curve_only_if_its_index_is_the_axis(tmp_path, evaluator):
    write(tmp_path / "m.py", SOURCE)
    exec(SOURCE, functions := {})
    model = evaluator({"python": "m.py:series", "outputs": {"T": {"over": "t"}}}, axes=AXES)
    np.testing.assert_allclose(model(X), X * [0, 1, 2])
    with pytest.raises(InputError, match="whose index is not the 3 values of t"):
        model(X + 5)
    with pytest.raises(InputError, match="whose index is not"):
        uq.evaluate(uq.with_axes(functions["series"], AXES), {"x": 6}, vectorized=False)


def test_the_key_follows_the_axes_that_a_run_depends_on(tmp_path, build):
    write(tmp_path / "m.py", SOURCE)
    along = {"T": {"over": "t", "along": "clock"}}
    for entries in (
        {"python": "m.py:one", "outputs": OUTPUTS},
        {"python": "m.py:own", "outputs": along},
        {"python": "m.py:top", "outputs": ["y"]},
        {"command": ["true"], "outputs": along},
    ):
        key = build(entries, axes=AXES).key
        assert key == build(entries, axes=AXES | {"other": [1, 2]}).key
        assert key != build(entries, axes={"t": [0, 1, 2 + 1e-15]}).key
    plain = {"python": "m.py:own", "outputs": ["twice"]}
    assert build(plain).key == build(plain, axes=AXES).key


def test_stored_curves_answer_new_questions_and_every_command_shows_them(tmp_path, run, uq_here):
    write(tmp_path / "m.py", SOURCE)
    study = {
        "inputs": {"x": NORMAL | {"mean": 3}},
        "axes": {"t": {"values": [0, 1, 2], "unit": "s"}},
        "model": {"python": "m.py:one", "outputs": OUTPUTS},
        "steps": {"runs": {"method": "design", "size": 5}},
    }
    write(tmp_path / "s.yaml", json.dumps(study))
    assert run(tmp_path / "s.yaml")["reused"] == 0
    study |= {"derived": {"dose": "integral(T)", "rise": "T - x"}, "events": {"e": "max(T) > 5"}}
    write(file := tmp_path / "s.yaml", json.dumps(study))
    result = run(file)
    assert result["reused"] == 5
    folder = tmp_path / result["folder"] / "steps" / "runs"
    headers = [(folder / n).read_text().splitlines()[0] for n in ("runs.csv", "curve_values.csv")]
    assert headers == ["x,twice,dose", "x,T[t=0],T[t=1],T[t=2],twice"]

    store = ("--workspace", tmp_path / "workspace")
    assert "rise is a curve of 3 values of t from 0 to 2 s" in uq_here("check", file).stdout
    tried = json.loads(uq_here("try", file, "--json", *store).stdout)
    assert tried["outputs"] == {"T": [0, 3, 6], "twice": 6, "dose": 6, "rise": [-3, 0, 3]}
    assert tried["events"] == {"e": True}
    assert "T goes from 0 to 6" in uq_here("try", file, *store).stdout
    (listed,) = json.loads(uq_here("store", "list", "--json", *store).stdout)["models"]
    assert listed["outputs"] == ["T", "twice"]
    assert uq_here("store", "export", *store).stdout.startswith("x,T[t=0],T[t=1]")
