"""What a Ray worker does with one task."""

import os
import pickle
import time
import traceback
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from uq_service.errors import RunError
from uq_service.models.guarded import thread_limits

#: The unpickled tasks and models, by digest, the most recently used last.
_loaded: dict[str, Any] = {}
MOST_KEPT = 4


def _load(job: Any) -> Any:
    # A cluster's workers were not started by us, and threads change the rounding.
    os.environ.update(thread_limits(1))
    loaded = pickle.loads(job)
    if not _loaded:
        threadpool_limits(1)
    return loaded


def work(digest: str, job: Any, items: bytes) -> bytes:
    """Run the pickled `(task, shared)` on the items; return `(results, seconds)` or the error."""
    try:
        task, shared = _loaded[digest] = _loaded.pop(digest, None) or _load(job)
        if len(_loaded) > MOST_KEPT:
            del _loaded[next(iter(_loaded))]
        start = time.perf_counter()
        results = [task(shared, item) for item in pickle.loads(items)]
        return cloudpickle.dumps((results, time.perf_counter() - start))
    except Exception as error:
        error.add_note(f"On a Ray worker:\n{traceback.format_exc()}")
        try:
            pickle.loads(pickled := cloudpickle.dumps(error))
        except Exception:
            return pickle.dumps(RunError(f"{type(error).__name__} on a Ray worker: {error}"))
        return pickled
