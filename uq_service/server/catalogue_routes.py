"""What a study can start from: the examples, the registered models and the limits."""

from functools import cache

from fastapi import APIRouter, HTTPException

from uq_service.curves import curves_in, grouped
from uq_service.errors import suggest
from uq_service.server.job_routes import Jobs
from uq_service.server.schemas import Example, ExampleSummary, RegisteredModel, problems
from uq_service.server.settings import Limits
from uq_service.study import examples
from uq_service.study.catalogue import MODEL_KINDS
from uq_service.study.document import MODEL_KEYS, parse_document

router = APIRouter(tags=["catalogue"])


@cache
def _examples() -> dict[str, Example]:
    """Those that run no code of their own, and so may be submitted."""
    barred = {name for name in MODEL_KINDS.names() if MODEL_KINDS.find(name).runs_code}
    found = {}
    for name, description in examples.descriptions().items():
        study, *files = examples.example_files(name)
        text = (examples.FOLDER / study).read_text(encoding="utf-8")
        data = parse_document(text).data
        if all(barred.isdisjoint(data.get(key) or ()) for key in MODEL_KEYS):
            paths = [file.as_posix() for file in files]
            found[name] = Example(name=name, description=description, study=text, files=paths)
    return found


@router.get("/examples", response_model=list[ExampleSummary])
def list_examples() -> list[Example]:
    return list(_examples().values())


@router.get("/examples/{name}", responses=problems(404))
def get_example(name: str) -> Example:
    if name not in (known := _examples()):
        raise HTTPException(404, f"there is no example {name[:100]!r}. {suggest(name, known)}")
    return known[name]


@router.get("/models")
def list_models(jobs: Jobs) -> list[RegisteredModel]:
    """The models that a study may name as `model: {registered: NAME}`."""
    return [
        RegisteredModel(
            name=name,
            description=model.description,
            inputs=list(model.inputs),
            outputs=list(grouped(model.outputs)),
            stochastic=model.stochastic,
            curves={name: axis.name for name, axis in curves_in(model.outputs).items()},
            axes={name: axis.values.tolist() for name, axis in model.axes.items()},
            categories={name: list(labels) for name, labels in model.categories.items()},
        )
        for name, model in jobs.settings.models.items()
    ]


@router.get("/limits")
def get_limits(jobs: Jobs) -> Limits:
    return jobs.settings.limits
