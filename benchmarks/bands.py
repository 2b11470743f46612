"""Bands and Sobol' indices of curves: their error, and how time and memory grow."""

import time
import tracemalloc

import figures
import numpy as np
from scipy import stats

import uq_service as uq

SHARES = [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99]
ROWS = 1_024
NODES = 48
#: How far above ten times the cost a tenfold length may be and still count as linear.
LINEAR = 12


def oscillator(x, t):
    a, b, start = x.T[..., None]
    return start * np.exp(-a * t) * (np.cos(b * t) + a / b * np.sin(b * t))


def cooling(x, t):
    k, room = x.T[..., None]
    return room + (95 - room) * np.exp(-k * t)


def pulse(x, t):
    height, centre, width = x.T[..., None]
    return height * np.exp(-((t - centre) ** 2) / (2 * width**2))


def switch(x, t):
    height, onset = x.T[..., None]
    return height * (t > onset)


#: The function, the end of its axis, and the ranges of its uniform inputs.
PROBLEMS = {
    "oscillator": (oscillator, 10, [(0.375, 0.625), (2.5, 3.75), (-1.25, -0.75)]),
    "cooling": (cooling, 200, [(0.025, 0.075), (15, 25)]),
    "pulse": (pulse, 10, [(0.5, 1.5), (3, 7), (0.2, 0.5)]),
    "switch": (switch, 10, [(0.5, 1.5), (3, 7)]),
}


def stated(name, points):
    function, end, ranges = PROBLEMS[name]
    t = np.linspace(0, end, points)
    inputs = {f"u{k}": stats.uniform(low, high - low) for k, (low, high) in enumerate(ranges)}
    return uq.with_axes(function, {"t": t}), inputs, t


def exact_parts(name, t):
    """The variance `(points,)`, and its first-order and total parts `(2, inputs, points)`."""
    function, _, ranges = PROBLEMS[name]
    if name == "switch":
        on = np.clip((t - 3) / 4, 0, 1)
        first, joint = np.array([on**2 / 12, on * (1 - on)]), on * (1 - on) / 12
        return first.sum(axis=0) + joint, np.array([first, first + joint])
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    grid = np.meshgrid(*[a + (b - a) * (nodes + 1) / 2 for a, b in ranges], indexing="ij")
    y = function(np.column_stack([each.ravel() for each in grid]), t).reshape(*grid[0].shape, -1)

    def mean(values, axes):
        for axis in sorted(axes, reverse=True):
            values = np.tensordot(weights / 2, values, (0, axis))
        return values

    every = range(len(ranges))
    y -= mean(y, every)
    variance = mean(y**2, every)
    first = [mean(mean(y, set(every) - {k}) ** 2, [0]) for k in every]
    total = [variance - mean(mean(y, [k]) ** 2, every[:-1]) for k in every]
    return variance, np.array([first, total])


def scipy_whole(name, t, seed):
    function, _, ranges = PROBLEMS[name]
    laws = [stats.uniform(low, high - low) for low, high in ranges]
    found = stats.sobol_indices(func=lambda x: function(x.T, t).T, n=ROWS, dists=laws, rng=seed)
    variance = np.hstack([found._f_A, found._f_B]).var(axis=1)
    return variance @ np.array([found.first_order, found.total_order]) / variance.sum()


def openturns_whole(name, t, seed):
    import openturns as ot

    function, _, ranges = PROBLEMS[name]
    ot.RandomGenerator.SetSeed(seed)
    ot.ResourceMap.SetAsString("SobolIndicesExperiment-SamplingMethod", "QMC")
    law = ot.JointDistribution([ot.Uniform(*ends) for ends in ranges])
    x = ot.SobolIndicesExperiment(law, ROWS).generate()
    y = function(np.array(x), t)
    # It refuses a point with no variance.
    y = ot.Sample(y[:, y.std(axis=0) > 1e-12])
    first = ot.SaltelliSensitivityAlgorithm(x, y, ROWS).getAggregatedFirstOrderIndices()
    total = ot.JansenSensitivityAlgorithm(x, y, ROWS).getAggregatedTotalOrderIndices()
    return np.array([first, total])


