"""The README's commands, from a wheel that is unpacked outside the checkout."""

import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from scipy.stats import norm
from support.pages import ROOT, follow

# Direct Monte Carlo on the simulator; see docs/aircraft/bleed-air.md.
REFERENCE = {"hot": 2.54e-4, "cold": 4.76e-4}
REFERENCE_COV = 0.05


@pytest.fixture
def installed_uq(tmp_path_factory, tmp_path):
    place = tmp_path_factory.mktemp("installed")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", place]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = place.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(place)

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(place)}
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    where = (
        "import surrogates, uq_service.study.examples as e; print(surrogates.__file__, e.FOLDER)"
    )
    assert run("-c", where).stdout.count(str(place)) == 2
    return lambda *arguments: run("-m", "uq_service", *arguments)


def test_the_readme_from_a_wheel(installed_uq, tmp_path):
    bleed_air, bar = follow(ROOT / "README.md", tmp_path, installed_uq)
    for result in (bleed_air, bar):
        assert result["mlflow_run_id"]
        assert result["warnings"] == []

    steps = bleed_air["steps"]
    assert steps["quadratic"]["test"]["T_out"]["mean_relative_error"] < 0.03
    for side, reference in REFERENCE.items():
        step = steps[f"simulator_{side}"]
        spread = np.hypot(step["cov"], REFERENCE_COV)
        assert abs(np.log(step["probability"] / reference)) < 4 * spread
        assert steps[f"quadratic_{side}"]["basis"] == "surrogate"
    verified = steps["verified_total"]
    assert (verified["basis"], verified["converged"]) == ("verified", True)
    spread = np.hypot(verified["cov"], REFERENCE_COV)
    assert abs(np.log(verified["probability"] / sum(REFERENCE.values()))) < 3 * spread

    variances = np.log1p(np.array([0.08, 0.10]) ** 2)
    centre = np.log(300 / 180) - (variances[0] - variances[1]) / 2
    risk = bar["steps"]["risk"]
    exact = norm.cdf(-centre / np.sqrt(variances.sum()))
    assert risk["probability"] == pytest.approx(exact, rel=4 * risk["cov"])
