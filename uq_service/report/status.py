"""How far a run has come, as other processes see it in its folder."""

import os
import socket
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from uq_service.report.run_folder import RunFolder

#: Hidden, so that it is neither served nor sent to MLflow.
STATUS_FILE = ".status.json"
#: A study that has nothing new to say still writes its status this often.
HEARTBEAT_SECONDS = 15
#: Many heartbeats, to allow for a network file system's cache and for clocks that differ.
_SILENT_SECONDS = 300


def last_status(run: RunFolder) -> dict[str, Any] | None:
    """None for a run of a release that wrote no status."""
    return run.read(STATUS_FILE) if (run.path / STATUS_FILE).is_file() else None


def run_counts(result: Mapping[str, Any], status: Mapping[str, Any] | None) -> dict[str, Any]:
    """The model's runs, with those of a step that broke off; `failed` needs a status."""
    runs: dict[str, Any] = {"done": 0, "reused": 0, "failed": None}
    runs |= status["runs"] if status else {}
    for count, key in (("done", "model_calls"), ("reused", "reused")):
        saved = result.get(key, sum(step[key] for step in result["steps"].values()))
        # The status may be a moment older than the result, which a killed step never reaches.
        runs[count] = max(runs[count], saved)
    return runs


@contextmanager
def occupied(run: RunFolder) -> Iterator[str | None]:
    """Hold a lock that ends with this process; give the host that sees it, if any does."""
    with ExitStack() as stack:
        try:
            stack.enter_context(_locked(run, owner=True))
            host = socket.gethostname()
        except (OSError, ImportError):
            host = None
        yield host


def is_alive(run: RunFolder) -> bool:
    """Whether a process is still at work on the run."""
    try:
        with _locked(run, owner=False):
            lock_tells = True
    except BlockingIOError:
        return True
    except (OSError, ImportError):
        lock_tells = False
    status = last_status(run)
    if not status or status["ended"] or (lock_tells and status["host"] == socket.gethostname()):
        return False
    return time.time() - status["updated"] < _SILENT_SECONDS


def state_of(run: RunFolder) -> str:
    """The result's `status`, which cannot itself say `killed`."""
    alive = is_alive(run)  # first, as the run may end between the two looks
    status = run.result()["status"]
    return "killed" if status == "running" and not alive else status


@contextmanager
def _locked(run: RunFolder, *, owner: bool) -> Iterator[None]:
    import fcntl

    # The folder itself is locked, so that a reader needs no right to write.
    folder = os.open(run.path, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX if owner else fcntl.LOCK_SH | fcntl.LOCK_NB)
        yield
    finally:
        os.close(folder)
