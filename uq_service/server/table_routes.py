"""A table that is to be fitted, before there is a study."""

from functools import partial
from typing import Any

from fastapi import APIRouter, HTTPException, Request
from pydantic_core import from_json
from starlette.datastructures import UploadFile

from uq_service.errors import InputError, suggest, under
from uq_service.server.job_routes import Jobs, in_turn
from uq_service.server.schemas import problems
from uq_service.server.submission import Submission, by_path
from uq_service.server.table_preview import FitOptions, TablePreview, preview

_FIELDS: dict[str, Any] = {
    "table": {"type": "string", "format": "binary", "description": "A CSV, text or xlsx file."},
    "options": {
        "type": "string",
        "description": f"A JSON object with any of: {', '.join(FitOptions.model_fields)}. "
        "They mean what the flags of `uq fit` do.",
        "example": '{"outputs": ["lift"]}',
    },
}
_FORM = {"type": "object", "required": ["table"], "additionalProperties": False}
_CONTENT = {"multipart/form-data": {"schema": _FORM | {"properties": _FIELDS}}}

router = APIRouter(tags=["jobs"])


@router.post(
    "/tables/preview",
    responses=problems(400, 413, 415, 429),
    openapi_extra={"requestBody": {"required": True, "content": _CONTENT}},
)
async def preview_table(request: Request, jobs: Jobs) -> TablePreview:
    """Say how `uq fit` would read a table, and write the study that fits it. Nothing is kept."""

    def examine(sent: tuple[dict[str, bytes], FitOptions]) -> TablePreview:
        files, options = sent
        return jobs.examine(
            Submission(b"", None, files, None),
            partial(preview, next(iter(files)), options),
            "the table could not be read",
            "Send fewer rows, or fit it with `uq fit`.",
        )

    return await in_turn(request, _read, examine)


async def _read(request: Request) -> tuple[dict[str, bytes], FitOptions]:
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        raise HTTPException(415, "send multipart/form-data, as `curl -F table=@FILE` does.")
    async with request.form(max_files=len(_FIELDS), max_fields=len(_FIELDS)) as form:
        for name in form:
            if name not in _FIELDS:
                raise InputError(f"unknown form field '{name[:100]}'. {suggest(name, _FIELDS)}")
        if len(form.getlist("table")) != 1 or not isinstance(table := form["table"], UploadFile):
            raise InputError("send one file as `table`, as in `curl -F table=@runs.csv`.")
        written = form.get("options") or "{}"
        with under("options"):
            try:
                entries = from_json(written if isinstance(written, str) else await written.read())
            except (ValueError, TypeError) as error:
                raise InputError(f"this is not JSON: {error}.") from None
            options = FitOptions.read(entries)
        return by_path([(table.filename or "", await table.read())]), options
