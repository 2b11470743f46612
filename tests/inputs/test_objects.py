"""Distribution objects of SciPy, OpenTURNS and chaospy, and pandas objects, as inputs."""

import pickle

import chaospy as cp
import numpy as np
import openturns as ot
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import uq_service as uq
from uq_service.errors import InputError

NORMAL = stats.Normal(mu=1, sigma=2)
HALF = {"distribution": "normal", "mean": 0, "std": 1, "low": 0}


def marginal(distribution):
    return uq.Inputs({"x": distribution}).marginals["x"]


def family(name, **parameters):
    return {"distribution": name, **parameters}


class DensityOnly(stats.rv_continuous):
    def _pdf(self, x):
        return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


class TwoPeaks:
    """The closed forms of an equal mixture of N(0, 1) and N(30, 1)."""

    def cdf(self, x):
        return (stats.norm.cdf(x) + stats.norm.cdf(x, 30)) / 2

    def sf(self, x):
        return (stats.norm.sf(x) + stats.norm.sf(x, 30)) / 2

    def stats(self):
        return 15, 226


@pytest.mark.parametrize(
    ("distribution", "entry"),
    [
        (stats.norm(7, scale=2), family("normal", mean=7, std=2)),
        (stats.lognorm(0.1, scale=np.exp(0.3)), family("lognormal", log_mean=0.3, log_std=0.1)),
        (stats.uniform(0.1, 0.2), family("uniform", low=0.1, high=0.3)),
        (stats.truncnorm(-1, np.inf, 3, 2), family("normal", mean=3, std=2, low=1)),
        (stats.weibull_min(c=2, scale=3), family("weibull", shape=2, scale=3)),
        (1 - 2 * NORMAL, family("normal", mean=-1, std=4)),
        (stats.truncate(stats.Normal(), 0), HALF),
        (stats.exp(NORMAL), family("lognormal", log_mean=1, log_std=2)),
        (ot.Gumbel(15, 140), family("gumbel", location=140, scale=15)),
        (ot.Gamma(2, 4), family("gamma", shape=2, scale=0.25)),
        (ot.Distribution(ot.Exponential(2)), family("exponential", mean=0.5)),
        (ot.TruncatedDistribution(ot.Normal(), 0.0, ot.TruncatedDistribution.LOWER), HALF),
        (ot.Triangular(0, 1, 3), family("triangular", low=0, mode=1, high=3)),
        (cp.LogNormal(0.5, 0.3), family("lognormal", log_mean=0.5, log_std=0.3)),
        (cp.Beta(2, 3, 1, 4), family("beta", alpha=2, beta=3, low=1, high=4)),
        (cp.Trunc(cp.Normal(), lower=0), HALF),
        (cp.Trunc(cp.Normal(), 0, 2), HALF | {"high": 2}),
    ],
)
def test_an_object_that_is_one_of_the_families_becomes_it(distribution, entry):
    assert uq.Inputs({"x": distribution}).entries == {"x": entry}


OTHERS = [
    (stats.t(5, 3, 2), stats.t(5, 3, 2)),
    (stats.exponnorm(2), stats.exponnorm(2)),
    (DensityOnly()(), stats.norm()),
    (3 * stats.make_distribution(stats.gamma)(a=0.5), stats.gamma(0.5, scale=3)),
    (stats.Mixture([stats.Normal(), stats.Normal(mu=30, sigma=1)]), TwoPeaks()),
    (ot.Frechet(1, 3, 0), stats.invweibull(3)),
    (ot.Laplace(), stats.laplace()),
    (ot.ChiSquare(1), stats.chi2(1)),
    (cp.Laplace(1, 2), stats.laplace(1, 2)),
    (cp.Rayleigh(), stats.rayleigh()),
]


