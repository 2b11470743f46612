"""Active learning, `verify` and `failure_probability`: accuracy and honesty from few model runs."""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import figures
import numpy as np
from problems import PROBLEMS, Problem, lognormal, normal, numbered, standard, total
from scipy import integrate, stats
from threadpoolctl import threadpool_limits

from surrogates import GaussianProcess, Quadratic
from uq_service.aero.bleed_air.model import BleedAir
from uq_service.analysis.learning.active_learning import active_learning
from uq_service.analysis.learning.failure_probability import failure_probability
from uq_service.analysis.learning.reduction import MOST_INPUTS
from uq_service.analysis.learning.verification import verify
from uq_service.inputs import Inputs

DESIGN, CHECK = 60, 300


def further_problems():
    """Other dimensions, distributions and scales, with exact probabilities."""
    tail, log_std = stats.norm.sf, np.log(1 + 0.4**2) ** 0.5
    strength, load = stats.weibull_min(12, scale=6e8), stats.gumbel_r(1.5e8, 2e7)
    overlap = integrate.quad(lambda s: 1e8 * strength.cdf(s * 1e8) * load.pdf(s * 1e8), 0, 12)[0]
    peak = stats.gumbel_r(100, 10)
    powers, logs = np.array([1, -3, -3]), np.sqrt(np.log1p(np.square([0.5, 0.15, 0.1])))
    life = np.exp(powers @ (np.log([1e12, 100, 1.2]) - logs**2 / 2))
    rows = [
        (
            "lognormal_product",
            tail((np.log(40) + 2.5 * log_std**2) / (5**0.5 * log_std)),
            numbered(*[lognormal(1, 0.4)] * 5),
            "40 - x1*x2*x3*x4*x5",
        ),
        (
            "weibull_gumbel",
            overlap,
            {
                "R": {"distribution": "weibull", "mean": strength.mean(), "std": strength.std()},
                "S": {"distribution": "gumbel", "mean": load.mean(), "std": load.std()},
            },
            "R - S",
        ),
        (
            "exponential_sum",
            stats.gamma(8).sf(24),
            numbered(*[{"distribution": "exponential", "rate": 1e6}] * 8),
            f"24e-6 - {total(1, 8)}",
        ),
        (
            "uniform_corner",
            0.15**4 / 24,
            numbered(*[{"distribution": "uniform", "low": 0, "high": 1}] * 4),
            f"{total(1, 4)} - 0.15",
        ),
        (
            "offset_sphere",
            stats.ncx2(15, 60).sf(150),
            numbered(*[normal(2)] * 15),
            f"150 - {total(1, 15, '**2')}",
        ),
        (
            "three_modes",
            1 - (1 - tail(3.6)) * (1 - tail(3.8)) * (1 - tail(3.5)),
            standard(7),
            "min(3.6 - (x1 + x2)/sqrt(2), 0.3*(3.8 - (x3 - x4 + x5)/sqrt(3)), 4*(3.5 + (x6 + x7)/sqrt(2)))",  # noqa: E501
        ),
        (
            "parallel_pair",
            tail(2.5) * tail(3),
            standard(5),
            "max(2.5 - x1, 7*(3 + (x2 + x3)/sqrt(2)))",
        ),
        (
            "deep_cubic",
            tail(5.6),
            standard(6),
            f"5.6**3 + 5.6 - ({total(1, 6)}/sqrt(6))**3 - {total(1, 6)}/sqrt(6)",
        ),
        (
            "largest_of_five",
            1 - stats.gumbel_r(100, 10).cdf(210) ** 5,
            numbered(*[{"distribution": "gumbel", "mean": peak.mean(), "std": peak.std()}] * 5),
            "210 - max(x1, x2, x3, x4, x5)",
        ),
        (
            "fatigue_life",
            tail(np.log(life / 3e4) / np.linalg.norm(powers * logs)),
            numbered(lognormal(1e12, 5e11), lognormal(100, 15), lognormal(1.2, 0.12)),
            "x1/(x2*x3)**3 - 3e4",
        ),
        (
            "variance_ratio",
            stats.f(3, 6).sf(30),
            standard(9),
            f"30 - 2*{total(1, 3, '**2')}/{total(4, 9, '**2')}",
        ),
        (
            "gamma_share",
            stats.beta(12, 18).sf(0.78),
            numbered(*[{"distribution": "gamma", "mean": 3e-3, "std": 3**0.5 * 1e-3}] * 10),
            f"0.78 - {total(1, 4)}/{total(1, 10)}",
        ),
    ]
    return {row[0]: Problem(*row) for row in rows}


