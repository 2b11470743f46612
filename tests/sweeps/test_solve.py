import math

import numpy as np
import pytest

from uq_service.analysis.sweeps.evaluate import evaluate
from uq_service.analysis.sweeps.solve import solve
from uq_service.errors import InputError
from uq_service.models.protocol import Model
from uq_service.study.loader import load_study


def study(formula, **options):
    step = {"method": "solve", "output": "y", "equals": 2, "for": "x", "between": [0, 10]}
    return {
        "inputs": {"x": 1, "a": 1},
        "model": {"formula": {"y": formula, "z": "2 * x"}},
        "steps": {"s": step | options},
    }


def roots(function, between, equals=0):
    solution = solve(lambda x: function(x), {"x": 0}, for_="x", equals=equals, between=between)
    return solution.roots[0], " ".join(solution.warnings)


def test_a_root_for_each_row(run):
    step = run(study("a * x**2", over={"a": [1, 3, -1]}))["steps"]["s"]
    first, second, third = step["rows"]
    assert first["inputs"] == pytest.approx({"x": math.sqrt(2), "a": 1}, rel=1e-12)
    assert second["outputs"] == pytest.approx({"y": 2, "z": 2 * math.sqrt(2 / 3)}, rel=1e-12)
    assert third == {"inputs": {"x": None, "a": -1}, "outputs": {"y": None, "z": None}, "roots": []}
    (warning,) = step["warnings"]
    assert warning.startswith("No root was found in 1 of 3 rows")


def test_several_roots_are_all_given():
    found, said = roots(np.sin, [1, 10])
    assert found == pytest.approx([math.pi, 2 * math.pi, 3 * math.pi], rel=1e-12)
    assert "several roots" in said


def test_two_roots_between_scanned_points():
    found, _ = roots(lambda x: (x - 1.1) * (x - 1.101), [0, 10])
    assert found == pytest.approx([1.1, 1.101], rel=1e-11)


def test_a_curve_that_only_touches():
    assert roots(lambda x: (x - 1.1) ** 2, [0, 10]) == (pytest.approx([1.1], rel=1e-6), "")
    assert roots(lambda x: (x - 1.1) ** 2 + 1e-6, [0, 10])[0] == ()


@pytest.mark.parametrize("function", [lambda x: 1 / (x - 1.1), lambda x: np.floor(x) - 3.5])
def test_a_pole_or_a_jump_is_not_a_root(function):
    with np.errstate(divide="ignore"):
        found, said = roots(function, [0, 9.9])
    assert found == ()
    assert "not a root" in said


def test_a_solver_that_prints_few_digits():
    found, said = roots(lambda x: np.round(x * x, 3), [0, 5], 2.0005)
    assert found == pytest.approx([math.sqrt(2.0005)], rel=1e-9)
    assert "small steps" in said


def test_a_stepwise_model():
    class Stairs(Model):
        input_names, output_names, stepwise = ("x",), ("y",), True

        def __call__(self, x):
            return np.floor(x)

    solution = solve(Stairs(), {"x": 0}, for_="x", equals=3.5, between=[0, 9.9], scan=5)
    assert solution.roots[0] == pytest.approx([4], abs=0.01)
    assert "small steps" in solution.warnings[0]
    with pytest.raises(InputError, match="no derivatives"):
        evaluate(Stairs(), {"x": 0}, derivatives=["x"])


def test_a_tiny_root_beside_an_infinite_end():
    with np.errstate(divide="ignore"):
        assert roots(lambda x: 1 / x, [0, 1], 3e9) == (pytest.approx([1 / 3e9], rel=1e-11), "")


def test_a_root_at_an_end_or_on_a_scanned_point():
    assert roots(lambda x: x, [0, 1]) == ((0,), "")
    assert roots(lambda x: 3 * x, [0.1, 3], 0.3) == ((0.1,), "")
    assert roots(lambda x: x * x - 0.09, [0, 3.2]) == (pytest.approx([0.3]), "")


def test_failed_runs_are_said():
    found, said = roots(lambda x: np.where(x < 0, np.nan, x - 2), [-5, 5])
    assert found == pytest.approx([2])
    assert "undefined at 16 scanned points" in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"between": [3, 1]}, "lowest, highest"),
        ({"between": [1]}, "lowest, highest"),
        ({"for": "y"}, "not an input"),
        ({"output": "a"}, "not an output"),
        ({"output": None}, "name the output"),
        ({"at": {"x": 1}}, "is the unknown"),
        ({"equals": "a"}, "should be a number"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        load_study(study("x", **options))
