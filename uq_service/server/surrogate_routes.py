"""The surrogates that an ended job has fitted."""

from collections.abc import Callable
from functools import lru_cache, partial
from urllib.parse import quote

import anyio
from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel

from uq_service.errors import InputError, suggest
from uq_service.models.surrogate import SUFFIX, SurrogateModel
from uq_service.report.run_folder import RunFolder
from uq_service.server import exploring, predicting
from uq_service.server.exploring import ProfileRequest, Profiles, SurrogateSummary
from uq_service.server.job_routes import Found, Jobs, find_job, link
from uq_service.server.result_routes import Run, find_run
from uq_service.server.schemas import Points, Predictions, problems

_PATHS_KEPT = 256

router = APIRouter(prefix="/jobs/{id}/steps/{step}", tags=["results"], responses=problems(404, 409))


@router.post("/predict", response_model=Predictions, responses=problems(400, 413))
async def predict(request: Request, id: str, jobs: Jobs, step: str, body: Points) -> Response:
    """Predict with the surrogate that a step has fitted."""
    work = partial(predicting.prediction_bytes, body.points)
    return await _ask(
        request, id, jobs, step, work, partial(predicting.predictions, points=body.points)
    )


@router.get("/surrogate", response_model=SurrogateSummary)
async def get_surrogate(request: Request, job: Found, run: Run, jobs: Jobs, step: str) -> Response:
    """The inputs of a step's surrogate with their ranges, and its outputs with their errors."""

    def describe(model: SurrogateModel) -> SurrogateSummary:
        return exploring.summary(model, link(jobs, job, f"files/{quote(_file(run, step))}"))

    return await _ask(request, job.id, jobs, step, exploring.summary_bytes, describe)


@router.post("/profile", response_model=Profiles, responses=problems(400, 413))
async def profile(
    request: Request, id: str, jobs: Jobs, step: str, body: ProfileRequest
) -> Response:
    """Predict at a point, and one output along each of some inputs through that point."""
    work = partial(exploring.profile_bytes, body)
    return await _ask(request, id, jobs, step, work, partial(exploring.profiles, request=body))


async def _ask(
    request: Request,
    id: str,
    jobs: Jobs,
    step: str,
    work: Callable[[SurrogateModel], int],
    answer: Callable[[SurrogateModel], BaseModel],
) -> Response:
    """The `answer` is made and written within the bytes that `work` asks for."""
    state = request.app.state

    # All in one turn of one thread: while jobs fill the cores, each hand-over is a wait.
    def respond() -> Response:
        run = find_run(find_job(id, jobs), jobs)
        try:
            with state.surrogates.lend(run.path / _file(run, step), work) as model:
                return Response(answer(model).model_dump_json(), media_type="application/json")
        except (OSError, InputError) as error:
            if isinstance(error, InputError) and not error.file:
                raise
            find_job(id, jobs)  # it may have been deleted meanwhile
            raise HTTPException(404, "the job's surrogate cannot be read. Run it again.") from None

    return await anyio.to_thread.run_sync(respond, limiter=state.predictors)


@lru_cache(_PATHS_KEPT)
def _file(run: RunFolder, step: str) -> str:
    fitted = {
        name: file
        for name, result in run.result()["steps"].items()
        for file in result["files"]
        if file.endswith(SUFFIX)
    }
    if step not in fitted:
        advice = suggest(step, fitted) if fitted else "Add a step such as `gp` to the study."
        raise HTTPException(404, f"the job has no surrogate from a step {step[:100]!r}. {advice}")
    return fitted[step]
