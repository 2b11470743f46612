"""Surrogates of curves, against the closed forms that the curves come from."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import qmc

import surrogates
from surrogates import BestSurrogate, GaussianProcess, PolynomialChaos, Quadratic
from surrogates.alignment import filled
from surrogates.curves import interpolated
from surrogates.storage import dumps, loads
from uq_service.errors import InputError
from uq_service.study.loader import load_study

T = np.linspace(0, 1, 81)
HERTZ = np.geomspace(1, 100, 161)


def points(count, inputs=3, seed=0):
    return qmc.LatinHypercube(inputs, rng=seed).random(count)


def two_shapes(x):
    return 5 + np.outer(x[:, 0] * x[:, 1], T**2) + np.outer(x[:, 2], np.sin(9 * T))


def leaving_pulse(x):
    size, place, width = x.T[:, :, None]
    return (1 + size) / np.cosh((T - 0.4 - 0.8 * place) / (0.05 + 0.03 * width))


def delayed_step(x):
    gain, delay, rate = x.T[:, :, None]
    late = np.maximum(T - 0.1 - 0.4 * delay, 0) * (15 + 10 * rate)
    return (1 + gain) * (1 - (1 + late) * np.exp(-late))


def resonance(x):
    stiffness, mass, damping = x.T[:, :, None]
    k, m = 50 + 150 * stiffness, 0.7 + 0.7 * mass
    return 1 / np.hypot(k - m * HERTZ**2, (0.1 + 0.1 * damping) * np.sqrt(k * m) * HERTZ)


def error(predicted, true):
    return np.linalg.norm(predicted - true) / np.linalg.norm(true - true.mean(axis=0))


@pytest.mark.parametrize(
    "method",
    [Quadratic(), PolynomialChaos(degree=2), BestSurrogate([Quadratic("linear"), Quadratic()])],
)
def test_two_shapes_take_two_modes_and_no_alignment(method):
    x, fresh = points(25), points(50, seed=1)
    fit = method.fit(x, two_shapes(x), curves={"y": T})
    (curve,) = fit.surrogate_.curves
    assert (len(curve.modes.basis), curve.alignment) == (2, "none")
    assert fit.predict(fresh) == pytest.approx(two_shapes(fresh), abs=1e-9)
    # No run differs at t = 0, so no prediction may: that would pass for an effect.
    assert np.ptp(fit.predict(fresh)[:, 0]) == 0
    assert fit.surrogate_.output_names[1] == "y[t=0.0125]"


@pytest.mark.parametrize(
    ("model", "axis"), [(leaving_pulse, T), (delayed_step, T), (resonance, HERTZ)]
)
def test_moving_features_are_aligned_and_their_errors_are_honest(model, axis):
    x, fresh = points(40), points(300, seed=1)
    fit = GaussianProcess(logarithm="auto").fit(x, model(x), curves={"y": axis}).surrogate_
    (tested,), cv = fit.test(fresh, model(fresh)), fit.curves[0].validation
    assert fit.curves[0].alignment != "none"
    assert error(fit.predict(fresh), model(fresh)) < 0.015
    assert 1 - tested.q2 == pytest.approx(error(fit.predict(fresh), model(fresh)) ** 2)
    assert cv.rmse > tested.rmse / 2
    assert tested.coverage > 0.85


@pytest.mark.parametrize("method", [Quadratic("linear"), GaussianProcess()])
def test_noise_along_the_curve_stays_in_the_error_and_in_the_band(method):
    """With more points than runs, a basis that has seen a curve would hold its noise too."""
    rng, x, fresh = np.random.default_rng(0), points(20), points(200, seed=1)
    runs = [np.outer(z[:, 0], np.sin(9 * T)) + rng.normal(0, 0.1, (len(z), 81)) for z in (x, fresh)]
    fit = method.fit(x, runs[0], curves={"y": T}).surrogate_
    assert 0.1 < fit.curves[0].validation.rmse < 0.12
    assert len(fit.curves[0].modes.basis) == 1
    assert fit.test(fresh, runs[1])[0].coverage == pytest.approx(0.95, abs=0.025)
    assert "fits poorly" in fit.warnings[0]


def test_a_pulse_that_has_left_the_window_does_not_come_back():
    """Its faint tail looks like a narrow pulse at the edge, which would spoil the shifts' fit."""
    x, fresh, t = points(40, 2, seed=1), points(400, 2, seed=99), np.linspace(0, 1, 151)
    y, true = (
        (1 + z[:, :1]) * np.exp(-(((t + 0.4 - 1.8 * z[:, 1:]) / 0.05) ** 2)) for z in (x, fresh)
    )
    mean, std = GaussianProcess().fit(x, y, curves={"y": t}).surrogate_.predict_with_std(fresh)
    assert np.abs(mean - true).max() < 0.02 and std.max() < 0.1


