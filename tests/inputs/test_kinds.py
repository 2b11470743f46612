"""Every kind of input against SciPy or a closed form."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from uq_service.errors import InputError
from uq_service.inputs import Inputs

SCORES = np.array([-8.5, -4, -1.3, 0.01, 0.7, 4, 8.5])
Z95, GUMBEL = stats.norm.ppf(0.95), 2 * np.sqrt(6) / np.pi
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
ALLOY = {"distribution": "categorical", "values": ["steel", "titanium"], "weights": [3, 1]}


def law(distribution, **parameters):
    return {"distribution": distribution, **parameters}


CONTINUOUS = [
    (law("loguniform", low=1e-6, high=1e-3), stats.loguniform(1e-6, 1e-3)),
    (law("lognormal", median=1e-5, error_factor=3), stats.lognorm(np.log(3) / Z95, scale=1e-5)),
    (law("lognormal", median=7, error_factor=2, shift=3), stats.lognorm(np.log(2.75) / Z95, 3, 4)),
    (law("lognormal", log_mean=0, log_std=0.5, shift=-2), stats.lognorm(0.5, -2)),
    (law("weibull", shape=2, scale=3, shift=5), stats.weibull_min(2, 5, 3)),
    (law("weibull", mean=3, cov=1), stats.expon(0, 3)),
    (law("gamma", mean=9, std=2, shift=5), stats.gamma(4, 5)),
    (law("gamma", shape=3, rate=2), stats.gamma(3, 0, 0.5)),
    (law("exponential", rate=2, shift=1), stats.expon(1, 0.5)),
    (law("rayleigh", scale=2), stats.rayleigh(0, 2)),
    (law("rayleigh", mean=np.sqrt(2 * np.pi)), stats.rayleigh(0, 2)),
    (law("student", dof=2.5, location=1, scale=2), stats.t(2.5, 1, 2)),
    (law("student", dof=4, mean=1, std=2), stats.t(4, 1, np.sqrt(2))),
    (law("gumbel_min", location=1, scale=2), stats.gumbel_l(1, 2)),
    (law("gumbel_min", mean=1, std=2), stats.gumbel_l(1 + np.euler_gamma * GUMBEL, GUMBEL)),
    (law("gumbel", mean=1, std=2), stats.gumbel_r(1 - np.euler_gamma * GUMBEL, GUMBEL)),
    (law("gev", location=1, scale=2, shape=0.3), stats.genextreme(-0.3, 1, 2)),
    (law("gev", location=1, scale=2, shape=-0.2), stats.genextreme(0.2, 1, 2)),
    (law("gev", location=1, scale=2, shape=0), stats.gumbel_r(1, 2)),
    (law("normal", mean=1, std=2, low=9, high=13), stats.truncnorm(4, 6, 1, 2)),
    (law("beta", mean=0.4, std=0.2), stats.beta(2, 3)),
    (law("triangular", low=1, mode=2, high=5), stats.triang(0.25, 1, 4)),
]
COUNTS = [
    (law("poisson", mean=3), stats.poisson(3)),
    (law("poisson", rate=2e4, shift=1), stats.poisson(2e4, 1)),
    (law("binomial", trials=40, probability=0.02), stats.binom(40, 0.02)),
]


def quantiles(exact, z):
    return np.where(z < 0, exact.ppf(stats.norm.cdf(z)), exact.isf(stats.norm.sf(z)))


@pytest.mark.parametrize(("entry", "exact"), CONTINUOUS)
def test_a_family_is_scipy_s_far_into_both_tails(entry, exact, capfd):
    marginal = pickle.loads(pickle.dumps(Inputs({"x": entry}).marginals["x"]))
    x = quantiles(exact, SCORES)
    inside = slice(None) if np.isinf(exact.support()).all() else slice(1, -1)
    assert marginal.from_standard(SCORES)[1:-1] == pytest.approx(x[1:-1], rel=1e-8)
    assert marginal.from_standard(SCORES) == pytest.approx(x, rel=1e-4)
    assert marginal.to_standard(x)[inside] == pytest.approx(SCORES[inside], abs=1e-6)
    assert marginal.logpdf(x[1:-1]) == pytest.approx(exact.logpdf(x[1:-1]), abs=1e-6)
    assert (marginal.mean, marginal.std) == pytest.approx((exact.mean(), exact.std()), rel=1e-7)
    assert marginal.support == pytest.approx(exact.support())
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("entry", "exact"), CONTINUOUS + COUNTS)
def test_a_family_is_the_same_when_its_parameters_follow_a_random_input(entry, exact, monkeypatch):
    monkeypatch.setattr("uq_service.inputs.survey._POWER", 8)
    formulas = {k: v if k == "distribution" else f"{float(v)!r} + 0 * a" for k, v in entry.items()}
    inputs, z = Inputs({"x": formulas, "a": NORMAL}), SCORES[1:-1]
    x = inputs.from_scores(np.c_[z, z])
    assert x[:, 0] == pytest.approx(quantiles(exact, z), rel=1e-8)
    assert inputs.from_scores(inputs.to_scores(x)) == pytest.approx(x, rel=1e-8)


@pytest.mark.parametrize(("entry", "exact"), COUNTS)
def test_counts(entry, exact):
    marginal, z = Inputs({"n": entry}).marginals["n"], SCORES[1:-1]
    assert marginal.from_standard(z).tolist() == quantiles(exact, z).tolist()
    assert (marginal.mean, marginal.std) == pytest.approx((exact.mean(), exact.std()))
    far = np.floor(exact.mean() + 12 * exact.std())
    assert marginal.tails(far)[1] == pytest.approx(exact.sf(far), rel=1e-8, abs=0)
    assert marginal.nominal == round(exact.mean())


def test_heavy_tails_lack_moments_until_they_are_cut(capfd):
    cauchy = law("student", dof=1, location=3, scale=1)
    whole, cut = Inputs({"a": cauchy, "b": cauchy | {"low": 2, "high": 4}}).marginals.values()
    assert np.isnan(whole.mean) and (whole.std, whole.nominal) == (np.inf, 3)
    assert cut.std == pytest.approx(np.sqrt(4 / np.pi - 1))
    assert capfd.readouterr() == ("", "")
    gev = Inputs({"a": law("gev", location=0, scale=1, shape=0.6)}).marginals["a"]
    assert (gev.mean, gev.std) == (pytest.approx(stats.genextreme(-0.6).mean()), np.inf)


@settings(max_examples=30, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(-5, 5), st.integers(1, 9)), min_size=2, unique_by=lambda p: p[0])
)
def test_listed_values_have_their_weights_in_any_order(pairs):
    values, weights = np.array(pairs).T
    inputs = Inputs({"n": law("discrete", values=values, weights=weights)})
    ranks = (np.arange(weights.sum()) + 0.5) / weights.sum()
    x = inputs.from_standard(stats.norm.ppf(ranks)[:, None])
    assert x[:, 0].tolist() == sorted(np.repeat(values, weights))
    assert np.array_equal(inputs.from_standard(inputs.to_standard(x)), x)
    assert inputs.nominal[0] in values


def test_a_category_keeps_its_labels_order_and_one_value_is_fixed():
    three = law("categorical", values=["c", "a", 7], weights=[0, "25%", "75%"])
    inputs = Inputs({"k": three, "one": law("categorical", values=["x"])})
    assert inputs.categories == {"k": ("c", "a", "7"), "one": ("x",)}
    assert inputs.from_standard(np.array([[-30], [-0.68], [-0.67]]))[:, 0].tolist() == [1, 1, 2]
    assert inputs.nominal.tolist() == [2, 0] and inputs.random_names == ("k",)


@settings(max_examples=10, derandomize=True)
@given(st.permutations([("a", 50), ("b", 1), ("c", 47), ("d", 1), ("e", 1)]))
def test_rare_labels_lie_outermost_whatever_the_list_s_order(pairs):
    labels, weights = zip(*pairs, strict=True)
    inputs = Inputs({"k": law("categorical", values=labels, weights=weights)})
    x = inputs.from_standard(stats.norm.ppf((np.arange(100)[:, None] + 0.5) / 100))
    assert "".join(labels[int(at)] for at in x[:, 0]) == "be" + "a" * 50 + "c" * 47 + "d"
    assert np.array_equal(inputs.from_standard(inputs.to_standard(x)), x)


def test_empirical_values_come_from_a_table_a_frame_or_a_list(tmp_path):
    (file := tmp_path / "wind.csv").write_text("day;speed [m/s]\n1;3,5\n2;\n3;9\n4;3,5\n")
    frame = pd.DataFrame({"speed": [3.5, 9, 3.5]})
    inputs = Inputs(
        {
            "a": law("empirical", data=file, column="speed"),
            "b": law("empirical", data=frame),
            "c": law("empirical", data=frame["speed"].to_numpy()),
        }
    )
    for marginal in inputs.marginals.values():
        assert marginal.tails(3.5) == pytest.approx((2 / 3, 1 / 3))
        assert marginal.mean == pytest.approx(16 / 3)
    assert inputs.units == {"a": "m/s"}
    assert "leaves out 1 " in inputs.warnings[0] and "1 time in 4" in inputs.warnings[1]
    with pytest.raises(InputError, match=r"'column' is missing\. Choose from: day, speed"):
        Inputs({"a": law("empirical", data=file)})


def test_formulas_over_fixed_inputs_give_the_bits_of_their_numbers():
    named = Inputs({"t": law("weibull", mean="2 * wall", cov="2%"), "wall": 1.5})
    plain = Inputs({"t": law("weibull", mean=3, cov=0.02), "wall": 1.5})
    u = SCORES[:, None]
    assert named.from_standard(u).tobytes() == plain.from_standard(u).tobytes()
    assert not named.correlated


def test_a_chain_of_random_parameters():
    inputs = Inputs(
        {
            "c": law("normal", mean="b", std=2),
            "b": law("normal", mean='where(alloy == "steel", 0, 4)', std=1),
            "alloy": ALLOY,
        }
    )
    c = inputs.marginals["c"]
    assert (c.mean, c.std) == pytest.approx((1, np.sqrt(3 + 1 + 4)), abs=1e-3)
    assert inputs.nominal.tolist() == [0, 0, 0]
    u = np.random.default_rng(1).standard_normal((9, 3))
    x = inputs.from_standard(u)
    assert x[:, 0] == pytest.approx(4 * x[:, 2] + u[:, 1] + 2 * u[:, 0])
    assert np.array_equal(x, np.vstack([inputs.from_standard(row[None]) for row in u]))


@pytest.mark.parametrize(
    ("parent", "child", "mean", "variance"),
    [
        (law("gamma", shape=2, scale=1e-6), law("poisson", mean="p"), 2e-6, 2e-6),
        (law("binomial", trials=1, probability=1e-6), NORMAL | {"mean": "1e6 * p"}, 1, 1e6),
        (law("poisson", mean=0.1), law("poisson", mean="2 * p"), 0.2, 0.6),
        (law("poisson", mean=0.1), law("binomial", trials="p", probability=0.5), 0.05, 0.05),
        (law("student", dof=1, location=0, scale=1), NORMAL | {"mean": "p"}, np.nan, np.inf),
        (law("uniform", low=1.5, high=9), law("student", dof="p", location=3, scale=1), 3, np.inf),
    ],
)
def test_rare_idle_and_heavy_parents_give_the_true_moments(parent, child, mean, variance):
    found = Inputs({"p": parent, "x": child}).marginals["x"]
    assert (found.mean, found.std**2) == pytest.approx((mean, variance), rel=0.03, nan_ok=True)


def test_a_count_that_is_certain_is_a_fixed_value():
    inputs = {"hours": 0, "share": 0.07, "faults": law("poisson", rate="2 * hours", shift=1)}
    inputs["hits"] = law("binomial", trials="100 * share", probability=1)
    assert Inputs(inputs).fixed == {"hours": 0, "share": 0.07, "faults": 1, "hits": 7}


def test_impossible_parameters_are_refused_unless_they_are_rare():
    def spread_about(mean):
        return Inputs({"a": NORMAL | {"mean": mean}, "b": law("normal", mean=0, std="a")})

    with pytest.raises(InputError, match=r"inputs\.b: .* about 1e-03\. Bound a"):
        spread_about(3)
    rare = spread_about(6)
    assert "about 1e-09" in rare.warnings[0]
    assert rare.from_standard(np.array([[-7.0, 1.0]]))[0, 1] == 6
    assert not spread_about(10).warnings


@pytest.mark.parametrize(
    ("a", "b", "pearson", "copula"),
    [
        (NORMAL, NORMAL, 0.7, 0.7),
        (
            *[law("lognormal", log_mean=0, log_std=0.8)] * 2,
            0.7,
            np.log1p(0.7 * np.expm1(0.64)) / 0.64,
        ),
        (stats.lognorm(0.8, loc=1), NORMAL, -0.5, -0.5 * np.sqrt(np.expm1(0.64)) / 0.8),
        (*[law("uniform", low=0, high=1)] * 2, 0.9, 2 * np.sin(0.9 * np.pi / 6)),
        (*[law("discrete", values=[0, 1])] * 2, 0.8, np.sin(0.8 * np.pi / 2)),
        (law("discrete", values=[0, 1]), NORMAL, 0.6, 0.6 * np.sqrt(np.pi / 2)),
    ],
)
def test_pearson_correlation(a, b, pearson, copula):
    inputs = Inputs({"a": a, "b": b}, [["a", "b", pearson, "pearson"]])
    assert inputs.copula_correlation[0, 1] == pytest.approx(copula, abs=1e-6)


def test_a_rank_correlation_allows_for_ties():
    inputs = Inputs({"n": law("poisson", mean=0.7), "b": NORMAL}, [["n", "b", 0.6]])
    x = inputs.sample(size := 100_000, np.random.default_rng(1))
    assert stats.spearmanr(x).statistic == pytest.approx(0.6, abs=3 / np.sqrt(size))


WIDE = law("lognormal", log_mean=0, log_std=1)


@pytest.mark.parametrize(
    ("a", "b", "pair", "words"),
    [
        (WIDE, WIDE, [-0.5, "pearson"], "only between -0.368 and 1.000"),
        (WIDE, NORMAL, [0.8, "Pearson"], "only between -0.763 and 0.763"),
        (law("discrete", values=[0, 1]), NORMAL, [0.9], "only between -0.866 and 0.866"),
        (
            law("student", dof=2, location=0, scale=1),
            NORMAL,
            [0.1, "pearson"],
            "no finite variance",
        ),
        (ALLOY, NORMAL, [0.1], "is a category"),
        (NORMAL | {"mean": "b"}, NORMAL, [0.1], "follow scattered inputs"),
        (NORMAL, NORMAL, [0.1, "kendall"], "Choose from: spearman, pearson"),
    ],
)
def test_a_correlation_that_cannot_be(a, b, pair, words):
    with pytest.raises(InputError, match=words):
        Inputs({"a": a, "b": b}, [["a", "b", *pair]])


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (NORMAL | {"mean": "x"}, "circle: x needs x"),
        (NORMAL | {"mean": "wal"}, "x.mean: unknown name 'wal'. Did you mean 'wall'"),
        (NORMAL | {"mean": "alloy"}, "is a category"),
        (NORMAL | {"mean": "where(alloy == steel, 1, 2)"}, "Put a label in quotes"),
        (NORMAL | {"std": "-wall"}, "x.std: .*greater than 0"),
        (NORMAL | {"std": "1 / (wall - 3)"}, "not a finite number"),
        (NORMAL | {"shift": 1}, "its own parameters place it"),
        (law("exponential", mean=2, shift=5), "above the shift"),
        (law("weibull", shape=2, scale=1, loc=5), "Write `shift`"),
        (law("weibull", shape=-2, scale=1), "x.shape: must be positive"),
        (law("loguniform", low=0, high=1), "x.low: must be positive"),
        (law("lognormal", median=1, error_factor=1), "greater than 1"),
        (law("student", dof=2, mean=0, std=1), "only above 2"),
        (law("t", df=2), "Write 'student'"),
        (law("binomial", n=2, p=0.5), "Write `trials`"),
        (law("binomial", trials=2.5, probability=0.5), "trials"),
        (law("poisson", mean=1, low=0.2, high=0.8), "none of the counts"),
        (law("poisson", mean=1e12), "Use a normal"),
        (law("poisson", rate=-1), "x.rate: must not lie below 0"),
        (law("exponential", rate=0), "x.rate: must be positive"),
        (NORMAL | {"std": 'where(alloy == "steel", -1, -2)'}, "nominal values of alloy"),
        (law("gev", location=0, scale=1, c=0.1), "opposite of SciPy's"),
        (law("discrete", values=["steel", 2]), "use `distribution: categorical`"),
        (law("discrete", values=[1, 2], weights=[1]), "found 1 for 2"),
        (law("discrete", values=[1, 2], weights=[1, -1]), "negative"),
        (law("discrete", values=[1, 2], probabilities=[1, 1]), "Write `weights`"),
        (law("discrete", values=[1, 'where(alloy == "steel", 2, 3)']), "fixed inputs only"),
        (law("categorical", values=["a", "a"]), "listed twice"),
        (law("categorical", values=["a\nb"]), "one line"),
        (law("empirical", data=[2, 2]), "two different values"),
        ("steel", "A fixed label is"),
        (law(["normal"]), "is not known"),
    ],
)
def test_refusals(entry, words):
    with pytest.raises(InputError, match=words):
        Inputs({"wall": 3, "alloy": ALLOY, "x": entry})
