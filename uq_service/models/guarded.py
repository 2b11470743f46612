"""A Python process that prints to a log, and whose whole tree ends when this process does."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Mapping
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from uq_service.errors import RunError

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
#: A socket's path has room for 107 bytes, and Ray takes most of them.
_LONGEST_TEMPORARY_ROOT = 20
LOG_BYTES = 64 * 1024
_ENCLOSING = "UQ_ENCLOSING_SCRATCH"

_START = """\
import sys
from importlib import import_module
from multiprocessing.connection import Connection
_, channel, module, *sys.path[:] = sys.argv
del sys.argv[1:]
import_module(module).serve(Connection(int(channel)))
"""


def thread_limits(threads: int) -> dict[str, str]:
    """The environment variables that hold numerical libraries to so many threads."""
    return dict.fromkeys(_THREAD_VARIABLES, str(threads))


def import_path() -> list[str]:
    return [os.path.abspath(entry) for entry in sys.path]


def _scratch_root(sockets: bool) -> str | None:
    if sockets:
        short = len(tempfile.gettempdir()) <= _LONGEST_TEMPORARY_ROOT
        return None if short or not os.access("/tmp", os.W_OK) else "/tmp"
    # An enclosing warden kills ours before it can tidy up, so that one must do it.
    enclosing = os.environ.get(_ENCLOSING, "")
    return enclosing if os.path.isdir(enclosing) else None


class GuardedProcess:
    """Runs `serve(connection)` of `module`, in a scratch folder that ends with it.

    It has a session of its own, so Ctrl-C reaches its owner alone. With `sockets`, the folder's
    path is kept short.
    """

    def __init__(
        self, module: str, environment: Mapping[str, str], *, sockets: bool = False
    ) -> None:
        if os.name != "posix":
            raise RunError("Ray and external models need Linux or macOS. On Windows, use WSL.")
        self.scratch = Path(tempfile.mkdtemp(prefix="uq-", dir=_scratch_root(sockets)))
        self._log = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115
        held, lifeline = socket.socketpair()
        ours, channel = socket.socketpair()
        ours.setblocking(True)
        channel.setblocking(True)
        self.connection = Connection(ours.detach())
        with lifeline, channel:
            handed = (lifeline.fileno(), channel.fileno())
            warden = [sys.executable, "-P", str(Path(__file__).with_name("warden.py"))]
            program = [sys.executable, "-P", "-u", "-c", _START, str(handed[1]), module]
            process = subprocess.Popen(
                [*warden, *map(str, handed), str(self.scratch), *program, *import_path()],
                stdin=subprocess.DEVNULL,
                stdout=self._log,
                stderr=self._log,
                cwd=self.scratch,
                env={**os.environ, **environment, _ENCLOSING: str(self.scratch)},
                pass_fds=handed,
                start_new_session=True,
            )
        self._end = weakref.finalize(self, _end, process, held, os.getpid())
        weakref.finalize(self, self._log.close)
        self._status = -int(signal.SIGKILL)

    def end(self) -> int:
        """End the whole tree and wait for that; return the exit status, or minus the signal."""
        if (status := self._end()) is not None:
            self._status = status
        return self._status

    def take_log(self) -> str:
        """The end of what was printed since the last call."""
        size = os.fstat(self._log.fileno()).st_size
        if not size:
            return ""
        tail = os.pread(self._log.fileno(), LOG_BYTES, max(0, size - LOG_BYTES))
        self._log.truncate(0)
        return tail.decode(errors="replace")


def _end(warden: "subprocess.Popen[bytes]", lifeline: socket.socket, owner: int) -> int | None:
    if os.getpid() != owner:
        return None
    status = b""
    with lifeline:
        lifeline.setblocking(True)
        with suppress(OSError):
            lifeline.shutdown(socket.SHUT_WR)
        with suppress(OSError):
            status = lifeline.recv(16)
    warden.wait()
    return int(status) if status else None
