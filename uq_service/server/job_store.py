"""The queue: every job's state, in SQLite."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from uq_service.errors import InputError
from uq_service.server.schemas import Status

FORMAT = 1
_BUSY_SECONDS = 60

_SCHEMA = f"""
BEGIN;
CREATE TABLE jobs (
    number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, name TEXT NOT NULL,
    file TEXT, key TEXT UNIQUE, fingerprint TEXT NOT NULL, status TEXT NOT NULL DEFAULT 'queued',
    error TEXT, run TEXT, submitted REAL NOT NULL, started REAL, ended REAL,
    attempts INTEGER NOT NULL DEFAULT 0, crashes INTEGER NOT NULL DEFAULT 0,
    cancelling INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX jobs_by_status ON jobs (status, number);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class QueueFull(Exception):
    """No more work can be taken for now."""


class KeyTaken(Exception):
    """The idempotency key was used for another submission."""


@dataclass(frozen=True)
class JobRecord:
    number: int
    id: str
    name: str
    file: str | None
    key: str | None
    fingerprint: str
    status: Status
    error: str | None
    #: The name of its folder under `runs`, from its first start.
    run: str | None
    submitted: float
    started: float | None
    ended: float | None
    attempts: int
    #: How often the server died while this job ran.
    crashes: int
    cancelling: int

    @property
    def over(self) -> bool:
        return self.status not in ("queued", "running")


def _records(connection: sqlite3.Connection, statement: str, *values: Any) -> list[JobRecord]:
    return [JobRecord(*row) for row in connection.execute(statement, values).fetchall()]


class JobStore:
    """Any thread may call any method. A change is on the disk when its method returns."""

    def __init__(self, file: Path, max_queue: int) -> None:
        self._file = file
        self._max_queue = max_queue
        try:
            # While one connection stays open, closing the others costs no checkpoint.
            self._held = sqlite3.connect(file, isolation_level=None)
            (version,) = self._held.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                message = f"this release reads job format {FORMAT}, not {version}. Upgrade it."
                raise InputError(message, file=str(file))
            self._held.execute("PRAGMA journal_mode = WAL")
            if not version:
                self._held.executescript(_SCHEMA)
            self._held.execute(
                "UPDATE jobs SET status = 'queued', crashes = crashes + 1 WHERE status = 'running'"
            )
        except sqlite3.Error as error:
            message = f"the jobs cannot be read ({error}). Restore the file, or move it aside."
            raise InputError(message, file=str(file)) from None

    def close(self) -> None:
        self._held.close()

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self._file, _BUSY_SECONDS, isolation_level=None)) as opened:
            yield opened

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._connection() as connection, connection:
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("BEGIN IMMEDIATE")
            yield connection

    def _change(self, statement: str, *values: Any) -> None:
        with self._transaction() as connection:
            connection.execute(statement, values)

    def get(self, job: str) -> JobRecord | None:
        with self._connection() as connection:
            return next(iter(_records(connection, "SELECT * FROM jobs WHERE id = ?", job)), None)

    def newest(self, status: Status | None, before: int | None, count: int) -> list[JobRecord]:
        query = (
            "SELECT * FROM jobs WHERE status = coalesce(?, status) "
            "AND number < coalesce(?, number + 1) ORDER BY number DESC LIMIT ?"
        )
        with self._connection() as connection:
            return _records(connection, query, status, before, count)

    def ids(self) -> set[str]:
        with self._connection() as connection:
            return {job for (job,) in connection.execute("SELECT id FROM jobs")}

    def earlier(self, key: str | None, fingerprint: str) -> JobRecord | None:
        """The job that this submission has already made. Raises if it can make none now."""
        with self._connection() as connection:
            connection.execute("BEGIN")
            return self._earlier(connection, key, fingerprint)

    def _earlier(
        self, connection: sqlite3.Connection, key: str | None, fingerprint: str
    ) -> JobRecord | None:
        for job in _records(connection, "SELECT * FROM jobs WHERE key = ?", key):
            if job.fingerprint != fingerprint:
                raise KeyTaken(f"this Idempotency-Key made job {job.id} from another submission.")
            return job
        (waiting,) = connection.execute("SELECT count(*) FROM jobs WHERE status = 'queued'")
        if waiting[0] >= self._max_queue:
            raise QueueFull(f"the queue is full, with {waiting[0]:,} waiting. Try again later.")
        return None

    def add(
        self, job: str, name: str, file: str | None, key: str | None, fingerprint: str
    ) -> JobRecord:
        """The new job, or the one that a submission with the same key has made meanwhile."""
        with self._transaction() as connection:
            if earlier := self._earlier(connection, key, fingerprint):
                return earlier
            connection.execute(
                "INSERT INTO jobs (id, name, file, key, fingerprint, submitted) "
                "VALUES (?, ?, ?, ?, ?, ?)",
                (job, name, file, key, fingerprint, time.time()),
            )
            return _records(connection, "SELECT * FROM jobs WHERE id = ?", job)[0]

    def take(self) -> JobRecord | None:
        """Mark the oldest waiting job as running."""
        with self._transaction() as connection:
            oldest = "SELECT * FROM jobs WHERE status = 'queued' ORDER BY number LIMIT 1"
            for job in _records(connection, oldest):
                connection.execute(
                    "UPDATE jobs SET status = 'running', attempts = attempts + 1, "
                    "started = coalesce(started, ?) WHERE id = ?",
                    (time.time(), job.id),
                )
                return job
        return None

    def set_run(self, job: str, run: str) -> None:
        self._change("UPDATE jobs SET run = ? WHERE id = ?", run, job)

    def put_back(self, job: str) -> None:
        self._change("UPDATE jobs SET status = 'queued' WHERE id = ?", job)

    def end(self, job: str, status: Status, error: str | None) -> None:
        statement = "UPDATE jobs SET status = ?, error = ?, ended = ? WHERE id = ?"
        self._change(statement, status, error, time.time(), job)

    def cancel(self, job: str) -> None:
        """End a job that never started; mark one that did, which has a run to close."""
        with self._transaction() as connection:
            connection.execute(
                "UPDATE jobs SET status = 'cancelled', ended = ? "
                "WHERE id = ? AND status = 'queued' AND run IS NULL",
                (time.time(), job),
            )
            connection.execute("UPDATE jobs SET cancelling = 1 WHERE id = ?", (job,))

    def remove(self, job: str) -> None:
        self._change("DELETE FROM jobs WHERE id = ?", job)
