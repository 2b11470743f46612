"""The speed, scaling and memory of the fleet simulation, beside a bare compiled loop."""

import math
import time
import tracemalloc
from pathlib import Path
from tempfile import TemporaryDirectory

import numba
import numpy as np
from figures import options, publish, table, targets

from uq_service.aero.engine.cycle.matching import Cycle
from uq_service.aero.engine.fleet.simulation import simulate_fleet
from uq_service.execution.session import ExecutionSettings, open_session
from uq_service.progress import Progress
from uq_service.study.builtins._engine import read_engine

FLIGHTS = 70_000
# ICAO engine emissions databank: thrust, pressure ratio, fuel at take-off and at 85% thrust.
RATINGS = {
    "CFM56-3-B1": (89_410, 22.44, 0.946, 0.792),
    "CFM56-3B-2": (98_300, 24.1, 1.056, 0.878),
    "CFM56-3C-1, low rating": (82_290, 21.3, 0.872, 0.732),
}


@numba.njit(fastmath=True)
def bare_loop(rng, flights, slopes):
    """Draws each flight's five conditions and takes one exponential for each mode."""
    damage = np.zeros(len(slopes))
    for _ in range(flights):
        load = rng.random()
        for _ in range(4):
            load += rng.standard_normal()
        for mode in range(len(slopes)):
            damage[mode] += math.exp(slopes[mode] * load)
    return damage


def seconds(work, clock):
    start = clock()
    work()
    return clock() - start


def on_ray(engine, engines):
    """Wall time with Ray's start and stop, and the result."""
    with TemporaryDirectory() as folder:
        start = time.perf_counter()
        with open_session(ExecutionSettings(Path(folder), "ray", 2), Progress()) as session:
            result = simulate_fleet(engine, engines=engines, executor=session.executor)
            tasks = session.describe()["ray_tasks"]
        return time.perf_counter() - start, tasks, result


def memory(engine, engines):
    """The peak of Python's and NumPy's allocations, and the size of the visit table, in MB."""
    tracemalloc.start()
    fleet = simulate_fleet(engine, engines=engines).scenarios["baseline"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6, sum(column.nbytes for column in fleet.visit_table().values()) / 1e6


def cycle_errors(engine):
    cycle = Cycle(engine.cycle)
    for name, (thrust, *published) in RATINGS.items():
        run = cycle.take_off(288.15, 0, np.array([0, 0.15]), rated_thrust=thrust)
        found = [run["pressure_ratio"][0], *run["fuel_flow"]]
        yield name, np.divide(found, published) - 1


def main():
    arguments = options(__doc__)
    sizes = (5, 10, 20) if arguments.quick else (100, 300, 1000)
    # A busy machine stretches wall time only.
    clock = time.process_time if arguments.quick else time.perf_counter
    engine = read_engine()
    error = simulate_fleet(engine, engines=2).surrogate_error
    rng, slopes = np.random.default_rng(0), np.linspace(0.1, 0.5, len(engine.mode_names))
    bare_loop(rng, 10, slopes)
    bare_flights = sizes[0] * FLIGHTS
    bare = min(seconds(lambda: bare_loop(rng, bare_flights, slopes), clock) for _ in range(3))
    bare /= bare_flights

    results, times = {}, {}
    for size in sizes:
        start = clock()
        results[size] = simulate_fleet(engine, engines=size).scenarios["baseline"].estimates
        times[size] = clock() - start
    each = {size: times[size] / (size * FLIGHTS) for size in sizes}
    most = sizes[-1]
    wall, tasks, parallel = on_ray(engine, most)
    same = parallel.scenarios["baseline"].estimates == results[most]
    (small_peak, small_table), (peak, visits) = (memory(engine, n) for n in (sizes[0], most))
    growth = (peak - small_peak) / (visits - small_table)
    errors = dict(cycle_errors(engine))
    worst = np.abs(list(errors.values())).max(axis=0)
    bend = each[most] / each[sizes[0]]
    ratio, ray_ratio = each[most] / bare, 2 * wall / (most * FLIGHTS) / bare

    rows = [("bare loop, one core", "", bare * bare_flights, 1e-6 / bare)]
    rows += [("fleet, one core", size, times[size], 1e-6 / each[size]) for size in sizes]
    rows += [(f"fleet, two Ray workers, {tasks} tasks", most, wall, most * FLIGHTS / wall / 1e6)]
    judged = [
        (
            "1,000 engines of 70,000 flights in about 30 s on two cores",
            f"{wall:.1f} s for {most:,}, with Ray's start and stop",
            wall * 1000 / most <= 30,
        ),
        ("One core: within 4 times the bare loop", f"{ratio:.2f} times", ratio <= 4),
        ("Two cores: within 4 times two bare loops", f"{ray_ratio:.2f} times", ray_ratio <= 4),
        (
            "Time linear in engines, within 20%",
            f"an engine takes {bend:.2f} times as long among {most:,} as among {sizes[0]}",
            abs(bend - 1) <= 0.2,
        ),
        (
            "Memory flat but for the visit table",
            f"peak {small_peak:.1f} MB for {sizes[0]} engines and {peak:.1f} MB for {most:,}; "
            f"visit table {small_table:.2f} and {visits:.2f} MB",
            growth <= 1,
        ),
        ("The same result on Ray", "identical" if same else "different", same),
        (
            "The surrogate's TET within 1 K",
            f"{error.tet_max:.2f} K at worst, {error.tet_rms:.2f} K RMS, {error.points} points",
            error.tet_max <= 1,
        ),
        ("Fuel flow within 5% of ICAO", f"{worst[1:].max():.1%} at worst", worst[1:].max() <= 0.05),
        ("Pressure ratio within 5% of ICAO", f"{worst[0]:.1%} at worst", worst[0] <= 0.05),
    ]
    sections = [
        targets(judged),
        table(["Run", "Engines", "Seconds", "Million flights a second"], rows),
        table(
            ["Error against ICAO", "Pressure ratio", "Fuel at take-off", "Fuel at 85%"],
            [(name, *(f"{round(e, 6) + 0:+.1%}" for e in row)) for name, row in errors.items()],
        ),
    ]
    publish(sections, write=arguments.write, packages=("numba", "ray"))


if __name__ == "__main__":
    main()
