"""Sends runs to MLflow from a process of its own.

That process imports MLflow and opens the store while the study runs, and can be abandoned when a
server hangs. The two exchange lines of JSON.
"""

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, Self
from urllib.parse import urlsplit

from uq_service.errors import InputError, RunError
from uq_service.report.run_folder import RunFolder
from uq_service.tracking.environment import QUIET

_SERVER_PATIENCE_S = 5.0
_LOCAL_PATIENCE_S = 180.0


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
    """`patience` is how long a server may stay silent, in seconds."""

    def __init__(self, workspace: Path, address: str, patience: float = _SERVER_PATIENCE_S) -> None:
        self.workspace = workspace.resolve()
        self.address = address
        remote = bool(address) and not address.startswith("sqlite:")
        self._patience = patience if remote else _LOCAL_PATIENCE_S
        self._started = False
        self._answers: SimpleQueue[dict[str, Any]] = SimpleQueue()
        workspace.mkdir(parents=True, exist_ok=True)
        limits = {
            "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
            "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "0",
            "MLFLOW_HTTP_REQUEST_BACKOFF_JITTER": "0",
            "MLFLOW_HTTP_REQUEST_TIMEOUT": str(int(self._patience) + 1),
        }
        # The address may hold a password, so it travels in the environment, not the arguments.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "uq_service.tracking.sender", str(self.workspace)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | QUIET | limits | {"MLFLOW_TRACKING_URI": address},
            text=True,
            start_new_session=True,  # it must outlive a Ctrl-C, to record the interrupted run
        )
        self._listener = Thread(target=self._listen, daemon=True)
        self._listener.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        assert self._process.stdin and self._process.stdout
        with suppress(OSError):
            self._process.stdin.close()
        # A local store that is being created or upgraded is let finish.
        if self._started or self._patience != _LOCAL_PATIENCE_S:
            self._process.kill()
        self._process.wait()
        self._listener.join()
        self._process.stdout.close()

    def open(self, run: RunFolder) -> str:
        """Create the run's parent record, and return its id."""
        return self._ask("open", str(run.path))

    def fill(self) -> list[str]:
        """Send all of the run that was opened; return warnings."""
        return self._ask("fill")

    def fetch(self, run_id: str, folder: Path) -> None:
        """Download a tracked run's own files, its sources among them."""
        self._ask("fetch", run_id, str(folder.resolve()))

    def _listen(self) -> None:
        assert self._process.stdout
        for line in self._process.stdout:
            self._answers.put(json.loads(line))
        self._answers.put({"error": "the process that talks to it ended"})

    def _ask(self, *request: str) -> Any:
        assert self._process.stdin
        with suppress(OSError):  # a process that ended has left its reason among the answers
            print(json.dumps(request), file=self._process.stdin, flush=True)
        where = shown(self.address) or "the workspace's store"
        while True:
            try:
                wait = self._patience if self._started else _LOCAL_PATIENCE_S
                answer = self._answers.get(timeout=wait)
            except Empty:
                raise TrackingError(f"{where} gave no answer in {self._patience:g} s") from None
            self._started = True
            if "error" in answer:
                raise TrackingError(f"{where} failed ({answer['error']})")
            if "value" in answer:
                return answer["value"]
