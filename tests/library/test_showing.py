"""A result in a terminal, in a notebook, as frames and as figures."""

import contextlib
import json
import os
import pickle
import pty
import subprocess
import sys

import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.stats import norm
from support.pages import ROOT

import uq_service as uq
from uq_service.streams import derive

INPUTS = {
    "R": {"distribution": "normal", "mean": 7, "std": 1, "unit": "<b>kN"},
    "S": {"distribution": "normal", "mean": 3, "std": 1},
}
RECORDS = ROOT / "experiments/fleet_reliability/synthetic_records.csv"


def margin(R, S):
    return {"g": R - S}


def given_data():
    runs = uq.design(margin, INPUTS, size=50).to_frame()
    return uq.given_data(runs[["R", "S"]], runs.g)


RESULTS = {
    "active_learning": lambda: uq.active_learning(margin, INPUTS, budget=30),
    "calibrate": lambda: uq.calibrate(margin, INPUTS, measured={"g": [3.9, 4.2]}, noise=0.3),
    "design": lambda: uq.design(margin, INPUTS, size=10),
    "evaluate": lambda: uq.evaluate(margin, INPUTS),
    "failure_drivers": lambda: uq.failure_drivers(uq.subset_simulation(margin, INPUTS), INPUTS),
    "failure_probability": lambda: uq.failure_probability(margin, INPUTS, budget=80),
    "fit_distribution": lambda: uq.fit_distribution([4.1, 5.3, 4.8, 6.0, 5.1, 4.4]),
    "forecast_fleet": lambda: uq.forecast_fleet(
        uq.read_engine(), pd.DataFrame({"csn": [9000]}), turnaround_days=60, years=2, runs=10
    ),
    "form": lambda: uq.form(margin, INPUTS),
    "given_data": given_data,
    "importance_sampling": lambda: uq.importance_sampling(margin, INPUTS),
    "monte_carlo": lambda: uq.monte_carlo(margin, INPUTS, event="g < -20"),
    "morris": lambda: uq.morris(margin, INPUTS),
    "optimize": lambda: uq.optimize(
        lambda R, S, area: {"g": R * area - S},
        INPUTS | {"area": 1.0},
        vary={"area": [0.5, 2]},
        minimize="area",
        subject_to={"g < 0": 0.01},
    ),
    "reliability_level": lambda: uq.reliability_level(RECORDS),
    "shapley": lambda: uq.shapley(margin, INPUTS, size=64),
    "simulate_fleet": lambda: uq.simulate_fleet(uq.read_engine(), engines=3),
    "sobol": lambda: uq.sobol(margin, INPUTS, size=64, second_order=True),
    "solve": lambda: uq.solve(margin, INPUTS, for_="S", equals=0, between=[0, 9]),
    "subset_simulation": lambda: uq.subset_simulation(margin, INPUTS),
    "verify": lambda: uq.verify(lambda R, S: R - 0.9 * S, margin, INPUTS, size=40),
}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def test_every_analysis_is_among_those_shown():
    others = {"InputError", "Inputs", "RunError", "UQError", "read_engine", "run_study"}
    assert set(RESULTS) == set(uq.__all__) - others - {"with_axes"}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_prints_shows_frames_and_plots_itself(name):
    result = RESULTS[name]()
    assert str(result).splitlines()[: len(result.summary)] == list(result.summary) != []
    assert all(f"Warning: {text}" in str(result) for text in getattr(result, "warnings", ()))
    assert len(result.to_frame())
    assert all(result.to_frame(key).equals(frame) for key, frame in result.tables.items())
    assert isinstance(result.plot(), Figure)
    page = result._repr_html_()
    assert "<table>" in page
    assert "<b>" not in page and "`" not in page
    assert ", ".join(result.tables) in page
    assert ("data:image/png" in page) == (name != "evaluate")


def test_a_probabilitys_frame_and_figure_hold_its_numbers():
    risk = uq.importance_sampling(margin, INPUTS)
    row = risk.to_frame().iloc[0]
    assert (row.probability_low, row.probability_high) == risk.interval
    assert row.probability == pytest.approx(norm.cdf(-4 / 2**0.5), rel=3 * risk.cov)
    limits, probabilities = risk.plot().axes[0].lines[0].get_data()
    near = abs(limits) < 1
    assert probabilities[near] == pytest.approx(norm.cdf((limits[near] - 4) / 2**0.5), rel=0.2)
    with pytest.raises(uq.InputError, match="Did you mean 'drivers'"):
        risk.plot("driver")


def test_an_unverified_estimate_says_so():
    assert "unverified" in str(RESULTS["active_learning"]())


def test_the_library_and_a_study_say_the_same(tmp_path):
    steps = {"risk": {"method": "subset_simulation", "event": "g <= 0"}}
    study = {"inputs": INPUTS, "model": {"formula": {"g": "R - S"}}, "steps": steps}
    result = uq.run_study(study, workspace=tmp_path, tracking=False, parallel="off")
    risk = uq.subset_simulation(margin, INPUTS, seed=derive(0, "step", "risk"))
    assert result["steps"]["risk"]["summary"] == list(risk.summary)
    assert all(sentence in str(result) for sentence in risk.summary)
    for name, frame in risk.tables.items():
        pd.testing.assert_frame_equal(result.tables[f"risk/{name}"], frame, check_exact=True)
    assert result.to_frame().probability[0] == risk.probability
    ours, theirs = (each.plot().axes[0].lines[0].get_xydata() for each in (result, risk))
    assert (ours == theirs).all()
    assert result._repr_html_().count("data:image/png") == 3
    assert "<b>" not in result._repr_html_()
    # It is still the plain content of result.json.
    assert json.loads(json.dumps(result)) == pickle.loads(pickle.dumps(result)) == result


PROGRAM = """
import time, uq_service as uq
def slow(a):
    time.sleep(0.1)
    return a
inputs = {"a": {"distribution": "uniform", "low": 0, "high": 1}}
uq.design(slow, inputs, size=20, vectorized=False)
"""


@pytest.mark.parametrize("terminal", [True, False])
def test_long_work_shows_a_bar_on_a_terminal_only(terminal):
    reader, writer = pty.openpty() if terminal else os.pipe()
    program = [sys.executable, "-c", PROGRAM]
    with subprocess.Popen(program, stderr=writer, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(writer)
        shown = b""
        with open(reader, "rb", buffering=0) as stream, contextlib.suppress(OSError):
            while more := stream.read(4096):
                shown += more
    assert process.returncode == 0
    assert (b"design" in shown and b" of 20" in shown) if terminal else not shown
