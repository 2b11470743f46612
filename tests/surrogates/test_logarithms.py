"""Fits of logarithms, which must stay right in the user's units."""

import numpy as np
import pytest
from scipy import stats

from surrogates import BestSurrogate, GaussianProcess, PolynomialChaos, Quadratic
from surrogates.coding import logarithm_of
from surrogates.storage import dumps, loads
from uq_service.analysis.fitting.findings import describe
from uq_service.errors import RunError
from uq_service.formulas import FormulaSet
from uq_service.models.surrogate import Prediction, SurrogateModel

LOGNORMAL = {"distribution": "lognormal", "log_mean": 0, "log_std": 0.6}


def power_law(seed, count, noise=0.0):
    rng = np.random.default_rng(seed)
    x = rng.uniform([1, 50], [30, 120], (count, 2))
    return x, x[:, 1] ** 2 / x[:, 0] ** 3 * np.exp(noise * rng.normal(size=count))


def study(formula, inputs, **steps):
    doe = {"method": "design", "kind": "lhs", "size": 30}
    return {"inputs": inputs, "model": {"formula": {"y": formula}}, "steps": {"doe": doe, **steps}}


@pytest.mark.parametrize(
    ("kind", "sign"), [(Quadratic, -1), (PolynomialChaos, 1), (GaussianProcess, 1)]
)
def test_a_power_law_is_found_and_saved(kind, sign):
    (x, y), (points, truth) = power_law(0, 25), power_law(1, 50)
    fitted = kind(logarithm="auto").fit(x, sign * y)
    assert fitted.predict(points) == pytest.approx(sign * truth, rel=0.01)
    assert np.array_equal(fitted.validation_[0].observed, sign * y)
    assert np.array_equal(loads(dumps(fitted)).predict(points)[:, 0], fitted.predict(points))


@pytest.mark.parametrize("seed", range(5))
def test_a_positive_sum_with_added_noise_is_left_alone(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0.1, 5, (80, 2))
    y = 1 + x @ [2, 3] + 0.2 * rng.normal(size=80)
    assert Quadratic(logarithm="auto").fit(x, y).fits_[0].method == "quadratic"


def test_only_the_input_that_spans_decades_is_logged():
    rng = np.random.default_rng(0)
    x = np.column_stack([10 ** rng.uniform(2, 7, 40), rng.random(40)])
    fitted = Quadratic(logarithm="auto").fit(x, np.log10(x[:, 0]) - 9 * x[:, 1])
    assert fitted.predict([[1e3, 0.5]]) == pytest.approx(-1.5)
    assert fitted.surrogate_.far_outside([[1e3, 0.5], [0, 0.5]]).tolist() == [False, True]
    assert np.isfinite(fitted.predict([[0, 0.5]]))


def test_mean_std_and_band_are_those_of_the_lognormal_scatter():
    fitted = Quadratic("linear", logarithm="auto").fit(*power_law(0, 4000, noise=0.5))
    columns = Prediction.of(SurrogateModel(fitted.surrogate_), np.array([[2.0, 100.0]])).columns
    law = stats.lognorm(0.5, scale=100**2 / 2**3)
    found = [columns[name][0] for name in ("y", "y_std", "y_low", "y_high")]
    assert found == pytest.approx([law.mean(), law.std(), *law.interval(0.95)], rel=0.05)


def test_the_band_of_a_process_holds_new_runs_of_every_size():
    fitted = GaussianProcess(logarithm="auto", folds=0).fit(*power_law(0, 150, noise=0.3))
    points, truth = power_law(1, 2000, noise=0.3)
    for part in (truth < np.median(truth), truth > np.median(truth)):
        assert 0.9 < fitted.surrogate_.test(points[part], truth[part])[0].coverage < 0.99


def test_the_equation_is_a_formula_for_the_output_itself():
    x, y = power_law(0, 30, noise=0.1)
    fitted = Quadratic(logarithm="log").fit(x, -y)
    formula = FormulaSet({"y": fitted.equations_[0].removeprefix("y = ")}, ["x0", "x1"])
    assert formula(x)[:, 0] == pytest.approx(fitted.predict(x), rel=1e-5)


def test_the_best_candidate_is_right_at_small_values_too():
    (x, y), (points, truth) = power_law(2, 60, noise=0.01), power_law(3, 200)
    candidates = [GaussianProcess(folds=0), Quadratic(logarithm="auto")]
    assert BestSurrogate(candidates).fit(x, y).predict(points) == pytest.approx(truth, rel=0.03)


def test_added_points_are_logged_too():
    x, y = power_law(0, 12)
    fitted = GaussianProcess(logarithm="log", noise=0, folds=0).fit(x, y + 1)
    assert fitted.add_points([[9, 80]], [12]).predict([[9, 80]]) == pytest.approx(12, rel=1e-3)
    with pytest.raises(ValueError, match="logarithm"):
        fitted.add_points([[8, 80]], [-1])


