"""Slow items on local Ray's workers, without a Ray task for each.

A task costs several milliseconds of processor time, and a task of many items would hold back the
finished ones. A lane is one task that takes item after item from a socket and answers each at once.
"""

import secrets
import select
import socket
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle

from uq_service.execution.ray_pool import Job, RayPool, WorkerLost, resolve
from uq_service.execution.ray_worker import RESTARTS, serve_lane

#: A lane that answers this quickly is sent one item ahead, to hide the round trip.
_BRISK_SECONDS = 0.03
#: A larger item could fill the socket while the worker waits for its answer to be read.
_AHEAD_BYTES = 4_096


@dataclass
class _Order:
    item: bytes
    future: Future[Any] = field(default_factory=Future)
    #: How many workers have died while running it.
    losses: int = 0


class _Lane:
    """A listening socket until the task has started, and then the connection to it."""

    def __init__(self, pool: RayPool, job: Job, cores: int) -> None:
        self._path = pool.scratch / f"lane-{secrets.token_hex(8)}"
        self._listener = socket.socket(socket.AF_UNIX)
        self.connection: Connection | None = None
        self.orders: deque[_Order] = deque()
        self.brisk = False
        self.since = 0.0
        try:
            self._listener.bind(str(self._path))
            self._listener.listen()
            self.task = pool.submit(job, [str(self._path)], cores)
        except BaseException as error:
            self.close()
            if isinstance(error, FileNotFoundError):
                raise pool.stopped() from None
            raise

    def fileno(self) -> int:
        return (self.connection or self._listener).fileno()

    def accept(self) -> None:
        accepted = self._listener.accept()[0]
        accepted.setblocking(True)
        self.connection = Connection(accepted.detach())
        self._stop_listening()

    def send(self, order: _Order) -> None:
        assert self.connection
        if not self.orders:
            self.since = time.perf_counter()
        self.orders.append(order)
        # A worker that has died is noticed when its answer is read.
        with suppress(OSError):
            self.connection.send_bytes(order.item)

    def receive(self) -> None:
        assert self.connection
        answer = self.connection.recv_bytes()
        now = time.perf_counter()
        self.brisk, self.since = now - self.since < _BRISK_SECONDS, now
        resolve(self.orders.popleft().future, answer)

    def close(self) -> None:
        if self.connection:
            self.connection.close()
        else:
            self._stop_listening()

    def _stop_listening(self) -> None:
        self._listener.close()
        self._path.unlink(missing_ok=True)


class Lanes:
    """Runs `task(shared, item)` for up to `count` items at a time, each on `cores` cores."""

    def __init__(
        self, pool: RayPool, task: Callable[[Any, Any], Any], shared: Any, count: int, cores: int
    ) -> None:
        self._pool = pool
        self._job = Job(serve_lane, (task, shared))
        self._count = count
        self._cores = cores
        self._lanes: list[_Lane] = []
        self._waiting: deque[_Order] = deque()

    def submit(self, item: Any) -> Future[Any]:
        """A future like that of `RayPool.submit` for this one item. Only `attend` completes it."""
        self._waiting.append(order := _Order(cloudpickle.dumps([item])))
        self._hand_out()
        return order.future

    def attend(self, seconds: float) -> None:
        """Wait so long at most for a lane to start, answer or die."""
        watched = select.poll()
        for lane in self._lanes:
            watched.register(lane, select.POLLIN)
        ready = dict(watched.poll(1000 * seconds))
        for lane in self._lanes.copy():
            if lane.connection and lane.fileno() in ready:
                try:
                    lane.receive()
                except (EOFError, OSError):
                    self._lose(lane)
            elif lane.fileno() in ready:
                lane.accept()
            elif not lane.connection and lane.task.done():
                self._never_started(lane)
        self._hand_out()

    def close(self) -> None:
        """Hand each worker back to Ray when its item has ended."""
        while self._lanes:
            self._lanes.pop().close()

    def _hand_out(self) -> None:
        waiting = self._waiting
        for lane in self._lanes:
            if waiting and lane.connection and not lane.orders:
                lane.send(waiting.popleft())
        starting = sum(not lane.connection for lane in self._lanes)
        for _ in range(min(len(waiting) - starting, self._count - len(self._lanes))):
            self._lanes.append(_Lane(self._pool, self._job, self._cores))
        for lane in self._lanes:
            ahead = lane.brisk and len(lane.orders) == 1
            if ahead and waiting and len(waiting[0].item) <= _AHEAD_BYTES:
                lane.send(waiting.popleft())

    def _lose(self, lane: _Lane) -> None:
        self._lanes.remove(lane)
        lane.close()
        if lane.orders:
            running = lane.orders[0]
            running.losses += 1
            if running.losses > RESTARTS:
                lane.orders.popleft().future.set_exception(WorkerLost())
        self._waiting.extendleft(reversed(lane.orders))

    def _never_started(self, lane: _Lane) -> None:
        self._lose(lane)
        if self._waiting:
            error = lane.task.exception() or WorkerLost()
            self._waiting.popleft().future.set_exception(error)
