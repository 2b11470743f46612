"""Posteriors as inputs, against closed forms and quadrature."""

import pickle
from functools import cache, partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import uq_service as uq
from uq_service.errors import InputError
from uq_service.inputs.calibrated.matching import _moved
from uq_service.inputs.calibrated.mixture import Mixture
from uq_service.inputs.posterior import Posterior

STANDARD = {"distribution": "normal", "mean": 0, "std": 1}
A, DATA, NOISE = np.array([[1.0, 1.0], [1.0, 1.2], [1.0, 0.7]]), np.array([1.0, 1.1, 0.9]), 0.1
COVARIANCE = np.linalg.inv(A.T @ A / NOISE**2 + np.eye(2))
MEAN = COVARIANCE @ A.T @ DATA / NOISE**2


def linear(v):
    return -np.square((v @ A.T - DATA) / NOISE).sum(axis=1) / 2


def banana(v):
    return -np.square((v[:, 1] - v[:, 0] ** 2 / 2) / 0.2) / 2


def student(v, dof):
    """With the standard normal prior, the posterior is exactly Student's law of scale 0.02."""
    return stats.t.logpdf(v[:, 0], dof, 0.5, 0.02) + v[:, 0] ** 2 / 2


@cache
def after_linear(likelihood=linear):
    inputs = uq.Inputs({"b": STANDARD, "load": STANDARD, "wall": 2.0, "a": STANDARD})
    samples = np.random.default_rng(0).multivariate_normal(MEAN, COVARIANCE, 2000)
    return inputs.given(Posterior(inputs.only(["a", "b"]), samples, likelihood))


@cache
def after_banana():
    inputs, rng = uq.Inputs({"a": STANDARD, "b": STANDARD}), np.random.default_rng(0)
    v = rng.standard_normal((20_000, 2))
    kept = v[np.log(rng.random(len(v))) < banana(v)]
    return inputs.given(Posterior(inputs.only(["a", "b"]), kept, banana))


def margin_of(weights, share, probability):
    """A limit on weights @ (a, b) + share * load, and the std of the part that is calibrated."""
    own = np.sqrt(weights @ COVARIANCE @ weights)
    limit = weights @ MEAN + np.hypot(own, share) * stats.norm.isf(probability)
    return (lambda a, b, load, wall: limit - weights[0] * a - weights[1] * b - share * load), own


@pytest.mark.parametrize("weights", [(1.0, 1.0), (1.0, -1.0)])
@pytest.mark.parametrize("method", [uq.form, uq.importance_sampling, uq.failure_probability])
def test_a_rare_event_after_a_linear_gaussian_calibration_is_exact(method, weights):
    model, _ = margin_of(np.array(weights), 0.02, 1e-7)
    risk = method(model, after_linear())
    assert risk.converged
    assert risk.probability == pytest.approx(1e-7, rel=1e-3 if method is uq.form else 0.15)


@pytest.mark.parametrize(("share", "error"), [(0.15, 0.25), (3.0, 0.06)])
@pytest.mark.parametrize("method", [uq.form, uq.importance_sampling])
def test_the_data_interval_holds_the_probability_at_the_true_values(method, share, error):
    model, own = margin_of(np.array([1.0, 1.0]), share, 1e-4)
    beta = stats.norm.isf(1e-4) * np.hypot(own, share)
    exact = stats.norm.sf((beta + np.array([1.96, -1.96]) * own) / share)
    risk = method(model, after_linear())
    assert risk.data_interval == pytest.approx(exact, rel=error)
    assert risk.findings.fields["data_interval"] == risk.data_interval


@pytest.mark.parametrize(
    ("require", "verdict"), [(5e-5, "not met"), (2e-4, "undecided"), (2e-3, "met")]
)
def test_a_requirement_is_met_only_if_it_holds_at_the_true_values(require, verdict):
    model, _ = margin_of(np.array([1.0, 1.0]), 0.15, 1e-4)
    risk = uq.importance_sampling(model, after_linear(), require=require)
    assert risk.verdict == verdict
    assert "each of a and b is that of moving it alone" in str(risk)
    assert ("more test data" in str(risk)) == (verdict == "undecided")


def test_heavy_tails_are_followed_beyond_the_samples():
    inputs = uq.Inputs({"a": STANDARD})
    samples = stats.t.rvs(8, 0.5, 0.02, (2000, 1), random_state=0)
    after = inputs.given(Posterior(inputs.only(["a"]), samples, partial(student, dof=8)))
    limit = stats.t.isf(1e-6, 8, 0.5, 0.02)
    assert limit > samples.max()
    risk = uq.importance_sampling(lambda a: limit - a, after)
    assert risk.probability == pytest.approx(1e-6, rel=0.1)
    assert after.marginals["a"].std == pytest.approx(stats.t.std(8, scale=0.02), rel=0.01)


def test_the_far_end_of_a_curved_ridge_has_its_weight():
    def along(a):
        return stats.norm.pdf(a) * stats.norm.pdf(a * a / 2, scale=np.hypot(1, 0.2))

    exact = integrate.quad(along, 2.8, 9)[0] / integrate.quad(along, -9, 9)[0]
    assert exact < 1e-5
    risk = uq.importance_sampling(lambda a, b: 2.8 - a, after_banana())
    assert risk.probability == pytest.approx(exact, rel=0.12)


def test_the_nominal_point_lies_on_the_ridge():
    assert banana(after_banana().nominal[None])[0] > -0.5


