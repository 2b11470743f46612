"""Functions written for one number at a time."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import uq_service as uq

INPUTS = {
    "R": {"distribution": "normal", "mean": 7, "std": 1},
    "S": {"distribution": "normal", "mean": 3, "std": 1},
}
CALLS = {
    "active_learning": {"budget": 24},
    "design": {"size": 8},
    "evaluate": {"over": {"R": [1, 2]}, "derivatives": ["S"]},
    "failure_probability": {"budget": 24},
    "form": {},
    "importance_sampling": {"size": 256},
    "monte_carlo": {"size": 100},
    "morris": {},
    "shapley": {"size": 64},
    "sobol": {"size": 64},
    "solve": {"for_": "S", "equals": 0, "between": [0, 10]},
    "subset_simulation": {"size": 200},
}


def margin(R, S):
    assert type(R) is float
    return R - S


@pytest.mark.parametrize("name", CALLS)
def test_floats_give_the_numbers_that_arrays_give(name):
    function, options = getattr(uq, name), CALLS[name]
    floats = function(margin, INPUTS, vectorized=False, **options).to_frame()
    assert floats.equals(function(lambda R, S: R - S, INPUTS, **options).to_frame())


@pytest.mark.parametrize("surrogate", [lambda R, S: max(R, 0) - 0.9 * S, lambda x: x @ [1, -0.9]])
def test_verify_takes_either_kind_of_surrogate_beside_a_model_of_floats(surrogate):
    checked = uq.verify(surrogate, margin, INPUTS, size=60, vectorized=False)
    assert checked.model_calls == 60
    assert checked.probability == pytest.approx(norm.cdf(-4 / 2**0.5), rel=4 * checked.cov)


@pytest.mark.parametrize(
    "function",
    [
        lambda R, S: R - S if R > 0 else 0.0,
        lambda R, S: max(R, S),
        lambda R, S: math.sqrt(R) - S,
        lambda R, S: round(R - S),
        lambda R, S: float(f"{R:.3f}"),
        lambda R, S: np.sum([R, S]),
    ],
)
def test_without_the_flag_the_message_names_it(function):
    with pytest.raises(uq.InputError, match="vectorized=False"):
        uq.monte_carlo(function, INPUTS, size=10)
    assert uq.monte_carlo(function, INPUTS, size=10, vectorized=False).model_calls == 10


def test_other_errors_stay_the_functions_own():
    with pytest.raises(ValueError, match=r"^could not convert"):
        uq.monte_carlo(lambda R, S: float("mesh"), INPUTS)


@given(st.floats(-1e6, 1e6), st.floats(-1e6, 1e6))
def test_every_way_to_take_and_return_numbers(a, b):
    ways = [
        (lambda a, b: {"sum": a + b, "first": a}, {"sum": a + b, "first": a}),
        (lambda b, a: (a + b, a), {"y1": a + b, "y2": a}),
        (lambda x: [x[0] - x[1]], {"y": a - b}),
        (lambda a, b: a > b, {"y": float(a > b)}),
    ]
    for function, expected in ways:
        outputs = uq.evaluate(function, {"a": a, "b": b}, vectorized=False).outputs
        assert {name: column[0] for name, column in outputs.items()} == expected


@pytest.mark.parametrize("returned", [None, "3.0", {}, {"g": [1, 2]}, 1j])
def test_what_is_not_a_number_is_refused(returned):
    with pytest.raises(uq.InputError, match="Return a number"):
        uq.monte_carlo(lambda R, S: returned, INPUTS, vectorized=False)


@pytest.mark.parametrize(
    "surrogate", [lambda R, S: R - np.max([S, S - 1]), lambda R, S: (np.ones(3) * R).mean() - S]
)
def test_a_surrogate_of_floats_that_mixes_the_points_of_arrays_is_given_floats(surrogate):
    checked = uq.verify(surrogate, margin, INPUTS, size=60, vectorized=False)
    exact = uq.verify(lambda R, S: R - S, margin, INPUTS, size=60, vectorized=False)
    assert checked.surrogate_probability == exact.surrogate_probability
    assert checked.missed == checked.false_alarms == 0


@pytest.mark.parametrize(
    ("function", "error"),
    [(lambda R, S: R.is_integer(), AttributeError), (lambda R, S: np.ones(3) * R, ValueError)],
)
def test_another_error_at_the_first_call_keeps_its_class_and_names_the_flag(function, error):
    with pytest.raises(error, match="vectorized=False"):
        uq.monte_carlo(function, INPUTS, size=10)
