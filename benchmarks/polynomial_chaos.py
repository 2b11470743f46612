"""Polynomial chaos beside OpenTURNS, and every surrogate's Q² beside its error on fresh points."""

import time
import warnings

import chaospy
import figures
import numpy as np
import openturns as ot
from scipy import stats
from surrogate_problems import BOREHOLE, ISHIGAMI, PROBLEMS, SATURATING, relative_error
from threadpoolctl import threadpool_limits

from surrogates import GaussianProcess, PolynomialChaos, Quadratic
from surrogates.fitted import POOR_Q2
from surrogates.orthonormal import Polynomials

#: Problem, runs, the error to reach, and the degrees among which OpenTURNS gets its best.
CASES = (
    (ISHIGAMI, 100, 2.3e-3, (10, 12, 14)),
    (ISHIGAMI, 200, 9.4e-5, (12, 14)),
    (BOREHOLE, 100, 0.012, (2, 3, 4)),
)
#: Q² flatters if the cross-validated RMSE is below this share of the RMSE on fresh points.
FLATTERING = 0.9
#: The same for any one function, whose median of a few designs scatters more.
WORST = 0.75


def marginals(problem):
    if problem.normal:
        return [chaospy.Normal()] * len(problem.low)
    return [chaospy.Uniform(*ends) for ends in zip(problem.low, problem.high, strict=True)]


def ishigami_indices():
    """First-order, then total indices in closed form (Sobol and Levitan 1999)."""
    first = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    joint = 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    return np.r_[first, first + joint * np.array([1, 0, 1])] / (first.sum() + joint)


def ours(problem, x, y, degree):
    # The folds change the reported Q² and not the fit; OpenTURNS's time has no validation either.
    fitted = PolynomialChaos(marginals(problem), folds=0).fit(x, y)
    indices = fitted.fits_[0].sobol()
    return fitted.predict, np.r_[indices.first, indices.total]


def openturns(problem, x, y, degree):
    inputs = [ot.Uniform(*map(float, ends)) for ends in zip(problem.low, problem.high, strict=True)]
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * len(inputs))
    terms = ot.FixedStrategy(
        basis, basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree)
    )
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    algorithm = ot.FunctionalChaosAlgorithm(
        x, y[:, None], ot.JointDistribution(inputs), terms, ot.LeastSquaresStrategy(selection)
    )
    algorithm.run()
    result = algorithm.getResult()
    sobol, columns = ot.FunctionalChaosSobolIndices(result), range(len(inputs))
    indices = [*map(sobol.getSobolIndex, columns), *map(sobol.getSobolTotalIndex, columns)]
    return result.getMetaModel(), np.array(indices)


def measure(tool, problem, runs, degree, designs):
    """Medians of the error, the largest Sobol error, the fit's time and that of 1e5 predictions."""
    points, truth, _ = problem.fresh(20_000)
    # OpenTURNS is not charged for converting arrays.
    given = ot.Sample(points) if tool is openturns else points
    rows = []
    for seed in range(designs):
        x, y = problem.design(runs, seed)
        start = time.process_time()
        predict, indices = tool(problem, x, y, degree)
        fitted = time.process_time()
        values = predict(given)
        seconds = (time.process_time() - fitted) * 1e5 / len(points)
        missed = np.abs(indices - ishigami_indices()).max() if problem is ISHIGAMI else np.nan
        rows.append([relative_error(np.ravel(values), truth), missed, fitted - start, seconds])
    return np.median(rows, axis=0).tolist()


def accuracy_and_speed(cases, designs):
    rows, targets = [], []
    for problem, runs, wanted, degrees in cases:
        case = f"{problem.name}, {runs} runs"
        own = measure(ours, problem, runs, None, designs)
        peer, degree = min((measure(openturns, problem, runs, d, designs), d) for d in degrees)
        for tool, found in (("ours", own), (f"OpenTURNS, degree {degree}", peer)):
            rows.append([case, tool, *("" if np.isnan(cell) else cell for cell in found)])
        bound, speed = min(wanted, peer[0]), peer[3] / own[3]
        targets += [
            (f"{case}: error at most {wanted:g} and OpenTURNS's", own[0], own[0] <= bound),
            (f"{case}: predicts at least 3 times faster", speed, speed >= 3),
        ]
    header = ["Case", "Tool", "Error", "Largest Sobol error", "Fit, s", "Predict 1e5, s"]
    return f"Medians of {designs} designs:\n\n" + figures.table(header, rows), targets


