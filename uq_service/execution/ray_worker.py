"""What a Ray worker does with one task."""

import os
import pickle
import socket
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from uq_service.errors import RunError
from uq_service.models.guarded import thread_limits

#: The unpickled tasks and models, by digest, the most recently used last.
_loaded: dict[str, Any] = {}
MOST_KEPT = 4
#: How often a task is started again after its worker or node has died.
RESTARTS = 3
_REUSED_BYTES = 30 * 2**20


def _load(job: Any) -> Any:
    # A cluster's workers were not started by us, and threads change the rounding.
    os.environ.update(thread_limits(1))
    loaded = pickle.loads(job)
    if not _loaded:
        threadpool_limits(1)
        # glibc gives each freed array back to the system, and faults the next one in page by
        # page, until it has seen a larger one freed.
        np.empty(_REUSED_BYTES, np.uint8)
    return loaded


def work(digest: str, job: Any, items: bytes) -> bytes:
    """Run the pickled `(task, shared)` on the items; return `(results, seconds)` or the error."""
    try:
        task, shared = _loaded[digest] = _loaded.pop(digest, None) or _load(job)
    except Exception as error:
        return _pickled(error)
    if len(_loaded) > MOST_KEPT:
        del _loaded[next(iter(_loaded))]
    return _answer(task, shared, items)


def serve_lane(job: tuple[Callable[[Any, Any], Any], Any], path: str) -> None:
    """Answer the items that come from the socket at `path`, until it is closed."""
    # Ray starts a task again when its worker dies, and by then nobody listens there.
    with suppress(EOFError, OSError), socket.socket(socket.AF_UNIX) as link:
        link.setblocking(True)
        link.connect(path)
        with Connection(link.detach()) as lane:
            while True:
                lane.send_bytes(_answer(*job, lane.recv_bytes()))


def _answer(task: Callable[[Any, Any], Any], shared: Any, items: bytes) -> bytes:
    try:
        start = time.perf_counter()
        results = [task(shared, item) for item in pickle.loads(items)]
        return cloudpickle.dumps((results, time.perf_counter() - start))
    except Exception as error:
        return _pickled(error)


def _pickled(error: Exception) -> bytes:
    error.add_note(f"On a Ray worker:\n{traceback.format_exc()}")
    try:
        pickle.loads(pickled := cloudpickle.dumps(error))
    except Exception:
        return pickle.dumps(RunError(f"{type(error).__name__} on a Ray worker: {error}"))
    return pickled
