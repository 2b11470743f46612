"""The operator's file of registered models."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from uq_service.axes import read_axes
from uq_service.errors import InputError, under
from uq_service.inputs import Inputs
from uq_service.options import Options
from uq_service.study.catalogue import MODEL_KINDS
from uq_service.study.files import Files
from uq_service.study.loader import read_document
from uq_service.study.model_kind import Scope
from uq_service.study.model_kinds.registered import Registration

FORMAT = 1
_KINDS = ("python", "command", "fmu")


class _Entry(Options):
    description: str = ""
    inputs: list[str]
    categories: dict[str, list[Any]] = Field({})
    axes: dict[str, Any] = Field({})
    model: dict[str, Any]


class _Registry(Options):
    format: int = Field(FORMAT, ge=1, le=FORMAT)
    models: dict[Annotated[str, Field(pattern=r"^[\w.-]{1,100}$")], _Entry]


def read_registry(path: Path) -> dict[str, Registration]:
    """Check every model now, so that the operator hears of a fault before a colleague does."""
    document = read_document(path)
    registered = {}
    try:
        for name, entry in _Registry.read(document.data).models.items():
            with under("models", name):
                registered[name] = _registration(entry, path.parent.resolve())
    except InputError as error:
        document.place(error)
        raise
    return registered


def _registration(entry: _Entry, folder: Path) -> Registration:
    listed = {n: {"distribution": "categorical", "values": v} for n, v in entry.categories.items()}
    inputs = Inputs(dict.fromkeys(entry.inputs, 1.0) | listed)
    with under("axes"):
        axes = read_axes(entry.axes, inputs.names)
    with under("model"):
        kind = next((key for key in entry.model if key in _KINDS), None)
        if kind is None:
            raise InputError(f"register one of: {', '.join(_KINDS)}. Other kinds need no entry.")
        model, scope = MODEL_KINDS.find(kind).read(entry.model), Scope(inputs, Files(folder), axes)
        outputs = model.check(scope)
    return Registration(
        entry.description,
        inputs.names,
        outputs,
        kind,
        entry.model,
        folder,
        model.is_stochastic(scope),
        inputs.categories,
        axes,
    )
