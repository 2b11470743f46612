"""How repeated estimates of a known probability are scored, and the peer's samplers."""

import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from problems import PROBLEMS


@dataclass(frozen=True)
class Score:
    runs: int
    #: Relative RMSE times the square root of the mean number of calls.
    error: float
    coverage: float
    converged: float
    #: The share that is converged, off by more than a factor of 2, and outside its own interval.
    silently_wrong: float
    calls: float
    milliseconds: float


def score(method, name, seeds, seconds=np.inf):
    """Run `method(problem, seed)` for up to `seeds` seeds, or until `seconds` of CPU are spent.

    The method returns the probability, its interval, the calls, and whether it converged.
    """
    problem, rows, times = PROBLEMS[name], [], []
    while len(rows) < seeds and sum(times) < seconds:
        start = time.process_time()
        probability, (low, high), calls, converged = method(problem, len(rows))
        times.append(time.process_time() - start)
        held = low <= problem.probability <= high
        rows.append((probability / problem.probability, held, calls, converged))
    ratio, held, calls, converged = np.array(rows, dtype=float).T
    wrong = (converged > 0) & (held == 0) & ((ratio > 2) | (ratio < 0.5))
    error = np.sqrt(np.mean((ratio - 1) ** 2) * calls.mean())
    means = (column.mean() for column in (held, converged, wrong, calls))
    return Score(len(rows), float(error), *map(float, means), 1e3 * float(np.median(times)))


def score_all(jobs):
    """`score(*job)` for each job, on two processes."""
    with ProcessPoolExecutor(2) as pool:
        return list(pool.map(score, *zip(*jobs, strict=True)))


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def summary(result):
    return result.probability, result.interval, result.model_calls, result.converged


def run_peer(problem, seed, build, block, blocks):
    """Run the OpenTURNS algorithm `build(event)`; a run that raises estimates 0."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    ot.RandomGenerator.SetSeed(seed)
    event = problem.peer_event
    before = event.getFunction().getEvaluationCallsNumber()
    try:
        algorithm = build(event)
        algorithm.setBlockSize(block)
        algorithm.setMaximumOuterSampling(blocks)
        algorithm.setMaximumCoefficientOfVariation(0)
        algorithm.setMaximumTimeDuration(5)
        algorithm.run()
        result = algorithm.getResult()
        probability, half = result.getProbabilityEstimate(), 1.96 * result.getStandardDeviation()
    except (RuntimeError, TypeError, ValueError):
        probability = half = 0.0
    calls = event.getFunction().getEvaluationCallsNumber() - before
    return probability, (probability - half, probability + half), calls, probability > 0


def peer_subset(problem, seed):
    """With 2,000 points a level, in the blocks of 200 at which it is most accurate."""
    import openturns as ot

    return run_peer(problem, seed, ot.SubsetSampling, 200, 10)
