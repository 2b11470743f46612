import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm
from support.pages import ROOT, follow
from support.small_study import numbers

PAGE = ROOT / "docs/guides/tutorial.md"


def exact(load_cov, depth=0.1, clamp=1.0):
    """The logarithm of the deflection is a sum of normal variables."""
    powers, means, covs = np.array(
        [(1, 2000, load_cov), (-1, 2.1e11, 0.05), (-1, 0.05, 0.02), (-3, depth, 0.02)]
    ).T
    variances = np.log1p(covs**2)
    centre = np.log(4 * 2.0**3 * clamp) + powers @ (np.log(means) - variances / 2)
    return norm.sf(np.log(0.013), centre, np.sqrt(powers**2 @ variances))


def check_the_loop(result, tests):
    """Against the clamp's posterior on a grid."""
    load, modulus, width, depth, tip = np.loadtxt(tests, delimiter=",", skiprows=2).T
    clamp, variance = np.linspace(1.08, 1.16, 801), np.log1p(0.1**2)
    predicted = np.outer(clamp, 4 * load * 2.0**3 / (modulus * width * depth**3))
    weights = norm.pdf(np.log(clamp / 1.1), -variance / 2, np.sqrt(variance)) / clamp
    weights *= norm.pdf(tip, predicted, 5e-5).prod(axis=1)
    weights /= weights.sum()
    risk = weights @ exact(0.15, clamp=clamp)
    size = brentq(lambda size: np.log(weights @ exact(0.15, size, clamp) / 5e-6), 0.08, 0.14)
    for figure in (f"{weights @ clamp:.3f}", f"{risk:.2e}".replace("e-0", "e-"), f"{size:.4f} m"):
        assert f"| {figure} |" in PAGE.read_text()
    steps = result["steps"]
    assert all(step["converged"] for step in steps.values())
    assert steps["tune"]["posterior"]["clamp"]["mean"] == pytest.approx(weights @ clamp, abs=5e-4)
    assert steps["risk"]["probability"] == pytest.approx(risk, rel=4 * steps["risk"]["cov"])
    assert steps["best"]["design"]["size"] == pytest.approx(size, rel=1e-3)
    assert steps["verdict"]["verdict"] == "met"
    assert all("limited data" in text for step in steps.values() for text in step["warnings"])


def test_the_tutorial_does_what_it_says(uq_here, tmp_path):
    first, steadier, more, repeated, loop = results = follow(PAGE, tmp_path, uq_here)
    assert all(result["mlflow_run_id"] and not result["warnings"] for result in results[:-1])
    check_the_loop(loop, tmp_path / "tests.csv")
    assert f"{exact(0.15):.2e}".replace("e-0", "e-") in PAGE.read_text()
    for step, truth in [
        (first["steps"]["risk"], exact(0.15)),
        (steadier["steps"]["risk"], exact(0.12)),
        (more["steps"]["checked"], exact(0.15)),
    ]:
        assert step["converged"]
        assert step["model_calls"] <= 200
        assert step["probability"] == pytest.approx(truth, rel=4 * step["cov"])
    assert more["steps"]["surface"]["validation"]["deflection"]["q2"] > 0.98
    assert more["steps"]["guess"]["interval"][1] < exact(0.15) / 2
    again = numbers(repeated)["risk"]
    assert again | {"reused": None} == numbers(steadier)["risk"] | {"reused": None}
    assert again["reused"] == again["model_calls"]