def test_shapley_effects_refuse_a_curved_posterior_and_take_a_gaussian_one():
    with pytest.raises(InputError, match="curved"):
        uq.shapley(lambda a, b: a + b, after_banana())
    with pytest.raises(InputError, match="the calibration ties"):
        uq.sobol(lambda a, b, load, wall: a + b, after_linear())
    rho2 = COVARIANCE[0, 1] ** 2 / COVARIANCE[0, 0] / COVARIANCE[1, 1]
    found = uq.shapley(lambda a, b, load, wall: a, after_linear()).to_frame()
    assert found.set_index("input")["shapley"]["b"] == pytest.approx(rho2 / 2, abs=0.03)


def test_a_map_that_departs_from_the_posterior_is_corrected(monkeypatch):
    monkeypatch.setattr("uq_service.inputs.calibrated.matching._COUNTS", (1,))
    inputs = uq.Inputs({"a": STANDARD})
    samples = stats.t.rvs(30, 0.5, 0.02, (2000, 1), random_state=0)
    after = inputs.given(Posterior(inputs.only(["a"]), samples, partial(student, dof=30)))
    limit = stats.t.isf(1e-3, 30, 0.5, 0.02)
    with pytest.warns(UserWarning, match="follow only roughly"):
        risk = uq.importance_sampling(lambda a: limit - a, after)
    assert abs(np.log(risk.map_factor)) > 0.2
    assert risk.interval[0] < 1e-3 < risk.interval[1] < 1.3e-3


def flat(v):
    return np.zeros(len(v))


@pytest.mark.parametrize("likelihood", [None, flat])
def test_samples_overrule_a_likelihood_that_does_not_describe_them(likelihood):
    after = after_linear(likelihood)
    assert after.marginals["a"].std == pytest.approx(np.sqrt(COVARIANCE[0, 0]), rel=0.05)
    assert "known only from 2,000 samples" in after.warnings[0]


def test_an_input_whose_parameters_are_calibrated_follows_the_posterior():
    part = {"distribution": "normal", "mean": "a + b", "std": 0.1}
    inputs = uq.Inputs({"part": part, "a": STANDARD, "b": STANDARD})
    after = inputs.given(after_linear().posteriors[0])
    spread = np.sqrt(COVARIANCE.sum() + 0.1**2)
    assert after.marginals["part"].std == pytest.approx(spread, rel=0.01)
    x = after.sample(20_000, np.random.default_rng(0))
    assert (x[:, 0].mean(), x[:, 0].std()) == pytest.approx((MEAN.sum(), spread), rel=0.02)


def test_a_fitted_input_keeps_its_data_beside_a_posterior():
    data = np.random.default_rng(0).normal(10, 1, 20).tolist()
    inputs = uq.Inputs(
        {"R": {"distribution": "normal", "data": data}, "a": STANDARD, "b": STANDARD}
    )
    after = inputs.given(after_linear().posteriors[0])
    before, given_data = (
        uq.form(lambda R, a, b: R - 6 - 1e-3 * (a + b), each) for each in (inputs, after)
    )
    assert given_data.data_interval == pytest.approx(before.data_interval, rel=0.1)


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        (lambda: uq.Inputs({"a": STANDARD, "b": STANDARD}, [["b", "a", 0.5]]), "is correlated"),
        (lambda: uq.Inputs({"a": STANDARD | {"mean": "b"}, "b": STANDARD}), "follow"),
        (after_linear, "was calibrated with"),
    ],
)
def test_a_parameter_cannot_be_parted_from_what_it_depends_on(inputs, cause):
    with pytest.raises(InputError, match=f"{cause}.* Add 'b'"):
        inputs().only(["a"])


def test_a_posterior_is_used_whole():
    with pytest.raises(InputError, match="joint posterior of a, b"):
        uq.Inputs({"a": after_linear().entries["a"]})


def test_a_point_maps_to_the_same_bits_in_any_batch_and_process():
    after = after_banana()
    u = np.random.default_rng(1).normal(0, 2, (50, 2))
    whole = after.from_standard(u)
    assert np.array_equal(whole, np.vstack([after.from_standard(each[None]) for each in u]))
    assert np.array_equal(whole, pickle.loads(pickle.dumps(after)).from_standard(u))
    assert after.to_standard(whole) == pytest.approx(u, abs=1e-6)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.integers(1, 6), st.integers(1, 4))
def test_the_first_coordinate_of_any_mixture_has_its_exact_rank(seed, count, dimension):
    rng = np.random.default_rng(seed)
    whitening = np.tril(rng.normal(size=(count, dimension, dimension)), -1)
    whitening += np.eye(dimension) * rng.lognormal(size=(count, dimension, 1))
    weights, means = rng.dirichlet(np.ones(count)), rng.normal(0, 5, (count, dimension))
    mixture, u = Mixture(np.log(weights), means, whitening), rng.normal(0, 3, (20, dimension))
    v = mixture.from_standard(u)
    below = stats.norm.cdf(v[:, :1], means[:, 0], 1 / whitening[:, 0, 0]) @ weights
    assert below == pytest.approx(stats.norm.cdf(u[:, 0]), rel=1e-8, abs=0)
    assert mixture.to_standard(v) == pytest.approx(u, abs=1e-6)


def test_no_part_of_the_map_swells_far_beyond_the_prior():
    # Where values are exponentials of the scores, such a part would own the mean, however light.
    mixture = Mixture(np.zeros(1), np.zeros((1, 2)), np.eye(2)[None])
    for _ in range(5):
        mixture = _moved(mixture, np.array([[0, 0, 0, -1.0, 0, 0]]))
    assert mixture.from_standard(np.array([[6.0, 0.0]]))[0, 0] < 10
