"""What a design problem may say, and the map from designs to the model's points."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from uq_service import InputError, Inputs
from uq_service.analysis.optimization.reading import read_statement
from uq_service.formulas import FormulaSet

ENTRIES = {
    "a": 2.0,
    "b": 3.0,
    "x": {"distribution": "normal", "mean": "a", "cov": 0.1},
    "w": {"distribution": "weibull", "shape": "b", "scale": "a * b"},
    "k": {"distribution": "discrete", "values": ["a", "2 * a"]},
    "q": {"distribution": "gumbel", "location": "x", "scale": 1},
    "z": {"distribution": "uniform", "low": 0, "high": 1},
    "alloy": {"distribution": "categorical", "values": ["steel"]},
}
INPUTS = Inputs(ENTRIES, [["x", "z", 0.5]])
USUAL = {"vary": {"a": [1, 5], "b": {"values": [4, 1, 2]}}, "minimize": "a * b"}


def read(**options):
    return read_statement(INPUTS, ("g", "mass"), **USUAL | options)


STATEMENT = read()


@settings(max_examples=15)
@given(st.floats(1, 5), st.floats(1, 4), st.lists(st.floats(-5, 5), min_size=5, max_size=5))
def test_a_design_s_points_are_scipy_s_quantiles(a, b, u):
    """The other row is another design, which must have no say."""
    point = STATEMENT.points(np.array([[a, b], [1.5, 2]]), np.array([u]))[0]
    x, p, rho = a * (1 + 0.1 * u[0]), stats.norm.cdf(u), 2 * np.sin(np.pi / 12)
    expected = [a, b, x, stats.weibull_min(b, scale=a * b).ppf(p[1]), a if u[2] <= 0 else 2 * a]
    expected += [
        stats.gumbel_r(x).ppf(p[3]),
        stats.norm.cdf(rho * u[0] + (1 - rho**2) ** 0.5 * u[4]),
    ]
    assert point[:7] == pytest.approx(expected, rel=1e-6, abs=1e-8)


def test_the_inputs_at_a_design_give_the_same_points_and_keep_their_fits():
    data = stats.norm(5, 1).rvs(30, random_state=1).tolist()
    fitted = {"f": {"distribution": "normal", "data": data, "unit": "N"}}
    statement = read_statement(Inputs(ENTRIES | fitted), ("g",), **USUAL)
    design, u = np.array([4.0, 2.0]), np.random.default_rng(1).standard_normal((5, 6))
    moved = statement.varied.at(design)
    assert moved.from_standard(u) == pytest.approx(statement.points(design[None], u))
    assert (list(moved.fitted), moved.units["f"], moved.fixed["a"]) == (["f"], "N", 4)


def test_designs_are_brought_to_bounds_and_listed_values():
    assert STATEMENT.nearest(np.array([[0, 2.9], [9, 3.1]])).tolist() == [[1, 2], [5, 4]]


@pytest.mark.parametrize(
    ("minimize", "kind"),
    [
        ("a * pi", "formula"),
        ("volume", "formula"),
        ({"mean": "a"}, "formula"),
        ("mass", "mean"),
        ("x + a", "mean"),
        ({"quantile": ["-g", "99%"]}, "quantile"),
    ],
)
def test_only_an_objective_that_needs_runs_is_a_statistic(minimize, kind):
    derived = FormulaSet({"volume": "a * b**2"}, INPUTS.names)
    options = USUAL | {"minimize": minimize, "derived": derived}
    statement = read_statement(INPUTS, ("g", "mass", "volume"), **options)
    assert statement.objective.kind == kind
    if minimize == "volume":
        assert statement.cost(np.array([[2.0, 4.0]])) == [32]


def test_an_input_counts_as_read_if_an_event_names_it_through_a_derived_output():
    derived = FormulaSet({"usage": "g / a"}, (*INPUTS.names, "g"))
    options = USUAL | {"subject_to": {"usage > 1": 0.01}, "derived": derived}
    assert read_statement(INPUTS, ("g", "usage"), **options, unread=frozenset("ab")).unread == {"b"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": {}}, "vary: should map"),
        ({"vary": {"A": [1, 2]}}, "Did you mean 'a'"),
        ({"vary": {"x": [1, 2]}}, "only a fixed input"),
        ({"vary": {"alloy": [0, 1]}}, "is a category"),
        ({"vary": {"a": [1, 2, 3]}}, r"found 3 numbers.*\{values"),
        ({"vary": {"a": [2, 1]}}, "must be below"),
        ({"vary": {"a": [1, np.inf]}}, "vary.a.1: should be a finite number"),
        ({"vary": {"a": {"from": 1, "to": 2}}}, "found the keys from, to"),
        ({"vary": {"a": {"values": [2, 2]}}}, "different values"),
        ({"vary": {"a": [0, 5]}}, "with a = 0, the input x is invalid"),
        ({"minimize": "c"}, "minimize: unknown name 'c'"),
        ({"vary": {"a": [1, 5]}, "minimize": "b"}, "does not change with a"),
        ({"minimize": "sqrt(-a)"}, "undefined within the bounds"),
        ({"minimize": "a > 2"}, "is a condition"),
        ({"minimize": "std(g)"}, r"not written as a function.*\{std: OUTPUT"),
        ({"minimize": {"max": "g"}}, "'max' is not known"),
        ({"minimize": {"std": "a"}}, "has no scatter"),
        ({"minimize": {"quantile": "g"}}, "an output and a probability"),
        ({"minimize": {"quantile": ["g", 95]}}, "from 0.001 to 0.999"),
        ({"subject_to": ["g < 0"]}, "should map each event"),
        ({"subject_to": {"fails": 0.1}}, "unknown event 'fails'"),
        ({"subject_to": {"g < 0": 0.999}}, "not a reliability"),
        ({"subject_to": {"g < 0": 0}}, "from 1e-12"),
        ({"subject_to": {"a > b": 0.1}}, "under `constraints`"),
        ({"constraints": "a < b"}, "should be a list"),
        ({"constraints": ["a + b"]}, "not a condition"),
        ({"constraints": ["a == b"]}, "an equality"),
        ({"constraints": ["x < b"]}, "constraints.0: 'x' scatters"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        read(**options)


def test_a_bound_that_the_constraints_rule_out_need_not_be_possible():
    assert read(vary={"a": [0, 5]}, constraints=["a >= 1"]).low == [0]
