"""Curves in wide and long tables. Each run's curve is the line a + b t."""

import csv
import io
import json

import numpy as np
import pytest

from uq_service.errors import InputError
from uq_service.study.loader import load_study

RUNS = np.round(np.random.default_rng(0).uniform(1, 2, (12, 2)), 3).tolist()
STEPS = [0, 0.5, 1, 2]
LINES = np.array([[a + b * t for t in STEPS] for a, b in RUNS])
AXES = {"t": {"values": STEPS, "unit": "s"}}
OVER = {"T": {"over": "t"}}


def wide(headers, steps=STEPS):
    rows = [[a, b, *(round(a + b * t, 9) for t in steps)] for a, b in RUNS]
    return [["a", "b", *headers], *rows]


def long(steps=lambda run: STEPS, header=("run", "a", "b", "t", "T")):
    rows = [
        {"run": k + 1, "index": i, "a": a, "b": b, "t": t, "T": round(a + b * t, 9), "g": a * b}
        for k, (a, b) in enumerate(RUNS)
        for i, t in enumerate(steps(k))
    ]
    return [list(header), *([row[name] for name in header] for row in rows)]


def text(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


@pytest.fixture
def read(tmp_path):
    def read(rows, axes=None, **options):
        (tmp_path / "runs.csv").write_text(rows if isinstance(rows, str) else text(rows))
        step = {"method": "table", "file": str(tmp_path / "runs.csv"), **options}
        study = load_study({"steps": {"runs": step}} | ({"axes": axes} if axes else {}))
        return study.steps["runs"].reading(study.plan)

    return read


def by_step(rows):
    return [rows[0], *sorted(rows[1:], key=lambda row: row[rows[0].index("t")])]


def only_in_first_rows(rows):
    return [row if row[3] in ("t", 0) else ["", "", "", *row[3:]] for row in rows]


def two_sensors():
    header, *rows = long()
    return [[*header, "at"], *([*row[:4], k * row[4], f"s{k}"] for row in rows for k in (1, 2))]


def uneven(run):
    return [-0.1, 0.3 + run / 100, 1.7, 2.5]


@pytest.mark.parametrize(
    ("rows", "axes", "options"),
    [
        (wide([f"T[t={t}]" for t in STEPS]), None, {}),
        (
            wide([f"T (t = {t:.2f} s) [K]" for t in STEPS[::-1]], STEPS[::-1]),
            None,
            {"outputs": ["T"]},
        ),
        (text(wide([f"T[t={t}]" for t in STEPS]), ";").replace(".", ","), None, {}),
        (wide(["T[t=-1]", "T[t=3]"], [-1, 3]), AXES, {}),
        (wide([f"T_{k + 1}" for k in range(4)]), AXES, {"outputs": OVER}),
        (
            wide([f"temp@{t}" for t in STEPS]),
            AXES,
            {"outputs": {"T": {"over": "t", "column": "temp"}}},
        ),
        (wide([f"T_{t}" for t in STEPS]), None, {"outputs": ["T"]}),
        (wide(["T_0", "T_0_5", "T_1", "T_2"]), AXES, {"outputs": OVER}),
        (wide(["T_t0s", "T_t0p5s", "T_t1s", "T_t2s"]), AXES, {"outputs": OVER}),
        (wide([f"t={t}" for t in STEPS]), AXES, {"outputs": OVER}),
        (wide(STEPS), AXES, {"inputs": ["a", "b"], "outputs": OVER}),
        (long(), None, {"along": "t"}),
        (text(long(), ";").replace(".", ","), None, {"along": "t"}),
        (long(header=("index", "t", "T", "a", "b")), None, {"along": "t"}),
        (long(lambda run: STEPS[::-1]), None, {"along": "t"}),
        (long(lambda run: [1, 0, 2, 0.5]), None, {"along": "t"}),
        (by_step(long()), None, {"along": "t"}),
        (by_step(long(header=("a", "b", "t", "T"))), None, {"along": "t", "inputs": ["a", "b"]}),
        (only_in_first_rows(long()), None, {"along": "t"}),
        (long(uneven), AXES, {"outputs": OVER}),
    ],
)
def test_every_form_gives_the_same_runs(read, rows, axes, options):
    runs = read(rows, axes, **options).runs
    assert runs.input_names == ("a", "b") and runs.x.tolist() == RUNS
    assert runs.output_names == ("T[t=0]", "T[t=0.5]", "T[t=1]", "T[t=2]")
    assert runs.y == pytest.approx(LINES)


def test_a_number_beside_a_long_curve_and_inputs_in_a_file_of_their_own(read, tmp_path):
    (tmp_path / "curves.csv").write_text(text(long(header=("run", "t", "T", "g"))))
    inputs = [["run", "a", "b"], *([k + 1, *run] for k, run in enumerate(RUNS))]
    runs = read(inputs, along="t", outputs_file=str(tmp_path / "curves.csv")).runs
    assert runs.y == pytest.approx(np.column_stack([LINES, np.prod(RUNS, axis=1)]))


def test_a_curve_that_ends_early_fails_its_run(read):
    reading = read(long(lambda run: STEPS[: 3 if run == 2 else 4]), along="t")
    assert np.isnan(reading.runs.y).any(axis=1).tolist() == [run == 2 for run in range(12)]
    assert "'T' ends early (from line 10 " in reading.warnings[0]


def test_uneven_steps_get_an_axis_as_dense_as_they_are_that_no_broken_run_shortens(read):
    rows = long(lambda run: [0, 0.01 + run / 1e4, 0.1, 2 + run / 100][: 3 if run == 5 else 4])
    reading = read(rows, along="t")
    axis, (a, b) = reading.runs.curves["T"].values, np.transpose(RUNS)
    assert axis == pytest.approx([0, 0.0105, 0.1, 2], rel=0.05) and axis[-1] == 2
    expected = a[:, None] + np.outer(b, axis)
    expected[5] = np.nan
    assert reading.runs.y == pytest.approx(expected, nan_ok=True)
    assert "interpolated" in reading.warnings[0]


@pytest.mark.parametrize(
    ("rows", "axes", "options", "warned"),
    [
        (long(), None, {}, True),
        (long(header=("a", "b", "t", "T")), AXES, {}, True),
        (long(), None, {"inputs": ["a", "b", "t"]}, False),
        (long(lambda run: [run]), AXES, {}, False),
    ],
)
def test_a_long_table_without_along_is_pointed_out(read, rows, axes, options, warned):
    assert any("`along: t`" in each for each in read(rows, axes, **options).warnings) == warned


def test_lost_rows_are_pointed_out(read):
    reading = read(long(lambda run: [0, 2] if run == 1 else STEPS), along="t")
    assert "1 of 12 runs skip values of 't'" in reading.warnings[0]


def test_an_input_that_is_named_like_a_point_of_the_curve_stays_an_input(read):
    rows = wide([f"T_{t}" for t in STEPS])
    rows[0][0] = "T0"
    assert read(rows, AXES, outputs=OVER).runs.input_names == ("T0", "b")


def test_replicates_stay_apart_and_a_code_fails_the_whole_run(read):
    rows = long(header=("a", "b", "t", "T"))
    rows += [[*row[:3], -1 if row[2] == 1 else 5] for row in rows[1:5]]
    runs = read(rows, along="t", inputs=["a", "b"], failed_value=-1).runs
    assert runs.y[:12] == pytest.approx(LINES) and np.isnan(runs.y[12]).all()


@pytest.mark.parametrize(
    ("rows", "axes", "options", "said"),
    [
        (wide(["T[t=0]", "T[t=1]"], [0, 1]), AXES, {}, "never extrapolated"),
        (wide(["T[t=0]", "T[t=0.0]"], [0, 0]), None, {}, "two columns hold"),
        (wide(["T[t=0 ms]", "T[t=2 ms]"], [0, 2]), AXES, {}, "in ms"),
        (wide(["T[t=0]", "T[t=1 ms]", "T[t=2 s]"], [0, 1, 2]), None, {}, "another unit"),
        (wide(["T_0ms", "T_2ms"], [0, 2]), AXES, {"outputs": OVER}, "in ms"),
        (text(wide(["T[f=500]", "T[f=1,000]"], [0, 2]), "\t"), None, {}, "may mark thousands"),
        (two_sensors(), None, {"along": "t"}, "line 3.*several rows at each value"),
        (wide(["T"], [1]), AXES, {"outputs": OVER}, "needs a column 't'"),
        (by_step(long(header=("a", "b", "t", "T"))), None, {"along": "t"}, "Add a column `run`"),
        (long(), None, {"along": "t", "inputs": ["a", "T"]}, "changes within a run"),
        ([*long()[:-1], [12, 9, 9, 2, 5]], None, {"along": "t"}, "line 49.*changes within a run"),
        (long(header=("run", "a", "b", "t")), None, {"along": "t"}, "there is no curve"),
        (long(), None, {"along": "time"}, "no column 'time'"),
    ],
)
def test_what_is_no_curve_is_refused(read, rows, axes, options, said):
    with pytest.raises(InputError, match=said):
        read(rows, axes, **options)


def test_a_designs_own_file_is_read_back(run, read, tmp_path):
    uniform = {"distribution": "uniform", "low": 1, "high": 2}
    design = {"doe": {"method": "design", "kind": "lhs", "size": 12}}
    model = {"formula": {"T": "a + b * t", "g": "a * b"}}
    run({"axes": AXES, "inputs": {"a": uniform, "b": uniform}, "model": model, "steps": design})
    runs = read(next(tmp_path.rglob("curve_values.csv")).read_text()).runs
    a, b = runs.x.T
    assert runs.y == pytest.approx(np.column_stack([a[:, None] + np.outer(b, STEPS), a * b]))


def in_steps_of(unit, form):
    if form == "wide":
        return wide([f"T[t={t} {unit}]" for t in STEPS]), {}
    return [["run", "a", "b", f"t ({unit})", "T"], *long()[1:]], {"along": "t"}


@pytest.mark.parametrize("form", ["wide", "long"])
def test_steps_may_spell_the_axiss_unit_otherwise_but_not_be_in_another(read, form):
    def reading(unit, of_axis):
        rows, options = in_steps_of(unit, form)
        return read(rows, {"t": {"values": STEPS, "unit": of_axis}}, outputs=OVER, **options)

    for spellings in (("sec", "s"), ("s", "Seconds"), ("hrs", "h")):
        assert reading(*spellings).runs.y == pytest.approx(LINES)
    for unit, of_axis in (("ms", "s"), ("min", "sec"), ("deg", "rad"), ("cycles", "s")):
        with pytest.raises(InputError, match=f"its steps are in {unit}, but"):
            reading(unit, of_axis)


def test_points_may_spell_the_unit_of_a_surrogates_axis_otherwise(uq_here, tmp_path):
    (tmp_path / "runs.csv").write_text(text(in_steps_of("s", "long")[0]))
    uq_here("fit", "runs.csv", "--along", "t", "--method", "quadratic", "--no-tracking")

    def predicted(unit):
        (tmp_path / "points.csv").write_text(f"a,b,t ({unit})\n1.5,1.25,0.8\n")
        return uq_here("predict", "runs.surrogate.json", "points.csv", "--json")

    assert json.loads(predicted("sec").stdout)["rows"][0]["T"] == pytest.approx(2.5)
    assert "is in ms, but" in predicted("ms").stderr


def test_fit_a_long_table_and_predict_in_each_form(uq_here, tmp_path):
    (tmp_path / "runs.csv").write_text(text(long()))
    (tmp_path / "points.csv").write_text("a,b\n1.5,1.25\n")
    (tmp_path / "steps.csv").write_text("a,b,t,T\n1.5,1.25,0.8,9\n")
    (tmp_path / "late.csv").write_text("a,b,t\n1.5,1.25,2.1\n")
    fitted = uq_here("fit", "runs.csv", "--along", "t", "--method", "quadratic", "--no-tracking")
    assert "T over 4 values of t from 0 to 2" in fitted.stdout
    expected = pytest.approx([1.5 + 1.25 * t for t in STEPS])

    def predicted(*words):
        printed = uq_here("predict", "runs.surrogate.json", *words).stdout
        return json.loads(printed) if "--json" in words else [*csv.DictReader(io.StringIO(printed))]

    (row,) = predicted("points.csv")
    assert [float(row[f"T[t={t}]"]) for t in STEPS] == expected and "T_low[t=0.5]" in row
    assert [float(row["T"]) for row in predicted("points.csv", "--long")] == expected
    answer = predicted("points.csv", "--json")
    assert answer["rows"][0]["T"] == expected and answer["axes"] == {"t": STEPS}
    (row,) = predicted("steps.csv")
    assert (float(row["T"]), float(row["T_given"])) == pytest.approx((2.5, 9))
    assert "never extrapolated" in uq_here("predict", "runs.surrogate.json", "late.csv").stderr
