"""Problems of design under uncertainty with known optima, and an independent judge of a design.

A limit state fails below 0. The judge draws its own points with SciPy, and uses nothing of ours.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy import optimize, special, stats


@dataclass(frozen=True)
class Problem:
    #: Each variable's start, lowest and highest.
    variables: dict
    #: Each random input's family, mean and std; the last two may be formulas of the variables.
    scatter: dict
    #: From the inputs that it names to the limit states, by name.
    model: Callable
    cost: str
    target: float
    #: The least cost at which every limit state meets the target.
    optimum: float
    constraints: tuple = ()
    #: Pairs of normal inputs, with their linear correlation.
    correlation: list = field(default_factory=list)

    @property
    def inputs(self):
        fixed = {name: start for name, (start, *_) in self.variables.items()}
        keys = ("distribution", "mean", "std")
        return fixed | {n: dict(zip(keys, law, strict=True)) for n, law in self.scatter.items()}

    @property
    def vary(self):
        return {name: bounds for name, (_, *bounds) in self.variables.items()}

    @property
    def states(self):
        start = {name: start for name, (start, *_) in self.variables.items()}
        return tuple(self.at(start, np.zeros((1, len(self.scatter)))))

    def cost_of(self, design):
        return float(eval(self.cost, {"sqrt": np.sqrt}, dict(design)))

    def moments(self, design):
        for family, *moments in self.scatter.values():
            yield family, *(eval(str(each), {}, dict(design)) for each in moments)

    def call(self, values):
        code = self.model.__code__
        return self.model(*(values[name] for name in code.co_varnames[: code.co_argcount]))

    def at(self, design, u):
        """The limit states of a design at independent standard normal points."""
        z = dict(zip(self.scatter, u.T, strict=True))
        for first, second, rho in self.correlation:
            z[second] = rho * z[first] + np.sqrt(1 - rho**2) * z[second]
        laws = zip(z, self.moments(design), strict=True)
        return self.call(dict(design) | {name: _values(*law, z[name]) for name, law in laws})

    def worst_ratios(self, designs, failures, most):
        """Each design's greatest probability over the target, by Monte Carlo on Sobol' points.

        It takes enough points for so many `failures` at the target, up to the `most`.
        """
        sobol, block = stats.qmc.Sobol(len(self.scatter), rng=20_261), 2**16
        blocks, counts = int(np.ceil(min(failures / self.target, most) / block)), 0
        for _ in range(blocks):
            u = np.asfortranarray(special.ndtri(sobol.random(block) + 2.0**-31))
            states = (self.at(design, u).values() for design in designs)
            counts += np.array([[np.count_nonzero(g < 0) for g in each] for each in states])
        return counts.max(axis=1) / (blocks * block * self.target)


@cache
def _weibull_shape(cov):
    return optimize.brentq(
        lambda k: stats.weibull_min.std(k) / special.gamma(1 + 1 / k) - cov, 1, 99
    )


def _values(family, mean, std, z):
    if family == "normal":
        return mean + std * z
    if family == "lognormal":
        variance = np.log1p((std / mean) ** 2)
        return mean * np.exp(np.sqrt(variance) * z - variance / 2)
    if family == "gumbel":
        return mean - std * np.sqrt(6) / np.pi * (np.euler_gamma + np.log(-special.log_ndtr(z)))
    shape = _weibull_shape(std / mean)
    return mean / special.gamma(1 + 1 / shape) * (-special.log_ndtr(-z)) ** (1 / shape)


def youn_choi(x1, x2):
    return {
        "g1": x1**2 * x2 / 20 - 1,
        "g2": (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1,
        "g3": 80 / (x1**2 + 8 * x2 + 5) - 1,
    }


def nonlinear(x1, x2):
    y, z = 0.9063 * x1 + 0.4226 * x2 - 6, 0.4226 * x1 - 0.9063 * x2
    return youn_choi(x1, x2) | {"g2": 1 - y**2 - y**3 + 0.6 * y**4 - z}


def buckling(b, h, k, E, L):
    return {"g": k * np.pi**2 * E * b * h**3 / (12 * L**2 * 1.4622e6) - 1}


def short_column(b, h, P, M, Y):
    return {"g": 1 - 4 * M / (b * h**2 * Y) - (P / (b * h * Y)) ** 2}


def bracket(a, c, t, P, E, fy, L, rho):
    weight = 9.81 * rho * c * t
    buckles_at = np.pi**2 * E * t * a**3 / (12 * (2 * L / (3 * np.sin(np.pi / 3))) ** 2)
    return {
        "g1": 1 - 6 * (P * L / 3 + weight * L**2 / 18) / (c * t**2 * fy),
        "g2": buckles_at / ((1.5 * P + 0.75 * weight * L) / np.cos(np.pi / 3)) - 1,
    }


def cantilever(w, t, R, E, X, Y):
    return {
        "g1": 1 - (600 * Y / (w * t**2) + 600 * X / (w**2 * t)) / R,
        "g2": 1 - 4e6 * np.hypot(Y / t**2, X / w**2) / (2.2535 * E * w * t),
    }


def speed_reducer(x1, x2, x3, x4, x5, x6, x7):
    return {
        "g1": 1 - 27 / (x1 * x2**2 * x3),
        "g2": 1 - 397.5 / (x1 * x2**2 * x3**2),
        "g3": 1 - 1.93 * x4**3 / (x2 * x3 * x6**4),
        "g4": 1 - 1.93 * x5**3 / (x2 * x3 * x7**4),
        "g5": 1 - np.sqrt((745 * x4 / (x2 * x3)) ** 2 + 16.9e6) / (110 * x6**3),
        "g6": 1 - np.sqrt((745 * x5 / (x2 * x3)) ** 2 + 157.5e6) / (85 * x7**3),
        "g7": 1 - x2 * x3 / 40,
        "g8": x1 / (5 * x2) - 1,
        "g9": 1 - x1 / (12 * x2),
        "g10": 1 - (1.5 * x6 + 1.9) / x4,
        "g11": 1 - (1.1 * x7 + 1.9) / x5,
    }


def stack(x1, x2, x3, x4):
    return {"g": x4 - x1 - x2 - x3}


def _about_design(count, std):
    return {f"x{i}": ("normal", f"d{i}", std) for i in range(1, count + 1)}


def _relative(family, mean, cov):
    return family, mean, cov * mean


_SQUARE = {"d1": (5.0, 0, 10), "d2": (5.0, 0, 10)}
_REDUCER = [
    (3.2, 2.6, 3.6), (0.75, 0.7, 0.8), (23.0, 17, 28), (8.0, 7.3, 8.3), (8.0, 7.3, 8.3),
    (3.6, 2.9, 3.9), (5.25, 5.0, 5.5),
]  # fmt: skip
_BETA = {beta: float(special.ndtr(-beta)) for beta in (2, 2.5, 3)}

PROBLEMS = {
    "R1 Youn and Choi": Problem(
        _SQUARE, _about_design(2, 0.3), youn_choi, "d1 + d2", _BETA[3], 6.7289
    ),
    "R2 its nonlinear variant": Problem(
        _SQUARE,
        _about_design(2, 0.3),
        nonlinear,
        "-(d1 + d2 - 10)**2 / 30 - (d1 - d2 + 10)**2 / 120",
        _BETA[2],
        -1.90803,
    ),
    "R3 buckling column": Problem(
        {"b": (300.0, 150, 350), "h": (300.0, 150, 350)},
        {
            "k": _relative("lognormal", 0.6, 0.1),
            "E": _relative("lognormal", 10_000, 0.05),
            "L": _relative("lognormal", 3_000, 0.01),
        },
        buckling,
        "b * h",
        0.05,
        56_859.6,
        constraints=("h <= b",),
    ),
    "R4 short column": Problem(
        {"b": (10.0, 5, 15), "h": (15.0, 15, 25)},
        {"P": ("normal", 500, 100), "M": ("normal", 2_000, 400), "Y": ("lognormal", 5, 0.5)},
        short_column,
        "b * h",
        _BETA[2.5],
        216.204,
        correlation=[("P", "M", 0.5)],
    ),
    "R5 bracket": Problem(
        {"da": (0.1, 0.05, 0.3), "dc": (0.1, 0.05, 0.3), "dt": (0.25, 0.05, 0.3)},
        {name: ("normal", f"d{name}", f"0.05 * d{name}") for name in "act"}
        | {
            "P": _relative("gumbel", 100e3, 0.15),
            "E": _relative("gumbel", 200e9, 0.08),
            "fy": _relative("lognormal", 225e6, 0.08),
            "L": ("normal", 5, 0.25),
            "rho": _relative("weibull", 7_860, 0.1),
        },
        bracket,
        "7860 * 5 * dt * (4 * sqrt(3) / 9 * da + dc)",
        _BETA[2],
        1_390.77,
    ),
    "R6 cantilever": Problem(
        {"w": (2.5, 1, 10), "t": (2.5, 1, 10)},
        {
            "R": ("normal", 40_000, 2_000),
            "E": ("normal", 2.9e7, 1.45e6),
            "X": ("normal", 500, 100),
            "Y": ("normal", 1_000, 100),
        },
        cantilever,
        "w * t",
        _BETA[3],
        9.52028,
    ),
    "R7 speed reducer": Problem(
        {f"d{i}": each for i, each in enumerate(_REDUCER, 1)},
        _about_design(7, 0.005),
        speed_reducer,
        "0.7854 * d1 * d2**2 * (3.3333 * d3**2 + 14.9334 * d3 - 43.0934)"
        " - 1.508 * d1 * (d6**2 + d7**2) + 7.477 * (d6**3 + d7**3)"
        " + 0.7854 * (d4 * d6**2 + d5 * d7**2)",
        _BETA[3],
        3_038.62,
    ),
    "R8 tolerance stack": Problem(
        {f"s{i}": (0.02, 0.005, 0.1) for i in range(1, 5)},
        {f"x{i}": ("normal", mean, f"s{i}") for i, mean in enumerate((10, 20, 30, 60.2), 1)},
        stack,
        "0.01 * (1 / s1 + 2 / s2 + 4 / s3 + 8 / s4)",
        1e-4,
        5.11068,
    ),
}


#: A generated problem's scatter in each dimension, on a box of side 1, and in its load.
_DIMENSION_STD, _LOAD_STD = 0.015, 0.05


def _waves(rng, width):
    """A strength that rises with the cost, under three waves: one limit with several lobes."""
    directions = rng.standard_normal((3, width))
    numbers = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    numbers *= rng.uniform(5, 11, (3, 1))
    heights, phases = rng.uniform(0.15, 0.35, 3), rng.uniform(0, 2 * np.pi, 3)
    return lambda x: 2 * x.mean(axis=-1) - 1 + np.sin(x @ numbers.T + phases) @ heights


def _islands(rng, width):
    """A strength that is enough only on four hills."""
    tops, heights = rng.uniform(0.1, 0.9, (4, width)), rng.uniform(0.9, 1.3, 4)
    widths = rng.uniform(0.09, 0.14, 4) * width**0.5

    def strength(x):
        squares = np.square(x[..., None, :] - tops).sum(axis=-1)
        return np.exp(-squares / (2 * widths**2)) @ heights - 0.6

    return strength


FAMILIES = {"lobes": _waves, "islands": _islands}


def generated(family, width, number):
    """A problem in 2 to 4 variables with at least two local optima, 2% or more apart in cost.

    The load is normal, so a design's probability is a smooth integral over the dimensions' scatter.
    The optima are found by SLSQP on its Gauss-Hermite rule, from 32 starts.
    """
    rng = np.random.default_rng([list(FAMILIES).index(family), width, number])
    while True:
        strength, prices = FAMILIES[family](rng, width), rng.uniform(0.5, 1.5, width).round(2)
        target = 10.0 ** -rng.integers(2, 5)
        costs = _local_optima(strength, prices, target, rng)
        if len(costs) > 1 and costs.max() > 1.02 * costs.min():
            break

    def limit(*inputs):
        return {"g": strength(np.stack(np.broadcast_arrays(*inputs[:-1]), axis=-1)) - inputs[-1]}

    models = {
        2: lambda x1, x2, load: limit(x1, x2, load),
        3: lambda x1, x2, x3, load: limit(x1, x2, x3, load),
        4: lambda x1, x2, x3, x4, load: limit(x1, x2, x3, x4, load),
    }
    return Problem(
        {f"d{i}": (0.5, 0, 1) for i in range(1, width + 1)},
        _about_design(width, _DIMENSION_STD) | {"load": ("normal", 0, _LOAD_STD)},
        models[width],
        "1" + "".join(f" + {price} * d{i}" for i, price in enumerate(prices, 1)),
        target,
        float(costs.min()),
    )


def _local_optima(strength, prices, target, rng):
    width = len(prices)
    nodes, weights = special.roots_hermitenorm(7)
    rows = np.indices([len(nodes)] * width).reshape(width, -1).T
    weights = (weights / weights.sum())[rows].prod(axis=1)
    steps, weights = _DIMENSION_STD * nodes[rows][weights > 1e-9], weights[weights > 1e-9]

    def room(design):
        logs = special.log_ndtr(-strength(design + steps) / _LOAD_STD)
        return np.log(target) - special.logsumexp(logs, b=weights)

    designs = rng.random((20_000, width))
    designs = designs[strength(designs) > -special.ndtri(target) * _LOAD_STD]
    costs = []
    for start in [*designs[:24], *designs[np.argsort(designs @ prices)[:8]]]:
        found = optimize.minimize(
            lambda design: 0.1 * prices @ design,
            start,
            method="SLSQP",
            bounds=[(0, 1)] * width,
            constraints={"type": "ineq", "fun": room},
            options={"ftol": 1e-8},
        )
        if found.success and room(found.x) > -1e-4:
            costs.append(1 + prices @ found.x)
    return np.array(costs)
