"""The process behind a Tracker: reads requests on standard input and answers them.

Between requests it feeds the records of running studies. The end of its input means that their
process is gone, so it closes them.
"""

import gc
import json
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from uq_service.report.run_folder import RunFolder
from uq_service.tracking.environment import LOCAL_ADDRESS, QUIET, on_disk
from uq_service.tracking.loading import load_mlflow

_LONGEST_CAUSE = 200
#: While someone waits, a server that has been quiet for so long is asked whether it lives.
_PROBE_SECONDS = 2.5
_GLANCE_SECONDS = 0.1
#: With nobody left to stop it, this process gives a server so long.
_ORPHAN_SECONDS = 60


class _Link:
    """Both directions to the Tracker."""

    def __init__(self, *, remote: bool) -> None:
        self._remote = remote
        self._answers = os.dup(1)
        os.dup2(2, 1)  # MLflow prints
        self._lock = threading.Lock()
        self._said = time.monotonic()
        self.requests: SimpleQueue[list[str]] = SimpleQueue()
        self._awaited = threading.Event()
        threading.Thread(target=self._read, daemon=True).start()

    def say(self, **content: Any) -> None:
        if "sign" not in content:
            self._awaited.clear()
        line = f"{json.dumps(content)}\n".encode()
        with self._lock, suppress(OSError):
            self._said = time.monotonic()
            while line:
                line = line[os.write(self._answers, line) :]

    def watch(self, probe: Callable[[], tuple[str, str]]) -> None:
        """Tell a slow upload, or a wait that the server asked for, from a dead server."""
        while self._awaited.wait():
            time.sleep(_GLANCE_SECONDS)
            if self._awaited.is_set() and time.monotonic() - self._said > _PROBE_SECONDS:
                try:
                    sign, cause = probe()
                except Exception as error:
                    sign, cause = "down", _cause(error)
                self.say(sign=sign, cause=cause)

    def _read(self) -> None:
        for line in sys.stdin:
            request = json.loads(line)
            if request[0] not in ("begin", "follow", "forget"):
                self._said = time.monotonic()
                self._awaited.set()
            self.requests.put(request)
        self.requests.put(["close"])
        if self._remote:
            time.sleep(_ORPHAN_SECONDS)
            os._exit(1)


def _cause(error: Exception) -> str:
    cause = re.sub(r"://[^/\s]*@", "://", " ".join(str(error).split()))
    if "Connection refused" in cause:
        return "connection refused"
    if busy := re.search(r"too many \d+ error responses", cause):
        return busy[0]
    return cause[:_LONGEST_CAUSE] or type(error).__name__


def main(workspace: Path) -> None:
    # A scheduler stops every process of a job, and this one has the stop to record.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os.environ.update(QUIET)
    if local := not os.environ.get("MLFLOW_TRACKING_URI"):
        os.environ["MLFLOW_TRACKING_URI"] = LOCAL_ADDRESS
    address = os.environ["MLFLOW_TRACKING_URI"]
    link = _Link(remote=not on_disk(address))
    gc.disable()  # collections would take a quarter of the time that MLflow needs to load
    try:
        if on_disk(address):  # a server's plugins may need the whole
            load_mlflow()
        from uq_service.tracking.recorder import Recorder

        if link.requests.get() != ["begin"]:
            return
        if local:
            os.chdir(workspace)
        recorder = Recorder(workspace, lambda: link.say(sign="progress"))
        if on_disk(address):
            _ = recorder.client  # made while the study runs
    except Exception as error:
        link.say(error=_cause(error))
        return
    gc.freeze()
    gc.enable()
    link.say(sign="ready")
    if address.startswith("http"):
        threading.Thread(target=link.watch, args=(recorder.probe,), daemon=True).start()
    while True:
        try:
            match link.requests.get(timeout=recorder.seconds_to_next_look):
                case ["follow", folder]:
                    recorder.follow(RunFolder(Path(folder)))
                case ["forget", folder]:
                    recorder.forget(RunFolder(Path(folder)))
                case ["open", folder]:
                    link.say(value=recorder.open(RunFolder(Path(folder))))
                case ["fill", folder]:
                    link.say(value=recorder.fill(RunFolder(Path(folder))))
                case ["fetch", run_id, folder]:
                    link.say(value=recorder.fetch(run_id, folder))
                case _:
                    recorder.close()
                    return
        except Empty:
            recorder.look()
        except Exception as error:
            link.say(error=_cause(error))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
    os._exit(0)  # a thread may still be reading standard input
