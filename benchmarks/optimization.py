"""`optimize` beside SLSQP over OpenTURNS' FORM, with every design judged by Monte Carlo."""

import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache

import figures
import numpy as np
from design_problems import FAMILIES, PROBLEMS, generated
from scipy import optimize, special
from threadpoolctl import threadpool_limits

import uq_service as uq

FIRST_SEED, SEEDS, GENERATED = 7_300, 10, 3
WIDTHS = (2, 3, 4)
BUDGET = 300
#: The most calls that the search may take, in the order of PROBLEMS.
SEARCH_CALLS = (25, 40, 25, 35, 70, 45, 50, 25)
#: A design passes within this share of the least cost, and this multiple of the target.
COST, RATIO = 0.005, 1.1
#: No converged design may exceed this multiple.
NEVER = 1.25
#: The judge's failures at the target, and its most points.
FAILURES, MOST_POINTS = 10_000, 2**24
#: Beyond this reliability index the peer's FORM is slow or fails, so a plane at the median serves.
FAR_INDEX = 8.0


@dataclass(frozen=True)
class Outcome:
    design: dict
    search: int
    verification: int
    converged: bool
    seconds: float
    #: The cost's share above the least, and the greatest true probability over the target.
    loss: float = np.nan
    ratio: float = np.nan

    @property
    def passes(self):
        return self.loss <= COST and self.ratio <= RATIO


def ours(problem, seed):
    inputs = uq.Inputs(problem.inputs, [[*pair, "pearson"] for pair in problem.correlation])
    start = time.process_time()
    best = uq.optimize(
        problem.model,
        inputs,
        vary=problem.vary,
        minimize=problem.cost,
        subject_to={f"{state} < 0": problem.target for state in problem.states},
        constraints=problem.constraints,
        budget=BUDGET,
        seed=seed,
    )
    seconds = time.process_time() - start
    return Outcome(best.design, best.search_calls, best.verification_calls, best.converged, seconds)


