import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.preprocessing import PolynomialFeatures

from surrogates import Quadratic


def test_coefficients_are_in_the_units_of_the_data():
    x = np.random.default_rng(0).normal([620, 0.1], [15, 0.002], (12, 2))
    t, d = x.T
    fitted = Quadratic("full").fit(x, 3 + 2 * t - 50 * d + 0.01 * t**2 + 4 * t * d - 900 * d**2)
    found = {each.term: each.value for each in fitted.coefficients_[0]}
    wanted = {"1": 3, "x0": 2, "x1": -50, "x0**2": 0.01, "x1**2": -900, "x0*x1": 4}
    assert found == pytest.approx(wanted, rel=1e-5)


def test_the_printed_equation_reproduces_the_fit_far_from_the_origin():
    x = np.random.default_rng(0).normal([1e5, 3], [10, 1], (20, 2))
    fitted = Quadratic("full").fit(x, np.sin(x[:, 0] / 20) * x[:, 1])
    values = eval(fitted.equations_[0].removeprefix("y = "), {"x0": x[:, 0], "x1": x[:, 1]})
    np.testing.assert_allclose(values, fitted.predict(x), atol=1e-4)


def test_standard_errors_match_scipy():
    rng = np.random.default_rng(1)
    x = rng.normal(50, 5, 15)
    y = 2 * x + rng.standard_normal(15)
    intercept, slope = Quadratic("linear").fit(x[:, None], y).coefficients_[0]
    line = stats.linregress(x, y)
    assert slope.standard_error == pytest.approx(line.stderr)
    assert intercept.standard_error == pytest.approx(line.intercept_stderr)
    assert slope.interval == pytest.approx(stats.t.interval(0.95, 13, line.slope, line.stderr))


def test_leave_one_out_equals_refitting():
    x = np.random.default_rng(2).random((18, 3))
    y = np.exp(x.sum(axis=1))
    terms = PolynomialFeatures(2).fit_transform(x)
    refitted = cross_val_predict(LinearRegression(), terms, y, cv=LeaveOneOut())
    validation = Quadratic("full").fit(x, y).validation_[0]
    np.testing.assert_allclose(validation.predicted, refitted)
    assert validation.q2 == pytest.approx(1 - np.mean((y - refitted) ** 2) / y.var())
    assert validation.max_error == pytest.approx(np.abs(y - refitted).max())
    assert validation.q2_interval[0] < validation.q2 < validation.q2_interval[1]


@pytest.mark.parametrize(("terms", "needed"), [("linear", 7), ("pure", 13), ("full", 28)])
def test_fewer_runs_than_coefficients_are_refused(terms, needed):
    x = np.random.default_rng(0).random((needed, 6))
    with pytest.raises(ValueError, match=f"at least {needed} runs"):
        Quadratic(terms).fit(x[1:], x[1:, 0])
    saturated = Quadratic(terms).fit(x, x[:, 0])
    assert np.isnan(saturated.validation_[0].q2)
    assert "error is unknown" in saturated.warnings_[0]


def test_the_square_of_a_two_level_input_is_left_out():
    x = np.array([[a, b] for a in (1.0, 3.0) for b in range(6)])
    fitted = Quadratic("pure").fit(x, x[:, 0] + x[:, 1] ** 2)
    assert [each.term for each in fitted.coefficients_[0]] == ["1", "x0", "x1", "x1**2"]
    assert "cannot tell 1 of" in fitted.warnings_[0]
