"""The failure's drivers against closed forms and SciPy's distributions."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from uq_service.analysis.probability.drivers import failure_drivers
from uq_service.analysis.probability.estimate import FailureSample
from uq_service.analysis.probability.result import Probability
from uq_service.errors import InputError
from uq_service.inputs import Inputs

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


def probability_of(inputs, u, probability, weights=None, groups=None):
    weights = np.ones(len(u)) if weights is None else weights
    groups = np.arange(len(u)) if groups is None else groups
    failures = FailureSample(u, inputs.from_standard(u), u[:, :1], weights / weights.sum(), groups)
    return Probability(
        probability=probability,
        interval=(probability, probability),
        cov=0,
        converged=True,
        model_calls=0,
        failures=failures,
    )


def beyond(direction, beta, size, seed=0):
    """Standard normal points given that their part along `direction` passes `beta`."""
    rng = np.random.default_rng(seed)
    direction = np.asarray(direction) / np.linalg.norm(direction)
    u = rng.standard_normal((size, len(direction)))
    along = -special.ndtri(rng.random(size) * special.ndtr(-beta))
    return u + np.outer(along - u @ direction, direction)


def near(driver, key, truth):
    """Within four standard errors, which must be small enough to mean something."""
    low, high = getattr(driver, f"{key}_interval")
    assert abs(getattr(driver, key) - truth) <= high - low + 1e-6 * abs(truth), key
    return high - low


@pytest.mark.parametrize("rank", [0, 0.5, -0.6])
@pytest.mark.parametrize("beta", [-0.5, 0, 3, 6])
def test_linear_limit_state(beta, rank):
    std, slope = np.array([15, 2e-3, 1e4]), np.array([0.2, -1e3, 0])
    written = {n: NORMAL | {"mean": 40 * s, "std": s} for n, s in zip("abc", std, strict=True)}
    inputs = Inputs({"fixed": 2} | written, [["a", "b", rank], ["a", "c", rank / 2]])
    correlation = inputs.cholesky @ inputs.cholesky.T

    def spread(std):
        return np.sqrt(slope * std @ correlation @ (slope * std))

    p, density = special.ndtr(-beta), stats.norm.pdf(beta)
    u = beyond(slope * std @ inputs.cholesky, beta, 40_000)
    drivers = failure_drivers(probability_of(inputs, u, p), inputs).drivers
    for i, name in enumerate("abc"):
        by_mean = density * slope[i] / spread(std)
        by_std = density * beta * slope[i] * (correlation @ (slope * std))[i] / spread(std) ** 2
        tighter = spread(np.where(np.arange(3) == i, 0.9 * std, std))
        share = (slope * std)[i] ** 2 / np.sum((slope * std) ** 2)
        assert near(drivers[name], "importance", share) < 0.15
        assert near(drivers[name], "mean_sensitivity", by_mean * std[i] / p) < 0.05
        assert near(drivers[name], "std_sensitivity", by_std * std[i] / p) < 0.4
        near(drivers[name], "mean_derivative", by_mean)
        near(drivers[name], "std_derivative", by_std)
        near(drivers[name], "tightened", special.ndtr(-beta * spread(std) / tighter) / p)


def scipy_family(family, mean, std):
    cov = std / mean
    if family == "weibull":
        shape = optimize.brentq(
            lambda k: stats.weibull_min.std(k) / stats.weibull_min.mean(k) - cov, 0.3, 99
        )
        return stats.weibull_min(shape, scale=mean / stats.weibull_min.mean(shape))
    scale, sharpness = std * 6**0.5 / np.pi, (10 - mean) * mean / std**2 - 1
    peak = stats.triang(0.25)
    return {
        "normal": lambda: stats.norm(mean, std),
        "lognormal": lambda: stats.lognorm(np.log1p(cov**2) ** 0.5, 0, mean / np.hypot(1, cov)),
        "gumbel": lambda: stats.gumbel_r(mean - np.euler_gamma * scale, scale),
        "gamma": lambda: stats.gamma(cov**-2, scale=std * cov),
        "beta": lambda: stats.beta(mean / 10 * sharpness, (1 - mean / 10) * sharpness, 0, 10),
        "exponential": lambda: stats.expon(scale=mean),
        "uniform": lambda: stats.uniform(mean - 3**0.5 * std, 12**0.5 * std),
        "triangular": lambda: stats.triang(
            0.25, mean - peak.mean() * std / peak.std(), std / peak.std()
        ),
    }[family]()


MOMENTS = {"mean": 4, "std": 1}
FAMILIES = [
    *({"distribution": f, **MOMENTS} for f in ("lognormal", "gumbel", "weibull", "gamma")),
    {"distribution": "beta", **MOMENTS, "low": 0, "high": 10},
    {"distribution": "normal", **MOMENTS, "low": 3.5, "high": 6},
    {"distribution": "lognormal", **MOMENTS, "high": 6},
    {"distribution": "gumbel", **MOMENTS, "low": 3},
    {"distribution": "gamma", "shape": 16, "rate": 4},
    {"distribution": "exponential", "rate": 0.25},
    {"distribution": "uniform", "low": 2, "high": 6},
    {"distribution": "triangular", "low": 2, "mode": 3, "high": 6},
]


@pytest.mark.parametrize("rank", [0, 0.5])
@pytest.mark.parametrize(
    "written", FAMILIES, ids=lambda written: "-".join(map(str, written.values()))
)
def test_every_family(written, rank):
    """The event is x + w > 7, with w standard normal."""
    family = written["distribution"]
    inputs = Inputs({"x": written, "w": NORMAL}, [["x", "w", rank]])
    rho = 2 * np.sin(np.pi * rank / 6)
    moving = family in ("uniform", "triangular")
    marginal = inputs.marginals["x"]
    mean, std = (4, 1) if marginal.truncated else (marginal.mean, marginal.std)

    def exact(mean, std):
        parent = scipy_family(family, mean, std)
        low, high = parent.cdf(marginal.support) if marginal.truncated else (0, 1)
        z = np.linspace(-7, 7, 281)
        x = parent.ppf(low + (high - low) * special.ndtr(z))
        given = special.ndtr((x - 7 + rho * z) / np.sqrt(1 - rho**2))
        return np.average(given, weights=stats.norm.pdf(z))

    u = np.random.default_rng(1).standard_normal((20_000, 2)) + 1
    u = u[inputs.from_standard(u).sum(axis=1) > 7]
    p = exact(mean, std)
    found = failure_drivers(probability_of(inputs, u, p, np.exp(-u.sum(axis=1))), inputs)
    driver = found.drivers["x"]
    assert bool(found.warnings) == (moving or family == "exponential")
    if moving:
        assert np.isnan([driver.mean_derivative, driver.std_derivative]).all()
    else:
        slope = (exact(mean + 1e-3, std) - exact(mean - 1e-3, std)) / 2e-3
        assert near(driver, "mean_derivative", slope) < 0.3 * abs(slope)
        near(driver, "mean_lowered", exact(mean - 0.1 * std, std) / p)
    if family == "exponential":
        assert np.isnan([driver.std_derivative, driver.tightened]).all()
        return
    assert near(driver, "tightened", exact(mean, 0.9 * std) / p) < 0.1
    if not moving:
        near(driver, "std_derivative", (exact(mean, std + 1e-3) - exact(mean, std - 1e-3)) / 2e-3)


def test_an_event_on_both_sides_of_an_input():
    inputs = Inputs({"a": NORMAL, "b": NORMAL})
    u = beyond([2, 1], 3, 10_000)
    u[::2] *= -1
    drivers = failure_drivers(probability_of(inputs, u, 2 * special.ndtr(-3)), inputs).drivers
    assert near(drivers["a"], "importance", 0.8) < 0.05
    near(drivers["a"], "mean_sensitivity", 0)
    shift = 0.1 * 2 / np.sqrt(5)
    either_way = (special.ndtr(shift - 3) + special.ndtr(-shift - 3)) / 2 / special.ndtr(-3)
    assert near(drivers["a"], "mean_raised", either_way) < 0.02


def test_many_idle_inputs_take_no_importance():
    inputs = Inputs({f"x{i}": NORMAL for i in range(100)})
    u = beyond([2, 1] + [0] * 98, 3, 300)
    drivers = failure_drivers(probability_of(inputs, u, special.ndtr(-3)), inputs).drivers
    assert drivers["x0"].importance == pytest.approx(0.8, abs=0.1)


def test_intervals_respect_groups():
    inputs = Inputs({"a": NORMAL, "b": NORMAL})
    covered = {True: [], False: []}
    for seed in range(150):
        u = np.repeat(beyond([2, 1], 3, 60, seed), 10, axis=0)
        for grouped, hits in covered.items():
            groups = np.arange(600) // (10 if grouped else 1)
            result = probability_of(inputs, u, special.ndtr(-3), groups=groups)
            low, high = failure_drivers(result, inputs).drivers["a"].importance_interval
            hits.append(low <= 0.8 <= high)
    assert np.mean(covered[True]) > 0.89
    assert np.mean(covered[False]) < 0.7


def test_a_near_perfect_correlation_gives_no_false_figure():
    inputs = Inputs({"a": NORMAL, "b": NORMAL}, [["a", "b", 0.9999]])
    result = probability_of(inputs, beyond([1, 0], 3, 500), special.ndtr(-3))
    found = failure_drivers(result, inputs)
    assert np.isnan(found.drivers["a"].tightened)
    assert any("tightening is not given" in warning for warning in found.warnings)
    near(found.drivers["a"], "mean_derivative", stats.norm.pdf(3))


def test_too_few_failures_and_other_inputs():
    inputs = Inputs({"a": NORMAL, "b": NORMAL})
    result = probability_of(inputs, beyond([1, 1], 3, 3), 1e-3)
    found = failure_drivers(result, inputs)
    assert not found.drivers
    assert "independent failures" in found.warnings[0]
    with pytest.raises(InputError, match="not the inputs"):
        failure_drivers(result, {"a": NORMAL})
