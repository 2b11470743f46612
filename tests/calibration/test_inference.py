"""The inference, against closed forms and quadrature of the true model's posterior."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import softmax

from uq_service.analysis.calibration.inference import infer
from uq_service.analysis.calibration.inferred import DIRECT_BUDGET, least_budget
from uq_service.analysis.calibration.observed import Noise, Observed
from uq_service.errors import RunError
from uq_service.inputs import Inputs

TIMES = np.linspace(0.2, 5, 12)


def standard(dimension):
    law = {"distribution": "normal", "mean": 0, "std": 1}
    return Inputs({f"x{i}": law for i in range(dimension)})


def measured(values, std=None):
    return Observed(np.asarray(values, float), np.zeros(len(values), int), (Noise(std),))


def simulated(model, truth, std):
    exact = model(np.array([truth]))[0]
    return measured(exact + std * np.random.default_rng(1).standard_normal(len(exact)), std)


class Counted:
    def __init__(self, model):
        self.model, self.batches = model, []

    def __call__(self, u):
        self.batches.append(u.copy())
        return self.model(u)

    @property
    def u(self):
        return np.vstack(self.batches)


def on_a_grid(model, observed, dimension):
    axis = np.linspace(-4.5, 4.5, 400 if dimension == 2 else 9000)
    u = np.stack(np.meshgrid(*[axis] * dimension), axis=-1).reshape(-1, dimension)
    misfits = (((model(u) - observed.values) / observed.noises[0].std) ** 2).sum(axis=1)
    return u, softmax(-0.5 * (np.nan_to_num(misfits, nan=np.inf) + (u**2).sum(axis=1)))


def assert_matches(inferred, model, observed, within=0.15):
    u, weights = on_a_grid(model, observed, inferred.u.shape[1])
    mean = weights @ u
    std = np.sqrt(weights @ (u - mean) ** 2)
    assert np.all(np.abs(inferred.u.mean(axis=0) - mean) < within * std)
    assert inferred.u.std(axis=0) == pytest.approx(std, rel=within)


def growth(u):
    return np.exp(0.4 * u[:, :1]) * TIMES + u[:, 1:]


def stepped(u):
    return u[:, :1] + u[:, 1:] * TIMES + 0.3 * (u[:, :1] > 0.42)


def wave(u):
    return np.sin((4 + 1.5 * u[:, :1]) * np.linspace(0, 10, 40) + 0.7 * u[:, 1:])


def test_a_linear_model_gives_the_closed_form_far_into_the_tails():
    design = np.vander(np.linspace(0, 1, 9), 3)
    observed = simulated(lambda u: u @ design.T, [0.5, -1.0, 1.0], 0.05)
    inferred = infer(standard(3), lambda u: u @ design.T, observed, budget=40)
    covariance = np.linalg.inv(design.T @ design / 0.05**2 + np.eye(3))
    mean, root = covariance @ design.T @ observed.values / 0.05**2, np.linalg.cholesky(covariance)
    white = np.linalg.solve(root, (inferred.u - mean).T)
    assert inferred.converged
    assert white.mean(axis=1) == pytest.approx(0, abs=0.07)
    assert np.cov(white) == pytest.approx(np.eye(3), abs=0.1)
    u = mean + np.vstack([np.zeros(3), 6 * root.T, -6 * root.T])
    densities = pickle.loads(pickle.dumps(inferred.log_likelihood))(u) - 0.5 * (u**2).sum(axis=1)
    assert densities[1:] - densities[0] == pytest.approx(-18, abs=0.01)
    assert inferred.predictions == pytest.approx(inferred.u[:500] @ design.T, abs=1e-4)


def test_unknown_noise_gives_students_law():
    values = 0.3 + 0.02 * np.random.default_rng(2).standard_normal(8)
    inferred = infer(standard(1), lambda u: np.repeat(u, 8, axis=1), measured(values), budget=30)
    levels = [0.05, 0.5, 0.95]
    student = stats.t(7, values.mean(), stats.sem(values))
    assert np.quantile(inferred.u, levels) == pytest.approx(
        student.ppf(levels), abs=0.2 * student.std()
    )
    stds = values.std(ddof=1) * np.sqrt(7 / stats.chi2(7).isf(levels))
    assert np.quantile(inferred.noise, levels) == pytest.approx(stds, rel=0.06)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(1, 300), st.floats(0.05, 4), st.floats(0.05, 4))
def test_the_noise_is_integrated_out_as_by_quadrature(count, first, second):
    law = stats.lognorm(0.7, scale=0.5)
    noise = Noise(prior=lambda z: 0.5 * np.exp(0.7 * z))
    observed = Observed(np.zeros(count), np.zeros(count, int), (noise,))

    def exact(rms):
        stds = np.geomspace(1e-3, 200, 20_000)
        logs = law.logpdf(stds) - count * (np.log(stds) + 0.5 * (rms / stds) ** 2)
        return logs.max() + np.log(integrate.trapezoid(np.exp(logs - logs.max()), stds))

    own = observed.log_likelihood(count * np.array([[first], [second]]) ** 2)
    assert own[0] - own[1] == pytest.approx(exact(first) - exact(second), abs=0.02)


def test_two_modes_get_their_weights():
    def model(u):
        return (1 + u[:, :1]) ** 2 * TIMES + u[:, 1:]

    observed = simulated(model, [0.0, 0.5], 0.3)
    inferred = infer(standard(2), model, observed, budget=60)
    u, weights = on_a_grid(model, observed, 2)
    assert inferred.converged
    assert np.array_equal(inferred.modes, inferred.u[:, 0] < -1)
    assert inferred.modes.mean() == pytest.approx(weights @ (u[:, 0] < -1), abs=0.03)


def test_a_thin_curved_ridge_is_one_mode():
    def model(u):
        return np.exp(-0.5 * u[:, :1]) + 0.7 * np.exp(-0.5 * u[:, 1:])

    observed = measured([2.0], 0.03)
    inferred = infer(standard(2), model, observed, budget=40)
    assert inferred.converged and not inferred.modes.any()
    assert_matches(inferred, model, observed)


def test_the_best_of_many_basins_is_found():
    observed = simulated(wave, [1.3, 0.4], 0.3)
    inferred = infer(standard(2), wave, observed, budget=600)
    u, weights = on_a_grid(lambda u: wave([1.3, 0.4] + u / [40, 5]), observed, 2)
    assert inferred.converged
    assert inferred.u[:, 0].mean() == pytest.approx(1.3 + weights @ u[:, 0] / 40, abs=0.01)


def test_many_basins_and_few_runs_do_not_converge():
    assert "search" in infer(standard(2), wave, simulated(wave, [1.3, 0.4], 0.3), budget=30).doubts


def test_a_step_in_the_posterior_ends_the_learning_unconverged():
    inferred = infer(standard(2), stepped, simulated(stepped, [0.4, 0.2], 0.2), budget=1000)
    assert inferred.doubts == ("rough",)
    assert inferred.points < 300


def test_a_large_budget_samples_the_model_itself():
    observed, model = simulated(stepped, [0.4, 0.2], 0.2), Counted(stepped)
    inferred = infer(standard(2), model, observed, budget=DIRECT_BUDGET)
    assert (inferred.basis, inferred.converged) == ("model", True)
    assert inferred.points == len(model.u) <= DIRECT_BUDGET
    assert_matches(inferred, stepped, observed, within=0.1)
    assert np.array_equal(inferred.predictions, stepped(inferred.u[:500]))


def test_the_surrogates_error_does_not_average_away_over_repeats():
    def model(u):
        return np.repeat(np.sin(2 * u) + 2 * u, 400, axis=1)

    observed = simulated(model, [0.45], 0.01)
    inferred = infer(standard(1), model, observed, budget=least_budget(1))
    assert "budget" in inferred.doubts
    # Exact runs would give a standard deviation of 0.00015.
    assert abs(inferred.u.mean() - 0.45) < 3 * inferred.u.std()
    assert inferred.u.std() > 0.005


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(least_budget(2), 25), st.integers(1, 30), st.integers(0, 99))
def test_the_budget_is_never_exceeded(budget, batch, seed):
    model, observed = Counted(wave), simulated(wave, [0.2, 0.4], 0.3)
    inferred = infer(standard(2), model, observed, budget=budget, batch=batch, seed=seed)
    assert inferred.points == len(model.u) <= budget
    assert np.array_equal(inferred.best_prediction, wave(inferred.best_u[None])[0])


def test_other_measurements_begin_with_the_same_runs_and_earlier_runs_save_calls():
    first, second, third = Counted(growth), Counted(growth), Counted(growth)
    infer(standard(2), first, simulated(growth, [0.8, 0.5], 0.1), budget=40)
    observed = simulated(growth, [0.7, 0.3], 0.2)
    infer(standard(2), second, observed, budget=60)
    assert np.array_equal(first.batches[0], second.batches[0])
    assert {len(batch) % 4 for batch in second.batches} == {0}
    inferred = infer(standard(2), third, observed, budget=60, earlier=(first.u, growth(first.u)))
    assert inferred.converged and inferred.points <= 8
    assert_matches(inferred, growth, observed)


@pytest.mark.parametrize(
    ("fails", "doubts"),
    [
        (lambda u: u[:, :1] < -0.3, ()),
        (lambda u: np.sin(1e5 * (u.sum(axis=1, keepdims=True) + 0.1)) < -0.9, ()),
        (lambda u: u[:, :1] > 0.8, ("failed",)),
    ],
    ids=["far away", "at random", "in the posterior"],
)
def test_failed_runs_cast_doubt_only_where_they_may_hide_a_fit(fails, doubts):
    def model(u):
        return np.where(fails(u), np.nan, growth(u))

    observed = simulated(growth, [0.8, 0.5], 0.3)
    inferred = infer(standard(2), model, observed, budget=500)
    assert inferred.doubts == doubts
    assert 0 < inferred.failed < inferred.points < 120
    assert_matches(inferred, model if doubts else growth, observed, within=0.4 if doubts else 0.15)


def test_a_batch_wider_than_the_surrogate_still_learns():
    def model(u):
        return np.abs(u) ** 1.5 + 3 * u

    observed = measured([0.1], 1e-4)
    inferred = infer(standard(1), model, observed, budget=660, batch=220)
    assert inferred.check.passed and inferred.surrogate_error < 0.1


def test_a_model_that_always_fails_is_an_error():
    with pytest.raises(RunError, match="0 of 80 runs"):
        infer(standard(2), lambda u: growth(u) * np.nan, measured(TIMES, 0.1), budget=1000)


def test_a_model_that_ignores_the_parameters_leaves_the_prior():
    inferred = infer(
        standard(2), lambda u: np.ones((len(u), 3)), measured([1, 1, 1], 0.1), budget=40
    )
    assert inferred.converged
    assert np.cov(inferred.u.T) == pytest.approx(np.eye(2), abs=0.1)


def test_a_thin_posterior_far_in_the_priors_tail_is_reached():
    inferred = infer(standard(1), lambda u: u, measured([6.5], 0.01), budget=30)
    assert inferred.converged
    assert inferred.u.mean() == pytest.approx(6.5 / (1 + 0.01**2), abs=0.001)
    assert inferred.u.std() == pytest.approx(0.01, rel=0.1)


def test_measurements_beyond_any_run_do_not_converge():
    assert "reach" in infer(standard(1), lambda u: u, measured([12.0], 0.1), budget=30).doubts


def test_absurd_values_in_part_of_the_prior_do_no_harm():
    observed = simulated(growth, [0.8, 0.5], 0.3)
    inferred = infer(
        standard(2), lambda u: np.where(u[:, :1] < -0.5, 1e200, growth(u)), observed, budget=40
    )
    assert_matches(inferred, growth, observed)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_second_fit_behind_a_jump_is_found(seed):
    def stalling(u):
        a, b = u.T
        return np.column_stack([a - 1.5 * (a > 1.2), b + 0.2 * a * (a <= 1.2)])

    observed = measured([0.0, 0.3], 0.05)
    assert_matches(infer(standard(2), stalling, observed, budget=50, seed=seed), stalling, observed)
