"""The Markov solvers beside SciPy: many small chains, and one large one."""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from figures import options, publish, table, targets
from scipy.linalg import expm, solve
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import spsolve
from threadpoolctl import threadpool_limits

from uq_service.study.loader import read_document
from uq_service.tables import write_csv

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.chains import EXPERIMENTS, build, study, tandem_queue

#: Exact values from the Storm model checker, by capacity.
STORM = {5: 5.679249959967679, 31: 31.81500388515128}
ORDERINGS = ("COLAMD", "MMD_AT_PLUS_A")


def timed(function, repeats=1):
    """The least processor time, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def turbofan(size, at):
    written = read_document(EXPERIMENTS / "turbofan.yaml").data
    chain = written["model"]["markov"]
    chain["measures"] = {name: chain["measures"][name] for name in ("MTTF", "A")}
    model, inputs = build(written | {"derived": None, "steps": {"s": {"method": "evaluate"}}})
    x = inputs.nominal * np.random.default_rng(1).lognormal(0, 0.3, (size, len(inputs.names)))
    x[:, inputs.names.index("t")] = at

    states = list(dict.fromkeys(["good", "degraded", *(t["to"] for t in chain["transitions"])]))
    generators = np.zeros((size, len(states), len(states)))
    for each in chain["transitions"]:
        source, target = states.index(each["from"]), states.index(each["to"])
        generators[:, source, target] += x[:, inputs.names.index(each["rate"])]
        generators[:, source, source] -= x[:, inputs.names.index(each["rate"])]

    def loop():
        ones = -np.ones(2)
        return [
            (solve(q[:2, :2], ones, check_finite=False)[0], expm(at * q)[0, :2].sum())
            for q in generators
        ]

    ours, found = timed(lambda: model(x), repeats=3)
    theirs, expected = timed(loop)
    return ours, theirs, float(np.abs(found / expected - 1).max())


def tandem_by_us(folder):
    """In a process of its own, so that the peak memory is ours alone."""
    with threadpool_limits(1):
        # A first large chain compiles the solver, or loads it from the cache.
        for name in ("small", "large"):
            measures = {"jobs": {"reward": str(folder / f"{name}-jobs.csv")}}
            written = study(str(folder / f"{name}.csv"), measures, start="s0_1_0")
            reading, (model, inputs) = timed(lambda written=written: build(written))
            x = inputs.nominal[None]
            solving, y = timed(lambda model=model, x=x: model(x))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return reading, solving, float(y[0, 0]), peak


def save(folder, name, capacity):
    transitions, jobs = tandem_queue(capacity)
    columns = zip(("from", "to", "rate"), zip(*transitions, strict=True), strict=True)
    write_csv(folder / f"{name}.csv", dict(columns))
    write_csv(folder / f"{name}-jobs.csv", {"state": list(jobs), "reward": list(jobs.values())})
    return transitions, jobs


def tandem_by_scipy(transitions, jobs, capacity, ordering):
    """Fixing one likely state's weight keeps the system sparse, and free of overflow."""
    number = {name: at for at, name in enumerate(jobs)}
    source, target = ([number[each[end]] for each in transitions] for end in (0, 1))
    rates = csr_array(([each[2] for each in transitions], (source, target)))
    balance = (rates - diags_array(rates.sum(axis=1))).T.tocsc()
    fixed = number[f"s{capacity}_1_0"]
    free = np.delete(np.arange(len(jobs)), fixed)
    system, known = balance[free][:, free].tocsc(), -balance[:, [fixed]].toarray()[free, 0]
    seconds, weights = timed(lambda: spsolve(system, known, permc_spec=ordering))
    weights = np.insert(weights, fixed, 1.0)
    return seconds, float(weights @ list(jobs.values()) / weights.sum())


def main():
    arguments = options(__doc__)
    size, capacity = (10_000, 63) if arguments.quick else (100_000, 255)
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        folder = Path(name)
        errors = {}
        for small, exact in STORM.items():
            save(folder, "small", small)
            measures = {"jobs": {"reward": str(folder / "small-jobs.csv")}}
            model, inputs = build(study(str(folder / "small.csv"), measures, start="s0_1_0"))
            errors[small] = abs(float(model(inputs.nominal[None])[0, 0]) / exact - 1)
        transitions, jobs = save(folder, "large", capacity)
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            reading, solving, value, peak = pool.submit(tandem_by_us, folder).result()
        peers = {each: tandem_by_scipy(transitions, jobs, capacity, each) for each in ORDERINGS}
        batches = {at: turbofan(size, at) for at in (1, 10)}

    best = min(seconds for seconds, _ in peers.values())
    speedup = min(theirs / ours for ours, theirs, _ in batches.values())
    worst = max(errors.values())
    judged = [
        (
            f"{size:,} turbofan sets, 10 times faster than SciPy",
            f"{speedup:.1f} times",
            speedup >= 10,
        ),
        ("Tandem queue within 1e-9 of Storm", f"{worst:.1e}", worst <= 1e-9),
        (
            f"{len(jobs):,} states, no slower than `spsolve` with its best ordering",
            f"{solving:.2f} s against {best:.2f} s",
            solving <= best,
        ),
        (f"{len(jobs):,} states under 2 GB", f"{peak:.2f} GB", peak < 2),
    ]
    small_rows = [(at, a, b, b / a, gap) for at, (a, b, gap) in batches.items()]
    large_rows = [
        ("uq-service: reading and checking both tables", reading, ""),
        ("uq-service: solving", solving, f"{value:.12f}"),
        *(
            (f"`spsolve`, {name}", seconds, f"{found:.12f}")
            for name, (seconds, found) in peers.items()
        ),
    ]
    sections = [
        targets(judged),
        table(["t", "uq-service, s", "SciPy loop, s", "Ratio", "Largest difference"], small_rows),
        table([f"{len(jobs):,} states", "Seconds", "Mean jobs"], large_rows),
    ]
    publish(sections, write=arguments.write, packages=("scipy", "numba"))


if __name__ == "__main__":
    main()
