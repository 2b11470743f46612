"""A process that speaks for work which is inside one call that holds Python's interpreter.

No thread of the work's own process can run then. Each line that it is sent replaces the one before,
and is shown only if no other has come by its time. As a script it imports nothing of ours.
"""

import os
import select
import signal
import subprocess
import sys
import time

#: So that a line reaches the pipe whole.
_LONGEST_BYTES = 480
_ERASE = "\r\x1b[2K"


def elapsed(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


class Deputy:
    """Repeats itself `every` so many seconds: in place if it `redraws`, or on new lines."""

    def __init__(self, every: float, *, redraws: bool) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, str(every), str(redraws)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
        )
        assert self._process.stdin
        self._pipe = self._process.stdin
        os.set_blocking(self._pipe.fileno(), False)

    def brief(self, text: str, began: float, due: float) -> None:
        """Have `text` shown at `due`, with the time since `began`; both are of `time.monotonic`."""
        line = f"{began} {due} {' '.join(text.split())}".encode(errors="replace")
        self._pipe.write(line[:_LONGEST_BYTES] + b"\n")

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._pipe.close()


def _serve(every: float, redraws: bool) -> None:
    began, text, wait = 0.0, "", None
    while True:
        if select.select([0], [], [], wait)[0]:
            if not (lines := os.read(0, 2**20).splitlines()):
                return
            start, due, text = lines[-1].decode(errors="replace").split(" ", 2)
            began, wait = float(start), max(float(due) - time.monotonic(), 0)
            continue
        line, wait = f"{text} ({elapsed(time.monotonic() - began)})", every
        if redraws:  # over the bar, which is drawn again when the call ends
            line = f"{_ERASE}{line[-(os.get_terminal_size(2).columns or 80) + 1 :]}\r"
        os.write(2, (line if redraws else f"{line}\n").encode())


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # an interrupted run still writes its report
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    _serve(float(sys.argv[1]), sys.argv[2] == "True")
