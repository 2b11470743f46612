"""Keeps a running study's status in its folder, for `uq status` and MLflow."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from typing import Any

from surrogates.activity import Activity
from uq_service.exhibits.plain import strict
from uq_service.progress import Progress, RunCount, attending, in_words
from uq_service.report.run_folder import RunFolder
from uq_service.report.status import HEARTBEAT_SECONDS, STATUS_FILE, occupied
from uq_service.study.loader import Study

_LOOK_SECONDS = 1.0
#: The pace is that of the latest so many advances, so that it follows a cluster that grows.
_ADVANCES_KEPT = 300


class Pace:
    """The time that a step's work takes, from looks at how much of it has been made."""

    def __init__(self, now: float) -> None:
        self._advances = deque([(now, 0)], _ADVANCES_KEPT)
        self._at_once = 1

    def see(self, now: float, made: int, under_way: int) -> None:
        self._at_once = max(self._at_once, under_way)
        if made > self._advances[-1][1]:
            self._advances.append((now, made))

    @property
    def seconds_each(self) -> float | None:
        (began, before), (latest, made) = self._advances[0], self._advances[-1]
        return (latest - began) / (made - before) if made > before else None

    def seconds_for(self, count: int, now: float) -> float | None:
        """None until some work has been timed, and once the rest is overdue."""
        if self.seconds_each is None:
            return None
        # The last few runs take as long as a full round of the workers.
        rounded = math.ceil(count / self._at_once) * self._at_once
        left = rounded * self.seconds_each - (now - self._advances[-1][0])
        return left if left > 0 else None


class StatusKeeper(Progress):
    """Passes progress on to `shown`. The study only leaves counts here; `write` does the work."""

    def __init__(self, study: Study, run: RunFolder, shown: Progress, host: str | None) -> None:
        self._run, self._shown, self._host = run, shown, host
        self._later = {name: each.model_calls for name, each in study.plan.promises.items()}
        self._lock = threading.Lock()
        self._earlier = RunCount()
        self._written: dict[str, Any] = {}
        self._written_at = self._looked_at = -math.inf
        self._seconds_a_run: float | None = None
        self._begin(None)

    def _begin(self, step: str | None) -> None:
        self._step, self._since, self._activity = step, time.time(), ""
        self._done = self._expected = 0
        self._runs: Callable[[], RunCount] = RunCount
        self._estimate: dict[str, Any] | None = None
        self._pace = Pace(time.monotonic())

    def start(self, step: str, method: str) -> None:
        with self._lock:
            del self._later[step]
            self._begin(step)
        self._shown.start(step, method)

    def expect(self, count: int) -> None:
        self._expected = self._done + count
        self._shown.expect(count)

    def advance(self, count: int) -> None:
        self._done += count
        self._shown.advance(count)

    def watch(self, runs: Callable[[], RunCount]) -> None:
        self._runs = runs

    def estimate(self, probability: float, interval: tuple[float, float] | None) -> None:
        self._estimate = {"probability": probability, "interval": interval}
        self._shown.estimate(probability, interval)

    def note(self, text: str) -> None:
        self._shown.note(text)

    def finish(self, summary: Sequence[str], seconds: float) -> None:
        with self._lock:
            self._look()
            self._earlier += self._runs()
            self._begin(None)
        self._shown.finish(summary, seconds)

    def pulse(self, activities: Sequence[Activity]) -> None:
        self._activity = in_words(activities)
        self._shown.pulse(activities)
        if time.monotonic() - self._looked_at >= _LOOK_SECONDS:
            self.write()

    def write(self, *, ended: bool = False) -> None:
        # A full disk is for the result to report.
        with self._lock, suppress(OSError):
            self._looked_at = time.monotonic()
            status = self._look() | {"ended": ended}
            if status != self._written or time.monotonic() - self._written_at > HEARTBEAT_SECONDS:
                self._run.write(STATUS_FILE, status | {"updated": time.time()})
                self._written, self._written_at = status, time.monotonic()

    def _look(self) -> dict[str, Any]:
        now, done, runs = time.monotonic(), self._done, self._runs()
        self._pace.see(now, done - runs.reused, runs.under_way)
        if runs.done > runs.reused:
            self._seconds_a_run = self._pace.seconds_each
        left = max(self._expected - done, 0)
        return strict(
            {
                "host": self._host,
                "step": self._step,
                "since": self._since,
                "activity": self._activity or None,
                "runs": asdict(self._earlier + runs),
                "estimate": self._estimate,
                "step_done": done,
                "step_left": left,
                "seconds_left": self._pace.seconds_for(left, now),
                "seconds_a_run": self._seconds_a_run,
                "later_runs": [sum(each[end] for each in self._later.values()) for end in (0, 1)],
            }
        )


@contextmanager
def keeping_status(study: Study, run: RunFolder, shown: Progress) -> Iterator[StatusKeeper]:
    """The run counts as alive within this."""
    with occupied(run) as host:
        keeper = StatusKeeper(study, run, shown, host)
        keeper.write()
        try:
            with attending(keeper):
                yield keeper
        finally:
            keeper.write(ended=True)
