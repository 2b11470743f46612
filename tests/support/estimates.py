"""Standard normal problems, and the checks that a probability estimator must pass."""

import numpy as np

from uq_service.inputs import Inputs
from uq_service.models.formula import FormulaModel

STANDARD = {"distribution": "normal", "mean": 0, "std": 1}


def problem(dimension, **formulas):
    """A model and its inputs x1, x2, ..."""
    inputs = Inputs({f"x{number}": STANDARD for number in range(1, dimension + 1)})
    return FormulaModel(formulas or {"y": "x1"}, inputs.names), inputs


def assert_near(result, truth):
    """Within the interval stretched by half on the log scale: about three standard errors."""
    p, (low, high) = result.probability, result.interval
    assert 0 < low <= p <= high <= 1
    assert p * (low / p) ** 1.6 <= truth <= p * (high / p) ** 1.6


def assert_calibrated(results, truth):
    """No bias beyond 3.5 standard errors, and a coverage that 95% could well give."""
    ratios = np.array([result.probability for result in results]) / truth
    assert abs(ratios.mean() - 1) <= 3.5 * ratios.std(ddof=1) / np.sqrt(len(ratios)), "biased"
    held = np.mean([result.interval[0] <= truth <= result.interval[1] for result in results])
    assert held >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(results)), "poor coverage"
