"""Every probability method on events of a curve, against closed forms."""

import numpy as np
import pytest
from scipy.stats import norm, uniform

import uq_service as uq

#: The pulse peaks at t = 1, at a height that is normal with mean 10 and standard deviation 1.
INPUTS = {
    "a": {"distribution": "normal", "mean": 5, "std": 0.6},
    "b": {"distribution": "normal", "mean": 5, "std": 0.8},
}
STUDY = {
    "inputs": INPUTS,
    "axes": {"t": {"from": 0, "to": 4, "count": 41}},
    "model": {"formula": {"T": "(a + b) * t * exp(1 - t)"}},
    "derived": {"onset": "first(T > 7)"},
}


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        ("form", 1e-4),
        ("importance_sampling", 0.04),
        ("subset_simulation", 0.4),
        ("active_learning", 0.08),
        ("failure_probability", 0.08),
    ],
)
def test_ever_above_the_limit(run, method, tolerance):
    step = run(STUDY | {"steps": {"p": {"method": method, "event": "max(T) > 13"}}})["steps"]["p"]
    assert step["probability"] == pytest.approx(norm.sf(3), rel=tolerance)


@pytest.mark.parametrize(
    ("event", "exact"),
    [
        ("onset > 4", norm.cdf(-3)),
        ("first(T > 13) < 4", norm.sf(3)),
        ("onset > 0.7", norm.cdf(7 / (0.7 * np.exp(0.3)) - 10)),
    ],
)
def test_what_never_happens_is_late_and_no_failed_run(run, event, exact):
    steps = {"p": {"method": "importance_sampling", "event": event}}
    step = run(STUDY | {"steps": steps})["steps"]["p"]
    assert step["probability"] == pytest.approx(exact, rel=0.04)
    assert not [warning for warning in step["warnings"] if "failed" in warning]


def test_the_library_points_from_numbered_outputs_to_a_curve():
    t = np.linspace(0, 4, 41)

    def pulse(a, b):
        return np.outer(a + b, t * np.exp(1 - t))

    with pytest.raises(uq.InputError, match=r"y1 to y41.*uq\.with_axes"):
        uq.form(pulse, INPUTS, event="max(y) > 13")
    model = uq.with_axes(pulse, {"t": t})
    with pytest.raises(uq.InputError, match="'y' is a curve"):
        uq.form(model, INPUTS)
    assert uq.form(model, INPUTS, event="max(y) > 13").probability == pytest.approx(
        norm.sf(3), 1e-4
    )


def test_importance_sampling_keeps_few_of_many_curves_and_finds_the_same(monkeypatch):
    model = uq.with_axes(lambda a, b, t: np.outer(a + b, t), {"t": np.linspace(0, 1, 50)})
    whole = uq.importance_sampling(model, INPUTS, event="max(y) > 13")
    monkeypatch.setattr("uq_service.analysis.probability.limit_state.MOST_KEPT", 50 * 200)
    thinned = uq.importance_sampling(model, INPUTS, event="max(y) > 13")
    assert (thinned.probability, thinned.interval) == (whole.probability, whole.interval)
    np.testing.assert_array_equal(thinned.most_likely_point[2], whole.most_likely_point[2])
    failures = thinned.failures
    assert 50 < len(failures.y) < 250 < len(whole.failures.y)
    np.testing.assert_allclose(failures.y[:, -1], failures.x.sum(axis=1))


def test_subset_simulation_keeps_the_curves_of_failures_alone_and_finds_the_same(monkeypatch):
    t = np.linspace(0, 1, 50)
    plain = uq.subset_simulation(lambda a, b: a + b, INPUTS, event="y > 13")
    monkeypatch.setattr("uq_service.analysis.probability.limit_state.MOST_KEPT", 50 * 70)
    model = uq.with_axes(lambda a, b, t: np.outer(a + b, t), {"t": t})
    found = uq.subset_simulation(model, INPUTS, event="max(y) > 13")
    assert found.levels == plain.levels
    np.testing.assert_allclose(found.failures.y, plain.failures.y * t)


@pytest.mark.parametrize("method", [uq.monte_carlo, uq.form])
def test_the_library_refuses_a_deadline_past_the_axis(method):
    model = uq.with_axes(lambda a, b, t: np.outer(a + b, t), {"t": [0, 1]})
    with pytest.raises(uq.InputError, match="the axis t ends at 1"):
        method(model, INPUTS | {"deadline": 1.5}, event="first(y > 9) > deadline")


def test_form_checks_a_limit_close_to_what_never_happens():
    def cooling(k, Te, t):
        return Te[:, None] + (95 - Te[:, None]) * np.exp(-k[:, None] * t)

    model = uq.with_axes(cooling, {"t": [0, 10, 22, 24]})
    inputs = {"k": uniform(0.025, 0.05), "Te": uniform(15, 10)}
    late, hot = (uq.form(model, inputs, event=e) for e in ("first(y < 60) > 23", "at(y, 23) > 60"))
    assert late.converged and late.probability == pytest.approx(hot.probability, rel=1e-3)
