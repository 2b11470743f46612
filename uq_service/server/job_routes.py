"""Submit, list, follow, cancel and delete."""

import json
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, TypeVar
from urllib.parse import quote

import anyio
from fastapi import APIRouter, Depends, Header, HTTPException, Query, Request, Response
from fastapi.responses import FileResponse

from uq_service.errors import suggest
from uq_service.server.dispatcher import Dispatcher
from uq_service.server.guard import results_key
from uq_service.server.job_store import JobRecord, QueueFull
from uq_service.server.schemas import (
    Checked,
    Job,
    JobList,
    Links,
    RunFile,
    SentStudy,
    Status,
    problems,
)
from uq_service.server.submission import FILES, STUDY, WRITTEN_OUT, JsonSubmission, read_submission
from uq_service.tables import decode_text

Sent = TypeVar("Sent")
Answer = TypeVar("Answer")

#: Each holds a whole body in memory.
_MOST_AWAITING_CHECK = 64
_GLANCE_SECONDS = 0.1
_DOWNLOAD = "application/octet-stream"

_FILE = {"type": "string", "format": "binary"}
_FORM = {
    "type": "object",
    "required": ["study"],
    "additionalProperties": False,
    "properties": {
        "study": _FILE | {"description": "The study file."},
        "files": {"type": "array", "items": _FILE, "description": "The files that it names."},
        "example": {"type": "string", "description": "An example whose data files it uses."},
    },
}
_EXAMPLE = {
    "name": "bar",
    "inputs": {
        "R": {"distribution": "normal", "mean": 4, "std": 1},
        "S": {"distribution": "normal", "mean": 2, "std": 1},
    },
    "model": {"formula": {"g": "R - S"}},
    "steps": {"risk": {"method": "monte_carlo", "event": "g <= 0", "size": 10000}},
}
SUBMISSION: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "content": {
            "application/json": {
                "schema": JsonSubmission.model_json_schema(),
                "example": {"study": _EXAMPLE},
            },
            "multipart/form-data": {"schema": _FORM},
        },
    }
}

router = APIRouter(tags=["jobs"])


async def _dispatcher(request: Request) -> Dispatcher:
    return request.app.state.dispatcher


Jobs = Annotated[Dispatcher, Depends(_dispatcher)]


def find_job(id: str, jobs: Jobs) -> JobRecord:
    if (job := jobs.store.get(id)) is None:
        raise HTTPException(404, f"there is no job {id[:100]!r}. /jobs lists them.")
    return job


Found = Annotated[JobRecord, Depends(find_job)]


def link(jobs: Dispatcher, job: JobRecord, rest: str) -> str:
    token = jobs.settings.token
    return f"/jobs/{job.id}/{rest}" + (f"?key={results_key(token, job.id)}" if token else "")


def _described(jobs: Dispatcher, job: JobRecord) -> Job:
    run = jobs.run_of(job)
    links = None
    if job.over and run and run.report.exists():
        links = Links(**{name: link(jobs, job, name) for name in Links.model_fields})
    progress = None if job.over else jobs.progress.get(job.id)
    return Job(
        id=job.id,
        name=job.name,
        status=job.status,
        error=job.error,
        submitted=datetime.fromtimestamp(job.submitted, UTC),
        started=datetime.fromtimestamp(job.started, UTC) if job.started else None,
        ended=datetime.fromtimestamp(job.ended, UTC) if job.ended else None,
        attempts=job.attempts,
        progress=progress.as_of_now() if progress else None,
        links=links,
    )


async def in_turn(
    request: Request, read: Callable[[Request], Awaitable[Sent]], admit: Callable[[Sent], Answer]
) -> Answer:
    """Checks have threads of their own, so that slow ones hold up no other request."""
    state = request.app.state
    if state.awaiting_check >= _MOST_AWAITING_CHECK:
        raise QueueFull("too many studies are being checked. Try again later.")
    state.awaiting_check += 1
    try:
        return await anyio.to_thread.run_sync(admit, await read(request), limiter=state.checkers)
    finally:
        state.awaiting_check -= 1


