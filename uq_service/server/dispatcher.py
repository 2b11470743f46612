"""Admits jobs, and runs so many at once."""

import logging
import secrets
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from uq_service.errors import InputError
from uq_service.report.page import write_report
from uq_service.report.pictures import note_missing_pictures
from uq_service.report.run_folder import RunFolder
from uq_service.server.admission import Submitted
from uq_service.server.job_process import check_job, has_ended, run_job
from uq_service.server.job_store import JobRecord, JobStore, QueueFull
from uq_service.server.processes import Ending, Send, Stop, supervise
from uq_service.server.schemas import Checked, JobProgress, Status
from uq_service.server.settings import MEGABYTE, ServiceSettings
from uq_service.server.shared_tracker import SharedTracker
from uq_service.server.submission import Submission

#: A job that is running at so many of the server's deaths is taken for their cause.
MOST_CRASHES = 10
_TRIES = 2
_PAUSE_SECONDS = 5.0
_SMALLER = "Make the study smaller, or run it with `uq run`."
_BROKEN = "the service failed. Tell the operator."
#: The endings that may cut a report short.
_STOPS = {
    "cancel": "the job was cancelled",
    "time": "the job passed the service's limit of time",
    "memory": "the job passed the service's limit of memory",
    "died": "the job's process ended unexpectedly",
}

Answer = TypeVar("Answer")

_log = logging.getLogger(__name__)


