"""A run folder as MLflow records: a parent run for the study and a child for each step."""

import json
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from itertools import chain, count, islice
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param
from mlflow.exceptions import MlflowException

from uq_service.report.answers import verdict
from uq_service.report.run_folder import RunFolder, slug
from uq_service.tracking.keys import accepted, leaves, numbers
from uq_service.tracking.surrogate_model import log_surrogate

_STATUS = {"finished": "FINISHED", "failed": "FAILED"}
_LONGEST_PARAMETER = 6_000
# The logged result file and tables hold whatever is past these.
_MOST_KEYS = 2_000
_MOST_SERIES_POINTS = 20_000
_BATCH = 500
_HEADLINES = ("probability", "interval", "reliability_index", "require")


class Recorder:
    """`alive` is called after every request that the store has answered."""

    def __init__(self, client: MlflowClient, artifacts: Path | None, alive: Callable[[], None]):
        self.client = client
        self.artifacts = artifacts
        self.alive = alive

    def open(self, run: RunFolder) -> str:
        self.run = run
        result = run.result()
        self.experiment = self._experiment(result["name"])
        self.start = datetime.fromisoformat(result["started"]).timestamp()
        self.identity = slug(run.path.name[::-1])[::-1]
        # An attempt that broke off leaves its parent running; it is replaced, children and all.
        earlier = self.client.search_runs([self.experiment], f"tags.`uq.run` = '{self.identity}'")
        broken = {old.info.run_id for old in earlier if old.info.status == "RUNNING"}
        for old in earlier:
            if {old.info.run_id, old.data.tags.get("mlflow.parentRunId")} & broken:
                self.client.delete_run(old.info.run_id)
                self.alive()
        tags = {f"version.{package}": number for package, number in result["versions"].items()}
        if result["error"]:
            tags["error"] = result["error"][:_LONGEST_PARAMETER]
        # A run that broke off may not have reached every requirement.
        if result["status"] == "finished" and (worst := verdict(result)):
            tags["verdict"] = worst
        self.parent: str = self._create(result["name"], self.start, tags)
        return self.parent

    def fill(self) -> list[str]:
        result, record = self.run.result(), self.run.record()
        status = _STATUS.get(result["status"], "KILLED")
        end = self.start + result["seconds"]
        warnings = []
        for name, described in record["steps"].items():
            step = result["steps"].get(name, {})
            child = self._child(name, described, step)
            warnings += self._log_surrogates(child, name, step)
            ended = described["started"] + step["seconds"] if step else end
            self.client.set_terminated(child, "FINISHED" if step else status, int(1000 * ended))
        steps = result["steps"]
        totals = {
            key: sum(step[key] for step in steps.values())
            for key in ("model_calls", "reused", "surrogate_calls")
        }
        headlines = {
            name: {key: step.get(key) for key in _HEADLINES} for name, step in steps.items()
        }
        metrics = chain(numbers(totals | {"seconds": result["seconds"]}), numbers(headlines))
        self._log(self.parent, record["study"], {k: [v] for k, v in accepted(metrics).items()})
        self._upload(self.parent, self.run.path, skip="steps")
        self.client.set_terminated(self.parent, status, int(1000 * end))
        return warnings

    def _experiment(self, study: str) -> str:
        for number in count(1):
            name = study if number == 1 else f"{study} ({number})"
            found = self.client.get_experiment_by_name(name)
            self.alive()
            if found is None:
                place = self.artifacts and (self.artifacts / slug(name)).as_uri()
                try:
                    return self.client.create_experiment(name, artifact_location=place)
                except MlflowException:  # another study may have just made it
                    if (found := self.client.get_experiment_by_name(name)) is None:
                        raise
            if found.lifecycle_stage == "active":  # a deleted one takes no runs
                break
        return found.experiment_id

    def _create(self, name: str, started: float, tags: Mapping[str, str]) -> str:
        tags = {**tags, "uq.run": self.identity, "mlflow.source.name": "uq-service"}
        created = self.client.create_run(self.experiment, int(1000 * started), tags, name)
        self.alive()
        return created.info.run_id

    def _child(self, name: str, described: Mapping[str, Any], step: Mapping[str, Any]) -> str:
        note = "\n".join([*step.get("summary", ()), *step.get("warnings", ())])
        tags = {
            "mlflow.parentRunId": self.parent,
            "method": described["options"]["method"],
            "summary": note[:_LONGEST_PARAMETER],
        } | {key: step[key] for key in ("basis", "verdict") if step.get(key)}
        child = self._create(name, described["started"], tags)
        single = ((key, [value]) for key, value in numbers(step))
        self._log(child, described["options"], accepted(chain(single, described["series"].items())))
        self._upload(child, self.run.step_folder(name))
        return child

    def _log(
        self, run_id: str, options: Mapping[str, Any], series: Mapping[str, Sequence[float | None]]
    ) -> None:
        texts = accepted(islice(leaves(options), _MOST_KEYS))
        parameters = [
            Param(
                key, (value if isinstance(value, str) else json.dumps(value))[:_LONGEST_PARAMETER]
            )
            for key, value in texts.items()
        ]
        stamp = int(1000 * self.start)
        points = (
            Metric(key, float(value), stamp, position)
            for key, values in series.items()
            for position, value in enumerate(values)
            if value is not None
        )
        metrics = list(islice(points, _MOST_SERIES_POINTS))
        for first in range(0, max(len(parameters), len(metrics)), _BATCH):
            batch = slice(first, first + _BATCH)
            self.client.log_batch(run_id, metrics[batch], parameters[batch])
            self.alive()

    def _upload(self, run_id: str, folder: Path, skip: str | None = None) -> None:
        for path in sorted(folder.rglob("*")):
            inside = path.relative_to(folder)
            if path.is_file() and inside.parts[0] != skip:
                place = inside.parent.as_posix() if len(inside.parts) > 1 else None
                self.client.log_artifact(run_id, str(path), place)
                self.alive()

    def _log_surrogates(self, child: str, name: str, step: Mapping[str, Any]) -> list[str]:
        warnings = []
        for path in self.run.step_folder(name).glob("*.surrogate.json"):
            try:
                log_surrogate(path, run_id=child, register_as=step.get("register"))
            except MlflowException as error:
                warnings.append(
                    f"MLflow did not take the surrogate of '{name}' as a model: {error}"
                )
            self.alive()
        return warnings
