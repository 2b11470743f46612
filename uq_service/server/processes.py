"""Runs a function in a process of its own, within limits, and never past the server's life."""

import fcntl
import multiprocessing
import os
import select
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import chdir, suppress
from dataclasses import dataclass, field
from multiprocessing import forkserver
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, Literal

import psutil

from uq_service.errors import InputError, UQError

Send = Callable[[Any], None]
Stop = Literal["cancel", "shutdown", "time", "memory"]

_GLANCE_SECONDS = 0.1
#: Finding a process's descendants reads the whole process table.
_CENSUS_SECONDS = 1.0
#: How long a process that was asked to stop may take to save what it has.
_GRACE_SECONDS = 5.0

_CONTEXT = multiprocessing.get_context("forkserver")
# Starting a process polls all the others, and an exit status can be read only once.
_BOOKKEEPING = threading.Lock()


@dataclass(frozen=True)
class Ending:
    """`returned` with a value, `raised` an error, `died`, or was stopped for a reason."""

    how: Literal["returned", "raised", "died"] | Stop
    value: Any = None
    at: float = field(default_factory=time.time)


def start_fork_server() -> None:
    """Begin the imports in the background. Call it before any thread starts."""
    _CONTEXT.set_forkserver_preload(["uq_service.server.preload"])
    # It would import from the current folder first; each process returns there.
    with chdir("/"):
        forkserver.ensure_running()


def supervise(
    task: Callable[[Send], Any],
    *,
    log: Path,
    seconds: float,
    memory: int,
    stop: Callable[[], Stop | None],
    hear: Send = lambda _: None,
    grace: bool = False,
) -> Ending:
    """Run `task(send)` until it ends; what it sends goes to `hear`. `memory` is in bytes."""
    reader, writer = _CONTEXT.Pipe(duplex=False)
    process = _CONTEXT.Process(target=_child, args=(task, writer, log))
    with reader:
        with writer, _BOOKKEEPING:
            try:
                process.start()
            except (EOFError, BrokenPipeError, ConnectionError):
                return Ending("died", "the fork server ended")
        tree = _Tree(process.pid)
        try:
            ending = _watch(tree, reader, time.monotonic() + seconds, memory, stop, hear)
            if grace and ending and ending.how in ("cancel", "time"):
                tree.signal(signal.SIGTERM)
                last = _watch(tree, reader, time.monotonic() + _GRACE_SECONDS, memory, None, hear)
                ending = last if last and last.how == "returned" else ending
        finally:
            # Solvers and Ray each have a warden, which ends them when this process is gone.
            tree.signal(signal.SIGKILL)
            wait([process.sentinel])
            with _BOOKKEEPING:
                status = process.exitcode or 0
                process.close()
    cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
    return ending or Ending("died", cause)


class _Tree:
    def __init__(self, pid: int | None) -> None:
        self._top: list[psutil.Process] = []
        with suppress(psutil.Error):
            self._top = [psutil.Process(pid)]
        self._below: list[psutil.Process] = []
        self._counted = time.monotonic()

    def signal(self, number: int) -> None:
        for process in self._top:
            with suppress(psutil.Error):
                process.send_signal(number)

    def memory(self) -> int:
        if self._top and time.monotonic() - self._counted > _CENSUS_SECONDS:
            with suppress(psutil.Error):
                self._below = self._top[0].children(recursive=True)
            self._counted = time.monotonic()
        total = 0
        for process in self._top + self._below:
            with suppress(psutil.Error):
                used = process.memory_info()
                total += used.rss - getattr(used, "shared", 0)
        return total


def _watch(
    tree: _Tree,
    reader: Connection,
    deadline: float,
    memory: int,
    stop: Callable[[], Stop | None] | None,
    hear: Send,
) -> Ending | None:
    """None if the process ends without a last word."""
    while True:
        if reader.poll(_GLANCE_SECONDS):
            try:
                message = reader.recv()
            except (EOFError, OSError):
                return None
            if isinstance(message, Ending):
                return message
            hear(message)
        if stop and (reason := stop()):
            return Ending(reason)
        if time.monotonic() > deadline:
            return Ending("time")
        if tree.memory() > memory:
            return Ending("memory")


def _child(task: Callable[[Send], Any], writer: Connection, log: Path) -> None:
    os.setsid()  # Ctrl-C is for the server, which decides what becomes of its jobs
    os.set_inheritable(writer.fileno(), False)
    _die_with_server()
    with log.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sending = threading.Lock()

    def send(message: Any) -> None:
        with sending:
            writer.send(message)

    try:
        ending = Ending("returned", task(send))
    except KeyboardInterrupt:
        ending = Ending("died", "it was told to stop")
    except MemoryError:
        ending = Ending("memory")
    except Exception as error:
        traceback.print_exc()
        known = isinstance(error, InputError)
        cause = str(error) if isinstance(error, UQError) else f"{type(error).__name__}: {error}"
        ending = Ending("raised", error if known else UQError(cause))
    sys.stdout.flush()
    sys.stderr.flush()
    send(ending)


def _die_with_server() -> None:
    """Only the server holds the other end of this pipe, so it closes however the server dies."""
    parent = multiprocessing.parent_process()
    assert parent
    lifeline = parent.sentinel

    def wait_and_die(seconds: float | None = None) -> None:
        if select.select([lifeline], [], [], seconds)[0]:
            os.kill(os.getpid(), signal.SIGKILL)

    if sys.platform == "linux":
        # The kernel sends the signal, so it also ends compiled code that holds the interpreter.
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, fcntl.fcntl(lifeline, fcntl.F_GETFL) | os.O_ASYNC)
        wait_and_die(0)
    else:
        threading.Thread(target=wait_and_die, daemon=True).start()
