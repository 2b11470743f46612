"""The process that talks to Ray, and the only module that imports it.

Ray takes over signals, prints on standard output and reads its settings at import. In a process
of its own it does none of that to the study, and it starts while the study goes on.
"""

import os
import queue
import socket
import threading
import time
from multiprocessing.connection import Connection
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from uq_service.errors import RunError
from uq_service.execution.ray_worker import RESTARTS

_CONNECT_SECONDS = 5
_CENSUS_SECONDS = 2
#: A model this small is cheaper to send with each task than to look up.
_INLINE_BYTES = 16_384
#: Ray's default reserves 30% of memory; only models and chunks in transit are kept there.
_OBJECT_STORE_BYTES = 512 * 2**20


def keep_off_the_network() -> None:
    """Stop a Ray head started by this process from running its API server.

    That server asks cloud metadata addresses where it is, even with usage statistics off.
    """
    from ray._private.node import Node

    if not callable(getattr(Node, "start_api_server", None)):
        raise RunError(
            "this release of Ray cannot be kept off the network, so it was not started. "
            "Install the release that uq-service asks for, or use --parallel off."
        )
    Node.start_api_server = lambda *_, **__: None
    # Neither the autoscaler nor log forwarding is used, and each costs a Python process.
    Node.start_monitor = Node.start_log_monitor = lambda *_, **__: None


def _start(address: str | None, workers: int) -> None:
    import ray

    keep_off_the_network()
    if address is None:
        ray.init(
            address="local",
            num_cpus=workers,
            num_gpus=0,
            # Looking at a TPU also asks a metadata address.
            resources={"TPU": 0},
            include_dashboard=False,
            log_to_driver=False,
            object_store_memory=_OBJECT_STORE_BYTES,
            _temp_dir=os.getcwd(),
        )
        return
    if address != "auto":
        # Ray itself would keep trying for many minutes.
        place = urlsplit(f"//{address}")
        socket.create_connection((place.hostname, place.port or 0), _CONNECT_SECONDS).close()
    ray.init(address=address, log_to_driver=False)


def _remote_function(path: list[str], release: str) -> Any:
    import ray

    # Nested, so that it is sent by value and can say what a node lacks.
    def uq_task(digest: str, job: Any, items: bytes) -> bytes:
        import sys

        if not hasattr(sys, "uq_release"):
            from importlib.metadata import version

            sys.path.extend(entry for entry in path if entry not in sys.path)
            vars(sys)["uq_release"] = version("uq-service")
        if (found := vars(sys)["uq_release"]) != release:
            raise ImportError(f"a node has uq-service {found}, not {release}")
        from uq_service.execution.ray_worker import work

        return work(digest, job, items)

    return ray.remote(max_retries=RESTARTS, enable_task_events=False)(uq_task)


def _node_cores() -> list[int]:
    import ray

    return [int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]]


def _answer(connection: Connection, finished: "queue.SimpleQueue[tuple[int, Any]]") -> None:
    """Send back each task's outcome, and now and then the cores of the living nodes."""
    from ray import exceptions

    lost = (
        exceptions.WorkerCrashedError,
        exceptions.NodeDiedError,
        exceptions.OutOfMemoryError,
        exceptions.ObjectLostError,
    )
    counted = -float("inf")
    try:
        while True:
            if time.monotonic() - counted > _CENSUS_SECONDS:
                connection.send(("nodes", None, _node_cores()))
                counted = time.monotonic()
            try:
                number, future = finished.get(timeout=_CENSUS_SECONDS)
            except queue.Empty:
                continue
            if (error := future.exception()) is None:
                connection.send(("done", number, future.result()))
            else:
                kind = "lost" if isinstance(error, lost) else "stopped"
                if isinstance(error, exceptions.RayTaskError):
                    kind, error = "refused", error.cause
                connection.send((kind, number, f"{type(error).__name__}: {error}"))
    finally:
        os._exit(1)


def serve(connection: Connection) -> None:
    """Start or join Ray, then pass tasks to it until this process is killed."""
    from importlib.metadata import version

    os.set_inheritable(connection.fileno(), False)
    address, workers, path = connection.recv()
    try:
        _start(address, workers)
    except Exception as error:
        connection.send(("failed", None, str(error) or type(error).__name__))
        return
    import ray

    functions = {1: _remote_function(path, version("uq-service"))}
    finished: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
    threading.Thread(target=_answer, args=(connection, finished), daemon=True).start()
    jobs = {}
    while True:
        match connection.recv():
            case ("keep", digest, job):
                # An array is read in place by every worker of a node; bytes would be copied.
                small = len(job) < _INLINE_BYTES
                jobs[digest] = job if small else ray.put(np.frombuffer(job, np.uint8))
            case ("forget", digest):
                del jobs[digest]
            case ("run", number, digest, items, cores):
                if cores not in functions:
                    functions[cores] = functions[1].options(num_cpus=cores)
                future = functions[cores].remote(digest, jobs[digest], items).future()
                future.add_done_callback(lambda done, number=number: finished.put((number, done)))
