"""The Gaussian process beside scikit-learn, OpenTURNS and SMT."""

import contextlib
import io
import time
import tracemalloc
import warnings
from collections import defaultdict

import figures
import numpy as np
import openturns as ot
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from smt.surrogate_models import KRG
from surrogate_problems import BOREHOLE, PROBLEMS, relative_error
from threadpoolctl import threadpool_limits

from surrogates import GaussianProcess

KERNELS = ("Matérn 5/2", "squared exponential")
#: A peer whose error is within this factor of ours is of equal accuracy.
EQUAL_ACCURACY = 2.0
SMT_DESIGNS = 3


def ours(x, y, kernel, noisy):
    fitted = GaussianProcess().fit(x, y)
    return fitted.predict, lambda points: fitted.predict(points, return_std=True)[1]


def scikit_learn(x, y, kernel, noisy):
    lengths = (np.ones(x.shape[1]), (1e-2, 1e3))
    shape = kernels.Matern(*lengths, nu=2.5) if kernel == KERNELS[0] else kernels.RBF(*lengths)
    covariance = kernels.ConstantKernel(1.0, (1e-3, 1e6)) * shape
    if noisy:
        covariance += kernels.WhiteKernel(1e-2, (1e-8, 1.0))
    restarts = 2 if len(x) < 500 else 0
    fitted = GaussianProcessRegressor(
        covariance, alpha=1e-8, normalize_y=True, n_restarts_optimizer=restarts, random_state=0
    ).fit(x, y)

    def predict(points):
        # In blocks that stay in the cache it is faster than in one call.
        blocks = np.array_split(points, max(1, len(points) // 256))
        return np.concatenate([fitted.predict(block) for block in blocks])

    return predict, lambda points: fitted.predict(points, return_std=True)[1]


def openturns(x, y, kernel, noisy):
    inputs, centre, spread = x.shape[1], y.mean(), y.std()
    scales = [1.0] * inputs
    matern = kernel == KERNELS[0]
    covariance = ot.MaternModel(scales, 2.5) if matern else ot.SquaredExponential(scales)
    covariance.setNuggetFactor(1e-2 if noisy else 1e-11)
    covariance.activateNuggetFactor(noisy)
    basis = ot.ConstantBasisFactory(inputs).build()
    fitter = ot.GaussianProcessFitter(x, ((y - centre) / spread)[:, None], covariance, basis)
    low, high = [1e-2] * inputs + [1e-8] * noisy, [1e2] * inputs + [1.0] * noisy
    fitter.setOptimizationBounds(ot.Interval(low, high))
    # Its default, Cobyla, stops far from the optimum; this was the best of four optimisers.
    optimiser = ot.NLopt("LD_LBFGS")
    # A failed last line search then keeps the best point so far, instead of raising.
    optimiser.setCheckStatus(False)
    fitter.setOptimizationAlgorithm(optimiser)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    result = regression.getResult()
    mean, conditional = result.getMetaModel(), ot.GaussianProcessConditionalCovariance(result)

    def std(points):
        variances = np.ravel(conditional.getConditionalMarginalVariance(ot.Sample(points)))
        return spread * np.sqrt(np.maximum(variances, 0))

    return lambda points: centre + spread * np.ravel(mean(points)), std


def smt(x, y, kernel, noisy):
    correlation = "matern52" if kernel == KERNELS[0] else "squar_exp"
    fitted = KRG(corr=correlation, eval_noise=noisy, print_global=False, seed=0)
    fitted.set_training_values(x, y)
    with contextlib.redirect_stdout(io.StringIO()):
        fitted.train()

    def predict(points):
        blocks = np.array_split(points, max(1, len(points) // 256))
        return np.concatenate([fitted.predict_values(block).ravel() for block in blocks])

    return predict, lambda points: np.sqrt(fitted.predict_variances(points).ravel())


TOOLS = {"ours": ours, "scikit-learn": scikit_learn, "OpenTURNS": openturns, "SMT": smt}


def measure(tool, kernel, problem, runs, designs, timed_points=0):
    """Medians of error, coverage, fit time and the time of 1e6 predictions."""
    low, width = np.array(problem.low), np.subtract(problem.high, problem.low)
    points, truth, observed = problem.fresh(2_000)
    points = (points - low) / width
    many = np.random.default_rng(0).random((timed_points, len(low)))
    rows = []
    for seed in range(designs):
        x, y = problem.design(runs, seed)
        start = time.process_time()
        predict, std = TOOLS[tool]((x - low) / width, y, kernel, problem.noise > 0)
        fitted = time.process_time()
        if timed_points:
            predict(many)
        per_million = (time.process_time() - fitted) * 1e6 / max(timed_points, 1)
        mean = predict(points)
        coverage = np.mean(np.abs(mean - observed) <= 1.96 * std(points))
        rows.append([relative_error(mean, truth), coverage, fitted - start, per_million])
    return np.median(rows, axis=0).tolist()


def small_designs(problems, designs):
    rows, ratios, coverages, times = [], [], [], defaultdict(list)
    for problem in problems:
        found = {"ours": measure("ours", None, problem, problem.runs, designs)}
        winners = []
        for tool in ("scikit-learn", "OpenTURNS"):
            both = {k: measure(tool, k, problem, problem.runs, designs) for k in KERNELS}
            winner = min(both, key=both.get)
            found[tool] = both[winner]
            winners.append((both[winner], winner))
        ratios.append([found["ours"][0] / found[tool][0] for tool in list(TOOLS)[1:3]])
        # SMT takes seconds a fit, so it meets us on fewer designs, with the other peers' kernel.
        fewer = min(designs, SMT_DESIGNS)
        found["SMT"] = measure("SMT", min(winners)[1], problem, problem.runs, fewer)
        ratios[-1].append(measure("ours", None, problem, problem.runs, fewer)[0] / found["SMT"][0])
        coverages.append(found["ours"][1])
        cells = [f"{error:.3g} / {cover:.2f}" for error, cover, *_ in found.values()]
        rows.append([problem.name, problem.runs, *cells])
        for tool, each in found.items():
            times[tool].append(each[2])
    rows.append(["median fit, s", "", *(float(np.median(times[tool])) for tool in TOOLS)])
    per_peer = float(np.exp(np.log(ratios).mean(axis=0)).max())
    per_problem = float(np.exp(np.log(ratios).max(axis=1).mean()))
    text = f"Error / coverage, medians of {designs} designs (SMT: the first {fewer}):\n\n"
    return text + figures.table(["Function", "Runs", *TOOLS], rows), [
        ("Error over the best peer's, geometric mean, at most 1", per_peer, per_peer <= 1),
        ("The same, against the best peer of each function", per_problem, per_problem <= 1),
        coverage_target("small designs", coverages),
    ]


def coverage_target(where, coverages):
    low, high = min(coverages), max(coverages)
    target = f"The 95% band covers 90–99% on every function, {where}"
    return target, f"{low:.1%} to {high:.1%}", low >= 0.90 and high <= 0.99


def large_designs(problems, runs, designs):
    entries = [
        ("ours", "automatic", designs),
        *(("scikit-learn", kernel, designs) for kernel in KERNELS),
        ("OpenTURNS", KERNELS[1], 1),
        ("SMT", KERNELS[1], 1),
    ]
    rows = [[*e, *measure(e[0], e[1], BOREHOLE, runs, e[2], timed_points=30_000)] for e in entries]
    own, *peers = rows
    equal = [row for row in peers if row[3] <= EQUAL_ACCURACY * own[3]] or peers
    fit, predict = (min(row[column] for row in equal) / own[column] for column in (5, 6))
    others = [[p.name, *measure("ours", None, p, runs, designs)[:3]] for p in problems]
    header = ["Tool", "Kernel", "Designs", "Error", "Coverage", "Fit, s", "Predict 1e6, s"]
    text = (
        f"Borehole, {runs} runs:\n\n{figures.table(header, rows)}\n\n"
        f"Ours at {runs} runs, medians of {designs} designs:\n\n"
        + figures.table(["Function", "Error", "Coverage", "Fit, s"], others)
    )
    against = "times faster than the fastest peer of equal accuracy"
    return text, [
        (f"At {runs} runs, fit at least 5 {against}", fit, fit >= 5),
        (f"At {runs} runs, predict at least 2 {against}", predict, predict >= 2),
        coverage_target(f"{runs} runs", [row[2] for row in others]),
    ]


def limits(points, runs):
    fitted = GaussianProcess().fit(*BOREHOLE.design(80, 0))
    x = np.random.default_rng(0).uniform(BOREHOLE.low, BOREHOLE.high, (points, 8))
    tracemalloc.start()
    mean, std = fitted.predict(x, return_std=True)
    extra = (tracemalloc.get_traced_memory()[1] - mean.nbytes - std.nbytes) / 1e6
    tracemalloc.stop()
    error, _, seconds, _ = measure("ours", None, BOREHOLE, runs, 1)
    return [
        (f"{points:,} predictions with std: under 300 MB beyond the arrays", extra, extra < 300),
        (f"{runs:,} runs fit in 5 minutes", f"{seconds:.0f} s, error {error:.2g}", seconds < 300),
    ]


def main():
    options = figures.options(__doc__)
    warnings.simplefilter("ignore")
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    quick = options.quick
    problems = PROBLEMS[2:3] if quick else PROBLEMS
    with threadpool_limits(1):
        small, accuracy = small_designs(problems, 1 if quick else 7)
        large, speed = large_designs(problems, *((60, 1) if quick else (500, 3)))
        size = limits(*((100_000, 500) if quick else (10_000_000, 5_000)))
    figures.publish(
        [figures.targets([*accuracy, *speed, *size]), small, large],
        write=options.write,
        packages=("scikit-learn", "openturns", "smt"),
    )


if __name__ == "__main__":
    main()
