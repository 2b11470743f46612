"""Surrogates of curves beside PCA with scikit-learn's GP, and OpenTURNS's Karhunen-Loève chaos."""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import figures
import numpy as np
import openturns as ot
from scipy.special import erfc
from scipy.stats import qmc
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from threadpoolctl import threadpool_limits

from surrogates import GaussianProcess
from uq_service.curves import batch_rows

RUNS, TEST_CURVES, FIRST_SEED = 50, 1_024, 5_200
#: The peers keep this share of the variance, or nearly all, which removes the floor of their error.
KEPT, NEARLY_ALL = 0.99999, 1 - 1e-11
NODES = 24


def oscillator(t, a, b, length):
    return length * np.exp(-a * t) * (np.cos(b * t) + a / b * np.sin(b * t))


def coffee(t, k, ambient):
    return ambient + (95 - ambient) * np.exp(-k * t)


def pulse(t, height, delay, width):
    return height * np.exp(-((t - delay) ** 2) / (2 * width**2))


def dose(t, lag, absorption, clearance):
    late = np.maximum(t - lag, 0)
    return (
        absorption
        / (absorption - clearance)
        * (np.exp(-clearance * late) - np.exp(-absorption * late))
    )


def absorber(w, stiffness, tuning, damping):
    """The main mass's amplitude, with a vibration absorber of a tenth of it: two peaks."""
    link = 0.1 * (tuning**2 + 2j * damping * tuning * w)
    return np.abs(1 / (stiffness - w**2 + 0.04j * w + link - link**2 / (link - 0.1 * w**2)))


def front(t, speed, diffusion, inlet):
    """A front at the end of a unit column. The slowest have not arrived when the record ends."""
    return inlet / 2 * erfc((1 - speed * t) / (2 * np.sqrt(diffusion * t + 1e-12)))


def beats(t, first, second, share):
    return np.sin(first * t) + share * np.sin(second * t)


@dataclass(frozen=True)
class Problem:
    name: str
    formula: Callable
    span: tuple[float, float]
    ranges: list[tuple[float, float]]
    #: The error to reach, where one was set.
    target: float | None = None
    points: int = 201

    @property
    def axis(self):
        return np.linspace(*self.span, self.points)

    def __call__(self, u):
        low, high = np.transpose(self.ranges)
        return self.formula(self.axis, *(low + (high - low) * u).T[:, :, None])

    def design(self, seed):
        return qmc.LatinHypercube(len(self.ranges), rng=FIRST_SEED + seed).random(RUNS)

    @cached_property
    def test(self):
        u = qmc.Sobol(len(self.ranges), rng=FIRST_SEED).random(TEST_CURVES)
        return u, self(u)

    @cached_property
    def indices(self):
        return aggregated_indices(self, len(self.ranges))


PROBLEMS = [
    Problem(
        "Oscillator", oscillator, (0, 10), [(0.375, 0.625), (2.5, 3.75), (-1.25, -0.75)], 0.012
    ),
    Problem("Coffee cup", coffee, (0, 200), [(0.025, 0.075), (15, 25)], 0.0005),
    Problem("Pulse", pulse, (0, 10), [(0.5, 1.5), (3, 7), (0.2, 0.5)], 0.01),
    Problem("Delayed dose", dose, (0, 24), [(0.5, 4), (1, 2.5), (0.1, 0.4)]),
    Problem("Absorber", absorber, (0.5, 1.6), [(0.8, 1.2), (0.85, 1.05), (0.04, 0.12)]),
    Problem("Late front", front, (0, 2), [(0.4, 1.5), (0.001, 0.004), (0.8, 1.2)]),
    Problem("Beats", beats, (0, 10), [(2, 2.6), (4, 5), (0.5, 1)]),
]


