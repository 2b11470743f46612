"""`failure_probability` with a small budget, on generated and realistic problems."""

from dataclasses import dataclass, replace

import figures
import numpy as np
from generated_problems import DIMENSIONS, FAMILIES, FLAWS, generate
from joblib import Parallel, cpu_count, delayed
from realistic_problems import PROBLEMS, StochasticTruss

import uq_service as uq

#: The method was tuned on lower seeds.
FIRST_SEED = 500_000
#: Problems of a generated family: each number of inputs meets each flaw twice.
GENERATED = 2 * len(DIMENSIONS) * len(FLAWS)
#: Islands are missed most often, so it takes this many to tell their rate from the target.
ISLANDS = 4 * GENERATED
#: Seeds of a realistic problem, and of one that takes many seconds a run.
SEEDS, FEWER = 20, 10
BUDGET, SMALL, MANY_INPUTS, IDLE_INPUTS = 300, 100, 5_000, 500
CRASHING, TRUSS = "truss_crashing", "truss_12cm"
#: Each realistic problem of up to 30 inputs is also run among idle ones, with so many in all.
PADDED_TO = 200
COLUMNS = ["Runs", "Good", "Held", "Not converged", "Silently wrong", "Error", "Calls"]


@dataclass(frozen=True)
class Job:
    name: str
    budget: int
    inputs: int = 0
    precision: float | None = None
    #: Whether the name is a family's.
    generated: bool = False


def padded(problem, count):
    """With further inputs that the model ignores."""
    own, idle = len(problem.inputs), {"distribution": "normal", "mean": 0, "std": 1}
    inputs = problem.inputs | {f"idle{k}": idle for k in range(count - own)}
    return replace(problem, inputs=inputs, g=lambda x: problem.g(x[:, :own]))


def run(job, seed):
    """The ratio to the truth; whether it is held, converged and good; high / low; the calls."""
    problem = generate(job.name, seed) if job.generated else PROBLEMS[job.name]
    if stochastic := isinstance(problem.g, StochasticTruss):
        problem.g.rng = np.random.default_rng(seed)
    problem = padded(problem, job.inputs) if job.inputs else problem
    with np.errstate(all="ignore"):
        result = uq.failure_probability(
            problem.g,
            uq.Inputs(problem.inputs, list(problem.correlation)),
            event=getattr(problem, "event", None),
            budget=job.budget,
            precision=job.precision,
            stochastic=stochastic,
            seed=seed,
        )
    (low, high), ratio = result.interval, result.probability / problem.reference
    good = result.converged and abs(ratio - 1) <= 0.1
    if job.name == CRASHING:
        least, most = result.bounds or result.interval
        good = least <= problem.reference <= most
    held, width = low <= problem.reference <= high, high / low if low else np.inf
    return ratio, held, result.converged, good, width, result.model_calls


class Runs:
    def __init__(self, rows):
        self.rows = np.array(rows, dtype=float)
        self.ratio, held, converged, self.good, self.width, self.calls = self.rows.T
        self.held, self.converged = held > 0, converged > 0
        self.silent = self.converged & ~self.held & ~((self.ratio >= 0.5) & (self.ratio <= 2))

    @classmethod
    def pooled(cls, groups):
        return cls(np.vstack([runs.rows for runs in groups]))

    @property
    def cells(self):
        shares = (f"{each.mean():.0%}" for each in (self.good, self.held, ~self.converged))
        error, calls = np.median(abs(self.ratio - 1)), np.median(self.calls)
        return [len(self.rows), *shares, int(self.silent.sum()), f"{error:.1%}", f"{calls:,.0f}"]


def realistic_job(name):
    return Job(name, MANY_INPUTS if len(PROBLEMS[name].inputs) > 30 else BUDGET)


REALISTIC = [realistic_job(name) for name in PROBLEMS]
IDLE = [Job(job.name, IDLE_INPUTS, PADDED_TO) for job in REALISTIC if job.budget == BUDGET]
ISLAND = Job("island", BUDGET, generated=True)
BRIEF, PRECISE = Job(TRUSS, SMALL), Job(TRUSS, BUDGET, precision=0.1)


