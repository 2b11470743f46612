"""The shipped CalculiX and ngspice examples, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from support.simulators import installed

from uq_service.study.examples import FOLDER, copy_example

#: Written in full, 22 characters: CalculiX would read 8.0 and a bit.
LONG_DENSITY = 8.0123456789012345e-09 * (1 + 2**-52)


def outputs(run, study, **inputs):
    steps = {"one": {"method": "evaluate", "at": inputs}}
    step = run(study, overrides={"steps": steps})["steps"]["one"]
    return step["rows"][0]["outputs"], step["warnings"]


def log_moments(*laws):
    """Of a product of powers of lognormal inputs, each given as mean, CoV and power."""
    mean, cov, power = np.array(laws).T
    variance = np.log1p(cov**2)
    return power @ (np.log(mean) - variance / 2), np.sqrt(power**2 @ variance)


def test_calculix_gives_beam_theorys_sag_and_energy(run):
    installed("ccx")
    assert len(repr(LONG_DENSITY)) > 20
    found, warnings = outputs(run, FOLDER / "calculix.yaml", density=LONG_DENSITY, depth=11)
    load, rigidity = LONG_DENSITY * 9810 * 40 * 11, 205000 * 40 * 11**3 / 12
    exact = {"sag": load * 1200**4 / 8 / rigidity, "energy": load**2 * 1200**5 / 40 / rigidity}
    assert found == pytest.approx(exact, rel=5e-4) and warnings == []


def test_the_calculix_example_finds_its_probability(run):
    installed("ccx")
    mean, std = log_moments((7.85e-9, 0.015, 1), (205000, 0.04, -1), (12, 0.025, -2))
    exact = stats.norm(mean, std).sf(np.log(10 / (1.5 * 9810 * 1200**4)))
    risk = run(FOLDER / "calculix.yaml")["steps"]["risk"]
    assert risk["probability"] == pytest.approx(exact, rel=4 * risk["cov"])
    assert risk["converged"] and risk["warnings"] == []


def test_a_density_that_calculix_misreads_is_pointed_at(run, tmp_path):
    installed("ccx")
    study, deck = (tmp_path / file for file in copy_example("calculix", tmp_path))
    sweep = {"method": "evaluate", "over": {"density": [7.85e-9, LONG_DENSITY]}}
    deck.write_text(deck.read_text().replace("{{density}}", "{{density:<24}}"))
    warnings = run(study, overrides={"steps": {"a": sweep}})["steps"]["a"]["warnings"]
    assert "At 1 of 2 points, 'sag' is 1,000 times or more" in warnings[0]
    folder = warnings[0].partition("its files are in ")[2].split()[0]
    assert (
        repr(LONG_DENSITY) in (tmp_path / "workspace" / folder / "calculix/strip.inp").read_text()
    )


def test_ngspice_gives_the_step_response(run):
    installed("ngspice")
    R, L, C, end = 30, 5e-3, 2e-6, 2e-3
    decay = R / (2 * L)
    ringing = np.sqrt(1 / (L * C) - decay**2)

    def voltage(t):
        wave = np.cos(ringing * t) + decay / ringing * np.sin(ringing * t)
        return 5 * (1 - np.exp(-decay * t) * wave)

    current = 5 / (L * ringing) * np.exp(-decay * end) * np.sin(ringing * end)
    exact = {
        "peak": voltage(np.pi / ringing),
        "early": voltage(1.5e-4),
        # Kirchhoff's law, integrated over the run.
        "average": 5 - (R * C * voltage(end) + L * current) / end,
        "charge": C * voltage(end),
    }
    found, warnings = outputs(run, FOLDER / "ngspice.yaml", R=R, L=L, C=C)
    assert found == pytest.approx(exact, rel=2e-4) and warnings == []
