"""Calibration beside emcee and linearised least squares: calls, accuracy and coverage."""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import figures
import numpy as np
from calibration_problems import NAMED, UNSEEN, linearised, simulated, walk, with_reference
from scipy import stats
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from uq_service.analysis.calibration.inference import infer

HARD = "hare_and_lynx"
BUDGET, HARD_BUDGET, BUDGET_EACH, PEER_BUDGET = 40, 600, 100, 48_000
#: A result passes with every mean within this many reference stds, and every std within this share.
PASS = 0.2
COVERED = ("beam", "misra1a", "springs", "shear_building")


def errors(problem, means, stds):
    """The worst mean in reference stds, and the worst std as a share."""
    true_means, true_stds = map(np.array, problem.reference)
    return np.abs((means - true_means) / true_stds).max(), np.abs(stds / true_stds - 1).max()


def problem_named(name):
    if name in NAMED:
        return NAMED[name]
    return with_reference(simulated(*UNSEEN[name], np.random.default_rng(0)), UNSEEN[name][-1])


def ours(name, seeds):
    """For each seed: the two errors, the calls, whether it converged, and CPU seconds."""
    problem, rows = problem_named(name), []
    budget = HARD_BUDGET if name == HARD else BUDGET
    if name in UNSEEN:
        budget = BUDGET_EACH * len(problem.priors)
    for seed in seeds:
        start = time.process_time()
        found = infer(problem.prior, problem.predict, problem.observed, budget=budget, seed=seed)
        seconds, values = time.process_time() - start, problem.quantities(found.u, found.noise)
        off = errors(problem, values.mean(axis=0), values.std(axis=0))
        rows.append((*off, found.points, found.converged, seconds))
    return rows, least_squares(problem)


def least_squares(problem):
    """From the prior's median; then the linearised model's posterior, with its noise unknown."""
    centre, covariance, calls = linearised(problem, np.zeros(len(problem.priors)))
    rng, observed = np.random.default_rng(0), problem.observed
    there = problem.predict(centre[None])
    slopes = (problem.predict(centre + 1e-6 * np.eye(len(centre))) - there) / 1e-6
    law = stats.multivariate_t(centre, covariance, df=4, seed=rng)
    u = law.rvs(50_000)
    squares = observed.squares(there + (u - centre) @ slopes)
    weights = softmax(observed.log_likelihood(squares) - 0.5 * (u**2).sum(axis=1) - law.logpdf(u))
    rows = rng.choice(len(u), 10_000, p=weights)
    noise = observed.stds(squares[rows], rng.random(squares[rows].shape))
    values = problem.quantities(np.clip(u[rows], -8, 8), noise)
    mean, std = errors(problem, values.mean(axis=0), values.std(axis=0))
    return f"passes, {calls} calls" if max(mean, std) <= PASS else f"fails: {mean:.2g}, {std:.0%}"


