"""Sobol' indices beside SALib, SciPy and OpenTURNS, at equal model calls."""

import resource
import time
from collections import defaultdict
from dataclasses import astuple

import figures
import numpy as np
import openturns as ot
from SALib.analyze import sobol as salib_analysis
from SALib.sample import sobol as salib_sampling
from scipy import stats
from surrogate_problems import borehole, ishigami
from threadpoolctl import threadpool_limits

from uq_service.analysis.sensitivity.sobol import sobol
from uq_service.inputs import Inputs

G_CONSTANTS = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
BOREHOLE_BOUNDS = [
    (0.05, 0.15), (100, 50_000), (63_070, 115_600), (990, 1_110),
    (63.1, 116), (700, 820), (1_120, 1_680), (9_855, 12_045),
]  # fmt: skip
ESTIMATORS = ("Saltelli", "Jansen", "Martinez", "MauntzKucherenko")
#: By size; 4,096 is the default.
SEEDS = {256: 100, 2_048: 40, 4_096: 40, 16_384: 40}
PEERS = ("SALib", "SciPy", "OpenTURNS")


def sobol_g(*x):
    return np.prod([(abs(4 * v - 2) + a) / (1 + a) for v, a in zip(x, G_CONSTANTS, strict=True)], 0)


def by_quadrature(function, bounds, nodes):
    """First-order and total indices on a full Gauss-Legendre grid."""
    rules = [np.polynomial.legendre.leggauss(count) for count in nodes]
    axes = [a + (b - a) * (t + 1) / 2 for (a, b), (t, _) in zip(bounds, rules, strict=True)]
    y, everything = function(*np.meshgrid(*axes, indexing="ij")), set(range(len(nodes)))

    def average(values, over):
        for axis in over:
            values = np.average(values, axis, rules[axis][1], keepdims=True)
        return values

    def variance(over):
        deviation = average(y, over) - average(y, everything)
        return average(deviation**2, everything - over).item()

    first = [variance(everything - {i}) for i in sorted(everything)]
    total = [variance(set()) - variance({i}) for i in sorted(everything)]
    return np.array([first, total]) / variance(set())


def problems():
    """Each one's function, bounds, and true indices `(first and total, inputs)`."""
    a, b, ac = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22_500
    own = 1 / 3 / (1 + G_CONSTANTS) ** 2
    whole = np.prod(1 + own)
    of_ishigami = np.array([[a, b, 0], [a + ac, b, ac]]) / (a + b + ac)
    of_g = np.array([own, own * whole / (1 + own)]) / (whole - 1)
    of_borehole = by_quadrature(borehole, BOREHOLE_BOUNDS, [8, 120, 4, 2, 4, 2, 6, 4])
    return {
        "Ishigami": (ishigami, [(-np.pi, np.pi)] * 3, of_ishigami),
        "Sobol's G": (sobol_g, [(0, 1)] * 8, of_g),
        "borehole": (borehole, BOREHOLE_BOUNDS, of_borehole),
    }


def uniform_inputs(bounds):
    written = ({"distribution": "uniform", "low": low, "high": high} for low, high in bounds)
    return Inputs({f"x{i}": entry for i, entry in enumerate(written)})


def ours(function, bounds, size, seed):
    """The indices, their intervals, and the time spent outside the model."""
    in_model = []

    def model(x):
        start = time.process_time()
        y = function(*x.T)
        in_model.append(time.process_time() - start)
        return y

    start = time.process_time()
    result = sobol(model, uniform_inputs(bounds), size=size, seed=seed)
    seconds = time.process_time() - start - sum(in_model)
    assert result.model_calls == size * (len(bounds) + 2)
    first, total, *intervals = zip(*map(astuple, result.indices["y"].values()), strict=True)
    return np.array([first, total]), np.array(intervals), seconds


def peers(function, bounds, size, seed):
    """Each peer's indices, and SALib's intervals and time to analyse."""
    count = len(bounds)
    problem = {"num_vars": count, "names": [f"x{i}" for i in range(count)], "bounds": bounds}
    x = salib_sampling.sample(problem, size, calc_second_order=False, seed=seed + 1)
    y = function(*x.T)
    start = time.process_time()
    salib = salib_analysis.analyze(problem, y, calc_second_order=False, seed=seed + 1)
    seconds = time.process_time() - start
    found = {"SALib": np.array([salib["S1"], salib["ST"]])}
    reach = np.array([salib["S1_conf"], salib["ST_conf"]])
    intervals = np.stack([found["SALib"] - reach, found["SALib"] + reach], axis=-1)

    uniforms = [stats.uniform(low, high - low) for low, high in bounds]
    scipy = stats.sobol_indices(func=lambda x: function(*x), n=size, dists=uniforms, rng=seed)
    found["SciPy"] = np.array([scipy.first_order, scipy.total_order])

    # OpenTURNS is given the scrambled design too, as A, B and the mixed blocks.
    blocks = [0, count + 1, *range(1, count + 1)]
    order = np.arange(len(y)).reshape(size, count + 2)[:, blocks].T.ravel()
    design, values = ot.Sample(x[order]), ot.Sample(y[order, None])
    for estimator in ESTIMATORS:
        algorithm = getattr(ot, f"{estimator}SensitivityAlgorithm")(design, values, size)
        indices = algorithm.getFirstOrderIndices(), algorithm.getTotalOrderIndices()
        found[f"OpenTURNS {estimator}"] = np.array(indices)
    return found, np.clip(intervals, 0, 1), seconds