def honesty(problems, designs):
    makers = {
        "quadratic": lambda problem: Quadratic(),
        "gp": lambda problem: GaussianProcess(),
        "gp, folds=0": lambda problem: GaussianProcess(folds=0),
        "pce": lambda problem: PolynomialChaos(marginals(problem)),
        "pce, folds=0": lambda problem: PolynomialChaos(marginals(problem), folds=0),
    }
    ratios = np.empty((len(problems), len(makers), designs))
    unwarned = dict.fromkeys(makers, 0)
    for i, problem in enumerate(problems):
        points, _, observed = problem.fresh(5_000)
        for j, (name, make) in enumerate(makers.items()):
            for seed in range(designs):
                fitted = make(problem).fit(*problem.design(problem.runs, seed))
                fresh = fitted.surrogate_.test(points, observed)[0]
                ratios[i, j, seed] = fitted.validation_[0].rmse / fresh.rmse
                unwarned[name] += fresh.q2 < POOR_Q2 and not fitted.warnings_
    medians = np.median(ratios, axis=2)
    rows = [[problem.name, *row] for problem, row in zip(problems, medians.tolist(), strict=True)]
    overall = dict(zip(makers, np.median(medians, axis=0).tolist(), strict=True))
    least = dict(zip(makers, medians.min(axis=0).tolist(), strict=True))
    targets = [
        (f"{name}: cross-validated over fresh RMSE at least {bound}, {where}", r, r >= bound)
        for where, found, bound in (("median", overall, FLATTERING), ("worst", least, WORST))
        for name, r in found.items()
        if "folds" not in name
    ]
    text = f"Cross-validated RMSE over the RMSE on fresh points, medians of {designs} designs:\n\n"
    return text + figures.table(
        ["Function", *makers],
        [*rows, ["median", *overall.values()], ["poor fits with no warning", *unwarned.values()]],
    ), targets


def recurrences(degree):
    """The numerical recurrence beside chaospy's, where the closed form is known."""
    k = np.arange(1, degree + 1)
    rows = []
    for mean, std in ((0.0, 1.0), (620.0, 15.0), (2e11, 1e10)):
        start = time.process_time()
        own = Polynomials.for_marginal(stats.norm(mean, std), degree)
        middle = time.process_time()
        # Truncation this far out changes nothing, but takes away chaospy's closed form.
        truncated = chaospy.TruncNormal(mean - 9 * std, mean + 9 * std, mean, std)
        try:
            beta = chaospy.construct_recurrence_coefficients(degree, truncated)[0][1, 1:]
            theirs = float(np.abs(np.sqrt(beta / k) / std - 1).max())
        except (ValueError, AssertionError, np.linalg.LinAlgError):
            theirs = "fails"
        error = float(np.abs(own.b * own.spread / np.sqrt(k) / std - 1).max())
        seconds = time.process_time() - middle
        rows.append([f"{mean:g} ± {std:g}", error, theirs, middle - start, seconds])
    header = ["Normal input", "Our error", "chaospy's error", "Ours, s", "chaospy, s"]
    return f"Numerical recurrences to degree {degree}:\n\n" + figures.table(header, rows)


def main():
    options = figures.options(__doc__)
    warnings.simplefilter("ignore")
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    quick = options.quick
    with threadpool_limits(1):
        chaos, reached = accuracy_and_speed(CASES, 1 if quick else 10)
        validation, honest = honesty(
            [SATURATING] if quick else [*PROBLEMS, SATURATING], 1 if quick else 5
        )
        sections = [figures.targets([*reached, *honest]), chaos, validation, recurrences(8)]
    figures.publish(sections, write=options.write, packages=("openturns", "chaospy"))


if __name__ == "__main__":
    main()