class Dispatcher:
    def __init__(self, settings: ServiceSettings, store: JobStore) -> None:
        self.settings = settings
        self.store = store
        self.progress: dict[str, JobProgress] = {}
        #: A plain flag, because a signal handler sets it.
        self.stopping = False
        self._limits = settings.limits
        self._folder = settings.folder / "jobs"
        self._arrivals = threading.Semaphore(0)
        self._cancelled: set[str] = set()
        self._tracker = SharedTracker(settings.execution.workspace, settings.tracking)
        self._threads = [
            threading.Thread(target=self._work, name=f"uq-job-{number}")
            for number in range(self._limits.max_jobs)
        ]

    def __enter__(self) -> "Dispatcher":
        self._folder.mkdir(exist_ok=True)
        # Submissions that were being checked when the server died.
        for name in {path.name for path in self._folder.iterdir()} - self.store.ids():
            shutil.rmtree(self._folder / name, ignore_errors=True)
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stopping = True
        self._arrivals.release(len(self._threads))
        for thread in self._threads:
            thread.join()
        self._tracker.close()

    def check(self, submission: Submission) -> Checked:
        with self._new_folder() as folder:
            return self._check(submission, folder)

    def examine(
        self,
        sent: Submission,
        task: Callable[[Submitted, Send], Answer],
        failure: str,
        remedy: str = _SMALLER,
    ) -> Answer:
        """Run `task` as a check is run. If a limit ends it, say the `failure` and the `remedy`."""
        with self._new_folder() as folder:
            sent.write(folder)
            work = partial(task, self._submitted(folder, sent.file))
            return self._within_limits(work, folder, failure, remedy)

    def submit(self, submission: Submission, key: str | None) -> tuple[JobRecord, bool]:
        """The job, and whether it is new."""
        fingerprint = submission.fingerprint()
        if earlier := self.store.earlier(key, fingerprint):
            return earlier, False
        with self._new_folder() as folder:
            name = self._check(submission, folder).name
            job = self.store.add(folder.name, name, submission.file, key, fingerprint)
        self._arrivals.release()
        return job, job.id == folder.name

    def cancel(self, job: JobRecord) -> None:
        self._cancelled.add(job.id)
        self.store.cancel(job.id)
        if (now := self.store.get(job.id)) is None or now.over:
            self._cancelled.discard(job.id)

    def remove(self, job: JobRecord) -> None:
        self.store.remove(job.id)
        shutil.rmtree(self.folder_of(job), ignore_errors=True)
        if run := self.run_of(job):
            shutil.rmtree(run.path, ignore_errors=True)

    def folder_of(self, job: JobRecord) -> Path:
        """It holds the submission, the log and the running estimates."""
        return self._folder / job.id

    def run_of(self, job: JobRecord) -> RunFolder | None:
        return RunFolder(self.settings.execution.workspace / "runs" / job.run) if job.run else None

    @contextmanager
    def _new_folder(self) -> Iterator[Path]:
        folder = self._folder / secrets.token_hex(8)
        try:
            yield folder
        finally:
            if self.store.get(folder.name) is None:
                shutil.rmtree(folder, ignore_errors=True)

    def _submitted(self, folder: Path, file: str | None) -> Submitted:
        models, workspace = self.settings.models, self.settings.execution.workspace
        return Submitted(folder, file, models, self._limits.max_calls, workspace)

    def _check(self, submission: Submission, folder: Path) -> Checked:
        submission.write(folder)
        work = partial(check_job, self._submitted(folder, submission.file), list(submission.files))
        return self._within_limits(work, folder, "the study could not be checked", _SMALLER)

    def _within_limits(
        self, work: Callable[[Send], Answer], folder: Path, failure: str, remedy: str
    ) -> Answer:
        ending = supervise(
            work,
            log=folder / "log",
            seconds=self._limits.max_check_seconds,
            memory=self._limits.max_memory_mb * MEGABYTE,
            stop=lambda: "shutdown" if self.stopping else None,
        )
        if ending.how == "returned":
            return ending.value
        if self.stopping:
            raise QueueFull("the service is stopping. Try again later.")
        if isinstance(error := ending.value, InputError):
            file = error.file and self._public(error.file, folder)
            message = self._public(error.message, folder)
            raise InputError(message, key=error.key, file=file, line=error.line)
        cause = self._public(self._cause(ending, self._limits.max_check_seconds, remedy), folder)
        raise InputError(f"{failure}: {cause}")

    def _cause(self, ending: Ending, seconds: float, smaller: str = _SMALLER) -> str:
        causes = {
            "time": f"it passed the service's limit of {seconds:g} s. {smaller}",
            "memory": f"it passed the service's limit of {self._limits.max_memory_mb:,} MB of "
            f"memory. {smaller}",
            "died": f"its process ended unexpectedly ({ending.value}). Tell the operator.",
        }
        return causes.get(ending.how, str(ending.value))

    def _public(self, text: str, folder: Path) -> str:
        return self._submitted(folder, None).public(text)

    def _work(self) -> None:
        while not self.stopping:
            job = None
            try:
                if job := self.store.take():
                    self._see_through(job)
                else:
                    self._arrivals.acquire()
            except Exception:  # such as a full disk; the other jobs still need this thread
                _log.exception("a job could not be run")
                if job:
                    self._give_up(job.id)
                self._arrivals.acquire(timeout=_PAUSE_SECONDS)
            finally:
                if job:
                    self.progress.pop(job.id, None)

    def _give_up(self, id: str) -> None:
        with suppress(Exception):
            if (job := self.store.get(id)) and (run := self.run_of(job)):
                _record(run, "failed", _BROKEN)
        with suppress(Exception):
            self.store.end(id, "failed", _BROKEN)

    def _see_through(self, job: JobRecord) -> None:
        if (run := self.run_of(job)) is None:
            run = RunFolder.create(self.settings.execution.workspace, job.name)
            self.store.set_run(job.id, run.path.name)
        self._tracker.follow(run)
        ending = self._run(job, run)
        if ending.how == "shutdown":
            self.store.put_back(job.id)
            return
        status, error = self._close(job, run, ending)
        if (last := self.progress.get(job.id)) and self.settings.tracking is not None:
            last.note, last.activity = None, "sending the run to MLflow"
        self._tracker.send(run)
        self.store.end(job.id, status, error)
        self._cancelled.discard(job.id)
        _log.info("job %s %s", job.id, status)

    def _close(self, job: JobRecord, run: RunFolder, ending: Ending) -> tuple[Status, str | None]:
        """The job's status and error, with which its result and report are made to agree."""
        if ending.how == "returned":
            return "finished", None
        folder = self.folder_of(job)
        status: Status = "cancelled"
        error = None
        if ending.how != "cancel":
            cause = self._cause(ending, self._limits.max_seconds)
            status, error = "failed", self._public(cause, folder)
        if not (run.path / "result.json").exists():
            return status, error
        if ending.how in _STOPS:
            note_missing_pictures(run, _STOPS[ending.how])
            # Only the report was cut short, so the steps' own outcome stands.
            if (own := _outcome_before(run, ending.at)) is not None:
                status, error = own["status"], own["error"] and self._public(own["error"], folder)
        _record(run, status, error)
        return status, error

    def _run(self, job: JobRecord, run: RunFolder) -> Ending:
        def stop() -> Stop | None:
            if job.id in self._cancelled:
                return "cancel"
            return "shutdown" if self.stopping else None

        if job.cancelling:
            return Ending("cancel")
        if job.crashes >= MOST_CRASHES and not has_ended(run):
            return Ending("died", f"the server died {job.crashes} times while it ran")
        folder = self.folder_of(job)
        for _ in range(_TRIES):
            ending = supervise(
                partial(run_job, self._submitted(folder, job.file), run, self.settings.execution),
                log=folder / "log",
                seconds=self._limits.max_seconds,
                memory=self._limits.max_memory_mb * MEGABYTE,
                stop=stop,
                hear=partial(self.progress.__setitem__, job.id),
                grace=True,
            )
            if ending.how != "died":
                break
            if reason := stop():
                return Ending(reason)
        return ending


def _outcome_before(run: RunFolder, moment: float) -> dict[str, Any] | None:
    """The result, if the steps came to their own end. A stop may itself make a step fail."""
    result = run.result()
    ended = datetime.fromisoformat(result["started"]).timestamp() + result["seconds"]
    failed = result["status"] == "failed" and ended < moment
    return result if failed or result["status"] == "finished" else None


def _record(run: RunFolder, status: Status, error: str | None) -> None:
    """Make the result and the report say what the job says."""
    said = {"status": status, "error": error}
    if status == "cancelled":
        said = {"status": "interrupted", "error": "The job was cancelled."}
    run.write("result.json", run.result() | said)
    write_report(run)
