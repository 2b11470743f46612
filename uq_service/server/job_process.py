"""What the process of a job, or of a check, does."""

import shutil
import time
from collections.abc import Sequence

from filelock import FileLock

from uq_service.errors import RunError
from uq_service.execution.session import ExecutionSettings
from uq_service.progress import Progress
from uq_service.report.page import write_report
from uq_service.report.pictures import draw_pictures
from uq_service.report.run_folder import RunFolder
from uq_service.server import admission
from uq_service.server.processes import Send
from uq_service.server.running_estimates import EstimateLog
from uq_service.server.schemas import Checked, JobProgress
from uq_service.study.conduct import conduct
from uq_service.study.loader import Study

_COUNTS_A_SECOND = 10
#: Slow runs on many workers end in bursts, and the last count of each should be shown.
_BURST = 200


class _SentProgress(Progress):
    def __init__(self, study: Study, send: Send, estimates: EstimateLog) -> None:
        self._now = JobProgress(steps=len(study.steps))
        self._steps = study.steps
        self._estimates = estimates
        self._estimating = False
        self._send = send
        self._allowance = float(_BURST)
        self._clock = time.monotonic()
        self._tell()

    def _tell(self, **changes: object) -> None:
        self._now = self._now.model_copy(update=changes)
        self._send(self._now)

    def _tell_soon(self) -> None:
        before, self._clock = self._clock, time.monotonic()
        self._allowance = min(_BURST, self._allowance + (self._clock - before) * _COUNTS_A_SECOND)
        if self._allowance >= 1:
            self._allowance -= 1
            self._tell()

    def start(self, step: str, method: str) -> None:
        options = self._steps[step]
        # A step with no event of its own, such as an optimisation, reports on several by turns.
        self._estimating = bool(event := getattr(options, "event", None))
        if event:
            self._estimates.start(step, event, getattr(options, "require", None))
        self._tell(step=step, method=method, done=0, expected=0, note=None)

    def expect(self, count: int) -> None:
        self._now.expected = self._now.done + int(count)
        self._tell_soon()

    def advance(self, count: int) -> None:
        self._now.done += int(count)
        self._tell_soon()

    def estimate(self, probability: float, interval: tuple[float, float] | None) -> None:
        if self._estimating:
            self._estimates.add(self._now.done, probability, interval)

    def note(self, text: str) -> None:
        self._tell(note=text)

    def finish(self, summary: Sequence[str], seconds: float) -> None:
        if self._estimating:
            self._estimates.finish(self._now.done)
        done = self._now.steps_done + 1
        self._tell(steps_done=done, step=None, method=None, done=0, expected=0, note=None)


def check_job(submitted: admission.Submitted, sent: Sequence[str], _: Send) -> Checked:
    return admission.check(submitted, sent)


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
