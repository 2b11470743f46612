"""A study and its files, from a request's body to a job's folder."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from fastapi import HTTPException, Request
from pydantic import ConfigDict, Field
from pydantic_core import from_json
from starlette.datastructures import FormData, UploadFile

from uq_service.errors import InputError, suggest
from uq_service.options import Options
from uq_service.study import examples
from uq_service.study.document import MOST_BYTES

MOST_FILES = 100
STUDY, FILES = "study", "files"
#: A folder among the uploads, for tables that the study spells out. No upload can have this name.
WRITTEN_OUT = "study:tables"
_LONGEST_PATH = 200
_UNUSABLE = re.compile(r"[\x00-\x1f\x7f\\:\ud800-\udfff]")


class JsonSubmission(Options):
    study: str | dict[str, Any] = Field(description="The study file's text, or the same as JSON.")
    files: dict[str, str] = Field({}, description="Text files, by their paths in the study.")
    example: str | None = Field(None, description="An example whose data files the study uses.")


class JsonDraft(JsonSubmission):
    model_config = ConfigDict(coerce_numbers_to_str=False)

    form: dict[str, Any] | None = Field(None, description="A `Form`, to be written into `study`.")


@dataclass(frozen=True)
class Submission:
    study: bytes
    #: For messages, and to name a study that has no name. None if it came as JSON data.
    file: str | None
    files: Mapping[str, bytes]
    example: str | None
    #: A draft's form, as JSON.
    form: bytes | None = None

    def __post_init__(self) -> None:
        if len(self.study) > MOST_BYTES:
            message = f"a study may have {MOST_BYTES:,} bytes at most. Move data to a table file."
            raise HTTPException(413, message)

    def fingerprint(self) -> str:
        files = {name: hashlib.sha256(data).hexdigest() for name, data in self.files.items()}
        rest = json.dumps([files, self.example], sort_keys=True).encode()
        return hashlib.sha256(rest + self.study).hexdigest()

    def write(self, folder: Path) -> None:
        files = dict(self.files)
        for path in examples.example_files(self.example)[1:] if self.example else ():
            if path.name not in self.files:
                files.setdefault(path.as_posix(), (examples.FOLDER / path).read_bytes())
        (folder / FILES).mkdir(parents=True)
        _keep(folder / STUDY, self.study)
        for name, data in files.items():
            try:
                (folder / FILES / name).parent.mkdir(parents=True, exist_ok=True)
                _keep(folder / FILES / name, data)
            except (FileExistsError, IsADirectoryError, NotADirectoryError):
                raise InputError(f"'{name}' clashes with another file. Rename one.") from None


def _keep(path: Path, data: bytes) -> None:
    with path.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


async def read_submission(
    request: Request, fields: type[JsonSubmission] = JsonSubmission
) -> Submission:
    kind = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if kind == "application/json":
        return _from_json(await request.body(), fields)
    if kind == "multipart/form-data":
        limits = {"max_files": MOST_FILES + 1, "max_fields": 10, "max_part_size": MOST_BYTES + 1}
        async with request.form(**limits) as form:
            return await _from_form(form, list(fields.model_fields))
    raise HTTPException(
        415, "send multipart/form-data, as `curl -F study=@FILE` does, or application/json."
    )


def _from_json(body: bytes, fields: type[JsonSubmission]) -> Submission:
    try:
        data = from_json(body)
    except ValueError as error:
        raise HTTPException(400, f"the body is not JSON: {error}.") from None
    if isinstance(data, dict) and "steps" in data and STUDY not in data:
        raise InputError('put the study inside the body, as {"study": {...}}.')
    sent = fields.read(data)
    files = by_path((name, text.encode()) for name, text in sent.files.items())
    typed = None if data.get("form") is None else json.dumps(data["form"]).encode()
    if isinstance(sent.study, str):
        return Submission(sent.study.encode(), "study.yaml", files, sent.example, typed)
    study = json.dumps(sent.study, ensure_ascii=False).encode()
    return Submission(study, None, files, sent.example, typed)


async def _from_form(form: FormData, known: list[str]) -> Submission:
    for name in form:
        if name not in known:
            raise InputError(f"unknown form field '{name[:100]}'. {suggest(name, known)}")
    if len(form.getlist(STUDY)) != 1:
        raise InputError("send one field `study`, with the study file or its text.")
    example = form.get("example") or None
    if isinstance(example, UploadFile):
        raise InputError("`example` is an example's name, not a file.")
    files = []
    # A form with no file chosen sends an empty part.
    for part in filter(None, form.getlist(FILES)):
        if not isinstance(part, UploadFile):
            raise InputError("`files` takes files, as in `curl -F files=@runs.csv`.")
        if part.filename or part.size:
            files.append((part.filename or "", await part.read()))
    study = form[STUDY]
    name = "" if isinstance(study, str) else PurePosixPath(study.filename or "").name
    file = _UNUSABLE.sub("_", name)[:100] or "study.yaml"
    typed = await _content(form["form"]) if "form" in form else None
    return Submission(await _content(study), file, by_path(files), example, typed)


async def _content(part: str | UploadFile) -> bytes:
    return part.encode(errors="replace") if isinstance(part, str) else await part.read()


def by_path(files: Iterable[tuple[str, bytes]]) -> dict[str, bytes]:
    found: dict[str, bytes] = {}
    for name, data in files:
        path = PurePosixPath(name)
        outside = path.is_absolute() or ".." in path.parts or not path.parts
        if outside or _UNUSABLE.search(name) or len(name.encode()) > _LONGEST_PATH:
            raise InputError(
                f"{name[:100]!r} cannot name a file. Give a relative path such as data/runs.csv, "
                f"of at most {_LONGEST_PATH} bytes and with no '..', ':' or backslash."
            )
        if path.as_posix() in found:
            raise InputError(f"'{name}' is sent twice. Send each with its path in the study.")
        if len(found) == MOST_FILES:
            raise InputError(f"a study may come with {MOST_FILES} files at most. Send fewer.")
        found[path.as_posix()] = data
    return found
