"""A run folder as MLflow records: a parent run for the study and a child for each step.

The folder is the only source. So a record that broke off at any point is taken up from there.
"""

import os
import time
from collections.abc import Callable, Mapping
from datetime import datetime
from itertools import chain
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, RunInfo
from mlflow.exceptions import MlflowException
from mlflow.tracking.context.default_context import DefaultRunContext

from uq_service.report.along import with_curves_as
from uq_service.report.questions import run_verdict
from uq_service.report.run_folder import RunFolder, slug
from uq_service.report.status import last_status, run_counts
from uq_service.tracking.entries import Entries, series_points
from uq_service.tracking.experiments import Experiments, search
from uq_service.tracking.keys import accepted, numbers
from uq_service.tracking.surrogate_model import log_surrogate
from uq_service.tracking.unfinished import (
    FOLDER_TAG,
    HEARD_EVERY_SECONDS,
    HEARD_TAG,
    PARENT_TAG,
    POINTER_FILE,
    pointed_at,
)

_STATUS = {"finished": "FINISHED", "failed": "FAILED"}
_HEADLINES = ("probability", "interval", "data_interval", "reliability_index", "require")
#: The parent's metric for each count of the status.
_COUNTS = {
    "done": "model_calls",
    "reused": "reused",
    "failed": "failed_runs",
    "under_way": "runs_under_way",
}
_STEP_TAG, _WARNING_TAG = "uq.step", "uq.warning"


