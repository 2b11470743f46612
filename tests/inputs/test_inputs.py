import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from uq_service.errors import InputError
from uq_service.inputs import Inputs


def marginal(family, **parameters):
    return Inputs({"x": {"distribution": family, **parameters}}).marginals["x"]


AGAINST_SCIPY = [
    ("normal", {"mean": -3, "cov": 0.5}, stats.norm(-3, 1.5)),
    ("lognormal", {"log_mean": 1, "log_std": 0.4}, stats.lognorm(0.4, scale=np.e)),
    ("gumbel", {"location": 2, "scale": 3}, stats.gumbel_r(2, 3)),
    ("weibull", {"shape": 1.7, "scale": 40}, stats.weibull_min(1.7, scale=40)),
    ("gamma", {"shape": 3, "scale": 2}, stats.gamma(3, scale=2)),
    ("gamma", {"shape": 0.6, "rate": 1e7}, stats.gamma(0.6, scale=1e-7)),
    ("uniform", {"low": -1, "high": 4}, stats.uniform(-1, 5)),
    ("exponential", {"rate": 1e-6}, stats.expon(scale=1e6)),
    ("exponential", {"mean": 4}, stats.expon(scale=4)),
    ("triangular", {"low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4)),
    ("triangular", {"low": 1, "mode": 1, "high": 5}, stats.triang(0, 1, 4)),
    ("beta", {"alpha": 2, "beta": 5}, stats.beta(2, 5)),
    ("beta", {"alpha": 2, "beta": 5, "low": 10, "high": 12}, stats.beta(2, 5, 10, 2)),
    ("normal", {"mean": 2, "std": 1, "low": 0}, stats.truncnorm(-2, np.inf, 2, 1)),
    ("normal", {"mean": 2, "std": 1, "high": 3}, stats.truncnorm(-np.inf, 1, 2, 1)),
    ("normal", {"mean": 0, "std": 1, "low": 4, "high": 5}, stats.truncnorm(4, 5)),
    ("normal", {"mean": 0, "std": 1, "high": -5}, stats.truncnorm(-np.inf, -5)),
    ("normal", {"mean": 0, "std": 1e-9, "low": 0}, stats.halfnorm(0, 1e-9)),
    ("exponential", {"mean": 2, "high": 6}, stats.truncexpon(3, scale=2)),
    ("exponential", {"mean": 2, "low": 1}, stats.expon(1, 2)),
    ("weibull", {"shape": 2, "scale": 1, "low": 1, "high": 2}, stats.truncweibull_min(2, 1, 2)),
]


@pytest.mark.parametrize(("family", "parameters", "reference"), AGAINST_SCIPY)
def test_each_family_agrees_with_scipy_far_into_the_tails(family, parameters, reference):
    ours = pickle.loads(pickle.dumps(marginal(family, **parameters)))
    u = np.linspace(-6, 6, 25)
    expected = np.where(u > 0, reference.isf(stats.norm.sf(u)), reference.ppf(stats.norm.cdf(u)))
    close = {"rel": 1e-6, "abs": 1e-7 * reference.std()}
    assert ours.from_standard(u) == pytest.approx(expected, **close)
    assert (ours.mean, ours.std) == pytest.approx((reference.mean(), reference.std()), **close)
    assert ours.to_standard(expected[3:-3]) == pytest.approx(u[3:-3], abs=1e-5)
    assert ours.pdf(expected[3:-3]) == pytest.approx(reference.pdf(expected[3:-3]), rel=1e-6)


@settings(max_examples=60)
@given(
    family=st.sampled_from(["normal", "lognormal", "gumbel", "weibull", "gamma"]),
    exponent=st.integers(-9, 9),
    cov=st.floats(0.002, 1.2),
)
def test_mean_and_cov_describe_the_variable_itself(family, exponent, cov):
    mean = 5 * 10.0**exponent
    u, weights = np.polynomial.hermite_e.hermegauss(60)
    x = marginal(family, mean=mean, cov=cov).from_standard(u) / mean
    assert np.average(x, weights=weights) == pytest.approx(1, rel=1e-6)
    assert np.sqrt(np.average((x - 1) ** 2, weights=weights)) == pytest.approx(cov, rel=1e-5)


@pytest.mark.parametrize(
    ("written", "mean", "std"),
    [
        ({"distribution": "lognormal", "mean": 500, "std": 270}, 500, 270),
        ({"distribution": "gumbel", "mean": -1, "cov": 0.1}, -1, 0.1),
        ({"distribution": "beta", "mean": 3, "std": 0.5, "low": 2, "high": 6}, 3, 0.5),
    ],
)
def test_samples_have_the_stated_moments(written, mean, std):
    size = 40_000
    x = Inputs({"x": written}).sample(size, np.random.default_rng(1))
    assert x.mean() == pytest.approx(mean, abs=4 * std / size**0.5)
    assert x.std() == pytest.approx(std, rel=4 * 1.5 / size**0.5)


@pytest.mark.parametrize("side", [1, -1])
def test_truncating_one_side_leaves_the_other_tail_whole(side):
    half = marginal("normal", mean=0, std=1, **{"low" if side == 1 else "high": 0})
    u = np.array([7.0, 9.0, 12.0])
    expected = side * stats.norm.isf(stats.norm.sf(u) / 2)
    assert half.from_standard(side * u) == pytest.approx(expected, rel=1e-9)
    assert half.to_standard(expected) == pytest.approx(side * u, rel=1e-9)


NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
SKEWED = {"distribution": "lognormal", "mean": 1, "cov": 2}


@pytest.mark.parametrize("rank", [-0.6, 0.3, 0.9999])
def test_correlation_is_spearmans(rank):
    inputs = Inputs({"a": NORMAL, "k": 7, "b": SKEWED}, [["a", "b", rank]])
    size = 200_000
    x = inputs.sample(size, np.random.default_rng(2))
    found = stats.spearmanr(x[:, 0], x[:, 2]).statistic
    assert found == pytest.approx(rank, abs=5 * (1 - rank**2) / size**0.5)
    assert (x[:, 1] == 7).all()


@given(seed=st.integers(0, 1000), size=st.integers(1, 70))
def test_a_point_maps_alike_in_any_batch_and_maps_back(seed, size):
    inputs = Inputs({"a": NORMAL, "b": SKEWED, "c": NORMAL}, [["a", "b", 0.5], ["b", "c", -0.3]])
    u = np.random.default_rng(seed).standard_normal((size, 3))
    x = inputs.from_standard(u)
    assert (x[-1] == inputs.from_standard(u[-1:])[0]).all()
    assert inputs.to_standard(x) == pytest.approx(u, abs=1e-9)


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ({"distribution": "uniform", "low": 12.5, "high": 9}, "low .12.5. must be below high"),
        ({"distribution": "normal", "mean": 1}, "needs mean with std, or mean with cov"),
        ({"distribution": "normal", "mean": 1, "std": 1, "cov": 1}, "found cov, mean, std"),
        ({"distribution": "normal", "mean": 0, "cov": 1}, "mean of 0"),
        ({"distribution": "normal", "mean": 0, "std": 0}, "greater than 0"),
        ({"distribution": "normal", "mean": True, "std": 1}, "true and false"),
        ({"distribution": "normal", "mean": "3 mm", "std": 1}, "no unit"),
        ({"distribution": "normal", "mean": 0, "std": 1, "rate": 1}, "does not apply"),
        ({"distribution": "normal", "mean": 0, "std": 1, "low": 50}, "keep less than"),
        ({"distribution": "normal", "mean": 0, "sdt": 1}, "Did you mean 'std'"),
        ({"distribution": "lognormal", "mean": -1, "std": 1}, "must be positive"),
        ({"distribution": "Weibul", "mean": 1, "std": 1}, "Did you mean 'weibull'"),
        ({"distribution": "beta", "mean": 0.5, "std": 0.6}, "std below 0.5"),
        ({"distribution": "triangular", "low": 0, "mode": 3, "high": 1}, "from low to high"),
        (float("nan"), "finite"),
        ([1, 2], "number"),
    ],
)
def test_a_bad_input_is_refused_by_name(written, words):
    with pytest.raises(InputError, match=f"inputs.width.*{words}"):
        Inputs({"width": written})


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        ([["a", "b", 0.9], ["b", "c", 0.9], ["a", "c", -0.9]], "not positive definite"),
        ([["a", "b", 1]], "strictly between"),
        ([["a", "k", 0.5]], "not a scattered input"),
        ([["a", "b", 0.5], ["b", "a", 0.5]], "given twice"),
        (["a", "b", 0.5], "write .input, input"),
    ],
)
def test_a_bad_correlation_is_refused(pairs, words):
    with pytest.raises(InputError, match=words):
        Inputs({"a": NORMAL, "b": NORMAL, "c": NORMAL, "k": 1}, pairs)
