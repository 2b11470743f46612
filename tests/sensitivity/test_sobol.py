"""Sobol' indices against closed forms."""

from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from uq_service.analysis.sensitivity.sampling import share_interval
from uq_service.analysis.sensitivity.sobol import sobol
from uq_service.errors import InputError
from uq_service.execution.evaluator import Evaluator
from uq_service.inputs import Inputs
from uq_service.models.function import FunctionModel

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
ANGLES = {name: {"distribution": "uniform", "low": -np.pi, "high": np.pi} for name in "abc"}
PARTS = np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22_500])
A, B, AC = PARTS / PARTS.sum()


def ishigami(a, b, c):
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def shares(result, output="y"):
    return np.array([(index.first, index.total) for index in result.indices[output].values()])


def covers(result, truth):
    intervals = np.array([astuple(index)[2:] for index in result.indices["y"].values()])
    return (intervals[..., 0] <= truth) & (truth <= intervals[..., 1])


@pytest.mark.parametrize("size", [1_024, 1_000, 20_011])
def test_ishigami_at_any_size(size):
    asked = []
    result = sobol(lambda x: asked.append(len(x)) or ishigami(*x.T), ANGLES, size=size)
    assert shares(result) == pytest.approx(np.array([[A, A + AC], [B, B], [0, AC]]), abs=1e-4)
    assert result.variance["y"] == pytest.approx(PARTS.sum(), rel=1e-4)
    assert sum(asked) == result.model_calls == 5 * size
    assert not result.warnings


def test_a_small_size_is_warned_of_and_claims_no_certainty():
    assert not any("rows" in warning for warning in sobol(ishigami, ANGLES, size=64).warnings)
    for seed in range(10):
        result = sobol(ishigami, ANGLES, size=16, seed=seed)
        assert "With only 16 rows" in result.warnings[-1]
        assert all(np.ptp(index.first_interval) > 0 for index in result.indices["y"].values())
    assert share_interval(np.array(-0.05), np.array(0.04)).tolist() == [0, 0.04]


def test_second_order_and_groups():
    result = sobol(ishigami, ANGLES, size=512, second_order=True)
    assert result.interactions["y"][0].inputs == ("a", "c")
    assert [pair.second for pair in result.interactions["y"]] == pytest.approx([AC, 0, 0], abs=1e-3)
    assert result.model_calls == 8 * 512
    grouped = sobol(ishigami, {"k": 1} | ANGLES, size=512, groups={"ends": ["c", "a"]})
    assert list(grouped.indices["y"]) == ["ends", "b"]
    assert shares(grouped) == pytest.approx(np.array([[A + AC] * 2, [B, B]]), abs=1e-3)


def test_intervals_cover_where_no_polynomial_fits():
    """A product of steps, each with a relative variance that follows from its probability."""
    limits, bases = np.array([0.4, -0.7, 1.0]), np.array([0.3, 1, 2])
    p = ndtr(-limits)
    own = p * (1 - p) / (bases + p) ** 2
    whole = np.prod(1 + own)
    truth = np.column_stack([own, own * whole / (1 + own)]) / (whole - 1)
    inputs = Inputs(dict.fromkeys("abc", NORMAL))
    results = [
        sobol(lambda x: np.prod(bases + (x > limits), axis=1), inputs, size=512, seed=seed)
        for seed in range(60)
    ]
    assert np.mean([covers(result, truth) for result in results]) > 0.92
    assert np.mean([covers(result, truth + 0.1) for result in results]) < 0.1


@settings(max_examples=20)
@given(
    slopes=st.lists(st.floats(0.1, 10), min_size=1, max_size=5),
    scale=st.sampled_from([1e-150, -1.0, 1e200]),
    offset=st.sampled_from([0, 1e9]),
)
def test_linear_model_in_any_unit(slopes, scale, offset):
    inputs = {f"x{i}": NORMAL for i in range(len(slopes))}
    result = sobol(lambda x: scale * (offset + x @ slopes), inputs, size=256)
    truth = np.square(slopes) / np.sum(np.square(slopes))
    assert shares(result) == pytest.approx(np.column_stack([truth, truth]), abs=2e-3)


