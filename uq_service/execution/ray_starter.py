"""The three ways to start a slow item. Each gives a future like that of `RayPool.submit`."""

import threading
import time
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from uq_service.execution.ray_lanes import Lanes
from uq_service.execution.ray_pool import Job, RayPool

_GLANCE_SECONDS = 0.25


class Starter:
    """Starts `task(shared, item)` for the items of one batch."""

    def __init__(self, task: Callable[[Any, Any], Any], shared: Any) -> None:
        self._task, self._shared = task, shared
        self._job: Job | None = None
        self._lanes: Lanes | None = None
        #: When the latest item began in this process.
        self.began = time.perf_counter()

    @property
    def sent(self) -> bool:
        return bool(self._job or self._lanes)

    def here(self, item: Any) -> Future[Any]:
        """In a daemon thread, so that Ctrl-C does not wait for it."""
        future: Future[Any] = Future()
        start = self.began = time.perf_counter()

        def run() -> None:
            try:
                future.set_result(([self._task(self._shared, item)], time.perf_counter() - start))
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=run, name="uq-run", daemon=True).start()
        return future

    def as_task(self, pool: RayPool, item: Any, cores: int) -> Future[Any]:
        self._job = self._job or Job(self._task, self._shared)
        return pool.submit(self._job, [item], cores)

    def in_lane(self, pool: RayPool, item: Any, cores: int, lanes: int) -> Future[Any]:
        self._lanes = self._lanes or Lanes(pool, self._task, self._shared, lanes, cores)
        return self._lanes.submit(item)

    def ended(self, running: Collection[Future[Any]]) -> list[Future[Any]]:
        """Those that have ended, after a short wait for one."""
        if self._lanes and running:
            self._lanes.attend(_GLANCE_SECONDS)
        else:
            wait(running, _GLANCE_SECONDS, FIRST_COMPLETED)
        return [future for future in running if future.done()]

    def close(self) -> None:
        if self._lanes:
            self._lanes.close()