@pytest.mark.parametrize(("distribution", "reference"), OTHERS)
def test_any_other_keeps_its_tails_its_moments_and_its_bits(distribution, reference):
    ours = pickle.loads(pickle.dumps(marginal(distribution)))
    u = np.linspace(-10, 10, 62)
    x = ours.from_standard(u)
    tails = np.where(u > 0, reference.sf(x), reference.cdf(x))
    assert tails == pytest.approx(stats.norm.sf(abs(u)), rel=1e-6, abs=0)
    assert ours.to_standard(x) == pytest.approx(u, abs=1e-9)
    assert (ours.mean, ours.std**2) == pytest.approx(reference.stats(), abs=1e-8)
    assert [ours.from_standard([each])[0] for each in u] == x.tolist()
    assert ours.doubts == ()


def test_a_weibull_strength_keeps_its_lower_tail():
    reference = stats.weibull_min(8, scale=300)
    x = marginal(reference).from_standard([-12.0])
    assert reference.cdf(x) == pytest.approx(stats.norm.cdf(-12), rel=1e-9, abs=0)
    assert marginal(reference).to_standard(x) == pytest.approx(-12)


@settings(max_examples=10)
@given(st.floats(-1e3, 1e3), st.floats(-3, 9), st.integers(0, 99))
def test_a_table_is_right_in_any_units_and_never_turns_back(shift, power, seed):
    scale = 10**power
    ours = marginal(ot.Logistic(shift * scale, scale))
    u = np.sort(np.random.default_rng(seed).normal(0, 3, 500))
    x = ours.from_standard(u)
    exact = stats.norm.logcdf(u) - stats.norm.logsf(u)
    assert x / scale - shift == pytest.approx(exact, abs=1e-5) and (np.diff(x) >= 0).all()


def test_no_point_falls_in_a_gap_of_a_histogram():
    x = marginal(ot.Histogram([0, 1, 2, 4], [1, 0, 1])).quantile([0.25, 0.4999, 0.5001, 0.75])
    assert x == pytest.approx([0.5, 0.9998, 2.0004, 3], abs=1e-8)


def test_a_truncated_distribution_of_no_family():
    x = marginal(cp.Trunc(cp.Logistic(), 0, 3)).quantile([0.5])
    assert stats.logistic.cdf(x) == pytest.approx((0.5 + stats.logistic.cdf(3)) / 2)


def test_a_tail_that_the_library_cuts_off_is_a_warning():
    warnings = uq.Inputs({"x": cp.HyperbolicSecant()}).warnings
    assert len(warnings) == 2 and "upper tail that chaospy does not follow" in warnings[1]


@pytest.mark.parametrize(
    ("distribution", "highest"),
    [
        (stats.cauchy(4), 0),
        (cp.Cauchy(1, 4), 0),
        (ot.Frechet(1, 2, 0), 1),
        (stats.t(3), 2),
        (stats.pareto(4.5), 4),
        (stats.lognorm(2, loc=1), np.inf),
    ],
)
def test_the_moments_that_exist_are_known(distribution, highest):
    assert marginal(distribution).highest_moment == highest


def test_an_input_with_no_mean_is_nominal_at_its_median_and_refused_where_moments_are_needed():
    inputs = uq.Inputs({"x": stats.cauchy(4)})
    assert inputs.nominal == pytest.approx([4]) and "no finite mean" in inputs.warnings[0]
    risk = uq.form(lambda x: 1e4 - x, inputs)
    assert risk.probability == pytest.approx(stats.cauchy(4).sf(1e4), rel=1e-3)
    with pytest.raises(InputError, match=r"those of x end at order 0\. Truncate x"):
        uq.morris(lambda x: x, inputs)
    with pytest.raises(InputError, match="level 2 needs finite moments up to order 5"):
        uq.design(None, {"x": stats.t(4)}, kind="sparse_grid", level=2)