def test_the_band_of_a_very_smooth_curve_narrows_amid_the_runs():
    x, fresh = points(50, 2), points(300, 2, seed=1)
    y, true = ((2 + z[:, :1]) * (1 - np.exp(-T * (3 + 5 * z[:, 1:]))) for z in (x, fresh))
    fit = GaussianProcess().fit(x, y, curves={"y": T}).surrogate_
    (tested,), amid = fit.test(fresh, true), (np.abs(fresh - 0.5) < 0.3).all(axis=1)
    assert tested.coverage > 0.85
    assert np.median(fit.predict_with_std(fresh[amid])[1]) < tested.rmse / 3


def test_a_start_from_rest_is_predicted_exactly_though_the_runs_differ_by_rounding():
    x = points(20, 2)
    y = (1 + x[:, :1]) * np.sin((9 + 9 * x[:, 1:]) * T)
    y[:, 0] = np.random.default_rng(0).normal(0, 1e-16, 20)
    fit = Quadratic().fit(x, y, curves={"y": T})
    assert fit.surrogate_.curves[0].alignment != "none"
    assert np.abs(fit.predict(x)[:, 0]).max() < 1e-15


def test_a_curve_that_no_input_changes_is_that_curve():
    t = np.linspace(0, 1, 151)
    fit = GaussianProcess().fit(points(40, 2, 1), np.tile(np.sin(t), (40, 1)), curves={"y": t})
    assert (fit.predict(points(3, 2)) == np.sin(t)).all()


def test_a_fold_that_is_too_small_for_the_method_is_explained():
    with pytest.raises(ValueError, match=r"9 of its 10 runs.*at least 10"):
        Quadratic("full").fit(points(10), two_shapes(points(10)), curves={"y": T})


@pytest.mark.parametrize(("scale", "offset"), [(1e-150, 0), (1e150, 0), (1, 1e6)])
def test_units_do_not_matter(scale, offset):
    x, fresh = points(30), points(20, seed=1)
    fit = Quadratic().fit(x, offset + scale * leaving_pulse(x), curves={"y": 1e4 + 7 * T})
    assert error((fit.predict(fresh) - offset) / scale, leaving_pulse(fresh)) < 0.01
    assert fit.validation_[0].q2 > 0.999


def test_numbers_curves_and_categories_are_saved_and_predict_the_same(tmp_path):
    x = points(36)
    x[:, 0] = np.arange(36) % 2
    y = np.column_stack([x[:, 1] + x[:, 0], leaving_pulse(x), np.full((36, 2), 7.0)])
    fit = GaussianProcess().fit(x, y, {0: ["a", "b"]}, curves={"y": T, "flat": [0, 1]})
    surrogates.save(fit, tmp_path / "f.json")
    saved = surrogates.load(tmp_path / "f.json")
    assert np.allclose(saved.predict_with_band(x), fit.surrogate_.predict_with_band(x), atol=1e-7)
    assert list(saved.validation_by_name) == ["y0", "y", "flat"]
    assert saved.predict(x) == pytest.approx(y, abs=0.01)
    assert saved.warnings == fit.warnings_ and "'flat' is the same" in saved.warnings[0]
    with pytest.raises(ValueError, match="damaged"):
        loads(dumps(replace(saved, output_names=saved.output_names[:-1])))
    # A release that knows no curves can still open a surrogate that has none.
    assert json.loads(dumps(Quadratic().fit(x, y[:, 0])))["format"] == 2


@pytest.mark.parametrize(
    ("runs", "axis", "said"),
    [(4, T, "at least 5"), (9, T[::-1], "rising"), (9, HERTZ, "161 points")],
)
def test_bad_curves_are_refused(runs, axis, said):
    with pytest.raises(ValueError, match=said):
        GaussianProcess().fit(points(runs), two_shapes(points(runs)), curves={"y": axis})


