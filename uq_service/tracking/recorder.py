"""One tracking store, and the records in it that are being written."""

import os
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException
from mlflow.utils.credentials import get_default_host_creds
from mlflow.utils.rest_utils import http_request

from uq_service.report.run_folder import RunFolder
from uq_service.tracking.environment import (
    ARTIFACT_FOLDER,
    STORE_FILE,
    creation_lock,
    store_file,
)
from uq_service.tracking.experiments import Experiments
from uq_service.tracking.records import Record
from uq_service.tracking.relocation import relocate_artifacts
from uq_service.tracking.unfinished import POINTER_FILE, close_abandoned

#: A study is looked at after this share of its age, within these limits. So a campaign of days
#: logs some thousands of points, and a study of seconds is still seen to move.
_PAUSE_SHARE, _PAUSE_SECONDS = 0.02, (1.0, 60.0)
#: The least wait after the store has failed a look.
_RETRY_SECONDS = 5.0


class Recorder:
    """`alive` is called after every request that the store has answered."""

    def __init__(self, workspace: Path, alive: Callable[[], None]) -> None:
        self._workspace, self._alive = workspace, alive
        self._address = os.environ["MLFLOW_TRACKING_URI"]
        served = self._address.startswith(("http", "databricks"))
        self._experiments = Experiments(None if served else workspace / ARTIFACT_FOLDER)
        self._records: dict[RunFolder, Record] = {}
        #: For each running study, when it began and when it is next looked at.
        self._followed: dict[RunFolder, tuple[float, float]] = {}

    @cached_property
    def client(self) -> MlflowClient:
        with FileLock(creation_lock(self._address, self._workspace)):
            if (file := store_file(self._address)) and not file.exists():
                _create_store(file)
            client = MlflowClient(self._address)
            if file and file.resolve() == (self._workspace / STORE_FILE).resolve():
                relocate_artifacts(self._workspace, for_new_runs=True)
        return client

    def follow(self, run: RunFolder) -> None:
        self._followed[run] = (time.monotonic(), time.monotonic())

    @property
    def seconds_to_next_look(self) -> float | None:
        dues = [due for _, due in self._followed.values()]
        return max(min(dues) - time.monotonic(), 0) if dues else None

    def look(self) -> None:
        """Feed the record whose turn it is. What fails now is sent at a later look."""
        run = min(self._followed, key=lambda each: self._followed[each][1])
        began, (pause, longest) = self._followed[run][0], _PAUSE_SECONDS
        try:
            if (run.path / "result.json").exists():
                self._record(run).feed()
        except Exception:
            # A request may have been carried out although its answer was lost.
            self._records.pop(run, None)
            pause = _RETRY_SECONDS
        now = time.monotonic()
        self._followed[run] = began, now + min(max(_PAUSE_SHARE * (now - began), pause), longest)

    def open(self, run: RunFolder) -> str:
        """The id of a run that has ended."""
        self._followed.pop(run, None)
        return self._record(run).parent

    def fill(self, run: RunFolder) -> list[str]:
        warnings = self._records.pop(run).complete()
        (run.path / POINTER_FILE).unlink(missing_ok=True)  # the result has the id now
        return warnings

    def forget(self, run: RunFolder) -> None:
        self._followed.pop(run, None)
        if record := self._records.pop(run, None):
            with suppress(Exception):
                record.mark_killed()

    def fetch(self, run_id: str, folder: str) -> str:
        return self.client.download_artifacts(run_id, "", folder)

    def close(self) -> None:
        """Whatever is still open has lost its study."""
        for act in (Record.mark_killed, Record.complete):
            for record in self._records.values():
                with suppress(Exception):
                    if not record.outdated:
                        act(record)

    def _record(self, run: RunFolder) -> Record:
        if run not in self._records or self._records[run].outdated:
            record = self._records[run] = Record(self.client, self._experiments, run, self._alive)
            spared = {*self._followed, run}
            with suppress(MlflowException):  # tidying up is not worth this run's record
                close_abandoned(
                    self.client, record.experiment, self._workspace, spared, self._alive
                )
        return self._records[run]

    def probe(self) -> tuple[str, str]:
        """Ask a server one small thing, once; return the sign that its reply gives, and why."""
        reply = http_request(
            get_default_host_creds(self._address),
            "/api/2.0/mlflow/experiments/get",
            "GET",
            params={"experiment_id": "0"},
            max_retries=0,
            raise_on_status=False,
        )
        status = reply.status_code
        # One that names a time to come back means to serve us.
        if status == 429 and "Retry-After" not in reply.headers:
            return "throttling", "status 429"
        return ("failing", f"status {status}") if status >= 500 else ("alive", "")


def _create_store(file: Path) -> None:
    """A store whose creation was killed halfway is of no use, so it appears whole."""
    from sqlalchemy import Engine, event

    def write_lazily(connection: sqlite3.Connection, _: object) -> None:
        """Each of some hundred migrations would otherwise wait for the disk."""
        connection.executescript("PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY")

    partial = file.with_name(f"{file.name}.new")
    for leftover in (partial, Path(f"{partial}-journal")):
        leftover.unlink(missing_ok=True)
    event.listen(Engine, "connect", write_lazily)
    try:
        MlflowClient(f"sqlite:///{partial}")
    finally:
        event.remove(Engine, "connect", write_lazily)
    with partial.open("rb+") as written:
        os.fsync(written.fileno())
    partial.replace(file)