def test_drivers_give_importance_and_say_what_they_cannot():
    inputs = uq.Inputs({"R": stats.norm(9, 1), "S": stats.logistic()})
    risk = uq.importance_sampling(lambda R, S: R - S, inputs, seed=1)
    exact = stats.norm(9, 1).expect(stats.logistic.sf)
    assert risk.interval[0] < exact < risk.interval[1]
    found = uq.failure_drivers(risk, inputs)
    assert found.drivers["S"].importance > 0.8 and np.isnan(found.drivers["S"].tightened)
    # The logistic tail is exp(-s), so ln P falls by 1 for each unit of R's mean.
    assert found.drivers["R"].mean_sensitivity == pytest.approx(-1, abs=0.2)
    assert any("not given for S" in text for text in found.warnings)


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        (stats.poisson(3), "is discrete"),
        (stats.Binomial(n=3, p=0.2), "is discrete"),
        (ot.Poisson(3), "is discrete"),
        (cp.Binomial(3, 0.2), "is discrete"),
        (stats.multivariate_normal([0, 0]), "several variables"),
        (stats.norm([0, 1]), "several variables"),
        (stats.Normal(mu=[0, 1]), "several variables"),
        (ot.Normal(2), "several variables"),
        (cp.J(cp.Normal(), cp.Uniform()), "several variables"),
        (stats.norm, "no parameters yet"),
        (stats.Normal, "is a class"),
        (ot.Normal, "is a class"),
        (stats.norm(0, -1), "Check its parameters"),
        (stats.norm(np.nan), "Check its parameters"),
        (stats.Normal(mu=0, sigma=0), "Check its parameters"),
        (cp.Normal(0, -1), "Check its parameters"),
        (stats.gaussian_kde([1, 2, 4]), "not a distribution with quantiles"),
        (ot.NormalFactory(), "not a distribution"),
        ({"distribution": stats.norm(), "low": 0}, "low: does not apply beside"),
    ],
)
def test_what_cannot_be_an_input_is_refused(distribution, message):
    with pytest.raises(InputError, match=rf"^inputs\.x.*{message}"):
        uq.Inputs({"x": distribution})


def test_a_series_numpy_scalars_and_a_labelled_matrix():
    load = {"distribution": stats.t(5), "unit": "kN"}
    series = pd.Series({"a": stats.norm(), "k": np.int64(3), "b": load, "c": ot.Uniform()})
    matrix = pd.DataFrame([[0.5, 0, 1], [1, 0, 0.5], [0, 1, 0]], list("bac"), list("acb"))
    inputs = uq.Inputs(series, matrix)
    assert (inputs.names, inputs.fixed, inputs.units) == (tuple("akbc"), {"k": 3}, {"b": "kN"})
    x = inputs.sample(20_000, np.random.default_rng(1))[:, [0, 2, 3]]
    assert stats.spearmanr(x).statistic[0] == pytest.approx([1, 0.5, 0], abs=4 / 20_000**0.5)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(2), "needs the inputs' names"),
        (pd.DataFrame([[1, 0.5], [0.5, 1]]), "not a scattered input"),
        (pd.DataFrame(np.eye(2), list("ab"), list("ac")), "the same inputs"),
        (pd.DataFrame([[4, 0.5], [0.5, 1]], list("ab"), list("ab")), "not covariances"),
        (pd.DataFrame([[1, 0.5], [0, 1]], list("ab"), list("ab")), "across the diagonal"),
    ],
)
def test_a_matrix_that_is_no_correlation_is_refused(matrix, message):
    with pytest.raises(InputError, match=f"^correlation.*{message}"):
        uq.Inputs({"a": stats.norm(), "b": stats.norm()}, matrix)


def test_a_result_pickles_with_a_variable_built_on_scipys_normal():
    result = uq.form(lambda x: 1000 - x, {"x": 10**NORMAL})
    again = pickle.loads(pickle.dumps(result))
    assert again.probability == pytest.approx(stats.norm.sf(1))
    assert "x = 1000 (+1.0σ)" in str(again)
