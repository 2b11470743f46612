"""Monte Carlo's statistics along an axis, and the curves of failures."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import uq_service as uq
from uq_service.analysis.probability.monte_carlo_statistics import bands
from uq_service.analysis.probability.running_bands import RunningBands
from uq_service.curves import Axis

T = np.linspace(0, 2, 21)
NORMAL = {"a": stats.norm(), "b": stats.norm()}


def line(a, b, t):
    return {"y": a[:, None] * t + 5, "last": 2 * a + 5 + 0 * b}


LINE = uq.with_axes(line, {"t": T})


@pytest.mark.parametrize("size", [500, 100_000])
def test_a_curves_point_agrees_with_the_same_number_and_with_the_closed_form(size):
    found = uq.monte_carlo(LINE, NORMAL, size=size)
    curve, number = found.statistics["y"], found.statistics["last"]
    assert not found.warnings
    for key in ("mean", "std", "min", "max", "mean_interval", "std_interval"):
        assert getattr(curve, key)[-1] == pytest.approx(getattr(number, key), rel=1e-9)
    for share, values in curve.quantiles.items():
        exact = 5 + T * stats.norm.ppf(share)
        error = T * np.sqrt(share * (1 - share) / size) / stats.norm.pdf(stats.norm.ppf(share))
        assert (np.abs(values - exact) <= 4 * error).all()
        assert values[-1] == pytest.approx(number.quantiles[share], abs=0.4 * error[-1])


@settings(max_examples=15)
@given(st.integers(0, 99), st.lists(st.integers(1, 2_000), min_size=1, max_size=5))
def test_streamed_quantiles_against_numpy_with_ties_failures_and_infinities(seed, blocks):
    rng = np.random.default_rng(seed)
    u = rng.random(sum(blocks) + 1)
    y = np.column_stack(
        [
            1e9 + u,
            stats.cauchy.ppf(u),
            np.maximum(u, 0.4),
            np.round(3 * u),
            np.where(u > 0.8, np.inf, u),
            np.where(u > 0.7, np.nan, u),
            np.full(len(u), 95.0),
        ]
    )
    running = RunningBands(y.shape[1])
    for block in np.split(y, np.cumsum(blocks)):
        running.add(block)
    found, _ = bands("y", Axis("t", np.arange(7.0)), running, 0.05)
    for k, column in enumerate(y.T):
        if len(known := np.sort(column[~np.isnan(column)])):
            assert (found.min[k], found.max[k]) == (known[0], known[-1])
            assert found.failed[k] == len(u) - len(known)
            for share, values in found.quantiles.items():
                reach = 1 + 0.25 * np.sqrt(len(known))  # half a standard error of the median
                ranks = share * (len(known) - 1) + np.array([-reach, reach + 1])
                low, high = known[np.clip(ranks, 0, len(known) - 1).astype(int)]
                assert low <= values[k] <= high
    assert found.std[0] == pytest.approx(y[:, 0].std(ddof=1), rel=1e-6)


def test_memory_does_not_grow_with_the_sample():
    model = uq.with_axes(line, {"t": np.linspace(0, 2, 100)})
    peaks = []
    for size in (2_048, 2_048, 32_768):
        tracemalloc.start()
        uq.monte_carlo(model, NORMAL, size=size)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 32_768 * 100 * 8 / 10


def test_a_curve_changes_none_of_the_numbers_and_an_early_stop_counts_each_run_once():
    options = {"event": "last > 8", "size": 20_000}
    alone = uq.monte_carlo(lambda a, b: {"last": 2 * a + 5 + 0 * b}, NORMAL, **options)
    both = uq.monte_carlo(LINE, NORMAL, **options)
    assert both.estimate.probability == alone.estimate.probability
    assert both.statistics["last"].quantiles == alone.statistics["last"].quantiles
    stopped = uq.monte_carlo(LINE, NORMAL, require=0.085, **options)
    assert 1_024 < stopped.model_calls < 20_000
    assert stopped.statistics["y"].mean[-1] == pytest.approx(stopped.statistics["last"].mean)


def test_outputs_that_fail_together_share_a_warning():
    def model(a):
        return {f"y{n}": np.where(a > 1, np.nan, n * a) for n in range(1, 9)}

    (warning,) = uq.monte_carlo(model, NORMAL, size=500).warnings
    assert "of y1, y2, y3, y4, y5 and 3 more leave out" in warning


def test_failed_runs_give_one_warning_and_a_lone_curve_is_the_main_table():
    model = uq.with_axes(lambda a, t: np.where(a[:, None] > 1, np.nan, a[:, None] * t), {"t": T})
    found = uq.monte_carlo(model, NORMAL, size=3_000)
    (warning,) = found.warnings
    assert f"leave out {found.statistics['y'].failed[0]:,} failed runs" in warning
    assert found.to_frame()["t"].tolist() == T.tolist()
    assert len(found.summary) == 1 and found.plot().axes[0].get_xlabel() == "t"


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (uq.monte_carlo, {"size": 3_000}),
        (uq.form, {}),
        (uq.subset_simulation, {"size": 500}),
        (uq.importance_sampling, {}),
        (uq.failure_probability, {"budget": 60}),
    ],
)
def test_every_method_draws_a_true_run_at_its_most_likely_failure(method, options):
    runs = []

    def counted(a, b, t):
        runs.extend(a)
        return line(a, b, t)

    found = method(uq.with_axes(counted, {"t": T}), NORMAL, event="max(y) > 9", **options)
    point = found.findings.fields["most_likely_point"]
    assert point["inputs"]["a"] == pytest.approx(2, abs=0.3)
    assert point["inputs"]["a"] in runs and len(runs) == found.model_calls
    assert point["outputs"]["y"] == pytest.approx(5 + point["inputs"]["a"] * T)
    (panel,) = found.findings.exhibits["failure_curves"].panels
    assert np.array_equal(panel.layers[0].y, point["outputs"]["y"])
    assert (panel.layers[-1].kind, panel.layers[-1].y) == ("hline", [9])