class Record:
    """Opens the run's record, or finds it. `alive` is called as the store answers."""

    def __init__(
        self,
        client: MlflowClient,
        experiments: Experiments,
        run: RunFolder,
        alive: Callable[[], None],
    ) -> None:
        self._client, self._run, self._alive = client, run, alive
        self._entries = Entries(client, alive)
        result, record = run.result(), run.record()
        self._started = result["started"]
        self._start = datetime.fromisoformat(self._started).timestamp()
        self._tags = {
            FOLDER_TAG: slug(run.path.name[::-1])[::-1],
            "mlflow.source.name": "uq-service",
            "mlflow.user": _user(),
        }
        earlier = pointed_at(client, run)
        self.experiment: str = (
            earlier.info.experiment_id if earlier else experiments.of(client, result["name"])
        )
        alive()
        #: By step; the parent is under None.
        self._runs: dict[str | None, RunInfo] = {}
        #: The steps whose results have been sent, each with what MLflow refused of it.
        self._sent: dict[str, str] = {}
        self._take_up(record)
        tags = {f"version.{package}": number for package, number in result["versions"].items()}
        if repeats := record.get("repeats"):
            tags["uq.repeats"] = repeats
        self._heard = time.time()
        tags[HEARD_TAG] = str(int(self._heard))
        self.parent = self._open(None, result["name"], self._start, tags)
        run.write(POINTER_FILE, {"run_id": self.parent})
        self._entries.log(self.parent, options=record["study"])
        self._logged: dict[str, float] = {}

    @property
    def outdated(self) -> bool:
        """Whether the folder now holds another attempt, as when a service's job starts again."""
        return self._run.result()["started"] != self._started

    def feed(self) -> None:
        """Send what a running study has added."""
        # In the reverse order of their writing, so that each knows the steps of the one before.
        status, result, record = last_status(self._run), self._run.result(), self._run.record()
        self._send_steps(result, record)
        values = _headlines(result)
        if status:
            values |= _counts(result, status) | {"seconds_left": status["seconds_left"]}
            if estimate := status["estimate"]:
                # An earlier interval must not stand beside a later probability.
                interval = estimate["interval"] or [0, 1]
                values[f"so_far.{status['step']}"] = estimate | {"interval": interval}
        self._log_parent(values, status["updated"] if status else self._start)
        if time.time() - self._heard > HEARD_EVERY_SECONDS:
            self._heard = time.time()
            self._entries.log(self.parent, tags={HEARD_TAG: str(int(self._heard))})
            # After a long silence, someone may have taken it for dead.
            self._client.update_run(self.parent, "RUNNING")

    def complete(self) -> list[str]:
        """Send the rest of a study that has ended, however it did; return warnings."""
        status, result, record = last_status(self._run), self._run.result(), self._run.record()
        state = _STATUS.get(result["status"], "KILLED")
        last = max(self._start + result["seconds"], status["updated"] if status else 0)
        end = last if result["status"] == "running" else self._start + result["seconds"]
        self._send_steps(result, record)
        for name, described in record["steps"].items():
            child = self._runs[name].run_id
            self._entries.upload(child, self._run.step_folder(name))  # its pictures are new
            if name not in result["steps"]:
                self._entries.log(child, options=described["options"])
                self._terminate(child, state, end)
        values = _counts(result, status) | {"runs_under_way": 0, "seconds_left": 0}
        values["surrogate_calls"] = sum(s["surrogate_calls"] for s in result["steps"].values())
        # A moment later than any earlier value, as MLflow shows the latest.
        self._log_parent(values | {"seconds": end - self._start} | _headlines(result), last + 1)
        tags = {"error": result["error"]} if result["error"] else {}
        # A run that broke off may not have reached every requirement.
        if result["status"] == "finished" and (worst := run_verdict(result, self._run.record())):
            tags["verdict"] = worst
        self._entries.log(self.parent, tags=tags)
        self._entries.upload(self.parent, self._run.path, lambda n: n == "steps" or n[0] == ".")
        self._terminate(self.parent, state, end)
        return list(filter(None, self._sent.values()))

    def mark_killed(self) -> None:
        """The quick part of `complete`, for a study that has just died."""
        for name, info in reversed(self._runs.items()):
            if name not in self._sent:
                self._terminate(info.run_id, "KILLED", time.time())

    def _take_up(self, record: Mapping[str, Any]) -> None:
        """Adopt what the store has of this attempt, and delete what it has of any other."""
        starts = {None: self._start} | {n: step["started"] for n, step in record["steps"].items()}
        ours = f"tags.`{FOLDER_TAG}` = '{self._tags[FOLDER_TAG]}'"
        found = list(search(self._client, self.experiment, ours))
        for old in sorted(found, key=lambda each: PARENT_TAG in each.data.tags):
            above = old.data.tags.get(PARENT_TAG)
            name = old.data.tags.get(_STEP_TAG, old.info.run_name) if above else None
            kin = not above or (None in self._runs and above == self._runs[None].run_id)
            same = name in starts and old.info.start_time == int(1000 * starts[name])
            if kin and same and name not in self._runs:
                self._runs[name] = old.info
                if old.data.tags.get(_WARNING_TAG):
                    self._client.delete_tag(old.info.run_id, _WARNING_TAG)  # it is tried again
                elif name and old.info.status == "FINISHED":
                    self._sent[name] = ""
            elif not same or old.info.status == "RUNNING":
                self._client.delete_run(old.info.run_id)
            self._alive()

    def _open(self, step: str | None, name: str, started: float, tags: Mapping[str, str]) -> str:
        if step not in self._runs:
            all_tags = {**tags, **self._tags}
            created = self._client.create_run(self.experiment, int(1000 * started), all_tags, name)
            self._runs[step] = created.info
            self._alive()
        return self._runs[step].run_id

    def _send_steps(self, result: Mapping[str, Any], record: Mapping[str, Any]) -> None:
        for name, described in record["steps"].items():
            method = described["options"]["method"]
            tags = {PARENT_TAG: self.parent, _STEP_TAG: name, "method": method}
            child = self._open(name, name, described["started"], tags)
            if name in self._sent or not (step := result["steps"].get(name)):
                continue
            # The pictures, tables and result file hold the curves.
            single = (
                (key, [value]) for key, value in numbers(with_curves_as(step, lambda *_: None))
            )
            series = accepted(chain(single, described["series"].items()))
            tags = {key: step[key] for key in ("basis", "verdict") if step.get(key)}
            tags["summary"] = "\n".join([*step["summary"], *step["warnings"]])
            points = series_points(series, self._start)
            self._entries.log(child, options=described["options"], metrics=points, tags=tags)
            self._entries.upload(child, self._run.step_folder(name))
            # The same model again is no new version.
            register_as = None if record.get("repeats") else step.get("register")
            refusal = self._log_surrogates(child, name, register_as)
            self._terminate(child, "FINISHED", described["started"] + step["seconds"])
            self._sent[name] = refusal

    def _log_surrogates(self, child: str, name: str, register_as: str | None) -> str:
        refusal = ""
        for path in self._run.step_folder(name).glob("*.surrogate.json"):
            try:
                log_surrogate(path, run_id=child, register_as=register_as)
            except MlflowException as error:
                refusal = f"MLflow did not take the surrogate of '{name}' as a model: {error}"
                self._entries.log(child, tags={_WARNING_TAG: refusal})
            self._alive()
        return refusal

    def _log_parent(self, values: Mapping[str, Any], when: float) -> None:
        """Log the values that have changed, with the seconds since the start as MLflow's step."""
        now = accepted(numbers(values))
        position = max(int(when - self._start), 0)
        changed = (
            Metric(key, value, int(1000 * when), position)
            for key, value in now.items()
            if self._logged.get(key) != value
        )
        self._entries.log(self.parent, metrics=changed)
        self._logged |= now

    def _terminate(self, run_id: str, state: str, when: float) -> None:
        self._client.set_terminated(run_id, state, int(1000 * when))
        self._alive()


def _headlines(result: Mapping[str, Any]) -> dict[str, Any]:
    steps = result["steps"].items()
    return {f"{name}.{key}": step.get(key) for name, step in steps for key in _HEADLINES}


def _counts(result: Mapping[str, Any], status: Mapping[str, Any] | None) -> dict[str, Any]:
    counts = {_COUNTS[count]: number for count, number in run_counts(result, status).items()}
    return counts | {key: result[key] for key in ("coarse_calls", "coarse_reused") if key in result}


def _user() -> str:
    """As MLflow names its user: by the login for the server, or else by the account."""
    try:
        return DefaultRunContext().tags()["mlflow.user"]
    except (KeyError, OSError):  # a container's user may have no name
        return str(os.getuid())