@router.post(
    "/jobs",
    status_code=202,
    responses={
        200: {"model": Job, "description": "The job that this Idempotency-Key has already made"},
        **problems(400, 409, 413, 415, 429),
    },
    openapi_extra=SUBMISSION,
)
async def submit_job(
    request: Request,
    response: Response,
    jobs: Jobs,
    idempotency_key: Annotated[
        str | None,
        Header(min_length=1, max_length=200, description="Makes it safe to send a study again."),
    ] = None,
) -> Job:
    """Check a study and put it in the queue."""
    job, new = await in_turn(
        request, read_submission, lambda sent: jobs.submit(sent, idempotency_key)
    )
    response.status_code = 202 if new else 200
    response.headers["Location"] = f"/jobs/{job.id}"
    return _described(jobs, job)


@router.post("/check", responses=problems(400, 413, 415, 429), openapi_extra=SUBMISSION)
async def check_study(request: Request, jobs: Jobs) -> Checked:
    """Check a study and say what it will cost, without running it."""
    return await in_turn(request, read_submission, jobs.check)


@router.get("/jobs")
def list_jobs(
    jobs: Jobs,
    status: Status | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    before: Annotated[int | None, Query(ge=1, le=2**53, description="A page's `next`.")] = None,
) -> JobList:
    found = jobs.store.newest(status, before, limit + 1)
    return JobList(
        jobs=[_described(jobs, job) for job in found[:limit]],
        next=found[limit - 1].number if len(found) > limit else None,
    )


@router.get("/jobs/{id}", responses=problems(404))
async def get_job(
    job: Found,
    jobs: Jobs,
    wait: Annotated[
        float, Query(ge=0, le=60, description="Wait so many seconds at most for the job to end.")
    ] = 0,
) -> Job:
    """A job's status and progress."""
    deadline = anyio.current_time() + wait
    while not job.over and not jobs.stopping and anyio.current_time() < deadline:
        await anyio.sleep(_GLANCE_SECONDS)
        job = await anyio.to_thread.run_sync(find_job, job.id, jobs)
    return _described(jobs, job)


def _sent_files(jobs: Dispatcher, job: JobRecord) -> dict[str, Path]:
    folder = jobs.folder_of(job) / FILES
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    sent = (path for path in files if path.parent.name != WRITTEN_OUT)
    return {path.relative_to(folder).as_posix(): path for path in sent}


@router.get("/jobs/{id}/study", responses=problems(404))
def get_study(job: Found, jobs: Jobs) -> SentStudy:
    """The study as it was sent, to change and submit again. A key in `links` does not open it."""
    text = decode_text((jobs.folder_of(job) / STUDY).read_bytes(), STUDY)
    if job.file is None:
        text = json.dumps(json.loads(text), indent=2, ensure_ascii=False)
    home = f"/jobs/{job.id}/study/files"
    files = [
        RunFile(path=name, bytes=path.stat().st_size, url=f"{home}/{quote(name)}")
        for name, path in _sent_files(jobs, job).items()
    ]
    return SentStudy(study=text, files=files)


@router.get(
    "/jobs/{id}/study/files/{path:path}",
    response_class=FileResponse,
    responses={200: {"content": {_DOWNLOAD: {}}}, **problems(404)},
)
def get_study_file(job: Found, jobs: Jobs, path: str) -> FileResponse:
    files = _sent_files(jobs, job)
    if (file := files.get(path)) is None:
        raise HTTPException(404, f"no file {path[:200]!r} was sent. {suggest(path, files)}")
    return FileResponse(file, media_type=_DOWNLOAD, filename=file.name)


@router.post("/jobs/{id}/cancel", status_code=202, responses=problems(404, 409))
def cancel_job(job: Found, jobs: Jobs) -> Job:
    """A waiting job ends at once. A running one ends in seconds, and keeps its finished steps.

    One that is past its last step is `finished` all the same; its result says what is missing.
    """
    if not job.over:
        jobs.cancel(job)
    elif job.status != "cancelled":
        raise HTTPException(409, f"the job has already {job.status}.")
    return _described(jobs, find_job(job.id, jobs))


@router.delete("/jobs/{id}", status_code=204, responses=problems(404, 409))
def delete_job(request: Request, job: Found, jobs: Jobs) -> None:
    """Remove an ended job with its files. Its MLflow record and stored model runs stay."""
    if not job.over:
        raise HTTPException(409, f"the job is {job.status}. Cancel it first.")
    jobs.remove(job)
    request.app.state.surrogates.forget_deleted()
