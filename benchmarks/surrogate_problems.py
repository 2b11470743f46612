"""Standard test functions for the surrogate benchmarks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import norm, qmc


@dataclass(frozen=True)
class Problem:
    name: str
    function: Callable
    low: tuple
    high: tuple
    #: The size of the design that an engineer might afford.
    runs: int
    noise: float = 0.0
    #: Whether the inputs are standard normal, instead of uniform from `low` to `high`.
    normal: bool = False

    def points(self, unit):
        return norm.ppf(unit) if self.normal else qmc.scale(unit, self.low, self.high)

    def design(self, size, seed):
        """A Latin hypercube and the runs on it."""
        rng = np.random.default_rng([seed, size])
        x = self.points(qmc.LatinHypercube(len(self.low), rng=rng).random(size))
        return x, self.function(*x.T) + self.noise * rng.standard_normal(size)

    def fresh(self, size):
        """Random points, the function there, and runs with their noise."""
        rng = np.random.default_rng(12345)
        x = self.points(rng.random((size, len(self.low))))
        truth = self.function(*x.T)
        return x, truth, truth + self.noise * rng.standard_normal(size)


def borehole(rw, r, tu, hu, tl, hl, length, kw):
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))


def ishigami(x1, x2, x3):
    return np.sin(x1) + 7 * np.sin(x2) ** 2 + 0.1 * x3**4 * np.sin(x1)


def branin(x1, x2):
    valley = x2 - 5.1 / (4 * np.pi**2) * x1**2 + 5 / np.pi * x1 - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x1) + 10


def piston(mass, area, v0, k, p0, ta, t0):
    force = p0 * area + 19.62 * mass - k * v0 / area
    volume = area / (2 * k) * (np.sqrt(force**2 + 4 * k * p0 * v0 * ta / t0) - force)
    return 2 * np.pi * np.sqrt(mass / (k + area**2 * p0 * v0 * ta / (t0 * volume**2)))


def sobol_g(*x):
    return np.prod(
        [(abs(4 * v - 2) + a) / (1 + a) for v, a in zip(x, (0, 1, 4.5, 9), strict=True)], 0
    )


def friedman(x1, x2, x3, x4, x5):
    return 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5


BOREHOLE = Problem(
    "borehole",
    borehole,
    (0.05, 100, 63070, 990, 63.1, 700, 1120, 9855),
    (0.15, 50000, 115600, 1110, 116, 820, 1680, 12045),
    80,
)
ISHIGAMI = Problem("Ishigami", ishigami, (-np.pi,) * 3, (np.pi,) * 3, 100)
PROBLEMS = (
    BOREHOLE,
    ISHIGAMI,
    Problem("Branin", branin, (-5, 0), (10, 15), 30),
    Problem(
        "piston",
        piston,
        (30, 0.005, 0.002, 1000, 90000, 290, 340),
        (60, 0.02, 0.01, 5000, 110000, 296, 360),
        70,
    ),
    Problem("Sobol g (kinked)", sobol_g, (0,) * 4, (1,) * 4, 80),
    Problem("Friedman (noisy)", friedman, (0,) * 5, (1,) * 5, 100, noise=1.0),
)
SATURATING = Problem(
    "tanh (normal inputs)",
    lambda x1, x2, x3: np.tanh(x1 + x2 / 2) + 0.3 * x3,
    (-np.inf,) * 3,
    (np.inf,) * 3,
    60,
    normal=True,
)


def relative_error(predicted, truth):
    """RMSE over the standard deviation of the function."""
    return float(np.sqrt(np.mean((predicted - truth) ** 2)) / truth.std())