def judged(found, islands):
    families = {name: found[Job(name, BUDGET, generated=True)] for name in FAMILIES}
    silent = Runs.pooled(families.values()).silent
    families["island"] = islands
    worst = max(families, key=lambda name: families[name].silent.mean())
    share = families[worst].silent.mean()
    good = np.mean([found[job].good.mean() for job in REALISTIC])
    short = [job.name for job in REALISTIC if found[job].good.mean() < 0.85]
    idle = np.mean([found[job].good.mean() for job in IDLE])
    lost = [job.name for job in IDLE if found[job].good.mean() < 0.85]
    width, calls = found[BRIEF].width, found[PRECISE].calls
    reached = found[PRECISE].converged & (calls <= 150)
    return [
        (
            f"Generated, budget {BUDGET}: under 2% silently wrong",
            f"{silent.sum()} of {len(silent)}, {silent.mean():.1%}",
            silent.mean() < 0.02,
        ),
        (
            "...and under 5% in every family",
            f"at most {share:.1%}, in {worst} ({len(families[worst].rows)} problems)",
            share < 0.05,
        ),
        (
            "Realistic: 85% of runs good",
            f"{good:.1%}; under 85% alone: {', '.join(short) or 'none'}",
            good >= 0.85,
        ),
        (
            f"Among {PADDED_TO} inputs, budget {IDLE_INPUTS}: 85% of runs good",
            f"{idle:.1%}; under 85% alone: {', '.join(lost) or 'none'}",
            idle >= 0.85,
        ),
        (
            f"{TRUSS}, budget {SMALL}: high / low at most 1.5",
            f"median {np.median(width):.2f}; {(width <= 1.5).sum()} of {len(width)} runs",
            np.median(width) <= 1.5,
        ),
        (
            f"{TRUSS}: `precision: 0.1` in at most 150 calls",
            f"median {np.median(calls):.0f}; {reached.sum()} of {len(calls)} runs",
            reached.mean() > 0.5,
        ),
    ]


def main():
    options = figures.options(__doc__)
    seeds = {
        Job(name, budget, generated=True): GENERATED
        for budget in (BUDGET, SMALL)
        for name in FAMILIES
    }
    seeds |= {job: SEEDS if job.budget == BUDGET else FEWER for job in REALISTIC}
    seeds |= dict.fromkeys(IDLE, FEWER) | {BRIEF: SEEDS, PRECISE: SEEDS}
    if options.quick:
        seeds = dict.fromkeys(seeds, 1)
    tasks = [(job, FIRST_SEED + k) for job, count in seeds.items() for k in range(count)]
    further = [(ISLAND, FIRST_SEED + k) for k in range(GENERATED, ISLANDS) if not options.quick]
    rows = iter(Parallel(min(cpu_count(), 2))(delayed(run)(*task) for task in tasks + further))
    found = {job: Runs([next(rows) for _ in range(count)]) for job, count in seeds.items()}
    islands = Runs([*found[ISLAND].rows, *rows])

    sections = [figures.targets(judged(found, islands))]
    for budget in (BUDGET, SMALL):
        families = {name: found[Job(name, budget, generated=True)] for name in FAMILIES}
        every = Runs.pooled(families.values())
        own = [seed for job, seed in tasks if job.generated and job.budget == budget]
        flaws = np.array(own) % len(FLAWS)
        wide = np.array(DIMENSIONS)[np.array(own) % len(DIMENSIONS)] > 30
        parts = {f"all {flaw}": flaws == k for k, flaw in enumerate(FLAWS)}
        parts |= {"all in up to 20 inputs": ~wide, "all in 40 to 200 inputs": wide}
        groups = families | {name: Runs(every.rows[at]) for name, at in parts.items() if at.any()}
        groups |= {"all": every} | (
            {"island, with further ones": islands} if budget == BUDGET else {}
        )
        table = [[name, *runs.cells] for name, runs in groups.items()]
        sections += [f"### Generated, budget {budget}", figures.table(["Family", *COLUMNS], table)]
    table = [[job.name, f"{job.budget:,}", *found[job].cells] for job in REALISTIC]
    sections += ["### Realistic", figures.table(["Problem", "Budget", *COLUMNS], table)]
    table = [[job.name, *found[job].cells] for job in IDLE]
    sections += [f"### Among {PADDED_TO} inputs", figures.table(["Problem", *COLUMNS], table)]
    figures.publish(sections, write=options.write, packages=("scipy",))


if __name__ == "__main__":
    main()