class BleedAirLimit:
    """The bleed-air study. Its references are by importance sampling, with a CoV of about 1%."""

    dimension = 6

    def __init__(self, probability, event):
        self.probability, self.event = probability, event
        self.inputs = Inputs(
            {
                "T0": normal(600, 25),
                "P0": normal(420e3, 25e3),
                "D": normal(0.08, 0.0016),
                "d": normal(1e-3, 5e-5),
                "l": normal(9, 0.27),
                "f": normal(5e-4, 7.5e-5),
            }
        )
        self.model = BleedAir(self.inputs.names)


@cache
def further():
    return further_problems() | {
        "bleed_air_hot": BleedAirLimit(2.55e-4, "T_out > 495"),
        "bleed_air_cold": BleedAirLimit(4.58e-4, "T_out < 445"),
    }


def summary(result):
    return result.probability, *result.interval, result.model_calls, result.converged


def learnt(problem, seed):
    event = getattr(problem, "event", None)
    return summary(active_learning(problem.model, problem.inputs, event=event, seed=seed))


def chosen(problem, seed):
    options = {"event": getattr(problem, "event", None), "budget": CHECK, "seed": seed}
    return summary(failure_probability(problem.model, problem.inputs, **options))


def design(problem, size, seed):
    cube = stats.qmc.LatinHypercube(problem.dimension, rng=seed).random(size)
    x = problem.inputs.from_standard(stats.norm.ppf(cube))
    return x, problem.model(x)[:, 0]


def checked(estimator, problem, seed):
    fitted = estimator.fit(*design(problem, DESIGN, seed))
    result = verify(fitted.predict, problem.model, problem.inputs, size=CHECK, seed=seed)
    return *summary(result), result.surrogate_probability


def checked_gp(problem, seed):
    # The folds only scale the fit's band, which the check does not use.
    return checked(GaussianProcess(folds=0), problem, seed)


def checked_quadratic(problem, seed):
    return checked(Quadratic("pure"), problem, seed)


def peer_form(problem, seed):
    """OpenTURNS' way with few runs: FORM, then importance sampling at its design point."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    event = problem.openturns_event()
    # A gradient by differences, as any simulator needs; every call is counted.
    g, calls = event.getFunction(), []

    def counted(x):
        calls.append(len(x))
        return g(x)

    black_box = ot.PythonFunction(problem.dimension, 1, func_sample=counted)
    scatter = event.getAntecedent().getDistribution()
    steps = scatter.getStandardDeviation() * 1e-5
    black_box.setGradient(ot.NonCenteredFiniteDifferenceGradient(steps, black_box.getEvaluation()))
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(black_box, event.getAntecedent()), ot.LessOrEqual(), 0.0
    )
    for solver in (ot.AbdoRackwitz(), ot.Cobyla()):
        calls.clear()
        try:
            solver.setStartingPoint(scatter.getMean() + steps * 1e3)
            solver.setCheckStatus(False)
            solver.setMaximumCallsNumber(DESIGN + CHECK)
            solver.setMaximumIterationNumber(30 if isinstance(solver, ot.AbdoRackwitz) else 1000)
            form = ot.FORM(solver, event)
            form.run()
            sampler = ot.PostAnalyticalImportanceSampling(form.getResult())
            sampler.setBlockSize(max(DESIGN + CHECK - sum(calls), 100))
            sampler.setMaximumOuterSampling(1)
            sampler.run()
        except (RuntimeError, TypeError, ValueError):
            continue
        result = sampler.getResult()
        p, half = result.getProbabilityEstimate(), 1.96 * result.getStandardDeviation()
        return p, p - half, p + half, sum(calls), p > 0
    return 0.0, 0.0, 1.0, sum(calls), False


def peer_gp(problem, seed, size):
    """OpenTURNS has no active learning for a probability: its GP gets as many runs, fixed."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    ot.RandomGenerator.SetSeed(seed)
    # It works in standard normal space, on a design twice as wide as the inputs, to see the tail.
    cube = stats.qmc.LatinHypercube(problem.dimension, rng=seed).random(size)
    u = 2 * stats.norm.ppf(cube)
    y, width = problem.limit_state(u), problem.dimension
    try:
        kernel, basis = ot.MaternModel([5.0] * width, 2.5), ot.LinearBasisFactory(width).build()
        fitter = ot.GaussianProcessFitter(u, y[:, None] / y.std(), kernel, basis)
        fitter.setOptimizationBounds(ot.Interval([0.1] * width, [300.0] * width))
        fitter.run()
        regression = ot.GaussianProcessRegression(fitter.getResult())
        regression.run()
        margin = regression.getResult().getMetaModel()
        output = ot.CompositeRandomVector(margin, ot.RandomVector(ot.Normal(width)))
        sampler = ot.SubsetSampling(ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0))
        sampler.setBlockSize(1000)
        sampler.setMaximumOuterSampling(10)
        sampler.setMaximumTimeDuration(3)
        sampler.run()
        p = sampler.getResult().getProbabilityEstimate()
    except (RuntimeError, TypeError, ValueError):
        p = 0.0
    return p, p, p, size, p > 0


