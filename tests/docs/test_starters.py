"""The studies that `uq init` offers first, against integrals of their closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from uq_service.study.examples import FOLDER

#: Gauss-Hermite nodes and weights for three standard normal variables.
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
A, B, C = np.meshgrid(NODES, NODES, NODES)
WEIGHT = np.prod(np.meshgrid(*[WEIGHTS / WEIGHTS.sum()] * 3), axis=0)


def lognormal(mean, cov, score):
    variance = np.log1p(cov**2)
    return mean * np.exp(np.sqrt(variance) * score - variance / 2)


def load_bends_the_beam():
    rigidity = lognormal(2.1e11, 0.05, A) * 0.05 * (1 + 0.02 * B) * (0.1 * (1 + 0.02 * C)) ** 3 / 12
    bearable = 0.0185 * rigidity / (2.0**3 * (8 * np.log(2) - 5))
    scale = 300 * np.sqrt(6) / np.pi
    return stats.gumbel_r(2000 - np.euler_gamma * scale, scale).sf(bearable)


def air_overheats_the_fin():
    convection = lognormal(45, 0.12, A) * np.pi * 0.006
    conduction = 200 * (1 + 0.05 * B) * np.pi * 0.006**2 / 4
    ml = 0.05 * np.sqrt(convection / conduction)
    rise = 2 * (1 + 0.08 * C) / (np.sqrt(convection * conduction) * np.tanh(ml))
    return stats.norm(295, 8).sf(385 - rise)


def load_breaks_the_rod():
    coupons, loads = (
        pd.read_csv(FOLDER / f"coupon_tests/synthetic_{name}.csv", comment="#")
        for name in ("coupons", "loads")
    )
    logs = stats.CensoredData.right_censored(np.log(coupons.iloc[:, 1]), coupons.failed == 0)
    log_mean, log_std = stats.norm.fit(logs)
    bearable = np.exp(log_mean + log_std * A) * 170 * (1 + 0.02 * B) / 1000
    return stats.gumbel_r(*stats.gumbel_r.fit(loads.iloc[:, 1])).sf(bearable)


CHANCES = {
    "python_model": load_bends_the_beam,
    "external_solver": air_overheats_the_fin,
    "coupon_tests": load_breaks_the_rod,
}


@pytest.mark.parametrize("name", CHANCES)
def test_a_starter_finds_its_probability(name, run):
    steps = run(FOLDER / f"{name}.yaml")["steps"]
    risk = steps["risk"]
    assert (risk["method"], risk["converged"]) == ("failure_probability", True)
    exact = np.sum(WEIGHT * CHANCES[name]())
    assert risk["probability"] == pytest.approx(exact, rel=4 * risk["cov"])
    if name == "external_solver":
        assert "AIR = 250.0 is below the property table" in " ".join(steps["cold_day"]["warnings"])


def test_the_stack_s_tolerances_go_as_the_cube_roots_of_their_costs(run):
    steps = run(FOLDER / "tolerance_stack.yaml")["steps"]
    roots = np.cbrt([0.01, 0.03, 0.08, 0.12])
    exact = 0.25 / stats.norm.isf(1e-4) * roots / np.linalg.norm(roots)
    assert steps["best"]["converged"]
    assert list(steps["best"]["design"].values()) == pytest.approx(exact, rel=0.01)
    assert steps["counted"]["probability"] == pytest.approx(1e-4, rel=4 * steps["counted"]["cov"])
