"""What the process of a job, or of a check, does."""

import shutil
import threading
import time
from collections.abc import Sequence

from filelock import FileLock

from surrogates.activity import Activity
from uq_service.errors import RunError
from uq_service.execution.session import ExecutionSettings
from uq_service.progress import Progress, in_words
from uq_service.report.page import write_report
from uq_service.report.pictures import draw_pictures
from uq_service.report.run_folder import RunFolder
from uq_service.server import admission
from uq_service.server.processes import Send
from uq_service.server.running_estimates import EstimateLog
from uq_service.server.schemas import Checked, JobProgress
from uq_service.study.conduct import conduct
from uq_service.study.loader import Study


class _SentProgress(Progress):
    def __init__(self, study: Study, send: Send, estimates: EstimateLog) -> None:
        self._now = JobProgress(steps=len(study.steps))
        self._steps = study.steps
        self._estimates = estimates
        self._estimating = False
        self._send = send
        self._lock = threading.Lock()
        self._tell()

    def _tell(self, **changes: object) -> None:
        with self._lock:
            for name, value in changes.items():
                setattr(self._now, name, value)
            self._send(self._now)

    def _begin(self, **changes: object) -> None:
        self._tell(done=0, expected=0, note=None, activity=None, _since=time.time(), **changes)

    def pulse(self, activities: Sequence[Activity]) -> None:
        self._tell(activity=in_words(activities) or None)

    def start(self, step: str, method: str) -> None:
        options = self._steps[step]
        # A step with no event of its own, such as an optimisation, reports on several by turns.
        self._estimating = bool(event := getattr(options, "event", None))
        if event:
            self._estimates.start(step, event, getattr(options, "require", None))
        self._begin(step=step, method=method)

    def expect(self, count: int) -> None:
        self._now.expected = self._now.done + int(count)

    def advance(self, count: int) -> None:
        self._now.done += int(count)

    def estimate(self, probability: float, interval: tuple[float, float] | None) -> None:
        if self._estimating:
            self._estimates.add(self._now.done, probability, interval)

    def note(self, text: str) -> None:
        self._tell(note=text)

    def finish(self, summary: Sequence[str], seconds: float) -> None:
        if self._estimating:
            self._estimates.finish(self._now.done)
        self._begin(steps_done=self._now.steps_done + 1, step=None, method=None)


def check_job(submitted: admission.Submitted, sent: Sequence[str], _: Send) -> Checked:
    return admission.checked(submitted.load(), sent)


def has_ended(run: RunFolder) -> bool:
    """Whether the steps came to their own end, so that running them again would gain nothing."""
    return (run.path / "result.json").exists() and run.result()["status"] in ("finished", "failed")


def run_job(
    submitted: admission.Submitted, run: RunFolder, settings: ExecutionSettings, send: Send
) -> None:
    # The process of an earlier attempt dies with its server, but may not be gone yet.
    with FileLock(submitted.folder / "lock"):
        if has_ended(run):
            failures = draw_pictures(run)
            result = run.result()
            result["warnings"] = list(dict.fromkeys(result["warnings"] + failures))
            run.write("result.json", result)
            write_report(run)
            if result["error"]:
                raise RunError(result["error"])
            return
        shutil.rmtree(run.path, ignore_errors=True)
        run.path.mkdir(parents=True)
        study = submitted.load()
        progress = _SentProgress(study, send, EstimateLog(submitted.folder))
        conduct(study, run, settings, progress, tracking=None)
