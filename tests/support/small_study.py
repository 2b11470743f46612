"""A quick study with known answers: g is normal with mean 2 and variance 2."""

import copy
import json

from scipy.stats import norm

PROBABILITY = norm.cdf(-(2**0.5))

_STUDY = {
    "name": "bar",
    "seed": 3,
    "inputs": {
        "R": {"distribution": "normal", "mean": 4, "std": 1, "unit": "kN"},
        "S": {"distribution": "normal", "mean": 2, "std": 1, "unit": "kN"},
    },
    "model": {"formula": {"g": "R - S"}},
    "events": {"fails": "g <= 0"},
    "steps": {"risk": {"method": "subset_simulation", "event": "fails", "size": 2000}},
}


def small_study(**changes):
    return copy.deepcopy(_STUDY) | changes


def save(folder, study=None):
    path = folder / "study.yaml"
    path.write_text(json.dumps(study or small_study()))
    return path


def numbers(result):
    """The steps' results without what differs from run to run."""
    return {name: step | {"seconds": None} for name, step in result["steps"].items()}
