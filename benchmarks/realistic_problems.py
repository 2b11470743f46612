"""Seventeen problems with the flaws of real simulators. No reference comes from uq-service.

Each `g` takes `(n, d)` points, in the order of `inputs`, and gives `n` margins; failure is g <= 0.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

Array = NDArray[np.float64]
Margin = Callable[[Array], Array]
Spec = dict[str, Any]


@dataclass(frozen=True)
class Problem:
    inputs: dict[str, Spec]
    g: Margin
    reference: float
    #: How the reference was got, with its coefficient of variation if it was sampled.
    source: str
    #: Rows `[name, name, Spearman's rank correlation]`.
    correlation: list[list[Any]] = field(default_factory=list)


def _law(name: str, mean: float, cov: float) -> Spec:
    return {"distribution": name, "mean": mean, "cov": cov}


def _lognormal(mean: float, cov: float) -> Spec:
    return _law("lognormal", mean, cov)


def _standard(count: int) -> dict[str, Spec]:
    return {f"z{i}": {"distribution": "normal", "mean": 0, "std": 1} for i in range(1, count + 1)}


# The 23-bar truss (Lee and Kwak 2006; Blatman and Sudret 2010), and flawed solvers of it.

_TRUSS = {
    "E1": _lognormal(2.1e11, 0.1),
    "E2": _lognormal(2.1e11, 0.1),
    "A1": _lognormal(2e-3, 0.1),
    "A2": _lognormal(1e-3, 0.1),
    **{f"P{i}": _law("gumbel", 5e4, 0.15) for i in range(1, 7)},
}
#: The standard deviation of the deflection, in metres.
_TRUSS_STD = 0.0111


@cache
def _truss_flexibility() -> tuple[Array, Array]:
    """Mid-span deflection by each load, times EA, due to the chords and due to the diagonals.

    The truss is statically determinate, so one finite-element solution gives the bar forces for
    every stiffness, and the unit-load method is exact.
    """
    nodes = np.array([(2.0 * i, 2.0 * (i % 2)) for i in range(13)])
    bars = [(i, i + 2) for i in range(11)] + [(i, i + 1) for i in range(12)]
    strain, lengths = np.zeros((23, 26)), np.zeros(23)
    for row, (a, b) in enumerate(bars):
        lengths[row] = np.linalg.norm(nodes[b] - nodes[a])
        direction = (nodes[b] - nodes[a]) / lengths[row]
        strain[row, 2 * a : 2 * a + 2], strain[row, 2 * b : 2 * b + 2] = -direction, direction
    loads = np.zeros((26, 7))
    loads[[2 * node + 1 for node in (1, 3, 5, 7, 9, 11, 6)], range(7)] = -1
    free = np.delete(np.arange(26), [0, 1, 25])
    b = strain[:, free]
    forces = b @ np.linalg.solve(b.T @ (b / lengths[:, None]), loads[free]) / lengths[:, None]
    work = forces[:, :6] * (forces[:, 6] * lengths)[:, None]
    return work[:11].sum(axis=0), work[11:].sum(axis=0)


def truss_deflection(x: Array) -> Array:
    chords, diagonals = _truss_flexibility()
    return x[:, 4:] @ chords / (x[:, 0] * x[:, 2]) + x[:, 4:] @ diagonals / (x[:, 1] * x[:, 3])


def _truss(limit: float) -> Margin:
    return lambda x: limit - truss_deflection(x)


def _hashed_normal(x: Array) -> Array:
    """A standard normal number that the bits of each row fix, like the noise of remeshing."""
    state = np.zeros(len(x), dtype=np.uint64)
    for column in np.ascontiguousarray(x, dtype=np.float64).view(np.uint64).T:
        state = (state ^ column) + np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return ndtri(((state >> np.uint64(12)) + 0.5) / 2.0**52)


def _truss_noisy(share: float) -> Margin:
    return lambda x: 0.12 - truss_deflection(x) - share * _TRUSS_STD * _hashed_normal(x)


def _truss_printed(digits: int, limit: float = 0.12) -> Margin:
    """The deflection as a solver prints it; a printed value can equal the limit exactly."""

    def g(x: Array) -> Array:
        deflection = truss_deflection(x)
        scale = 10.0 ** (digits - 1 - np.floor(np.log10(abs(deflection))))
        return limit - np.round(deflection * scale) / scale

    return g


class StochasticTruss:
    """Draws new noise, `share` of the deflection's scatter, at every call.

    Set `rng` before an analysis to make it repeatable.
    """

    def __init__(self, share: float) -> None:
        self.share, self.rng = share, np.random.default_rng(918273)

    def __call__(self, x: Array) -> Array:
        noise = self.share * _TRUSS_STD * self.rng.standard_normal(len(x))
        return 0.12 - truss_deflection(x) - noise


def truss_crashing(x: Array) -> Array:
    """No result when the chords are very soft: a region that overlaps the failure region."""
    return np.where(x[:, 0] * x[:, 2] < 2.62e8, np.nan, 0.12 - truss_deflection(x))


# A primary and a secondary oscillator under white noise (Der Kiureghian and De Stefano 1991).


def _two_dof_inputs(capacity: float) -> dict[str, Spec]:
    return {
        "mp": _lognormal(1.5, 0.1),
        "ms": _lognormal(0.01, 0.1),
        "kp": _lognormal(1, 0.2),
        "ks": _lognormal(0.01, 0.2),
        "zp": _lognormal(0.05, 0.4),
        "zs": _lognormal(0.02, 0.5),
        "Fs": _lognormal(capacity, 0.1),
        "S0": _lognormal(100, 0.1),
    }


def two_dof(x: Array) -> Array:
    mp, ms, kp, ks, zp, zs, capacity, s0 = x.T
    wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
    wa, za = (wp + ws) / 2, (zp + zs) / 2
    tuning = (wp - ws) / wa
    coupling = za * zs / (zp * zs * (4 * za**2 + tuning**2) + ms / mp * za**2)
    square = np.pi * s0 / (4 * zs * ws**3) * coupling * (zp * wp**3 + zs * ws**3) * wp
    return capacity - 3 * ks * np.sqrt(square / (4 * za * wa**4))


# Many inputs.


def rackwitz(x: Array) -> Array:
    """A sum of lognormals against its mean plus three standard deviations (Rackwitz 2001)."""
    count = x.shape[1]
    return count + 0.6 * np.sqrt(count) - x.sum(axis=1)


_CELLS = (np.arange(200) + 0.5) / 200


@cache
def _modes(terms: int, length: float) -> Array:
    """Karhunen-Loeve modes `(terms, cells)` of a unit field with exponential covariance."""
    values, vectors = np.linalg.eigh(np.exp(-abs(_CELLS[:, None] - _CELLS) / length))
    return (vectors * np.sign(vectors[0]) * np.sqrt(values)).T[::-1][:terms].copy()


def diffusion(x: Array) -> Array:
    """-(a u')' = 1 with u(0) = u'(1) = 0 and a lognormal field `a`; the limit is on u(1)."""
    conductivity = np.exp(0.3 * x @ _modes(x.shape[1], 0.1))
    return 0.85 - ((1 - _CELLS) / conductivity).mean(axis=1)


@cache
def impulse_responses(steps: int) -> Array:
    """Displacements `(impulse, time)` of a 1 Hz oscillator with 5% damping, at steps of 0.05 s.

    The unit is the standard deviation at the last step.
    """
    lags = 0.05 * np.maximum(np.arange(1, steps + 1) - np.arange(steps)[:, None], 0)
    response = np.exp(-0.1 * np.pi * lags) * np.sin(2 * np.pi * np.sqrt(1 - 0.05**2) * lags)
    return response / np.linalg.norm(response[:, -1])


def first_passage(x: Array) -> Array:
    """The peak response to discretised white noise against a double barrier."""
    return 4.0 - abs(x @ impulse_responses(x.shape[1])).max(axis=1)


# Awkward responses.


def rastrigin(x: Array) -> Array:
    """Many separate failure regions (Echard, Gayton and Lemaire 2011)."""
    return 10 - (x**2 - 5 * np.cos(2 * np.pi * x)).sum(axis=1)


_CRACK = {
    "a0": _lognormal(0.3e-3, 0.6),
    "lnC": {"distribution": "normal", "mean": -26.0, "std": 0.6},
    "m": {"distribution": "normal", "mean": 3.2, "std": 0.15},
    "stress": _lognormal(80, 0.25),
    "Kc": _law("weibull", 60, 0.12),
    "Kth": _lognormal(2.5, 0.15),
}


def crack_growth(x: Array) -> Array:
    """Paris' life less 200,000 cycles; below the threshold, the run-out of 1e12 is reported."""
    a0, ln_c, m, stress, toughness, threshold = x.T
    drive, power = 1.12 * stress * np.sqrt(np.pi), 1 - m / 2
    critical = np.maximum((toughness / (2 * drive)) ** 2, a0)
    life = (critical**power - a0**power) / (power * np.exp(ln_c) * drive**m)
    return np.where(drive * np.sqrt(a0) < threshold, 1e12, np.minimum(life, 1e12)) - 2e5


_VESSEL = {
    "burst": _lognormal(20, 0.06),
    "supply": _law("normal", 10, 0.1),
    "surge": _law("gumbel", 3, 0.25),
    "friction": _lognormal(0.2, 0.25),
    "preload": _lognormal(500, 0.15),
    "actuator": _lognormal(250, 0.1),
}


def valve_switch(x: Array) -> Array:
    """A relief valve limits a pressure surge, unless it sticks; then the surge is tripled."""
    burst, supply, surge, friction, preload, actuator = x.T
    return burst - supply - surge * np.where(friction * preload > actuator, 3.0, 1.0)


_MEMBERS = {f"R{i}": _lognormal(100, 0.1) for i in range(1, 11)}
_MEMBERS |= {"dead": _law("normal", 30, 0.08), "live": _law("gumbel", 25, 0.15)}
#: The share of the live load in each member; the dead load makes up the rest.
_LIVE_SHARES = np.linspace(0.4, 1.0, 10)


def member_forces(dead: Array, live: Array) -> Array:
    return np.outer(dead, 2.2 - 1.3 * _LIVE_SHARES) + np.outer(live, _LIVE_SHARES)


def ten_members(x: Array) -> Array:
    """A series system with the `min` inside the model."""
    return (x[:, :10] - member_forces(x[:, 10], x[:, 11])).min(axis=1)


_SHAFT = {
    "strength": _law("weibull", 400, 0.08),
    "diameter": _law("normal", 0.04, 0.02),
    "moment": _law("gumbel", 800, 0.2),
    "torque": _lognormal(700, 0.3),
    **{f"t{i}": _law("normal", 1, 0.05) for i in range(1, 22)},
}


def shaft(x: Array) -> Array:
    """Von Mises' stress in a shaft; 21 further tolerances move it by 0.2% in all."""
    strength, diameter, moment, torque = x[:, :4].T
    stress = 32e-6 / (np.pi * diameter**3) * np.sqrt(moment**2 + 0.75 * torque**2)
    return strength - stress * (1 + 0.01 * (x[:, 4:] - 1).sum(axis=1))


# Regions to which the slope at the mean does not lead.


def island(x: Array) -> Array:
    """A plane at 3.7, and a ball of radius 1.2 that starts at 2 and holds 96% of the event."""
    ball = np.linalg.norm(x - np.array([-1.6, 1.6, -1.6, 1.6]), axis=1) - 1.2
    return np.minimum(3.7 - x.sum(axis=1) / 2, 4 * ball)


def oblique_branch(x: Array) -> Array:
    """`min(5 - a, 20 * (4 - b))`, with `a` and `b` orthogonal sums of all the inputs."""
    count = x.shape[1]
    a, b = x.sum(axis=1), x @ np.resize([1.0, -1.0], count)
    return np.minimum(5 - a / np.sqrt(count), 20 * (4 - b / np.sqrt(count)))


def _sum_inputs(count: int) -> dict[str, Spec]:
    return {f"x{i}": _lognormal(1, 0.2) for i in range(1, count + 1)}


def _shifted(size: str, cov: float) -> str:
    return f"importance sampling about the mean failure point, {size} points, CoV {cov}%"


_CONVOLUTION = "convolution of the density by FFT, on a grid of 0.002"
_HALF_SPACES = "Au and Beck's (2001) sampling of a union of half-spaces, CoV under 0.4%"

PROBLEMS: dict[str, Problem] = {
    "truss_12cm": Problem(
        _TRUSS,
        _truss(0.12),
        1.522e-3,
        _shifted("4e5", 0.4),
    ),
    "truss_noise_5": Problem(_TRUSS, _truss_noisy(0.05), 1.528e-3, _shifted("4e5", 0.4)),
    "truss_4_digits": Problem(_TRUSS, _truss_printed(4), 1.527e-3, _shifted("4e5", 0.4)),
    "truss_stochastic": Problem(_TRUSS, StochasticTruss(0.5), 2.422e-3, _shifted("4e5", 0.6)),
    "truss_crashing": Problem(
        _TRUSS,
        truss_crashing,
        1.522e-3,
        "that of truss_12cm; 1.242e-3 if the crashes are all safe, 1.78e-3 if all are failures",
    ),
    "two_dof": Problem(
        _two_dof_inputs(27.5),
        two_dof,
        3.797e-7,
        _shifted("2e6", 0.5),
    ),
    "rackwitz_40": Problem(
        _sum_inputs(40),
        rackwitz,
        1.981e-3,
        _CONVOLUTION,
    ),
    "rackwitz_100": Problem(
        _sum_inputs(100),
        rackwitz,
        1.735e-3,
        _CONVOLUTION,
    ),
    "diffusion_60": Problem(_standard(60), diffusion, 3.506e-4, _shifted("1e5", 0.7)),
    "first_passage_200": Problem(_standard(200), first_passage, 2.619e-3, _HALF_SPACES),
    "rastrigin": Problem(
        _standard(2),
        rastrigin,
        7.298e-2,
        "quadrature on 2e5 quantiles of each input",
    ),
    "crack_growth": Problem(
        _CRACK, crack_growth, 7.818e-4, _shifted("4e5", 0.4), [["lnC", "m", -0.8]]
    ),
    "valve_switch": Problem(
        _VESSEL, valve_switch, 3.834e-4, "closed form for sticking, quadrature over the pressures"
    ),
    "ten_members": Problem(_MEMBERS, ten_members, 5.732e-5, "quadrature over the two loads"),
    "shaft_25": Problem(_SHAFT, shaft, 4.427e-5, "Gauss-Hermite quadrature over the stress"),
    "island": Problem(_standard(4), island, 2.837e-3, "closed form: a non-central chi-square"),
    "oblique_branch_10": Problem(_standard(10), oblique_branch, 3.196e-5, "closed form"),
}
