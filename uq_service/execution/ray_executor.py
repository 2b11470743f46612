"""Which work goes to Ray, when, and in what portions."""

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, suppress
from itertools import islice
from typing import Any

from uq_service.errors import RunError
from uq_service.execution.cores import usable_cores
from uq_service.execution.executor import Executor, Item, Lost, Result, Shared, Workload
from uq_service.execution.ray_pool import Job, RayPool, WorkerLost
from uq_service.execution.ray_starter import Starter
from uq_service.progress import Progress

#: What Ray costs: to start it and load a model, to run one task, and to move data.
START_SECONDS = 5.0
_TASK_SECONDS = 0.004
_BYTES_PER_SECOND = 2e8
#: Quick items are grouped into tasks of about this length.
_GROUP_SECONDS = 0.1
_LARGEST_GROUP = 256
#: Runs shorter than this are queued ahead of the workers.
_QUICK_SECONDS = 1.0
#: A cluster's autoscaler adds nodes for the tasks that wait. So many slow runs may wait, or as many
#: as are running: enough to ask for several nodes at once, and few enough to hold in memory.
_MOST_WAITING = 256
#: So much of a first item may be compilation, and of a first run the loading of the model.
_COMPILE_SECONDS = 20.0
_LOAD_SECONDS = 3.0


