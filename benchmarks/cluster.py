"""What a run costs on a Ray cluster, and so how many workers one study can keep busy."""

import os
import secrets
import tempfile
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np
import psutil
from figures import options, publish, table

from uq_service.execution.ray_driver import keep_off_the_network
from uq_service.execution.ray_pool import LOCAL_ENVIRONMENT
from uq_service.execution.session import ExecutionSettings, open_session
from uq_service.inputs import Inputs
from uq_service.models.guarded import GuardedProcess
from uq_service.progress import Progress
from uq_service.study.files import Files
from uq_service.study.model_kind import Scope
from uq_service.study.model_kinds import python

MODEL = """
import time

def sleep(x, seconds):
    time.sleep(seconds)
    return x
"""
RUN_SECONDS = (1, 60)
MOST_WARM_UPS = 8


def serve(connection):
    """A head with no CPUs and one node, on loopback. This runs as a GuardedProcess."""
    os.environ["RAY_TMPDIR"] = os.getcwd()
    keep_off_the_network()
    from ray.cluster_utils import Cluster

    node = {"resources": {"TPU": 0}, "object_store_memory": 100 * 2**20}
    started = Cluster()
    started.add_node(num_cpus=0, include_dashboard=False, **node)
    started.add_node(num_cpus=connection.recv(), **node)
    connection.send(started.address)
    connection.recv()


@contextmanager
def study_on_cluster(workers):
    """Gives a function that makes new runs, and returns the seconds and the study's CPU seconds."""
    cluster = GuardedProcess(Path(__file__).stem, LOCAL_ENVIRONMENT, sockets=True)
    try:
        cluster.connection.send(workers)
        address = cluster.connection.recv()
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "model.py").write_text(MODEL)
            scope = Scope(Inputs({"x": 0, "seconds": 0}), Files(folder))
            kind = python.Kind.read({"python": "model.py:sleep", "outputs": ["y"]})
            settings = ExecutionSettings(folder / "workspace", ray_address=address)
            with open_session(settings, Progress()) as session:
                model, numbers = session.evaluator(kind.build(scope)), count()

                def run(size, seconds):
                    x = np.array([(next(numbers), seconds) for _ in range(size)], float)
                    start, used = time.perf_counter(), processor_seconds()
                    assert np.array_equal(model(x)[:, 0], x[:, 0])
                    return time.perf_counter() - start, processor_seconds() - used

                session.executor.connect()
                yield run
    finally:
        cluster.end()


def processor_seconds():
    """Those of this process and of its Ray driver: the part that more nodes do not share."""
    own = psutil.Process()
    drivers = [
        grandchild
        for child in own.children()
        for grandchild in child.children()
        if "uq_service.execution.ray_driver" in grandchild.cmdline()
    ]
    assert len(drivers) == 1
    return sum(sum(process.cpu_times()[:2]) for process in (own, *drivers))


def measure(workers, seconds, size, rounds):
    with study_on_cluster(workers) as run:
        # Start-up is left out: it is over once a round of runs takes little longer than one.
        for _ in range(MOST_WARM_UPS):
            if run(workers, 2)[0] < 3:
                break
        run(2 * workers, seconds)
        elapsed, used = np.median([run(size, seconds) for _ in range(rounds)], axis=0)
    busy = f"{size * seconds / workers / elapsed:.1%}" if seconds else ""
    return seconds, workers, size, float(1e3 * elapsed / size), float(1e3 * used / size), busy


def main():
    arguments = options(__doc__)
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    # The slow batch is long enough to fill the queue that the autoscaler sees.
    cases = (
        [(2, 0, 300, 1), (4, 1, 20, 1)] if arguments.quick else [(2, 0, 1000, 5), (16, 1, 480, 1)]
    )
    instant, slow = (measure(*case) for case in cases)
    cost = max(instant[3], instant[4], slow[4])
    header = ["Run (s)", "Workers", "Runs", "Elapsed (ms a run)", "Study's CPU (ms a run)"]
    limits = [(each, cost, f"{float(f'{1e3 * each / cost:.2g}'):,.0f}") for each in RUN_SECONDS]
    sections = [
        table([*header, "Workers busy"], [instant, slow]),
        table(["Run (s)", "Cost taken (ms a run)", "Workers that one study can feed"], limits),
    ]
    publish(sections, write=arguments.write, packages=("ray",))


if __name__ == "__main__":
    main()
