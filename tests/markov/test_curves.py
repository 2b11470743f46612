"""Measures over an axis of time."""

import numpy as np
import pytest

T = np.array([0, 0.5, 2, 7, 40])


def unit(measures, repair, **evaluate):
    transitions = [
        {"from": "ok", "to": "down", "rate": "lam"},
        {"from": "down", "to": "ok"} | repair,
    ]
    return {
        "inputs": {"lam": 0.3},
        "axes": {"t": {"values": T.tolist(), "unit": "h"}},
        "model": {"markov": {"start": "ok", "transitions": transitions, "measures": measures}},
        "steps": {"at": {"method": "evaluate", **evaluate}},
    }


@pytest.mark.parametrize("mu", [2.0, 5e4])
def test_every_timed_measure_of_a_repaired_unit(run, mu):
    measures = {
        "down": {"probability_in": ["down"], "at": "t"},
        "daily": {"probability_in": ["down"], "at": "24 * t"},
        "R": {"stays_in": ["ok"], "at": "t"},
        "MTTF": {"mean_time_to": ["down"]},
        "downtime": {"time_in": ["down"], "by": "t"},
        "repairs": {"frequency": {"from": ["down"]}, "by": "t"},
        "cost": {"reward": {"down": "10 * lam"}, "by": "t"},
    }
    rates = [1e-12, 0.3, 4]
    study = unit(measures, {"rate": mu}, over={"lam": rates}, derivatives=["lam"])
    step = run(study)["steps"]["at"]
    assert step["axes"]["R"]["unit"] == "h"
    for lam, row in zip(rates, step["rows"], strict=True):
        total = lam + mu
        downtime = lam / total * (T + np.expm1(-total * T) / total)
        expected = {
            "down": -lam / total * np.expm1(-total * T),
            "daily": -lam / total * np.expm1(-total * 24 * T),
            "R": np.exp(-lam * T),
            "MTTF": 1 / lam,
            "downtime": downtime,
            "repairs": mu * downtime,
            "cost": 10 * lam * downtime,
        }
        for name, values in expected.items():
            assert row["outputs"][name] == pytest.approx(values, rel=1e-10, abs=0), name
        assert row["derivatives"]["R"]["lam"] == pytest.approx(-T * np.exp(-lam * T), rel=1e-8)


def test_a_fixed_repair_over_time(run):
    study = unit({"A": {"probability_in": ["ok"], "at": "t / 10"}}, {"after": 3})
    (row,) = run(study)["steps"]["at"]["rows"]
    t = T / 10
    # By t = 4, at most one repair has ended.
    again = 0.3 * np.maximum(t - 3, 0) * np.exp(-0.3 * (t - 3))
    assert row["outputs"]["A"] == pytest.approx(np.exp(-0.3 * t) + again, rel=1e-6)


def test_a_chain_that_never_moves_and_a_reward_of_either_sign(run):
    measures = {"net": {"reward": {"ok": 1e200, "down": -3e200}, "at": "t"}}
    study = unit(measures, {"rate": 0}, over={"lam": [0, 0.3]})
    still, failing = (row["outputs"]["net"] for row in run(study)["steps"]["at"]["rows"])
    assert still == [1e200] * len(T)
    assert failing == pytest.approx(1e200 * (4 * np.exp(-0.3 * T) - 3), rel=1e-12)
