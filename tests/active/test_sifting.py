"""Finding the few inputs that move a model, where the model's formula says which they are."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import uq_service as uq
from uq_service.analysis.learning.event_process import EventProcess
from uq_service.analysis.learning.learner import Learner
from uq_service.analysis.probability.limit_state import ModelLimitState
from uq_service.analysis.problem import bind

COUNT = 96


def sifted(model, inputs, calls=300, seed=0):
    process = EventProcess(ModelLimitState(*bind(model, inputs, True), None))
    Learner(process, 4, 0.1, seed).start_by_sifting(calls)
    return process


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.sets(st.integers(0, COUNT - 1), min_size=1, max_size=5), st.integers(0, 499))
def test_each_input_costs_at_most_one_bisection(normals, columns, seed):
    columns = sorted(columns)
    process = sifted(lambda x: 9 - x[:, columns].sum(axis=1), normals(COUNT), seed=seed)
    assert process.active.tolist() == columns
    # Six probes, and the ends of five paths.
    assert process.sifting_calls <= 11 + len(columns) * np.ceil(np.log2(COUNT))


@pytest.mark.parametrize(
    "model",
    [
        lambda x: 30 - x[:, 5] ** 2 - x[:, 50] ** 2 - x[:, 70] ** 2,
        lambda x: 9 - x[:, 5] - x[:, 50] * x[:, 70],
        lambda x: 4 + x[:, [5, 50, 70]].min(axis=1),
        lambda x: np.where(x[:, 70] > 1.4, np.nan, 9 - x[:, 5] - x[:, 50]),
    ],
    ids=["even", "product", "weakest", "crash"],
)
def test_inputs_with_no_slope_at_the_median(normals, model):
    assert sifted(model, normals(COUNT)).active.tolist() == [5, 50, 70]


def test_an_idle_input_is_told_from_one_that_it_is_correlated_with(normals):
    inputs = uq.Inputs(normals(COUNT), [["x1", "x2", 0.9], ["x51", "x52", -0.7]])
    assert sifted(lambda x: 6 - x[:, 1] - x[:, 50], inputs).active.tolist() == [1, 50]


@pytest.mark.parametrize("others", [1, 0.01])
def test_six_calls_show_that_no_input_is_idle(normals, others):
    process = sifted(lambda x: 40 - x[:, 0] - others * x[:, 1:].sum(axis=1), normals(COUNT))
    assert (process.active, process.sifting_calls) == (None, 6)


def test_the_fit_hears_of_a_failure_that_only_sifting_met(normals):
    def model(x):
        # Ordinary points seldom have so many inputs so far out.
        return np.where((abs(x[:, 1:9]) > 1.49).all(axis=1), -1 - x[:, 0] ** 2, 9 - x[:, 0])

    assert sifted(model, normals(COUNT)).inside.any()


@pytest.mark.parametrize("calls", [9, 15, 24, 36])
def test_it_keeps_to_its_calls(normals, calls):
    process = sifted(lambda x: 9 - x[:, :3].sum(axis=1), normals(COUNT), calls)
    assert process.limit_state.calls <= calls


def among_idle(margin, used, inputs, seed, budget=300):
    """The probability with the margin's variables at random places among the inputs."""
    columns = np.random.default_rng(seed).permutation(len(inputs))[:used]
    return uq.failure_probability(lambda x: margin(x[:, columns]), inputs, budget=budget, seed=seed)


def plane(z):
    return 3.4 - (z[:, 0] + z[:, 1]) / 2**0.5


@pytest.mark.parametrize(("count", "seed"), [(100, 2), (200, 4)])
def test_an_input_that_matters_only_near_the_limit(normals, count, seed):
    def margin(z):
        return plane(z) - 3 * ((plane(z) < 1.6) & (z[:, 2] > 1.8))

    truth = ndtr(-3.4) + (ndtr(-1.8) - ndtr(-3.4)) * ndtr(-1.8)
    result = among_idle(margin, 3, normals(count), seed)
    assert result.probability == pytest.approx(truth, rel=0.25)
    assert result.interval[0] < truth < result.interval[1]


@pytest.mark.parametrize(("count", "seed"), [(60, 0), (100, 5), (60, 12)])
def test_a_switch_that_four_inputs_throw_together_is_not_passed_over(normals, count, seed):
    def margin(z):
        return plane(z) - 6 * (z[:, 2:] > 0.85).all(axis=1)

    truth = ndtr(-3.4) + (ndtr(2.6) - ndtr(-3.4)) * ndtr(-0.85) ** 4
    low, high = among_idle(margin, 6, normals(count), seed).interval
    assert low < truth < high


@pytest.mark.parametrize("seed", [1, 2])
def test_an_input_that_only_nudges_a_switch(normals, seed):
    def margin(z):
        return plane(z) - 3.4 * (z[:, 2:] @ [0.9, 0.36, np.sqrt(0.0604)] > 2.8)

    truth = ndtr(-3.4) * ndtr(2.8) + ndtr(-2.8) / 2
    result = among_idle(margin, 5, normals(60), seed, budget=400)
    assert result.converged and result.probability == pytest.approx(truth, rel=0.15)


def test_an_idle_input_does_not_put_a_run_out_of_reach(normals):
    process = sifted(lambda x: 2 - x[:, 0], normals(COUNT))
    process.scouted = 3.0
    process.run(3.5 * np.eye(COUNT)[:2])
    assert [process.within_reach(row) for row in (-2, -1)] == [False, True]
