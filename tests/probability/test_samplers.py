"""What subset simulation and importance sampling must both get right."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import PROBLEMS
from scipy.stats import chi2, norm
from support.estimates import STANDARD, assert_calibrated, assert_near, problem

from uq_service.analysis.probability import conditional_sampling, exploration
from uq_service.analysis.probability.importance_sampling import (
    importance_sampling,
    sample_importance,
)
from uq_service.analysis.probability.limit_state import LimitState
from uq_service.analysis.probability.mixture import Component, Mixture
from uq_service.analysis.probability.subset_simulation import sample_subsets, subset_simulation
from uq_service.errors import InputError
from uq_service.execution.evaluator import Evaluator
from uq_service.execution.executor import Executor

both = pytest.mark.parametrize("sampler", [subset_simulation, importance_sampling])
PLANE = problem(2, g="4 - x1 - x2")
PLANE_PROBABILITY = norm.sf(4 / np.sqrt(2))


@both
def test_a_certain_event(sampler):
    result = sampler(*problem(1), event="x1 < 5000")
    assert (result.probability, result.interval[1], result.converged) == (1, 1, True)
    assert result.reliability_index is None


@both
@pytest.mark.parametrize("g", ["1 + x1**2", "1 + 0*x1", "exp(x1)", "2 + sin(x1)"])
def test_an_unreachable_event_ends_with_an_upper_bound(sampler, g):
    result = sampler(*problem(1, g=g))
    assert (result.probability, result.converged) == (0, False)
    assert result.interval[0] == 0 < result.interval[1] < 0.01
    assert result.model_calls < (60_000 if g == "exp(x1)" else 20_000)
    assert "No point reached the event" in result.warnings[0]


@both
@pytest.mark.parametrize(
    ("dimension", "g", "truth"),
    [
        (1, "ceil(3 - x1)", norm.sf(3)),
        (3, "ceil((3.5 - x1)/2)", norm.sf(3.5)),
        (3, "0.5 - (x1 > 3.5)", norm.sf(3.5)),
        (2, "where(x1 < 1, 1/0, 3 - x1)", norm.sf(3)),
        (4, "x1**2 + x2**2 + x3**2 + x4**2 - 0.05", chi2.cdf(0.05, 4)),
        (3, "12 - x1 - x2 - x3", norm.sf(12 / np.sqrt(3))),
    ],
)
def test_no_bias_on_plateaus_and_far_out(sampler, dimension, g, truth):
    seeds = 100 if sampler is subset_simulation else 12
    model, inputs = problem(dimension, g=g)
    assert_calibrated([sampler(model, inputs, seed=seed) for seed in range(seeds)], truth)


def test_the_check_fails_intervals_that_take_chain_points_as_independent():
    def naive(result):
        shares = np.array([level.conditional_probability for level in result.levels])
        factor = np.exp(1.96 * np.sqrt(((1 - shares) / shares).sum() / 2000))
        return replace(result, interval=(result.probability / factor, result.probability * factor))

    results = [subset_simulation(*problem(2, g="4 - abs(x1)"), seed=seed) for seed in range(100)]
    assert_calibrated(results, 2 * norm.sf(4))
    with pytest.raises(AssertionError, match="poor coverage"):
        assert_calibrated(list(map(naive, results)), 2 * norm.sf(4))


def test_the_check_fails_chains_with_the_wrong_stationary_law(monkeypatch):
    monkeypatch.setattr(conditional_sampling, "sqrt", lambda square: square**0.4)
    # With no search, importance sampling cannot put the estimate right.
    monkeypatch.setattr(exploration, "_FEWEST_SCOUTS", np.inf)
    results = [subset_simulation(*problem(2, g="3.5 - abs(x1)"), seed=seed) for seed in range(60)]
    with pytest.raises(AssertionError, match="biased"):
        assert_calibrated(results, 2 * norm.sf(3.5))


@pytest.mark.parametrize("size", [20, 33, 100, 1999, 100_000])
@pytest.mark.parametrize("share", [0.1, 0.37])
def test_any_size_of_level(size, share):
    result = subset_simulation(*PLANE, size=size, level_probability=share)
    assert_near(result, PLANE_PROBABILITY)
    factors = [level.conditional_probability for level in result.levels]
    if result.converged and not result.reweighed:
        assert np.prod(factors) == pytest.approx(result.probability)


@pytest.mark.parametrize(("size", "share"), [(50, 0.1), (300, 0.02), (301, 0.3), (200, 0.8)])
def test_uneven_levels_are_calibrated(size, share):
    runs = [
        subset_simulation(*PLANE, size=size, level_probability=share, seed=s) for s in range(100)
    ]
    assert_calibrated(runs, PLANE_PROBABILITY)


@both
def test_the_units_of_a_limit_do_not_matter(sampler):
    model, inputs = problem(2, a="x1", b="x2", c="1e6*x2")
    plain = sampler(model, inputs, event="a > 3.5 or b > 3.6")
    scaled = sampler(model, inputs, event="a > 3.5 or c > 3.6e6")
    assert scaled.probability == pytest.approx(plain.probability, rel=1e-4)
    assert_near(scaled, norm.sf(3.5) + norm.sf(3.6))


@both
@pytest.mark.parametrize(
    ("event", "truth"),
    [
        ("exp(3*x1) > exp(10.5) or x2 > 4.2", norm.sf(3.5) + norm.sf(4.2)),
        ("trip > 0.5 or x2 > 3.7", norm.sf(3.5) + norm.sf(3.7)),
        ("trip > 0.5 or x1 > 3", norm.sf(3)),
        ("trip > 1.5 or x2 > 3.7", norm.sf(3.7)),
        ("trip > 0.5 or 1 + x2**2 < 0", norm.sf(3.5)),
        ("1 + x1**2 < 0 or x2 > 3.7", norm.sf(3.7)),
        ("x1 > 2.5 and 1e6*x2 > 2e6", norm.sf(2.5) * norm.sf(2)),
        ("trip > 0.5 and x2 > 1", norm.sf(3.5) * norm.sf(1)),
        ("not (-4 < x1 and x1 < 4)", 2 * norm.sf(4)),
        ("x1 > 2 and log(x1 - 2) > 0.5", norm.sf(2 + np.exp(0.5))),
    ],
)
def test_joined_events(sampler, event, truth):
    seeds = 40 if sampler is subset_simulation else 8
    model, inputs = problem(2, trip="x1 > 3.5")
    results = [sampler(model, inputs, event=event, seed=seed) for seed in range(seeds)]
    assert_calibrated(results, truth)
    assert not any(result.failed for result in results)


@pytest.mark.parametrize("dimension", [2, 30])
def test_importance_sampling_is_not_misled_by_the_slope(dimension):
    model, inputs = problem(dimension, g="min(5 - x1, 20*(4 - x2))")
    results = [importance_sampling(model, inputs, seed=seed) for seed in range(8)]
    assert_calibrated(results, 3.196e-5)


@pytest.mark.parametrize("name", PROBLEMS)
def test_importance_sampling_on_the_public_problems(name):
    case = PROBLEMS[name]
    result = importance_sampling(case.model, case.inputs)
    assert result.converged
    assert result.cov < 0.05
    assert_near(result, case.probability)


def test_collapsed_weights_are_not_converged(monkeypatch):
    astray = Mixture.of([Component.round(np.array([6.0, 6.0]))])
    monkeypatch.setattr(Mixture, "blend", lambda *parts: astray)
    result = importance_sampling(*PLANE, budget=20_000)
    assert not result.converged
    assert "collapsed" in result.warnings[0]
    assert result.interval[0] <= PLANE_PROBABILITY <= result.interval[1]


def test_the_sample_grows_to_the_target_cov():
    result = importance_sampling(*PLANE, size=128, target_cov=0.01)
    assert result.converged
    assert result.cov <= 0.01
    assert result.rounds[-1].size > 128


@both
@pytest.mark.parametrize(
    ("hole", "safe", "failed"),
    [
        ("x2 < -2", norm.sf(3) * norm.cdf(2), 1 - norm.cdf(3) * norm.cdf(2)),
        ("x1 > 3.3", norm.sf(3) - norm.sf(3.3), norm.sf(3)),
    ],
)
def test_failed_runs_bound_the_probability_both_ways(sampler, hole, safe, failed):
    model, inputs = problem(2, g=f"where({hole}, log(-1), 3 - x1)")
    counted = Evaluator(model)
    result = sampler(counted, inputs)
    assert result.failed == counted.tally.failed > 0
    assert result.bounds == pytest.approx((safe, failed), rel=0.5)
    assert result.interval[0] < safe < failed < result.interval[1]
    assert f"At {result.failed:,} points" in result.warnings[-1]


@both
def test_a_model_that_fails_before_the_limit_is_not_called_safe(sampler):
    result = sampler(*problem(2, g="where(x1 > 3.5, log(-1), 4 - x1)"))
    assert not result.converged
    assert result.interval[0] == 0
    assert norm.sf(3.5) < result.interval[1] < 3 * norm.sf(3.5)


@both
@settings(max_examples=15)
@given(budget=st.integers(2000, 9000), g=st.sampled_from(["5 - x1", "1 + x1**2", "log(3 - x1)"]))
def test_the_budget_is_never_exceeded(sampler, budget, g):
    model, inputs = problem(3, g=g)
    counted = Evaluator(model)
    assert sampler(counted, inputs, budget=budget).model_calls == counted.calls <= budget


@both
def test_the_failure_sample_follows_the_inputs_given_the_event(sampler):
    model, inputs = problem(2, g="3 - x1")
    result = sampler(model, inputs, size=30_000)
    failures = result.failures
    assert len(failures.u) <= 10_000
    assert (model(failures.x) == failures.y).all()
    assert failures.weights @ failures.x == pytest.approx([norm.pdf(3) / norm.sf(3), 0], abs=0.07)
    assert result.most_likely_point[1] == pytest.approx([3, 0], abs=0.3)


@both
@pytest.mark.parametrize(("event", "side"), [("y > 3.5", 1), ("3.5 < y", 1), ("y <= -3.5", -1)])
def test_the_threshold_curve_is_the_normal_tail(sampler, event, side):
    deeper = {"curve_to": 1e-6} if sampler is subset_simulation else {}
    result = sampler(*problem(2), event=event, size=10_000, **deeper)
    (curve,) = pickle.loads(pickle.dumps(result)).curves
    truth = norm.sf(side * curve.thresholds)
    assert np.mean((curve.low <= truth) & (truth <= curve.high)) > 0.7
    assert curve.threshold_at(1e-6) == pytest.approx(side * norm.isf(1e-6), abs=0.07)
    assert curve.threshold_at(result.probability) == pytest.approx(side * 3.5, abs=0.01)


@both
@pytest.mark.parametrize("other", ["x1 < -3.2", "trip > 0.5"])
def test_a_curve_of_an_or_keeps_the_other_limit(sampler, other):
    model, inputs = problem(1, trip="x1 < -3.2")
    curve = sampler(model, inputs, event=f"x1 > 3 or {other}", size=20_000).curves[0]
    assert curve.probability == pytest.approx(norm.sf(curve.thresholds) + norm.sf(3.2), rel=0.3)


class Backwards(Executor):
    """Runs pickled copies of the tasks, the last first."""

    def map(self, task, shared, items, workload=None):
        copies = [pickle.loads(pickle.dumps((task, shared, item))) for item in items]
        return reversed([run(common, item) for run, common, item in reversed(copies)])


@both
def test_a_seed_fixes_the_result_wherever_tasks_run(sampler):
    model, inputs = problem(2, g="4 - x1 - x2")
    model.chunk_size = 128
    elsewhere = Evaluator(model, executor=Backwards())
    here, there = sampler(model, inputs), sampler(elsewhere, inputs)
    assert (here.interval, here.model_calls) == (there.interval, elsewhere.calls)
    assert sampler(model, inputs, seed=1).probability != here.probability


@both
def test_a_plain_callable(sampler):
    result = sampler(lambda a, b: {"load": a + b}, {"a": STANDARD, "b": STANDARD}, event="load > 4")
    assert_near(result, PLANE_PROBABILITY)


@pytest.mark.parametrize("sample", [sample_subsets, sample_importance])
def test_a_bare_limit_state(sample):
    assert_near(sample(LimitState(lambda u: 4 - u.sum(axis=1), 2)), PLANE_PROBABILITY)


@both
@pytest.mark.parametrize(
    "options",
    [
        {"size": 3},
        {"size": 1e12},
        {"size": 500.5},
        {"size": "many"},
        {"budget": 5},
        {"event": "h<0"},
    ],
)
def test_bad_arguments_are_refused_before_any_call(sampler, options):
    counted = Evaluator(PLANE[0])
    with pytest.raises(InputError):
        sampler(counted, PLANE[1], **options)
    assert counted.calls == 0