def test_a_negative_prediction_of_a_positive_output_warns(run):
    with pytest.warns(UserWarning, match="never negative"):
        Quadratic("linear").fit([[1], [2], [3]], [1, 4, 9]).predict([[0]])
    fit = {"method": "quadratic", "degree": 1, "data": "doe"}
    at = {"method": "evaluate", "using": "fit", "at": {"a": 0.3}}
    steps = run(study("a**3", {"a": LOGNORMAL}, fit=fit, at=at))["steps"]
    assert any("negative 'y'" in each for each in steps["at"]["warnings"])


def test_moments_and_indices_are_in_the_outputs_own_unit(run):
    written = study(
        "a / sqrt(b)",
        {"a": LOGNORMAL, "b": LOGNORMAL},
        fit={"method": "pce", "data": "doe"},
        sobol={"method": "sobol", "using": "fit"},
    )
    steps = run(written)["steps"]
    assert steps["fit"]["transform"]["y"] == {"output": "log", "log_inputs": ["a", "b"]}
    # For a product of independent factors, from each factor's squared coefficient of variation.
    own, whole = np.expm1([0.36, 0.09]), np.expm1(0.45)
    mean, found = np.exp(0.45 / 2), steps["fit"]["statistics"]["y"]
    assert [found["mean"], found["std"]] == pytest.approx([mean, mean * whole**0.5], rel=0.01)
    for step in ("fit", "sobol"):
        a = steps[step]["indices"]["y"]["a"]
        assert a["first_interval"][0] < own[0] / whole < a["first_interval"][1]
        assert [a["first"], a["total"]] == pytest.approx([own[0] / whole, 1 - own[1] / whole], 0.05)


@pytest.mark.parametrize(
    ("event", "form"), [("y < 0", "none"), ("z > 2", "none"), ("y < 0.1", "log")]
)
def test_an_output_whose_sign_an_event_asks_about_keeps_it_free(run, event, form):
    risk = {"method": "monte_carlo", "size": 100, "using": "fit", "event": event}
    fit = {"method": "quadratic", "transform": "auto", "data": "doe"}
    written = study("a**3", {"a": LOGNORMAL}, fit=fit, risk=risk) | {"derived": {"z": "1 - y"}}
    steps = run(written)["steps"]
    assert steps["fit"]["transform"]["y"]["output"] == form
    assert not any("negative" in each for each in steps["risk"]["warnings"])


def test_a_saved_logarithm_warns_when_asked_to_pass_zero(run, tmp_path):
    x = np.linspace(0.2, 5, 20)[:, None]
    fitted = Quadratic(logarithm="log").fit(x, x[:, 0] ** 3)
    assert logarithm_of(fitted.fits_[0])
    (tmp_path / "saved.json").write_text(dumps(fitted))
    written = {
        "inputs": {"x0": LOGNORMAL},
        "model": {"surrogate": str(tmp_path / "saved.json")},
        "steps": {"risk": {"method": "monte_carlo", "size": 100, "event": "y <= 0"}},
    }
    assert any("never pass zero" in each for each in run(written)["steps"]["risk"]["warnings"])


def test_a_logarithm_of_both_signs_is_refused_by_name(run):
    fit = {"method": "gp", "transform": "log", "data": "doe"}
    with pytest.raises(RunError, match=r"'y' runs from -.* no logarithm"):
        run(study("a - 1", {"a": LOGNORMAL}, fit=fit))


def test_an_input_that_holds_zeros_is_logged_with_a_shift():
    x = np.linspace(0, 50, 30)[:, None]
    fitted = Quadratic(logarithm="auto").fit(x, np.log(x[:, 0] + 5) - 3)
    assert "log(x0 + 5)" in fitted.equations_[0]
    assert loads(dumps(fitted)).predict([[0.5]]) == pytest.approx(np.log(5.5) - 3)
    assert not fitted.surrogate_.far_outside([[0]]).any()


def test_each_output_of_a_process_takes_its_own_logarithms(run):
    written = study("a**3", {"a": LOGNORMAL}, fit={"method": "gp", "data": "doe", "restarts": 0})
    written["model"]["formula"]["z"] = "a - 1"
    written["steps"]["doe"]["size"] = 12
    forms = run(written)["steps"]["fit"]["transform"]
    assert (forms["y"]["log_inputs"], forms["z"]["log_inputs"]) == (["a"], [])


def test_a_logged_output_is_drawn_on_logarithmic_axes_with_relative_residuals():
    fitted = Quadratic(logarithm="log").fit(*power_law(0, 60, noise=0.1))
    parity, residuals = describe(fitted.surrogate_, 60, (), None).exhibits["parity"].panels
    assert parity.log_x and parity.log_y
    assert np.std(residuals.layers[0].y) == pytest.approx(10, rel=0.3)


def test_a_point_absurdly_far_below_the_runs_has_no_certainty():
    fitted = Quadratic("linear", logarithm="log").fit(*power_law(0, 30, noise=0.1))
    assert fitted.predict([[10, -1e9]], return_std=True)[1] == np.inf