def peer(name, seed, from_fit):
    """The calls from which emcee keeps passing, with the first half of its chain dropped."""
    problem, rng = NAMED[name], np.random.default_rng(seed)
    size, spent = len(problem.priors), 0
    start = rng.standard_normal((32 if name == HARD else 16, size))
    if from_fit:
        centre, covariance, spent = linearised(problem, np.zeros(size))
        start = centre + start @ np.linalg.cholesky(covariance).T
    chain, needed = walk(problem, start, PEER_BUDGET // len(start), seed), np.inf
    for steps in np.geomspace(len(chain), 20, 20).astype(int):
        u = chain[steps // 2 : steps].reshape(-1, size)
        if max(errors(problem, *problem.moments(rng.permutation(u)[:3000], rng))) > PASS:
            break
        needed = spent + steps * len(start)
    return needed


def coverage(name, seeds):
    """Whether each 95% interval holds its true value, on data drawn from the priors."""
    problem, held = NAMED[name], []
    for seed in seeds:
        rng = np.random.default_rng([seed, COVERED.index(name)])
        truth, (noise,) = rng.standard_normal(len(problem.priors)), problem.observed.noises
        std = noise.std or noise.prior(rng.standard_normal(1))[0]
        drawn = simulated(problem.priors, problem.model, std, problem.noises, truth, rng)
        found = infer(drawn.prior, drawn.predict, drawn.observed, budget=BUDGET, seed=seed)
        low, high = np.quantile(drawn.quantities(found.u, found.noise), [0.025, 0.975], axis=0)
        (true,) = drawn.quantities(truth[None], np.array([[std]]))
        held.append((low <= true) & (true <= high))
    return np.array(held)


def on_one_thread(function, *arguments):
    with threadpool_limits(1):
        return function(*arguments)


def summary(rows):
    mean, std, calls, converged, seconds = np.array(rows).T
    return {
        "Seeds": len(rows),
        "Pass": int((np.maximum(mean, std) <= PASS).sum()),
        "Converged": int(converged.sum()),
        "Converged and wrong": int((converged * (mean > 1)).sum()),
        "Worst errors": f"{mean.max():.2f}, {std.max():.0%}",
        "Calls": f"{np.median(calls):.0f} ({calls.max():.0f})",
        "Seconds": round(float(np.median(seconds)), 1),
    }


def peer_cell(needed):
    passed = np.isfinite(needed)
    calls = f", {np.median(np.array(needed)[passed]):,.0f} calls" if passed.any() else ""
    return f"{passed.sum()} of {len(needed)}{calls}"


def main():
    options = figures.options(__doc__)
    seeds, few, data_sets, chains = (2, 1, 5, 1) if options.quick else (20, 10, 60, 2)
    counts = {name: seeds if name in NAMED and name != HARD else few for name in NAMED | UNSEEN}
    with ProcessPoolExecutor(2) as pool:
        start = partial(pool.submit, on_one_thread)
        own = {name: start(ours, name, range(count)) for name, count in counts.items()}
        held = [start(coverage, name, range(data_sets)) for name in COVERED]
        peers = {
            name: [
                [start(peer, name, seed, fit) for seed in range(chains)] for fit in (False, True)
            ]
            for name in sorted(NAMED, key=lambda name: name != HARD)
        }
    scores = {name: summary(job.result()[0]) for name, job in own.items()}
    held = [job.result() for job in held]
    share = np.concatenate([each.ravel() for each in held])
    easy = min(score["Pass"] for name, score in scores.items() if name in NAMED and name != HARD)
    wrong, runs = (sum(s[key] for s in scores.values()) for key in ("Converged and wrong", "Seeds"))
    hard, slowest = scores[HARD]["Pass"], max(score["Seconds"] for score in scores.values())
    targets = [
        (
            f"The five easier problems pass in 19 of 20 seeds within {BUDGET} calls",
            f"at least {easy} of {seeds}",
            easy >= 0.95 * seeds,
        ),
        (
            f"{HARD} passes in 8 of 10 within {HARD_BUDGET} calls",
            f"{hard} of {few}",
            hard >= 0.8 * few,
        ),
        ("No run is converged with a mean over one std wrong", f"{wrong} of {runs}", not wrong),
        (
            "95% intervals hold the truth 92 to 98% of the time",
            f"{share.mean():.1%} of {len(share)}",
            0.92 <= share.mean() <= 0.98,
        ),
        ("A typical run takes under 20 s", f"slowest problem {slowest} s", slowest < 20),
    ]
    compared = [
        [
            name,
            own[name].result()[1],
            *(peer_cell([job.result() for job in jobs]) for jobs in peers.get(name, ())),
            *["not run"] * 2 * (name not in peers),
        ]
        for name in own
    ]
    covered = [
        [name, len(each), each.size, f"{each.mean():.1%}"]
        for name, each in zip(COVERED, held, strict=True)
    ]
    sections = [
        figures.targets(targets),
        figures.table(["Problem", *scores[HARD]], [[n, *s.values()] for n, s in scores.items()]),
        figures.table(
            ["Problem", "Least squares", "emcee from the prior", "emcee from the fit"], compared
        ),
        figures.table(["Data drawn for", "Data sets", "Intervals", "Coverage"], covered),
    ]
    figures.publish(sections, write=options.write, packages=["scipy", "emcee"])


if __name__ == "__main__":
    main()
