"""Both rare-event samplers and FORM on realistic and generated problems: how often they mislead."""

import figures
import numpy as np
from generated_problems import FAMILIES, generate
from joblib import Parallel, cpu_count, delayed
from realistic_problems import PROBLEMS, StochasticTruss

import uq_service as uq

SAMPLERS = ("subset_simulation", "importance_sampling")
#: The methods were tuned on seeds below 1,000.
FIRST_SEED = 100_000
#: Seeds of a sampler, and of FORM, on a realistic problem; problems of a generated family.
SEEDS, FORM_SEEDS, GENERATED = 100, 3, 36
#: A run of this one takes several seconds.
SLOW = {("importance_sampling", "first_passage_200"): 6}
CRASHING = "truss_crashing"
COLUMNS = ["Runs", "Coverage", "Silently wrong", "Not converged", "Median error", "Calls"]


def run(method, kind, name, seeds):
    """For each run: the ratio to the truth, whether it is held, converged, and the calls."""
    rows = []
    for seed in range(FIRST_SEED, FIRST_SEED + seeds):
        problem = generate(name, seed) if kind == "generated" else PROBLEMS[name]
        if isinstance(problem.g, StochasticTruss):
            problem.g.rng = np.random.default_rng(seed)
        inputs = uq.Inputs(problem.inputs, list(problem.correlation))
        with np.errstate(all="ignore"):
            result = getattr(uq, method)(
                problem.g, inputs, event=getattr(problem, "event", None), seed=seed
            )
        low, high = result.interval or (np.nan, np.nan)
        held = low <= problem.reference <= high
        ratio = result.probability / problem.reference
        rows.append((ratio, held, result.converged, result.model_calls))
    return np.array(rows, dtype=float)


def off(runs):
    """By over a factor of 2, or with no estimate."""
    return ~((runs[:, 0] >= 0.5) & (runs[:, 0] <= 2))


def silent(runs):
    return off(runs) & (runs[:, 1] == 0) & (runs[:, 2] == 1)


def sampler_row(runs):
    ratio, held, converged, calls = runs.T
    shares = held.mean(), silent(runs).mean(), 1 - converged.mean(), np.median(abs(ratio - 1))
    return [len(runs), *(f"{share:.1%}" for share in shares), f"{calls.mean():,.0f}"]


def form_row(runs):
    needless = ~off(runs) & (runs[:, 2] == 0)
    counts = (int(rows.sum()) for rows in (off(runs), silent(runs), needless))
    return [len(runs), *counts, f"{np.median(runs[:, 3]):,.0f}"]


def sampler_targets(method, found):
    real = {name: found[method, "realistic", name] for name in PROBLEMS}
    # With crashes the interval spans both bounds, so it should hold the truth more often.
    coverage = {name: runs[:, 1].mean() for name, runs in real.items() if name != CRASHING}
    outside = [f"{name} {c:.0%}" for name, c in coverage.items() if not 0.93 <= c <= 0.98]
    pooled = np.concatenate([real[name][:, 1] for name in coverage]).mean()
    worst = max(silent(runs).mean() for runs in real.values())
    generated = np.concatenate([silent(found[method, "generated", name]) for name in FAMILIES])
    return [
        (
            f"`{method}` covers 93 to 98% on each realistic problem",
            f"{pooled:.1%} in all; outside: {', '.join(outside) or 'none'}",
            not outside,
        ),
        (f"`{method}` is silently wrong in under 2% on each", f"at most {worst:.1%}", worst < 0.02),
        (
            f"`{method}` is silently wrong in under 2% of generated problems",
            f"{generated.sum()} of {len(generated)}",
            generated.mean() < 0.02,
        ),
    ]


def form_target(kind, found):
    runs = np.concatenate([runs for key, runs in found.items() if key[:2] == ("form", kind)])
    unwarned = silent(runs).sum()
    measured = f"no warning in {unwarned} of {off(runs).sum()} such runs"
    return f"`form` warns wherever it is off by a factor of 2: {kind}", measured, not unwarned


def main():
    options = figures.options(__doc__)
    jobs = {}
    for method in (*SAMPLERS, "form"):
        for name in PROBLEMS:
            usual = FORM_SEEDS if method == "form" else SEEDS
            jobs[method, "realistic", name] = SLOW.get((method, name), usual)
        # FORM refuses the `and` of a fault tree.
        families = [name for name in FAMILIES if (method, name) != ("form", "fault_tree")]
        jobs |= {(method, "generated", name): GENERATED for name in families}
    if options.quick:
        jobs = dict.fromkeys(jobs, 1)
    tasks = (delayed(run)(*job, seeds) for job, seeds in jobs.items())
    found = dict(zip(jobs, Parallel(min(cpu_count(), 2))(tasks), strict=True))

    def rows(method, row):
        labels = {"realistic": "{}", "generated": "generated: {}"}
        own = ((key, runs) for key, runs in found.items() if key[0] == method)
        return [[labels[kind].format(name), *row(runs)] for (_, kind, name), runs in own]

    targets = [target for method in SAMPLERS for target in sampler_targets(method, found)]
    targets += [form_target(kind, found) for kind in ("realistic", "generated")]
    sections = [figures.targets(targets)]
    for method in SAMPLERS:
        sections += [
            f"`{method}`:",
            figures.table(["Problem", *COLUMNS], rows(method, sampler_row)),
        ]
    header = ["Problem", "Runs", "Off", "Off with no warning", "Needless warnings", "Median calls"]
    sections += ["`form`:", figures.table(header, rows("form", form_row))]
    figures.publish(sections, write=options.write)


if __name__ == "__main__":
    main()
