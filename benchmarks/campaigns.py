"""Speed-up on two cores, our cost for each stored run, and growth with the number of runs."""

import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from figures import options, publish, table, targets

from uq_service.execution.session import ExecutionSettings, open_session
from uq_service.inputs import Inputs
from uq_service.progress import Progress
from uq_service.study.files import Files
from uq_service.study.model_kind import Scope
from uq_service.study.model_kinds import command, python

RUN_SECONDS = 0.2
SPEED_ROUNDS, COST_ROUNDS = 15, 5
MODELS = """
def busy(x):
    return sum(i * i % 7 for i in range(int(x)))

def instant(x):
    return x
"""
SOLVER = """#!/bin/sh\necho '{"y": 1}' > outputs.json\n"""
SPAWN = multiprocessing.get_context("spawn")


def busy(x):
    return sum(i * i % 7 for i in range(int(x)))


def timed(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


@contextmanager
def study(parallel):
    """A new workspace, and a function that gives a started evaluator for each model."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "models.py").write_text(MODELS)
        (folder / "solver").write_text(SOLVER)
        (folder / "solver").chmod(0o755)
        inputs = Inputs({"x": {"distribution": "normal", "mean": 0, "std": 1}})
        workers = None if parallel == "off" else 2
        settings = ExecutionSettings(folder / "workspace", parallel, workers)
        with open_session(settings, Progress()) as session:

            def evaluator(name):
                if name == "solver":
                    kind = command.Kind.read({"command": ["./solver"], "outputs": ["y"]})
                else:
                    kind = python.Kind.read({"python": f"models.py:{name}", "outputs": ["y"]})
                model = session.evaluator(kind.build(Scope(inputs, Files(folder))))
                # Start-up is left out: enough runs for every worker to have loaded the model.
                for batch in range(3):
                    model(-1.0 - np.arange(20 * batch, 20 * batch + 20)[:, None])
                return model

            evaluator.folder = folder
            yield evaluator


def speed_up(count):
    loops = RUN_SECONDS * 1e6 / min(timed(busy, 1e6) for _ in range(3))
    spread = np.random.default_rng(0).permutation(np.geomspace(1, 10, count))
    cases = {
        "equal": loops + np.arange(count),
        "varying tenfold": loops * spread / spread.mean(),
    }
    seconds = {}
    for parallel in ("off", "ray"):
        with study(parallel) as evaluator:
            model = evaluator("busy")
            # Instant runs may all go to one worker; these make the other load the model too.
            model(loops - 1.0 - np.arange(8.0)[:, None])
            seconds[parallel] = [timed(model, x[:, None]) for x in cases.values()]
    with ProcessPoolExecutor(2, SPAWN) as pool:
        list(pool.map(time.sleep, [2, 2]))
        bare = [timed(lambda x=x: list(pool.map(busy, x))) for x in cases.values()]
    return [
        (name, one, two, one / two, one / peer)
        for name, one, two, peer in zip(cases, *seconds.values(), bare, strict=True)
    ]


def bare_solver(folder, count, workers):
    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(lambda _: subprocess.run(folder / "solver", cwd=folder), range(count)))


def overhead(count):
    """Milliseconds of a worker's time for each run."""
    x = np.arange(float(count))[:, None]
    rows = []
    for parallel, workers in (("off", 1), ("auto", 1), ("ray", 2)):
        with study(parallel) as evaluator:
            function, solver = evaluator("instant"), evaluator("solver")
            own = workers * timed(bare_solver, evaluator.folder, count, workers)
            whole = workers * timed(solver, x)
            new = [workers * timed(function, x), whole - own, own]
            rows.append((parallel, *(1e3 * each / count for each in [*new, timed(function, x)])))
    return rows


def medians(rounds):
    """Each number's median over several rounds of one table."""
    return [
        (rows[0][0], *np.median([row[1:] for row in rows], axis=0).tolist())
        for rows in zip(*rounds, strict=True)
    ]


def growth(count):
    """Run in a new process, so that its peak memory is that of this campaign."""

    def peak():
        # Linux carries ru_maxrss over from the parent, but not VmHWM.
        if sys.platform == "linux":
            return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    with study("off") as evaluator:
        model = evaluator("instant")
        before = peak()
        seconds = timed(model, np.arange(float(count))[:, None])
        memory = peak() - before
        disk = sum(file.stat().st_size for file in evaluator.folder.rglob("runs.sqlite"))
    return count, seconds, 1e3 * seconds / count, memory / 1e6, disk / 1e6


def main():
    arguments = options(__doc__)
    quick = arguments.quick
    rounds = [speed_up(8)] if quick else [speed_up(60) for _ in range(SPEED_ROUNDS)]
    quartiles = np.quantile([[row[3] for row in rows] for rows in rounds], [0.25, 0.75], axis=0)
    speeds = [
        (*row[:4], f"{low:.2f} to {high:.2f}", row[4])
        for row, low, high in zip(medians(rounds), *quartiles, strict=True)
    ]
    costs = medians([overhead(100)] if quick else [overhead(1000) for _ in range(COST_ROUNDS)])
    sizes = []
    for count in (1000, 10_000) if quick else (10_000, 100_000):
        with ProcessPoolExecutor(1, SPAWN) as pool:
            sizes.append(pool.submit(growth, count).result())
    slower, larger = (sizes[1][column] / sizes[0][column] for column in (1, 3))
    judged = [
        (f"Two cores at least 1.8 times one, run times {row[0]}", row[3], row[3] >= 1.8)
        for row in speeds
    ]
    judged += [
        (f"Under 5 ms a stored run, {kind}, `--parallel {row[0]}`", cost, cost < 5)
        for row in costs
        for kind, cost in (("Python", row[1]), ("command", row[2]))
    ]
    judged += [
        (f"Ten times the runs take at most 12 times the {what}", ratio, ratio <= 12)
        for what, ratio in (("time", slower), ("memory", larger))
    ]
    speed_header = ["Run times", "One core (s)", "Two workers (s)", "Speed-up"]
    cost_header = ["`--parallel`", "Python (ms)", "Command (ms)"]
    sections = [
        targets(judged),
        table([*speed_header, "Its quartiles", "Bare process pool"], speeds),
        table([*cost_header, "The program itself (ms)", "Reused run (ms)"], costs),
        table(["Runs", "Seconds", "ms a run", "Added memory (MB)", "Store (MB)"], sizes),
    ]
    publish(sections, write=arguments.write, packages=("ray",))


if __name__ == "__main__":
    main()
