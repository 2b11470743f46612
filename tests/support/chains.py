"""Chains for tests, and references that share no code with the solvers."""

from pathlib import Path

import mpmath
import numpy as np

from uq_service.analysis.sweeps.evaluate import evaluate
from uq_service.execution.evaluator import Evaluator
from uq_service.study.loader import load_study
from uq_service.study.model_kind import Scope

EXPERIMENTS = Path(__file__).parents[2] / "experiments"


def study(transitions, measures, inputs=None, start=None, states=None, **options):
    """Each transition is (from, to, rate), or (from, to, "after", duration)."""
    if isinstance(transitions, list):
        start = transitions[0][0] if start is None else start
        transitions = [
            {"from": source, "to": target, "after" if len(clock) > 1 else "rate": clock[-1]}
            for source, target, *clock in transitions
        ]
    chain = {"start": start, "states": states, "transitions": transitions, "measures": measures}
    steps = {"s": {"method": "evaluate", **options}}
    return {"inputs": inputs, "model": {"markov": chain}, "steps": steps}


def build(written):
    plan = load_study(written).plan
    return Evaluator(plan.model.build(Scope(plan.inputs, plan.files)), plan.derived), plan.inputs


def sweep(transitions, measures, inputs=None, **options):
    model, inputs = build(study(transitions, measures, inputs))
    return evaluate(model, inputs, **options)


def solved(*arguments, **options):
    """The measures at nominal inputs, and all that is said about them."""
    model, inputs = build(study(*arguments, **options))
    values = model(inputs.nominal[None])[0]
    return dict(zip(model.output_names, values, strict=True)), " ".join(model.warnings())


def generator(transitions, size):
    matrix = mpmath.zeros(size)
    for source, target, rate in transitions:
        matrix[source, target] += rate
        matrix[source, source] -= rate
    return matrix


def exact_stationary(transitions, size):
    system = generator(transitions, size).T
    system[0, :] = mpmath.ones(1, size)
    return mpmath.lu_solve(system, [1] + [0] * (size - 1))


def exact_time_to_last(transitions, size):
    return mpmath.lu_solve(-generator(transitions, size)[: size - 1, : size - 1], [1] * (size - 1))[
        0
    ]


def exact_course(transitions, size, time):
    """From state 0: the probabilities at `time`, and the times spent by then."""
    block = mpmath.zeros(size + 1)
    block[:size, :size] = generator(transitions, size).T
    block[0, size] = 1
    result = mpmath.expm(block * time)
    return result[:size, 0], result[:size, size]


def simulate(clocks, size, time, paths, rng):
    """Race every clock of (from, to, draw) from state 0, up to `time`.

    Returns, for each path, its last state, its time in each state and its count of each transition.
    """
    state, now = np.zeros(paths, dtype=int), np.zeros(paths)
    spent, counts = np.zeros((paths, size)), np.zeros((paths, len(clocks)))
    targets = np.array([target for _, target, _ in clocks])
    running = np.arange(paths)
    while len(running):
        draws = np.array(
            [
                np.where(state[running] == s, draw(rng, len(running)), np.inf)
                for s, _, draw in clocks
            ]
        )
        winner, stay = draws.argmin(axis=0), draws.min(axis=0)
        spent[running, state[running]] += np.minimum(stay, time - now[running])
        now[running] += stay
        winner, running = winner[now[running] <= time], running[now[running] <= time]
        counts[running, winner] += 1
        state[running] = targets[winner]
    return state, spent, counts


def tandem_queue(capacity):
    """The transitions, and the jobs in each state, of the tandem queue of the PRISM benchmarks."""
    transitions, jobs = [], {}
    for a in range(capacity + 1):
        for phase in (1, 2) if a else (1,):
            for b in range(capacity + 1):
                moves = [
                    (a < capacity, (a + 1, phase, b), 4 * capacity),
                    (a and phase == 1, (a, 2, b), 0.2),
                    (a and b < capacity, (a - 1, 1, b + 1), 1.8 if phase == 1 else 2),
                    (b, (a, phase, b - 1), 4),
                ]
                name = f"s{a}_{phase}_{b}"
                jobs[name] = a + b
                transitions += [(name, "s{}_{}_{}".format(*to), r) for on, to, r in moves if on]
    return transitions, jobs


def system_study(components, down_when, measures, inputs=None, **more):
    system = {"components": components, "down_when": down_when, "measures": measures, **more}
    return {"inputs": inputs, "model": {"markov": system}, "steps": {"s": {"method": "evaluate"}}}
