import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.estimates import STANDARD, assert_calibrated, problem

from uq_service.analysis.probability.monte_carlo import monte_carlo
from uq_service.analysis.probability.running_distribution import Grid
from uq_service.errors import RunError


def recorded(function, size, **options):
    """The result, and every output that it rests on."""
    seen = []

    def model(x1):
        seen.append(function(x1))
        return seen[-1]

    return monte_carlo(model, {"x1": STANDARD}, size=size, **options), np.concatenate(seen)


@pytest.mark.parametrize("size", [50, 65_536, 600_001])
@pytest.mark.parametrize(
    "function",
    [lambda x: 1e9 + x, lambda x: np.exp(3 * x), np.floor, lambda x: np.maximum(x, 0) * 1e-200],
    ids=["offset", "heavy", "whole", "clipped"],
)
def test_streamed_statistics_are_those_of_the_whole_sample(function, size):
    result, y = recorded(function, size)
    found, unit = result.statistics["y"], abs(y).max()
    assert (found.min, found.max) == (y.min(), y.max())
    assert found.mean == pytest.approx(y.mean(), rel=1e-9, abs=0)
    assert found.std == pytest.approx((y / unit).std(ddof=1) * unit, rel=1e-6, abs=0)
    for share, value in found.quantiles.items():
        # Far less than the sampling error, in the tails too.
        slack = 0.5 * np.sqrt(share * (1 - share) / size) * (size > 65_536) + 1e-7
        low, high = np.quantile(y, [share - slack, share + slack])
        assert low <= value <= high


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_large_sample_is_independent_and_normal_into_its_tails(dimension):
    squares = " + ".join(f"x{number}**2" for number in range(1, dimension + 1))
    model, inputs = problem(dimension, one="x2", both="(x1 - x2)/sqrt(2)", all=squares)
    size = 2_000_001
    found = monte_carlo(model, inputs, size=size).statistics
    for name, law in {"one": stats.norm, "both": stats.norm, "all": stats.chi2(dimension)}.items():
        for share, value in found[name].quantiles.items():
            assert abs(law.cdf(value) - share) < 4 * np.sqrt(share * (1 - share) / size)


def test_intervals_cover():
    law = stats.lognorm(0.4)
    runs = [monte_carlo(*problem(1, y="exp(0.4*x1)"), size=2000, seed=seed) for seed in range(200)]
    found = [run.statistics["y"] for run in runs]
    for truth, intervals in [
        (law.mean(), [entry.mean_interval for entry in found]),
        (law.std(), [entry.std_interval for entry in found]),
        (law.ppf(0.99), [entry.quantile_intervals[0.99] for entry in found]),
    ]:
        assert 0.9 <= np.mean([low <= truth <= high for low, high in intervals]) <= 0.99


def test_the_probability_is_calibrated():
    runs = [monte_carlo(*problem(1), event="y > 2", size=2000, seed=seed) for seed in range(100)]
    assert_calibrated([run.estimate for run in runs], stats.norm.sf(2))


def test_no_failure_gives_zero_with_an_upper_bound():
    estimate = monte_carlo(*problem(1), event="y > 9", size=1000).estimate
    assert (estimate.probability, estimate.converged) == (0, False)
    assert estimate.interval == pytest.approx((0, 1 - 0.025 ** (1 / 1000)))


def test_a_certain_event():
    estimate = monte_carlo(*problem(1), event="y < 5000", size=200_000).estimate
    assert (estimate.probability, estimate.converged) == (1, True)
    assert len(estimate.failures.u) == 10_000


def test_counts_curve_and_histogram_are_those_of_the_whole_sample():
    result, y = recorded(lambda x: x, 400_000, event="y > 1.5")
    estimate = result.estimate
    assert estimate.probability == np.mean(y > 1.5)
    assert estimate.most_likely_point[2] == y[y > 1.5].min()
    (curve,) = estimate.curves
    beyond = [np.mean(y >= limit - 1e-12) for limit in curve.thresholds]
    assert curve.probability == pytest.approx(beyond, rel=0.01)
    edges, density = result.statistics["y"].histogram
    assert density == pytest.approx(np.histogram(y, edges)[0] / np.diff(edges) / len(y), abs=2e-3)


def test_failed_runs_are_counted_and_bound_the_probability():
    result, y = recorded(lambda x: np.where(x < -2, np.nan, x), 100_000, event="y > 2")
    failed, inside = np.isnan(y).sum(), (y > 2).sum()
    assert result.estimate.failed == result.statistics["y"].failed == failed
    assert result.estimate.bounds == (inside / len(y), (inside + failed) / len(y))
    assert result.statistics["y"].mean == pytest.approx(np.nanmean(y))
    assert f"{failed:,} failed runs" in result.warnings[0]


def test_a_model_that_always_fails():
    with pytest.raises(RunError, match="all 100 runs"):
        monte_carlo(*problem(1, y="log(-1) + x1"), size=100)


@pytest.mark.parametrize("size", [5_000, 100_000])
def test_infinite_outputs_keep_their_quantiles(size):
    result, y = recorded(lambda x: np.where(x > 2, np.inf, x), size, event="y > 9")
    found = result.statistics["y"]
    assert (found.mean, found.quantiles[0.99]) == (np.inf, np.inf)
    assert found.quantiles[0.5] == pytest.approx(np.median(y), abs=1e-3)
    assert result.estimate.probability == np.isinf(y).mean()
    assert "infinite" in result.warnings[0]


def test_a_larger_sample_starts_with_the_smaller_one():
    (_, few), (_, many) = (recorded(lambda x: x, size) for size in (100, 300))
    assert (many[:100] == few).all()


def test_the_sample_is_never_held_in_memory():
    size = 12_000_000
    tracemalloc.start()
    monte_carlo(*problem(1), event="y > 1", size=size)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * size / 2


@settings(max_examples=100)
@given(st.lists(st.floats(), min_size=2, max_size=80), st.integers(1, 79))
def test_counts_add_up_however_the_values_are_cut(values, cut):
    values = np.array(values)
    grid = Grid.of(values[:cut])
    whole, parts = grid.count([values]), grid.count([values[:cut]]) + grid.count([values[cut:]])
    assert (whole.counts == parts.counts).all()
    assert whole.size == parts.size == np.count_nonzero(~np.isnan(values))
    assert np.array_equal(whole.known[1], parts.known[1])