def compare(function, bounds, truth, size, seeds):
    errors, intervals, seconds = defaultdict(list), defaultdict(list), defaultdict(list)
    for seed in range(seeds):
        found, *of_salib = peers(function, bounds, size, seed)
        found["ours"], *of_ours = ours(function, bounds, size, seed)
        for name, (interval, took) in (("SALib", of_salib), ("ours", of_ours)):
            intervals[name].append(interval)
            seconds[name].append(took)
        for name, indices in found.items():
            errors[name].append(np.abs(np.clip(indices, 0, 1) - truth).max())
    row = {}
    for key, measure in (("median", np.median), ("rms", lambda e: np.mean(np.square(e)) ** 0.5)):
        row[key] = {
            tool: min(float(measure(e)) for name, e in errors.items() if name.startswith(tool))
            for tool in ("ours", *PEERS)
        }
    ends = {name: np.moveaxis(found, -1, 0) for name, found in intervals.items()}
    row["coverage"] = {n: np.mean((lo <= truth) & (truth <= hi)) for n, (lo, hi) in ends.items()}
    row["width"] = {name: np.mean(high - low) for name, (low, high) in ends.items()}
    row["ms"] = {name: 1e3 * np.median(took) for name, took in seconds.items()}
    return row


def peak_megabytes(size):
    """Of this whole process, after an analysis of 100 inputs."""
    slopes = 1 / np.arange(1, 101)
    sobol(lambda x: (x @ slopes) ** 2, uniform_inputs([(0, 1)] * 100), size=size)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def main():
    options = figures.options(__doc__)
    seeds = {256: 10, 16_384: 2} if options.quick else SEEDS
    wide = 2**13 if options.quick else 2**16
    megabytes = peak_megabytes(wide)
    rows = {
        (name, size): compare(*problem, size, count)
        for name, problem in problems().items()
        for size, count in seeds.items()
    }
    error = max(
        row[key]["ours"] / min(row[key][peer] for peer in PEERS)
        for row in rows.values()
        for key in ("median", "rms")
    )
    coverage = min(row["coverage"]["ours"] for row in rows.values())
    width = max(row["width"]["ours"] / row["width"]["SALib"] for row in rows.values())
    speeds = {
        size: min(
            row["ms"]["SALib"] / row["ms"]["ours"] for (_, n), row in rows.items() if n == size
        )
        for size in seeds
    }
    targets = [
        ("Error no larger than the best peer's (largest ratio)", error, error <= 1),
        ("Intervals cover at least 90% of the time (lowest case)", coverage, coverage >= 0.9),
        ("Intervals narrower than SALib's (largest ratio)", width, width < 1),
        *(
            (f"At least 5 times faster than SALib's analysis, N = {size:,} (lowest)", by, by >= 5)
            for size, by in speeds.items()
        ),
        (f"100 inputs at N = {wide:,} under 1,000 MB", megabytes, megabytes < 1_000),
    ]
    accuracy = [
        [name, size, seeds[size]]
        + [f"{row['median'][tool]:.1e} / {row['rms'][tool]:.1e}" for tool in ("ours", *PEERS)]
        for (name, size), row in rows.items()
    ]
    measures = [(key, tool) for key in ("coverage", "width", "ms") for tool in ("ours", "SALib")]
    others = [[*case, *(row[key][tool] for key, tool in measures)] for case, row in rows.items()]
    sections = [
        figures.targets(targets),
        "The largest error of any index, as median / root mean square over the seeds:",
        figures.table(["Problem", "N", "Seeds", "Ours", *PEERS], accuracy),
        "The 95% intervals, and the time to analyse:",
        figures.table(["Problem", "N", *(f"{tool}: {key}" for key, tool in measures)], others),
    ]
    figures.publish(sections, write=options.write, packages=("SALib", "scipy", "openturns"))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
