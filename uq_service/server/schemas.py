"""The bodies of requests and answers."""

import time
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr

Status = Literal["queued", "running", "finished", "failed", "cancelled"]
MOST_POINTS = 10_000


class Problem(BaseModel):
    """Every refusal."""

    detail: str = Field(description="The place, the cause and the remedy.")
    file: str | None = None
    line: int | None = None
    key: list[str | int] = Field(default=[], description="The path to the offending entry.")


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    meanings = {
        400: "The body cannot be parsed",
        401: "The token is missing or wrong",
        403: "The Host or Origin header is not this service's",
        404: "Not found",
        409: "The job's state does not allow this, or the idempotency key names another job",
        413: "The body is too large",
        415: "The body has another content type",
        422: "The input is wrong, or past a limit",
        429: "The queue is full; try again after Retry-After seconds",
    }
    return {status: {"model": Problem, "description": meanings[status]} for status in statuses}


class Checked(BaseModel):
    name: str
    steps: list[str]
    model_calls: list[int] = Field(
        min_length=2, max_length=2, description="The fewest and most calls of the true model."
    )
    surrogate_calls: int = Field(description="The most calls of surrogates.")
    coarse_calls: list[int] = Field(
        default=[0, 0], description="The fewest and most calls of the coarse model."
    )


class JobProgress(BaseModel):
    steps: int
    steps_done: int = 0
    step: str | None = Field(default=None, description="The step that is running.")
    method: str | None = None
    done: int = Field(
        default=0, description="The step's units of work so far, usually model calls."
    )
    expected: int = Field(default=0, description="About how many it will take; 0 if unknown.")
    note: str | None = None
    activity: str | None = Field(
        default=None, description="What is being done, such as `fitting, output 3 of 200`."
    )
    seconds: float = Field(default=0, description="Since this step, or the report, began.")
    _since: float = PrivateAttr(default_factory=time.time)

    def as_of_now(self) -> "JobProgress":
        """The server keeps the time, as a job that is inside one long call may be unable to."""
        return self.model_copy(update={"seconds": round(max(time.time() - self._since, 0), 1)})


class Links(BaseModel):
    """With a token set, each holds a key that opens this job's results and nothing else."""

    result: str
    report: str
    files: str


class Job(BaseModel):
    id: str
    name: str
    status: Status
    error: str | None = Field(description="Why it failed.")
    submitted: datetime
    started: datetime | None
    ended: datetime | None
    attempts: int = Field(description="More than 1 if it was resumed.")
    progress: JobProgress | None = Field(description="While it runs.")
    links: Links | None = Field(description="Once it has ended with a result, even a partial one.")


class JobList(BaseModel):
    jobs: list[Job] = Field(description="The newest first.")
    next: int | None = Field(description="Give it as `before` for the next page.")


class RunFile(BaseModel):
    path: str
    bytes: int
    url: str


class SentStudy(BaseModel):
    study: str = Field(description="Its text; JSON if it was sent as an object.")
    files: list[RunFile] = Field(description="Those sent with it, and its example's.")


class Points(BaseModel):
    model_config = ConfigDict(extra="forbid")

    points: list[dict[str, Annotated[float, Field(strict=True, allow_inf_nan=False)] | str]] = (
        Field(
            min_length=1,
            max_length=MOST_POINTS,
            description="Each point's inputs, by name; a category as its text.",
            examples=[[{"R": 4.0, "S": 2.5}]],
        )
    )


class Predictions(BaseModel):
    rows: list[dict[str, bool | float | None]] = Field(
        description="For each point: its numeric inputs, OUTPUT, OUTPUT_std, the 95% band "
        "OUTPUT_low to OUTPUT_high, and far_outside."
    )
    curves: list[dict[str, list[float | None]]] = Field(
        [], description="For each point, the same four of each curve, as lists along its axis."
    )
    axes: dict[str, list[float]] = Field({}, description="The values of the curves' axes, by name.")
    warnings: list[str]


class ExampleSummary(BaseModel):
    name: str
    description: str


class Example(ExampleSummary):
    study: str
    files: list[str] = Field(description="Its data files; submit with `example` to use them.")


class RegisteredModel(BaseModel):
    name: str
    description: str
    inputs: list[str]
    outputs: list[str]
    stochastic: bool = Field(description="Whether it draws its own random numbers.")
    curves: dict[str, str] = Field(default={}, description="The axis of each that is a curve.")
    axes: dict[str, list[float]] = Field(default={}, description="The values of each axis.")
    categories: dict[str, list[str]] = Field(default={}, description="The labels of such inputs.")


class Health(BaseModel):
    status: Literal["ok"]
    version: str
