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
        #: Sending waits for the store, so a job that is starting must not need that lock.
        self._sending, self._changing = threading.Lock(), threading.Lock()
        self._followed: set[RunFolder] = set()
        self._open = ExitStack()
        self._tracker = self._start()

    def _start(self) -> Tracker | None:
        if self._address is None:
            return None
        tracker = self._open.enter_context(Tracker(self._workspace, self._address))
        for run in self._followed:
            tracker.follow(run)
        return tracker

    def follow(self, run: RunFolder) -> None:
        with self._changing:
            self._followed.add(run)
            if self._tracker:
                self._tracker.follow(run)

    def send(self, run: RunFolder) -> None:
        with self._changing:
            self._followed.discard(run)
            if self._tracker and not (run.path / "result.json").exists():
                self._tracker.forget(run)
                return
        with self._sending:
            if self._tracker and not track_or_warn(run, self._tracker):
                # A tracker is spent by its first failure.
                with self._changing:
                    self.close()
                    self._tracker = self._start()

    def close(self) -> None:
        self._open.close()
