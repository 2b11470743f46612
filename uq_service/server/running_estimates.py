"""Each step's probability as it narrows: the job's process appends it to a file, line by line."""

import json
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from uq_service.exhibits.plain import strict

FILE = "estimates.jsonl"
FORMAT = 1
#: An estimate is kept once the calls have grown so much: 930 points for a hundred million calls.
_GROWTH = 1.02
#: Or after so long, so that the chart of a slow model keeps moving.
_PAUSE_SECONDS = 2.0


class EstimatePoint(BaseModel):
    calls: int = Field(description="The step's calls so far, of the model or its surrogate.")
    probability: float | None
    interval: list[float | None] | None = Field(description="At 95%, if the method has one yet.")


class RunningEstimate(BaseModel):
    step: str
    event: str
    require: float | None = Field(description="The most that the probability may be.")
    points: list[EstimatePoint] = Field(description="In order of calls.")
    final: bool = Field(description="Whether the step has ended, and the last point is its result.")


class EstimateLog:
    """Opening it forgets an earlier attempt's estimates."""

    def __init__(self, folder: Path) -> None:
        self._file = folder / FILE
        self._file.write_text("")
        self._calls, self._clock = 0, time.monotonic()

    def start(self, step: str, event: str, require: float | None) -> None:
        self._calls = 0
        self._append(format=FORMAT, step=step, event=event, require=require)

    def add(self, calls: int, probability: float, interval: tuple[float, float] | None) -> None:
        crowded = self._calls < calls < self._calls * _GROWTH
        if not crowded or time.monotonic() - self._clock > _PAUSE_SECONDS:
            self._calls, self._clock = calls, time.monotonic()
            self._append(calls=calls, probability=probability, interval=interval)

    def finish(self, calls: int) -> None:
        self._append(ended=calls)

    def _append(self, **entry: Any) -> None:
        with self._file.open("a") as file:
            print(json.dumps(strict(entry)), file=file)


def running_estimates(folder: Path, results: Mapping[str, Any]) -> list[RunningEstimate]:
    """`results` are those of the steps that have ended."""
    try:
        # The last line is empty, or is still being written.
        *lines, _ = (folder / FILE).read_text().split("\n")
    except FileNotFoundError:
        return []
    found: list[RunningEstimate] = []
    for entry in map(json.loads, lines):
        if "step" in entry:
            found.append(RunningEstimate(**entry, points=[], final=False))
            continue
        current = found[-1]
        if "ended" in entry:
            if "probability" not in (result := results.get(current.step, {})):
                continue
            current.final = True
            entry = result | {"calls": entry["ended"]}
        if current.points and current.points[-1].calls == entry["calls"]:
            current.points.pop()
        current.points.append(EstimatePoint(**entry))
    return [each for each in found if each.points]