def test_a_constant_output_beside_others():
    def model(a, b, c):
        return {"one": np.sin(a) ** 2 + np.cos(a) ** 2, "zero": 0 * a, "y": ishigami(a, b, c)}

    result = sobol(model, ANGLES, size=512)
    assert np.isnan([shares(result, "one"), shares(result, "zero")]).all()
    assert [warning.split()[0] for warning in result.warnings] == ["one", "zero"]
    assert shares(result)[:, 0] == pytest.approx([A, B, 0], abs=1e-3)


@pytest.mark.parametrize("lost", [np.nan, np.inf])
def test_failure_on_a_tenth_of_the_domain(lost):
    counts = []

    def model(a, b, c, e):
        counts.append(np.sum(e > 1.2816))
        return {"y": np.where(e > 1.2816, lost, ishigami(a, b, c)), "never": a * np.nan}

    result = sobol(model, ANGLES | {"e": NORMAL}, size=4_096)
    assert result.failed["y"] == sum(counts)
    assert f"{sum(counts):,} of 24,576 runs" in result.warnings[0]
    assert shares(result)[:, 1] == pytest.approx([A + AC, B, AC, 0], abs=0.03)
    assert np.isnan(shares(result, "never")).all()


def test_fifty_inputs_most_of_them_inert():
    inputs = {f"x{i}": NORMAL for i in range(50)}
    result = sobol(lambda x7, x30, x49: x7 + np.abs(x30) * x49, inputs, size=1_024)
    indices = result.indices["y"]
    assert [name for name in inputs if indices[name].total_interval[0] > 0] == ["x7", "x30", "x49"]
    assert all(indices[f"x{i}"].total_interval == (0, 0) for i in range(7))


def test_a_seldom_raised_flag_clears_no_input():
    result = sobol(lambda a, b: 1.0 * (a + 0.02 * b > 2.3), {"a": NORMAL, "b": NORMAL}, size=256)
    assert result.indices["y"]["b"].total_interval[1] > 0.1
    assert "poorly known" in result.warnings[0]


def test_a_heavy_tail_is_covered_or_warned_of():
    """A product of lognormals, each of relative variance exp(s²) - 1."""
    spreads = np.array([1.2, 0.5])
    own = np.expm1(spreads**2)
    whole = np.prod(1 + own)
    truth = np.column_stack([own, own * whole / (1 + own)]) / (whole - 1)
    inputs = Inputs(dict.fromkeys("ab", NORMAL))
    results = [sobol(lambda x: np.exp(x @ spreads), inputs, size=256, seed=s) for s in range(60)]
    assert np.mean([covers(result, truth) | bool(result.warnings) for result in results]) > 0.97
    assert np.mean([covers(result, truth) for result in results]) > 0.8
    assert not sobol(lambda a, b: a**3 + b, inputs, size=4_096).warnings


def test_correlation_is_refused_unless_inside_a_group():
    inputs = Inputs(dict.fromkeys("abc", NORMAL), [["a", "c", 0.5]])
    with pytest.raises(InputError, match="shapley"):
        sobol(lambda a, b, c: a + b + c, inputs)
    result = sobol(lambda a, b, c: a + b + c, inputs, size=256, groups={"ac": ["a", "c"]})
    together = 2 + 4 * np.sin(np.pi / 12)
    assert shares(result)[0] == pytest.approx(together / (together + 1))


def test_blocks_are_bounded_and_a_costly_model_gets_large_ones():
    sizes = []

    def model(x):
        sizes.append(len(x))
        return ishigami(*x.T)

    costly = FunctionModel(model, tuple(ANGLES))
    costly.costly = True
    expected = shares(sobol(Evaluator(costly), ANGLES, size=256))
    assert sizes == [5 * 256]
    costly.costly, costly.chunk_size = False, 100
    assert shares(sobol(Evaluator(costly), ANGLES, size=256)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 8}, "from 16"),
        ({"size": 2**30}, "from 16"),
        ({"size": 100.5}, "whole number"),
        ({"outputs": ["z"]}, "unknown name 'z'"),
        ({"outputs": "y"}, "a list"),
        ({"groups": {"a": ["b"]}}, "Rename the group"),
        ({"groups": {"g": []}}, "one or more"),
        ({"groups": {"g": ["a", "d"]}}, "unknown name 'd'"),
        ({"groups": {"g": ["a"], "h": ["a"]}}, "already in 'g'"),
        ({"groups": {"g": ["a", "b", "c"]}, "second_order": True}, "from 2"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        sobol(ishigami, ANGLES, **options)
