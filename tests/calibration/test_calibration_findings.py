"""Each sentence is said when it holds, and not otherwise. The posteriors here are exact."""

import numpy as np
import pytest
from scipy import stats

import uq_service as uq
from uq_service.analysis.calibration.conflicts import conflict
from uq_service.analysis.calibration.identified import identified
from uq_service.analysis.calibration.measurements import as_table, read_measurements
from uq_service.analysis.calibration.misfit import Residuals, misfit
from uq_service.analysis.calibration.sentences import ties
from uq_service.exhibits.wording import Units

NORMAL, POSITIVE = stats.norm(), stats.lognorm(0.4)


def resampled(inputs, log_likelihood, size=2000):
    """Posterior samples in standard space, by weighting the prior's."""
    rng = np.random.default_rng(1)
    u = rng.standard_normal((150_000, inputs.dimension))
    weights = np.exp((logs := log_likelihood(u)) - logs.max())
    return u[rng.choice(len(u), size, p=weights / weights.sum())]


@pytest.mark.parametrize(
    ("law", "misses", "kinds", "formulas"),
    [
        (NORMAL, lambda a, b, c: [a / 0.1, b / 0.8], "fixed partly prior", []),
        (NORMAL, lambda a, b, c: [(a + b) / 0.04, (a - b) / 0.3], "fixed fixed prior", []),
        (NORMAL, lambda a, b, c: [(a - 2 * b) / 0.1, c / 0.2], "with with fixed", ["a - 2 * b"]),
        (NORMAL, lambda a, b, c: [(a + b + c) / 0.1], "with with with", ["a + b + c"]),
        (NORMAL, lambda a, b, c: [(a**2 + c**2 - 2) / 0.1], "with prior with", [None]),
        (POSITIVE, lambda a, b, c: [(1 / a + 1 / b - 2) / 0.03], "with with prior", ["1/a + 1/b"]),
        (POSITIVE, lambda a, b, c: [(b / c**3 - 1) / 0.03], "prior with with", ["b / c**3"]),
    ],
    ids=["apart", "correlated", "line", "plane", "circle", "banana", "power law"],
)
def test_what_the_data_fix(law, misses, kinds, formulas):
    inputs = uq.Inputs(dict.fromkeys("abc", law))

    def log_likelihood(u):
        return -np.square(misses(*inputs.from_standard(u).T)).sum(axis=0) / 2

    u = resampled(inputs, log_likelihood)
    learnt, combinations = identified(inputs, u, np.zeros(len(u), int), log_likelihood)
    assert list(learnt.values()) == kinds.replace("with", "combination").split()
    assert [each.formula for each in combinations] == formulas


@pytest.mark.parametrize(
    "inputs",
    [
        uq.Inputs({"a": NORMAL, "b": NORMAL}, [["a", "b", 0.8]]),
        uq.Inputs({"a": NORMAL, "b": {"distribution": "normal", "mean": "a", "std": 0.7}}),
    ],
    ids=["correlated", "by a formula"],
)
def test_a_tie_in_the_prior_is_no_combination(inputs):
    def log_likelihood(u):
        return stats.norm.logpdf(inputs.from_standard(u)[:, 1], 1, 0.1)

    u = resampled(inputs, log_likelihood)
    found = identified(inputs, u, np.zeros(len(u), int), log_likelihood)
    assert found == ({"a": "partly", "b": "fixed"}, [])


def test_a_strong_correlation_is_named_once():
    correlation = {"a": {"b": -0.97, "c": 0.5}, "b": {"c": 0.2}}
    (said,) = ties(correlation, dict.fromkeys("abc", "fixed"))
    assert said.startswith("Strongly correlated: a with b (-0.97).")
    assert not ties(correlation, {"a": "combination", "b": "combination", "c": "fixed"})


@pytest.mark.parametrize(
    ("law", "value", "noise", "said"),
    [
        (stats.uniform(), 1.05, 0.05, "upper edge, 1"),
        (stats.truncnorm(0, np.inf), -0.1, 0.1, "lower edge, 0"),
        (stats.loguniform(1e-3, 1), 1.2, 0.2, "upper edge, 1"),
        (NORMAL, -4, 0.3, "lower tail"),
        (POSITIVE, 0.2, 0.02, "lower tail"),
        (stats.uniform(), 0.9, 0.05, None),
        (stats.uniform(), 1.2, 5, None),
        (stats.loguniform(1e-3, 1), 0.003, 0.0005, None),
        (stats.lognorm(1), 0.1, 0.1, None),
        (NORMAL, 2.5, 0.1, None),
    ],
)
def test_conflicts_with_the_prior(law, value, noise, said):
    inputs = uq.Inputs({"a": law})
    u = resampled(inputs, lambda u: stats.norm.logpdf(inputs.from_standard(u)[:, 0], value, noise))
    x = inputs.from_standard(u)[:, 0]
    warning = conflict("a", "a", inputs.marginals["a"], x, u[:, 0], Units())
    assert said in warning if said else warning is None


INPUTS = uq.Inputs({"x": 0, "rig": {"distribution": "categorical", "values": ["p", "q", "r"]}})
X, RIG = np.tile(np.linspace(-1, 1, 6), 3), np.repeat([0, 1, 2], 6)


def line_fitted(y, noise=None, rigs=True):
    """The warning about a straight line through the readings, under a flat prior."""
    columns = {"x": X, "y": y} | ({"rig": np.array(list("pqr"))[RIG]} if rigs else {})
    measured = read_measurements(as_table(columns, []), INPUTS, [], {"y": None})
    basis = np.linalg.qr(np.vander(X, 2))[0]
    fitted = basis @ (basis.T @ y)
    std = noise or np.linalg.norm(y - fitted) / np.sqrt(len(y) - 2)
    draws = fitted + std * np.random.default_rng(0).standard_normal((200, 2)) @ basis.T
    residuals = Residuals("y", measured.readings["y"], draws, std, bool(noise), 2)
    return misfit(residuals, measured, Units())


@pytest.mark.parametrize(
    ("error", "options", "said"),
    [
        (0, {"noise": 0.3}, "the stated noise is only 0.3"),
        (10 * X**2, {}, "a pattern with x. The estimated noise has grown"),
        (5 * (RIG == 1), {}, "a pattern with rig"),
        (6 * X * (RIG - 1), {}, "a pattern with x"),
        (5 * (-1.0) ** np.arange(18), {"rigs": False}, "repeats scatter by only"),
        (12 * (np.arange(18) == 8), {}, "one reading of y: row 8"),
    ],
    ids=["noise", "bend", "offset", "slopes", "repeats", "slip"],
)
def test_a_misfit_is_named(error, options, said):
    y = 3 * X + np.random.default_rng(2).standard_normal(len(X)) + error
    assert said in line_fitted(y, **options)


@pytest.mark.parametrize("noise", [1, None])
def test_a_right_model_is_seldom_accused(noise):
    readings = 3 * X + np.random.default_rng(3).standard_normal((100, len(X)))
    accused = [line_fitted(y, noise, rigs=n % 2) for n, y in enumerate(readings)]
    assert sum(map(bool, accused)) <= stats.binom(100, 4 * 0.004).ppf(0.99)


def test_a_pattern_well_within_the_stated_noise_is_no_misfit():
    assert line_fitted(3 * X + 0.1 * X**2, noise=1) is None
