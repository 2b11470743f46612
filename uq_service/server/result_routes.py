"""An ended job's result, report, files and surrogates."""

from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import anyio
import numpy as np
from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.responses import FileResponse, HTMLResponse

from uq_service.errors import InputError, suggest, under
from uq_service.models.surrogate import SUFFIX, Prediction, SurrogateModel
from uq_service.report.run_folder import RunFolder
from uq_service.server.job_routes import Found, Jobs, find_job, link
from uq_service.server.schemas import Points, Predictions, RunFile, problems
from uq_service.tables.writing import json_rows

_SURROGATES_KEPT = 16
#: With their bands, so many values of curves make an answer of 40 MB.
_MOST_VALUES = 500_000
#: What a client sent is never shown as a page, whatever its name.
_TYPES = {".csv": "text/csv", ".json": "application/json", ".png": "image/png"}
_DOWNLOAD = "application/octet-stream"

router = APIRouter(tags=["results"], responses=problems(404, 409))


def _run(job: Found, jobs: Jobs) -> RunFolder:
    if not job.over:
        raise HTTPException(409, f"the job is {job.status}. Wait with /jobs/{job.id}?wait=60.")
    run = jobs.run_of(job)
    if run is None or not run.report.exists():
        raise HTTPException(404, f"the job has no result; its status is '{job.status}'.")
    return run


Run = Annotated[RunFolder, Depends(_run)]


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


@router.post("/jobs/{id}/steps/{step}/predict", responses=problems(400, 413))
async def predict(request: Request, id: str, jobs: Jobs, step: str, body: Points) -> Predictions:
    """Predict with the surrogate that a step has fitted."""

    # All in one turn of one thread: while jobs fill the cores, each hand-over is a wait.
    def work() -> Predictions:
        return _predict(_run(find_job(id, jobs), jobs), step, body.points)

    return await anyio.to_thread.run_sync(work, limiter=request.app.state.predictors)


@lru_cache(_SURROGATES_KEPT)
def _surrogate(run: RunFolder, step: str) -> SurrogateModel:
    fitted = {
        name: file
        for name, result in run.result()["steps"].items()
        for file in result["files"]
        if file.endswith(SUFFIX)
    }
    if step not in fitted:
        advice = suggest(step, fitted) if fitted else "Add a step such as `gp` to the study."
        raise HTTPException(404, f"the job has no surrogate from a step {step[:100]!r}. {advice}")
    return SurrogateModel.load(run.path / fitted[step])


def _predict(run: RunFolder, step: str, points: list[dict[str, float | str]]) -> Predictions:
    model = _surrogate(run, step)
    if model.curves and len(points) > (most := _MOST_VALUES // len(model.output_names)):
        raise InputError(
            f"curves of this length are predicted at up to {most:,} points at once. Send fewer.",
            key=("points",),
        )
    names, labels = model.input_names, model.categories
    constants: dict[str, float | str] = {
        name: labels[name][0] if name in labels else value
        for name, value in model.surrogate.constants.items()
    }
    echoed: dict[str, list[Any]] = {name: [] for name in names}
    for number, given in enumerate(points):
        point = {**constants, **given}
        key = ("points", number)
        if unknown := point.keys() - names:
            name = min(unknown)[:100]
            raise InputError(
                f"the surrogate has no input '{name}'. {suggest(name, names)}", key=key
            )
        if missing := [name for name in names if name not in point]:
            raise InputError(f"'{missing[0]}' is missing. Add it.", key=key)
        for name in names:
            if isinstance(point[name], str) != (name in labels):
                wanted = "a category, as text" if name in labels else "a number"
                raise InputError(f"'{name}' should be {wanted}.", key=(*key, name))
            echoed[name].append(point[name])
    with under("points"), np.errstate(all="ignore"):
        x = model.points(echoed)
        prediction = Prediction.of(model, x)
        warnings = [*model.warnings, *model.cautions(x, prediction.y)]
    predicted = prediction.values
    lost = sum(int((~np.isfinite(column)).sum()) for column in predicted.values())
    if lost:
        warnings.append(f"{lost:,} values are null because they are not finite.")
    numbers = {name: echoed[name] for name in names if name not in labels} | {
        name: values for name, values in predicted.items() if name not in prediction.axes
    }
    return Predictions.model_construct(
        rows=json_rows(numbers),
        curves=json_rows({name: predicted[name] for name in prediction.axes}),
        axes={axis.name: axis.values.tolist() for axis in prediction.axes.values()},
        warnings=warnings,
    )