class Runs:
    """One method's runs on one problem, as multiples of the true probability."""

    def __init__(self, rows, truth):
        columns = np.array(rows, dtype=float).T
        self.ratio, self.low, self.high = columns[:3] / truth
        self.calls, self.converged, self.seconds = columns[3], columns[4] > 0, columns[-1]
        self.alone = columns[5] / truth
        self.error = abs(self.ratio - 1)
        self.held = (self.low <= 1) & (self.high >= 1)
        self.silent = self.converged & ~self.held & ((self.ratio > 2) | (self.ratio < 0.5))
        with np.errstate(all="ignore"):
            self.width = np.where(self.low > 0, self.high / self.low, np.inf)


def repeat(method, name, seeds, *arguments):
    problem, rows = PROBLEMS.get(name) or further()[name], []
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for seed in range(seeds):
            start = time.process_time()
            rows.append((*method(problem, seed, *arguments), time.process_time() - start))
    return Runs(rows, problem.probability)


def share(values):
    return f"{np.mean(values):.0%}"


def percent(values):
    return f"{np.median(values):.1%}" if np.median(values) < 10 else f"{np.median(values):.0f}×"


def pooled(groups, attribute):
    return np.concatenate([getattr(runs, attribute) for runs in groups])


def learning_row(name, runs):
    cells = [f"{np.median(runs.calls):.0f}", percent(runs.error), share(runs.error < 0.1)]
    return [name, *cells, share(runs.converged), share(runs.held), np.median(runs.seconds)]


def checking_row(name, runs):
    cells = [percent(runs.error), share(runs.held), share(~runs.converged)]
    return [name, *cells, float(np.median(runs.width)), share(runs.silent)]


