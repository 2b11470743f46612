"""A job's answers: while they narrow, when it has ended, and beside another job's."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel, Field

from uq_service.errors import InputError
from uq_service.report.answer import Answer
from uq_service.report.comparison import compare, value_text
from uq_service.report.opening import opening
from uq_service.report.warning_list import grouped_warnings
from uq_service.server.job_routes import Found, Jobs, find_job
from uq_service.server.result_routes import Run, find_run
from uq_service.server.running_estimates import RunningEstimate, running_estimates
from uq_service.server.schemas import problems

router = APIRouter(tags=["results"], responses=problems(404))


class JobWarning(BaseModel):
    text: str
    steps: list[str] = Field(description="Those that gave it; none if it is the run's own.")


class JobAnswers(BaseModel):
    alarms: list[str] = Field(description="To be read first, such as that the run did not finish.")
    answers: list[Answer] = Field(description="In the order in which to show them.")
    warnings: list[JobWarning] = Field(description="Each said once.")


class ComparedEntry(BaseModel):
    path: str = Field(description="Dotted, into the study or the steps' results.")
    texts: list[str] = Field(description="One for each job, as `uq compare` prints it.")


class JobComparison(BaseModel):
    settings: list[ComparedEntry] = Field(
        description="Only what differs: study, files, versions, status."
    )
    results: list[ComparedEntry] = Field(description="The steps' main results.")
    warnings: list[list[str]] = Field(description="Those of each job's steps.")


@router.get("/jobs/{id}/estimates")
def get_estimates(job: Found, jobs: Jobs) -> list[RunningEstimate]:
    """Each step's probability and interval against its calls, while the job runs and after."""
    results = {}
    if run := jobs.run_of(job):
        with suppress(InputError):  # a job that is starting has no result yet
            results = run.result()["steps"]
    return running_estimates(jobs.folder_of(job), results)


@router.get("/jobs/{id}/answers", responses=problems(409), response_model=JobAnswers)
def get_answers(run: Run) -> dict[str, Any]:
    """What the report opens with: the answer to quote for each question, in words."""
    result = run.result()
    warnings = [
        JobWarning(text=text, steps=steps) for text, steps in grouped_warnings(result).items()
    ]
    return opening(result, run.record()) | {"warnings": warnings}


@router.get("/jobs/{id}/compare/{other}", responses=problems(409))
def compare_jobs(run: Run, other: str, jobs: Jobs) -> JobComparison:
    """What differs in two ended jobs' studies, and their results side by side."""
    found = compare([run, find_run(find_job(other, jobs), jobs)])
    return JobComparison(
        settings=_rows(found.settings), results=_rows(found.results), warnings=found.warnings
    )


def _rows(values: Mapping[str, list[Any]]) -> list[ComparedEntry]:
    return [
        ComparedEntry(path=path, texts=list(map(value_text, each))) for path, each in values.items()
    ]
