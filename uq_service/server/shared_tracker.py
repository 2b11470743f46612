"""One MLflow process for all jobs: starting it takes longer than a small study does."""

import threading
from contextlib import ExitStack
from pathlib import Path

from uq_service.report.run_folder import RunFolder
from uq_service.study.conduct import track_or_warn
from uq_service.tracking.tracker import Tracker


class SharedTracker:
    """`address` is "" for the workspace's own store, or None for no tracking."""

    def __init__(self, workspace: Path, address: str | None) -> None:
        self._workspace = workspace
        self._address = address
        self._lock = threading.Lock()
        self._open = ExitStack()
        self._tracker = self._start()

    def _start(self) -> Tracker | None:
        if self._address is None:
            return None
        return self._open.enter_context(Tracker(self._workspace, self._address))

    def send(self, run: RunFolder) -> None:
        with self._lock:
            if self._tracker and not track_or_warn(run, self._tracker):
                # A tracker is spent by its first failure.
                self.close()
                self._tracker = self._start()

    def close(self) -> None:
        self._open.close()
