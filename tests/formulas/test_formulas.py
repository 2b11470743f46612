import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from uq_service.errors import InputError
from uq_service.events import Event
from uq_service.formulas import Formula, FormulaSet

LEAVES = st.sampled_from(["a", "b", "2.0", "3.", ".5", "1e-1"])
ARITHMETIC = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map(" ".join),
        inner.map("-{}".format),
        inner.map("({})".format),
        inner.map("abs({})".format),
        st.tuples(inner, inner).map(lambda pair: "min({}, {})".format(*pair)),
    ),
    max_leaves=7,
)
COMPARISONS = st.tuples(
    st.sampled_from(["a", "b", "a + b", "1"]),
    st.sampled_from(["<", "<=", ">", ">=", "==", "!="]),
    st.sampled_from(["b", "0", "1", "a <= 2"]),
).map(" ".join)
CONDITIONS = st.recursive(
    COMPARISONS,
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["and", "or"]), inner).map(" ".join),
        inner.map("not {}".format),
        inner.map("({})".format),
    ),
    max_leaves=5,
)


@given(ARITHMETIC)
def test_arithmetic_follows_pythons_precedence(text):
    values = {"a": 1.7, "b": 0.6}
    try:
        expected = eval(text, dict(values))
    except (ArithmeticError, TypeError):
        assume(False)
    found = Formula(text)(values)
    assume(isinstance(expected, float) and not ("**" in text and np.isnan(found)))
    assert found == pytest.approx(expected, rel=1e-9)


@given(CONDITIONS)
def test_an_events_margin_is_at_most_zero_exactly_where_python_says_it_holds(text):
    a, b = (axis.ravel() for axis in np.meshgrid(np.arange(-1.0, 4), np.arange(-1.0, 3)))
    expected = [eval(text, {"a": first, "b": second}) for first, second in zip(a, b, strict=True)]
    event = Event(text)
    margins = event.margins({"a": a, "b": b}, len(a))
    assert list(event.combine(margins / 1e12) <= 0) == expected
    assert list(Formula(text)({"a": a, "b": b}) * np.ones(len(a)) == 1) == expected


@pytest.mark.parametrize(
    "name", ["sqrt", "exp", "log", "log10", "sin", "cos", "tan", "floor", "ceil"]
)
def test_functions(name):
    assert Formula(f"{name}(x)")({"x": 2.3}) == pytest.approx(getattr(math, name)(2.3))


def test_a_users_name_wins_and_any_word_is_a_name():
    values = {"pi": 3.0, "lambda": 2.0, "min": 5.0, "λ1": 7.0, "µ": 1.0, "μ": 10.0}
    assert Formula("pi * lambda + min(min, λ1) + µ - μ")(values) == 2
    assert Formula("pi")({}) == math.pi


def test_a_long_sum_is_not_deep():
    assert Formula(" + ".join(["x"] * 10_000))({"x": 1.0}) == 10_000


@pytest.mark.parametrize(
    "text", ["x > 0", "not x", "where(x > 0, 1, 2)", "max(x, 1)", "x**0", "1**x", "x > 0 or 0"]
)
def test_a_failed_run_never_becomes_a_number(text):
    assert np.isnan(Formula(text)({"x": np.array([np.nan])})).all()


def test_a_guard_protects_what_it_guards():
    x = {"x": np.array([-1.0, 1.0])}
    assert list(Formula("where(x > 0 and log(x) < 1, sqrt(x), 5)")(x)) == [5, 1]


def test_formulas_use_each_other_in_any_order():
    formulas = FormulaSet({"c": "2 * b", "b": "a + k", "one": 1}, ["a", "k"])
    assert formulas(np.array([[1.0, 2.0]])).tolist() == [[6, 3, 1]]
    assert formulas.over(["a"]).names == ("one",)
    with pytest.raises(InputError, match="circle"):
        FormulaSet({"c": "b", "b": "c"}, [])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x^2", r"power as \*\*"),
        ("0,5 * x", "decimals with a point"),
        ("2 x", "unexpected 'x'"),
        ("(x + 1", "ends too soon"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("min(3)", "2 or more"),
        ("x.real", "unexpected '.'"),
        ("__import__('os')", "unknown function"),
        ("1e999", "too large"),
        ("(" * 500 + "x" + ")" * 500, "nests more than"),
        ("-" * 5000 + "x", "nests more than"),
        ("0 < (0 < x < 1) < 1", "chained comparison"),
        ("x+" * 100_000, "longer than"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_formula_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        Formula(text)


def test_an_event_must_be_a_condition():
    with pytest.raises(InputError, match="not a condition"):
        Event("R - S")
