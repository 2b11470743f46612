"""Many outputs that move together, beside the same outputs fitted one at a time."""

import numpy as np
import pytest
from scipy.stats import qmc
from sklearn.base import clone

from surrogates import BestSurrogate, GaussianProcess, PolynomialChaos, Quadratic

CHAOS = PolynomialChaos(degree=4, truncation=1, folds=3)


def outputs(x):
    """A family over twelve decades, and a tiny stranger that looks like it but for a ripple."""
    a, b = x.T[:, :, None]
    family = np.exp(-a * np.linspace(2, 2.5, 21)) + np.sin(2 * b)
    stranger = 1e-9 * (family[:, :1] + 0.1 * np.sin(9 * b))
    return np.hstack([family * np.logspace(-6, 6, 21), stranger])


@pytest.mark.parametrize(
    "method", [GaussianProcess(), CHAOS, BestSurrogate([Quadratic(), GaussianProcess()])]
)
def test_followers_are_as_good_as_alone_and_a_stranger_searches_for_itself(method):
    x, fresh = (qmc.LatinHypercube(2, rng=seed).random(n) for seed, n in ((0, 25), (1, 300)))
    fit = clone(method).fit(x, outputs(x))
    follows = ["like output" in cv.scheme for cv in fit.validation_]
    assert sum(follows) >= 14 and not follows[-1]
    errors = np.linalg.norm(fit.surrogate_.predict(fresh) - outputs(fresh), axis=0)
    for k in (5, 20, 21):
        alone = clone(method).fit(x, outputs(x)[:, k])
        assert errors[k] < 1.5 * np.linalg.norm(alone.predict(fresh) - outputs(fresh)[:, k])
        assert fit.validation_[k].rmse > alone.validation_[0].rmse / 1.5


def test_a_step_tells_of_the_worst_and_keeps_the_fields_of_all(run):
    formulas = {f"y{k}": f"{k + 1} * a" for k in range(30)} | {"odd": "sin(20 * a)"}
    steps = {
        "doe": {"method": "design", "kind": "lhs", "size": 12},
        "fit": {"method": "quadratic", "data": "doe"},
    }
    inputs = {"a": {"distribution": "uniform", "low": 0, "high": 1}}
    fit = run({"inputs": inputs, "model": {"formula": formulas}, "steps": steps})["steps"]["fit"]
    assert list(fit["validation"]) == list(fit["equations"]) == list(formulas)
    assert len(fit["summary"]) < 10 and any(text.startswith("odd:") for text in fit["summary"])
