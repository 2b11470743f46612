"""What every estimator must do."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import surrogates
from surrogates import BestSurrogate, GaussianProcess, PolynomialChaos, Quadratic
from surrogates.storage import dumps, loads

# Few folds and a low degree keep the tests quick; the code that runs is the same.
ESTIMATORS = [Quadratic(), GaussianProcess(folds=3), PolynomialChaos(degree=5, folds=2)]
ESTIMATORS.append(BestSurrogate(list(ESTIMATORS)))


@pytest.fixture(params=ESTIMATORS, ids=lambda each: type(each).__name__)
def estimator(request):
    return clone(request.param)


def smooth(x):
    return np.sin(2 * x[:, 0]) + x[:, 1] ** 2 + 0.5 * x[:, 0] * x[:, 1]


def points(count, seed=0):
    return np.random.default_rng(seed).random((count, 2))


@pytest.mark.parametrize(
    "quick",
    [
        Quadratic(),
        GaussianProcess("matern52", restarts=0, folds=0),
        PolynomialChaos(degree=2, truncation=1.0, folds=0),
        BestSurrogate([Quadratic("linear"), Quadratic()]),
    ],
    ids=lambda each: type(each).__name__,
)
@pytest.mark.filterwarnings("ignore:.*never negative")
def test_scikit_learn_accepts_it(quick):
    assert all(each["status"] != "failed" for each in check_estimator(quick, on_skip=None))


def test_it_works_in_a_pipeline(estimator):
    x = points(40)
    assert (
        cross_val_score(make_pipeline(StandardScaler(), estimator), x, smooth(x), cv=2).min() > 0.98
    )


def test_columns_near_1e10_and_1e_minus_7_fit_as_in_unit_scale(estimator):
    x, new, unit = points(25), points(50, 1), np.array([1e10, 1e-7])
    plain = clone(estimator).fit(x, smooth(x))
    scaled = estimator.fit((x + 1) * unit, smooth(x))
    np.testing.assert_allclose(scaled.predict((new + 1) * unit), plain.predict(new), atol=1e-6)
    assert scaled.validation_[0].rmse == pytest.approx(plain.validation_[0].rmse, rel=1e-2)


@settings(max_examples=8)
@given(st.floats(-100, 100), st.floats(-100, 100), st.floats(-1e3, 1e3))
def test_no_result_depends_on_units(input_power, output_power, shift):
    x, new, a, b = points(15), points(9, 1), 10**input_power, 10**output_power
    y = np.abs(x[:, 0] - 0.4) + x[:, 1]
    for each in (Quadratic(), GaussianProcess(folds=0), PolynomialChaos(degree=3, folds=0)):
        mean, std = clone(each).fit(x, y).predict(new, return_std=True)
        other = clone(each).fit((x + shift) * a, y * b).predict((new + shift) * a, return_std=True)
        np.testing.assert_allclose(np.array(other) / b, [mean, std], rtol=1e-3)


def test_nearly_coincident_points_fit(estimator):
    x = np.array([[0], [1e-10], [0.5], [1]])
    assert estimator.fit(x, 2 * x[:, 0] + 1).predict([[0.25]]) == pytest.approx(1.5, abs=0.1)


def test_a_near_twin_does_not_vouch_for_a_run():
    x, y = points(20), np.random.default_rng(3).standard_normal(20)
    fitted = GaussianProcess(folds=0).fit(np.vstack([x, x + 1e-10]), np.tile(y, 2))
    assert fitted.validation_[0].q2 < 0.5


def test_scatter_at_repeated_points_is_noise(estimator):
    x = np.repeat(np.linspace(0, 1, 12), 6)[:, None]
    y = 3 * x[:, 0] + np.random.default_rng(0).normal(0, 0.1, len(x))
    mean, std = estimator.fit(x, y).predict([[0.5]], return_std=True)
    assert mean == pytest.approx(1.5, abs=0.1)
    assert std == pytest.approx(0.1, rel=0.3)


def test_a_constant_output_and_a_constant_input_fit_and_say_so(estimator):
    x = np.column_stack([points(20), np.full(20, 0.1)])
    estimator.fit(x, np.column_stack([smooth(x), np.full(20, 7.3)]))
    mean, std = estimator.predict([[0.5, 0.5, 0.1]], return_std=True)
    assert mean[0, 0] == pytest.approx(np.sin(1) + 0.375, abs=0.03)
    assert (mean[0, 1], std[0, 1]) == (7.3, 0)
    assert np.isnan(estimator.validation_[1].q2)
    said = " ".join(estimator.warnings_)
    assert "'x2' is 0.1 in every run" in said and "'y1' is 7.3 in every run" in said


def test_outputs_f_and_1000_f_have_deviations_in_that_ratio(estimator):
    x = points(20)
    _, std = estimator.fit(x, np.outer(smooth(x), [1, 1000])).predict(points(9, 1), return_std=True)
    np.testing.assert_allclose(std[:, 1] / std[:, 0], 1000, rtol=1e-3)


def test_pure_noise_entered_twice_is_still_a_poor_fit(estimator):
    x, y = points(25), np.random.default_rng(3).standard_normal(25)
    estimator.fit(np.tile(x, (2, 1)), np.tile(y, 2))
    assert estimator.validation_[0].q2 < 0.3
    assert any("fits poorly" in each for each in estimator.warnings_)


def test_saving_keeps_predictions_errors_and_warnings(estimator, tmp_path):
    x, new = points(20), points(30, 1)
    estimator.fit(x, np.column_stack([smooth(x), np.ones(20)]))
    surrogates.save(estimator, tmp_path / "fit.json")
    for copy in (
        surrogates.load(tmp_path / "fit.json"),
        pickle.loads(pickle.dumps(estimator.surrogate_)),
    ):
        np.testing.assert_allclose(copy.predict_with_std(new), estimator.predict(new, True), 1e-9)
        assert copy.warnings == estimator.warnings_
        assert copy.validations[0].q2 == estimator.validation_[0].q2


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda saved: saved.update(format=4), "format 4"),
        (lambda saved: saved.pop("kind"), "not a saved surrogate"),
        (lambda saved: saved["fits"][0].update(method="os.system"), "damaged"),
        (lambda saved: saved["fits"][0].update(weights={"shape": [1], "values": [1]}), "damaged"),
        (lambda saved: saved.update(output_names=["a", "b"]), "damaged"),
        (lambda saved: saved.update(units=[["x0"]]), "damaged"),
    ],
)
def test_a_foreign_or_damaged_file_is_refused(damage, message):
    saved = json.loads(dumps(GaussianProcess(folds=0).fit(points(9), smooth(points(9)))))
    damage(saved)
    with pytest.raises(ValueError, match=message):
        loads(json.dumps(saved))


def test_loading_needs_no_scikit_learn(tmp_path):
    surrogates.save(GaussianProcess().fit(points(9), smooth(points(9))), tmp_path / "fit.json")
    code = "import sys, surrogates; surrogates.load('fit.json'); print('sklearn' in sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "False\n"


def test_points_beyond_the_range_or_off_the_correlation_are_far_outside():
    along = np.linspace(0, 1, 40)
    x = np.column_stack([along, along + 0.02 * np.sin(40 * along)])
    far = Quadratic("linear").fit(x, along).surrogate_.far_outside
    assert far([[0.5, 0.5], [1.1, 1.1], [1.4, 1.4], [0.1, 0.9]]).tolist() == [0, 0, 1, 1]


def test_the_best_surrogate_is_chosen_for_each_output():
    x = points(30)
    y = np.column_stack([1 + x[:, 0] * x[:, 1], np.exp(np.sin(4 * x.sum(axis=1)))])
    best = BestSurrogate([Quadratic(), GaussianProcess(folds=3)]).fit(x, y)
    assert [fit.method for fit in best.fits_] == ["quadratic", "gp"]
    assert best.ranking_[1][0].validation.rmse < best.ranking_[1][1].validation.rmse


def test_a_candidate_that_cannot_be_fitted_is_ranked_last():
    best = BestSurrogate([Quadratic("full"), Quadratic("linear")]).fit(points(5), np.arange(5.0))
    assert "at least 6 runs" in best.ranking_[0][-1].refusal
