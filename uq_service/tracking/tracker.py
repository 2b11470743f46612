"""Sends runs to MLflow from a process of its own.

That process follows the run's folder, so the study never waits for it before the end, and it can be
abandoned when a server hangs. The two exchange lines of JSON.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, Self
from urllib.parse import urlsplit

from uq_service.errors import InputError, RunError
from uq_service.report.run_folder import RunFolder
from uq_service.tracking.environment import QUIET, on_disk
from uq_service.tracking.patience import RETRY_DEFAULTS, Patience, Signs

_GLANCE_SECONDS = 0.1


class TrackingError(RunError):
    """The tracking store did not take the run."""


def tracking_address(given: str | None, *, enabled: bool = True) -> str | None:
    """The address to track at: "" for the workspace's own store, None for no tracking."""
    if not enabled:
        if given:
            raise InputError("--no-tracking and --tracking-uri contradict each other. Drop one.")
        return None
    address = given or os.environ.get("MLFLOW_TRACKING_URI", "")
    if address and (":/" not in address or address.startswith("file:")) and address != "databricks":
        raise InputError(
            f"'{shown(address)}' is not a tracking address that MLflow takes. "
            "Give http://HOST:PORT or sqlite:///FILE.db."
        )
    return address


def shown(address: str) -> str:
    """The address without a password or query."""
    scheme, separator, rest = address.partition("://")
    with suppress(ValueError):
        if "@" in urlsplit(address).netloc:
            rest = rest.rpartition("@")[2]
    return scheme + separator + rest.partition("?")[0]


class Tracker:
    """`address` is "" for the workspace's own store. A tracker is spent by its first failure.

    It loads MLflow at once, and touches the workspace and the store only when it is entered.
    """

    def __init__(self, workspace: Path, address: str, patience: Patience | None = None) -> None:
        self.workspace = workspace.resolve()
        self.address = address
        self._patience = (patience or Patience()).at(address)
        self._signs = Signs()
        self._entered = self._spent = False
        self._unfilled: set[RunFolder] = set()
        self._answers: SimpleQueue[dict[str, Any]] = SimpleQueue()
        # The address may hold a password, so it travels in the environment, not the arguments.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "uq_service.tracking.sender", str(self.workspace)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=RETRY_DEFAULTS | dict(os.environ) | QUIET | {"MLFLOW_TRACKING_URI": address},
            start_new_session=True,  # it must outlive a Ctrl-C or a kill, to record that
        )
        self._listener = Thread(target=self._listen, daemon=True)
        self._listener.start()

    def __enter__(self) -> Self:
        self.workspace.mkdir(parents=True, exist_ok=True)
        self._entered = True
        self._tell("begin")
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()
        try:
            if self._entered and "ready" not in self._signs.times and on_disk(self.address):
                self._process.wait()  # a store that is being created or upgraded is let finish
            elif self._unfilled and not self._spent:
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(Patience.unheard)  # it is marking them as killed
        finally:
            self._process.kill()
            self._process.wait()
            self._listener.join()

    def follow(self, run: RunFolder) -> None:
        """Have a running study's record opened and fed. This never waits, and never fails."""
        self._unfilled.add(run)
        self._tell("follow", str(run.path))

    def forget(self, run: RunFolder) -> None:
        """Stop following a study that left no result."""
        self._unfilled.discard(run)
        self._tell("forget", str(run.path))

    def open(self, run: RunFolder) -> str:
        """The id of an ended run's parent record, which is created if need be."""
        self._unfilled.add(run)
        return self._ask("open", str(run.path))

    def fill(self, run: RunFolder) -> list[str]:
        """Send the rest of a run that was opened; return warnings."""
        warnings = self._ask("fill", str(run.path))
        self._unfilled.discard(run)
        return warnings

    def fetch(self, run_id: str, folder: Path) -> None:
        """Download a tracked run's own files, its sources among them."""
        self._ask("fetch", run_id, str(folder.resolve()))

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as lines, suppress(ValueError):  # a kill may cut a line short
            for answer in map(json.loads, lines):
                if "sign" in answer:
                    self._signs.hear(**answer)
                else:
                    self._answers.put(answer)
        self._answers.put({"error": "the process that talks to it ended"})

    def _tell(self, *request: str) -> None:
        assert self._process.stdin
        with suppress(OSError):  # a process that ended has left its reason among the answers
            self._process.stdin.write(f"{json.dumps(request)}\n".encode())
            self._process.stdin.flush()

    def _ask(self, *request: str) -> Any:
        self._tell(*request)
        asked = time.monotonic()
        while True:
            try:
                answer = self._answers.get(timeout=_GLANCE_SECONDS)
                if "value" in answer:
                    return answer["value"]
                complaint: str | None = f"failed ({answer['error']})"
            except Empty:
                complaint = self._signs.complaint(self._patience, asked, time.monotonic())
            if complaint:
                self._spent = True
                where = shown(self.address) or "the workspace's store"
                raise TrackingError(f"{where} {complaint}")


def preparing(workspace: Path, address: str | None) -> AbstractContextManager[Tracker | None]:
    """A tracker that is yet to be entered, so that MLflow loads while the study does."""
    return nullcontext() if address is None else closing(Tracker(workspace, address))