@pytest.mark.parametrize("seed", range(5))
def test_cubics_are_interpolated_exactly(seed):
    rng = np.random.default_rng(seed)
    cubics, cells = rng.normal(size=(3, 4)), rng.uniform(0, 9, (3, 20))
    rows = np.array([np.polyval(cubic, np.arange(10)) for cubic in cubics])
    expected = [np.polyval(cubic, at) for cubic, at in zip(cubics, cells, strict=True)]
    assert interpolated(rows, cells) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("seed", range(5))
def test_parallel_curves_are_continued_exactly(seed):
    rng, cell = np.random.default_rng(seed), np.arange(30)
    curves, starts = rng.normal(size=(12, 1)) + np.sin(cell), rng.integers(1, 16, (12, 1))
    starts[:3, 0] = 0, 9, 16
    before, after = cell < starts, cell >= starts + 14
    z = rng.random(12)
    found = filled(
        np.where(before | after, 99, curves), before, after, np.exp(-abs(z - z[:, None]))
    )
    assert found == pytest.approx(curves)


def study(**steps):
    uniform = {"distribution": "uniform"}
    return {
        "seed": 1,
        "axes": {"t": {"from": 0, "to": 10, "count": 101, "unit": "s"}},
        "inputs": {"a": uniform | {"low": 1, "high": 2}, "c": uniform | {"low": 3, "high": 7}},
        "model": {"formula": {"y": "a / cosh(t - c)", "g": "a + c"}},
        "derived": {"dose": "integral(y) / g", "onset": "first(y > 1.2)"},
        "events": {"hot": "max(y) > 1.8"},
        "steps": {"doe": {"method": "design", "kind": "lhs", "size": 25}, **steps},
    }


def test_a_step_reports_a_curve_and_what_is_made_of_it(run):
    steps = run(
        study(
            more={"method": "design", "kind": "lhs", "size": 10},
            fit={"method": "gp", "data": "doe", "test": "more"},
            at={"method": "evaluate", "at": {"a": 1.5, "c": 5}, "using": "fit"},
        )
    )["steps"]
    fit = steps["fit"]
    assert list(fit["validation"]) == list(fit["test"]) == ["g", "y"]
    assert fit["curves"]["y"]["alignment"] != "none" and fit["warnings"] == []
    # One run in each 25th of the range of a, and the peak is a.
    assert fit["from_curves"]["events"]["hot"]["holds"] == 5
    assert fit["test_from_curves"]["derived"]["dose"]["q2"] > 0.9999
    found = steps["at"]["rows"][0]["outputs"]
    assert found["onset"] == pytest.approx(5 - np.arccosh(1.5 / 1.2), abs=0.005)
    assert found["dose"] == pytest.approx(1.5 * 4 * np.arctan(np.tanh(2.5)) / 6.5, rel=1e-3)


def test_a_good_curve_with_a_poor_derived_value_warns_its_users(run):
    written = study(
        fit={"method": "quadratic", "data": "doe"}, at={"method": "evaluate", "using": "fit"}
    )
    written["model"] = {"formula": {"y": "a * t + 0.01 * sin(9 * c)"}}
    steps = run(written | {"derived": {"start": "at(y, 0)"}, "events": {}})["steps"]
    assert steps["fit"]["validation"]["y"]["q2"] > 0.999
    assert any("gives 'start' poorly" in text for text in steps["at"]["warnings"])


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"noise": 0.1}, "'y' is a curve"),
        ({"outputs": ["y[t=0]"]}, "no output"),
        ({"outputs": ["dose"]}, "derived"),
    ],
)
def test_options_that_do_not_suit_a_curve_are_refused(options, said):
    with pytest.raises(InputError, match=said):
        load_study(study(fit={"method": "gp", "data": "doe", **options}))


def test_a_saved_surrogate_is_a_later_studys_model_and_knows_what_a_logarithm_misses(run, tmp_path):
    x = points(20, 1) + 1
    fit = Quadratic(logarithm="log").fit(x, np.exp(-3 * x * T), curves={"y": T})
    surrogates.save(fit, tmp_path / "decay.surrogate.json")
    found = run(
        {
            "inputs": {"x0": {"distribution": "uniform", "low": 1, "high": 2}},
            "model": {"surrogate": str(tmp_path / "decay.surrogate.json")},
            "derived": {"end": "at(y, 1)"},
            "steps": {"mc": {"method": "monte_carlo", "size": 2000, "event": "min(y) < 0"}},
        }
    )["steps"]["mc"]
    assert found["statistics"]["end"]["mean"] == pytest.approx((np.exp(-3) - np.exp(-6)) / 3, 0.1)
    assert any("can never pass zero" in text for text in found["warnings"])
