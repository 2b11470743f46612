"""Importance sampling beside the best OpenTURNS method, and all samplers' silent errors."""

from math import sqrt

import figures
import numpy as np
from problems import PROBLEMS
from scoring import geometric_mean, peer_subset, run_peer, score_all, summary

from uq_service.analysis.probability.importance_sampling import importance_sampling
from uq_service.analysis.probability.monte_carlo import monte_carlo
from uq_service.analysis.probability.subset_simulation import subset_simulation


def importance(problem, seed):
    return summary(importance_sampling(problem.model, problem.inputs, seed=seed))


def subset(problem, seed):
    return summary(subset_simulation(problem.model, problem.inputs, seed=seed))


def direct(problem, seed):
    return summary(monte_carlo(problem.model, problem.inputs, event="g <= 0", seed=seed).estimate)


def peer_nais(problem, seed):
    import openturns as ot

    # NAIS refuses bounded inputs, so those problems are given to it in standard normal space.
    normal = all(entry["distribution"] == "normal" for entry in problem.written.values())

    def build(event):
        return ot.NAIS(event if normal else ot.StandardEvent(event))

    return run_peer(problem, seed, build, 200, 10)


def peer_cross_entropy(problem, seed):
    import openturns as ot

    return run_peer(problem, seed, ot.StandardSpaceCrossEntropyImportanceSampling, 200, 10)


def peer_design_point(problem, seed):
    import openturns as ot

    def build(event):
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(event.getAntecedent().getDistribution().getMean())
        form = ot.FORM(solver, event)
        form.run()
        return ot.PostAnalyticalImportanceSampling(form.getResult())

    return run_peer(problem, seed, build, 200, 20)


OURS = {"importance_sampling": importance, "subset_simulation": subset, "monte_carlo": direct}
PEERS = {
    "subset": peer_subset,
    "NAIS": peer_nais,
    "cross-entropy": peer_cross_entropy,
    "design point": peer_design_point,
}


def peer_errors(name, scores):
    """Each peer's error; None where it is off by half or more in RMS, however few its calls."""
    probability = PROBLEMS[name].probability
    errors = {"Monte Carlo": sqrt((1 - probability) / probability)}
    for peer in PEERS:
        found = scores[name, peer]
        errors[peer] = found.error if found.error < 0.5 * sqrt(found.calls) else None
    return errors


def main():
    options = figures.options(__doc__)
    seeds, peer_seeds, seconds = (4, 3, 0.1) if options.quick else (150, 100, 8)
    jobs = {}
    for name in PROBLEMS:
        jobs |= {(name, key): (method, name, seeds, np.inf) for key, method in OURS.items()}
        jobs |= {(name, key): (method, name, peer_seeds, seconds) for key, method in PEERS.items()}
    scores = dict(zip(jobs, score_all(jobs.values()), strict=True))
    rows, ratios = [], []
    for name in PROBLEMS:
        own, errors = scores[name, "importance_sampling"], peer_errors(name, scores)
        ratios.append(own.error / min(filter(None, errors.values())))
        cells = [f"{errors['Monte Carlo']:.3g}"]
        for peer in PEERS:
            error = f"{errors[peer]:.3g}" if errors[peer] else "fails"
            cells.append(f"{error} ({scores[name, peer].runs})")
        rows.append([name, round(own.calls), own.coverage, own.error, *cells, ratios[-1]])
    header = ["Problem", "Calls", "Coverage", "Error", "Monte Carlo", *PEERS, "Ratio to the best"]
    silent = [
        [
            name,
            *(
                f"{scores[name, m].silently_wrong:.0%} / {scores[name, m].converged:.0%}"
                for m in OURS
            ),
        ]
        for name in PROBLEMS
    ]
    ratio, coverages = geometric_mean(ratios), [row[2] for row in rows]
    wrong = np.mean([scores[name, method].silently_wrong for name in PROBLEMS for method in OURS])
    targets = [
        ("Error at most 0.8 of the best peer's, in geometric mean", ratio, ratio <= 0.8),
        (
            "Coverage at least 90%",
            f"{np.mean(coverages):.1%}; lowest on one problem {min(coverages):.0%}",
            np.mean(coverages) >= 0.9,
        ),
        ("Under 2% of the three samplers' runs silently wrong", f"{wrong:.2%}", wrong < 0.02),
    ]
    sections = [
        figures.targets(targets),
        f"Importance sampling over {seeds} seeds, then each peer's error (and its seeds):",
        figures.table(header, rows),
        "Shares of runs that are silently wrong / that converge:",
        figures.table(["Problem", *OURS], silent),
    ]
    figures.publish(sections, write=options.write, packages=["openturns"])


if __name__ == "__main__":
    main()
