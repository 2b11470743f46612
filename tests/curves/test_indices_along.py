"""Indices of curves, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import uq_service as uq
from uq_service.errors import InputError

T = np.linspace(0, 3, 71)
INPUTS = {name: stats.uniform(-(3**0.5), 2 * 3**0.5) for name in "abc"}
#: The parts of the variance that are due to a, to b, and to the two together.
PARTS = np.array([(T * np.exp(-T)) ** 2, (T**2 / 20) ** 2, (np.sin(T) / 5) ** 2])


def curve(a, b, t):
    a, b = a[:, None], b[:, None]
    rounding = (a + 0.1) - a - 0.1
    return a * t * np.exp(-t) + b * t**2 / 20 + a * b * np.sin(t) / 5 + rounding


MODEL = uq.with_axes(curve, {"t": {"values": T, "unit": "s"}})


@pytest.mark.parametrize(
    ("method", "key", "joint", "tolerance"),
    [
        (uq.sobol, "first", 0, 1e-5),
        (uq.sobol, "total", 1, 1e-5),
        (uq.shapley, "shapley", 0.5, 0.02),
    ],
)
def test_shares_along_the_axis_and_of_the_whole(method, key, joint, tolerance):
    found = method(MODEL, INPUTS, size=2_048)
    assert not found.warnings and list(found.indices) == ["y"]
    assert found.variance["y"][0] == 0
    assert found.variance["y"][1:] == pytest.approx(PARTS.sum(axis=0)[1:], rel=3 * tolerance)
    for name, part in zip("ab", PARTS[:2] + joint * PARTS[2], strict=True):
        whole, exact = found.indices["y"][name], part.sum() / PARTS.sum()
        assert getattr(whole, key) == pytest.approx(exact, abs=tolerance)
        low, high = getattr(whole, f"{key}_interval")
        assert low <= exact <= high < low + 10 * tolerance
        along = getattr(found.along["y"][name], key)
        assert np.isnan(along[0])
        assert along[1:] == pytest.approx(part[1:] / PARTS.sum(axis=0)[1:], abs=2 * tolerance)
    (sentence,) = found.summary
    assert "a leads from 0.04286 to 2." in sentence and "no index at t = 0 s." in sentence


def test_second_order_and_a_point_that_is_never_finite():
    model = uq.with_axes(lambda a, b, t: np.where(t == 0, -np.inf, curve(a, b, t)), {"t": T})
    found = uq.sobol(model, INPUTS, size=512, second_order=True)
    assert not found.warnings
    assert found.interactions["y"][0].second == pytest.approx(PARTS[2].sum() / PARTS.sum(), 1e-4)


def test_a_stochastic_curve_has_its_noise_along_the_axis():
    def noisy(a, t, seed):
        return a[:, None] + t * np.random.default_rng(seed).normal(size=(len(a), 1))

    found = uq.sobol(uq.with_axes(noisy, {"t": T}), {"a": stats.norm()}, stochastic=True)
    assert found.along["y"]["(own noise)"].first == pytest.approx(T**2 / (1 + T**2), abs=0.05)
    assert found.noise["y"].first == pytest.approx(np.sum(T**2) / np.sum(1 + T**2), abs=0.05)


def test_morris_of_a_linear_curve():
    model = uq.with_axes(lambda a, b, t: np.outer(a, t) - np.outer(b, np.sin(t)), {"t": T})
    found = uq.morris(model, INPUTS)
    assert not found.warnings and np.isnan(found.along["y"]["b"].mu[0])
    assert found.along["y"]["b"].mu[1:] == pytest.approx(-np.sin(T[1:]))
    assert found.indices["y"]["a"].mu_star == pytest.approx(np.sqrt(np.mean(T[1:] ** 2)))
    assert found.indices["y"]["a"].mu == pytest.approx(T[1:].mean())
    assert "c can be fixed" in found.summary[0]


def test_given_data_takes_a_curve_as_wide_columns():
    x = dict(zip("abc", INPUTS["a"].rvs((3, 2_000), random_state=1), strict=True))
    y = {f"y[t={t:.0f}]": each for t, each in enumerate(curve(x["a"], x["b"], T).T)}
    found = uq.given_data(x, y)
    assert not found.warnings and np.isnan(found.along["y"]["a"].first[0])
    exact = PARTS[0, 1:] / PARTS.sum(axis=0)[1:]
    assert found.along["y"]["a"].first[1:] == pytest.approx(exact, abs=0.05)
    a, _, c = found.indices["y"].values()
    assert a.first_interval[0] < PARTS[0].sum() / PARTS.sum() < a.first_interval[1]
    assert c.moment_independent < 0.01 < 0.2 < a.moment_independent


@pytest.mark.parametrize("method", [uq.sobol, uq.morris, uq.shapley])
def test_a_constant_curve_gets_one_warning(method):
    model = uq.with_axes(lambda a, t: 0 * a[:, None] + t, {"t": T})
    found = method(model, INPUTS, size=64)
    assert found.warnings == ("y is the same at every point, so its indices are undefined.",)
    assert found.summary == ("y: its indices are undefined.",)


def test_sums_that_would_not_fit_are_refused_before_any_run():
    model = uq.with_axes(lambda x, t: 1 / 0, {"t": np.arange(10_000)})
    with pytest.raises(InputError, match=r"10,000 values.* room for 8,388"):
        uq.sobol(model, {f"x{k}": stats.norm() for k in range(50)})


@pytest.mark.parametrize(
    ("method", "key", "joint"), [(uq.sobol, "total", 1), (uq.shapley, "shapley", 0.5)]
)
def test_intervals_hold_where_few_runs_carry_the_variance(method, key, joint):
    """In exp(t (a + b)), each factor has the squared CoV exp(t²) - 1."""
    t = np.array([0.1, 2, 2.5, 3])
    model = uq.with_axes(lambda a, b, t: np.exp(np.outer(a + b, t)), {"t": t})
    cov2 = np.expm1(t**2)
    exact = (1 + joint * cov2) / (2 + cov2)
    for seed in range(4):
        found = method(model, dict.fromkeys("ab", stats.norm()), size=512, seed=seed)
        low, high = getattr(found.along["y"]["a"], f"{key}_interval").T
        assert ((low <= exact) & (exact <= high))[1:].all() and high[0] - low[0] < 0.2
