"""One model's runs in one study: which come from the store, and when to give up."""

import json
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from uq_service.errors import RunError
from uq_service.execution.executor import Executor, Lost, Workload
from uq_service.execution.lookout import Lookout
from uq_service.execution.points import DOUBLE, StoredPoints
from uq_service.execution.store import Run, Store, outputs_of, run_name
from uq_service.execution.tally import Tally
from uq_service.models.external import ExternalModel, Keep
from uq_service.models.host import Batch, Failure, one_line
from uq_service.models.protocol import Array
from uq_service.progress import RunCount

#: A first batch that fails wholly stops the study, unless it is smaller than this.
_FEWEST_TO_JUDGE = 3
_GOLDEN_RATIO = 0.6180339887498949
_WAIT_SECONDS = 0.1
_LINES_SHOWN = 15

#: A run to make: its stored point, its inputs, where its folder goes and whether that is kept.
_Order = tuple[bytes, Array, Path | None, Keep | None]


class Campaign:
    """Answers points from the store, runs the others, and commits each as it ends."""

    def __init__(
        self,
        model: ExternalModel,
        store: Store,
        executor: Executor,
        note: Callable[[str], None],
        *,
        fresh: bool = False,
        retry_failed: bool = False,
    ) -> None:
        self.model = model
        self.store = store
        self.executor = executor
        self._note = note
        self._fresh = fresh
        self._retry_failed = retry_failed
        self._conditions = json.dumps([model.policy.timeout, model.policy.retries])
        self._workload = Workload(cores=model.policy.cores)
        #: Those of the points' columns, among which a stochastic model's seed counts.
        self._names = model.simulator.input_names
        self._points = StoredPoints(model.simulator)
        #: The failed points, as long as no run has succeeded; None once one has.
        self._first_failures: dict[bytes, Run] | None = {}
        self._opened = False
        #: The causes whose log has been written, where runs are not stored.
        self._logged: set[str] = set()
        self._lookout = None if model.nominal is None else Lookout(model, store, model.nominal)
        self._latest: Run | None = None
        self._claimed: set[bytes] = set()

    @property
    def under_way(self) -> int:
        """The runs that have been handed out, less those that must be waiting for a worker."""
        return min(len(self._claimed), self.executor.at_once(self._workload))

    def evaluate(
        self,
        x: Array,
        tally: Tally,
        expected: int,
        advance: Callable[[RunCount], None],
        early: Callable[[list[int], Array], None] | None = None,
    ) -> Array:
        """The outputs at `x`. About `expected` points are to come, these included.

        The points that were answered are added to `tally`, even if this is interrupted.
        `early` is handed rows and their outputs once all that were started before have ended.
        """
        self._open()
        points = self._points.encoded(x)
        rows: dict[bytes, int] = {}
        for row, point in enumerate(points):
            rows.setdefault(point, row)
        runs = {point: run for point in rows if (run := self._stored(point))}
        known = len(points) - len(rows) + len(runs)
        advance(RunCount(known, sum(run.outputs is None for run in runs.values()), known))
        probes = self._probes(list(rows))
        hand_on = self._in_turn(points, [rows[point] for point in probes], runs, early)
        hand_on()
        for run in runs.values():
            self._notice(run)
        self._judge(probes, runs)
        pending = [point for point in {**dict.fromkeys(probes), **rows} if point not in runs]
        self._workload.expected = expected * len(pending) / len(points)
        if self._lookout and (advice := self._lookout.advice(pending)):
            self._note(advice)
        shared = set()
        stored = len(runs)
        try:
            # Closed at once on an error, whose traceback would keep the workers and claims held.
            with closing(self._run_all(pending, lambda point: x[rows[point] :][:1])) as finished:
                for run, new in finished:
                    runs[run.point] = run
                    if not new:
                        shared.add(run.point)
                    self._workload.expected -= 1
                    advance(RunCount(1, int(run.outputs is None), int(not new)))
                    hand_on()
                    self._notice(run)
                    self._judge(probes, runs)
        finally:
            # An interruption is most likely to come while a run is being committed.
            latest = self._latest
            if latest and latest.point in rows and latest.point not in runs:
                runs |= {latest.point: latest} if self._stored(latest.point) else {}
            answered = [runs[point] for point in points if point in runs]
            tally.add(self._count(answered, made=len(runs) - stored - len(shared)))
        return outputs_of(answered, len(self.model.output_names))

    def outliers(self, tally: Tally) -> list[str]:
        """Warnings of those of a tally's runs whose outputs are far from the nominal run's."""
        self._find_nominal()  # `uq try` may have made it meanwhile
        return self._lookout.warnings(tally.points) if self._lookout else []

    def close(self) -> None:
        self.model.close()
        if self._lookout:
            self._lookout.close()

    def _in_turn(
        self,
        points: list[bytes],
        first: list[int],
        runs: dict[bytes, Run],
        early: Callable[[list[int], Array], None] | None,
    ) -> Callable[[], None]:
        """A function that hands on the rows which have ended, in the order of their starting."""
        order = deque(dict.fromkeys([*first, *range(len(points))]) if early else ())

        def hand_on() -> None:
            rows = []
            while order and points[order[0]] in runs:
                rows.append(order.popleft())
            if early and rows:
                ended = [runs[points[row]] for row in rows]
                early(rows, outputs_of(ended, len(self.model.output_names)))

        return hand_on

    def _open(self) -> None:
        if not self._opened:
            model = self.model
            self.store.register(model.key, model.label, self._names, model.output_names)
            self.store.keep_labels(model.simulator.categories.values())
            self.store.model_folder(model.key).mkdir(exist_ok=True)
            if not self._fresh and self.store.has_succeeded(model.key):
                self._first_failures = None
            self._opened = True
            self._find_nominal()

    def _find_nominal(self) -> None:
        if self._opened and self._lookout and (run := self._stored(self._lookout.nominal_point)):
            self._lookout.notice(run)

    def all_stored(self) -> tuple[Array, Array]:
        """The points and outputs of every stored run that would answer for its point."""
        self._open()
        runs = [run for run in self.store.runs(self.model.key) if self._stored(run.point)]
        x = self._points.decoded([run.point for run in runs])
        return x, outputs_of(runs, len(self.model.output_names))

    def _stored(self, point: bytes) -> Run | None:
        run = self.store.find(self.model.key, point) or self._carried_over(point)
        if run is None or run.session == self.store.session:
            return run
        if self._fresh:
            return None
        if run.outputs is None and (self._retry_failed or run.conditions != self._conditions):
            return None
        return run

    def _carried_over(self, point: bytes) -> Run | None:
        """A run stored under the model's former key, unless a correction since touches it."""
        former = self.model.former_key
        if self._fresh or not former or not (run := self.store.find(former, point)):
            return None
        x = self._points.decoded([point])[0]
        remarks = self.model.simulator.carry_over(x, run.cause, (run.remarks or "").splitlines())
        if remarks is None:
            return None
        return self.store.adopt(
            self.model.key, former, run._replace(remarks="\n".join(remarks) or None)
        )

    def _run_all(
        self, pending: list[bytes], point_at: Callable[[bytes], Array]
    ) -> Generator[tuple[Run, bool], None, None]:
        """Yield each point's run, and whether it was made here rather than by another study."""
        key = self.model.key
        folder = self.store.model_folder(key) if self.model.simulator.needs_folder else None
        found: list[Run] = []
        contested: list[bytes] = []
        claimed = self._claimed

        def unclaimed(points: list[bytes]) -> Iterator[_Order]:
            for point in points:
                if not self.store.claim(key, point):
                    contested.append(point)
                elif run := self._stored(point):
                    self.store.claim(key, point, release=True)
                    found.append(run)
                else:
                    claimed.add(point)
                    keep = self._lookout.unusual if self._lookout else None
                    yield point, point_at(point), folder and folder / run_name(point), keep

        try:
            while pending:
                answers = self.executor.as_completed(
                    _run_point, self.model, unclaimed(pending), len(pending), self._workload
                )
                with closing(answers):
                    for (point, x, *_), answer in answers:
                        run = self._commit(point, x, answer)
                        self.store.claim(key, point, release=True)
                        claimed.remove(point)
                        yield run, True
                while found:
                    yield found.pop(), False
                pending, contested = contested, []
                if pending:
                    time.sleep(_WAIT_SECONDS)
        finally:
            while claimed:
                self.store.claim(key, claimed.pop(), release=True)

    def _commit(self, point: bytes, x: Array, answer: tuple[Batch, float] | Lost) -> Run:
        if isinstance(answer, Lost):
            batch, seconds = Batch(np.empty((1, 0))), 0.0
            batch.fail(Failure("lost worker", one_line(answer.message), transient=True))
        else:
            batch, seconds = answer
        key = self.model.key
        failure = next(iter(batch.failures.values()), None)
        if failure:
            inputs = self.model.simulator.values(x[0])
            heading = [
                f"Inputs: {json.dumps(inputs, ensure_ascii=False)}",
                f"Cause: {failure.cause}",
                *([f"Message: {failure.message}"] if failure.message else []),
                *([f"Folder: {batch.folder}"] if batch.folder else []),
            ]
            self.store.write_log(key, run_name(point), "\n".join([*heading, "", failure.log]))
        elif batch.printed:
            self.store.write_log(key, "printed", batch.printed, append=True)
        if self._lookout and batch.folder and not (failure or self.model.policy.keep_folders):
            self._lookout.hold(point, batch.y[0], batch.folder)
            batch.folder = None
        run = self._latest = Run(
            point=point,
            outputs=None if failure else np.asarray(batch.y[0], DOUBLE).tobytes(),
            cause=one_line(failure.cause) if failure else None,
            message=failure.message if failure else None,
            conditions=self._conditions if failure and not failure.transient else None,
            remarks="\n".join(map(one_line, batch.remarks)) or None,
            folder=batch.folder.name if batch.folder else None,
            seconds=seconds,
            made=time.time(),
            session=self.store.session,
        )
        self.store.save(key, run)
        return run

    def _count(self, runs: list[Run], made: int) -> Tally:
        tally = Tally(calls=len(runs), reused=len(runs) - made)
        if self._lookout:
            tally.points = [run.point for run in runs]
        for run in runs:
            if run.remarks:
                tally.remarks.update(run.remarks.split("\n"))
            if run.cause:
                tally.causes[run.cause] += 1
                if run.cause not in tally.examples:
                    name = run_name(run.point)
                    tally.examples[run.cause] = Failure(run.cause, run.message or "", name)
        return tally

    def log_of(self, example: Failure) -> Path:
        """The log of one of a tally's examples; a stored run's example holds the log's name."""
        name = (
            example.log if self.model.costly else run_name(example.cause.encode(errors="replace"))
        )
        return self.store.log_file(self.model.key, name)

    def _probes(self, points: list[bytes]) -> list[bytes]:
        """The points that show whether an untried model works at all; they run first.

        They are spread over the batch, as a grid's first points may share one bad corner.
        """
        if self._first_failures is None:
            return []
        count = self.model.policy.give_up_after
        if len(points) <= count:
            return points
        chosen: dict[int, None] = {}
        fraction = 0.0
        while len(chosen) < count:
            chosen[int(fraction * len(points))] = None
            fraction = (fraction + _GOLDEN_RATIO) % 1
        return [points[row] for row in chosen]

    def _notice(self, run: Run) -> None:
        if self._lookout:
            self._lookout.notice(run)
        if run.outputs is not None:
            self._first_failures = None
        elif self._first_failures is not None:
            self._first_failures[run.point] = run

    def _judge(self, probes: list[bytes], runs: dict[bytes, Run]) -> None:
        failures = self._first_failures
        if not (failures and probes and self._enough(len(failures), len(probes))):
            return
        # Failures are often quick, so a success may still be on its way.
        if all(point in runs for point in reversed(probes)):
            self.store.excuse_failures(self.model.key)
            first = runs[probes[0]]
            log = self.store.log_file(self.model.key, run_name(first.point))
            raise self._gave_up(len(failures), first.cause or "", first.message or "", log)

    def _enough(self, failures: int, batch: int) -> bool:
        limit = self.model.policy.give_up_after
        return limit > 0 and (failures >= limit or failures >= batch >= _FEWEST_TO_JUDGE)

    def review(self, tally: Tally, total: Tally) -> None:
        """File the logs of a chunk whose runs are not stored, and give up if all have failed."""
        key = self.model.key
        if tally.printed:
            self.store.write_log(key, "printed", tally.printed, append=True)
        for cause, failure in tally.examples.items():
            if cause not in self._logged:
                text = f"Cause: {cause}\nMessage: {failure.message}\n\n{failure.log}"
                self.store.write_log(key, self.log_of(failure).stem, text)
                self._logged.add(cause)
        if total.causes.total() < total.calls:
            self._first_failures = None
        if self._first_failures is not None and self._enough(total.calls, tally.calls):
            cause, failure = next(iter(total.examples.items()))
            raise self._gave_up(total.calls, cause, failure.message, self.log_of(failure))

    def _gave_up(self, count: int, cause: str, message: str, log: Path) -> RunError:
        text = log.read_text("utf-8", "replace") if log.is_file() else ""
        lines = text.partition("\n\n")[2].strip().splitlines()[-_LINES_SHOWN:]
        shown = [f"    {line[:300]}" for line in lines if not line.startswith("Traceback (")]
        if message and not any(message.split(" | ")[0] in one_line(line) for line in shown):
            shown.append(f"    {message}")
        return RunError(
            "\n".join(
                [
                    f"the first {count:,} runs of {self.model.label} all failed ({cause}).",
                    *shown,
                    f"The log is {log}.",
                    "Mend the cause and run again. If most points are meant to fail, set "
                    "`give_up_after: 0` under `model`.",
                ]
            )
        )


def _run_point(model: ExternalModel, item: _Order) -> tuple[Batch, float]:
    start = time.perf_counter()
    return model.run(*item[1:]), time.perf_counter() - start
