"""A surrogate's summary and its profiles. The tables are exact polynomials."""

from dataclasses import replace

import numpy as np
import pytest

from surrogates import Quadratic
from uq_service.curves import Axis
from uq_service.errors import InputError
from uq_service.models.surrogate import SurrogateModel
from uq_service.server.exploring import ProfileRequest, profile_bytes, profiles, summary


def model_of(x, y, inputs, outputs, **options):
    fitted = Quadratic().fit(np.column_stack(x), np.column_stack(y), **options).surrogate_
    labels = tuple((inputs[int(name[1:])], each) for name, each in fitted.categories)
    return SurrogateModel(
        replace(fitted, input_names=inputs, output_names=outputs, categories=labels)
    )


@pytest.fixture(scope="module")
def model():
    """y = a² + 10 [m is q], z = -a and T(t) = a t. The input c is constant."""
    a, m = np.tile(np.linspace(0.1, 2.1, 11), 2), np.repeat([0, 1], 11)
    t = np.array([0.0, 1, 3])
    return model_of(
        [a, m, np.full(22, 7.0)],
        [a**2 + 10 * m, -a, np.outer(a, t)],
        ("a", "m", "c"),
        ("y", "z", *Axis("t", t).columns("T")),
        categories={1: ("p", "q")},
        curves={"T": t},
    )


def ask(model, **request):
    request = ProfileRequest(**{"point": {"a": 1.5, "m": "q"}, "output": "y"} | request)
    profile_bytes(request, model)
    return profiles(model, request)


def test_the_summary_gives_ranges_as_the_table_had_them(model):
    found = summary(model, "")
    a, m, c = found.inputs
    assert (a.low, a.high, a.typical, a.logarithmic) == (0.1, 2.1, pytest.approx(1.1), False)
    assert (m.labels, m.low, c.low, c.high, c.typical) == (["p", "q"], None, 7, 7, 7)
    y, _, curve = found.outputs
    assert (y.low, y.high, y.q2) == pytest.approx((0.01, 14.41, 1))
    assert y.predicted == pytest.approx(y.observed) and len(y.observed) == 22
    assert curve.axis.values == [0, 1, 3]


def test_an_input_is_logarithmic_if_its_runs_are_and_not_for_one_run_near_zero():
    rng = np.random.default_rng(0)
    even, decades = rng.permutation(np.linspace(1e-4, 1, 50)), np.geomspace(1e-4, 1, 50)
    fitted = model_of([even, decades], [even + decades], ("even", "decades"), ("y",))
    assert [each.logarithmic for each in summary(fitted, "").inputs] == [False, True]


def test_thinning_keeps_the_worst_miss():
    x = np.linspace(0, 1, 5000)
    y = x + 0.01 * np.random.default_rng(0).standard_normal(5000)
    y[1234] = 9
    (output,) = summary(model_of([x], [y], ("x",), ("y",)), "").outputs
    assert len(output.observed) <= 2000 and output.observed[0] == 9 and output.poor


def test_profiles_move_one_input_at_a_time(model):
    found = ask(model, along={"a": [0.5, 2.5, 2.7], "m": ["p", "q"]})
    assert {name: band.value for name, band in found.outputs.items()} == {
        "y": pytest.approx([12.25]),
        "z": pytest.approx([-1.5]),
    }
    assert found.along["a"].value == pytest.approx([10.25, 16.25, 17.29])
    assert found.along["m"].value == pytest.approx([2.25, 12.25])
    # A quarter of the range beyond 2.1 is 2.6.
    assert found.along["a"].far_outside == [False, False, True] and not found.far_outside
    assert ask(model, output="z", along={"a": [0.5]}).along["a"].value == pytest.approx([-0.5])


def test_a_curve_is_whole_at_the_point_and_cut_at_one_place_along_an_input(model):
    found = ask(model, output="T", axis_index=2, along={"a": [1, 2]})
    assert found.outputs["T"].value == pytest.approx([0, 1.5, 4.5])
    assert found.along["a"].value == pytest.approx([3, 6])


def test_the_band_is_the_prediction_interval_of_least_squares():
    from scipy.stats import t

    x = np.arange(10.0)
    y = x + np.random.default_rng(0).standard_normal(10)
    terms, new = np.vander(x, 3), np.vander([4.5], 3)[0]
    weights, squares, *_ = np.linalg.lstsq(terms, y)
    std = np.sqrt(squares[0] / 7 * (1 + new @ np.linalg.solve(terms.T @ terms, new)))
    found = ask(model_of([x], [y], ("a",), ("y",)), point={"a": 0}, along={"a": [4.5]}).along["a"]
    reach = t.ppf(0.975, 7) * std
    assert found.low + found.high == pytest.approx([new @ weights - reach, new @ weights + reach])


def test_a_fit_with_no_run_to_spare_has_no_band():
    fitted = model_of([[0, 2]], [[1, 4]], ("a",), ("y",))
    band = ask(fitted, point={"a": 1.5}).outputs["y"]
    assert (band.value, band.low, band.high) == (pytest.approx([3.25]), [None], [None])
    assert summary(fitted, "").outputs[0].q2 is None


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"output": "Y"}, "output: .* Did you mean 'y'"),
        ({"axis_index": 1}, "axis_index: 'y' has no such point"),
        ({"point": {"a": 1}}, "point: 'm' is missing"),
        ({"point": {"a": 1, "m": "r"}}, "point: .*'r'"),
        ({"along": {"b": [1]}}, "along: the surrogate has no input 'b'"),
        ({"along": {"a": ["p"]}}, "along: 'a' cannot be 'p'"),
        ({"along": {"m": [0]}}, "along: 'm' cannot be '0.0'"),
        ({"along": {"a": [1] * 10_001}}, "along: these are 10,001 values"),
    ],
)
def test_bad_requests_are_refused(model, changes, said):
    with pytest.raises(InputError, match=said):
        ask(model, **changes)


def test_a_point_off_the_runs_correlation_is_marked_before_it_is_far():
    """The runs fill an ellipse, whose short half-axis is from the origin to (0.2, -0.2)."""
    angle = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    a, b = (np.outer([0.5, 1], np.cos(angle) + k * np.sin(angle)).ravel() for k in (0.2, -0.2))
    fitted = model_of([a, b], [a + b], ("a", "b"), ("y",))
    found = [ask(fitted, point={"a": at, "b": -at}) for at in (0.19, 0.21, 0.41)]
    marks = [(each.beyond_runs, each.far_outside) for each in found]
    assert marks == [(False, False), (True, False), (True, True)]
    assert not fitted.surrogate.domain.beyond_runs(np.column_stack([a, b])).any()
