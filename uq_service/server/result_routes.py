"""An ended job's result, report and files."""

from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Depends, HTTPException
from fastapi.responses import FileResponse, HTMLResponse

from uq_service.errors import suggest
from uq_service.report.run_folder import RunFolder
from uq_service.server.job_routes import Found, Jobs, link
from uq_service.server.schemas import RunFile, problems

#: What a client sent is never shown as a page, whatever its name.
_TYPES = {".csv": "text/csv", ".json": "application/json", ".png": "image/png"}
_DOWNLOAD = "application/octet-stream"

router = APIRouter(tags=["results"], responses=problems(404, 409))


def find_run(job: Found, jobs: Jobs) -> RunFolder:
    if not job.over:
        raise HTTPException(409, f"the job is {job.status}. Wait with /jobs/{job.id}?wait=60.")
    run = jobs.run_of(job)
    if run is None or not run.report.exists():
        raise HTTPException(404, f"the job has no result; its status is '{job.status}'.")
    return run


Run = Annotated[RunFolder, Depends(find_run)]


def _files(run: RunFolder) -> dict[str, Path]:
    """All that may be fetched. A traceback is for the operator."""
    return {
        name: path
        for path in sorted(run.path.rglob("*"))
        if (name := path.relative_to(run.path).as_posix()) != "traceback.txt"
        and not name.startswith(".")
        and path.is_file()
        and not path.is_symlink()
    }


@router.get("/jobs/{id}/result", response_model=dict[str, Any])
def get_result(run: Run) -> FileResponse:
    """`result.json`, as `uq run` writes it."""
    return FileResponse(run.path / "result.json", media_type="application/json")


@router.get(
    "/jobs/{id}/report",
    response_class=FileResponse,
    responses={200: {"content": {"text/html": {}}}},
)
def get_report(run: Run) -> FileResponse:
    """The report: one self-contained page."""
    return FileResponse(run.report, media_type=HTMLResponse.media_type)


@router.get("/jobs/{id}/files")
def list_files(run: Run, job: Found, jobs: Jobs) -> list[RunFile]:
    """The run's tables, pictures, surrogates and sources."""
    return [
        RunFile(path=name, bytes=path.stat().st_size, url=link(jobs, job, f"files/{quote(name)}"))
        for name, path in _files(run).items()
    ]


@router.get(
    "/jobs/{id}/files/{path:path}",
    response_class=FileResponse,
    responses={200: {"content": {kind: {} for kind in (*_TYPES.values(), _DOWNLOAD)}}},
)
def get_file(run: Run, path: str) -> FileResponse:
    files = _files(run)
    if (file := files.get(path)) is None:
        raise HTTPException(404, f"the run has no file {path[:200]!r}. {suggest(path, files)}")
    return FileResponse(file, media_type=_TYPES.get(file.suffix, _DOWNLOAD), filename=file.name)