def judged(learning, checks, every):
    small = {name: runs for name, runs in learning.items() if PROBLEMS[name].dimension <= 10}
    rows = []
    for name, most in (("four_branch", 65), ("oscillator", 43)):
        calls, error = np.median(learning[name].calls), np.median(learning[name].error)
        target = f"{name}: a median of at most {most} calls, and of under 3% error"
        rows.append((target, f"{calls:.0f} calls, {error:.1%}", calls <= most and error < 0.03))
    good = [np.median(runs.error) < 0.1 for runs in small.values()]
    within = share(pooled(small.values(), "error") < 0.1)
    measured = f"{sum(good)} of {len(good)} by their median; {within} of all runs"
    target = "85% of the problems with up to 10 inputs within 10% in 200 calls"
    rows.append((target, measured, np.mean(good) >= 0.85))
    seconds = pooled(small.values(), "seconds")
    measured = f"median {np.median(seconds):.2f} s, longest {seconds.max():.1f} s"
    rows.append(("Under 20 s of our own time for a typical run", measured, np.median(seconds) < 20))
    for label, group in checks.items():
        held, converged, width = (pooled(group.values(), a) for a in ("held", "converged", "width"))
        measured = (
            f"{np.mean(held | ~converged):.1%}: {np.mean(held):.1%} held, "
            f"{np.mean(~converged):.1%} not converged; median high / low {np.median(width):.2f}"
        )
        target = f"`verify: {CHECK}` on a {label}: held or not converged in 90% of runs"
        rows.append((target, measured, np.mean(held | ~converged) >= 0.9))
    silent = pooled(every, "silent")
    target = "Under 2% of runs of `verify` and `failure_probability` silently wrong"
    rows.append((target, f"{silent.sum()} of {len(silent)}", silent.mean() < 0.02))
    return figures.targets(rows)


def main():
    arguments = figures.options(__doc__)
    seeds, fewer, fewest = (1, 1, 1) if arguments.quick else (20, 8, 3)
    names = ["four_branch", "oscillator", "linear_100d"] if arguments.quick else list(PROBLEMS)
    others = ["uniform_corner", "bleed_air_hot"] if arguments.quick else list(further())
    small = [name for name in names if PROBLEMS[name].dimension <= MOST_INPUTS]
    with ProcessPoolExecutor(2) as pool:

        def start(method, among, count):
            return {name: pool.submit(repeat, method, name, count) for name in among}

        started = [
            start(learnt, small, seeds),
            start(checked_gp, names, seeds),
            start(checked_quadratic, small, seeds),
            start(chosen, names, seeds),
            start(peer_form, names, seeds),
            start(learnt, others, fewer),
            start(chosen, others, fewer),
        ]
        sizes = {name: int(np.median(job.result().calls)) for name, job in started[0].items()}
        started.append({n: pool.submit(repeat, peer_gp, n, fewest, sizes[n]) for n in small})
        learning, gp, quadratic, choice, form, learning_others, choice_others, fixed = (
            {name: job.result() for name, job in jobs.items()} for jobs in started
        )

    checks = {"GP": gp, "quadratic": quadratic}
    every = [*gp.values(), *quadratic.values(), *choice.values(), *choice_others.values()]
    learning_head = ["Problem", "Calls", "Error", "Within 10%", "Converged", "Held", "Seconds"]
    checking_head = ["Problem", "Error", "Held", "Not converged", "High / low", "Silently wrong"]
    refused = ", ".join(name for name in names if name not in small)
    sections = [
        judged(learning, checks, every),
        f"### `active_learning`\n\nRefused, for having over {MOST_INPUTS} inputs: {refused}.",
        figures.table(
            [*learning_head, "OpenTURNS GP: error"],
            [[*learning_row(n, runs), percent(fixed[n].error)] for n, runs in learning.items()],
        ),
    ]
    for label, group in checks.items():
        rows = [[*checking_row(n, runs), percent(abs(runs.alone - 1))] for n, runs in group.items()]
        sections += [
            f"### `verify: {CHECK}` on a {label} of {DESIGN} runs",
            figures.table([*checking_head, "Error before the check"], rows),
        ]
    rows = [
        [
            *checking_row(name, runs),
            f"{np.median(form[name].calls):.0f}",
            percent(form[name].error),
            share(form[name].held),
            share(form[name].silent),
        ]
        for name, runs in choice.items()
    ]
    peer_head = ["OpenTURNS: calls", "error", "held", "silently wrong"]
    sections += [
        f"### `failure_probability` with `budget: {CHECK}`",
        figures.table([*checking_head, *peer_head], rows),
        "### Further problems: `active_learning`",
        figures.table(learning_head, [learning_row(*item) for item in learning_others.items()]),
        f"### Further problems: `failure_probability` with `budget: {CHECK}`",
        figures.table(checking_head, [checking_row(*item) for item in choice_others.items()]),
    ]
    figures.publish(sections, write=arguments.write, packages=("scipy", "openturns"))


if __name__ == "__main__":
    main()
