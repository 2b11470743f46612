"""Subset simulation beside OpenTURNS: error, coverage and speed."""

import figures
from problems import PROBLEMS
from scoring import geometric_mean, peer_subset, score_all, summary

from uq_service.analysis.probability.subset_simulation import subset_simulation

NAMES = ["linear_100d", "RP107", "two_sided_linear", "RP28", "RP8", "four_branch", "RP22", "RP53"]


def ours(problem, seed):
    return summary(subset_simulation(problem.model, problem.inputs, size=2000, seed=seed))


def main():
    options = figures.options(__doc__)
    jobs = []
    for name in NAMES:
        seeds = (300, 200) if PROBLEMS[name].dimension > 10 else (1000, 600)
        for method, count in zip((ours, peer_subset), seeds, strict=True):
            jobs.append((method, name, count // 25 if options.quick else count))
    scores = score_all(jobs)
    pairs = list(zip(scores[::2], scores[1::2], strict=True))
    errors = [own.error / peer.error for own, peer in pairs]
    speeds = [peer.milliseconds / own.milliseconds for own, peer in pairs]
    coverages = [own.coverage for own, _ in pairs]
    header = ["Problem", "Seeds", "Error", "Coverage", "ms"]
    header += [*(f"OpenTURNS: {name.lower()}" for name in header[1:]), "Error ratio", "Speed-up"]
    rows = [
        [name, *(v for s in pair for v in (s.runs, s.error, s.coverage, s.milliseconds)), *ratios]
        for name, pair, *ratios in zip(NAMES, pairs, errors, speeds, strict=True)
    ]
    error, speed = geometric_mean(errors), geometric_mean(speeds)
    targets = [
        ("Lower error on every problem", f"largest ratio {max(errors):.2f}", max(errors) < 1),
        ("Error ratio at most 0.85 in geometric mean", error, error <= 0.85),
        (
            "Coverage of 92 to 98% on every problem",
            f"{min(coverages):.1%} to {max(coverages):.1%}",
            min(coverages) >= 0.92 and max(coverages) <= 0.98,
        ),
        ("At least 3 times faster in geometric mean", speed, speed >= 3),
        ("At least 3 times faster on every problem", min(speeds), min(speeds) >= 3),
    ]
    sections = [figures.targets(targets), figures.table(header, rows)]
    figures.publish(sections, write=options.write, packages=["openturns"])


if __name__ == "__main__":
    main()