class RayExecutor(Executor):
    """Runs tasks on Ray: `always`, or else once the measured work would repay its start.

    While Ray starts, work goes on in this process.
    """

    def __init__(
        self,
        workers: int | None = None,
        *,
        always: bool = True,
        address: str | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.on_cluster = address is not None
        self.progress = progress or Progress()
        self._address = address
        self._always = always or self.on_cluster
        self._asked = workers
        self.workers = workers or usable_cores()
        self._pool: RayPool | None = None
        self._nodes = 0
        self._given_up = False
        #: The time that workers would have saved so far.
        self._forgone = 0.0
        if self._always:
            self._pool = RayPool(self.workers, address)

    def connect(self) -> RayPool:
        """Wait for Ray, and take note of nodes that have come or gone."""
        assert self._pool
        self._pool.wait_until_ready()
        if self.on_cluster:
            cores = self._pool.node_cores
            self.workers = max(1, min(sum(cores), self._asked or sum(cores)))
            if len(cores) < self._nodes:
                self.progress.note("A Ray node was lost; its runs start again on the others.")
            elif not self._nodes and not any(cores):
                self.progress.note("The Ray cluster has no CPUs yet; waiting for a node.")
            self._nodes = len(cores)
        return self._pool

    def map(
        self,
        task: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Sequence[Item],
        workload: Workload | None = None,
    ) -> Iterator[Result]:
        workload = workload or Workload()
        for index in range(len(items)):
            if self._sends(workload, len(items) - index, len(items)):
                yield from self._map_on_workers(Job(task, shared), items, index, workload)
                return
            start = time.perf_counter()
            result = task(shared, items[index])
            workload.record(time.perf_counter() - start)
            if len(items) > 1:
                self._forgone += self._saving(
                    workload, workload.settled_seconds(_COMPILE_SECONDS), len(items)
                )
            yield result

    def _sends(self, workload: Workload, left: int, batch: int) -> bool:
        """Whether the `left` last items of a batch go to the workers."""
        if left == 1:
            return self._always and not workload.sent
        if self._always:
            # One item runs here first, so that workers find numba's cache filled.
            return workload.timed > 0
        saving = self._saving(workload, workload.settled_seconds(_COMPILE_SECONDS), batch)
        return self._repays(saving, max(left, workload.expected))

    def _saving(
        self, workload: Workload, seconds: float, batch: int, grouped: bool = True
    ) -> float:
        """The time that workers save on an item of `seconds`, in batches of that size."""
        at_once = min(self._slots(workload), batch)
        if at_once < 2:
            return 0.0
        tasks_per_item = max(at_once / batch, min(1, seconds / _GROUP_SECONDS)) if grouped else 1
        cost = tasks_per_item * _TASK_SECONDS + workload.item_bytes / _BYTES_PER_SECOND
        return max(0.0, seconds * (1 - 1 / at_once) - cost)

    def _repays(self, saving: float, items: float) -> bool:
        """Whether to use Ray now; starts it if the work ahead, or that behind, is worth it."""
        if saving <= 0 or self._given_up:
            return False
        if self._pool is None:
            # Work that nobody announced is assumed to go on for half as long again.
            if max(saving * items, self._forgone / 2) <= START_SECONDS:
                return False
            self.progress.note(f"Starting Ray with {self.workers} workers.")
            self._pool = RayPool(self.workers)
        if saving > START_SECONDS:
            # Waiting costs less than doing one more item here.
            with suppress(RunError):
                self._pool.wait_until_ready()
        if self._pool.error and not self._pool.tasks:
            self.progress.note(f"Going on with one core. {self._pool.error}")
            self._given_up = True
        return self._pool.ready

    def _slots(self, workload: Workload) -> int:
        return max(1, self.workers // workload.cores)

    def at_once(self, workload: Workload) -> int:
        if not self._pool or not self._pool.tasks:
            return 1
        return self._slots(workload) if any(self._pool.node_cores) else 0

    def _room(self, cores: int, ahead: int) -> int:
        """How many tasks of so many cores may be out at once, `ahead` of them waiting.

        A waiting task hides the round trip, and keeps Ray from handing its worker back.
        """
        if self.on_cluster and self._asked:
            # There it could start at any time, so it counts against `--workers`.
            return max(1, self._asked // cores)
        return max(1, self.workers // cores) + ahead

    def _map_on_workers(
        self, job: Job, items: Sequence[Any], start: int, workload: Workload
    ) -> Iterator[Any]:
        workload.sent = True
        waiting: deque[Future[Any]] = deque()
        while start < len(items) or waiting:
            pool = self.connect()
            room = self._room(1, ahead=self.workers)
            running = [future for future in waiting if not future.done()]
            if start < len(items) and len(running) < room and len(waiting) < 2 * room:
                size = self._group_size(workload, len(items), len(items) - start)
                waiting.append(pool.submit(job, [items[start + i] for i in range(size)]))
                start += size
            elif waiting[0].done():
                results, seconds = waiting.popleft().result()
                workload.record(seconds, len(results))
                yield from results
            else:
                wait(running, return_when=FIRST_COMPLETED)

    def _group_size(self, workload: Workload, batch: int, left: int) -> int:
        seconds = workload.item_seconds + workload.item_bytes / _BYTES_PER_SECOND
        by_time = int(_GROUP_SECONDS / max(seconds, 1e-9)) if workload.timed else 1
        share = math.ceil(batch / self.workers)
        if share > by_time:
            # Groups shrink towards the end, so that the workers finish together.
            share = math.ceil(left / self.workers)
        return max(1, min(by_time, share, left, _LARGEST_GROUP))

    def as_completed(
        self,
        task: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Iterable[Item],
        count: int,
        workload: Workload,
    ) -> Generator[tuple[Item, Result | Lost], None, None]:
        source, left = iter(items), count
        running: dict[Future[Any], Item] = {}
        with closing(Starter(task, shared)) as starter:
            while left or running:
                waited = time.perf_counter() - starter.began if running else 0.0
                remote = starter.sent or self._moves(workload, count, left, len(running), waited)
                pool = self.connect() if remote else None
                room = max(0, (self._most_out(pool, workload) if pool else 1) - len(running))
                drawn = list(islice(source, room))
                left = left - room if len(drawn) == room else 0
                running |= {self._start(starter, pool, item, workload): item for item in drawn}
                for future in starter.ended(running):
                    yield running.pop(future), self._outcome(future, workload, count)

    def _moves(
        self, workload: Workload, batch: int, left: int, running: int, waited: float
    ) -> bool:
        """Whether the `left` last slow items of a batch go to the workers."""
        # A first run that takes minutes is not waited for: its time so far is enough.
        seconds = max(workload.settled_seconds(_LOAD_SECONDS), waited - _LOAD_SECONDS)
        saving = self._saving(workload, seconds, batch, grouped=False)
        ahead = max(left + running, workload.expected)
        return self._always or (left > 0 and self._repays(saving, ahead))

    def _most_out(self, pool: RayPool, workload: Workload) -> int:
        slots = self._slots(workload)
        if workload.timed > 1 and workload.item_seconds < _QUICK_SECONDS:
            return self._room(workload.cores, ahead=slots)
        if not self.on_cluster:
            return slots
        if workload.cores > max([1, *pool.node_cores]):
            # Such a run asks for too few cores, and would crowd a larger node that joins.
            return min(slots + 1, self._room(workload.cores, ahead=1))
        return self._room(workload.cores, ahead=max(slots, _MOST_WAITING))

    def _start(
        self, starter: Starter, pool: RayPool | None, item: Any, workload: Workload
    ) -> Future[Any]:
        if not pool:
            return starter.here(item)
        cores = min(workload.cores, max([1, *pool.node_cores]))
        if self.on_cluster:
            # Other machines cannot reach a lane's socket.
            return starter.as_task(pool, item, cores)
        return starter.in_lane(pool, item, cores, self._slots(workload))

    def _outcome(self, future: Future[Any], workload: Workload, batch: int) -> Any:
        try:
            (result,), seconds = future.result()
        except WorkerLost as error:
            return Lost(str(error))
        workload.record(seconds)
        self._forgone += self._saving(
            workload, workload.settled_seconds(_LOAD_SECONDS), batch, grouped=False
        )
        return result

    def describe(self) -> dict[str, object]:
        if not self._pool or not self._pool.tasks:
            return super().describe()
        return {"ray": True, "workers": self.workers, "ray_tasks": self._pool.tasks}

    def close(self) -> None:
        if self._pool:
            self._pool.close()
