"""Monte Carlo beside bare NumPy and OpenTURNS on one core, and its memory."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import figures
import numpy as np
import psutil
from problems import Problem, normal, numbered, total
from scoring import run_peer

from uq_service.analysis.probability.monte_carlo import monte_carlo

# The probability is not needed here.
QUADRATIC = Problem(
    "quadratic", np.nan, numbered(*[normal(1, 0.5)] * 6), f"20 - {total(1, 6, '**2')}"
)


def ours(size):
    return monte_carlo(
        QUADRATIC.model, QUADRATIC.inputs, event="g <= 0", size=size
    ).estimate.probability


def bare(size, block):
    rng, failures = np.random.default_rng(0), 0
    for _ in range(size // block):
        x = rng.standard_normal((6, block))
        x *= 0.5
        x += 1
        failures += np.count_nonzero(20 - np.einsum("ij,ij->j", x, x) <= 0)
    return failures / size


def peer(size):
    import openturns as ot

    return run_peer(QUADRATIC, 0, ot.ProbabilitySimulationAlgorithm, 10_000, size // 10_000)[0]


def peak_megabytes(size):
    """Sampled by a thread, since a child's own high-water mark starts at its parent's."""
    from threading import Event, Thread

    done, readings, process = Event(), [], psutil.Process()

    def watch():
        while not done.wait(0.01):
            readings.append(process.memory_info().rss)

    Thread(target=watch, daemon=True).start()
    ours(size)
    done.set()
    return max(readings) / 1e6


def main():
    options = figures.options(__doc__)
    size, repeats = (10**6, 2) if options.quick else (10**7, 5)
    contenders = {
        "monte_carlo": ours,
        "NumPy, blocks of 10,000": lambda size: bare(size, 10**4),
        "NumPy, blocks of 1,000,000": lambda size: bare(size, 10**6),
        "OpenTURNS": peer,
    }
    seconds, estimates = dict.fromkeys(contenders, np.inf), {}
    for _ in range(repeats):
        for name, contender in contenders.items():
            start = time.process_time()
            estimates[name] = contender(size)
            seconds[name] = min(seconds[name], time.process_time() - start)
    ratio = seconds["monte_carlo"] / min(t for name, t in seconds.items() if "NumPy" in name)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        megabytes = pool.submit(peak_megabytes, 10 * size).result()
    targets = [
        ("Within 1.3 times the faster bare NumPy", ratio, ratio <= 1.3),
        (f"{10 * size:,} points in under 500 MB", f"{megabytes:.0f} MB", megabytes < 500),
    ]
    rows = [[name, seconds[name], float(estimates[name])] for name in contenders]
    table = figures.table(["", f"Seconds for {size:,} points", "Probability"], rows)
    figures.publish([figures.targets(targets), table], write=options.write, packages=["openturns"])


if __name__ == "__main__":
    main()