def peer(problem):
    """SLSQP in the unit box. Each FORM starts at its limit state's last design point."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    start, low, high = np.array(list(problem.variables.values()), dtype=float).T
    dimension, begun = len(problem.scatter), time.process_time()
    design_points = dict.fromkeys(problem.states, median := (0.0,) * dimension)

    def design(shares):
        return dict(zip(problem.variables, (low + shares * (high - low)).tolist(), strict=True))

    @cache
    def run(shares, u):
        return problem.at(design(np.array(shares)), np.array([u]))

    def index(shares, state):
        g = ot.PythonFunction(dimension, 1, lambda u: run(shares, tuple(u))[state])
        g.setGradient(ot.NonCenteredFiniteDifferenceGradient([1e-6] * dimension, g.getEvaluation()))
        margin = ot.CompositeRandomVector(g, ot.RandomVector(ot.Normal(dimension)))
        by_plane = g(median)[0] / (np.linalg.norm(g.gradient(median)) + 1e-300)
        firsts = dict.fromkeys([design_points[state], median])
        for first in firsts if abs(by_plane) < FAR_INDEX else ():
            solver = ot.AbdoRackwitz()
            solver.setStartingPoint(first)
            solver.setMaximumIterationNumber(30)
            form = ot.FORM(solver, ot.ThresholdEvent(margin, ot.Less(), 0))
            try:
                form.run()
            except (RuntimeError, TypeError):
                continue
            design_points[state] = tuple(form.getResult().getStandardSpaceDesignPoint())
            return form.getResult().getGeneralisedReliabilityIndex()
        return by_plane

    @cache
    def room(*shares):
        indices = [index(shares, state) + special.ndtri(problem.target) for state in problem.states]
        gaps = ("-".join(text.split("<=")[::-1]) for text in problem.constraints)
        return np.array(indices + [eval(gap, {}, design(np.array(shares))) for gap in gaps])

    found = optimize.minimize(
        lambda shares: problem.cost_of(design(shares)) / abs(problem.optimum),
        (start - low) / (high - low),
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints={"type": "ineq", "fun": lambda shares: room(*shares)},
        options={"eps": 1e-4, "ftol": 1e-4, "maxiter": 40},
    )
    calls = run.cache_info().currsize
    return Outcome(design(found.x), calls, 0, bool(found.success), time.process_time() - begun)


def contest(name, seeds):
    """Our outcome for each seed, and last the peer's. A generated problem's name is a tuple."""
    problem = PROBLEMS[name] if name in PROBLEMS else generated(*name)
    with threadpool_limits(1), np.errstate(all="ignore"):
        outcomes = [*(ours(problem, seed) for seed in seeds), peer(problem)]
        ratios = problem.worst_ratios([each.design for each in outcomes], FAILURES, MOST_POINTS)
    return [
        replace(
            each,
            loss=(problem.cost_of(each.design) - problem.optimum) / abs(problem.optimum),
            ratio=float(ratio),
        )
        for each, ratio in zip(outcomes, ratios, strict=True)
    ]


def share(flags):
    flags = list(flags)
    return f"{sum(flags)} of {len(flags)}"


def middle_and_most(values, form=".0f"):
    values = list(values)
    return f"{np.median(values):{form}} ({max(values):{form}})"


def our_table(groups):
    header = ["Problem", "Pass", "Converged", "Search calls", "Verification calls"]
    rows = [
        [
            name,
            share(each.passes for each in group),
            share(each.converged for each in group),
            middle_and_most(each.search for each in group),
            middle_and_most(each.verification for each in group),
            middle_and_most((each.loss for each in group), "+.2%"),
            middle_and_most((each.ratio for each in group), ".2f"),
            middle_and_most(each.seconds for each in group),
        ]
        for name, group in groups.items()
    ]
    return figures.table([*header, "Loss", "Probability / target", "Seconds"], rows)


def peer_table(groups):
    def cells(values, form):
        return ", ".join(f"{value:{form}}" for value in values)

    rows = [
        [
            name,
            share(each.passes for each in group),
            share(each.converged for each in group),
            cells((each.search for each in group), "d"),
            cells((each.loss for each in group), "+.2%"),
            cells((each.ratio for each in group), ".2f"),
        ]
        for name, group in groups.items()
    ]
    header = ["Problem", "Pass", "Reports success", "Calls", "Loss", "Probability / target"]
    return figures.table(header, rows)


def target_rows(known, everything):
    for (name, group), most in zip(known.items(), SEARCH_CALLS, strict=True):
        good = [each.passes and each.search <= most for each in group]
        target = f"{name}: 9 in 10 pass, with at most {most} calls of the search"
        yield target, share(good), np.mean(good) >= 0.9
    calls = max(each.search + each.verification for each in everything)
    yield f"With verification, at most {BUDGET} calls", calls, calls <= BUDGET
    worst = max((each.ratio for each in everything if each.converged), default=np.nan)
    yield f"No converged design above {NEVER} times a target", worst, worst <= NEVER
    seconds = max(each.seconds for each in everything)
    yield "Our own time under 60 s", seconds, seconds < 60


def main():
    options = figures.options(__doc__)
    seeds = range(FIRST_SEED, FIRST_SEED + (1 if options.quick else SEEDS))
    kinds = {f"{family}, {n} variables": (family, n) for family in FAMILIES for n in WIDTHS}
    numbers = seeds[:GENERATED]
    jobs = dict.fromkeys(reversed(PROBLEMS), seeds)
    jobs |= {(*kind, number): [number] for kind in kinds.values() for number in numbers}
    with ProcessPoolExecutor(1 if options.quick else 2) as pool:
        found = dict(zip(jobs, pool.map(contest, jobs, jobs.values()), strict=True))
    known = {name: found[name][:-1] for name in PROBLEMS}
    made, made_by_peer = (
        {name: [found[*kind, number][place] for number in numbers] for name, kind in kinds.items()}
        for place in (0, -1)
    )
    everything = [each for outcomes in found.values() for each in outcomes[:-1]]
    sections = [
        figures.targets(target_rows(known, everything)),
        f"`optimize`, as the median (and the greatest) of {len(seeds)} seeds:",
        our_table(known),
        f"`optimize` on {len(numbers)} generated problems of each kind:",
        our_table(made),
        "SLSQP over FORM, which draws no random numbers, on each of the same problems:",
        peer_table({name: found[name][-1:] for name in PROBLEMS} | made_by_peer),
    ]
    figures.publish(sections, write=options.write, packages=("scipy", "openturns"))


if __name__ == "__main__":
    main()