def accuracy(name, seeds):
    model, inputs, t = stated(name, 201)
    variance, parts = exact_parts(name, t)
    whole = parts.sum(axis=-1) / variance.sum()
    # Far from the pulse, a few runs carry a variance that is next to nothing.
    seen = variance > 1e-3 * variance.max()
    along = parts[..., seen] / variance[seen]
    errors, held, held_along = [], [], []
    for seed in range(seeds):
        found = uq.sobol(model, inputs, size=ROWS, seed=seed)

        def gathered(indices, suffix=""):
            keys = f"first{suffix}", f"total{suffix}"
            return np.array([[getattr(each, key) for each in indices.values()] for key in keys])

        estimates = (
            gathered(found.indices["y"]),
            scipy_whole(name, t, seed),
            openturns_whole(name, t, seed),
        )
        errors.append([np.abs(each - whole).max() for each in estimates])
        held.append(holds(gathered(found.indices["y"], "_interval"), whole))
        held_along.append(holds(gathered(found.along["y"], "_interval")[:, :, seen], along))
    return [
        name,
        *np.median(errors, axis=0).tolist(),
        f"{np.mean(held):.0%}",
        f"{np.mean(held_along):.0%}",
    ]


def holds(ends, exact):
    return np.mean((ends[..., 0] - 1e-12 <= exact) & (exact <= ends[..., 1] + 1e-12))


def quantile_coverage(size, seeds):
    """The curve a * t + b is normal at each point."""
    t = np.linspace(0, 3, 11)
    model = uq.with_axes(lambda a, b, t: np.outer(a, t) + b[:, None], {"t": t})
    exact = np.outer(stats.norm.ppf(SHARES), np.hypot(t, 1))
    held = []
    for seed in range(seeds):
        found = uq.monte_carlo(model, dict.fromkeys("ab", stats.norm()), size=size, seed=seed)
        held.append(holds(np.array([*found.statistics["y"].quantile_intervals.values()]), exact))
    return float(np.mean(held))


def our_bands(points, size):
    uq.monte_carlo(*stated("cooling", points)[:2], size=size)


def our_indices(points, size):
    uq.sobol(*stated("cooling", points)[:2], size=size)


def whole_sample(points, size):
    _, inputs, t = stated("cooling", points)
    return cooling(np.column_stack([law.rvs(size) for law in inputs.values()]), t)


def numpy_bands(points, size):
    y = whole_sample(points, size)
    return y.mean(axis=0), y.std(axis=0), np.quantile(y, SHARES, axis=0)


def openturns_bands(points, size):
    import openturns as ot

    y = ot.Sample(whole_sample(points, size))
    return y.computeMean(), y.computeStandardDeviation(), y.computeQuantilePerComponent(SHARES)


def cost(contender, points, size):
    """CPU seconds, and the peak of NumPy's and Python's allocations in MB in a second run."""
    contender(20, 64)
    start = time.process_time()
    contender(points, size)
    seconds = time.process_time() - start
    tracemalloc.start()
    contender(points, size)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return seconds, megabytes


def main():
    options = figures.options(__doc__)
    short, seeds = (200, 2) if options.quick else (1_000, 10)
    cases = [
        ("monte_carlo", our_bands, short, 10_000),
        ("monte_carlo", our_bands, 10 * short, 10_000),
        ("monte_carlo", our_bands, short, 100_000),
        ("sobol", our_indices, short, 4_096),
        ("sobol", our_indices, 10 * short, 4_096),
        ("NumPy, the whole sample", numpy_bands, short, 10_000),
        ("NumPy, the whole sample", numpy_bands, short, 100_000),
        ("OpenTURNS, the whole sample", openturns_bands, short, 10_000),
    ]
    costs = np.array([cost(*case[1:]) for case in cases])
    rows = [
        [name, f"{points:,}", f"{size:,}", float(seconds), "" if "TURNS" in name else round(memory)]
        for (name, _, points, size), (seconds, memory) in zip(cases, costs, strict=True)
    ]
    targets = [
        (
            f"`{name}`: {what} for 10 times the points, at most {LINEAR} times",
            float(ratio),
            ratio <= LINEAR,
        )
        for name, ratios in (("monte_carlo", costs[1] / costs[0]), ("sobol", costs[4] / costs[3]))
        for what, ratio in zip(("time", "memory"), ratios, strict=True)
    ]
    flat, held = float(costs[2, 1] / costs[0, 1]), quantile_coverage(100_000, 4 * seeds)
    targets += [
        ("`monte_carlo`: memory for 10 times the runs, at most 1.5 times", flat, flat <= 1.5),
        (
            "The quantiles' 95% intervals hold 90 to 99% of the time",
            f"{held:.1%}",
            0.9 <= held <= 0.99,
        ),
    ]
    header = ["Problem", "`sobol`", "SciPy", "OpenTURNS", "Intervals hold", "Along the axis"]
    sections = [
        figures.targets(targets),
        figures.table(["", "Points", "Size", "Seconds", "MB"], rows),
        figures.table(header, [accuracy(name, seeds) for name in PROBLEMS]),
    ]
    figures.publish(sections, write=options.write, packages=["scipy", "openturns"])


if __name__ == "__main__":
    main()
