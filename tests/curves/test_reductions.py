"""Axes, and formulas of curves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uq_service.axes import read_axes
from uq_service.curves import MOST_POINTS, Axis, by_name, curves_in, grouped
from uq_service.errors import InputError
from uq_service.formulas import FormulaSet
from uq_service.formulas.slopes import set_slopes
from uq_service.study.loader import load_study

UNEVEN = Axis("t", np.array([0, 1, 3, 4, 10.0]))


def value(text, curve, axis=UNEVEN, **numbers):
    formulas = FormulaSet({"f": text}, (*numbers, *axis.columns("T")))
    return formulas(np.array([[*numbers.values(), *curve]], float))[0].squeeze()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("max(T)", 6),
        ("min(T)", 0),
        ("max(max(T), 7)", 7),
        ("max(T, 3)", [3, 3, 6, 3, 3]),
        ("integral(T)", 1 + 8 + 4 + 12),
        ("mean(T)", 2.5),
        ("mean(t)", 5),
        ("at(T, 2)", 4),
        ("at(T, 10) + at(T, 0)", 2),
        ("at(T, first(T > 5))", 5),
        ("T - mean(T) * t", [0, -0.5, -1.5, -8, -23]),
        ("first(T > 3)", 1.5),
        ("first(T >= 6)", 3),
        ("first(T > 6)", np.inf),
        ("first(T > 0)", 0),
        ("first(T == 4)", 2),
        ("first(3.9 < T < 4.1)", 1.95),
        ("first(T < 4 and t > 2.5)", 3.5),
        ("first(T > 100 or not t < 7)", 7),
        ("first(T > 3 and T < 3)", np.inf),
        ("first(T > 6) > 9", 1),
        ("integral(T > 3)", 3.75 - 1.5),
        ("mean(T >= 2)", 0.9),
        ("integral(T > 2)", 3),
        ("integral(3.9 < T < 4.1)", 0.1 + 0.05),
    ],
)
def test_a_curve_runs_straight_between_uneven_steps(text, expected):
    np.testing.assert_allclose(value(text, [0, 2, 6, 2, 2]), expected)


@pytest.mark.parametrize("text", ["max(T)", "min(T)", "mean(T)", "at(T, 1)", "first(T > 1)"])
def test_a_failed_run_stays_failed(text):
    assert np.isnan(value(text, [np.nan] * 5))


def test_a_place_that_moves_off_the_axis_is_undefined():
    assert np.isnan(value("at(T, x)", range(5), x=10.001))
    assert value("at(T, x)", range(5), x=7) == 3.5


@given(st.lists(st.integers(-3, 3), min_size=5, max_size=5), st.sampled_from(["and", "or"]))
def test_a_condition_agrees_with_a_fine_scan(curve, join):
    fine = np.linspace(0, 10, 100_001)
    T = np.interp(fine, UNEVEN.values, curve)
    holds = getattr(np, f"logical_{join}")(T > 0.55, T + fine / 4 < 1.93)
    lasts = value(f"mean(T > 0.55 {join} T + t / 4 < 1.93)", curve)
    assert lasts == pytest.approx(holds.mean(), abs=1e-4)
    expected = fine[holds.argmax()] if holds.any() else np.inf
    assert value(f"first(T > 0.55 {join} T + t / 4 < 1.93)", curve) == pytest.approx(
        expected, abs=2e-4
    )


def test_slopes_pass_through_curves():
    texts = {"T": "a * a * t", "top": "max(T)", "sum": "integral(T)", "one": "at(T, 2)"}
    formulas = FormulaSet(texts, ["a"], axes={"t": UNEVEN})
    a = np.array([3.0, 4.0])
    values = {"a": a, **dict(zip(formulas.names, formulas(a[:, None]).T, strict=True))}
    expected = np.outer([*UNEVEN.values, 10, 50, 2], 2 * a)
    np.testing.assert_allclose(set_slopes(formulas, values, {"a": 1.0}), expected)


@given(st.lists(st.floats(-1e300, 1e300), min_size=2, max_size=8, unique=True))
def test_the_columns_names_hold_the_axis_exactly(values):
    axis = Axis("τ", np.sort(values))
    names = ("a", *axis.columns("T"), *axis.columns("U"), "b")
    assert curves_in(names) == {"T": axis, "U": axis}
    assert by_name(names, np.arange(len(names)))["b"] == len(names) - 1


def test_columns_that_only_look_alike_are_numbers():
    for names in (["T[t=1]"], ["T[t=2]", "T[t=1]"], ["T[t=1.0]", "T[t=2]"], ["T[1]", "T[2]"]):
        assert list(grouped(names)) == names


def test_an_even_axis_has_round_names():
    (axis,) = read_axes({"t": {"from": -0.3, "to": 0.3, "count": 7}}).values()
    assert axis.values.tolist() == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]
    (axis,) = read_axes({"f": {"from": 0.01, "to": 100, "count": 5, "spacing": "log"}}).values()
    assert axis.values.tolist() == [0.01, 0.1, 1, 10, 100]


STUDY = {
    "inputs": {"k": {"distribution": "uniform", "low": 1, "high": 2}},
    "axes": {"t": {"from": 0, "to": 10, "count": 11}, "f": {"values": [1, 2, 4]}},
    "model": {"formula": {"T": "k * t", "gain": "k / f"}},
    "derived": {"onset": "first(T > 4)"},
    "steps": {"one": {"method": "design", "size": 4}},
}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"events": {"e": "T > 4"}}, r"events.e: 'T' is a curve over t.*max\(T\)"),
        ({"events": {"e": "max(gain) > T"}}, "'T' is a curve"),
        ({"events": {"e": "onset > 11"}}, "ends at 10, and the event turns on what happens after"),
        ({"events": {"e": "onset > 6 * k"}}, "ends at 10"),
        ({"events": {"e": "onset / 60 > 0.2"}}, "ends at 10"),
        ({"events": {"e": "spare < 0"}, "derived.spare": "11 - min(onset, 12)"}, "ends at 10"),
        ({"events": {"e": "own > 11"}, "model.formula.own": "first(T > 4)"}, "ends at 10"),
        ({"events": {"e": "11 > first(T > 4)"}}, "ends at 10"),
        ({"derived.d": "T + gain"}, "derived.d: it mixes curves over two axes"),
        ({"derived.d": "at(T, 10.5)"}, "t = 10.5, outside the 11 values of t from 0 to 10"),
        ({"derived.d": "at(T, t)"}, "not two curves"),
        ({"derived.d": "at(T > 4, 2.5)"}, "not a condition"),
        ({"derived.d": "first(T)"}, "first takes a condition"),
        ({"derived.d": "mean(k)"}, "mean needs a curve"),
        ({"derived.d": "min(k)"}, "2 or more.*'k' is a single number.*`along`"),
        ({"derived.t": "k"}, "already an axis"),
        ({"derived.T": "k"}, "already an input or output"),
        ({"axes.k": [1, 2]}, "already an input"),
        ({"axes.t.count": MOST_POINTS + 1}, "axes.t.count: an axis has 2 to 10,001 values"),
        ({"axes.t.count": 10**15}, "an axis has 2 to"),
        ({"axes.t.to": 0}, "must rise"),
        ({"axes.t.values": [1, 2]}, "or else `values`"),
        ({"axes.f.values": [1, 3, 3]}, "3 follows 3"),
        ({"axes.t.count": 10_001, "steps.one.size": 50_000}, "held at once"),
        ({"coarse_model": {"formula": {"T": "k"}}}, "its 'T' is a number, and the model's is a"),
    ],
)
def test_a_slip_is_refused_with_its_cause(change, words):
    derived = {key[8:]: text for key, text in change.items() if key.startswith("derived.")}
    study = STUDY | {"derived": STUDY["derived"] | derived}
    changes = {
        key: each for key, each in change.items() if key[:8] != "derived." and key != "axes.k"
    }
    if "axes.k" in change:
        study["axes"] = {"k": change["axes.k"]}
    with pytest.raises(InputError, match=words):
        load_study(study, overrides=changes)


@pytest.mark.parametrize(
    "event",
    [
        "onset / 3 > 10 / 3",
        "onset > 5 * k",
        "min(onset, 10) > 11",
        "onset > max(T)",
        "first(T > 5) < onset + 1",
    ],
)
def test_a_limit_that_the_axis_may_reach_is_taken(event):
    assert load_study(STUDY | {"events": {"e": event}}).plan.events["e"].text == event


def test_without_a_model_a_table_says_which_names_are_curves(tmp_path):
    rows = [f"{k},0,{k},{2 * k}" for k in range(1, 9)]
    (file := tmp_path / "runs.csv").write_text("\n".join(["k,T[t=0],T[t=1],T[t=2]", *rows]))
    steps = {
        "runs": {"method": "table", "file": str(file)},
        "fit": {"method": "gp", "data": "runs"},
        "p": {"method": "form", "using": "fit", "event": "onset > 2"},
    }
    study = {"inputs": STUDY["inputs"], "derived": STUDY["derived"], "steps": steps}
    assert load_study(study).plan.outputs("fit")[-1] == "onset"
    with pytest.raises(InputError, match="the axis t ends at 2"):
        load_study(study, overrides={"steps.p.event": "onset > 3"})
