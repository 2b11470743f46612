"""Writes parameters, metrics and files into MLflow runs, within MLflow's limits."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag

from uq_service.tracking.keys import accepted, leaves

LONGEST_TEXT = 6_000
# The logged result file and tables hold whatever is past these.
_MOST_KEYS = 2_000
_MOST_SERIES_POINTS = 20_000
_BATCH = 500


class Entries:
    """`alive` is called after every request that the store has answered."""

    def __init__(self, client: MlflowClient, alive: Callable[[], None]) -> None:
        self._client = client
        self._alive = alive
        self._uploaded: set[Path] = set()

    def log(
        self,
        run_id: str,
        *,
        options: Mapping[str, Any] | None = None,
        metrics: Iterable[Metric] = (),
        tags: Mapping[str, str] | None = None,
    ) -> None:
        texts = accepted(islice(leaves(options), _MOST_KEYS))
        parameters = [
            Param(key, (value if isinstance(value, str) else json.dumps(value))[:LONGEST_TEXT])
            for key, value in texts.items()
        ]
        labels = [RunTag(key, value[:LONGEST_TEXT]) for key, value in (tags or {}).items()]
        points = list(islice(metrics, _MOST_SERIES_POINTS))
        for first in range(0, max(len(parameters), len(points), len(labels)), _BATCH):
            batch = slice(first, first + _BATCH)
            parts = points[batch], parameters[batch], labels[batch]
            self._client.log_batch(run_id, *parts, synchronous=True)
            self._alive()

    def upload(self, run_id: str, folder: Path, skip: Callable[[str], bool] | None = None) -> None:
        """Send the files not yet sent, except under the top-level names that `skip` picks."""
        for path in sorted(set(folder.rglob("*")) - self._uploaded):
            inside = path.relative_to(folder)
            if path.is_file() and not (skip and skip(inside.parts[0])):
                place = inside.parent.as_posix() if len(inside.parts) > 1 else None
                self._client.log_artifact(run_id, str(path), place)
                self._uploaded.add(path)
                self._alive()


def series_points(series: Mapping[str, Sequence[float | None]], when: float) -> Iterable[Metric]:
    return (
        Metric(key, float(value), int(1000 * when), position)
        for key, values in series.items()
        for position, value in enumerate(values)
        if value is not None
    )