def aggregated_indices(predict, inputs):
    """First-order and total indices, weighted by the variance, by Gauss-Legendre quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    grid = np.stack(np.meshgrid(*[(nodes + 1) / 2] * inputs, indexing="ij"), axis=-1)
    y = predict(grid.reshape(-1, inputs)).reshape(*grid.shape[:-1], -1)

    def mean(values, axes):
        for axis in sorted(axes, reverse=True):
            values = np.tensordot(values, weights / 2, (axis, 0))
        return values

    def variance(values):
        axes = range(values.ndim - 1)
        return np.sum(mean((values - mean(values, axes)) ** 2, axes))

    every = set(range(inputs))
    first = [variance(mean(y, every - {j})) / variance(y) for j in range(inputs)]
    return np.array([*first, *(1 - variance(mean(y, {j})) / variance(y) for j in range(inputs))])


def ours(axis, u, y):
    fit = GaussianProcess(logarithm="auto").fit(u, y, curves={"y": axis}).surrogate_
    return fit.predict, lambda v: fit.predict_with_band(v)[2:], fit


def scikit_learn(restarts, kept=KEPT):
    def fit(axis, u, y):
        pca = PCA(kept).fit(y)
        kernel = ConstantKernel(1, (1e-3, 1e6)) * RBF(np.ones(u.shape[1]), (1e-2, 1e3))
        options = {"normalize_y": True, "n_restarts_optimizer": restarts, "random_state": 0}
        fits = [GaussianProcessRegressor(kernel, **options).fit(u, s) for s in pca.transform(y).T]

        def predict(v):
            return pca.inverse_transform(np.column_stack([each.predict(v) for each in fits]))

        def band(v):
            stds = np.column_stack([each.predict(v, return_std=True)[1] for each in fits])
            reach = 1.96 * np.sqrt(stds**2 @ pca.components_**2)
            return predict(v) - reach, predict(v) + reach

        return predict, band, None

    return fit


def openturns(sparse):
    def fit(axis, u, y):
        inputs, centre = u.shape[1], y.mean(axis=0)
        curves = ot.ProcessSample(ot.RegularGrid(0, 1, len(axis)), 0, 1)
        for row in y - centre:
            curves.add(row[:, None])
        expansion = ot.KarhunenLoeveSVDAlgorithm(curves, 1 - KEPT, True)
        expansion.run()
        modes = expansion.getResult()
        order = ot.HyperbolicAnisotropicEnumerateFunction(inputs, 0.75 if sparse else 1.0)
        sizes = [order.getBasisSizeFromTotalDegree(degree) for degree in range(13)]
        size = sizes[-1] if sparse else max(each for each in sizes if each <= len(u) / 2)
        basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * inputs, order)
        lars = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
        chaos = ot.FunctionalChaosAlgorithm(
            u,
            modes.project(curves),
            ot.JointDistribution([ot.Uniform(0, 1)] * inputs),
            ot.FixedStrategy(basis, size),
            ot.LeastSquaresStrategy(lars) if sparse else ot.LeastSquaresStrategy(),
        )
        chaos.run()
        scores = chaos.getResult().getMetaModel()
        shapes = np.array([np.ravel(each) for each in modes.getScaledModesAsProcessSample()])
        return lambda v: centre + np.array(scores(v)) @ shapes, None, None

    return fit


TOOLS = {
    "ours": ours,
    "scikit-learn": scikit_learn(0),
    "scikit-learn, 2 restarts": scikit_learn(2),
    "OpenTURNS, LARS": openturns(True),
    "OpenTURNS, full": openturns(False),
}
#: These are slow, and run only where there is a target.
FINER_TOOLS = {
    "scikit-learn, nearly all modes": scikit_learn(0, NEARLY_ALL),
    "the same, 2 restarts": scikit_learn(2, NEARLY_ALL),
}


@dataclass(frozen=True)
class Score:
    error: float
    seconds: float
    index_error: float
    coverage: float
    #: The cross-validated error over the true one.
    claimed: float
    least_coverage: float
    forms: list[str]


def measure(tool, problem, designs):
    (u, truth), rows, forms = problem.test, [], []
    varies = np.ptp(truth, axis=0) > 0
    for seed in range(designs):
        x = problem.design(seed)
        y, start = problem(x), time.perf_counter()
        predict, band, fit = tool(problem.axis, x, y)
        seconds = time.perf_counter() - start
        error = np.linalg.norm(predict(u) - truth) / np.linalg.norm(truth - truth.mean(axis=0))
        index_error = coverage = claimed = np.nan
        if band:
            low, high = band(u)
            coverage = ((low <= truth) & (truth <= high))[:, varies].mean()
        if fit:
            index_error = np.abs(aggregated_indices(predict, x.shape[1]) - problem.indices).max()
            (curve,) = fit.curves
            claimed = np.sqrt(1 - curve.validation.q2) / error
            forms.append(curve.alignment + (", log" if curve.logarithm else ""))
        rows.append([error, seconds, index_error, coverage, claimed])
    medians = map(float, np.median(rows, axis=0))
    return Score(*medians, float(np.min(rows, axis=0)[3]), sorted(set(forms)))


def growth(points):
    """The pulse's seconds to fit, its peak megabytes, and seconds to predict 5,000 curves."""
    problem = Problem("", pulse, (0, 10), PROBLEMS[2].ranges, points=points)
    x = problem.design(0)
    y, start = problem(x), time.perf_counter()
    predict, *_ = ours(problem.axis, x, y)
    fitted = time.perf_counter()
    # In the batches that an analysis makes.
    for rows in np.array_split(np.tile(x, (100, 1)), 100 * RUNS // batch_rows(points, RUNS * 100)):
        predict(rows)
    predicted = time.perf_counter()
    tracemalloc.start()
    ours(problem.axis, x, y)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return np.array([fitted - start, peak, predicted - fitted])


def many_outputs(problem):
    """A curve's points as 200 numbers: seconds and errors, together and one at a time."""
    x, (u, truth) = problem.design(0), problem.test
    y, truth, start = problem(x)[:, 1:], truth[:, 1:], time.perf_counter()
    together = GaussianProcess().fit(x, y).surrogate_
    middle = time.perf_counter()
    alone = [GaussianProcess().fit(x, column).surrogate_ for column in y.T]
    seconds = middle - start, time.perf_counter() - middle
    predictions = together.predict(u), np.hstack([each.predict(u) for each in alone])
    ratios = np.divide(*(np.linalg.norm(each - truth, axis=0) for each in predictions))
    return [problem.name, *seconds, float(np.median(ratios)), float(ratios.max())]


def judged(scores, ratios):
    rows = []
    for problem in (each for each in PROBLEMS if each.target and each.name in scores):
        name, (own, *peers) = problem.name, scores[problem.name].values()
        # No peer may be as accurate; the quickest within a tenth of the best then stands in.
        bar = max(own.error, 1.1 * min(peer.error for peer in peers))
        speed = min(peer.seconds for peer in peers if peer.error <= bar) / own.seconds
        rows += [
            (f"{name}: error at most {problem.target:g}", own.error, own.error <= problem.target),
            (f"{name}: indices within 0.002", own.index_error, own.index_error <= 0.002),
            (
                f"{name}: the band covers 90 to 99%",
                f"{own.coverage:.1%}",
                0.9 <= own.coverage <= 0.99,
            ),
            (f"{name}: fit 5 times faster than the most accurate peer", speed, speed >= 5),
        ]
    for what, ratio in zip(
        ("the fit's time", "its memory", "a prediction's time"), ratios, strict=True
    ):
        rows.append((f"Ten times the points: {what} at most tenfold", float(ratio), ratio <= 10))
    return rows


def main():
    options = figures.options(__doc__)
    warnings.simplefilter("ignore")
    ot.Log.Show(ot.Log.NONE)
    problems, designs = (PROBLEMS[:3], 1) if options.quick else (PROBLEMS, 5)
    with threadpool_limits(1):
        scores = {
            problem.name: {
                name: measure(tool, problem, designs)
                for name, tool in (TOOLS | FINER_TOOLS if problem.target else TOOLS).items()
            }
            for problem in problems
        }
        short, long = growth(1_000), growth(10_000)
        many = [many_outputs(problem) for problem in PROBLEMS[: 0 if options.quick else 2]]
    errors, trust = [], []
    for name, found in scores.items():
        cells = {tool: f"{s.error:.2g} / {s.seconds:.2f}" for tool, s in found.items()}
        errors.append([name, *(cells.get(tool, "") for tool in TOOLS | FINER_TOOLS)])
        own, peer = found["ours"], found["scikit-learn, 2 restarts"]
        covered = f"{own.coverage:.0%} ({own.least_coverage:.0%})", f"{peer.coverage:.0%}"
        trust.append([name, "; ".join(own.forms), own.claimed, own.index_error, *covered])
    headers = (
        [
            "Problem",
            "Our alignment",
            "Cross-validated over true error",
            "Index error",
            "Coverage (least)",
            "scikit-learn's",
        ],
        ["Points", "Fit (s)", "Its peak memory (MB)", "5,000 predictions (s)"],
        [
            "200 numbers",
            "Together (s)",
            "One at a time (s)",
            "Error over that alone: median",
            "Worst",
        ],
    )
    figures.publish(
        [
            figures.targets(judged(scores, long / short)),
            f"Error / seconds to fit, medians of {designs} designs:",
            figures.table(["Problem", *TOOLS, *FINER_TOOLS], errors),
            figures.table(headers[0], trust),
            figures.table(headers[1], [["1,000", *short.tolist()], ["10,000", *long.tolist()]]),
            figures.table(headers[2], many),
        ],
        write=options.write,
        packages=("scikit-learn", "openturns"),
    )


if __name__ == "__main__":
    main()
