"""Starts and stops the whole service."""

import logging
import socket
from collections.abc import Callable
from contextlib import ExitStack, closing
from types import FrameType

import uvicorn
from filelock import FileLock, Timeout
from threadpoolctl import threadpool_limits

from uq_service.errors import InputError
from uq_service.server.app import create_app
from uq_service.server.dispatcher import Dispatcher
from uq_service.server.job_store import JobStore
from uq_service.server.processes import start_fork_server
from uq_service.server.settings import ServiceSettings

_MOST_CONNECTIONS = 500
_STOP_SECONDS = 5


class _Server(uvicorn.Server):
    def __init__(self, dispatcher: Dispatcher) -> None:
        config = uvicorn.Config(
            create_app(dispatcher),
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,  # addresses may hold keys
            server_header=False,
            limit_concurrency=_MOST_CONNECTIONS,
            timeout_graceful_shutdown=_STOP_SECONDS,
        )
        super().__init__(config)
        self._dispatcher = dispatcher

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # Requests that wait for a job must hear of it first, or they would hold up the exit.
        self._dispatcher.stopping = True
        super().handle_exit(sig, frame)


def serve(settings: ServiceSettings, announce: Callable[[str], None]) -> None:
    """Serve until SIGTERM or Ctrl-C; `announce` gets the address once it takes connections."""
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("uq_service").setLevel(logging.INFO)
    with ExitStack() as stack:
        workspace = settings.execution.workspace
        try:
            settings.folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(settings.folder / "lock", timeout=1))
        except Timeout:
            message = f"another `uq serve` is using {workspace}. Stop it, or give --workspace."
            raise InputError(message) from None
        except OSError as error:
            message = f"cannot write to {workspace}: {error.strerror}. Give another --workspace."
            raise InputError(message) from None
        listener = stack.enter_context(_listen(settings.host, settings.port))
        store = JobStore(settings.folder / "jobs.sqlite", settings.limits.max_queue)
        stack.enter_context(closing(store))
        start_fork_server()
        # The cores are for the jobs, and a prediction should not depend on their number.
        stack.enter_context(threadpool_limits(1))
        server = _Server(stack.enter_context(Dispatcher(settings, store)))
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        announce(f"http://{host}:{listener.getsockname()[1]}")
        server.run([listener])


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=_MOST_CONNECTIONS)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise InputError(
            f"cannot listen on {host}:{port}: {cause}. Give --host or --port."
        ) from None
    # Otherwise a body waits 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
