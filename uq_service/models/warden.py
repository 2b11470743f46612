"""A script that runs a program and ends its whole process tree when the owner lets go.

    warden.py LIFELINE CHANNEL SCRATCH PROGRAM [ARGUMENT ...]

LIFELINE is a socket whose other end only the owner holds, so the kernel closes it however the
owner dies. The program's exit status is written to it. CHANNEL is a descriptor handed on to the
program, and SCRATCH a folder to remove at the end.
"""

import contextlib
import ctypes
import os
import select
import shutil
import signal
import sys
import time

_PR_SET_CHILD_SUBREAPER = 36
_PATIENCE_SECONDS = 5.0


def adopt_orphans() -> None:
    """Keep descendants that detach themselves within reach. Only Linux can."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def end_descendants() -> None:
    """Kill and reap every process below this one; almost free if there is none."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        try:
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
        except ChildProcessError:
            return
        import psutil

        for process in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                process.kill()
        time.sleep(0.005)


def _watch(program: int, lifeline: int, signals: int) -> int | None:
    """The program's exit status, or None if the owner let go first."""
    while True:
        child, status = os.waitpid(-1, os.WNOHANG)
        if child == program:
            return os.waitstatus_to_exitcode(status)
        if not child:
            if lifeline in select.select([lifeline, signals], [], [])[0]:
                return None
            os.read(signals, 4096)


def _guard(lifeline: int, channel: int, scratch: str, command: list[str]) -> None:
    os.set_inheritable(lifeline, False)
    signals, wakeup = os.pipe()
    os.set_blocking(wakeup, False)
    signal.set_wakeup_fd(wakeup)
    # Handled, not ignored: the warden outlives a signal sent to everything, its program does not.
    for number in (signal.SIGCHLD, signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    adopt_orphans()
    program = os.posix_spawn(command[0], command, os.environ, setpgroup=0)
    os.close(channel)
    status = _watch(program, lifeline, signals)
    with contextlib.suppress(OSError):
        os.killpg(program, signal.SIGKILL)
    if status is None:
        # A program that was already dying keeps its own status.
        os.kill(program, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(program, 0)[1])
    end_descendants()
    with contextlib.suppress(OSError):
        os.write(lifeline, str(status).encode())
    shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    # A Ray worker kills its direct children as it exits, so the real warden is one level down.
    if os.fork():
        os.close(int(sys.argv[1]))
        os.close(int(sys.argv[2]))
        os.wait()
    else:
        _guard(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3], sys.argv[4:])
    os._exit(0)
