"""Ray's workers as a source of futures."""

import hashlib
import itertools
import os
import pickle
import secrets
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

import cloudpickle

from surrogates.activity import doing
from uq_service.errors import RunError
from uq_service.execution.ray_worker import MOST_KEPT
from uq_service.models.guarded import GuardedProcess, import_path, thread_limits

_START_SECONDS = 180

_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Under `uv run`, Ray would zip the working folder and build a new environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
# Despite its name, this is what makes Ray bind to loopback on Linux too.
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
LOCAL_ENVIRONMENT = {
    **_ALWAYS,
    **thread_limits(1),
    **_LOOPBACK,
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
    # A solver gets the priority and the GPUs that it would have without Ray.
    "RAY_worker_niceness": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}


def _environment(address: str | None) -> dict[str, str]:
    if address is None:
        # A token in the environment keeps other users out, and Ray from writing one in ~/.ray.
        token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        return LOCAL_ENVIRONMENT | token
    environment = dict(_ALWAYS)
    if address.startswith(("127.0.0.1:", "localhost:", "[::1]:")):
        environment |= _LOOPBACK
    if file := os.environ.get("RAY_AUTH_TOKEN_PATH"):
        environment["RAY_AUTH_TOKEN_PATH"] = os.path.abspath(file)
    return environment


class WorkerLost(RunError):
    """A task's worker or node died, each time that the task was started."""

    def __init__(self, cause: str = "") -> None:
        super().__init__(f"a Ray worker was lost each time it ran this task. {cause}".strip())


class Job:
    """A task and what its items share, pickled once."""

    def __init__(self, task: Any, shared: Any) -> None:
        try:
            self.pickled = cloudpickle.dumps((task, shared))
        except Exception as error:
            raise RunError(
                f"the model cannot be sent to Ray's workers ({error}). Use --parallel off."
            ) from error
        self.digest = hashlib.sha256(self.pickled).hexdigest()


class RayPool:
    """Starts a local Ray, or joins the cluster at `address`, in the background."""

    def __init__(self, workers: int, address: str | None = None) -> None:
        self.address = address
        #: The cores of each living node; empty until Ray is ready.
        self.node_cores: list[int] = []
        self.error: RunError | None = None
        self.tasks = 0
        self._process = GuardedProcess(
            "uq_service.execution.ray_driver", _environment(address), sockets=True
        )
        self._process.connection.send((address, workers, [] if address else import_path()))
        #: A folder with a short path, which only this user can enter.
        self.scratch = self._process.scratch
        self._settled = threading.Event()
        self._lock = threading.Lock()
        self._futures: dict[int, Future[Any]] = {}
        self._numbers = itertools.count()
        self._kept: list[str] = []
        threading.Thread(target=self._listen, name="uq-ray", daemon=True).start()

    @property
    def ready(self) -> bool:
        return self._settled.is_set() and self.error is None

    def wait_until_ready(self) -> None:
        with doing("waiting for Ray to start"):
            if not self._settled.wait(_START_SECONDS):
                self._fail(self._not_started(f"no answer in {_START_SECONDS} s"))
        if self.error:
            raise self.error

    def submit(self, job: Job, items: Sequence[Any], cores: int = 1) -> Future[Any]:
        """A future of the items' results and the seconds that they took."""
        future: Future[Any] = Future()
        number = next(self._numbers)
        with self._lock:
            if self.error:
                raise self.error
            self._futures[number] = future
        send = self._process.connection.send
        try:
            if job.digest not in self._kept:
                send(("keep", job.digest, job.pickled))
                self._kept.append(job.digest)
                if len(self._kept) > MOST_KEPT:
                    send(("forget", self._kept.pop(0)))
            send(("run", number, job.digest, cloudpickle.dumps(items), cores))
        except OSError:
            self._fail(self.stopped())
        self.tasks += 1
        return future

    def close(self) -> None:
        self._fail(RunError("Ray has been shut down."))
        self._process.end()

    def _listen(self) -> None:
        try:
            while True:
                kind, number, content = self._process.connection.recv()
                if kind == "failed":
                    self._fail(self._not_started(content))
                elif kind == "stopped":
                    self._fail(self.stopped(content))
                elif kind == "nodes":
                    self.node_cores = content
                    self._settled.set()
                else:
                    with self._lock:
                        future = self._futures.pop(number, None)
                    if future:
                        _settle(future, kind, content)
        except (EOFError, OSError):
            if not self.error:
                self._fail(self.stopped())

    def _fail(self, error: RunError) -> None:
        with self._lock:
            self.error = self.error or error
            futures, self._futures = self._futures, {}
        self._settled.set()
        for future in futures.values():
            future.set_exception(self.error)

    def _not_started(self, cause: str) -> RunError:
        cause = cause.strip().rstrip(".")
        if self.address:
            return RunError(
                f"cannot join the Ray cluster at {self.address}: {cause}. "
                "Check the address, and run this command on one of the cluster's nodes."
            )
        return RunError(f"Ray did not start: {cause}. Use --parallel off to run without it.")

    def stopped(self, cause: str = "") -> RunError:
        """The error to raise when Ray is found to be gone."""
        said = (cause or self._process.take_log()).strip().splitlines()
        lines = [line for line in said if "\tINFO " not in line]
        last = lines[-1][:300] if lines else "no message"
        if not self._settled.is_set():
            return self._not_started(last)
        return RunError(
            f"Ray stopped unexpectedly ({last}). Finished runs are stored; "
            "run the same command to go on."
        )


def _settle(future: Future[Any], kind: str, content: Any) -> None:
    if kind == "lost":
        future.set_exception(WorkerLost(content))
    elif kind == "refused":
        future.set_exception(
            RunError(
                f"a Ray worker could not start its task ({content}). "
                "Install the same release of uq-service on every node."
            )
        )
    else:
        resolve(future, content)


def resolve(future: Future[Any], answer: bytes) -> None:
    """Give the future a worker's pickled result, or its error."""
    try:
        outcome = pickle.loads(answer)
    except Exception as error:
        outcome = RunError(f"a Ray worker's answer could not be read: {error}")
    if isinstance(outcome, BaseException):
        future.set_exception(outcome)
    else:
        future.set_result(outcome)
